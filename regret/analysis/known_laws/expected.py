"""The regret on one instance whose laws are known (Besbes, Ma and Mouchtaki, Lemma 2)."""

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
from regret.policies import Policy, Rule
from regret.policies.base import check_policy, check_problem
from regret.problem import Newsvendor, quantile_threshold

MAX_DRAWS = 100_000_000

_RTOL = 1e-6
_FUTURES_A_DRAW = 8
_MOST_KINKS = 256


@dataclass(frozen=True)
class ExpectedRegret(Result):
    """`value` is off by about `error`; `float(result)` is `value`.

    With `method` "exact sum" the error is a bound. With "quadrature" it is an estimate, and with
    "simulation" it is the standard error.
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
    """The expected regret when demand follows `future` and sample i follows `past[i]`.

    A law is a SciPy distribution, a sample of equally likely demands, or a `regret.shifted` one.
    Without `d`, the samples count as listed nearest first; a policy that needs more must get `d`.
    """
    rule, laws = _prepare(policy, future, past, problem, d)
    q, costs = problem.q, problem.underage + problem.overage

    def integrand(y: Floats) -> tuple[Floats, Floats]:
        # Where P is not exact, many points share the time that a few would get.
        tolerance = min(max(2e-7 * y.size, 1e-6), 1e-4)
        values, doubts = np.empty((2, y.size))
        for rows in branches.row_blocks(y.size, rule.size):
            cdfs = laws.cdfs(y[rows])
            gap = q - cdfs[:, 0]
            low, high = rule.probability(cdfs[:, 1:], tolerance)
            values[rows] = gap * ((low + high) / 2 - (gap < 0))
            doubts[rows] = np.abs(gap) * (high - low) / 2
        return values, doubts

    breaks = _breaks(laws, q)
    if laws.discrete:
        values, doubts = integrand((breaks[:-1] + breaks[1:]) / 2)
        value, error = float(np.diff(breaks) @ values), float(np.diff(breaks) @ doubts)
    else:
        value, error = quadrature.integrate(integrand, breaks, _RTOL)
    if math.isnan(value):
        raise ValueError("a law's CDF is NaN inside the support")
    # The integrand moves by no more than a sample's CDF does, or the future's.
    error += problem.width * sum(NEGLIGIBLE_MASS + laws.bases[i].doubt for i in laws.which)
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
    """`expected_regret` the slow way: draw histories, place the orders, and pay for them."""
    rule, laws = _prepare(policy, future, past, problem, d)
    draws = _checks.whole(draws, "draws", least=2, most=MAX_DRAWS)
    rng = np.random.default_rng(seed)
    oracle = laws.quantiles(np.array([[quantile_threshold(problem.q, 1)]]), [0])[0, 0]
    total = squares = 0.0
    for rows in branches.row_blocks(draws, rule.size + _FUTURES_A_DRAW):
        count = len(range(draws)[rows])
        histories = laws.quantiles(rng.random((count, rule.size)), slice(1, None))
        orders = rule.orders(histories, problem.support)[:, None]
        # Evenly spread futures cut the noise, and leave the draws independent.
        levels = (np.arange(_FUTURES_A_DRAW) + rng.random((count, 1))) / _FUTURES_A_DRAW
        demands = laws.quantiles(levels, [0] * _FUTURES_A_DRAW)
        regrets = (problem.loss(orders, demands) - problem.loss(oracle, demands)).mean(axis=1)
        total, squares = total + regrets.sum(), squares + regrets @ regrets
    if math.isnan(total):
        raise ValueError("a law's quantile function is NaN inside (0, 1)")
    variance = max(squares - total**2 / draws, 0.0) / (draws - 1)
    return ExpectedRegret(float(total / draws), math.sqrt(variance / draws), "simulation")


def _prepare(
    policy: Policy, future: Any, past: Any, problem: Newsvendor, d: ArrayLike | None
) -> tuple[Rule, Laws]:
    laws = Laws.read(future, past, check_problem(problem))
    n = laws.which.size - 1
    if d is None and check_policy(policy).reads_dissimilarities:
        raise ValueError(f"{policy!r} depends on the dissimilarities' values: pass them as d=")
    values = np.zeros(n) if d is None else dissimilarity.check(d)
    _checks.same_length(n, "past laws", values.size)
    rule = check_policy(policy).build(values, problem)
    return rule.on_used(), laws.only(rule.used)


def _breaks(laws: Laws, q: float) -> Floats:
    """Where the integrand jumps or kinks, and enough points that no narrow peak is missed."""
    points = [
        np.array(laws.support),
        *(base.atoms for base in laws.bases if base.atoms is not None),
    ]
    near_q = math.sqrt(q * (1 - q) / laws.which.size) * np.array([-6, -2, 0, 2, 6])
    for index, base in enumerate(laws.bases[:_MOST_KINKS]):
        if base.atoms is None:
            shifts = np.unique(laws.shifts[laws.which == index])[:_MOST_KINKS]
            levels = [[1e-13, 0.02, 0.5, q, 1 - 1e-13], 1 - shifts[shifts > 0]]
            if index == laws.which[0]:
                levels.append(q + near_q - laws.shifts[0])
            points.append(base.quantile(np.concatenate(levels).clip(1e-13, 1 - 1e-13)))
    breaks = np.unique(np.concatenate(points).clip(*laws.support))
    return breaks[~np.isnan(breaks)]  # a quantile that SciPy searches for may fail far out
