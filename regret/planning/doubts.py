"""What the file itself says against the assumptions of a promise.

A doubt changes no order. It withdraws the word "guarantee", and the plan says why. The tests
together raise a false alarm in at most about 2 % of files, so the products that pass are all but a
fair sample, and their promise survives the picking.
"""

import numpy as np
from scipy.special import ndtri

from regret._checks import Floats, Ints, Mask
from regret.planning import patterns
from regret.planning.errors import Errors
from regret.planning.forecasting.scales import MEAN_ABSOLUTE
from regret.planning.histories import DriftModel
from regret.planning.patterns import Sampling
from regret.planning.pipeline import Case
from regret.planning.pooling import ENOUGH_PRODUCTS
from regret.planning.promises import Orders

# Beside the kinds of `patterns`.
CAPPED = "capped"  # sales pile up at one figure
EXACT = "exact"  # a user's forecasts equal their demand
FITTED = "fitted"  # they foretell their own errors
LAST_YEAR = "last year"  # a season that was seen only once may be coming
MISSED_SEASON = "missed season"  # the forecast was far off at this time of an earlier year
UNTRIED = "untried"  # the coming forecast is unlike those whose errors are known

ABOVE_ALL = 1.2  # times the largest past forecast
BELOW_ALL = 2.0  # times less than the least
_UNUSUAL = 1.5  # times the median forecast, or that much less
_FORECAST_ALARMS = 0.001  # false ones a file, for each test of a user's forecast
_STANDS_OUT = 5.0  # standard deviations of the products' mean error
_FAR_OFF = 7.0  # the same, of their median error; it is higher, since nine periods are tried
_UNTESTED_YEARS = 3  # after a season was missed, its errors are still too few to vouch for
_MANY_LUMPY = 20  # products; with fewer, any one sale stands out
_MATERIAL_SCALES = 0.3  # of a bias, which moves the odds by about 5 in 100
_MATERIAL_CORRELATION = 0.17  # moves the odds by 5 in 100


def of_orders(case: Case, drift: float, orders: Orders) -> dict[str, Mask]:
    """For each doubt about the orders for the one date of `case`, the products that it touches."""
    table = orders.table
    target = int(case.targets[0])
    promised = table["upper"].notna().to_numpy()
    demand = case.sums.values[:, case.sums.model.disjoint(target)[::-1]]
    found: dict[str, Mask] = {}

    def note(kind: str, rows: Ints, which: Mask | bool = True) -> None:
        found.setdefault(kind, np.zeros(len(case), bool))[rows] |= which

    if case.sums.censored is None:
        found[CAPPED] = _capped(demand) & table["order"].notna().to_numpy()
    if case.errors is not None and (rows := np.flatnonzero(promised)).size:
        for kind, which in _of_forecasts(case.select(rows)).items():
            note(kind, rows, which)

    highest = np.fmax.reduce(demand, axis=1, initial=np.nan)
    varies = highest > np.fmin.reduce(demand, axis=1, initial=np.nan)
    alone = np.flatnonzero(promised & varies & ~table["pooled"].to_numpy())
    if alone.size and not any(case.sums.model.rates):  # contexts may explain a pattern
        window = int(table["samples_used"].to_numpy()[alone].max())
        for kind, which in _own_patterns(case.select(alone), drift, window).items():
            note(kind, alone, which)
    for pool in [pool for pool in orders.pools if varies[pool.rows].any()]:
        assert orders.pooling is not None
        model = orders.pooling.errors.model
        columns = model.disjoint(target)[::-1]
        sampling = _sampling(model, target, drift, pool.quantile.d.size, pool.goal.q)
        shares = orders.pooling.miss_shares(pool, columns)
        for kind in patterns.in_miss_shares(shares, sampling, len(orders.pools)):
            note(kind, pool.rows, promised[pool.rows])
    return {kind: which for kind, which in found.items() if which.any()}


def _own_patterns(case: Case, drift: float, window: int) -> dict[str, Mask]:
    target = int(case.targets[0])
    samples = (case.errors or case.sums).usable(0, target)
    columns = samples.model.disjoint(target)[::-1]
    values = samples.values[:, columns]
    if case.errors is not None:  # no demand is no demand, whatever was forecast
        values[(case.sums.values[:, columns] == 0) & ~np.isnan(values)] = -np.inf
    q = float(np.median(case.terms.q))
    return patterns.in_samples(values, _sampling(samples.model, target, drift, window, q))


