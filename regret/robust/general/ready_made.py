"""The papers' problems. The defaults are their experiments' parameters."""

from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from regret import _checks
from regret._checks import Floats
from regret.robust.general import _arrays
from regret.robust.general.one_stage import PiecewiseAffineProblem
from regret.robust.general.stages import MultistageProblem, Stage

MAX_STAGES = 120


def shipment_problem(
    shipping: ArrayLike | None = None,
    production: ArrayLike = 5.0,
    rush: ArrayLike = 100.0,
    revenue: ArrayLike = 90.0,
) -> MultistageProblem:
    """Produce at each facility, see each location's demand, then rush the rest and ship.

    Parameters
    ----------
    shipping : array_like of shape (facilities, locations), optional
        The cost of shipping a unit. By default 4 facilities lie on a circle of radius 0.85 and 12
        locations on the unit circle, at 10 a unit of distance.
    production, rush : float or array_like, default 5 and 100
        The cost of making a unit at each facility, before and after demand is seen.
    revenue : float or array_like, default 90
        What a unit earns at each location.

    Returns
    -------
    MultistageProblem
        Its cost is net of revenue, so a profit is negative.

    References
    ----------
    Bertsimas, McCord and Sturt, *Dynamic Optimization with Side Information*, Section 6.1.

    Examples
    --------
    >>> from regret import robust
    >>> robust.shipment_problem()
    MultistageProblem(1 stages, 4 decisions, 12 uncertain values, 52 recourse variables)
    """
    routes = ring_network() if shipping is None else _arrays.numbers(shipping, "shipping")
    if routes.ndim != 2 or routes.size == 0:
        raise ValueError("shipping must be a matrix: a row a facility, and a column a location")
    facilities, locations = routes.shape
    # The recourse is (rushed, shipped). Its rows: demand is met, stock suffices, none is negative.
    recourse = facilities + routes.size
    arrives = np.hstack([np.zeros((locations, facilities)), np.tile(np.eye(locations), facilities)])
    leaves = np.hstack([-np.eye(facilities), np.repeat(np.eye(facilities), locations, axis=1)])
    rows = locations + facilities + recourse
    stage = Stage(
        f=_arrays.one_each(production, "production", facilities),
        g=-_arrays.one_each(revenue, "revenue", locations),
        h=np.append(_arrays.one_each(rush, "rush", facilities), routes),
        A=-np.eye(rows, facilities, -locations),
        B=np.eye(rows, locations),
        C=np.vstack([-arrives, leaves, -np.eye(recourse)]),
        d=np.zeros(rows),
        lower=0,
    )
    return MultistageProblem([stage], nonnegative=True)


def inventory_problem(
    stages: int = 12,
    prices: ArrayLike = (1.0, 0.5),
    lead_times: ArrayLike = (0, 1),
    holding: ArrayLike = 0.25,
    backorder: ArrayLike = 11.0,
    initial: float = 0.0,
    capacity: ArrayLike | None = np.inf,
) -> MultistageProblem:
    """Each stage, order from each supplier, see demand, and pay for the stock or the backlog.

    Parameters
    ----------
    stages : int, default 12
        At most 120.
    prices : array_like of shape (suppliers,) or (stages, suppliers), default (1, 0.5)
        The cost of a unit.
    lead_times : array_like of shape (suppliers,), default (0, 1)
        In stages.
    holding, backorder : float or array_like of shape (stages,), default 0.25 and 11
        The cost of a unit in stock, and of a unit owed, at the end of a stage.
    initial : float, default 0
        The first stock, in units.
    capacity : float or array_like of shape (suppliers,), optional
        The largest order in a stage, in units.

    Returns
    -------
    MultistageProblem
        Its decisions are the orders, and its uncertain values the demands.

    References
    ----------
    Bertsimas, McCord and Sturt, *Dynamic Optimization with Side Information*, Section 6.2.

    Examples
    --------
    >>> from regret import robust
    >>> robust.inventory_problem(stages=3)
    MultistageProblem(3 stages, 6 decisions, 3 uncertain values, 3 recourse variables)
    """
    stages = _checks.whole(stages, "stages", most=MAX_STAGES)
    delays = [_checks.whole(x, "a lead time", 0) for x in _arrays.vector(lead_times, "lead_times")]
    costs = np.atleast_1d(_arrays.numbers(prices, "prices"))
    if costs.shape not in ((len(delays),), (stages, len(delays))):
        raise ValueError(
            f"prices has shape {costs.shape}, but there are {len(delays)} lead times and "
            f"{stages} stages"
        )
    costs = np.broadcast_to(costs, (stages, len(delays)))
    initial = _checks.number(initial, "initial")
    capacity = _arrays.one_each(capacity, "capacity", len(delays), unlimited=np.inf)
    rates = [_rates(holding, "holding", stages), -_rates(backorder, "backorder", stages)]

    def stage(t: int, rate: Floats) -> Stage:
        arrived = (np.arange(t + 1)[:, None] + delays <= t).ravel()
        # The recourse is the stage's cost: at least each rate times the net stock.
        return Stage(
            f=costs[t],
            g=[0],
            h=[1],
            A=np.outer(rate, arrived),
            B=-np.outer(rate, np.ones(t + 1)),
            C=[[-1], [-1]],
            d=-rate * initial,
            lower=0,
            upper=capacity,
        )

    return MultistageProblem(map(stage, range(stages), np.transpose(rates)), nonnegative=True)


