import math
import pickle

import numpy as np
import pytest
from oracles import outcome_chances
from policy_cases import ADVERSARIES, LAWS, NAMES, draw, every_policy, orders_on_outcomes
from scipy import stats

from regret import Newsvendor, WideBracketWarning, bounds, constant, drift
from regret.analysis.criteria.service import service_level
from regret.design import ServiceLevelPolicy, TooFewSamplesError
from regret.design.best_policy import minimax
from regret.policies import (
    ERM,
    CountingPolicy,
    ExponentialWeights,
    Mixture,
    NearestNeighbors,
    OrderStatistic,
    Rule,
    WeightedERM,
)
from regret.studies import coverage
from regret.studies.report import Settings

Q9 = Newsvendor(q=0.9)


def integrals(chance_below, d, nodes=8, cuts=()):
    """The least and the most service level, by Gauss's rule from kink to kink."""
    x, weights = np.polynomial.legendre.leggauss(nodes)
    values = []
    for sign in (1, -1):
        edges = np.unique(np.concatenate([[0, 1], 1 - d if sign == 1 else d, cuts]).clip(0, 1))
        lengths = np.diff(edges)[:, None]
        u = (edges[:-1, None] + lengths * (x + 1) / 2).ravel()
        below = chance_below(np.clip(u[:, None] + sign * d, 0, 1), sign)
        values.append((lengths * weights / 2).ravel() @ (1 - below))
    return values


def assert_holds(result, least, most, noise=1e-12):
    assert result.at_least - noise <= least <= result.at_least + result.error + noise
    assert result.at_most + noise >= most >= result.at_most - result.error - noise


@pytest.mark.parametrize(
    ("policy", "d", "least", "most"),
    [
        (ERM(), constant(0, 100), 90 / 101, 90 / 101),
        (ERM(), constant(0.02, 100), 0.871089109, 0.911089098),
        (ERM(), constant(0.1, 15), 0.775, 0.956248134),
        (ERM(), drift(0.001, 37), 0.875739144, 0.913716745),
        (ExponentialWeights(0.88), drift(0.005, 16), 0.842258712, 0.896673380),
    ],
)
def test_reference_values(policy, d, least, most):
    result = service_level(policy, d, Q9)
    assert [round(result.at_least, 9), round(result.at_most, 9)] == [
        round(least, 9),
        round(most, 9),
    ]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("seed", range(3))
def test_brackets_hold_enumeration(name, seed):
    rng = np.random.default_rng(seed)
    n, problem = 7 + seed, Newsvendor((0.8, 0.35, 0.6)[seed])
    d = (np.zeros(n), np.full(n, 0.03), np.append(rng.uniform(0, 0.1, n - 2), [0.55, 1.2]))[seed]
    policy = every_policy(n)[name]
    orders = orders_on_outcomes(policy.rule(d, problem))

    def of_mean(p, sign):  # one low order spoils the mean, and one high order lifts it
        return outcome_chances(p) @ (orders < 1 - 1e-12 if sign == 1 else orders == 0)

    def of_drawn(p, sign):
        return outcome_chances(p) @ (1 - orders)

    for tolerance in (None, 1e-3):
        for randomized, chance_below in ((False, of_mean), (True, of_drawn)):
            result = service_level(policy, d, problem, tolerance=tolerance, randomized=randomized)
            assert_holds(result, *integrals(chance_below, d))
            assert result.error <= (tolerance or 1e-6)


@pytest.mark.parametrize(
    ("n", "q", "farthest"), [(100, 0.9, 0.2), (90, 0.6, 1.1), (160, 0.5, 0.05), (150, 0.1, 0.3)]
)
def test_many_kinks_against_scipy(n, q, farthest):
    d = np.random.default_rng(n).uniform(0, farthest, n)
    rank, cuts = math.ceil(q * n - 1e-9), np.linspace(0, 1, 60)
    exact = integrals(lambda p, _: stats.poisson_binom.sf(rank - 1, p), d, 4, cuts)
    result = service_level(ERM(), d, Newsvendor(q))
    assert_holds(result, *exact, noise=1e-9)
    assert result.error <= 1e-6