def _ages(model: DriftModel, target: int) -> Ints:
    """For each column, the periods from it to the `target`."""
    calendar = model.calendar
    return calendar.positions(np.array([target])) - calendar.positions(calendar.times)


def _sampling(model: DriftModel, target: int, drift: float, window: int, q: float) -> Sampling:
    calendar = model.calendar
    ages = _ages(model, target)[model.disjoint(target)[::-1]]
    may_be_days = calendar.periods_a_year is None or calendar.daily
    return Sampling(
        ages.astype(float),
        model.of_age(drift, calendar.step),
        window,
        q,
        may_be_days,
        calendar.periods_a_year,
    )


def _of_forecasts(case: Case) -> dict[str, Mask]:
    """The scale is an assumption: that errors at one forecast tell of those at another."""
    errors = case.errors
    assert errors is not None
    columns = errors.model.comparable(int(case.targets[0]))[::-1]
    known = ~np.isnan(errors.values[:, columns])
    past = np.where(known, errors.past.forecast[:, columns], np.nan)
    coming = errors.coming.forecast[:, 0]
    if errors.built_in:
        demand = case.sums.values[:, : case.sums.model.finished(case.targets[0])]
        largest = np.fmax.reduce(np.hstack([past, demand]), axis=1, initial=np.nan)
        untried = coming > _UNUSUAL * largest + errors.coming.scale[:, 0]
        return {UNTRIED: untried | _misses_when_high(case, columns, past)} | _of_seasons(
            case, errors
        )
    return _of_own_forecasts(errors, columns, past)


def _of_seasons(case: Case, errors: Errors) -> dict[str, Mask]:
    """At most one doubt about the time of year. It touches every product."""
    calendar = errors.model.calendar
    year = calendar.year_back
    if year is None or (calendar.periods_a_year or 0) < 12:
        return {}
    if _stood_out_last_year(case, errors, year):
        return {LAST_YEAR: np.ones(len(case), bool)}
    return {MISSED_SEASON: np.full(len(case), _missed_a_season(case, errors, year))}


def _misses_when_high(case: Case, columns: Ints, past: Floats) -> Mask:
    """The products with an unusually high forecast, if their errors then were too often misses."""
    assert case.errors is not None
    past = np.where(case.errors.past.dormant[:, columns], np.nan, past)
    unusual = _UNUSUAL * _mean(past, axis=1)
    high = case.errors.coming.forecast[:, 0] > unusual
    if not high.any():
        return high
    apart = slice(None, None, -case.errors.model.phases)
    values = np.where(
        np.isnan(past[high, apart]), np.nan, case.errors.values[high][:, columns[apart]]
    )
    alike = past[high, apart] > unusual[high, None]
    q = float(np.median(case.terms.q))
    return high & patterns.misses_more(values, alike, q, _FORECAST_ALARMS)


def _missed_a_season(case: Case, errors: Errors, year: int) -> bool:
    """Whether the forecast was far off for most products at this time of a recent year.

    It may know that season by now, but its errors out of season do not show how well.
    """
    model = errors.model
    end = model.finished(case.targets[0])
    values = np.where(errors.past.new, np.nan, errors.values)[:, :end]
    counts = (~np.isnan(values)).sum(axis=0)
    columns = np.flatnonzero(counts >= ENOUGH_PRODUCTS)
    ages = _ages(model, case.targets[0])[columns]
    anniversaries = year * np.arange(1, _UNTESTED_YEARS + 1)
    then = (np.abs(ages[:, None] - anniversaries) <= 1).any(axis=1)  # a feast can move
    if not then.any():
        return False
    values = values[:, columns].clip(-20, 20)
    shared = np.nanmedian(values, axis=0)
    distances = np.abs(shared - np.median(shared))
    deviation = np.median(distances) / ndtri(0.75)  # which a season does not inflate
    # A median of lumpy errors seldom moves, and then by much. So allow for its standard error.
    variances = np.maximum(np.nanvar(values, axis=0), MEAN_ABSOLUTE**-2)
    deviation = np.maximum(deviation, np.sqrt(np.pi / 2 * variances / counts[columns]))
    return bool((distances > np.maximum(_FAR_OFF * deviation, 1.0))[then].any())


