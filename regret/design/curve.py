"""Worst-case regret against the number of samples."""

import time
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from regret import _checks
from regret._checks import Floats, Ints
from regret._results import Plottable, Progress, SlowWarning, round_up, time_span
from regret.analysis import wasserstein
from regret.analysis.criteria import absolute
from regret.analysis.criteria.absolute import in_units
from regret.analysis.criteria.relative import slack_in_units
from regret.analysis.worst import check_distance
from regret.design.by_size import Objective, brackets_by_size
from regret.policies.base import NoSampleError, Policy, check_policy, check_setting, checked_rule
from regret.problem import Newsvendor

if TYPE_CHECKING:
    import pandas as pd

MAX_POINTS = 100_000
PATIENCE = 300  # seconds of work left that need no warning

_LAP = 5  # seconds, over which the pace is taken


@dataclass(frozen=True, eq=False)
class LearningCurve(Plottable):
    """A certified bracket on the worst-case regret with the first `n` samples, for each `n`.

    A size at which the policy gives no sample any weight yet is left out. `float(curve)` is the
    guarantee at the last size. Under the Wasserstein `distance` the brackets have a real gap, and
    `relaxed` says whether any upper end is the looser, relaxed bound.

    If `relative`, the brackets are on the least ρ with regret ≤ ρ × the oracle's cost + `slack`.
    0.08 is 8 %, and ρ is infinite at a size for which the slack is too small.
    """

    n: Ints
    lower: Floats
    upper: Floats
    converged: bool
    distance: str
    relaxed: bool
    policy: Policy
    problem: Newsvendor
    relative: bool = False
    slack: Floats | None = None  # for each size, in regret's units

    drawn_by = "analysis.learning_curve"

    def __float__(self) -> float:
        return float(self.upper[-1])

    def __repr__(self) -> str:
        best = int(self.upper.argmin())
        unit = " shares of the oracle's cost" if self.relative else ""
        return (
            f"LearningCurve(n={self.n[0]}..{self.n[-1]}, certified{unit}; lowest "
            f"{round_up(self.upper[best])} at n={self.n[best]}, last {round_up(self.upper[-1])})"
        )

    def to_frame(self) -> "pd.DataFrame":
        """One row a size: `n`, `lower`, `upper`, and `slack` if the curve is relative."""
        import pandas as pd

        table = pd.DataFrame({"n": self.n, "lower": self.lower, "upper": self.upper})
        return table.assign(slack=self.slack) if self.relative else table


def learning_curve(
    policy: Policy,
    d: ArrayLike,
    problem: Newsvendor,
    *,
    rtol: float | None = None,
    distance: str = "kolmogorov",
    sizes: ArrayLike | None = None,
    relative: bool = False,
    slack: float | None = None,
    progress: Progress | None = None,
) -> LearningCurve:
    """`worst_case` on d[:1], d[:2], …, or on d[:n] for each n of `sizes`.

    With `relative`, it is `relative_worst_case` at this `slack`, or else at each size's default.
    Under the Wasserstein distance, `lower` skips the search over step CDFs that `worst_case` adds.
    If its pace shows that the curve needs over five more minutes, a `SlowWarning` says so.
    """
    d, problem = check_setting(d, problem)
    rtol, n = absolute.check_rtol(rtol), _sizes(sizes, d.size)
    policy, objective = check_policy(policy), Objective.checked(relative, slack, problem)
    if check_distance(distance) == "wasserstein" and relative:
        raise ValueError("a relative curve is only available under the Kolmogorov distance")
    checked_rule(policy, d, problem)  # a policy that does not fit the samples fails at once
    relaxed, slacks, progress = False, None, _paced(progress)
    if distance == "wasserstein":
        lower, upper, converged, flags = _wasserstein(policy, d, problem, n, rtol, progress)
        converged, relaxed = converged != 0, bool((flags == 1).any())
    else:
        found = brackets_by_size(policy, d, problem, n, objective, rtol, progress)
        if not relative:
            found["lower"], found["upper"] = in_units(found["lower"], found["upper"], problem)
        lower, upper, converged = found["lower"], found["upper"], objective.converged(found)
    if not converged.all():
        widest = np.argmin(lower[~converged] / upper[~converged])
        absolute.warn_wide(lower[~converged][widest], upper[~converged][widest])
    kept = ~np.isnan(upper)
    if not kept.any():
        raise NoSampleError(f"the policy gives no weight to the first {n[-1]} samples")
    if relative:
        slacks = slack_in_units(found["slack"][kept], problem)
        slacks = slacks if slack is None else np.full(slacks.size, float(slack))
    setting = distance, relaxed, policy, problem, objective.relative
    return LearningCurve(n[kept], lower[kept], upper[kept], bool(converged.all()), *setting, slacks)


def _paced(progress: Progress | None) -> Progress:
    """`progress`, and one warning after two slow laps in a row, since one may be compilation."""
    started, before, forecast, warned = time.monotonic(), 0, 0.0, False

    def report(done: int, total: int) -> None:
        nonlocal started, before, forecast, warned
        if progress is not None:
            progress(done, total)
        if warned or (lap := time.monotonic() - started) < _LAP or done <= before:
            return
        left = lap * (total - done) / (done - before)
        if warned := min(left, forecast) > PATIENCE:
            warnings.warn(
                f"at its present pace this curve needs another {time_span(left)}; "
                "choose fewer points with sizes= (--points on the command line)",
                SlowWarning,
                stacklevel=2,
            )
        started, before, forecast = started + lap, done, left

    return report


def _wasserstein(
    policy: Policy,
    d: Floats,
    problem: Newsvendor,
    sizes: Ints,
    rtol: float | None,
    progress: Progress | None,
) -> Floats:
    """Rows of lower, upper, converged and relaxed, with NaN where the policy has no sample yet."""
    brackets = np.full((sizes.size, 4), np.nan)
    # Largest first, so that a size past a limit is refused at once.
    for done, n in enumerate(sizes[::-1].tolist(), 1):
        with suppress(NoSampleError):
            brackets[-done] = wasserstein.quick_bracket(policy.on_first(n), d[:n], problem, rtol)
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
