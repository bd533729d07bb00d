"""Curves and sample sizes for a share of the oracle's cost."""

import numpy as np
import pytest
from scipy import stats

import regret
from regret import Newsvendor, constant, drift, learning_curve, sample_complexity
from regret.analysis.criteria.relative import RelativeRegret
from regret.design import MinimaxPolicy
from regret.design.horizon import erm_goal
from regret.policies import ERM, ExponentialWeights, Mixture, NearestNeighbors

Q9 = Newsvendor(q=0.9)


@pytest.mark.parametrize(
    ("q", "sizes"),
    [(0.7, [8, 11, 15, 31, 84]), (0.8, [11, 16, 21, 41, 116]), (0.9, [21, 23, 41, 71, 211])],
)
def test_samples_to_stay_within_a_share(q, sizes):
    targets = ("25%", "20%", 0.15, 0.1, "5%")
    results = [sample_complexity(ERM(), 0, Newsvendor(q), t, relative=True) for t in targets]
    assert [result.from_then_on for result in results] == sizes
    assert all(result.proved and result.relative and result.slack == 0 for result in results)
    assert results[0].target == 0.25


def test_the_relative_curve_matches_reference_values_and_a_grid():
    curve = learning_curve(ERM(), constant(0, 100), Q9, relative=True)
    assert curve.upper[[4, 9, 19, 99]] == pytest.approx([5 / 9, 0.493351, 0.268097, 0.080907], 1e-5)
    z = np.linspace(0, 1, 20_001)[1:-1]
    regrets = (0.9 - z) * (stats.binom.sf(56, 63, z) - (z > 0.9))
    assert curve.upper[62] == pytest.approx(
        np.max(regrets / np.minimum(0.1 * z, 0.9 - 0.9 * z)), 1e-5
    )


def test_slack_is_in_the_problems_units_and_may_be_too_small():
    problem = Newsvendor(underage=9, overage=1, support=50)
    curve = learning_curve(ERM(), drift(0.001, 37), problem, relative=True, slack=0.5)
    assert curve.upper[-1] == pytest.approx(0.260722, 1e-5) and curve.converged
    assert list(curve.to_frame()) == ["n", "lower", "upper", "slack"] and set(curve.slack) == {0.5}
    assert (
        learning_curve(ERM(), drift(0.001, 37), problem, relative=True, slack=0.05).lower[-1]
        == np.inf
    )


@pytest.mark.parametrize("seed", range(30))
def test_the_proof_for_all_sizes_agrees_with_a_long_scan(seed):
    rng = np.random.default_rng(seed)
    q, zeta = rng.uniform(0.07, 0.93), rng.choice([0, 0.002, 0.02, 0.05])
    slack = [None, None, 1e-7, 0.003, 0.2][seed % 5]
    zeta += 0.2 * (slack == 0.2)
    d, problem = constant(zeta, 4000), Newsvendor(q)
    curve = learning_curve(ERM(), d, problem, relative=True, slack=slack).upper
    target = np.clip(curve[rng.integers(5, 400)] * rng.uniform(0.8, 1.3), 0.01, 3)
    result = sample_complexity(ERM(), zeta, problem, target, relative=True, slack=slack)
    goal, met = erm_goal(RelativeRegret(result.slack), zeta, q, target), curve <= target
    assert result.proved and result.first == (met.argmax() + 1 if met.any() else None)
    if target > goal.limit():
        assert (
            result.from_then_on == np.flatnonzero(~met).max(initial=-1) + 2 <= goal.met_from() + 1
        )
    else:
        assert result.from_then_on is None and not met[int(goal.missed_from()) - 1 :].any()


def test_policies_that_settle_are_proved_and_others_say_that_they_are_not():
    for policy in (NearestNeighbors(45), ExponentialWeights(0.2)):
        asked = {"relative": True, "slack": 0.005}
        curve = learning_curve(policy, constant(0.01, 50), Q9, **asked)
        result = sample_complexity(policy, 0.01, Q9, 1.001 * curve.upper[-1], **asked)
        met = curve.upper <= result.target
        assert result.proved and result.first == met.argmax() + 1
        assert result.from_then_on == np.flatnonzero(~met).max(initial=-1) + 2
        assert result.slack == 0.005
    mixed = Mixture([(0.5, ERM()), (0.5, ExponentialWeights(1))])
    with pytest.warns(regret.UndecidedWarning, match="only up to n = 125"):
        assert sample_complexity(mixed, 0, Q9, "10%", relative=True).first == 54
    too_far = sample_complexity(ERM(), 0.2, Q9, "20%", relative=True)
    assert too_far.proved and too_far.first is None
    never = sample_complexity(ERM(), 0.01, Q9, "20%", relative=True, slack=0)
    assert never.proved and never.first is None


def test_keywords_that_do_not_go_together_are_refused():
    with pytest.raises(ValueError, match="relative=True"):
        learning_curve(MinimaxPolicy(), [0.1], Q9, slack=0.1)
    with pytest.raises(ValueError, match="Kolmogorov"):
        learning_curve(ERM(), [0.1], Q9, relative=True, distance="wasserstein")
    with pytest.raises(ValueError, match="slack must not be negative"):
        sample_complexity(ERM(), 0, Q9, "10%", relative=True, slack=-1)
