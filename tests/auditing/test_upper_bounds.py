"""The robust orders' upper bounds, against the orders that the estimators really place."""

import itertools

import numpy as np
import pytest
from sklearn.base import clone

import regret
from regret import policies, robust
from regret.auditing import chains, fences, theory

PROBLEM = regret.Newsvendor(q=0.9)
SOLVERS = ["Wasserstein", "sample robust", "bootstrap"]


def setting(solver, seed, most=7):
    """A robust estimator whose costs and support need not be the problem's."""
    random = np.random.default_rng([seed, SOLVERS.index(solver)])
    n, (b, h) = random.integers(1, most + 1), [(9, 1), (1, 3), (1, 1), (3, 2), (1, 4)][seed % 5]
    weights = [None, robust.KernelWeights(bandwidth=1.5), robust.KernelWeights("box", 3)][seed % 3]
    if solver == "bootstrap":
        radius = random.choice([None, 1e-4, 0.02, 0.2, 2])
        model = robust.BootstrapRobustNewsvendor(b, h, radius, weights=weights)
    else:
        kind = robust.SampleRobustNewsvendor
        kind = robust.WassersteinNewsvendor if solver == "Wasserstein" else kind
        support = [(10, 50), (10, 50), (0, 60), (-20, 50)][seed % 4]
        model = kind(b, h, random.choice([None, 1, 4, 12, 30]), support, weights)
    q = b / (b + h) if seed % 2 else random.uniform(0.1, 0.9)
    d = random.choice([0, 0.05, 0.4]) * random.random(n)
    return model, np.arange(n)[:, None], d, regret.Newsvendor(q, support=(10, 50)), random


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("solver", SOLVERS)
def test_no_search_passes_the_upper_bound(solver, seed):
    model, X, d, problem, _ = setting(solver, seed, most=3)
    found = regret.audit(model, X, 0, d, problem, draws=125)
    assert found.confidence is None and 0 < found.lower <= found.upper


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize("solver", SOLVERS)
def test_every_order_keeps_within_its_fence(solver, seed):
    model, X, _, problem, random = setting(solver, seed, most=20)
    if model.radius is None and solver == "sample robust":
        model.set_params(radius=7)
    fence = theory.fence_of(theory._fitted(model, X, problem), [[0]], problem)
    # Few distinct demands, often at the ends, are where an order changes its regime.
    points = np.clip(random.uniform(-0.3, 1.3, (3, 200)), 0, 1)
    picks = (random.random((len(X), 200, 1)) > np.sort(random.random((200, 2)))).sum(axis=2)
    demands = np.take_along_axis(points, picks, axis=0)
    orders = (model.fit(X, 10 + 40 * demands).predict([[0]])[0] - 10) / 40
    if model.underage < model.overage:
        demands, orders = 1 - demands, 1 - orders
    assert fence.knots[0] - 1e-9 <= orders.min() and orders.max() <= fence.knots[-1] + 1e-9

    def share(weights, y):
        return weights @ (demands <= y) / weights.sum()

    for knots in itertools.pairwise(fence.knots):
        for start, stop in itertools.pairwise(np.linspace(*knots, 12)):
            a, linked_a, b, linked_b = fence.levels(start, stop)
            y = random.uniform(start, stop)
            x = np.interp(y, fence.linked, fence.knots, left=-np.inf, right=np.inf)
            low = (share(fence.low_weights, y) >= a) & (share(fence.low_weights, x) >= linked_a)
            high = (share(fence.high_weights, y) < b) & (share(fence.high_weights, x) < linked_b)
            assert np.where(orders <= y, low, high)[np.abs(orders - y) > 1e-6].all()


@pytest.mark.parametrize("weights", [np.ones(10), 0.8 ** np.arange(10), 0.95 ** np.arange(30)])
def test_a_fence_round_the_quantile_gives_its_worst_case(weights):
    d = regret.drift(0.004, len(weights))
    fence = fences.sample_robust(fences.Quantile.upright(weights, 0.9), 0, 0, 1)
    exact = regret.worst_case(policies.WeightedERM(weights), d, PROBLEM)
    assert exact.lower <= chains.regret_bound(fence, d, 0.9) <= 1.12 * exact.upper


@pytest.mark.parametrize(
    "model",
    [
        robust.BootstrapRobustNewsvendor(0.9, 0.1, 0.01),
        robust.SampleRobustNewsvendor(0.9, 0.1, 0.2, (0, 1)),
    ],
)
def test_robustness_provably_helps_where_two_ranks_tie(model):
    d = np.zeros(10)
    upper = theory.upper_bound(model, d[:, None], [[0]], d, PROBLEM)
    assert upper < regret.worst_case(policies.ERM(), d, PROBLEM).lower


def test_a_ball_that_holds_every_law_has_the_no_data_regret():
    for kind in (robust.WassersteinNewsvendor, robust.SampleRobustNewsvendor):
        d = np.zeros(8)
        upper = theory.upper_bound(kind(0.9, 0.1, 1, (0, 1)), d[:, None], [[0]], d, PROBLEM)
        assert upper == pytest.approx(PROBLEM.no_data_regret)


class Renamed(robust.SampleRobustNewsvendor):
    """Changes nothing."""


class Timid(robust.SampleRobustNewsvendor):
    def predict(self, X):
        return 0 * super().predict(X)


class Doubling:
    def _decide(self, contexts):
        return 2 * super()._decide(contexts)


class Mixed(Doubling, robust.SampleRobustNewsvendor):
    pass


@pytest.mark.parametrize("radius", [0, 0.1])
def test_a_bound_follows_what_an_estimator_does_and_not_its_class(radius):
    def audited(model):
        return regret.audit(model, [0, 1], 0, [0, 0], PROBLEM, draws=64)

    plain = robust.SampleRobustNewsvendor(9, 1, radius)
    assert audited(Renamed(9, 1, radius)).upper == audited(plain).upper
    assert audited(Mixed(9, 1, radius)).upper is None
    timid = audited(Timid(9, 1, radius))
    assert timid.upper is None and timid.lower == pytest.approx(0.9)
    patched = clone(plain)
    patched.predict = lambda X: [0]
    with pytest.raises(ValueError, match="predict was replaced"):
        audited(patched)
