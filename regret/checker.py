"""Check a certificate of worst-case newsvendor regret:  python -I -S checker.py FILE

It exits with 0 only if the claim holds. All arithmetic is on integers, rounded outwards.

A rule errs on two sides: it orders too little, tempted by low demands, or too much, tempted by
high ones. Let x be the future chance of the tempting demand, and edge be q or 1 - q. If H(x) is
the chance of an error when sample i is tempting with chance min(x + d_i, 1), then the worst case
is the largest (edge - x) H(x). That is Theorem 1 of Besbes, Ma and Mouchtaki, "From Contextual
Data to Newsvendor Decisions". H rises, so on [a, b] the product is at most (edge - a) H(b).
"""

import hashlib
import json
import os
import re
import sys
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from itertools import accumulate, pairwise
from math import gcd, isqrt
from operator import mul
from typing import Any

VERSION = 1
NOTE = "lower and upper are what this file proves; the solver's own bracket may be narrower"
SIDES = ("too_little", "too_much")
CLAIMS = {  # who loses `lower` or more
    "worst case": "it loses",
    "best adjacent ranks": "every mixture of two adjacent ranks {} loses",
    "best rank mixture": "every mixture of ranks {} loses",
    "minimax": "every policy, of any kind, loses",
}
DIGITS = 40
UNIT = 10**DIGITS  # a decimal number is held as a whole number of 1 / UNIT
MAX_BYTES, MAX_SAMPLES, MAX_PARTS, MAX_POINTS, MAX_TABULATED = 2**24, 100_000, 1000, 50_000, 20
MAX_PRECISION, MAX_CELLS = 100, 2**21
MAX_WORK = 10**11  # a unit of work is about a nanosecond

Play = tuple[int, int, int]  # the adversary's side, x, and chance of playing them


def need(condition: object, otherwise: str) -> None:
    if not condition:
        raise ValueError(otherwise)


def fields(data: Any, name: str, *keys: str) -> list[Any]:
    exact = isinstance(data, dict) and data.keys() == set(keys)
    need(exact, f"{name} must have exactly the keys {', '.join(keys)}")
    return [data[key] for key in keys]


def items(data: Any, name: str, least: int, most: int) -> list[Any]:
    count = f"{least:,}" if least == most else f"{least:,} to {most:,}"
    need(type(data) is list and least <= len(data) <= most, f"{name} must be a list of {count}")
    return data


def whole(data: Any, name: str, least: int, most: int) -> int:
    if type(data) is not int or not least <= data <= most:
        raise ValueError(f"{name} must be a whole number from {least} to {most}")
    return data


def decimal(data: Any, name: str, sign: str = "") -> int:
    found = type(data) is str and re.fullmatch(sign + r"[0-9]{1,40}(\.[0-9]{1,40})?", data)
    need(found, f'{name} must be a string such as "0.25", of at most 40 + 40 digits')
    before, _, after = data.partition(".")
    return int(before + after.ljust(DIGITS, "0"))


def rising(values: list[int]) -> bool:
    return all(a < b for a, b in pairwise(values))


