"""Worst cases and learning curves, each beside an uncertified baseline."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
from fast_poibin import PoiBin
from harness import at_most, in_turn, peak_megabytes, ratio, timed
from scipy import stats

import regret
from regret import policies

Q = 0.9
PROBLEM = regret.Newsvendor(q=Q)


def rank_of(n):
    return int(np.ceil(Q * n - 1e-9))


def regret_on_grid(z, chance):
    return np.max(np.where(z <= Q, (Q - z) * chance, (z - Q) * (1 - chance)))


def past_cdfs(z, d):
    return np.clip(z[:, None] + np.where(z <= Q, 1, -1)[:, None] * d, 0, 1)


def check_close(estimates, curve, rtol):
    assert np.all(estimates <= curve.upper) and np.all(estimates >= curve.lower * (1 - rtol))


def erm_curve():
    z = np.linspace(0, 1, 10_001)
    p = past_cdfs(z, 0.1)[:, 0]

    def baseline():
        return [regret_on_grid(z, stats.binom.sf(rank_of(n) - 1, n, p)) for n in range(1, 1001)]

    ours, curve = timed(
        lambda: regret.learning_curve(policies.ERM(), regret.constant(0.1, 1000), PROBLEM), 10
    )
    theirs, estimates = timed(baseline, 2, warm=False)
    check_close(np.array(estimates), curve, 1e-3)
    ratio("ERM curve, n = 1..1000, zeta 0.1", ours, theirs, 100)


def nearest_neighbours():
    d, z = regret.drift(0.001, 100), np.linspace(0, 1, 1001)
    p = past_cdfs(z, d)

    def with_scipy(k):
        return stats.poisson_binom.sf(rank_of(k) - 1, p[:, :k])

    def with_fast_poibin(k):
        return np.array([PoiBin(row[:k]).pmf[rank_of(k) :].sum() for row in p])

    def baseline(tail):
        return [regret_on_grid(z, tail(k)) for k in range(1, 101)]

    def separately():
        return [regret.worst_case(policies.NearestNeighbors(k), d, PROBLEM) for k in range(1, 101)]

    # ERM on d[:k] is the k-nearest policy, so its curve answers for every k at once.
    (ours, curve), (singly, results), *rivals = in_turn(
        (lambda: regret.learning_curve(policies.ERM(), d, PROBLEM), 10),
        (separately, 10),
        (partial(baseline, with_scipy), 1),
        (partial(baseline, with_fast_poibin), 1),
    )
    theirs, estimates = min(rivals)
    check_close(np.array(estimates), curve, 1e-3)
    np.testing.assert_allclose([result.upper for result in results], curve.upper, rtol=1e-7)
    ratio("k nearest, k = 1..100, drift 0.001", ours, theirs, 30)
    ratio("  the same as 100 separate calls", singly, theirs, 30)


def exponential_weights():
    d, weights = regret.drift(0.001, 100), 0.95 ** np.arange(100)
    ours, result = timed(
        lambda: regret.worst_case(policies.ExponentialWeights(0.95), d, PROBLEM, rtol=1e-3)
    )
    gap = abs(result.mean - (1 - Q))
    chance = result.lower / gap
    draws = (2 * 1.96 / 1e-3) ** 2 * (1 - chance) / chance  # a 95 % interval 1e-3 wide
    p, w = (1 - result.past_means).astype(np.float32), weights.astype(np.float32)
    blocks, rows = int(draws / 4000) + 1, 4000

    def baseline():
        rng = np.random.default_rng(0)
        hits = sum(
            np.count_nonzero(
                (rng.random((rows, 100), np.float32) < p).astype(np.float32) @ w >= Q * w.sum()
            )
            for _ in range(blocks)
        )
        below = hits / (blocks * rows)
        return gap * (below if result.mean > 1 - Q else 1 - below)

    theirs, estimate = timed(baseline, 1, warm=False)
    assert abs(estimate / result.lower - 1) < 2e-3
    ratio("weights 0.95^i, n = 100, width 1e-3", ours, theirs, 50)


def many_samples():
    rng = np.random.default_rng(0)

    def seconds(policy, d):
        elapsed, result = timed(lambda: regret.worst_case(policy, d, PROBLEM), 2)
        assert result.converged
        return elapsed

    small, large = (seconds(policies.ERM(), rng.uniform(0, 0.2, n)) for n in (10_000, 100_000))
    at_most("ERM, n = 10,000 unequal d", small, 2)
    at_most("  ten times n costs", large / small, 50, "times")
    weighted = policies.WeightedERM(rng.random(10_000))
    at_most(
        "10,000 unequal weights, width 1e-3", seconds(weighted, rng.uniform(0, 0.2, 10_000)), 10
    )


def relative_curve():
    z = np.linspace(0, 1, 10_001)[1:-1]
    cost = np.minimum((1 - Q) * z, Q * (1 - z))
    for zeta in (0.0, 0.02):
        p = past_cdfs(z, zeta)[:, 0]

        def on_grid(n, p=p, zeta=zeta):
            rank = rank_of(n)
            slack = zeta / 100
            if max(stats.binom.sf([rank - 1, n - rank], n, zeta) * [Q, 1 - Q]) > slack:
                return np.inf
            chance = stats.binom.sf(rank - 1, n, p)
            regrets = np.where(z <= Q, (Q - z) * chance, (z - Q) * (1 - chance))
            return np.max((regrets - slack) / cost)

        d = regret.constant(zeta, 1000)
        ours, curve = timed(
            lambda d=d: regret.learning_curve(policies.ERM(), d, PROBLEM, relative=True), 10
        )
        theirs, estimates = timed(lambda f=on_grid: [f(n) for n in range(1, 1001)], 2, warm=False)
        check_close(np.array(estimates), curve, 1e-2)
        ratio(f"relative ERM curve, n = 1..1000, zeta {zeta:g}", ours, theirs, 100)


def other_guarantees():
    for n in (100, 10_000):
        scattered = np.random.default_rng(0).uniform(0, 0.2, n)
        cases = {
            "ERM, zeta 0.02": (policies.ERM(), regret.constant(0.02, n)),
            "ERM, drift 0.1/n": (policies.ERM(), regret.drift(0.1 / n, n)),
            "ERM, d up to 0.2": (policies.ERM(), scattered),
            "weights, drift 0.1/n": (
                policies.ExponentialWeights(1 - 5 / n),
                regret.drift(0.1 / n, n),
            ),
        }
        for name, setting in cases.items():
            repeats = 20 if n == 100 and name.startswith("ERM") else 2
            base, relative = (
                timed(partial(function, *setting, PROBLEM), repeats)[0]
                for function in (regret.worst_case, regret.relative_worst_case)
            )
            at_most(f"relative over worst_case: {name}, n = {n:,}", relative / base, 3, "times")


def command_line():
    def run(words, **environment):
        command = [sys.executable, "-m", "regret", *words.split()]
        subprocess.run(command, env=os.environ | environment, check=True, capture_output=True)

    simple = "worst-case --q 0.9 --zeta 0.1 -n 15"
    weighted = "worst-case --q 0.9 --drift 0.001 -n 100 --policy exponential:0.95"
    at_most("regret worst-case, warm", timed(lambda: run(simple))[0], 1)
    for name, words in (("equal dissimilarities", simple), ("general weights", weighted)):
        with tempfile.TemporaryDirectory() as empty:
            first, _ = timed(lambda w=words, e=empty: run(w, NUMBA_CACHE_DIR=e), 1, warm=False)
        at_most(f"  first run, compiling: {name}", first, None)


if __name__ == "__main__":
    erm_curve()
    nearest_neighbours()
    exponential_weights()
    many_samples()
    relative_curve()
    other_guarantees()
    at_most("peak memory, baselines included", peak_megabytes(), 500, "MB")
    command_line()
