"""Curves that share work between sizes, against each size alone and against plain computations."""

import itertools
import re
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from oracles import enumerated_worst_case, outcome_chances, outcomes, weighted_table
from scipy import stats
from scipy.optimize import minimize_scalar

import regret
from regret import Newsvendor, constant, drift, learning_curve, worst_case
from regret.analysis import weight_sweep
from regret.analysis.criteria.absolute import search_rule
from regret.analysis.one_rank.rank_sweep import sweep_ranks
from regret.design import MinimaxPolicy
from regret.policies import (
    ERM,
    ExponentialWeights,
    KernelWeights,
    Mixture,
    NearestNeighbors,
    OrderStatistic,
    Rule,
    WeightedERM,
)
from regret.problem import quantile_rank
from regret.tails import shifted
from regret.tails.prefixes import prefix_tails

Q9 = Newsvendor(q=0.9)


def count_law(p):
    law = np.ones(1, np.longdouble)
    for chance in np.asarray(p, np.longdouble):
        law = np.append(law * (1 - chance), 0) + np.append(0, law * chance)
    return law


def random_dissimilarities(rng, kind, n, q):
    return [
        drift(10 ** rng.uniform(-6, -2), n),
        rng.uniform(0, 10 ** rng.uniform(-2, 0.2), n),
        rng.choice([0, 0.05, 0.3, 1, q, 1 - q], n),  # many samples on each kink
        0.2 + rng.uniform(0, 1e-3, n),
    ][kind % 4]


@pytest.mark.parametrize("seed", range(20))
def test_the_series_is_within_its_error_of_the_recursion(seed):
    rng = np.random.default_rng(seed)
    m, c, unit = int(rng.integers(200, 900)), rng.choice([1e-4, 0.1, 0.5, 0.85, 0.995]), 2.0**50
    span, shares = (1 - c) * rng.choice([1e-6, 0.05, 0.2]), rng.random(m)
    sums, near = np.zeros(shifted.POWERS + 1, np.int64), np.empty(shifted.NEAR)
    for share in [*shares, 0.7]:
        shifted.add_powers(sums, share, unit)
    shifted.add_powers(sums, 0.7, -unit)
    law = np.pad(count_law(c + span * shares), 2)
    for need in (law.argmax() + np.array([-80, -12, -2, 0, 9, 40])).clip(1, m):
        tail, error = shifted.count_by_series(sums, unit, span, span, c, need, near)
        assert abs(tail - law[need + 2 :].sum()) <= error < 1e-9
        assert np.abs(near - law[need : need + 4]).max() <= error


@pytest.mark.parametrize("seed", range(10))
def test_the_error_chance_of_one_rank_is_log_concave(seed):
    rng = np.random.default_rng(seed)
    d = [Fraction(int(value), 40) for value in rng.choice([0, 1, 9, 20, 33], 6)]
    tails = []
    for step in range(41):
        law = np.array([Fraction(1)])
        for chance in (min(Fraction(step, 40) + value, 1) for value in d):
            law = np.append(law * (1 - chance), 0) + np.append(0, law * chance)
        tails.append(law[::-1].cumsum())
    tails = np.array(tails)
    assert np.all(tails[:-2] * tails[2:] <= tails[1:-1] ** 2)


@pytest.mark.parametrize("seed", range(24))
def test_the_rank_sweep_agrees_with_the_line_search(seed):
    rng = np.random.default_rng(seed)
    q = [0.9, 0.5, rng.uniform(0.01, 0.99), 1e-4, 0.999][seed % 5]
    d = random_dissimilarities(rng, seed, int(rng.integers(100, 2500)), q)
    sizes = np.arange(1, d.size + 1)
    ranks = quantile_rank(q, sizes) if seed % 3 else rng.integers(1, sizes + 1)
    peaks = sweep_ranks(d, sizes, ranks, q, 1e-8)
    assert np.all(peaks["upper"] <= peaks["lower"] * (1 + 1e-8))
    for n in (1, int(rng.integers(2, 100)), int(rng.integers(100, d.size + 1))):
        alone = search_rule(Rule.ranks(n, np.arange(n), ranks[n - 1]), d[:n], q, 1e-9)[0]
        assert alone["lower"] <= peaks["upper"][n - 1] and peaks["lower"][n - 1] <= alone["upper"]


