"""The newsvendor cost, as a scikit-learn metric and scorer."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.metrics import make_scorer
from sklearn.utils import check_array

from regret import _checks
from regret.problem import Newsvendor


def newsvendor_cost(
    demand: ArrayLike,
    order: ArrayLike,
    *,
    underage: ArrayLike,
    overage: ArrayLike,
    sample_weight: Any = None,
) -> float:
    """The mean cost of some orders, over rows and products.

    Parameters
    ----------
    demand, order : array_like of shape (n,) or (n, products)
        In units.
    underage, overage : float or array_like
        The cost of a unit short and of a unit left over: one number, or one for each product.
    sample_weight : array_like of shape (n,), optional
        The weight of each row in the mean.

    Returns
    -------
    float
        In money.

    Examples
    --------
    >>> from regret import robust
    >>> robust.newsvendor_cost([10, 20], [12, 19], underage=9, overage=1)
    5.5
    """
    demands, orders = (
        check_array(values, dtype=np.float64, ensure_2d=False, input_name=name)
        for values, name in ((demand, "demand"), (order, "order"))
    )
    demands = demands.reshape(len(demands), -1)
    orders = orders.reshape(len(orders), -1)
    if demands.shape != orders.shape:
        raise ValueError(f"shapes do not match: demands {demands.shape}, orders {orders.shape}")
    problems = product_costs(underage, overage, demands.shape[1])
    costs = [
        problem.loss(z, y) for problem, z, y in zip(problems, orders.T, demands.T, strict=True)
    ]
    return float(np.average(np.mean(costs, axis=0), weights=sample_weight))


def newsvendor_scorer(underage: ArrayLike, overage: ArrayLike) -> Any:
    """Minus `newsvendor_cost`, for the `scoring` of a search or a cross-validation.

    Parameters
    ----------
    underage, overage : float or array_like
        The cost of a unit short and of a unit left over: one number, or one for each product.

    Returns
    -------
    scorer
        A function of (estimator, X, y), for any scikit-learn regressor.

    Examples
    --------
    >>> from regret import robust
    >>> X, y = [[1], [2], [3], [4], [5]], [10, 20, 30, 40, 50]
    >>> model = robust.WeightedNewsvendor(underage=3, overage=1).fit(X, y)
    >>> robust.newsvendor_scorer(underage=9, overage=1)(model, [[3]], [45])
    -45.0
    """
    # A search turns a scorer's errors into NaN scores, so bad costs are refused here.
    product_costs(underage, overage, max(np.size(underage), np.size(overage)))
    return make_scorer(newsvendor_cost, greater_is_better=False, underage=underage, overage=overage)


def product_costs(underage: Any, overage: Any, products: int) -> list[Newsvendor]:
    """The two costs of each product."""
    under = per_product(underage, "underage", products, _checks.positive)
    over = per_product(overage, "overage", products, _checks.positive)
    pairs = list(zip(under, over, strict=True))
    problems = {pair: Newsvendor(underage=pair[0], overage=pair[1]) for pair in set(pairs)}
    return [problems[pair] for pair in pairs]


def per_product(
    value: Any, name: str, products: int, check: Callable[[Any, str], float]
) -> list[float]:
    """A setting that is given once for all products, or once for each."""
    if np.ndim(value) == 0:
        return [check(value, name)] * products
    if np.shape(value) != (products,):
        raise ValueError(f"{name} must be one number, or one for each of the {products} products")
    return [check(entry, name) for entry in np.asarray(value)]
