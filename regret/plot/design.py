"""Tuning, sensitivity, and the minimax weights."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from regret._results import round_up
from regret.design.best_policy import Minimax
from regret.design.misjudged import Sensitivity
from regret.design.tuning import Tuning
from regret.plot import style
from regret.plot.analysis import finish, from_zero, sample_axis
from regret.plot.names import name


def tuning(result: Tuning, ax: Axes) -> Axes:
    """What each candidate provably loses, and the one chosen."""
    parameter = result.parameter_name
    # Between two infinite shares, a finite one has no line to lie on.
    look = style.next_series(ax, markers=bool(np.isinf(result.lowers).any()))
    ax.plot(result.candidates, result.lowers, label=f"{result.family}: lower bounds", **look)
    most = f"{result:.2%}" if result.relative else round_up(result.upper, 4)
    best = f"{result.family}: at most {most}, at {result.parameter:.4g}"
    ax.plot(result.parameter, result.upper, "*", color=look["color"], ms=11, label=best)
    if parameter == "bandwidth" or 0 < 300 * result.candidates.min() < result.candidates.max():
        ax.set_xscale("log")
    elif parameter == "k":
        sample_axis(ax, result.candidates)
    from_zero(ax)
    return finish(ax, result, parameter)


def sensitivity(result: Sensitivity, ax: Axes) -> Axes:
    """For each belief, the guarantee as the truth moves away from it."""
    order = np.argsort(result.factors)
    names = [name(policy) for policy in result.policies]
    for column in order:
        chosen = f" ({names[column]})" if len(set(names)) > 1 else ""
        label = f"believed {result.factors[column]:g} d{chosen}"
        look = style.next_series(ax, markers=True)
        ax.plot(result.factors[order], result.upper[order, column], label=label, **look)
    from_zero(ax)
    title = None if len(set(names)) > 1 else names[0]
    return finish(ax, result, "true dissimilarities, as a multiple of d", title)


def minimax(result: Minimax, ax: Axes) -> Axes:
    """Each sample's weight, against its dissimilarity; or against its place, if those are equal."""
    order = np.argsort(result.d, kind="stable")
    equal = result.d.min() == result.d.max()
    x = np.arange(1, order.size + 1) if equal else result.d[order]
    guarantee = f"at most {round_up(result.upper, 4)}"
    if result.slack is not None:
        share = f"at most {result:.2%}" if result.upper < np.inf else "no finite share"
        guarantee = f"{share} at slack {round_up(result.slack, 3)}"
    label = f"{result.samples_used} of {order.size} samples: {guarantee}"
    look = style.next_series(ax, markers=order.size <= 120)
    ax.plot(x, result.weights[order], label=label, clip_on=False, **{**look, "markersize": 2.5})
    from_zero(ax)
    if equal:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    xlabel = "sample" if equal else "dissimilarity"
    return style.finish(ax, xlabel, "share of the weight", "The minimax policy's weights")