@pytest.mark.parametrize("seed", range(8))
def test_the_erm_curve_holds_what_enumeration_gives(seed):
    rng = np.random.default_rng(seed)
    q = rng.uniform(0.05, 0.95)
    d = random_dissimilarities(rng, 1 + seed % 2, 7, q)
    curve = learning_curve(ERM(), d, Newsvendor(q))
    for n in (2, 5, 7):
        value = enumerated_worst_case(weighted_table(np.ones(n), q), d[:n], q)
        assert curve.lower[n - 1] - 1e-12 <= value <= curve.upper[n - 1] + 1e-12


def test_a_long_curve_under_drift_holds_what_scipy_finds():
    d, calls = drift(1e-4, 5000), []
    curve = learning_curve(ERM(), d, Q9, progress=lambda *step: calls.append(step))
    assert curve.converged and len(calls) > 1 and calls[-1] == (5000, 5000)

    def loss(z):
        return (z - 0.9) * stats.poisson_binom.sf(539, np.minimum(z + d[:600], 1))

    found = minimize_scalar(loss, bounds=(0.8, 0.9), options={"xatol": 1e-9})
    assert curve.lower[599] <= -found.fun * (1 + 1e-12) and -found.fun <= curve.upper[599]
    last = worst_case(ERM(), d, Q9)
    assert curve.lower[-1] <= last.upper and last.lower <= curve.upper[-1]


@pytest.mark.parametrize("seed", range(8))
def test_tails_of_all_prefixes_hold_what_enumeration_gives(seed):
    rng = np.random.default_rng(seed)
    weights, p, sizes = rng.uniform(0.1, 1, 14), rng.uniform(0.3, 1, 14), np.arange(8, 15)
    moved = np.full(sizes.size, 1e-6 * (seed % 2))
    thresholds = (weights * p).cumsum()[sizes - 1] + rng.normal(0, 1, sizes.size)
    low, high = prefix_tails(weights, p, sizes, thresholds, moved, 1e-3)
    for j, n in enumerate(sizes):
        reached = outcomes(n) @ (weights[:n] + moved[j] / n) >= thresholds[j]
        assert low[j] <= outcome_chances(p[:n])[0] @ reached <= high[j] < low[j] + 0.05


@pytest.mark.parametrize(("least", "most"), [(0.6, 0.9), (0.01, 0.05), (0.96, 1.0)])
def test_tails_of_long_prefixes_hold_the_exact_law_of_whole_weights(least, most):
    rng = np.random.default_rng(0)
    whole, p, sizes = (
        rng.integers(300, 1000, 200),
        rng.uniform(least, most, 200),
        np.arange(50, 201, 30),
    )
    needed = np.ceil((whole * p).cumsum()[sizes - 1] + 1000).astype(int)
    low, high = prefix_tails(whole / 1000, p, sizes, (needed - 0.5) / 1000, np.zeros(6), 1e-4)
    law, exact = np.ones(1), []
    for n, (weight, chance) in enumerate(zip(whole, p, strict=True), 1):
        law = np.pad(law * (1 - chance), (0, weight)) + np.pad(law * chance, (weight, 0))
        exact += [law[threshold:].sum() for threshold in needed[sizes == n]]
    assert np.all(low <= exact) and np.all(exact <= high) and np.all(high - low < 5e-4)


