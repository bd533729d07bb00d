"""The checker is sound: its bounds hold, and it refuses what is false or damaged."""

import ast
import copy
import itertools
import json
import math
import random
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from oracles import enumerated_worst_case, outcomes

import regret
from regret import checker
from regret.checker import UNIT, verify

STORED = Path(__file__).parent / "certificates" / "version-1.json"
PROOFS = json.loads(STORED.read_text())


def sealed(proof):
    """With a new checksum, so that only the mathematics can refuse it."""
    return proof | {"checksum": checker.checksum(proof)}


def exact_law(chances):
    for outcome in itertools.product((0, 1), repeat=len(chances)):
        terms = (
            Fraction(p if b else UNIT - p, UNIT) for p, b in zip(chances, outcome, strict=True)
        )
        yield outcome, math.prod(terms)


def chance(rng):
    return rng.choice([0, UNIT, 1, rng.randrange(UNIT), rng.randrange(UNIT), rng.randrange(UNIT)])


def test_every_evaluator_rounds_outwards():
    rng = random.Random(0)
    for case in range(300):
        n, largest = rng.randint(1, 6), rng.choice([1, 1, 5, 2**60])
        weights = [rng.randint(1, largest) for _ in range(n)]
        d = [chance(rng)] * n if case % 3 == 0 else [chance(rng) for _ in range(n)]
        sums = [sum(w for w in weights if rng.random() < 0.5) + rng.randint(0, 1) for _ in range(2)]
        thresholds = sorted(set(sums))
        shares = [UNIT // len(thresholds)] * len(thresholds)
        exact = sum(
            mass * share
            for outcome, mass in exact_law(d)
            for t, share in zip(thresholds, shares, strict=True)
            if sum(itertools.compress(weights, outcome)) >= t
        )
        part = checker.Part([], d, weights, thresholds, shares)
        point = checker.Point(0, checker.Precision.usual(rng.randint(1, 7)))
        for part.tabulated in (True, False):
            low, high = (part.orders_low(0, point, up) for up in (False, True))
            assert low <= exact <= high
            assert largest > 1 or high - low < UNIT // 100


def test_the_two_point_bound_is_below_its_sum_and_near_it():
    rng = random.Random(1)
    for case in range(60):
        pairs = [(chance(rng), chance(rng)) for _ in range(rng.randint(0, 5))]
        pairs = pairs[:1] * len(pairs) if case % 3 == 0 else pairs
        u, v = rng.randrange(UNIT), rng.randrange(UNIT)
        laws = (exact_law([pair[world] for pair in pairs]) for world in (0, 1))
        exact = sum(min(u * a, v * b) for (_, a), (_, b) in zip(*laws, strict=True))
        assert checker.least_risk(pairs, u, v, 4) <= exact
        assert exact - UNIT // 50 <= checker.least_risk(pairs, u, v, 256) <= exact


@pytest.mark.parametrize("name", PROOFS)
def test_stored_certificates_of_version_1_still_hold(name):
    proof = verify(PROOFS[name])
    assert (proof.lower, proof.upper) == tuple(float(PROOFS[name][e]) for e in ("lower", "upper"))
    assert PROOFS[name]["upper"] in proof.statement


def places(data, path=()):
    if isinstance(data, dict | list):
        for key, value in data.items() if isinstance(data, dict) else enumerate(data):
            yield data, key, (*path, key)
            yield from places(value, (*path, key))


def changes(value):
    if isinstance(value, list):
        return [value[1:], value[:-1], value + value[-1:], value[::-1]]
    if isinstance(value, dict):
        return [value | {"remark": "true"}, dict(list(value.items())[1:])]
    if isinstance(value, int):
        return [value + 1, value - 1, float(value), str(value), True, 10**50]
    return [value + "1", value[:-1], "-" + value, "NaN", "1e999999999", "٣", 0.5, None]


@pytest.mark.parametrize("name", PROOFS)
def test_a_change_to_any_field_is_refused(name):
    proof, tried = copy.deepcopy(PROOFS[name]), 0
    for parent, key, path in list(places(proof)):
        value = parent[key]
        if path[0] in ("lower", "upper") or any(isinstance(i, int) and i > 2 for i in path):
            continue
        for parent[key] in (new for new in changes(value) if repr(new) != repr(value)):
            tried += 1
            with pytest.raises(ValueError):
                verify(proof)
        parent[key] = value
    assert tried > 200 and verify(proof)


@pytest.mark.parametrize("name", PROOFS)
def test_a_false_claim_or_a_gap_in_the_cover_is_refused_without_the_checksum(name):
    proof = PROOFS[name]
    for end, other in (("lower", "upper"), ("upper", "lower")):
        with pytest.raises(ValueError, match=f"{end} bound"):
            verify(proof | {end: proof[other]})
    assert verify(proof | {"lower": "0", "upper": "9999"}).upper == 9999
    for side, points in proof["cover"].items():
        for i in range(len(points)):
            for cause, damaged in (("not proved", []), ("must rise", [points[i]] * 2)):
                cover = proof["cover"] | {side: points[:i] + damaged + points[i + 1 :]}
                with pytest.raises(ValueError, match=cause):
                    verify(sealed(proof | {"cover": cover}))


def true_bounds(proof):
    """The rule's worst case by enumeration, and a regret that one of its rivals stays under."""
    problem = proof["problem"]
    d, (low, high) = np.array(problem["dissimilarities"], float), map(float, problem["support"])
    costs = {name: float(problem[name]) for name in ("underage", "overage")}
    newsvendor = regret.Newsvendor(**costs, support=(low, high))
    table = np.zeros(2**d.size)
    for part in proof["rule"]:
        seen = outcomes(d.size)[:, part["samples"]]
        if "table" in part:
            score = [int(part["table"][int("".join(map(str, row)), 2)]) for row in seen]
        else:
            score = seen @ np.array(part.get("weights", [1] * seen.shape[1]), np.int64)
        thresholds = part.get("ranks") or part.get("thresholds", [1])
        table += (np.array(score)[:, None] >= thresholds) @ np.array(part["shares"], float)
    worst = newsvendor.scale * enumerated_worst_case(table, d, newsvendor.q)
    if proof["claim"] == "worst case":
        return worst, worst
    if proof["claim"] == "minimax":
        return worst, regret.minimax(d, newsvendor).upper
    kind = "all" if proof["claim"] == "best rank mixture" else "adjacent"
    return worst, regret.best_rank_mixture(d[part["samples"]], newsvendor, kind).upper


@pytest.mark.parametrize("name", [name for name in PROOFS if name != "general weights"])
def test_whatever_a_forger_gets_accepted_is_true(name):
    rng, accepted = random.Random(2), []
    for _ in range(150):
        proof = copy.deepcopy(PROOFS[name])
        spots = [spot for spot in places(proof) if spot[2][0] != "cover" or rng.random() < 0.1]
        for parent, key, _ in rng.sample(spots, 2):
            value = parent[key]
            if key == "claim":
                parent[key] = rng.choice(list(checker.CLAIMS))
            elif key == "table":
                i = rng.randrange(len(value))
                parent[key] = value[:i] + "10"[int(value[i])] + value[i + 1 :]
            elif isinstance(value, int):
                parent[key] += rng.choice([-1, 1, value // 10])
            elif isinstance(value, str) and key not in ("note", "checksum"):
                parent[key] = f"{float(value) * rng.uniform(0.9, 1.1):.6f}"
        try:
            accepted.append((proof, verify(sealed(proof))))
        except ValueError:
            continue
    assert 0 < len(accepted) < 100
    for proof, proved in accepted[:8]:
        worst, rival = true_bounds(proof)
        assert worst <= proved.upper and proved.lower <= rival


def test_a_claim_about_more_rivals_needs_its_own_proof():
    for name, claim in [
        ("adjacent ranks", "best rank mixture"),
        ("rank mixture", "minimax"),
        ("rank mixture", "best adjacent ranks"),
        ("minimax", "best rank mixture"),
        ("mixture", "minimax"),
    ]:
        with pytest.raises(ValueError):
            verify(sealed(PROOFS[name] | {"claim": claim}))


def test_a_table_must_be_monotone():
    for entries in itertools.product("01", repeat=8):
        part = {"samples": [0, 1, 2], "table": "".join(entries), "shares": ["1"]}
        if all(entries[s] <= entries[s | bit] for s in range(8) for bit in (1, 2, 4)):
            assert checker.Part.read(part, [0] * 3).table == part["table"]
        else:
            with pytest.raises(ValueError, match="monotone"):
                checker.Part.read(part, [0] * 3)


def test_fuzzed_files_are_refused_or_prove_no_more(tmp_path):
    rng, path, refused = random.Random(3), tmp_path / "proof.json", 0
    for _ in range(800):
        original = rng.choice(list(PROOFS.values()))
        content = bytearray(json.dumps(original).encode())
        at = rng.randrange(len(content))
        content[at : at + rng.choice([0, 1, 1, 9])] = rng.choice([b"", b"7", rng.randbytes(1)])
        path.write_bytes(content)
        try:
            verify(path)
        except ValueError:
            refused += 1
        else:
            assert (
                json.loads(content) | {end: original[end] for end in ("lower", "upper")} == original
            )
    assert refused > 640


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "cannot read"),
        (b"[" * 200_000, "cannot read"),
        (b'{"version": 1' + b"0" * 100_000 + b"}", "cannot read"),
        (b'{"version": 1, "version": 1}', "repeated"),
        (b'{"version": 3}', "version 1"),
        (b'{"version": NaN}', "version 1"),
        (b"[1]", "version 1"),
        (b" " * (checker.MAX_BYTES + 1), "above the limit"),
    ],
    ids=range(8),
)
def test_what_is_no_certificate_gets_one_line(command, tmp_path, content, cause):
    (tmp_path / "proof.json").write_bytes(content)
    code, out, err = command("verify", tmp_path / "proof.json")
    assert (code, out) == (2, "") and cause in err and err.count("\n") == 1


