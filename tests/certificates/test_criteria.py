"""Certificates of the criteria that version 2 adds: they hold, and nothing false gets through."""

import copy
import json
import random
import warnings
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from oracles import outcomes

import regret
from regret import checker, policies

STORED = Path(__file__).with_name("version-2.json")
PROOFS = json.loads(STORED.read_text())
Q9 = regret.Newsvendor(q=0.9)
ERM = policies.ERM()


def sealed(proof):
    """With a new checksum, so that only the mathematics can refuse it."""
    return proof | {"checksum": checker.checksum(proof)}


def error_chances(proof, side, x):
    """H at each x, by listing every outcome."""
    d = np.array(proof["problem"]["dissimilarities"], float)
    misleads = outcomes(d.size)
    errs, shares = [], []
    for part in proof["rule"]:
        low = (1 - misleads if side else misleads)[:, part["samples"]]
        score = low @ np.array(part.get("weights", [1] * low.shape[1]), np.int64)
        errs += [(score >= t) != side for t in part.get("ranks") or part["thresholds"]]
        shares += map(float, part["shares"])
    is_mean = proof["criterion"].get("order") == "mean"
    table = np.any(errs, axis=0) if is_mean else np.dot(shares, errs)
    p = np.minimum(np.maximum(x, 0)[:, None, None] + d, 1)
    return np.where(misleads, p, 1 - p).prod(axis=2) @ table * (x >= 0)


def true_value(proof):
    """On a grid, from the definitions; for a mean at a confidence or a level, its upper bound."""
    name = proof["criterion"]["name"]
    given = {k: float(v) for k, v in proof["criterion"].items() if k not in ("name", "order")}
    underage, overage = (float(proof["problem"][cost]) for cost in ("underage", "overage"))
    scale = (underage + overage) * np.ptp(np.array(proof["problem"]["support"], float))
    q = underage / (underage + overage)
    u = (np.arange(1000) + 0.5) / 1000
    if name == "relative regret":
        shares = [0.0]
        for side, edge in enumerate((q, 1 - q)):
            x = edge * np.append(0, u**2)
            beyond = (edge - x) * error_chances(proof, side, x) - given["slack"] / scale
            shares.append(np.inf if beyond[0] > 0 else max(beyond[1:] / ((1 - edge) * x[1:])))
        return max(shares)
    if name.startswith("service"):
        short = error_chances(proof, 0, u)
        return np.mean(short <= 1 - given["confidence"]) if given else 1 - short.mean()

    def exceedance(level):
        best = np.linspace(1e-9, 1 - 1e-9, 400)  # where the best order lies
        e = level / scale
        if name.startswith("relative"):
            e = level * q * (1 - q) / (1 + level)
            best = e / q + best * (1 - e / (1 - q) - e / q)
        low = error_chances(proof, 0, q - e / best)
        return min(max(low + error_chances(proof, 1, 1 - q - e / (1 - best))), 1)

    if "level" in given:
        return exceedance(given["level"])
    low, high = 0.0, 4 * float(proof["upper"])
    for _ in range(12):
        level = (low + high) / 2
        low, high = (level, high) if exceedance(level) > 1 - given["confidence"] else (low, level)
    return high


def holds(proof):
    value = true_value(proof)
    return float(proof["lower"]) * 0.997 <= value <= float(proof["upper"]) * 1.003


def test_every_criterion_has_a_stored_certificate():
    names = {proof["criterion"]["name"] for proof in PROOFS.values()}
    assert names == set(checker.CRITERIA) - {"regret"}


@pytest.mark.parametrize("name", PROOFS)
def test_stored_certificates_hold_and_say_what(name):
    proof = PROOFS[name]
    proved = regret.verify(proof)
    assert proved.criterion == proof["criterion"]["name"] and holds(proof)
    numbers = (value for key, value in proof["criterion"].items() if key not in ("name", "order"))
    assert all(number in proved.statement for number in (proof["lower"], proof["upper"], *numbers))


