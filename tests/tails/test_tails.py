from fractions import Fraction
from math import comb

import numpy as np
import pytest
from oracles import outcome_chances, outcomes
from scipy import stats

from regret.tails.binomial import tail_and_slope
from regret.tails.choose import weighted_tails
from regret.tails.diagram import Diagram, threshold_needs
from regret.tails.fourier import FourierTail
from regret.tails.integers import as_integers
from regret.tails.lattice import LatticeTail, sum_laws

ONE = np.ones(1)


def random_case(seed, largest):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 13))
    weights = np.sort(rng.integers(1, largest, n))[::-1].copy()
    p = rng.choice([0, 1e-9, 0.1, 0.5, 0.9, 1], (6, n)) if seed % 3 == 0 else rng.random((6, n))
    sums = outcomes(n) @ weights
    # Half of the thresholds sit exactly on an attainable sum.
    threshold = int(max(rng.choice(sums), 1) if seed % 2 else rng.integers(1, weights.sum() + 1))
    return weights, threshold, p, outcome_chances(p) @ (sums >= threshold)


def assert_brackets(tail, p, truth, width):
    low, high = tail.bracket(p, np.full(len(p), 1e-3))
    assert np.all(low <= truth + 1e-15) and np.all(truth - 1e-15 <= high)
    assert np.all(high - low <= width)


@pytest.mark.parametrize("seed", range(30))
def test_exact_methods_match_enumeration(seed):
    weights, threshold, p, truth = random_case(seed, 40)
    assert_brackets(LatticeTail(weights, np.array([threshold]), ONE), p, truth, 1e-12)
    weights, threshold, p, truth = random_case(seed, 2**57)
    needs, complete = threshold_needs(weights, threshold, 2**16)
    assert complete
    assert_brackets(Diagram.from_needs(weights, needs), p, truth, 1e-13)


@pytest.mark.parametrize("seed", range(30))
def test_fourier_holds_even_with_atoms_on_the_threshold(seed):
    weights, threshold, p, truth = random_case(seed, 2**57 if seed % 5 else 5)
    low, high = np.transpose([FourierTail(weights, threshold).bracket(row, 1e-3) for row in p])
    assert np.all(low <= truth + 1e-15) and np.all(truth - 1e-15 <= high)


@pytest.mark.parametrize(("n", "q"), [(60, 0.9), (300, 0.5), (1500, 0.99), (200, 0.02)])
def test_fourier_is_narrow_and_holds_the_exact_recursion(n, q):
    rng = np.random.default_rng(n)
    weights = np.sort(rng.integers(1, 3000, n))[::-1].copy()
    threshold = int(q * weights.sum())
    p = (q + np.sqrt(q * (1 - q) / n) * (np.linspace(-5, 3, 9)[:, None] + rng.random(n))).clip(0, 1)
    truth, _ = LatticeTail(weights, np.array([threshold]), ONE).bracket(p, ONE)
    low, high = np.transpose([FourierTail(weights, threshold).bracket(row, 1e-4) for row in p])
    assert np.all(low <= truth + 1e-10) and np.all(truth <= high) and np.all(high - low < 4e-4)


def test_tiny_weights_that_break_a_tie_are_resolved():
    rng = np.random.default_rng(0)
    tiny = np.sort(rng.integers(1, 10**5, 80))[::-1]
    weights = np.concatenate([np.full(10, 10**16), tiny])
    needed = int(0.9 * tiny.sum())
    [(_, tail)] = weighted_tails(weights, np.array([9 * 10**16 + needed]), ONE, False)
    p = np.full((1, 90), 0.9)
    rest, _ = LatticeTail(tiny, np.array([needed]), ONE).bracket(p[:, 10:].copy(), ONE)
    assert tail.finest > 0
    assert_brackets(tail, p, 0.9**10 + 0.9**9 * rest + 1e-11, 1e-3)


@pytest.mark.parametrize(
    ("n", "rank", "p"), [(1, 1, 0.3), (40, 36, 0.875), (400, 3, 2**-7), (300, 300, 0.99)]
)
def test_binomial_error_bound_in_rational_arithmetic(n, rank, p):
    chance, slope, error = tail_and_slope(n, rank, p)
    terms = [
        comb(n, k) * Fraction(p) ** k * (1 - Fraction(p)) ** (n - k) for k in range(rank, n + 1)
    ]
    assert abs(Fraction(chance) / sum(terms) - 1) <= error < 1e-12
    assert abs(Fraction(slope) / (rank * terms[0] / Fraction(p) / sum(terms)) - 1) <= error


def test_long_recursions_match_scipy():
    p = np.random.default_rng(1).uniform(0.8, 1, (2, 900))
    laws, error = sum_laws(p, np.ones(900, np.int64))
    assert np.abs(laws[0] - stats.poisson_binom.pmf(np.arange(901), p[0])).sum() <= error
    low, high = LatticeTail(np.ones(900, np.int64), np.array([810]), ONE).bracket(p, ONE)
    truth = [stats.poisson_binom.sf(809, row) for row in p]
    assert np.all(low <= truth) and np.all(truth <= high) and np.all(high - low < 1e-11)


@pytest.mark.parametrize("seed", range(6))
def test_runs_of_equal_weights_match_the_plain_recursion(seed):
    rng = np.random.default_rng(seed)
    values = rng.integers(1, 300, 5) * np.array([1, 1, 1, 1, 1 + 100 * (seed % 4 == 0)])
    weights = np.sort(values.repeat([150, 90, 33, 2, 1]))[:: (-1) ** seed].copy()
    level = rng.uniform(0.15, 0.85)
    thresholds, shares = int(level * weights.sum()) + np.array([0, 7]), np.array([0.25, 0.75])
    p = (level + rng.normal(0, 0.05, (7, 1)) + rng.uniform(0, 0.02, weights.size)).clip(0, 1)
    p[0], p[1], p[2, :150] = 0, 1, 1
    law = np.zeros((len(p), weights.sum() + 1))
    law[:, 0] = 1
    for weight, chance in zip(weights, p.T[:, :, None], strict=True):
        law = (1 - chance) * law + chance * np.roll(law, weight, axis=1)
    truth = sum(share * law[:, t:].sum(axis=1) for share, t in zip(shares, thresholds, strict=True))
    tail = LatticeTail(weights, thresholds, shares)
    assert tail.borders is not None
    assert_brackets(tail, p, truth, 1e-10)


def test_weights_with_a_common_unit_become_small_integers():
    assert as_integers(np.array([0.3, 0.1, 0.0, 0.7])).tolist() == [3, 1, 0, 7]
    assert as_integers(1 - np.arange(1, 5) * 0.001 / 0.005).tolist() == [4, 3, 2, 1]
    large = as_integers(np.array([np.pi, np.e, 2**0.5]))
    assert 2**60 < large.sum() < 2**63 and large[0] / large[1] == pytest.approx(np.pi / np.e, 1e-15)


@pytest.mark.parametrize("seed", range(30))
def test_nearly_equal_weights_keep_their_event(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 12))
    weights = np.sort(10**12 + rng.integers(0, 10 ** rng.integers(1, 13), n))[::-1].copy()
    sums, p = outcomes(n) @ weights, rng.random((4, n))
    threshold = int(rng.choice(sums[1:])) - int(rng.choice([0, 10**11]))
    [(_, tail)] = weighted_tails(weights, np.array([threshold]), ONE, False)
    assert_brackets(tail, p, outcome_chances(p) @ (sums >= threshold), 1e-12)
