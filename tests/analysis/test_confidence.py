"""Guarantees at a confidence, against enumeration, simulated orders and SciPy's binomial law."""

import itertools
import math
import warnings

import numpy as np
import pytest
from policy_cases import NAMES, every_policy
from scipy import optimize, stats

import regret
from regret import Newsvendor, WideBracketWarning, constant, drift, exceedance, worst_case
from regret.analysis.criteria.confidence import ChanceAbove, RegretAtConfidence
from regret.policies import ERM, ExponentialWeights, Mixture, OrderStatistic, Rule

Q9 = Newsvendor(q=0.9)


def regrets(orders, points, future, problem, relative):
    cost = problem.loss(np.asarray(orders)[:, None], points) @ future
    best = (problem.loss(points[:, None], points) @ future).min()
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nan_to_num((cost - best) / best, posinf=np.inf) if relative else cost - best


def outcomes(rule, points, past, support):
    """Every history's order and chance."""
    picks = np.array(list(itertools.product(range(points.size), repeat=len(past))))
    return rule.orders(points[picks], support), past[np.arange(len(past)), picks].prod(axis=1)


def on_its_instance(result):
    laws = result.instance
    distances = np.abs(laws.past_masses.cumsum(axis=1) - laws.future_masses.cumsum()).max(axis=1)
    assert (distances <= result.d + 1e-12).all() and (laws.past_masses >= 0).all()
    assert laws.past_masses.sum(axis=1) == pytest.approx(1)
    rule = result.policy.rule(result.d, result.problem)
    orders, chances = outcomes(rule, laws.points, laws.past_masses, result.problem.support)
    return regrets(
        orders, laws.points, laws.future_masses, result.problem, result.relative
    ), chances


@pytest.mark.parametrize(
    ("d", "q", "level", "relative", "chance"),
    [
        (constant(0, 100), 0.9, 0.02, False, 0.333685),
        (constant(0, 100), 0.9, 0.05, False, 0.099447),
        (constant(0, 100), 0.9, "25%", True, 0.312507),
        (constant(0, 100), 0.9, 0.5, True, 0.137789),
        (constant(0.01, 100), 0.9, 0.05, False, 0.155987),
        (drift(0.001, 37), 0.9, 0.1, False, 0.077617),
        (constant(0, 20), 0.5, 0.1, False, 0.244663),
        (constant(0, 10), 0.5, 0.01, False, 0.901812),
    ],
)
def test_reference_values(d, q, level, relative, chance):
    result = exceedance(ERM(), d, Newsvendor(q), level, relative)
    assert result.converged and [result.lower, result.upper] == pytest.approx(
        [chance] * 2, abs=1e-6
    )
    back = worst_case(ERM(), d, Newsvendor(q), relative=relative, confidence=1 - result.upper)
    assert back.converged and back.upper == pytest.approx(result.level, rel=1e-4)


@pytest.mark.filterwarnings("ignore::regret.WideBracketWarning")
@pytest.mark.parametrize(("seed", "name"), list(enumerate(NAMES * 3)))
def test_the_instance_attains_the_lower_end_and_no_other_passes_the_upper(seed, name):
    rng = np.random.default_rng(seed)
    n, relative = 6, bool(seed % 2)
    problem = Newsvendor(underage=rng.uniform(1, 4), overage=2, support=(3, 8))
    d = rng.choice([0.02, 0.1, 0.6]) * rng.random(n) * (seed % 5 > 0)
    policy = every_policy(n)[name]
    level = rng.uniform(0.05, 2) * (1 if relative else problem.no_data_regret / 2)
    chance = exceedance(policy, d, problem, level, relative)
    losses, chances = on_its_instance(chance)
    assert chance.lower - 1e-9 <= chances[losses > level].sum() <= chance.upper + 1e-12

    confidence = rng.choice([0.3, 0.8, 0.95])
    kept = worst_case(policy, d, problem, relative=relative, confidence=confidence)
    losses, chances = on_its_instance(kept)
    assert chances[losses >= min(kept.lower, 1e9) * (1 - 1e-9) - 1e-12].sum() > 1 - confidence

    rule = policy.rule(d, problem)
    for _ in range(10):
        points = np.sort([3, 8, *rng.uniform(3, 8, 2)])
        future = rng.dirichlet(np.full(4, 0.7))
        moves = d[:, None] * rng.choice([[1, 1, 1], [1, 1, -1], [1, -1, -1], [-1, -1, -1]])
        cdfs = np.maximum.accumulate((future.cumsum()[:3] + moves).clip(0, 1), axis=1)
        past = np.diff(cdfs, prepend=0, append=1)
        orders, chances = outcomes(rule, points, past, problem.support)
        losses = regrets(orders, points, future, problem, relative)
        assert chances[losses > level].sum() <= chance.upper + 1e-12
        assert chances[losses > kept.upper].sum() <= 1 - confidence + 1e-12


