"""Separable policies: what each orders, and the rule that its analysis rests on.

A policy is separable if whether its order is at most y depends only on which demands are
(Besbes, Ma and Mouchtaki, Definition 4). Given the dissimilarities, a `Policy` builds a `Rule`,
and that one object both places the order and evaluates P. To add a policy, see `Policy`.
"""

from regret.policies.base import Policy, SupportEndWarning
from regret.policies.counting import CountingPolicy
from regret.policies.mixture import Mixture
from regret.policies.order_statistic import OrderStatistic
from regret.policies.rule import Rule
from regret.policies.weighted import (
    ERM,
    ExponentialWeights,
    KernelWeights,
    NearestNeighbors,
    WeightedERM,
)

__all__ = [
    "ERM",
    "CountingPolicy",
    "ExponentialWeights",
    "KernelWeights",
    "Mixture",
    "NearestNeighbors",
    "OrderStatistic",
    "Policy",
    "Rule",
    "SupportEndWarning",
    "WeightedERM",
]
