import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import bernoulli_regret, enumerated_worst_case, holds, outcomes, weighted_table
from scipy import stats

import regret
from regret import Newsvendor, constant, drift, worst_case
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
TWO_PEAKS = Mixture([(0.04, OrderStatistic(22)), (0.96, OrderStatistic(44))])
NEAREST = {
    0.001: "0.01838258 0.01509093 0.01351962 0.01341681",
    0.0025: "0.02062250 0.01829382 0.02033597 0.02483047",
    0.005: "0.02459554 0.02599575 0.03619311 0.05063782",
}
REFERENCE = [
    (ERM(), constant(0, 1), 0.9, "0.2025"),
    (ERM(), constant(0, 7), 0.9, "0.0211303388"),
    (ERM(), constant(0, 10**6), 0.9, "0.0000511688"),
    (ERM(), constant(0.02, 16), 0.9, "0.0199394038"),
    (ERM(), constant(0.04, 27), 0.9, "0.0223335443"),
    (ERM(), constant(0.1, 10), 0.9, "0.0816497593"),
    (ERM(), constant(0.1, 15), 0.9, "0.0549184374"),
    (ERM(), constant(0.1, 16), 0.9, "0.0515452443"),
    (ERM(), constant(0.1, 1000), 0.9, "0.0814409937"),
    (ERM(), constant(0.01, 100), 0.07, "0.0079329994"),
    (TWO_PEAKS, constant(0.02, 50), 0.9, "0.0276500227"),
    (WeightedERM([2, 1, 1, 1]), [0, 0.05, 0.1, 0.15], 0.5, "0.0559529347"),
    (ExponentialWeights(0.88), drift(0.005, 16), 0.9, "0.0292797277"),
    *(
        (NearestNeighbors(k), drift(rate, 100), 0.9, value)
        for rate, values in NEAREST.items()
        for k, value in zip((8, 17, 27, 37), values.split(), strict=True)
    ),
]

levels = st.sampled_from([0.001, 0.07, 0.25, 0.5, 0.9, 0.999]) | st.floats(0.01, 0.99)
one_d = st.sampled_from([0, 0.05, 0.5, 1, 3]) | st.floats(0, 0.6)
one_weight = st.integers(1, 4).map(float) | st.floats(1e-3, 10)
samples = st.lists(st.tuples(one_weight, one_d), min_size=1, max_size=8).map(
    lambda s: np.array(s).T
)


@pytest.mark.parametrize(("policy", "d", "q", "value"), REFERENCE)
def test_reference_values(policy, d, q, value):
    result = worst_case(policy, d, Newsvendor(q))
    assert holds(result, float(value), 0.5 * 10.0 ** (2 - len(value)))
    assert result.upper <= result.lower * (1 + 1e-8)
    assert float(result) == result.upper


@given(samples, levels, st.none() | st.floats(0, 1))
def test_bracket_holds_enumeration_and_the_adversary_attains_it(sample, q, threshold):
    weights, d = sample
    table = weighted_table(weights, q if threshold is None else threshold)
    result = worst_case(WeightedERM(weights, threshold), d, Newsvendor(q))
    assert holds(result, enumerated_worst_case(table, d, q))
    assert bernoulli_regret(table, q, result.mean, result.past_means)[0] >= result.lower
    assert np.all(np.abs(result.past_means - result.mean) <= d + 1e-15)


@given(st.integers(1, 9), st.data(), one_d, levels)
def test_any_rank_at_equal_dissimilarity(n, data, zeta, q):
    rank = data.draw(st.integers(0, n + 1))
    table = outcomes(n).sum(axis=1) >= rank
    result = worst_case(OrderStatistic(rank), constant(zeta, n), Newsvendor(q))
    assert holds(result, enumerated_worst_case(table, constant(zeta, n), q))
    assert bernoulli_regret(table, q, result.mean, result.past_means)[0] >= result.lower


@given(samples, levels, st.floats(0.01, 0.98), st.data())
def test_mixtures_of_every_kind_of_rule(sample, q, share, data):
    weights, d = sample
    subset = sorted(data.draw(st.sets(st.integers(0, d.size - 1), min_size=1)))
    rank = data.draw(st.integers(0, len(subset) + 1))

    def kappa(b):
        return (b[0] and b[-1]) or b[1:].sum() >= 3

    parts = [WeightedERM(weights), OrderStatistic(rank, subset), CountingPolicy(kappa)]
    shares, every = [share, 0.99 - share, 0.01], outcomes(d.size)
    tables = [
        weighted_table(weights, q),
        every[:, subset].sum(axis=1) >= rank,
        [kappa(b) for b in every],
    ]
    result = worst_case(Mixture(zip(shares, parts, strict=True)), d, Newsvendor(q))
    assert holds(result, enumerated_worst_case(shares @ np.array(tables, float), d, q))


