"""The newsvendor estimators against general solvers, at equal answers.

Needs the `bench` extra. A baseline that solves one program a context is timed on a sample of the
contexts, and scaled. Name sections to run only those: `python bench_estimators.py forest`.
"""

import sys
from functools import partial

import cvxpy as cp
import numpy as np
from harness import at_most, in_turn, peak_megabytes, ratio, timed
from scipy import sparse
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

from regret import robust

UNDERAGE, OVERAGE = 10, 1
SAMPLED = 20


def nonlinear(n, seed=0, width=10):
    """Gao, Yang and Zhang's demand, on fewer columns."""
    random = np.random.default_rng(seed)
    X = random.normal(size=(n, width))
    t = X.sum(axis=1) / np.sqrt(width)
    return X, np.sin(2 * t) + 2 * np.exp(-16 * t**2) + np.exp(t) * random.normal(size=n)


def weather(n, seed=0):
    """Bertsimas and Van Parys's demand, from temperature and weekday."""
    random = np.random.default_rng(seed)
    X = np.c_[random.normal(20, 2, n), random.integers(1, 8, n)]
    return X, 80 + X[:, 0] + 20 * (X[:, 1] > 5) + random.normal(0, 4, n)


def against_sample(work, ours, contexts, baseline, target, sampled=SAMPLED):
    """Time `ours` on all contexts and `baseline` on the first few; their answers must agree."""
    time, found = timed(lambda: ours(contexts))
    baseline(contexts[0])
    rival, expected = timed(lambda: [baseline(x) for x in contexts[:sampled]], 1, warm=False)
    np.testing.assert_allclose(found[:sampled], expected, rtol=1e-5, atol=1e-6)
    ratio(work, time, rival * len(contexts) / sampled, target)


def full_shapley_program(X, y, model):
    """Proposition 2 with every pair; the variables are the orders, the losses and L."""
    n, eye = len(y), sparse.eye_array(len(y), format="csr")
    first, second = np.nonzero(~np.eye(n, dtype=bool))
    rows = [
        [eye[first] - eye[second], None, sparse.csr_array(-cdist(X, X)[first, second, None])],
        [model.overage * eye, -eye, None],
        [-model.underage * eye, -eye, None],
    ]
    return linprog(
        np.r_[np.zeros(n), np.full(n, 1 / n), max(model.underage, model.overage) * model.radius],
        sparse.block_array(rows),
        np.r_[np.zeros(len(first)), model.overage * y, -model.underage * y],
        bounds=[(None, None)] * (2 * n) + [(model.scale, None)],
    ).fun


def shapley():
    model = robust.ShapleyNewsvendor(1, 0.2, radius=0.3, scale=0.1)
    model.fit(*nonlinear(50))
    large = nonlinear(5000)
    at_most("Shapley fit, n = 5,000", timed(lambda: model.fit(*large), 1, warm=False)[0], 60)
    at_most("Shapley fit, n = 5,000, peak memory", peak_megabytes(), 2000, "MB")

    X, y = nonlinear(1000)
    time, _ = timed(lambda: model.fit(X, y))
    rival, cost = timed(lambda: full_shapley_program(X, y, model), 1, warm=False)
    np.testing.assert_allclose(model.robust_cost_, cost, rtol=1e-6)
    ratio("Shapley fit, n = 1,000 (full LP in HiGHS)", time, rival, 20)

    def least_slope(x):
        gaps, orders = cdist([x], model.contexts_)[0], model.orders_
        rows = np.c_[np.repeat([1, -1], len(gaps)), -np.tile(gaps, 2)]
        return linprog([0, 1], rows, np.r_[orders, -orders], bounds=(None, None)).x[0]

    work = "Shapley predict, 10,000 contexts (one LP each)"
    against_sample(work, model.predict, nonlinear(10_000, seed=1)[0], least_slope, 100, 100)


def wasserstein():
    from rsome import lpg_solver, ro

    X, y = weather(200)
    low, high, radius = 0, 150, 2
    model = robust.WassersteinNewsvendor(
        UNDERAGE, OVERAGE, radius, (low, high), robust.KernelWeights()
    ).fit(X, y)

    def in_rsome(x):
        """The paper's LP, which RSOME solves far faster than a model of the ambiguity set."""
        program = ro.Model()
        order, price, worst = program.dvar(), program.dvar(), program.dvar(len(y))
        program.min(radius * price + model.weights_.weights([x])[0] @ worst)
        for slope in (UNDERAGE, -OVERAGE):
            down, up = program.dvar(len(y)), program.dvar(len(y))
            program.st(slope * (y - order) + (y - low) * down + (high - y) * up <= worst)
            program.st(up - down - slope <= price, slope + down - up <= price, up >= 0, down >= 0)
        program.solve(lpg_solver, display=False)
        return program.get()

    work = "Wasserstein, n = 200, 1,000 contexts (RSOME)"
    against_sample(work, model.budget, weather(1000, seed=1)[0], in_rsome, 50)


