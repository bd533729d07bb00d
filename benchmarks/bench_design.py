"""Effective sample sizes, tuning and the minimax policy."""

from functools import partial

import numpy as np
from harness import at_most, peak_megabytes, ratio, timed
from scipy import optimize, stats

import regret

Q = 0.9
PROBLEM = regret.Newsvendor(q=Q)


def rank_mixture_on_grid(k, zeta):
    z = np.linspace(0, 1, 1000)[:, None]
    p = np.clip(z + np.where(z <= Q, zeta, -zeta), 0, 1)
    chance = stats.binom.sf(np.arange(k + 2) - 1, k, p)
    regrets = np.where(z <= Q, (Q - z) * chance, (z - Q) * (1 - chance))
    return optimize.linprog(
        np.append(np.zeros(k + 2), 1),
        A_ub=np.column_stack([regrets, -np.ones(1000)]),
        b_ub=np.zeros(1000),
        A_eq=[np.append(np.ones(k + 2), 0)],
        b_eq=[1],
    ).fun


def effective_size():
    ours, result = timed(lambda: regret.effective_sample_size(0.02, PROBLEM))
    theirs, values = timed(
        lambda: [rank_mixture_on_grid(k, 0.02) for k in range(1, result.k + 1)], 1, warm=False
    )
    assert abs(values[-1] / result.upper - 1) < 1e-3
    ratio("k* at zeta 0.02", ours, theirs, 100)
    zetas = (0.01, 0.02, 0.03, 0.04, 0.05, 0.1)
    at_most(
        "k* for all six columns of Table 3",
        timed(lambda: [regret.effective_sample_size(z, PROBLEM) for z in zetas])[0],
        5,
    )


def tuning():
    slowest = max(
        timed(partial(regret.tune, "exponential", regret.drift(rate, 100), PROBLEM), 1)[0]
        for rate in (0.001, 0.0025, 0.005)
    )
    at_most("tuning gamma, n = 100, slowest of three drifts", slowest, 5)


def minimax():
    # At the smaller drifts nearly every sample is used, which is the hard case.
    for n, rate, limit in ((100, 1e-3, 2), (100, 1e-4, 2), (1000, 1e-3, 20), (1000, 1e-5, 20)):
        seconds, _ = timed(partial(regret.minimax, regret.drift(rate, n), PROBLEM), 2)
        at_most(f"minimax, n = {n:,}, drift {rate:g}", seconds, limit)


def random_case(rng, kind):
    n = int(rng.integers(1, 301) if rng.random() < 0.5 else np.exp(rng.uniform(0, np.log(301))))
    if kind == 0:
        clusters = rng.choice(rng.uniform(0, 0.25, rng.integers(1, 5)), n)
        return clusters + rng.integers(2) * rng.uniform(0, 10 ** rng.uniform(-5, -2), n)
    if kind == 1:
        return regret.drift(10 ** rng.uniform(-4, -1.3), n) + rng.integers(2) * rng.uniform(0, 0.1)
    return rng.uniform(0, rng.uniform(0.02, 0.6), n)


def minimax_gaps():
    rng = np.random.default_rng(2026)
    gaps = [
        regret.minimax(random_case(rng, case % 3), regret.Newsvendor(q=rng.uniform(0.05, 0.99))).gap
        for case in range(200)
    ]
    at_most("minimax gap, 200 random cases, 95th percentile", 100 * np.quantile(gaps, 0.95), 1, "%")
    at_most("  the worst", 100 * max(gaps), None, "%")


if __name__ == "__main__":
    effective_size()
    tuning()
    minimax()
    minimax_gaps()
    at_most("peak memory, baselines included", peak_megabytes(), 1000, "MB")
