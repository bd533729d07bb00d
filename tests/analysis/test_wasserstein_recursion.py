from fractions import Fraction

import numpy as np
import pytest
from oracles import outcome_chances, outcomes, weighted_table

from regret import Newsvendor, drift
from regret.analysis.wasserstein import adaptive, lagrangian, relaxation
from regret.analysis.wasserstein.recursion import Recursion
from regret.policies import (
    CountingPolicy,
    ExponentialWeights,
    Mixture,
    NearestNeighbors,
    OrderStatistic,
    WeightedERM,
)


def random_case(seed):
    """A rule, the chance of a "yes" for each outcome, d and q."""
    rng = np.random.default_rng(seed)
    n, q = int(rng.integers(3, 8)), rng.uniform(0.1, 0.95)
    d, every, weights = np.sort(rng.uniform(0, 0.1, n)), outcomes(n), rng.random(n) ** 3
    weighted, near = weighted_table(weights, q), weighted_table(np.arange(n) < 2, q)
    ends = [(0.1, OrderStatistic(0)), (0.2, OrderStatistic(n + 1))]
    policy, table = [
        (WeightedERM(weights), weighted),
        (
            Mixture([(0.4, WeightedERM(weights)), (0.3, NearestNeighbors(2)), *ends]),
            0.4 * weighted + 0.3 * near + 0.1,
        ),
        (CountingPolicy(lambda b: b[1] or b[2:].all()), every[:, 1] | every[:, 2:].all(axis=1)),
    ][seed % 3]
    return policy.rule(d, Newsvendor(q)), np.asarray(table, float), d, q


def best_subset(table, q, multipliers, z):
    p = np.where(outcomes(multipliers.size), float(z <= q), z)
    return np.max((q - z) * (outcome_chances(p) @ table - (z > q)) - np.abs(p - z) @ multipliers)


@pytest.mark.parametrize("seed", range(12))
def test_bound_holds_every_subset_and_is_near_the_best_multipliers(seed):
    rule, table, d, q = random_case(seed)
    bound, multipliers = adaptive.upper_bound(rule, d, q, np.inf)
    inner = max(best_subset(table, q, multipliers, z) for z in np.linspace(0, 1, 301))
    assert multipliers @ d + inner <= bound
    # In a mixture, each rule meets an adversary of its own.
    assert (
        bound
        <= (1.15 if len(rule.parts) > 1 else 1.06) * lagrangian.upper_bound(rule, d, q, 1e-4).value
    )


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("width", [1, 3, 1000])
def test_intervals_hold_every_subset_however_coarsely_weights_are_rounded(seed, width):
    rule, table, d, q = random_case(seed)
    recursion, rates = Recursion(rule, q, width), np.random.default_rng(seed).uniform(0, 2, d.size)
    for side, edge in enumerate((q, 1 - q)):
        x = np.linspace(0, edge * 0.999, 31)
        gains = [best_subset(table, q, rates * recursion.loads, abs(side - t)) for t in x]
        bounds = recursion.gains(rates, side, x[:-1:3], x[3::3])
        assert np.all(np.array(gains[:-1]).reshape(-1, 3).max(axis=1) <= bounds + 1e-14)


def test_recursion_against_the_game_tree_in_rational_arithmetic():
    weights, q, x = [1, 2, 2, 5, 7, 11], Fraction(3, 4), Fraction(5, 8)

    def value(i, collected):
        if i == len(weights):
            return (q - x) * (collected >= q * sum(weights))
        hit, miss = value(i + 1, collected + weights[i]), value(i + 1, collected)
        return max(x * hit + (1 - x) * miss, hit - (1 - x) * Fraction(weights[i], 112))

    rule = WeightedERM(weights).rule(np.zeros(6), Newsvendor(0.75))
    recursion, rates, at = Recursion(rule, 0.75, 100), np.full(6, 0.25), np.array([0.625])
    gain = recursion.gains(rates, 0, at, at)[0]
    assert gain == pytest.approx(float(value(0, 0)), abs=1e-15)
    # What the best play spends is the slope of its gain in the rates.
    slopes = [
        (gain - recursion.gains(rates + step, 0, at, at)[0]) / 1e-7 for step in 1e-7 * np.eye(6)
    ]
    assert recursion.spending(rates, 0, 0.625) == pytest.approx(slopes, abs=1e-7) and any(slopes)


@pytest.mark.parametrize(("gamma", "q"), [(0.95, 0.9), (0.9, 0.4)])
def test_no_jump_where_the_subsets_become_too_many(gamma, q):
    def bound(n):
        d = drift(0.002, n)
        rule = ExponentialWeights(gamma).rule(d, Newsvendor(q))
        return lagrangian.upper_bound(rule, d, q, 1e-3), relaxation.upper_bound(rule, d, q)[0]

    (listed, _), (relaxed, by_moments) = bound(14), bound(15)
    assert relaxed.relaxed and not listed.relaxed
    assert 0.95 * listed.value < relaxed.value < min(1.01 * listed.value, 0.6 * by_moments)
