"""What can an estimator lose at one context?"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from regret import _checks
from regret._results import Progress
from regret._workers import workers
from regret.analysis.instance import Instance
from regret.auditing import simulation, theory
from regret.auditing.black_box import BlackBox, OrderFunction
from regret.auditing.laws import Candidates
from regret.auditing.result import Audit
from regret.auditing.search import Search
from regret.policies.base import check_setting
from regret.problem import Newsvendor

__all__ = ["Audit", "audit"]

MAX_SEARCHED_SAMPLES = 10_000
MAX_DRAWN_DEMANDS = 100_000_000  # draws times samples
_METHODS = ("fit", "predict", "get_params")


def audit(
    estimator: Any,
    X: Any = None,
    x0: Any = None,
    d: ArrayLike | None = None,
    problem: Newsvendor | None = None,
    *,
    draws: int = 4096,
    confidence: float = 0.999,
    random_state: Any = 0,
    progress: Progress | None = None,
    jobs: int | None = None,
) -> Audit:
    """Bounds on the worst-case expected regret of any scikit-learn regressor's order at `x0`.

    The estimator is trained on the contexts `X` and on independent demands, the i-th from a law
    within `d[i]` of the future one. A weighted quantile whose weights have not seen those demands
    gets a certified bracket. Anything else is refitted about 5 · `draws` times, in search of a
    bad instance, whose regret is a lower bound. The robust orders on fixed weights also get a
    proved upper bound.

    A plain function from the demands to an order needs no contexts: `audit(function, d, problem)`.

    Parameters
    ----------
    estimator : regressor or callable
        What to audit. Its unset seeds are fixed first.
    X : array_like of shape (n, features)
        The context of each past sample.
    x0 : array_like of shape (features,)
        The context of the order.
    d : array_like of shape (n,)
        Each sample's dissimilarity, in the order of the rows of `X`.
    problem : Newsvendor
        The costs, and the support of demand.
    draws : int, default 4096
        From 64 to 2²⁰. An instance with at most this many outcomes is valued exactly, and any
        other by this many draws.
    confidence : float, default 0.999
        The chance that a lower bound from draws holds.
    random_state : int or Generator, default 0
        The seed of the search.
    progress : callable, optional
        Called with (done, total).
    jobs : int, optional
        How many processes share the fits (-1: every core). The result is the same.

    Returns
    -------
    Audit
        `lower`, `upper` (or None) in money, and the `instance` that loses `lower`.

    Warns
    -----
    SlowWarning
        If the first fits show that the rest will take over a minute.

    References
    ----------
    Besbes, Ma and Mouchtaki, *From Contextual Data to Newsvendor Decisions*, Theorem 2.

    Examples
    --------
    >>> import regret
    >>> problem, d = regret.Newsvendor(q=0.9), regret.drift(0.01, 8)
    >>> model = regret.robust.WeightedNewsvendor(0.9, 0.1, regret.robust.KernelWeights(bandwidth=4))
    >>> found = regret.audit(model, range(1, 9), 0, d, problem)
    >>> found.method, round(found.upper, 4)
    ('theorem', 0.0407)
    """
    is_estimator = all(hasattr(estimator, method) for method in _METHODS)
    if isinstance(estimator, type) or not (is_estimator or callable(estimator)):
        raise ValueError(
            "expected a scikit-learn regressor such as WeightedNewsvendor(), or a function of the "
            f"demands, not {estimator!r}; for a policy, use worst_case"
        )
    if not is_estimator and d is None:  # the arguments stand two places early
        d = X
        problem = x0 if problem is None else problem
    if d is None or problem is None or (is_estimator and (X is None or x0 is None)):
        raise ValueError("call audit(estimator, X, x0, d, problem), or audit(function, d, problem)")
    d, problem = check_setting(d, problem)
    if not is_estimator:
        estimator = OrderFunction(estimator)
        X = np.zeros(d.size)
        x0 = 0
    elif replaced := theory.own_methods(estimator):
        raise ValueError(
            f"{replaced[0]} was replaced on this object, and a refitted copy would lose that: "
            "override it in a subclass, or audit a function of the demands"
        )
    draws = _checks.whole(draws, "draws", least=64, most=2**20)
    if not 0.5 <= _checks.number(confidence, "confidence") < 1:
        raise ValueError(f"confidence must be at least 0.5 and below 1, not {confidence}")
    X, x0 = _tables(X, x0)
    _checks.same_length(X.shape[0], "rows of X", d.size)

    estimator, X, x0 = theory.after_scalers(estimator, X, x0)
    if certified := theory.exact_audit(estimator, X, x0, d, problem):
        return certified
    _checks.whole(d.size, "the number of samples to search over", most=MAX_SEARCHED_SAMPLES)
    _checks.whole(draws * d.size, "draws times samples", most=MAX_DRAWN_DEMANDS)
    upper = theory.upper_bound(estimator, X, x0, d, problem)

    random = np.random.default_rng(random_state)
    planned = 5 * draws
    with workers(jobs):
        box = BlackBox(estimator, X, x0, problem, random, progress, planned)
        search = Search(box, d, problem.q, draws, random)
        regret, worst, simulated = _worst_found(search, confidence)
    if progress:
        progress(planned, planned)
    low, high = problem.support
    points = low * (1 - worst.points) + high * worst.points
    # The margin covers the rounding of the likelihoods and of the laws themselves.
    lower = max(0.0, regret * (1 - 1e-10) - 1e-14) * problem.scale
    instance = Instance(points, worst.future()[0], worst.past()[0])
    if simulated:
        return Audit(lower, upper, instance, "simulation", confidence)
    return Audit(lower, upper, instance, "enumeration")


class _Found(NamedTuple):
    regret: float
    instance: Candidates
    simulated: bool


def _worst_found(search: Search, confidence: float) -> _Found:
    """The highest regret that can be established."""
    finalists = search.finalists()
    found = [_Found(each.regret, each.instance, False) for each in finalists if each.exact]
    pilots = [simulation.run_pilot(search, f.instance) for f in finalists if not f.exact]
    # A pilot can miss a richer law's rare outcomes, so the best Bernoulli law is never dropped
    # in its favour. The instances that get fresh draws share the risk of being wrong.
    chosen = []
    to_beat = max((each.regret for each in found), default=-np.inf)
    for bernoulli in (True, False):
        rivals = [pilot for pilot in pilots if (pilot.instance.points.size == 2) == bernoulli]
        best = max(rivals, key=lambda pilot: pilot.cautious, default=None)
        if best and best.cautious > to_beat:
            chosen.append(best)
            to_beat = best.cautious
    for pilot in chosen:
        bound = simulation.confirmed_regret(search, pilot, 1 - (1 - confidence) / len(chosen))
        found.append(_Found(bound, pilot.instance, True))
    # Among equals to within rounding, the earliest has the fewest points.
    highest = max(each.regret for each in found)
    return next(each for each in found if each.regret >= highest * (1 - 1e-9))


def _tables(X: Any, x0: Any) -> tuple[Any, Any]:
    """`X` with one row a sample, and `x0` as one row of the same kind."""
    if hasattr(X, "iloc") and X.ndim == 2:
        import pandas as pd

        labelled = isinstance(x0, Mapping | pd.Series | pd.DataFrame)
        if labelled and set(x0.keys()) != set(X.columns):
            raise ValueError(f"x0 has columns {list(x0.keys())}, but X has {list(X.columns)}")
        if labelled:
            x0 = [np.ravel(x0[column]) for column in X.columns]
        row = _one_row(np.array(x0, dtype=object), X.shape[1])
        return X, pd.DataFrame(row, columns=X.columns).infer_objects()
    X = X if hasattr(X, "tocsr") else np.asarray(X)
    if X.ndim not in (1, 2):
        raise ValueError(f"X must have one row a sample; got shape {X.shape}")
    X = X[:, None] if X.ndim == 1 else X
    return X, _one_row(x0 if hasattr(x0, "tocsr") else np.asarray(x0), X.shape[1])


def _one_row(x0: Any, width: int) -> Any:
    if np.prod(x0.shape) != width:
        raise ValueError(f"x0 must be one context of {width} values; got shape {x0.shape}")
    return x0.reshape(1, width)
