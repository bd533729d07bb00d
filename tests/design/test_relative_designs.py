"""Designs for the regret as a share, and equivalent samples, against plain linear programs."""

import math

import numpy as np
import pytest
from oracles import outcome_chances, outcomes
from scipy import stats
from scipy.optimize import linprog

import regret
from regret import Newsvendor, constant, drift, worst_case
from regret.cli.main import main
from regret.design import ERMDagger, KStarERMDagger, MinimaxPolicy, ServiceLevelPolicy
from regret.policies import ERM, ExponentialWeights, OrderStatistic

Q9 = Newsvendor(q=0.9)


def future_cdfs(d, q, points):
    near_ends = np.geomspace(1e-5, 0.05, 25)
    grid = [np.linspace(0, q, points), np.linspace(q, 1, points), near_ends, 1 - near_ends]
    return np.unique(np.concatenate([*grid, d, 1 - d]).clip(0, 1))


def least_share(z, q, slack, errors, total=None):
    """The least ρ with |q − z| · errors(shares) ≤ ρ φ(z) + slack, for (matrix, constant)."""
    cost, gap = np.minimum((1 - q) * z, q * (1 - z)), np.abs(q - z)
    scale = (cost + slack + (cost + slack == 0))[:, None]
    size = errors[0].shape[1]
    found = linprog(
        np.eye(size + 1)[-1],
        np.column_stack([gap[:, None] * errors[0], -cost]) / scale,
        (slack - gap * errors[1]) / scale[:, 0],
        *(() if total is None else ([[1] * size + [0]], [total])),
        bounds=[(0, 1)] * size + [(0, None)],
    )
    return found.fun if found.success else math.inf


def best_of_ranks(d, q, slack):
    z, ranks = future_cdfs(d, q, 300), np.arange(d.size + 2)
    past = np.clip(z[:, None] + np.where(z <= q, 1, -1)[:, None] * d, 0, 1)
    low = stats.poisson_binom.sf(ranks - 1, past[:, None, :])
    return least_share(z, q, slack, (np.where((z <= q)[:, None], low, 1 - low), 0), total=1)


def best_of_all(d, q, slack):
    """Each outcome has its own chance of a low order, against every corner of the samples' laws."""
    z = future_cdfs(d, q, 150)
    corners = np.unique((2 * outcomes(d.size) - 1) * d, axis=0)
    chances = outcome_chances(np.clip(z[:, None, None] + corners, 0, 1).reshape(-1, d.size))
    z = z.repeat(len(corners))
    return least_share(z, q, slack, (np.where(z <= q, 1, -1)[:, None] * chances, z > q))


def test_the_optimal_policy_of_besbes_and_mouchtaki():
    d = constant(0, 10)
    best = regret.minimax(d, Q9, relative=True)
    assert round(best.upper, 3) == 0.370 and best.slack == 0 and best.gap < 1e-5
    assert best.upper == pytest.approx(best_of_ranks(d, 0.9, 0), 1e-4)
    assert regret.best_rank_mixture(d, Q9, relative=True).ranks.tolist() == [9, 10]
    shares = [
        worst_case(policy, d, Q9, relative=True).upper
        for policy in (ERM(), MinimaxPolicy(), MinimaxPolicy(relative=True))
    ]
    assert shares == pytest.approx([0.493, 0.865, 0.370], abs=6e-4)


@pytest.mark.parametrize(
    ("d", "q", "slack"),
    [
        (constant(0, 3), 0.9, 0),  # the supremum is at an end
        (constant(0, 25), 0.3, 1e-3),
        (constant(0.02, 12), 0.9, 1e-4),  # an end binds
        (constant(0.02, 12), 0.1, 1e-4),
        (constant(0.1, 40), 0.7, 1e-3),  # many ranks tie
        (drift(0.004, 15), 0.6, 1e-3),
        (drift(0.05, 3), 0.8, 1e-5),  # no share is finite
    ],
)
def test_the_best_ranks_match_a_linear_program(d, q, slack):
    problem, value = Newsvendor(q), best_of_ranks(d, q, slack)
    best = regret.best_rank_mixture(d, problem, relative=True, slack=slack)
    assert best.converged and best.lower * (1 - 1e-3) <= value <= best.upper * (1 + 1e-6)
    own = worst_case(best.policy, d, problem, relative=True, slack=slack)
    assert best.lower <= own.upper and own.lower <= best.upper
    adjacent = regret.best_rank_mixture(d, problem, "adjacent", relative=True, slack=slack)
    assert adjacent.upper >= best.lower and np.ptp(adjacent.ranks) <= 1


