import itertools
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, TargetEncoder
from sklearn.tree import ExtraTreeRegressor

import regret
from regret import policies, robust
from regret.auditing import theory
from regret.auditing.simulation import mean_lower_bound

PROBLEM = regret.Newsvendor(q=0.9)
SHOP = regret.Newsvendor(underage=3, overage=1, support=(10, 50))
AGES, D = np.arange(1.0, 5)[:, None], regret.drift(0.03, 4)


def hidden_erm(q):
    return lambda y: np.sort(y)[int(np.ceil(q * len(y) - 1e-9)) - 1]


def replayed(instance, order, d, problem):
    """The instance's expected regret by plain enumeration, once it is seen to be feasible."""
    points, laws = instance.points, np.vstack([instance.future_masses, instance.past_masses])
    assert laws.min() >= 0 and laws.sum(axis=1) == pytest.approx(1)
    assert (np.abs(np.cumsum(laws[1:] - laws[0], axis=1)).max(axis=1) <= d + 1e-12).all()
    total = -min(instance.future_masses @ problem.loss(point, points) for point in points)
    for outcome in itertools.product(*(np.flatnonzero(law) for law in instance.past_masses)):
        chance = instance.past_masses[np.arange(len(d)), outcome].prod()
        total += (
            chance * instance.future_masses @ problem.loss(order(points[list(outcome)]), points)
        )
    return total


def refitted(estimator, X=AGES):
    return lambda demands: clone(estimator).fit(X, demands).predict([[0]])[0]


@pytest.mark.parametrize(
    ("q", "d", "method"),
    [
        (0.9, regret.constant(0, 1), "enumeration"),
        (0.9, regret.constant(0.1, 10), "enumeration"),
        (0.3, regret.drift(0.2, 7), "enumeration"),
        (0.9, regret.constant(0.02, 16), "simulation"),
        (0.5, regret.drift(0.001, 60), "simulation"),
    ],
)
def test_erm_as_a_black_box_comes_within_1_percent_from_below(q, d, method):
    problem = regret.Newsvendor(q)
    exact = regret.worst_case(policies.ERM(), d, problem)
    found = regret.audit(hidden_erm(q), d, problem)
    assert 0.99 * exact.upper <= found.lower <= exact.upper
    assert (found.method, found.upper) == (method, None)
    assert found.confidence == (0.999 if method == "simulation" else None)


def test_a_simulated_bound_holds_where_the_weights_are_unequal():
    d, weights = regret.drift(0.005, 16), 0.88 ** np.arange(16)
    exact = regret.worst_case(policies.WeightedERM(weights), d, PROBLEM)
    box = partial(np.quantile, q=0.9, weights=weights, method="inverted_cdf")
    assert 0.85 * exact.upper < regret.audit(box, d, 0, d, PROBLEM, draws=2048).lower < exact.upper


@pytest.mark.parametrize(
    "estimator",
    [
        robust.WeightedNewsvendor(3, 1, robust.KernelWeights(bandwidth=2)),
        robust.WeightedNewsvendor(1, 1, robust.NearestNeighborWeights(3)),  # not the problem's q
        robust.WassersteinNewsvendor(3, 1, radius=9, support=(0, None)),
        robust.WassersteinNewsvendor(3, 1, radius=9, support=(0, 90)),  # out of the radius's reach
        robust.BootstrapRobustNewsvendor(3, 1, radius=0),
        make_pipeline(StandardScaler(), robust.WeightedNewsvendor(3, 1, robust.KernelWeights())),
    ],
)
def test_fixed_weights_are_certified_and_no_search_beats_them(estimator):
    found = regret.audit(estimator, AGES, [0], D, SHOP)
    assert found.method == "theorem" and "certified" in repr(found)
    assert replayed(found.instance, refitted(estimator), D, SHOP) == pytest.approx(float(found))
    searched = regret.audit(refitted(estimator), AGES, [0], D, SHOP, draws=64)
    assert 0.999 * found.lower <= searched.lower <= found.upper


