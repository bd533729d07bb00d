"""Where a peak is due: the calendar's rules on the grid, and the peaks that products share.

One product's single spike may be chance. A spike that many products had together is most likely
a holiday, so it is expected again after one sighting.
"""

from dataclasses import dataclass, fields

import numpy as np

from regret._checks import Floats, Ints, Mask
from regret.planning.forecasting.grid import Grid
from regret.planning.forecasting.holidays import Recurrences
from regret.planning.forecasting.medians import MovingMedians

_LEAST_SHARING = 4  # products
_SHARED_HEIGHT = 1.1  # standard deviations, on average over products; a smooth season stays under 1
_SHARED_VARIATION = 0.2  # of the height of a peak that was seen only once


@dataclass(frozen=True)
class Due:
    """Peaks that are due in one period."""

    products: Ints
    last_seen: Ints  # the row
    sightings: Ints
    lowest: Floats  # of the sightings' heights above the median; negative for a dip
    demand: Floats  # their mean demand, at the level of the last one
    deviation: Floats
    ordinary: Floats
    by_weekday: Mask

    def select(self, chosen: Mask | Ints) -> "Due":
        return Due(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def unlike(self, other: "Due") -> "Due":
        """Without the peaks of which the `other` has about the same."""
        _, here, there = np.intersect1d(self.products, other.products, return_indices=True)
        kept = np.ones(self.products.size, bool)
        kept[here] = np.abs(self.demand[here] - other.demand[there]) > 2 * other.deviation[there]
        return self.select(kept)

    def join(self, later: "Due") -> "Due":
        """With the `later` ones in place of these, where a product has both."""
        kept = self.select(~np.isin(self.products, later.products))
        names = (field.name for field in fields(self))
        return Due(*(np.append(getattr(kept, name), getattr(later, name)) for name in names))


class Rules:
    """The calendar's rules, with rows in place of days; −1 stands for none."""

    def __init__(self, recurrences: Recurrences, grid: Grid, most_cycles: int) -> None:
        self.priors = recurrences.priors
        self.by_date = recurrences.by_date
        self.moves = recurrences.moves
        rows = np.maximum(grid.rows_of_days(recurrences.days), -1)
        self._rows = np.pad(rows, ((0, 0), (most_cycles, most_cycles)), constant_values=-1)
        self._by_row = np.argsort(self._rows, axis=None, kind="stable")
        self._starts = np.searchsorted(self._rows.ravel()[self._by_row], np.arange(grid.length + 1))

    def through(self, row: int, cycles: Ints) -> tuple[Ints, Ints]:
        """The rules that have a day in `row`, and the rows of each that many `cycles` later."""
        cells = self._by_row[self._starts[row] : self._starts[row + 1]]
        rules, columns = np.divmod(cells, self._rows.shape[1])
        return rules, self._rows[rules[:, None], columns[:, None] + cycles]

    def likeliest(self, row: int, cycles: int) -> int:
        """Where the rules through `row` lead in that many cycles, by their priors alone."""
        rules, rows = self.through(row, np.array([cycles]))
        if not rules.size:
            return -1
        rows, places = np.unique(rows.ravel(), return_inverse=True)
        return int(rows[np.bincount(places, self.priors[rules]).argmax()])


class SharedPeaks:
    """The yearly peaks that the steady products have together."""

    def __init__(self, rules: Rules, ordinary: MovingMedians) -> None:
        self.rules = rules
        self.ordinary = ordinary
        self._due: dict[int, Due | None] = {}

    def expected(self, row: int, now: int) -> Due | None:
        """The peak of a year before `row`, unless the year before that went without it."""
        self._due.pop(now - 1, None)
        if row not in self._due:
            self._due[row] = None
            last = self.rules.likeliest(row, -1)
            if 0 <= last < now and self._comes_back(last, row, now) and self._together(last):
                before = self.rules.likeliest(last, -1)
                if before < 0 or self._together(before) is not False:
                    self._due[row] = self._summary(last)
        return self._due[row]

    def _comes_back(self, last: int, row: int, now: int) -> bool:
        """Whether a peak in the period `last` is due in `row`, and not in another."""
        if self.rules.likeliest(last, 1) == row:
            return True
        # Within a season, rules that move by different amounts must leave no day out.
        week = max(round(self.ordinary.window / 52), 1)
        return week <= last < now - week and all(map(self._together, (last - week, last + week)))

    def _steady(self, row: int) -> tuple[Ints, Floats, Floats, Floats]:
        """Those that sell in most periods round `row`, with their demand, median and deviation."""
        demand = self.ordinary.history[row].astype(float)
        medians, deviations = self.ordinary.around(np.array(row), np.arange(demand.size))
        products = np.flatnonzero((medians > 0) & ~np.isnan(demand))
        return products, demand[products], medians[products], deviations[products]

    def _together(self, row: int) -> bool | None:
        """Whether the products stood out together; None if they are too few to tell."""
        products, demand, medians, deviations = self._steady(row)
        if products.size < _LEAST_SHARING:
            return None
        height = ((demand - medians) / deviations).clip(-3, 8).mean()
        return bool(height > max(_SHARED_HEIGHT, 9 / products.size**0.5))

    def _summary(self, row: int) -> Due:
        """Each product's rise in `row`, drawn towards that of all as far as it is noise."""
        products, demand, medians, deviations = self._steady(row)
        rises = np.minimum(demand / medians, 20)
        noise = (deviations / medians) ** 2
        weights = 1 / (noise + 0.1)
        mean = np.average(rises, weights=weights)
        noise *= mean
        between = max(np.average((rises - mean) ** 2 - noise, weights=weights), 0)
        own = between / (between + noise)
        heights = medians * (mean - 1 + own * (rises - mean))
        variance = medians**2 * noise * (1 + own) + (_SHARED_VARIATION * heights) ** 2
        due = Due(
            products=products,
            last_seen=np.full(products.size, row),
            sightings=np.ones(products.size, np.int64),
            lowest=heights,
            demand=medians + heights,
            deviation=np.sqrt(variance),
            ordinary=medians,
            by_weekday=np.ones(products.size, bool),
        )
        return due.select(heights > 0)
