"""Each question under each criterion."""

from dataclasses import dataclass

import numpy as np
import pytest

import regret
from regret import Newsvendor, constant, drift, learning_curve, sample_complexity, tune
from regret.analysis.branches import BRACKET
from regret.analysis.criteria.base import Criterion
from regret.design import MinimaxPolicy
from regret.design.by_size import Curve
from regret.policies import ERM, ExponentialWeights, NearestNeighbors, OrderStatistic

Q9 = Newsvendor(q=0.9)
MONEY = Newsvendor(underage=7, overage=3, support=20)
REGRETS = [
    {},
    {"relative": True, "slack": 4.0},
    {"confidence": 0.9},
    {"confidence": 0.9, "relative": True},
]
SERVICES = [{"service": True}, {"service": True, "confidence": 0.9}]


def alone(policy, d, problem, service=False, **asked):
    if service:
        return 1 - regret.service_level(policy, d, problem, **asked).at_least
    return regret.worst_case(policy, d, problem, **asked).upper


@pytest.mark.parametrize("asked", REGRETS + SERVICES)
@pytest.mark.parametrize("d", [constant(0.01, 9), drift(0.002, 9)])
@pytest.mark.parametrize("policy", [ERM(), ExponentialWeights(0.9)])
def test_curves_and_sensitivity_agree_with_single_answers(policy, d, asked):
    curve = learning_curve(policy, d, MONEY, sizes=[2, 9], **asked)
    expected = [alone(policy, d[:n], MONEY, **asked) for n in (2, 9)]
    assert curve.upper == pytest.approx(expected, rel=1e-5) and curve.converged
    assert ("90 %" in curve.measure) == ("confidence" in asked) == ("90 %" in repr(curve))
    table = regret.sensitivity(policy, d, MONEY, [0.5, 1], **asked)
    assert table.upper[0, 1] == pytest.approx(alone(policy, d / 2, MONEY, **asked), rel=1e-5)


@pytest.mark.parametrize("asked", REGRETS)
def test_tuning_finds_the_best_candidate(asked):
    d, grid = drift(0.002, 9), [0.6, 0.8, 0.9, 0.95, 1]
    nearest = [alone(NearestNeighbors(k), d, MONEY, **asked) for k in range(1, 10)]
    assert tune("nearest", d, MONEY, **asked).upper == pytest.approx(min(nearest), rel=1e-5)
    each = [alone(ExponentialWeights(gamma), d, MONEY, **asked) for gamma in grid]
    best = tune("exponential", d, MONEY, grid=grid, **asked)
    assert best.upper == pytest.approx(min(each), rel=1e-5) and best.converged
    assert (best.lowers <= each).all() and (each <= best.uppers * (1 + 1e-5)).all()


def test_a_tuned_threshold_closes_most_of_the_gap_to_minimax():
    d = drift(0.001, 100)
    best = tune("exponential", d, Q9, grid=[0.9, 0.94, 0.95], threshold=True)
    assert best.policy == ExponentialWeights(best.parameter, best.threshold)
    for shift in (-0.001, 0.001):
        rival = ExponentialWeights(best.parameter, best.threshold + shift)
        assert regret.worst_case(rival, d, Q9).lower > best.upper
    assert best.upper < 0.88 * 0.015739 and "threshold" in best.to_frame()


@pytest.mark.parametrize(
    ("q", "share", "sizes"),
    [
        (0.5, 0.25, (219, 235)),
        (0.5, 0.1, (1193, 1233)),
        (0.9, 0.25, (612, 660)),
        (0.9, 0.1, (3323, 3450)),
    ],
)
def test_samples_to_be_within_a_share_with_95_percent_confidence(q, share, sizes):
    found = sample_complexity(ERM(), 0, Newsvendor(q), share, relative=True, confidence=0.95)
    assert (found.first, found.from_then_on) == sizes and found.proved and found.slack is None


