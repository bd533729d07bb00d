"""Look for patterns in samples that should differ by no more than the drift.

Each product's samples become ranks, and marks on those above the critical ratio: its misses. Their
mean over products is tested as one more series, so products may move together. A pattern counts if
chance cannot explain it, by Bonferroni's bound over all products and tests, and if it moves the
odds materially beyond what the drift allows.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr

from regret._checks import Floats, Ints, Mask

WEEKDAY = "weekday"
TREND = "trend"
SEASON = "season"
RUNS = "runs"

MATERIAL = 0.05  # a change of a chance
WEEKDAY_WINDOW = 182  # samples
_MATERIAL_MISSES = 0.25  # of the chance of a miss, where that is less
_FALSE_ALARMS = {WEEKDAY: 0.007, TREND: 0.003, SEASON: 0.003, RUNS: 0.003}  # a file
_MISSES_SHARE = 0.3  # of a kind's false alarms; the rest goes to the ranks
_LEAST_SAMPLES = 12
_LEAST_WINDOW = 26
_YEARS = 6
_BLOCK = 10_000  # products


@dataclass(frozen=True)
class Sampling:
    """When the samples were taken, oldest first, and what is assumed of them."""

    ages: Floats  # in periods
    drift: float  # a period
    window: int  # about how many samples the rule uses
    q: float
    daily: bool  # whether the periods are, or may be, days
    year: float | None  # in periods

    @property
    def windows(self) -> dict[str, int]:
        """For each kind of pattern that could show, how many of the latest samples are tested."""
        recent = max(self.window, _LEAST_WINDOW)
        windows = {TREND: recent, RUNS: recent}
        if self.daily:
            windows[WEEKDAY] = max(recent, WEEKDAY_WINDOW)
        if self.year and self.year >= 4 and self.ages.size and self.ages[0] >= 2 * self.year - 1:
            windows[SEASON] = int(np.count_nonzero(self.ages <= _YEARS * self.year))
        sizes = {kind: min(windows.get(kind, 0), self.ages.size) for kind in _FALSE_ALARMS}
        return {kind: size for kind, size in sizes.items() if size >= _LEAST_SAMPLES}


class _Finding(NamedTuple):
    """For each series: the p-value, and how far the pattern moves the odds beyond the drift."""

    chance: Floats
    effect: Floats

    def alarm(self, level: float, material: float) -> Mask:
        return (self.chance < level) & (self.effect >= material)


def in_samples(samples: Floats, sampling: Sampling) -> dict[str, Mask]:
    """For each kind of pattern found, the products that show it: all, if they do together."""
    windows = sampling.windows
    scores = {size: _scores(samples[:, -size:], sampling.q) for size in set(windows.values())}
    found = {}
    for kind, size in windows.items():
        ranks, misses = scores[size]
        level = _FALSE_ALARMS[kind]
        alarm = _alarms(kind, ranks, sampling, (1 - _MISSES_SHARE) * level, MATERIAL)
        material = _material_misses(sampling.q)
        alarm |= _alarms(kind, misses, sampling, _MISSES_SHARE * level, material)
        if alarm.any():
            found[kind] = alarm
    return found


def in_miss_shares(shares: Floats, sampling: Sampling, pools: int) -> list[str]:
    """The kinds of pattern in one of so many `pools`' share of misses, period by period."""
    found = []
    for kind, size in sampling.windows.items():
        recent = shares[None, -size:]
        if np.count_nonzero(~np.isnan(recent)) >= _LEAST_SAMPLES:
            finding = _test(kind, recent - np.nanmean(recent), sampling)
            if finding.alarm(_FALSE_ALARMS[kind] / pools, MATERIAL)[0]:
                found.append(kind)
    return found


def rises_with(first: Floats, second: Floats, level: float, material: float) -> Mask:
    """The products for which `first` rises with `second`, by Spearman's rank correlation.

    Too few periods may hide that in each product. So their mean is tested too, period by period.
    """
    seen = ~np.isnan(first + second)
    x, y = (_centred_ranks(np.where(seen, values, np.nan)) for values in (first, second))
    terms = np.nan_to_num(x * y)
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = np.sqrt(np.nansum(x * x, axis=1) * np.nansum(y * y, axis=1))
        correlation = terms.sum(axis=1) / scale
        chance = ndtr(-correlation * np.sqrt(seen.sum(axis=1) - 1.0))
        alone = _Finding(chance, correlation).alarm(level / 2 / len(first), material)
        others = ~alone & (scale > 0)
        by_period = terms[others].sum(axis=0)
        together = _Finding(_chance_of_mean(by_period), by_period.sum() / scale[others].sum())
    return alone | together.alarm(level / 2, material)


