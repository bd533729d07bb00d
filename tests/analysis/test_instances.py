import numpy as np
import pytest
from oracles import holds, outcome_chances, outcomes, weighted_table
from scipy import integrate, stats
from scipy.optimize import linprog

import regret
from regret import Newsvendor, constant, drift, expected_regret, simulate_regret, worst_case
from regret.analysis.wasserstein import relaxation
from regret.policies import (
    ERM,
    CountingPolicy,
    ExponentialWeights,
    KernelWeights,
    Mixture,
    NearestNeighbors,
    OrderStatistic,
    WeightedERM,
)

Q9 = Newsvendor(q=0.9)
NORMAL = stats.truncnorm(-2, 4 / 3, loc=0.6, scale=0.3)


def wasserstein(*setting):
    return worst_case(*setting, distance="wasserstein")


def assert_instance_is_feasible_and_attains_lower(result, policy, d, problem):
    instance = result.instance
    distances = [
        stats.wasserstein_distance(instance.points, instance.points, instance.future_masses, masses)
        for masses in instance.past_masses
    ]
    assert np.all(np.array(distances) <= np.asarray(d) * problem.width + 1e-13)
    attained = expected_regret(policy, instance.future, instance.past, problem, d=d)
    assert attained.value == pytest.approx(
        result.lower, 1e-9, abs=attained.error + 1e-5 * result.relaxed
    )
    assert result.lower <= result.upper


@pytest.mark.parametrize(
    ("n", "upper", "shrunk"),
    [(1, 0.27225, 0.25), (10, 0.133976, 0.0904), (50, 0.110012, 0.0924), (200, 0.104053, 0.0948)],
)
def test_reference_bounds(n, upper, shrunk):
    result = wasserstein(ERM(), constant(0.1, n), Q9)
    assert result.upper == pytest.approx(upper, abs=5e-7) and result.lower >= shrunk - 1e-9
    assert n < 50 or result.gap < 0.2
    assert_instance_is_feasible_and_attains_lower(result, ERM(), constant(0.1, n), Q9)


def small_case(seed):
    rng = np.random.default_rng(seed)
    n, q = int(rng.integers(2, 7)), rng.uniform(0.1, 0.95)
    d, every, weights = rng.choice(rng.uniform(0, 0.2, 3), n), outcomes(n), rng.random(n)
    counts = every.sum(axis=1)
    policy, table = [
        (ERM(), weighted_table(np.ones(n), q)),
        (Mixture([(0.3, OrderStatistic(n + 1)), (0.7, OrderStatistic(2))]), 0.7 * (counts >= 2)),
        (WeightedERM(weights), weighted_table(weights, q)),
        (CountingPolicy(lambda b: b[0] or b[1:].all()), every[:, 0] | every[:, 1:].all(axis=1)),
    ][seed % 4]
    return policy, np.asarray(table, float), d, q


@pytest.mark.parametrize("seed", range(8))
def test_inner_maximum_and_multipliers_match_brute_force(seed):
    policy, table, d, q = small_case(seed)
    problem = Newsvendor(underage=3 * q, overage=3 * (1 - q), support=(10, 30))
    result = wasserstein(policy, d, problem)
    regrets, spent = [], []
    for z in np.linspace(0, 1, 401):
        p = np.where(outcomes(d.size), float(z <= q), z)
        regrets.append((q - z) * (outcome_chances(p) @ table - (z > q)))
        spent.append(np.abs(p - z))
    regrets, spent = 60 * np.concatenate(regrets), np.concatenate(spent)
    brute = result.multipliers @ d + (regrets - spent @ result.multipliers).max()
    assert brute <= result.upper <= brute * (1 + 2e-4) and not result.relaxed
    best = linprog(np.append(d, 1), -np.column_stack([spent, np.ones(len(spent))]), -regrets).fun
    assert result.upper == pytest.approx(best, 2e-4)
    assert_instance_is_feasible_and_attains_lower(result, policy, d, problem)
    assert result.lower >= worst_case(policy, d, problem).lower * (1 - 1e-9)
    assert relaxation.upper_bound(policy.rule(d, problem), d, q)[0] * 60 >= best


