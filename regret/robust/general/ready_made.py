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
    """Produce at each facility, see each location's demand, then `rush` the rest and ship.

    `shipping` holds the unit costs, one row a facility and one column a location. By default 4
    facilities lie on a circle of radius 0.85 and 12 locations on the unit circle, at 10 a unit
    of distance. The cost is net of `revenue`, so a profit is negative.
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

    `lead_times`, in stages, and `capacity` go by supplier, `holding` and `backorder` by stage,
    and `prices` by supplier or, as a matrix, by stage and supplier. `initial` is the first stock.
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
    """CVaR of the worst `level` of losses, less `tradeoff` times the mean return; long only.

    The decision is each asset's share, then the value at risk (Rockafellar and Uryasev, 2000).
    """
    if not 0 < _checks.number(level, "level") <= 1:
        raise ValueError(f"level must lie in (0, 1], not {level}")
    pieces = partial(_portfolio_pieces, float(level), _checks.non_negative(tradeoff, "tradeoff"))
    return PiecewiseAffineProblem(_checks.whole(assets, "assets") + 1, pieces, _fully_invested)


def newsvendor_problem(
    underage: float, overage: float, support: tuple[Any, Any] | None = (-np.inf, np.inf)
) -> PiecewiseAffineProblem:
    """The newsvendor's cost. The estimators solve the same problems far faster."""
    costs = _checks.positive(underage, "underage"), _checks.positive(overage, "overage")
    return PiecewiseAffineProblem(1, partial(_newsvendor_pieces, *costs), support=support)


def ring_network() -> Floats:
    facilities = 0.85 * np.exp(2j * np.pi * np.arange(4) / 4)
    locations = np.exp(2j * np.pi * np.arange(12) / 12)
    return 10 * np.abs(facilities[:, None] - locations)


def _rates(values: ArrayLike, name: str, stages: int) -> Floats:
    return _checks.non_negative_vector(_arrays.one_each(values, name, stages), f"{name} costs")


def _portfolio_pieces(level: float, tradeoff: float, z: Any) -> list[tuple[Any, Any]]:
    shares, at_risk = z[:-1], z[-1]
    return [
        (-tradeoff * shares, at_risk),
        (-(1 / level + tradeoff) * shares, (1 - 1 / level) * at_risk),
    ]


def _fully_invested(z: Any) -> list[Any]:
    return [z[:-1] >= 0, cp.sum(z[:-1]) == 1]


def _newsvendor_pieces(underage: float, overage: float, z: Any) -> list[tuple[Any, Any]]:
    return [(underage, -underage * z), (-overage, overage * z)]
