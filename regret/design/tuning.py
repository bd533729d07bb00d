"""The best parameter of a family of weights (Besbes, Ma and Mouchtaki, section 4.3).

Regret is jagged in every parameter, so all candidates are bracketed, coarsely at first, and only
those that may still be the best are bracketed more finely.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from regret import _checks
from regret._checks import Floats
from regret._results import Guarantee, Plottable, Progress, bracket_text, ticker
from regret.analysis.criteria.absolute import EXACT_RTOL, in_units, rule_peak
from regret.design import solution
from regret.design.by_size import Objective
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

_STAGES = (0.1, 0.02, 0.004, 1e-3)
_LAST_RTOL = 2e-4  # for the winner, if its P is not exact
_ZOOMED = 3  # the best candidates, around which the grid is made ten times finer


@dataclass(frozen=True, eq=False)
class Tuning(Guarantee, Plottable):
    """The best `parameter` found, its `policy`, and that policy's certified bracket.

    `searched` says in words how finely the search went. Each of the `candidates` has the certified
    bracket [`lowers`, `uppers`], which is coarse for those that were clearly worse. `converged` is
    false if some candidate may be better than `policy` by more than 0.1 %.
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

    drawn_by = "design.tuning"

    def __repr__(self) -> str:
        bracket = bracket_text(self.lower, self.upper, 6)
        return f"Tuning({self.policy!r}, certified {bracket}; searched {self.searched})"

    @property
    def parameter_name(self) -> str:
        names = {"nearest": "k", "exponential": "gamma", **dict.fromkeys(KERNELS, "bandwidth")}
        return names.get(self.family, "parameter")

    def to_frame(self) -> "pd.DataFrame":
        """One row a candidate: `parameter`, `lower`, `upper`."""
        import pandas as pd

        columns = {"parameter": self.candidates, "lower": self.lowers, "upper": self.uppers}
        return pd.DataFrame(columns).astype({"parameter": type(self.parameter)})


def tune(
    family: Family,
    d: ArrayLike,
    problem: Newsvendor,
    *,
    grid: ArrayLike | None = None,
    progress: Progress | None = None,
) -> Tuning:
    """The k ("nearest"), gamma ("exponential") or bandwidth (a kernel's name) of least worst case.

    `grid` replaces the candidates that are searched by default. Your own `family` is a function
    from a number to a policy, and needs a `grid`; a grid of integers is passed on as integers.
    """
    d, problem = check_setting(d, problem)
    _checks.whole(d.size, "the number of samples", most=MAX_SAMPLES)
    make, family = _maker(family, grid)
    given = None if grid is None else _grid(grid)
    search = _Search(make, d, problem, ticker(progress, 400 if given is None else 2 * given.size))
    if given is not None:
        search.add(given)
        searched = f"the {len(search.brackets)} values given"
    elif family in ("nearest", "box"):
        search.brackets = _every_window(np.sort(d), problem.q, family == "box", progress)
        searched = f"every k from 1 to {d.size}" if family == "nearest" else "every distinct window"
    else:
        values, searched = _gammas(d.size) if family == "exponential" else _bandwidths(d)
        search.add(values)
        search.add(_zoom(values, search.ranked()[:_ZOOMED]))
        searched += f", then ten times finer around the best {_ZOOMED}"
    parameter = search.ranked()[0]
    policy = make(parameter)
    rule = policy.build(d, problem)
    peak, _ = rule_peak(rule, d, problem.q, _LAST_RTOL if rule.finest() else None)
    lower, upper = in_units(float(peak["lower"]), float(peak["upper"]), problem)
    search.brackets[parameter] = float(peak["lower"]), float(peak["upper"])
    candidates = sorted(search.brackets)
    brackets = np.array([search.brackets[c] for c in candidates])
    lowers, uppers = in_units(brackets[:, 0], brackets[:, 1], problem)
    if not (converged := bool(upper <= lowers.min() * (1 + _STAGES[-1]) * (1 + _LAST_RTOL))):
        solution.warn_unfinished("the best parameter", upper, lowers.min())
    if family != "custom":
        parameter = int(parameter) if family == "nearest" else float(parameter)
    table = np.array(candidates, float), lowers, uppers
    return Tuning(
        family, parameter, policy, lower, upper, searched, *table, d.copy(), problem, converged
    )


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


