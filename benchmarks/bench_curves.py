"""Learning curves and sample sizes, beside version 0.1.0 and beside a SciPy grid.

The old version is unpacked from the repository's history and timed in a process of its own.
"""

import json
import sys
from pathlib import Path

import numpy as np
from harness import at_commit, at_most, peak_megabytes, ratio, timed
from scipy import stats

import regret
from regret.design import MinimaxPolicy
from regret.policies import ERM, ExponentialWeights

BASELINE = "14197fb"
Q = 0.9
PROBLEM = regret.Newsvendor(q=Q)


def curve(policy, rate, n):
    found = regret.learning_curve(policy, regret.drift(rate, n), PROBLEM)
    assert found.converged
    return [found.lower.tolist(), found.upper.tolist()]


def samples(gamma):
    found = regret.sample_complexity(ExponentialWeights(gamma), 0.02, PROBLEM, "25%")
    return [found.first, found.from_then_on, found.proved]


def check_curves(ours, theirs):
    """The brackets overlap, and ours meet the width that applied to theirs."""
    (lower, upper), (old_lower, old_upper) = np.array(ours), np.array(theirs)
    assert np.all(lower <= old_upper) and np.all(old_lower <= upper)
    assert np.all(upper <= lower * np.where(old_upper <= old_lower * (1 + 1e-8), 1 + 1e-8, 1.001))


def check_equal(ours, theirs):
    assert ours == theirs


# Name: the work, a check of its answer against the old one, and the target.
WORK = {
    "ERM curve, drift 1e-5, n = 3,000": (lambda: curve(ERM(), 1e-5, 3000), check_curves, 20),
    "weights 0.99^i curve, drift 1e-4, n = 300": (
        lambda: curve(ExponentialWeights(0.99), 1e-4, 300),
        check_curves,
        10,
    ),
    "minimax curve, drift 0.001, n = 100": (
        lambda: curve(MinimaxPolicy(), 0.001, 100),
        check_curves,
        4,
    ),
    "samples for weights 0.97^i, zeta 0.02, 25 %": (lambda: samples(0.97), check_equal, 10),
}


def time_all(repeats):
    """Seconds and answers. Other inputs come first, so that no kernel is compiled on the clock."""
    curve(ERM(), 1e-4, 200)
    curve(MinimaxPolicy(), 0.002, 5)
    sizes = [30, 45, *range(90, 100)]
    regret.learning_curve(ExponentialWeights(0.98), regret.drift(1e-4, 99), PROBLEM, sizes=sizes)
    samples(0.1)
    return {name: timed(work, repeats, warm=False) for name, (work, *_) in WORK.items()}


def against_baseline():
    theirs = at_commit(BASELINE, __file__)
    for name, (seconds, answer) in time_all(3).items():
        _, check, target = WORK[name]
        check(answer, theirs[name][1])
        ratio(name, seconds, theirs[name][0], target)


def long_curves():
    for n, limit in ((10_000, 5), (100_000, None)):
        seconds, _ = timed(lambda n=n: curve(ERM(), 1e-5, n), 1, warm=False)
        at_most(f"ERM curve, drift 1e-5, n = {n:,}", seconds, limit)
    d, reports = regret.drift(1e-6, 20_000), []
    seconds, _ = timed(
        lambda: regret.tune("nearest", d, PROBLEM, progress=lambda *step: reports.append(step)), 1
    )
    assert len(reports) > 10
    at_most("tuning k, drift 1e-6, n = 20,000", seconds, 10)


def relative_curve():
    z = np.linspace(0, 1, 10_001)[1:-1]
    cost = np.minimum((1 - Q) * z, Q * (1 - z))

    def on_grid(n):
        chance = stats.binom.sf(np.ceil(Q * n - 1e-9) - 1, n, z)
        return np.max((Q - z) * (chance - (z > Q)) / cost)

    d = regret.constant(0, 1000)
    ours, found = timed(lambda: regret.learning_curve(ERM(), d, PROBLEM, relative=True), 10)
    theirs, estimates = timed(lambda: [on_grid(n) for n in range(1, 1001)], 2, warm=False)
    assert np.all(estimates <= found.upper) and np.all(estimates >= 0.99 * found.lower)
    ratio("relative ERM curve, n = 1..1000, zeta 0", ours, theirs, 100)


if __name__ == "__main__" and sys.argv[1:]:
    assert Path(regret.__file__).is_relative_to(sys.argv[1])
    print(json.dumps(time_all(1)))
elif __name__ == "__main__":
    against_baseline()
    long_curves()
    relative_curve()
    at_most("peak memory", peak_megabytes(), 1000, "MB")
