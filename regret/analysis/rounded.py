"""P for general weights where few samples count, from the weights rounded down and up.

Fourier inversion's work is inverse to the absolute width. The lattice's width is in proportion to
the samples counted and to the density at the threshold, so it wins where errors are rare.
"""

from dataclasses import dataclass

import numpy as np

from regret._checks import Floats
from regret.policies import Rule
from regret.policies.parts import Thresholds
from regret.tails.base import EPS
from regret.tails.lattice import LatticeTail

_MOST_SAMPLES = 1000
_FIRST_CELLS = 512
_MOST_CELLS = 2**21
_EVEN = 12  # cells times width at which the two methods take the same time


@dataclass(frozen=True)
class Rounded:
    """Evaluates P as `rule` does, by whichever method is quicker at each row."""

    rule: Rule
    part: Thresholds

    @property
    def used(self) -> np.ndarray:
        return self.rule.used

    def finest(self, thorough: bool = False) -> float:
        return self.rule.finest(thorough)

    def probability(
        self, p: Floats, tolerance: Floats, thorough: bool = False
    ) -> tuple[Floats, Floats]:
        low, high = self._bracket(p, _FIRST_CELLS)
        cells = 1.2 * _FIRST_CELLS * (high - low) / tolerance
        wide = high - low > tolerance
        by_lattice = wide & (cells * tolerance < _EVEN) & (cells < _MOST_CELLS)
        levels = np.ceil(2 * np.log2(cells.clip(1)))
        for level in np.unique(levels[by_lattice]):
            rows = by_lattice & (levels == level)
            low[rows], high[rows] = self._bracket(p[rows], int(2 ** (level / 2)))
        # Sums that cluster at the threshold keep a lattice wide.
        if (rows := (wide & ~by_lattice) | (high - low > 4 * tolerance)).any():
            least, most = self.rule.probability(p[rows], tolerance[rows], thorough)
            low[rows], high[rows] = np.maximum(low[rows], least), np.minimum(high[rows], most)
        return low, high

    def _bracket(self, p: Floats, cells: int) -> tuple[Floats, Floats]:
        """The rarer outcome is counted, so that few rounded weights are in a sum."""
        low_demands = self.part.needed(True)[0] <= self.part.needed(False)[0]
        needed = int(self.part.needed(low_demands)[0])
        step, counted = -(-needed // cells), p[:, self.part.samples]
        counted, ends = counted if low_demands else 1 - counted, []
        threshold = np.array([-(-needed // step)])
        for end, weights in enumerate((self.part.weights // step, -(-self.part.weights // step))):
            weights = np.minimum(weights[weights > 0], threshold)[::-1].copy()
            if weights.sum() < threshold:
                ends.append(np.zeros(len(p)))
                continue
            chances = np.ascontiguousarray(counted[:, : weights.size][:, ::-1])
            ends.append(
                LatticeTail(weights, threshold, np.ones(1)).bracket(chances, np.zeros(len(p)))[end]
            )
        low, high = ends if low_demands else (1 - ends[1], 1 - ends[0])
        rounding = EPS * (p.shape[1] + 2)
        return np.maximum(low - rounding, 0.0), np.minimum(high + rounding, 1.0)


def quickest(rule: Rule, thorough: bool = False) -> Rule | Rounded:
    """`rule`, or a stand-in for it if it is one threshold on general weights."""
    part = rule.parts[0] if len(rule.parts) == 1 and not rule.end_share else None
    if not isinstance(part, Thresholds) or part.shares.size > 1:
        return rule
    return (
        Rounded(rule, part)
        if part.samples.size <= _MOST_SAMPLES and rule.finest(thorough)
        else rule
    )
