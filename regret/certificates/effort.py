"""What the searches for proofs share: how fine a proof to try for, and how to write it down."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

from regret.checker import (
    DIGITS,
    MAX_CHANCE_BITS,
    MAX_POINTS,
    MAX_PRECISION,
    MAX_WORK,
    Part,
    Point,
    Precision,
    Rule,
    text,
)

QUICK_WORK = MAX_WORK // 250
PATIENT_WORK = MAX_WORK // 4
LEAST_CHANCE = 1e-36  # near the checker's own rounding


class Evidence(NamedTuple):
    """A proved bracket, and the keys "cover" and "adversary" that prove it."""

    lower: Fraction
    upper: Fraction
    cover: Any
    adversary: Any


class Budget:
    """The checker's limits, so that no time goes into a proof that it would refuse."""

    def __init__(self, rule: Rule, spent: int = 0) -> None:
        self.rule = rule
        self.work = MAX_WORK - spent
        self.points = 2 * MAX_POINTS

    def spend(self, precision: Precision) -> None:
        self.work -= self.rule.work([precision])
        self.points -= 1
        if self.work < 0 or self.points < 0:
            raise ValueError(
                "this certificate is above the checker's limit of work; a larger width would do"
            )


def choose_width(
    asked: float | None, rule: Rule, work: Callable[[float], float], usual: float = 1e-2
) -> float:
    """The width `asked` for, or the finest default whose `work` is in reason.

    It is worth waiting for 1e-4 where no weights are rounded, and for the `usual` width otherwise.
    """
    if asked is None:
        usual = usual if any(map(on_lattice, rule.parts)) else 1e-4
        for width in (1e-4, 1e-3):
            if work(width) <= (PATIENT_WORK if width >= usual else QUICK_WORK):
                return width
    widths = (1e-2, 3e-2, 1e-1) if asked is None else (asked,)
    for width in widths:
        if work(width) <= MAX_WORK:
            return width
    raise ValueError(
        f"a certificate of width {width:g} for this rule is above the limit of work, "
        "about 100 seconds of checking; fewer samples or a larger width would do"
    )


def on_lattice(part: Part) -> bool:
    """Whether the checker has to round this part's weights."""
    return not (part.ranks or part.tabulated)


def deviation(part: Part) -> float:
    """About the standard deviation of the weight that misleads, where H is steepest."""
    share = min(part.counted / part.total, 0.5)
    return math.sqrt(share * sum(weight**2 for weight in part.weights))


def weight_bits(rule: Rule, width: float) -> float:
    """About the precision at which rounding the weights moves H by a small part of `width`."""
    bits = 1.0
    for part in filter(on_lattice, rule.parts):
        # Each sample's rarer outcome is off by part of a step, against the sum's deviation.
        share = min(part.counted / part.total, 0.5)
        digits = part.largest.bit_length()
        error = share * (1 - share) * len(part.d) * 2.0**digits
        bits = max(bits, min(math.log2(error / deviation(part) / width), digits))
    return bits


def whole_bits(bits: float) -> int:
    return min(max(math.ceil(bits), 1), MAX_PRECISION)


def resolving(chance: float, bits: float, samples: int) -> Precision:
    """The usual precision at `bits`, or a finer one in which so small a `chance` shows."""
    usual = Precision.usual(whole_bits(bits))
    needed = math.ceil(math.log2((samples + 1) / max(chance, 1e-45))) + 8
    return Precision(usual.weights, min(max(usual.chances, needed), MAX_CHANCE_BITS))


def peak_work(rule: Rule, precision: Precision, width: float) -> float:
    """Two smooth peaks take about 8 / √width points."""
    return 8 / math.sqrt(width) * rule.work([precision])


def shorten(value: Fraction, width: float, up: bool) -> Fraction:
    """`value` to as few digits as cost a hundredth of `width`, with room for its float."""
    places = math.ceil(-math.log10(float(value) * width / 100)) if value > 0 else 0
    step = Fraction(10) ** -min(places, DIGITS)
    if up:
        return math.ceil(value * (1 + Fraction(1, 2**50)) / step) * step
    return math.floor(value * (1 - Fraction(1, 2**50)) / step) * step


def round_up_by(x: Fraction | int, allowed: Fraction | int) -> int:
    """A round whole number from `x` to about `x` + `allowed`, so that the file stays short."""
    grain = 10 ** (len(str(max(int(allowed), 1))) - 1)
    return math.ceil(Fraction(x) / grain) * grain


def halfway(start: int, end: int) -> int:
    """A round number near the middle."""
    return round_up_by((start + end) // 2, (end - start) // 20)


def spelled_precision(precision: Precision) -> int | list[int]:
    usual = precision == Precision.usual(precision.weights)
    return precision.weights if usual else list(precision)


def spelled_points(points: list[Point]) -> list[list[Any]]:
    if len(points) > MAX_POINTS:
        raise ValueError(
            f"this certificate is above the limit of {MAX_POINTS:,} points; a larger width would do"
        )
    return [[text(point.x), spelled_precision(point.precision)] for point in points]
