"""How the planner makes a rule for a group of products, and the policy of its own."""

from dataclasses import dataclass, replace

import numpy as np

from regret._checks import Floats
from regret.analysis.criteria.service import least_service
from regret.design import MinimaxPolicy, ServiceLevelPolicy
from regret.design.designed import DesignedPolicy, QuickMinimax
from regret.design.service import TooFewSamplesError
from regret.planning.terms import Goal
from regret.policies import OrderStatistic, Policy, Rule
from regret.policies.parts import Thresholds
from regret.problem import Newsvendor

_SERVICE_TOLERANCE = 5e-4


@dataclass(frozen=True)
class Serving(DesignedPolicy):
    """A service level of q; where the samples are too few for that, the largest of them."""

    def design(self, d: Floats, problem: Newsvendor) -> Policy:
        try:
            return ServiceLevelPolicy(problem.q).design(d, problem)
        except TooFewSamplesError:
            return OrderStatistic(d.size)


@dataclass(frozen=True)
class Recipe:
    policy: Policy
    goal: Goal
    single: bool = False  # whether to keep one threshold of a mixture, so that rounding is free

    @property
    def tapers(self) -> bool:
        """Whether the rule drops distant samples by itself, so that histories can share it."""
        return type(self.policy) in (MinimaxPolicy, QuickMinimax, Serving)

    def rule(self, d: Floats) -> Rule:
        return self.finish(self.policy.rule(d, Newsvendor(self.goal.q)))

    def service(self, rule: Rule, d: Floats) -> float:
        """The guaranteed service level. One that was asked for is checked as its policy did."""
        asked = isinstance(self.policy, Serving | ServiceLevelPolicy)
        return least_service(rule, d, None if asked else _SERVICE_TOLERANCE)[0]

    def finish(self, rule: Rule) -> Rule:
        """Two neighbouring thresholds on many samples all but always give the same order."""
        part = rule.parts[0] if self.single and len(rule.parts) == 1 else None
        if not isinstance(part, Thresholds) or rule.end_share or np.ptp(part.thresholds) > 1:
            return replace(rule)  # a copy leaves the caches behind on a worker
        threshold = part.thresholds[part.shares.argmax()]
        return Rule.thresholds(rule.size, part.samples, part.weights, threshold)


def is_single(rule: Rule) -> bool:
    """Whether the order is always one of the samples."""
    return not rule.end_share and sum(part.shares.size for part in rule.parts) == 1
