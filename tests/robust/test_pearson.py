"""Hanasusanto and Kuhn's adversary against Remark 1 of Bertsimas and Van Parys, in CVXPY."""

import cvxpy as cp
import numpy as np
import pytest

from regret.robust._pearson import pearson_law


def worst_law(losses, weights, radius):
    used = weights > 0
    law = np.empty(used.sum())
    assert pearson_law(losses[used], weights[used], len(weights), radius, law)
    assert law.min() >= 0 and law.sum() == pytest.approx(1, abs=1e-9)
    return law @ losses[used]


@pytest.mark.parametrize("seed", range(24))
def test_the_worst_cost_is_that_of_remark_1(seed):
    random = np.random.default_rng(seed)
    n, radius = random.integers(2, 20), random.choice([0.003, 0.2, 5])
    weights = np.exp(-random.choice([0, 1, 30]) * random.random(n))
    weights[1:] *= random.random(n - 1) < random.choice([0.5, 1])
    weights, losses = weights / weights.sum(), random.integers(0, 6, n).astype(float)
    shift = cp.Variable(n)
    ball = [cp.mean(shift) == 1, weights @ shift == 1, cp.mean(cp.inv_pos(shift)) <= 1 + radius]
    expected = cp.Problem(cp.Maximize((weights * losses) @ shift), ball).solve(cp.CLARABEL)
    assert worst_law(losses, weights, radius) == pytest.approx(expected, rel=1e-5, abs=1e-6)


def test_the_cost_rises_with_the_radius_whatever_the_weights_span():
    random = np.random.default_rng(0)
    for span in np.repeat([1e-9, 1, 50, 700], 25):
        weights, losses = np.exp(-span * random.random(30)), random.random(30)
        weights /= weights.sum()
        costs = [worst_law(losses, weights, radius) for radius in np.geomspace(1e-13, 1e7, 11)]
        assert np.diff([weights @ losses, *costs, losses.max()]).min() >= -1e-9
