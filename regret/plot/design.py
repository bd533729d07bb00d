"""Tuning, the minimax weights, and concentration bounds beside the truth."""

import numpy as np
from matplotlib.axes import Axes

from regret._results import round_up
from regret.bounds.comparison import LABELS, Comparison
from regret.design.best_policy import Minimax
from regret.design.misjudged import Sensitivity
from regret.design.tuning import Tuning
from regret.plot import style
from regret.plot.analysis import REGRET, bracket_lines, from_zero, sample_axis
from regret.plot.names import name, setting


def tuning(result: Tuning, ax: Axes) -> Axes:
    """What each candidate provably loses, and the one chosen."""
    parameter = result.parameter_name
    look = style.next_series(ax)
    ax.plot(result.candidates, result.lowers, label=f"{result.family}: lower bounds", **look)
    best = f"{result.family}: at most {round_up(result.upper, 4)}, at {result.parameter:.4g}"
    ax.plot(result.parameter, result.upper, "o", color=look["color"], label=best)
    if parameter == "bandwidth" or 0 < 300 * result.candidates.min() < result.candidates.max():
        ax.set_xscale("log")
    elif parameter == "k":
        sample_axis(ax, result.candidates)
    from_zero(ax)
    return style.finish(ax, parameter, REGRET)


def sensitivity(result: Sensitivity, ax: Axes) -> Axes:
    """For each belief, the guarantee as the truth moves away from it."""
    order, names = np.argsort(result.factors), [name(policy) for policy in result.policies]
    for column in order:
        chosen = f" ({names[column]})" if len(set(names)) > 1 else ""
        label = f"believed {result.factors[column]:g} d{chosen}"
        look = style.next_series(ax, markers=True)
        ax.plot(result.factors[order], result.upper[order, column], label=label, **look)
    from_zero(ax)
    title = None if len(set(names)) > 1 else names[0]
    return style.finish(ax, "true dissimilarities, as a multiple of d", REGRET, title)


def minimax(result: Minimax, ax: Axes) -> Axes:
    """Each sample's weight, against its dissimilarity; or against its place, if those are equal."""
    order = np.argsort(result.d, kind="stable")
    equal = result.d.min() == result.d.max()
    x = np.arange(1, order.size + 1) if equal else result.d[order]
    label = f"{result.samples_used} of {order.size} samples: at most {round_up(result.upper, 4)}"
    if result.slack is not None:
        label += f" × the oracle's cost + {round_up(result.slack, 3)}"
    look = style.next_series(ax, markers=order.size <= 120)
    ax.plot(x, result.weights[order], label=label, clip_on=False, **{**look, "markersize": 2.5})
    from_zero(ax)
    xlabel = "sample" if equal else "dissimilarity"
    return style.finish(ax, xlabel, "share of the weight", "The minimax policy's weights")


def comparison(result: Comparison, ax: Axes) -> Axes:
    """On a log scale, a vertical distance is the factor by which a bound is off."""
    exact = "exact" if result.distance == "kolmogorov" else "Wasserstein"
    bracket_lines(ax, result.n, result.lower, result.upper, exact)
    for key, values in result.bounds.items():
        ax.plot(result.n, values, label=LABELS[key], **style.next_series(ax, result.n.size <= 40))
    if result.floor > 0:
        ax.axhline(result.floor, label="no policy does better", **style.REFERENCE)
    sample_axis(ax, result.n)
    ax.set_yscale("log")
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, top * (top / bottom) ** 0.25)  # room for the legend
    title = f"{name(result.policy)}, {setting(result.problem)}"
    return style.finish(ax, "number of samples", REGRET, title)
