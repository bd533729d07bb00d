"""Profiles: guesses at how far above or below its level a product sells in a given period.

Several are offered, from the product's own past and from all products', and the smoothers find out
which to trust. Each uses only what was known when it was first asked for.
"""

from datetime import date, timedelta

import numpy as np
from dateutil.easter import easter

from regret._checks import Floats, Ints
from regret._compile import kernel

YEARS = (1.0, 0.7, 0.5)  # the weights of the last three
_WEEKDAY_MEMORY = np.array([0.97, 0.85])  # a week
_WEEKDAY_PRIOR = np.array([1.0, 0.1])  # in weeks, on the pattern of all products
_FEASTS = (-3, -2, -1, 0, 1, 2, 38, 39, 48, 49, 50, 59, 60)  # days after Easter, eves included
_EPOCH = date(1970, 1, 1)


class Weekdays:
    """Each weekday's demand over the mean of the week around it, with a long and a short memory."""

    def __init__(self, products: int) -> None:
        self.sums, self.counts = np.zeros((2, 7, 2, products))
        self.week = np.full((7, products), np.nan)

    def profiles(self, row: int) -> tuple[float, Floats]:
        """That of all products, and each product's slow and quick one."""
        sums, counts = self.sums[row % 7], self.counts[row % 7]
        pooled = (sums[0].sum() + 1) / (counts[0].sum() + 1)
        prior = _WEEKDAY_PRIOR[:, None]
        return pooled, np.maximum((sums + prior * pooled) / (counts + prior), 0.01)

    def learn(self, row: int, demand: Floats, usual: Floats) -> None:
        self.week[row % 7] = demand
        middle = (row - 3) % 7
        _learn_weekday(self.week, middle, usual, self.sums[middle], self.counts[middle])


@kernel
def _learn_weekday(week: Floats, day: int, usual: Floats, sums: Floats, counts: Floats) -> None:
    for i in range(usual.size):
        total, seen = 0.0, 0
        for value in week[:, i]:
            if not np.isnan(value):
                total, seen = total + value, seen + 1
        if total > 0 and usual[i] > 0 and seen > 1 and not np.isnan(week[day, i]):
            trust = min(total / seen / usual[i], 1.5)  # a slow week says little
            for k in range(2):
                sums[k, i] = _WEEKDAY_MEMORY[k] * sums[k, i] + trust * week[day, i] * seen / total
                counts[k, i] = _WEEKDAY_MEMORY[k] * counts[k, i] + trust


class Years:
    """Demand at this time of earlier years, over the mean of the year around it."""

    def __init__(self, demand: Floats, year: float) -> None:
        self.year, self.first = year, (~np.isnan(demand)).argmax(axis=0)
        self.sums = np.zeros((len(demand) + 1, demand.shape[1]))
        self.counts = np.zeros(self.sums.shape, np.int32)
        np.nancumsum(demand, axis=0, out=self.sums[1:])
        np.cumsum(~np.isnan(demand), axis=0, out=self.counts[1:])
        # The periods on each side that are averaged, for a sharp and a smooth profile.
        self.widths = np.array([3, 10] if year > 300 else [0, round(year / 24 + 0.01)])
        self.known: dict[int, list[Floats]] = {}

    def profiles(self, row: int, now: int) -> list[Floats]:
        """For the period `row`, from those before `now`."""
        self.known.pop(now - 1, None)
        if row not in self.known:
            sums, counts = _ratios(
                self.sums, self.counts, self.first, row, now, self.year, self.widths
            )
            prior = np.array([5.0, 5.0] if self.year > 300 else [0.01, 0.5])[:, None]
            own = (sums + prior) / (counts + prior)
            pooled = (sums.sum(axis=1)[:, None] + prior) / (counts.sum(axis=1)[:, None] + prior)
            own, pooled = np.maximum(np.broadcast_arrays(own, pooled), 0.05)
            if self.year > 300:  # one product's sharp profile is mostly noise
                self.known[row] = [own[1], pooled[1], pooled[0]]
            else:
                self.known[row] = [own[0], pooled[0], own[1], (own[0] + pooled[0]) / 2]
        return self.known[row]


@kernel
def _ratios(
    sums: Floats, counts: Ints, first: Ints, row: int, now: int, year: float, widths: Ints
) -> Floats:
    found, length = np.zeros((2, 2, first.size)), round(year)
    for back in range(len(YEARS)):
        centre = row - round((back + 1) * year)
        for i in range(first.size):
            start = max(centre - length // 2, first[i])
            stop = min(start + length, now)
            if not first[i] <= centre < now or sums[stop, i] == sums[start, i]:
                continue
            mean = (sums[stop, i] - sums[start, i]) / (counts[stop, i] - counts[start, i])
            for k in range(2):
                low, high = max(centre - widths[k], 0), min(centre + widths[k] + 1, now)
                found[0, k, i] += YEARS[back] * (sums[high, i] - sums[low, i]) / mean
                found[1, k, i] += YEARS[back] * (counts[high, i] - counts[low, i])
    return found


def anniversaries(length: int, year: float, first_day: int | None) -> Ints:
    """For each period, its like in each of the last years; negative where there is none.

    A day has two: the same date and the same weekday. A feast that moves with Easter has itself.
    """
    rows, back = np.arange(length), np.arange(1, len(YEARS) + 1)
    if first_day is None:
        return (rows[:, None] - np.rint(back * year).astype(np.int64))[:, None]
    days = (first_day + rows).astype("datetime64[D]")[:, None]
    months = days.astype("datetime64[M]")
    same_date = (months - 12 * back).astype("datetime64[D]") + (days - months)
    like = np.stack([(same_date - days[0]).astype(np.int64), rows[:, None] - 364 * back], axis=1)
    first_year = (_EPOCH + timedelta(first_day)).year
    years = range(first_year, min(first_year + length // 365 + 2, date.max.year))
    easters = [(easter(number) - _EPOCH).days - first_day for number in years]
    feasts = np.add.outer(easters, _FEASTS)
    like[np.isin(like, feasts)] = -1
    for index, which in np.argwhere((feasts >= 0) & (feasts < length)):
        like[feasts[index, which]] = np.where(
            back <= index, feasts[(index - back).clip(0), which], -1
        )
    return like
