"""Inputs on which a conic solver goes wrong without a word: huge, tiny and mixed sizes."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from regret import robust
from regret.robust import (
    BootstrapRobustSolver,
    ConvexProblem,
    KernelWeights,
    MultistageProblem,
    PiecewiseAffineProblem,
    SampleRobustSolver,
    Stage,
    WassersteinSolver,
    inventory_problem,
    newsvendor_problem,
)
from regret.robust.general import _cones
from regret.studies.datasets import make_asset_returns, make_market_demand

SOLVERS = [WassersteinSolver, SampleRobustSolver, BootstrapRobustSolver]
DEMANDS = np.array([10.0, 20, 30, 40, 50])


def squared(z, Y):
    return cp.square(Y[:, 0] - z)


def portfolio(*limits):
    plain = robust.portfolio_problem(6)
    return PiecewiseAffineProblem(
        7, plain.pieces, lambda z: [*plain.restrict(z), *(limit(z) for limit in limits)]
    )


@pytest.mark.parametrize("support", [(0, 1e12), (-1e300, 1e30), (0, None), ([None], np.inf), None])
def test_a_far_end_of_the_support_changes_nothing(support):
    found = WassersteinSolver(newsvendor_problem(9, 1, support), 1).fit(None, DEMANDS).solve()
    assert (found.decision[0], found.budget) == pytest.approx((50, 29), rel=1e-6)


@pytest.mark.parametrize(
    "limit",
    [lambda z: z <= 1e10, lambda z: z <= np.inf, lambda z: cp.sum_squares(z) <= 1e20],
)
def test_a_slack_limit_on_a_portfolio_matches_a_plain_model(limit):
    Y = make_asset_returns(30)[1]
    shares, at_risk = cp.Variable(6, nonneg=True), cp.Variable()
    cost = at_risk + cp.mean(cp.pos(-Y @ shares - at_risk)) / 0.05 - cp.mean(Y @ shares)
    plain = cp.Problem(cp.Minimize(cost + 0.1 * 21 * cp.max(shares)), [shares.sum() == 1])
    found = WassersteinSolver(portfolio(limit), 0.1).fit(None, Y).solve()
    assert found.budget == pytest.approx(plain.solve(cp.CLARABEL), rel=1e-6)


def test_a_far_bound_that_does_bind_is_kept():
    problem = PiecewiseAffineProblem(1, lambda z: [(1, -z)], lambda z: [z <= 1e12, z <= 1e20])
    assert WassersteinSolver(problem, 0).fit(None, DEMANDS).solve().decision == pytest.approx(1e12)


@pytest.mark.parametrize("far", [1e12, np.inf, None])
def test_far_and_absent_limits_of_a_stage_change_nothing(far):
    stage = Stage(
        f=[1], g=[0], A=[[-1], [1]], B=[[1], [0]], d=[0, far], G=[[2]], e=[far],
        lower=None, upper=far,
    )  # fmt: skip
    found = SampleRobustSolver(MultistageProblem([stage]), 1).fit(None, DEMANDS).solve()
    assert (found.decision[0], *found.cost([7])) == pytest.approx((51, 51), rel=1e-6)


@pytest.mark.parametrize("radius", [0, 0.05])
@pytest.mark.parametrize(("unit", "level"), [(1e-9, 0), (100, 0), (1e6, 0), (1, 3e3), (1, 1e9)])
def test_squared_loss_at_any_size_matches_a_plain_model(unit, level, radius):
    y = np.array([10.0, 20, 25, 40, 70])
    law = cp.Variable(5, nonneg=True)  # by the minimax theorem, the largest variance in the ball
    ball = [law.sum() == 1, cp.sum(cp.rel_entr(law, 0.2)) <= radius] if radius else [law == 0.2]
    variance = cp.Problem(cp.Maximize(law @ y**2 - cp.square(law @ y)), ball).solve(cp.CLARABEL)
    solver = BootstrapRobustSolver(ConvexProblem(1, squared), radius)
    found = solver.fit(None, level + unit * y).solve()
    assert found.budget / unit**2 == pytest.approx(variance, rel=1e-5)
    assert (found.decision[0] - level) / unit == pytest.approx(law.value @ y, abs=0.02)


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_a_logarithmic_loss_at_any_size(unit):
    problem = ConvexProblem(1, lambda z, Y: cp.multiply(1 / Y[:, 0], z) - cp.log(z))
    found = BootstrapRobustSolver(problem, 0).fit(None, unit * DEMANDS).solve()
    assert found.budget == pytest.approx(1 + np.log(np.mean(1 / DEMANDS) / unit), rel=1e-6)


@pytest.mark.parametrize("problem", [newsvendor_problem(3, 1), ConvexProblem(1, squared)])
@pytest.mark.parametrize("demand", [0, 7])
def test_a_cost_of_zero_is_found(problem, demand):
    found = BootstrapRobustSolver(problem, 0).fit(None, [demand]).solve()
    assert (found.decision[0], found.budget) == pytest.approx((demand, 0), abs=1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_narrow_conflict_is_infeasible_beside_large_data(solver):
    problem = PiecewiseAffineProblem(
        1, newsvendor_problem(3, 1).pieces, lambda z: [z >= 1, z <= 0.99]
    )
    with pytest.raises(ValueError, match="infeasible"):
        solver(problem, 0.1).fit(None, 1e12 * DEMANDS).solve()


def test_what_is_only_hard_is_not_called_infeasible_or_unbounded():
    huge = ConvexProblem(1, lambda z, Y: cp.exp(Y[:, 0] - z), lambda z: [z <= 1])
    with pytest.raises(RuntimeError, match="constraints can be met"):
        BootstrapRobustSolver(huge, 0).fit(None, 1000 + DEMANDS).solve()
    Y = make_asset_returns(30)[1]
    Y[0, 0] = 1e15
    with pytest.raises(RuntimeError, match="did not reach the optimum"):
        WassersteinSolver(portfolio(), 0.1).fit(None, Y).solve()


@pytest.mark.parametrize("problem", [newsvendor_problem(3, 1), inventory_problem(1)])
def test_a_loose_answer_is_refused_though_called_solved(problem, monkeypatch):
    loose = {f"tol_{name}": 0.3 for name in ("gap_abs", "gap_rel", "feas", "ktratio")}
    monkeypatch.setattr(_cones, "ATTEMPTS", [loose])
    monkeypatch.setattr(_cones, "_ZOOM", 1)
    with pytest.raises(RuntimeError, match="fail the check"):
        SampleRobustSolver(problem, 1).fit(None, DEMANDS).solve()


def test_tiny_weights_on_twelve_stages():
    X, Y = make_market_demand(30, seed=1)
    solver = SampleRobustSolver(inventory_problem(), 10, weights=KernelWeights(bandwidth=1))
    policy = solver.fit(X, Y).solve([3, 2, 0.5])
    assert not policy.run(Y).infeasible.any()
    # Leaving out the lightest samples drops constraints, and under 1 % of the weight.
    weights = solver.weights_.weights([[3, 2, 0.5]])[0]
    fewer = SampleRobustSolver(inventory_problem(), 10).fit(None, Y, weights * (weights > 1e-3))
    assert policy.budget >= max(0.99 * fewer.solve().budget, weights @ policy.cost(Y))


@pytest.mark.parametrize("bandwidth", [1, 0.1, 0.03, 1e-3])
def test_a_weight_that_underflows_keeps_its_constraint(bandwidth):
    cover = MultistageProblem([Stage(f=[1], g=[0], A=[[-1]], B=[[1]], d=[0])])
    solver = SampleRobustSolver(cover, 1, weights=KernelWeights(bandwidth=bandwidth))
    assert solver.fit(np.arange(5), DEMANDS).solve(0).decision == pytest.approx([51])


@pytest.mark.parametrize("bandwidth", [0.1, 1e-3])
def test_a_weight_that_underflows_counts_once_the_nearer_are_emptied(bandwidth):
    # Emptying two of five samples costs log(5 / 3) = 0.51, and three 0.92.
    weights = KernelWeights(bandwidth=bandwidth)
    solver = BootstrapRobustSolver(ConvexProblem(1, squared), 0.6, weights=weights)
    found = solver.fit(np.arange(5), 1e4 * DEMANDS).solve(0)
    assert (found.decision[0], found.budget) == pytest.approx((2e5, 1e10), rel=1e-5)


@pytest.mark.parametrize("weights", [KernelWeights(), robust.NearestNeighborWeights(8)])
def test_the_adversarys_laws_agree_with_the_exponential_cones(weights, monkeypatch):
    X, Y = make_asset_returns(20)
    solver = BootstrapRobustSolver(portfolio(), 0.05, weights=weights).fit(X, Y)
    with monkeypatch.context() as patch:
        patch.delattr(BootstrapRobustSolver, "_by_laws")
        expected = solver.solve(X[0]).budget
    monkeypatch.setattr(BootstrapRobustSolver, "_by_cones", lambda *_: None)
    assert solver.solve(X[0]).budget == pytest.approx(expected, rel=1e-5)


def newsvendor(solver, stages, unit=1, money=1, bound=None):
    if stages:
        problem = inventory_problem(1, [0], [0], money, np.pi * money, capacity=bound)
    else:
        problem = newsvendor_problem(np.pi * money, money, (0, bound))
    radius = 0.05 if solver is BootstrapRobustSolver else 0.01 * unit
    return solver(problem, radius, weights=robust.NearestNeighborWeights(11))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("solver", "stages"), [*((s, 0) for s in SOLVERS), (SampleRobustSolver, 1)]
)
def test_units_shifts_slack_bounds_and_outliers_change_nothing(solver, stages, seed):
    random = np.random.default_rng(seed)
    X, y = random.normal(size=(15, 2)), random.uniform(10, 50, 15)
    unit, money, spread = 10 ** random.uniform(-9, 9, 3)
    shift, bound = 10 ** random.uniform(3, 7), 10 ** random.uniform(10, 30)

    def solved(X, y, **options):
        found = newsvendor(solver, stages, **options).fit(X, y).solve(X[0])
        return np.array([found.decision[0], found.budget])

    plain = pytest.approx(solved(X, y), rel=1e-4)
    assert solved(X, y * unit, unit=unit, money=money) / [unit, unit * money] == plain
    assert solved((X + shift) * spread, y + shift) - [shift, 0] == plain
    assert solved(X, y, bound=bound) == plain
    if solver is not BootstrapRobustSolver:  # whose worst law turns on the size of each loss
        near, far = (solved(X, np.append(outlier, y[1:]))[0] for outlier in (100, 1e12))
        assert far == pytest.approx(near, rel=1e-4)


@pytest.mark.parametrize("solver", SOLVERS)
def test_sparse_contexts_are_the_dense_ones(solver):
    days = pd.DataFrame({"day": list("ababa")})
    model = solver(newsvendor_problem(4, 1), 0, weights=robust.NearestNeighborWeights(2))
    assert sparse.issparse(OneHotEncoder().fit_transform(days))
    orders = make_pipeline(OneHotEncoder(), model).fit(days, DEMANDS).predict(days[:2])
    assert orders.ravel() == pytest.approx([50, 40], rel=1e-5)


@pytest.mark.parametrize("weights", [None, KernelWeights(bandwidth=2)])
@pytest.mark.parametrize(
    ("solver", "problem"),
    [(WassersteinSolver, newsvendor_problem(3, 1)), (SampleRobustSolver, inventory_problem(1))],
)
def test_a_sample_weight_repeats_its_row(solver, problem, weights):
    X, counts = pd.DataFrame({"x": np.arange(5.0)}), np.array([3, 1, 2, 1, 0])
    rows = np.repeat(np.arange(5), counts)
    repeated = solver(problem, 1, weights=weights).fit(X.iloc[rows], DEMANDS[rows])
    weighted = solver(problem, 1, weights=weights).fit(X, DEMANDS, sample_weight=counts)
    assert weighted.budget(X[:1]) == pytest.approx(repeated.budget(X[:1]), rel=1e-6)
    expected = weighted.score(X.iloc[rows], DEMANDS[rows])
    assert weighted.score(X, DEMANDS, counts) == pytest.approx(expected)


def test_a_solver_saved_without_the_constraints_option_works():
    solver = SampleRobustSolver(inventory_problem(1), 1).fit(None, DEMANDS)
    expected = solver.solve().budget
    del solver.constraints
    opened = pickle.loads(pickle.dumps(solver))
    assert opened.get_params()["constraints"] == "weighted" and opened.solve().budget == expected
