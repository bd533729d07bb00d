"""Linear decision rules against enumeration of vertices and against plain CVXPY models."""

import itertools
import pickle

import cvxpy as cp
import numpy as np
import pytest
from scipy.spatial import HalfspaceIntersection

from regret import robust
from regret.robust import MultistageProblem, SampleRobustSolver, Stage
from regret.robust.general import sample_robust
from regret.studies.datasets import make_market_demand


def random_problem(seed, nonnegative):
    """Two stages with unequal sizes, a shared budget on the decisions, and complete recourse."""
    random = np.random.default_rng(seed)
    stages, decided, seen = [], 0, 0
    for decisions, values in ((1, 2), (2, 1)):
        decided, seen = decided + decisions, seen + values
        stage = Stage(
            f=random.uniform(-0.5, 1, decisions),
            g=random.normal(size=values),
            h=[1, 2],
            A=random.normal(size=(4, decided)),
            B=random.normal(size=(4, seen)),
            C=-np.array([[1, 0], [0, 1], [1, 1], [1, 0]]),
            d=random.normal(size=4),
            lower=-1,
            upper=3,
            G=np.ones((1, decisions)),
            e=[2.5],
        )
        stages.append(stage)
    paths = random.uniform(-1, 3, (4, 3))
    return MultistageProblem(stages, nonnegative), np.maximum(paths, 0) if nonnegative else paths


def vertices(centre, radius, norm, nonnegative):
    size = len(centre)
    if norm == 1:
        normals = np.array(list(itertools.product((-1, 1), repeat=size)))
    else:
        normals = np.vstack([np.eye(size), -np.eye(size)])
    faces = np.column_stack([normals, -normals @ centre - radius])
    if nonnegative:
        faces = np.vstack([faces, np.column_stack([-np.eye(size), np.zeros(size)])])
    corners = HalfspaceIntersection(faces, centre + radius / (2 * size)).intersections
    return np.maximum(corners, 0) if nonnegative else corners


def affine_rule(sees):
    return cp.Variable((len(sees), 1)), cp.multiply(sees, cp.Variable(sees.shape))


def on_points(p, point_sets, weights, multi):
    """Problem (EC.5) with each ball replaced by a list of points."""
    x0, X = affine_rule(p.x_stage[:, None] > p.xi_stage)
    y0, Y = affine_rule(p.y_stage[:, None] >= p.xi_stage)
    goal, constraints = 0, []
    for points, weight in zip(point_sets, weights, strict=True):
        if multi:
            y0, Y = affine_rule(p.y_stage[:, None] >= p.xi_stage)
        ones = np.ones((1, len(points)))
        x, y = x0 @ ones + X @ points.T, y0 @ ones + Y @ points.T
        constraints += [p.A @ x + p.B @ points.T + p.C @ y <= p.d[:, None] @ ones]
        constraints += [p.G @ x <= p.e[:, None] @ ones]
        worst = cp.Variable()
        constraints += [p.f @ x + points @ p.g + p.h @ y <= worst]
        goal += weight * worst
    return cp.Problem(cp.Minimize(goal), constraints).solve(cp.HIGHS)


def theorem_ec2(p, paths, weights, radius):
    x0, X = affine_rule(p.x_stage[:, None] > p.xi_stage)
    goal, constraints = 0, []
    for path, weight in zip(paths, weights, strict=True):
        y0, Y = affine_rule(p.y_stage[:, None] >= p.xi_stage)
        slopes = cp.vstack([p.A @ X + p.B + p.C @ Y, p.G @ X, p.f[None] @ X + p.g + p.h[None] @ Y])
        if p.nonnegative:
            slopes += cp.Variable(slopes.shape, nonneg=True)
        levels = cp.vstack([p.A @ x0 + p.C @ y0, p.G @ x0, p.f[None] @ x0 + p.h[None] @ y0])
        worst = levels[:, 0] + slopes @ path + radius * cp.norm(slopes, 2, axis=1)
        constraints.append(worst[:-1] <= np.append(p.d, p.e))
        goal += weight * worst[-1]
    return cp.Problem(cp.Minimize(goal), constraints).solve(cp.CLARABEL, canon_backend="SCIPY")


def fitted(problem, paths, radius, **options):
    """A solver whose last sample has zero weight at context 0; also the weights."""
    kernel = robust.KernelWeights("triangular", bandwidth=len(paths) - 1)
    solver = SampleRobustSolver(problem, radius, weights=kernel, **options)
    solver.fit(np.arange(len(paths)), paths)
    return solver, solver.weights_.weights([[0]])[0, :-1]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("recourse", ["multi", "single"])
