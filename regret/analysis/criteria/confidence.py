"""Regret given the samples: how often it exceeds a level, and the level kept with a confidence.

`two_tails` gives the upper end. Laws on three points attain it: the support's two ends, and the
best order between them. Two things can leave a real gap, and the lower end is then searched apart.
A sample may be too dissimilar to move fully towards both ends, and must lean to one. And a mean of
orders errs only if one of them does, but surely only if all do.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from regret._checks import Floats, Ints
from regret._results import Guarantee, Plottable, Progress, bracket_text
from regret.analysis import two_tails
from regret.analysis.branches import BRACKET, TOO_LITTLE, TOO_MUCH, Records
from regret.analysis.criteria.base import (
    Criterion,
    all_equal,
    at_confidence,
    check_flag,
    check_rtol,
    used_dissimilarities,
    warn_wide,
)
from regret.analysis.extremes import is_one_order
from regret.analysis.instance import Instance
from regret.analysis.one_rank.orders import UnequalRank, rank_orders, run
from regret.analysis.rule_orders import RuleOrders, tempting_chances
from regret.analysis.two_tails import Aim, Orders
from regret.policies import Policy, Rule
from regret.policies.base import check_policy, check_setting, checked_rule
from regret.problem import Newsvendor

_SMALL_CHANCE = 0.1  # below this, a chance's width is relative to this
_COARSEST = 0.02
_BRIEF_POINTS = 60

_MEAN = "a mean of orders may err when only one of them does (randomized draws one instead)"
_FAR = "some samples are too dissimilar to mislead in both directions at once"


@dataclass(frozen=True, eq=False, kw_only=True)
class _OnThreePoints(Guarantee, Plottable):
    """A bracket whose lower end is attained by laws on three points."""

    lower: float
    upper: float
    relative: bool
    randomized: bool
    points: Floats
    future_masses: Floats
    leans_low: bool
    converged: bool
    policy: Policy
    d: Floats
    problem: Newsvendor

    drawn_by = "analysis.chance_by_level"

    @cached_property
    def instance(self) -> Instance:
        """The future's law and each sample's, under which the policy does as badly as `lower`."""
        bottom, best, top = self.points
        low, high = tempting_chances(
            self.d,
            self.future_masses[0] if best > bottom else two_tails.OFF,
            self.future_masses[2] if best < top else two_tails.OFF,
            TOO_LITTLE if self.leans_low else TOO_MUCH,
        )
        past = np.column_stack([low, (1 - low - high).clip(0), high])
        return Instance(self.points, self.future_masses, past)


@dataclass(frozen=True, eq=False, kw_only=True)
class Exceedance(_OnThreePoints):
    """A certified bracket on the worst chance that the regret, given the samples, exceeds `level`.

    Attributes
    ----------
    lower, upper : float
        The bracket. `float(result)` is `upper`.
    level : float
        In the costs' currency, or if `relative` a share of the oracle's cost.
    points, future_masses : ndarray
        The future law that attains `lower`: the support's bottom, the best order, and the top.
        `instance` adds the samples' laws.
    leans_low : bool
        Whether a sample that cannot move fully towards both ends moves to the bottom first.
    converged : bool
        False if the bracket, though valid, is wider than was asked for.
    policy, d, problem, relative, randomized
        What was asked.
    """

    level: float

    def __repr__(self) -> str:
        level = f"{100 * self.level:.6g} % of the oracle's cost"
        level = level if self.relative else f"{self.level:.6g}"
        note = "" if self.converged else ", wider than asked"
        bracket = bracket_text(self.lower, self.upper, 7)
        return f"Exceedance(certified chance {bracket}{note}, of a regret above {level})"


@dataclass(frozen=True, eq=False, kw_only=True)
class ConfidentWorstCase(_OnThreePoints):
    """A certified bracket on the least level that the regret stays within, with `confidence`.

    Attributes
    ----------
    lower, upper : float
        The bracket, in the costs' currency, or if `relative` as a share of the oracle's cost.
        `float(result)` is `upper`. A share is infinite if outliers carry the order off too often.
    points, future_masses : ndarray
        A future law under which regret reaches `lower` with a chance above 1 − `confidence`: the
        support's bottom, the best order, and the top. `instance` adds the samples' laws.
    leans_low : bool
        Whether a sample that cannot move fully towards both ends moves to the bottom first.
    converged : bool
        False if the bracket, though valid, is wider than was asked for.
    policy, d, problem, confidence, relative, randomized
        What was asked.
    """

    confidence: float

    def __repr__(self) -> str:
        unit = " of the oracle's cost" * self.relative
        note = "" if self.converged else ", wider than asked"
        bracket = bracket_text(self.lower, self.upper, 7)
        return (
            f"ConfidentWorstCase(certified {bracket}{unit}{at_confidence(self.confidence)}{note})"
        )


def aim_at(rtol: float, floor: float, exact: bool) -> Aim:
    """The tolerances of H for a relative width of `rtol`, at chances of about `floor`."""
    if exact:
        return Aim(rtol, floor, rtol * floor / 1000, rtol * floor / 1000)
    return Aim(rtol, floor, min(_COARSEST, floor / 4), min(rtol, _COARSEST) * floor / 16)


class _TwoTailed(Criterion):
    """A criterion that one of the searches of `two_tails` brackets."""

    randomized: bool = False

    @abstractmethod
    def question(self) -> tuple[Callable[..., None], float, float]:
        """The search, what it is given, and the size of the chances that matter."""

    def solve(
        self, orders: Orders, q: float, rtol: float, exact: bool = True, brief: bool = False
    ) -> np.void:
        """A `BRACKET` for the sum of the orders' chances of erring; if `brief`, its lower end."""
        search, given, floor = self.question()
        aim = aim_at(rtol, floor, exact)
        if brief:
            aim = aim._replace(most_points=_BRIEF_POINTS)
        found = np.zeros(1, BRACKET)
        run(search, orders, q, given, self.relative, aim, found)
        found[0]["rtol"] = rtol
        return found[0]

    def search(
        self,
        rule: Rule,
        d: Floats,
        q: float,
        rtol: float | None = None,
        progress: Progress | None = None,
    ) -> np.void:
        used = used_dissimilarities(rule, d)
        effort = self.effort(rule, rtol)
        orders = RuleOrders.of(rule, d, self.randomized, effort)
        found = self.solve(orders, q, effort.rtol, orders.exact)
        if progress is not None:
            progress(1, 2)
        if orders.orders[0] is not orders.orders[1] or _must_lean(found, used):
            self._attain(found, orders.swapped().leaning, q, orders.exact)
        if progress is not None:
            progress(2, 2)
        return found

    def search_ranks(self, d: Floats, sizes: Ints, ranks: Ints, q: float, rtol: float) -> Records:
        found = np.empty(sizes.size, BRACKET)
        equal = all_equal(d)
        for j, (n, rank) in enumerate(zip(sizes.tolist(), ranks.tolist(), strict=True)):
            orders = rank_orders(d[:n], rank, equal)
            found[j] = self.solve(orders, q, rtol)
            if isinstance(orders, UnequalRank) and _must_lean(found[j], d[:n]):
                self._attain(found[j], partial(UnequalRank, orders.ordered, rank), q)
        return found

    def why_wide(self, q: float) -> str:
        return super().why_wide(q) or ", as it can be for a mean of orders or very unlike samples"

    def warn(self, result: _OnThreePoints) -> None:
        rule = checked_rule(result.policy, result.d, result.problem)
        cause = super().why_wide(result.problem.q)
        if not (self.randomized or is_one_order(rule)):
            cause = f", since {_MEAN}"
        elif 2 * result.d[rule.used].max(initial=0.0) > result.future_masses[1]:
            cause = f", since {_FAR}"
        warn_wide(result.lower, result.upper, cause, stacklevel=4)

    def described(self, found: np.void, d: Floats, problem: Newsvendor) -> dict[str, Any]:
        """The fields that both results share, but for the bracket and the policy."""
        side = int(found["side"])
        pair = float(found["x"]), float(found["other_x"])
        low_x, high_x = pair if side == TOO_LITTLE else pair[::-1]
        bottom, top = problem.support
        best = top if high_x < 0 else bottom
        if min(low_x, high_x) >= 0:  # where both errors cost the same
            below = problem.q - low_x
            above = 1 - problem.q - high_x
            best = bottom + problem.width * above / (below + above)
        low_mass = max(low_x, 0.0)
        high_mass = max(high_x, 0.0)
        return {
            "relative": self.relative,
            "randomized": self.randomized,
            "points": np.array([bottom, best, top]),
            "future_masses": np.array([low_mass, 1 - low_mass - high_mass, high_mass]),
            "leans_low": side == TOO_LITTLE,
            "converged": bool(self.narrow(found)),
            "d": d.copy(),
            "problem": problem,
        }

    def _attain(
        self, found: np.void, leaning: Callable[[int], Orders], q: float, exact: bool = True
    ) -> None:
        """Replace the lower end by the best that real laws reach, `leaning` either way."""
        rtol = float(found["rtol"])
        rough = max(min(1000 * rtol, _COARSEST), rtol)  # enough, where a gap will remain
        first = int(found["side"])
        found["lower"] = -1.0
        for lean in (first, 1 - first):
            reached = self.solve(leaning(lean), q, rough, exact, brief=True)
            gap = found["upper"] - reached["lower"] if reached["lower"] < found["upper"] else 0.0
            if rtol < gap / max(reached["lower"], self.floor, 1e-300) < rough:
                reached = self.solve(leaning(lean), q, rtol, exact, brief=True)
            if reached["lower"] > found["lower"]:
                pair = reached["x"], reached["other_x"]
                found["lower"] = min(reached["lower"], found["upper"])
                found["x"], found["other_x"] = pair if reached["side"] == lean else pair[::-1]
                found["side"] = lean
            if self.narrow(found):
                break


