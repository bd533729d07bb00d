"""Check a certificate about a newsvendor policy:  python -I -S checker.py FILE

It exits with 0, and prints the claim in words, only if the claim holds. All arithmetic is on
integers and fractions, rounded against the claim.

A rule errs on two sides: it orders too little, misled by low demands, or too much, misled by high
ones. Let x be the future's chance of a misleading demand, and let a side's edge be q or 1 - q. The
error chance H(x) is the chance that the rule errs when sample i misleads with chance
min(x + d_i, 1). H rises with x, so a bound on H(b) holds for all x up to b. Every claim is a
statement about H, and its class below says which.

The file has five sections: reading, bounds on sums of Bernoulli variables, the rule, the claims,
and `verify`. The page certificates.md of the manual has the format and the proofs.
"""

import hashlib
import json
import os
import re
import sys
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from itertools import accumulate, count, pairwise
from math import gcd, isqrt, prod
from operator import mul
from typing import Any, NamedTuple

VERSIONS = (1, 2)
NOTE = "lower and upper are what this file proves; the solver's own bracket may be narrower"
SIDES = ("too_little", "too_much")
TOO_LITTLE = 0
TOO_MUCH = 1
CLAIMS = {  # whom `lower` is about
    "worst case": "it",
    "best adjacent ranks": "every mixture of two adjacent ranks {}",
    "best rank mixture": "every mixture of ranks {}",
    "minimax": "every policy, of any kind,",
}
DIGITS = 40
UNIT = 10**DIGITS  # a decimal number is held as a whole number of 1 / UNIT

MAX_BYTES = 2**24
MAX_SAMPLES = 100_000
MAX_PARTS = 1000
MAX_POINTS = 50_000
MAX_TABULATED = 20  # samples whose outcomes are all listed
MAX_PRECISION = 100
MAX_CHANCE_BITS = 160
MAX_CELLS = 2**21
MAX_WORK = 10**11  # a unit of work is about a nanosecond


# Reading. Whatever is not exactly as the format says is refused.


def need(condition: object, otherwise: str) -> None:
    if not condition:
        raise ValueError(otherwise)


def fields(data: Any, name: str, *keys: str) -> list[Any]:
    exact = isinstance(data, dict) and data.keys() == set(keys)
    need(exact, f"{name} must have exactly the keys {', '.join(keys)}")
    return [data[key] for key in keys]


def items(data: Any, name: str, least: int, most: int) -> list[Any]:
    length = f"{least:,}" if least == most else f"{least:,} to {most:,}"
    need(type(data) is list and least <= len(data) <= most, f"{name} must be a list of {length}")
    return data


def one_of(data: Any, name: str, options: Iterable[str]) -> str:
    need(type(data) is str and data in options, f"{name} must be one of: {', '.join(options)}")
    return data


def whole(data: Any, name: str, least: int, most: int) -> int:
    if type(data) is not int or not least <= data <= most:
        raise ValueError(f"{name} must be a whole number from {least} to {most}")
    return data


def decimal(data: Any, name: str, sign: str = "") -> int:
    """In units of 1 / UNIT."""
    found = type(data) is str and re.fullmatch(sign + r"[0-9]{1,40}(\.[0-9]{1,40})?", data)
    need(found, f'{name} must be a string such as "0.25", of at most 40 + 40 digits')
    before, _, after = data.partition(".")
    return int(before + after.ljust(DIGITS, "0"))


def fraction(data: Any, name: str) -> Fraction:
    return Fraction(decimal(data, name), UNIT)


def rising(values: list[int]) -> bool:
    return all(a < b for a, b in pairwise(values))


class Precision(NamedTuple):
    """The bits kept of the largest weight, and of a chance. Any choice gives true bounds."""

    weights: int
    chances: int

    @classmethod
    def usual(cls, bits: int) -> "Precision":
        return cls(bits, bits + 12)

    @classmethod
    def read(cls, data: Any) -> "Precision":
        if type(data) is not list:
            return cls.usual(whole(data, "a precision", 1, MAX_PRECISION))
        weights, chances = items(data, "a precision", 2, 2)
        return cls(
            whole(weights, "a precision", 1, MAX_PRECISION),
            whole(chances, "a precision of chances", 13, MAX_CHANCE_BITS),
        )


class Point(NamedTuple):
    """Where to bound H, and how finely."""

    x: int
    precision: Precision


def read_along_x(data: Any, name: str, last: Fraction) -> list[tuple[int, Any]]:
    """Pairs [x, something], with x rising and at most `last`."""
    pairs = [items(pair, "a point", 2, 2) for pair in items(data, name, 0, MAX_POINTS)]
    xs = [decimal(x, "a point's x") for x, _ in pairs]
    need(rising(xs), f"the points of {name} must rise")
    need(not xs or xs[-1] <= last * UNIT, f"a point of {name} is past the edge")
    return [(x, second) for x, (_, second) in zip(xs, pairs, strict=True)]


def read_points(data: Any, name: str, last: Fraction) -> list[Point]:
    return [Point(x, Precision.read(bits)) for x, bits in read_along_x(data, name, last)]


def text(value: int | Fraction) -> str:
    """A decimal, from a fraction or from a whole number of 1 / UNIT."""
    units = value if isinstance(value, int) else int(value * UNIT)
    before, after = divmod(abs(units), UNIT)
    return f"{'-' * (units < 0)}{before}.{after:0{DIGITS}}".rstrip("0").rstrip(".")


