"""Find the points that prove a service level, as a mean or at a confidence."""

import heapq
import math
from fractions import Fraction

from regret._results import Progress, ticker
from regret.certificates import effort
from regret.certificates.effort import Evidence, shorten
from regret.checker import TOO_LITTLE, UNIT, Point, Precision, ServiceLevel

SMALL_LEVEL = 0.01  # the width of a smaller level is measured against this one


def work(claim: ServiceLevel, value: float, width: float) -> float:
    """About what it costs to check that the level is within `width` of `value`."""
    tolerance = width * max(value, SMALL_LEVEL)
    points = 40.0
    if claim.confidence is None:  # the better of the checker's two bounds on an area
        rise = 5 * _deviation(claim)
        by_curvature = claim.samples_used * math.sqrt(rise**3 / tolerance)
        points += 3 * min(rise / tolerance, by_curvature)
    return points * claim.rule.work([_precision(claim, tolerance)])


def prove(
    claim: ServiceLevel, value: float, width: float, progress: Progress | None, more_bits: int
) -> Evidence:
    tolerance = width * max(value, SMALL_LEVEL)
    search = _Search(claim, _precision(claim, tolerance, more_bits), progress)
    if claim.confidence is None:
        search.fill(0.95 * tolerance)
        above = dict(sorted(search.bounds[True].items()))
        below = dict(sorted(search.bounds[False].items()))
    else:
        above = search.crossing(1 - claim.confidence, tolerance / 8, up=True)
        below = search.crossing(1 - claim.confidence, tolerance / 8, up=False)
    cover, adversary = (
        effort.spelled_points([Point(x, search.precision) for x in xs]) for xs in (above, below)
    )
    lower = shorten(claim.level(above, up=True), width, up=False)
    upper = shorten(claim.level(below, up=False), width, up=True)
    return Evidence(lower, min(upper, Fraction(1)), cover, adversary)


def _deviation(claim: ServiceLevel) -> float:
    """About the range of x over which H rises most."""
    weighted = (part for part in claim.rule.parts if part.total)
    return max((effort.deviation(part) / part.total for part in weighted), default=0.2)


def _precision(claim: ServiceLevel, tolerance: float, more_bits: int = 0) -> Precision:
    """An error in H moves the level by that error times the range over which H rises."""
    bits = effort.weight_bits(claim.rule, tolerance / _deviation(claim) / 3) + more_bits
    risk = 1 - float(claim.confidence or 0)
    return effort.resolving(tolerance * risk, bits, claim.samples_used)


class _Search:
    def __init__(
        self, claim: ServiceLevel, precision: Precision, progress: Progress | None
    ) -> None:
        self.claim = claim
        self.precision = precision
        self.budget = effort.Budget(claim.rule)
        self.tick = ticker(progress, 400 if claim.confidence is None else 30)
        self.bounds: dict[bool, dict[int, Fraction]] = {True: {}, False: {}}

    def evaluate(self, x: int, up: bool) -> Fraction:
        self.budget.spend(self.precision)
        self.tick()
        self.bounds[up][x] = self.claim.rule.error_chance(TOO_LITTLE, Point(x, self.precision), up)
        return self.bounds[up][x]

    def crossing(self, risk: Fraction, tolerance: float, up: bool) -> dict[int, Fraction]:
        """H's bound at the last x that keeps it to `risk`, if `up`; else at the first past that."""
        start = 0
        end = UNIT
        while end - start > tolerance * UNIT:
            x = effort.halfway(start, end)
            if self.evaluate(x, up) <= risk:
                start = x
            else:
                end = x
        x = start if up else end
        return {x: self.bounds[up][x]} if 0 < x < UNIT else {}

    def fill(self, tolerance: float) -> None:
        """Split the interval that leaves most open, until the integral of H is in `tolerance`."""
        for x in (0, UNIT):
            self.evaluate(x, up=True)
            self.evaluate(x, up=False)
        gap, gain = self.gap(0, UNIT)
        intervals = [(-gain, gap, 0, UNIT)]
        while gap > tolerance and gain > tolerance / 4:
            least_gain, own_gap, start, end = heapq.heappop(intervals)
            gap -= own_gap
            gain += least_gain
            x = effort.halfway(start, end)
            self.evaluate(x, up=True)
            self.evaluate(x, up=False)
            for half in ((start, x), (x, end)):
                half_gap, half_gain = self.gap(*half)
                gap += half_gap
                gain += half_gain
                heapq.heappush(intervals, (-half_gain, half_gap, half[0], half[1]))

    def gap(self, start: int, end: int) -> tuple[float, float]:
        """Between the two bounds on this interval's area; and how much of it splitting can gain."""
        above = self.bounds[True]
        below = self.bounds[False]
        gap = self.claim.area(start, end, above, True) - self.claim.area(start, end, below, False)
        rounding = min(above[x] - below[x] for x in (start, end)) * Fraction(end - start, UNIT)
        return float(gap), float(gap - rounding)
