"""Find the points that prove an expected regret, in money or as a share of the best cost.

H rises, so its bound at one point says how far below that the next point may lie. The search
walks from each edge down to 0 in those steps, with the checker's own arithmetic.
"""

import math
from bisect import bisect_left
from fractions import Fraction
from typing import NamedTuple

from regret._results import Progress
from regret.certificates import effort
from regret.certificates.effort import Evidence, shorten
from regret.checker import (
    MAX_CHANCE_BITS,
    MAX_PRECISION,
    MAX_WORK,
    SIDES,
    UNIT,
    ExpectedRegret,
    Play,
    Point,
    Precision,
    text,
)

SMALL_SHARE = 0.01  # the width of a smaller share is measured against this one

_MORE_BITS = 16  # at most, beyond the first guess
_DONE = -1


class Witness(NamedTuple):
    """The solver's bracket, and the adversary behind its lower end."""

    lower: float
    upper: float
    plays: list[Play]


class _Bound(NamedTuple):
    point: Point
    chance: Fraction


# H ≤ 1 needs no point: this one lies past any edge, and is never written.
_EDGE = _Bound(Point(2 * UNIT, Precision.usual(1)), Fraction(1))


def work(claim: ExpectedRegret, value: float, width: float) -> float:
    """About what it costs to check that the worst case is within `width` of `value`."""
    precision = Precision.usual(_first_bits(claim, value, width))
    return effort.peak_work(claim.rule, precision, width)


def prove(
    claim: ExpectedRegret, found: Witness, width: float, progress: Progress | None
) -> Evidence:
    """It raises the claim's slack if a smaller one cannot be shown to suffice."""
    bits = _first_bits(claim, found.lower, width)
    origins = [] if claim.slack is None else [_origin(claim, side, bits) for side in (0, 1)]
    plays, precision, forced = max(
        (
            (plays, *_force(claim, plays, found.lower * (1 - width / 8), bits, width))
            for plays in _adversaries(claim, found.plays, width)
        ),
        key=lambda attempt: attempt[-1],
    )
    lower = shorten(forced, width, up=False)
    aim = max(float(lower) * (1 + 0.98 * width), found.upper * (1 + width / 2))
    if claim.slack is not None:
        aim = max(aim, found.upper + SMALL_SHARE * width / 2)
    budget = effort.Budget(claim.rule, claim.work_to_force(plays, precision))
    walk = _Walk(claim, shorten(Fraction(aim), width, up=True), width, bits, budget, origins)
    sides = [walk.cover(side, progress) for side in (0, 1)]
    cover = {
        name: effort.spelled_points(walk.needed(side, sides[side]))
        for side, name in enumerate(SIDES)
    }
    adversary = {
        name: [[text(play.x), text(play.chance)] for play in plays if play.side == side]
        for side, name in enumerate(SIDES)
    }
    return Evidence(
        lower, walk.upper, cover, adversary | {"precision": effort.spelled_precision(precision)}
    )


def _first_bits(claim: ExpectedRegret, value: float, width: float) -> int:
    """About what keeps the rounding of chances and of weights to a small part of `width`."""
    bits = effort.weight_bits(claim.rule, width)
    if claim.slack is None:  # a share's chances get their bits point by point
        bits = max(bits, math.log2(float(claim.problem.scale) / max(value, 1e-300) / width) - 8)
    return effort.whole_bits(bits)


def _precision(claim: ExpectedRegret, bits: int, regret: Fraction, width: float) -> Precision:
    """Near x = 0 a share divides by a vanishing cost, so a tiny `regret` has to show."""
    if claim.slack is None:
        return Precision.usual(bits)
    return effort.resolving(float(regret / claim.problem.scale) * width, bits, claim.samples_used)


