"""What can be proved about an estimator, by Theorem 2 of Besbes, Ma and Mouchtaki.

The theorem is about weighted quantiles whose weights do not depend on the demands. The robust
orders on such weights get an upper bound. A proof is about code, so it covers a subclass only if
that runs the same code.
"""

import math
import re
from typing import Any

import numpy as np
from sklearn import preprocessing
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from regret import robust
from regret._checks import Floats
from regret.analysis.criteria.absolute import WorstCase
from regret.analysis.instance import Instance
from regret.analysis.worst import worst_case
from regret.auditing import chains, fences
from regret.auditing.result import Audit
from regret.policies import WeightedERM
from regret.problem import Newsvendor
from regret.robust._base import demand_support

_WEIGHTS_THAT_IGNORE_DEMAND = (
    type(None),
    robust.EqualWeights,
    robust.KernelWeights,
    robust.NearestNeighborWeights,
)
_STEPS_THAT_IGNORE_DEMAND = (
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

# What a subclass may define and still fit and predict as its parent does.
_HARMLESS = re.compile(
    r"__(init|doc|module|dict|weakref|annotations|firstlineno|static_attributes|slotnames)__"
    r"|__abstractmethods__|_abc_impl|_sklearn_auto_wrap_output_keys|set_\w+_request"
)


def acts_as(thing: Any, *kinds: type) -> bool:
    """Whether `thing` is of one of `kinds`, with no behaviour added or replaced."""
    kind = next((kind for kind in kinds if isinstance(thing, kind)), None)
    if kind is None or own_methods(thing):
        return False
    added = (vars(each) for each in type(thing).__mro__ if each not in kind.__mro__)
    return all(_HARMLESS.fullmatch(name) for names in added for name in names)


def own_methods(thing: Any) -> list[str]:
    """The methods of its class that `thing` hides behind attributes of its own."""
    names = getattr(thing, "__dict__", ())
    return [name for name in names if callable(getattr(type(thing), name, None))]


def after_scalers(estimator: Any, X: Any, x0: Any) -> tuple[Any, Any, Any]:
    """A pipeline's last step and what it receives, if the steps before it ignore the demands."""
    if acts_as(estimator, Pipeline) and len(estimator) > 1:
        head = estimator[:-1]
        if all(acts_as(step, *_STEPS_THAT_IGNORE_DEMAND) for _, step in head.steps):
            head = clone(head).fit(X)
            return estimator[-1], head.transform(X), head.transform(x0)
    return estimator, X, x0


def keeps_products_apart(estimator: Any) -> bool:
    """Whether a fit on many columns of demands orders as one fit on each would."""
    if acts_as(estimator, *_LOCAL):
        return acts_as(estimator.weights, *_WEIGHTS_THAT_IGNORE_DEMAND)
    return acts_as(estimator, robust.ShapleyNewsvendor, robust.LinearNewsvendor)


def exact_audit(estimator: Any, X: Any, x0: Any, d: Floats, problem: Newsvendor) -> Audit | None:
    """The certified worst case, if the estimator orders a quantile under fixed weights."""
    if not acts_as(estimator, *_LOCAL):
        return None
    model = _fitted(estimator, X, problem)
    if not _orders_the_quantile(model, d.size, problem):
        return None
    if acts_as(estimator.weights, *_WEIGHTS_THAT_IGNORE_DEMAND):
        weights = model.weights_
        method = "theorem"
    elif _has_honest_trees(estimator, model):
        weights = estimator.weights_
        method = "theorem, given the trees"
    else:
        return None
    worst = _worst_case(model, weights.weights(x0)[0], d, problem)
    bottom, _ = problem.support
    at_top = np.clip((np.append(worst.mean, worst.past_means) - bottom) / problem.width, 0, 1)
    laws = np.column_stack([1 - at_top, at_top])
    instance = Instance(np.array(problem.support), future_masses=laws[0], past_masses=laws[1:])
    return Audit(worst.lower, worst.upper, instance, method)


def upper_bound(estimator: Any, X: Any, x0: Any, d: Floats, problem: Newsvendor) -> float | None:
    """A proved bound for a robust order whose weights do not depend on the demands."""
    if not (acts_as(estimator, *_LOCAL) and keeps_products_apart(estimator)):
        return None
    model = _fitted(estimator, X, problem)
    bounds = []
    if fence := fence_of(model, x0, problem):
        q = problem.q if _level(model) >= 0.5 else 1 - problem.q
        bounds.append(chains.regret_bound(fence, d, q) * problem.scale)
    if isinstance(model, robust.SampleRobustNewsvendor):
        bounds.append(_shift_bound(model, x0, d, problem))
    return float(min(bounds) * (1 + 1e-12)) if bounds else None


def fence_of(model: Any, x0: Any, problem: Newsvendor) -> chains.Fence | None:
    """For a fitted robust model, on the unit problem; reflected if its level is under 1/2."""
    weights = model.weights_
    nominal = fences.Quantile.upright(weights.weights(x0)[0], _level(model))
    if isinstance(model, robust.BootstrapRobustNewsvendor):
        neighbors_change = getattr(weights, "k_", math.inf) < weights.n_samples_
        if neighbors_change or model.variant != "bootstrap":
            return None
        counted = 1.0 * np.isfinite(weights.log_weights(x0)[0])
        return fences.bootstrap(nominal, counted, model.radii(x0)[0])
    low, high = ((end - problem.support[0]) / problem.width for end in _support(model))
    if _level(model) < 0.5:
        low, high = 1 - high, 1 - low
    least, most = (radius / problem.width for radius in _radii(model, weights.n_samples_, problem))
    if least >= high - low:  # either ball holds every law, so both order as if without data
        return fences.sample_robust(nominal, most, low, high)
    if isinstance(model, robust.WassersteinNewsvendor):
        return fences.wasserstein(nominal, least, most, low, high)
    return fences.sample_robust(nominal, most, low, high) if least == most else None


def _shift_bound(model: Any, x0: Any, d: Floats, problem: Newsvendor) -> float:
    """For a sample robust order whose radius is tiny or follows the demands.

    Ordering s more than the quantile adds at most overage · s to any cost, and s less at most
    underage · s.
    """
    level = _level(model)
    low, high = _support(model)
    least, most = _radii(model, d.size, problem)
    # The shift falls as the quantile rises, so it is extreme at the ends of the problem's support.
    bottom, top = problem.support
    up = level * most - (1 - level) * min(least, bottom - low)
    down = (1 - level) * most - level * min(least, high - top)
    extra = max(problem.overage * up, problem.underage * down, 0.0)
    return _worst_case(model, model.weights_.weights(x0)[0], d, problem).upper + extra


def _radii(model: Any, samples: int, problem: Newsvendor) -> tuple[float, float]:
    """The default radius follows the demands' spread, which is at most half the width."""
    if model.radius is None:
        return 0.0, problem.width / math.sqrt(4 * samples)
    return model.radius_, model.radius_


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
    return float(low), float(high)


def _level(model: Any) -> float:
    return model._costs[0].q


def _orders_the_quantile(model: Any, samples: int, problem: Newsvendor) -> bool:
    if isinstance(model, robust.WeightedNewsvendor) or np.array_equal(np.ravel(model.radius), [0]):
        return True
    if not isinstance(model, robust.WassersteinNewsvendor):
        return False
    # The radius cannot move the costlier tail to its end of the support.
    level = _level(model)
    low, high = _support(model)
    bottom, top = problem.support
    up = (1 - level) * (high - top)
    down = level * (bottom - low)
    room = up + down if level == 0.5 else up if level > 0.5 else down
    _, largest_radius = _radii(model, samples, problem)
    return largest_radius <= room


def _has_honest_trees(estimator: Any, refitted: Any) -> bool:
    """Whether `estimator` came fitted on these contexts, with trees grown on unweighted rows."""
    weights: Any = getattr(estimator, "weights_", None)
    return (
        acts_as(weights, robust.TreeWeights, robust.ForestWeights)
        and weights._counts is None
        and weights.honest
        and weights.get_params() == refitted.weights_.get_params()
        and np.array_equal(weights.contexts_, refitted.weights_.contexts_)
    )


def _worst_case(model: Any, weights: Floats, d: Floats, problem: Newsvendor) -> WorstCase:
    return worst_case(WeightedERM(weights, _level(model)), d, problem)
