"""The best parameter of a family of weights (Besbes, Ma and Mouchtaki, section 4.3).

Regret is jagged in every parameter, so all candidates are bracketed, coarsely at first, and only
those that may still be the best are bracketed more finely. Most rivals fall to one evaluation: any
adversary bounds a worst case from below, and the leader's is nearly the worst for its neighbours.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from regret import _checks
from regret._checks import Floats
from regret._results import Guarantee, Plottable, Progress, bracket_text, round_up, ticker
from regret.analysis.branches import TOO_LITTLE
from regret.analysis.criteria.base import Criterion, at_confidence, check_flag
from regret.analysis.criteria.choice import choose
from regret.analysis.criteria.relative import enough_slack, slack_in_units, slack_outweighs
from regret.design import solution
from regret.policies import ExponentialWeights, KernelWeights, NearestNeighbors, Policy, Rule
from regret.policies.base import NoSampleError, check_policy, check_setting, checked_rule
from regret.policies.kernels import KERNELS
from regret.problem import Newsvendor, quantile_rank

if TYPE_CHECKING:
    import pandas as pd

# The name of a family of weights, or a function from a parameter to a policy.
Family = str | Callable[[Any], Policy]

FAMILIES = ("nearest", "exponential", *KERNELS)
MAX_SAMPLES = 20_000

_STAGES = (0.1, 0.002, 1e-3)
_LAST_RTOL = 2e-4  # for the winner, if its P is not exact
_ZOOMED = 3  # the best candidates, around which the grid is made ten times finer


@dataclass(frozen=True, eq=False)
class Tuning(Guarantee, Plottable):
    """The best `parameter` found, its `policy`, and that policy's certified bracket.

    Attributes
    ----------
    family : str
    parameter : float
        k, gamma or the bandwidth, as `parameter_name` says.
    threshold : float or None
        The quantile's level, if it was searched too; `thresholds` has each candidate's.
    policy : Policy
    lower, upper : float
        On what `measure` names: in the costs' currency, or a share of the oracle's cost.
    searched : str
        How finely the search went, in words.
    candidates, lowers, uppers : ndarray
        Each parameter tried and its certified bracket, which is coarse for one clearly worse.
    converged : bool
        False if some candidate may be better than `policy` by more than 0.1 %.
    slack : float or None
        For an expected share, the regret allowed on top of it for every candidate.
    d, problem, relative, confidence
        What was asked.
    """

    family: str
    parameter: float
    policy: Policy
    lower: float
    upper: float
    searched: str
    candidates: Floats
    lowers: Floats
    uppers: Floats
    d: Floats | None = None
    problem: Newsvendor | None = None
    converged: bool | None = None
    relative: bool = False
    slack: float | None = None
    confidence: float | None = None
    threshold: float | None = None
    thresholds: Floats | None = None

    drawn_by = "design.tuning"

    def __repr__(self) -> str:
        bracket = bracket_text(self.lower, self.upper, 6) + " of the oracle's cost" * self.relative
        bracket += at_confidence(self.confidence)
        if self.slack is not None:
            bracket += f" at slack={round_up(self.slack, 3)}"
            bracket += ", which outweighs the share" * self.slack_outweighs
        return f"Tuning({self.policy!r}, certified {bracket}; searched {self.searched})"

    @property
    def parameter_name(self) -> str:
        """What the family calls its parameter."""
        names = {"nearest": "k", "exponential": "gamma", **dict.fromkeys(KERNELS, "bandwidth")}
        return names.get(self.family, "parameter")

    @property
    def measure(self) -> str:
        """What the brackets are on, in words."""
        return choose(Newsvendor(0.5), relative=self.relative, confidence=self.confidence).name

    @property
    def slack_outweighs(self) -> bool:
        """Whether the slack is the larger part of the guarantee."""
        if not self.slack or self.problem is None:
            return False
        return bool(slack_outweighs(self.upper, self.slack, self.problem))

    def to_frame(self) -> "pd.DataFrame":
        """The candidates as a table.

        Returns
        -------
        pandas.DataFrame
            One row each: `parameter`, `lower`, `upper`, and any `threshold` and `slack`.

        Examples
        --------
        >>> import regret
        >>> regret.tune("nearest", [0.0, 0.0], regret.Newsvendor(q=0.9)).to_frame().round(4)
           parameter   lower   upper
        0          1  0.2025  0.2025
        1          2  0.1080  0.1080
        """
        import pandas as pd

        columns = {"parameter": self.candidates, "lower": self.lowers, "upper": self.uppers}
        extras = {"threshold": self.thresholds, "slack": self.slack}
        columns |= {name: value for name, value in extras.items() if value is not None}  # type: ignore[misc]
        return pd.DataFrame(columns).astype({"parameter": type(self.parameter)})


def tune(
    family: Family,
    d: ArrayLike,
    problem: Newsvendor,
    *,
    grid: ArrayLike | None = None,
    threshold: bool = False,
    relative: bool = False,
    slack: float | None = None,
    confidence: float | str | None = None,
    service: bool = False,
    progress: Progress | None = None,
) -> Tuning:
    """The k, gamma or bandwidth of least worst case (Besbes, Ma and Mouchtaki, section 4.3).

    Parameters
    ----------
    family : str or callable
        "nearest", "exponential" or a kernel's name; or your own function from a number to a policy,
        which needs a `grid`.
    d : array_like
        Each sample's Kolmogorov distance from the future law.
    problem : Newsvendor
    grid : array_like, optional
        The parameters to try, in place of the default ones. Integers are passed on as integers.
    threshold : bool
        For exponential and kernel weights, search the quantile's level too, in place of q.
    relative, slack, confidence
        The criterion, as in `learning_curve`; one slack serves all candidates.
    service : bool
        Refused, since a higher order always serves more; see `design.ServiceLevelPolicy`.
    progress : callable, optional
        Called with (steps done, steps in all).

    Returns
    -------
    Tuning

    Examples
    --------
    >>> import regret
    >>> d, problem = regret.drift(0.001, 100), regret.Newsvendor(q=0.9)
    >>> best = regret.tune("nearest", d, problem)
    >>> best.policy, round(best.upper, 5)
    (NearestNeighbors(k=37), 0.01342)
    """
    d, problem = check_setting(d, problem)
    _checks.whole(d.size, "the number of samples", most=MAX_SAMPLES)
    if service:
        raise ValueError(
            "a service level cannot be tuned, since a higher order always serves more; "
            "design.ServiceLevelPolicy (--policy service:LEVEL) is the lowest that meets a level"
        )
    criterion = choose(problem, relative=relative, slack=slack, confidence=confidence)
    criterion = criterion.shared(d, problem.q)
    make, family = _maker(family, grid)
    if check_flag(threshold, "threshold") and family in ("nearest", "custom"):
        raise ValueError(
            "only exponential and kernel weights have a threshold to search; "
            "for the best rank of the nearest samples, see effective_sample_size (regret ess)"
        )
    given = None if grid is None else _grid(grid)
    tick = ticker(progress, 400 if given is None else 2 * given.size)
    search = (_ThresholdSearch if threshold else _Search)(make, criterion, d, problem, tick)

    if given is not None:
        search.add(given)
        searched = f"the {len(search.found)} values given"
    elif family in ("nearest", "box") and not threshold:
        search.add_windows(family == "box", progress)
        searched = f"every k from 1 to {d.size}" if family == "nearest" else "every distinct window"
    else:
        values, searched = _gammas(d.size) if family == "exponential" else _bandwidths(d)
        search.add(values)
        search.add(_zoom(values, search.ranked()[:_ZOOMED]))
        searched += f", then ten times finer around the best {_ZOOMED}"
    if threshold:
        searched += ", each at the threshold that balances the two errors"
    return search.result(family, searched)


def _maker(family: Family, grid: ArrayLike | None) -> tuple[Callable[..., Policy], str]:
    if callable(family):
        if grid is None:
            raise ValueError("a family given as a function needs grid=, the parameters to try")
        return lambda value: check_policy(family(value)), "custom"
    name = family.lower() if isinstance(family, str) else family
    if name not in FAMILIES:
        raise ValueError(
            f"cannot tune {family!r}; choose from {', '.join(FAMILIES)}, or pass a function from "
            "a parameter to a policy"
        )
    if name in KERNELS:
        return partial(KernelWeights, name), name
    return NearestNeighbors if name == "nearest" else ExponentialWeights, name


def _grid(grid: ArrayLike) -> np.ndarray:
    values = np.unique(_checks.vector(grid, "grid values"))
    return values.astype(np.int64) if np.asarray(grid).dtype.kind in "iu" else values


class _Candidate(NamedTuple):
    """A bracket on the unit problem, found at one of the `_STAGES`."""

    lower: float
    upper: float
    least_slack: float
    stage: int = len(_STAGES)
    threshold: float | None = None


class _Search:
    """Candidates by parameter, each bracketed only as finely as it takes to rule it out."""

    def __init__(
        self,
        make: Callable[..., Policy],
        criterion: Criterion,
        d: Floats,
        problem: Newsvendor,
        tick: Callable[[], None],
    ) -> None:
        self.make = make
        self.criterion = criterion
        self.d = d
        self.problem = problem
        self.tick = tick
        self.found: dict[float, _Candidate] = {}
        self.rivals: dict[float, Rule] = {}  # the candidates that may still be the best
        self.leader = math.nan  # the one with the least upper end
        self.adversary: np.void | None = None  # the leader's `BRACKET`

    def ranked(self) -> list[float]:
        """The parameters, best first."""
        if not self.found:
            raise NoSampleError("no value of the grid gives any sample a weight")
        return sorted(self.found, key=lambda value: (self.found[value].upper, value))

    def add(self, values: Floats) -> None:
        """Bracket new candidates, at every stage but the last."""
        for value in values.tolist():
            try:
                self.rivals[value] = checked_rule(self.make(value), self.d, self.problem)
            except NoSampleError:
                continue
            self._bracket(value, 0)
            self.rivals = {key: rule for key, rule in self.rivals.items() if self._contends(key)}
        for stage in range(1, len(_STAGES) - 1):
            self._narrow(stage)

    def add_windows(self, by_distance: bool, progress: Progress | None) -> None:
        """ERM on the k nearest for each k, or for each k that a box kernel can pick out."""
        d = np.sort(self.d)
        q = self.problem.q
        sizes = np.arange(1, d.size + 1)
        names: Floats = sizes.astype(float)
        if by_distance:
            sizes = np.flatnonzero(np.append(d[1:] > d[:-1] * (1 + 1e-11), True)) + 1
            names = d[sizes - 1]
            names[0] = names[0] or (names[1] / 2 if names.size > 1 else 1.0)
        found = self.criterion.of_ranks(d, sizes, quantile_rank(q, sizes), q, None, progress)
        rows = found[["lower", "upper", "least"]].tolist()
        self.found = {
            name: _Candidate(*row) for name, row in zip(names.tolist(), rows, strict=True)
        }

    def result(self, family: str, searched: str) -> Tuning:
        criterion = self.criterion
        self._narrow(len(_STAGES) - 1)
        parameter = self.ranked()[0]
        best = self.found[parameter]
        if best.upper == math.inf:
            raise ValueError(self._why_infinite())
        policy = self.make(parameter)
        if best.threshold is not None:
            policy = replace(policy, threshold=best.threshold)  # type: ignore[type-var]
        rule = policy.build(self.d, self.problem)
        last = criterion.of_rule(
            rule, self.d, self.problem.q, _LAST_RTOL if rule.finest() else None
        )
        self.found[parameter] = best._replace(lower=last["lower"], upper=last["upper"])

        candidates = sorted(self.found)
        rows = [self.found[value] for value in candidates]
        lowers, uppers = criterion.in_units(*np.array([row[:2] for row in rows]).T, self.problem)
        lower, upper = criterion.in_units(float(last["lower"]), float(last["upper"]), self.problem)
        lowest = lowers.min()
        allowed = (1 + _STAGES[-1]) * (1 + _LAST_RTOL) - 1
        converged = bool(upper <= lowest + allowed * max(lowest, criterion.floor))
        if not converged:
            solution.warn_unfinished("the best parameter", upper, lowest)
        if family != "custom":
            parameter = int(parameter) if family == "nearest" else float(parameter)
        return Tuning(
            family,
            parameter,
            policy,
            lower,
            upper,
            searched,
            np.array(candidates, float),
            lowers,
            uppers,
            self.d.copy(),
            self.problem,
            converged,
            relative=criterion.relative,
            slack=criterion.slack_in_units(self.problem),
            confidence=criterion.confidence,
            threshold=best.threshold,
            thresholds=None if best.threshold is None else np.array([r.threshold for r in rows]),
        )

    def _why_infinite(self) -> str:
        slack = self.criterion.slack_in_units(self.problem)
        if slack is None:
            return (
                "no candidate keeps a finite share at this confidence, since outliers carry the "
                "order off too often; lower the confidence, or ask for regret in money"
            )
        least = min(found.least_slack for found in self.found.values())
        enough = enough_slack(float(slack_in_units(least, self.problem)))
        return f"no candidate has a finite share at a slack of {slack:.3g}; give {enough} or more"

    def _narrow(self, stage: int) -> None:
        """Take the rivals to `stage`, the likeliest first, since it may rule the others out."""
        waiting = [value for value in self.rivals if self.found[value].stage < stage]
        probed_by = None
        while waiting := [value for value in waiting if self._contends(value)]:
            if self.leader not in waiting and self.leader != probed_by:
                probed_by = self.leader
                for value in waiting:
                    self._probe(value, _STAGES[stage])
                continue
            value = min(waiting, key=lambda value: (value != self.leader, self.found[value].lower))
            waiting.remove(value)
            self._bracket(value, stage)

    def _contends(self, value: float) -> bool:
        """One that can gain less than the leader's own width at the last stage is no rival."""
        best = self.found[self.leader]
        enough = max(best.lower, best.upper / (1 + _STAGES[-1]))
        return self.found[value].lower < (best.upper if value == self.leader else enough)

    def _probe(self, value: float, rtol: float) -> None:
        """Raise a candidate's lower end by one evaluation, against the leader's adversary."""
        if self.adversary is not None:
            rule = self.rivals[value]
            lower = self.criterion.against(rule, self.d, self.problem.q, self.adversary, rtol / 2)
            if lower > self.found[value].lower:
                self.found[value] = self.found[value]._replace(lower=lower)

    def _bracket(self, value: float, stage: int) -> None:
        found = self._solve(self.rivals[value], stage)
        if self._record(value, _Candidate(*found[["lower", "upper", "least"]].item(), stage)):
            self.adversary = found

    def _record(self, value: float, candidate: _Candidate) -> bool:
        """Return whether it leads."""
        self.found[value] = candidate
        if self.leader not in self.found or candidate.upper < self.found[self.leader].upper:
            self.leader = value
        return value == self.leader

    def _solve(self, rule: Rule, stage: int) -> np.void:
        self.tick()
        rtol = _STAGES[stage]
        if rtol == _STAGES[-1] and not rule.finest():
            rtol = self.criterion.exact_rtol
        return self.criterion.of_rule(rule, self.d, self.problem.q, rtol)


