"""Generated sales, to try the commands on."""

import numpy as np
import pandas as pd

from regret import _checks

_PRODUCTS = ("bagels", "bread", "croissants", "muffins", "pretzels", "scones")


def example_sales(
    products: int = 6, weeks: int = 156, wander: float = 0.03, seed: int = 0
) -> pd.DataFrame:
    """Generate weekly sales: Poisson demand round a level that wanders.

    Parameters
    ----------
    products, weeks : int
        How many of each; up to 5,000 weeks.
    wander : float
        The standard deviation of the weekly step in the level's logarithm. At 0, demand is stable.
    seed : int
        Of the random numbers.

    Returns
    -------
    DataFrame
        A row for each `date` and `product`, with the `units` sold.

    Examples
    --------
    >>> from regret.planning import example_sales
    >>> example_sales(products=2, weeks=10).shape
    (20, 3)
    """
    products = _checks.whole(products, "products")
    weeks = _checks.whole(weeks, "weeks", most=5000)
    random = np.random.default_rng(seed)
    steps = random.normal(0, _checks.non_negative(wander, "wander"), (weeks, products))
    units = random.poisson(random.uniform(30, 150, products) * np.exp(steps.cumsum(axis=0)))
    titles = (
        _PRODUCTS[:products]
        if products <= len(_PRODUCTS)
        else [f"item {i + 1}" for i in range(products)]
    )
    return pd.DataFrame(
        {
            "date": pd.date_range("2022-01-03", periods=weeks, freq="7D").repeat(products),
            "product": pd.Categorical.from_codes(np.tile(np.arange(products), weeks), titles),
            "units": units.ravel(),
        }
    )
