"""What may be assumed about a policy's rules at sizes for which none was built.

A class knows that about its own `build` only. A subclass that makes its rules another way
inherits the methods that say so, but not their truth.
"""

from regret._checks import Floats, Ints
from regret.policies import Mixture, Policy
from regret.problem import Newsvendor

_RULE_MAKERS = frozenset({"build", "design", "on_first"})


def acts_as(policy: Policy, *kinds: type[Policy]) -> bool:
    """Whether `policy` is one of `kinds`, and makes its rules as that class does."""
    return any(kind in kinds for kind in _classes_that_know(policy))


def ranks_on_prefixes(policy: Policy, d: Floats, problem: Newsvendor) -> tuple[Ints, Ints] | None:
    return policy.ranks_on_prefixes(d, problem) if _vouches(policy, "ranks_on_prefixes") else None


def settles_at(policy: Policy) -> int | None:
    parts = policy.components if isinstance(policy, Mixture) else ()
    if _vouches(policy, "settles_at") and all(settles_at(part) for _, part in parts):
        return policy.settles_at()
    return None


def _vouches(policy: Policy, claim: str) -> bool:
    return any(claim in vars(kind) for kind in _classes_that_know(policy))


def _classes_that_know(policy: Policy) -> list[type]:
    """The policy's classes, from its own up to the first that has a hand in making its rules."""
    if _RULE_MAKERS.intersection(vars(policy)):
        return []
    classes = type(policy).__mro__
    maker = next(i for i, kind in enumerate(classes) if _RULE_MAKERS.intersection(vars(kind)))
    return list(classes[: maker + 1])
