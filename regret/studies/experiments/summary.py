"""From repeated runs to estimates, tests and figures."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy import stats

from regret._checks import Floats
from regret.plot import estimates
from regret.studies.report import Settings, Value


def repeat(settings: Settings, run: Any, grid: Sequence[int], repeats: int) -> Floats:
    """`run((value, number))` by grid value and number. The pair is also the run's seed."""
    results = np.array(settings.map(run, product(grid, range(repeats))))
    return results.reshape(len(grid), repeats, *results.shape[1:])


def mean_of(runs: ArrayLike, form: str, printed: str | None = None, tolerance: float = 0) -> Value:
    """The mean of independent runs, with Student's 95 % interval."""
    values = np.asarray(runs, dtype=float)
    error = stats.t.ppf(0.975, values.size - 1) * stats.sem(values)
    return Value(float(values.mean()), printed, float(error), form, tolerance)


def share_of(events: ArrayLike) -> Value:
    """How often an event came, with the longer side of Wilson's 95 % interval."""
    test = stats.binomtest(int(np.sum(events)), np.size(events))
    low, high = test.proportion_ci(method="wilson")
    error = max(test.statistic - low, high - test.statistic)
    return Value(float(test.statistic), error=float(error), form=".3f")


def wilcoxon(first: ArrayLike, second: ArrayLike) -> float:
    """The two-sided signed-rank p-value of paired runs; gaps of solver size count as ties."""
    gaps = np.where(np.isclose(first, second, rtol=1e-6), 0, np.subtract(first, second))
    return float(stats.wilcoxon(gaps[gaps != 0]).pvalue) if gaps.any() else 1.0


def draw_curves(ax: Axes, x: Sequence[Any], curves: Mapping[str, Iterable[Any]]) -> list[str]:
    """Each named list of `Value`s against `x`; gives their colours."""
    return [
        estimates.curve(ax, x, [v.ours for v in values], [v.error or 0 for v in values], name)
        for name, values in curves.items()
    ]


def legend_beside(ax: Axes) -> None:
    """Move the legend to the right of `ax`, where it covers no data."""
    ax.legend(loc="center left", bbox_to_anchor=(1.01, 0.5), fontsize="small", frameon=False)


def rows_of(labels: Sequence[Any], columns: Mapping[str, Sequence[Any]]) -> list[list[Any]]:
    return [list(row) for row in zip(labels, *columns.values(), strict=True)]