class _ThresholdSearch(_Search):
    """Each parameter stands for its weights at the best threshold found.

    A higher threshold orders more, which helps one side and hurts the other. So the side that is
    the worse says which way to go, and bisection finds where they balance.
    """

    latest: float | None = None  # the last parameter's threshold, from which the next one's starts

    def _contends(self, value: float) -> bool:
        # Its threshold is not yet its best.
        found = self.found[value]
        return found.lower < self.found[self.leader].upper * (1 + _STAGES[found.stage] / 2)

    def _bracket(self, value: float, stage: int) -> None:
        q = self.problem.q
        known = self.found.get(value)
        threshold = (known.threshold if known else self.latest) or q
        resolution = _STAGES[stage] * q * (1 - q) / 2  # moves the worst case by about that share
        step = 2 * resolution
        too_low = too_high = None
        tried = []
        while True:
            policy = replace(self.make(value), threshold=threshold)  # type: ignore[type-var]
            found = self._solve(checked_rule(policy, self.d, self.problem), stage)
            tried.append(_Candidate(*found[["lower", "upper", "least"]].item(), stage, threshold))
            if found["side"] == TOO_LITTLE:
                too_low = threshold
            else:
                too_high = threshold
            if too_low is not None and too_high is not None:
                following = (too_low + too_high) / 2
            else:
                following = threshold + (step if too_high is None else -step)
                step *= 2
            following = float(f"{min(max(following, resolution), 1.0):.8g}")
            if abs(following - threshold) <= resolution / 2:
                break
            threshold = following
        self._record(value, min(tried, key=lambda found: (found.upper, found.least_slack)))
        self.latest = self.found[value].threshold


def _gammas(n: int) -> tuple[Floats, str]:
    values = np.arange(1, 101) / 100
    searched = "gamma in steps of 0.01"
    if n > 30:  # with many samples the best gamma is close to 1
        values = np.union1d(
            values, 1 - np.geomspace(0.03, 0.3 / n, int(12 * np.log(n / 10))).round(8)
        )
        searched += " and in 8 % steps of 1 - gamma above 0.97"
    return values, searched


def _bandwidths(d: Floats) -> tuple[Floats, str]:
    positive = d[d > 0] if d.any() else np.ones(1)
    least = max(positive.min() / 4, positive.max() * 1e-6)
    most = 10 * positive.max()
    values = np.geomspace(least, most, int(np.log(most / least) / np.log(1.05)) + 2)
    return values, f"bandwidths from {least:.3g} to {most:.3g} in 5 % steps"


def _zoom(values: Floats, best: list[float]) -> Floats:
    places = np.searchsorted(values, best)[:, None] + np.arange(-9, 10) / 10
    finer = np.interp(places[places % 1 != 0], np.arange(values.size), values)
    return np.setdiff1d([float(f"{value:.8g}") for value in finer], values)