def divide(a: int, b: int, up: bool) -> int:
    return -(-a // b) if up else a // b


def binomial(n: int, p: int) -> tuple[dict[int, int], int]:
    """Terms and a total: each likely count has at least the chance term / total."""
    high = low = min((n + 1) * p // UNIT, n)  # the mode
    terms, (hit, miss) = {low: n * n + 1 << 70}, (c // gcd(p, UNIT) for c in (p, UNIT - p))
    while high < n and terms[high]:
        terms[high + 1], high = terms[high] * ((n - high) * hit) // ((high + 1) * miss), high + 1
    while low > 0 and terms[low]:
        terms[low - 1], low = terms[low] * (low * miss) // ((n - low + 1) * hit), low - 1
    return terms, sum(terms.values()) + n * n  # no ratio exceeds 1, so each term lost at most n


def lattice_tails(w: list[int], p: list[int], ts: list[int], precision: int, up: bool) -> list[int]:
    """Bounds on Pr[sum of w_i B_i >= t] for each t, where B_i is 1 with chance p_i.

    The sum's law is packed into one integer, a cell for each step below the last threshold.
    Thresholds give way by all that rounding the weights can do against the bound. Chances and
    moved mass round one way, so the sum only grows, or only shrinks.
    """
    total = sum(w)
    inner = [t for t in ts if 0 < t <= total] or [1]
    if max(inner) > total + 1 - min(inner):  # counting the misses takes fewer cells
        misses = [UNIT - chance for chance in p], [total + 1 - t for t in ts]
        return [UNIT - tail for tail in lattice_tails(w, *misses, precision, not up)]
    step, sign = 1 << max(max(w).bit_length() - precision, 0), 1 if up else -1
    lean = (step - 1) * (total - inner[0] if up else inner[0]) // total  # any would do
    jumps = [(weight + lean) // step for weight in w]
    give = sum(max(sign * (weight - jump * step), 0) for weight, jump in zip(w, jumps, strict=True))
    cells, bits = divide(max(inner) + give, step, True), precision + 12
    one = 1 << (bits + cells.bit_length() - 4)
    size = (one.bit_length() + bits + 7) // 8  # bytes for a mass times a chance
    law, mask = one, int.from_bytes((2 * one - 1).to_bytes(size, "little") * cells, "little")
    for jump, chance in sorted(zip(jumps, p, strict=True)):  # small jumps first keep it short
        share = law * (((UNIT - chance if up else chance) << bits) // UNIT) >> bits & mask
        stays, moves = (share, law - share) if up else (law - share, share)
        law = (stays + (moves << 8 * size * min(jump, cells))) & mask
    packed = law.to_bytes(size * cells, "little")
    masses = (int.from_bytes(packed[i : i + size], "little") for i in range(0, len(packed), size))
    below = [0, *accumulate(masses)]
    ends = {t: max(divide(t - sign * give, step, True), 0) for t in inner}
    reached = (one - below[ends[t]] if 0 < t <= total else one * (t < 1) for t in ts)
    return [divide(mass * UNIT, one, up) for mass in reached]


def least_risk(pairs: list[tuple[int, int]], u: int, v: int, m: int) -> int:
    """A lower bound on F(u, v), the sum over outcomes s of min(u A(s), v B(s)).

    Each pair is a sample's chance under A and under B. Whatever a policy orders after s, it loses
    that minimum. F is concave and homogeneous, so it lies above its chords between the points
    (k, m - k), and one more sample turns it into F(u a, v b) + F(u (1 - a), v (1 - b)).
    """
    if len(set(pairs)) <= 1:  # the count says all
        (A, of_A), (B, of_B) = (binomial(len(pairs), p) for p in (pairs or [(0, 0)])[0])
        return sum(min(u * A[k] // of_A, v * B.get(k, 0) // of_B) for k in A)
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
        self.ranks = not self.table and set(self.weights) <= {1}
        self.alike = self.ranks and len(set(self.d)) <= 1
        self.tabulated = not self.ranks and len(self.d) <= MAX_TABULATED
        self.total, self.largest = sum(self.weights), max(self.weights, default=0)
        inner = [t for t in self.thresholds if 0 < t <= self.total] or [1]
        self.of = f"of the {len(self.d):,} samples {some(self.samples)}"
        self.cut = min(inner[-1], self.total + 1 - inner[0])

    @cached_property
    def diagram(self) -> tuple[list[int], list[list[tuple[int, int]]]]:
        """The tree of all outcomes, last sample first, with equal subtrees merged."""
        scores = [int(entry) for entry in self.table] or [0]
        for weight in reversed(self.weights):
            scores += [score + weight for score in scores]
        nodes, layers = [bisect_right(self.thresholds, score) for score in scores], []
        for _ in self.d:
            seen: dict[tuple[int, int], int] = {}
            pairs = zip(nodes[::2], nodes[1::2], strict=True)
            nodes = [seen.setdefault(pair, len(seen)) for pair in pairs]
            layers.append(list(seen))
        return [0, *accumulate(self.shares)], layers

    def low_chances(self, side: int, x: int) -> Iterator[int]:
        return (max(UNIT - x - d, 0) if side else min(x + d, UNIT) for d in self.d)

    def tails(self, side: int, x: int, precision: int, up: bool) -> list[int]:
        """Bounds on the chance that the score of the low demands reaches each threshold."""
        p = self.low_chances(side, x)
        if not self.alike:
            return lattice_tails(self.weights, [*p], self.thresholds, precision, up)
        terms, total = binomial(len(self.d), next(p, 0))
        counts = sorted(terms)
        below = [0, *accumulate(map(terms.__getitem__, counts))]
        under = (below[bisect_right(counts, rank - 1)] for rank in self.thresholds)
        return [divide(((total if up else below[-1]) - mass) * UNIT, total, up) for mass in under]

    def orders_low(self, side: int, x: int, precision: int, up: bool) -> int:
        """A bound on this part's share of P, the chance of ordering the low demand."""
        if not self.tabulated:
            return divide(sum(map(mul, self.shares, self.tails(side, x, precision, up))), UNIT, up)
        (P, layers), bits = self.diagram, precision + 12
        for chance, layer in zip([*self.low_chances(side, x)][::-1], layers, strict=True):
            p = divide(chance << bits, UNIT, up)
            P = [P[high] + ((P[low] - P[high]) * p >> bits) + up for high, low in layer]
        return P[0]

    def work(self, precision: int) -> int:
        n, overhead = len(self.d), 20_000 + 1000 * len(self.thresholds)
        if self.alike:
            return overhead + 15_000 * isqrt(n)
        if self.tabulated:  # the square root bounds the diagram's nodes
            return overhead + 1600 * isqrt((100 if self.table else len(self.thresholds)) << n)
        shift = max(self.largest.bit_length() - precision, 0)
        cells = (self.cut >> shift) + (n if shift else 0)
        words = cells * (2 * precision + 30 + cells.bit_length()) // 30
        return overhead + n * (2000 + 8 * words) + 300 * cells + MAX_WORK * (cells > MAX_CELLS)

    def in_words(self) -> list[str]:
        of, lines = self.of, []
        for t, share in zip(self.thresholds, self.shares, strict=True):
            if self.table:
                what = f"the counting function {some(self.table, '', 32)} {of}"
            elif not 0 < t <= self.total:
                what = f"the {'top' if t else 'bottom'} of the support"
            elif self.ranks:
                what = f"rank {t} {of}"
            else:
                what = f"the quantile at weight {t} of {self.total} ({t / self.total:.4g}) {of}"
                what += f", weighted {some(self.weights)}"
            lines.append(f"  with chance {text(share)}, {what}")
        return lines


def read_part(data: Any, d: list[int]) -> Part:
    keys: tuple[str, ...] = ("ranks",)
    if isinstance(data, dict) and "ranks" not in data:
        keys = ("table",) if "table" in data else ("weights", "thresholds")
    samples, shares, *rest = fields(data, "a part of the rule", "samples", "shares", *keys)
    samples = [whole(i, "a sample", 0, len(d) - 1) for i in items(samples, "samples", 0, len(d))]
    n, table, thresholds = len(samples), "", [1]
    weights: list[int] = []
    need(rising(samples), "a part's samples must rise")
    if keys == ("table",):
        table = rest[0]
        sized = type(table) is str and 0 < n <= MAX_TABULATED and len(table) == 2**n
        need(sized and set(table) <= {"0", "1"}, "a table must be 2^n 0s and 1s, for n up to 20")
        yes = int(table[::-1], 2)
        for bit in (2**i for i in range(n)):
            without = int(("0" * bit + "1" * bit) * (2**n // (2 * bit)), 2)
            need(not (yes & without) << bit & ~yes, "a table must be monotone")
    else:
        weights = [1] * n if keys == ("ranks",) else items(rest[0], "weights", n, n)
        weights = [whole(weight, "a weight", 1, 2**63) for weight in weights]
        listed, past = items(rest[-1], keys[-1], 1, MAX_SAMPLES), sum(weights) + 1
        thresholds = [whole(t, f"each of the {keys[-1]}", 0, past) for t in listed]
        need(rising(thresholds), f"a part's {keys[-1]} must rise")
    shares = [decimal(s, "a share") for s in items(shares, "shares", *[len(thresholds)] * 2)]
    need(all(shares), "a share must be positive")
    return Part(samples, [d[i] for i in samples], weights, thresholds, shares, table)


class Subject:
    """A problem, a rule, and the rivals for which the lower bound is claimed."""

    def __init__(self, claim: Any, problem: Any, rule: Any) -> None:
        need(type(claim) is str and claim in CLAIMS, f"claim must be one of: {', '.join(CLAIMS)}")
        *costs, support, d = fields(
            problem, "problem", "underage", "overage", "support", "dissimilarities"
        )
        self.claim, self.costs = claim, [decimal(cost, "a cost") for cost in costs]
        self.support = [decimal(end, "an end", "-?") for end in items(support, "support", 2, 2)]
        need(all(self.costs) and rising(self.support), "costs and support's width must be positive")
        self.edges = [Fraction(cost, sum(self.costs)) for cost in self.costs]
        self.scale = Fraction(sum(self.costs) * (self.support[1] - self.support[0]), UNIT**2)
        self.d = [decimal(s, "each d") for s in items(d, "dissimilarities", 1, MAX_SAMPLES)]
        self.parts, room = [], 4 * MAX_SAMPLES
        for data in items(rule, "rule", 1, MAX_PARTS):
            self.parts.append(part := read_part(data, self.d))
            room -= len(part.d) + len(part.shares) + (part.tabulated << len(part.d)) // 64
            need(room >= 0, "the rule is above the limit of size")
        need(sum(sum(part.shares) for part in self.parts) == UNIT, "the shares must sum to 1")
        if claim in ("best rank mixture", "best adjacent ranks"):
            need(len(self.parts) == 1 and part.ranks, "the rule must mix ranks of one set")
            spread = part.thresholds[-1] - part.thresholds[0]
            need(claim == "best rank mixture" or spread <= 1, "the rule's ranks must be adjacent")
            self.rivals = Part(part.samples, part.d, part.weights, [*range(part.total + 2)], [])

    def gap(self, side: int, x: int) -> Fraction:
        """What one error costs, in the problem's units."""
        return self.scale * (self.edges[side] - Fraction(x, UNIT))

    def errs(self, side: int, x: int, precision: int, up: bool) -> Fraction:
        """A bound on H(x), from above if `up`."""
        low = sum(part.orders_low(side, x, precision, up != side) for part in self.parts)
        return Fraction(UNIT - low if side else low, UNIT)

    def informative(self, plays: list[Play]) -> list[tuple[int, int]]:
        """The samples' chances of a low demand in two worlds; the others share one law in both."""
        need([play[0] for play in plays] == [0, 1], "this adversary must play one point a side")
        a, b = plays[0][1], UNIT - plays[1][1]
        return [(a + d, b - d) for d in self.d if a + d < b - d]

    def forced(self, plays: list[Play], precision: int) -> Fraction:
        """A regret that the adversary forces on every rival."""
        stakes = [self.gap(side, x) * chance / UNIT for side, x, chance in plays]
        if self.claim == "worst case":
            errs = (self.errs(side, x, precision, False) for side, x, _ in plays)
            return Fraction(sum(map(mul, stakes, errs)))
        if self.claim == "minimax":
            u, v = (int(stake / self.scale * UNIT) for stake in stakes)
            return self.scale * least_risk(self.informative(plays), u, v, 2**precision) / UNIT
        rows = []  # each rank's regret at each point, and last against their mixture
        for side, x, _ in plays:
            gap = int(self.gap(side, x) / self.scale * UNIT)
            tails = self.rivals.tails(side, x, precision, up=side == 1)
            rows.append([gap * (UNIT - tail if side else tail) for tail in tails])
        chances = [chance for *_, chance in plays]
        rows.append([sum(map(mul, chances, column)) // UNIT for column in zip(*rows, strict=True)])
        least = min(rows[-1])
        if self.claim == "best adjacent ranks":  # it may answer each pair with any one row
            least = min(max(min(row[r : r + 2]) for row in rows) for r in range(len(rows[0]) - 1))
        return self.scale * least / UNIT**2

    def work(self, precision: int) -> int:
        return sum(part.work(precision) for part in self.parts)

    def work_to_force(self, plays: list[Play], precision: int) -> int:
        if self.claim != "minimax":
            each = (self if self.claim == "worst case" else self.rivals).work(precision)
            return len(plays) * each + MAX_WORK * (len(plays) * len(self.d) > 2 * MAX_CELLS)
        pairs = self.informative(plays)
        grid = (2**precision if len(set(pairs)) > 1 else 0) + 1
        return 1500 * len(pairs) * grid + MAX_WORK * (grid > MAX_CELLS)

    def in_words(self) -> list[str]:
        (underage, overage), (low, high) = map(text, self.costs), map(text, self.support)
        least, most = text(min(self.d)), text(max(self.d))
        spread = f"is {most}" if least == most else f"ranges from {least} to {most}"
        lines = [line for part in self.parts for line in part.in_words()]
        return [
            f"Demand lies in [{low}, {high}]. A unit short costs {underage}, one over {overage}.",
            f"The {len(self.d):,} samples, counted from 0, are independent.",
            f"Their Kolmogorov distances from the future law are at most d, which {spread}.",
            "The rule orders",
            *lines[:12],
            *([f"  and {len(lines) - 12:,} more terms, as listed"] if lines[12:] else []),
        ]


@dataclass(frozen=True)
class Proof:
    """What a certificate proves: `lower` and `upper`, and the whole `statement` in words."""

    claim: str
    lower: float
    upper: float
    statement: str = field(repr=False)


def verify(certificate: Any, progress: Callable[[int, int], None] | None = None) -> Proof:
    """Check a certificate, given as a dict or a path. A ValueError says why it does not hold."""
    data = load(certificate) if isinstance(certificate, str | os.PathLike) else certificate
    version = data.get("version") if isinstance(data, dict) else None
    need(type(version) is int and version == VERSION, f"not a certificate of version {VERSION}")
    keys = ("version", "note", "claim", "lower", "upper", "problem", "rule", "checksum")
    *_, cover, adversary = fields(data, "a certificate", *keys, "cover", "adversary")
    need(data["note"] == NOTE, "the note has been altered")
    subject = Subject(data["claim"], data["problem"], data["rule"])
    lower, upper = (Fraction(decimal(data[end], end), UNIT) for end in ("lower", "upper"))

    def read_points(listed: Any, side: int, name: str) -> list[tuple[int, Any]]:
        pairs = [items(pair, "a point", 2, 2) for pair in items(listed, name, 0, MAX_POINTS)]
        xs = [decimal(x, "a point's x") for x, _ in pairs]
        need(rising(xs), f"the points of {name} must rise")
        need(not xs or subject.gap(side, xs[-1]) >= 0, f"a point of {name} is past the edge")
        return [(x, second) for x, (_, second) in zip(xs, pairs, strict=True)]

    covers = [
        [(x, whole(p, "a precision", 1, MAX_PRECISION)) for x, p in read_points(c, side, "cover")]
        for side, c in enumerate(fields(cover, "cover", *SIDES))
    ]
    *sides, precision = fields(adversary, "adversary", *SIDES, "precision")
    plays = [
        (side, x, decimal(chance, "a chance"))
        for side, listed in enumerate(sides)
        for x, chance in read_points(listed, side, "adversary")
    ]
    need(sum(play[2] for play in plays) == UNIT, "the adversary's chances must sum to 1")
    work = subject.work_to_force(plays, whole(precision, "a precision", 1, MAX_PRECISION))
    counts = Counter(p for points in covers for _, p in points)
    work += sum(count * subject.work(p) for p, count in counts.items())
    need(work <= MAX_WORK, "checking it is above the limit of work (about 100 seconds)")
    need(data["checksum"] == checksum(data), "it is damaged: the checksum does not match")

    # The floats that are returned must be proved too.
    floor, ceiling = max(lower, Fraction(float(lower))), min(upper, Fraction(float(upper)))
    need(subject.forced(plays, precision) >= floor, "the adversary does not force the lower bound")
    for side, points in enumerate(covers):
        start, unproved = 0, f"the upper bound is not proved on the side {SIDES[side]}, from x ="
        for done, (x, p) in enumerate(points, side * len(covers[0])):
            bound = subject.gap(side, start) * subject.errs(side, x, p, True)
            need(bound <= ceiling, f"{unproved} {text(start)}")
            start = x
            if progress:
                progress(done, counts.total())
        need(subject.gap(side, start) <= ceiling, f"{unproved} {text(start)}")  # as H <= 1

    width = f"{float(upper / lower - 1):.1e}" if lower else "unbounded"
    rivals = CLAIMS[subject.claim].format(subject.parts[0].of)
    lines = [
        *subject.in_words(),
        f"Proved: its expected regret is at most {data['upper']}, under all such laws.",
        f"Proved: {rivals} at least {data['lower']}, under some such laws.",
        f"The proved relative width is {width}; the solver's own bracket may be narrower.",
    ]
    return Proof(subject.claim, float(lower), float(upper), "\n".join(lines))


def checksum(data: dict[str, Any]) -> str:
    """No part of the proof: it stops a damaged rule passing as a true claim about another one."""
    named = [data[key] for key in ("claim", "problem", "rule", "adversary", "cover")]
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


def text(value: int) -> str:
    before, after = divmod(abs(value), UNIT)
    return f"{'-' * (value < 0)}{before}.{after:0{DIGITS}}".rstrip("0").rstrip(".")


def some(values: Any, between: str = ", ", most: int = 6) -> str:
    shown = values if len(values) <= most else [*values[: most // 2], "...", values[-1]]
    return f"[{between.join(map(str, shown))}]"


if __name__ == "__main__":
    try:
        need(len(sys.argv) == 2, "usage: python -I -S checker.py FILE")
        print(verify(sys.argv[1]).statement)
    except ValueError as error:
        print(f"not proved: {error}", file=sys.stderr)
        sys.exit(2)