@pytest.mark.filterwarnings("ignore::regret.WideBracketWarning")
@pytest.mark.parametrize("seed", range(24))
def test_proofs_for_all_sizes_agree_with_a_scan(seed):
    rng = np.random.default_rng(seed)
    asked = [{}, {"relative": True, "slack": 1e-3}, *REGRETS[2:], *SERVICES][seed % 6]
    problem = Newsvendor(rng.uniform(0.3, 0.8))
    zeta, rate = [(0, 0), (0.03, 0), (0, 0.002), (0.01, 0.001)][seed // 6]
    d = zeta + rate * np.arange(1, 201 if rate else 601)
    curve = learning_curve(ERM(), d, problem, **asked).upper
    bound = curve[rng.integers(8, 25)] * rng.uniform(1.0, 1.02)
    target = 1 - bound if "service" in asked else bound
    found = sample_complexity(ERM(), zeta, problem, target, drift=rate, **asked)
    met = np.flatnonzero(curve <= bound) + 1
    assert found.proved and found.first == met[0]
    if rate:
        assert found.from_then_on is None and min(found.last, d.size) >= met[-1]
        assert found.last == met[-1] or met[-1] > d.size - 10
    else:
        lasting = np.flatnonzero(curve > bound).max() + 2
        assert found.from_then_on == (lasting if lasting <= d.size else None)


@pytest.mark.parametrize("asked", [{"confidence": 0.9}, *SERVICES])
def test_a_target_past_the_limit_is_missed_from_some_size_on(asked):
    target = 0.62 if "service" in asked else 0.08
    found = sample_complexity(ERM(), 0.1, Newsvendor(0.7), target, **asked)
    curve = learning_curve(ERM(), constant(0.1, 300), Newsvendor(0.7), **asked)
    met = curve.n[curve.upper <= (1 - target if "service" in asked else target)]
    assert found.proved and found.from_then_on is None and found.first == min(met, default=None)


def test_under_drift_windows_and_designs_keep_their_target():
    window = sample_complexity(NearestNeighbors(37), 0, Q9, "20%", drift=0.001)
    curve = learning_curve(ERM(), drift(0.001, 37), Q9)
    assert window.proved and window.from_then_on == curve.n[curve.upper > 0.018].max() + 1
    n = sample_complexity(MinimaxPolicy(), 0, Q9, "40%", drift=0.01).from_then_on
    assert regret.minimax(drift(0.01, n), Q9).upper <= 0.036
    assert regret.minimax(drift(0.01, n - 1), Q9).lower > 0.036


def test_one_slack_serves_a_curve_and_cannot_pass_for_a_good_share():
    d = constant(0.02, 100)
    curve = learning_curve(ERM(), d, Q9, relative=True)
    assert set(curve.slack) == {0.0002} and "slack=0.0002" in repr(curve)
    assert ((curve.upper == np.inf) == (curve.least_slack > 0.0002)).all()
    assert np.isfinite(float(learning_curve(ERM(), d[:12], Q9, relative=True)))
    assert float(learning_curve(OrderStatistic(0), d, Q9, relative=True, sizes=[100])) == np.inf

    blind = regret.relative_worst_case(OrderStatistic(0), d, Q9)
    easy = sample_complexity(ERM(), 0.02, Q9, "10%", relative=True, slack=0.5)
    generous = tune("nearest", d, Q9, relative=True, slack=0.5)
    assert all("outweighs" in repr(result) for result in (blind, easy, generous))
    assert not regret.relative_worst_case(ERM(), d, Q9).slack_outweighs


def test_questions_without_an_answer_are_refused():
    d = constant(0.2, 5)
    with pytest.raises(ValueError, match="higher order always serves more"):
        tune("nearest", d, Q9, service=True)
    with pytest.raises(ValueError, match="no relative form"):
        learning_curve(ERM(), d, Q9, service=True, relative=True)
    with pytest.raises(ValueError, match="threshold to search"):
        tune("nearest", d, Q9, threshold=True)
    with pytest.raises(ValueError, match=r"give 0\.0\d+ or more"):
        tune("nearest", d, Q9, relative=True)
    with pytest.raises(ValueError, match="drift must not be negative"):
        sample_complexity(ERM(), 0, Q9, "10%", drift=-1)


def test_a_new_criterion_needs_only_a_name_and_a_search():
    @dataclass(frozen=True)
    class BelowTheMedian(Criterion):
        name = "worst chance of an order below the median"

        def search(self, rule, d, q, rtol=None, progress=None):
            found = np.zeros(1, BRACKET)
            found["lower"], found["upper"] = rule.probability(np.minimum(0.5 + d, 1)[None])
            return found[0]

    found = Curve(ERM(), np.zeros(3), Q9, BelowTheMedian(), None).brackets(np.arange(1, 4))
    assert found["upper"] == pytest.approx([0.5, 0.25, 0.125])