def misses_more(samples: Floats, marked: Mask, q: float, level: float) -> bool:
    """Whether the products together miss more often in their `marked` periods than in all."""
    misses = _scores(samples, q)[1]
    marked = marked & ~np.isnan(misses)
    by_period = np.where(marked, misses, 0.0).sum(axis=0)
    finding = _Finding(_chance_of_mean(by_period), by_period.sum() / max(marked.sum(), 1))
    return bool(finding.alarm(level, _material_misses(q)))


def _material_misses(q: float) -> float:
    """A slow product's odds never move by 5 in 100, yet its misses can double."""
    return min(MATERIAL, _MATERIAL_MISSES * min(q, 1 - q))


def _centred_ranks(samples: Floats) -> Floats:
    """As shares, from −½ to ½; NaN for a product with too few samples."""
    count = (~np.isnan(samples)).sum(axis=1, keepdims=True)
    ranks = (pd.DataFrame(samples).rank(axis=1).to_numpy() - 0.5) / np.maximum(count, 1)
    return np.where(count >= _LEAST_SAMPLES, ranks - 0.5, np.nan)


def _scores(samples: Floats, q: float) -> tuple[Floats, Floats]:
    """Centred ranks, and centred marks on the samples above the q-quantile."""
    ranks = _centred_ranks(samples)
    misses = np.where(np.isnan(ranks), np.nan, ranks + 0.5 > q)
    count = np.maximum((~np.isnan(misses)).sum(axis=1, keepdims=True), 1)
    return ranks, misses - np.nansum(misses, axis=1, keepdims=True) / count


def _alarms(kind: str, scores: Floats, sampling: Sampling, level: float, material: float) -> Mask:
    """Test each product alone, then the others' mean, then whether each has a cycle of its own."""
    count = len(scores)
    if count == 1:
        return _test(kind, scores, sampling).alarm(level, material)
    level /= 3
    blocks = (scores[start : start + _BLOCK] for start in range(0, count, _BLOCK))
    alone = np.concatenate(
        [_test(kind, block, sampling).alarm(level / count, material) for block in blocks]
    )
    others = scores[~alone]  # so that a few plain cases do not cast doubt on all
    present = (~np.isnan(others)).sum(axis=0)
    mean = np.where(present > 0, np.nansum(others, axis=0) / max(present.max(), 1), np.nan)
    together = _test(kind, mean[None], sampling).alarm(level, material)
    if kind in (WEEKDAY, SEASON):
        together |= _own_cycles(kind, others, sampling).alarm(level, material)
    return alone | together


def _test(kind: str, scores: Floats, sampling: Sampling) -> _Finding:
    """Variances are the larger of two estimates, so a slow product's few sales raise no alarm."""
    x = np.nan_to_num(scores)
    seen = ~np.isnan(scores)
    with np.errstate(divide="ignore", invalid="ignore"):  # constant series give NaN: no alarm
        if kind in (WEEKDAY, SEASON):
            return _cycle(kind, x, seen, sampling)
        return (_trend if kind == TREND else _runs)(x, seen, sampling)


