"""A planner's orders depend on the minimax design, so it stays as version 0.1.0 made it."""

import pytest

from regret import Newsvendor, constant, drift
from regret.design import MinimaxPolicy


@pytest.mark.parametrize(
    ("rate", "n", "q", "largest_weight", "lower_share"),
    [
        (0.001, 100, 0.9, 739, 0.25858819434608393),
        (0.001, 60, 0.9, 739, 0.13563092739383076),
        (0.005, 30, 0.5, 1523, 0.4999999999995087),
        (0.0001, 52, 0.75, 326, 0.07759343349055758),
        (0.02, 7, 0.2, 4425, 0.1004082858509967),
    ],
)
def test_the_minimax_rule_is_the_released_one(rate, n, q, largest_weight, lower_share):
    (part,) = MinimaxPolicy().rule(drift(rate, n), Newsvendor(q)).parts
    assert part.weights[0] == largest_weight
    assert part.shares[0] == pytest.approx(lower_share, abs=1e-8)


def test_among_tied_mixtures_it_is_the_released_one():
    (part,) = MinimaxPolicy().rule(constant(0.2, 43), Newsvendor(0.5)).parts
    assert part.thresholds[part.shares > 1e-3].tolist() == [16, 17, 22, 27, 28]
