"""Policies that order a weighted quantile of the demands (weighted ERM).

Such an order minimizes the weighted mean of the past losses (Besbes, Ma and Mouchtaki).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from regret import _checks
from regret._checks import Floats, Ints
from regret.policies.base import NoSampleError, OrdinalPolicy, Policy, nearest_first
from regret.policies.kernels import check_kernel, kernel_weights
from regret.policies.rule import Rule
from regret.problem import Newsvendor, quantile_rank


@dataclass(frozen=True)
class ERM(OrdinalPolicy):
    """Empirical risk minimization, also called SAA: the empirical q-quantile of all n samples.

    That is the ⌈qn⌉-th smallest demand, whatever the dissimilarities.

    Examples
    --------
    >>> import regret
    >>> policy = regret.policies.ERM()
    >>> policy.order([20, 30, 80, 90], regret.drift(0.01, 4), regret.Newsvendor(0.5, support=100))
    30.0
    """

    def build(self, d: Floats, problem: Newsvendor) -> Rule:
        return Rule.ranks(d.size, np.arange(d.size), quantile_rank(problem.q, d.size))

    def ranks_on_prefixes(self, d: Floats, problem: Newsvendor) -> tuple[Ints, Ints]:
        sizes = np.arange(1, d.size + 1)
        return sizes, quantile_rank(problem.q, sizes)


@dataclass(frozen=True)
class NearestNeighbors(OrdinalPolicy):
    """ERM on the `k` least dissimilar samples, or on all of them if there are fewer.

    Parameters
    ----------
    k : int
        How many samples to use. Among equally dissimilar ones, the earlier count as nearer.

    Examples
    --------
    >>> import regret
    >>> policy = regret.policies.NearestNeighbors(3)
    >>> policy.order([20, 30, 80, 90], regret.drift(0.01, 4), regret.Newsvendor(0.9, support=100))
    80.0
    """

    k: int

    def __post_init__(self) -> None:
        self._store(k=_checks.whole(self.k, "k"))

    def build(self, d: Floats, problem: Newsvendor) -> Rule:
        samples = nearest_first(d)[: self.k]
        return Rule.ranks(d.size, samples, quantile_rank(problem.q, samples.size))

    def ranks_on_prefixes(self, d: Floats, problem: Newsvendor) -> tuple[Ints, Ints] | None:
        if (np.diff(d) < 0).any():
            return None
        sizes = np.minimum(np.arange(1, d.size + 1), min(self.k, d.size))
        return sizes, quantile_rank(problem.q, sizes)

    def settles_at(self) -> int:
        return self.k


@dataclass(frozen=True)
class ExponentialWeights(OrdinalPolicy):
    """The weighted quantile with weight `gamma` ** i on the i-th least dissimilar sample.

    Parameters
    ----------
    gamma : float
        The decay from one sample to the next, in (0, 1].
    threshold : float, optional
        The share of the weight that must lie at or below the order; by default the critical
        ratio q. With few samples that count, another often has a smaller worst case.

    Examples
    --------
    >>> import regret
    >>> policy = regret.policies.ExponentialWeights(0.5, threshold=0.75)
    >>> policy.order([20, 30, 80, 90], regret.drift(0.01, 4), regret.Newsvendor(0.9, support=100))
    30.0
    """

    gamma: float
    threshold: float | None = None

    def __post_init__(self) -> None:
        self._store(gamma=_checks.number(self.gamma, "gamma"))
        if not 0 < self.gamma <= 1:
            raise ValueError(f"gamma must lie in (0, 1], not {self.gamma:g}")
        self._store(threshold=_check_threshold(self.threshold))

    def __repr__(self) -> str:
        return f"{type(self).__name__}(gamma={self.gamma!r}{_threshold_text(self.threshold)})"

    def build(self, d: Floats, problem: Newsvendor) -> Rule:
        samples = nearest_first(d)[: self.settles_at()]
        weights = np.zeros(d.size)
        weights[samples] = self.gamma ** np.arange(samples.size)
        return _weighted_quantile(weights, self.threshold, problem)

    def settles_at(self) -> int | None:
        # Later weights are under 2⁻⁶⁴ of the first, and would be rounded to zero.
        return None if self.gamma == 1 else math.ceil(-64 / math.log2(self.gamma))


@dataclass(frozen=True)
class KernelWeights(Policy):
    """The weighted quantile with weight K(d / `bandwidth`) on a sample of dissimilarity d.

    Parameters
    ----------
    kernel : {"box", "triangular", "epanechnikov", "tricubic", "gaussian"}
        The function K. All but the last give no weight beyond the bandwidth.
    bandwidth : float
        In the units of the dissimilarities.
    threshold : float, optional
        The share of the weight that must lie at or below the order; by default the critical
        ratio q. With few samples that count, another often has a smaller worst case.

    Examples
    --------
    >>> import regret
    >>> policy = regret.policies.KernelWeights("triangular", 0.04)
    >>> policy.order([20, 30, 80, 90], regret.drift(0.01, 4), regret.Newsvendor(0.9, support=100))
    80.0
    """

    kernel: str
    bandwidth: float
    threshold: float | None = None

    def __post_init__(self) -> None:
        bandwidth = _checks.positive(self.bandwidth, "bandwidth")
        self._store(kernel=check_kernel(self.kernel), bandwidth=bandwidth)
        self._store(threshold=_check_threshold(self.threshold))

    def __repr__(self) -> str:
        settings = f"kernel={self.kernel!r}, bandwidth={self.bandwidth!r}"
        return f"{type(self).__name__}({settings}{_threshold_text(self.threshold)})"

    def build(self, d: Floats, problem: Newsvendor) -> Rule:
        weights = kernel_weights(self.kernel, d, self.bandwidth)
        if not weights.any():
            raise NoSampleError(
                f"the {self.kernel} kernel with bandwidth {self.bandwidth:g} covers no sample: "
                f"the nearest has dissimilarity {d.min():g}"
            )
        return _weighted_quantile(weights, self.threshold, problem)


@dataclass(frozen=True, eq=False, init=False)
class WeightedERM(OrdinalPolicy):
    """The weighted quantile under weights that you give.

    Parameters
    ----------
    weights : array_like
        One for each sample, in the order of `d`. None is negative; only their ratios matter.
    threshold : float, optional
        The share of the weight that must lie at or below the order; by default the critical
        ratio q. With few samples that count, another often has a smaller worst case.

    Examples
    --------
    >>> import regret
    >>> policy = regret.policies.WeightedERM([5, 4, 1, 0])
    >>> policy.order([20, 30, 80, 90], regret.drift(0.01, 4), regret.Newsvendor(0.9, support=100))
    30.0
    """

    weights: Floats
    threshold: float | None

    def __init__(self, weights: ArrayLike, threshold: float | None = None) -> None:
        values = _checks.non_negative_vector(weights, "weights").copy()
        values.flags.writeable = False
        if not values.any():
            raise NoSampleError("the weights are all zero: at least one must be positive")
        self._store(weights=values, threshold=_check_threshold(threshold))

    def __repr__(self) -> str:
        shown = [f"{weight:.4g}" for weight in self.weights[:4]]
        more = f", ... {self.weights.size} in all" if self.weights.size > 4 else ""
        threshold = "" if self.threshold is None else f", threshold={self.threshold:.8g}"
        return f"WeightedERM([{', '.join(shown)}{more}]{threshold})"

    def build(self, d: Floats, problem: Newsvendor) -> Rule:
        _checks.same_length(self.weights.size, "weights", d.size)
        return _weighted_quantile(self.weights, self.threshold, problem)

    def on_first(self, n: int) -> "WeightedERM":
        return self._with(weights=WeightedERM(self.weights[:n]).weights)

    def settles_at(self) -> int:
        return self.weights.size


def _check_threshold(threshold: float | None) -> float | None:
    if threshold is None:
        return None
    threshold = _checks.number(threshold, "threshold")
    if not 0 <= threshold <= 1:
        raise ValueError(f"threshold must lie in [0, 1], not {threshold:g}")
    return threshold


def _threshold_text(threshold: float | None) -> str:
    return "" if threshold is None else f", threshold={threshold!r}"


def _weighted_quantile(weights: Floats, threshold: float | None, problem: Newsvendor) -> Rule:
    return Rule.weighted(weights, problem.q if threshold is None else threshold)