class _Cycle(NamedTuple):
    """Time cut into blocks, days or twelfths of a year, which repeat after `parts` of them."""

    block: Ints  # of each sample; older ones have higher numbers
    parts: int
    allowed: float  # how far the drift alone could move the odds of one part

    @classmethod
    def of(cls, kind: str, sampling: Sampling, size: int) -> "_Cycle":
        ages = sampling.ages[-size:]
        if kind == WEEKDAY:
            return cls(np.rint(ages).astype(np.int64), 7, 2 * sampling.drift)
        assert sampling.year is not None
        parts = min(12, round(sampling.year))
        block = np.floor(ages * parts / sampling.year + 1e-6).astype(np.int64)
        return cls(block, parts, sampling.drift * sampling.year / 4)

    def sums(self, values: Floats | Mask) -> Floats:
        """By product, round of the cycle and part, oldest first."""
        place = self.block.max() - self.block
        starts = np.flatnonzero(np.diff(place, prepend=-1))
        sums = np.zeros((len(values), (place[-1] // self.parts + 1) * self.parts))
        sums[:, place[starts]] = np.add.reduceat(values, starts, axis=1, dtype=float)
        return sums.reshape(len(values), -1, self.parts)


def _cycle(kind: str, x: Floats, seen: Mask, sampling: Sampling) -> _Finding:
    """Kruskal and Wallis's test that the weekdays, or the times of year, have one law."""
    cycle = _Cycle.of(kind, sampling, x.shape[1])
    by_block = cycle.sums(x)
    sums = by_block.sum(axis=1)
    sizes = cycle.sums(seen).sum(axis=1)
    count = seen.sum(axis=1)
    variance = (x * x).sum(axis=1) / (count - 1)
    within = np.maximum(cycle.sums(x * x).sum(axis=1) - sums**2 / np.maximum(sizes, 1), 0)
    statistic = np.nansum(sums**2 / np.maximum(within, sizes * variance[:, None]), axis=1)
    freedom = (sizes > 0).sum(axis=1) - 1
    explained = (np.nansum(sums**2 / sizes, axis=1) - freedom * variance) / count
    effect = np.sqrt(explained) - cycle.allowed
    if kind == SEASON:  # a level that wanders fills the parts unevenly too, but does not repeat
        repeated = (by_block[:, 1:] * by_block[:, :-1]).sum(axis=(1, 2))
        effect *= repeated > 0.2 * (by_block**2).sum(axis=(1, 2))
    return _Finding(chdtrc(freedom, statistic), effect)


def _own_cycles(kind: str, scores: Floats, sampling: Sampling) -> _Finding:
    """Whether the products' earlier rounds of the cycle foretell their later ones.

    Cycles that differ by product cancel in the mean, and are too faint in one slow product. Without
    any, each block's sum over products has mean 0 given the earlier blocks, however the products
    depend on each other.
    """
    cycle = _Cycle.of(kind, sampling, scores.shape[1])
    agreement = 0.0
    pairs = 0.0
    for start in range(0, len(scores), _BLOCK):
        block = scores[start : start + _BLOCK]
        sums = cycle.sums(np.nan_to_num(block))
        sizes = cycle.sums(~np.isnan(block))
        earlier = sums.cumsum(axis=1) - sums
        earlier_sizes = sizes.cumsum(axis=1) - sizes
        mean = earlier.sum(axis=2) / np.maximum(earlier_sizes.sum(axis=2), 1)
        agreement += (sums * (earlier - earlier_sizes * mean[:, :, None])).sum(axis=0).ravel()
        pairs += (sizes * earlier_sizes).sum()
    explained = max(np.sum(agreement), 0) / max(pairs, 1)
    return _Finding(_chance_of_mean(np.atleast_1d(agreement)), np.sqrt(explained) - cycle.allowed)


def _chance_of_mean(terms: Floats) -> Floats:
    """The p-value of so large a sum, if each term has mean 0 given the earlier ones."""
    return ndtr(-terms.sum() / max(np.sqrt(terms @ terms), 1e-300))


def _trend(x: Floats, seen: Mask, sampling: Sampling) -> _Finding:
    """The slope on time, beyond the drift; the effect is between the two halves."""
    ages = sampling.ages[-x.shape[1] :]
    count = seen.sum(axis=1)
    time = seen * (ages - (seen @ ages / count)[:, None])
    squares = (time * time).sum(axis=1)
    excess = np.abs((time * x).sum(axis=1)) / squares - sampling.drift
    variance = np.maximum(
        ((time * x) ** 2).sum(axis=1), squares * (x * x).sum(axis=1) / (count - 1)
    )
    chance = 2 * ndtr(-excess * squares / np.sqrt(variance))
    return _Finding(chance, excess * np.sqrt(3 * squares / count))


def _runs(x: Floats, seen: Mask, sampling: Sampling) -> _Finding:
    """The covariance of neighbours, beyond what a steady drift across the window would give."""
    products = x[:, 1:] * x[:, :-1]
    pairs = (seen[:, 1:] & seen[:, :-1]).sum(axis=1)
    allowed = np.var(sampling.ages[-x.shape[1] :] * sampling.drift)
    excess = products.sum(axis=1) / pairs - allowed
    variance = (x * x).sum(axis=1) / seen.sum(axis=1)
    error = np.sqrt(np.maximum((products**2).sum(axis=1), pairs * variance**2)) / pairs
    # Only the part of a run that the last sample foretells moves the odds.
    return _Finding(ndtr(-excess / error), excess / np.sqrt(variance))
