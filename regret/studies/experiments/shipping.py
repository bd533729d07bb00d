"""The shipment problem of Bertsimas, McCord and Sturt, solved exactly: their (3), in l1 balls.

By duality the cost is the largest of some affine pieces, one for each vertex of the prices that a
unit can have at the facilities. A piece's worst case in a ball has a closed form, which leaves a
small linear program. Linear decision rules for the same problem take far longer.
"""

from functools import cache
from itertools import permutations

import highspy
import numpy as np
from scipy import sparse

from regret._checks import Floats
from regret.robust.general.ready_made import ring_network

PRODUCTION = 5.0
RUSH = 100.0
REVENUE = 90.0
_TIE = 1e-9


def profits(stock: Floats, demands: Floats) -> Floats:
    """What producing `stock` earns on each row of `demands`."""
    at_facility, delivered = _prices()
    late = (demands @ delivered.T - at_facility @ stock).max(axis=1)
    return REVENUE * demands.sum(axis=1) - PRODUCTION * stock.sum() - late


def worst_pieces(demands: Floats, radius: float, revenue: float) -> Floats:
    """Each piece at no stock, at its worst within `radius` of each sample; one row a sample."""
    _, delivered = _prices()
    slopes = delivered - revenue
    # Spend the radius on lowering demands, the best first, while that beats raising one.
    rise = slopes.max(axis=1, initial=0)
    order = np.argsort(slopes, axis=1)
    gains = np.maximum(-np.take_along_axis(slopes, order, axis=1) - rise[:, None], 0)
    spent = np.diff(np.minimum(demands[:, order].cumsum(axis=2), radius), prepend=0)
    return demands @ slopes.T + radius * rise + (gains * spent).sum(axis=2)


def best_stock(pieces: Floats) -> Floats:
    """The production of least mean cost, for some rows of `worst_pieces`."""
    at_facility, _ = _prices()
    count = len(pieces)
    samples = np.arange(count)
    facilities = at_facility.shape[1]
    model = highspy.Highs()
    model.silent()
    # When stock is plentiful its price is 0, and that piece is a floor under each sample's cost.
    used = np.zeros(pieces.shape, dtype=bool)
    used[:, at_facility.sum(axis=1).argmin()] = True
    costs = np.append(np.full(facilities, PRODUCTION), np.full(count, 1 / count))
    floors = np.append(np.zeros(facilities), pieces[used])
    model.addVars(costs.size, floors, np.full(costs.size, np.inf))
    model.changeColsCost(costs.size, np.arange(costs.size), costs)
    stock = np.zeros(facilities)
    while True:  # add each sample's highest piece until it is there already
        highest = (pieces - at_facility @ stock).argmax(axis=1)
        new = np.flatnonzero(~used[samples, highest])
        if not new.size:
            return stock
        used[samples, highest] = True
        rows = sparse.csr_array(np.hstack([at_facility[highest[new]], np.eye(count)[new]]))
        limits = pieces[new, highest[new]], np.full(new.size, np.inf)
        model.addRows(new.size, *limits, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
        model.run()
        if model.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"HiGHS could not plan the shipments: {model.getModelStatus()}")
        stock = np.array(model.getSolution().col_value[:facilities])


@cache
def _prices() -> tuple[Floats, Floats]:
    """One row a vertex: a unit's price at each facility, and delivered to each location.

    At a vertex each facility in turn has a price of 0 or `RUSH`, or one at which it ties with
    the best of those before it for some location.
    """
    routes = ring_network()
    vertices = []
    for order in permutations(range(len(routes))):
        prices = np.full((1, len(routes)), np.inf)
        for facility in order:
            ties = (prices[:, :, None] + routes).min(axis=1) - routes[facility]
            choices = np.column_stack([ties, np.tile([0, RUSH], (len(ties), 1))])
            row, choice = np.nonzero((choices >= 0) & (choices <= RUSH))
            prices = prices[row]
            prices[:, facility] = choices[row, choice]
        vertices.append(prices)
    prices = np.vstack(vertices)
    prices = prices[np.unique(prices.round(8), axis=0, return_index=True)[1]]
    offers = prices[:, :, None] + routes
    delivered = offers.min(axis=1)
    # A later facility can undercut a tie, and then too few conditions hold for a vertex.
    ties = (offers <= delivered[:, None] + _TIE).sum(axis=(1, 2)) - routes.shape[1]
    kept = ties + ((prices < _TIE) | (prices > RUSH - _TIE)).sum(axis=1) >= len(routes)
    return prices[kept], delivered[kept]
