"""Peaks and dips that come back: on a date, round a holiday, through a season, or on a payday.

A period *stands out* if its demand is far from the median of the periods around it. Each rule of
the calendar through that period (see `holidays`) is then scored by whether the product stood out
alike on the rule's earlier days, its *sightings*. The likeliest rules say when the peak is due.

A peak that is due is believed unless chance explains it. If a share π of the product's periods
stand out as far and never come back, k sightings happen by chance in a number of places that is
proportional to π^k. That number must be small. So a lumpy product's coincidences are passed over,
and a steady product's third Christmas Eve is foreseen.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from regret._checks import Floats, Ints, Mask
from regret.planning.forecasting import holidays
from regret.planning.forecasting.grid import Grid
from regret.planning.forecasting.medians import MovingMedians
from regret.planning.forecasting.sightings import Due, Rules, SharedPeaks
from regret.planning.forecasting.smoothers import Singles

# For a period: 1 if it is a sighting, −1 if it is not, and 0 if its demand is unknown.
Verdicts = NDArray[np.int8]

CLOSED = 0.1  # a weekday's profile, under which it has next to no trade

_ALIKE = 3.0  # the factor within which two heights are those of one peak
_SIGHTING_ODDS = 30.0  # for a rule, from each sighting
_MISS_ODDS = 0.1  # and from each of its days without one
_RIVAL_HEIGHT = 0.7  # of the lowest sighting: a period this high could have been taken for one
_RULES = 2.5  # the earlier periods, about, to which the rules through one period lead
_LEAST_VARIATION = 0.07  # of a peak's demand: its standard deviation is taken to be no less
_PRIOR_SIGHTINGS = 2  # what the guess at that standard deviation is worth
_GROWTH_DAYS = 56  # that are compared with those before the last sighting
_SHORTEST_CYCLE = 0.85  # of the usual one, as when Easter comes early
_NO_CELLS = (np.empty(0, np.int64), np.empty(0, np.int64))


class Peak(NamedTuple):
    """What those products are expected to sell in a period, and its standard deviation."""

    products: Ints
    demand: Floats
    deviation: Floats
    ordinary: Floats  # the median when it was last seen, grown alike
    by_weekday: Mask  # whether the weekday's effect comes on top
    shared: Mask  # it rests on all products, and on one sighting of this one


class _Kind(NamedTuple):
    """What sets yearly peaks apart from monthly ones."""

    rules: Callable[[int, int], holidays.Recurrences]
    days: float  # in a cycle
    longest_period: float  # in days, of the data in which to look
    cycles: int  # that are looked back over, the present one included
    least_height: float  # of a sighting, in standard deviations; that of the latest is 1 more
    least_sightings: int
    most_chance: float  # peaks that chance may bring, for each one that is found
    window: int  # the least number of periods in a median
    fading: float  # the weight of a sighting over that of the next


_YEARLY = _Kind(
    rules=holidays.yearly,
    days=365.25,
    longest_period=31,
    cycles=4,
    least_height=2.4,
    least_sightings=2,
    most_chance=0.05,
    window=24,
    fading=0.6,
)
_MONTHLY = _Kind(
    rules=holidays.monthly,
    days=30.4,
    longest_period=7,
    cycles=7,
    least_height=1.5,
    least_sightings=3,
    most_chance=0.0005,
    window=13,
    fading=0.85,
)


class Peaks:
    """Demand goes in and comes out without the known columns' lift."""

    def __init__(self, grid: Grid, products: int, span: int) -> None:
        """`span` is the number of periods from a forecast to its last demand."""
        self.history = np.full((grid.length, products), np.nan, np.float32)
        self.recurring = np.zeros(self.history.shape, bool)  # the sightings of some peak
        self.weekdays = np.ones(self.history.shape, np.float16)  # the effects that were taken out
        self.period_days = grid.period_days
        kinds = [kind for kind in (_MONTHLY, _YEARLY) if grid.period_days <= kind.longest_period]
        self.cycles = [_Cycle(self, grid, kind, span) for kind in kinds]
        self.shared = (
            SharedPeaks(self.cycles[-1].rules, self.cycles[-1].ordinary) if kinds else None
        )

    def expected(self, row: int, now: int) -> Peak | None:
        """In the period `row`, from those before `now`. A yearly peak overrides a monthly one."""
        found = None
        for cycle in self.cycles:
            if (due := cycle.believed(row, now)) is not None:
                found = due if found is None else found.join(due)
        if self.shared and (shared := self.shared.expected(row, now)) is not None:
            found = shared if found is None else shared.join(found.unlike(shared))
        if found is None:
            return None
        growth = self._growth(found, row, now)
        demand = growth * found.demand
        deviation = growth * found.deviation
        return Peak(
            found.products,
            demand,
            deviation,
            found.ordinary * growth,
            found.by_weekday,
            found.sightings == 1,
        )

    def learn(
        self, row: int, demand: Floats, weekday: Singles | float, whole: Mask
    ) -> tuple[Ints, Ints]:
        """Returns the rows and products of the sightings, if the peak moves with Easter."""
        # A closed weekday says nothing of the date.
        demand = np.where(weekday >= CLOSED, demand / weekday, np.nan)
        self.history[row] = demand
        self.weekdays[row] = weekday
        explained = np.zeros(demand.size, bool)  # a payday is no yearly peak as well
        moving = _NO_CELLS
        for cycle in self.cycles:
            cycle.ordinary.advance(row + 1, whole)
            moving = cycle.learn(row, whole, explained)
            if (due := cycle.passed(row)) is not None:
                misses = np.abs(demand[due.products] - cycle.adjusted(due, row))
                explained[due.products] = misses < 3 * due.deviation
        return moving

    def _growth(self, due: Due, row: int, now: int) -> Floats:
        """The latest demand, over that at the same distance before the last sighting."""
        count = max(round(_GROWTH_DAYS / self.period_days), 4)
        rows = np.arange(max(now - count, 0), now)[:, None]
        earlier = rows - (row - due.last_seen)
        pairs = np.array(
            [self.history[rows, due.products], self.history[earlier.clip(0), due.products]], float
        )
        pairs[:, np.isnan(pairs).any(axis=0) | (earlier < 0)] = 0
        # The largest rise and fall may be one-offs, or the edge of a season that has shifted.
        changes = pairs[0] - pairs[1]
        columns = np.arange(due.products.size)
        pairs[:, changes.argmax(axis=0), columns] = 0
        pairs[:, changes.argmin(axis=0), columns] = 0
        latest, before = pairs.sum(axis=1)  # off season both are 0, and nothing changes
        change = latest - before
        # A change counts as far as it stands out from the noise.
        noise = count * changes.var(axis=0)
        change *= change**2 / np.maximum(change**2 + 3 * noise, np.finfo(float).tiny)
        padding = np.maximum(due.demand, due.ordinary) / 4
        return (1 + change / (before + padding)).clip(0, _ALIKE)