def _must_lean(found: np.void, d: Floats) -> bool:
    """Whether some sample cannot have the two chances that were found. If all must lean, and
    alike, an error is certain either way."""
    if min(found["x"], found["other_x"]) < 0 or not d.size:
        return False
    room = (1 - found["x"] - found["other_x"]) / 2
    return bool(d.max() > room and d.min() < room * (1 + 1e-9) + 1e-15)


@dataclass(frozen=True)
class ChanceAbove(_TwoTailed):
    """The worst chance of a regret above `level`, which is on the unit problem or a share."""

    level: float
    relative: bool = False
    randomized: bool = False

    floor = _SMALL_CHANCE

    @property
    def name(self) -> str:
        return "worst chance of a regret above the level"

    def question(self) -> tuple[Callable[..., None], float, float]:
        return two_tails.worst_chance, self.level, self.floor


@dataclass(frozen=True)
class RegretAtConfidence(_TwoTailed):
    """The least level that regret exceeds with a chance of at most 1 − `confidence`."""

    confidence: float = 0.95
    relative: bool = False
    randomized: bool = False

    @property
    def name(self) -> str:
        share = " as a share of the oracle's cost," * self.relative
        return f"worst-case regret{share}{at_confidence(self.confidence)}"

    def question(self) -> tuple[Callable[..., None], float, float]:
        risk = 1 - self.confidence
        return two_tails.worst_level, risk, min(risk, self.confidence)

    def worst_case(
        self,
        policy: Policy,
        d: Floats,
        problem: Newsvendor,
        rtol: float | None = None,
        progress: Progress | None = None,
    ) -> ConfidentWorstCase:
        """For inputs that have been checked; it does not warn."""
        found = self.of_rule(checked_rule(policy, d, problem), d, problem.q, rtol, progress)
        lower, upper = self.in_units(float(found["lower"]), float(found["upper"]), problem)
        shared = self.described(found, d, problem)
        return ConfidentWorstCase(
            lower=lower, upper=upper, confidence=self.confidence, policy=policy, **shared
        )