@pytest.mark.parametrize("seed", range(20))
def test_both_routes_hold_a_grid_of_binomial_tails(seed):
    rng = np.random.default_rng(seed)
    n, q = int(rng.choice([1, 8, 60, 400])), rng.uniform(0.05, 0.95)
    zeta, rank = rng.choice([0, 0.003, 0.05]), math.ceil(q * n)
    level = rng.choice([0.1, 0.5, 1.5]) * math.sqrt(q * (1 - q) / n)

    def below(x):
        return stats.binom.sf(rank - 1, n, (x + zeta).clip(0, 1)) * (x >= 0)

    def above(x):
        return stats.binom.cdf(rank - 1, n, (1 - x - zeta).clip(0, 1)) * (x >= 0)

    best = np.append(np.linspace(0, 1, 4001)[1:-1], [1e-12, 1 - 1e-12])
    best = np.append(best, [level / q + 1e-12, 1 - level / (1 - q) - 1e-12]).clip(1e-12, 1 - 1e-12)
    grid = min(np.max(below(q - level / best) + above(1 - q - level / (1 - best))), 1)
    rule, d = Rule.ranks(n, np.arange(n), rank), constant(zeta, n)
    criterion = ChanceAbove(level)
    for found in (criterion.of_rule(rule, d, q), criterion.search(rule, d, q)):
        assert found["lower"] - 1e-5 <= grid <= found["upper"] and criterion.narrow(found)


@pytest.mark.parametrize("seed", range(16))
def test_both_routes_agree_at_unequal_dissimilarities(seed):
    rng = np.random.default_rng(seed)
    n, q = int(rng.choice([12, 200])), rng.uniform(0.2, 0.9)
    d = rng.uniform(0, rng.choice([0.002, 0.03, 0.3]), n)
    rule = Rule.ranks(n, np.arange(n), math.ceil(q * n))
    relative = bool(seed % 2)
    for criterion in (
        RegretAtConfidence(rng.uniform(0.2, 0.99), relative),
        ChanceAbove(0.05, relative),
    ):
        own, general = criterion.of_rule(rule, d, q, 1e-4), criterion.search(rule, d, q, 1e-4)
        assert own["upper"] == pytest.approx(general["upper"], rel=2e-4, abs=2e-5)
        assert own["lower"] == pytest.approx(general["lower"], rel=0.03, abs=2e-3)
        assert own["lower"] <= general["upper"] and general["lower"] <= own["upper"]


def test_simulated_orders_of_general_weights():
    policy, d, draws = ExponentialWeights(0.97), drift(0.0002, 80), 20_000
    result = exceedance(policy, d, Newsvendor(0.7), 0.02)
    laws = result.instance
    assert result.converged and laws.future_masses.min() > 0  # both errors play a part
    uniform = np.random.default_rng(0).random((draws, 80, 1))
    demands = laws.points[(uniform > laws.past_masses.cumsum(axis=1)[:, :2]).sum(axis=2)]
    orders = policy.rule(d, result.problem).orders(demands, (0, 1))
    seen = np.mean(regrets(orders, laws.points, laws.future_masses, result.problem, False) > 0.02)
    assert seen == pytest.approx(result.upper, abs=4 * 0.5 / math.sqrt(draws))


