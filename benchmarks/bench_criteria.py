"""Guarantees at a confidence and service levels; and tuning and curves beside version 0.2.0.

Name some rows' functions to run those alone.
"""

import json
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from harness import RELEASE, at_commit, at_most, in_turn, ratio, timed
from scipy import stats

import regret
from regret.policies import ERM, ExponentialWeights

Q = 0.9
PROBLEM = regret.Newsvendor(q=Q)
CURVES = ((0.95, 1e-3, 100), (0.95, 1e-3, 500), (0.99, 1e-4, 300), (0.995, 1e-4, 1000))
DRIFTS = (0.001, 0.0025, 0.005)


def beside_worst_case():
    for n in (100, 300, 1000, 10_000):
        drifting = regret.drift(0.1 / n, n)
        cases = {
            "ERM, zeta 0.02": (ERM(), regret.constant(0.02, n), 3),
            "ERM, drift 0.1/n": (ERM(), drifting, 3),
            "ERM, d up to 0.2": (ERM(), np.random.default_rng(0).uniform(0, 0.2, n), 3),
            "weights, drift 0.1/n": (ExponentialWeights(1 - 5 / n), drifting, 10),
        }
        for name, (policy, d, limit) in cases.items():
            if limit > 3 and n in (300, 1000):
                continue
            setting = policy, d, PROBLEM
            # Levels that are exceeded one time in twenty, which is what is usually asked.
            level = regret.worst_case(*setting, confidence=0.95, rtol=0.01).upper
            works = {
                "exceedance": partial(regret.exceedance, *setting, level),
                "exceedance of a share": partial(regret.exceedance, *setting, 3.0, relative=True),
                "service_level": partial(regret.service_level, *setting),
                "service_level at 95 %": partial(regret.service_level, *setting, confidence=0.95),
            }
            repeats, rounds = (20, 3) if limit == 3 else (1, 1)
            every = [partial(regret.worst_case, *setting), *works.values()]
            with warnings.catch_warnings(action="ignore", category=regret.WideBracketWarning):
                (base, _), *times = in_turn(*((work, repeats) for work in every), rounds=rounds)
            for what, (seconds, _) in zip(works, times, strict=True):
                at_most(f"{what} / worst_case: {name}, n = {n:,}", seconds / base, limit, "times")


def two_sided():
    """The dearest case: both errors matter, and some samples are too far to move both ways."""
    d = regret.drift(0.001, 100)
    for policy, limit in ((ERM(), 3), (ExponentialWeights(0.95), 10)):
        with warnings.catch_warnings(action="ignore", category=regret.WideBracketWarning):
            (base, _), (seconds, _) = in_turn(
                (partial(regret.worst_case, policy, d, PROBLEM), 3),
                (partial(regret.exceedance, policy, d, PROBLEM, "50%", relative=True), 3),
                rounds=2,
            )
        at_most(f"exceedance of 50 % / worst_case: {policy}", seconds / base, limit, "times")


def confidence_curve():
    """The baseline pairs each of 10,000 low tails with the least high one past the risk."""
    x = np.linspace(0, 1, 10_001)[:-1]

    def on_grid(n):
        rank = int(np.ceil(Q * n - 1e-9))
        low = stats.binom.sf(rank - 1, n, Q * x)
        high = stats.binom.sf(n - rank, n, (1 - Q) * x)
        partner = high.searchsorted(0.05 - low, "right")
        below = x[partner < x.size]
        above = x[partner[partner < x.size]]
        return 1 / np.min((1 - Q) * below / (1 - below) + Q * above / (1 - above))

    d = regret.constant(0, 1000)
    curve = partial(regret.learning_curve, ERM(), d, PROBLEM, relative=True, confidence=0.95)
    ours, found = timed(curve, 10)
    theirs, estimates = timed(lambda: [on_grid(n) for n in range(1, 1001)], 1, warm=False)
    assert found.converged
    assert np.all(estimates <= found.upper) and np.all(estimates >= 0.99 * found.lower)
    ratio("ERM curve, share at 95 %, n = 1..1000", ours, theirs, 100)


def sample_sizes():
    for q, share in ((0.5, 0.25), (0.5, 0.1), (0.9, 0.25), (0.9, 0.1)):
        asked = ERM(), 0, regret.Newsvendor(q), share
        seconds, found = timed(
            partial(regret.sample_complexity, *asked, relative=True, confidence=0.95)
        )
        assert found.proved
        at_most(f"samples for {share:.0%} at 95 %, q = {q}: {found.first:,}", seconds, 1)


def time_tuning():
    regret.tune("exponential", regret.drift(0.002, 100), PROBLEM, grid=[0.2, 0.8, 0.95])  # compiles
    regret.tune("exponential", regret.drift(0.002, 100), PROBLEM, grid=[1])
    found = [
        timed(partial(regret.tune, "exponential", regret.drift(rate, 100), PROBLEM), 2, warm=False)
        for rate in DRIFTS
    ]
    return [(seconds, best.lower, best.upper) for seconds, best in found]


def tuning():
    baseline = at_commit(RELEASE, __file__, "--baseline", "time_tuning")
    for rate, ours, theirs in zip(DRIFTS, time_tuning(), baseline, strict=True):
        assert ours[2] <= min(ours[1] * 1.0002, theirs[2] * 1.001)
        ratio(f"tuning gamma, n = 100, drift {rate:g}", ours[0], theirs[0], 5)


def time_curves():
    def curve(gamma, rate, n, sizes=None):
        policy = ExponentialWeights(gamma)
        return regret.learning_curve(policy, regret.drift(rate, n), PROBLEM, sizes=sizes)

    curve(0.98, 1e-4, 99, [1, 3, 30, 45, *range(90, 100)])  # compiles
    found = [timed(partial(curve, *case), 2, warm=False) for case in CURVES]
    return [(seconds, found.lower.tolist(), found.upper.tolist()) for seconds, found in found]


def exponential_curves():
    baseline = at_commit(RELEASE, __file__, "--baseline", "time_curves")
    for (gamma, rate, n), ours, theirs in zip(CURVES, time_curves(), baseline, strict=True):
        lower, upper, old_lower, old_upper = np.array([*ours[1:], *theirs[1:]])
        assert np.all(lower <= old_upper) and np.all(old_lower <= upper)
        # Each size meets the width that applied to it before.
        widths = np.where(old_upper <= old_lower * (1 + 1e-8), 1e-8, 1e-3)
        assert np.all(upper <= lower * (1 + widths))
        ratio(f"curve of weights {gamma}^i, drift {rate:g}, n = {n:,}", ours[0], theirs[0], 2)


if __name__ == "__main__" and sys.argv[1:2] == ["--baseline"]:
    assert Path(regret.__file__).is_relative_to(sys.argv[3])
    print(json.dumps({"time_tuning": time_tuning, "time_curves": time_curves}[sys.argv[2]]()))
elif __name__ == "__main__":
    rows = beside_worst_case, two_sided, confidence_curve, sample_sizes, tuning, exponential_curves
    for row in rows:
        if row.__name__ in sys.argv[1:] or not sys.argv[1:]:
            row()
