"""What each product has been like so far: its age, its usual demand, and whether it is on sale."""

import numpy as np

from regret._checks import Floats, Mask

_NEW_PERIODS = 3
_DORMANT = 0.1  # of a product's usual demand
_WOKEN_PERIODS = 6  # under a week, so that a weekday without trade stays dormant
_POWER = 0.7  # between a count's errors, which grow as the root, and proportional ones


class Traits:
    """Each array has a value a product."""

    def __init__(self, products: int, memory: float) -> None:
        self.memory = memory  # of the usual demand, in periods
        self.observed = np.zeros(products)  # periods with a figure
        self.age = np.zeros(products)  # those that have been learnt from, since the first sale
        self.usual = np.zeros(products)  # the mean demand while on sale
        self.unit = np.ones(products)  # the same, but 1 until there is one
        self.whole = np.ones(products, bool)  # all sales were whole units
        self.selling = np.ones(products, bool)  # the last period had a sale
        self.woken = np.zeros(products)  # periods for which it stays awake, whatever the forecast

    @property
    def established(self) -> Mask:
        return self.age >= _NEW_PERIODS

    @property
    def new(self) -> Mask:
        """In its first periods, or the first since its first sale."""
        return np.where(self.age > 0, self.age, self.observed) < _NEW_PERIODS

    def awake(self, forecast: Floats, periods: int = 1) -> Mask:
        """The opposite of dormant, for a forecast of that many periods."""
        expects_demand = forecast >= _DORMANT * periods * self.usual
        return (self.age > 0) & (expects_demand | (self.woken > 0))

    def shape(self, forecast: Floats, periods: int = 1) -> Floats:
        """How errors grow with the forecast. They do not vanish with it, least of all in counts."""
        return self.unit * ((forecast + 0.3 * self.whole) / (periods * self.unit) + 0.1) ** _POWER

    def observe(self, sales: Floats) -> None:
        self.observed += ~np.isnan(sales)
        self.whole &= ~(sales > np.floor(sales))

    def since_launch(self, demand: Floats) -> Floats:
        """With NaN for the zeros before a product's first sale."""
        return np.where((self.age > 0) | (demand > 0), demand, np.nan)

    def learn(self, demand: Floats, awake: Mask) -> None:
        present = ~np.isnan(demand)
        sold = demand > 0
        # A sale that nobody expected may mean that the product is back.
        self.woken = np.where(~awake & sold, _WOKEN_PERIODS, self.woken - 1)
        self.age += present
        self.selling = np.where(present, sold, self.selling)
        # While a product is off the shelf, its usual demand waits for it.
        step = (demand - self.usual) / self.age.clip(1, self.memory)
        self.usual += np.where(present & (awake | sold), step, 0.0)
        self.unit = np.where(self.usual > 0, self.usual, 1.0)
