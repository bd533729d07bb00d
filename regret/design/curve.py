"""Worst-case regret against the number of samples."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from regret import _checks
from regret._checks import Floats, Ints
from regret._results import Plottable, Progress, round_up
from regret.analysis import kolmogorov, wasserstein
from regret.analysis.worst import check_distance
from regret.policies.base import NoSampleError, Policy, check_policy, check_setting
from regret.problem import Newsvendor

if TYPE_CHECKING:
    import pandas as pd

MAX_POINTS = 100_000

_BATCH = 128  # sample sizes searched together
_Bracket = tuple[float, float, bool, bool]  # lower, upper, converged, relaxed


@dataclass(frozen=True, eq=False)
class LearningCurve(Plottable):
    """A certified bracket on the worst-case regret with the first `n` samples, for each `n`.

    A size at which the policy gives no sample any weight yet is left out. `float(curve)` is the
    guarantee at the last size. Under the Wasserstein `distance` the brackets have a real gap, and
    `relaxed` says whether any upper end is the looser, relaxed bound.
    """

    n: Ints
    lower: Floats
    upper: Floats
    converged: bool
    distance: str
    relaxed: bool
    policy: Policy
    problem: Newsvendor

    drawn_by = "analysis.learning_curve"

    def __float__(self) -> float:
        return float(self.upper[-1])

    def __repr__(self) -> str:
        best = int(self.upper.argmin())
        return (
            f"LearningCurve(n={self.n[0]}..{self.n[-1]}, certified; lowest "
            f"{round_up(self.upper[best])} at n={self.n[best]}, last {round_up(self.upper[-1])})"
        )

    def to_frame(self) -> "pd.DataFrame":
        """One row a size: `n`, `lower`, `upper`."""
        import pandas as pd

        return pd.DataFrame({"n": self.n, "lower": self.lower, "upper": self.upper})


def learning_curve(
    policy: Policy,
    d: ArrayLike,
    problem: Newsvendor,
    *,
    rtol: float | None = None,
    distance: str = "kolmogorov",
    sizes: ArrayLike | None = None,
    progress: Progress | None = None,
) -> LearningCurve:
    """`worst_case` on d[:1], d[:2], …, or on d[:n] for each n of `sizes`.

    Under the Wasserstein distance, `lower` skips the search over step CDFs that `worst_case` adds.
    """
    d, problem = check_setting(d, problem)
    rtol, n = kolmogorov.check_rtol(rtol), _sizes(sizes, d.size)
    ranks = check_policy(policy).ranks_on_prefixes(d, problem)
    relaxed = False
    if check_distance(distance) == "wasserstein" or ranks is None:
        bracket = wasserstein.quick_bracket if distance == "wasserstein" else _kolmogorov
        lower, upper, converged, flags = _one_by_one(bracket, policy, d, problem, n, rtol, progress)
        converged, relaxed = converged != 0, bool((flags == 1).any())
    else:
        rtol = rtol or kolmogorov.EXACT_RTOL
        peaks = rank_curve(d, ranks[0][n - 1], ranks[1][n - 1], problem.q, rtol, progress)
        lower, upper = kolmogorov.in_units(peaks["lower"], peaks["upper"], problem)
        converged = upper <= lower * (1 + rtol)
    if not converged.all():
        widest = np.argmin(np.where(converged, 1, lower / upper))
        kolmogorov.warn_wide(lower[widest], upper[widest])
    kept = ~np.isnan(upper)
    if not kept.any():
        raise NoSampleError(f"the policy gives no weight to the first {n[-1]} samples")
    return LearningCurve(
        n[kept], lower[kept], upper[kept], bool(converged.all()), distance, relaxed, policy, problem
    )


def rank_curve(
    d: Floats, sizes: Ints, ranks: Ints, q: float, rtol: float, progress: Progress | None = None
) -> np.ndarray:
    """`PEAK` records for rank `ranks[j]` of the first `sizes[j]` samples; one rank to a size."""
    sizes, first, repeats = np.unique(sizes, return_index=True, return_inverse=True)
    ranks, peaks = ranks[first], []
    used = d[: sizes[-1]]
    batch = 16 * _BATCH if used.min() == used.max() else max(1, min(_BATCH, 2**16 // used.size))
    for start in range(0, sizes.size, batch):
        rows = slice(start, start + batch)
        peaks.append(kolmogorov.prefix_rank_peaks(d, sizes[rows], ranks[rows], q, rtol))
        if progress is not None:
            progress(min(start + batch, sizes.size), sizes.size)
    return np.concatenate(peaks)[repeats]


def _kolmogorov(policy: Policy, d: Floats, problem: Newsvendor, rtol: float | None) -> _Bracket:
    result = kolmogorov.certify(policy, d, problem, rtol)
    return result.lower, result.upper, result.converged, False


def _one_by_one(
    bracket: Callable[..., _Bracket],
    policy: Policy,
    d: Floats,
    problem: Newsvendor,
    sizes: Ints,
    rtol: float | None,
    progress: Progress | None,
) -> Floats:
    """The brackets' fields as rows, with NaN where the policy has no sample yet."""
    policy.build(d, problem)  # a policy that does not fit the samples fails now, not at the end
    brackets = np.full((sizes.size, 4), np.nan)
    # Largest first, so that a size past a limit is refused at once.
    for done, n in enumerate(sizes[::-1].tolist(), 1):
        with suppress(NoSampleError):
            brackets[-done] = bracket(policy.on_first(n), d[:n], problem, rtol)
        if progress is not None:
            progress(done, sizes.size)
    return brackets.T


def _sizes(sizes: ArrayLike | None, most: int) -> Ints:
    n = np.arange(1, most + 1) if sizes is None else np.unique(_checks.vector(sizes, "sizes"))
    if n[0] < 1 or n[-1] > most or (n % 1).any():
        raise ValueError(f"sizes must be whole numbers from 1 to {most}, the number of samples")
    if n.size > MAX_POINTS:
        raise ValueError(
            f"a curve of {n.size:,} points is above the limit of {MAX_POINTS:,}; "
            "choose fewer with sizes= (--points on the command line)"
        )
    return n.astype(np.int64)


def spaced_sizes(most: int, points: int) -> Ints:
    """At most `points` sample sizes from 1 to `most`, evenly spaced on a log scale."""
    if most <= _checks.whole(points, "points", least=2):
        return np.arange(1, most + 1)
    return np.unique(np.geomspace(1, most, points).round().astype(np.int64))