@pytest.mark.parametrize(
    "estimator",
    [
        robust.BootstrapRobustNewsvendor(3, 1, 0.1, weights=robust.NearestNeighborWeights(2)),
        robust.BootstrapRobustNewsvendor(3, 1, 0.1, variant="hanasusanto-kuhn"),
        robust.ShapleyNewsvendor(3, 1, radius=0.2),
        robust.WeightedNewsvendor(3, 1, robust.TreeWeights(1)),
        LinearRegression(),
    ],
)
def test_other_estimators_get_a_lower_bound_that_their_instance_attains(estimator):
    found = regret.audit(estimator, AGES[:3], [0], D[:3], SHOP, draws=64)
    assert found.upper is None and found.method == "enumeration"
    attained = replayed(found.instance, refitted(estimator, AGES[:3]), D[:3], SHOP)
    assert attained == pytest.approx(found.lower)
    with pytest.raises(ValueError, match="no upper bound"):
        float(found)


class PeekingWeights(robust.KernelWeights):
    def _learn(self, X, y):
        super()._learn(X, y)
        self.bandwidth_ = 1 + np.std(y)


@pytest.mark.parametrize(
    "estimator",
    [
        robust.WeightedNewsvendor(weights=robust.TreeWeights(1)).fit(AGES, [0, 1, 0, 1]),
        robust.WeightedNewsvendor(weights=robust.TreeWeights(1, honest=True)),
        robust.WeightedNewsvendor(weights=robust.TreeWeights(honest=True)).fit(-AGES, [0, 1, 0, 1]),
        robust.WeightedNewsvendor(weights=PeekingWeights()),
        GridSearchCV(robust.WeightedNewsvendor(), {"underage": [1, 9]}, cv=2),
        make_pipeline(TargetEncoder(target_type="continuous", cv=2), robust.WeightedNewsvendor()),
    ],
)
def test_no_theorem_for_weights_that_may_have_seen_the_demands(estimator):
    assert theory.exact_audit(*theory.after_scalers(estimator, AGES, [[0]]), D, PROBLEM) is None


def test_honest_trees_are_certified_as_they_were_grown():
    X, d = np.arange(24.0)[:, None], regret.drift(0.002, 24)
    model = robust.WeightedNewsvendor(9, 1, robust.TreeWeights(5, honest=True)).fit(X, X[:, 0] / 24)
    found = regret.audit(model, X, [0], d, PROBLEM)
    exact = regret.worst_case(policies.WeightedERM(model.weights_.weights([[0]])[0]), d, PROBLEM)
    assert (found.method, found.upper) == ("theorem, given the trees", exact.upper)


@pytest.mark.parametrize("support", [None, (10, 50), (5, None)])
@pytest.mark.parametrize(("underage", "radius"), [(3, 2), (3, 60), (0.2, 8), (3, None)])
def test_the_sample_robust_bound_holds(underage, radius, support):
    estimator = robust.SampleRobustNewsvendor(underage, 1, radius, support)
    found = regret.audit(estimator, AGES, [0], D, SHOP, draws=81)
    assert 0 < found.lower <= found.upper
    if (support, underage) == (None, 3) and radius:
        erm = regret.worst_case(policies.ERM(), D, SHOP).upper
        assert found.upper <= (erm + SHOP.overage * radius * (2 * 0.75 - 1)) * (1 + 1e-9)


def test_a_flaw_that_bernoulli_demand_cannot_show_is_found():
    def flawed(y):
        return 0 if ((y > 0) & (y < 1)).any() else y.max()

    found = regret.audit(flawed, AGES, 0, D, PROBLEM)
    assert found.instance.points.size > 2 and found.lower > 0.67  # 0.9 · 0.75 at a point mass


@pytest.mark.parametrize("draws", [1024, 512])
def test_a_sample_that_pushes_the_order_down_is_turned_round(draws):
    # Order 1 + y₁ − y₂ ≥ 0 is lowest when y₁ is lowered and y₂ raised; demand 1 is then worst.
    d, box = np.full(10, 0.3), lambda y: min(1, 1 + y[0] - y[1])
    found = regret.audit(box, d, 0, d, PROBLEM, draws=draws)
    high = found.instance.past_masses @ found.instance.points
    assert high[0] < found.instance.future_masses @ found.instance.points < high[1]


