import numpy as np
import pytest
from oracles import holds, outcome_chances, outcomes
from scipy import stats
from scipy.optimize import linprog

import regret
from regret import Newsvendor, bounds, constant, drift, worst_case
from regret.analysis.criteria.absolute import Regret
from regret.design import ERMDagger, KStarERMDagger, MinimaxPolicy, known_peaks, two_point
from regret.design.game import Game
from regret.policies import (
    ERM,
    ExponentialWeights,
    Mixture,
    NearestNeighbors,
    OrderStatistic,
    WeightedERM,
)

Q9 = Newsvendor(q=0.9)
TARGETS = ("100%", "90%", "75%", "50%", "25%", "10%")


def random_setting(seed, most):
    rng = np.random.default_rng(seed)
    n, kind = int(rng.integers(1, most + 1)), seed % 3
    clustered = rng.choice(rng.uniform(0, 0.2, 2), n)
    d = (clustered, drift(10 ** rng.uniform(-3, -1), n), rng.uniform(0, 0.4, n))[kind]
    return d, Newsvendor(rng.uniform(0.05, 0.99))


def future_cdfs(d, q):
    kinks = np.concatenate([d, 1 - d, q - d, q + d]).clip(0, 1)
    return np.unique(np.concatenate([np.linspace(0, q, 400), np.linspace(q, 1, 400), kinks]))


def best_shares(z, q, chances, simplex):
    """The shares of the columns of `chances` (values of P) with the least worst regret; and it."""
    size = chances.shape[1]
    total = {"A_eq": [np.append(np.ones(size), 0)], "b_eq": [1]} if simplex else {}
    matrix = np.column_stack([(q - z)[:, None] * chances, -np.ones(z.size)])
    found = linprog(np.eye(size + 1)[-1], matrix, -np.maximum(z - q, 0), bounds=(0, 1), **total)
    return found.x[:-1], found.fun


def grid_game(d, q, columns):
    z = future_cdfs(d, q)
    past = np.clip(z[:, None] + np.where(z <= q, 1, -1)[:, None] * d, 0, 1)
    return best_shares(z, q, columns(past), True)[1]


