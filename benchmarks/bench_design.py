"""Effective sample sizes and the minimax policy. Name some rows' functions to run those."""

import json
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from harness import RELEASE, at_commit, at_most, peak_megabytes, ratio, timed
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


def minimax():
    # At the smaller drifts nearly every sample is used, which is the hard case.
    for n, rate, limit in ((100, 1e-3, 2), (100, 1e-4, 2), (1000, 1e-3, 20), (1000, 1e-5, 20)):
        seconds, _ = timed(partial(regret.minimax, regret.drift(rate, n), PROBLEM), 2)
        at_most(f"minimax, n = {n:,}, drift {rate:g}", seconds, limit)


def time_minimax_curve():
    """So slow a drift that every sample is used, and each size needs a design of its own."""
    curve = partial(regret.learning_curve, regret.design.MinimaxPolicy(), problem=PROBLEM)
    curve(regret.drift(5e-6, 400), sizes=[1, 2, 5, 30, 400])  # compiles
    seconds, found = timed(partial(curve, regret.drift(4e-6, 500)), 1, warm=False)
    assert found.converged
    return seconds, found.lower.tolist(), found.upper.tolist()


def minimax_curve():
    theirs, old_lower, old_upper = at_commit(RELEASE, __file__, "--baseline")
    ours, *brackets = time_minimax_curve()
    lower, upper = np.array(brackets)
    assert np.all(lower <= old_upper) and np.all(old_lower <= upper)
    assert np.all(upper <= lower * (1 + 1e-8))
    ratio("minimax curve, 500 points, drift 4e-6", ours, theirs, 5)


def random_case(rng, kind):
    n = int(rng.integers(1, 301) if rng.random() < 0.5 else np.exp(rng.uniform(0, np.log(301))))
    if kind == 0:
        clusters = rng.choice(rng.uniform(0, 0.25, rng.integers(1, 5)), n)
        return clusters + rng.integers(2) * rng.uniform(0, 10 ** rng.uniform(-5, -2), n)
    if kind == 1:
        return regret.drift(10 ** rng.uniform(-4, -1.3), n) + rng.integers(2) * rng.uniform(0, 0.1)
    return rng.uniform(0, rng.uniform(0.02, 0.6), n)


def minimax_gaps():
    for relative, limit in ((False, 1), (True, None)):
        rng = np.random.default_rng(2026)
        cases = (
            (random_case(rng, case % 3), regret.Newsvendor(q=rng.uniform(0.05, 0.99)))
            for case in range(200)
        )
        with warnings.catch_warnings(action="ignore", category=regret.WideBracketWarning):
            gaps = [regret.minimax(*case, relative=relative).gap for case in cases]
        name = f"minimax gap{', as a share' * relative}, 200 random cases, 95th percentile"
        at_most(name, 100 * np.quantile(gaps, 0.95), limit, "%")
        at_most("  the worst", 100 * max(gaps), None, "%")


if __name__ == "__main__" and sys.argv[1:2] == ["--baseline"]:
    assert Path(regret.__file__).is_relative_to(sys.argv[2])
    print(json.dumps(time_minimax_curve()))
elif __name__ == "__main__":
    for row in (effective_size, minimax, minimax_curve, minimax_gaps):
        if row.__name__ in sys.argv[1:] or not sys.argv[1:]:
            row()
    at_most("peak memory, baselines included", peak_megabytes(), 1000, "MB")
