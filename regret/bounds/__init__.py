"""One-sided bounds on the worst case or the service level, to set against the exact value."""

from regret.bounds.concentration import chernoff, hoeffding
from regret.bounds.coverage import conformal
from regret.bounds.general import mohri_medina, universal_lower
from regret.bounds.pooling import PooledBound, pooled

__all__ = [
    "PooledBound",
    "chernoff",
    "conformal",
    "hoeffding",
    "mohri_medina",
    "pooled",
    "universal_lower",
]
