"""Find the points that prove an exceedance, or a regret at a confidence.

Along the pairs (x, y) at which both sides can just exceed the level, H(x) rises as H(y) falls. So
between two pairs their sum is at most the first's H(y) plus the second's H(x), and the search
splits the interval where that bound is largest.
"""

import heapq
import math
from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple

from regret._results import Progress, ticker
from regret.certificates import effort
from regret.certificates.effort import Evidence, shorten
from regret.checker import (
    SIDES,
    TOO_LITTLE,
    TOO_MUCH,
    UNIT,
    Exceedance,
    Instance,
    Point,
    Precision,
    text,
)

_INSIDE = 1 - Fraction(1, 10**15)  # a level must be exceeded, not just met


class Witness(NamedTuple):
    """The solver's bracket, and its `future`'s chances of the bottom and of the top.

    A sample too far away to move fully towards both ends does so towards the bottom if it
    `leans_low`.
    """

    lower: float
    upper: float
    future: list[int]
    leans_low: bool


def work(claim: Exceedance, value: float, width: float) -> float:
    """About what it costs to check that the answer is within `width` of `value`."""
    return 1.5 * effort.peak_work(claim.rule, _precision(claim, value, width), width)


def prove(
    claim: Exceedance, found: Witness, width: float, progress: Progress | None, more_bits: int
) -> Evidence:
    search = _Search(claim, _precision(claim, found.lower, width, more_bits), progress)
    if claim.level is not None:
        search.cover(claim.level, None, width)
        most = claim.most_chance(search.sorted(), claim.level)
        upper = min(shorten(most, width, up=True), Fraction(1))
        chance, instance = search.strongest(claim.level, found)
        lower = shorten(chance, width, up=False)
    else:
        upper = _level_not_exceeded(search, Fraction(found.upper), width)
        lower, instance = _level_exceeded(search, found, width)
    cover = {
        name: effort.spelled_points([Point(x, search.precision) for x in bounds])
        for name, bounds in zip(SIDES, search.sorted(), strict=True)
    }
    return Evidence(lower, upper, cover, _spelled(instance))


def _precision(claim: Exceedance, value: float, width: float, more_bits: int = 0) -> Precision:
    # The chance may hardly move with the level, so a level needs it to many more digits.
    chance = float(1 - claim.confidence) / 2**12 if claim.level is None else value
    bits = effort.weight_bits(claim.rule, width / 4) + more_bits
    return effort.resolving(max(chance, effort.LEAST_CHANCE) * width, bits, claim.samples_used)


def _level_not_exceeded(search: "_Search", guess: Fraction, width: float) -> Fraction:
    """A level a little above `guess` that is proved to hold at the confidence."""
    risk = 1 - search.claim.confidence
    step = width / 2
    while True:
        upper = shorten(guess * Fraction(1 + step), width, up=True)
        if upper >= UNIT:
            raise ValueError("no finite level can be proved at this confidence")
        level = min(upper, Fraction(float(upper)))
        covered = search.cover(level, risk, width)
        if covered and search.claim.most_chance(search.sorted(), level) <= risk:
            return upper
        step *= 2


def _level_exceeded(search: "_Search", found: Witness, width: float) -> tuple[Fraction, Instance]:
    """A level a little below the solver's, and an instance that exceeds it too often."""
    step = width / 5
    while True:
        lower = shorten(Fraction(found.lower * max(1 - step, 0)), width, up=False)
        chance, instance = search.strongest(max(lower, Fraction(float(lower))), found)
        if lower == 0 or chance > 1 - search.claim.confidence:
            return lower, instance
        step *= 2


