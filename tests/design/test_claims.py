"""A result claims no more than was proved, and gives its table."""

from functools import partial

import numpy as np
import pytest

import regret
from regret import Newsvendor, WideBracketWarning, constant, drift, worst_case
from regret.analysis.criteria.absolute import Regret
from regret.design import ERMDagger, KStarERMDagger, MinimaxPolicy, mixing, sample_size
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

Q9 = Newsvendor(q=0.9)
PARENTS = [
    (ERM, ()),
    (NearestNeighbors, (5,)),
    (ExponentialWeights, (0.1,)),
    (KernelWeights, ("box", 1)),
    (OrderStatistic, (1, [0])),
    (Mixture, ([(1, NearestNeighbors(2))],)),
    (ERMDagger, ()),
    (KStarERMDagger, ()),
    (MinimaxPolicy, ()),
]


class OrdersTheMedian:
    def build(self, d, problem):
        return Rule.ranks(d.size, np.arange(d.size), (d.size + 1) // 2)


@pytest.fixture
def short_scan(monkeypatch):
    monkeypatch.setattr(sample_size, "_SCANNED_WITHOUT_PROOF", 40)


@pytest.mark.parametrize(("parent", "settings"), PARENTS)
def test_a_subclass_gets_the_answers_of_its_own_rule(parent, settings, short_scan):
    policy = type("Median", (OrdersTheMedian, parent), {})(*settings)
    for d in (constant(0.02, 41), drift(0.001, 41)):
        true = worst_case(OrderStatistic(21), d, Q9).upper
        assert float(regret.learning_curve(policy, d, Q9)) == pytest.approx(true, 2e-8)
    for inside in (policy, Mixture([(1, policy)])):
        with pytest.warns(regret.UndecidedWarning):
            result = regret.sample_complexity(inside, 0.02, Q9, "100%")
        assert result.first is None and not result.proved


def test_a_subclass_that_designs_differently_is_not_called_optimal(short_scan):
    class Fixed(MinimaxPolicy):
        def __init__(self, rank):
            self.rank = rank

        def design(self, d, problem):
            return OrderStatistic(self.rank)

    with pytest.warns(regret.UndecidedWarning):
        assert regret.sample_complexity(Fixed(1), 0.02, Q9, "25%").first is None
    assert [Fixed(rank).order([0.2, 0.7], [0, 0], Q9) for rank in (1, 2)] == [0.2, 0.7]


def test_a_subclass_that_keeps_the_rule_keeps_the_proof():
    class Named(ERM):
        label = "mine"

    assert regret.sample_complexity(Named(), 0.02, Q9, "25%").from_then_on == 31


@pytest.mark.parametrize("d", [constant(0.3, 4), drift(0.01, 5) + 0.3])
def test_the_bound_of_the_effective_size_covers_every_mixture(d):
    adjacent = regret.effective_sample_size(d, Q9, ranks="adjacent")
    best = {
        kind: min(regret.best_rank_mixture(d[:k], Q9, kind).upper for k in range(1, d.size + 1))
        for kind in ("all", "adjacent")
    }
    assert best["all"] * (1 - 1e-5) <= adjacent.best <= best["all"] < adjacent.best_of_kind
    assert adjacent.best_of_kind == pytest.approx(best["adjacent"], 1e-6) and adjacent.converged


def test_designs_that_stop_short_say_so(monkeypatch):
    monkeypatch.setattr(mixing, "_MOST_ROUNDS", 0)
    d = constant(0.3, 4)
    for design in (regret.minimax, regret.best_rank_mixture, regret.effective_sample_size):
        with pytest.warns(WideBracketWarning, match="stopped short"):
            result = design(d, Q9)
        assert result.converged is False
        assert worst_case(result.policy, d, Q9).lower <= result.upper
    with pytest.warns(WideBracketWarning, match="stopped short"):
        MinimaxPolicy().design(d, Q9)
    for policy in (ERMDagger(), KStarERMDagger(), MinimaxPolicy()):
        with pytest.warns(regret.UndecidedWarning, match="did not converge"):
            assert not regret.sample_complexity(policy, 0.15, Q9, 0.0668).proved


def test_a_minimax_gap_above_rtol_warns():
    assert regret.minimax(drift(0.005, 12), Q9).converged
    with pytest.warns(WideBracketWarning, match="minimax"):
        assert regret.minimax(drift(0.02, 4), Q9, rtol=1e-15).converged is False


def test_tuning_warns_if_a_rival_is_not_ruled_out(monkeypatch):
    exact = Regret.of_rule

    def blurred(*arguments):
        peak = exact(*arguments)
        peak["lower"] *= 0.9
        return peak

    monkeypatch.setattr(Regret, "of_rule", blurred)
    with pytest.warns(WideBracketWarning, match="best parameter"):
        assert not regret.tune("exponential", drift(0.01, 9), Q9, grid=[0.8, 0.9]).converged


def test_tuning_a_family_of_ones_own():
    def linear(k):
        return WeightedERM(np.pad(np.arange(k, 0, -1), (0, 20 - k)))

    d = drift(0.005, 20)
    values = [worst_case(linear(k), d, Q9).upper for k in range(2, 21)]
    tuned = regret.tune(linear, d, Q9, grid=range(2, 21))
    assert tuned.parameter == 2 + np.argmin(values) and tuned.upper == pytest.approx(min(values))
    table = tuned.to_frame()
    assert list(table["parameter"]) == list(range(2, 21)) and tuned.parameter_name == "parameter"
    assert np.all(table["lower"] <= values) and np.all(table["upper"] * (1 + 1e-8) >= values)
    wrong = regret.sensitivity(linear, d, Q9, [1], grid=range(2, 21))
    assert wrong.upper[0, 0] == pytest.approx(tuned.upper)
    with pytest.raises(ValueError, match="needs grid"):
        regret.tune(linear, d, Q9)
    with pytest.raises(ValueError, match="expected a policy"):
        regret.tune(float, d, Q9, grid=[1])
    with pytest.raises(ValueError, match="function from a parameter"):
        regret.tune(ERM(), d, Q9)


def test_tables():
    d = drift(0.0025, 40)[::-1]
    curve = regret.learning_curve(ERM(), d, Q9, sizes=[3, 9]).to_frame()
    assert list(curve) == ["n", "lower", "upper"] and list(curve["n"]) == [3, 9]
    wrong = regret.sensitivity("nearest", d, Q9, [1, 2]).to_frame().set_index(["true", "believed"])
    assert wrong.loc[(2, 1), "upper"] == pytest.approx(0.02599575, abs=1e-8)
    assert wrong.loc[(2, 1), "policy"] == "NearestNeighbors(k=17)"
    best = regret.minimax(d, Q9)
    assert best.to_frame().sort_values("weight")["d"].iloc[-1] == 0.0025
    assert best.adversary.to_frame()["probability"].sum() == pytest.approx(1)
    mixture = regret.best_rank_mixture(constant(0.1, 5), Q9).to_frame()
    assert mixture["rank"].iloc[-1] == 6 and mixture["probability"].sum() == pytest.approx(1)


@pytest.mark.parametrize("d", [constant(0.1, 6), drift(0.01, 9)])
def test_progress_is_reported_and_never_goes_back(d):
    for work in (
        regret.minimax,
        regret.best_rank_mixture,
        regret.effective_sample_size,
        partial(regret.tune, "nearest"),
        partial(regret.tune, "exponential", grid=[0.5, 0.9]),
        partial(regret.learning_curve, OrderStatistic(2)),
    ):
        shares = []
        work(d, Q9, progress=lambda done, total, shares=shares: shares.append(done / total))
        assert shares and shares == sorted(shares) and shares[-1] <= 1
