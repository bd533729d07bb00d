"""Policies that design themselves for whatever dissimilarities they are given."""

from abc import abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from regret import _checks
from regret._checks import Floats
from regret.design import best_policy, effective_size, game, rank_mixture, solution, two_point
from regret.policies import Policy, Rule
from regret.problem import Newsvendor

_QUICK_CELLS = 2000.0
_LEAST_FOR_QUICK = 20  # samples; with fewer, the test alone can be far from minimax


class DesignedPolicy(Policy):
    """It solves for an ordinary policy, and remembers the last few solutions."""

    @abstractmethod
    def design(self, d: Floats, problem: Newsvendor) -> Policy:
        """The ordinary policy that this one stands for at `d`."""

    def build(self, d: Floats, problem: Newsvendor) -> Rule:
        # Equality sees only a dataclass's fields, so a policy with other state is not remembered.
        own = "__dataclass_fields__" in vars(type(self)) and isinstance(self, Hashable)
        return (_rule if own else _rule.__wrapped__)(self, d.tobytes(), problem.q)


@lru_cache(maxsize=16)
def _rule(policy: DesignedPolicy, d_bytes: bytes, q: float) -> Rule:
    d, problem = np.frombuffer(d_bytes).copy(), Newsvendor(q)
    return policy.design(d, problem).build(d, problem)


@dataclass(frozen=True)
class ERMDagger(DesignedPolicy):
    """ERM†: the best mixture of order statistics of all samples. See `best_rank_mixture`."""

    ranks: str = "all"

    def __post_init__(self) -> None:
        rank_mixture.check_ranks(self.ranks)

    def design(self, d: Floats, problem: Newsvendor) -> Policy:
        return rank_mixture.best_rank_mixture(d, problem, self.ranks).policy


@dataclass(frozen=True)
class KStarERMDagger(DesignedPolicy):
    """k*-ERM†: ERM† on the nearest samples that are worth using. See `effective_sample_size`."""

    rtol: float = effective_size.RTOL

    def __post_init__(self) -> None:
        self._store(rtol=_checks.non_negative(self.rtol, "rtol"))

    def design(self, d: Floats, problem: Newsvendor) -> Policy:
        return effective_size.effective_sample_size(d, problem, self.rtol).policy


@dataclass(frozen=True)
class MinimaxPolicy(DesignedPolicy):
    """The best of all policies. See `minimax`."""

    def design(self, d: Floats, problem: Newsvendor) -> Policy:
        solved = best_policy.solve_minimax(d, problem.q, best_policy.RTOL, tight=False)
        if not solved.within(best_policy.RTOL):
            solution.warn_unfinished("the minimax policy", solved.upper, solved.lower)
        return solution.policy(solved, d)


@dataclass(frozen=True)
class QuickMinimax(DesignedPolicy):
    """The minimax test with coarser weights, and without its proof that no policy does better."""

    def design(self, d: Floats, problem: Newsvendor) -> Policy:
        near, q = rank_mixture.prepare(d), problem.q
        if near.size >= _LEAST_FOR_QUICK and near[0] < near[-1]:
            x = two_point.hardest_pair(near, q, _QUICK_CELLS / 4)
            weights = two_point.log_odds_ratios(near, x)
            if weights.size >= _LEAST_FOR_QUICK / 2:
                whole = np.rint(weights / two_point.lattice_step(weights, q, _QUICK_CELLS))
                test = game.equalize(whole[whole > 0].astype(np.int64), near, q, x, 1e-3)
                return solution.policy(test, d)
        return MinimaxPolicy().design(d, problem)
