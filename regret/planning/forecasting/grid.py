"""Sales on a regular grid: a row a period, with none left out, and a column a product."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from regret._checks import Floats, Ints
from regret.sales.matrix import Sales, check_size
from regret.sales.time.calendar import DAYS, Calendar, months_of


@dataclass(frozen=True)
class Grid:
    """Row 0 is the calendar's first period. Closed days have rows too."""

    calendar: Calendar
    length: int

    @classmethod
    def of(cls, sales: Sales, last: int, horizon: int) -> "Grid":
        """From the first period to the end of the `horizon` that starts at the time `last`."""
        length = int(cls(sales.calendar, 0).rows(np.array(last))) + horizon
        check_size(len(sales.products), length)
        return cls(sales.calendar, length)

    @property
    def open(self) -> NDArray[np.bool_]:
        """For each row, whether it is a period with trade."""
        return ~np.isin((self.calendar.times[0] + np.arange(self.length)) % 7, self.calendar.closed)

    def rows(self, times: Ints) -> Ints:
        return self.calendar.positions(times) - self.calendar.positions(self.calendar.times[:1])[0]

    def days(self) -> tuple[int, int]:
        """The first day and one beyond the last, from 1970; numbered periods start at day 0."""
        calendar = self.calendar
        first = int(calendar.times[0]) if calendar.tick == "day" else 0
        if calendar.tick == "month":
            first = int(np.datetime64(int(calendar.times[0]), "M").astype("M8[D]").astype(int))
        return first, first + int(self.length * self.period_days) + 1

    @property
    def period_days(self) -> float:
        """The mean length of a period; a year if that is unknown."""
        return DAYS["year"] / (self.calendar.periods_a_year or 1)

    def rows_of_days(self, days: Ints) -> Ints:
        """The row whose period holds each day."""
        if self.calendar.tick == "month":
            return (months_of(days) - self.calendar.times[0]) // self.calendar.step
        return ((days - self.days()[0]) // round(self.period_days, 6)).astype(np.int64)

    def spread(self, values: Floats) -> Floats:
        """From a matrix laid out like `Sales.demand`; NaN where that has nothing."""
        laid = np.full((self.length, len(values)), np.nan)
        for column, row in enumerate(self.rows(self.calendar.times)):
            if row < self.length:  # two dates can fall in one period
                laid[row] = np.fmax(laid[row], values[:, column])
        return laid

    def gather(self, laid: Floats, like: Floats) -> Floats:
        """Back to the layout of `like`, with NaN where that has NaN."""
        rows = self.rows(self.calendar.times)
        gathered = laid.T[:, np.minimum(rows, self.length - 1)]
        gathered[np.isnan(like) | (rows >= self.length)] = np.nan
        return gathered

    def totals(self, laid: Floats, horizon: int) -> Floats:
        """The sum over the `horizon` that starts at each row; closed days add nothing."""
        if horizon == 1:
            return laid
        terms = np.where(self.open[:, None], laid, 0.0)
        totals = np.full_like(laid, np.nan)
        count = max(self.length - horizon + 1, 0)
        totals[:count] = sum(terms[lead : lead + count] for lead in range(horizon))
        return totals
