"""The regret on one instance whose laws are known.

It is the integral over y of (q − F(y)) (P(y) − 1[F(y) > q]), where F is the future's CDF and P(y)
the chance that the order is at most y (Besbes, Ma and Mouchtaki, Lemma 2).
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from regret import _checks, dissimilarity
from regret._checks import Floats
from regret._results import Result
from regret.analysis import branches
from regret.analysis.known_laws import quadrature
from regret.analysis.known_laws.laws import NEGLIGIBLE_MASS, Laws
from regret.analysis.known_laws.unbounded import Tail, opened
from regret.policies import Policy, Rule
from regret.policies.base import check_policy, check_problem
from regret.problem import Newsvendor, quantile_threshold

MAX_DRAWS = 100_000_000

_RTOL = 1e-6
_FUTURES_A_DRAW = 8
_MOST_KINKS = 256
_LEAST_CHANCE = 1e-9  # of an order further out, that P still gives to several digits


@dataclass(frozen=True)
class ExpectedRegret(Result):
    """An expected regret on known laws; `float(result)` is its `value`.

    Attributes
    ----------
    value : float
        In the costs' currency.
    error : float
        How far off `value` may be. For an "exact sum" it is a bound, for "quadrature" an estimate,
        and for "simulation" the standard error.
    method : str
        One of those three.
    """

    value: float
    error: float
    method: str

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        kind = self.method if self.method == "exact sum" else f"an estimate by {self.method}"
        return f"ExpectedRegret({self.value:.7g} ± {self.error:.2g}, {kind})"


def expected_regret(
    policy: Policy, future: Any, past: Any, problem: Newsvendor, *, d: ArrayLike | None = None
) -> ExpectedRegret:
    """The expected regret when demand follows `future`, and sample i follows `past[i]`.

    It is Lemma 2 of Besbes, Ma and Mouchtaki, summed or integrated. A mixture counts as drawing
    one of its orders; their mean, which `simulate_regret` places, loses no more.

    Parameters
    ----------
    policy : Policy
    future
        A SciPy distribution, a sample of equally likely demands, or a `shifted` one. An unbounded
        law, such as a normal or a Poisson, may pass any end of the support that the order cannot
        reach. For ERM on laws that are not shifted, that is both.
    past : sequence
        One such law for each independent sample.
    problem : Newsvendor
    d : array_like, optional
        The dissimilarities that the policy is told. Without them, the samples count as listed
        nearest first.

    Returns
    -------
    ExpectedRegret
        In the costs' currency, with its error.

    Raises
    ------
    ValueError
        If the tails are so heavy that the expected regret is infinite.

    Examples
    --------
    >>> import regret
    >>> from scipy.stats import norm
    >>> demand = norm(100, 15)
    >>> problem = regret.Newsvendor(underage=9, overage=1)
    >>> result = regret.expected_regret(regret.policies.ERM(), demand, [demand] * 20, problem)
    >>> round(result.value, 3)
    2.224
    """
    rule, laws, error = _prepare(policy, future, past, problem, d)
    q = problem.q

    def integrand(y: Floats) -> tuple[Floats, Floats]:
        # Where P is not exact, many points share the time that a few would get.
        tolerance = min(max(2e-7 * y.size, 1e-6), 1e-4)
        values, errors = np.empty((2, y.size))
        for rows in branches.row_blocks(y.size, rule.size):
            cdfs = laws.cdfs(y[rows])
            gap = q - cdfs[:, 0]
            low, high = rule.probability(cdfs[:, 1:], tolerance)
            values[rows] = gap * ((low + high) / 2 - (gap < 0))
            errors[rows] = np.abs(gap) * (high - low) / 2
        return values, errors

    tails = _tails(rule, laws, q)
    ends = [tail.cut(_LEAST_CHANCE) if tail.is_open else _end(tail) for tail in tails]
    breaks = _breaks(laws, q, ends, tails)
    if laws.discrete:
        values, errors = integrand((breaks[:-1] + breaks[1:]) / 2)
        pieces = [(float(np.diff(breaks) @ values), float(np.diff(breaks) @ errors))]
    else:
        pieces = [quadrature.integrate(integrand, breaks, _RTOL)]
    pieces += [tail.beyond(end) for tail, end in zip(tails, ends, strict=True) if tail.is_open]
    value = sum(piece for piece, _ in pieces)
    if math.isnan(value):
        raise ValueError("a law's CDF is NaN inside the support")
    if math.isinf(value):
        raise ValueError("the expected regret is infinite: the tails leave the order with no mean")
    error += sum(piece_error for _, piece_error in pieces) + _error_of_tables(laws)
    costs = problem.underage + problem.overage
    method = "exact sum" if laws.discrete else "quadrature"
    return ExpectedRegret(float(costs * value), float(costs * error), method)


def simulate_regret(
    policy: Policy,
    future: Any,
    past: Any,
    problem: Newsvendor,
    *,
    d: ArrayLike | None = None,
    draws: int = 100_000,
    seed: int = 0,
) -> ExpectedRegret:
    """`expected_regret` the slow way: draw histories, place the orders, and pay for them.

    Parameters
    ----------
    policy, future, past, problem, d
        As for `expected_regret`.
    draws : int
        The number of histories.
    seed : int
        The same seed gives the same result.

    Returns
    -------
    ExpectedRegret
        The mean and its standard error, which allows for orders too far out to be drawn.

    Raises
    ------
    ValueError
        If the tails are so heavy that the regret has no variance, and so no standard error.

    Examples
    --------
    >>> import regret
    >>> from scipy.stats import poisson
    >>> instance = regret.policies.ERM(), poisson(6), [poisson(6)] * 10, regret.Newsvendor(q=0.9)
    >>> simulated = regret.simulate_regret(*instance, draws=2000)
    >>> abs(simulated.value - regret.expected_regret(*instance).value) < 4 * simulated.error
    True
    """
    rule, laws, _ = _prepare(policy, future, past, problem, d)
    draws = _checks.whole(draws, "draws", least=2, most=MAX_DRAWS)
    tails = _tails(rule, laws, problem.q)
    unseen = sum(tail.beyond(tail.cut(1 / draws), moment=2)[0] for tail in tails if tail.is_open)
    if math.isinf(unseen):
        raise ValueError(
            "the tails are so heavy that the regret has no variance, and a simulation no standard "
            "error; use expected_regret"
        )
    rng = np.random.default_rng(seed)
    oracle = tails[0].centre
    low, high = np.nan_to_num(laws.support)  # an open end has no share of the order, and 0 ∞ is NaN
    total = squares = 0.0
    for rows in branches.row_blocks(draws, rule.size + _FUTURES_A_DRAW):
        count = len(range(draws)[rows])
        histories = laws.quantiles(rng.random((count, rule.size)), slice(1, None))
        orders = rule.orders(histories, (low, high))[:, None]
        # Evenly spaced futures cut the noise, and leave the draws independent.
        levels = (np.arange(_FUTURES_A_DRAW) + rng.random((count, 1))) / _FUTURES_A_DRAW
        demands = laws.quantiles(levels, [0] * _FUTURES_A_DRAW)
        # Past both orders a demand costs them alike, and a huge one would cancel their digits.
        demands = demands.clip(np.minimum(orders, oracle), np.maximum(orders, oracle))
        regrets = (problem.loss(orders, demands) - problem.loss(oracle, demands)).mean(axis=1)
        total += regrets.sum()
        squares += regrets @ regrets
    if math.isnan(total):
        raise ValueError("a law's quantile function is NaN inside (0, 1)")
    variance = max(squares - total**2 / draws, 0.0) / (draws - 1)
    variance += (problem.underage + problem.overage) ** 2 * unseen
    return ExpectedRegret(float(total / draws), math.sqrt(variance / draws), "simulation")


def _prepare(
    policy: Policy, future: Any, past: Any, problem: Newsvendor, d: ArrayLike | None
) -> tuple[Rule, Laws, float]:
    """The rule and the laws, on the samples that it uses; and the error of opening the support."""
    laws = Laws.read(future, past, check_problem(problem))
    n = laws.which.size - 1
    if d is None and check_policy(policy).reads_dissimilarities:
        raise ValueError(f"{policy!r} depends on the dissimilarities' values: pass them as d=")
    values = np.zeros(n) if d is None else dissimilarity.check(d)
    _checks.same_length(n, "past laws", values.size)
    rule = check_policy(policy).build(values, problem)
    return rule.on_used(), *opened(rule.on_used(), laws.only(rule.used), problem.q)


def _tails(rule: Rule, laws: Laws, q: float) -> list[Tail]:
    oracle = float(laws.quantiles(np.array([[quantile_threshold(q, 1)]]), [0])[0, 0])
    return [Tail(rule, laws, q, oracle, below) for below in (True, False)]


def _end(tail: Tail) -> float:
    """Where a tail that is not open ends: at the support's end, or else with the laws."""
    side = 0 if tail.below else 1
    if math.isfinite(end := tail.laws.support[side]):
        return end
    return (min if tail.below else max)(base.ends[side] for base in tail.laws.bases)


