"""Rules refuse what the proofs do not cover, and short cuts follow from the rule."""

import math
from fractions import Fraction

import numpy as np
import pytest

import regret
from regret import Newsvendor, WideBracketWarning, bounds, constant, drift, policies, robust
from regret.policies import Rule
from regret.policies.parts import Thresholds, TruthTable

Q9 = Newsvendor(q=0.9)
THREE, ONES = np.arange(3), np.ones(3, int)
MEDIAN = Rule.ranks(3, THREE, 2)


class Fixed(policies.Policy):
    def __init__(self, rule):
        self.fixed = rule

    def build(self, d, problem):
        return self.fixed


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Rule.ranks(3, THREE, [1, 2], [0.3, 0.3]), "sum to 1, not 0.6"),
        (lambda: Rule.ranks(3, THREE, [1, 2], [1.5, -0.5]), "between 0 and 1"),
        (lambda: Rule.ranks(3, THREE, [1, 2], [1, math.nan]), "between 0 and 1"),
        (lambda: Rule.ranks(3, THREE, [1, 2]), "1 shares for 2"),
        (lambda: Rule.ranks(3, [0, 0, 1], 2), "sample 0 twice"),
        (lambda: Rule.ranks(3, [-1, 2], 2), "sample -1 among"),
        (lambda: Rule.ranks(3, [0, 3], 2), "sample 3 among"),
        (lambda: Rule.ranks(3, [True, False, True], 2), "whole numbers"),
        (lambda: Rule.ranks(3, THREE, 1.5), "whole numbers"),
        (lambda: Rule.ranks(3, THREE, 5), "ranks 0 to 4"),
        (lambda: Rule.weighted(np.array([1, -1, 2.0]), 0.5), "not be negative"),
        (lambda: Rule.weighted(np.array([1, math.inf]), 0.5), "finite"),
        (lambda: Rule.weighted(np.zeros(3), 0.5), "all zero"),
        (lambda: Rule.weighted(ONES, 90), r"\[0, 1\]"),
        (lambda: Rule.thresholds(3, THREE, [2, -1, 1], 1), "not be negative"),
        (lambda: Rule.thresholds(3, THREE, [2, 1], 1), "2 weights for 3"),
        (lambda: Rule.thresholds(3, THREE, [0.5, 0.3, 0.2], 1), "whole numbers"),
        (lambda: Rule.thresholds(3, THREE, [2**62] * 3, 5), "at most 2\\^62"),
        (lambda: Rule.counting(np.array([0, 1, 1, 0], bool)), "not monotone"),
        (lambda: Rule.counting(np.array([0, 1, 1], bool)), "2\\^n outcomes"),
        (lambda: Rule.counting([0, 0.5, 1, 1]), "only 0 and 1"),
        (lambda: Rule.mix([(0.6, MEDIAN)]), "sum to 1"),
        (lambda: Rule.mix([(2, MEDIAN), (-1, MEDIAN)]), "not be negative"),
        (lambda: Rule.mix([(0.5, MEDIAN), (0.5, Rule.ranks(2, [0], 1))]), "different numbers"),
        (lambda: Rule.mix([]), "one or more"),
        (lambda: Rule(3), "sum to 1, not 0"),
        (lambda: Rule(3, MEDIAN.parts, top=0.5), "sum to 1, not 1.5"),
        (lambda: Rule(3, bottom=1.5, top=-0.5), "not be negative"),
        (lambda: Rule(2, MEDIAN.parts), "sample 2 among"),
        (lambda: Rule(3, (Thresholds(THREE, [1, 5, 1], [2], [1.0]),)), "largest first"),
        (lambda: Rule(3, (Thresholds(THREE, ONES, [4], [1.0]),)), "thresholds must lie"),
        (lambda: Rule(3, (TruthTable(THREE, np.arange(4) > 1, [1.0]),)), "does not fit"),
        (lambda: regret.worst_case(Fixed(MEDIAN), [0.1], Q9), "for 3 samples, but there are 1"),
        (lambda: regret.worst_case(Fixed(0.5), [0.1], Q9), "must return a Rule"),
        (lambda: MEDIAN.orders(np.zeros((4, 2)), (0, 1)), "one column a sample"),
    ],
)
def test_a_rule_that_the_proofs_do_not_cover_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_harmless_forms_mean_what_they_say():
    d = drift(0.05, 4)
    expected = regret.worst_case(policies.WeightedERM([1, 0, 5, 2], 0.75), d, Q9).upper
    samples = np.arange(4)
    rule = Rule.thresholds(4, samples, [1.0, 0, 5, 2], [6, 3], [1 - 1e-7, 0])
    samples[:] = 0
    assert regret.worst_case(Fixed(rule), d, Q9).upper == expected


