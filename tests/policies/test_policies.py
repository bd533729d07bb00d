import numpy as np
import pandas as pd
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from oracles import holds
from scipy import stats

import regret
from regret import Newsvendor, constant, drift, policies, worst_case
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
WIDE = Newsvendor(underage=1, overage=1, support=(0, 100))


def test_problem_knows_loss_oracle_and_no_data_regret():
    problem = Newsvendor(underage=9, overage=1, support=(0, 500))
    assert problem.q == 0.9 and problem.no_data_regret == pytest.approx(450)
    assert problem.loss(10, [7, 10, 12]).tolist() == [3, 0, 18]
    assert problem.oracle_order(stats.uniform(0, 200)) == pytest.approx(180)
    assert problem.oracle_order(np.arange(1, 11)) == 9


def test_dissimilarities_from_contexts():
    X = pd.DataFrame({"a": [0, 3], "b": [0, 4]})
    assert regret.from_contexts(X, pd.Series({"b": 4, "a": 3}), 0.1, floor=0.02) == pytest.approx(
        [0.52, 0.02]
    )
    assert regret.from_contexts(X, [0, 0], metric="cityblock").tolist() == [0, 7]
    assert regret.from_contexts([1, 4], 2, metric=lambda u, v: (u[0] - v[0]) ** 2).tolist() == [
        1,
        4,
    ]


def test_ties_reach_the_threshold_whatever_the_scale():
    problem, demands = Newsvendor(q=0.07, support=(0, 100)), np.arange(100, 0, -1)
    for policy in (ERM(), WeightedERM(np.full(100, 0.01)), WeightedERM(np.full(100, 1e300))):
        assert policy.order(demands, constant(0, 100), problem) == 7


@given(
    st.lists(st.tuples(st.floats(1e-3, 10), st.integers(0, 100)), min_size=1, max_size=30),
    st.floats(0.01, 0.99),
)
def test_a_weighted_order_minimizes_the_weighted_loss(pairs, q):
    weights, demands = np.array(pairs).T
    problem = Newsvendor(q, support=(0, 100))
    order = WeightedERM(weights).order(demands, constant(0, len(pairs)), problem)
    losses = problem.loss(demands[:, None], demands) @ weights
    assert order in demands and problem.loss(order, demands) @ weights <= losses.min() + 1e-7


@pytest.mark.parametrize(
    ("policy", "order"),
    [
        (NearestNeighbors(1), 40),
        (NearestNeighbors(9), 20),
        (ExponentialWeights(0.1), 40),
        (OrderStatistic(0), 0),
        (OrderStatistic(5), 100),
        (OrderStatistic(2, [0, 2]), 30),
        (OrderStatistic(3, nearest=2), 100),
        (WeightedERM([1, 1, 1, 1], threshold=0.51), 30),
        (Mixture([(0.25, OrderStatistic(1)), (0.75, OrderStatistic(3))]), 25),
        (CountingPolicy(lambda b: b[1] or (b[0] and b[2])), 20),
        (CountingPolicy(lambda b: False), 100),
    ],
)
def test_orders(policy, order):
    assert policy.order([10, 20, 30, 40], [0.3, 0.2, 0.4, 0.1], WIDE) == order


@pytest.mark.parametrize(
    ("kernel", "shape"),
    [
        ("box", lambda u: u <= 1),
        ("triangular", lambda u: np.maximum(1 - u, 0)),
        ("epanechnikov", lambda u: np.maximum(1 - u**2, 0)),
        ("tricubic", lambda u: np.maximum(1 - u**3, 0) ** 3),
        ("gaussian", lambda u: np.exp(-(u**2) / 2)),
    ],
)
def test_kernels(kernel, shape):
    d = drift(0.01, 12)
    expected = worst_case(WeightedERM(shape(d / 0.085)), d, Q9)
    assert holds(worst_case(KernelWeights(kernel, 0.085), d, Q9), expected.upper, 1e-9)


def test_a_narrow_gaussian_falls_back_on_the_nearest_sample():
    assert KernelWeights("gaussian", 1e-200).order([10, 20], [0.9, 0.8], WIDE) == 20


def test_an_order_that_leans_on_the_support_says_so():
    policy = Mixture([(0.2, OrderStatistic(2)), (0.8, ERM())])
    with pytest.warns(policies.SupportEndWarning, match="20 %"):
        assert policy.order([50], [0], WIDE) == 60


def test_a_new_policy_is_one_small_class():
    class Inverse(policies.Policy):
        def build(self, d, problem):
            return policies.Rule.weighted(1 / d, problem.q)

    d = drift(0.01, 6)
    assert worst_case(Inverse(), d, Q9).upper == worst_case(WeightedERM(1 / d), d, Q9).upper


def test_polynomial():
    h1, h2, h3 = sympy.symbols("h1:4")
    median = h1 * h2 + h1 * h3 + h2 * h3 - 2 * h1 * h2 * h3
    assert regret.polynomial(ERM(), [0, 0, 0], WIDE) == median
    assert regret.polynomial(CountingPolicy(lambda b: b[0] and b[2]), [0, 0, 0], Q9) == h1 * h3
    mixture = Mixture([(1 / 3, OrderStatistic(0)), (2 / 3, NearestNeighbors(1))])
    assert regret.polynomial(mixture, [0.2, 0.1], Q9) == (1 + 2 * h2) / 3
    assert regret.polynomial(OrderStatistic(2), [0], Q9) == 0


