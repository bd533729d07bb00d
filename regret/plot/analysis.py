"""Worst cases, learning curves, and concentration bounds beside them."""

import math
import textwrap
import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from regret._checks import Floats
from regret._results import WideBracketWarning, round_down, round_up
from regret.analysis.criteria.absolute import WorstCase, regret_profile
from regret.analysis.criteria.base import at_confidence
from regret.analysis.criteria.choice import choose
from regret.analysis.criteria.confidence import ConfidentWorstCase, Exceedance, exceedance
from regret.analysis.criteria.relative import RelativeWorstCase
from regret.analysis.wasserstein import WassersteinWorstCase
from regret.bounds.comparison import LABELS, Comparison
from regret.design.curve import LearningCurve
from regret.plot import style
from regret.plot.names import name, setting
from regret.problem import Newsvendor

REGRET = "worst-case expected regret"

_FUTURE_MEAN = "mean of the future demand"
_LEVELS = 48
_MOST_MARKERS = 40


def worst_case(result: WorstCase, ax: Axes) -> Axes:
    """The regret against the future mean, with the certified peak marked."""
    means, regrets = regret_profile(result.policy, result.d, result.problem)
    label = f"{name(result.policy)}: at most {round_up(result.upper, 4)}"
    _profile(ax, result, means, regrets, label)
    return style.finish(ax, _FUTURE_MEAN, "expected regret", setting(result.problem))


def relative_worst_case(result: RelativeWorstCase, ax: Axes) -> Axes:
    """The same, less the slack and over the oracle's cost."""
    problem = result.problem
    means, regrets = (v[1:-1] for v in regret_profile(result.policy, result.d, problem))
    low, high = problem.support
    oracle = np.minimum(problem.underage * (means - low), problem.overage * (high - means))
    verdict = f"at most {result:.2%}" if np.isfinite(result.upper) else "no finite bound"
    if result.slack:
        verdict += f", plus {round_up(result.slack, 3)}"
    shares = np.maximum(regrets - result.slack, 0) / oracle
    _profile(ax, result, means, shares, f"{name(result.policy)}: {verdict}")
    style.show_percent(ax.yaxis)
    share = "expected regret beyond the slack,\nas a share of the oracle's cost"
    return style.finish(ax, _FUTURE_MEAN, share, setting(problem))


def _profile(ax: Axes, result: Any, means: Floats, values: Floats, label: str) -> None:
    place = np.searchsorted(means, result.mean)
    means = np.insert(means, place, result.mean)
    values = np.insert(values, place, result.lower)
    look = style.next_series(ax)
    ax.plot(means, values, label=label, **look)
    ax.plot(result.mean, result.upper, "o", color=look["color"], clip_on=False)
    ax.margins(y=0.2)  # room for the legend above the peak
    from_zero(ax)


def chance_by_level(result: Exceedance | ConfidentWorstCase, ax: Axes) -> Axes:
    """The worst chance of a regret above each level, with the result's own point marked."""
    if isinstance(result, Exceedance):
        level = result.level
        chance = result.upper
        verdict = f"chance at most {result:.3g}"
    else:
        level = result.upper
        chance = 1 - result.confidence
        verdict = "no finite bound"
        if math.isfinite(level):
            verdict = f"at most {result:{'.1%' if result.relative else '.4g'}}"
        verdict += at_confidence(result.confidence)
    problem = result.problem
    last = 2.5 * level if 0 < level < math.inf else 2.0
    if not result.relative:  # no order can lose more than this
        last = min(last, max(level, 1.05 * max(problem.underage, problem.overage) * problem.width))
    levels = last * np.arange(1, _LEVELS + 1) / _LEVELS
    if 0 < level < math.inf:
        levels = np.union1d(levels, level)
    asked: dict[str, Any] = {"relative": result.relative, "randomized": result.randomized}
    with warnings.catch_warnings(action="ignore", category=WideBracketWarning):  # a band shows it
        found = [
            exceedance(result.policy, result.d, problem, x, **asked, rtol=5e-3) for x in levels
        ]
    lower, upper = np.transpose([(each.lower, each.upper) for each in found])

    look = style.next_series(ax)
    ax.plot(levels, upper, label=f"{name(result.policy)}: {verdict}", **look)
    if (upper > lower + 0.01).any():
        ax.fill_between(levels, lower, upper, color=look["color"], alpha=0.15, linewidth=0)
    ax.plot(level, chance, "o", color=look["color"], clip_on=False)
    from_zero(ax)
    if result.relative:
        style.show_percent(ax.xaxis)
    xlabel = "level of regret" + ", as a share of the oracle's cost" * result.relative
    return style.finish(ax, xlabel, "worst chance of a regret above the level", setting(problem))


