"""Find the points that prove a result, with the checker's own arithmetic."""

import math
import warnings
from bisect import bisect_left
from fractions import Fraction
from typing import Any

from regret import _checks, checker
from regret._results import Progress, WideBracketWarning
from regret.certificates import subjects
from regret.checker import MAX_PRECISION, MAX_WORK, SIDES, UNIT, Play, Subject, text

_FINEST_WIDTH = 1e-6
_QUICK_WORK = MAX_WORK // 250
_PATIENT_WORK = MAX_WORK // 4

Point = tuple[int, int, Fraction]  # x, precision, and the bound on H there


def certificate(
    result: Any, *, width: float | None = None, progress: Progress | None = None
) -> dict[str, Any]:
    """A proof of `result`, ready for JSON, that `verify` checks in exact arithmetic.

    It covers the Kolmogorov `worst_case` of any policy, the winner of `tune`, and both sides of
    `minimax`, `best_rank_mixture` and `effective_sample_size`. `width` is the relative width to
    prove: by default 1e-4 for ranks and for up to 20 weights, and at most 1e-2 otherwise. If that
    is out of reach, a valid wider proof comes with a `WideBracketWarning`.
    """
    width, result = check_width(width), subjects.strongest(result)
    named = subjects.describe(result)
    subject = Subject(**named)
    width = width or _default_width(subject, result.lower)
    precision = _first_precision(subject, result.lower, width)
    if _cover_work(subject, precision, width) > MAX_WORK:
        raise ValueError(
            f"a certificate of width {width:g} for this rule is above the limit of work, "
            "about 100 seconds of checking; fewer samples or a larger width would do"
        )
    found = subjects.witness(result, width / 5)
    plays = subjects.plays(found, subject)
    forced, force_precision = _force(subject, plays, found.lower * (1 - width / 8), precision)
    lower = _short(forced * (1 - Fraction(1, 2**50)), width, up=False)
    aim = max(float(lower) * (1 + 0.98 * width), found.upper * (1 + width / 2))
    budget = MAX_WORK - subject.work_to_force(plays, force_precision)
    search = _Search(subject, _short(Fraction(aim), width, up=True), width, precision, budget)
    sides = [search.cover(side, progress) for side in (0, 1)]
    upper = search.upper
    if upper > lower * max(1 + width, found.upper / found.lower * (1 + width)):
        reached = f"{float(upper / lower - 1):.1e}" if lower else "unbounded"
        message = f"width {width:g} is out of reach; the certificate is valid, with width {reached}"
        warnings.warn(message, WideBracketWarning, stacklevel=2)
    proof = {
        "version": checker.VERSION,
        "lower": text(int(lower * UNIT)),
        "upper": text(int(upper * UNIT)),
        "note": checker.NOTE,
        **named,
        "adversary": {
            **{
                name: [[text(x), text(chance)] for played, x, chance in plays if played == side]
                for side, name in enumerate(SIDES)
            },
            "precision": force_precision,
        },
        "cover": {
            name: [[text(x), p] for x, p, _ in search.needed(side, sides[side])]
            for side, name in enumerate(SIDES)
        },
    }
    return proof | {"checksum": checker.checksum(proof)}


def check_width(width: float | None) -> float | None:
    if width is not None and not _FINEST_WIDTH <= (width := _checks.number(width, "width")) < 1:
        raise ValueError(f"width must be at least {_FINEST_WIDTH:g} and below 1, not {width:g}")
    return width


def _default_width(subject: Subject, regret: float) -> float:
    exact = all(part.ranks or part.tabulated for part in subject.parts)
    for width in (1e-4, 1e-3):
        work = _cover_work(subject, _first_precision(subject, regret, width), width)
        if work <= (_PATIENT_WORK if exact else _QUICK_WORK):
            return width
    return 1e-2


def _first_precision(subject: Subject, regret: float, width: float) -> int:
    """About what keeps the rounding of chances and of weights to a small part of `width`."""
    bits = math.log2(float(subject.scale) / max(regret, 1e-300) / width) - 8
    for part in subject.parts:
        if not (part.ranks or part.tabulated):
            # Each sample's rarer outcome is off by part of a step, against the sum's spread.
            share = min(part.cut / part.total, 0.5)
            spread = math.sqrt(share * sum(weight**2 for weight in part.weights)) / part.largest
            enough = math.log2(share * (1 - share) * len(part.d) / spread / width)
            bits = max(bits, min(enough, part.largest.bit_length()))
    return min(max(math.ceil(bits), 1), MAX_PRECISION)


