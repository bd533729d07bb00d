import cvxpy as cp
import numpy as np
import pytest
from robust_cases import loss, minimum, random_case
from scipy.spatial.distance import cdist

from regret.robust import (
    BootstrapRobustNewsvendor,
    KernelWeights,
    NearestNeighborWeights,
    WeightedNewsvendor,
)


def entropy_constraints(exponents, radius, offset):
    """ν log mean exp(exponents / ν) + radius · ν + offset ≤ 0, in exponential cones."""
    n = exponents.size
    nu, level, terms = cp.Variable(nonneg=True), cp.Variable(), cp.Variable(n)
    return [
        cp.ExpCone(exponents - level, nu * np.ones(n), terms),
        cp.sum(terms) <= n * nu,
        level + radius * nu + offset <= 0,
    ]


def dual_program(case, smoother, radius, neighborhoods=None, k=None):
    """Lemma 2, or Lemma 1 over `neighborhoods`; and the variable that holds the order."""
    n, order, budget = len(case.y), cp.Variable(), cp.Variable()
    losses = cp.Variable(n)
    gains = cp.multiply(smoother / smoother.max(), losses - budget)
    constraints = [losses >= loss(case, order, case.y)]
    if neighborhoods is None:
        constraints += entropy_constraints(gains, radius, 0)
    for inner, whole in neighborhoods or ():
        eta = cp.Variable(2, nonneg=True)
        exponents = cp.multiply(whole, gains + eta[0]) - inner * eta[1]
        constraints += entropy_constraints(exponents, radius, (eta[1] * (k - 1) - eta[0] * k) / n)
    return budget, constraints, order


def check_against(model, case, budget, constraints, order):
    promised = pytest.approx(model.budget(case.x0)[0], rel=1e-6, abs=1e-6)
    assert minimum(budget, constraints, "CLARABEL") == promised
    assert minimum(budget, [*constraints, order == model.predict(case.x0)], "CLARABEL") == promised


def shells_with_least_entropy(case, k):
    """Each pair of nested neighbourhoods, and its radius by the paper's (29)."""
    distances, n = cdist(case.x0, case.X)[0], len(case.y)
    for edge in np.unique(distances):
        inner, whole = 1.0 * (distances < edge), 1.0 * (distances <= edge)
        law = cp.Variable(n, nonneg=True)
        limits = [cp.sum(law) == 1, inner @ law <= (k - 1) / n, whole @ law >= k / n]
        yield inner, whole, minimum(cp.sum(cp.rel_entr(law, 1 / n)), limits, "CLARABEL")


@pytest.mark.parametrize("seed", [seed for seed in range(20) if seed % 5 != 4])
def test_nadaraya_watson_form_matches_lemma_2(seed):
    case = random_case(seed)
    radius = case.random.choice([0.005, 0.05, 0.3, 1.5])
    model = BootstrapRobustNewsvendor(**case.costs, radius=radius, weights=case.weights)
    (w,) = model.fit(case.X, case.y).weights_.weights(case.x0)
    check_against(model, case, *dual_program(case, w, radius))


