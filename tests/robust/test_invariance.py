"""Changes to the data that must not change an order."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.utils.validation import has_fit_parameter

import regret
from regret import policies
from regret.robust import (
    BootstrapRobustNewsvendor,
    ForestWeights,
    KernelWeights,
    LinearNewsvendor,
    MixedMetric,
    NearestNeighborWeights,
    SampleRobustNewsvendor,
    ShapleyNewsvendor,
    TreeWeights,
    WassersteinNewsvendor,
    WeightedNewsvendor,
)

MODELS = [
    WeightedNewsvendor(weights=NearestNeighborWeights()),
    WeightedNewsvendor(weights=KernelWeights("tricubic", metric="mahalanobis")),
    WeightedNewsvendor(weights=TreeWeights(12)),
    SampleRobustNewsvendor(weights=KernelWeights()),
    WassersteinNewsvendor(weights=KernelWeights()),
    BootstrapRobustNewsvendor(radius=0.01),
    BootstrapRobustNewsvendor(radius=0.002, weights=NearestNeighborWeights(30)),
    BootstrapRobustNewsvendor(radius=0.002, weights=KernelWeights()),
    ShapleyNewsvendor(),
    LinearNewsvendor(),
]


def each(models=MODELS, seeds=2):
    cases = [(model, seed) for model in models for seed in range(seeds)]
    return pytest.mark.parametrize(("model", "seed"), cases, ids=lambda x: f"{x!r:.45}")


def shop(model, seed, n=67):
    """Costs at which no two orders tie, data, and some central contexts."""
    random = np.random.default_rng(seed)
    X = random.normal(size=(n, 2))
    y = 50 + 6 * X[:, 0] + 3 * X[:, 1] + random.normal(size=n)
    model = clone(model).set_params(underage=[np.e, 1 / np.pi][seed % 2])
    return model, X, y, random.normal(size=(6, 2)) / 2


def orders(model, X, y, new, **options):
    return clone(model).fit(X, y, **options).predict(new)


@each()
def test_units_and_origins_change_nothing(model, seed):
    model, X, y, new = shop(model, seed)
    expected = pytest.approx(orders(model, X, y, new), abs=2e-3)
    for unit in (1e-9, 1e9):
        units = np.array([unit, 1 / unit])
        assert orders(model, X * units, y * unit, new * units) / unit == expected
    assert orders(model, X + 20240103, y, new + 20240103) == expected
    assert orders(model, X, y + 1e8, new) - 1e8 == expected
    dearer = model.set_params(underage=model.underage * 1e9, overage=1e9)
    assert orders(dearer, X, y, new) == expected


@pytest.mark.parametrize("where", ["demand", "one context", "whole context"])
@each([*MODELS, LinearNewsvendor(alpha=0.05), LinearNewsvendor(penalty="l2", alpha=0.05)])
def test_an_outlier_does_no_more_harm_further_out(model, seed, where):
    model, X, y, new = shop(model, seed)
    clean, found = orders(model, X, y, new), []
    row = np.abs(X).sum(axis=1).argsort()[25]
    for far in (1e8, 1e12, 4006381333931):
        if where == "demand":
            y[row] = far
        else:
            X[row, : 1 if where == "one context" else 2] = far
        found.append(orders(model, X, y, new))
    assert np.ptp(found, axis=0).max() < 1e-3
    # The affine rule of least cost does pass through a far context.
    if where == "demand" or not isinstance(model, LinearNewsvendor):
        assert np.abs(found[0] - clean).mean() < 2.5


@pytest.mark.parametrize("far", [(1e12, 0, 0), (1e12, 3e12, 0), (1e12, 1e12, 1e12), (0, 0, 1e12)])
def test_the_linear_rule_is_the_best_through_any_three_samples(far):
    model, X, y, _ = shop(LinearNewsvendor(), 0, n=12)
    X[0], y[0] = X[0] + far[:2], y[0] + far[2]
    design, costs = np.c_[np.ones(12), X], regret.Newsvendor(underage=np.e, overage=1)
    triples = np.array([(i, j, k) for i in range(12) for j in range(i) for k in range(j)])
    rules = np.linalg.solve(design[triples], y[triples, None])[..., 0]
    best = costs.loss(rules @ design.T, y).sum(axis=1).min()
    assert costs.loss(model.fit(X, y).predict(X), y).sum() == pytest.approx(best, abs=0.02)


def test_a_steady_demand_with_one_barcode_gets_no_huge_default_radius():
    X, y = np.zeros((20, 1)), np.r_[1e12, np.full(19, 5)]
    assert SampleRobustNewsvendor(3, 1).fit(X, y).predict([[0]]) == [5]


@each([SampleRobustNewsvendor(radius=2), WassersteinNewsvendor(radius=2)])
def test_a_slack_bound_changes_nothing(model, seed):
    model, X, y, new = shop(model, seed)
    free = clone(model).fit(X, y)
    for far in (1e3, 1e12, 1e300):
        bounded = model.set_params(support=(-far, far)).fit(X, y)
        assert bounded.predict(new) == pytest.approx(free.predict(new), rel=1e-12)
        assert bounded.budget(new) == pytest.approx(free.budget(new), rel=1e-12)
    if hasattr(model, "worst_distribution"):
        (worst,) = model.set_params(support=(0, 1e12)).fit(X, y).worst_distribution(new[:1])
        costs = regret.Newsvendor(underage=model.underage, overage=1)
        cost = worst.probabilities @ costs.loss(model.predict(new[:1]), worst.demands)
        assert [cost] == pytest.approx(model.budget(new[:1]))


@pytest.mark.parametrize("weights", [TreeWeights(1), ForestWeights(3, 1, bootstrap=False)])
@pytest.mark.parametrize("first", [20240103, 1.7e15, 1e-12])
def test_trees_tell_neighbouring_contexts_apart(weights, first):
    X = first + min(first, 1) * np.arange(4)[:, None]
    assert orders(WeightedNewsvendor(weights=weights), X, [1, 9, 2, 7], X).tolist() == [1, 9, 2, 7]


@pytest.mark.parametrize("k", [None, 10])
def test_an_underflowing_weight_makes_no_jump(k):
    # The ball can empty two samples of 20, so the third decides, however light it is.
    X, y = np.arange(20.0)[:, None], np.array([5, 9, 1, 0] + [5] * 16)
    for bandwidth in (0.1, 0.05, 0.02, 1e-6):
        weights = KernelWeights(bandwidth=bandwidth)
        if k:
            weights = NearestNeighborWeights(k, kernel="gaussian", bandwidth=bandwidth)
        model = BootstrapRobustNewsvendor(radius=0.12, weights=weights).fit(X, y)
        assert [*model.predict([[0]]), *model.budget([[0]])] == pytest.approx([5, 4])
        assert np.isfinite(model.weights_.log_weights([[0]])).sum() == (k or 20)
        # The budget breaks when a resample lacks the first three samples but has the fourth.
        measured = model.measure_disappointment([[0]], 4000).measured
        assert measured == pytest.approx([0.85**20 - 0.8**20], abs=0.01)


@each([model for model in MODELS if has_fit_parameter(model, "sample_weight")])
def test_a_sample_weight_is_a_repeated_row(model, seed):
    model, X, y, new = shop(model, seed, n=40)
    if isinstance(getattr(model, "weights", None), TreeWeights):  # leaf sizes count rows
        model.set_params(weights=TreeWeights(1, max_depth=2))
    counts = np.random.default_rng(seed).integers(0, 4, 40)
    repeated = orders(model, X.repeat(counts, axis=0), y.repeat(counts), new)
    assert orders(model, pd.DataFrame(X), y, new, sample_weight=counts) == pytest.approx(repeated)
    shares = orders(model, X, y, new, sample_weight=np.full(40, 1 / 40))
    assert shares == pytest.approx(orders(model, X, y, new))


@each([*MODELS, WeightedNewsvendor(weights=ForestWeights(3))], seeds=1)
def test_sparse_contexts_are_as_dense_ones(model, seed):
    model, X, y, _ = shop(model, seed)
    X = X.round().clip(-1, 1)
    dense = make_pipeline(OneHotEncoder(sparse_output=False), model)
    assert (orders(make_pipeline(OneHotEncoder(), model), X, y, X) == orders(dense, X, y, X)).all()


@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize("kernel", [None, "gaussian", "triangular"])
@pytest.mark.parametrize("grid", [1e-9, 0.5, 4])
def test_indexed_neighbours_are_the_measured_ones_ties_included(grid, kernel, counted):
    random = np.random.default_rng(0)
    X, y = (random.normal(size=(1410, 2)) / grid).round() * grid, random.normal(size=900)
    model = WeightedNewsvendor(np.e, 1, NearestNeighborWeights(5, kernel=kernel))
    model.fit(X[:900], y, random.integers(1, 4, 900) if counted else None)
    expected = [
        np.quantile(y, np.e / (1 + np.e), weights=row, method="inverted_cdf")
        for row in model.weights_.weights(X[900:940])
    ]
    assert model.weights_._index is not None and model.predict(X[900:])[:40].tolist() == expected


def test_a_subclass_of_the_weights_keeps_its_own_relevance():
    class Last(NearestNeighborWeights):
        def _relevance(self, X):
            return np.eye(self.n_samples_)[np.full(len(X), -1)]

    X = np.arange(100.0)[:, None]
    model = WeightedNewsvendor(weights=Last(1)).fit(X, X[:, 0])
    assert model.predict([[0]]) == [99] and model.weights_.log_weights([[0]]).argmax() == 99


@pytest.mark.parametrize(
    "metric", ["standardized", "mahalanobis", MixedMetric(["shop"], {"day": 7})], ids=str
)
def test_dissimilarities_take_the_estimators_metrics(metric):
    X = pd.DataFrame({"shop": [1, 5, 1, 2], "day": [1, 7, 3, 4], "price": [9.0, 2, 4, 30]})
    x0 = {"price": 3, "day": 1, "shop": 5}
    distances = KernelWeights(metric=metric).fit(X).distances(pd.DataFrame([x0])[X.columns])[0]
    assert regret.from_contexts(X, x0, 0.1, metric=metric) == pytest.approx(0.1 * distances)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: regret.from_contexts([1], 0, metric="taxi"), "unknown metric 'taxi'"),
        (
            lambda: WeightedNewsvendor(weights=policies.KernelWeights("box", 1)).fit([[0]], [1]),
            r"robust.KernelWeights\(\).*policies.KernelWeights is a policy",
        ),
        (lambda: WeightedNewsvendor().fit([[0], [1]], [1, 2], [1, -1]), "must not be negative"),
        (lambda: WeightedNewsvendor().fit([[0], [1]], [1, 2], [1]), "lengths do not match"),
        (
            lambda: WeightedNewsvendor().fit(sparse.eye_array(20_000), np.ones(20_000)),
            "sparse X is 400,000,000, above the limit",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
