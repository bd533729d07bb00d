"""Profiles: guesses at how far above or below its level a product sells in a given period.

Several are offered, from the product's own past and from all products', and the smoothers find out
which to trust. Each uses only what was known when it was first asked for.
"""

import numpy as np

from regret._checks import Floats, Ints, Mask
from regret.planning.forecasting.smoothers import Singles
from regret.planning.forecasting.traits import Traits

YEAR_WEIGHTS = (1.0, 0.6, 0.35)  # of the last three
_LONG_WEIGHTS = (1.0, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3)  # for a season that hardly changes

_WEEKDAY_KEEP = np.array([[0.97], [0.85]])  # each week, by the slow profile and the quick one
_WEEKDAY_PRIOR = np.array([[1.0], [0.1]])  # the weeks that all products' pattern is worth to each
_LEAST_PROFILE = 0.002
_MANY_PRODUCTS = 20  # enough to show a rush in which no one of them stands out
_LARGEST_RISE = 10.0  # times a product's usual demand
_LEAST_RUSH = 1.5  # times the ordinary trade
_RUSH_HEIGHT = 6.0  # times its median change from one period to the next
_SLOW = 5.0  # units a period
_SHARP, _SMOOTH = range(2)  # the yearly profiles' widths


class Weekdays:
    """Each weekday's demand over the mean of the week around it, with a long and a short memory."""

    def __init__(self, products: int) -> None:
        self.sums = np.zeros((7, 2, products))
        self.counts = np.zeros((7, 2, products))
        self.week = np.full((7, products), np.nan)
        # By weekday: the profile of all products, and each product's slow and quick one.
        self.profiles = np.ones((7, 3, products), np.float32)

    def slow(self, row: int) -> Singles:
        return self.profiles[row % 7, 1]

    def learn(self, row: int, demand: Floats, usual: Floats) -> None:
        """`usual` is each product's mean demand, and positive."""
        self.week[row % 7] = demand
        middle = (row - 3) % 7
        seen = (~np.isnan(self.week)).sum(axis=0)
        mean = np.nansum(self.week, axis=0) / np.maximum(seen, 1)
        known = (mean > 0) & (seen > 1) & ~np.isnan(self.week[middle])
        ratios = np.divide(self.week[middle], mean, out=np.zeros_like(mean), where=known)
        weights = known * np.minimum(mean / usual, 1.5)  # a slow week says little
        keep = np.where(known, _WEEKDAY_KEEP, 1.0)
        sums = self.sums[middle] = keep * self.sums[middle] + weights * ratios
        counts = self.counts[middle] = keep * self.counts[middle] + weights
        pooled = (sums[0].sum() + 1) / (counts[0].sum() + 1)
        own = (sums + _WEEKDAY_PRIOR * pooled) / (counts + _WEEKDAY_PRIOR)
        self.profiles[middle, 0] = pooled
        self.profiles[middle, 1:] = np.maximum(own, _LEAST_PROFILE)


