"""Test a guarantee's assumption on the samples that it rests on.

Each product's samples become ranks, and their mean over products is tested as one more series,
so products may move together. A pattern counts if chance cannot explain it, Bonferroni's way over
all products and tests, and if it moves the odds by at least MATERIAL beyond what the drift allows.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import chdtrc, ndtr

from regret._checks import Floats, Ints
from regret.planning import pipeline
from regret.planning.histories import comparable, members
from regret.planning.pipeline import Case, Method

MATERIAL = 0.05
WEEKDAY, TREND, SEASON, RUNS = "weekday", "trend", "season", "runs"
CAPPED, EXACT = "capped", "exact"
_FALSE_ALARMS = {WEEKDAY: 0.008, TREND: 0.003, SEASON: 0.003, RUNS: 0.004}  # a file
_MISSES_SHARE = 0.2  # of a kind's false alarms; the rest goes to the ranks
_LEAST_SAMPLES = 12
_LEAST_WINDOW, _WEEKDAY_WINDOW = 26, 182
_YEARS = 6
_BLOCK = 10_000  # products


@dataclass(frozen=True)
class Sampling:
    """When the samples were taken, oldest first, and what is assumed of them."""

    ages: Floats  # in periods
    drift: float  # a period
    window: int  # about how many samples the rule uses
    q: float
    weekdays: Ints | None  # None where the samples are not days
    year: float | None  # in periods


def of_orders(
    case: Case, method: Method, orders: pd.DataFrame, marked: bool
) -> dict[str, NDArray[np.bool_]]:
    """The doubts about the one order of `case`. `marked` says that stock-outs are known."""
    target, found = int(case.targets[0]), {}
    columns = comparable(case.plain.sales, case.plain.likeness, target)[::-1]
    if not (columns.size and len(orders)):
        return {}
    demand = case.plain.sales.demand[:, columns]
    if not marked:
        found[CAPPED] = _capped(demand)
    forecast = orders["forecast"].notna().to_numpy()
    varies = np.fmax.reduce(demand, axis=1) > np.fmin.reduce(demand, axis=1)
    tested = varies & orders["upper"].notna().to_numpy()
    for on_errors, rows in members(np.where(tested, forecast, -1)):
        if on_errors >= 0 and not any(case.plain.likeness.rates):  # contexts may explain a pattern
            window = int(orders["samples_used"].to_numpy()[rows].max())
            for kind, which in _patterns(case.select(rows), method, on_errors > 0, window).items():
                found.setdefault(kind, np.zeros(len(orders), bool))[rows] = which
    return {kind: which for kind, which in found.items() if which.any()}


def _patterns(
    case: Case, method: Method, on_errors: bool, window: int
) -> dict[str, NDArray[np.bool_]]:
    samples, target = pipeline.samples_for(case, method, 0, on_errors), int(case.targets[0])
    calendar, likeness = samples.sales.calendar, samples.likeness
    columns = comparable(samples.sales, likeness, target)[::-1]
    times, values = calendar.times[columns], samples.usable(0, target).demand[:, columns]
    present = ~np.isnan(values)
    own = on_errors and samples.dormant is None
    exact = own & (present.sum(axis=1) >= 5) & ~(np.abs(values) > 1e-9).any(axis=1)
    if on_errors:  # no demand is no demand, whatever was forecast
        values[(case.plain.sales.demand[:, columns] == 0) & present] = -np.inf
    sampling = Sampling(
        (calendar.positions(case.targets) - calendar.positions(times)).astype(float),
        method.drifts[0] * calendar.step / likeness.unit_ticks,
        window,
        float(np.median(case.terms.q)),
        times % 7 if calendar.periods_a_year is None or calendar.daily else None,
        calendar.periods_a_year,
    )
    return {EXACT: exact, **find_doubts(values, sampling)}


def _capped(demand: Floats) -> NDArray[np.bool_]:
    """Whether sales pile up at their largest value, far more than at any that comes next."""
    recent = demand[:, -_WEEKDAY_WINDOW:]
    top = np.fmax.reduce(recent, axis=1, initial=0.0)[:, None]
    at_top, below = (recent == top).sum(axis=1), np.where(recent < top, recent, np.nan)
    second = np.fmax.reduce(below, axis=1, initial=-1.0)[:, None]
    next_below, varied = (below == second).sum(axis=1), (below < second).sum(axis=1) >= 2
    common = at_top >= np.maximum(10, 0.15 * (~np.isnan(recent)).sum(axis=1))
    return common & varied & (at_top >= 4 * next_below) & (top[:, 0] >= 5)


def find_doubts(samples: Floats, sampling: Sampling) -> dict[str, NDArray[np.bool_]]:
    """For each kind of pattern found, the products that show it: all, if they do together."""
    size, year = samples.shape[1], sampling.year
    recent = max(sampling.window, _LEAST_WINDOW)
    windows = {TREND: recent, RUNS: recent}
    if sampling.weekdays is not None:
        windows = {WEEKDAY: max(recent, _WEEKDAY_WINDOW), **windows}
    if year and year >= 4 and size and sampling.ages[0] >= 2 * year - 1:
        windows[SEASON] = int(np.count_nonzero(sampling.ages <= _YEARS * year))
    scores = {
        window: _scores(samples[:, size - window :], sampling.q)
        for window in {min(window, size) for window in windows.values()}
        if window >= _LEAST_SAMPLES
    }
    found = {}
    for kind in _FALSE_ALARMS:
        if (window := min(windows.get(kind, 0), size)) in scores:
            ranks, misses = scores[window]
            alarm = _alarms(kind, ranks, sampling, 1 - _MISSES_SHARE)
            if kind in (WEEKDAY, RUNS):
                alarm |= _alarms(kind, misses, sampling, _MISSES_SHARE)
            if alarm.any():
                found[kind] = alarm
    return found


def _scores(samples: Floats, q: float) -> tuple[Floats, Floats]:
    """Centred ranks as shares, and centred marks on the demands above the q-quantile."""
    count = (~np.isnan(samples)).sum(axis=1, keepdims=True)
    ranks = (pd.DataFrame(samples).rank(axis=1).to_numpy() - 0.5) / np.maximum(count, 1)
    ranks = np.where(count >= _LEAST_SAMPLES, ranks, np.nan)
    misses = np.where(np.isnan(ranks), np.nan, ranks > q)
    return ranks - 0.5, misses - np.nansum(misses, axis=1, keepdims=True) / np.maximum(count, 1)


def _alarms(kind: str, scores: Floats, sampling: Sampling, share: float) -> NDArray[np.bool_]:
    test = {WEEKDAY: _weekday, TREND: _trend, SEASON: _season, RUNS: _runs}[kind]

    def alarm(rows: Floats, level: float) -> NDArray[np.bool_]:
        with np.errstate(divide="ignore", invalid="ignore"):  # constant series give NaN: no alarm
            chance, effect = test(np.nan_to_num(rows), ~np.isnan(rows), sampling)
        return (chance < level) & (effect >= MATERIAL)

    count, level = len(scores), share * _FALSE_ALARMS[kind]
    if count == 1:
        return alarm(scores, level)
    blocks = (scores[start : start + _BLOCK] for start in range(0, count, _BLOCK))
    alone = np.concatenate([alarm(block, level / 2 / count) for block in blocks])
    others = scores[~alone]  # so that a few plain cases do not cast doubt on all
    present = (~np.isnan(others)).sum(axis=0)
    together = np.where(present > 0, np.nansum(others, axis=0) / max(present.max(), 1), np.nan)
    return alone | alarm(together[None], level / 2)


# Each test gives, for each row, a p-value and how far the pattern moves the odds. Variances are
# the larger of two estimates, which keeps a few sales of a slow product from raising an alarm.
Result = tuple[Floats, Floats]


def _weekday(x: Floats, seen: NDArray[np.bool_], sampling: Sampling) -> Result:
    assert sampling.weekdays is not None
    return _groups(x, seen, sampling.weekdays[-x.shape[1] :], 2 * sampling.drift)


def _season(x: Floats, seen: NDArray[np.bool_], sampling: Sampling) -> Result:
    assert sampling.year is not None
    parts = min(12, round(sampling.year))
    ages = sampling.ages[-x.shape[1] :]
    groups = np.floor(ages * parts / sampling.year + 1e-6).astype(np.int64)
    chance, effect = _groups(x, seen, groups % parts, sampling.drift * sampling.year / 4)
    # A level that wanders fills the groups unevenly too, but does not repeat itself.
    sums = x @ (groups[:, None] == np.arange(groups.max() + 1))
    repeats = (sums[:, parts:] * sums[:, :-parts]).sum(axis=1) > 0.2 * (sums**2).sum(axis=1)
    return chance, effect * repeats


def _groups(x: Floats, seen: NDArray[np.bool_], groups: Ints, allowed: float) -> Result:
    """Kruskal and Wallis's test that the groups have one law."""
    member = (groups[:, None] == np.unique(groups)).astype(float)
    sums, sizes, count = x @ member, seen @ member, seen.sum(axis=1)
    variance = (x * x).sum(axis=1) / (count - 1)
    within = np.maximum((x * x) @ member - sums**2 / np.maximum(sizes, 1), 0)
    statistic = np.nansum(sums**2 / np.maximum(within, sizes * variance[:, None]), axis=1)
    freedom = (sizes > 0).sum(axis=1) - 1
    explained = (np.nansum(sums**2 / sizes, axis=1) - freedom * variance) / count
    return chdtrc(freedom, statistic), np.sqrt(explained) - allowed


