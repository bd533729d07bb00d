"""What each robust order implies about the samples. The proofs are in docs/robust.md.

Demand lies in [0, 1], and the estimator's own `level` is at least 1/2: reflect it otherwise.
"""

import math
from dataclasses import dataclass

import numpy as np

from regret._checks import Floats
from regret.auditing.chains import Fence
from regret.problem import TIE_RTOL, quantile_threshold

_MARGIN = 1e-9  # on a level, for the solvers' rounding
_FIRM_RADIUS = 1e-6  # below this, the bootstrap's cost is too flat to break a tie reliably


@dataclass(frozen=True, eq=False)
class Quantile:
    """The nominal order under `weights`: the least demand whose share reaches `threshold`."""

    weights: Floats
    level: float
    threshold: float

    @classmethod
    def upright(cls, weights: Floats, level: float) -> "Quantile":
        """Reflected if `level` is under 1/2. A tie then goes to the upper demand."""
        threshold = quantile_threshold(level, 1.0)
        if level < 0.5:
            level = 1 - level
            threshold = 1 - threshold
        return cls(weights, level, threshold)

    @property
    def equal(self) -> bool:
        return bool(self.weights[self.weights > 0].min() == self.weights.max())


def sample_robust(nominal: Quantile, radius: float, low: float, high: float) -> Fence:
    """The order is a rising function of the quantile."""
    level = nominal.level
    threshold = nominal.threshold

    def order(y: Floats | float) -> Floats:
        return (1 - level) * np.maximum(y - radius, low) + level * np.minimum(y + radius, high)

    def levels(start: float, stop: float) -> tuple[float, float, float, float]:
        raised = order(stop) >= stop - TIE_RTOL
        lowered = order(start) <= start + TIE_RTOL
        return threshold * bool(raised), threshold, threshold if lowered else math.inf, threshold

    knots = _knots(float(order(0)), float(order(1)), low + radius, high - radius)
    return Fence(knots, order(knots), levels, nominal.weights, nominal.weights)


def wasserstein(nominal: Quantile, least: float, most: float, low: float, high: float) -> Fence:
    """The order is the quantile, or that moved towards `high`, or the order without data.

    The radius lies between `least` and `most`, and `high` is finite.
    """
    level = nominal.level
    threshold = nominal.threshold
    can_ignore_data = most > level * -low + (1 - level) * (high - 1)
    no_data_order = level * high + (1 - level) * low if can_ignore_data else math.nan
    least -= _MARGIN * high
    always_moved = least > (1 - level) * high
    exact = nominal.equal and np.count_nonzero(nominal.weights) <= 300

    def moved(y: Floats | float) -> Floats:
        return y + (2 * level - 1) * (high - np.asarray(y))

    def coarse(offset: float, up: bool) -> float:
        """Each new level costs an evaluation, so offsets come from a short list."""
        if exact or not 0 < offset < 1:
            return offset
        step = math.log(offset, 1.25)
        return 1.25 ** (math.ceil(step) if up else math.floor(step))

    def stays_under(y: float) -> float:
        """A share at `y` that makes the tail too dear to move, so that the order is at most y."""
        room = high - min(y, 1)
        share = level + coarse(most / room, True) + _MARGIN if room > 0 else math.inf
        return share if share < 1 - _MARGIN else math.inf

    def levels(start: float, stop: float) -> tuple[float, float, float, float]:
        middle = (start + stop) / 2
        a = threshold
        linked_a = threshold * always_moved
        if middle > no_data_order:
            a = level - coarse(most / (start - low), True) - _MARGIN if start > low else 0.0
            linked_a = 0.0
        elif middle < moved(0) and (needed := least - (1 - level) * (high - start)) > 0 < start:
            a = level + coarse(needed / start, False)
        b = stays_under(stop)
        linked_b = threshold
        if middle < no_data_order:
            linked_b = stays_under(high - (high - stop) / (2 * (1 - level)))
        elif level == 0.5:
            b = threshold
        return a, linked_a, b, linked_b

    turns = [high - radius / (1 - level) for radius in (most + 1e-6 * (1 - level), most)]
    ends = [float(moved(1)), no_data_order] if can_ignore_data else [float(moved(1))]
    knots = _knots(min(ends), max(ends), float(moved(0)), *ends, *turns)
    return Fence(knots, moved(knots), levels, nominal.weights, nominal.weights, varies=True)


def bootstrap(nominal: Quantile, counted: Floats, radius: float) -> Fence:
    """The order is a quantile under some reweighting. `counted` is 1 where a weight is positive."""
    level = nominal.level
    members = counted.sum()
    low_weights, a = _reachable(nominal.weights, counted, level, radius)
    high_weights, above = _reachable(nominal.weights, counted, 1 - level, radius)
    linked_a = 0.0
    if nominal.equal and np.count_nonzero(nominal.weights) == members and radius >= _FIRM_RADIUS:
        linked_a = (min(math.floor(level * members * (1 + TIE_RTOL)), members - 1) + 0.5) / members
    levels = (a, linked_a, 1 - above, math.inf)
    knots = np.array([0.0, 1.0])
    return Fence(knots, level * knots, lambda *_: levels, low_weights, high_weights)


def _reachable(
    weights: Floats, counted: Floats, level: float, radius: float
) -> tuple[Floats, float]:
    """Weights, and the share that a set must exceed under them if a reweighting gives it `level`.

    Chernoff's bound is linear in the set at every tilt; the one with the highest share is taken.
    """
    weights = weights / weights.max()
    allowed = math.expm1(-radius * (1 + _MARGIN) - 1e-14)
    best = counted, 0.0
    for tilt in np.geomspace(1e-8, 600, 500):
        outside = np.expm1(-tilt * level * weights)
        gains = np.expm1(tilt * (1 - level) * weights) - outside
        share = (allowed * len(weights) - outside.sum()) / gains.sum() - _MARGIN
        if share > max(best[1], _MARGIN):
            best = gains / gains.max(), share
    # Whatever the radius, the set must hold a sample that counts.
    return best if best[1] else (counted, 0.5 / counted.sum())


def _knots(lowest_order: float, highest_order: float, *turns: float) -> Floats:
    ends = min(lowest_order, 0), max(highest_order, 1)
    return np.unique(np.clip([*ends, 0, 1, *turns], *ends))
