"""The optimal Wasserstein-robust policy over all functions of the context.

Gao, Yang and Zhang show that the worst-case cost of a policy is its mean cost on the data plus a
multiple of its Lipschitz constant. So the orders at the seen contexts solve a linear program, and
extending them without raising that constant is optimal. `_lipschitz` does both.
"""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from regret import _checks
from regret._checks import Floats
from regret._dispersion import inlier_std, inliers
from regret._metrics import fit_metric
from regret._results import Progress, stage
from regret.problem import Newsvendor, quantile_threshold
from regret.robust._base import NewsvendorEstimator, Training, WorstDistribution
from regret.robust._inputs import batches
from regret.robust._lipschitz import Samples, extend, fit_orders, lipschitz_constant
from regret.robust.scoring import per_product
from regret.robust.weights.distances import kth_smallest

MAX_CONTEXTS = 15_000  # distinct ones; their distances then take 1.8 GB


class ShapleyNewsvendor(NewsvendorEstimator):
    """The best policy against every joint law of context and demand within `radius` of the data.

    Moving a sample costs its distance under `metric`, plus the change of demand over `scale`.
    Orders at the seen contexts minimize mean cost + max(underage, overage) · radius · L, where L
    is their Lipschitz constant or `scale`, whichever is larger. Other contexts get the Shapley
    extension, which keeps that constant.

    If overage exceeds underage, the policy is optimal for demand that may be negative. For demand
    that may not, `robust_cost_` is an upper bound, which is exact whenever `worst_distribution`
    has no negative demand (Remark EC.1).

    Parameters
    ----------
    underage, overage : float or array_like, default 1
        The cost of a unit short and of a unit left over: one number, or one for each product.
    radius : float or array_like, optional
        How far samples may move on average, in units of `metric`. By default it follows the
        spacing of the contexts, and then nothing depends on the columns' units.
    scale : float or array_like, optional
        The units of demand that cost as much to move as one unit of distance. By default the
        paper's 1 if a radius is given, and otherwise 0.
    metric : str, MixedMetric or callable, default "auto"
        "euclidean", "standardized", "mahalanobis", a `MixedMetric` or a function of two rows.
        "auto" is standardized, or Euclidean if a `radius` is given.

    Attributes
    ----------
    contexts_ : ndarray
        The distinct contexts seen, at most 15,000.
    orders_ : ndarray
        The orders there.
    lipschitz_ : float or ndarray
        Their Lipschitz constant.
    robust_cost_ : float or ndarray
        The policy's worst mean cost, in money.
    radius_, scale_ : float or ndarray
        The values used.

    References
    ----------
    Gao, Yang and Zhang, *Optimal Robust Policy for Feature-Based Newsvendor*.

    Examples
    --------
    >>> from regret import robust
    >>> X, y = [[1], [2], [3], [4], [5]], [10, 20, 30, 40, 50]
    >>> model = robust.ShapleyNewsvendor(3, 1, radius=0.1).fit(X, y)
    >>> model.orders_.round(6), round(float(model.lipschitz_), 6)
    (array([10., 20., 30., 40., 50.]), 10.0)
    """

    _counts: Floats | None = None

    def __init__(
        self,
        underage: ArrayLike = 1.0,
        overage: ArrayLike = 1.0,
        radius: ArrayLike | None = None,
        scale: ArrayLike | None = None,
        metric: Any = "auto",
    ) -> None:
        self.underage = underage
        self.overage = overage
        self.radius = radius
        self.scale = scale
        self.metric = metric

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        progress: Progress | None = None,
    ) -> Self:
        """Learn from past contexts and demands. Thousands of contexts take a while.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n, features)
            The context of each past sample.
        y : array_like of shape (n,) or (n, products)
            The past demands, in units.
        sample_weight : array_like of shape (n,), optional
            How many samples each row counts as. Weights that average under 1 are scaled up to that.
        progress : callable, optional
            Called with (done, total).

        Returns
        -------
        self
            The fitted estimator.

        Examples
        --------
        >>> from regret import robust
        >>> X, y = [[1], [2], [3], [4], [5]], [10, 20, 30, 40, 50]
        >>> robust.ShapleyNewsvendor(3, 1, radius=5, scale=0).fit(X, y).orders_.round(6)
        array([40., 40., 40., 40., 40.])
        """
        with self._fitting():
            self._fit(self._read(X, y, sample_weight), progress)
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """The order at each context.

        Parameters
        ----------
        X : array_like of shape (contexts, features)
            The contexts to order for.

        Returns
        -------
        ndarray of shape (contexts,) or (contexts, products)
            In units of demand.

        Examples
        --------
        >>> from regret import robust
        >>> X, y = [[1], [2], [3], [4], [5]], [10, 20, 30, 40, 50]
        >>> model = robust.ShapleyNewsvendor(3, 1, radius=0.1).fit(X, y)
        >>> model.predict([[2.5]]).round(6)
        array([25.])
        """
        contexts = self._contexts(X)
        orders = np.empty((len(contexts), len(self._costs)))
        # Batches are large, because each one scales the seen contexts afresh.
        for batch in batches(len(contexts), math.ceil(len(self.contexts_) / 16)):
            distances = self.metric_(contexts[batch], self.contexts_)
            for product, known in enumerate(self._orders):
                orders[batch, product] = extend(distances, known)
        return self._shaped(orders)

    def budget(self, X: ArrayLike) -> Floats:
        """`robust_cost_` for every row: the promise is for the mean over contexts, not for one.

        Parameters
        ----------
        X : array_like of shape (contexts, features)
            The contexts to order for.

        Returns
        -------
        ndarray of shape (contexts,) or (contexts, products)
            In money.

        Examples
        --------
        >>> from regret import robust
        >>> X, y = [[1], [2], [3], [4], [5]], [10, 20, 30, 40, 50]
        >>> model = robust.ShapleyNewsvendor(3, 1, radius=0.1).fit(X, y)
        >>> model.budget([[1], [5]]).round(6)
        array([3., 3.])
        """
        rows = len(self._contexts(X))
        return np.repeat([self.robust_cost_], rows, axis=0)

    def worst_distribution(self, product: int = 0) -> WorstDistribution:
        """A joint law in the ball under which the policy costs `robust_cost_` (Prop. EC.1).

        Parameters
        ----------
        product : int, default 0
            The column of y, if there were several.

        Returns
        -------
        WorstDistribution
            Its atoms have contexts as well as demands.

        Examples
        --------
        >>> from regret import robust
        >>> X, y = [[1], [2], [3], [4], [5]], [10, 20, 30, 40, 50]
        >>> model = robust.ShapleyNewsvendor(3, 1, radius=0.1).fit(X, y)
        >>> model.worst_distribution()
        WorstDistribution(9 atoms, demand from 10 to 50, mean 30)
        """
        check_is_fitted(self)
        product = self._product(product)
        costs = self._costs[product]
        orders = self._orders[product]
        demands = self._demands[product]
        radius, scale, slope = (
            np.atleast_1d(value)[product] for value in (self.radius_, self.scale_, self.lipschitz_)
        )
        # Samples on the costlier side of their order lose at the full rate when pushed on.
        side = 1 if costs.underage >= costs.overage else -1
        rounding = 1e-8 * inlier_std(demands) + 1e-15 * np.abs(orders).max()
        exposed = side * (demands - orders[self._groups]) >= -rounding
        mass = np.ones(len(demands)) if self._counts is None else self._counts
        mass = mass / mass.sum()
        if radius == 0 or slope <= scale * (1 + 1e-9):
            # Downwards, moving in proportion to demand keeps it non-negative for longest.
            steps = exposed * (demands if side < 0 and demands[exposed].min() >= 0 else 1.0)
            steps = steps if steps.any() else 1.0 * exposed
            moved = demands + side * steps * radius * scale / (mass @ steps)
            return WorstDistribution(moved, mass, self.contexts_[self._groups])

        # Each exposed sample slides down the steepest slope of the policy, as far as it goes.
        targets = np.empty(len(orders), dtype=np.int64)
        lengths = np.empty(len(orders))
        for batch in batches(len(orders), len(orders)):
            distances = self.metric_(self.contexts_[batch], self.contexts_)
            steepest = side * (orders[batch, None] - orders) >= slope * distances - rounding
            slides = np.where(steepest, distances, -1)
            targets[batch] = slides.argmax(axis=1)
            lengths[batch] = slides.max(axis=1)
        moving = exposed & (lengths[self._groups] > 0)
        share = radius / max(radius, lengths[self._groups][moving] @ mass[moving])
        groups = np.concatenate([self._groups, targets[self._groups][moving]])
        mass = np.concatenate([mass * (1 - share * moving), share * mass[moving]])
        atoms = np.concatenate([demands, demands[moving]])
        return WorstDistribution(atoms[mass > 0], mass[mass > 0], self.contexts_[groups[mass > 0]])

    def _fit(self, data: Training, progress: Progress | None = None) -> None:
        X = data.X
        Y = data.Y
        self._counts = data.counts
        own_units = self.radius is not None
        products = Y.shape[1]
        scale = float(own_units) if self.scale is None else self.scale
        scales = per_product(scale, "scale", products, _checks.non_negative)
        if own_units:
            radii = per_product(self.radius, "radius", products, _checks.non_negative)
        names = getattr(self, "feature_names_in_", None)
        self.metric_ = fit_metric(self.metric, X, names, own_units=own_units, counts=data.counts)
        distances = self._group(X)
        if not own_units:
            spacing = _spacing(distances, np.bincount(self._groups, data.times).astype(float))
            radii = [min(costs.q, 1 - costs.q) * spacing for costs in self._costs]

        self._demands = Y.T.copy()
        fits = []
        for i, demands in enumerate(self._demands):
            samples = Samples(distances, self._groups, demands, data.times)
            report = stage(progress, i, products)
            fits.append(_fit_product(samples, self._costs[i], radii[i], scales[i], report))
        if progress:
            progress(100 * products, 100 * products)
        orders, slopes, robust_costs = zip(*fits, strict=True)
        self._orders = np.array(orders)
        self.orders_ = self._shaped(self._orders.T)
        self.lipschitz_ = self._shaped(slopes)
        self.robust_cost_ = self._shaped(robust_costs)
        self.radius_ = self._shaped(radii)
        self.scale_ = self._shaped(scales)

    def _group(self, X: Floats) -> Floats:
        """Merge the contexts that are at distance 0, and return the distances of the rest."""
        contexts, groups = np.unique(X, axis=0, return_inverse=True)
        count = _checks.whole(len(contexts), "the number of distinct contexts", most=MAX_CONTEXTS)
        distances = np.empty((count, count))
        first = np.empty(count, dtype=np.int64)
        for batch in batches(count, math.ceil(count / 16)):
            distances[batch] = self.metric_(contexts[batch], contexts)
            first[batch] = np.argmax(distances[batch] == 0, axis=1)
        if distances.diagonal().any():
            raise ValueError("the metric must give distance 0 from a context to itself")
        kept, merged = np.unique(first, return_inverse=True)
        self.contexts_ = contexts[kept]
        self._groups = merged[groups.ravel()]
        return distances if len(kept) == count else distances[np.ix_(kept, kept)]


