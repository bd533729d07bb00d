"""Certificates confirm the fast path, in arithmetic that shares nothing with it."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest

import regret
from regret import policies
from regret.certificates.writer import certificate
from regret.checker import checksum, verify

Q9 = regret.Newsvendor(q=0.9)


def confirmed(result, width=None, promised=1e-4):
    proof = verify(json.loads(json.dumps(certificate(result, width=width))))
    assert proof.lower <= result.upper and result.lower <= proof.upper
    assert proof.upper <= proof.lower * (1 + (width or promised))
    return proof


def random_problem(rng):
    if rng.random() < 0.5:
        return regret.Newsvendor(q=rng.choice([0.001, 0.07, 0.5, 0.9, 0.999, rng.random()]))
    low = rng.normal(0, 100)
    costs = {"underage": rng.uniform(0.1, 9), "overage": rng.uniform(0.1, 9)}
    return regret.Newsvendor(**costs, support=(low, low + rng.uniform(1, 500)))


def random_policy(rng, n):
    weights, needed = rng.random(n), rng.integers(n + 2)
    match rng.integers(6):
        case 0:
            return policies.NearestNeighbors(rng.integers(1, n + 1))
        case 1:
            return policies.OrderStatistic(rng.integers(n + 2))
        case 2:
            return policies.WeightedERM(weights, rng.random())
        case 3:
            return policies.ExponentialWeights(rng.uniform(0.5, 1))
        case 4:
            return policies.CountingPolicy(lambda b: b[0] & b[-1] or b.sum() >= needed)
    return policies.Mixture((share, random_policy(rng, n)) for share in rng.dirichlet([1, 1]))


def random_d(rng, n):
    return rng.choice([0, 0.02, 0.3, 1.5]) * (rng.random(n) if rng.random() < 0.7 else np.ones(n))


def test_random_rules():
    rng = np.random.default_rng(0)
    for _ in range(100):
        n = rng.integers(1, 9)
        result = regret.worst_case(random_policy(rng, n), random_d(rng, n), random_problem(rng))
        confirmed(result, 2e-3)


def test_rules_that_the_fast_path_inverts_by_fourier():
    rng = np.random.default_rng(1)
    for _ in range(4):
        n, problem = rng.integers(50, 70), regret.Newsvendor(q=rng.choice([0.12, 0.88]))
        policy, d = policies.WeightedERM(rng.uniform(0.2, 1, n)), 0.05 * rng.random(n)
        assert policy.rule(d, problem).finest() > 0
        confirmed(regret.worst_case(policy, d, problem), 0.02)


def test_random_designs():
    rng = np.random.default_rng(2)
    for _ in range(10):
        d, problem = random_d(rng, rng.integers(1, 9)), random_problem(rng)
        best = confirmed(regret.minimax(d, problem), 1e-2)
        mixed = confirmed(regret.best_rank_mixture(d, problem), 1e-2)
        adjacent = confirmed(regret.best_rank_mixture(d, problem, "adjacent"), 1e-2)
        assert best.lower <= mixed.upper and mixed.lower <= adjacent.upper


@pytest.mark.parametrize(
    ("make", "claim", "words"),
    [
        (
            lambda: regret.worst_case(policies.ERM(), regret.constant(0.1, 16), Q9, rtol=0.3),
            "worst case",
            "rank 15 of the 16 samples",
        ),
        (lambda: regret.tune("nearest", regret.drift(0.005, 20), Q9), "worst case", "rank 8 of"),
        (lambda: regret.minimax(regret.drift(0.005, 100), Q9), "minimax", "every policy"),
        (lambda: regret.minimax(regret.constant(0, 60), Q9), "minimax", "every policy"),
        (
            lambda: regret.best_rank_mixture(regret.constant(0.1, 5), Q9),
            "best rank mixture",
            "the top of the support",
        ),
        (lambda: regret.effective_sample_size(0.02, Q9), "best rank mixture", "the 314 samples"),
        (
            lambda: regret.effective_sample_size([0.9, 0.01, 0.01], Q9, ranks="adjacent"),
            "best adjacent ranks",
            "of the 2 samples [1, 2]",
        ),
    ],
)
def test_the_default_width_and_the_words(make, claim, words):
    proof = confirmed(make())
    assert proof.claim == claim and words in proof.statement


def test_the_best_ranks_do_not_pass_for_the_best_policy():
    d = regret.drift(0.01, 20)
    proof = certificate(regret.best_rank_mixture(d, Q9), width=0.01)
    adversary = certificate(regret.minimax(d, Q9), width=0.01)["adversary"]
    proof |= {"claim": "minimax", "adversary": adversary}
    with pytest.raises(ValueError, match="does not force"):
        verify(proof | {"checksum": checksum(proof)})


def test_nearly_equal_weights_are_written_as_smaller_ones_with_the_same_orders():
    rng, d = np.random.default_rng(4), regret.drift(0.001, 30)
    policy = policies.WeightedERM(1 + 1e-6 * rng.random(30))
    result = regret.worst_case(policy, d, Q9)
    confirmed(result, 0.02)
    (part,), demands = certificate(result, width=0.1)["rule"], rng.random((500, 30))
    written = policies.WeightedERM(part["weights"], part["thresholds"][0] / sum(part["weights"]))
    assert np.array_equal(*(p.rule(d, Q9).orders(demands, (0, 1)) for p in (policy, written)))


def test_clustered_weights_get_a_wider_proof_and_a_warning(monkeypatch):
    monkeypatch.setattr("regret.certificates.effort.QUICK_WORK", 0)
    monkeypatch.setattr("regret.certificates.effort.PATIENT_WORK", 10**7)
    weights = np.repeat([1, 2], [20, 5]) * (1 + 1e-7 * np.random.default_rng(3).random(25))
    result = regret.worst_case(policies.WeightedERM(weights), regret.constant(0.01, 25), Q9)
    with pytest.warns(regret.WideBracketWarning, match="certificate is valid"):
        confirmed(result, promised=2)


def test_near_the_limit_of_work_a_proof_gets_wider_and_is_not_refused(monkeypatch):
    weights = np.random.default_rng(0).random(40)
    setting = policies.WeightedERM(weights), regret.constant(0, 40), regret.Newsvendor(q=0.5)
    result = regret.worst_case(*setting)
    for name in ("effort.QUICK_WORK", "effort.PATIENT_WORK"):
        monkeypatch.setattr(f"regret.certificates.{name}", 10**7)
    widths = []
    for limit in (2 * 10**7, 5 * 10**7, 10**8, 4 * 10**8):
        for name in ("effort.MAX_WORK", "expected_regret.MAX_WORK"):
            monkeypatch.setattr(f"regret.certificates.{name}", limit)
        with warnings.catch_warnings(action="ignore", category=regret.WideBracketWarning):
            proof = confirmed(result, promised=0.6)
        widths.append(proof.upper / proof.lower - 1)
    assert widths[0] > 0.03 > widths[-1]


def test_results_without_a_certificate_are_refused():
    d, erm = regret.constant(0.1, 3), policies.ERM()
    many = replace(regret.worst_case(erm, d, Q9), d=regret.drift(1e-7, 90_000))
    for result, cause in [
        (regret.compare(erm, d, Q9, []), "Kolmogorov"),
        (regret.worst_case(erm, d, Q9, relative=True, slack=0), "infinite"),
        (regret.learning_curve(erm, d, Q9), "has none"),
        (replace(regret.minimax(d, Q9), problem=None), "compute it again"),
        (replace(many, d=regret.constant(0, 10**6)), "above the limit"),
        (many, "above the limit"),
    ]:
        with pytest.raises(ValueError, match=cause):
            certificate(result, width=1e-3)
    with pytest.raises(ValueError, match="width"):
        certificate(many, width=0)