def portfolio_problem(
    assets: int, level: float = 0.05, tradeoff: float = 1.0
) -> PiecewiseAffineProblem:
    """A long-only portfolio's conditional value at risk, less a multiple of its mean return.

    Parameters
    ----------
    assets : int
        How many there are.
    level : float, default 0.05
        The share of worst losses whose mean is the conditional value at risk.
    tradeoff : float, default 1
        The weight of the mean return.

    Returns
    -------
    PiecewiseAffineProblem
        The decision is each asset's share, then the value at risk.

    References
    ----------
    Rockafellar and Uryasev (2000), *Optimization of Conditional Value-at-Risk*.

    Examples
    --------
    >>> from regret import robust
    >>> returns = [[2, -1], [-1, 2]]
    >>> solver = robust.WassersteinSolver(robust.portfolio_problem(assets=2), radius=0.1)
    >>> solver.fit(None, returns).solve().decision[:2].round(3)
    array([0.5, 0.5])
    """
    if not 0 < _checks.number(level, "level") <= 1:
        raise ValueError(f"level must lie in (0, 1], not {level}")
    pieces = partial(_portfolio_pieces, float(level), _checks.non_negative(tradeoff, "tradeoff"))
    return PiecewiseAffineProblem(_checks.whole(assets, "assets") + 1, pieces, _fully_invested)


def newsvendor_problem(
    underage: float, overage: float, support: tuple[Any, Any] | None = (-np.inf, np.inf)
) -> PiecewiseAffineProblem:
    """The newsvendor's cost. The estimators solve the same problems far faster.

    Parameters
    ----------
    underage, overage : float
        The cost of a unit short and of a unit left over.
    support : (low, high), default unbounded
        The least and the greatest demand possible. Either may be None.

    Returns
    -------
    PiecewiseAffineProblem
        The decision is the order.

    Examples
    --------
    >>> from regret import robust
    >>> robust.newsvendor_problem(underage=3, overage=1)
    PiecewiseAffineProblem(size=1)
    """
    costs = _checks.positive(underage, "underage"), _checks.positive(overage, "overage")
    return PiecewiseAffineProblem(1, partial(_newsvendor_pieces, *costs), support=support)


def ring_network() -> Floats:
    """The default shipping costs: one row a facility, and one column a location."""
    facilities = 0.85 * np.exp(2j * np.pi * np.arange(4) / 4)
    locations = np.exp(2j * np.pi * np.arange(12) / 12)
    return 10 * np.abs(facilities[:, None] - locations)


def _rates(values: ArrayLike, name: str, stages: int) -> Floats:
    return _checks.non_negative_vector(_arrays.one_each(values, name, stages), f"{name} costs")


def _portfolio_pieces(level: float, tradeoff: float, z: Any) -> list[tuple[Any, Any]]:
    shares = z[:-1]
    at_risk = z[-1]
    return [
        (-tradeoff * shares, at_risk),
        (-(1 / level + tradeoff) * shares, (1 - 1 / level) * at_risk),
    ]


def _fully_invested(z: Any) -> list[Any]:
    return [z[:-1] >= 0, cp.sum(z[:-1]) == 1]


def _newsvendor_pieces(underage: float, overage: float, z: Any) -> list[tuple[Any, Any]]:
    return [(underage, -underage * z), (-overage, overage * z)]