@given(samples, levels, st.randoms(use_true_random=False), st.sampled_from([1e-290, 0.3, 7e290]))
def test_permuting_scaling_and_zero_weights_change_nothing(sample, q, random, factor):
    weights, d = sample
    order = random.sample(range(d.size), d.size)
    before = worst_case(WeightedERM(weights), d, Newsvendor(q))
    after = worst_case(
        WeightedERM([0, *(factor * weights[order])]), [0.3, *d[order]], Newsvendor(q)
    )
    assert after.lower <= before.upper and before.lower <= after.upper


@given(samples, levels, st.floats(0, 0.3), st.data())
def test_more_dissimilarity_never_helps(sample, q, more, data):
    weights, d = sample
    further = d + more * (np.arange(d.size) == data.draw(st.integers(0, d.size - 1)))
    policy, problem = WeightedERM(weights), Newsvendor(q)
    assert worst_case(policy, d, problem).lower <= worst_case(policy, further, problem).upper


@pytest.mark.parametrize(
    ("n", "q", "spread"), [(70, 0.9, 0.1), (120, 0.5, 0.7), (90, 0.999, 0.01), (300, 0.05, 0.3)]
)
def test_general_weights_hold_the_exact_value_of_a_lattice_twin(n, q, spread):
    rng = np.random.default_rng(n)
    integers, d = rng.integers(1, 400, n), rng.uniform(0, spread, n)
    # Half a unit from any sum, so a nudge of the weights changes the method but not the rule.
    level = (np.floor(q * integers.sum()) + 0.5) / integers.sum()
    nudged = WeightedERM(integers + rng.uniform(-1e-4, 1e-4, n), level)
    exact = worst_case(WeightedERM(integers, level), d, Newsvendor(q))
    result = worst_case(nudged, d, Newsvendor(q))
    assert holds(result, exact.lower, 1e-9) and result.upper <= result.lower * (1 + 1e-3)


def test_general_weights_narrow_on_request():
    setting = (ExponentialWeights(0.97), drift(0.001, 150), Q9)
    loose, tight = worst_case(*setting), worst_case(*setting, rtol=1e-4)
    assert tight.upper <= tight.lower * (1 + 1e-4) and holds(loose, tight.lower, 2e-6)


def test_thousands_of_kinks_against_scipy():
    d = np.random.default_rng(0).uniform(0, 0.3, 1500)
    result = worst_case(ERM(), d, Q9)
    z = 1 - result.mean + np.array([0, -2e-3, -1e-4, 1e-4, 2e-3])
    values = (0.9 - z) * stats.poisson_binom.sf(1349, np.minimum(z[:, None] + d, 1))
    assert holds(result, values[0]) and values.max() <= result.upper <= result.lower * (1 + 1e-8)


def test_a_width_out_of_reach_gives_a_valid_bracket_and_a_warning():
    with pytest.warns(regret.WideBracketWarning, match="out of reach"):
        result = worst_case(TWO_PEAKS, constant(0.02, 50), Q9, rtol=1e-17)
    assert not result.converged and "wider" in repr(result)
    assert holds(result, 0.0276500227, 5e-11) and result.upper < result.lower * (1 + 1e-10)


def simulated_regret(policy, d, problem, values, future, past, draws=40_000):
    """Real orders on laws given by their CDFs at `values`; the mean regret and its error."""
    uniform = np.random.default_rng(0).random((draws, len(d), 1))
    demands = values[(uniform > past[None, :, :-1]).sum(axis=2)]
    orders = policy.rule(d, problem).orders(demands, problem.support)
    assert orders[0] == policy.order(demands[0], d, problem)
    masses = np.diff(future, prepend=0)
    regrets = problem.loss(orders[:, None], values) @ masses
    regrets -= (problem.loss(values[:, None], values) @ masses).min()
    return regrets.mean(), regrets.std() / np.sqrt(draws)


