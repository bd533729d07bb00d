"""Orders whose budget holds on most bootstrap resamples (Bertsimas and Van Parys).

The budget is the order's worst cost over all laws within relative entropy r of the data. A resample
of n rows breaks it with chance at most exp(−n r): their Corollary 2, and Theorem 6 for neighbours.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import rel_entr
from sklearn.utils import check_random_state

from regret import _checks
from regret._checks import Floats, Ints
from regret._dispersion import inlier_std
from regret._results import Progress
from regret.problem import TIE_RTOL
from regret.robust._base import Training
from regret.robust._inputs import batches
from regret.robust._reweighting import Demands, Reweightings, best_order
from regret.robust.weighted import LocalEstimator
from regret.robust.weights import NearestNeighborWeights, Weights

VARIANTS = ("bootstrap", "hanasusanto-kuhn")
DEFAULT_DISAPPOINTMENT = 0.1
NO_RADIUS = 1e-14  # a smaller relative entropy is lost in rounding
_HEAVIEST = 230.0  # a log weight; next to this, a weight of 1 is nothing


@dataclass(frozen=True, eq=False)
class Disappointment:
    """How often a resample's cost estimate broke the budget, at each context.

    Attributes
    ----------
    measured : ndarray
        The share of the resamples: an estimate.
    standard_error : ndarray
        That estimate's.
    bound : ndarray or None
        A proved upper bound on the chance. None for the Hanasusanto-Kuhn variant.
    """

    measured: Floats
    standard_error: Floats
    bound: Floats | None


class BootstrapRobustNewsvendor(LocalEstimator):
    """The best order against every reweighting of the data within relative entropy `radius`.

    Parameters
    ----------
    underage, overage : float or array_like, default 1
        The cost of a unit short and of a unit left over: one number, or one for each product.
    radius : float, optional
        The largest relative entropy of a reweighting, in nats. Give this or `disappointment`.
    disappointment : float, optional
        The greatest share of bootstrap resamples on which the estimated cost may exceed the
        budget. It is 0.1 if no radius is given either.
    weights : weights object, optional
        `NearestNeighborWeights` give the nearest-neighbour form, or with a kernel the combined
        form; there the neighbours change with the reweighting. Any others give the
        Nadaraya-Watson form. By default all samples count the same.
    variant : {"bootstrap", "hanasusanto-kuhn"}, default "bootstrap"
        The second is the paper's Remark 1: any law p on the n samples with
        Σ (p − 1/n)² / p ≤ `radius` that leaves the total weight, and the neighbours, as they
        are. It has no bound on disappointment.

    References
    ----------
    Bertsimas and Van Parys, *Bootstrap Robust Prescriptive Analytics*, Lemmas 1 and 2.

    Examples
    --------
    >>> from regret import robust
    >>> X, y = [[1], [2], [3], [4], [5]], [10, 20, 30, 40, 50]
    >>> model = robust.BootstrapRobustNewsvendor(3, 1, disappointment=0.2).fit(X, y)
    >>> model.predict([[3]]).round(1), model.budget([[3]]).round(1)
    (array([41.7]), array([26.]))
    """

    def __init__(
        self,
        underage: ArrayLike = 1.0,
        overage: ArrayLike = 1.0,
        radius: float | None = None,
        disappointment: float | None = None,
        weights: Weights | None = None,
        variant: str = "bootstrap",
    ) -> None:
        self.underage = underage
        self.overage = overage
        self.radius = radius
        self.disappointment = disappointment
        self.weights = weights
        self.variant = variant

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:  # type: ignore[override]
        """Learn from past contexts and demands.

        There is no `sample_weight`: the ball is about resamples of equally likely rows.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n, features)
            The context of each past sample.
        y : array_like of shape (n,) or (n, products)
            The past demands, in units.

        Returns
        -------
        self
            The fitted estimator.

        Examples
        --------
        >>> from regret import robust
        >>> X, y = [[1], [2], [3], [4], [5]], [10, 20, 30, 40, 50]
        >>> robust.BootstrapRobustNewsvendor(3, 1, radius=0).fit(X, y).predict([[3]])
        array([40.])
        """
        return super().fit(X, y)

    def radii(self, X: ArrayLike) -> Floats:
        """The radius at each context: as given, or by Corollary 2 or Theorem 6.

        Parameters
        ----------
        X : array_like of shape (contexts, features)
            The contexts to order for.

        Returns
        -------
        ndarray of shape (contexts,)
            Relative entropies, in nats.

        Examples
        --------
        >>> from regret import robust
        >>> X, y = [[1], [2], [3], [4], [5]], [10, 20, 30, 40, 50]
        >>> model = robust.BootstrapRobustNewsvendor(3, 1, disappointment=0.2).fit(X, y)
        >>> model.radii([[3]]).round(4)  # log(1 / 0.2) / 5
        array([0.3219])
        """
        return np.array([ball.radius for ball in self._balls(self._contexts(X))])

    def measure_disappointment(
        self,
        X: ArrayLike,
        resamples: int = 10_000,
        random_state: Any = 0,
        progress: Progress | None = None,
    ) -> Disappointment:
        """Resample the training data, and count how often each budget is broken (their (15)).

        Parameters
        ----------
        X : array_like of shape (contexts, features)
            The contexts to order for.
        resamples : int, default 10,000
            How many to draw at each context, at most 10⁸.
        random_state : int or RandomState, default 0
            The seed.
        progress : callable, optional
            Called with (done, total).

        Returns
        -------
        Disappointment
            The estimate, beside the proved bound.

        Examples
        --------
        >>> from regret import robust
        >>> X, y = [[1], [2], [3], [4], [5]], [10, 20, 30, 40, 50]
        >>> model = robust.BootstrapRobustNewsvendor(3, 1, disappointment=0.2).fit(X, y)
        >>> check = model.measure_disappointment([[3]])
        >>> check.measured.round(2), check.bound.round(2)
        (array([0.05]), array([0.2]))
        """
        resamples = _checks.whole(resamples, "resamples", most=10**8)
        random = check_random_state(random_state)
        orders, budgets = self._decisions(X)
        broken = np.zeros_like(orders)
        bounds = np.zeros_like(orders)
        for row, ball in enumerate(self._balls(self._contexts(X))):
            pairs = zip(self._costs, orders[row], self._demands[:, ball.members], strict=True)
            losses = np.transpose([costs.loss(order, demands) for costs, order, demands in pairs])
            for batch in batches(resamples, ball.samples):
                weights = ball.resampled_weights(batch.stop - batch.start, random)
                allowed = weights.sum(axis=1, keepdims=True) * budgets[row] * (1 + 1e-9)
                broken[row] += (weights @ losses > allowed).sum(axis=0)
                if progress:
                    progress(row * resamples + batch.stop, len(orders) * resamples)
            bounds[row] = ball.bound()
        share = broken / resamples
        return Disappointment(
            self._shaped(share),
            self._shaped(np.sqrt(share * (1 - share) / resamples)),
            None if self._pearson else self._shaped(bounds),
        )

    def _fit(self, data: Training) -> None:
        if self.variant not in VARIANTS:
            raise ValueError(f"variant must be one of {VARIANTS}, not {self.variant!r}")
        self._pearson = self.variant == "hanasusanto-kuhn"
        self._radius = None
        self._target = DEFAULT_DISAPPOINTMENT
        if self.radius is not None and self.disappointment is not None:
            raise ValueError("give either radius or disappointment, not both")
        if self.radius is not None:
            self._radius = _checks.non_negative(self.radius, "radius")
        elif self._pearson:
            raise ValueError("the hanasusanto-kuhn variant has no bound to size it: give a radius")
        elif self.disappointment is not None:
            self._target = _checks.positive(self.disappointment, "disappointment")
            if self._target > 1:
                raise ValueError(f"disappointment is a probability, not {self._target:g}")
        super()._fit(data)

    def _balls(self, contexts: Floats) -> Iterator["Ball"]:
        weights = self.weights_
        samples = self.weights_.n_samples_
        for batch in batches(len(contexts), samples):
            if isinstance(weights, NearestNeighborWeights) and weights.k_ < samples:
                around = weights.neighborhoods(contexts[batch], log=True)
                for shells, logs in zip(*around, strict=True):
                    yield Ball(logs, shells, weights.k_, self._radius, self._target)
            else:
                for logs in weights.log_weights(contexts[batch]):
                    yield Ball(logs, None, samples, self._radius, self._target)

    def _decide(self, contexts: Floats) -> Floats:
        decisions = super()._decide(contexts)
        orders, budgets = decisions
        spreads = [inlier_std(demands) for demands in self._demands]
        for row, ball in enumerate(self._balls(contexts)):
            if ball.radius < NO_RADIUS:
                continue
            reweightings = ball.reweightings()
            start = ball.nominal()[: ball.most_members()]
            kept = np.flatnonzero(start) if self._pearson else np.arange(start.size)
            for product, costs in enumerate(self._costs):
                demands = self._demands[product, ball.members[kept]]
                past = Demands(demands, np.argsort(demands), spreads[product])
                order, cost = best_order(
                    past, reweightings, self._pearson, costs.q, start[kept], orders[row, product]
                )
                if math.isnan(order):
                    raise RuntimeError(
                        f"the {self.variant} robust solver did not converge at the context "
                        f"{contexts[row].tolist()!r:.80}, radius {ball.radius:g}"
                    )
                orders[row, product] = order
                budgets[row, product] = cost * (costs.underage + costs.overage)
        return decisions


class Ball:
    """The reweightings open to the adversary at one context.

    `members` are the samples that can count, nearest first. `ends[j]` of them lie in shells up
    to j, and `entropies[j]` is the least relative entropy at which shell j holds the k-th
    neighbour (their (29)). Without shells, there is one case: all members count.

    Kernel weights can span thousands of powers of ten, so they come as logarithms. In `weights`,
    1 is the heaviest that is left once a reweighting has emptied as many samples as it can. Far
    lighter ones never count. Far heavier ones count alone or are emptied, so they are capped.
    """

    def __init__(
        self,
        logs: Floats,
        shells: Ints | None,
        k: int,
        radius: float | None,
        target: float,
    ) -> None:
        self.samples = len(logs)
        self.k = k
        if shells is None:
            self.members = np.flatnonzero(np.isfinite(logs))
            self.ends = np.array([self.members.size])
            self.entropies = np.zeros(1)
        else:
            self.members = np.argsort(shells, kind="stable")
            self.ends = np.cumsum(np.bincount(shells))
            self.entropies = _shell_entropies(self.ends, k)
        self.radius = self._radius_for(target) if radius is None else radius
        self.logs = logs[self.members]
        ranked = np.sort(logs[np.isfinite(logs)])[::-1]
        emptied = min(int(-self.samples * math.expm1(-self.radius)), ranked.size - 1)
        self.weights = np.exp(np.minimum(self.logs - ranked[emptied], _HEAVIEST))

    def bound(self) -> float:
        """Theorem 6, which with one case is Corollary 2."""
        return min(1.0, np.exp(-self.samples * np.maximum(self.radius, self.entropies)).sum())

    def nominal(self) -> Floats:
        """The members' weights on the data as it is."""
        weights = np.exp(self.logs - self.logs.max())
        weights[self.ends[np.argmin(self.entropies)] :] = 0
        return weights / weights.sum()

    @cached_property
    def cases(self) -> Ints:
        """Rows (start, end): the members of each shell that the k-th neighbour can be in."""
        shells = np.column_stack([np.append(0, self.ends[:-1]), self.ends])
        return shells[self.entropies < self.radius * (1 - TIE_RTOL)]

    def most_members(self) -> int:
        """How many members count under some reweighting."""
        _, end = self.cases[-1]
        return int(end)

    def reweightings(self) -> Reweightings:
        """The ball as the compiled solvers take it."""
        nearer_cap = outside_cap = 1.0
        if self.k < self.samples:
            nearer_cap = (self.k - 1) / self.samples
            outside_cap = (self.samples - self.k) / self.samples
        return Reweightings(
            self.weights, self.cases, nearer_cap, outside_cap, self.samples, self.radius
        )

    def resampled_weights(self, resamples: int, random: np.random.RandomState) -> Floats:
        """What each member weighs in the estimate from each bootstrap resample."""
        # Samples are drawn alike, so the members may as well be the first of them.
        draws = random.randint(self.samples, size=(resamples, self.samples))
        draws += self.samples * np.arange(resamples)[:, None]
        counts = np.bincount(draws.ravel(), minlength=draws.size).reshape(draws.shape)
        counts = counts[:, : self.members.size]
        if self.k < self.samples:
            last = np.argmax(np.cumsum(counts, axis=1)[:, self.ends - 1] >= self.k, axis=1)
            counts = counts * (np.arange(self.samples) < self.ends[last, None])
        if self.logs[np.isfinite(self.logs)].min() > self.logs.max() - _HEAVIEST:
            return counts * np.exp(self.logs - self.logs.max())
        logs = np.where(counts > 0, self.logs, -np.inf)
        return counts * np.exp(logs - np.nan_to_num(logs.max(axis=1, keepdims=True)))

    def _radius_for(self, disappointment: float) -> float:
        """The least radius at which `bound` is at most `disappointment`."""
        # Σ min(x, chance) is the least of the lines got by taking x for the largest chances.
        chances = np.sort(np.exp(-self.samples * self.entropies))
        below = np.append(0, np.cumsum(chances)[:-1])
        level = np.max((disappointment - below) / np.arange(chances.size, 0, -1))
        return max(0.0, -math.log(level) / self.samples)


def _shell_entropies(ends: Ints, k: int) -> Floats:
    """Only one of a shell's two caps can bind, so each is the divergence of two Bernoulli laws."""
    samples = ends[-1]
    starts = np.append(0, ends[:-1])
    count = np.where(ends < k, ends, starts)
    moved = np.where(ends < k, k, np.minimum(starts, k - 1))
    return (rel_entr(moved, count) + rel_entr(samples - moved, samples - count)) / samples