def test_general_weights_hold_the_value_of_a_lattice_twin():
    weights, d = np.random.default_rng(1).integers(20, 60, 60), drift(0.002, 60)
    blurred = weights * (1 + 1e-11 * np.random.default_rng(2).random(60))
    level = (int(0.9 * weights.sum()) + 0.5) / weights.sum()
    exact = service_level(WeightedERM(weights, level), d, Q9)
    rough = service_level(WeightedERM(blurred, level), d, Q9, tolerance=1e-3)
    assert_holds(rough, exact.at_least, exact.at_most, noise=1e-6)


def test_a_mean_of_ranks_of_different_samples():
    d, policy = drift(0.002, 40), Mixture([(0.5, ERM()), (0.5, NearestNeighbors(10))])

    def chance_below(p, sign):
        near = stats.poisson_binom.pmf(np.arange(11)[:, None], p[:, :10])
        all_reach = stats.poisson_binom.sf(35 - np.arange(11)[:, None], p[:, 10:])
        near_reach = (np.arange(11) >= 9)[:, None]
        return (near * (np.maximum if sign == 1 else np.minimum)(all_reach, near_reach)).sum(axis=0)

    assert_holds(service_level(policy, d, Q9), *integrals(chance_below, d, 21), noise=1e-10)


def test_a_mean_too_intricate_to_join_gets_valid_bounds_and_a_warning():
    d, parts = drift(0.002, 23), [ExponentialWeights(0.97), ExponentialWeights(0.99)]
    problem = Newsvendor(0.5)
    with pytest.warns(WideBracketWarning, match="different weights"):
        result = service_level(Mixture((0.5, part) for part in parts), d, problem, tolerance=1e-3)
    rules = [part.rule(d, problem) for part in parts]
    lowest = np.minimum(
        *(draw(rule, lambda u: u, d, (0, 1), ADVERSARIES["down"], 20_000)[0] for rule in rules)
    )
    assert result.at_least < lowest.mean() < result.at_least + result.error + 0.002
    assert not result.converged


@pytest.mark.parametrize("name", NAMES)
def test_simulated_orders_keep_the_guarantee(name):
    d, problem = drift(0.004, 12), Newsvendor(underage=4, overage=1, support=200)
    policy = every_policy(12)[name]
    rule, result = policy.rule(d, problem), service_level(policy, d, problem)
    for law, quantile in LAWS.items():
        for adversary in ADVERSARIES.values():
            orders, demands = draw(rule, quantile, d, problem.support, adversary, 4000)
            covered = np.mean(orders >= demands - 1e-12 * (law == "discrete"))
            assert covered >= result.at_least - 0.028
            assert covered <= result.at_most + 0.028 or law == "discrete"


@pytest.mark.parametrize("policy", [ERM(), ExponentialWeights(0.85), ServiceLevelPolicy(0.8)])
def test_the_adversary_attains_it(policy):
    problem = Newsvendor(0.8, support=(10, 50))
    result, rng = service_level(policy, drift(0.01, 14), problem), np.random.default_rng(0)
    past = [law.law.ppf((rng.random(40_000) - law.shift).clip(0)) for law in result.past]
    covered = result.future.cdf(policy.rule(result.d, problem).orders(np.transpose(past), (10, 50)))
    assert covered.mean() == pytest.approx(result.at_least, abs=4 * covered.std() / 200)


def test_a_mean_of_orders_really_falls_to_its_lowest():
    policy, d = Mixture([(0.1, OrderStatistic(5)), (0.9, OrderStatistic(9))]), np.zeros(9)
    assert service_level(policy, d, Q9).at_least == pytest.approx(0.5)
    assert service_level(policy, d, Q9, randomized=True).at_least == pytest.approx(0.86)
    crowded = draw(
        policy.rule(d, Q9), lambda u: -np.exp(-600 * u), d, (-1, 0), ADVERSARIES["up"], 40_000
    )
    assert np.mean(crowded[0] >= crowded[1]) == pytest.approx(0.5, abs=0.015)


