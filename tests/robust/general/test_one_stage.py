"""The one-stage solvers against their primal problems and against the newsvendor estimators."""

import itertools
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV

from regret import robust
from regret.robust import (
    BootstrapRobustSolver,
    ConvexProblem,
    PiecewiseAffineProblem,
    SampleRobustSolver,
    WassersteinSolver,
)
from regret.robust.general import _pieces
from regret.robust.general._program import fill_slots
from regret.studies.datasets import make_asset_returns, make_weekly_demand

WEIGHTS = [
    None,
    robust.KernelWeights("gaussian", 1.5),
    robust.KernelWeights("epanechnikov", 3.0),
    robust.NearestNeighborWeights(8),
    robust.NearestNeighborWeights(8, kernel="gaussian", bandwidth=2.0),
    robust.ForestWeights(n_estimators=5, min_samples_leaf=3),
]
CONTEXTS = [[20, 3], [22, 7], [17, 5]]
TRIANGLE = (np.array([[-1.0, 0], [0, -1], [1, 1]]), np.array([0.0, 0, 3]))


@pytest.fixture(scope="module")
def week():
    X, y = make_weekly_demand(30, seed=1)
    return X.round(), y.round()  # with ties


def assert_same(general, fast, X, y):
    general.fit(X, y), fast.fit(X, y)
    results = general.solve_each(CONTEXTS)
    assert [result.budget for result in results] == pytest.approx(fast.budget(CONTEXTS), rel=1e-5)
    assert [r.decision[0] for r in results] == pytest.approx(fast.predict(CONTEXTS), abs=0.02)


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize(
    ("radius", "support"), [(0, (0, np.inf)), (1, (0, np.inf)), (3, (85, 130))]
)
def test_newsvendor_estimators_of_the_same_ball_agree(week, weights, radius, support):
    problem = robust.newsvendor_problem(np.pi, 1, support)
    for general, fast in (
        (WassersteinSolver, robust.WassersteinNewsvendor),
        (SampleRobustSolver, robust.SampleRobustNewsvendor),
    ):
        estimator = fast(np.pi, 1, radius, support, weights)
        assert_same(general(problem, radius, weights=weights), estimator, *week)


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("size", [{"radius": 0}, {"radius": 0.02}, {"radius": 5}, {}])
def test_the_bootstrap_estimator_agrees(week, weights, size):
    general = BootstrapRobustSolver(robust.newsvendor_problem(np.pi, 1), weights=weights, **size)
    assert_same(general, robust.BootstrapRobustNewsvendor(np.pi, 1, weights=weights, **size), *week)


@pytest.mark.parametrize("bandwidth", [0.3, 1.0])
def test_the_bootstrap_estimator_agrees_when_weights_span_many_powers_of_ten(bandwidth):
    X, y = make_weekly_demand(100)
    weights, far = robust.KernelWeights("gaussian", bandwidth), [[10, 5], [30, 1]]
    general = BootstrapRobustSolver(robust.newsvendor_problem(10, 1), weights=weights).fit(X, y)
    fast = robust.BootstrapRobustNewsvendor(10, 1, weights=weights).fit(X, y)
    assert general.budget(far) == pytest.approx(fast.budget(far), rel=1e-4)


@pytest.mark.parametrize("norm", [1, 2, "inf"])
def test_one_stage_of_inventory_is_the_sample_robust_newsvendor(week, norm):
    # Here a linear recourse rule is only an approximation, unless no ball holds the order.
    problem = robust.inventory_problem(1, [0], [0], holding=1, backorder=np.pi)
    general = SampleRobustSolver(problem, 0.25, weights=WEIGHTS[1], norm=norm)
    fast = robust.SampleRobustNewsvendor(np.pi, 1, 0.25, (0, None), WEIGHTS[1])
    assert_same(general, fast, *week)


@pytest.mark.parametrize("scale", [1e-6, 1e4, 1e10])
@pytest.mark.parametrize("solver", [WassersteinSolver, SampleRobustSolver, BootstrapRobustSolver])
def test_the_units_of_demand_do_not_matter(week, solver, scale):
    def budget(unit):
        radius = 0.05 if solver is BootstrapRobustSolver else unit
        problem = robust.newsvendor_problem(10, 1, (0, 200 * unit))
        return solver(problem, radius).fit(None, week[1] * unit).solve().budget / unit

    assert budget(scale) == pytest.approx(budget(1), rel=1e-5)