@pytest.mark.parametrize(
    ("policy", "d", "q"),
    [
        (ExponentialWeights(0.99), drift(1e-4, 160), 0.9),
        (KernelWeights("gaussian", 0.05), np.random.default_rng(0).uniform(0, 0.1, 160), 0.3),
        (WeightedERM(np.random.default_rng(1).random(160), 0.8), drift(2e-3, 160), 0.7),
    ],
)
def test_a_sweep_of_weights_agrees_with_each_size_alone(policy, d, q, monkeypatch):
    swept, sweep = [], weight_sweep.sweep_weights

    def counted(weights, prefixes, *rest):
        swept.extend(prefixes)
        return sweep(weights, prefixes, *rest)

    monkeypatch.setattr(weight_sweep, "sweep_weights", counted)
    curve = learning_curve(policy, d, Newsvendor(q), sizes=[20, *range(100, 161)])
    assert curve.converged and len(swept) == 61 and curve.upper[0] <= curve.lower[0] * (1 + 1e-8)
    for row in (0, 1, 61):
        n = int(curve.n[row])
        alone = worst_case(policy.on_first(n), d[:n], Newsvendor(q))
        assert curve.lower[row] <= alone.upper and alone.lower <= curve.upper[row]


def test_weights_that_change_with_the_size_are_not_swept():
    class Linear(ERM):
        def build(self, d, problem):
            return Rule.weighted(np.sqrt(np.arange(d.size, 0, -1)), problem.q)

    d = drift(1e-3, 120)
    curve = learning_curve(Linear(), d, Q9, sizes=[80, 90, 100, 120], rtol=0.01)
    alone = worst_case(Linear(), d[:80], Q9, rtol=0.01)
    assert (curve.lower[0], curve.upper[0]) == (alone.lower, alone.upper)


POLICIES = [
    NearestNeighbors(4),
    OrderStatistic(3),
    OrderStatistic(2, subset=[2, 5, 6]),
    KernelWeights("box", 0.06),
    ExponentialWeights(0.01),
    Mixture([(0.3, NearestNeighbors(3)), (0.7, OrderStatistic(2, nearest=5))]),
]


@pytest.mark.parametrize(("policy", "kind"), list(itertools.product(POLICIES, range(3))))
def test_every_short_cut_gives_each_size_its_own_worst_case(policy, kind):
    d = [constant(0.02, 13), drift(0.01, 13), np.random.default_rng(3).uniform(0, 0.2, 13)][kind]
    curve = learning_curve(policy, d, Q9)
    relative = learning_curve(policy, d, Q9, relative=True, slack=0.02, sizes=curve.n[::4])
    for n, upper in zip(curve.n, curve.upper, strict=True):
        assert upper == pytest.approx(worst_case(policy.on_first(n), d[:n], Q9).upper, 2e-8)
    for n, upper, slack in zip(relative.n, relative.upper, relative.slack, strict=True):
        alone = regret.relative_worst_case(policy.on_first(n), d[:n], Q9, slack)
        assert (upper, slack) == pytest.approx((alone.upper, alone.slack), rel=1e-5, abs=1e-8)


@pytest.mark.parametrize(
    ("seconds", "expected"),
    [(lambda n: 6, ["another 9.8 minutes"]), (lambda n: 60 if n == 1 else 1, [])],
    ids=["slow throughout", "slow to start"],
)
def test_a_slow_curve_says_so_once_and_early(seconds, expected, monkeypatch, recwarn):
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)
    monkeypatch.setattr(regret.design.curve, "time", clock)

    class Slow(regret.policies.Policy):
        def build(self, d, problem):
            clock.now += seconds(d.size) if d.size < 100 else 0
            return Rule.ranks(d.size, [0], [0, 1], [0.5, 0.5] if d.size % 2 else [0.25, 0.75])

    learning_curve(Slow(), drift(0.001, 100), Newsvendor(0.9))
    said = [str(w.message) for w in recwarn if w.category is regret.SlowWarning]
    assert [re.search(r"another \S+ \w+", text)[0] for text in said] == expected


@pytest.mark.parametrize(("q", "rate", "n"), [(0.9, 4e-6, 17), (0.97, 1e-4, 21), (0.2, 0.01, 6)])
def test_a_minimax_curve_is_narrow_where_interpolation_is_too_rough(q, rate, n):
    curve = learning_curve(MinimaxPolicy(), drift(rate, n), Newsvendor(q))
    assert np.all(curve.upper <= curve.lower * (1 + 1e-8))
