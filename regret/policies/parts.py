"""The two kinds of deterministic rule.

Each is a counting function: told which samples lie at or below a point, it says whether the
order does. Its order, its probability P and its polynomial all follow from that one function.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from regret._checks import Floats, Ints
from regret._compile import kernel
from regret.policies.selection import weighted_select
from regret.tails.base import Tail
from regret.tails.choose import weighted_tails
from regret.tails.diagram import Diagram, threshold_needs

MAX_COUNTED = 20

_MOST_WEIGHT = 1.5 * 2.0**62  # in all, so that sums of weights fit in 64 bits


@dataclass(frozen=True, eq=False)
class Thresholds:
    """With chance sharesⱼ, order the least demand whose cumulated weight reaches thresholdsⱼ."""

    samples: Ints  # largest weight first
    weights: Ints
    thresholds: Ints  # each within 1..Σ weights
    shares: Floats

    def checked(self, size: int) -> "Thresholds":
        """A copy on arrays of its own, refused unless it is what the proofs assume."""
        samples = _samples(self.samples, size)
        weights = whole_numbers(self.weights, "weights")
        thresholds = whole_numbers(self.thresholds, "thresholds")
        if weights.size != samples.size:
            raise ValueError(f"a rule has {weights.size} weights for {samples.size} samples")
        if fault := _weights_fault(weights, thresholds):
            raise ValueError(f"a rule's {_WEIGHT_FAULTS[fault]}")
        return Thresholds(samples, weights, thresholds, chances(self.shares, thresholds.size))

    def orders(self, demands: Floats) -> Floats:
        demands = np.ascontiguousarray(demands, float)
        if demands.ndim != 2 or demands.shape[1] <= self.samples.max():
            raise ValueError(f"demands need one column a sample; got shape {demands.shape}")
        chosen = weighted_select(demands, self.samples, self.weights, self.thresholds)
        orders = np.zeros(len(demands))
        for share, values in zip(self.shares, chosen, strict=True):
            orders += share * values
        return orders

    def needed(self, low: bool) -> Ints:
        """The weight of low demands that makes each order low; or else of high ones, high."""
        return self.thresholds if low else self.weights.sum() + 1 - self.thresholds

    def tails(self, thorough: bool) -> list[tuple[float, Tail]]:
        return weighted_tails(self.weights, self.thresholds, self.shares, thorough)

    def diagrams(self) -> list[Diagram]:
        """One decision diagram for each share; small rules only."""
        layers = (threshold_needs(self.weights, int(t), 2**16)[0] for t in self.thresholds)
        return [Diagram.from_needs(self.weights, needs) for needs in layers]


@dataclass(frozen=True, eq=False)
class TruthTable:
    """With probability shares[0], follow any monotone counting function."""

    samples: Ints
    table: NDArray[np.bool_]  # indexed by the indicators as bits, the first sample highest
    shares: Floats

    def checked(self, size: int) -> "TruthTable":
        """A copy on arrays of its own, refused unless it is what the proofs assume."""
        samples = _samples(self.samples, size)
        table = check_table(self.table)
        if table.size != 2**samples.size:
            raise ValueError(
                f"a table of {table.size} outcomes does not fit {samples.size} samples"
            )
        if table[0] or not table[-1]:
            raise ValueError("a constant table orders an end of the support: use Rule.counting")
        return TruthTable(samples, table, chances(self.shares, 1))

    def orders(self, demands: Floats) -> Floats:
        values = demands[:, self.samples]
        ascending = np.argsort(values, axis=1)
        at_or_below = (1 << (self.samples.size - 1 - ascending)).cumsum(axis=1)
        rows = np.arange(len(values))
        first_yes = ascending[rows, self.table[at_or_below].argmax(axis=1)]
        return self.shares[0] * values[rows, first_yes]

    def errors(self, low: bool) -> NDArray[np.bool_]:
        """Whether the order is low, by which demands are; or else whether high, by which are."""
        return self.table if low else ~self.table[::-1]

    def tails(self, thorough: bool) -> list[tuple[float, Tail]]:
        return [(float(self.shares[0]), self.diagrams()[0])]

    def diagrams(self) -> list[Diagram]:
        return [Diagram.from_table(self.table)]


def tabulate(kappa: Callable[[Ints], Any], n: int) -> NDArray[np.bool_]:
    """`kappa` on all 2ⁿ outcomes, refused unless it is monotone with values 0 and 1."""
    if n > MAX_COUNTED:
        raise ValueError(
            f"a counting function is checked on all 2^n outcomes, so n is limited to {MAX_COUNTED},"
            f" not {n:,}; weights and mixtures of ranks have no such limit"
        )
    bits = np.arange(n - 1, -1, -1)
    table = np.empty(2**n, bool)
    for outcome in range(2**n):
        answer = kappa(outcome >> bits & 1)
        if np.ndim(answer) or answer not in (0, 1):
            shown = (outcome >> bits & 1).tolist()
            raise ValueError(
                f"the counting function must return 0 or 1, but kappa({shown}) is {answer!r}"
            )
        table[outcome] = answer
    return check_table(table)


def check_table(values: ArrayLike) -> NDArray[np.bool_]:
    """A copy of a truth table, refused unless it has 2ⁿ values 0 and 1, and is monotone."""
    given = np.asarray(values)
    n = given.size.bit_length() - 1
    if given.ndim != 1 or given.size != 2**n or n > MAX_COUNTED:
        raise ValueError(
            f"a truth table lists 2^n outcomes, for n up to {MAX_COUNTED}; got shape {given.shape}"
        )
    if given.dtype != bool and not np.isin(given, (0, 1)).all():
        raise ValueError("a truth table must hold only 0 and 1")
    table = given.astype(bool)
    bits = np.arange(n - 1, -1, -1)
    for bit in bits:
        pairs = table.reshape(-1, 2, 2**bit)
        falls = np.argwhere(pairs[:, 0] & ~pairs[:, 1])
        if falls.size:
            outcome = falls[0, 0] * 2 ** (bit + 1) + falls[0, 1]
            fewer, more = ((s >> bits & 1).tolist() for s in (outcome, outcome + 2**bit))
            raise ValueError(
                f"the counting function is not monotone: kappa({fewer}) = 1, but kappa({more}) = 0"
            )
    return table


def whole_numbers(values: ArrayLike, name: str) -> Ints:
    """A copy of one or more whole numbers, as a flat array."""
    array = np.array(values, ndmin=1)
    kind = array.dtype.kind
    whole = kind == "i" or (
        kind in "uf" and ((abs(array) < 2**63) & (array == array.round())).all()
    )
    if array.ndim != 1 or not whole:
        raise ValueError(f"a rule's {name} must be a flat list of whole numbers, not {values!r}")
    return array.astype(np.int64, copy=False)


def chances(values: ArrayLike, count: int) -> Floats:
    """A copy of `count` shares, none negative."""
    try:
        shares = np.array(values, float, ndmin=1)
    except (TypeError, ValueError):
        raise ValueError(f"a rule's shares must be numbers, not {values!r}") from None
    if shares.shape != (count,):
        raise ValueError(f"a rule has {shares.size} shares for {count} ranks or thresholds")
    if not all(0 <= share < 2 for share in shares.tolist()):
        raise ValueError(f"a rule's shares must lie between 0 and 1, not {values!r}")
    return shares


def _samples(values: ArrayLike, size: int) -> Ints:
    samples = whole_numbers(values, "samples")
    if (at := _first_misfit(samples, size)) >= 0:
        fault = "twice" if 0 <= samples[at] < size else f"among samples numbered 0 to {size - 1}"
        raise ValueError(f"a rule cannot use sample {samples[at]} {fault}")
    return samples


@kernel
def _first_misfit(samples: Ints, size: int) -> int:
    seen = np.zeros(size, np.bool_)
    for at in range(samples.size):
        if not 0 <= samples[at] < size or seen[samples[at]]:
            return at
        seen[samples[at]] = True
    return -1


_WEIGHT_FAULTS = {
    1: "weights must be positive, the largest first",
    2: "weights must sum to at most 2^62",
    3: "thresholds must lie between 1 and the sum of its weights",
}


@kernel
def _weights_fault(weights: Ints, thresholds: Ints) -> int:
    """A key of `_WEIGHT_FAULTS`, or 0. It is compiled since a curve checks thousands of rules."""
    total = 0
    rough = 0.0
    for i in range(weights.size):
        if weights[i] < 1 or (i > 0 and weights[i] > weights[i - 1]):
            return 1
        total = total + weights[i]
        rough = rough + weights[i]
    if rough > _MOST_WEIGHT:
        return 2
    for threshold in thresholds:
        if not 1 <= threshold <= total:
            return 3
    return 0 if thresholds.size else 3
