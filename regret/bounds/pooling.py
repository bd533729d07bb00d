"""Bounds for one safety factor that many products share, however they depend on each other.

A period is the sample. X_t(y), in [0, 1], is the share of period t's scaled errors at or below y,
and the factor is the least y with Σ w_t X_t(y) ≥ τ Σ w_t. A variable in [0, 1] lies below the
Bernoulli variable of its mean in convex order, so for S = Σ w_t B_t and any level s,

    Pr[Σ w_t X_t ≥ s] ≤ min over h < s of E(S − h)₊ / (s − h)

(Hoeffding, 1963; Bentkus, 2004). That takes the place of P in the line search. It rises with the
chances, so its value at the right end of an interval bounds the whole interval.
docs/promises.md has the proof.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from regret import _checks
from regret._checks import Floats
from regret._results import Guarantee, round_down, round_up
from regret.policies.base import check_setting
from regret.problem import Newsvendor

MAX_PERIODS = 5000
_CELLS = 120  # of the lattice for unequal weights, up to the threshold; more for many periods
_ROUNDING = 1e-10  # far above the rounding error of a chance
_PIECES = 6  # into which an interval is cut at once
_MOST_ROUNDS = 12
_LEAST_SLACK = 1e-6


@dataclass(frozen=True)
class PooledBound(Guarantee):
    """One-sided bounds for a safety factor that products share; `float(bound)` is `upper`.

    Attributes
    ----------
    upper : float
        The products' mean regret against the best common factor is at most this. The problem's
        support is the range of the factor, so the unit is a cost times a product's scale.
    service_level : float
        The products' mean chance of covering demand is at least this.
    within, slack : float
        That regret is also at most `within` times the best common factor's cost, plus `slack`.

    Examples
    --------
    >>> import regret
    >>> regret.bounds.pooled(regret.constant(0, 15), regret.Newsvendor(q=0.9))
    PooledBound(one-sided: regret at most 0.04027, service level at least 0.8066)
    """

    upper: float
    service_level: float
    within: float
    slack: float

    def __repr__(self) -> str:
        return (
            f"PooledBound(one-sided: regret at most {round_up(self.upper, 4)}, "
            f"service level at least {round_down(self.service_level, 4)})"
        )


def pooled(
    d: ArrayLike,
    problem: Newsvendor,
    weights: ArrayLike | None = None,
    threshold: float | None = None,
    *,
    rtol: float = 1e-3,
) -> PooledBound:
    """Bound what products lose together by sharing one quantile of all their scaled errors.

    It assumes only that, given the earlier periods, the expected share of period t's errors below
    any point is within `d[t]` of one fixed CDF: the products' average CDF of the next error, which
    does not react to the samples. Products may depend on each other in any way.

    Parameters
    ----------
    d : array_like
        Each period's dissimilarity, for up to 5,000 periods.
    problem : Newsvendor
        The costs, and as its support the range of the safety factor, in scales.
    weights : array_like, optional
        Each period's weight. By default they are equal.
    threshold : float, optional
        The level τ of the weighted quantile. By default it is the critical ratio.
    rtol : float
        How near the line search comes to the bound's exact value. The result is valid at any.

    Returns
    -------
    PooledBound
        One-sided bounds on the regret and on the service level.

    References
    ----------
    Hoeffding (1963), Probability inequalities for sums of bounded random variables; Bentkus
    (2004), On Hoeffding's inequalities.

    Examples
    --------
    >>> import regret
    >>> bound = regret.bounds.pooled(regret.constant(0, 50), regret.Newsvendor(q=0.9))
    >>> round(bound.upper, 4), round(bound.service_level, 3)
    (0.0194, 0.854)
    """
    d, problem = check_setting(d, problem)
    if d.size > MAX_PERIODS:
        raise ValueError(f"the pooled bound takes up to {MAX_PERIODS:,} periods, not {d.size:,}")
    given = np.ones(d.size) if weights is None else _checks.non_negative_vector(weights, "weights")
    if given.size != d.size or not given.any():
        raise ValueError(f"give {d.size:,} weights, one a period, of which some are positive")
    level = problem.q if threshold is None else _checks.number(threshold, "threshold")
    if not 0 < level < 1:
        raise ValueError(f"threshold must lie strictly between 0 and 1, not {level:g}")
    if not 1e-5 <= _checks.number(rtol, "rtol") <= 1:
        raise ValueError(f"rtol must lie between 1e-05 and 1, not {rtol:g}")
    quantile = PooledQuantile(given[given > 0] / given.max(), d[given > 0], level)
    upper, within, slack = quantile.regret(problem.q, problem.q, rtol)
    service = quantile.service_level(rtol / 10)
    return PooledBound(upper * problem.scale, service, within, slack * problem.scale)


@dataclass(frozen=True)
class PooledQuantile:
    """The quantile at `threshold` of periods with these positive `weights` and dissimilarities."""

    weights: Floats
    d: Floats
    threshold: float

    def service_level(self, tolerance: float) -> float:
        """A lower bound on 1 − ∫ P(u + d) du, within about `tolerance` of it."""

        def too_wide(x: Floats, chance: Floats) -> NDArray[np.bool_]:
            width = np.diff(x) * np.diff(chance)
            return (width > tolerance / width.size) & (width.sum() > 2 * tolerance)

        x, chance = self._staircase(self.threshold, 1.0, too_wide)
        return max(1 - float(np.diff(x) @ chance[1:]) - _ROUNDING, 0.0)

    def regret(self, least_q: float, most_q: float, rtol: float) -> tuple[float, float, float]:
        """On the unit problem, for any critical ratio in that range: regret, share and slack."""
        sides = [(self.threshold, most_q), (1 - self.threshold, 1 - least_q)]
        staircases = []
        for level, edge in sides:

            def too_wide(x: Floats, chance: Floats, edge: float = edge) -> NDArray[np.bool_]:
                reached = ((edge - x) * chance).max()
                return (edge - x[:-1]) * chance[1:] > (1 + rtol) * reached

            x, chance = self._staircase(level, edge, too_wide)
            staircases.append((edge, x[:-1], (edge - x[:-1]) * chance[1:] * (1 + _ROUNDING)))
        upper = max(regrets.max() for _, _, regrets in staircases)
        # The best cost vanishes where a side starts, so there the slack must pay for all.
        slack = max(_LEAST_SLACK, *(regrets[0] for _, _, regrets in staircases))
        within = max(
            ((regrets[1:] - slack) / ((1 - edge) * x[1:])).max(initial=0.0)
            for edge, x, regrets in staircases
        )
        return float(upper), float(within * (1 + _ROUNDING)), float(slack)

    def _staircase(
        self, level: float, end: float, too_wide: Callable[[Floats, Floats], NDArray[np.bool_]]
    ) -> tuple[Floats, Floats]:
        """Points from 0 to `end`, and the bound at each, with no interval that is `too_wide`."""
        x = end * np.union1d(np.linspace(0, 1, 25), np.geomspace(1e-3, 0.25, 24))
        chance = self._chance_of_reaching(level, x)
        for _ in range(_MOST_ROUNDS):
            wide = np.flatnonzero(too_wide(x, chance))
            if not wide.size:
                break
            new = np.linspace(x[wide], x[wide + 1], _PIECES + 1)[1:-1].ravel()
            x, first = np.unique(np.append(x, new), return_index=True)
            chance = np.append(chance, self._chance_of_reaching(level, new))[first]
        return x, chance

    def _chance_of_reaching(self, level: float, x: Floats) -> Floats:
        """A bound on Pr[Σ w X ≥ `level` Σ w], where each X has a mean of at most x + d."""
        weights = self.weights / self.weights.max()
        rarer = min(level, 1 - level)
        if weights.min() < 1:
            weights = weights * np.clip(round(_CELLS / (rarer * weights.sum())), 4, 64)
        chances = np.minimum(x + self.d[:, None], 1.0)
        limit = rarer * weights.sum()  # of the rarer outcome's weight
        if level <= 0.5:
            # E(S − h)₊ = ES − h + E(h − S)₊, for the whole h below the limit.
            h = np.arange(math.ceil(limit))[:, None]
            excess = weights @ chances - h + _shortfalls(weights, chances, h.size)
            room = limit - h
        else:
            # The same for Σ w − S, which must stay at or below the limit; so h lies above it.
            deviation = math.sqrt(weights @ weights * level * rarer)
            h = np.arange(math.ceil(limit + 5 * deviation + 2 * weights.max()))[:, None]
            excess = _shortfalls(weights, 1 - chances, h.size)
            room = h - limit
        usable = room[:, 0] > 1e-3
        bounds = (excess[usable] + _ROUNDING * (1 + limit)) / room[usable]
        return bounds.min(axis=0, initial=1.0)


def _shortfalls(weights: Floats, chances: Floats, cells: int) -> Floats:
    """Upper bounds on E(h − Σ w B)₊ for h below `cells`, with a column for each of `chances`.

    A weight between two whole numbers becomes either at random, with the same mean. By Jensen's
    inequality that can only raise the mean of a convex function.
    """
    law = np.zeros((cells, chances.shape[1]))
    law[0] = 1.0
    for weight, chance in zip(weights.tolist(), chances, strict=True):
        whole, fraction = divmod(weight, 1)
        moved = law * chance
        law -= moved
        for step, share in ((int(whole), 1 - fraction), (int(whole) + 1, fraction)):
            if share and step < cells:
                law[step:] += share * moved[: cells - step]
    return law.cumsum(axis=0).cumsum(axis=0) - law.cumsum(axis=0)