def _fit_product(
    samples: Samples, costs: Newsvendor, radius: float, scale: float, progress: Progress | None
) -> tuple[Floats, float, float]:
    """The orders at the seen contexts, their Lipschitz constant, and the robust cost."""
    samples = _sorted_and_merged(samples)
    distances, groups, demands, counts = samples
    orders = _own_quantiles(samples, costs.q)
    slope = lipschitz_constant(distances, orders, 0.0)
    if radius > 0 and slope > scale:  # otherwise each context's own quantile is best
        price = max(costs.q, 1 - costs.q) * radius * counts.sum()
        orders, limit = fit_orders(samples, costs.q, price, scale, progress)
        slope = min(limit, lipschitz_constant(distances, orders, 0.0))
    penalty = max(costs.underage, costs.overage) * radius * max(slope, scale)
    return orders, slope, penalty + np.average(costs.loss(orders[groups], demands), weights=counts)


def _sorted_and_merged(samples: Samples) -> Samples:
    """By context and then by demand, so that the rows' order cannot choose among best orders."""
    pairs, which = np.unique(np.c_[samples.groups, samples.demands], axis=0, return_inverse=True)
    groups, demands = pairs.T
    counts = np.bincount(which.ravel(), samples.counts).astype(float)
    return Samples(samples.distances, groups.astype(np.int64), demands, counts)


def _own_quantiles(samples: Samples, q: float) -> Floats:
    """Each context's q-quantile of its own demands; `samples` are sorted."""
    sums = samples.counts.cumsum()
    last = np.bincount(samples.groups).cumsum() - 1
    first = np.r_[0, last[:-1] + 1]
    before = np.r_[0, sums[last[:-1]]]
    ranks = sums.searchsorted(before + quantile_threshold(q, sums[last] - before))
    return samples.demands[ranks.clip(first, last)]


def _spacing(distances: Floats, sizes: Floats) -> float:
    """The mean distance to a near neighbour, over which a sample's noise should be evened out.

    In the dual, a mean flow of q(1 − q) a sample travels on a budget of max(q, 1 − q) · radius.
    """
    probes = slice(None, None, math.ceil(len(sizes) / 200))
    near = kth_smallest(distances[probes], math.ceil(sizes.sum() ** (1 / 3)) + 1, sizes)
    usual = inliers(np.r_[near, distances[probes, len(sizes) // 2]])[: len(near)]
    return float(np.average(near[usual], weights=sizes[probes][usual]))