@pytest.mark.parametrize("name", PROOFS)
def test_a_false_claim_is_refused_without_the_checksum(name):
    proof = PROOFS[name]
    for end, other in (("lower", "upper"), ("upper", "lower")):
        with pytest.raises(ValueError, match=f"{end} bound"):
            regret.verify(proof | {end: proof[other]})
    no_cover = {side: [] for side in checker.SIDES} if isinstance(proof["cover"], dict) else []
    forged = [proof | {"cover": no_cover}, proof | {"version": 1}, proof | {"claim": "minimax"}]
    for key, factor in {"slack": 0.5, "level": 0.8, "confidence": 1.05}.items():
        if float(proof["criterion"].get(key, 0)):
            bolder = {key: f"{float(proof['criterion'][key]) * factor:.9f}"}
            forged.append(proof | {"criterion": proof["criterion"] | bolder})
    others = set(checker.CRITERIA) - {proof["criterion"]["name"]}
    forged += [proof | {"criterion": proof["criterion"] | {"name": other}} for other in others]
    for forgery in forged:
        with pytest.raises(ValueError):
            regret.verify(sealed(forgery))


def leaves(data):
    for key, value in data.items() if isinstance(data, dict) else enumerate(data):
        yield from leaves(value) if isinstance(value, dict | list) else [(data, key)]


@pytest.mark.parametrize("name", PROOFS)
def test_whatever_a_forger_gets_accepted_is_true(name):
    rng = random.Random(0)
    accepted = []
    for _ in range(60):
        proof = copy.deepcopy(PROOFS[name])
        section = rng.choice(["criterion", "problem", "rule", "adversary", "cover"])
        parent, key = rng.choice(list(leaves(proof[section])))
        value = parent[key]
        if isinstance(value, int):
            parent[key] += rng.choice([-1, 1])
        elif key == "order":
            parent[key] = {"mean": "draw", "draw": "mean"}[value]
        elif key != "name":
            parent[key] = f"{float(value) * rng.uniform(0.7, 1.3) + 0.01 * rng.random():.6f}"
        if proof != PROOFS[name]:
            with pytest.raises(ValueError):
                regret.verify(proof)
        try:
            regret.verify(sealed(proof))
        except ValueError:
            continue
        accepted.append(proof)
    assert len(accepted) < 50
    changed = [p for p in accepted if any(p[k] != PROOFS[name][k] for k in ("problem", "rule"))]
    assert all(map(holds, changed[:4]))


@pytest.mark.parametrize("name", ["relative regret", "service level", "regret at a confidence"])
def test_a_value_of_the_wrong_kind_gets_a_plain_refusal(name):
    def places(data):
        for key in data if isinstance(data, dict) else range(min(len(data), 2)):
            yield data, key
            if isinstance(data[key], dict | list):
                yield from places(data[key])

    proof = copy.deepcopy(PROOFS[name])
    for parent, key in list(places(proof)):
        value = parent[key]
        for wrong in (None, {"name": []}, [[[]]], -1, 0.5, "1e3", True):
            parent[key] = wrong
            with pytest.raises(ValueError):
                regret.verify(proof if key == "checksum" else sealed(proof))
        parent[key] = value
    assert regret.verify(proof)


def test_an_instance_must_be_within_d_and_exceed_the_level():
    proof = PROOFS["exceedance"]
    instance = proof["adversary"]
    for change, cause in [
        ({"samples": [["0.9", "0.1"], *instance["samples"][1:]]}, "too far"),
        ({"samples": [["0.6", "0.6"], *instance["samples"][1:]]}, "at most 1"),
        ({"future": ["0.9", "0"]}, "best order"),
        ({"middle": "0.001"}, "does not force"),
    ]:
        with pytest.raises(ValueError, match=cause):
            regret.verify(sealed(proof | {"adversary": instance | change}))


def test_curvature_does_not_carry_a_proof_across_a_kink():
    proof = PROOFS["relative regret at an end"]
    claim = checker.read_claim(proof)
    assert claim.smooth(0, checker.UNIT)
    kinked = checker.read_claim(
        proof | {"problem": proof["problem"] | {"dissimilarities": ["0.99"] * 5}}
    )
    kink = checker.UNIT // 100
    assert kinked.smooth(0, kink) and kinked.smooth(kink, 2 * kink)
    assert not kinked.holds_by_curvature(0, 0, 2 * kink, Fraction(0), Fraction(10**6))
    for side, points in proof["cover"].items():  # and it needs the point at x = 0
        with pytest.raises(ValueError, match="from x = 0"):
            regret.verify(sealed(proof | {"cover": proof["cover"] | {side: points[1:]}}))


