"""A policy given by its counting function (Besbes, Ma and Mouchtaki, Definition 4)."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from regret._checks import Floats, Ints
from regret.policies.base import OrdinalPolicy
from regret.policies.parts import tabulate
from regret.policies.rule import Rule
from regret.problem import Newsvendor


@dataclass(frozen=True)
class CountingPolicy(OrdinalPolicy):
    """Order the least y at which `kappa(b)` is true, where b[i] is 1 if demand i is at most y.

    Every deterministic separable policy has this form (Besbes, Ma and Mouchtaki, Definition 4).

    Parameters
    ----------
    kappa : callable
        The counting function. It takes an integer array in the order of `d`, for at most 20
        samples. It must be monotone: turning a 0 into a 1 never turns it off. That is checked on
        every outcome.

    Examples
    --------
    >>> import regret
    >>> policy = regret.policies.CountingPolicy(lambda b: b[0] and (b[2] or b[3]))
    >>> policy.order([20, 30, 80, 90], regret.drift(0.01, 4), regret.Newsvendor(0.9, support=100))
    80.0
    """

    kappa: Callable[[Ints], object]
    _rules: dict[int, Rule] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not callable(self.kappa):
            raise ValueError(
                f"kappa must be a function of an array of 0s and 1s, not {self.kappa!r}"
            )

    def __repr__(self) -> str:
        return f"CountingPolicy({self._name})"

    def build(self, d: Floats, problem: Newsvendor) -> Rule:
        if d.size not in self._rules:
            try:
                table = tabulate(self.kappa, d.size)
            except (IndexError, TypeError) as error:
                raise ValueError(
                    f"the counting function fails on one array of {d.size} indicators: {error}"
                ) from error
            self._rules[d.size] = Rule.counting(table)
        return self._rules[d.size]

    def describe_as_json(self) -> dict[str, Any]:
        return {"name": "CountingPolicy", "kappa": self._name}

    @property
    def _name(self) -> str:
        return getattr(self.kappa, "__name__", type(self.kappa).__name__)