class _Search:
    """It keeps the bounds on H of the last `cover`, and the x of the worst pair in it."""

    def __init__(self, claim: Exceedance, precision: Precision, progress: Progress | None) -> None:
        self.claim = claim
        self.precision = precision
        self.budget = effort.Budget(claim.rule, 2 * claim.rule.work([precision]))
        self.tick = ticker(progress, 300)
        self.bounds: list[dict[int, Fraction]] = [{}, {}]
        self.peak = 0

    def sorted(self) -> list[dict[int, Fraction]]:
        return [dict(sorted(bounds.items())) for bounds in self.bounds]

    def error_chance(self, side: int, x: Fraction) -> Fraction:
        """An upper bound on H(x), from a round point just above."""
        units = max(x, Fraction(0)) * UNIT
        point = Point(effort.round_up_by(units, units / 10**14), self.precision)
        if point.x > self.claim.problem.edges[side] * UNIT:
            point = point._replace(x=math.ceil(units))
        if point.x > self.claim.problem.edges[side] * UNIT:
            return Fraction(1)
        if point.x not in self.bounds[side]:
            self.budget.spend(self.precision)
            self.tick()
            self.bounds[side][point.x] = self.claim.rule.error_chance(side, point, up=True)
        return self.bounds[side][point.x]

    def cover(self, level: Fraction, risk: Fraction | None, width: float) -> bool:
        """Bound H until the exceedance is known to `width`, or else to be at most `risk`.

        It gives up on a `risk` that some pair exceeds, or that too many come near.
        """
        claim = self.claim
        e = claim.unit_level(level)
        self.bounds = [{}, {}]
        alone = [(side, claim.alone(side, e)) for side in (TOO_LITTLE, TOO_MUCH)]
        one_sided = max((self.error_chance(side, x) for side, x in alone if x > 0), default=0)
        last = claim.partner(TOO_MUCH, 0, e)
        if last <= 0:
            return True

        def bound(start: int, end: int) -> Fraction:
            low = self.error_chance(TOO_LITTLE, min(Fraction(end, UNIT), last))
            return low + self.error_chance(TOO_MUCH, claim.partner(TOO_LITTLE, start, e))

        end = math.ceil(last * UNIT)
        two_sided, self.peak = max((bound(x, x), x) for x in (0, end))
        intervals = [(-bound(0, end), 0, end)]
        patience = min(effort.PATIENT_WORK / 8 / claim.rule.work([self.precision]), 4000)
        while True:
            worst = max(one_sided, two_sided)
            enough = risk or worst * Fraction(1 + width / 2) + Fraction(effort.LEAST_CHANCE)
            least, start, end = intervals[0]
            if -least <= enough or enough >= 1:
                return True
            if risk and (worst > risk or len(intervals) > patience):
                return False
            if end - start < 2:
                return False
            x = effort.halfway(start, end)
            two_sided, self.peak = max((two_sided, self.peak), (bound(x, x), x))
            heapq.heapreplace(intervals, (-bound(start, x), start, x))
            heapq.heappush(intervals, (-bound(x, end), x, end))

    def strongest(self, level: Fraction, found: Witness) -> tuple[Fraction, Instance]:
        """The instance that exceeds `level` most often, of a few, and that chance."""
        forced = [
            (self.claim.forced(instance, level), instance)
            for instance in self.instances(level, found)
        ]
        return max(forced, key=lambda each: each[0])

    def instances(self, level: Fraction, found: Witness) -> Iterator[Instance]:
        """One for each side alone; and for both, at the solver's pair and at the worst here."""
        claim = self.claim
        e = claim.unit_level(level)
        low, high = (_inside(claim.alone(side, e)) for side in (TOO_LITTLE, TOO_MUCH))
        yield self.instance(UNIT - 10**10, [low, 0], leans_low=True)
        yield self.instance(10**10, [0, high], leans_low=False)
        last = claim.partner(TOO_MUCH, 0, e)
        if last <= 0:
            return
        # At a lower level than the solver's, either of its two chances may be the one to raise.
        raised = _inside(claim.partner(TOO_MUCH, found.future[TOO_MUCH], e))
        for start in {found.future[TOO_LITTLE], raised, self.peak}:
            x = min(start, _inside(last))
            future = [x, _inside(claim.partner(TOO_LITTLE, x, e))]
            losses = [claim.problem.loss(side, chance) for side, chance in enumerate(future)]
            middle = int(losses[TOO_MUCH] / sum(losses) * UNIT)  # both ends lose the same
            yield self.instance(min(max(middle, 1), UNIT - 1), future, found.leans_low)

    def instance(self, middle: int, future: list[int], leans_low: bool) -> Instance:
        """Each sample moves as far towards both ends as it can."""

        @cache
        def moved(d: int) -> list[int]:
            low, high = (min(chance + d, UNIT) for chance in future)
            return [low, min(high, UNIT - low)] if leans_low else [min(low, UNIT - high), high]

        samples = [moved(d) for d in self.claim.problem.d]
        return Instance(middle, future, samples, self.precision)


def _inside(x: Fraction) -> int:
    """A round number of units just below `x`, or 0."""
    units = max(x, Fraction(0)) * _INSIDE * UNIT
    return -effort.round_up_by(-units, units / 10**15)


def _spelled(instance: Instance) -> dict[str, Any]:
    spelled = cache(text)
    return {
        "middle": text(instance.middle),
        "future": [text(chance) for chance in instance.future],
        "samples": [[spelled(chance) for chance in law] for law in instance.samples],
        "precision": effort.spelled_precision(instance.precision),
    }
