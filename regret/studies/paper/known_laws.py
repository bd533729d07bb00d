"""Appendix E: Table 6 and Figures 4 and 5, on laws that do not change with the sample size."""

from typing import Any

import numpy as np
from scipy import stats

from regret._checks import Floats
from regret.analysis.known_laws.expected import expected_regret, simulate_regret
from regret.analysis.known_laws.laws import drifting, shifted
from regret.plot import style
from regret.policies import ERM, NearestNeighbors
from regret.studies.paper import DRIFTS, PROBLEM
from regret.studies.report import Report, Settings, Table, Value

_ZETA = 0.3
_LAWS: dict[str, Any] = {
    "truncated normal": stats.truncnorm(-0.6 / 0.3, 0.4 / 0.3, loc=0.6, scale=0.3),
    "truncated exponential": stats.truncexpon(1),
    "uniform": stats.uniform(),
}
_PRINTED = {
    0.001: {19: "1.8e-3", 29: "1.3e-3", 59: "8.9e-4", 27: "1.5e-3"},
    0.0025: {19: "1.8e-3", 29: "1.6e-3", 59: "2.7e-3", 17: "2.3e-3"},
    0.005: {19: "3.1e-3", 29: "3.8e-3", 59: "9.1e-3", 8: "4.7e-3"},
}


def table6(settings: Settings) -> Report:
    rows = settings.map(_drift_row, [(rate, k) for rate in DRIFTS for k in _PRINTED[rate]])
    header = ("drift", "k", "quadrature", "simulation")
    note = (
        "The future is normal with mean 0.6 and deviation 0.3, truncated to [0, 1]. The paper "
        "simulates, with 1,000 histories. Ours are estimates too: quadrature of Lemma 2, to about "
        "six digits, and a seeded simulation of 50,000 histories with its 95 % interval."
    )
    title = "Expected regret of the k nearest on a drifting law"
    return Report([Table("table6", title, header, rows, labels=2)], [note])


def _drift_row(cell: tuple[float, int]) -> list[object]:
    rate, k = cell
    law = _LAWS["truncated normal"]
    instance = (NearestNeighbors(k), law, drifting(law, rate, 100), PROBLEM)
    simulated = simulate_regret(*instance, draws=50_000, seed=k)
    ours = Value(expected_regret(*instance).value, _PRINTED[rate][k], form=".2e")
    return [rate, k, ours, Value(simulated.value, error=1.96 * simulated.error, form=".2e")]


def figure4(settings: Settings) -> Report:
    return _erm_curves("figure4", 500, settings)


def figure5(settings: Settings) -> Report:
    return _erm_curves("figure5", 60, settings)


def _erm_curve(task: tuple[str, int]) -> Floats:
    name, most = task
    law = _LAWS[name]
    past = shifted(law, _ZETA)
    return np.array(
        [expected_regret(ERM(), law, [past] * n, PROBLEM).value for n in range(1, most + 1)]
    )


def _erm_curves(name: str, most: int, settings: Settings) -> Report:
    curves = settings.map(_erm_curve, [(law, most) for law in _LAWS])
    n = np.arange(1, most + 1)
    picture = style.figure((10, 3.3))
    rows = []
    for ax, law, curve in zip(picture.subplots(1, 3), _LAWS, curves, strict=True):
        ax.plot(n, curve, label="ERM", **{**style.series(0), "linewidth": 1.1})
        ax.plot(n, np.minimum.accumulate(curve), label="best so far", **style.series(1))
        if most > 100:  # the first few samples would flatten the rest
            ax.set_ylim(0.97 * curve.min(), 1.03 * curve[9:].max())
        style.finish(ax, "number of samples", "expected regret (estimate)", law)
        rows.append([law, int(curve.argmin()) + 1, float(curve.min()), float(curve[-1])])
    note = (
        f"Past laws are shifted by zeta = {_ZETA}. The paper's text gives no parameters for "
        "these figures; the normal is Table 6's, and the exponential has rate 1. Values are by "
        "quadrature. The paper sees a slight rise at large n for two laws; with these parameters, "
        "the best value is among the last ten sizes."
    )
    header = ("law", "best n", "its regret", f"regret at n = {most}")
    points = [list(row) for row in zip(n.tolist(), *curves, strict=True)]
    tables = [
        Table(name, "Expected regret of ERM on fixed laws", header, rows),
        Table(f"{name}-points", "Expected regret", ("n", *_LAWS), points, shown=False),
    ]
    return Report(tables, [note], {name: picture})