def test_a_drawn_order_mixes_the_chances_and_a_mean_leaves_a_gap():
    d = constant(0, 30)
    mixture = Mixture([(0.25, OrderStatistic(26)), (0.75, OrderStatistic(28))])
    low, high = stats.binom.sf([25, 27], 30, 0.9 - 0.15)
    drawn = exceedance(mixture, d, Q9, 0.15, randomized=True)
    assert drawn.converged and drawn.upper == pytest.approx(0.25 * low + 0.75 * high)
    with pytest.warns(WideBracketWarning, match="mean of orders"):
        mean = exceedance(mixture, d, Q9, 0.15)
    assert [mean.lower, mean.upper] == pytest.approx([high, low]) and not mean.converged


def test_samples_too_far_to_move_both_ways():
    assert exceedance(ERM(), constant(0.3, 20), Newsvendor(0.5), 0.05).lower > 1 - 1e-6
    with pytest.warns(WideBracketWarning, match="too dissimilar"):
        assert not exceedance(ERM(), [0, 0, 0, 0, 0.9], Newsvendor(0.5), 0.1).converged
    outliers = worst_case(ERM(), constant(0.1, 10), Q9, relative=True, confidence=0.95)
    assert outliers.lower == outliers.upper == math.inf and outliers.converged


def test_levels_at_and_past_the_largest_regret():
    d = constant(0.2, 5)
    assert exceedance(ERM(), d, Q9, 0.91).upper == 0
    assert exceedance(OrderStatistic(0), d, Q9, 0.89).lower == pytest.approx(1)
    assert worst_case(OrderStatistic(6), d, Q9, confidence="99%").upper == pytest.approx(0.1)
    with warnings.catch_warnings(action="ignore"):  # a tie that rounding cannot decide
        tie = exceedance(OrderStatistic(0), d, Q9, 0.9)
    assert tie.lower == 0


@pytest.mark.parametrize(
    ("below_top", "zeta", "n"), [(0, 0, 59), (1, 0, 93), (2, 0, 124), (3, 0, 153), (0, 0.01, 74)]
)
def test_wilks_tolerance_limits(below_top, zeta, n):
    def covered(n):
        policy = OrderStatistic(n - below_top)
        return regret.service_level(policy, constant(zeta, n), Q9, confidence="95%")

    assert covered(n - 1).at_least < 0.95 <= covered(n).at_least
    law = stats.beta(n - below_top, below_top + 1)
    expected = [law.ppf(0.05) - zeta, min(law.ppf(0.95) + zeta, 1)]
    assert [covered(n).at_least, covered(n).at_most] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("policy", [ERM(), ExponentialWeights(0.8)])
def test_a_service_level_at_a_confidence_under_drift(policy):
    d = drift(0.01, 8)
    rule = policy.rule(d, Q9)

    def short(x):
        p = np.minimum(x + d, 1)
        orders, chances = outcomes(rule, np.array([0.0, 1]), np.column_stack([p, 1 - p]), (0, 1))
        return chances[orders == 0].sum() - 0.1

    result = regret.service_level(policy, d, Q9, confidence=0.9)
    assert 0 <= optimize.brentq(short, 0, 1) - result.at_least <= 1e-6 and "90 %" in repr(result)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"confidence": 95}, "give 0.95 or 95%"),
        ({"confidence": 1}, "strictly between"),
        ({"confidence": "high"}, "must be a number"),
        ({"confidence": 0.9, "relative": True, "slack": 0.1}, "needs no slack"),
        ({"confidence": 0.9, "distance": "wasserstein"}, "Kolmogorov"),
        ({"confidence": 0.9, "randomized": "yes"}, "True or False"),
    ],
)
def test_bad_input_names_its_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        worst_case(ERM(), [0.1], Q9, **options)
    with pytest.raises(ValueError, match="level must be positive"):
        exceedance(ERM(), [0.1], Q9, -0.1)