def test_large_weighted_cases_are_labelled_relaxed():
    setting = (ExponentialWeights(0.95), drift(0.002, 50), Q9)
    result = wasserstein(*setting)
    assert result.relaxed and "relaxed" in repr(result)
    assert result.lower > 0.0225 and result.upper < 1.8 * result.lower
    assert_instance_is_feasible_and_attains_lower(result, *setting)


def test_a_target_for_each_sample_beats_one_for_all_when_ordering_too_much():
    setting = (ExponentialWeights(0.95), drift(0.002, 15), Newsvendor(0.1, support=(-3, 7)))
    result = wasserstein(*setting)
    assert result.lower > 0.2415 and result.upper < 1.25 * result.lower  # one target: 0.2400
    assert result.past_means - result.mean == pytest.approx(10 * setting[1])
    assert_instance_is_feasible_and_attains_lower(result, *setting)


def test_step_cdfs_beat_shrunk_instances_and_curves_agree_above():
    d, problem = constant(0.02, 11), Newsvendor(0.5)
    result, curve = (
        wasserstein(ERM(), d, problem),
        regret.learning_curve(ERM(), d, problem, distance="wasserstein"),
    )
    assert result.lower > 1.2 * curve.lower[-1] and result.upper == curve.upper[-1]
    shrunk = max(a * worst_case(ERM(), d / a, problem).lower for a in np.linspace(0.02, 1, 50))
    assert curve.lower[-1] >= shrunk * (1 - 1e-8)


def test_without_dissimilarity_the_two_distances_agree():
    assert holds(wasserstein(ERM(), constant(0, 7), Q9), 0.0211303388, 1e-10)
    assert wasserstein(ERM(), constant(0, 7), Q9).gap < 1e-6