def triangle_problem():
    def pieces(z):
        return [(z - [1, 2], cp.sum_squares(z)), ([3, z[0]], -2 * z[1]), ([-2, 1], 1)]

    return PiecewiseAffineProblem(2, pieces, lambda z: [cp.norm(z) <= 2], polyhedron=TRIANGLE)


def worst_case_by_transport(problem, z, samples, radius, norm, pooled):
    """The adversary's own problem: split each sample among the pieces, and move each part."""
    pieces = [(a.value, b.value) for a, b in problem.pieces(cp.Constant(z))]
    shares = cp.Variable((len(samples), len(pieces)), nonneg=True)
    goal, distances, constraints = 0, [0] * len(samples), [shares.sum(axis=1) == 1]
    for (i, y), (k, (slope, intercept)) in itertools.product(enumerate(samples), enumerate(pieces)):
        move = cp.Variable(len(y))
        constraints.append(TRIANGLE[0] @ (shares[i, k] * y + move) <= shares[i, k] * TRIANGLE[1])
        goal += (shares[i, k] * (slope @ y + intercept) + slope @ move) / len(samples)
        distances[i] += cp.norm(move, norm)
        if not pooled:
            constraints.append(cp.norm(move, norm) <= radius * shares[i, k])
    constraints.append(sum(distances) <= radius * len(samples))
    return cp.Problem(cp.Maximize(goal), constraints).solve(cp.CLARABEL)


@pytest.mark.parametrize("norm", [1, 2, "inf"])
@pytest.mark.parametrize("solver", [WassersteinSolver, SampleRobustSolver])
def test_the_budget_is_the_adversarys_best_and_no_nearby_decision_beats_it(solver, norm):
    problem, samples = triangle_problem(), np.array([[0, 0.2], [1, 1.9], [2.5, 0.1]])
    found = solver(problem, 0.6, norm=norm).fit(None, samples).solve()

    def worst(z):
        return worst_case_by_transport(problem, z, samples, 0.6, norm, solver is WassersteinSolver)

    assert worst(found.decision) == pytest.approx(found.budget, rel=1e-6)
    for step in ([0.05, 0], [-0.05, 0], [0, 0.05], [0, -0.05]):
        assert worst(found.decision + step) >= found.budget - 1e-6


def test_a_smooth_bootstrap_budget_matches_the_primal_over_reweightings():
    X, Y = make_asset_returns(25)
    problem = ConvexProblem(6, lambda z, Y: cp.exp(-Y @ z / 5), lambda z: [z >= 0, z.sum() == 1])
    solver = BootstrapRobustSolver(problem, 0.1, weights=robust.KernelWeights()).fit(X, Y)
    found, weights = solver.solve(X[0]), solver.weights_.weights(X[:1])[0]
    mass, scale = cp.Variable(25, nonneg=True), cp.Variable(nonneg=True)  # their Corollary 1
    entropy = cp.sum(cp.rel_entr(mass, scale * np.full(25, 1 / 25)))
    rows = [mass.sum() == scale, weights @ mass == 1, entropy <= 0.1 * scale]
    primal = cp.Problem(cp.Maximize((weights * found.cost(Y)) @ mass), rows)
    assert found.budget == pytest.approx(primal.solve(cp.CLARABEL), rel=1e-5)


@pytest.mark.parametrize("solver", [WassersteinSolver, SampleRobustSolver, BootstrapRobustSolver])
def test_the_nominal_portfolio_costs_its_cvar_less_its_mean(solver):
    Y = make_asset_returns(40)[1]
    found = solver(robust.portfolio_problem(6, 0.1, 2), 0).fit(None, Y).solve()
    returns = np.sort(Y @ found.decision[:-1])
    assert found.budget == pytest.approx(-returns[:4].mean() - 2 * returns.mean(), abs=1e-6)
    assert found.cost(Y).mean() == pytest.approx(found.budget, abs=1e-6)


