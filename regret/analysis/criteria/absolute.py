"""Expected regret in money: the maximum of g(x) = (edge − x) · H(x) over both sides.

That two-point laws are the worst is Theorem 1 of Besbes, Ma and Mouchtaki.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from regret._checks import Floats, Ints
from regret._results import Guarantee, Plottable, Progress, bracket_text
from regret.analysis import branches, weight_sweep
from regret.analysis.branches import Records
from regret.analysis.criteria.base import Criterion, all_equal, used_dissimilarities
from regret.analysis.criteria.base import check_rtol as check_rtol
from regret.analysis.criteria.base import in_units as in_units
from regret.analysis.interval_bounds import Objective
from regret.analysis.line_search import maximize, searching
from regret.analysis.one_rank.log_concave import rank_peaks
from regret.analysis.one_rank.rank_sweep import sweep_ranks
from regret.analysis.rounded import quickest
from regret.policies import Policy, Rule
from regret.policies.base import checked_rule
from regret.problem import Newsvendor
from regret.tails.base import EPS

EXACT_RTOL = 1e-8

_MOST_ROUNDED = 128  # weights; with more, Fourier inversion is the quicker at a peak of regret


@dataclass(frozen=True, eq=False)
class WorstCase(Guarantee, Plottable):
    """A certified bracket on the worst-case expected regret, and an adversary that attains `lower`.

    The adversary's demands take only the two ends of the support.

    Attributes
    ----------
    lower, upper : float
        The bracket, in the costs' currency. `float(result)` is `upper`.
    mean : float
        The adversary's mean future demand.
    past_means : ndarray
        Its mean demand in each sample.
    converged : bool
        False if the bracket, though valid, is wider than was asked for.
    policy, d, problem
        What was asked.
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


@dataclass(frozen=True)
class Regret(Criterion):
    """The worst expected regret."""

    exact_rtol = EXACT_RTOL

    @property
    def name(self) -> str:
        return "worst-case expected regret"

    def search(
        self,
        rule: Rule,
        d: Floats,
        q: float,
        rtol: float | None = None,
        progress: Progress | None = None,
    ) -> np.void:
        used_dissimilarities(rule, d)
        effort = self.effort(rule, rtol)
        few = effort.rough or rule.used.size <= _MOST_ROUNDED
        evaluates = quickest(rule, effort.thorough, effort.rough) if few else rule
        return search_rule(evaluates, d, q, effort.rtol, effort.thorough, progress)[0]

    def against(self, rule: Rule, d: Floats, q: float, found: np.void, rtol: float) -> float:
        return regret_against(rule, d, q, found, rtol * found["lower"])

    def by_side(
        self, rule: Rule, d: Floats, q: float, rtol: float, progress: Progress | None = None
    ) -> Records:
        """A `BRACKET` for each side."""
        return search_rule(rule, d, q, rtol, progress=progress, by_side=True)

    def search_ranks(self, d: Floats, sizes: Ints, ranks: Ints, q: float, rtol: float) -> Records:
        if all_equal(d):
            return rank_peaks(sizes, ranks, d[0], q)
        return sweep_ranks(d, sizes, ranks, q, rtol)

    def unequal_batch(self, samples: int) -> int:
        return 2048

    def weight_sweep(self) -> Callable[..., Records]:
        return weight_sweep.sweep_weights

    def worst_case(
        self,
        policy: Policy,
        d: Floats,
        problem: Newsvendor,
        rtol: float | None = None,
        progress: Progress | None = None,
    ) -> WorstCase:
        """For inputs that have been checked; it does not warn."""
        found = self.of_rule(checked_rule(policy, d, problem), d, problem.q, rtol, progress)
        lower, upper = in_units(float(found["lower"]), float(found["upper"]), problem)
        mean, past_means = branches.adversary(d, found["side"], found["x"], *problem.support)
        converged = bool(upper <= lower * (1 + float(found["rtol"])))
        return WorstCase(lower, upper, mean, past_means, converged, policy, d.copy(), problem)


certify = Regret().worst_case


def search_rule(
    rule: branches.Evaluates,
    d: Floats,
    q: float,
    rtol: float,
    thorough: bool = False,
    progress: Progress | None = None,
    by_side: bool = False,
) -> Records:
    """The line search on any rule: one `BRACKET`, or one for each side."""

    def evaluate(_: Ints, side: Ints, x: Floats, tolerance: Floats) -> tuple[Floats, Floats]:
        return branches.error_chance(rule, d, side, x, tolerance, thorough)

    sizes = np.full(2 if by_side else 1, rule.used.size)
    search = searching(Objective(q), d[rule.used], sizes, rtol, rule.finest(thorough))
    found = maximize(search, evaluate, progress, by_side)
    found["rtol"] = rtol
    return found


def regret_against(rule: Rule, d: Floats, q: float, found: np.void, error: float) -> float:
    """A lower bound, within about `error`, on the regret at the side and x that were `found`."""
    side = np.array([found["side"]])
    x = np.array([found["x"]])
    gap = branches.gaps(q, side, x) - 4 * EPS
    tolerance = (error / gap).clip(1e-6, 0.02)
    low, _ = branches.error_chance(quickest(rule, rough=True), d, side, x, tolerance)
    return max(float(gap[0] * low[0]), 0.0)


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