def _origin(claim: ExpectedRegret, side: int, bits: int) -> _Bound:
    """H at x = 0, where the oracle pays nothing and the slack alone must cover the regret."""
    assert claim.slack is not None
    problem = claim.problem
    precision = _precision(claim, bits, claim.slack, 1e-12 if claim.slack else 1.0)
    if not any(map(effort.on_lattice, claim.rule.parts)):
        precision = Precision(bits, MAX_CHANCE_BITS)
    while True:
        chance = claim.rule.error_chance(side, Point(0, precision), up=True)
        regret = problem.loss(side, 0) * chance
        finer = precision._replace(weights=precision.weights + 1)
        can_gain = effort.weight_bits(claim.rule, 1e-30) > precision.weights
        affordable = claim.rule.work([finer]) <= effort.PATIENT_WORK / 8
        if regret <= claim.slack or not (can_gain and affordable):
            break
        precision = finer
    if regret > claim.slack:
        claim.slack = shorten(regret * Fraction(101, 100), 0.1, up=True)
    return _Bound(Point(0, precision), chance)


def _adversaries(claim: ExpectedRegret, plays: list[Play], width: float) -> list[list[Play]]:
    """A share's worst case may be a limit as x falls to 0, which only points near 0 can show."""
    if claim.slack is None or claim.rivals != "worst case":
        return [plays]
    near = int(width * UNIT * min(claim.problem.edges) / (claim.samples_used + 1))
    (play,) = plays
    if play.x > near:
        return [plays]
    xs = [play.x, *(effort.round_up_by(near // k, near // k) for k in (30, 3000))]
    return [[play._replace(x=x)] for x in xs]


def _force(
    claim: ExpectedRegret, plays: list[Play], goal: float, bits: int, width: float
) -> tuple[Precision, Fraction]:
    """What the adversary provably forces, at the first precision where that reaches `goal`."""
    oracle = sum(claim.problem.oracle(play.side, play.x) * play.chance for play in plays) / UNIT
    at_stake = Fraction(oracle) * Fraction(max(goal, SMALL_SHARE))
    most_work = effort.QUICK_WORK
    if claim.rivals == "minimax":  # here the bits count the points of a grid
        bits = 6
        most_work *= 12
    most_work = max(most_work, 5 * claim.rule.work([Precision.usual(bits)]))
    precision = _precision(claim, bits, at_stake, width)
    if claim.work_to_force(plays, precision) > 2 * effort.PATIENT_WORK:
        raise ValueError("the lower side of this certificate is above the checker's limit of work")
    forced = claim.forced(plays, precision)
    for more in range(bits + 1, min(bits + _MORE_BITS, MAX_PRECISION) + 1):
        finer = _precision(claim, more, at_stake, width)
        if forced >= goal or claim.work_to_force(plays, finer) > most_work:
            break
        precision = finer
        forced = claim.forced(plays, precision)
    return precision, forced


class _Walk:
    """It proves `upper`, and raises that where it cannot."""

    def __init__(
        self,
        claim: ExpectedRegret,
        upper: Fraction,
        width: float,
        bits: int,
        budget: effort.Budget,
        origins: list[_Bound],
    ) -> None:
        self.claim = claim
        self.upper = upper
        self.width = width
        self.budget = budget
        self.reserve = budget.work // 8
        self.origins = origins
        self.finest = bits
        self.most_bits = min(bits + _MORE_BITS, MAX_PRECISION)
        first = Precision.usual(bits)
        expected = effort.peak_work(claim.rule, first, width)
        factor = max(effort.PATIENT_WORK / 4 / expected, min(5, MAX_WORK / expected))
        self.most_work = claim.rule.work([first]) * factor
        # What a slack needs at x = 0, it may need near there too.
        self.sure_bits = max((origin.point.precision.weights for origin in origins), default=0)

    def cover(self, side: int, progress: Progress | None) -> list[_Bound]:
        bounds = [_EDGE]
        end = int(self.claim.problem.edges[side] * UNIT)
        margin = 1.0
        while (start := self._start(side, bounds[-1])) >= 0:
            x = effort.round_up_by(start, (end - start) // 200)
            if x == 0:
                bounds.append(self.origins[side])
                break
            if self.budget.work < self.reserve:
                self._economize()
            bound, margin = self._evaluate(side, x, margin)
            bounds.append(bound)
            end = x
            if progress is not None:
                # Steps are short only near the peak, so count them and not the distance.
                done = len(bounds) / (len(bounds) + 2 / math.sqrt(self.width))
                progress(int(50 * (side + done)), 100)
        return bounds[:0:-1]

    def needed(self, side: int, bounds: list[_Bound]) -> list[Point]:
        """The fewest of the rising `bounds` that prove the final `upper`."""
        xs = [bound.point.x for bound in bounds]
        kept = [_EDGE]
        while (start := self._start(side, kept[-1])) >= 0:
            kept.append(bounds[bisect_left(xs, start)])
        return [bound.point for bound in kept[:0:-1]]

    def _evaluate(self, side: int, x: int, margin: float) -> tuple[_Bound, float]:
        """H at `x`, no more precisely than the last point's `margin` under `upper` calls for."""
        claim = self.claim
        oracle = Fraction(0) if claim.slack is None else claim.problem.oracle(side, x)
        bits = max(self.finest - int(math.log2(max(margin / self.width, 1))), 1)
        while True:
            point = Point(x, _precision(claim, bits, self.upper * oracle, self.width))
            self.budget.spend(point.precision)
            chance = claim.rule.error_chance(side, point, up=True)
            value = claim.value(claim.problem.loss(side, x) * chance, oracle)
            margin = min(float(self.upper / value - 1), 1e6) if value else 1.0
            if margin >= self.width / 5 * 2 ** (self.finest - bits):
                return _Bound(point, chance), margin
            if bits == self.finest and not self._sharpen():
                # Give way faster each time, or the climb to the peak would take all the work.
                self.width = min(2 * self.width, 0.2)
                self.upper = shorten(value * Fraction(1 + self.width), self.width, up=True)
                return _Bound(point, chance), self.width
            bits = min(bits + 2, self.finest)

    def _economize(self) -> None:
        """Finish on the work that is left, with a wider proof."""
        self.reserve //= 4
        self.width = min(4 * self.width, 0.2)
        self.upper = shorten(self.upper * Fraction(1 + self.width), self.width, up=True)
        self.finest = max(self.finest - 2, 1)
        self.most_bits = self.finest
        self.sure_bits = 0

    def _sharpen(self) -> bool:
        finer = self.finest + 1
        affordable = self.claim.rule.work([Precision.usual(finer)]) <= self.most_work
        if finer <= self.sure_bits or (finer <= self.most_bits and affordable):
            self.finest = finer
        return self.finest == finer

    def _start(self, side: int, bound: _Bound) -> int:
        """The least x from which `bound` proves the claim; `_DONE` if it needs no point below."""
        claim = self.claim
        problem = claim.problem
        upper = min(self.upper, Fraction(float(self.upper)))
        if claim.slack is None:  # where (edge − x) H = upper
            x = problem.edges[side] - upper / (problem.scale * bound.chance) if bound.chance else 0
            return math.ceil(x * UNIT) if x > 0 else _DONE
        room = claim.room(side, 0, bound.chance, upper)
        if room >= 0:
            return _DONE
        slope = claim.room(side, 1, bound.chance, upper) - room  # at one chance, the room is linear
        start = math.ceil(-room / slope)
        end = bound.point.x
        if end > UNIT or not claim.curvature:
            return start
        room = claim.room(side, end, bound.chance, upper)
        length = math.isqrt(int(2 * room / claim.curvature * UNIT**2))
        below = bisect_left(claim.kinks, end)
        return min(start, max(end - length, claim.kinks[below - 1] if below else 0, 0))
