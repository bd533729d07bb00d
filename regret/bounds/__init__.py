"""One-sided bounds on the worst case or the service level, to set against the exact value."""

from regret.bounds.concentration import chernoff, hoeffding
from regret.bounds.pooling import PooledBound, pooled
from regret.bounds.published import (
    conformal,
    dkw,
    levi_perakis_uichanco,
    levi_roundy_shmoys,
    mohri_medina,
    universal_lower,
)

__all__ = [
    "PooledBound",
    "chernoff",
    "conformal",
    "dkw",
    "hoeffding",
    "levi_perakis_uichanco",
    "levi_roundy_shmoys",
    "mohri_medina",
    "pooled",
    "universal_lower",
]
