"""Curves, sample sizes, tuning, and the policies that are best in the worst case."""

from regret.design.designed import ERMDagger, KStarERMDagger, MinimaxPolicy
from regret.design.service import ServiceLevelPolicy, TooFewSamplesError

__all__ = [
    "ERMDagger",
    "KStarERMDagger",
    "MinimaxPolicy",
    "ServiceLevelPolicy",
    "TooFewSamplesError",
]