def test_orders_that_vary_are_never_called_exact():
    random = np.random.default_rng(0)
    found = regret.audit(lambda y: random.random(), d=D, problem=PROBLEM, draws=512)
    # The truth is 0.9 · (1 − 0.5), and the bound should lie about four errors of 0.012 below it.
    assert found.method == "simulation" and 0.36 < found.lower < 0.45
    seeded = [
        regret.audit(ExtraTreeRegressor(), AGES[:2], 0, D[:2], PROBLEM, draws=64) for _ in "ab"
    ]
    assert seeded[0].method == "enumeration" and seeded[0].lower == seeded[1].lower


def test_the_confidence_bound_covers_a_skewed_mean():
    random = np.random.default_rng(1)
    bounds = np.array([mean_lower_bound(random.exponential(size=50) ** 2, 0.9) for _ in range(200)])
    assert np.mean(bounds > 2) <= 0.1 and np.median(bounds) > 0.8


def test_contexts_are_matched_by_name_and_progress_ends():
    X = pd.DataFrame({"age": AGES[:, 0], "price": [3, 1, 4, 1]})
    model = robust.SampleRobustNewsvendor(9, 1, weights=robust.KernelWeights())
    calls, options = [], {"draws": 64}
    expected = regret.audit(model, X.to_numpy(), [0, 2], D, PROBLEM, **options).lower
    options["progress"] = lambda *call: calls.append(call)
    for x0 in ({"price": 2, "age": 0}, pd.DataFrame({"price": [2], "age": [0]}), [0, 2]):
        assert regret.audit(model, X, x0, D, PROBLEM, **options).lower == expected
    assert calls[0][0] < calls[-1][0] == calls[-1][1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"estimator": policies.ERM()}, "use worst_case"),
        ({"estimator": LinearRegression}, "expected a scikit-learn regressor"),
        ({"estimator": robust.WassersteinNewsvendor(support=(0, 0.5))}, "support must hold"),
        ({"d": D[:3]}, "lengths do not match"),
        ({"x0": [0, 1]}, "one context of 1 values"),
        ({"X": pd.DataFrame({"age": D}), "x0": {"day": 1}}, "x0 has columns"),
        ({"X": None}, "call audit"),
        ({"jobs": 0}, "jobs"),
        ({"draws": 3}, "draws must be"),
        ({"confidence": 95}, "confidence must be"),
        ({"X": np.zeros(20_000), "d": np.zeros(20_000)}, "above the limit"),
    ],
)
def test_bad_input_is_named(change, message):
    call = {"estimator": LinearRegression(), "X": AGES, "x0": 0, "d": D, "problem": PROBLEM}
    with pytest.raises(ValueError, match=message):
        regret.audit(**call | change)


def test_a_slow_audit_says_so_after_its_first_fits():
    fits = []

    def slow(demands):
        fits.append(time.sleep(0.02))
        return demands.max()

    with (
        warnings.catch_warnings(),
        pytest.raises(regret.SlowWarning, match="minutes: up to 20,480"),
    ):
        warnings.simplefilter("error")
        regret.audit(slow, np.zeros(30), PROBLEM)
    assert len(fits) == 4


def test_a_nan_order_is_an_error():
    with pytest.raises(RuntimeError, match="not one finite order"):
        regret.audit(lambda y: np.nan, AGES, 0, D, PROBLEM)


def test_the_middle_point_moves_to_where_a_solver_stops_being_cautious():
    # Below 1 − 10 · radius a lone high demand leaves ERM's order, and so ERM's regret, scaled.
    d, estimator = np.zeros(10), robust.WassersteinNewsvendor(0.9, 0.1, 0.01, (0, 1))
    found = regret.audit(estimator, d, 0, d, PROBLEM)
    assert found.lower > 0.85 * regret.worst_case(policies.ERM(), d, PROBLEM).upper
