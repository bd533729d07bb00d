"""P for general weights where few samples count, from the weights rounded down and up.

Rounding every weight down can only lower a sum, and rounding up only raise it, so two lattices
enclose P. Fourier inversion's work is inverse to the absolute width. The lattice's width is in
proportion to the samples counted and to the density at the threshold, so it wins where errors are
rare, and where a rough answer will do.
"""

from functools import cached_property

import numpy as np

from regret._checks import Floats, Ints
from regret.policies import Rule
from regret.policies.parts import Thresholds
from regret.tails.base import EPS
from regret.tails.fourier import FourierTail
from regret.tails.lattice import LatticeTail

_MOST_SAMPLES = 1000
_FIRST_CELLS = 512
_MOST_CELLS = 2**21
_EVEN = 12  # cells times width at which the two methods take the same time
_TOO_WIDE = 4  # times the tolerance


class Rounded:
    """Evaluates P as `rule` does, by whichever method is quicker at each row.

    If `rough`, plain Fourier inversion comes before the rule's own methods, whose search for an
    exact P can cost more than a whole coarse line search.
    """

    def __init__(self, rule: Rule, part: Thresholds, rough: bool) -> None:
        self.rule = rule
        self.part = part
        self.rough = rough
        # The rarer outcome is counted, so that few rounded weights are in a sum.
        self.counts_low = bool(part.needed(True)[0] <= part.needed(False)[0])
        self.needed = int(part.needed(self.counts_low)[0])
        self.lattices: dict[int, list[LatticeTail | None]] = {}

    @property
    def used(self) -> Ints:
        return self.rule.used

    def finest(self, thorough: bool = False) -> float:
        return self._fourier.finest if self.rough else self.rule.finest(thorough)

    def probability(
        self, p: Floats, tolerance: Floats, thorough: bool = False
    ) -> tuple[Floats, Floats]:
        low, high = self._bracket(p, _FIRST_CELLS)
        wide = high - low > tolerance
        if not wide.any():
            return low, high
        cells = 1.2 * _FIRST_CELLS * (high - low) / tolerance
        by_lattice = wide & (cells * tolerance < _EVEN) & (cells < _MOST_CELLS)
        levels = np.ceil(2 * np.log2(cells.clip(1)))
        for level in np.unique(levels[by_lattice]):
            rows = by_lattice & (levels == level)
            low[rows], high[rows] = self._bracket(p[rows], int(2 ** (level / 2)))

        rows = wide & ~by_lattice
        for row in np.flatnonzero(rows) if self.rough else ():
            below, above = self._fourier.bracket(p[row, self.part.samples], tolerance[row])
            low[row] = max(low[row], below)
            high[row] = min(high[row], above)
            rows[row] = False
        # Sums that cluster at the threshold keep those brackets wide.
        rows |= high - low > _TOO_WIDE * tolerance
        if rows.any():
            least, most = self.rule.probability(p[rows], tolerance[rows], thorough)
            low[rows] = np.maximum(low[rows], least)
            high[rows] = np.minimum(high[rows], most)
        return low, high

    @cached_property
    def _fourier(self) -> FourierTail:
        return FourierTail(self.part.weights, int(self.part.thresholds[0]))

    def _bracket(self, p: Floats, cells: int) -> tuple[Floats, Floats]:
        if cells not in self.lattices:
            step = -(-self.needed // cells)
            down = self.part.weights // step
            up = -(-self.part.weights // step)
            self.lattices[cells] = [_lattice(w, -(-self.needed // step)) for w in (down, up)]
        counted = p[:, self.part.samples] if self.counts_low else 1 - p[:, self.part.samples]
        ends = np.zeros((2, len(p)))
        for end, lattice in enumerate(self.lattices[cells]):
            if lattice is not None:
                chances = np.ascontiguousarray(counted[:, : lattice.weights.size][:, ::-1])
                ends[end] = lattice.bracket(chances, ends[end])[end]
        low, high = ends if self.counts_low else 1 - ends[::-1]
        rounding = EPS * (p.shape[1] + 2)
        return np.maximum(low - rounding, 0.0), np.minimum(high + rounding, 1.0)


def _lattice(weights: Ints, threshold: int) -> LatticeTail | None:
    """On the positive `weights`, the lightest first; None if they cannot reach `threshold`."""
    weights = np.minimum(weights[weights > 0], threshold)[::-1].copy()
    if weights.sum() < threshold:
        return None
    return LatticeTail(weights, np.array([threshold]), np.ones(1))


def single_quantile(rule: Rule) -> Thresholds | None:
    """The rule's one part, if it always orders one weighted quantile."""
    part = rule.parts[0] if len(rule.parts) == 1 and not rule.end_share else None
    return part if isinstance(part, Thresholds) and part.thresholds.size == 1 else None


def quickest(rule: Rule, thorough: bool = False, rough: bool = False) -> Rule | Rounded:
    """`rule`, or a stand-in for it if it is one threshold on general weights."""
    part = single_quantile(rule)
    if part is None or part.samples.size > _MOST_SAMPLES:
        return rule
    general = part.weights[0] > _FIRST_CELLS if rough else rule.finest(thorough)
    return Rounded(rule, part, rough) if general else rule