def _cover_work(subject: Subject, precision: int, width: float) -> float:
    """Two smooth peaks take about 8 / √width points."""
    return 8 / math.sqrt(width) * subject.work(precision)


def _force(
    subject: Subject, plays: list[Play], goal: float, precision: int
) -> tuple[Fraction, int]:
    """What the adversary provably forces, at the first precision where that reaches `goal`."""
    precision = 6 if subject.claim == "minimax" else precision
    if subject.work_to_force(plays, precision) > 2 * _PATIENT_WORK:
        raise ValueError("the lower side of this certificate is above the checker's limit of work")
    last = min(precision + 16, MAX_PRECISION)
    most = max(_QUICK_WORK * (12 if subject.claim == "minimax" else 1), 4 * subject.work(precision))
    while (forced := subject.forced(plays, precision)) < goal and precision < last:
        if subject.work_to_force(plays, precision + 1) > most:
            break
        precision += 1
    return forced, precision


def _short(value: Fraction, width: float, up: bool) -> Fraction:
    """`value` to as few digits as cost a hundredth of `width`."""
    places = math.ceil(-math.log10(float(value) * width / 100)) if value > 0 else 0
    step = Fraction(10) ** -min(places, checker.DIGITS)
    return (math.ceil if up else math.floor)(value / step) * step


class _Search:
    """Walk from each edge down to 0. H at one point says how far the next may be."""

    def __init__(
        self, subject: Subject, upper: Fraction, width: float, precision: int, budget: int
    ) -> None:
        self.subject, self.upper, self.width, self.budget = subject, upper, width, budget
        self.finest, self.last = precision, min(precision + 16, MAX_PRECISION)
        work = subject.work(precision)
        self.dearest = work * max(2.5, _PATIENT_WORK / 4 / _cover_work(subject, precision, width))
        # Points have few digits, though enough to take the shortest step.
        shortest = float(upper / subject.scale) * width / 1000
        self.grain = 10 ** max(checker.DIGITS + math.floor(math.log10(shortest)), 0)

    def cover(self, side: int, progress: Progress | None) -> list[Point]:
        points: list[Point] = []
        x, slack = self._reach(side, Fraction(1)), 1.0
        while x > 0:
            point, slack = self._evaluate(side, x, slack)
            points.append(point)
            x = self._reach(side, point[2])
            if progress is not None:
                # Steps are short only near the peak, so count them and not the distance.
                done = len(points) / (len(points) + 2 / math.sqrt(self.width))
                progress(int(50 * (side + done)), 100)
        return points

    def needed(self, side: int, points: list[Point]) -> list[Point]:
        """The fewest of `points` that prove the final `upper`, so that none can be dropped."""
        points, kept, chance = points[::-1], [], Fraction(1)
        xs = [x for x, *_ in points]
        while (x := self._reach(side, chance, grain=1)) > 0:
            kept.append(points[bisect_left(xs, x)])
            chance = kept[-1][2]
        return kept[::-1]

    def _evaluate(self, side: int, x: int, slack: float) -> tuple[Point, float]:
        """H at `x`, no more precisely than the room under `upper` calls for."""
        subject = self.subject
        spare = int(math.log2(max(slack / self.width, 1)))
        precision = max(self.finest - spare, 1)
        while True:
            self.budget -= subject.work(precision)
            if self.budget < 0:
                raise ValueError("this certificate is above the checker's limit of work")
            chance = subject.errs(side, x, precision, True)
            regret = subject.gap(side, x) * chance
            slack = float(self.upper / regret - 1) if regret else 1.0
            if slack >= self.width / 5 * 2 ** (self.finest - precision):
                return (x, precision, chance), slack
            if precision == self.finest and not self._sharpen():
                # Give way faster each time, or the climb to the peak would take all the work.
                self.width = min(2 * self.width, 0.2)
                self.upper = _short(regret * Fraction(1 + self.width), self.width, up=True)
                return (x, precision, chance), self.width
            precision = min(precision + 2, self.finest)

    def _sharpen(self) -> bool:
        finer = self.finest + 1
        if finer <= self.last and self.subject.work(finer) <= self.dearest:
            self.finest = finer
        return self.finest == finer

    def _reach(self, side: int, chance: Fraction, grain: int | None = None) -> int:
        """The least x from which errors of this `chance` cost at most `upper`."""
        if chance == 0:
            return 0
        ceiling, grain = min(self.upper, Fraction(float(self.upper))), grain or self.grain
        x = self.subject.edges[side] - ceiling / self.subject.scale / chance
        return math.ceil(x * UNIT / grain) * grain
