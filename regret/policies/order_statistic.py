"""Order one of the past demands, chosen by its rank."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from regret import _checks
from regret._checks import Floats
from regret.policies.base import NoSampleError, OrdinalPolicy, nearest_first
from regret.policies.rule import Rule
from regret.problem import Newsvendor


@dataclass(frozen=True, init=False)
class OrderStatistic(OrdinalPolicy):
    """The `rank`-th smallest of k demands: by default, of all of them.

    Parameters
    ----------
    rank : int
        From 1 to k. Rank 0 orders the bottom of the support, and rank k + 1 its top.
    subset : array_like, optional
        Use only the samples with these indices, counted from 0; or those of a Boolean mask.
    nearest : int, optional
        Use only this many of the least dissimilar samples.

    Examples
    --------
    >>> import regret
    >>> policy = regret.policies.OrderStatistic(2, subset=[0, 2, 3])
    >>> policy.order([20, 30, 80, 90], regret.drift(0.01, 4), regret.Newsvendor(0.9, support=100))
    80.0
    """

    rank: int
    subset: tuple[int, ...] | None
    nearest: int | None

    def __init__(
        self, rank: int, subset: ArrayLike | None = None, *, nearest: int | None = None
    ) -> None:
        if subset is not None and nearest is not None:
            raise ValueError("give subset or nearest, not both")
        self._store(
            rank=_checks.whole(rank, "rank", least=0),
            subset=None if subset is None else _indices(subset),
            nearest=None if nearest is None else _checks.whole(nearest, "nearest"),
        )

    def __repr__(self) -> str:
        if self.subset is not None:
            shown = list(self.subset) if len(self.subset) <= 8 else f"<{len(self.subset)} samples>"
            return f"OrderStatistic({self.rank}, subset={shown})"
        nearest = "" if self.nearest is None else f", nearest={self.nearest}"
        return f"OrderStatistic({self.rank}{nearest})"

    def build(self, d: Floats, problem: Newsvendor) -> Rule:
        if self.subset is None:
            samples = nearest_first(d)[: self.nearest]
        elif self.subset[-1] < d.size:
            samples = np.array(self.subset)
        else:
            raise ValueError(f"subset has index {self.subset[-1]}, but there are {d.size} samples")
        if self.rank > samples.size + 1:
            raise ValueError(
                f"rank {self.rank} is out of range: {samples.size} samples have "
                f"ranks 0 to {samples.size + 1}"
            )
        return Rule.ranks(d.size, samples, self.rank)

    def on_first(self, n: int) -> "OrderStatistic":
        if self.subset is None:
            return self._with(rank=min(self.rank, n + 1))
        subset = [index for index in self.subset if index < n]
        if not subset:
            raise NoSampleError(f"none of the first {n} samples is in the subset")
        return self._with(rank=min(self.rank, len(subset) + 1), subset=tuple(subset))

    def settles_at(self) -> int | None:
        return self.nearest if self.subset is None else self.subset[-1] + 1


def _indices(subset: ArrayLike) -> tuple[int, ...]:
    values = np.asarray(sorted(subset) if isinstance(subset, set | frozenset) else subset)
    values = np.flatnonzero(values) if values.dtype == bool else values
    indices = _checks.non_negative_vector(values, "subset indices")
    if (indices % 1).any() or np.unique(indices).size < indices.size:
        raise ValueError("subset must hold distinct whole indices, counted from 0")
    return tuple(sorted(map(int, indices)))