def _trend(x: Floats, seen: NDArray[np.bool_], sampling: Sampling) -> Result:
    """The slope of the ranks on time, beyond the drift; the effect is between the two halves."""
    ages, count = sampling.ages[-x.shape[1] :], seen.sum(axis=1)
    time = seen * (ages - (seen @ ages / count)[:, None])
    spread = (time * time).sum(axis=1)
    excess = np.abs((time * x).sum(axis=1)) / spread - sampling.drift
    variance = np.maximum(((time * x) ** 2).sum(axis=1), spread * (x * x).sum(axis=1) / (count - 1))
    return 2 * ndtr(-excess * spread / np.sqrt(variance)), excess * np.sqrt(3 * spread / count)


def _runs(x: Floats, seen: NDArray[np.bool_], sampling: Sampling) -> Result:
    """The covariance of neighbours, beyond what a steady drift across the window would give."""
    products, pairs = x[:, 1:] * x[:, :-1], (seen[:, 1:] & seen[:, :-1]).sum(axis=1)
    allowed = np.var(sampling.ages[-x.shape[1] :] * sampling.drift)
    excess = products.sum(axis=1) / pairs - allowed
    variance = (x * x).sum(axis=1) / seen.sum(axis=1)
    error = np.sqrt(np.maximum((products**2).sum(axis=1), pairs * variance**2)) / pairs
    # Only the part of a run that the last sample foretells moves the odds.
    return ndtr(-excess / error), excess / np.sqrt(variance)
