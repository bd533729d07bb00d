"""The Wasserstein bracket, clustered weights, and the regret on known laws."""

from functools import partial

import numpy as np
from harness import at_most, ratio, timed
from scipy import optimize, special, stats

import regret
from regret import policies

Q = 0.9
PROBLEM = regret.Newsvendor(q=Q)


def lagrangian_on_grid(n, zeta, points):
    z, moved = np.linspace(0, 1, points)[:, None], np.arange(n + 1)
    rank, too_little = int(np.ceil(Q * n - 1e-9)), z <= Q
    chance = stats.binom.sf(np.where(too_little, rank - moved, rank) - 1, n - moved, z)
    regrets = np.where(too_little, (Q - z) * chance, (z - Q) * (1 - chance))
    slack = zeta - np.where(too_little, 1 - z, z) * moved / n
    options = {"xatol": 1e-6}
    return optimize.minimize_scalar(
        lambda price: np.max(regrets + price * slack), bounds=(0, 5), options=options
    ).fun


def wasserstein_curve():
    d = regret.constant(0.1, 200)
    ours, curve = timed(
        lambda: regret.learning_curve(policies.ERM(), d, PROBLEM, distance="wasserstein"), 5
    )
    theirs, estimates = timed(
        lambda: [lagrangian_on_grid(n, 0.1, 1001) for n in range(1, 201)], 2, warm=False
    )
    assert np.allclose(estimates, curve.upper, rtol=1e-4)
    ratio("Wasserstein ERM curve, n = 1..200 (1,001-point grid)", ours, theirs, 20)


def wasserstein_weights():
    policy = policies.ExponentialWeights(0.95)
    solve = partial(regret.worst_case, policy, problem=PROBLEM, distance="wasserstein")
    solve(regret.drift(0.002, 33))  # compiles
    rows = [(14, 0.002, None), (15, 0.002, 1.35), (50, 0.002, 1.9), (50, 0.0002, 1.2)]
    for n, drift, target in rows:
        seconds, result = timed(partial(solve, regret.drift(drift, n)), 1, warm=False)
        work = f"Wasserstein, weights 0.95^i, n = {n}, drift {drift:g}"
        at_most(f"{work}: upper/lower", result.upper / result.lower, target, "x")
        at_most(f"{work}: time", seconds, target and 5)


def clustered_weights():
    def jittered(centres, size, jitter):
        values = np.repeat(centres, size)
        return values * (1 + jitter * np.random.default_rng(0).random(values.size))

    def weighted(centres, size, jitter, zeta=0.01):
        weights = jittered(centres, size, jitter)
        return policies.WeightedERM(weights), regret.constant(zeta, weights.size)

    contexts = jittered(regret.drift(0.01, 5), 20, 1e-6)
    for work, setting, target in [
        ("weights 1, 2, 3, twenty each, jitter 1e-6", weighted([1, 2, 3], 20, 1e-6), 2),
        ("the same, jitter 1e-3", weighted([1, 2, 3], 20, 1e-3), 2),
        ("weights 1..100, jitter 1e-8", weighted(np.arange(1, 101), 1, 1e-8), 2),
        (
            "triangular kernel, 5 contexts",
            (policies.KernelWeights("triangular", 0.06), contexts),
            2,
        ),
        ("Gaussian kernel, 5 contexts", (policies.KernelWeights("gaussian", 0.02), contexts), 2),
        ("weights 1, 2, 3, 1,000 each, d = 0.001", weighted([1, 2, 3], 1000, 1e-6, 0.001), None),
    ]:
        seconds, result = timed(partial(regret.worst_case, *setting, PROBLEM), 1)
        assert result.upper <= 1.001 * result.lower
        at_most(f"width 1e-3: {work}", seconds, target)


def known_laws():
    k, mean, deviation = 29, 0.6, 0.3
    law = stats.truncnorm(-mean / deviation, (1 - mean) / deviation, mean, deviation)
    past = regret.drifting(law, 0.001, 100)
    ours, result = timed(
        lambda: regret.expected_regret(policies.NearestNeighbors(k), law, past, PROBLEM), 10
    )

    # Only the histories are simulated; an order's regret is looked up, which removes most noise.
    y = np.linspace(0, 1, 20_001)
    cost = np.cumsum(law.cdf(y) - Q) * y[1]
    cost -= cost.min()
    low, high = special.ndtr(np.array([-mean, 1 - mean]) / deviation)
    rank, shifts = int(np.ceil(Q * k)), regret.drift(0.001, k)

    def baseline():
        """Draw until the 95 % interval is within half a unit of the third digit."""
        rng, total, squares, draws = np.random.default_rng(0), 0.0, 0.0, 0
        while draws == 0 or 1.96 * np.sqrt(squares - total**2 / draws) / draws > 0.005e-3:
            levels = np.maximum(rng.random((10_000, k)) - shifts, 0)
            demands = mean + deviation * special.ndtri(low + levels * (high - low))
            regrets = np.interp(np.partition(demands, rank - 1)[:, rank - 1], y, cost)
            total, squares, draws = (
                total + regrets.sum(),
                squares + regrets @ regrets,
                draws + 10_000,
            )
        return total / draws

    theirs, estimate = timed(baseline, 2)
    assert abs(estimate - result.value) < 1e-5
    ratio("expected_regret, Table 6, k = 29", ours, theirs, 100)


if __name__ == "__main__":
    wasserstein_curve()
    wasserstein_weights()
    clustered_weights()
    known_laws()