class Years:
    """Demand at this time of earlier years, over the mean of the year around it."""

    def __init__(self, length: int, traits: Traits, year: float) -> None:
        products = traits.age.size
        self.traits = traits
        self.year = year  # in periods
        self.daily = year > 300
        self.count = 3 if self.daily else 6  # of profiles, beside the flat one
        self.history = np.full((length, products), np.nan, np.float32)
        self.sums = np.zeros((length + 1, products))  # of the rows before each
        self.counts = np.zeros((length + 1, products), np.int32)
        self.trade = np.full(length, np.nan)  # the products' mean demand, each over its usual one
        self.launch = np.zeros(products, np.int64)  # the row of the first demand
        # For a sharp profile and a smooth one: the periods on each side that are averaged, and
        # the periods that the prior is worth.
        self.widths = (3, 10) if self.daily else (0, round(year / 24 + 0.01))
        self.priors = np.array([[5.0], [5.0]] if self.daily else [[0.01], [0.5]])
        self._profiles: dict[int, Singles] = {}

    def learn(self, row: int, demand: Floats) -> None:
        present = ~np.isnan(demand)
        self.history[row] = demand
        self.sums[row + 1] = self.sums[row] + np.where(present, demand, 0)
        self.counts[row + 1] = self.counts[row] + present
        self.launch += self.counts[row + 1] == 0
        if not self.daily and np.count_nonzero(present) >= _MANY_PRODUCTS:
            self.trade[row] = np.minimum(demand / self.traits.unit, _LARGEST_RISE)[present].mean()
        self._profiles.pop(row, None)

    def forget(self, rows: Ints, products: Ints) -> None:
        """Leave out those peaks, which will not come back at the same time of the year."""
        self.history[rows, products] = np.nan

    def first_year(self, now: int) -> tuple[Ints, Floats]:
        """The products whose first year ends before `now`, and their mean demand in it."""
        products = np.flatnonzero(now - self.launch == round(self.year))
        return products, self.sums[now, products] / self.counts[now, products]

    def profiles(self, row: int, now: int) -> Singles:
        """For the period `row`, from those before `now`; a row a profile, the flat one first."""
        if row not in self._profiles:
            sums, counts = self._ratios(row, now, YEAR_WEIGHTS)
            # The fewer units a product sells, the more of its profile is noise.
            priors = self.priors + 2 * self.traits.whole / np.maximum(self.traits.unit, 0.2) ** 1.5
            pooled_prior = priors.mean(axis=1, keepdims=True)
            pooled = sums.sum(axis=1, keepdims=True) + pooled_prior
            pooled /= counts.sum(axis=1, keepdims=True) + pooled_prior
            own_sharp, own_smooth = (sums + priors * pooled) / (counts + priors)
            pooled_sharp, pooled_smooth = np.broadcast_to(pooled, sums.shape)
            flat = np.ones_like(own_sharp)
            if not self.daily and (rush := self._rush(row, now)) > 1:
                # These three would miss it, though they may have done best all year.
                slow = self._slow(now)
                flat[slow] = rush
                own_smooth = np.where(slow, own_sharp, own_smooth)
                pooled_smooth = np.where(slow, pooled_sharp, pooled_smooth)
            profiles = [flat, own_smooth, pooled_smooth, pooled_sharp]
            if not self.daily:  # there, one product's sharp profile is mostly noise
                own_long = own_sharp
                if row >= (len(YEAR_WEIGHTS) + 1) * self.year:
                    sums, counts = self._ratios(row, now, _LONG_WEIGHTS)
                    own_long = ((sums + priors * pooled) / (counts + priors))[_SHARP]
                profiles += [own_sharp, (own_sharp + pooled_sharp) / 2, own_long]
            self._profiles[row] = np.maximum(np.array(profiles, np.float32), _LEAST_PROFILE)
        return self._profiles[row]

    def _rush(self, row: int, now: int) -> float:
        """How many times the ordinary trade there was at this time of the last two years.

        It is 1 unless trade rose clearly, and fell again, in each of those years that is known.
        """
        quarter = round(self.year / 4)
        rises = []
        for back in (1, 2):
            centre = row - round(back * self.year)
            if not quarter <= centre < now - quarter:
                continue
            before = self.trade[centre - quarter : centre]
            after = self.trade[centre + 1 : centre + quarter + 1]
            ordinary = np.maximum(np.median(before), np.median(after))
            noise = np.median(np.abs(np.diff(np.append(before, after))))
            least = np.maximum(_LEAST_RUSH * ordinary, ordinary + _RUSH_HEIGHT * noise)
            if not (ordinary > 0 and self.trade[centre] > least):
                return 1.0
            rises.append(self.trade[centre] / ordinary)
        return float(np.mean(rises or 1))

    def _slow(self, now: int) -> Mask:
        """The products that sell too little, or too seldom, for `peaks` to see a rush in them."""
        last_year = self.history[max(now - round(self.year), 0) : now]
        seldom = (last_year == 0).mean(axis=0) > 1 / 3
        return seldom | (self.traits.whole & (self.traits.unit < _SLOW))

    def _ratios(self, row: int, now: int, by_year: tuple[float, ...]) -> tuple[Floats, Floats]:
        """By width and product: the weighted sum of the ratios, and that of their weights."""
        products = np.arange(self.launch.size)
        sums = np.zeros((2, products.size))
        counts = np.zeros((2, products.size))
        for back, weight in enumerate(by_year, 1):
            centre = row - round(back * self.year)
            if not 0 <= centre < now:
                continue
            start = np.maximum(centre - round(self.year) // 2, self.launch)
            stop = np.minimum(start + round(self.year), now)
            total = self.sums[stop, products] - self.sums[start, products]
            periods = self.counts[stop, products] - self.counts[start, products]
            known = (self.launch <= centre) & (total > 0)
            mean = np.where(known, total / np.maximum(periods, 1), 1.0)
            for index, width in enumerate(self.widths):
                near = self.history[max(centre - width, 0) : min(centre + width + 1, now)]
                present = (~np.isnan(near)).sum(axis=0)
                near = np.fmax(near, 0)
                demand = near.sum(axis=0, dtype=float)
                if index == _SMOOTH:  # it must not spread a spike over its neighbours
                    highest = near.max(axis=0)
                    others = (demand - highest) / np.maximum(present - 1, 1)
                    demand -= np.maximum(highest - 2 * np.maximum(others, mean), 0)
                sums[index] += weight * known * demand / mean
                counts[index] += weight * known * present
        return sums, counts