@pytest.mark.parametrize("seed", range(12))
def test_neighbour_and_combined_forms_match_lemma_1(seed):
    case = random_case(seed)
    radius, k = case.random.choice([0.01, 0.1, 0.4]), case.random.integers(1, 6)
    weights, smoother = NearestNeighborWeights(k, "euclidean"), np.ones(len(case.y))
    if seed % 2:
        weights.set_params(kernel="gaussian", bandwidth=1.5)
        smoother = np.exp(-(cdist(case.x0, case.X)[0] ** 2) / 4.5)
    model = BootstrapRobustNewsvendor(**case.costs, radius=radius, weights=weights)
    shells = list(shells_with_least_entropy(case, k))
    reached = [(inner, whole) for inner, whole, least in shells if least < radius]
    model.fit(case.X, case.y)
    check_against(model, case, *dual_program(case, smoother, radius, reached, k))

    (sized,) = model.set_params(radius=None, disappointment=0.2).fit(case.X, case.y).radii(case.x0)
    bound = sum(np.exp(-len(case.y) * max(sized, least)) for *_, least in shells)
    assert bound == pytest.approx(0.2, abs=1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_hanasusanto_kuhn_matches_the_cone_program(seed):
    case = random_case(seed)
    radius = case.random.choice([0.01, 0.3, 4])
    model = BootstrapRobustNewsvendor(**case.costs, radius=radius, weights=case.weights)
    model.set_params(variant="hanasusanto-kuhn").fit(case.X, case.y)
    (w,) = model.weights_.weights(case.x0)

    y, shift = case.y, cp.Variable(len(w))  # n times the joint law
    law = cp.multiply(w, shift)
    ball = [cp.mean(shift) == 1, cp.sum(law) == 1, cp.mean(cp.inv_pos(shift)) <= 1 + radius]
    worst = -minimum(-law @ loss(case, model.predict(case.x0), y), ball, "CLARABEL")
    # By the minimax theorem, the adversary may as well move first.
    cheapest = cp.min(loss(case, y[:, None], y) @ law)
    value = -minimum(-cheapest, ball, "CLARABEL")
    assert [worst, value] == pytest.approx([model.budget(case.x0)[0]] * 2, rel=1e-6, abs=1e-6)


def test_the_adversary_can_drop_a_sample_that_holds_nearly_all_the_weight():
    # Weights 1, 1e-22, 1e-87, …: dropping the first two of 20 costs log(20 / 18) = 0.105.
    X, y = np.arange(20.0)[:, None], np.array([5, 9, 1] + [5] * 17)
    model = BootstrapRobustNewsvendor(1, 1, weights=KernelWeights(bandwidth=0.1))
    for radius, order, budget in [(0.04, 5, 0), (0.08, 7, 2), (0.12, 5, 4)]:
        model.set_params(radius=radius).fit(X, y)
        assert [*model.predict([[0]]), *model.budget([[0]])] == pytest.approx([order, budget])


@pytest.mark.parametrize(
    "weights",
    [
        None,
        KernelWeights(),
        NearestNeighborWeights(12),
        NearestNeighborWeights(12, kernel="gaussian"),
    ],
    ids=repr,
)
def test_measured_disappointment_is_right_and_under_its_bound(weights):
    random = np.random.default_rng(5)
    X = random.normal(size=(60, 1))
    y, x0 = 10 + 2 * X[:, 0] + random.normal(size=60), [[0.3]]
    model = BootstrapRobustNewsvendor(3, 1, disappointment=0.2, weights=weights).fit(X, y)
    found = model.measure_disappointment(x0)
    assert found.bound == pytest.approx([0.2]) and 0 < found.measured < 0.2

    # The nominal budget breaks about half the time; count that again by refitting.
    model.set_params(disappointment=None, radius=0).fit(X, y)
    case = random_case(0)
    case.b, case.h = 3, 1
    losses, (budget,) = loss(case, model.predict(x0), y), model.budget(x0)
    refit = WeightedNewsvendor(weights=weights).fit(X, y).weights_
    if hasattr(refit, "bandwidth_"):
        refit.set_params(bandwidth=refit.bandwidth_ * X.std())
    rows = random.integers(60, size=(300, 60))
    broken = np.mean([refit.fit(X[r]).weights(x0)[0] @ losses[r] > budget for r in rows])
    assert model.measure_disappointment(x0).measured == pytest.approx([broken], abs=0.08)


def test_corollary_2_sizes_the_radius():
    case = random_case(0, samples=50)
    model = BootstrapRobustNewsvendor(disappointment=0.01).fit(case.X, case.y)
    assert model.radii(case.x0) == pytest.approx([np.log(100) / 50])