def learning_curve(curve: LearningCurve, ax: Axes) -> Axes:
    """The guarantee against the number of samples, and the lower end where it can be told apart."""
    label = name(curve.policy) + (", Wasserstein" if curve.distance == "wasserstein" else "")
    bracket_lines(ax, curve.n, curve.lower, curve.upper, label)
    no_data = curve.problem.no_data_regret
    in_money = not (curve.relative or curve.service)
    drawn = style.NO_DATA in ax.get_legend_handles_labels()[1]
    # With no data the regret is not random, so it is the same at any confidence.
    if in_money and curve.upper.max() > no_data / 2 and not drawn:
        ax.axhline(no_data, label=style.NO_DATA, **style.REFERENCE)
    shares = curve.upper[np.isfinite(curve.upper)]
    if curve.relative and shares.size and 0 < 10 * shares.min() < shares.max():
        ax.set_yscale("log")  # or the first few samples' shares would flatten all the others
    sample_axis(ax, curve.n)
    from_zero(ax)
    return finish(ax, curve, "number of samples", setting(curve.problem))


def comparison(result: Comparison, ax: Axes) -> Axes:
    """On a log scale, a vertical distance is the factor by which a bound is off."""
    exact = "exact" if result.distance == "kolmogorov" else "Wasserstein"
    bracket_lines(ax, result.n, result.lower, result.upper, exact)
    for key, values in result.bounds.items():
        label = LABELS[key] + ("" if np.isfinite(values).any() else " (infinite)")
        look = style.next_series(ax, markers=result.n.size <= _MOST_MARKERS)
        ax.plot(result.n, values, label=label, **look)
    if result.floor > 0:
        ax.axhline(result.floor, label="no policy does better", **style.REFERENCE)
    sample_axis(ax, result.n)
    ax.set_yscale("log")
    bottom, top = ax.get_ylim()
    if result.relative:  # a share grows without bound as the samples become too few
        top = min(top, max(10.0, 100 * bottom))
    ax.set_ylim(bottom, top * (top / bottom) ** 0.25)  # room for the legend
    title = f"{name(result.policy)}, {setting(result.problem)}"
    return finish(ax, result, "number of samples", title)


def finish(ax: Axes, result: Any, xlabel: str, title: str | None = None) -> Axes:
    """`style.finish`, for a result whose values on the y axis are of its criterion."""
    asked = {key: getattr(result, key, None) for key in ("relative", "confidence", "service")}
    criterion = choose(Newsvendor(0.5), **{key: value for key, value in asked.items() if value})
    if criterion.relative or criterion.service:
        style.show_percent(ax.yaxis)
    if result.slack is not None:
        slack = f"slack {round_up(np.max(result.slack), 3)}"
        title = f"{title}, {slack}" if title else slack
    return style.finish(ax, xlabel, textwrap.fill(criterion.name, 44), title)


def wasserstein_instance(result: WassersteinWorstCase, ax: Axes) -> Axes:
    """The CDFs of the instance behind the lower bound."""
    instance = result.instance
    low, high = result.problem.support
    points = np.concatenate([[low], instance.points, [high]])
    distances = np.abs(result.past_means - result.mean)
    laws = {"future": instance.future_masses, "each sample": instance.past_masses[0]}
    if np.ptp(instance.past_masses, axis=0).any():
        del laws["each sample"]
        laws["closest sample"] = instance.past_masses[distances.argmin()]
        laws["farthest sample"] = instance.past_masses[distances.argmax()]
    for label, masses in laws.items():
        cdf = np.concatenate([[0], masses.cumsum(), [1]])
        ax.step(points, cdf, where="post", label=label, **style.next_series(ax))
    lower = round_down(result.lower, 4)
    upper = round_up(result.upper, 4)
    title = f"This instance loses {lower}; none loses more than {upper}"
    return style.finish(ax, "demand", "chance of this demand or less", title)


def bracket_lines(ax: Axes, x: Any, lower: Floats, upper: Floats, label: str) -> None:
    """One line, or two with a band between where the bracket is wide enough to see."""
    look = style.next_series(ax, markers=len(x) <= _MOST_MARKERS)
    wide = ((upper > 1.01 * lower) & np.isfinite(upper)).any()
    ax.plot(x, upper, label=f"{label}: upper bound" if wide else label, **look)
    if wide:
        ax.plot(x, lower, label=f"{label}: lower bound", **{**look, "linewidth": 0.7, "marker": ""})
        ax.fill_between(x, lower, upper, color=look["color"], alpha=0.15, linewidth=0)


def sample_axis(ax: Axes, n: Any) -> None:
    if n[-1] > 300:
        ax.set_xscale("log")
    elif ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def from_zero(ax: Axes) -> None:
    """Show 0, and stay ready to grow for whatever is drawn next."""
    if ax.get_yscale() == "linear" and ax.get_autoscaley_on():
        ax.update_datalim([(0, 0)], updatex=False)
        ax.autoscale_view()
        ax.set_ylim(bottom=0, auto=None)
