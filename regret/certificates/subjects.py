"""A result in a certificate's terms: the claim, criterion, problem, rule and adversary."""

import math
import warnings
from fractions import Fraction
from typing import Any

import numpy as np

from regret import _checks, checker
from regret._checks import Floats
from regret._results import WideBracketWarning
from regret.analysis.criteria.absolute import WorstCase
from regret.analysis.criteria.confidence import ConfidentWorstCase, Exceedance, exceedance
from regret.analysis.criteria.relative import RelativeWorstCase
from regret.analysis.criteria.service import ServiceLevel
from regret.analysis.worst import worst_case
from regret.certificates import expected_regret
from regret.certificates.exceedance import Witness
from regret.checker import TOO_MUCH, UNIT, Play, text
from regret.design.best_policy import Minimax
from regret.design.designed import ERMDagger
from regret.design.effective_size import EffectiveSampleSize
from regret.design.rank_mixture import RankMixture, best_rank_mixture
from regret.design.tuning import Tuning
from regret.policies import Rule
from regret.policies.base import nearest_first
from regret.policies.parts import Thresholds, TruthTable
from regret.problem import Newsvendor
from regret.tails.choose import without_common_weight

_DESIGNS = (Minimax, RankMixture, EffectiveSampleSize)
_WORST_CASES = (WorstCase, RelativeWorstCase, ConfidentWorstCase, Exceedance, ServiceLevel)
_RESULTS = (*_WORST_CASES, Tuning, *_DESIGNS)


def strongest(result: Any) -> Any:
    """`result`, checked. ERM†'s worst case becomes its design, which bounds its rivals too."""
    if type(result) not in _RESULTS:
        raise ValueError(
            "a certificate covers one result under the Kolmogorov distance, from worst_case, "
            "service_level, exceedance, tune, minimax, best_rank_mixture or "
            f"effective_sample_size; a {type(result).__name__} has none"
        )
    if result.problem is None:
        raise ValueError("this result was saved without its problem; compute it again")
    _checks.whole(result.d.size, "the number of samples in a certificate", most=checker.MAX_SAMPLES)
    if getattr(result, "upper", 0) == math.inf:
        cure = "a larger slack" if _slack(result) is not None else "a lower confidence"
        raise ValueError(f"an infinite bound has no certificate; {cure} may give a finite one")
    policy = result.policy
    if (
        type(result) is WorstCase
        and type(policy) is ERMDagger
        and policy == ERMDagger(policy.ranks)
    ):
        return best_rank_mixture(result.d, result.problem, policy.ranks)
    return result


def describe(result: Any) -> dict[str, Any]:
    """The keys "claim", "problem" and "rule"; and "criterion", unless it is regret in money."""
    d = result.d
    claim = "minimax" if isinstance(result, Minimax) else "worst case"
    ranked = None
    if isinstance(result, RankMixture | EffectiveSampleSize):
        claim = "best rank mixture" if result.kind == "all" else "best adjacent ranks"
        ranked = np.sort(nearest_first(d)[: getattr(result, "k", None)]).tolist()
    rule = _rule(result.policy.build(d, result.problem), ranked)
    criterion = _criterion(result, mixed=sum(len(part["shares"]) for part in rule) > 1)
    return {
        "claim": claim,
        **({"criterion": criterion} if criterion != checker.IN_VERSION_1 else {}),
        "problem": _problem(result.problem, d),
        "rule": rule,
    }


def _criterion(result: Any, mixed: bool) -> dict[str, str]:
    name = "relative " * _is_relative(result) + "regret"
    if isinstance(result, ServiceLevel):
        name = "service level"
    order = {"order": "mean" if mixed and not getattr(result, "randomized", False) else "draw"}
    if (confidence := getattr(result, "confidence", None)) is not None:
        return {"name": f"{name} at a confidence", **order, "confidence": text(units(confidence))}
    if isinstance(result, Exceedance):
        name = name.replace("regret", "exceedance")
        return {"name": name, **order, "level": text(units(result.level))}
    if isinstance(result, ServiceLevel):
        return {"name": name, **order}
    if (slack := _slack(result)) is not None:
        return {"name": name, "slack": text(math.ceil(Fraction(repr(slack)) * UNIT))}
    return {"name": name}


def _is_relative(result: Any) -> bool:
    return isinstance(result, RelativeWorstCase) or bool(getattr(result, "relative", False))


def _slack(result: Any) -> float | None:
    """None unless the result is an expected regret as a share."""
    has_slack = _is_relative(result) and getattr(result, "slack", None) is not None
    return float(result.slack) if has_slack else None


def _narrowed(result: Any, rtol: float) -> Any:
    """The worst case of the result's policy, anew if the result has no adversary within `rtol`."""
    if not isinstance(result, Tuning) and result.upper <= result.lower * (1 + rtol):
        return result
    asked: dict[str, Any] = {
        "relative": _is_relative(result),
        "randomized": getattr(result, "randomized", False),
        "rtol": rtol,
    }
    with warnings.catch_warnings(action="ignore", category=WideBracketWarning):
        if isinstance(result, Exceedance):
            return exceedance(result.policy, result.d, result.problem, result.level, **asked)
        asked |= {"slack": _slack(result), "confidence": getattr(result, "confidence", None)}
        return worst_case(result.policy, result.d, result.problem, **asked)


def exceedance_witness(result: Any, rtol: float) -> Witness:
    """The bracket and the instance of an exceedance, or of a regret at a confidence."""
    result = _narrowed(result, rtol)
    bottom, _, top = map(units, result.future_masses)
    return Witness(result.lower, result.upper, [bottom, top], result.leans_low)


def regret_witness(
    result: Any, claim: checker.ExpectedRegret, rtol: float
) -> expected_regret.Witness:
    """The bracket and the adversary of an expected regret."""
    if not isinstance(result, _DESIGNS):
        result = _narrowed(result, rtol)
        plays = _plays(np.array([result.mean]), np.ones(1), claim)
        return expected_regret.Witness(result.lower, result.upper, plays)
    design: Any = result
    if isinstance(result, EffectiveSampleSize):
        asked = {"relative": design.relative, "slack": design.slack}
        nearest = np.sort(design.d)[: design.k]
        design = best_rank_mixture(nearest, design.problem, design.kind, **asked)
    plays = _plays(design.adversary.means, design.adversary.probabilities, claim)
    return expected_regret.Witness(design.lower, result.upper, plays)


def _plays(means: Floats, chances: Floats, claim: checker.ExpectedRegret) -> list[Play]:
    """The adversary's means as points on their sides, in the checker's order."""
    low, high = claim.problem.support
    edges = claim.problem.edges
    merged: dict[tuple[int, int], float] = {}
    for index, (mean, chance) in enumerate(zip(means, chances, strict=True)):
        top_chance = Fraction(units(mean) - low, high - low)
        side = 1 - index if claim.rivals == "minimax" else int(top_chance < edges[TOO_MUCH])
        x = units(float(top_chance if side == TOO_MUCH else 1 - top_chance))
        x = min(max(x, 0), int(edges[side] * UNIT))
        merged[side, x] = merged.get((side, x), 0.0) + chance
    shares = _summing_to_one(list(merged.values()))
    return sorted(Play(*point, share) for point, share in zip(merged, shares, strict=True))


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
        smaller, threshold = without_common_weight(weights, int(thresholds[0]))
        if 2 * int(smaller[0]) < weights[0]:
            weights = smaller
            thresholds = np.array([threshold])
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
