"""Fourier inversion, with a closer look where the sums cluster at the threshold.

Nearly equal weights, or nearly whole multiples of one unit, put the sum in tight clusters. One of
them often straddles the threshold, and inversion over the whole range cannot see into it.
"""

from functools import cached_property

import numpy as np

from regret._checks import Floats, Ints
from regret.tails.fourier import FourierTail
from regret.tails.window import Pooling

_TRIAL_TOLERANCE = 1e-4
_TRIAL_DEGREE = 2**14
_ROUGH_TOLERANCE = 0.02
_TOO_WIDE = 3  # times the tolerance
_FINE_GRAINED = 1e5  # a shorter vector of weights has sums that inversion tells apart one by one


class ClusteredTail:
    """Pr[Σ wᵢBᵢ ≥ threshold], for weights sorted largest first."""

    def __init__(self, weights: Ints, threshold: int) -> None:
        self.weights = weights
        self.threshold = threshold
        self.plain = FourierTail(weights, threshold)
        self.finest = self.plain.finest
        self.clustered = False

    def bracket(self, p: Floats, tolerance: Floats) -> tuple[Floats, Floats]:
        bounds = np.array([self._bracket(*row) for row in zip(p, tolerance, strict=True)])
        return bounds[:, 0], bounds[:, 1]

    def _bracket(self, p: Floats, tolerance: float) -> tuple[float, float]:
        tolerance = min(max(tolerance, self.finest), 0.25)
        if not self.clustered:
            # Much work goes into plain inversion only after a little has shown that it will pay.
            first = _TRIAL_TOLERANCE if tolerance < _TRIAL_TOLERANCE / 10 else tolerance
            low, high = self.plain.bracket(p, first)
            if high - low <= _TOO_WIDE * first or self._pooling is None:
                return (low, high) if first == tolerance else self.plain.bracket(p, tolerance)
            self.clustered = True
        low, high = self.plain.bracket(p, max(tolerance, _ROUGH_TOLERANCE))
        if high - low > tolerance and self._pooling and (window := self._pooling.at(p, tolerance)):
            below, above = window.bracket(tolerance)
            low = max(low, below)
            high = min(high, above)
        if high - low > _TOO_WIDE * tolerance:
            below, above = self.plain.bracket(p, tolerance)
            low = max(low, below)
            high = min(high, above)
        return low, high

    @cached_property
    def _pooling(self) -> Pooling | None:
        """The coarsest that works where the sum's mean is the threshold; None if none helps."""
        if np.linalg.norm(self.weights.astype(float)) < _FINE_GRAINED:
            return None
        p = np.full(self.weights.size, self.threshold / self.weights.sum())
        low, high = self.plain.bracket(p, _TRIAL_TOLERANCE)
        best = None
        narrowest = high - low
        tried = set()
        gap = int(self.weights[0]) // 256
        while gap and narrowest > _TRIAL_TOLERANCE:
            pooling = Pooling(self.weights, self.threshold, gap)
            if (window := pooling.at(p, _TRIAL_TOLERANCE)) is None:
                break
            if (shape := (len(window.products), window.period)) not in tried:
                tried.add(shape)
                below, above = window.bracket(_TRIAL_TOLERANCE, _TRIAL_DEGREE)
                if above - below < narrowest / 2:
                    best = pooling
                    narrowest = above - below
            gap //= 16
        return best
