"""Orders from sales that were cut short: where stock ran out, demand was at least the sales."""

import numpy as np
from numpy.typing import NDArray

from regret._checks import Floats
from regret.policies import Rule
from regret.policies.parts import Thresholds
from regret.problem import quantile_threshold
from regret.sales.matrix import Sales

FLAG = "--sold-out"
SEEN, ESTIMATED, UNSEEN = 0, 1, 2  # how hidden demand bears on an order


def hidden_periods(sales: Sales) -> Floats:
    """1 where the column named by the flag says that the product sold out, and 0 elsewhere."""
    column = sales.extras[FLAG]
    marks = np.nan_to_num(column.values)
    for product, period in np.argwhere((marks != 0) & (marks != 1))[:1]:
        raise ValueError(
            f"{FLAG}: {sales.row_of(product, period) or 'a row'} holds "
            f"{marks[product, period]:g} in {column.name!r}, which should say yes or no, or 1 or 0"
        )
    return np.where(np.isnan(sales.demand), 0.0, marks)


def uncensored_orders(
    rule: Rule, samples: Floats, hidden: NDArray[np.bool_], low: Floats, high: Floats
) -> tuple[Floats, NDArray[np.int8]]:
    """The rule's orders, with a product-limit estimate where hidden demand could change them.

    A rule is monotone. So if raising every hidden demand to the ceiling changes nothing, the order
    is the one that the true demands would have given, and its guarantee stands.
    """
    orders = rule.orders(samples, (low, high))
    doubtful = rule.orders(np.where(hidden, high[:, None], samples), (low, high)) > orders
    state = np.where(doubtful, ESTIMATED, SEEN).astype(np.int8)
    rows = np.flatnonzero(doubtful)
    if rows.size:
        orders[rows] = rule.bottom * low[rows] + rule.top * high[rows]
        for part in rule.parts:
            if not isinstance(part, Thresholds):
                raise ValueError(f"{FLAG} needs a policy made of weighted quantiles")
            values, share = _product_limit(samples[rows], hidden[rows], part)
            for threshold, chance in zip(part.thresholds, part.shares, strict=True):
                reached = share >= quantile_threshold(threshold / part.weights.sum(), 1.0)
                found = reached.any(axis=1)
                place = np.where(found, reached.argmax(axis=1), -1)
                orders[rows] += chance * values[np.arange(rows.size), place]
                state[rows[~found]] = UNSEEN
    return orders, state


def _product_limit(
    samples: Floats, hidden: NDArray[np.bool_], part: Thresholds
) -> tuple[Floats, Floats]:
    """Each row's values, ascending, and Kaplan and Meier's weighted estimate of the CDF there."""
    values, hidden = samples[:, part.samples], hidden[:, part.samples]
    ascending = np.lexsort((hidden, values))
    weights = part.weights[ascending].astype(float)
    remaining = weights[:, ::-1].cumsum(axis=1)[:, ::-1]
    seen = ~np.take_along_axis(hidden, ascending, axis=1)
    survival = np.cumprod(1 - seen * weights / remaining, axis=1)
    return np.take_along_axis(values, ascending, axis=1), 1 - survival
