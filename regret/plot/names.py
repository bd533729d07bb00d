"""Short names for legends and titles."""

from typing import Any

from regret import design, policies
from regret.problem import Newsvendor

_LONGEST = 30


def name(policy: Any) -> str:
    """A subclass may order something else, so it goes by its own name."""
    match type(policy):
        case policies.NearestNeighbors:
            return f"{policy.k:,} nearest"
        case policies.ExponentialWeights:
            return f"exponential {policy.gamma:g}{_at(policy.threshold)}"
        case policies.KernelWeights:
            return f"{policy.kernel} {policy.bandwidth:.3g}{_at(policy.threshold)}"
        case policies.WeightedERM:
            return f"{policy.weights.size:,} weights{_at(policy.threshold)}"
        case policies.OrderStatistic:
            among = policy.nearest or len(policy.subset or ())
            return f"rank {policy.rank:,}" + (f" of {among:,}" if among else "")
        case policies.Mixture:
            text = " + ".join(f"{share:.2g} × {name(part)}" for share, part in policy.components)
            return text if len(text) <= _LONGEST else f"mixture of {len(policy.components)}"
        case policies.CountingPolicy:
            given = getattr(policy.kappa, "__name__", "").strip("_")
            return given if given.isidentifier() else "counting function"
        case design.ERMDagger:
            return ("ERM†" if policy.ranks == "all" else "ERM†, adjacent") + _for(policy)
        case design.KStarERMDagger:
            return f"k*-ERM†{_for(policy)}"
        case design.MinimaxPolicy:
            return f"minimax{_for(policy)}"
        case design.ServiceLevelPolicy:
            sure = "" if policy.confidence is None else f", {100 * policy.confidence:g} % sure"
            return f"service {100 * policy.level:g} %{sure}"
    text = repr(policy).removesuffix("()")
    return text if len(text) <= _LONGEST and "<" not in text else type(policy).__name__


def _for(policy: Any) -> str:
    return " for the share" if policy.relative else ""


def _at(threshold: float | None) -> str:
    return "" if threshold is None else f" at {threshold:.3g}"


def setting(problem: Newsvendor) -> str:
    if problem.support == (0, 1) and problem.underage == problem.q:
        return f"q = {problem.q:g}"
    low, high = problem.support
    return f"underage {problem.underage:g}, overage {problem.overage:g}, demand {low:g} to {high:g}"
