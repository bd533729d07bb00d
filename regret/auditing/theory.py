"""What can be proved about an estimator, by Theorem 2 of Besbes, Ma and Mouchtaki.

The theorem is about weighted quantiles whose weights do not depend on the demands. Types are
matched exactly throughout, because a subclass may do anything.
"""

import math
from typing import Any

import numpy as np
from sklearn import preprocessing
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from regret import robust
from regret._checks import Floats
from regret.analysis.instance import Instance
from regret.analysis.kolmogorov import WorstCase
from regret.analysis.worst import worst_case
from regret.auditing.result import Audit
from regret.policies import WeightedERM
from regret.problem import Newsvendor
from regret.robust._base import demand_support

_BLIND_WEIGHTS = (
    type(None),
    robust.EqualWeights,
    robust.KernelWeights,
    robust.NearestNeighborWeights,
)
_BLIND_STEPS = (
    preprocessing.MaxAbsScaler,
    preprocessing.MinMaxScaler,
    preprocessing.RobustScaler,
    preprocessing.StandardScaler,
)
_LOCAL = (
    robust.WeightedNewsvendor,
    robust.WassersteinNewsvendor,
    robust.SampleRobustNewsvendor,
    robust.BootstrapRobustNewsvendor,
)


def past_scalers(estimator: Any, X: Any, x0: Any) -> tuple[Any, Any, Any]:
    """A pipeline's last step and what it receives, if the steps before it ignore the demands."""
    if type(estimator) is Pipeline and len(estimator) > 1:
        head = estimator[:-1]
        if all(type(step) in _BLIND_STEPS for _, step in head.steps):
            head = clone(head).fit(X)
            return estimator[-1], head.transform(X), head.transform(x0)
    return estimator, X, x0


def keeps_products_apart(estimator: Any) -> bool:
    """Whether a fit on many columns of demands orders as one fit on each would."""
    if type(estimator) in _LOCAL:
        return type(estimator.weights) in _BLIND_WEIGHTS
    return type(estimator) in (robust.ShapleyNewsvendor, robust.LinearNewsvendor)


def exact_audit(estimator: Any, X: Any, x0: Any, d: Floats, problem: Newsvendor) -> Audit | None:
    """The certified worst case, if the estimator orders a quantile under fixed weights."""
    if type(estimator) not in _LOCAL:
        return None
    model = _fitted(estimator, X, problem)
    if not _orders_the_quantile(model):
        return None
    if type(estimator.weights) in _BLIND_WEIGHTS:
        weights, method = model.weights_, "theorem"
    elif _has_honest_trees(estimator, model):
        weights, method = estimator.weights_, "theorem, given the trees"
    else:
        return None
    worst = _worst_case(model, weights.weights(x0)[0], d, problem)
    high = np.clip(
        (np.append(worst.mean, worst.past_means) - problem.support[0]) / problem.width, 0, 1
    )
    laws = np.column_stack([1 - high, high])
    instance = Instance(np.array(problem.support), laws[0], laws[1:])
    return Audit(worst.lower, worst.upper, instance, method)


def shift_bound(estimator: Any, X: Any, x0: Any, d: Floats, problem: Newsvendor) -> float | None:
    """An upper bound for the sample robust order, which stays near the weighted quantile.

    Ordering s more adds at most overage · s to any cost, and s less at most underage · s.
    """
    if type(estimator) is not robust.SampleRobustNewsvendor or not keeps_products_apart(estimator):
        return None
    model = _fitted(estimator, X, problem)
    level, (low, high) = _level(model), _support(model)
    # The default radius follows the demands' spread, which is at most half the width.
    most = problem.width / math.sqrt(4 * d.size) if model.radius is None else model.radius_
    least = 0.0 if model.radius is None else most
    # The shift falls as the quantile rises, so it is extreme at the ends of the problem's support.
    bottom, top = problem.support
    up = level * most - (1 - level) * min(least, bottom - low)
    down = (1 - level) * most - level * min(least, high - top)
    extra = max(problem.overage * up, problem.underage * down, 0.0)
    upper = _worst_case(model, model.weights_.weights(x0)[0], d, problem).upper + extra
    return float(upper * (1 + 1e-12))


def _fitted(estimator: Any, X: Any, problem: Newsvendor) -> Any:
    """A copy fitted on made-up demands, which checks its settings and builds any fixed weights."""
    low, high = _support(estimator)
    if low > problem.support[0] or high < problem.support[1]:
        raise ValueError(
            f"the estimator's support must hold the problem's, {problem.support}; "
            f"it is {estimator.support}"
        )
    return clone(estimator).fit(X, np.resize(problem.support, np.shape(X)[0]))


def _support(estimator: Any) -> tuple[float, float]:
    (low,), (high,) = demand_support(getattr(estimator, "support", None), 1)
    return low, high


def _level(model: Any) -> float:
    return Newsvendor(underage=model.underage, overage=model.overage).q


def _orders_the_quantile(model: Any) -> bool:
    if type(model) is robust.WeightedNewsvendor or (model.radius is not None and model.radius == 0):
        return True
    if type(model) is not robust.WassersteinNewsvendor:
        return False
    low, high = _support(model)
    return (model.underage >= model.overage and high == math.inf) or (
        model.overage >= model.underage and low == -math.inf
    )


def _has_honest_trees(estimator: Any, refitted: Any) -> bool:
    """Whether `estimator` came fitted on these contexts, with trees grown on unweighted rows."""
    weights: Any = getattr(estimator, "weights_", None)
    return (
        type(weights) in (robust.TreeWeights, robust.ForestWeights)
        and weights.honest
        and weights.get_params() == refitted.weights_.get_params()
        and np.array_equal(weights.contexts_, refitted.weights_.contexts_)
    )


def _worst_case(model: Any, weights: Floats, d: Floats, problem: Newsvendor) -> WorstCase:
    return worst_case(WeightedERM(weights, _level(model)), d, problem)