def exceedance(
    policy: Policy,
    d: ArrayLike,
    problem: Newsvendor,
    level: float | str,
    relative: bool = False,
    *,
    randomized: bool = False,
    rtol: float | None = None,
    progress: Progress | None = None,
) -> Exceedance:
    """The worst chance that the order's regret exceeds `level`, certified.

    The regret is the order's expected cost under the future law, less the best order's; the chance
    is over the samples. The worst is over the same laws as in `worst_case`. This is the exact form
    of a concentration bound's "within ε of the best cost with probability 1 − δ", as in Levi,
    Roundy and Shmoys (2007). A share needs neither a slack nor a bounded support.

    Parameters
    ----------
    policy : Policy
    d : array_like
        Each sample's Kolmogorov distance from the future law.
    problem : Newsvendor
    level : float or str
        A regret in the costs' currency, or "25%" of the no-data regret. With `relative`, a share of
        the oracle's cost: 0.25 or "25%".
    relative : bool
    randomized : bool
        Whether a mixture draws one of its orders. Otherwise it orders their mean, and the bracket
        has a real gap.
    rtol : float, optional
        The bracket's width, as a share of the chance, or of 0.1 if the chance is smaller: by
        default 1e-6 where P can be computed exactly, and 1e-3 for general weights. A wider bracket
        is still valid, and comes with a `WideBracketWarning`.
    progress : callable, optional
        Called with (steps done, steps in all).

    Returns
    -------
    Exceedance

    Examples
    --------
    >>> import regret
    >>> erm, problem = regret.policies.ERM(), regret.Newsvendor(q=0.9)
    >>> found = regret.exceedance(erm, regret.constant(0, 100), problem, "25%", relative=True)
    >>> round(found.upper, 4)
    0.3125
    >>> found.future_masses.round(3).tolist()
    [0.878, 0.122, 0.0]
    """
    d, problem = check_setting(d, problem)
    asked = RegretAtConfidence(
        relative=check_flag(relative, "relative"), randomized=check_flag(randomized, "randomized")
    )
    level = asked.target(level, problem, "level")
    # The clip keeps every product within a float's range, and moves no chance by a rounding.
    unit_level = max(min(asked.unit_target(level, problem), 1e100), 1e-100)
    criterion = ChanceAbove(unit_level, asked.relative, asked.randomized)
    rule = checked_rule(check_policy(policy), d, problem)
    found = criterion.of_rule(rule, d, problem.q, check_rtol(rtol), progress)
    result = Exceedance(
        lower=float(found["lower"]),
        upper=float(found["upper"]),
        level=level,
        policy=policy,
        **criterion.described(found, d, problem),
    )
    if not result.converged:
        criterion.warn(result)
    return result