@pytest.mark.filterwarnings("ignore::regret.WideBracketWarning")
@pytest.mark.parametrize("seed", range(8))
def test_minimax_holds_the_best_of_every_randomized_rule(seed):
    rng = np.random.default_rng(seed)
    d, q = rng.uniform(0, 0.08, rng.integers(2, 5)), rng.uniform(0.1, 0.9)
    slack = 10 ** rng.uniform(-3.3, -1.8)
    best = regret.minimax(d, Newsvendor(q), relative=True, slack=slack)
    assert best.lower * (1 - 2e-3) <= best_of_all(d, q, slack) <= best.upper * (1 + 1e-6)
    assert best.gap < 0.02


@pytest.mark.parametrize("slack", [1e-9, 1e-5, 1e-3])
def test_minimax_under_drift_beats_the_other_designs(slack):
    d, asked = drift(0.001, 100), {"relative": True, "slack": slack}
    best = regret.minimax(d, Q9, **asked)
    assert best.converged and best.least_slack <= best.slack == slack
    assert best.upper < regret.effective_sample_size(d, Q9, **asked).lower
    assert best.upper < worst_case(MinimaxPolicy(), d, Q9, **asked).lower


@pytest.mark.parametrize("ranks", ["all", "adjacent"])
def test_the_effective_size_is_that_of_an_exhaustive_search(ranks):
    d, asked = drift(0.006, 24), {"relative": True, "slack": 1e-4, "ranks": ranks}
    values = np.array([regret.best_rank_mixture(d[:k], Q9, **asked).upper for k in range(1, 25)])
    size = regret.effective_sample_size(d, Q9, 0.01, **asked)
    assert size.converged and size.k == np.argmax(values <= 1.01 * values.min()) + 1
    assert size.best_of_kind == pytest.approx(values.min(), 2e-4)


def test_an_unlimited_supply_comes_near_the_floor():
    asked = {"relative": True, "slack": 1e-3}
    size = regret.effective_sample_size(0.05, Q9, 0.01, **asked)
    plenty, fewer = (
        regret.best_rank_mixture(constant(0.05, k), Q9, **asked) for k in (1000, size.k - 1)
    )
    assert size.best == pytest.approx(plenty.upper, 2e-4)
    assert size.upper <= 1.01 * size.best < fewer.lower
    with pytest.raises(ValueError, match="larger slack"):
        regret.effective_sample_size(0.05, Q9, relative=True, slack=0)


def test_a_slack_is_in_the_problems_units():
    d, money = drift(0.002, 30), Newsvendor(underage=9, overage=1, support=500)
    unit = regret.minimax(d, Q9, relative=True, slack=1e-4)
    for policy in (MinimaxPolicy, KStarERMDagger, ERMDagger):
        shares = [
            worst_case(policy(relative=True, slack=slack), d, problem, relative=True, slack=slack)
            for problem, slack in ((Q9, 1e-4), (money, 0.5))
        ]
        assert unit.lower <= shares[0].upper == pytest.approx(shares[1].upper, 1e-5)


def test_results_say_what_the_slack_does():
    d = constant(0.1, 3)
    for design in (regret.minimax, regret.best_rank_mixture, regret.effective_sample_size):
        none = design(d, Q9, relative=True, slack=1e-4)
        assert none.lower == math.inf and none.converged and "would do" in repr(none)
        assert design(d, Q9, relative=True, slack=1.01 * none.least_slack).upper < math.inf
        assert design(d, Q9, relative=True).upper < math.inf
        ample = design(d, Q9, relative=True, slack=0.1)
        assert ample.upper == 0 and "outweighs" in repr(ample)
        with pytest.raises(ValueError, match="tune a family"):
            design(d, Q9, confidence=0.95)
        with pytest.raises(ValueError, match="slack of 0, or"):
            design(d, Q9, relative=True, slack=1e-30)
    with pytest.raises(ValueError, match="relative"):
        MinimaxPolicy(slack=0.1)