def conic_budget(y, radius, cases):
    """Lemmas 1 and 2. A case is (weights, inner neighbours, k); k is None for Nadaraya-Watson."""
    n, order, budget, losses = len(y), cp.Variable(), cp.Variable(), cp.Variable(len(y))
    limits = [losses >= UNDERAGE * (y - order), losses >= OVERAGE * (order - y)]
    for weights, inner, k in cases:
        members = np.flatnonzero(weights)
        exponents = cp.multiply(weights[members] / weights.max(), losses[members] - budget)
        nu, offset, shares = cp.Variable(nonneg=True), 0, np.ones(len(members))
        if k is not None:  # all the samples outside share one cone
            eta = cp.Variable(2, nonneg=True)
            exponents = cp.hstack([exponents + eta[0] - inner[members] * eta[1], np.zeros(1)])
            offset, shares = (eta[1] * (k - 1) - eta[0] * k) / n, np.r_[shares, n - len(members)]
        terms = cp.Variable(len(shares))
        limits += [
            cp.ExpCone(exponents + radius * nu + offset, nu * np.ones(len(shares)), terms),
            shares / n @ terms <= nu,
        ]
    # At its default step, Clarabel stalls on some of these contexts.
    return cp.Problem(cp.Minimize(budget), limits).solve(solver="CLARABEL", max_step_fraction=0.7)


def bootstrap():
    (X, y), contexts, radius, k = weather(200), weather(1000, seed=1)[0], 0.02, 20
    model = robust.BootstrapRobustNewsvendor(UNDERAGE, OVERAGE, radius)

    def nadaraya_watson(x):
        return conic_budget(y, radius, [(model.weights_.weights([x])[0], None, None)])

    def nearest_neighbors(x):
        def entropy(moved, count):
            share, was = moved / len(y), count / len(y)
            return share * np.log(share / was) + (1 - share) * np.log((1 - share) / (1 - was))

        rank = np.argsort(np.argsort(model.weights_.distances([x])[0])) + 1
        reached = [j for j in range(1, k) if entropy(k, j) < radius]
        reached += [j for j in range(k, len(y)) if entropy(k - 1, j - 1) < radius]
        return conic_budget(y, radius, [(1.0 * (rank <= j), rank < j, k) for j in reached])

    model.set_params(weights=robust.KernelWeights()).fit(X, y)
    work = "Bootstrap Nadaraya-Watson, 1,000 contexts (Clarabel)"
    against_sample(work, model.budget, contexts, nadaraya_watson, 30)
    model.set_params(weights=robust.NearestNeighborWeights(k)).fit(X, y)
    work = "Bootstrap 20 neighbours, 1,000 contexts (Clarabel)"
    against_sample(work, model.budget, contexts, nearest_neighbors, None, 5)


def forest():
    from quantile_forest import RandomForestQuantileRegressor

    # Without bootstrapping, both grow the same trees and put every sample in its leaves.
    trees = {"min_samples_leaf": 5, "max_features": 0.5, "bootstrap": False, "random_state": 0}
    q, contexts = UNDERAGE / (UNDERAGE + OVERAGE), nonlinear(2000, seed=1)[0]
    for n in (1000, 20_000):
        X, y = nonlinear(n)
        X = np.round(X * 1024) / 1024  # exact in the single precision of its trees
        model = robust.WeightedNewsvendor(UNDERAGE, OVERAGE, robust.ForestWeights(**trees))
        other = RandomForestQuantileRegressor(**trees, max_samples_leaf=None).fit(X, y)
        time, _ = timed(partial(model.fit(X, y).predict, contexts), 7)
        rival, _ = timed(partial(other.predict, contexts, q, weighted_leaves=True), 7)
        # Its quantiles interpolate by another convention, so the weighted means are compared.
        means = other.predict(contexts[:200], "mean", weighted_leaves=True)
        np.testing.assert_allclose(model.weights_.weights(contexts[:200]) @ y, means, atol=1e-9)
        ratio(f"Forest predict, n = {n:,}, 2,000 contexts (quantile-forest)", time, rival, 1)


def neighbors():
    from sklearn.neighbors import KDTree

    (X, y), contexts, k = nonlinear(50_000, width=3), nonlinear(5000, seed=1, width=3)[0], 50
    q = UNDERAGE / (UNDERAGE + OVERAGE)
    model = robust.WeightedNewsvendor(UNDERAGE, OVERAGE, robust.NearestNeighborWeights(k))

    def by_hand(X, contexts):
        spread = X.std(axis=0)
        nearest = KDTree(X / spread).query(contexts / spread, k, return_distance=False)
        return np.quantile(y[nearest], q, axis=1, method="inverted_cdf")

    def compare(work, X, contexts):
        (time, found), (rival, expected) = in_turn(
            (lambda: model.fit(X, y).predict(contexts), 2), (lambda: by_hand(X, contexts), 2)
        )
        at_most(work, time / rival, 1.5, "x")
        return found, expected

    work = "50 neighbours, n = 50,000, 5,000 contexts (KDTree, quantile)"
    np.testing.assert_array_equal(*compare(work, X, contexts))
    # The baseline drops ties, so these orders are checked against the plain weights.
    found, _ = compare("The same, with contexts rounded to 0.1", X.round(1), contexts.round(1))
    for order, row in zip(found, model.weights_.weights(contexts[:50].round(1)), strict=False):
        assert order == np.quantile(y[row > 0], q, method="inverted_cdf")
    at_most("50 neighbours, n = 50,000, peak memory", peak_megabytes(), 1000, "MB")


if __name__ == "__main__":
    for section in (neighbors, shapley, wasserstein, bootstrap, forest):
        if section.__name__ in sys.argv or len(sys.argv) == 1:
            section()