def test_a_wide_wasserstein_ball_gives_equal_shares():
    found = WassersteinSolver(robust.portfolio_problem(6), 100).fit(*make_asset_returns(20)).solve()
    assert found.decision[:-1] == pytest.approx(np.full(6, 1 / 6), abs=1e-6)


def test_slots_keep_the_law_and_few_sizes_occur():
    sizes = set()
    for used in range(64, 128):
        weights = np.append(np.arange(1.0, used + 1), np.zeros(200 - used))
        samples, split = fill_slots(np.arange(200), weights)
        assert np.bincount(samples, split, 200) == pytest.approx(weights)
        assert samples.max() < used and len(samples) <= used * 9 / 8
        sizes.add(len(samples))
    assert len(sizes) == 9


def test_sweeps_build_one_model_and_answers_do_not_depend_on_history(monkeypatch):
    built, build = [], _pieces._program
    monkeypatch.setattr(_pieces, "_program", lambda *shape: built.append(1) or build(*shape))
    X, Y = make_asset_returns(30)
    weights = robust.NearestNeighborWeights(10)
    solver = WassersteinSolver(robust.portfolio_problem(6), 0.1, weights=weights).fit(X, Y)
    last = [solver.solve(x, radius) for x in X[:3] for radius in (0.2, 0.1)][-1]
    assert len(built) == 1
    assert pickle.loads(pickle.dumps(solver)).solve(X[2]).budget == pytest.approx(
        last.budget, 1e-12
    )


def test_data_frames_and_a_grid_search(week):
    X, y = pd.DataFrame(week[0], columns=["heat", "day"]), pd.Series(week[1])
    solver = WassersteinSolver(robust.newsvendor_problem(3, 1, (0, 900)), 0, weights=WEIGHTS[3])
    search = GridSearchCV(solver, {"radius": [500, 0.1]}, cv=2, error_score="raise").fit(X, y)
    best = search.best_estimator_
    assert best.radius == 0.1
    assert best.solve(X.iloc[4]).decision == pytest.approx(best.predict(X[3:6])[1])
    with pytest.raises(ValueError, match="feature names"):
        best.solve(X[["day", "heat"]].iloc[4])
    with pytest.raises(ValueError, match="depend on the context"):
        best.solve()
    with pytest.raises(ValueError, match="one context, not 30"):
        best.solve(X)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"pieces": lambda z: [(1, z), (z**2, 0)]}, "piece 2: the slope is not affine"),
        ({"pieces": lambda z: [(1, z), ([1, 2], 0)]}, "piece 2: the slope has 2 entries"),
        ({"pieces": lambda z: [(1, cp.sqrt(z))]}, "piece 1: the intercept"),
        ({"pieces": lambda z: [z]}, "piece 1 must be a pair"),
        ({"pieces": lambda z: []}, "at least one piece"),
        ({"constraints": lambda z: [z**2 >= 1]}, "constraint 1 is not a convex"),
        ({"polyhedron": ([[1, 1]], [1])}, "the polyhedron's A has shape"),
        ({"support": (3, 1)}, "leave no room"),
        ({"support": (0, 1)}, "row 1 of Y is outside the support"),
        ({"constraints": lambda z: [z >= 1, z <= 0]}, "infeasible"),
        ({}, "unbounded"),
    ],
)
def test_a_faulty_problem_is_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        problem = PiecewiseAffineProblem(1, **{"pieces": lambda z: [(1, z)]} | options)
        WassersteinSolver(problem, 1).fit(None, [1, 2]).solve()


@pytest.mark.parametrize(
    ("loss", "cause"),
    [
        (lambda z, Y: cp.sum(Y @ z), r"has shape \(\), but needs \(2,\)"),
        (lambda z, Y: cp.sqrt(Y @ z), "not convex"),
        (lambda z, Y: Y.T @ z, r"failed for z of shape \(1,\) and Y of shape \(2, 1\)"),
        (lambda z, Y: Y, "must be a CVXPY expression"),
    ],
)
def test_a_faulty_loss_is_named(loss, cause):
    with pytest.raises(ValueError, match=cause):
        BootstrapRobustSolver(ConvexProblem(1, loss)).fit(None, [1, 2]).solve()
