"""A distance between contexts whose columns are of different kinds."""

from collections.abc import Mapping, Sequence
from typing import Any

from sklearn.base import BaseEstimator

from regret import _metrics

# Stored models look for their fitted metrics here.
_Euclidean, _called, _mixed = _metrics.Euclidean, _metrics._called, _metrics._mixed


class MixedMetric(_metrics.Mixed, BaseEstimator):
    """The Euclidean norm of one gap a column (Gao, Yang and Zhang, section 5.2).

    A `categorical` column, coded as numbers, has gap 0 or 1. `cyclic` maps a column to its
    period; its gap is the shorter way round, as a share of the period. Any other column has its
    plain difference. Columns are positions, or a DataFrame's names.
    """

    def __init__(
        self, categorical: Sequence[int | str] = (), cyclic: Mapping[Any, float] | None = None
    ) -> None:
        self.categorical = categorical
        self.cyclic = cyclic