def test_many_moved_samples_do_not_underflow():
    n, q = 3000, 0.5
    result = regret.learning_curve(
        ERM(), constant(0.01, n), Newsvendor(q), sizes=[n], distance="wasserstein"
    )
    z, moved = np.linspace(0, q, 101)[:, None], np.arange(n + 1)
    regrets = (q - z) * stats.binom.sf(n // 2 - moved - 1, n - moved, z)
    slack = 0.01 - (1 - z) * moved / n
    grid = min((regrets + price * slack).max() for price in np.linspace(0.8, 1.2, 81))
    assert result.upper[0] == pytest.approx(grid, 0.02)


def test_uniform_law_has_a_closed_form():
    n, rank = 10, 9  # the order is Beta(rank, n + 1 − rank), and loses half its squared error
    law, order = stats.uniform(0, 50), stats.beta(rank, n + 1 - rank)
    result = expected_regret(
        ERM(), law, [law] * n, Newsvendor(underage=9, overage=1, support=(0, 400))
    )
    exact = 500 * (order.var() + (order.mean() - 0.9) ** 2) / 2
    assert (
        abs(result.value - exact) <= result.error < 1e-5 * exact and float(result) == result.value
    )


def test_narrow_laws_in_a_wide_support_against_quad():
    future, past = stats.norm(500, 0.01), stats.norm(499.99, 0.002)

    def integrand(y):
        z = future.cdf(y)
        return (0.9 - z) * (stats.binom.sf(179, 200, past.cdf(y)) - (z > 0.9))

    exact, _ = integrate.quad(integrand, 499.9, 500.1, points=[499.9925, future.ppf(0.9)])
    result = expected_regret(ERM(), future, [past] * 200, Newsvendor(0.9, support=(0, 1000)))
    assert result.value == pytest.approx(exact, 1e-6)


@pytest.mark.parametrize(("k", "value"), [(19, 1.99e-3), (29, 1.41e-3), (59, 1.05e-3)])
def test_drifting_normal_matches_reference_and_simulation(k, value):
    instance = (NearestNeighbors(k), NORMAL, regret.drifting(NORMAL, 0.001, 100), Q9)
    result, simulated = expected_regret(*instance), simulate_regret(*instance, draws=10_000)
    assert result.value == pytest.approx(value, abs=5e-6)
    assert abs(simulated.value - result.value) < 4 * simulated.error < 0.1 * value


def test_discrete_laws_are_summed_exactly():
    problem, future, first, second = (
        Newsvendor(0.6, support=(0, 9)),
        [1, 4, 4, 8],
        [0, 5.5],
        stats.binom(3, 0.4, loc=2),
    )
    best = min(problem.loss(order, future).mean() for order in future)
    exact = sum(
        second.pmf(b) / 2 * (problem.loss(max(a, b), future).mean() - best)
        for a in first
        for b in range(2, 6)
    )
    result = expected_regret(ERM(), future, [first, second], problem)
    assert result.method == "exact sum" and abs(result.value - exact) <= result.error < 1e-10


@pytest.mark.parametrize("policy", [ExponentialWeights(0.93), KernelWeights("triangular", 0.3)])
def test_mixed_kinds_of_law_against_simulation(policy):
    problem, future = Newsvendor(underage=3, overage=1, support=(0, 100)), stats.poisson(20)
    past = [
        stats.Normal(mu=40, sigma=4),
        regret.shifted(future, 0.1),
        [12, 25, 31],
        stats.Uniform(a=5, b=30),
    ] * 4
    d = drift(0.01, 16)
    result = expected_regret(policy, future, past, problem, d=d)
    simulated = simulate_regret(policy, future, past, problem, d=d, draws=20_000)
    assert abs(simulated.value - result.value) < 4 * simulated.error < 0.05 * result.value


@pytest.mark.parametrize(
    ("policy", "future", "past", "cause"),
    [
        (ERM(), stats.uniform(0, 2), [NORMAL], r"future \(uniform\) leaves the support"),
        (ERM(), NORMAL, [NORMAL, stats.binom(2, 0.5)], r"past\[1\] \(binom\) leaves the support"),
        (ERM(), NORMAL, [[0.5, 3]], r"past\[0\].*outside the support"),
        (ERM(), NORMAL, NORMAL, "one law for each sample"),
        (ERM(), NORMAL, [], "empty"),
        (ERM(), stats.beta, [NORMAL], "needs its parameters"),
        (KernelWeights("box", 1), NORMAL, [NORMAL], "pass them as d="),
    ],
)
def test_bad_laws_are_refused_by_name(policy, future, past, cause):
    with pytest.raises(ValueError, match=cause):
        expected_regret(policy, future, past, Q9)


def test_dissimilarities_beyond_the_support_count_as_its_width():
    huge, wide = (
        regret.learning_curve(ERM(), [0.1, far], Q9, distance="wasserstein") for far in (1e9, 1)
    )
    assert np.all(huge.lower <= huge.upper) and huge.lower.tolist() == wide.lower.tolist()


@pytest.mark.parametrize(("q", "zeta"), [(0.9, 0.1), (0.2, 0.05), (0.5, 0.01)])
def test_a_curves_lower_end_is_the_best_shrunk_instance_by_scipy(q, zeta):
    curve = regret.learning_curve(ERM(), constant(zeta, 40), Newsvendor(q), distance="wasserstein")
    shifts = np.linspace(zeta, 1, 20_001)
    for n in (1, 7, 40):
        rank, regrets = int(np.ceil(q * n - 1e-9)), []
        for edge, needed in ((q, rank), (1 - q, n + 1 - rank)):
            x = np.linspace(0, edge, 20_001)
            regrets += [
                (edge - x) * stats.binom.sf(needed - 1, n, np.minimum(x + zeta, 1)),
                edge * zeta / shifts * stats.binom.sf(needed - 1, n, shifts),
            ]
        assert curve.lower[n - 1] == pytest.approx(np.max(regrets), 1e-6)