@pytest.mark.filterwarnings("ignore::regret.policies.SupportEndWarning")
@pytest.mark.parametrize(
    "policy",
    [
        ERM(),
        ExponentialWeights(0.9),
        KernelWeights("tricubic", 0.2),
        Mixture([(0.1, OrderStatistic(13)), (0.9, NearestNeighbors(5))]),
        CountingPolicy(lambda b: b[:3].all() or b.sum() >= 10),
    ],
)
def test_real_orders_reach_the_bound_on_the_adversary_and_never_beat_it(policy):
    problem, d = Newsvendor(underage=6, overage=2, support=(20, 120)), drift(0.01, 12)
    result = worst_case(policy, d, problem)
    at_bottom = (120 - np.append(result.mean, result.past_means)) / 100
    cdfs = np.column_stack([at_bottom, np.ones(13)])
    mean, error = simulated_regret(policy, d, problem, np.array([20.0, 120.0]), cdfs[0], cdfs[1:])
    assert abs(mean - result.upper) <= 4 * error

    rng, values = np.random.default_rng(1), np.linspace(20, 120, 6)
    for direction in (-1, 1, -1, 1):
        future = np.append(np.sort((at_bottom[0] + rng.normal(0, 0.08, 5)).clip(0, 1)), 1)
        past = (future + direction * d[:, None]).clip(0, 1)
        mean, error = simulated_regret(policy, d, problem, values, future, past, 10_000)
        assert mean <= result.upper + 4 * error


def test_units_scale_the_regret_and_the_means():
    unit = worst_case(ERM(), drift(0.01, 20), Q9)
    real = worst_case(ERM(), drift(0.01, 20), Newsvendor(underage=9, overage=1, support=(100, 600)))
    assert real.upper == pytest.approx(5000 * unit.upper) and real.mean == pytest.approx(
        100 + 500 * unit.mean
    )


def test_extreme_weights_and_input_types():
    wild = worst_case(WeightedERM([1e300, 1e-300, 1e300, 1.0]), [0.1, 0, 0.2, 0], Q9)
    assert wild.upper == pytest.approx(worst_case(ERM(), [0.1, 0.2], Q9).upper)
    d = [0.01, 0.1, 0.07]
    expected = worst_case(ERM(), d, Q9).upper
    for given_d in (
        tuple(d),
        pd.Series(d, index=[5, 3, 9]),
        np.array(d, np.float32),
        np.array(d[::-1])[::-1],
    ):
        assert worst_case(ERM(), given_d, Newsvendor(np.float32(0.9))).upper == expected


@pytest.mark.parametrize("q", [0.001, 0.999])
@pytest.mark.parametrize("policy", [ERM(), ExponentialWeights(0.99)])
def test_extreme_levels_converge_and_useless_data_cost_the_most(policy, q):
    assert worst_case(policy, drift(1e-5, 400), Newsvendor(q)).converged
    assert holds(worst_case(policy, constant(1.5, 50), Newsvendor(q)), 0.999)


def test_results_pickle():
    result = pickle.loads(pickle.dumps(worst_case(TWO_PEAKS, constant(0.02, 50), Q9)))
    assert result.policy == TWO_PEAKS and holds(result, 0.0276500227, 1e-10)


@pytest.mark.parametrize(
    "policy", [ERM(), NearestNeighbors(4), ExponentialWeights(0.8), WeightedERM(np.arange(1, 13))]
)
@pytest.mark.parametrize("d", [constant(0.1, 12), drift(0.02, 12), drift(0.05, 12)[::-1]])
def test_a_curve_is_the_worst_case_of_each_prefix(policy, d):
    curve = regret.learning_curve(policy, d, Q9)
    assert curve.n.tolist() == list(range(1, 13))
    for n, lower, upper in zip(curve.n, curve.lower, curve.upper, strict=True):
        single = WeightedERM(policy.weights[:n]) if isinstance(policy, WeightedERM) else policy
        assert lower <= worst_case(single, d[:n], Q9).upper <= upper * (1 + 2e-8)


def test_a_curve_leaves_out_sizes_without_a_usable_sample():
    curve = regret.learning_curve(KernelWeights("box", 0.1), [0.5, 0.3, 0.05, 0.02], Q9)
    assert curve.n.tolist() == [3, 4]
    assert regret.learning_curve(ERM(), constant(0, 50), Q9, sizes=[50, 7]).n.tolist() == [7, 50]


@pytest.mark.parametrize("n", [100, 101])
def test_nearly_equal_weights_lie_between_the_two_ranks_that_they_choose_from(n):
    d = drift(1e-4, n)
    result = worst_case(KernelWeights("gaussian", 1), d, Q9)
    ends = sorted(worst_case(OrderStatistic(r), d, Q9).upper for r in (90 + n % 2, 91))
    assert result.converged and result.lower <= ends[1] and result.upper >= 0.9 * ends[0]
    assert n == 100 or holds(result, ends[0], 1e-9)