class _Search:
    """Brackets on the unit problem, by parameter."""

    def __init__(
        self, make: Callable[..., Policy], d: Floats, problem: Newsvendor, tick: Callable[[], None]
    ) -> None:
        self.make, self.d, self.problem, self.tick = make, d, problem, tick
        self.brackets: dict[float, tuple[float, float]] = {}

    def ranked(self) -> list[float]:
        if not self.brackets:
            raise NoSampleError("no value of the grid gives any sample a weight")
        return sorted(self.brackets, key=lambda value: (self.brackets[value][1], value))

    def add(self, values: Floats) -> None:
        least = min((upper for _, upper in self.brackets.values()), default=np.inf)
        alive: dict[float, Rule] = {}
        for value in values.tolist():
            try:
                rule = checked_rule(self.make(value), self.d, self.problem)
            except NoSampleError:
                continue
            least = min(least, self._bracket(value, rule, _STAGES[0]))
            alive = self._contenders({**alive, value: rule}, least)
        for rtol in _STAGES[1:]:
            for value in sorted(alive, key=self.brackets.__getitem__):
                if self.brackets[value][0] < least:
                    least = min(least, self._bracket(value, alive[value], rtol))

    def _contenders(self, rules: dict[float, Rule], least: float) -> dict[float, Rule]:
        return {value: rule for value, rule in rules.items() if self.brackets[value][0] < least}

    def _bracket(self, value: float, rule: Rule, rtol: float) -> float:
        self.tick()
        if rtol == _STAGES[-1] and not rule.finest():
            rtol = EXACT_RTOL
        peak, _ = rule_peak(rule, self.d, self.problem.q, rtol)
        self.brackets[value] = float(peak["lower"]), float(peak["upper"])
        return self.brackets[value][1]


def _every_window(
    d: Floats, q: float, by_distance: bool, progress: Progress | None
) -> dict[float, tuple[float, float]]:
    """ERM on the k nearest for each k, or for each k that a box kernel can pick out."""
    sizes = np.arange(1, d.size + 1)
    names: Floats = sizes.astype(float)
    if by_distance:
        sizes = np.flatnonzero(np.append(d[1:] > d[:-1] * (1 + 1e-11), True)) + 1
        names = d[sizes - 1]
        names[0] = names[0] or (names[1] / 2 if names.size > 1 else 1.0)
    found = Objective().of_ranks(d, sizes, quantile_rank(q, sizes), q, None, progress)
    return dict(zip(names.tolist(), found[["lower", "upper"]].tolist(), strict=True))


def _gammas(n: int) -> tuple[Floats, str]:
    values, searched = np.arange(1, 101) / 100, "gamma in steps of 0.01"
    if n > 30:  # with many samples the best gamma is close to 1
        values = np.union1d(
            values, 1 - np.geomspace(0.03, 0.3 / n, int(12 * np.log(n / 10))).round(8)
        )
        searched += " and in 8 % steps of 1 - gamma above 0.97"
    return values, searched


def _bandwidths(d: Floats) -> tuple[Floats, str]:
    positive = d[d > 0] if d.any() else np.ones(1)
    least, most = max(positive.min() / 4, positive.max() * 1e-6), 10 * positive.max()
    values = np.geomspace(least, most, int(np.log(most / least) / np.log(1.05)) + 2)
    return values, f"bandwidths from {least:.3g} to {most:.3g} in 5 % steps"


def _zoom(values: Floats, best: list[float]) -> Floats:
    places = np.searchsorted(values, best)[:, None] + np.arange(-9, 10) / 10
    finer = np.interp(places[places % 1 != 0], np.arange(values.size), values)
    return np.setdiff1d([float(f"{value:.8g}") for value in finer], values)
