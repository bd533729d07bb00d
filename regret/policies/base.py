"""What every separable policy can do."""

import copy
import dataclasses
import warnings
from abc import ABC, abstractmethod
from typing import Any, Self

from numpy.typing import ArrayLike

from regret import _checks, dissimilarity
from regret._checks import Floats, Ints
from regret.policies.rule import NoSampleError as NoSampleError
from regret.policies.rule import Rule
from regret.problem import Newsvendor


class SupportEndWarning(UserWarning):
    """Part of an order comes from an end of the support, not from the data."""


# What a class may claim about its own `build`, so that curves and sample sizes can cut work short.
_CLAIMS = ("reads_dissimilarities", "ranks_on_prefixes", "settles_at")


class Policy(ABC):
    """A way to turn past demands into an order. A new policy needs only `build`."""

    def __init_subclass__(cls, **options: Any) -> None:
        """A class that replaces a working `build` does not inherit the claims made about it."""
        super().__init_subclass__(**options)
        builders = [base for base in cls.__mro__ if "build" in vars(base) and base is not Policy]
        if len(builders) > 1:
            newer = cls.__mro__[: cls.__mro__.index(builders[0]) + 1]
            for claim in _CLAIMS:
                if not any(claim in vars(base) for base in newer):
                    setattr(cls, claim, vars(Policy)[claim])

    @property
    def reads_dissimilarities(self) -> bool:
        """Whether the rule depends on the values of d, beyond their order."""
        return True

    @abstractmethod
    def build(self, d: Floats, problem: Newsvendor) -> Rule:
        """This policy's rule for dissimilarities that have been checked."""

    def rule(self, d: ArrayLike, problem: Newsvendor) -> Rule:
        """What this policy does when the samples have dissimilarities `d`."""
        return checked_rule(self, *check_setting(d, problem))

    def order(self, demands: ArrayLike, d: ArrayLike, problem: Newsvendor) -> float:
        """The order after seeing `demands`, one for each dissimilarity in `d`.

        A randomized policy orders the mean of its orders, which has the same worst case.
        """
        d, problem = check_setting(d, problem)
        values = problem.check_demands(demands)
        _checks.same_length(values.size, "demands", d.size)
        rule = checked_rule(self, d, problem)
        if rule.end_share > 0 and max(rule.bottom, rule.top) < 1:
            warnings.warn(
                f"{100 * rule.end_share:.3g} % of this order comes from the ends of the support",
                SupportEndWarning,
                stacklevel=2,
            )
        return float(rule.orders(values[None], problem.support)[0])

    def on_first(self, n: int) -> "Policy":
        """This policy when only the first `n` samples have come, as on a learning curve."""
        return self

    def ranks_on_prefixes(self, d: Floats, problem: Newsvendor) -> tuple[Ints, Ints] | None:
        """(k, r) for each n, if on d[:n] this orders rank r of the first k: a curve's fast path."""
        return None

    def settles_at(self) -> int | None:
        """A number of equally dissimilar samples past which more change nothing, if any."""
        return None

    def describe_as_json(self) -> dict[str, Any]:
        fields: Any = dataclasses.fields(self) if dataclasses.is_dataclass(self) else ()
        settings = {field.name: getattr(self, field.name) for field in fields if field.repr}
        return {"name": type(self).__name__, **settings}

    def _store(self, **settings: Any) -> None:
        """Replace a frozen dataclass's settings by their checked forms."""
        vars(self).update(settings)

    def _with(self, **settings: Any) -> Self:
        """A copy with other settings, which keeps a subclass's own `build`."""
        changed = copy.copy(self)
        changed._store(**settings)
        return changed


class OrdinalPolicy(Policy):
    """A policy that asks only which samples are nearer, not by how much."""

    @property
    def reads_dissimilarities(self) -> bool:
        return False


def check_policy(policy: Any) -> Policy:
    if isinstance(policy, Policy):
        return policy
    kind = policy if isinstance(policy, type) else type(policy)
    # By name, since this layer may not import that one.
    robust = [base for base in kind.__mro__ if base.__module__.startswith("regret.robust.")]
    if robust and any(base.__name__.endswith("Weights") for base in robust):
        raise ValueError(
            f"robust.{robust[0].__name__} weighs contexts for the estimators, and is not a policy; "
            "wanted here is one from regret.policies, which weigh dissimilarities, such as "
            "policies.KernelWeights(kernel, bandwidth), policies.NearestNeighbors(k) "
            "or policies.WeightedERM(weights)"
        )
    if hasattr(policy, "fit"):
        hint = "; for an estimator, use regret.audit"
    else:
        hint = f"; call it: {policy.__name__}(...)" if isinstance(policy, type) else ""
    raise ValueError(f"expected a policy such as policies.ERM(), not {policy!r}{hint}")


def checked_rule(policy: Policy, d: Floats, problem: Newsvendor) -> Rule:
    """`policy.build`, refused unless it gives a rule that `d` has the samples for."""
    rule = policy.build(d, problem)
    if not isinstance(rule, Rule):
        raise ValueError(f"{type(policy).__name__}.build must return a Rule, not {rule!r}")
    if rule.size > d.size:
        raise ValueError(
            f"{type(policy).__name__}.build gave a rule for {rule.size} samples, "
            f"but there are {d.size}"
        )
    return rule


def check_problem(problem: Any) -> Newsvendor:
    if not isinstance(problem, Newsvendor):
        raise ValueError(f"expected a problem such as Newsvendor(q=0.9), not {problem!r}")
    return problem


def check_setting(d: ArrayLike, problem: Any) -> tuple[Floats, Newsvendor]:
    return dissimilarity.check(d), check_problem(problem)


def nearest_first(d: Floats) -> Ints:
    """Sample indices by dissimilarity; among equals, the earlier one counts as nearer."""
    return d.argsort(kind="stable")