def test_exact_worst_case():
    assert regret.exact_worst_case(ERM(), [0], Q9) == sympy.Rational(81, 400)
    z = (5 - sympy.sqrt(13)) / 6  # the peak of (1/2 − z)(2z − z²)
    by_hand = ((1 - 2 * z) * (2 * z - z**2) / 2).expand()
    assert regret.exact_worst_case(ERM(), [0, 0], Newsvendor(0.5)) == by_hand
    setting = (
        WeightedERM([2, 1, 1, 1]),
        [0, 0.05, 0.6, 0.15],
        Newsvendor(underage=3, overage=2, support=(1, 8)),
    )
    assert holds(worst_case(*setting), float(regret.exact_worst_case(*setting)), 0)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Newsvendor(1), "between 0 and 1"),
        (lambda: Newsvendor(float("nan")), "NaN"),
        (lambda: Newsvendor(0.5, underage=1), "either q"),
        (lambda: Newsvendor(underage=-1, overage=1), "underage must be positive"),
        (lambda: Newsvendor(0.5, support=(3, 3)), "low < high"),
        (lambda: Newsvendor(0.5, support=(0, np.inf)), "support must be a finite"),
        (lambda: constant(-0.1, 3), "zeta must not be negative"),
        (lambda: drift(0.1, 10**12), "above the limit"),
        (lambda: regret.from_contexts([[1, 2]], [1]), "2 columns"),
        (lambda: WeightedERM([1, np.nan]), "index 1 is NaN"),
        (lambda: WeightedERM([1, -1]), "must not be negative"),
        (lambda: WeightedERM([0, 0]), "all zero"),
        (lambda: ExponentialWeights(1.1), "gamma"),
        (lambda: NearestNeighbors(2.5), "whole number"),
        (lambda: KernelWeights("cosine", 1), "unknown kernel"),
        (lambda: Mixture([(0.5, ERM())]), "sum to 1"),
        (lambda: OrderStatistic(1, [0, 0]), "distinct"),
        (lambda: worst_case(ERM(), [], Q9), "empty"),
        (lambda: worst_case(ERM(), [[0.1]], Q9), "one-dimensional"),
        (lambda: worst_case(ERM(), pd.Series([0.1, None], dtype="Float64"), Q9), "NaN|missing"),
        (lambda: worst_case(ERM, [0], Q9), "call it"),
        (lambda: worst_case(ERM(), [0], 0.9), "Newsvendor"),
        (lambda: worst_case(ERM(), [0], Q9, rtol=0), "rtol"),
        (lambda: worst_case(ERM(), [0], Q9, distance="tv"), "distance"),
        (lambda: worst_case(WeightedERM([1, 2]), [0], Q9), "2 weights for 1"),
        (lambda: regret.learning_curve(WeightedERM([1, 2]), [0], Q9), "2 weights for 1"),
        (lambda: worst_case(KernelWeights("box", 0.1), [0.2], Q9), "covers no sample"),
        (lambda: worst_case(OrderStatistic(4), [0, 0], Q9), "rank 4 is out of range"),
        (
            lambda: worst_case(CountingPolicy(lambda b: b[0] > b[1]), [0, 0], Q9),
            r"\[1, 0\]\) = 1.*\[1, 1\]\) = 0",
        ),
        (lambda: worst_case(CountingPolicy(sum), [0, 0], Q9), "must return 0 or 1"),
        (lambda: worst_case(CountingPolicy(all), constant(0, 21), Q9), "limited to 20"),
        (lambda: regret.polynomial(ERM(), constant(0, 17), Q9), "limit of 16"),
        (lambda: ERM().order([0.5, 2], [0, 0], Q9), "demand 2 at index 1 is outside the support"),
        (lambda: ERM().order([0.5], [0, 0], Q9), "1 demands for 2"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@pytest.mark.parametrize(
    ("word", "weights"),
    [
        ("exponential:0.8:0.6", 0.8 ** np.arange(9)),
        ("triangular:0.1:0.6", 1 - drift(0.01, 9) / 0.1),
        ("kernel:triangular:0.1:0.6", 1 - drift(0.01, 9) / 0.1),
    ],
)
def test_a_threshold_replaces_the_critical_ratio(word, weights):
    from regret.cli.policy_option import parse

    policy, demands = parse(word), np.random.default_rng(3).uniform(0, 100, 9)
    ascending = demands.argsort()
    reached = weights[ascending].cumsum() >= 0.6 * weights.sum()
    problem = Newsvendor(0.95, support=100)
    assert policy.order(demands, drift(0.01, 9), problem) == demands[ascending][reached][0]
    assert "threshold=0.6" in repr(policy)
    with pytest.raises(ValueError, match="threshold must lie"):
        parse(word.replace("0.6", "60"))
