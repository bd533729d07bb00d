"""Sales that were cut short: where stock ran out, demand was at least the sales.

No guarantee survives picking the histories in which hidden demand happens not to matter, since
those are the lucky ones. So a product that has sold out gets an estimate. One that has not, in a
file where others have, keeps its guarantee less an allowance for its luck.
"""

import numpy as np

from regret._checks import Floats, Ints, Mask
from regret.planning.histories import Samples
from regret.policies import Rule
from regret.policies.parts import Thresholds
from regret.problem import quantile_threshold
from regret.sales.matrix import Sales

FLAG = "--sold-out"
LUCK = 0.01  # the chance, for a whole file, that an allowance is too small


def sold_out(sales: Sales) -> Floats:
    """1 where the column named by the flag says that the product sold out, and 0 elsewhere."""
    column = sales.extras[FLAG]
    marks = np.nan_to_num(column.values)
    for product, period in np.argwhere((marks != 0) & (marks != 1))[:1]:
        raise ValueError(
            f"{FLAG}: {sales.row_of(product, period) or 'a row'} holds "
            f"{marks[product, period]:g} in {column.name!r}, which should say yes or no, or 1 or 0"
        )
    return np.where(np.isnan(sales.demand), 0.0, marks)


def empty(sales: Sales) -> Mask:
    """Where a product was sold out with no sale, so that there was nothing on the shelf."""
    return (sold_out(sales) > 0) & (sales.demand == 0)


def ever_sold_out(sums: Samples, targets: Ints) -> Mask:
    """For each product and target, whether a stock-out has cut any earlier sample short."""
    if sums.censored is None:
        return np.zeros((len(sums.values), targets.size), bool)
    first = np.where(sums.censored.any(axis=1), sums.censored.argmax(axis=1), np.inf)
    return first[:, None] < sums.model.finished(targets)


def allowances(sold_out: Mask, samples_used: Ints) -> Floats:
    """For each product, how far stock-outs that did not come could move its samples' CDFs.

    It is NaN for a product that has `sold_out`, and 0 in a file in which none has. A product that
    sells out with a chance above ε in each of n periods goes unseen with a chance below (1 − ε)ⁿ.
    Given that none came, its samples' CDFs are too high by at most ε.
    """
    allowance = 1 - (LUCK / sold_out.size) ** (1 / np.maximum(samples_used, 1))
    return np.where(sold_out, np.nan, allowance * sold_out.any())


def estimated_orders(
    rule: Rule, samples: Floats, censored: Mask, support: tuple[Floats, Floats]
) -> tuple[Floats, Mask]:
    """The rule's orders, by a product-limit estimate where hidden demand could change them.

    Also which of them are only lower limits, since the quantile lies above all that was seen.
    """
    low, high = support
    orders = rule.orders(samples, support)
    unseen = np.zeros(orders.size, bool)
    # A rule is monotone, so it is enough to try every hidden demand at the ceiling.
    highest = rule.orders(np.where(censored, high[:, None], samples), support)
    rows = np.flatnonzero(highest > orders)
    if not rows.size:
        return orders, unseen
    orders[rows] = rule.bottom * low[rows] + rule.top * high[rows]
    for part in rule.parts:
        if not isinstance(part, Thresholds):
            raise ValueError(f"{FLAG} needs a policy made of weighted quantiles")
        values = samples[rows][:, part.samples]
        cut_short = censored[rows][:, part.samples]
        ascending = np.lexsort((cut_short, values))
        values = np.take_along_axis(values, ascending, axis=1)
        cut_short = np.take_along_axis(cut_short, ascending, axis=1)
        cdf = product_limit(part.weights[ascending].astype(float), cut_short)
        for threshold, share in zip(part.thresholds, part.shares, strict=True):
            reached = cdf >= quantile_threshold(threshold / part.weights.sum(), 1.0)
            found = reached.any(axis=1)
            place = np.where(found, reached.argmax(axis=1), -1)
            orders[rows] += share * values[np.arange(rows.size), place]
            unseen[rows[~found]] = True
    return orders, unseen


def product_limit(weights: Floats, censored: Mask) -> Floats:
    """Kaplan and Meier's estimate of the CDF at samples that ascend along the last axis."""
    at_risk = weights[..., ::-1].cumsum(axis=-1)[..., ::-1]
    return 1 - np.cumprod(1 - ~censored * weights / at_risk, axis=-1)
