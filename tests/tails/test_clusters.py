import itertools
from fractions import Fraction
from math import comb

import numpy as np
import pytest
from oracles import outcome_chances, outcomes

from regret import Newsvendor, constant, drift, worst_case
from regret.policies import KernelWeights, WeightedERM
from regret.tails.clusters import ClusteredTail
from regret.tails.window import Pooling


def clustered_case(seed):
    """Few enough samples to enumerate; the threshold is on an attainable sum, or next to one."""
    rng = np.random.default_rng(seed)
    n, unit = int(rng.integers(2, 17)), 2**54
    centres = rng.integers(1, 4, 3) * unit if seed % 2 else rng.integers(1, 3 * unit, 3)
    jitter = int(10 ** rng.integers(0, 16))
    weights = np.sort(rng.choice(centres, n) + rng.integers(0, jitter, n))[::-1].copy()
    p = rng.choice([0, 1e-9, 0.5, 0.9, 1], n) if seed % 5 == 0 else rng.uniform(0.2, 0.8, n)
    sums = outcomes(n) @ weights
    threshold = int(np.clip(rng.choice(sums) + rng.integers(-1, 2), 1, weights.sum()))
    return weights, threshold, p, (outcome_chances(p) @ (sums >= threshold))[0], jitter


@pytest.mark.parametrize("seed", range(40))
def test_every_pooling_holds_the_enumerated_tail(seed):
    weights, threshold, p, truth, jitter = clustered_case(seed)
    for gap, tolerance in itertools.product((0, jitter, 2**50, 2**60), (0.1, 1e-3)):
        low, high = Pooling(weights, threshold, gap).at(p, tolerance).bracket(tolerance, 2**14)
        assert low - 1e-14 <= truth <= high + 1e-14
        assert gap > 0 or high - low < tolerance


def test_a_tie_of_large_clusters_against_rational_arithmetic():
    # Each cluster has two values, so six counts decide the sum.
    values = np.repeat([3, 2, 1], 2) * 10**15 + np.array([97, 0, 61, 5, 43, 11])
    size, chance, threshold = 9, 7 / 8, 96 * 10**15 + 1740
    counts = np.indices((size + 1,) * 3).reshape(3, -1).T
    ways = np.array([comb(size, k) * 7**k for k in range(size + 1)], object)[counts].prod(axis=1)
    reached = (counts @ values[:3])[:, None] + counts @ values[3:] >= threshold
    truth = Fraction(ways @ (reached @ ways), 8 ** (6 * size))
    tail = ClusteredTail(np.repeat(values, size), threshold)
    low, high = tail.bracket(np.full((1, 6 * size), chance), np.array([1e-5]))
    assert low[0] <= truth <= high[0] < low[0] + 1e-5
    assert np.ptp(tail.plain.bracket(np.full(6 * size, chance), 1e-5)) > 0.05


def jittered(centres, size, jitter):
    values = np.repeat(centres, size)
    return values * (1 + jitter * np.random.default_rng(0).random(values.size))


@pytest.mark.parametrize(
    ("policy", "d", "q"),
    [
        (WeightedERM(jittered([1, 2, 3], 20, 1e-6)), constant(0.01, 60), 0.9),
        (WeightedERM(jittered([3, 2, 1], 20, 1e-3)), drift(0.001, 60), 0.5),
        (WeightedERM(jittered([1, 2**0.5, np.pi, 1e-5], 20, 1e-9)), constant(0, 80), 0.25),
        (KernelWeights("triangular", 0.06), jittered([0.01, 0.02, 0.03, 0.04], 20, 1e-6), 0.9),
    ],
)
def test_clustered_worst_cases_converge_and_match_simulation(policy, d, q):
    result = worst_case(policy, d, Newsvendor(q))
    assert result.converged and result.upper <= result.lower * 1.001
    demands = np.random.default_rng(1).random((40_000, d.size)) < result.past_means
    orders = policy.rule(d, Newsvendor(q)).orders(demands.astype(float), (0, 1))
    losses = abs(1 - result.mean - q) * (1 - orders if 1 - result.mean <= q else orders)
    assert abs(losses.mean() - result.lower) < 4 * losses.std() / 200
