"""Orders whose budget holds on most bootstrap resamples (Bertsimas and Van Parys)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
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
from regret.robust._reweighting import best_order
from regret.robust.weighted import LocalEstimator
from regret.robust.weights import NearestNeighborWeights, Weights

VARIANTS = ("bootstrap", "hanasusanto-kuhn")
DEFAULT_DISAPPOINTMENT = 0.1
NO_RADIUS = 1e-14  # a smaller relative entropy is lost in rounding
_HEAVIEST = 230.0  # a log weight; next to this, a weight of 1 is nothing


@dataclass(frozen=True, eq=False)
class Disappointment:
    """How often a resample's cost estimate broke the budget, at each context.

    `measured` is an estimate, with its `standard_error`. `bound` is proved for the bootstrap
    variant, and None for the other.
    """

    measured: Floats
    standard_error: Floats
    bound: Floats | None


class BootstrapRobustNewsvendor(LocalEstimator):
    """The best order against every reweighting of the data within relative entropy `radius`.

    Give `radius`, or the `disappointment` (0.1 if neither): the greatest share of bootstrap
    resamples on which the estimated cost may exceed the budget. `NearestNeighborWeights` give the
    nearest-neighbour form, or with a kernel the combined form; there the neighbours change with
    the reweighting. Any other weights give the Nadaraya-Watson form.

    `variant="hanasusanto-kuhn"` is their Remark 1: any law p on the n samples with
    Σ (p − 1/n)² / p ≤ `radius` that leaves the total weight, and the neighbours, as they are.
    It has no bound on disappointment.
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
        """There is no `sample_weight`: the ball is about resamples of equally likely rows."""
        return super().fit(X, y)

    def radii(self, X: ArrayLike) -> Floats:
        """The radius at each context: as given, or by Corollary 2 or Theorem 6."""
        return np.array([ball.radius for ball in self._balls(self._contexts(X))])

    def measure_disappointment(
        self,
        X: ArrayLike,
        resamples: int = 10_000,
        random_state: Any = 0,
        progress: Progress | None = None,
    ) -> Disappointment:
        """Resample the training data, and count how often each budget is broken (their (15))."""
        resamples = _checks.whole(resamples, "resamples", most=10**8)
        random = check_random_state(random_state)
        orders, budgets = self._decisions(X)
        broken, bounds = np.zeros_like(orders), np.zeros_like(orders)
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
        self._radius, self._target = None, DEFAULT_DISAPPOINTMENT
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
        weights, samples = self.weights_, self.weights_.n_samples_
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
        spreads = [inlier_std(demands) for demands in self._demands]
        for row, ball in enumerate(self._balls(contexts)):
            if ball.radius < NO_RADIUS:
                continue
            cases, caps = ball.cases()
            start = ball.nominal()[: cases[-1, 1]]
            kept = np.flatnonzero(start) if self._pearson else np.arange(start.size)
            for product, costs in enumerate(self._costs):
                demands = self._demands[product, ball.members[kept]]
                order, cost = best_order(
                    *(demands, ball.weights, np.argsort(demands), cases, caps, ball.samples),
                    *(ball.radius, self._pearson, costs.q),
                    *(start[kept], decisions[0, row, product], spreads[product]),
                )
                if math.isnan(order):
                    raise RuntimeError(
                        f"the {self.variant} robust solver did not converge at the context "
                        f"{contexts[row].tolist()!r:.80}, radius {ball.radius:g}"
                    )
                decisions[:, row, product] = order, cost * (costs.underage + costs.overage)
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
        self.samples, self.k = len(logs), k
        if shells is None:
            self.members = np.flatnonzero(np.isfinite(logs))
            self.ends, self.entropies = np.array([self.members.size]), np.zeros(1)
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

    def cases(self) -> tuple[Ints, Floats]:
        """The cases within reach, and the caps on the mass inside and outside their shell."""
        cases = np.column_stack([np.append(0, self.ends[:-1]), self.ends])
        caps = np.array([self.k - 1, self.samples - self.k]) / self.samples
        within = self.entropies < self.radius * (1 - TIE_RTOL)
        return cases[within], caps if self.k < self.samples else np.ones(2)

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
    """Only one of a shell's two caps can bind, so each is the divergence of two coins."""
    samples, starts = ends[-1], np.append(0, ends[:-1])
    count = np.where(ends < k, ends, starts)
    moved = np.where(ends < k, k, np.minimum(starts, k - 1))
    return (rel_entr(moved, count) + rel_entr(samples - moved, samples - count)) / samples