def test_a_relative_curve_is_designed_for_the_curves_slack():
    d = drift(0.002, 20)
    curve = regret.learning_curve(MinimaxPolicy(relative=True), d, Q9, relative=True, sizes=[8, 20])
    best = [regret.minimax(d[:n], Q9, relative=True, slack=curve.slack[0]).upper for n in (8, 20)]
    assert curve.upper == pytest.approx(best, 1e-4)


def test_equivalent_samples_under_drift():
    policies = ERM(), ExponentialWeights(0.95), MinimaxPolicy()
    found = [regret.equivalent_samples(policy, drift(0.001, 100), Q9) for policy in policies]
    assert [each.n for each in found] == [5, 13, 17] and all(each.converged for each in found)


@pytest.mark.parametrize("relative", [False, True])
def test_clean_samples_are_worth_their_number_to_the_best_policy_only(relative):
    d = constant(0, 30)

    def worth(policy):
        return regret.equivalent_samples(policy, d, Q9, relative=relative)

    assert worth(ERMDagger(relative=relative)).n == 30 and worth(OrderStatistic(0)).n == 0
    erm = worth(ERM())
    assert erm.converged and erm.matched <= erm.lower and erm.n < 30
    assert regret.minimax(d[: erm.n - 1], Q9, relative=relative).lower > erm.upper


def test_a_service_level_at_a_confidence_is_wilks_limit():
    policy = ServiceLevelPolicy(0.95, confidence=0.95)
    for n in (59, 92, 93, 124, 153):
        rank = policy.rule(constant(0, n), Q9).single_rank
        assert stats.binom.sf(rank - 1, n, 0.95) <= 0.05 < stats.binom.sf(rank - 2, n, 0.95)
    for zeta, needed in ((0, 59), (0.01, 74)):
        with pytest.raises(regret.design.TooFewSamplesError, match="confidence") as refusal:
            policy.rule(constant(zeta, 58), Q9)
        assert refusal.value.needed == needed


def test_a_service_level_at_a_confidence_holds_in_simulation():
    d, rng = drift(0.001, 80), np.random.default_rng(0)
    rule = ServiceLevelPolicy(0.8, confidence=0.9).rule(d, Q9)
    orders = rule.orders((rng.random((20_000, 80)) - d).clip(0), (0, 1))  # the future is uniform
    assert np.mean(orders >= 0.8) == pytest.approx(0.9, abs=0.007)


@pytest.mark.parametrize("zeta", [0, 0.01])
def test_samples_needed_by_a_relative_design(zeta):
    problem = Newsvendor(underage=9, overage=1, support=50)
    asked = {"relative": True, "slack": 500 * zeta / 100}
    needed = regret.sample_complexity(MinimaxPolicy(relative=True), zeta, problem, "25%", **asked)
    fewer, enough = (
        regret.minimax(constant(zeta, n), problem, **asked)
        for n in (needed.first - 1, needed.first)
    )
    assert needed.proved and enough.upper <= 0.25 < fewer.lower


@pytest.mark.parametrize(
    ("words", "shown"),
    [
        ("minimax --zeta 0 -n 10 --relative", "37.03 %"),
        ("worst-case --zeta 0 -n 10 --relative --policy minimax", "37.03 %"),
        ("worst-case --zeta 0 -n 10 --relative --policy minimax:money", "86.5"),
        ("minimax --zeta 0.1 -n 3 --relative --slack 1e-4", "would do"),
        ("ess --drift 0.001 -n 100 --relative --slack 0.001", "k = 34 "),
        ("ess --drift 0.001 -n 100 --policy minimax", "17: the best"),
        ("ess --drift 0.001 -n 100 --policy erm --policy rank:0 --relative", "equivalent samples"),
        ("service --zeta 0 -n 59 --policy service:95%:0.95 --confidence 0.95", "95"),
    ],
)
def test_commands(words, shown, capsys):
    main([*words.split(), *["--q", "0.9"] * (not words.startswith("service"))])
    assert shown in capsys.readouterr().out