def _error_of_tables(laws: Laws) -> float:
    """The integrand moves by no more than a CDF does, and a table's last atom cuts off a tail."""
    errors = [
        0.0 if base.atoms is None else (NEGLIGIBLE_MASS + base.mismatch) * np.ptp(base.atoms)
        for base in laws.bases
    ]
    return float(np.take(errors, laws.which).sum())


def _breaks(laws: Laws, q: float, ends: list[float], tails: list[Tail]) -> Floats:
    """Where the integrand jumps or kinks, and enough points that no narrow peak is missed."""
    points = [np.array(ends), *(base.atoms for base in laws.bases if base.atoms is not None)]
    points += [tail.doublings() for tail in tails]
    near_q = math.sqrt(q * (1 - q) / laws.which.size) * np.array([-6, -2, 0, 2, 6])
    for index, base in enumerate(laws.bases[:_MOST_KINKS]):
        if base.atoms is None:
            shifts = np.unique(laws.shifts[laws.which == index])[:_MOST_KINKS]
            levels = [[1e-13, 0.02, 0.5, q, 1 - 1e-13], 1 - shifts[shifts > 0]]
            if index == laws.which[0]:
                levels.append(q + near_q - laws.shifts[0])
            points.append(base.quantile(np.concatenate(levels).clip(1e-13, 1 - 1e-13)))
    breaks = np.unique(np.concatenate(points).clip(ends[0], ends[1]))
    return breaks[~np.isnan(breaks)]  # a quantile that SciPy searches for may fail far out