@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("norm", [1, "inf"])
def test_polyhedral_balls_match_their_vertices(norm, nonnegative, recourse, seed):
    problem, paths = random_problem(seed, nonnegative)
    solver, weights = fitted(problem, paths, 0.8, norm=norm, recourse=recourse)
    policy = solver.solve(0)
    corners = [vertices(path, 0.8, norm, nonnegative) for path in paths[:-1]]
    expected = on_points(problem, corners, weights, recourse == "multi")
    assert policy.budget == pytest.approx(expected, rel=1e-6, abs=1e-6)
    worst = [policy.cost(points, on_infeasible="raise").max() for points in corners]
    assert weights @ worst <= policy.budget + 1e-5


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("nonnegative", [False, True])
def test_round_balls_match_the_theorem_and_multi_is_no_worse(nonnegative, seed):
    problem, paths = random_problem(seed, nonnegative)
    solver, weights = fitted(problem, paths, 0.8)
    multi = solver.solve(0).budget
    assert multi == pytest.approx(theorem_ec2(problem, paths[:-1], weights, 0.8), abs=1e-5)
    assert multi <= solver.set_params(recourse="single").solve(0).budget + 1e-6


@pytest.mark.parametrize("recourse", ["multi", "single"])
def test_radius_zero_is_the_weighted_sample_average(recourse):
    problem = robust.inventory_problem(3)
    paths = np.random.default_rng(0).uniform(0, 9, (9, 3))
    solver, weights = fitted(problem, paths, 0, recourse=recourse)
    policy = solver.solve(0)
    expected = on_points(problem, paths[:-1, None], weights, recourse == "multi")
    assert policy.budget == pytest.approx(expected, rel=1e-6)
    if recourse == "multi":
        assert weights @ policy.cost(paths[:-1]) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("scale", [1e-6, 1e9])
def test_the_units_of_demand_do_not_matter(scale):
    paths = make_market_demand(6)[1][:, :3]
    problems = (robust.inventory_problem(3, initial=4 * s, capacity=30 * s) for s in (1, scale))
    plain, scaled = (
        SampleRobustSolver(problem, 5 * s).fit(None, paths * s).solve()
        for problem, s in zip(problems, (1, scale), strict=True)
    )
    assert scaled.budget == pytest.approx(plain.budget * scale, rel=1e-6)
    assert scaled.cost(paths * scale) == pytest.approx(plain.cost(paths) * scale, rel=1e-4)


@pytest.mark.parametrize(("money", "pack"), [(1e-6, 1), (1e7, 1), (1, 1e6), (1e4, 1e-5)])
def test_the_units_of_costs_and_decisions_do_not_matter(money, pack):
    def solved(money, pack):  # order in packs, to cover the second value given the first
        A, B = money * pack * np.array([[1], [-9]]), money * np.array([[0, -1], [0, 9]])
        stage = Stage(f=[money * pack], g=[0], h=[1], A=A, B=B, C=[[-1], [-1]], d=[0, 0], lower=0)
        solver = SampleRobustSolver(MultistageProblem([Stage(g=[0]), stage]), 0.5)
        return solver.fit(None, [[1, 2], [2, 5], [4, 6], [6, 11]]).solve()

    plain, scaled = solved(1, 1), solved(money, pack)
    assert scaled.budget == pytest.approx(money * plain.budget, rel=1e-6)
    assert pack * scaled.decide(2, [3]) == pytest.approx(plain.decide(2, [3]), rel=1e-3)


def test_inventory_costs_match_a_ledger_kept_stage_by_stage():
    prices, delays = np.array([1.0, 0.6, 0.3]), [0, 1, 2]
    problem = robust.inventory_problem(4, prices, delays, holding=0.5, backorder=7, initial=3)
    past = np.random.default_rng(0).uniform(5, 9, (6, 4))
    new = make_market_demand(12)[1][:, :4]
    policy = pickle.loads(pickle.dumps(SampleRobustSolver(problem, 2).fit(None, past).solve()))
    run = policy.run(new)
    assert run.infeasible.any() and run.decisions.min() >= 0
    for path, cost in zip(new, run.costs, strict=True):
        arrivals, stock, paid = np.zeros(7), 3, 0
        for t in range(4):
            order = policy.decide(t + 1, path[:t])
            arrivals[t + np.array(delays)] += order
            stock += arrivals[t] - path[t]
            paid += prices @ order + max(0.5 * stock, -7 * stock)
        assert cost == pytest.approx(paid, rel=1e-7)