@pytest.mark.parametrize(
    ("policy", "d", "least", "most"),
    [
        (OrderStatistic(0), [0.1, 0.2], 0, 0),
        (OrderStatistic(3), [0.1, 0.2], 1, 1),
        (ERM(), [1, 7.5], 0, 1),
        (ExponentialWeights(0.5), [1, 1, 2], 0, 1),
        (ERM(), [0, 1], 0.5, 1),
    ],
)
def test_ends_of_the_support_and_samples_that_say_nothing(policy, d, least, most):
    result = service_level(policy, d, Q9)
    assert (result.at_least, result.at_most) == pytest.approx((least, most), abs=1e-9)


def test_extreme_costs_and_bad_input():
    for costs, level in (((1e12, 1), 0.95), ((1, 1e12), 0.05)):
        problem = Newsvendor(underage=costs[0], overage=costs[1])
        assert service_level(ERM(), constant(0, 19), problem).at_least == level
    with pytest.raises(ValueError, match="tolerance must lie"):
        service_level(ERM(), [0.1], Q9, tolerance=0)


def test_conformal_bound():
    assert round(bounds.conformal(ERM(), constant(0.02, 100), Q9), 4) == 0.8515
    assert round(bounds.conformal(ExponentialWeights(0.88), drift(0.005, 16), Q9), 4) == 0.7386
    for name, policy in every_policy(9).items():
        for d in (np.zeros(9), drift(0.01, 9), drift(0.2, 9)):
            if name not in ("counting", "mixed weights", "minimax", "service"):
                assert 0 <= bounds.conformal(policy, d, Q9) <= service_level(policy, d, Q9).at_least
    with pytest.raises(ValueError, match="one set of weights"):
        bounds.conformal(CountingPolicy(all), np.zeros(3), Q9)


@pytest.mark.parametrize(
    ("level", "d"),
    [
        (0.95, constant(0, 19)),
        (0.9, constant(0.02, 200)),
        (0.9, drift(0.002, 40)[::-1]),
        (0.3, drift(0.01, 25)),
        (0.95, drift(0.001, 26)),
    ],
)
def test_the_policy_takes_the_lowest_threshold_that_reaches_its_level(level, d):
    policy = ServiceLevelPolicy(level)
    assert service_level(policy, d, Q9).at_least >= level
    (part,) = policy.rule(d, Newsvendor(0.2)).parts
    lower = Rule.thresholds(d.size, part.samples, part.weights, part.thresholds - 1)

    class OneLower(ERM):
        def build(self, d, problem):
            return lower

    assert service_level(OneLower(), d, Q9).at_least < level


def test_the_policy_has_the_minimax_weights_of_its_level():
    d = drift(0.002, 60)
    weights = ServiceLevelPolicy(0.8).design(d, Q9).weights
    best = minimax(d, Newsvendor(0.8)).weights
    assert weights / weights.sum() == pytest.approx(best / best.sum(), abs=1e-3)


@pytest.mark.parametrize(
    ("make", "needed"),
    [
        (lambda n: constant(0, n), 19),
        (lambda n: constant(0.02, n), 33),
        (lambda n: drift(1e-3, n), 26),
    ],
)
def test_too_few_samples_says_how_many_would_do(make, needed):
    policy = ServiceLevelPolicy(0.95)
    for n in (3, needed - 1):
        with pytest.raises(TooFewSamplesError, match=f"; {needed} .*would do") as refusal:
            policy.rule(make(n), Q9)
        assert pickle.loads(pickle.dumps(refusal.value)).needed == needed
    assert service_level(policy, make(needed), Q9).at_least >= 0.95


@pytest.mark.parametrize("d", [constant(0.05, 500), drift(0.01, 10), constant(1, 3)])
def test_a_level_out_of_all_reach(d):
    with pytest.raises(TooFewSamplesError, match="no number") as refusal:
        ServiceLevelPolicy(0.95).rule(d, Q9)
    assert refusal.value.needed is None and refusal.value.best < 0.95


@pytest.mark.parametrize(("level", "message"), [(95, "give 0.95"), (1, "between"), ("x", "number")])
def test_a_bad_level(level, message):
    with pytest.raises(ValueError, match=message):
        ServiceLevelPolicy(level)


def test_the_study_sets_the_bound_under_the_exact_level():
    report = coverage.run(Settings())
    for table in report.tables:
        for _, bound, least, most in table.csv_rows()[1:]:
            assert bound < least <= most
    assert list(report.figures) == ["conformal"]