def best_of_all_rules(d, q):
    """Each outcome gets its own chance of a low order, monotone or not.

    The adversary then needs every corner of its box, so corners join the LP as they bind.
    """
    z, corners = future_cdfs(d, q), 2 * outcomes(d.size) - 1
    past = np.clip(z[:, None, None] + corners * d, 0, 1)
    rows, chances, rule = np.empty(0, int), np.empty((0, len(corners))), np.zeros(len(corners))
    value = 0.0
    while True:
        P = np.broadcast_to(rule.reshape((2,) * d.size), (z.size, *(2,) * d.size))
        for di in d:  # average out one sample at each of its two extremes
            low, high = (
                np.clip(z + s * di, 0, 1).reshape(-1, *[1] * (d.size - 1)) for s in (-1, 1)
            )
            P = np.stack([P[:, 0] + p * (P[:, 1] - P[:, 0]) for p in (low, high)], axis=-1)
        regrets = (q - z)[:, None] * (P.reshape(z.size, -1) - (z > q)[:, None])
        broken = np.flatnonzero(regrets.max(axis=1) > value * (1 + 2e-5) + 1e-7)
        if broken.size == 0:
            return value
        new = np.append(broken[:: max(1, broken.size // 12)], regrets.max(axis=1).argmax())
        rows = np.append(rows, new)
        chances = np.vstack([chances, outcome_chances(past[new, regrets[new].argmax(axis=1)])])
        rule, value = best_shares(z[rows], q, chances, False)


@pytest.mark.parametrize(
    ("zeta", "first", "lasting"),
    [
        (0, [3, 3, 4, 5, 7, 37], [3, 3, 4, 5, 14, 62]),
        (0.02, [3, 3, 4, 5, 16, None], [3, 3, 4, 11, 31, None]),
        (0.04, [3, 4, 4, 6, 27, None], [3, 4, 4, 12, None, None]),
    ],
)
def test_samples_needed(zeta, first, lasting):
    results = [regret.sample_complexity(ERM(), zeta, Q9, target) for target in TARGETS]
    assert [r.first for r in results] == first and [r.from_then_on for r in results] == lasting
    assert all(r.proved for r in results)


@pytest.mark.parametrize("seed", range(12))
def test_blocks_of_sizes_agree_with_a_plain_scan(seed):
    rng = np.random.default_rng(seed)
    zeta, problem = rng.choice([0, 0.01, 0.05, 0.3]), Newsvendor(rng.uniform(0.03, 0.97))
    curve = regret.learning_curve(ERM(), constant(zeta, 20_000), problem).upper
    target = curve[rng.integers(1, 300)] * rng.uniform(0.8, 1.1)
    result, met = regret.sample_complexity(ERM(), zeta, problem, target), curve <= target
    assert result.first == (met.argmax() + 1 if met.any() else None)
    if target > zeta:
        assert result.from_then_on == np.flatnonzero(~met).max(initial=-1) + 2
    else:
        assert result.from_then_on is None


def test_too_close_to_call_is_said():
    with pytest.warns(regret.UndecidedWarning, match="too close"):
        at_the_limit = regret.sample_complexity(ERM(), 0.045, Q9, "50%")
    assert at_the_limit.first == 6 and not at_the_limit.proved
    with pytest.warns(regret.UndecidedWarning, match="n = 1 is too close"):
        regret.sample_complexity(ERM(), 0, Q9, 0.2025)
    with pytest.warns(regret.UndecidedWarning, match="only up to"):
        regret.sample_complexity(Mixture([(0.5, ERM()), (0.5, NearestNeighbors(3))]), 0, Q9, 0.05)


def test_samples_needed_by_other_policies():
    def answers(policy, target):
        result = regret.sample_complexity(policy, 0.02, Q9, target)
        assert result.proved
        return result.first, result.from_then_on

    assert answers(NearestNeighbors(20), "25%") == (16, None)
    assert answers(NearestNeighbors(17), "25%") == (16, 16)
    assert answers(ERMDagger(), 0.0101) == answers(MinimaxPolicy(), 0.0101) == (240, 240)
    assert answers(KStarERMDagger(), 0.0099) == (None, None)
    met = regret.learning_curve(ExponentialWeights(0.5), constant(0.02, 80), Q9).upper <= 0.09
    assert answers(ExponentialWeights(0.5), "100%") == (
        met.argmax() + 1,
        np.flatnonzero(~met)[-1] + 2,
    )


@pytest.mark.parametrize(
    ("n", "value"),
    [(1, 0.0735294), (5, 0.0531463), (10, 0.0505651), (14, 0.05002), (15, 0.05), (4000, 0.05)],
)
def test_rank_mixture_reference_values(n, value):
    result = regret.best_rank_mixture(constant(0.1, n), Q9)
    assert holds(result, value, 5e-8) and result.upper <= result.lower * (1 + 1e-6)
    assert (result.ranks[-1] == n + 1) == (n < 10) and result.ranks[0] > 0


@pytest.mark.parametrize("seed", range(12))
def test_rank_mixture_matches_a_grid_lp_and_its_adversary_forces_the_lower_bound(seed):
    d, problem = random_setting(seed, 25)
    q, ranks = problem.q, np.arange(d.size + 2)

    def tails(p):
        return stats.poisson_binom.sf(ranks - 1, p[:, None, :])

    result = regret.best_rank_mixture(d, problem)
    assert result.lower * (1 - 2e-4) <= grid_game(d, q, tails) <= result.upper + 1e-9
    assert worst_case(result.policy, d, problem).lower <= result.upper
    z = 1 - result.adversary.means[:, None]
    chances = tails(np.clip(z + np.where(z <= q, d, -d), 0, 1))
    forced = result.adversary.probabilities @ ((q - z) * (chances - (z > q)))
    assert forced.min() >= result.lower - 1e-13

    adjacent = regret.best_rank_mixture(d, problem, "adjacent")
    assert np.ptp(adjacent.ranks) <= 1 and adjacent.upper >= result.lower
    near = range(max(adjacent.ranks[0] - 1, 0), min(adjacent.ranks[0] + 2, d.size + 1))
    best = min(grid_game(d, q, lambda p, r=r: tails(p)[:, r : r + 2]) for r in near)
    assert adjacent.lower * (1 - 2e-4) <= best <= adjacent.upper + 1e-9


@pytest.mark.parametrize(
    ("zeta", "loose", "tight", "adjacent"),
    [
        (0.01, 954, 1246, None),
        (0.02, 240, 314, 354),
        (0.03, 106, 141, 157),
        (0.04, 62, 80, 90),
        (0.05, 40, 52, 56),
        (0.1, 11, 14, 15),
    ],
)
def test_effective_sample_sizes(zeta, loose, tight, adjacent):
    assert regret.effective_sample_size(zeta, Q9, rtol=1e-2).k == loose
    assert regret.effective_sample_size(zeta, Q9).k == tight
    if adjacent:
        d = constant(zeta, 2 * tight)
        assert regret.effective_sample_size(d, Q9).k == tight
        assert regret.effective_sample_size(d, Q9, 0, ranks="adjacent").k == adjacent


@pytest.mark.parametrize("seed", range(9))
def test_effective_size_is_the_smallest_good_k_of_an_exhaustive_search(seed):
    d, problem = random_setting(seed, 30)
    values = np.array(
        [regret.best_rank_mixture(np.sort(d)[:k], problem).upper for k in range(1, d.size + 1)]
    )
    result = regret.effective_sample_size(d, problem, rtol=0.01)
    assert result.k == np.argmax(values <= values.min() * 1.01) + 1
    assert holds(result, worst_case(result.policy, d, problem).upper, 1e-9)
    assert result.best == pytest.approx(values.min(), 3e-6)


def test_designed_policies_on_a_curve():
    erm, dagger, effective, best = (
        regret.learning_curve(policy, constant(0.1, 18), Q9).upper
        for policy in (ERM(), ERMDagger(), KStarERMDagger(), MinimaxPolicy())
    )
    assert np.all(dagger <= erm) and np.all(np.diff(dagger) <= 1e-7)
    assert np.allclose(effective, dagger, rtol=1e-3) and np.allclose(best, dagger, rtol=1e-5)
    assert regret.best_rank_mixture(constant(0.1, 100), Q9, "adjacent").upper == pytest.approx(
        0.06, abs=2e-4
    )


@pytest.mark.parametrize(
    ("rate", "k", "gamma", "by_gamma", "value", "a", "b", "used"),
    [
        (0.001, 37, 0.95, 0.0157, 0.012791, 0.8504, 0.9394, 44),
        (0.0025, 17, 0.91, 0.0229, 0.017571, 0.8301, 0.9517, 24),
        (0.005, 8, 0.88, 0.0304, 0.02232616, 0.8060, 0.9634, 15),
    ],
)
def test_tuned_families_and_minimax_under_drift(rate, k, gamma, by_gamma, value, a, b, used):
    d = drift(rate, 100)
    assert regret.tune("nearest", d, Q9).parameter == k
    tuned = regret.tune("exponential", d, Q9, grid=np.arange(80, 101) / 100)
    assert tuned.parameter == gamma and round(tuned.upper, 4) == by_gamma
    best = regret.minimax(d, Q9)
    assert holds(best, value, 5e-7) and best.gap < 1e-5 and best.samples_used == used
    assert 1 - best.adversary.means == pytest.approx([b, a], abs=2e-4)


@pytest.mark.parametrize("family", ["exponential", "box", "triangular", "gaussian"])
def test_tuning_is_no_worse_than_a_random_search(family):
    d = drift(0.01, 12)
    tuned = regret.tune(family, d, Q9)
    values = np.random.default_rng(0).uniform(
        *((0.3, 1) if family == "exponential" else (0.011, 0.3)), 40
    )
    assert tuned.upper <= regret.tune(family, d, Q9, grid=values).upper * 1.005
    assert holds(tuned, worst_case(tuned.policy, d, Q9).upper, 1e-9) and tuned.searched


def test_pruning_window_sizes_keeps_the_best():
    d = drift(1e-5, 900)
    curve, tuned = regret.learning_curve(ERM(), d, Q9), regret.tune("nearest", d, Q9)
    assert tuned.parameter == curve.upper.argmin() + 1 and np.all(tuned.lowers <= curve.upper)


def test_cost_of_a_wrong_drift():
    table = regret.sensitivity("nearest", drift(0.0025, 100), Q9, [1, 2])
    assert [policy.k for policy in table.policies] == [17, 8]
    assert table.upper.ravel() == pytest.approx(
        [0.01829382, 0.0206225, 0.02599575, 0.02459554], abs=1e-8
    )


@pytest.mark.parametrize("zeta", [0.02, 0.1])
@pytest.mark.parametrize("n", [5, 50, 500])
def test_minimax_gap_at_equal_dissimilarity(zeta, n):
    assert 0 <= regret.minimax(constant(zeta, n), Q9).gap < 1e-5


@pytest.mark.parametrize("seed", range(18))
def test_minimax_agrees_with_an_lp_over_every_randomized_rule(seed):
    d, problem = random_setting(seed, 8)
    result, value = regret.minimax(d, problem), best_of_all_rules(d, problem.q)
    assert result.gap < 1e-3
    assert result.lower * (1 - 2e-4) <= value <= result.upper + 1e-9


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("cells", [3, 200, 100_000])
def test_the_two_point_bound_never_exceeds_the_enumerated_bayes_risk(seed, cells):
    d, problem = random_setting(seed, 9)
    q, d = problem.q, np.sort(d) * (seed % 4 > 0)
    x = np.array([q, 1 - q]) * np.random.default_rng(seed).choice([0, 0.3, 0.8], 2)
    bound, strategy = two_point.bound(Game(d, q), x, cells)
    a, b = strategy.x[0], 1 - strategy.x[1]
    laws = outcome_chances([np.minimum(a + d, (a + b) / 2), np.maximum(b - d, (a + b) / 2)])
    risk = ((strategy.chances * [q - a, b - q])[:, None] * laws).min(axis=0).sum()
    assert bound <= risk and (cells < 1000 or bound >= risk * (1 - 1e-4))


@pytest.mark.parametrize("seed", range(15))
def test_bounds_above_the_exact_value_above_minimax(seed):
    d, problem = random_setting(seed, 60)
    best, rng = regret.minimax(d, problem), np.random.default_rng(seed)
    assert bounds.universal_lower(d, problem) <= best.upper and 0 <= best.gap < 1e-3
    assert best.lower <= regret.effective_sample_size(d, problem).upper
    with_end = Mixture([(0.1, OrderStatistic(0)), (0.9, OrderStatistic(d.size))])
    for policy in (
        ERM(),
        WeightedERM(rng.integers(1, 9, d.size), rng.random()),
        with_end,
        best.policy,
    ):
        exact = worst_case(policy, d, problem)
        assert best.lower <= exact.upper
        assert (
            exact.lower
            <= bounds.chernoff(policy, d, problem)
            <= bounds.hoeffding(policy, d, problem)
        )
    assert worst_case(ERM(), d, problem).upper <= bounds.mohri_medina(d, problem)


@pytest.mark.filterwarnings("ignore::regret.policies.SupportEndWarning")
def test_the_minimax_policy_orders_in_any_sample_order():
    rng, d = np.random.default_rng(0), drift(0.005, 30)
    demands, order = rng.random(30), rng.permutation(30)
    shuffled = regret.minimax(d[order], Q9).policy.order(demands[order], d[order], Q9)
    assert shuffled == pytest.approx(MinimaxPolicy().order(demands, d, Q9))


def test_concentration_bounds_match_their_formulas():
    z, weights, d = np.linspace(0, 1, 4001)[1:-1], 0.9 ** np.arange(6), drift(0.01, 6)
    gap, shares = np.abs(0.9 - z), weights / weights.sum()
    hoeffding = gap * np.exp(-2 / (shares @ shares) * np.maximum(gap - shares @ d, 0) ** 2)
    assert bounds.hoeffding(WeightedERM(weights), d, Q9) == pytest.approx(hoeffding.max(), 1e-6)
    sign, tilts = np.where(z <= 0.9, 1, -1)[::8, None], np.linspace(0, 40, 400)
    p = np.clip(z[::8, None] + sign * d, 0, 1)
    tails = [
        (1 - p + p * np.exp(sign * t * shares)).prod(axis=1) * np.exp(-sign[:, 0] * t * 0.9)
        for t in tilts
    ]
    chernoff = (gap[::8] * np.min(tails, axis=0)).max()
    assert bounds.chernoff(WeightedERM(weights), d, Q9) == pytest.approx(chernoff, 1e-4)


def test_comparison_counts_the_samples_each_bound_needs():
    result = regret.compare(ERM(), constant(0, 5), Q9, TARGETS)
    assert result.samples["mohri_medina_printed"] == [386, 460, 630, 1291, 4632, 26886]
    assert result.samples["mohri_medina_valid"][:5] == [4368, 5393, 7766, 17472, 69887]
    assert result.factors["mohri_medina_printed"][0] == 386 / 3
    n = result.samples["chernoff"][4]
    assert (
        bounds.chernoff(ERM(), constant(0, n), Q9)
        <= 0.0225
        < bounds.chernoff(ERM(), constant(0, n - 1), Q9)
    )
    assert bounds.universal_lower([0.04, 0.5], Q9) == pytest.approx(0.02)


@pytest.mark.parametrize("d", [drift(0.01, 100), constant(0.2, 1000), [0, 0.5, 1, 0.5, 1, 0]])
def test_adjacent_ranks_cross_a_plateau(d):
    result = regret.best_rank_mixture(d, Q9, "adjacent")
    assert result.converged and result.upper < 0.100001


def test_tiny_and_huge_dissimilarities():
    assert regret.sample_complexity(KStarERMDagger(), 1e-300, Q9, "25%").first == 6
    assert regret.effective_sample_size([1e200, 0.1], Q9).k == 1
    assert bounds.universal_lower([1], Newsvendor(underage=999999, overage=1)) <= 0.999999
    with pytest.raises(ValueError, match="above the limit"):
        regret.effective_sample_size(1e-300, Q9)


def test_comparison_finds_the_first_size_on_a_jagged_curve():
    d = drift(1e-5, 230)
    met = regret.learning_curve(ERM(), d, Q9).upper <= 0.004
    assert regret.compare(ERM(), d, Q9, 0.004).samples["exact"] == [met.argmax() + 1]


@pytest.mark.parametrize("seed", range(12))
def test_interpolation_holds_the_line_searchs_value_even_from_a_poor_guess(seed):
    rng = np.random.default_rng(seed)
    n, q = int(rng.integers(3, 150)), rng.uniform(0.05, 0.95)
    d = np.sort(rng.uniform(0, 10 ** rng.uniform(-4, -0.5), n))
    rule = WeightedERM(rng.integers(1, 40, n)).rule(d, Newsvendor(q))
    peaks = Regret().by_side(rule, d, q, 1e-9)
    guess = peaks["x"] * (1 if seed % 2 else rng.random(2))
    found = known_peaks.worst_regret(rule, d, q, guess)
    assert found["lower"] <= peaks["upper"].max() and peaks["lower"].max() <= found["upper"]
    assert found["upper"] <= found["lower"] * (1 + 1e-8)


def test_a_minimax_curve_holds_the_worst_case_of_each_design():
    d, sizes = drift(2e-5, 150), [20, 90, 150]
    curve = regret.learning_curve(MinimaxPolicy(), d, Q9, sizes=sizes)
    for n, lower, upper in zip(sizes, curve.lower, curve.upper, strict=True):
        alone = worst_case(MinimaxPolicy().design(d[:n], Q9), d[:n], Q9)
        assert lower <= alone.upper and alone.lower <= upper <= lower * (1 + 1e-8)
