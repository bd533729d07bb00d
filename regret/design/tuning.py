"""The best parameter of a family of weights (Besbes, Ma and Mouchtaki, section 4.3)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from regret import _checks
from regret._checks import Floats
from regret._results import Guarantee, Plottable, Progress, bracket_text, round_up, ticker
from regret.analysis.criteria.base import at_confidence, check_flag
from regret.analysis.criteria.choice import choose
from regret.analysis.criteria.relative import slack_outweighs
from regret.design import solution
from regret.design.candidates import PRECISION, Search, ThresholdSearch
from regret.policies import ExponentialWeights, KernelWeights, NearestNeighbors, Policy
from regret.policies.base import check_policy, check_setting
from regret.policies.kernels import KERNELS
from regret.problem import Newsvendor

if TYPE_CHECKING:
    import pandas as pd

# The name of a family of weights, or a function from a parameter to a policy.
Family = str | Callable[[Any], Policy]

FAMILIES = ("nearest", "exponential", *KERNELS)
MAX_SAMPLES = 20_000

_ZOOMED = 3  # the best candidates, around which the grid is made ten times finer


@dataclass(frozen=True, eq=False)
class Tuning(Guarantee, Plottable):
    """The best `parameter` found, its `policy`, and that policy's certified bracket.

    Attributes
    ----------
    family : str
    parameter : float
        k, gamma or the bandwidth, as `parameter_name` says.
    threshold, thresholds : float, ndarray or None
        The quantile's level, if it was searched too; and each candidate's.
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
    search = (ThresholdSearch if threshold else Search)(make, criterion, d, problem, tick)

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
    return _result(search, family, searched)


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


def _result(search: Search, family: str, searched: str) -> Tuning:
    criterion = search.criterion
    problem = search.problem
    parameter, policy = search.finish()
    best = search.found[parameter]
    candidates = sorted(search.found)
    rows = [search.found[value] for value in candidates]
    brackets = np.array([(row.lower, row.upper) for row in rows])
    lowers, uppers = criterion.in_units(brackets[:, 0], brackets[:, 1], problem)
    lower, upper = criterion.in_units(float(best.lower), float(best.upper), problem)
    lowest = lowers.min()
    converged = bool(upper <= lowest + PRECISION * max(lowest, criterion.floor))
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
        search.d.copy(),
        problem,
        converged,
        relative=criterion.relative,
        slack=criterion.slack_in_units(problem),
        confidence=criterion.confidence,
        threshold=best.threshold,
        thresholds=None if best.threshold is None else np.array([row.threshold for row in rows]),
    )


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