def test_shipment_costs_match_a_plain_model():
    routes = np.array([[1.0, 4, 2], [3, 1, 5]])
    paths = make_market_demand(5)[1][:, :3]
    policy = SampleRobustSolver(robust.shipment_problem(routes), 3, norm=1).fit(None, paths).solve()
    for demand, cost in zip(paths, policy.cost(paths), strict=True):
        rushed, shipped = cp.Variable(2, nonneg=True), cp.Variable((2, 3), nonneg=True)
        rows = [shipped.sum(axis=0) >= demand, shipped.sum(axis=1) <= policy.decision + rushed]
        late = cp.Problem(cp.Minimize(100 * rushed.sum() + cp.vdot(routes, shipped)), rows)
        expected = 5 * policy.decision.sum() - 90 * demand.sum() + late.solve(cp.HIGHS)
        assert cost == pytest.approx(expected, abs=1e-5)


def test_an_infeasible_request_is_projected_refused_or_kept():
    # The second decision copies the first stage's values, and must sum to at most 4.
    copies = np.vstack([np.eye(2), -np.eye(2)])
    second = Stage(
        f=[0, 0], h=[1], A=copies, B=-copies, C=-np.ones((4, 1)), d=np.zeros(4), G=[[1, 1]], e=[4]
    )
    problem = MultistageProblem([Stage(g=[0, 0]), second])
    policy = SampleRobustSolver(problem, 0.1).fit(None, [[1, 1], [0, 2]]).solve()
    assert policy.decide(2, [5, 1], "keep") == pytest.approx([5, 1], abs=1e-4)
    assert policy.decide(2, [5, 1]) == pytest.approx([4, 0], abs=1e-4)
    assert policy.run([[5, 1], [1, 1]]).infeasible.tolist() == [[False, True], [False, False]]
    with pytest.raises(ValueError, match="stage 2: on path 1 the rule asks for"):
        policy.cost([[1, 1], [5, 1]], on_infeasible="raise")
    with pytest.raises(ValueError, match="stage 2 needs 2 past values, not 1"):
        policy.decide(2, [5])


@pytest.mark.parametrize(
    ("stage", "costs"),
    [
        (Stage(f=[1], g=[0], A=[[-1]], B=[[1]], d=[0]), [4, 4, np.inf]),
        (
            Stage(f=[1], g=[0], h=[2], A=[[-1], [0]], B=[[0], [1]], C=[[1], [-1]], d=[0, 0]),
            [8, 12, np.inf],
        ),
    ],
)
def test_a_path_without_recourse_costs_infinity(stage, costs):
    policy = SampleRobustSolver(MultistageProblem([stage]), 1).fit(None, [2, 3]).solve()
    assert policy.cost([2, 4, 4.1]) == pytest.approx(costs, rel=1e-6)


def test_a_sample_of_zero_weight_imposes_no_constraint():
    problem = MultistageProblem([Stage(f=[1], g=[0], A=[[-1]], B=[[1]], d=[0], upper=10)])
    solver, _ = fitted(problem, np.array([2, 3, 1000]), 1)
    assert solver.solve(0).decision == pytest.approx([4])
    with pytest.raises(ValueError, match="stage 1 is infeasible"):
        solver.set_params(constraints="all").solve(0)


@pytest.mark.parametrize(
    ("seed", "norm", "recourse"),
    [(0, 1, "multi"), (1, 1, "multi"), (0, 1, "single"), (1, 2, "multi")],
)
def test_all_constraints_are_those_of_the_papers_11(seed, norm, recourse):
    problem, paths = random_problem(seed, True)
    problem.C[3] = [1, 0, 0, 0] if seed else problem.C[3]  # a cap, which no recourse can ease
    problem.d[3] += 20 * seed
    paths[-1] += 2
    solver, weights = fitted(problem, paths, 0.8, norm=norm, recourse=recourse, constraints="all")
    weights = np.append(weights, 0)
    if norm == 2:
        expected = theorem_ec2(problem, paths, weights, 0.8)
    else:
        corners = [vertices(path, 0.8, norm, True) for path in paths]
        expected = on_points(problem, corners, weights, recourse == "multi")
    assert solver.solve(0).budget == pytest.approx(expected, abs=1e-5)


