"""Policies that design themselves for whatever dissimilarities they are given."""

from abc import abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, field, fields
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from regret import _checks
from regret._checks import Floats
from regret.design import (
    balance,
    best_policy,
    effective_size,
    known_peaks,
    rank_mixture,
    solution,
    two_point,
)
from regret.design.game import Solution, mixed_rule
from regret.policies import Policy, Rule
from regret.problem import Newsvendor

_QUICK_CELLS = 2000
_LEAST_FOR_QUICK = 20  # samples; with fewer, the test alone can be far from minimax


class DesignedPolicy(Policy):
    """It solves for an ordinary policy, and remembers the last few solutions."""

    @abstractmethod
    def design(self, d: Floats, problem: Newsvendor) -> Policy:
        """The ordinary policy that this one stands for.

        Parameters
        ----------
        d : ndarray
            The samples' dissimilarities, already checked.
        problem : Newsvendor
            The costs and the support.

        Returns
        -------
        Policy

        Examples
        --------
        >>> import regret
        >>> policy = regret.design.ServiceLevelPolicy(0.9)
        >>> policy.design(regret.constant(0, 19), regret.Newsvendor(0.5))
        OrderStatistic(18)
        """

    def build(self, d: Floats, problem: Newsvendor) -> Rule:
        return self._designed(d, problem).rule

    def _designed(self, d: Floats, problem: Newsvendor) -> "_Designed":
        if getattr(self, "slack", None) is None:  # only a slack has units
            problem = Newsvendor(problem.q)
        # Equality sees only a dataclass's fields, so a policy with other state is not remembered.
        own = "__dataclass_fields__" in vars(type(self)) and isinstance(self, Hashable)
        return (_rule if own else _rule.__wrapped__)(self, d.tobytes(), problem)


class _Designed(NamedTuple):
    rule: Rule
    solved: Solution | None = None  # kept for the minimax policy in money


@lru_cache(maxsize=16)
def _rule(policy: DesignedPolicy, d_bytes: bytes, problem: Newsvendor) -> _Designed:
    d = np.frombuffer(d_bytes).copy()
    if type(policy) is not MinimaxPolicy or policy.relative:
        return _Designed(policy.design(d, problem).build(d, problem))
    solved = policy._solve(d, problem)
    if solved.worst is not None and (np.diff(d) >= 0).all():  # the game's own order
        return _Designed(mixed_rule(solved.mixture, d.size), solved)
    return _Designed(solution.policy(solved, d).build(d, problem), solved)


def known_regret(policy: Policy, d: Floats, problem: Newsvendor) -> np.void | None:
    """A `BRACKET` on the worst regret in money, if the design has found it or its peaks."""
    if type(policy) is not MinimaxPolicy:
        return None
    rule, solved = policy._designed(d, problem)
    if solved is None:
        return None
    if solved.worst is not None:
        return solved.worst
    if rule.counts_only or len(rule.parts) > 1 or rule.finest():
        return None
    return known_peaks.worst_regret(rule, d, problem.q, solved.strategy.x)


@dataclass(frozen=True, repr=False)
class LeastRegretPolicy(DesignedPolicy):
    """The best of its kind for the regret in money, or if `relative` for the share at a `slack`."""

    relative: bool = field(default=False, kw_only=True)
    slack: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.slack is not None:
            self._store(slack=_checks.non_negative(self.slack, "slack"))
        # The slack's size can be judged only once the problem's units are known.
        any_slack = None if self.slack is None else 0.0
        criterion = solution.criterion_for(Newsvendor(0.5), self.relative, any_slack)
        self._store(relative=criterion.relative)

    def __repr__(self) -> str:
        shown = [each.name for each in fields(self) if not each.kw_only]
        if self.relative:
            shown += ["relative"] if self.slack is None else ["relative", "slack"]
        settings = ", ".join(f"{name}={getattr(self, name)!r}" for name in shown)
        return f"{type(self).__name__}({settings})"

    def at_slack(self, slack: float | None, unit: float = 1.0) -> Policy:
        slack = slack if self.slack is None else self.slack
        return self._with(slack=slack / unit) if self.relative and slack is not None else self

    @property
    def _criterion(self) -> dict[str, Any]:
        return {"relative": self.relative, "slack": self.slack}