def confirmed(result, width=0.01):
    proof = regret.verify(json.loads(json.dumps(regret.certificate(result, width=width))))
    lower = getattr(result, "at_least", None)
    lower, upper = (result.lower, result.upper) if lower is None else (lower, lower + result.error)
    assert proof.lower <= upper and lower <= proof.upper
    assert proof.upper - proof.lower <= upper - lower + (width or 1e-4) * max(upper, 0.01)
    return proof


def test_random_rules():
    rng = np.random.default_rng(0)
    for case in range(16):
        n = int(rng.integers(1, 9))
        ranks = [policies.OrderStatistic(rank) for rank in rng.integers(n + 2, size=2)]
        policy = [
            ranks[0],
            policies.WeightedERM(rng.random(n), rng.random()),
            policies.Mixture(zip((0.3, 0.7), ranks, strict=True)),
            policies.CountingPolicy(lambda low: low[0] & low[-1] or 2 * low.sum() > low.size),
        ][case % 4]
        d = rng.choice([0, 0.02, 0.3]) * rng.choice([np.ones(n), rng.random(n)])
        problem = regret.Newsvendor(underage=rng.uniform(0.1, 9), overage=1, support=(-3, 40))
        setting = policy, d, problem
        asked = {"confidence": rng.uniform(0.3, 0.99), "randomized": rng.random() < 0.5}
        relative = rng.random() < 0.5
        confirmed(regret.worst_case(*setting, relative=True))
        confirmed(regret.service_level(*setting, randomized=asked["randomized"]))
        confirmed(regret.service_level(*setting, **asked))
        with warnings.catch_warnings(action="ignore", category=regret.WideBracketWarning):
            level = regret.worst_case(*setting, relative=relative, **asked)
            chance = regret.exceedance(*setting, "60%", relative, randomized=asked["randomized"])
        confirmed(chance)
        if level.upper < np.inf:
            confirmed(level)


@pytest.mark.parametrize(
    ("make", "value"),
    [
        (lambda: regret.worst_case(ERM, [0] * 5, Q9, relative=True), 5 / 9),
        (lambda: regret.worst_case(ERM, [0.02] * 100, Q9, relative=True, slack=1e-6), 0.158342),
        (lambda: regret.service_level(ERM, [0] * 100, Q9), 90 / 101),
        (lambda: regret.exceedance(ERM, [0] * 10, regret.Newsvendor(0.5), 0.01), 0.901812),
        (lambda: regret.worst_case(ERM, [0] * 3323, Q9, relative=True, confidence=0.95), 0.099846),
    ],
)
def test_known_values_at_the_default_width(make, value):
    proof = confirmed(make(), None)
    assert proof.lower - 1e-6 <= value <= proof.upper + 1e-6


def test_the_best_share_of_all_policies():
    for design in (regret.minimax, regret.best_rank_mixture):
        proof = confirmed(design([0] * 10, Q9, relative=True, slack=0), None)
        assert proof.lower == pytest.approx(0.370, abs=5e-4) and "every" in proof.statement
    d = regret.drift(0.01, 8)
    ranks = regret.certificate(regret.best_rank_mixture(d, Q9, relative=True, slack=0.01))
    best = regret.certificate(regret.minimax(d, Q9, relative=True, slack=0.01))
    with pytest.raises(ValueError, match="does not force"):
        regret.verify(sealed(ranks | {"claim": "minimax", "adversary": best["adversary"]}))


def test_many_general_weights():
    setting = policies.ExponentialWeights(0.9), regret.drift(0.001, 30), Q9
    confirmed(regret.worst_case(*setting, relative=True), 0.03)
    confirmed(regret.service_level(*setting))
    confirmed(regret.exceedance(*setting, 0.1), 0.03)
    confirmed(regret.worst_case(*setting, confidence=0.9), 0.03)


def test_a_mean_of_orders_has_its_own_claim():
    mixture = policies.Mixture(
        [(0.3, policies.OrderStatistic(4)), (0.7, policies.OrderStatistic(6))]
    )
    drawn = regret.certificate(regret.service_level(mixture, [0] * 6, Q9, randomized=True))
    mean = regret.certificate(regret.service_level(mixture, [0] * 6, Q9))
    assert float(mean["lower"]) <= 4 / 7 <= float(mean["upper"]) < float(drawn["lower"])
    assert "orders the mean of" in regret.verify(mean).statement
    with pytest.raises(ValueError, match="lower bound"):
        regret.verify(sealed(drawn | {"criterion": mean["criterion"]}))
