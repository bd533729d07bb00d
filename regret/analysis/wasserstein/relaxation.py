"""A valid, looser Lagrangian bound whose work does not grow with n; best for thousands of weights.

With each multiplier in proportion to its sample's weight, a move's price depends only on the share
of weight that it moves. The chance of an error is then bounded, for all moves of that share, by
the best of Cantelli's, Bernstein's and Hoeffding's inequalities.
"""

import numpy as np

from regret._checks import Floats
from regret.analysis.wasserstein.multipliers import best_responses, one_multiplier
from regret.policies import Rule
from regret.policies.parts import Thresholds, TruthTable

_CELLS = 600


def upper_bound(rule: Rule, d: Floats, q: float) -> tuple[float, Floats]:
    """The bound and its multipliers. A mixture's are the mixture of its components'."""
    value = max(rule.bottom * q, rule.top * (1 - q))
    multipliers = np.zeros(d.size)
    for part in rule.parts:
        weights, levels = _as_weights(part)
        budget = float(weights @ d[part.samples])
        for share, (reached, missed) in zip(part.shares, levels, strict=True):
            bound, price = _one_rule(weights, budget, ((q, reached), (1 - q, 1 - missed)))
            value += share * bound
            multipliers[part.samples] += share * price * weights
    return float(value * (1 + 1e-9)), multipliers


def _as_weights(part: Thresholds | TruthTable) -> tuple[Floats, Floats]:
    """Weights that sum to 1; and each rule's least share with a yes, and most with a no."""
    if isinstance(part, Thresholds):
        total = part.weights.sum()
        return part.weights / total, np.column_stack([part.thresholds, part.thresholds - 1]) / total
    k = part.samples.size
    counts = np.bitwise_count(np.arange(part.table.size))
    return np.full(k, 1 / k), np.array([[counts[part.table].min(), counts[~part.table].max()]]) / k


def _one_rule(
    weights: Floats, budget: float, sides: tuple[tuple[float, float], ...]
) -> tuple[float, float]:
    """Each cell of a grid over (x, share moved) counts with its most gain and its least price."""
    moved = np.linspace(0, 1, _CELLS + 1) ** 2
    # The unmoved samples vary most when they are the heaviest.
    squares = np.interp(
        1 - moved[:-1], np.append(0, weights.cumsum()), np.append(0, (weights**2).cumsum())
    )
    regrets = []
    distances = []
    for edge, level in sides:
        grid = edge * np.sin(np.linspace(0, np.pi / 2, _CELLS + 1))[:, None] ** 2
        x = grid[1:]
        gap = edge - grid[:-1] + 1e-15
        short = np.maximum(level - moved[1:] - x * (1 - moved[1:]) - 1e-9, 0.0)
        variance = x * (1 - x) * squares
        cantelli = variance / (variance + short**2)
        exponent = np.maximum(2 / squares, 0.5 / (variance + weights[0] * (1 - x) * short / 3))
        regrets.append(gap * np.minimum(cantelli, np.exp(-exponent * short**2)))
        distances.append(1 - x[:, 0])
    table = np.concatenate(regrets)
    distance = np.concatenate(distances)
    price = one_multiplier(table, distance, moved[:-1], budget, 1.0)
    return price * budget + best_responses(table, distance, price * moved[:-1])[0].max(), price
