"""Tables 4 and 5, and the minimax policy: which weights are best when demand drifts."""

import numpy as np

from regret.analysis.worst import worst_case
from regret.design.best_policy import Minimax, minimax
from regret.design.effective_size import effective_sample_size
from regret.design.tuning import Tuning, tune
from regret.dissimilarity import drift
from regret.plot import style
from regret.policies import NearestNeighbors
from regret.studies.paper import DRIFTS, PROBLEM
from regret.studies.report import Report, Settings, Table, Value

_N = 100
_PRINTED_BEST = ("0.95 0.016 27 0.014", "0.91 0.023 17 0.018", "0.88 0.031 8 0.025")
_PRINTED_NEAREST = ("0.018 0.016 0.014", "0.021 0.018 0.020", "0.025 0.026 0.036")


def _tuned(rate: float) -> tuple[Tuning, Tuning]:
    d = drift(rate, _N)
    exponential = tune("exponential", d, PROBLEM, grid=np.arange(1, 101) / 100)
    return exponential, tune("nearest", d, PROBLEM)


def table4(settings: Settings) -> Report:
    rows = []
    for rate, (gamma, k), printed in zip(
        DRIFTS, settings.map(_tuned, DRIFTS), _PRINTED_BEST, strict=True
    ):
        ours = (gamma.parameter, gamma.upper, k.parameter, k.upper)
        rows.append(
            [rate, *(Value(*pair, form=".3g") for pair in zip(ours, printed.split(), strict=True))]
        )
    header = ("drift", "best gamma", "gamma's regret", "best k", "k's regret")
    note = "Gamma is searched in steps of 0.01, and k from 1 to 100. Regrets are certified."
    return Report(
        [Table("table4", "The best exponential and k-nearest weights", header, rows)], [note]
    )


def table5(settings: Settings) -> Report:
    sizes = (8, 17, 27, 37)
    rows = []
    for rate, printed in zip(DRIFTS, _PRINTED_NEAREST, strict=True):
        ours = [worst_case(NearestNeighbors(k), drift(rate, _N), PROBLEM).upper for k in sizes]
        quoted = (*printed.split(), None)
        rows.append([rate, *(Value(*pair, form=".5f") for pair in zip(ours, quoted, strict=True))])
    header = ("drift", *(f"k = {k}" for k in sizes))
    note = "The paper does not list k = 37, which is the best at drift 0.001."
    return Report([Table("table5", "Certified worst case of the k nearest", header, rows)], [note])


def _rivals(rate: float) -> tuple[list[float], Minimax]:
    d = drift(rate, _N)
    rivals = (*_tuned(rate), effective_sample_size(d, PROBLEM))
    return [rival.upper for rival in rivals], minimax(d, PROBLEM)


def best_of_all(settings: Settings) -> Report:
    picture = style.figure((9, 3.6))
    left, right = picture.subplots(1, 2)
    names = ("exponential", "k nearest", "k*-ERM†")
    rows = []
    for i, (rate, (rivals, best)) in enumerate(
        zip(DRIFTS, settings.map(_rivals, DRIFTS), strict=True)
    ):
        regrets = (Value(value, form=".6f") for value in (*rivals, best.upper, best.lower))
        rows.append([rate, *regrets, best.samples_used])
        left.plot(np.arange(1, 51), best.weights[:50], label=f"drift {rate:g}", **style.series(i))
        look = {**style.series(i, markers=True), "linestyle": "", "markersize": 7}
        right.plot(
            names, 100 * (np.array(rivals) / best.upper - 1), label=f"drift {rate:g}", **look
        )
    style.finish(left, "age of the sample", "share of the weight", "The minimax policy's weights")
    right.set(ylim=(0, None), xlim=(-0.5, 2.5))
    style.finish(right, "best of each family", "worst case above minimax, %", "What others give up")
    header = (
        "drift",
        "exponential",
        "k nearest",
        "k*-ERM-dagger",
        "minimax",
        "no policy beats",
        "samples",
    )
    note = "The paper leaves the best weights open, so there is no printed value to compare."
    table = Table("minimax", "Certified worst cases under drift, n = 100", header, rows)
    return Report([table], [note], {"minimax": picture})
