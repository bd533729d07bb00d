"""A worst case against the number of samples."""

import time
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from regret import _checks
from regret._checks import Floats, Ints
from regret._results import Plottable, Progress, SlowWarning, round_up, time_span
from regret.analysis import wasserstein
from regret.analysis.criteria.base import at_confidence, check_rtol, warn_wide
from regret.analysis.criteria.choice import choose
from regret.analysis.criteria.relative import slack_in_units, slack_outweighs
from regret.analysis.worst import check_distance
from regret.design.by_size import Curve
from regret.policies.base import NoSampleError, Policy, check_policy, check_setting, checked_rule
from regret.problem import Newsvendor

if TYPE_CHECKING:
    import pandas as pd

MAX_POINTS = 100_000
PATIENCE = 300  # seconds of work left that need no warning

_LAP = 5  # seconds, over which the pace is taken


@dataclass(frozen=True, eq=False)
class LearningCurve(Plottable):
    """A certified bracket on the worst case with the first `n` samples, for each `n`.

    Attributes
    ----------
    n : ndarray
        The sizes. One at which the policy gives no sample any weight yet is left out.
    lower, upper : ndarray
        The brackets, on what `measure` names; `upper` is the guarantee, and `float(curve)` its last
        value. They are in the costs' currency; or shares of the oracle's cost if `relative`; or
        chances of running short, one less the service level, if `service`.
    slack, least_slack : ndarray or None
        For an expected share, the regret allowed on top of it: one value, repeated for each size.
        The share is infinite at a size for which that is under its `least_slack`.
    converged : bool
        False if some bracket, though valid, is wider than was asked for.
    relaxed : bool
        Under the Wasserstein `distance`, whether any upper end is the looser, relaxed bound.
    policy, problem, distance, relative, confidence, service
        What was asked.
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
    slack: Floats | None = None
    confidence: float | None = None
    service: bool = False
    least_slack: Floats | None = None

    drawn_by = "analysis.learning_curve"

    @property
    def measure(self) -> str:
        """What the brackets are on, in words."""
        asked = {"relative": self.relative, "confidence": self.confidence, "service": self.service}
        return choose(self.problem, **asked).name  # type: ignore[arg-type]

    @property
    def slack_outweighs(self) -> NDArray[np.bool_]:
        """For each size, whether the slack is the larger part of the guarantee."""
        return slack_outweighs(self.upper, 0.0 if self.slack is None else self.slack, self.problem)

    def __float__(self) -> float:
        return float(self.upper[-1])

    def __repr__(self) -> str:
        best = int(self.upper.argmin())
        unit = " shares of the oracle's cost" * self.relative
        unit += " chances of running short" * self.service + at_confidence(self.confidence)
        if self.slack is not None:
            unit += f" at slack={round_up(self.slack.max(), 3)}"
        if outweighed := np.count_nonzero(self.slack_outweighs):
            unit += f", which outweighs the share at {outweighed} sizes"
        return (
            f"LearningCurve(n={self.n[0]}..{self.n[-1]}, certified{unit}; lowest "
            f"{round_up(self.upper[best])} at n={self.n[best]}, last {round_up(self.upper[-1])})"
        )

    def to_frame(self) -> "pd.DataFrame":
        """The curve as a table.

        Returns
        -------
        pandas.DataFrame
            One row a size: `n`, `lower`, `upper`; and the `slack` of an expected share, or the
            guaranteed `service_level`.

        Examples
        --------
        >>> import regret
        >>> curve = regret.learning_curve(regret.policies.ERM(), [0, 0], regret.Newsvendor(q=0.9))
        >>> curve.to_frame().round(4)
           n   lower   upper
        0  1  0.2025  0.2025
        1  2  0.1080  0.1080
        """
        import pandas as pd

        table = pd.DataFrame({"n": self.n, "lower": self.lower, "upper": self.upper})
        if self.service:
            return table.assign(service_level=1 - self.upper)
        return table if self.slack is None else table.assign(slack=self.slack)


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
    confidence: float | str | None = None,
    service: bool = False,
    randomized: bool = False,
    progress: Progress | None = None,
) -> LearningCurve:
    """`worst_case` on d[:1], d[:2], and so on (Besbes, Ma and Mouchtaki, Figure 2).

    If its pace shows that the curve needs over five more minutes, a `SlowWarning` says so.

    Parameters
    ----------
    policy : Policy
    d : array_like
        Each sample's distance from the future law, in the order in which they are added.
    problem : Newsvendor
    rtol, distance, relative, confidence, randomized
        As in `worst_case`. Under the Wasserstein distance, `lower` skips the search over step CDFs.
    sizes : array_like, optional
        The numbers of samples to compute; by default all.
    slack : float, optional
        With `relative`, the expected regret allowed on top of the share, in the costs' currency.
        One slack serves all sizes. By default it is a hundredth of the mean dissimilarity (on the
        unit problem) or of the no-data regret, whichever is less; or what all of `d` needs, if that
        is more but within a tenth of the no-data regret.
    service : bool
        Bracket the worst chance of running short, which is one less `service_level`.
    progress : callable, optional
        Called with (steps done, steps in all).

    Returns
    -------
    LearningCurve

    Examples
    --------
    >>> import regret
    >>> erm, problem = regret.policies.ERM(), regret.Newsvendor(q=0.9)
    >>> curve = regret.learning_curve(erm, regret.constant(0.1, 1000), problem, sizes=[16, 1000])
    >>> curve.upper.round(4).tolist()
    [0.0515, 0.0814]
    """
    policy = check_policy(policy)
    d, problem = check_setting(d, problem)
    rtol = check_rtol(rtol)
    n = check_sizes(sizes, d.size)
    criterion = choose(
        problem,
        relative=relative,
        slack=slack,
        confidence=confidence,
        service=service,
        randomized=randomized,
    )
    check_distance(distance, criterion)
    # A policy that does not fit the samples fails here, at once.
    rule = checked_rule(policy.at_slack(slack), d, problem)
    criterion = criterion.shared(d, problem.q, [rule])
    slack = criterion.slack_in_units(problem)
    policy = policy.at_slack(slack)
    progress = _paced(progress)

    relaxed = False
    if distance == "wasserstein":
        lower, upper, narrow, flags = _wasserstein(policy, d, problem, n, rtol, progress)
        relaxed = bool((flags == 1).any())
        wide = narrow == 0
        converged = not wide.any()
        if not converged:
            widest = np.argmin(lower[wide] / upper[wide])
            warn_wide(lower[wide][widest], upper[wide][widest])
    else:
        found = Curve(policy, d, problem, criterion, rtol).brackets(n, progress)
        converged = criterion.warn_if_wide(found[~np.isnan(found["upper"])], problem.q)
        lower, upper = criterion.in_units(found["lower"], found["upper"], problem)

    kept = ~np.isnan(upper)
    if not kept.any():
        raise NoSampleError(f"the policy gives no weight to the first {n[-1]} samples")
    return LearningCurve(
        n[kept],
        lower[kept],
        upper[kept],
        converged,
        distance,
        relaxed,
        policy,
        problem,
        relative=criterion.relative,
        slack=None if slack is None else np.full(kept.sum(), slack),
        confidence=criterion.confidence,
        service=criterion.service,
        least_slack=None if slack is None else slack_in_units(found["least"][kept], problem),
    )


def _paced(progress: Progress | None) -> Progress:
    """`progress`, and one warning after two slow laps in a row, since one may be compilation."""
    started = time.monotonic()  # the lap's start, and the steps done by then
    before = 0
    forecast = 0.0  # of the time left, from the last lap
    warned = False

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
                "choose fewer points with sizes= (--sizes or --points on the command line)",
                SlowWarning,
                stacklevel=2,
            )
        started += lap
        before = done
        forecast = left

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


def check_sizes(sizes: ArrayLike | None, most: int) -> Ints:
    """The distinct `sizes` in rising order, or all from 1 to `most`."""
    n = np.arange(1, most + 1) if sizes is None else np.unique(_checks.vector(sizes, "sizes"))
    if n[0] < 1 or n[-1] > most or (n % 1).any():
        raise ValueError(f"sizes must be whole numbers from 1 to {most}, the number of samples")
    if n.size > MAX_POINTS:
        raise ValueError(
            f"a curve of {n.size:,} points is above the limit of {MAX_POINTS:,}; "
            "choose fewer with sizes= (--sizes or --points on the command line)"
        )
    return n.astype(np.int64)


def spaced_sizes(most: int, points: int) -> Ints:
    """At most `points` sample sizes from 1 to `most`, evenly spaced on a log scale."""
    if most <= _checks.whole(points, "points", least=2):
        return np.arange(1, most + 1)
    return np.unique(np.geomspace(1, most, points).round().astype(np.int64))
