"""The adversary's moves in the Lagrangian's inner maximum (Proposition F-4).

At a point (side, x) each sample either keeps the future's law, or is moved all the way to the
tempting demand, at a distance of 1 − x. A move is the set of samples that are moved.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from regret._checks import Floats, Ints
from regret._compile import kernel
from regret.analysis.branches import TOO_LITTLE
from regret.policies import Rule
from regret.policies.parts import Thresholds
from regret.tails.base import EPS

MAX_ENUMERATED = 14

_MOST_GROUPS = 128
_TINY = 1e-150


@dataclass(frozen=True)
class Moves:
    """`samples[i]` has the multiplier of group `groups[i]`; move j takes `counts[j]` of each.

    `regrets(side, x)` has a row a point and a column a move, each within `error`. If `ordered`,
    these moves are the best ones only while the multipliers rise from group to group.
    """

    samples: Ints
    groups: Ints
    counts: Floats
    regrets: Callable[[Ints, Floats], Floats]
    error: float
    ordered: bool


def for_rule(rule: Rule, d: Floats, q: float) -> Moves | None:
    """None if there are too many moves to list."""
    if rule.counts_only:
        return _by_number(rule, d, q)
    return _by_subset(rule, q) if rule.used.size <= MAX_ENUMERATED else None


def _by_number(rule: Rule, d: Floats, q: float) -> Moves:
    """A rank rule sees only how many samples moved, so the cheapest move: the most dissimilar."""
    samples = rule.used[np.argsort(-d[rule.used], kind="stable")]
    k = samples.size
    groups = np.zeros(samples.size, np.int64)
    groups[1:] = np.cumsum(d[samples[1:]] != d[samples[:-1]])
    if k and groups[-1] >= _MOST_GROUPS:
        groups = groups * _MOST_GROUPS // (groups[-1] + 1)
    sizes = np.bincount(groups, minlength=1)
    counts = np.minimum(
        np.maximum(np.arange(k + 1.0)[:, None] - (sizes.cumsum() - sizes), 0), sizes
    )
    ranks = np.zeros(0, np.int64)
    shares = np.zeros(0)
    if rule.parts and isinstance(part := rule.parts[0], Thresholds):
        ranks = part.thresholds
        shares = part.shares
    regrets = partial(_rank_regrets, k, ranks, shares, (rule.bottom, rule.top), q)
    return Moves(samples, groups, counts, regrets, 8 * EPS * (k + ranks.size + 4), ordered=True)


def _by_subset(rule: Rule, q: float) -> Moves:
    k = rule.used.size
    subsets = (np.arange(2**k)[:, None] >> np.arange(k) & 1).astype(float)
    compact = rule.on_used()
    low, high = compact.probability(subsets)
    # By which samples are tempting: those at or below the point on one side, above it on the other.
    tables = np.array([high, 1 - low[::-1]])
    error = float((high - low).max()) + 8 * EPS * (k + 4)
    return Moves(
        rule.used, np.arange(k), subsets, partial(_subset_regrets, tables, q), error, False
    )


@kernel
def _rank_regrets(
    k: int, ranks: Ints, shares: Floats, ends: tuple[float, float], q: float, side: Ints, x: Floats
) -> Floats:
    """One column for each number of samples moved. `ends` are the shares of the support's ends."""
    bottom, top = ends
    regrets = np.empty((x.size, k + 1))
    for row in range(x.size):
        too_little = side[row] == TOO_LITTLE
        miss = 1 - x[row]
        out = regrets[row]
        gap = (q if too_little else 1 - q) - x[row]
        for moved in range(k + 1):
            out[moved] = gap * (bottom if too_little else top)
        for j in range(ranks.size):
            # The policy errs while at most `spare` of the unmoved samples are not tempting.
            spare = k - ranks[j] if too_little else ranks[j] - 1
            term = 1.0  # the true term is term · _TINY ** scalings
            scalings = 0
            for _ in range(spare + 1):
                term *= miss
                if term < _TINY:
                    term = term / _TINY
                    scalings = scalings + 1
            errs = 1.0
            for unmoved in range(k + 1):
                out[k - unmoved] += gap * shares[j] * errs
                if unmoved >= spare:
                    if scalings == 0:
                        errs -= term
                    ratio = x[row] * (unmoved + 1) / (unmoved + 1 - spare)
                    term *= ratio
                    if scalings > 0 and term > 1:
                        term = term * _TINY
                        scalings = scalings - 1
                    elif ratio < 1 and term < _TINY:
                        term = 0.0  # subnormal numbers are slow
    return regrets


@kernel
def _subset_regrets(tables: Floats, q: float, side: Ints, x: Floats) -> Floats:
    regrets = np.empty((x.size, tables.shape[1]))
    for row in range(x.size):
        out = regrets[row]
        gap = (q if side[row] == TOO_LITTLE else 1 - q) - x[row]
        for subset in range(out.size):
            out[subset] = gap * tables[side[row], subset]
        bit = 1
        while bit < out.size:  # "not tempting" becomes "not moved", one sample at a time
            for subset in range(out.size):
                if not subset & bit:
                    out[subset] += x[row] * (out[subset | bit] - out[subset])
            bit *= 2
    return regrets