@dataclass(frozen=True, repr=False)
class ERMDagger(LeastRegretPolicy):
    """ERM†: the best mixture of order statistics of all samples. See `best_rank_mixture`.

    Parameters
    ----------
    ranks : {"all", "adjacent"}
        Which ranks may be mixed.
    relative, slack
        As for `MinimaxPolicy`.

    Examples
    --------
    >>> import regret
    >>> d, problem = regret.constant(0.1, 15), regret.Newsvendor(q=0.9)
    >>> round(regret.worst_case(regret.design.ERMDagger(), d, problem).upper, 4)
    0.05
    """

    ranks: str = "all"

    def __post_init__(self) -> None:
        super().__post_init__()
        rank_mixture.check_ranks(self.ranks)

    def design(self, d: Floats, problem: Newsvendor) -> Policy:
        return rank_mixture.best_rank_mixture(d, problem, self.ranks, **self._criterion).policy


@dataclass(frozen=True, repr=False)
class KStarERMDagger(LeastRegretPolicy):
    """k*-ERM†: ERM† on the nearest samples that are worth using. See `effective_sample_size`.

    Parameters
    ----------
    rtol : float
        It takes the fewest samples that come within this share of the best number's worst case.
    relative, slack
        As for `MinimaxPolicy`.

    Examples
    --------
    >>> import regret
    >>> policy = regret.design.KStarERMDagger()
    >>> policy.rule(regret.constant(0.1, 40), regret.Newsvendor(q=0.9)).used.size
    14
    """

    rtol: float = effective_size.RTOL

    def __post_init__(self) -> None:
        super().__post_init__()
        self._store(rtol=_checks.non_negative(self.rtol, "rtol"))

    def design(self, d: Floats, problem: Newsvendor) -> Policy:
        size = effective_size.effective_sample_size(d, problem, self.rtol, **self._criterion)
        return size.policy


@dataclass(frozen=True, repr=False)
class MinimaxPolicy(LeastRegretPolicy):
    """The best of all policies, designed afresh for each `d`. See `minimax`.

    Parameters
    ----------
    relative : bool
        Be best for the regret as a share of the oracle's cost. Otherwise it is best for the regret
        in money, whatever criterion it is later judged by.
    slack : float, optional
        The share's slack, in the costs' currency. By default the one that it is judged at, by a
        worst case, a curve or a sample size; or else that of `minimax`.

    Examples
    --------
    >>> import regret
    >>> from regret.design import MinimaxPolicy
    >>> d, problem = regret.constant(0, 10), regret.Newsvendor(q=0.9)
    >>> for policy in MinimaxPolicy(), MinimaxPolicy(relative=True):
    ...     print(round(regret.worst_case(policy, d, problem, relative=True).upper, 3))
    0.865
    0.37
    """

    def design(self, d: Floats, problem: Newsvendor) -> Policy:
        return solution.policy(self._solve(d, problem), d)

    def _solve(self, d: Floats, problem: Newsvendor) -> Solution:
        rtol = best_policy.RTOL
        criterion = solution.criterion_for(problem, self.relative, self.slack)
        _, solved = solution.solve_on(
            d, problem.q, criterion, lambda game: best_policy.solve_minimax(game, rtol, tight=False)
        )
        if not solved.within(rtol):
            solution.warn_unfinished("the minimax policy", solved.upper, solved.lower)
        return solved


@dataclass(frozen=True)
class QuickMinimax(DesignedPolicy):
    """The minimax test with coarser weights, and without its proof that no policy does better."""

    def design(self, d: Floats, problem: Newsvendor) -> Policy:
        game = solution.game_on(d, problem.q)
        if d.size >= _LEAST_FOR_QUICK and game.d[0] < game.d[-1]:
            x = two_point.hardest_pair(game, _QUICK_CELLS / 4)
            weights = two_point.log_odds_ratios(game, x)
            if weights.size >= _LEAST_FOR_QUICK / 2:
                whole = two_point.whole_weights(weights, game.q, _QUICK_CELLS)
                return solution.policy(balance.equalize(game, whole, x, 1e-3), d)
        return MinimaxPolicy().design(d, problem)