def _stood_out_last_year(case: Case, errors: Errors, year: int) -> bool:
    """Whether the products together stood out a year ago, beyond what is now forecast.

    It is asked only in the second year: later, the forecast learns what recurs. Last year's sums
    are brought to today's level by the ratio of the latest quarter to the same a year ago.
    """
    model = errors.model
    end = model.finished(case.targets[0])
    ages = _ages(model, case.targets[0])[:end]
    if year not in ages or ages[0] >= 2 * year:
        return False

    sums = case.sums.values[:, :end]
    if (sums > 0).mean() < 0.5 and len(sums) < _MANY_LUMPY:
        return False
    latest = _mean(sums[:, ages < ages[-1] + year / 4], axis=1)
    before = (ages >= ages[-1] + year) & (ages < ages[-1] + 1.25 * year)
    around = _mean(sums[:, before if before.any() else ages != year], axis=1)
    then = np.argmax(ages == year)
    expected = sums[:, then] * latest / np.where(around > 0, around, np.nan)
    surprise = (expected - errors.coming.forecast[:, 0]) / errors.coming.scale[:, 0]
    # A peak upsets the errors of the quarter after it too.
    ordinary = (ages >= year + model.stride) | (ages < 0.75 * year - model.stride)
    ordinary &= ~errors.past.new[:, :end].all(axis=0)
    usual = _mean(errors.values[:, :end][:, ordinary].clip(-20, 20), axis=0)
    if usual.size < 5:
        return False
    # What a known column explained then was no error, and does not stand out.
    error_then = _mean(errors.values[:, then].clip(-20, 20), axis=0)
    unforeseen = np.sign(error_then) * _mean(surprise.clip(-20, 20), axis=0)
    stood_out = abs(error_then) > max(_STANDS_OUT * usual.std(), 1.0)
    return bool(stood_out and unforeseen > max(2 * usual.std(), _MATERIAL_SCALES))


def _of_own_forecasts(errors: Errors, columns: Ints, past: Floats) -> dict[str, Mask]:
    values = errors.values[:, columns]
    known = ~np.isnan(values)
    exact = (known.sum(axis=1) >= 5) & ~(np.abs(values) > 1e-9).any(axis=1)
    # The square of the scale is the forecast, kept away from 0.
    sizes = np.where(known, errors.past.scale[:, columns] ** 2, np.nan)
    coming = errors.coming.scale[:, 0] ** 2
    untried = coming > ABOVE_ALL * np.fmax.reduce(sizes, axis=1, initial=np.nan)
    untried |= coming < np.fmin.reduce(sizes, axis=1, initial=np.nan) / BELOW_ALL

    apart = slice(None, None, -errors.model.phases)  # sums that do not overlap
    values = values[:, apart]

    def rises(first: Floats, second: Floats) -> Mask:
        return patterns.rises_with(first, second[:, apart], _FORECAST_ALARMS, _MATERIAL_CORRELATION)

    # A forecast that has seen its demand moves towards it, and falls short of it.
    fitted = rises(values, past) | rises(values, np.diff(past, axis=1, prepend=np.nan))
    # Errors that depend on the forecast in other ways even out, unless the coming one is unusual.
    median = np.ma.median(np.ma.masked_invalid(sizes), axis=1).filled(np.nan)
    high = coming > _UNUSUAL * median
    low = coming < median / _UNUSUAL
    if (high | low).any():
        untried |= (high | low) & rises(-values, past)
        untried |= high & rises(np.abs(values), past)
        untried |= low & rises(-np.abs(values), past)
    return {EXACT: exact, FITTED: fitted & ~exact, UNTRIED: untried}


def _mean(values: Floats, axis: int) -> Floats:
    """Of the values that are not NaN; 0 if there are none."""
    return np.nansum(values, axis=axis) / np.maximum((~np.isnan(values)).sum(axis=axis), 1)


def _capped(demand: Floats) -> Mask:
    """Whether sales pile up at their largest value, far more than at any that comes next."""
    recent = demand[:, -patterns.WEEKDAY_WINDOW :]
    top = np.fmax.reduce(recent, axis=1, initial=0.0)[:, None]
    below = np.where(recent < top, recent, np.nan)
    second = np.fmax.reduce(below, axis=1, initial=-1.0)[:, None]
    at_top = (recent == top).sum(axis=1)
    at_second = (below == second).sum(axis=1)
    varied = (below < second).sum(axis=1) >= 2
    common = at_top >= np.maximum(10, 0.15 * (~np.isnan(recent)).sum(axis=1))
    return common & varied & (at_top >= 4 * at_second) & (top[:, 0] >= 5)
