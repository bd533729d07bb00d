"""Follow one of several policies at random."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from regret import _checks
from regret._checks import Floats
from regret.policies.base import Policy, check_policy, checked_rule
from regret.policies.rule import Rule
from regret.problem import Newsvendor


@dataclass(frozen=True, init=False)
class Mixture(Policy):
    """Follow one of several policies at random; or rather, order the mean of their orders.

    The loss is convex in the order and linear against the worst demand, which takes two values. So
    the mean has exactly the worst-case expected regret of the random choice.

    Parameters
    ----------
    components : iterable of (float, Policy)
        Probabilities, which sum to 1, with their policies.

    Examples
    --------
    >>> import regret
    >>> from regret.policies import Mixture, OrderStatistic
    >>> policy = Mixture([(0.25, OrderStatistic(1)), (0.75, OrderStatistic(2))])
    >>> policy.order([20, 40], [0, 0], regret.Newsvendor(0.5, support=100))
    35.0
    """

    components: tuple[tuple[float, Policy], ...]

    def __init__(self, components: Iterable[tuple[float, Policy]]) -> None:
        try:
            pairs = [(share, policy) for share, policy in components]
        except (TypeError, ValueError):
            raise ValueError("a mixture takes a list of (probability, policy) pairs") from None
        pairs = [(_checks.non_negative(s, "a probability"), check_policy(p)) for s, p in pairs]
        total = math.fsum(share for share, _ in pairs)
        if abs(total - 1) > 1e-6:
            raise ValueError(f"a mixture's probabilities must sum to 1, not {total:.10g}")
        self._store(components=tuple((share / total, p) for share, p in pairs if share > 0))

    def __repr__(self) -> str:
        return f"Mixture([{', '.join(f'({s:.6g}, {p!r})' for s, p in self.components)}])"

    @property
    def reads_dissimilarities(self) -> bool:
        return any(policy.reads_dissimilarities for _, policy in self.components)

    def build(self, d: Floats, problem: Newsvendor) -> Rule:
        return Rule.mix((s, checked_rule(policy, d, problem)) for s, policy in self.components)

    def on_first(self, n: int) -> "Mixture":
        return self._with(
            components=tuple((s, policy.on_first(n)) for s, policy in self.components)
        )

    def at_slack(self, slack: float | None, unit: float = 1.0) -> "Mixture":
        components = tuple((s, policy.at_slack(slack, unit)) for s, policy in self.components)
        return self if components == self.components else self._with(components=components)

    def settles_at(self) -> int | None:
        sizes = [policy.settles_at() for _, policy in self.components]
        return None if None in sizes else max(filter(None, sizes))
