"""Does robustness buy a better worst case? Each solver's audited regret against its radius."""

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
from regret._results import round_down, round_up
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
    """One history's audits by solver and radius, beside two certified upper bounds."""

    erm: float
    minimax: float
    audits: Mapping[str, Mapping[float, Audit]]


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
    lines = {line.get_label(): line for ax in grid[0] for line in ax.lines}
    picture.legend(lines.values(), lines, loc="outside lower center", ncols=4, frameon=False)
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
            worse = sum(each.lower > result.erm for each in audits.values())
            least = Value(best.lower, shown=round_down(best.lower, 3))
            summary.append([history, solver, radius, least, *limits, f"{worse} of {len(audits)}"])
            points += [
                [history, solver, radius, each.lower, each.upper, each.method, result.erm]
                for radius, each in audits.items()
            ]
    labels = ["history", "solver"]
    tables = [
        Table(
            "robustness",
            "Worst-case regret of each solver at its most favourable radius (q = 0.9)",
            [*labels, "radius", "at least", "ERM", "minimax", "radii worse than ERM"],
            summary,
            labels=2,
        ),
        Table(
            "robustness_points",
            "Every audit",
            [*labels, "radius", "lower", "upper", "method", "ERM"],
            points,
            labels=3,
            shown=False,
        ),
    ]
    note = (
        "ERM and minimax are certified. A solver's figure is a lower bound, from the worst "
        "instance found: exact by enumeration, or at 99.9 % confidence each by simulation. Above "
        "ERM's, it shows that the solver is worse. Below, only that no worse instance was found."
    )
    return Report(tables, [note], {"robustness": draw(sweeps)})


def _audit(d: Floats, draws: int, task: tuple[str, float]) -> Audit:
    solver, radius = task
    estimator = clone(SOLVERS[solver]).set_params(radius=radius)
    return audit(estimator, np.arange(1, d.size + 1) / d.size, 0, d, PROBLEM, draws=draws)


def _draw_panel(ax: Axes, result: Sweep, audits: Mapping[float, Audit]) -> None:
    radii, lower = list(audits), [each.lower for each in audits.values()]
    ax.plot(radii, lower, label="worst found (lower bound)", **style.series(0, markers=True))
    upper = [each.upper for each in audits.values() if each.upper is not None]
    if len(upper) == len(radii):
        ax.plot(radii, upper, label="proved upper bound", **style.series(3))
    ax.axhline(result.erm, label="ERM (certified)", **style.series(1))
    ax.axhline(result.minimax, label="minimax (certified)", **style.series(2))
    ax.set(xscale="log", yscale="log")
    ax.set_yticks([0.02, 0.05, 0.1, 0.2], ["0.02", "0.05", "0.1", "0.2"])
    ax.minorticks_off()
    style.finish(ax, "", "").get_legend().remove()  # type: ignore[union-attr]
