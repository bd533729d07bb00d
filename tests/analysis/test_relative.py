import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from oracles import outcome_chances, outcomes
from policy_cases import ADVERSARIES, LAWS, NAMES, draw, every_policy, orders_on_outcomes
from scipy import stats

import regret
from regret import Newsvendor, WideBracketWarning, constant, drift
from regret.analysis.criteria.relative import RelativeRegret, relative_worst_case
from regret.design import MinimaxPolicy
from regret.policies import ERM, ExponentialWeights, Mixture, OrderStatistic, WeightedERM
from regret.problem import quantile_rank

Q9 = Newsvendor(q=0.9)


def regret_and_cost(orders, q, z, past):
    """Of real orders, when demand is 0 with chance `z`, and with chances `past` in the samples."""
    mean_order = outcome_chances(past) @ orders
    regret = np.where(z <= q, (q - z) * (1 - mean_order), (z - q) * mean_order)
    return regret, np.minimum((1 - q) * z, q * (1 - z))


def ratio_on_grid(orders, d, q, slack):
    near = np.geomspace(1e-7, 1, 1500)[:-1]
    z = np.concatenate([q * near, 1 - (1 - q) * near, np.linspace(0, 1, 1500)[1:-1], d, 1 - d])
    z = z[(z > 0) & (z < 1)]
    past = np.clip(z[:, None] + np.where(z <= q, 1, -1)[:, None] * d, 0, 1)
    regret, cost = regret_and_cost(orders, q, z, past)
    return max(((regret - slack) / cost).max(), 0.0)


@pytest.mark.parametrize(
    ("d", "slack", "value"),
    [
        (constant(0, 5), 0, 5 / 9),
        (constant(0, 10), 0, 0.493351),
        (constant(0, 20), 0, 0.268097),
        (constant(0, 100), None, 0.080907),
        (constant(0.02, 100), 0, math.inf),
        (constant(0.02, 100), 1e-6, 0.158342),
        (constant(0.02, 100), 1e-4, 0.157198),
        (drift(0.001, 37), 1e-4, math.inf),
        (drift(0.001, 37), 1e-3, 0.260722),
    ],
)
def test_reference_values(d, slack, value):
    result = relative_worst_case(ERM(), d, Q9, slack)
    assert round(result.lower, 6) == round(result.upper, 6) == round(value, 6)
    assert result.converged


def test_minimax_under_slow_drift():
    result = relative_worst_case(MinimaxPolicy(), drift(5e-5, 500), Q9, 1e-6, rtol=3e-3)
    assert round(result.upper, 3) == 0.062


@pytest.mark.parametrize(
    ("q", "sizes"),
    [(0.7, [8, 11, 15, 31, 84]), (0.8, [11, 16, 21, 41, 116]), (0.9, [21, 23, 41, 71, 211])],
)
def test_sizes_from_which_erm_stays_within_a_share(q, sizes):
    n = np.arange(1, 400)
    upper = RelativeRegret().of_ranks(np.zeros(399), n, quantile_rank(q, n), q)["upper"]
    assert [n[upper > share].max() + 1 for share in (0.25, 0.2, 0.15, 0.1, 0.05)] == sizes


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("seed", range(3))
def test_bracket_holds_enumeration_and_the_adversary_attains_it(name, seed):
    rng = np.random.default_rng(seed)
    n, q = 7 + seed, (0.8, 0.35, 0.6)[seed]
    d = (np.zeros(n), np.full(n, 0.03), np.append(rng.uniform(0, 0.1, n - 2), [0.55, 1.2]))[seed]
    policy, problem = every_policy(n)[name], Newsvendor(q)
    orders = orders_on_outcomes(policy.rule(d, problem))
    ends = np.array([0.0, 1.0])
    least = regret_and_cost(orders, q, ends, np.clip([d, 1 - d], 0, 1))[0].max()
    for slack in (None, 1.5 * least + 0.003):
        result = relative_worst_case(policy, d, problem, slack)
        assert result.least_slack == pytest.approx(least, rel=1e-4, abs=1e-15)
        assert result.slack == pytest.approx(slack or 1.01 * least, rel=1e-4, abs=1e-15)
        on_grid = ratio_on_grid(orders, d, q, result.slack)
        assert result.lower * (1 - 1e-3) <= on_grid <= result.upper + 1e-8
        if result.lower > 0:
            assert np.all(abs(result.past_means - result.mean) <= d + 1e-12)
            regret, cost = regret_and_cost(orders, q, 1 - result.mean, 1 - result.past_means)
            assert (regret[0] - result.slack) / cost == pytest.approx(result.lower, rel=1e-5)


