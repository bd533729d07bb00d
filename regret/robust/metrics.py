"""A distance between contexts whose columns are of different kinds."""

from collections.abc import Mapping, Sequence
from typing import Any

from sklearn.base import BaseEstimator

from regret import _metrics

# Stored models look for their fitted metrics here.
_Euclidean = _metrics.Euclidean
_called = _metrics._called
_mixed = _metrics._mixed


class MixedMetric(_metrics.Mixed, BaseEstimator):
    """A distance between contexts: the Euclidean norm of one gap a column.

    A column that is not named has its plain difference. Columns are positions, or a DataFrame's
    names.

    Parameters
    ----------
    categorical : sequence of columns, default ()
        Columns coded as numbers, whose gap is 0 or 1.
    cyclic : mapping from column to period, optional
        Their gap is the shorter way round, as a share of the period.

    References
    ----------
    Gao, Yang and Zhang, *Optimal Robust Policy for Feature-Based Newsvendor*, Section 5.2.

    Examples
    --------
    >>> import regret
    >>> months = regret.robust.MixedMetric(cyclic={0: 12})
    >>> regret.from_contexts([[10], [4], [7]], [1], metric=months).tolist()
    [0.25, 0.25, 0.5]
    """

    def __init__(
        self, categorical: Sequence[int | str] = (), cyclic: Mapping[Any, float] | None = None
    ) -> None:
        self.categorical = categorical
        self.cyclic = cyclic
