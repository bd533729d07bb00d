"""The interface that the general solvers share."""

from collections.abc import Callable, Hashable
from hashlib import blake2b
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from regret import _checks
from regret._checks import Floats
from regret._results import Progress
from regret.robust._inputs import read_counts
from regret.robust.general import _arrays
from regret.robust.weights import EqualWeights, Weights, fit_weights

_MODELS_KEPT = 16


class Solver(BaseEstimator):
    """`fit(X, Y)`, then `solve(context)`. A subclass writes `_check` and `_solve`."""

    accepts: ClassVar[tuple[type, ...]]
    problem: Any
    radius: Any
    weights: Weights | None

    def fit(
        self, X: ArrayLike | None, Y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Keep the past samples, and fit the weights.

        Parameters
        ----------
        X : array_like of shape (n, features), or None
            The context of each past sample, if there are any.
        Y : array_like of shape (n, uncertain values)
            The past outcomes; for a multi-stage problem, whole paths.
        sample_weight : array_like of shape (n,), optional
            How many samples each row counts as. At 0 it is left out, constraints and all.

        Returns
        -------
        self
            The fitted solver.

        Examples
        --------
        >>> from regret import robust
        >>> problem = robust.newsvendor_problem(underage=3, overage=1)
        >>> robust.WassersteinSolver(problem, radius=1).fit(None, [10, 20, 30]).samples_.shape
        (3, 1)
        """
        self._check()
        samples = self.problem.check_samples(Y)
        if X is None:
            if self.weights is not None and not isinstance(self.weights, EqualWeights):
                raise ValueError("weights need past contexts, but X is None")
            X = np.zeros(len(samples))
        contexts = _table(X, (-1, 1))
        if len(contexts) != len(samples):
            raise ValueError(
                f"lengths do not match: {len(contexts)} rows of X for {len(samples)} of Y"
            )
        counts = read_counts(sample_weight, len(samples))
        if counts is not None:
            kept = counts > 0
            contexts = contexts[kept]
            samples = samples[kept]
            counts = counts[kept]
        self.weights_ = fit_weights(self.weights, contexts, samples, counts)
        self.samples_ = samples
        return self

    def solve(self, context: ArrayLike | None = None, radius: float | None = None) -> Any:
        """The robust decision or policy at one context.

        Parameters
        ----------
        context : array_like of shape (features,), optional
            It may be left out if the weights are equal.
        radius : float, optional
            Used in place of the solver's own.

        Returns
        -------
        RobustDecision or LinearPolicy
            A policy if the problem is a `MultistageProblem`.

        Examples
        --------
        >>> from regret import robust
        >>> problem = robust.newsvendor_problem(underage=3, overage=1)
        >>> X, Y = [[1], [2], [3], [4], [5]], [10, 20, 30, 40, 50]
        >>> solver = robust.SampleRobustSolver(problem, radius=4).fit(X, Y)
        >>> solver.solve(radius=2)
        RobustDecision([41.], budget=21, radius=2)
        """
        check_is_fitted(self)
        if context is None:
            if not isinstance(self.weights_, EqualWeights):
                raise ValueError("these weights depend on the context: give one")
            context = np.zeros(self.weights_.n_features_in_)
        row = _table(context, (1, -1))
        if len(row) != 1:
            raise ValueError(f"solve takes one context, not {len(row)}; solve_each takes many")
        return self.solve_each(row, radius)[0]

    def solve_each(
        self, X: ArrayLike, radius: float | None = None, progress: Progress | None = None
    ) -> list[Any]:
        """`solve` at each row of `X`. Contexts that weight the samples alike share one solve.

        Parameters
        ----------
        X : array_like of shape (contexts, features)
            The contexts to decide for.
        radius : float, optional
            Used in place of the solver's own.
        progress : callable, optional
            Called with (done, total).

        Returns
        -------
        list of RobustDecision or LinearPolicy
            One for each context.

        Examples
        --------
        >>> from regret import robust
        >>> problem = robust.newsvendor_problem(underage=3, overage=1)
        >>> X, Y = [[1], [2], [3], [4], [5]], [10, 20, 30, 40, 50]
        >>> solver = robust.SampleRobustSolver(problem, radius=4).fit(X, Y)
        >>> solver.solve_each([[3]])
        [RobustDecision([42.], budget=24, radius=4)]
        """
        check_is_fitted(self)
        self._check()
        radius = self.radius if radius is None else radius
        radius = None if radius is None else _checks.non_negative(radius, "radius")
        contexts = _table(X, (-1, 1) if self.weights_.n_features_in_ == 1 else (1, -1))
        solved: dict[bytes, Any] = {}
        results = []
        for row in range(len(contexts)):
            relevance = self._relevance(contexts[row : row + 1])
            key = blake2b(relevance.tobytes()).digest()
            if key not in solved:
                solved[key] = self._solve(relevance, radius)
            results.append(solved[key])
            if progress:
                progress(row + 1, len(contexts))
        return results

    def predict(self, X: ArrayLike) -> Floats:
        """The decision to take now at each context.

        Parameters
        ----------
        X : array_like of shape (contexts, features)
            The contexts to decide for.

        Returns
        -------
        ndarray of shape (contexts, decisions)
            For a multi-stage problem, the first stage's decisions.

        Examples
        --------
        >>> from regret import robust
        >>> problem = robust.newsvendor_problem(underage=3, overage=1)
        >>> X, Y = [[1], [2], [3], [4], [5]], [10, 20, 30, 40, 50]
        >>> solver = robust.SampleRobustSolver(problem, radius=4).fit(X, Y)
        >>> solver.predict([[3]]).round(3)
        array([[42.]])
        """
        return np.array([result.decision for result in self.solve_each(X)])

    def budget(self, X: ArrayLike) -> Floats:
        """The robust cost that each context's decision promises.

        Parameters
        ----------
        X : array_like of shape (contexts, features)
            The contexts to decide for.

        Returns
        -------
        ndarray of shape (contexts,)
            In the problem's money, to solver accuracy.

        Examples
        --------
        >>> from regret import robust
        >>> problem = robust.newsvendor_problem(underage=3, overage=1)
        >>> X, Y = [[1], [2], [3], [4], [5]], [10, 20, 30, 40, 50]
        >>> solver = robust.SampleRobustSolver(problem, radius=4).fit(X, Y)
        >>> solver.budget([[3]]).round(3)
        array([24.])
        """
        return np.array([result.budget for result in self.solve_each(X)])

    def score(self, X: ArrayLike, Y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Minus the mean cost on these samples, so that a search minimizes the cost.

        Parameters
        ----------
        X : array_like of shape (n, features)
            Contexts to decide for.
        Y : array_like of shape (n, uncertain values)
            The outcomes that came.
        sample_weight : array_like of shape (n,), optional
            The weight of each row in the mean.

        Returns
        -------
        float
            In the problem's money.

        Examples
        --------
        >>> from regret import robust
        >>> problem = robust.newsvendor_problem(underage=3, overage=1)
        >>> X, Y = [[1], [2], [3], [4], [5]], [10, 20, 30, 40, 50]
        >>> solver = robust.SampleRobustSolver(problem, radius=4).fit(X, Y)
        >>> round(solver.score([[3]], [45]), 3)  # 3 units short
        -9.0
        """
        samples = self.problem.check_samples(Y)
        results = self.solve_each(X)
        if len(results) != len(samples):
            raise ValueError(
                f"lengths do not match: {len(results)} rows of X for {len(samples)} of Y"
            )
        costs = [result.cost(row[None]) for result, row in zip(results, samples, strict=True)]
        counts = read_counts(sample_weight, len(samples))
        if counts is None:
            return -float(np.mean(costs))
        return -float(np.average(np.ravel(costs)[counts > 0], weights=counts[counts > 0]))

    def __getstate__(self) -> dict[str, Any]:
        return {name: item for name, item in super().__getstate__().items() if name != "_models"}

    def _check(self) -> None:
        if not isinstance(self.problem, self.accepts):
            kinds = " or ".join(kind.__name__ for kind in self.accepts)
            raise ValueError(f"{type(self).__name__} needs a {kinds}, not {self.problem!r:.60}")

    def _relevance(self, context: Any) -> Floats:
        """All that `_solve` needs to know about a context: the weights' logarithms, by default."""
        return self.weights_.log_weights(context)[0]

    def _solve(self, relevance: Floats, radius: Any) -> Any:
        raise NotImplementedError

    def _model(self, build: Callable[..., Any], *shape: Hashable) -> Any:
        """`build(problem, *shape)`, remembered across radii, contexts and fits."""
        models = self.__dict__.setdefault("_models", {})
        key = (build, self.problem, *shape)
        models[key] = models.pop(key, None) or build(self.problem, *shape)
        if len(models) > _MODELS_KEPT:
            del models[next(iter(models))]
        return models[key]


def _table(X: Any, vector_as: tuple[int, int]) -> Any:
    """`X` in two dimensions, keeping a DataFrame's names for the weights to check."""
    if hasattr(X, "columns"):
        return X
    if hasattr(X, "to_frame"):
        return X.to_frame().T if vector_as == (1, -1) else X.to_frame()
    contexts = _arrays.numbers(X, "contexts")
    return contexts.reshape(vector_as) if contexts.ndim < 2 else contexts
