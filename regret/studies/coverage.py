"""The conformal bound beside the exact service level, when demand drifts."""

import numpy as np

from regret.analysis.criteria.service import service_level
from regret.bounds import conformal
from regret.dissimilarity import drift
from regret.plot import style
from regret.policies import ExponentialWeights, NearestNeighbors, Policy
from regret.problem import Newsvendor
from regret.studies.report import Report, Settings, Table, Value

_PROBLEM = Newsvendor(q=0.9)
_SAMPLES = 100
_GAMMA = 0.95
_DRIFT = 0.002


def _levels(task: tuple[Policy, float]) -> tuple[float, float, float]:
    policy, rate = task
    setting = policy, drift(rate, _SAMPLES), _PROBLEM
    exact = service_level(*setting)
    return conformal(*setting), exact.at_least, exact.at_most


def run(settings: Settings) -> Report:
    rates = np.linspace(0, 0.005, 21 if settings.full else 6).tolist()
    sizes = list(range(10, _SAMPLES + 1))
    tasks: list[tuple[Policy, float]] = [(ExponentialWeights(_GAMMA), rate) for rate in rates]
    levels = settings.map(_levels, tasks + [(NearestNeighbors(k), _DRIFT) for k in sizes])
    by_drift = levels[: len(rates)]
    by_size = levels[len(rates) :]

    picture = style.figure((9, 3.6))
    left, right = picture.subplots(1, 2, sharey=True)
    for ax, x, rows in ((left, rates, by_drift), (right, sizes, by_size)):
        bound, least, most = np.transpose(rows)
        ax.axhline(_PROBLEM.q, **style.REFERENCE)
        ax.plot(x, most, label="exact most, without atoms", **style.series(2))
        ax.plot(x, least, label="exact least", **style.series(0))
        ax.plot(x, bound, label="conformal lower bound", **style.series(1))
    covered = "chance that the order covers demand"
    style.finish(left, "drift a period", covered, f"Weights {_GAMMA}$^i$ on {_SAMPLES} samples")
    style.finish(right, "nearest samples used", "", f"Equal weights, drift {_DRIFT}")

    header = ("conformal bound", "exact least", "exact most")
    shown = [
        [rate, *(Value(level, form=".3f") for level in row)]
        for rate, row in zip(rates, by_drift, strict=True)
    ]
    saved = [[k, *row] for k, row in zip(sizes, by_size, strict=True)]
    title = f"Service level of the 0.9-quantile under weights {_GAMMA}^i"
    tables = [
        Table("conformal", title, ("drift", *header), shown),
        Table(
            "conformal-nearest", "The same for the k nearest", ("k", *header), saved, shown=False
        ),
    ]
    note = (
        "The bound is that of Barber, Candes, Ramdas and Tibshirani (2023). It charges twice the "
        "weighted mean dissimilarity, where the worst case loses it about once."
    )
    return Report(tables, [note], {"conformal": picture})
