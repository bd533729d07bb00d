"""The certified worst case under the Kolmogorov distance (Besbes, Ma and Mouchtaki, Theorem 1)."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from regret import _checks
from regret._checks import Floats, Ints
from regret._results import Guarantee, Plottable, Progress, WideBracketWarning, bracket_text
from regret.analysis import branches
from regret.analysis.line_search import maximize
from regret.analysis.one_rank.log_concave import rank_peaks
from regret.analysis.one_rank.rank_sweep import sweep_ranks
from regret.policies import Policy, Rule
from regret.policies.base import checked_rule
from regret.problem import Newsvendor
from regret.tails.base import EPS

EXACT_RTOL = 1e-8
GENERAL_RTOL = 1e-3
MAX_UNEQUAL_SAMPLES = 1_000_000

_EXTREME_EDGE = 2e-6  # nearer than this to 0 or 1, the rounding of q can set a bracket's width


@dataclass(frozen=True, eq=False)
class WorstCase(Guarantee, Plottable):
    """A certified bracket on the worst-case expected regret, and an adversary that attains `lower`.

    The adversary's demands take only the two ends of the support. `mean` is the future demand's
    mean and `past_means` are the samples', in demand's units. `converged` is false if the bracket,
    though valid, is wider than was asked for.
    """

    lower: float
    upper: float
    mean: float
    past_means: Floats
    converged: bool
    policy: Policy
    d: Floats
    problem: Newsvendor

    drawn_by = "analysis.worst_case"

    def __repr__(self) -> str:
        note = "" if self.converged else ", wider than asked"
        bracket = bracket_text(self.lower, self.upper)
        return f"WorstCase(certified {bracket}{note}, mean={self.mean:.6g})"


def certify(
    policy: Policy,
    d: Floats,
    problem: Newsvendor,
    rtol: float | None = None,
    progress: Progress | None = None,
) -> WorstCase:
    """`worst_case` for inputs that have been checked; it does not warn."""
    peak, rtol = rule_peak(checked_rule(policy, d, problem), d, problem.q, rtol, progress)
    lower, upper, side, x = peak.item()
    lower, upper = in_units(lower, upper, problem)
    mean, past_means = branches.adversary(d, side, x, *problem.support)
    converged = bool(upper <= lower * (1 + rtol))
    return WorstCase(lower, upper, mean, past_means, converged, policy, d.copy(), problem)


def rule_peak(
    rule: Rule, d: Floats, q: float, rtol: float | None = None, progress: Progress | None = None
) -> tuple[np.void, float]:
    """The worst case on the unit problem as a `PEAK` record, and the `rtol` that applied."""
    used = used_dissimilarities(rule, d)
    if rank := rule.single_rank:
        rtol, sizes, ranks = rtol or EXACT_RTOL, np.array([used.size]), np.array([rank])
        return prefix_rank_peaks(used, sizes, ranks, q, rtol, progress)[0], rtol
    rtol, thorough = effort(rule, rtol, EXACT_RTOL)
    return search_rule(rule, d, q, rtol, thorough, progress)[0], rtol


def used_dissimilarities(rule: Rule, d: Floats) -> Floats:
    """Those of the samples that `rule` uses, refused if they are too many to analyze."""
    used = d[rule.used]
    if used.size > MAX_UNEQUAL_SAMPLES and used.min() < used.max():
        _checks.whole(used.size, "the number of unequal dissimilarities", most=MAX_UNEQUAL_SAMPLES)
    return used


def effort(rule: Rule, rtol: float | None, if_exact: float) -> tuple[float, bool]:
    """The width to aim for, and whether it is worth a harder look for an exact P."""
    thorough = rtol is not None and rtol < GENERAL_RTOL / 10
    return rtol or (GENERAL_RTOL if rule.finest() else if_exact), thorough


def search_rule(
    rule: Rule,
    d: Floats,
    q: float,
    rtol: float,
    thorough: bool = False,
    progress: Progress | None = None,
    by_side: bool = False,
) -> NDArray[np.void]:
    """The line search on any rule: one `PEAK` record, or one for each side."""

    def evaluate(_: Ints, side: Ints, x: Floats, tolerance: Floats) -> tuple[Floats, Floats]:
        return branches.error_chance(rule, d, side, x, tolerance, thorough)

    sizes, finest = np.full(2 if by_side else 1, rule.used.size), rule.finest(thorough)
    return maximize(evaluate, d[rule.used], sizes, q, 0.999 * rtol, finest, progress, by_side)


def prefix_rank_peaks(
    d: Floats, sizes: Ints, ranks: Ints, q: float, rtol: float, progress: Progress | None = None
) -> NDArray[np.void]:
    """The worst case of rank `ranks[j]` among the first `sizes[j]` samples, for rising sizes."""
    d = d[: sizes[-1]]
    if d[0] == d[-1] and d.min() == d.max():
        return rank_peaks(sizes, ranks, d[0], q)
    return sweep_ranks(d, sizes, ranks, q, rtol, progress)


def regret_profile(
    policy: Policy, d: Floats, problem: Newsvendor, points: int = 200
) -> tuple[Floats, Floats]:
    """Future means, and an estimate of the worst regret at each: what the search climbs."""
    q = problem.q
    # Denser towards q, where the peaks are narrow.
    away = np.linspace(0, 1, points // 2) ** 2
    z = np.unique(np.concatenate([q * (1 - away), q + (1 - q) * away]))[::-1]
    side, x = branches.from_cdf(q, z)
    low, high = branches.error_chance(policy.build(d, problem), d, side, x, np.full(z.size, 1e-3))
    regret = branches.gaps(q, side, x) * (low + high) / 2
    return problem.support[0] + problem.width * (1 - z), problem.scale * regret


def in_units(lower: Any, upper: Any, problem: Newsvendor) -> tuple[Any, Any]:
    """A bracket on the unit problem in the problem's own units, rounded outwards."""
    return lower * problem.scale * (1 - 4 * EPS), upper * problem.scale * (1 + 4 * EPS)


def check_rtol(rtol: float | None) -> float | None:
    if rtol is not None and not 0 < (rtol := _checks.number(rtol, "rtol")) < 1:
        raise ValueError(f"rtol must lie strictly between 0 and 1, not {rtol:g}")
    return rtol


def warn_wide(lower: float, upper: float, q: float = 0.5, stacklevel: int = 3) -> None:
    width = f"{upper / lower - 1:.1e}" if lower > 0 else "unbounded"
    edge = min(q, 1 - q)
    cause = f", since q is within {edge:.1g} of {round(q)}" if edge < _EXTREME_EDGE else ""
    warnings.warn(
        f"the requested width is out of reach{cause}; "
        f"the bracket is valid, with relative width {width}",
        WideBracketWarning,
        stacklevel=stacklevel,
    )
