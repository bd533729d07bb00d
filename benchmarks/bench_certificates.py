"""The time to check a certificate, and the width that it proves."""

import numpy as np
from harness import at_most, timed

import regret
from regret import policies

Q9, Q5 = regret.Newsvendor(q=0.9), regret.Newsvendor(q=0.5)
WEIGHTS = np.random.default_rng(0).random(100)


def cases():
    """(name, result, the width promised, the seconds allowed)"""
    erm, worst, drift = policies.ERM(), regret.worst_case, regret.drift
    yield "ERM, n = 16", worst(erm, regret.constant(0.1, 16), Q9), 1e-4, 1
    yield "37 nearest", worst(policies.NearestNeighbors(37), drift(0.001, 100), Q9), 1e-4, 1
    yield "k*-ERM†, k = 1,246", regret.effective_sample_size(0.01, Q9), 1e-4, 1
    decay = policies.ExponentialWeights(0.95)
    yield "100 exponential weights", worst(decay, drift(0.001, 100), Q9), 1e-2, 1
    for rate in (0.001, 0.0025, 0.005):
        yield f"minimax, drift {rate}", regret.minimax(drift(rate, 100), Q9), 1e-2, 1
    for problem in (Q9, Q5):
        at = f"q = {problem.q}"
        yield f"ERM, n = 1,000, drift, {at}", worst(erm, drift(1e-5, 1000), problem), 1e-4, 10
        for n, width in ((20, 1e-4), (100, 1e-2)):
            result = worst(policies.WeightedERM(WEIGHTS[:n]), drift(0.001, n), problem)
            yield f"{n} random weights, {at}", result, width, 10
    for name, setting, width in (
        ("ERM, n = 100", (erm, regret.constant(0.01, 100), Q9), 1e-4),
        ("100 exponential weights", (decay, drift(0.001, 100), Q9), 1e-2),
    ):
        yield f"{name}, as a share", worst(*setting, relative=True), width, 10
        yield f"{name}, service level", regret.service_level(*setting), width, 10
        yield f"{name}, exceedance", regret.exceedance(*setting, 0.05), width, 10
        yield f"{name}, at a confidence", worst(*setting, confidence=0.95), width, 10
    many = worst(policies.ExponentialWeights(0.997), drift(1e-5, 1000), Q9)
    yield "1,000 exponential weights", many, 1e-2, 100


if __name__ == "__main__":
    for name, result, width, seconds in cases():
        written = regret.certificate(result)
        elapsed, proof = timed(lambda written=written: regret.verify(written), 1, warm=False)
        lower = getattr(result, "at_least", None) or result.lower
        assert lower <= proof.upper and proof.lower <= lower * (1 + width)
        at_most(f"check {name}", elapsed, seconds)
        at_most("  its width", 100 * (proof.upper / proof.lower - 1), 100 * width, "%")
