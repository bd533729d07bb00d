"""Worst cases and learning curves."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from regret._checks import Floats
from regret._results import round_down, round_up
from regret.analysis.criteria.absolute import WorstCase, regret_profile
from regret.analysis.criteria.relative import RelativeWorstCase
from regret.analysis.wasserstein import WassersteinWorstCase
from regret.design.curve import LearningCurve
from regret.plot import style
from regret.plot.names import name, setting

REGRET = "worst-case expected regret"
SHARE = "regret beyond the slack, of the oracle's cost"


def worst_case(result: WorstCase, ax: Axes) -> Axes:
    """The regret against the future mean, with the certified peak marked."""
    means, regrets = regret_profile(result.policy, result.d, result.problem)
    label = f"{name(result.policy)}: at most {round_up(result.upper, 4)}"
    _profile(ax, result, means, regrets, label)
    return style.finish(ax, "mean of the future demand", "expected regret", setting(result.problem))


def relative_worst_case(result: RelativeWorstCase, ax: Axes) -> Axes:
    """The same, less the slack and over the oracle's cost."""
    problem = result.problem
    means, regrets = (v[1:-1] for v in regret_profile(result.policy, result.d, problem))
    low, high = problem.support
    oracle = np.minimum(problem.underage * (means - low), problem.overage * (high - means))
    verdict = f"at most {result:.2%}" if np.isfinite(result.upper) else "no finite bound"
    shares = np.maximum(regrets - result.slack, 0) / oracle
    _profile(ax, result, means, shares, f"{name(result.policy)}: {verdict}")
    style.show_percent(ax.yaxis)
    return style.finish(ax, "mean of the future demand", SHARE, setting(problem))


def _profile(ax: Axes, result: Any, means: Floats, values: Floats, label: str) -> None:
    place, look = np.searchsorted(means, result.mean), style.next_series(ax)
    means, values = np.insert(means, place, result.mean), np.insert(values, place, result.lower)
    ax.plot(means, values, label=label, **look)
    ax.plot(result.mean, result.upper, "o", color=look["color"], clip_on=False)
    ax.margins(y=0.2)  # room for the legend above the peak
    from_zero(ax)


def learning_curve(curve: LearningCurve, ax: Axes) -> Axes:
    """The guarantee against the number of samples, and the lower end where it can be told apart."""
    label = name(curve.policy) + (", Wasserstein" if curve.distance == "wasserstein" else "")
    bracket_lines(ax, curve.n, curve.lower, curve.upper, label)
    no_data = curve.problem.no_data_regret
    if curve.relative:
        _share_axis(ax, curve.upper[np.isfinite(curve.upper)])
    elif curve.upper.max() > no_data / 2 and style.NO_DATA not in ax.get_legend_handles_labels()[1]:
        ax.axhline(no_data, label=style.NO_DATA, **style.REFERENCE)
    sample_axis(ax, curve.n)
    from_zero(ax)
    return style.finish(
        ax, "number of samples", SHARE if curve.relative else REGRET, setting(curve.problem)
    )


def _share_axis(ax: Axes, shares: Floats) -> None:
    """Percentages; on a log scale if the first few samples' would flatten all the others."""
    if shares.size and 0 < 10 * shares.min() < shares.max():
        ax.set_yscale("log")
    style.show_percent(ax.yaxis)


def wasserstein_instance(result: WassersteinWorstCase, ax: Axes) -> Axes:
    """The CDFs of the instance behind the lower bound."""
    instance, (low, high) = result.instance, result.problem.support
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
    lower, upper = round_down(result.lower, 4), round_up(result.upper, 4)
    title = f"This instance loses {lower}; none loses more than {upper}"
    return style.finish(ax, "demand", "chance of this demand or less", title)


def bracket_lines(ax: Axes, x: Any, lower: Floats, upper: Floats, label: str) -> None:
    """One line, or two with a band between where the bracket is wide enough to see."""
    look = style.next_series(ax, markers=len(x) <= 40)
    wide = (upper > 1.01 * lower).any()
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
