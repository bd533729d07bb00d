"""What a policy becomes once the dissimilarities are known: a mixture of threshold rules."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from regret import _checks
from regret._checks import Floats, Ints
from regret.dissimilarity import MAX_SAMPLES
from regret.policies.parts import Thresholds, TruthTable, chances, check_table, whole_numbers
from regret.problem import quantile_threshold
from regret.tails.base import EPS, Tail
from regret.tails.integers import as_integers

_MOST_CELLS = 2**22  # of a matrix of demands handled at once
_SHARES_ATOL = 1e-6

Part = Thresholds | TruthTable
_Pieces = tuple[tuple[Part, ...], float, float]  # parts, bottom, top


class NoSampleError(ValueError):
    """A policy gives weight to none of the samples."""


@dataclass(frozen=True, eq=False)
class Rule:
    """Places orders and evaluates P, so that the guarantee is about the orders really placed.

    P(p) is the chance that the order is at or below a point, when sample i is with chance pᵢ.
    Build one with `weighted`, `ranks`, `thresholds`, `counting` or `mix`. However it is made,
    what the proofs assume is checked then, on copies of the arrays given.

    Attributes
    ----------
    size : int
        The number of samples.
    parts : tuple
        The deterministic rules that it mixes, each with its shares.
    bottom, top : float
        The chances of ordering each end of the support.

    Examples
    --------
    >>> from regret.policies import Rule
    >>> rule = Rule.weighted([2, 0, 1], 0.9)
    >>> rule.size, rule.used.tolist(), rule.end_share
    (3, [0, 2], 0.0)
    """

    size: int
    parts: tuple[Part, ...] = ()
    bottom: float = 0.0
    top: float = 0.0
    _tails: dict[bool, list[tuple[Ints, float, Tail]]] = field(
        default_factory=dict, init=False, repr=False
    )

    def __post_init__(self) -> None:
        size = _checks.whole(self.size, "a rule's size", least=0, most=MAX_SAMPLES)
        bottom = _checks.non_negative(self.bottom, "a rule's share of the bottom")
        top = _checks.non_negative(self.top, "a rule's share of the top")
        if not all(isinstance(part, Part) for part in self.parts):
            raise ValueError("make a rule with Rule.weighted, Rule.ranks or Rule.mix")
        parts = tuple(part.checked(size) for part in self.parts)
        total = math.fsum([bottom, top, *(s for part in parts for s in part.shares.tolist())])
        if abs(total - 1) > _SHARES_ATOL:
            raise ValueError(f"a rule's shares must sum to 1, not {total:.10g}")
        if abs(total - 1) > 4 * EPS:  # more than `probability` allows for
            parts = tuple(replace(part, shares=part.shares / total) for part in parts)
            bottom = bottom / total
            top = top / total
        vars(self).update(size=size, parts=parts, bottom=bottom, top=top)

    @classmethod
    def weighted(cls, weights: ArrayLike, level: float) -> "Rule":
        """Order the least demand at which the cumulated weight reaches `level` of the total.

        Parameters
        ----------
        weights : array_like
            One for each sample; none negative, and not all zero.
        level : float
            From 0 to 1. A sum within a relative 1e-12 of the threshold reaches it.

        Returns
        -------
        Rule

        Examples
        --------
        >>> from regret.policies import Rule
        >>> Rule.weighted([0.1] * 10, 0.7).single_rank
        7
        """
        values = _checks.non_negative_vector(weights, "weights")
        if not values.any():
            raise NoSampleError("the weights are all zero: at least one must be positive")
        if not 0 <= (level := _checks.number(level, "level")) <= 1:
            raise ValueError(f"level must lie in [0, 1], not {level:g}")
        integers = as_integers(values)
        threshold = math.ceil(quantile_threshold(level, int(integers.sum())))
        return cls.thresholds(values.size, np.arange(values.size), integers, threshold)

    @classmethod
    def ranks(
        cls, size: int, samples: ArrayLike, ranks: ArrayLike, shares: ArrayLike = 1.0
    ) -> "Rule":
        """Order an order statistic of k samples, or mix several.

        Parameters
        ----------
        size : int
            The number of samples in all.
        samples : array_like
            The indices of the k that are used.
        ranks : int or array_like
            From 1 to k. Rank 0 is the support's bottom, and k + 1 its top.
        shares : float or array_like
            Each rank's probability.

        Returns
        -------
        Rule

        Examples
        --------
        >>> from regret.policies import Rule
        >>> Rule.ranks(5, [0, 1, 2], [3, 4], [0.75, 0.25]).top
        0.25
        """
        chosen = whole_numbers(samples, "samples")
        ranks = whole_numbers(ranks, "ranks")
        chosen.sort()
        if not all(0 <= rank <= chosen.size + 1 for rank in ranks.tolist()):
            raise ValueError(
                f"{chosen.size} samples have ranks 0 to {chosen.size + 1}, not {ranks}"
            )
        ones = np.ones(chosen.size, np.int64)
        if ranks.size == 1 and 1 <= ranks[0] <= chosen.size:  # no end of the support to split off
            return cls(size, (Thresholds(chosen, ones, ranks, np.asarray(shares)),))
        return cls(size, *_split(chosen, ones, chosen.size, ranks, shares))

    @classmethod
    def thresholds(
        cls,
        size: int,
        samples: ArrayLike,
        weights: ArrayLike,
        thresholds: ArrayLike,
        shares: ArrayLike = 1.0,
    ) -> "Rule":
        """Order the least demand whose cumulated whole weight reaches a threshold, or mix several.

        Parameters
        ----------
        size : int
            The number of samples in all.
        samples, weights : array_like
            The indices of those that are used, and their whole weights.
        thresholds : int or array_like
            One below 1 orders the support's bottom, and one above the weights' sum its top.
        shares : float or array_like
            Each threshold's probability.

        Returns
        -------
        Rule

        Examples
        --------
        >>> from regret.policies import Rule
        >>> Rule.thresholds(4, [0, 3], [2, 1], 3).used.tolist()
        [0, 3]
        """
        return cls(size, *_sorted_split(samples, weights, thresholds, shares))

    @classmethod
    def mix_thresholds(
        cls, size: int, groups: Iterable[tuple[ArrayLike, ArrayLike, ArrayLike, ArrayLike]]
    ) -> "Rule":
        """Mix thresholds on several sets of weights.

        Parameters
        ----------
        size : int
            The number of samples in all.
        groups : iterable of (samples, weights, thresholds, shares)
            Each as for `thresholds`. The shares of all groups together sum to 1.

        Returns
        -------
        Rule

        Examples
        --------
        >>> from regret.policies import Rule
        >>> len(Rule.mix_thresholds(2, [([0], [1], 1, 0.5), ([0, 1], [2, 1], 3, 0.5)]).parts)
        2
        """
        return cls(size, *_merged((1.0, _sorted_split(*group)) for group in groups))

    @classmethod
    def counting(cls, table: ArrayLike) -> "Rule":
        """The rule with a monotone truth table.

        Parameters
        ----------
        table : array_like
            For each of the 2ⁿ outcomes, whether the order is at or below a point. The index's
            bits say which samples are, with the first sample highest.

        Returns
        -------
        Rule

        Examples
        --------
        >>> from regret.policies import Rule
        >>> Rule.counting([0, 0, 0, 1]).size  # the larger of two
        2
        """
        table = check_table(table)
        size = table.size.bit_length() - 1
        if table[0] or not table[-1]:
            return cls(size, bottom=float(table[0]), top=float(not table[0]))
        return cls(size, (TruthTable(np.arange(size), table, np.ones(1)),))

    @classmethod
    def mix(cls, components: Iterable[tuple[float, "Rule"]]) -> "Rule":
        """Follow each rule with its probability. Parts with equal weights share one evaluation.

        Parameters
        ----------
        components : iterable of (float, Rule)
            Probabilities, which sum to 1, with rules of one size.

        Returns
        -------
        Rule

        Examples
        --------
        >>> from regret.policies import Rule
        >>> Rule.mix([(0.5, Rule.ranks(1, [0], 0)), (0.5, Rule.ranks(1, [0], 1))]).bottom
        0.5
        """
        pairs = [(_checks.non_negative(share, "a probability"), rule) for share, rule in components]
        if not pairs or not all(isinstance(rule, Rule) for _, rule in pairs):
            raise ValueError("Rule.mix takes one or more (probability, rule) pairs")
        if len(sizes := {rule.size for _, rule in pairs}) > 1:
            raise ValueError(f"cannot mix rules for different numbers of samples: {sorted(sizes)}")
        pieces = ((share, (rule.parts, rule.bottom, rule.top)) for share, rule in pairs if share)
        return cls(sizes.pop(), *_merged(pieces))

    @cached_property
    def used(self) -> Ints:
        """Indices of the samples that the order can depend on."""
        if len(self.parts) == 1:
            return np.sort(self.parts[0].samples)
        used = np.zeros(self.size, bool)
        for part in self.parts:
            used[part.samples] = True
        return np.flatnonzero(used)

    @property
    def end_share(self) -> float:
        """The chance of ordering an end of the support."""
        return self.bottom + self.top

    @property
    def counts_only(self) -> bool:
        """Whether this is a mixture of order statistics of one set of samples."""
        return len(self.parts) <= 1 and all(
            isinstance(part, Thresholds) and part.weights[0] == 1 for part in self.parts
        )

    @property
    def single_rank(self) -> int | None:
        """The rank, if this always orders one order statistic of the samples `used`."""
        part = self.parts[0] if self.counts_only and self.parts and not self.end_share else None
        if isinstance(part, Thresholds) and part.thresholds.size == 1:
            return int(part.thresholds[0])
        return None

    def on_used(self) -> "Rule":
        """The same rule for data that hold only the samples of `used`.

        Returns
        -------
        Rule

        Examples
        --------
        >>> from regret.policies import Rule
        >>> Rule.weighted([2, 0, 1], 0.9).on_used().size
        2
        """
        return self if self.used.size == self.size else self._compact

    @cached_property
    def _compact(self) -> "Rule":
        parts = (replace(p, samples=self.used.searchsorted(p.samples)) for p in self.parts)
        return Rule(self.used.size, tuple(parts), self.bottom, self.top)

    def orders(self, demands: Floats, support: tuple[ArrayLike, ArrayLike]) -> Floats:
        """The mixture's mean order for many histories at once.

        The mean has exactly the worst case of the mixture itself.

        Parameters
        ----------
        demands : ndarray
            A row for each history and a column for each sample. The values are not checked, and
            columns outside `used` are not read.
        support : (low, high)
            Each end is a number, or an array with one a row.

        Returns
        -------
        ndarray
            One order a row, in demand's units.

        Examples
        --------
        >>> import numpy as np
        >>> from regret.policies import Rule
        >>> Rule.weighted([1, 1, 1], 0.5).orders(np.array([[1, 5, 3], [9, 7, 8]]), (0, 10))
        array([3., 8.])
        """
        low, high = (np.asarray(end, dtype=float) for end in support)
        orders = np.zeros(len(demands)) + self.bottom * low + self.top * high
        rows = max(1, _MOST_CELLS // max(self.size, 1))
        for part in self.parts:
            for start in range(0, len(demands), rows):
                orders[start : start + rows] += part.orders(demands[start : start + rows])
        return orders.clip(low, high)

    def probability(
        self, p: Floats, tolerance: float | Floats = 1e-4, thorough: bool = False
    ) -> tuple[Floats, Floats]:
        """Bounds on P that hold whatever the rounding.

        Parameters
        ----------
        p : ndarray
            A row for each point, with each sample's chance of lying at or below it.
        tolerance : float or ndarray
            About how far apart the bounds may be. Where P can be computed exactly, they differ by
            rounding alone.
        thorough : bool
            Spend more time and memory on finding an exact method.

        Returns
        -------
        lower, upper : ndarray
            One value a row.

        Examples
        --------
        >>> import numpy as np
        >>> from regret.policies import Rule
        >>> lower, upper = Rule.ranks(2, [0, 1], 2).probability(np.array([[0.5, 0.4]]))
        >>> lower.round(9), upper.round(9)
        (array([0.2]), array([0.2]))
        """
        tolerances = np.zeros(len(p)) + tolerance
        low, high = np.full((2, len(p)), self.bottom)
        for samples, factor, tail in self._evaluators(thorough):
            below, above = tail.bracket(p.take(samples, axis=1), tolerances)
            low += factor * below
            high += factor * above
        rounding = 4 * EPS * (2 + sum(part.shares.size for part in self.parts))
        return np.maximum(low - rounding, 0.0), np.minimum(high + rounding, 1.0)

    def finest(self, thorough: bool = False) -> float:
        """The least `tolerance` that `probability` can use.

        Parameters
        ----------
        thorough : bool
            As for `probability`.

        Returns
        -------
        float
            0 where P is exact.

        Examples
        --------
        >>> from regret.policies import Rule
        >>> Rule.weighted([3, 2, 1], 0.9).finest()
        0.0
        """
        return max((tail.finest for *_, tail in self._evaluators(thorough)), default=0.0)

    def _evaluators(self, thorough: bool) -> list[tuple[Ints, float, Tail]]:
        if thorough and not self.finest():
            thorough = False
        if thorough not in self._tails:
            self._tails[thorough] = [
                (part.samples, *tail) for part in self.parts for tail in part.tails(thorough)
            ]
        return self._tails[thorough]


def _sorted_split(
    samples: ArrayLike, weights: ArrayLike, thresholds: ArrayLike, shares: ArrayLike
) -> _Pieces:
    """`_split` for weights in any order; samples of weight 0 are left out."""
    samples = whole_numbers(samples, "samples")
    weights = whole_numbers(weights, "weights")
    if weights.size != samples.size:
        raise ValueError(f"a rule has {weights.size} weights for {samples.size} samples")
    if (weights < 0).any():
        raise ValueError(f"a rule's weights must not be negative, but one is {weights.min()}")
    order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
    total = int(weights.sum()) if weights.sum(dtype=float) < 2**63 else 2**63
    return _split(
        samples[order], weights[order], total, whole_numbers(thresholds, "thresholds"), shares
    )


def _split(
    samples: Ints, weights: Ints, total: int, thresholds: Ints, shares: ArrayLike
) -> _Pieces:
    """Thresholds that every sum reaches, or none, order an end of the support."""
    pairs = list(zip(thresholds.tolist(), chances(shares, thresholds.size).tolist(), strict=True))
    bottom = sum(share for threshold, share in pairs if threshold < 1)
    top = sum(share for threshold, share in pairs if threshold > total)
    inner = [(threshold, share) for threshold, share in pairs if 1 <= threshold <= total and share]
    if not inner:
        return (), bottom, top
    columns: Any = zip(*inner, strict=True)  # `Rule` makes arrays of them as it checks them
    return (Thresholds(samples, weights, *columns),), bottom, top


def _merged(components: Iterable[tuple[float, _Pieces]]) -> _Pieces:
    """The mixture of `components`, with one part for each set of samples and weights."""
    merged: dict[object, Part] = {}
    bottom = top = 0.0
    for share, (parts, low, high) in components:
        bottom = bottom + share * low
        top = top + share * high
        for part in parts:
            part = replace(part, shares=np.multiply(share, part.shares))
            if isinstance(part, TruthTable):
                merged[len(merged)] = part
                continue
            key = (part.samples.tobytes(), part.weights.tobytes())
            if isinstance(twin := merged.get(key), Thresholds):
                thresholds = np.append(twin.thresholds, part.thresholds)
                thresholds, slot = np.unique(thresholds, return_inverse=True)
                shares: np.ndarray = np.bincount(slot, np.append(twin.shares, part.shares))
                part = replace(part, thresholds=thresholds, shares=shares)
            merged[key] = part
    return tuple(merged.values()), bottom, top