def test_sweeps_and_refits_build_one_model(monkeypatch):
    built = []

    class Counted(sample_robust.RuleModel):
        def __init__(self, *shape):
            built.append(shape)
            super().__init__(*shape)

    monkeypatch.setattr(sample_robust, "RuleModel", Counted)
    X, Y = make_market_demand(12)
    weights = robust.NearestNeighborWeights(4)
    solver = SampleRobustSolver(robust.inventory_problem(2), 1, weights=weights).fit(X, Y[:, :2])
    budgets = [solver.solve(X[0], radius).budget for radius in (1, 2, 4)]
    assert budgets[0] < budgets[1] < budgets[2]
    assert solver.fit(X, Y[:, 2:4]).predict(X[:3]).shape == (3, 2)
    assert len(built) == 1


@pytest.mark.parametrize("failing", [1, 2, 3])
def test_an_infeasible_problem_names_its_stage(failing):
    def stage(t):  # the decision must cover the stage's value
        pick = np.eye(t)[-1:]
        return Stage(f=[1], g=[0], A=-pick, B=pick, d=[0], upper=3 if t == failing else 9)

    solver = SampleRobustSolver(MultistageProblem(map(stage, (1, 2, 3))), 2).fit(None, [[2, 2, 2]])
    with pytest.raises(ValueError, match=f"stage {failing} is infeasible.* within 2 of"):
        solver.solve()
    assert solver.solve(radius=0.5).budget == pytest.approx(7.5)


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        (Stage(f=[1], A=[[1]], d=[0]), r"stage 2: A has shape \(1, 1\), but needs \(1, 2\)"),
        (Stage(g=[0], B=[[1]], d=[0]), "stage 2: B has shape"),
        (Stage(h=[1, 1], C=[[1]], d=[0]), "stage 2: C has shape"),
        (Stage(f=[1], G=[[1]]), "stage 2: G has shape"),
        (Stage(f=[np.nan]), "stage 2: f must not hold NaN"),
        (Stage(f=["one"]), "stage 2: f must be an array of real numbers"),
        (Stage(f=[1], lower=[0, 0]), "stage 2: lower must be one number or 1"),
        (Stage(f=[1], lower=2, upper=1), "stage 2: the bounds leave no room"),
        (Stage(f=[1], lower=2, G=[[1]], e=[1]), "stage 2 is infeasible"),
        (Stage(f=[-1], lower=0), "stage 2 is unbounded.*decision"),
        (Stage(h=[1], C=[[1]], d=[0]), "stage 2 is unbounded.*recourse"),
        (Stage(h=[-2], A=[[-1]], C=[[1]], d=[0]), "stage 1 is unbounded.*decision"),
        ({"f": [1]}, "stage 2 must be a Stage"),
    ],
)
def test_a_faulty_stage_is_named(second, cause):
    with pytest.raises(ValueError, match=cause):
        MultistageProblem([Stage(f=[1], g=[0], lower=0), second])


@pytest.mark.parametrize(
    ("options", "paths", "cause"),
    [
        ({}, [[1, -2]], "row 0 of Y has -2 in stage 2"),
        ({}, [[1, 2, 3]], "each row needs 2"),
        ({}, [], "at least one sample"),
        ({"norm": 3}, [[1, 2]], "norm must be"),
        ({"recourse": "many"}, [[1, 2]], "recourse must be"),
        ({"constraints": "some"}, [[1, 2]], "constraints must be"),
        ({"radius": -1}, [[1, 2]], "radius must not be negative"),
        ({"weights": robust.KernelWeights()}, [[1, 2]], "X is None"),
        ({"problem": "inventory"}, [[1, 2]], "needs a MultistageProblem"),
    ],
)
def test_bad_input_is_refused_at_fit(options, paths, cause):
    with pytest.raises(ValueError, match=cause):
        SampleRobustSolver(robust.inventory_problem(2), 1).set_params(**options).fit(None, paths)


def test_a_solver_that_stops_early_says_so(monkeypatch):
    monkeypatch.setattr("regret.robust.general._cones.ATTEMPTS", [{"max_iter": 1}])
    with pytest.raises(RuntimeError, match=r"Clarabel.*MaxIterations"):
        SampleRobustSolver(robust.inventory_problem(2), 1).fit(None, [[1, 2]]).solve()