def test_one_rank_against_scipy():
    rng = np.random.default_rng(0)
    near = np.concatenate([np.geomspace(1e-9, 0.05, 1000), np.linspace(0.05, 1, 2000)])
    for _ in range(60):
        n, q = int(rng.choice([1, 4, 30, 400])), rng.choice([0.05, 0.5, 0.9, 0.99])
        rank = int(rng.choice([1, n, math.ceil(q * n), rng.integers(1, n + 1)]))
        zeta = rng.choice([0, 1e-6, 0.02, 0.3, 0.95])
        result = relative_worst_case(OrderStatistic(rank), constant(zeta, n), Newsvendor(q))
        ratios = [0.0]
        for edge, needed in ((q, rank), (1 - q, n + 1 - rank)):
            x = np.append(edge * near, min(1 - zeta, edge))
            regret = (edge - x) * stats.binom.sf(needed - 1, n, np.minimum(x + zeta, 1))
            ratios.append(((regret - result.slack) / ((1 - edge) * x)).max())
        assert result.lower * (1 - 2e-3) <= max(ratios) <= result.upper * (1 + 1e-9)


@pytest.mark.parametrize("name", NAMES)
def test_simulated_orders_keep_the_guarantee(name):
    d, problem = drift(0.004, 12), Newsvendor(underage=4, overage=1, support=200)
    policy = every_policy(12)[name]
    rule, result = policy.rule(d, problem), relative_worst_case(policy, d, problem)
    for quantile in LAWS.values():
        best = min(quantile(np.array(problem.q)), 200)
        for adversary in ADVERSARIES.values():
            orders, demands = draw(rule, quantile, d, problem.support, adversary, 2000)
            excess = problem.loss(orders, demands) - (1 + result.upper) * problem.loss(
                best, demands
            )
            assert excess.mean() <= result.slack + 4 * excess.std() / math.sqrt(excess.size)