class _Cycle:
    """The peaks of one kind."""

    def __init__(self, peaks: Peaks, grid: Grid, kind: _Kind, span: int) -> None:
        self.history = peaks.history
        self.recurring = peaks.recurring
        self.weekdays = peaks.weekdays
        self.kind = kind
        self.periods = kind.days / peaks.period_days
        self.repeats = 1 + int(span / (_SHORTEST_CYCLE * self.periods))  # within one forecast
        self.ordinary = MovingMedians(self.history, max(round(self.periods), kind.window))
        self.rules = Rules(kind.rules(*grid.days()), grid, max(kind.cycles, self.repeats))
        self.due: dict[int, Due] = {}
        self._believed: dict[int, Due | None] = {}

    def believed(self, row: int, now: int) -> Due | None:
        """Of the peaks due in `row`, those that chance does not explain."""
        if row in self.due and row not in self._believed:
            due = self.due[row]
            unlikely = self._chance(due, now) < self.kind.most_chance
            self._believed[row] = due.select(unlikely) if unlikely.any() else None
        return self._believed.get(row)

    def adjusted(self, due: Due, row: int) -> Floats:
        """The demand that was `due` in a past `row`, without its weekday's effect."""
        return due.demand / np.where(due.by_weekday, 1, self.weekdays[row, due.products])

    def passed(self, row: int) -> Due | None:
        """Drop the peaks of a period that is over, and return those that were believed."""
        self.due.pop(row, None)
        return self._believed.pop(row, None)

    def learn(self, row: int, whole: Mask, explained: Mask) -> tuple[Ints, Ints]:
        """Look for the rule behind each product that stands out, and note when it is due again."""
        if row < _SHORTEST_CYCLE * self.periods:
            return _NO_CELLS
        heights = self._heights(row, explained)
        products = np.flatnonzero(heights)
        if not products.size:
            return _NO_CELLS

        rules, past = self.rules.through(row, -np.arange(self.kind.cycles))
        _, coming = self.rules.through(row, np.arange(1, self.repeats + 1))
        rows, places = np.unique(past, return_inverse=True)
        verdicts = self._verdicts(rows, products, heights[products])
        hopeful = (verdicts > 0).sum(axis=0) >= self.kind.least_sightings
        if not hopeful.any():
            return _NO_CELLS
        products = products[hopeful]
        verdicts = verdicts[:, hopeful][places.reshape(past.shape)]  # by rule, cycle and product

        # Within a season all rules fit, and only the dates carry it over without gaps.
        in_season = self._in_season(row, products, heights[products])
        ruled_out = in_season & ~self.rules.by_date[rules, None]
        priors = self.rules.priors[rules, None] * np.where(ruled_out, 1e-6, 1)
        best = _likeliest(verdicts, priors, coming[:, 0])
        verdicts = verdicts[best, :, np.arange(products.size)]
        recurs = _recurs(verdicts, self.kind.least_sightings)
        if not recurs.any():
            return _NO_CELLS
        products = products[recurs]
        best = best[recurs]
        sighted = verdicts[recurs] > 0

        due = self._summary(products, past[best], sighted, whole[products])
        self._schedule(due, coming[best], past[best, 1])
        owners, _ = np.nonzero(sighted)
        sightings = past[best][sighted]
        self.recurring[sightings, products[owners]] = True
        moves = self.rules.moves[rules[best]][owners]
        return sightings[moves], products[owners][moves]

    def _heights(self, row: int, explained: Mask) -> Floats:
        """How far each product stands out above the median of the latest periods, or else 0."""
        median, deviation = self.ordinary.newest()
        heights = self.history[row] - median.astype(float)
        # A dip that comes each month is far rarer than a slow quarter that looks like one.
        distances = heights if self.kind is _MONTHLY else np.abs(heights)
        stands_out = distances > (self.kind.least_height + 1) * deviation
        heights = np.where(stands_out & ~explained, heights, 0.0)
        # One period that is missing or low does not end a peak.
        if (due := self._believed.get(row)) is not None:
            heights[due.products] = self.adjusted(due, row) - due.ordinary
        return heights

    def _chance(self, due: Due, now: int) -> Floats:
        """How many such peaks chance would bring in a cycle, for each one that is found."""
        cycles = self.kind.cycles // 2
        rows = np.arange(max(now - round(cycles * self.periods), 0), now)
        cells = (rows[:, None], due.products)
        heights = self.history[cells] - self.ordinary.around(*cells)[0]
        # A product that seldom sells has lumps of all sizes, so every sale is a rival.
        rivals = heights / due.lowest > np.where(due.ordinary > 0, _RIVAL_HEIGHT, 0.1)
        periods = (~np.isnan(heights)).sum(axis=0) + 1
        recurring = (rivals & self.recurring[cells]).sum(axis=0)
        count = rivals.sum(axis=0)
        # Of the periods that stand out by chance, only this share finds no match by chance.
        runs = (rivals[1:] & ~rivals[:-1]).sum(axis=0)  # a season is one
        unmatched = (1 - runs / periods) ** (2 * _RULES)
        share = np.minimum((count - recurring + 0.3) / unmatched, count + 0.3) / periods
        expected = _RULES * self.periods * share**due.sightings
        # Single lumps are much commoner than single peaks from nothing.
        expected *= np.where((due.ordinary == 0) & (count < 2 * runs), 5, 1)
        return expected / np.maximum(recurring / cycles, 1)

    def _verdicts(self, rows: Ints, products: Ints, height: Floats) -> Verdicts:
        """By row and product, on whether it stood out by about that `height`."""
        medians, deviations = self.ordinary.around(rows[:, None], products)
        heights = self.history[rows[:, None], products] - medians
        ratios = heights / height
        sighted = (ratios > 1 / _ALIKE) & (ratios < _ALIKE)
        sighted &= np.abs(heights) > self.kind.least_height * deviations
        known = (rows >= 0)[:, None] & ~np.isnan(heights)
        return (known * (2 * sighted - 1)).astype(np.int8)

    def _in_season(self, row: int, products: Ints, height: Floats) -> Mask:
        """Whether each product stood out alike for weeks on end, a year before `row`."""
        if self.kind is not _YEARLY:
            return np.zeros(products.size, bool)
        week = max(round(self.periods / 52), 1)
        rows = row - round(self.periods) + week * np.arange(-3, 4)
        return (self._verdicts(np.maximum(rows, -1), products, height) > 0).sum(axis=0) >= 3

    def _summary(self, products: Ints, rows: Ints, sighted: Mask, whole: Mask) -> Due:
        """What to expect of each product, from the `rows` of its rule, the latest first."""
        medians, deviations = self.ordinary.around(rows, products[:, None])
        demand = np.where(sighted, self.history[rows, products[:, None]], 0).astype(float)
        medians = np.where(sighted, medians, 0)
        heights = demand - medians
        last = (np.arange(products.size), sighted.argmax(axis=1))
        ordinary = medians[last]
        lowest = np.sign(heights[last]) * np.where(sighted, np.abs(heights), np.inf).min(axis=1)
        # Bring each sighting to the level of the last.
        padding = np.abs(lowest)[:, None] / 10
        demand *= (ordinary[:, None] + padding) / (medians + padding)

        weights = sighted * self.kind.fading ** np.arange(self.kind.cycles)
        weights /= weights.sum(axis=1, keepdims=True)
        # Some holidays multiply the weekday's demand, and some sell the same on any weekday.
        plain = demand * self.weekdays[rows, products[:, None]]
        by_weekday = 2 * _variation(plain, weights) >= _variation(demand, weights)
        demand = np.where(by_weekday[:, None], demand, plain)
        mean = (weights * demand).sum(axis=1)
        sightings = sighted.sum(axis=1)
        # So few sightings say little of their variance: the ordinary noise, grown, helps out.
        rise = np.minimum(mean / (ordinary + padding[:, 0]), _ALIKE**2)
        guess = np.maximum.reduce(
            [
                deviations[last] ** 2 * np.maximum(rise, 0.2),
                whole * mean,
                (_LEAST_VARIATION * mean) ** 2,
            ]
        )
        squares = (sighted * (demand - mean[:, None]) ** 2).sum(axis=1)
        variance = (squares + _PRIOR_SIGHTINGS * guess) / (sightings - 1 + _PRIOR_SIGHTINGS)
        variance *= 1 + (weights**2).sum(axis=1)  # the mean is uncertain too
        deviation = np.sqrt(variance)
        return Due(products, rows[last], sightings, lowest, mean, deviation, ordinary, by_weekday)

    def _schedule(self, due: Due, coming: Ints, previous: Ints) -> None:
        """Expect each peak in its `coming` rows, and no longer where its `previous` row said."""
        if self.repeats > 1:
            replaced = np.full(self.history.shape[1], -1)
            replaced[due.products] = previous
            for row, earlier in list(self.due.items()):
                if (stale := earlier.last_seen == replaced[earlier.products]).any():
                    self.due[row] = earlier.select(~stale)
                    self._believed.pop(row, None)
        for row in np.unique(coming[(coming >= 0) & (coming < len(self.history))]).tolist():
            chosen = due.select((coming == row).any(axis=1))
            self.due[row] = self.due[row].join(chosen) if row in self.due else chosen
            self._believed.pop(row, None)


def _variation(values: Floats, weights: Floats) -> Floats:
    """Each row's weighted mean absolute deviation, over its mean."""
    mean = (weights * values).sum(axis=1, keepdims=True)
    return (weights * np.abs(values - mean) / np.where(mean > 0, mean, 1)).sum(axis=1)


def _likeliest(verdicts: Verdicts, priors: Floats, next_rows: Ints) -> Ints:
    """For each product, the best of the rules that lead to the likeliest next period."""
    odds = _SIGHTING_ODDS ** (verdicts > 0).sum(axis=1) * _MISS_ODDS ** (verdicts < 0).sum(axis=1)
    odds *= priors
    agree = next_rows[:, None] == np.unique(next_rows)
    winners = (agree.T @ odds).argmax(axis=0)
    return (odds * agree[:, winners]).argmax(axis=0)


def _recurs(verdicts: Verdicts, least_sightings: int) -> Mask:
    """Whether each row of verdicts, the latest first, has few misses since its first sighting."""
    sightings = (verdicts > 0).sum(axis=1)
    begun = (verdicts > 0).cumsum(axis=1) < sightings[:, None]
    misses = (begun & (verdicts < 0)).sum(axis=1)
    return (sightings >= least_sightings) & (3 * misses <= sightings)
