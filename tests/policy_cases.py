"""One policy of every class, and what its real orders say about it."""

import numpy as np
from oracles import outcomes

from regret import design, policies


def every_policy(n):
    weights = np.random.default_rng(n).random(n) + 0.05
    rank = max(int(0.8 * n), 1)
    return {
        "erm": policies.ERM(),
        "nearest": policies.NearestNeighbors(max(n // 2, 1)),
        "exponential": policies.ExponentialWeights(0.8),
        "kernel": policies.KernelWeights("gaussian", 0.1),
        "weighted": policies.WeightedERM(weights, 0.75),
        "rank": policies.OrderStatistic(rank),
        "ranks": policies.Mixture(
            [(0.3, policies.OrderStatistic(rank)), (0.7, policies.OrderStatistic(n))]
        ),
        "with the top": policies.Mixture(
            [(0.9, policies.ERM()), (0.1, policies.OrderStatistic(n + 1))]
        ),
        "with the bottom": policies.Mixture(
            [(0.96, policies.ERM()), (0.04, policies.OrderStatistic(0))]
        ),
        "mixed weights": policies.Mixture(
            [(0.5, policies.ExponentialWeights(0.7)), (0.5, policies.ERM())]
        ),
        "counting": policies.CountingPolicy(lambda b: b[0] and b.sum() >= n - 2),
        "dagger": design.ERMDagger(),
        "k-star": design.KStarERMDagger(),
        "minimax": design.MinimaxPolicy(),
        "service": design.ServiceLevelPolicy(0.6),
    }


NAMES = list(every_policy(3))


def orders_on_outcomes(rule):
    """The order on the unit support when each sample that is 1 in the outcome has demand 0."""
    return rule.orders(1.0 - outcomes(rule.size), (0.0, 1.0))


def draw(rule, quantile, d, support, adversary, draws, seed=0):
    """Real orders and the next demands. `adversary(i, earlier)` gives −1, 0 or 1 for each draw.

    Sample i's law, given the earlier samples, is the future's moved that way by d[i].
    """
    rng = np.random.default_rng(seed)
    levels = np.empty((draws, d.size))
    for i in range(d.size):
        levels[:, i] = rng.random(draws) + d[i] * adversary(i, levels[:, :i])
    past = quantile(levels.clip(0, 1 - 1e-12)).clip(*support)
    return rule.orders(past, support), quantile(rng.random(draws)).clip(*support)


ADVERSARIES = {
    "down": lambda i, earlier: -1,
    "up": lambda i, earlier: 1,
    "herding": lambda i, earlier: np.sign(earlier[:, -1] - 0.7) if i else -1,
    "contrary": lambda i, earlier: np.sign(0.9 - earlier.max(axis=1)) if i else 1,
}

# Quantile functions, on the support (0, 200).
LAWS = {
    "skewed": lambda u: 200 * u**6,
    "crowded at the top": lambda u: 200 * (1 - (1 - u) ** 8),
    "discrete": lambda u: np.floor(-np.log1p(-u) * 1.5),
    "heavy-tailed": lambda u: (1 - u) ** (-1 / 1.1),
}