@pytest.mark.parametrize(("n", "zeta"), [(100, 0.02), (1000, 0.02), (3000, 0.01)])
def test_a_tiny_least_slack_is_found_to_its_own_precision(n, zeta):
    least = 0.1 * stats.binom.sf(n // 10, n, zeta)
    nearly_equal = np.append(np.full(n - 1, zeta), zeta * (1 + 1e-12))
    for d in (constant(zeta, n), nearly_equal):
        assert relative_worst_case(ERM(), d, Q9).slack == pytest.approx(1.01 * least, 1e-4, 0)


def test_a_tiny_least_slack_under_unequal_weights():
    weights, d = np.random.default_rng(0).uniform(1, 2, 12), np.full(12, 1e-7)
    fooled = outcomes(12) @ weights > 0.3 * weights.sum()
    least = 0.3 * outcome_chances(d)[0] @ fooled
    result = relative_worst_case(WeightedERM(weights), d, Newsvendor(0.7))
    assert 0 < least <= result.least_slack <= 1.02 * least < 1e-18


def test_general_weights_hold_the_value_of_a_lattice_twin():
    weights = np.random.default_rng(1).integers(20, 60, 60)
    blurred = weights * (1 + 1e-11 * np.random.default_rng(2).random(60))
    level = (int(0.9 * weights.sum()) + 0.5) / weights.sum()
    for d in (constant(0, 60), drift(0.0005, 60)):
        rough = relative_worst_case(WeightedERM(blurred, level), d, Q9, rtol=0.02)
        exact = relative_worst_case(WeightedERM(weights, level), d, Q9, rough.slack)
        assert rough.lower <= exact.upper and exact.lower <= rough.upper
        assert exact.least_slack * (1 - 1e-4) <= rough.least_slack <= exact.least_slack * 1.05


def test_a_supremum_at_the_end():
    largest = relative_worst_case(ERM(), constant(0, 5), Q9)
    assert Fraction(largest.lower) <= Fraction(5, 9) <= Fraction(largest.upper)
    assert largest.slack == 0 and 0 < largest.mean < 1e-5
    # Any one of the first three samples carries the order off.
    weighted = relative_worst_case(WeightedERM([5, 4, 3]), np.zeros(3), Newsvendor(0.8))
    assert weighted.lower <= 0.2 * 3 / 0.8 <= weighted.upper
    # The same where P is not exact: of these 60, the first 4 do.
    general = relative_worst_case(ExponentialWeights(0.86), np.zeros(60), Newsvendor(0.92))
    assert general.lower >= 0.999 * 0.08 * 4 / 0.92


def test_an_infinite_ratio_names_a_slack_that_does():
    problem = Newsvendor(underage=9, overage=1, support=(20, 520))
    for policy, d in ((ERM(), constant(0.02, 100)), (ExponentialWeights(0.8), drift(0.01, 12))):
        result = relative_worst_case(policy, d, problem, slack=0)
        assert result.lower == math.inf and "infinite" in repr(result)
        enough = float(repr(result).split("a slack of ")[1].split()[0])
        assert result.least_slack < enough < 1.03 * result.least_slack
        assert relative_worst_case(policy, d, problem, enough).upper < 10
        assert relative_worst_case(policy, d, problem, result.least_slack).upper < 10


def test_a_slack_at_the_very_least_is_not_called_either_way():
    policy = Mixture([(0.5, ERM()), (0.5, OrderStatistic(0))])
    with pytest.warns(WideBracketWarning, match="too near the least.*0.253 would do"):
        result = relative_worst_case(policy, constant(0, 9), Newsvendor(0.5), 0.25)
    assert result.lower == 0 and result.upper == math.inf and not result.converged


def test_samples_that_say_nothing_leave_only_the_slack():
    for policy in (ERM(), ExponentialWeights(0.9), OrderStatistic(0)):
        result = relative_worst_case(policy, constant(1.5, 10), Q9)
        assert result.upper == 0 and result.slack == pytest.approx(1.01 * 0.9, rel=1e-4)


def test_units_scale_the_slack_alone():
    shop = Newsvendor(underage=9, overage=1, support=(20, 520))
    unit = relative_worst_case(ERM(), drift(0.001, 37), Q9, 1e-3)
    real = regret.worst_case(ERM(), drift(0.001, 37), shop, relative=True, slack=5)
    assert real.upper == pytest.approx(unit.upper, rel=1e-6) and real.slack == 5
    assert real.least_slack == pytest.approx(5000 * unit.least_slack)
    assert repr(pickle.loads(pickle.dumps(real))) == repr(real)


@pytest.mark.parametrize("costs", [(1e9, 1), (1, 1e9)])
def test_extreme_costs(costs):
    problem = Newsvendor(underage=costs[0], overage=costs[1])
    result = relative_worst_case(ERM(), constant(0, 1), problem)
    assert result.lower <= 1e9 <= result.upper  # one sample: (edge − x) / (1 − edge) at x = 0


@pytest.mark.parametrize(
    ("options", "problem", "message"),
    [
        ({"relative": True, "slack": -1}, Q9, "slack must not be negative"),
        ({"relative": True, "slack": math.nan}, Q9, "slack must be a finite"),
        ({"slack": 0.1}, Q9, "belongs to a relative"),
        ({"relative": True, "distance": "wasserstein"}, Q9, "Kolmogorov distance only"),
        ({"relative": True}, Newsvendor(underage=1e15, overage=1), "q is within 1e-14 of 1"),
    ],
)
def test_bad_input_names_its_cause(options, problem, message):
    with pytest.raises(ValueError, match=message):
        regret.worst_case(ERM(), [0.1], problem, **options)
