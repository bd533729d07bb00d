"""A result in a certificate's terms: the claim, the problem, the rule and the adversary."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from regret import _checks, checker
from regret._checks import Floats
from regret.analysis.criteria.absolute import WorstCase, certify
from regret.checker import UNIT, Play, text
from regret.design.best_policy import Minimax
from regret.design.designed import ERMDagger
from regret.design.effective_size import EffectiveSampleSize
from regret.design.rank_mixture import RankMixture, best_rank_mixture
from regret.design.tuning import Tuning
from regret.policies import Rule
from regret.policies.base import nearest_first
from regret.policies.parts import Thresholds, TruthTable
from regret.problem import Newsvendor
from regret.tails.choose import spread_out

_RESULTS = (WorstCase, Tuning, Minimax, RankMixture, EffectiveSampleSize)


@dataclass(frozen=True)
class Witness:
    """The solver's bracket, and the adversary behind its lower end."""

    lower: float
    upper: float
    means: Floats
    chances: Floats


def strongest(result: Any) -> Any:
    """ERM†'s worst case as its design, whose lower side holds for all its rivals too."""
    design = type(result) is WorstCase and type(result.policy) is ERMDagger
    if design and result.d.size <= checker.MAX_SAMPLES:
        return best_rank_mixture(result.d, result.problem, result.policy.ranks)
    return result


def describe(result: Any) -> dict[str, Any]:
    """The fields "claim", "problem" and "rule"."""
    if type(result) not in _RESULTS:
        raise ValueError(
            "a certificate covers the absolute regret under the Kolmogorov distance, from "
            "worst_case, tune, minimax, best_rank_mixture or effective_sample_size; "
            f"a {type(result).__name__} has none"
        )
    if result.problem is None:
        raise ValueError("this result was saved without its problem; compute it again")
    d = result.d
    _checks.whole(d.size, "the number of samples in a certificate", most=checker.MAX_SAMPLES)
    claim, ranked = "minimax" if isinstance(result, Minimax) else "worst case", None
    if isinstance(result, RankMixture | EffectiveSampleSize):
        claim = "best rank mixture" if result.kind == "all" else "best adjacent ranks"
        ranked = np.sort(nearest_first(d)[: getattr(result, "k", None)]).tolist()
    rule = _rule(result.policy.build(d, result.problem), ranked)
    return {"claim": claim, "problem": _problem(result.problem, d), "rule": rule}


def witness(result: Any, rtol: float) -> Witness:
    """The result's own adversary, or a new one if it has none within `rtol`."""
    d, problem = result.d, result.problem
    if isinstance(result, EffectiveSampleSize):
        best = best_rank_mixture(np.sort(d)[: result.k], problem, str(result.kind))
        return Witness(best.lower, result.upper, best.adversary.means, best.adversary.probabilities)
    if isinstance(result, Minimax | RankMixture):
        adversary = result.adversary
        return Witness(result.lower, result.upper, adversary.means, adversary.probabilities)
    if isinstance(result, Tuning) or result.upper > result.lower * (1 + rtol):
        result = certify(result.policy, d, problem, rtol)
    return Witness(result.lower, result.upper, np.array([result.mean]), np.ones(1))


def plays(found: Witness, subject: checker.Subject) -> list[Play]:
    """The adversary's means as points on their sides, in the checker's order."""
    low, high = subject.support
    edges = [int(edge * UNIT) for edge in subject.edges]
    chances: dict[tuple[int, int], float] = {}
    for index, (mean, chance) in enumerate(zip(found.means, found.chances, strict=True)):
        high_chance = Fraction(units(mean) - low, high - low)
        side = 1 - index if subject.claim == "minimax" else int(high_chance < subject.edges[1])
        x = min(max(units(float(high_chance if side else 1 - high_chance)), 0), edges[side])
        chances[side, x] = chances.get((side, x), 0.0) + chance
    shares = _summing_to_one(list(chances.values()))
    return sorted((*point, share) for point, share in zip(chances, shares, strict=True))


def units(value: float) -> int:
    """The shortest decimal that reads as `value`, in the checker's units."""
    return round(Fraction(repr(float(value))) * UNIT)


def _problem(problem: Newsvendor, d: Floats) -> dict[str, Any]:
    numbers = (problem.underage, problem.overage, *problem.support, problem.scale)
    if any(number and not 1e-20 <= abs(number) < 1e30 for number in numbers):
        raise ValueError("a certificate needs costs, support and their product in 1e-20 to 1e30")
    underage = units(problem.underage)
    # Given q alone, the overage is 1 − q itself and not its float.
    from_q = problem.underage == problem.q and problem.overage == 1 - problem.q
    distinct, which = np.unique(d.clip(max=1.0), return_inverse=True)
    spelled = [text(units(value)) for value in distinct]
    return {
        "underage": text(underage),
        "overage": text(UNIT - underage if from_q else units(problem.overage)),
        "support": [text(units(end)) for end in problem.support],
        "dissimilarities": [spelled[i] for i in which],
    }


def _rule(rule: Rule, ranked: list[int] | None) -> list[dict[str, Any]]:
    """The ends of the support are the outer ranks of `ranked`, or else of no samples."""
    parts = [_part(part) for part in rule.parts if part.shares.any()]
    if rule.end_share > 0:
        if ranked is None or not parts:
            parts.append({"samples": ranked or [], "ranks": [], "shares": []})
        part = parts[-1]
        part["ranks"] = [0, *part["ranks"], len(part["samples"]) + 1]
        part["shares"] = [rule.bottom, *part["shares"], rule.top]
    shares = iter(_summing_to_one([share for part in parts for share in part["shares"]]))
    for part in parts:
        exact = [next(shares) for _ in part["shares"]]
        for key in part.keys() & {"ranks", "thresholds"}:
            part[key] = [t for t, share in zip(part[key], exact, strict=True) if share]
        part["shares"] = [text(share) for share in exact if share]
    return [part for part in parts if part["shares"]]


def _part(part: Thresholds | TruthTable) -> dict[str, Any]:
    if isinstance(part, TruthTable):
        table = np.where(part.table, b"1", b"0").tobytes().decode()
        return {"samples": part.samples.tolist(), "table": table, "shares": part.shares.tolist()}
    order = np.argsort(part.samples)
    thresholds, slots = np.unique(part.thresholds, return_inverse=True)
    weights = part.weights
    if weights.size > checker.MAX_TABULATED and thresholds.size == 1:
        # No lattice tells nearly equal weights apart, but smaller ones give the same orders.
        smaller, threshold = spread_out(weights, int(thresholds[0]))
        if 2 * int(smaller[0]) < weights[0]:
            weights, thresholds = smaller, np.array([threshold])
    score = {"weights": weights[order].tolist(), "thresholds": thresholds.tolist()}
    return {
        "samples": part.samples[order].tolist(),
        **({"ranks": thresholds.tolist()} if weights.max() == 1 else score),
        "shares": np.bincount(slots, part.shares).tolist(),
    }


def _summing_to_one(shares: list[float]) -> list[int]:
    """Floats sum to 1 only up to rounding, which the largest takes up."""
    exact = [units(share) for share in shares]
    exact[exact.index(max(exact))] += UNIT - sum(exact)
    return exact
