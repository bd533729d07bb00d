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
    """Part of an order comes from an end of the support, not from the data.

    Such an order moves with the `support` that was given, so that should be a true bound on demand.
    """


# What a class may claim about its own `build`, so that curves and sample sizes can cut work short.
_CLAIMS = ("reads_dissimilarities", "ranks_on_prefixes", "settles_at")


class Policy(ABC):
    """A way to turn past demands into an order. A new policy needs only `build`.

    Every analysis then works on it. `reads_dissimilarities`, `ranks_on_prefixes` and `settles_at`
    are optional claims that make curves and sample sizes quicker.

    Examples
    --------
    >>> import regret
    >>> from regret.policies import Policy, Rule
    >>> class InverseWeights(Policy):
    ...     def build(self, d, problem):
    ...         return Rule.weighted(1 / (d + 0.01), problem.q)
    >>> InverseWeights().order([3, 9, 5], [0, 0.1, 0.2], regret.Newsvendor(0.9, support=10))
    5.0
    """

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
        """This policy's rule. Subclasses write it; users call `rule`, which checks the input.

        Parameters
        ----------
        d : ndarray
            The samples' dissimilarities, already checked, in the user's order.
        problem : Newsvendor
            The costs and the support.

        Returns
        -------
        Rule
            On at most `d.size` samples. `Policy` has an example.
        """

    def rule(self, d: ArrayLike, problem: Newsvendor) -> Rule:
        """What this policy does when the samples have dissimilarities `d`.

        Parameters
        ----------
        d : array_like
            For each sample, a bound on the Kolmogorov distance from its law to the future's.
        problem : Newsvendor
            The costs and the support.

        Returns
        -------
        Rule

        Examples
        --------
        >>> import regret
        >>> regret.policies.ERM().rule(regret.constant(0, 20), regret.Newsvendor(0.9)).single_rank
        18
        """
        return checked_rule(self, *check_setting(d, problem))

    def order(self, demands: ArrayLike, d: ArrayLike, problem: Newsvendor) -> float:
        """The order after seeing `demands`.

        A randomized policy orders the mean of its orders, which has the same worst case.

        Parameters
        ----------
        demands : array_like
            Past demands, within the support and **in the order of** `d`. `regret.drift` rises
            with age, so under drift give the **newest first**.
        d : array_like
            For each sample, a bound on the Kolmogorov distance from its law to the future's.
        problem : Newsvendor
            The costs and the support.

        Returns
        -------
        float
            In demand's units.

        Warns
        -----
        SupportEndWarning
            If part of the order comes from an end of the support.

        Examples
        --------
        >>> import regret
        >>> oldest_first = [90, 80, 30, 20]
        >>> problem = regret.Newsvendor(0.9, support=100)
        >>> policy = regret.policies.NearestNeighbors(2)
        >>> policy.order(oldest_first[::-1], regret.drift(0.01, 4), problem)
        30.0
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
        """This policy when only the first `n` samples have come, as on a learning curve.

        Parameters
        ----------
        n : int
            The number of samples.

        Returns
        -------
        Policy
            Itself, unless its settings name samples or ranks that are not there yet.

        Examples
        --------
        >>> from regret.policies import WeightedERM
        >>> WeightedERM([3, 2, 1]).on_first(2)
        WeightedERM([3, 2])
        """
        return self

    def at_slack(self, slack: float | None, unit: float = 1.0) -> "Policy":
        """This policy when it is judged by a share at `slack`. Only a relative design changes.

        Parameters
        ----------
        slack : float or None
            In the costs' currency. A design with no slack of its own takes this one.
        unit : float
            What the design's slack is then divided by: `problem.scale`, for the unit problem.

        Returns
        -------
        Policy

        Examples
        --------
        >>> from regret.design import MinimaxPolicy
        >>> MinimaxPolicy(relative=True).at_slack(0.5)
        MinimaxPolicy(relative=True, slack=0.5)
        """
        return self

    def ranks_on_prefixes(self, d: Floats, problem: Newsvendor) -> tuple[Ints, Ints] | None:
        """A claim that on each `d[:n]` this orders one rank of the first samples.

        Parameters
        ----------
        d : ndarray
            The samples' dissimilarities, already checked.
        problem : Newsvendor
            The costs and the support.

        Returns
        -------
        tuple of ndarray, or None
            For each n, how many samples it uses and which rank. None claims nothing.

        Examples
        --------
        >>> import regret
        >>> regret.policies.ERM().ranks_on_prefixes(regret.constant(0, 3), regret.Newsvendor(0.5))
        (array([1, 2, 3]), array([1, 1, 2]))
        """
        return None

    def settles_at(self) -> int | None:
        """A claim that past some number, more equally dissimilar samples change nothing.

        Returns
        -------
        int or None
            That number. None claims nothing.

        Examples
        --------
        >>> from regret.policies import NearestNeighbors
        >>> NearestNeighbors(8).settles_at()
        8
        """
        return None

    def describe_as_json(self) -> dict[str, Any]:
        """The policy's name and settings, as `--json` prints them.

        Examples
        --------
        >>> from regret.policies import NearestNeighbors
        >>> NearestNeighbors(8).describe_as_json()
        {'name': 'NearestNeighbors', 'k': 8}
        """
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