def test_too_much_work_is_refused_before_it_starts():
    weighted, minimax = PROOFS["general weights"], PROOFS["minimax"]
    fine = {side: [[x, 60] for x, _ in points] for side, points in weighted["cover"].items()}
    table = {"samples": list(range(20)), "weights": [2] * 20, "thresholds": [9], "shares": ["0.01"]}
    for proof in (
        weighted | {"cover": fine},
        weighted | {"rule": [table] * 100},
        minimax | {"adversary": minimax["adversary"] | {"precision": 40}},
    ):
        with pytest.raises(ValueError, match="above the limit"):
            verify(sealed(proof))


def test_it_runs_alone_on_the_standard_library(tmp_path):
    source = Path(checker.__file__).read_text(encoding="utf-8")
    assert not any(isinstance(node, ast.Assert) for node in ast.walk(ast.parse(source)))
    (tmp_path / "checker.py").write_text(source, encoding="utf-8")

    def run(proof):
        (tmp_path / "proof.json").write_text(json.dumps(proof))
        words = [sys.executable, "-I", "-S", "checker.py", "proof.json"]
        return subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)

    good, bad = run(PROOFS["minimax"]), run(PROOFS["minimax"] | {"upper": "0.001"})
    later = json.loads(STORED.with_name("version-2.json").read_text())
    assert "covers the next demand" in run(later["service level"]).stdout
    assert good.returncode == 0 and "every policy" in good.stdout
    assert (bad.returncode, bad.stdout, bad.stderr.count("\n")) == (2, "", 1)
