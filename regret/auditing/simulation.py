"""A confidence bound on one instance's expected regret, from fresh draws.

Regret often depends mostly on an outcome's *height*, the sum of its level indices, whose law is
known exactly. A pilot learns how; the fresh draws then favour the heights where regret is
large, and are weighted back. For a rank policy this leaves no variance at all. For any other the
bound is still valid, since it asks only that regret is never negative.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.optimize import brentq, isotonic_regression
from scipy.special import logsumexp

from regret._checks import Floats
from regret.auditing.laws import Candidates
from regret.auditing.search import Search

_STAKES = np.geomspace(0.01, 1, 7)
_MOST_TILT = 50  # the most outcomes drawn for each one kept, on average


@dataclass(frozen=True, eq=False)
class Pilot:
    """`cautious` is a low estimate of the regret. `tilt` favours each height, and has mean 1."""

    instance: Candidates
    cautious: float
    tilt: Floats


def run_pilot(search: Search, instance: Candidates) -> Pilot:
    outcomes = instance.draw(search.draws // 8, search.random)
    regrets = _regrets(search, instance, outcomes)
    heights = outcomes.sum(axis=1)
    chances = reduce(np.convolve, instance.past()[0])

    # Variance is least when a height is favoured by its root mean square regret.
    seen, which, counts = np.unique(heights, return_inverse=True, return_counts=True)
    squares = np.bincount(which, regrets**2) / counts
    fits = [isotonic_regression(squares, weights=counts, increasing=up).x for up in (True, False)]
    fit = min(fits, key=lambda fit: counts @ (fit - squares) ** 2)
    typical = np.interp(np.arange(chances.size), seen, np.sqrt(fit))
    errors = regrets - typical[heights]
    cautious = chances @ typical + errors.mean() - 3 * errors.std() / np.sqrt(errors.size)

    tilt = typical + 0.1 * errors.std()
    tilt = np.minimum(tilt, _MOST_TILT * (chances @ tilt))
    mean = chances @ tilt
    usable = mean > 0 and tilt.max() <= 2 * _MOST_TILT * mean
    return Pilot(instance, float(cautious), tilt / mean if usable else np.ones_like(tilt))


def confirmed_regret(search: Search, pilot: Pilot, confidence: float) -> float:
    """A number that the instance's expected regret exceeds with probability `confidence`."""
    kept = []
    count = 0
    while count < search.draws:
        outcomes = pilot.instance.draw(512, search.random)
        keep = search.random.random(512) * pilot.tilt.max() < pilot.tilt[outcomes.sum(axis=1)]
        kept.append(outcomes[keep])
        count += keep.sum()
    outcomes = np.concatenate(kept)[: search.draws]
    regrets = _regrets(search, pilot.instance, outcomes)
    return mean_lower_bound(regrets / pilot.tilt[outcomes.sum(axis=1)], confidence)


def mean_lower_bound(values: Floats, confidence: float) -> float:
    """A lower confidence bound on the mean of independent, alike, non-negative `values`.

    Staking a share s on each value in turn multiplies wealth by 1 + s (value / m − 1). If the
    mean is at most m, expected wealth is at most 1; so by Markov's inequality, a wealth of
    1 / (1 − confidence) rules m out. Wealth is averaged over a few stakes.
    """

    def excess(mean: float) -> float:
        with np.errstate(divide="ignore"):
            wealth = np.log1p(np.outer(_STAKES, values / mean - 1)).sum(axis=1)
        return logsumexp(wealth) - np.log(_STAKES.size / (1 - confidence))

    top = float(values.mean())
    if top == 0 or excess(1e-9 * top) <= 0:
        return 0.0
    return brentq(excess, 1e-9 * top, top, xtol=1e-12 * top)


def _regrets(search: Search, instance: Candidates, outcomes: np.ndarray) -> Floats:
    return instance.regrets(search.box.orders(instance.points, outcomes), search.q)[:, 0]
