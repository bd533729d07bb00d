"""Pick the way to evaluate a weighted tail."""

from dataclasses import dataclass

import numpy as np

from regret._checks import Floats, Ints
from regret.tails import lattice
from regret.tails.base import Tail
from regret.tails.clusters import ClusteredTail
from regret.tails.diagram import Diagram, threshold_needs

MAX_UNEQUAL_WEIGHTS = 200_000

_QUICK_LATTICE_STEPS = 1e6
_QUICK_LATTICE_CELLS = 20_000  # a whole search on so few costs about as much as building a diagram
_MOST_LATTICE_STEPS = 2e8
_MOST_LATTICE_CELLS = 4e6
_STEPS_A_NODE = 8  # a diagram's node takes about as long as this many steps of the lattice


def weighted_tails(
    weights: Ints, thresholds: Ints, shares: Floats, thorough: bool
) -> list[tuple[float, Tail]]:
    """(factor, tail) pairs that sum to Σⱼ sharesⱼ · Pr[Σ wᵢBᵢ ≥ thresholdsⱼ].

    Weights are positive and sorted largest first; thresholds lie in 1..Σw. `thorough` spends
    more time and memory on finding an exact method.
    """
    steps = lattice.steps(weights, thresholds)
    if weights[0] == 1 or steps <= _QUICK_LATTICE_STEPS:
        return [(1.0, lattice.LatticeTail(weights, thresholds, shares))]
    if weights.size > MAX_UNEQUAL_WEIGHTS:
        raise ValueError(
            f"{weights.size:,} unequal weights are above the limit of {MAX_UNEQUAL_WEIGHTS:,}"
        )
    widest = 2**19 if thorough else 2**16
    lattice_fits = (
        steps <= _MOST_LATTICE_STEPS * (10 if thorough else 1)
        and lattice.cells(weights, thresholds) <= _MOST_LATTICE_CELLS
    )
    if lattice_fits and steps <= _QUICK_LATTICE_CELLS * weights.size:
        return [(1.0, lattice.LatticeTail(weights, thresholds, shares))]
    if lattice_fits:  # then diagrams, of up to 64 · widest nodes, must be quicker to be worth it
        widest = min(widest, int(steps / (64 * _STEPS_A_NODE * thresholds.size)))
    tails = [_diagram_or_fourier(weights, int(threshold), widest) for threshold in thresholds]
    if lattice_fits and any(tail.finest for tail in tails):
        return [(1.0, lattice.LatticeTail(weights, thresholds, shares))]
    return list(zip(shares.tolist(), tails, strict=True))


def _diagram_or_fourier(weights: Ints, threshold: int, widest: int) -> Tail:
    weights, threshold = without_common_weight(weights, threshold)
    if weights[0] == 1:
        return lattice.LatticeTail(weights, np.array([threshold]), np.ones(1))
    needs, complete = threshold_needs(weights, threshold, widest)
    if complete:
        return Diagram.from_needs(weights, needs)
    # Weights that dwarf the rest make atoms, which Fourier inversion resolves slowly.
    depth = max(i for i, layer in enumerate(needs) if layer.size == 1)
    rest = ClusteredTail(*without_common_weight(weights[depth:], int(needs[depth][0])))
    return _HeadAndRest(Diagram.from_needs(weights, needs[: depth + 1]), rest)


def without_common_weight(weights: Ints, threshold: int) -> tuple[Ints, int]:
    """The same event, with what nearly equal weights have in common taken off.

    Their sums cluster, a cluster for each count of successes. If at most one count leaves the
    outcome open, the clusters can be moved together until the next ones touch the threshold.
    """
    most = np.append(0, np.cumsum(weights))  # the largest sum of each count of successes
    least = np.append(0, np.cumsum(weights[::-1]))
    possible = int(most.searchsorted(threshold))
    certain = int(least.searchsorted(threshold))
    if certain == possible:
        return np.ones_like(weights), possible
    if certain > possible + 1:
        return weights, threshold
    common = int(
        min(least[certain] - threshold, threshold - 1 - most[possible - 1], weights[-1] - 1)
    )
    return weights - common, threshold - common * possible


@dataclass(frozen=True)
class _HeadAndRest:
    """A diagram over the largest weights, whose one open node is a tail of the others."""

    head: Diagram
    rest: ClusteredTail

    @property
    def finest(self) -> float:
        return self.rest.finest

    def bracket(self, p: Floats, tolerance: Floats) -> tuple[Floats, Floats]:
        low, high = self.rest.bracket(np.ascontiguousarray(p[:, self.head.depth :]), tolerance)
        low, error = self.head.evaluate(p, low.clip(0, 1))
        high, _ = self.head.evaluate(p, high.clip(0, 1))
        return low - error, high + error