def test_selection_gives_what_sorting_does():
    rng = np.random.default_rng(0)
    for n in (1, 2, 7, 60):
        weights, demands = rng.integers(1, 9, n), rng.poisson(3, (50, n)).astype(float)
        demands[rng.random(demands.shape) < 0.1] = np.nan
        for threshold in rng.integers(1, weights.sum() + 1, 5):
            expected = np.sort(demands.repeat(weights, axis=1))[:, threshold - 1]
            orders = Rule.thresholds(n, np.arange(n), weights, threshold).orders(demands, (0, 99))
            np.testing.assert_array_equal(orders, expected)


class MedianRule:
    def build(self, d, problem):
        return Rule.ranks(d.size, np.arange(d.size), (d.size + 1) // 2)


@pytest.mark.parametrize(
    ("parent", "settings"),
    [
        (policies.ERM, ()),
        (policies.NearestNeighbors, (3,)),
        (policies.ExponentialWeights, (0.01,)),
        (policies.OrderStatistic, (1, [0, 1])),
        (policies.WeightedERM, (np.ones(20),)),
        (policies.Mixture, ([(1, policies.NearestNeighbors(2))],)),
    ],
)
def test_a_subclass_with_its_own_rule_gets_its_own_answers(parent, settings):
    d = constant(0.02, 20)
    truth = [regret.worst_case(Fixed(MedianRule().build(d[:n], Q9)), d[:n], Q9) for n in (5, 20)]
    direct = type("Direct", (parent,), {"build": MedianRule.build})
    for kind in (direct, type("Mixed", (MedianRule, parent), {}), type("Heir", (direct,), {})):
        policy = kind(*settings)
        curve = regret.learning_curve(policy, d, Q9, sizes=[5, 20])
        assert curve.upper == pytest.approx([result.upper for result in truth], rel=1e-7)
        assert policy.settles_at() is None and policy.reads_dissimilarities


def test_a_subclass_that_keeps_the_rule_keeps_the_short_cuts():
    policy = type("Named", (policies.NearestNeighbors,), {})(4)
    assert policy.settles_at() == 4 and policy.ranks_on_prefixes(np.zeros(9), Q9) is not None


@pytest.mark.parametrize("weights", [robust.KernelWeights(), robust.TreeWeights])
def test_robust_weights_are_told_from_policies(weights):
    with pytest.raises(ValueError, match=r"robust\.\w+Weights .* policies\.KernelWeights"):
        regret.worst_case(weights, [0.1], Q9)


@pytest.mark.parametrize("ratio", [1e9, 1e12, 1e15, 7e9 / 3])
@pytest.mark.parametrize("high", [True, False])
def test_bounds_hold_at_extreme_costs(ratio, high):
    """Ordering the safe end of the support loses exactly the smaller cost."""
    problem = Newsvendor(underage=ratio if high else 1, overage=1 if high else ratio)
    setting = policies.OrderStatistic(4 if high else 0), constant(0.05, 3), problem
    assert min(bounds.hoeffding(*setting), bounds.chernoff(*setting)) >= 1
    assert bounds.universal_lower(*setting[1:]) <= 1
    with pytest.warns(WideBracketWarning, match=f"q is within .* of {int(high)}"):
        result = regret.worst_case(*setting)
    assert result.lower <= 1 <= result.upper
    assert regret.exact_worst_case(*setting) == 1


def test_exact_arithmetic_near_one_and_costs_too_far_apart():
    top = regret.exact_worst_case(policies.OrderStatistic(2), [0], Newsvendor(0.9999))
    assert Fraction(top.p, top.q) == Fraction(1, 10_000)
    with pytest.raises(ValueError, match="too far apart"):
        Newsvendor(underage=1e17, overage=1)
