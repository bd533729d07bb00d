"""Does robustness buy a better worst case? Each solver's audited regret against its radius."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sklearn.base import clone

from regret import dissimilarity, policies, robust
from regret._checks import Floats
from regret._results import SlowWarning, round_down, round_up
from regret.analysis.criteria.absolute import EXACT_RTOL
from regret.analysis.worst import worst_case
from regret.auditing import Audit, audit
from regret.design.best_policy import minimax
from regret.plot import style
from regret.problem import Newsvendor
from regret.studies.report import Report, Settings, Table, Value

PROBLEM = Newsvendor(q=0.9)
_COSTS = (PROBLEM.underage, PROBLEM.overage)
SOLVERS = {
    "Wasserstein": robust.WassersteinNewsvendor(*_COSTS, support=PROBLEM.support),
    "sample robust": robust.SampleRobustNewsvendor(*_COSTS, support=PROBLEM.support),
    "bootstrap robust": robust.BootstrapRobustNewsvendor(*_COSTS),
    "Shapley": robust.ShapleyNewsvendor(*_COSTS, scale=0),
}
RADII = {
    "Wasserstein": (0.003, 0.01, 0.03, 0.06, 0.1, 0.3),
    "sample robust": (0.003, 0.03, 0.1, 0.2, 0.3, 0.6, 1),
    "bootstrap robust": (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1),
    "Shapley": (0.003, 0.01, 0.03, 0.1, 0.3),
}
# At n = 10 two ranks tie for the quantile and ERM takes the lower; at n = 8 it takes the maximum.
HISTORIES = {
    "8 samples, no drift": dissimilarity.constant(0, 8),
    "10 samples, no drift": dissimilarity.constant(0, 10),
    "45 samples, drift 0.0025": dissimilarity.drift(0.0025, 45),
}


@dataclass(frozen=True)
class Sweep:
    """One history's audits by solver and radius, beside two certified upper bounds.

    ERM's worst case is at most `erm`, and at least that less a relative 1e-8.
    """

    erm: float
    minimax: float
    audits: Mapping[str, Mapping[float, Audit]]

    def verdict(self, found: Audit) -> str:
        """How a solver compares with ERM, where the bounds decide it."""
        if found.upper is not None and found.upper < self.erm * (1 - EXACT_RTOL):
            return "helps"
        return "hurts" if found.lower > self.erm else "open"


def sweep(
    d: Floats,
    radii: Mapping[str, Sequence[float]] = RADII,
    draws: int = 1024,
    settings: Settings | None = None,
) -> Sweep:
    """Audit each solver at each radius. The only context is a sample's age, as a share of n."""
    tasks = [(solver, radius) for solver in radii for radius in radii[solver]]
    results = (settings or Settings()).map(partial(_audit, d, draws), tasks)
    audits: dict[str, dict[float, Audit]] = {solver: {} for solver in radii}
    for (solver, radius), result in zip(tasks, results, strict=True):
        audits[solver][radius] = result
    return Sweep(worst_case(policies.ERM(), d, PROBLEM).upper, minimax(d, PROBLEM).upper, audits)


def draw(sweeps: Mapping[str, Sweep]) -> Figure:
    """One row a history and one column a solver."""
    solvers = list(next(iter(sweeps.values())).audits)
    picture = style.figure((2.7 * len(solvers), 2.3 * len(sweeps) + 0.8))
    grid = picture.subplots(len(sweeps), len(solvers), sharex="col", sharey="row", squeeze=False)
    for row, (history, result) in zip(grid, sweeps.items(), strict=True):
        for ax, solver in zip(row, solvers, strict=True):
            _draw_panel(ax, result, result.audits[solver])
        row[0].set_ylabel(f"worst-case regret\n{history}")
    for top, bottom, solver in zip(grid[0], grid[-1], solvers, strict=True):
        top.set_title(solver, fontsize="medium")
        bottom.set_xlabel("radius")
    named = {
        label: handle
        for ax in grid.flat
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    picture.legend(named.values(), named, loc="outside lower center", ncols=4, frameon=False)
    picture.suptitle(f"Does robustness buy a better worst case? (q = {PROBLEM.q})")
    return picture


def run(settings: Settings) -> Report:
    draws = 4096 if settings.full else 1024
    sweeps = {name: sweep(d, RADII, draws, settings) for name, d in HISTORIES.items()}
    summary: list[list[Any]] = []
    points: list[list[Any]] = []
    for history, result in sweeps.items():
        limits = [Value(each, shown=round_up(each, 3)) for each in (result.erm, result.minimax)]
        for solver, audits in result.audits.items():
            radius, best = min(audits.items(), key=lambda pair: pair[1].lower)
            least = Value(best.lower, shown=round_down(best.lower, 3))
            most = best.upper and Value(best.upper, shown=round_up(best.upper, 3))
            verdicts = [result.verdict(each) for each in audits.values()]
            counts = [f"{verdicts.count(word)} of {len(audits)}" for word in ("hurts", "helps")]
            summary.append([history, solver, radius, least, most, *limits, *counts])
            points += [
                [history, solver, radius, each.lower, each.upper, each.method, result.erm, verdict]
                for (radius, each), verdict in zip(audits.items(), verdicts, strict=True)
            ]
    labels = ["history", "solver"]
    tables = [
        Table(
            "robustness",
            "Worst-case regret of each solver at its most favourable radius (q = 0.9)",
            [
                *labels,
                "radius",
                "at least",
                "at most",
                "ERM",
                "minimax",
                "radii worse than ERM",
                "better",
            ],
            summary,
            labels=2,
        ),
        Table(
            "robustness_points",
            "Every audit",
            [*labels, "radius", "lower", "upper", "method", "ERM", "verdict"],
            points,
            labels=3,
            shown=False,
        ),
    ]
    note = (
        "ERM and minimax are certified. 'At least' is a lower bound, from the worst instance "
        "found: exact by enumeration, or at 99.9 % confidence each by simulation. 'At most' is "
        "proved. A radius counts as worse or better only if its whole band is above or below ERM's "
        "figure. Shapley has no upper bound, so it is never shown to be better."
    )
    return Report(tables, [note], {"robustness": draw(sweeps)})


def _audit(d: Floats, draws: int, task: tuple[str, float]) -> Audit:
    solver, radius = task
    estimator = clone(SOLVERS[solver]).set_params(radius=radius)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SlowWarning)  # the study shows its own progress
        return audit(estimator, np.arange(1, d.size + 1) / d.size, 0, d, PROBLEM, draws=draws)


def _draw_panel(ax: Axes, result: Sweep, audits: Mapping[float, Audit]) -> None:
    radii = list(audits)
    lower = [each.lower for each in audits.values()]
    ax.plot(radii, lower, label="worst found (lower bound)", **style.series(0, markers=True))
    upper = [each.upper for each in audits.values() if each.upper is not None]
    if len(upper) == len(radii):
        ax.plot(radii, upper, color=style.COLOURS[0], linewidth=0.8, marker="_")
        ax.fill_between(
            radii,
            lower,
            upper,
            color=style.COLOURS[0],
            alpha=0.25,
            linewidth=0,
            label="up to the proved bound",
        )
    ax.axhline(result.erm, label="ERM (certified)", **style.series(1))
    ax.axhline(result.minimax, label="minimax (certified)", **style.series(2))
    ax.set(xscale="log", yscale="log")
    ax.set_yticks([0.02, 0.05, 0.1, 0.2], ["0.02", "0.05", "0.1", "0.2"])
    ax.minorticks_off()
    style.finish(ax, "", "").get_legend().remove()  # type: ignore[union-attr]