def abridged(values: Any, between: str = ", ", most: int = 6) -> str:
    shown = values if len(values) <= most else [*values[: most // 2], "...", values[-1]]
    return f"[{between.join(map(str, shown))}]"


# Bounds on sums of independent Bernoulli variables. `up` asks for a bound from above.


def divide(a: int, b: int, up: bool) -> int:
    return -(-a // b) if up else a // b


def product_from_below(chances: Iterable[Fraction]) -> Fraction:
    units = UNIT
    for chance in chances:
        units = int(units * chance)
    return Fraction(units, UNIT)


def binomial(n: int, p: int, bits: int = 70) -> tuple[dict[int, int], int]:
    """Terms and a total: each likely count has at least the chance term / total."""
    common = gcd(p, UNIT)
    hit = p // common
    miss = (UNIT - p) // common
    mode = min((n + 1) * p // UNIT, n)
    terms = {mode: (n * n + 1) << bits}
    k = mode
    while k < n and terms[k]:
        terms[k + 1] = terms[k] * ((n - k) * hit) // ((k + 1) * miss)
        k += 1
    k = mode
    while k > 0 and terms[k]:
        terms[k - 1] = terms[k] * (k * miss) // ((n - k + 1) * hit)
        k -= 1
    lost = n * n if hit and miss else 0  # no ratio exceeds 1, so each term lost at most n
    return terms, sum(terms.values()) + lost


def binomial_tails(n: int, p: int, ranks: list[int], bits: int, up: bool) -> list[int]:
    """Bounds on the chance of at least `rank` hits, for each rank."""
    terms, total = binomial(n, p, max(bits, 70))
    counts = sorted(terms)
    below = [0, *accumulate(terms[k] for k in counts)]
    everything = total if up else below[-1]
    reached = (everything - below[bisect_left(counts, rank)] for rank in ranks)
    return [divide(mass * UNIT, total, up) for mass in reached]


def lattice_tails(
    weights: list[int], chances: list[int], thresholds: list[int], precision: Precision, up: bool
) -> list[int]:
    """Bounds on Pr[sum of weights[i] B_i >= t] for each threshold t; B_i is 1 with chances[i].

    The weights are rounded to multiples of a step, and the thresholds give way by all that this
    can do against the bound.
    """
    total = sum(weights)
    inner = [t for t in thresholds if 0 < t <= total] or [1]
    if max(inner) > total + 1 - min(inner):  # counting the misses takes fewer cells
        misses = [UNIT - chance for chance in chances]
        mirrored = [total + 1 - t for t in thresholds]
        return [UNIT - tail for tail in lattice_tails(weights, misses, mirrored, precision, not up)]
    step = 1 << max(max(weights).bit_length() - precision.weights, 0)
    offset = (step - 1) * (total - inner[0] if up else inner[0]) // total  # any would do
    jumps = [(weight + offset) // step for weight in weights]
    sign = 1 if up else -1
    errors = (sign * (weight - jump * step) for weight, jump in zip(weights, jumps, strict=True))
    margin = sum(error for error in errors if error > 0)
    cells = divide(max(inner) + margin, step, True)
    below, one = lattice_law(jumps, chances, cells, precision.chances, up)

    possible = sum(weight for weight, p in zip(weights, chances, strict=True) if p > 0)
    certain = sum(weight for weight, p in zip(weights, chances, strict=True) if p == UNIT)

    def tail(t: int) -> int:
        if not certain < t <= possible:
            return UNIT * (t <= certain)
        first = max(divide(t - sign * margin, step, True), 0)
        return divide((one - below[first]) * UNIT, one, up)

    return [tail(t) for t in thresholds]


def lattice_law(
    jumps: list[int], chances: list[int], cells: int, bits: int, up: bool
) -> tuple[list[int], int]:
    """For k up to `cells`, the mass at which the sum of the jumps is below k; and the whole mass.

    The law is packed into one integer, a cell for each value. Chances and moved mass are rounded
    one way, so the sum only grows, if `up`, or only shrinks.
    """
    one = 1 << (bits + cells.bit_length() - 4)
    size = (one.bit_length() + bits + 7) // 8  # bytes for a mass times a chance
    mask = int.from_bytes((2 * one - 1).to_bytes(size, "little") * cells, "little")
    law = one
    for jump, chance in sorted(zip(jumps, chances, strict=True)):  # small jumps first keep it short
        factor = ((UNIT - chance if up else chance) << bits) // UNIT
        share = (law * factor >> bits) & mask
        stays, moves = (share, law - share) if up else (law - share, share)
        law = (stays + (moves << 8 * size * min(jump, cells))) & mask
    packed = law.to_bytes(size * cells, "little")
    masses = (int.from_bytes(packed[i : i + size], "little") for i in range(0, len(packed), size))
    return [0, *accumulate(masses)], one


def least_risk(pairs: list[tuple[int, int]], u: int, v: int, m: int) -> int:
    """A lower bound on F(u, v), the sum over outcomes s of min(u A(s), v B(s)).

    Each pair is a sample's chance under A and under B. Whatever a policy orders after s, it loses
    that minimum. F is concave and homogeneous, so it lies above its chords between the points
    (k, m - k), and one more sample turns it into F(u a, v b) + F(u (1 - a), v (1 - b)).
    """
    if len(set(pairs)) <= 1:  # the count says all
        a, b = pairs[0] if pairs else (0, 0)
        A, total_A = binomial(len(pairs), a)
        B, total_B = binomial(len(pairs), b)
        return sum(min(u * A[k] // total_A, v * B.get(k, 0) // total_B) for k in A)
    one = 2**48
    F = [min(k, m - k) * one for k in range(m + 1)]

    def chord(u: int, v: int) -> int:  # at most m * one * F(u, v)
        k, rest = divmod(u * m, u + v or 1)
        return F[k] * (u + v - rest) + (F[k + 1] * rest if rest else 0)

    for a, b in pairs:
        a1, a0, b1, b0 = (chance * one // UNIT for chance in (a, UNIT - a, b, UNIT - b))
        sums = (chord(k * a1, (m - k) * b1) + chord(k * a0, (m - k) * b0) for k in range(m + 1))
        F = [value // (m * one) for value in sums]
    return chord(u, v) // (m * one)


# The rule, and its error chance H.


@dataclass
class Part:
    """With chance shares[j], order the least y at which a score reaches thresholds[j].

    The score is the weight of the samples at or below y, or the `table`'s entry for them.
    """

    samples: list[int]
    d: list[int]
    weights: list[int]
    thresholds: list[int]
    shares: list[int]
    table: str = ""

    def __post_init__(self) -> None:
        self.total = sum(self.weights)
        self.largest = max(self.weights, default=0)
        self.ranks = not self.table and self.largest <= 1
        self.binomial = self.ranks and len(set(self.d)) <= 1
        self.tabulated = not self.ranks and len(self.d) <= MAX_TABULATED
        inner = [t for t in self.thresholds if 0 < t <= self.total] or [1]
        self.counted = min(inner[-1], self.total + 1 - inner[0])  # the weight a lattice must hold
        self.of_samples = f"of the {len(self.d):,} samples {abridged(self.samples)}"

    @classmethod
    def read(cls, data: Any, d: list[int]) -> "Part":
        keys: tuple[str, ...] = ("ranks",)
        if isinstance(data, dict) and "ranks" not in data:
            keys = ("table",) if "table" in data else ("weights", "thresholds")
        fields(data, "a part of the rule", "samples", "shares", *keys)
        samples = items(data["samples"], "samples", 0, len(d))
        need(rising([whole(i, "a sample", 0, len(d) - 1) for i in samples]), "samples must rise")
        n = len(samples)
        weights: list[int] = []
        thresholds = [1]
        if "table" in data:
            check_table(data["table"], n)
        else:
            weights = items(data.get("weights", [1] * n), "weights", n, n)
            past = sum(whole(weight, "a weight", 1, 2**63) for weight in weights) + 1
            listed = items(data[keys[-1]], keys[-1], 1, MAX_SAMPLES)
            thresholds = [whole(t, f"each of the {keys[-1]}", 0, past) for t in listed]
            need(rising(thresholds), f"a part's {keys[-1]} must rise")
        listed = items(data["shares"], "shares", len(thresholds), len(thresholds))
        shares = [decimal(share, "a share") for share in listed]
        need(all(shares), "a share must be positive")
        own = [d[i] for i in samples]
        return cls(samples, own, weights, thresholds, shares, data.get("table", ""))

    @cached_property
    def diagram(self) -> list[list[tuple[int, int]]]:
        """The tree of all outcomes, last sample first, with equal subtrees merged."""
        scores = [int(entry) for entry in self.table] or [0]
        for weight in reversed(self.weights):
            scores += [score + weight for score in scores]
        nodes = [bisect_right(self.thresholds, score) for score in scores]
        layers = []
        for _ in self.d:
            seen: dict[tuple[int, int], int] = {}
            pairs = zip(nodes[::2], nodes[1::2], strict=True)
            nodes = [seen.setdefault(pair, len(seen)) for pair in pairs]
            layers.append(list(seen))
        return layers

    @cached_property
    def extremes(self) -> tuple["Part", "Part"]:
        """Its lowest order alone, and its highest: the first to err on each side."""
        lowest = replace(self, thresholds=self.thresholds[:1], shares=[UNIT])
        highest = replace(self, thresholds=self.thresholds[-1:], shares=[UNIT])
        return lowest, lowest if highest == lowest else highest

    def low_chances(self, side: int, x: int) -> Iterator[int]:
        """Each sample's chance of the low demand."""
        return (max(UNIT - x - d, 0) if side == TOO_MUCH else min(x + d, UNIT) for d in self.d)

    def tails(self, side: int, point: Point, up: bool) -> list[int]:
        """Bounds on the chance that the score of the low demands reaches each threshold."""
        chances = self.low_chances(side, point.x)
        if self.binomial:
            bits = point.precision.chances
            return binomial_tails(len(self.d), next(chances, 0), self.thresholds, bits, up)
        return lattice_tails(self.weights, [*chances], self.thresholds, point.precision, up)

    def orders_low(self, side: int, point: Point, up: bool) -> int:
        """A bound on the chance that this part is drawn and orders the low demand."""
        if not self.tabulated:
            return divide(sum(map(mul, self.shares, self.tails(side, point, up))), UNIT, up)
        bits = point.precision.chances
        carry = (1 << bits) - 1 if up else 0
        chances = [*self.low_chances(side, point.x)]
        P = [0, *accumulate(self.shares)]
        for chance, layer in zip(reversed(chances), self.diagram, strict=True):
            p = divide(chance << bits, UNIT, up)
            P = [P[high] + (((P[low] - P[high]) * p + carry) >> bits) for high, low in layer]
        return P[0]

    def work(self, precision: Precision) -> int:
        """What one bound costs."""
        n = len(self.d)
        overhead = 20_000 + 1000 * len(self.thresholds)
        if self.binomial:
            return overhead + 15_000 * isqrt(n)
        if self.tabulated:  # the square root bounds the diagram's nodes
            return overhead + 1600 * isqrt((100 if self.table else len(self.thresholds)) << n)
        shift = max(self.largest.bit_length() - precision.weights, 0)
        cells = (self.counted >> shift) + (n if shift else 0)
        words = cells * (2 * precision.chances + 6 + cells.bit_length()) // 30
        return overhead + n * (2000 + 3 * words) + 300 * cells + MAX_WORK * (cells > MAX_CELLS)

    def in_words(self, threshold: int) -> str:
        if self.table:
            return f"the counting function {abridged(self.table, '', 32)} {self.of_samples}"
        if not 0 < threshold <= self.total:
            return f"the {'top' if threshold else 'bottom'} of the support"
        if self.ranks:
            return f"rank {threshold} {self.of_samples}"
        return (
            f"the quantile at weight {threshold} of {self.total} ({threshold / self.total:.4g}) "
            f"{self.of_samples}, weighted {abridged(self.weights)}"
        )


def check_table(table: Any, n: int) -> None:
    sized = type(table) is str and 0 < n <= MAX_TABULATED and len(table) == 2**n
    need(sized and set(table) <= {"0", "1"}, "a table must be 2^n 0s and 1s, for n up to 20")
    ones = int(table[::-1], 2)
    for bit in (2**i for i in range(n)):
        without = int(("0" * bit + "1" * bit) * (2**n // (2 * bit)), 2)
        need(not ((ones & without) << bit) & ~ones, "a table must be monotone")


@dataclass
class Rule:
    """It draws one of its parts' orders by their shares; or it orders their `mean`."""

    parts: list[Part]
    mean: bool = False

    @classmethod
    def read(cls, data: Any, d: list[int]) -> "Rule":
        parts = []
        room = 4 * MAX_SAMPLES
        for listed in items(data, "rule", 1, MAX_PARTS):
            part = Part.read(listed, d)
            room -= len(part.d) + len(part.shares) + (part.tabulated << len(part.d)) // 64
            need(room >= 0, "the rule is above the limit of size")
            parts.append(part)
        need(sum(sum(part.shares) for part in parts) == UNIT, "the shares must sum to 1")
        return cls(parts)

    def error_chance(self, side: int, point: Point, up: bool) -> Fraction:
        """A bound on H. For a mean, H is the chance that any of its orders errs."""
        if self.mean:
            each = [Rule([p.extremes[side]]).error_chance(side, point, up) for p in self.parts]
            # The orders err together more often than independent ones would (Harris's inequality).
            return 1 - product_from_below(1 - h for h in each) if up else max(each)
        if side == TOO_LITTLE:
            return Fraction(sum(part.orders_low(side, point, up) for part in self.parts), UNIT)
        return 1 - Fraction(sum(part.orders_low(side, point, not up) for part in self.parts), UNIT)

    def orders_an_end(self, side: int, point: Point) -> Fraction:
        """A lower bound on the chance that the order is the misleading demand itself."""
        if not self.mean:
            return self.error_chance(side, point, up=False)
        last_to_err = (Rule([part.extremes[1 - side]]) for part in self.parts)
        each = (rule.error_chance(side, point, up=False) for rule in last_to_err)
        return product_from_below(each)  # Harris's inequality again

    def at(self, chances: list[int]) -> "Rule":
        """The rule whose H(0) is this one's error chance when the samples mislead by `chances`."""
        parts = [replace(part, d=[chances[i] for i in part.samples]) for part in self.parts]
        return Rule(parts, self.mean)

    def work(self, precisions: Iterable[Precision]) -> int:
        """What it costs to bound H once at each of these."""
        counts = Counter(precisions).items()
        return sum(times * part.work(bits) for bits, times in counts for part in self.parts)

    def in_words(self) -> list[str]:
        term = "  with weight {}, {}" if self.mean else "  with chance {}, {}"
        lines = [
            term.format(text(share), part.in_words(threshold))
            for part in self.parts
            for threshold, share in zip(part.thresholds, part.shares, strict=True)
        ]
        if len(lines) > 12:
            lines[12:] = [f"  and {len(lines) - 12:,} more terms, as listed"]
        return ["The rule orders the mean of" if self.mean else "The rule orders", *lines]


class Problem:
    """The costs, the support, and how far each sample's law may be from the future's."""

    def __init__(self, data: Any) -> None:
        keys = ("underage", "overage", "support", "dissimilarities")
        underage, overage, support, d = fields(data, "problem", *keys)
        self.costs = [decimal(cost, "a cost") for cost in (underage, overage)]
        self.support = [decimal(end, "an end", "-?") for end in items(support, "support", 2, 2)]
        need(all(self.costs) and rising(self.support), "costs and support's width must be positive")
        self.d = [decimal(each, "each d") for each in items(d, "dissimilarities", 1, MAX_SAMPLES)]
        self.edges = [Fraction(cost, sum(self.costs)) for cost in self.costs]
        self.scale = Fraction(sum(self.costs) * (self.support[1] - self.support[0]), UNIT**2)

    def loss(self, side: int, x: int) -> Fraction:
        """The regret of one error, when demand takes only the two ends of the support."""
        return self.scale * (self.edges[side] - Fraction(x, UNIT))

    def oracle(self, side: int, x: int) -> Fraction:
        """The best order's expected cost against that demand."""
        return self.scale * self.edges[1 - side] * Fraction(x, UNIT)

    def read_cover(self, data: Any) -> list[list[Point]]:
        sides = zip(fields(data, "cover", *SIDES), self.edges, strict=True)
        return [read_points(listed, "cover", edge) for listed, edge in sides]

    def in_words(self) -> list[str]:
        underage, overage = map(text, self.costs)
        low, high = map(text, self.support)
        least = text(min(self.d))
        most = text(max(self.d))
        sizes = f"is {most}" if least == most else f"ranges from {least} to {most}"
        return [
            f"Demand lies in [{low}, {high}]. A unit short costs {underage}, one over {overage}.",
            f"The {len(self.d):,} samples, counted from 0, are independent.",
            f"Their Kolmogorov distances from the future law are at most d, which {sizes}.",
        ]


# The claims. Each reads its own `cover` and `adversary`, and checks that they prove its two ends.


class Claim:
    """A bracket on one number. `on_point` is called at each bound on H, to show progress."""

    def __init__(self, problem: Problem, rule: Rule) -> None:
        self.problem = problem
        self.rule = rule
        self.on_point: Callable[[], None] = lambda: None
        self.points = 0
        used = {i for part in rule.parts for i in part.samples}
        self.samples_used = len(used)
        self.kinks = sorted({UNIT - problem.d[i] for i in used})

    def read_proof(self, cover: Any, adversary: Any) -> int:
        """Keep the proof, count its `points`, and return the work of checking it."""
        raise NotImplementedError

    def check(self, lower: Fraction, upper: Fraction) -> None:
        raise NotImplementedError

    def in_words(self, lower: str, upper: str) -> list[str]:
        raise NotImplementedError

    def error_chance(self, side: int, point: Point, up: bool) -> Fraction:
        self.on_point()
        return self.rule.error_chance(side, point, up)

    def smooth(self, start: int, end: int) -> bool:
        """Whether no sample's chance reaches 1 in between. Then |H'| <= n, |H''| <= n (n - 1)."""
        return bisect_right(self.kinks, start) == bisect_left(self.kinks, end)


class Play(NamedTuple):
    """With this `chance`, the adversary makes the future mislead with chance `x` on `side`."""

    side: int
    x: int
    chance: int


class ExpectedRegret(Claim):
    """The worst expected regret is the largest loss(x) H(x), on either side.

    That is Theorem 1 of Besbes, Ma and Mouchtaki, "From Contextual Data to Newsvendor Decisions".
    Given a `slack`, the claim is about the largest (loss(x) H(x) - slack) / oracle(x) instead: the
    least factor with regret <= factor * the oracle's cost + slack under all laws.
    """

    def __init__(self, problem: Problem, rule: Rule, rivals: str, slack: Fraction | None) -> None:
        super().__init__(problem, rule)
        self.rivals = rivals
        self.slack = slack
        n = self.samples_used
        self.curvature = problem.scale * n * (n + 1)  # at least |(loss H)''|, where H is smooth
        if rivals in ("best rank mixture", "best adjacent ranks"):
            part = rule.parts[0]
            need(len(rule.parts) == 1 and part.ranks, "the rule must mix ranks of one set")
            adjacent = part.thresholds[-1] - part.thresholds[0] <= 1
            need(rivals == "best rank mixture" or adjacent, "the rule's ranks must be adjacent")
            self.all_ranks = replace(part, thresholds=[*range(part.total + 2)], shares=[])

    def read_proof(self, cover: Any, adversary: Any) -> int:
        self.cover = self.problem.read_cover(cover)
        *sides, precision = fields(adversary, "adversary", *SIDES, "precision")
        self.plays = [
            Play(side, x, decimal(chance, "a chance"))
            for side, listed in enumerate(sides)
            for x, chance in read_along_x(listed, "adversary", self.problem.edges[side])
        ]
        need(sum(p.chance for p in self.plays) == UNIT, "the adversary's chances must sum to 1")
        self.precision = Precision.read(precision)
        precisions = [point.precision for points in self.cover for point in points]
        self.points = len(precisions)
        return self.work_to_force(self.plays, self.precision) + self.rule.work(precisions)

    def check(self, lower: Fraction, upper: Fraction) -> None:
        forced = self.forced(self.plays, self.precision)
        need(forced >= lower, "the adversary does not force the lower bound")
        for side, points in enumerate(self.cover):
            unproved = f"the upper bound is not proved on the side {SIDES[side]}, from x ="
            start = None
            for point in points:
                chance = self.error_chance(side, point, up=True)
                holds = self.room(side, start or 0, chance, upper) >= 0  # as H rises
                if not holds and start is not None and self.slack is not None:
                    holds = self.holds_by_curvature(side, start, point.x, chance, upper)
                need(holds, f"{unproved} {text(start or 0)}")
                start = point.x
            last = start or 0
            need(self.room(side, last, Fraction(1), upper) >= 0, f"{unproved} {text(last)}")

    def room(self, side: int, x: int, chance: Fraction, upper: Fraction) -> Fraction:
        """The regret that `upper` allows at x, less that of erring with this chance."""
        regret = self.problem.loss(side, x) * chance
        if self.slack is None:
            return upper - regret
        return upper * self.problem.oracle(side, x) + self.slack - regret

    def holds_by_curvature(
        self, side: int, start: int, end: int, chance: Fraction, upper: Fraction
    ) -> bool:
        """Whether a claim that holds at `start` holds up to `end`, where H is at most `chance`.

        The room is below its chord by at most curvature (x - start) (end - x) / 2. This is needed
        near x = 0, where the room may vanish.
        """
        sag = self.curvature * Fraction(end - start, UNIT) ** 2 / 2
        return self.smooth(start, end) and self.room(side, end, chance, upper) >= sag

    def forced(self, plays: list[Play], precision: Precision) -> Fraction:
        """A value that the adversary forces on every rival."""
        problem = self.problem
        oracle = sum(problem.oracle(p.side, p.x) * p.chance for p in plays) / Fraction(UNIT)
        stakes = [problem.loss(p.side, p.x) * p.chance / UNIT for p in plays]
        if self.rivals == "worst case":
            errors = (self.rule.error_chance(p.side, Point(p.x, precision), False) for p in plays)
            return self.value(Fraction(sum(map(mul, stakes, errors))), oracle)
        if self.rivals == "minimax":
            u, v = (int(stake / problem.scale * UNIT) for stake in stakes)
            risk = least_risk(self.informative(plays), u, v, 2**precision.weights)
            return self.value(problem.scale * risk / UNIT, oracle)
        rows = [self.regret_of_each_rank(play, precision) for play in plays]
        chances = [play.chance for play in plays]
        mixed = [sum(map(mul, chances, column)) // UNIT for column in zip(*rows, strict=True)]
        unit = problem.scale / UNIT**2
        if self.rivals == "best rank mixture":
            return self.value(unit * min(mixed), oracle)
        # The adversary may answer each pair of adjacent ranks with any one of its plays, too.
        oracles = [problem.oracle(play.side, play.x) for play in plays]
        answers = [*zip(rows, oracles, strict=True), (mixed, oracle)]
        return min(
            max(self.value(unit * min(row[rank : rank + 2]), cost) for row, cost in answers)
            for rank in range(len(mixed) - 1)
        )

    def value(self, regret: Fraction, oracle: Fraction) -> Fraction:
        """What a `regret` amounts to, on laws where the best order costs `oracle`."""
        if self.slack is None:
            return regret
        if regret <= self.slack:
            return Fraction(0)
        # Where the oracle pays nothing no factor will do, and UNIT is above any that a file holds.
        return (regret - self.slack) / oracle if oracle else Fraction(UNIT)

    def regret_of_each_rank(self, play: Play, precision: Precision) -> list[int]:
        """Lower bounds, in units of scale / UNIT^2."""
        loss = int(self.problem.loss(play.side, play.x) / self.problem.scale * UNIT)
        too_much = play.side == TOO_MUCH
        tails = self.all_ranks.tails(play.side, Point(play.x, precision), up=too_much)
        return [loss * (UNIT - tail if too_much else tail) for tail in tails]

    def informative(self, plays: list[Play]) -> list[tuple[int, int]]:
        """The samples' chances of a low demand in two worlds; the others share one law in both."""
        need([play.side for play in plays] == [0, 1], "this adversary must play one point a side")
        a = plays[TOO_LITTLE].x
        b = UNIT - plays[TOO_MUCH].x
        return [(a + d, b - d) for d in self.problem.d if a + d < b - d]

    def work_to_force(self, plays: list[Play], precision: Precision) -> int:
        if self.rivals == "minimax":
            pairs = self.informative(plays)
            grid = (2**precision.weights if len(set(pairs)) > 1 else 0) + 1
            return 1500 * len(pairs) * grid + MAX_WORK * (grid > MAX_CELLS)
        rule = self.rule if self.rivals == "worst case" else Rule([self.all_ranks])
        too_many = len(plays) * len(self.problem.d) > 2 * MAX_CELLS
        return rule.work([precision] * len(plays)) + MAX_WORK * too_many

    def in_words(self, lower: str, upper: str) -> list[str]:
        rivals = CLAIMS[self.rivals].format(self.rule.parts[0].of_samples)
        if self.slack is None:
            return [
                f"Proved: its expected regret is at most {upper}, under all such laws.",
                f"Proved: {rivals} loses at least {lower}, under some such laws.",
            ]
        return [
            f"Proved: its expected regret is at most {upper} times the best order's expected cost, "
            f"plus a slack of {text(self.slack)}, under all such laws.",
            f"Proved: at that slack, {rivals} needs a factor of at least {lower}.",
        ]


class ServiceLevel(Claim):
    """The least chance of covering the next demand is 1 less the integral of H from 0 to 1.

    H is that of ordering too little. At a `confidence`, the claim is about the largest share p with
    H(p) <= 1 - confidence: the order covers less than a share p of demand with a chance of at most
    H(p). A uniform future attains both.
    """

    def __init__(self, problem: Problem, rule: Rule, confidence: Fraction | None) -> None:
        super().__init__(problem, rule)
        self.confidence = confidence

    def read_proof(self, cover: Any, adversary: Any) -> int:
        self.cover = read_points(cover, "cover", Fraction(1))
        self.adversary = read_points(adversary, "adversary", Fraction(1))
        precisions = [point.precision for point in self.cover + self.adversary]
        self.points = len(precisions)
        return self.rule.work(precisions)

    def check(self, lower: Fraction, upper: Fraction) -> None:
        above = {point.x: self.error_chance(TOO_LITTLE, point, True) for point in self.cover}
        need(self.level(above, up=True) >= lower, "the lower bound is not proved")
        below = {point.x: self.error_chance(TOO_LITTLE, point, False) for point in self.adversary}
        need(self.level(below, up=False) <= upper, "the adversary does not force the upper bound")

    def level(self, bounds: dict[int, Fraction], up: bool) -> Fraction:
        """From bounds on H at rising x, a bound on the service level that points the other way."""
        if self.confidence is None:
            trivial = Fraction(up)
            ends = {0: trivial, UNIT: trivial} | bounds
            areas = (self.area(start, end, ends, up) for start, end in pairwise(sorted(ends)))
            return 1 - Fraction(sum(areas))
        risk = 1 - self.confidence
        if up:
            return Fraction(max((x for x, h in bounds.items() if h <= risk), default=0), UNIT)
        return Fraction(min((x for x, h in bounds.items() if h > risk), default=UNIT), UNIT)

    def area(self, start: int, end: int, bounds: dict[int, Fraction], up: bool) -> Fraction:
        """A bound on the integral of H: by its value at one end, or by a trapezoid's error."""
        length = Fraction(end - start, UNIT)
        height = bounds[end if up else start]
        if self.smooth(start, end):
            middle = (bounds[start] + bounds[end]) / 2
            error = self.samples_used * (self.samples_used - 1) * length**2 / 12
            height = min(height, middle + error) if up else max(height, middle - error)
        return length * height

    def in_words(self, lower: str, upper: str) -> list[str]:
        if self.confidence is None:
            return [
                f"Proved: its order covers the next demand with a chance of at least {lower}, "
                "under all such laws.",
                f"Proved: no chance above {upper} holds under all such laws.",
            ]
        return [
            f"Proved: with a chance of at least {text(self.confidence)} over the samples, its "
            f"order covers the next demand with a chance of at least {lower}, under all such laws.",
            f"Proved: at that confidence, no chance above {upper} holds under all such laws.",
        ]


class Instance(NamedTuple):
    """Laws on the support's two ends and one point between, a share `middle` of the way up.

    A law is given by its chances of the bottom and of the top.
    """

    middle: int
    future: list[int]
    samples: list[list[int]]
    precision: Precision


class Exceedance(Claim):
    """The worst chance, over the samples, that the order's regret exceeds a `level`.

    An order that is too low by a share L of the support, and lies above a share x of demand, loses
    at most L (q - x) scale; and likewise on the other side. Both lengths fit in the support. So if
    orders at x and at y can both lose more than e scale, e / (q - x) + e / (1 - q - y) <= 1, and
    the chance is at most the largest H(x) + H(y) over such pairs. A `relative` level r, a share of
    the best order's cost, gives the same inequality with e = r q (1 - q) / (1 + r).

    Given a `confidence` and no level, the claim is about the least level that is exceeded with a
    chance of at most 1 - confidence.
    """

    def __init__(
        self,
        problem: Problem,
        rule: Rule,
        relative: bool,
        level: Fraction | None = None,
        confidence: Fraction | None = None,
    ) -> None:
        super().__init__(problem, rule)
        self.relative = relative
        self.level = level
        self.confidence = confidence or Fraction(0)

    def read_proof(self, cover: Any, adversary: Any) -> int:
        self.cover = self.problem.read_cover(cover)
        self.instance = self.read_instance(adversary)
        precisions = [point.precision for points in self.cover for point in points]
        self.points = len(precisions)
        return self.rule.work(precisions) + self.work_to_force(self.instance)

    def read_instance(self, data: Any) -> Instance:
        def law(listed: Any) -> list[int]:
            chances = [decimal(chance, "a chance") for chance in items(listed, "a law", 2, 2)]
            need(sum(chances) <= UNIT, "a law's chances must sum to at most 1")
            return chances

        fields(data, "adversary", *Instance._fields)
        middle = decimal(data["middle"], "middle")
        need(0 < middle < UNIT, "middle must lie strictly between 0 and 1")
        future = law(data["future"])
        best = all(self.problem.loss(side, x) >= 0 for side, x in enumerate(future))
        need(best, "the middle point must be the future's best order")
        n = len(self.problem.d)
        samples = [law(listed) for listed in items(data["samples"], "the samples' laws", n, n)]
        for sample, d in zip(samples, self.problem.d, strict=True):
            distance = max(abs(own - x) for own, x in zip(sample, future, strict=True))
            need(distance <= d, "a sample's law is too far from the future's")
        return Instance(middle, future, samples, Precision.read(data["precision"]))

    def check(self, lower: Fraction, upper: Fraction) -> None:
        if self.level is not None:
            level = self.level
            allowed = upper
            forced = self.forced(self.instance, level) >= lower
        else:
            level = upper
            allowed = 1 - self.confidence
            forced = lower == 0 or self.forced(self.instance, lower) > allowed
        need(forced, "the adversary does not force the lower bound")
        bounds = [
            {point.x: self.error_chance(side, point, up=True) for point in points}
            for side, points in enumerate(self.cover)
        ]
        need(self.most_chance(bounds, level) <= allowed, "the upper bound is not proved")

    def unit_level(self, level: Fraction) -> Fraction:
        """The e of the inequality."""
        if self.relative:
            return level * prod(self.problem.edges) / (1 + level)
        return level / self.problem.scale

    def partner(self, side: int, x: int, e: Fraction) -> Fraction:
        """The most that x can be on the other side, if both sides can exceed the level."""
        gap = self.problem.edges[side] - Fraction(x, UNIT)
        return self.problem.edges[1 - side] - e * gap / (gap - e) if gap > e else Fraction(0)

    def alone(self, side: int, e: Fraction) -> Fraction:
        """The most that x can be, if only this side exceeds the level."""
        return self.partner(1 - side, 0, e) if self.relative else self.problem.edges[side] - e

    def most_chance(self, bounds: list[dict[int, Fraction]], level: Fraction) -> Fraction:
        """An upper bound on the exceedance, from each side's bounds on H at rising x."""
        e = self.unit_level(level)
        xs = [[*listed] for listed in bounds]

        def at_most(side: int, x: Fraction) -> Fraction:
            if x <= 0:  # no order is wrong enough
                return Fraction(0)
            index = bisect_left(xs[side], x * UNIT)
            return bounds[side][xs[side][index]] if index < len(xs[side]) else Fraction(1)

        chances = [at_most(side, self.alone(side, e)) for side in (TOO_LITTLE, TOO_MUCH)]
        last = self.partner(TOO_MUCH, 0, e)
        for start, end in pairwise([0, *xs[TOO_LITTLE], UNIT]):
            if (y := self.partner(TOO_LITTLE, start, e)) > 0:
                x = min(Fraction(end, UNIT), last)
                chances.append(at_most(TOO_LITTLE, x) + at_most(TOO_MUCH, y))
        return min(max(chances), Fraction(1))

    def forced(self, instance: Instance, level: Fraction) -> Fraction:
        """A lower bound on the chance of ordering an end that loses more than `level`."""
        middle = Fraction(instance.middle, UNIT)
        sides = [
            (TOO_LITTLE, middle, instance.future[TOO_LITTLE]),
            (TOO_MUCH, 1 - middle, instance.future[TOO_MUCH]),
        ]
        if self.relative:
            level *= sum(length * self.problem.oracle(side, x) for side, length, x in sides)
        return Fraction(
            sum(
                self.misled(instance, side).orders_an_end(side, Point(0, instance.precision))
                for side, length, x in sides
                if length * self.problem.loss(side, x) > level
            )
        )

    def misled(self, instance: Instance, side: int) -> Rule:
        return self.rule.at([law[side] for law in instance.samples])

    def work_to_force(self, instance: Instance) -> int:
        rules = (self.misled(instance, side) for side in (TOO_LITTLE, TOO_MUCH))
        return sum(rule.work([instance.precision]) for rule in rules)

    def in_words(self, lower: str, upper: str) -> list[str]:
        unit = " times the best order's expected cost" if self.relative else ""
        if self.level is not None:
            return [
                f"Proved: the chance, over the samples, that its order's regret exceeds "
                f"{text(self.level)}{unit} is at most {upper}, under all such laws.",
                f"Proved: that chance is at least {lower}, under some such laws.",
            ]
        return [
            f"Proved: with a chance of at least {text(self.confidence)} over the samples, "
            f"its order's regret is at most {upper}{unit}, under all such laws.",
            f"Proved: at that confidence, no bound below {lower} holds under all such laws.",
        ]


CRITERIA = {  # the keys of each, besides its "name"
    "regret": (),
    "relative regret": ("slack",),
    "service level": ("order",),
    "service level at a confidence": ("order", "confidence"),
    "exceedance": ("order", "level"),
    "relative exceedance": ("order", "level"),
    "regret at a confidence": ("order", "confidence"),
    "relative regret at a confidence": ("order", "confidence"),
}
IN_VERSION_1 = {"name": "regret"}


def read_claim(data: dict[str, Any]) -> Claim:
    """From the keys "claim", "problem", "rule" and, after version 1, "criterion"."""
    rivals = one_of(data["claim"], "claim", CLAIMS)
    problem = Problem(data["problem"])
    rule = Rule.read(data["rule"], problem.d)
    criterion = data.get("criterion", IN_VERSION_1)
    need(isinstance(criterion, dict), "criterion must have a name")
    name = one_of(criterion.get("name"), "the criterion's name", CRITERIA)
    fields(criterion, "this criterion", "name", *CRITERIA[name])
    slack, level, confidence = (
        fraction(criterion[key], key) if key in criterion else None
        for key in ("slack", "level", "confidence")
    )
    if "order" not in criterion:  # a mean and a draw have the same worst expected regret
        return ExpectedRegret(problem, rule, rivals, slack)
    need(rivals == "worst case", 'this criterion has only the claim "worst case"')
    need(confidence is None or 0 < confidence < 1, "confidence must lie strictly between 0 and 1")
    rule.mean = one_of(criterion["order"], "order", ("draw", "mean")) == "mean"
    if name.startswith("service level"):
        return ServiceLevel(problem, rule, confidence)
    return Exceedance(problem, rule, name.startswith("relative"), level, confidence)


# Checking a whole certificate.


@dataclass(frozen=True)
class Proof:
    """What a certificate proves.

    Attributes
    ----------
    claim : str
        Whom the bracket is about: "worst case" for the rule alone, or the rivals that it beats.
    lower, upper : float
        The bracket, in the criterion's units. The guarantee is `lower` for a service level, and
        `upper` otherwise.
    statement : str
        The assumptions, the rule and the claim, in words.
    criterion : str
        What is measured, such as "regret", "service level" or "relative exceedance".
    """

    claim: str
    lower: float
    upper: float
    statement: str = field(repr=False)
    criterion: str = "regret"


def verify(certificate: Any, progress: Callable[[int, int], None] | None = None) -> Proof:
    """Check a certificate in exact arithmetic, with no code of the solver.

    Parameters
    ----------
    certificate : dict or path
        What `certificate` returned, or a file that `--certificate` wrote.
    progress : callable, optional
        Called with the points checked so far, and their number.

    Returns
    -------
    Proof
        The bracket that is proved, and the claim in words.

    Raises
    ------
    ValueError
        If the claim is not proved. The message says why.

    Examples
    --------
    >>> import regret
    >>> result = regret.worst_case(regret.policies.ERM(), [0.1] * 16, regret.Newsvendor(q=0.9))
    >>> written = regret.certificate(result, width=0.01)
    >>> round(regret.verify(written).upper, 3)
    0.052
    >>> regret.verify(written | {"lower": "0.06"})
    Traceback (most recent call last):
    ValueError: the adversary does not force the lower bound
    """
    data = load(certificate) if isinstance(certificate, str | os.PathLike) else certificate
    version = data.get("version") if isinstance(data, dict) else None
    need(type(version) is int and version in VERSIONS, "not a certificate of version 1 or 2")
    keys = ["version", "note", "claim", "lower", "upper", "problem", "rule", "cover", "adversary"]
    fields(data, "a certificate", *keys, *["criterion"] * (version != 1), "checksum")
    need(data["note"] == NOTE, "the note has been altered")
    lower = fraction(data["lower"], "lower")
    upper = fraction(data["upper"], "upper")
    claim = read_claim(data)
    work = claim.read_proof(data["cover"], data["adversary"])
    need(work <= MAX_WORK, "checking it is above the limit of work (about 100 seconds)")
    need(data["checksum"] == checksum(data), "it is damaged: the checksum does not match")

    if progress is not None:
        done = count(1)
        claim.on_point = lambda: progress(next(done), claim.points)
    # The floats that are returned must be proved too.
    claim.check(max(lower, Fraction(float(lower))), min(upper, Fraction(float(upper))))

    width = f"{float(upper / lower - 1):.1e}" if lower else "unbounded" if upper else "0"
    lines = [
        *claim.problem.in_words(),
        *claim.rule.in_words(),
        *claim.in_words(data["lower"], data["upper"]),
        f"The proved relative width is {width}; the solver's own bracket may be narrower.",
    ]
    criterion = data.get("criterion", IN_VERSION_1)["name"]
    return Proof(data["claim"], float(lower), float(upper), "\n".join(lines), criterion)


def checksum(data: dict[str, Any]) -> str:
    """No part of the proof: it stops a damaged rule passing as a true claim about another one."""
    keys = ("claim", "problem", "rule", "adversary", "cover", "criterion")
    named = [data[key] for key in keys if key in data]
    spelled = json.dumps(named, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(spelled.encode()).hexdigest()


def load(path: str | os.PathLike[str]) -> Any:
    def once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        need(len(dict(pairs)) == len(pairs), "a key is repeated")
        return dict(pairs)

    try:
        with open(path, "rb") as file:
            content = file.read(MAX_BYTES + 1)
        need(len(content) <= MAX_BYTES, f"it is above the limit of {MAX_BYTES:,} bytes")
        return json.loads(content, object_pairs_hook=once)
    except (OSError, ValueError, RecursionError) as error:
        raise ValueError(f"cannot read a certificate: {error}") from None


if __name__ == "__main__":
    try:
        need(len(sys.argv) == 2, "usage: python -I -S checker.py FILE")
        print(verify(sys.argv[1]).statement)
    except ValueError as error:
        print(f"not proved: {error}", file=sys.stderr)
        sys.exit(2)
