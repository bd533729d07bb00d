"""H for small x when no sample is dissimilar, from the errors that one or two outliers cause.

The ratio to the oracle's cost can peak at x = 0, where it divides P's rounding error by x.
Three or more tempting samples have a chance of at most C(n, 3) x³, which bounds what is left out.
"""

import math
from dataclasses import dataclass

import numpy as np

from regret._checks import Floats, Ints
from regret.analysis.branches import TOO_LITTLE, TOO_MUCH
from regret.policies import Rule
from regret.policies.parts import Thresholds, TruthTable
from regret.tails.base import EPS


@dataclass(frozen=True)
class Series:
    """For each side: on average how many single samples, and pairs, of `size` make a rule err."""

    size: int
    base: Floats
    singles: Floats
    pairs: Floats

    def bracket(self, side: Ints, x: Floats) -> tuple[Floats, Floats]:
        n = self.size
        log = np.log1p(-x)
        few = self.base[side] + x * np.exp((n - 2) * log) * (
            self.singles[side] * (1 - x) + self.pairs[side] * x
        )
        rounding = 1e-12 + 8 * EPS * n * np.abs(log)
        return few * (1 - rounding), (few + math.comb(n, 3) * x**3) * (1 + rounding)


def series(rule: Rule, d: Floats) -> Series | None:
    """None unless it applies and one outlier is enough: otherwise the ratio starts from 0."""
    if d[rule.used].any():
        return None
    n = rule.used.size
    counts = np.zeros((2, 2))  # rows for the singles and the pairs; a column a side
    for part in rule.parts:
        for side in (TOO_LITTLE, TOO_MUCH):
            singles, pairs = _counts(part, side)
            # A sample outside this part makes an erring pair with each one that errs alone.
            counts[:, side] += (
                np.array([singles, pairs + singles * (n - part.samples.size)]) @ part.shares
            )
    return Series(n, np.array([rule.bottom, rule.top]), *counts) if counts[0].any() else None


def _counts(part: Thresholds | TruthTable, side: int) -> Ints:
    """Rows for the singles and the pairs, with one column a share."""
    if isinstance(part, TruthTable):
        errs = part.errors(side == TOO_LITTLE)
        bits = 1 << np.arange(part.samples.size)
        return np.array([[errs[bits].sum()], [np.triu(errs[bits | bits[:, None]], 1).sum()]])
    rising = part.weights[::-1]
    counts = []
    for needed in part.needed(side == TOO_LITTLE).tolist():
        partners = rising.size - rising.searchsorted(needed - rising)
        with_itself = np.count_nonzero(rising >= needed - rising)
        counts.append([np.count_nonzero(rising >= needed), (partners.sum() - with_itself) // 2])
    return np.array(counts).T
