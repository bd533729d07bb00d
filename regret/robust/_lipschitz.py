"""The Lipschitz-penalized quantile fit, and its extension to new contexts.

The fit is solved through its dual, a flow problem with one row a context and one row for the
budget: each sample supplies between q − 1 and q units, and carrying them from a high order to a
low one uses up the budget in proportion to the distance. An arc stands for one Lipschitz
constraint. Few arcs are ever needed, so they are generated.
"""

from typing import NamedTuple

import highspy
import numpy as np

from regret._checks import Floats, Ints
from regret._compile import kernel
from regret._results import Progress
from regret.robust._outliers import fit_from_near

_TOLERANCE = 1e-9  # on orders of unit spread
_MAX_ROUNDS = 1000
_NOT_CONVERGED = f"the Shapley in-sample problem did not converge in {_MAX_ROUNDS} rounds"


class Samples(NamedTuple):
    """Each sample's context (a row of `distances`), its demand, and how many times it counts."""

    distances: Floats
    groups: Ints
    demands: Floats
    counts: Floats


class _Penalty(NamedTuple):
    """`price` and `floor` are per `length` of distance. Pairs over `far` apart are left free."""

    price: float
    floor: float
    length: float
    far: float


def fit_orders(
    samples: Samples, q: float, price: float, floor: float, progress: Progress | None
) -> tuple[Floats, float]:
    """Minimize price · L + Σ count · loss(order[group], demand) over L-Lipschitz orders, L ≥ floor.

    The loss has costs q and 1 − q, and there are two contexts or more. Returns the orders and L.
    """
    distances, groups, demands, counts = samples
    probes = distances[:: 1 + len(distances) // 100]
    length = float(np.median(probes[probes > 0]))

    # Across such a distance a steeper slope gains far more than it costs, so no constraint there
    # is worth keeping the slope down for; and the solver could not resolve one.
    far = 1e4 * max(length, price / (min(q, 1 - q) * counts.min()))

    def fit(targets: Floats, level: float, unit: float) -> tuple[tuple[Floats, float], Floats]:
        least = floor / unit
        for _ in range(_MAX_ROUNDS):
            penalty = _Penalty(price / length, least * length, length, far)
            orders, slope = _solve(samples._replace(demands=targets), q, penalty, progress)
            least = lipschitz_constant(distances, orders, far)
            if least <= slope * (1 + _TOLERANCE):
                # Within the solver's tolerance, but between very close contexts that is not enough.
                slope = max(slope, least)
                orders = _flattened(distances, orders, slope)
                return (level + unit * orders, slope * unit), orders[groups]
        raise RuntimeError(_NOT_CONVERGED)

    return fit_from_near(demands, counts, fit, largest=1e7)


def _solve(
    fitted: Samples, q: float, penalty: _Penalty, progress: Progress | None
) -> tuple[Floats, float]:
    """`fit_orders` in the solver's units, adding the violated constraints round by round."""
    distances, groups, targets, counts = fitted
    price, floor, length, far = penalty
    count = len(distances)
    samples = len(targets)
    model = highspy.Highs()
    model.silent()
    model.setOptionValue("presolve", "off")
    model.setOptionValue("dual_feasibility_tolerance", _TOLERANCE)
    lower, upper = np.zeros((2, count + 1))
    lower[-1] = -highspy.kHighsInf
    upper[-1] = price
    model.addRows(count + 1, lower, upper, 0, [], [], [])
    supplies = counts * (q - 1), counts * q
    starts = np.arange(samples)
    model.addCols(samples, -targets, *supplies, samples, starts, groups, np.ones(samples))

    known: set[tuple[int, int]] = set()
    done = 0
    for _ in range(_MAX_ROUNDS):
        model.run()
        if model.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            status = model.modelStatusToString(model.getModelStatus())
            raise RuntimeError(f"HiGHS failed on the Shapley in-sample problem: {status}")
        duals = -np.array(model.getSolution().row_dual)
        orders = duals[:-1]
        slope = (floor + max(duals[-1], 0.0)) / length
        arcs = sorted(set(map(tuple, _violated(distances, orders, slope, far).tolist())) - known)
        if not arcs:
            return orders, slope
        known.update(arcs)
        if progress:  # the arcs found in a round dwindle, about geometrically
            done = max(done, int(99 * (1 - np.log(len(arcs)) / np.log(2 * count))))
            progress(done, 100)
        high, low = np.transpose(arcs)
        gaps = distances[high, low] / length
        ones = np.ones(len(arcs))
        rows = np.column_stack([high, low, np.full(len(arcs), count)]).ravel()
        entries = np.column_stack([-ones, ones, gaps]).ravel()
        bounds = 0 * ones, highspy.kHighsInf * ones
        starts = 3 * np.arange(len(arcs))
        model.addCols(len(arcs), floor * gaps, *bounds, entries.size, starts, rows, entries)
    raise RuntimeError(_NOT_CONVERGED)


@kernel
def _violated(distances: Floats, orders: Floats, slope: float, far: float) -> Ints:
    """Pairs (high, low): each context's steepest violated constraint downhill and uphill."""
    arcs = np.empty((2 * len(orders), 2), dtype=np.int64)
    found = 0
    for k in range(len(orders)):
        down = -1
        up = -1
        steepest_down = slope
        steepest_up = slope
        for j in range(len(orders)):
            drop = orders[k] - orders[j] if distances[k, j] <= far else 0.0
            if drop - _TOLERANCE > steepest_down * distances[k, j]:
                down = j
                steepest_down = (drop - _TOLERANCE) / distances[k, j]
            if -drop - _TOLERANCE > steepest_up * distances[k, j]:
                up = j
                steepest_up = (-drop - _TOLERANCE) / distances[k, j]
        for high, low in ((k, down), (up, k)):
            if high >= 0 and low >= 0:
                arcs[found, 0] = high
                arcs[found, 1] = low
                found += 1
    return arcs[:found]


@kernel
def _flattened(distances: Floats, orders: Floats, slope: float) -> Floats:
    """The greatest `slope`-Lipschitz orders that do not exceed `orders`."""
    result = orders.copy()
    for k in range(len(orders)):
        for j in range(len(orders)):
            result[k] = min(result[k], orders[j] + slope * distances[k, j])
    return result


@kernel
def lipschitz_constant(distances: Floats, orders: Floats, beyond: float) -> float:
    """Over the pairs that are more than `beyond` apart."""
    steepest = 0.0
    for k in range(len(orders)):
        for j in range(k):
            if distances[k, j] > beyond:
                steepest = max(steepest, abs(orders[k] - orders[j]) / distances[k, j])
    return steepest


@kernel
def extend(distances: Floats, orders: Floats) -> Floats:
    """For each row of `distances`, the order whose steepest slope to a known one is least.

    Newton's method on the slope: the pair of known orders that most exceeds the current slope
    gives the next one. The last pair is the saddle point of the min-max formula.
    """
    result = np.empty(len(distances))
    for row in range(len(distances)):
        gaps = distances[row]
        slope = 0.0
        result[row] = orders[0]
        while True:
            high = low = 0
            floor = -np.inf
            ceiling = np.inf
            for k in range(len(orders)):
                if orders[k] - slope * gaps[k] > floor:
                    high = k
                    floor = orders[k] - slope * gaps[k]
                if orders[k] + slope * gaps[k] < ceiling:
                    low = k
                    ceiling = orders[k] + slope * gaps[k]
            steeper = (orders[high] - orders[low]) / (gaps[high] + gaps[low])
            if not steeper > slope:
                break
            slope = steeper
            result[row] = orders[low] + slope * gaps[low]
        for k in range(len(orders)):
            if gaps[k] == 0:
                result[row] = orders[k]
    return result
