"""How many equally dissimilar samples a regret target needs."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np

from regret import _checks
from regret._checks import Floats, Ints
from regret._results import Progress, round_up, stage
from regret.analysis.criteria.absolute import rule_peak
from regret.analysis.criteria.least_slack import MARGIN, least_slack
from regret.analysis.criteria.relative import slack_in_units
from regret.analysis.one_rank.one_bend import rank_ratios
from regret.design import erm_horizon, rank_mixture, solution, two_point
from regret.design.by_size import Objective, brackets_by_size
from regret.design.designed import ERMDagger, KStarERMDagger, MinimaxPolicy
from regret.design.effective_size import best_size, smallest_equal_size
from regret.design.erm_horizon import Goal
from regret.design.relative_horizon import RelativeGoal
from regret.dissimilarity import MAX_SAMPLES
from regret.policies import (
    ERM,
    CountingPolicy,
    ExponentialWeights,
    KernelWeights,
    NearestNeighbors,
    Policy,
    Rule,
)
from regret.policies.base import check_policy, check_problem, checked_rule
from regret.problem import Newsvendor, quantile_rank

MAX_HORIZON = 200_000_000

_MOST_SCANNED = 5_000
_SCANNED_WITHOUT_PROOF = 500
_SCANNED_TRUTH_TABLES = 15  # each has 2ⁿ entries
_STAGES = (0.1, 0.01, 1e-3, 1e-4, 1e-9)  # each size is bracketed only as finely as it takes
_TOO_CLOSE = "too close to call"
_UNFINISHED = "the design for n = {:,} did not converge, so more samples might do worse"

# A size, or None for never; and what stands in the way of proving it, if anything.
Answer = tuple[int | None, str]
Blocks = Iterable[tuple[int, int, bool | None]]


class UndecidedWarning(UserWarning):
    """An answer could not be proved for every sample size."""


@dataclass(frozen=True)
class SampleComplexity:
    """The `first` sample size that meets `target`, and the one `from_then_on` which all do.

    When `proved`, both hold for all sizes, and None means never. Otherwise `note` says what is
    open: a size that is given still meets the target, but None only means that none was found.

    If `relative`, `target` is a share of the oracle's cost, met but for `slack` in regret's units.
    If none was given, each size has its own default, and `slack` is that of the `first`.
    """

    first: int | None
    from_then_on: int | None
    target: float
    proved: bool
    note: str
    relative: bool = False
    slack: float | None = None

    def __repr__(self) -> str:
        status = "proved" if self.proved else f"not proved: {self.note}"
        sizes = f"first={self.first}, from_then_on={self.from_then_on}"
        slack = f", slack={round_up(self.slack, 3)}" if self.slack else ""
        return f"SampleComplexity({sizes}{slack}, {status})"


def sample_complexity(
    policy: Policy,
    zeta: float,
    problem: Newsvendor,
    target: float | str,
    *,
    relative: bool = False,
    slack: float | None = None,
    progress: Progress | None = None,
) -> SampleComplexity:
    """The samples at dissimilarity `zeta` that `policy` needs for a worst case of at most `target`.

    `target` is a regret, or a share of the no-data regret written as "25%". With `relative` it is
    a share of the oracle's cost, "10%" or 0.1, for `relative_worst_case` at this `slack`, or else
    at each size's default. The curve is jagged, so there are two answers. An answer that cannot be
    proved for all sizes comes with an `UndecidedWarning`.
    """
    policy, zeta = check_policy(policy), _checks.non_negative(zeta, "zeta")
    objective = Objective.checked(relative, slack, check_problem(problem))
    target = _share_or_number(target, 1.0) if relative else check_target(target, problem)
    goal = target if relative else target / problem.scale
    first, lasting = _answers(policy, zeta, problem.q, goal, objective, progress)
    notes = [
        f"{name}: {why}" for name, why in (("first", first[1]), ("from then on", lasting[1])) if why
    ]
    note = first[1] if first[1] == lasting[1] else "; ".join(notes)
    if note:
        warnings.warn(note, UndecidedWarning, stacklevel=2)
    if slack is not None:
        slack = float(slack)
    elif relative and first[0] is not None:
        slack = float(slack_in_units(_default_slack(policy, zeta, problem.q, first[0]), problem))
    return SampleComplexity(first[0], lasting[0], target, not note, note, objective.relative, slack)


def check_target(target: float | str, problem: Newsvendor) -> float:
    """`target` in regret units."""
    return _share_or_number(target, check_problem(problem).no_data_regret)


def _share_or_number(target: float | str, whole: float) -> float:
    if isinstance(target, str) and target.rstrip().endswith("%"):
        return _checks.positive(target.rstrip()[:-1], "target") / 100 * whole
    return _checks.positive(target, "target")


def _answers(
    policy: Policy,
    zeta: float,
    q: float,
    target: float,
    objective: Objective,
    progress: Progress | None,
) -> tuple[Answer, Answer]:
    """The first size, and the one from which all do, for a `target` on the unit problem."""
    if (most := _ranked_as_erm(policy, zeta, q)) is not None:
        goal = Goal(zeta, q, target)
        if objective.relative:
            goal = RelativeGoal(zeta, q, target, objective.slack)
        return _erm(goal, int(most) if most < math.inf else None, progress)
    optimal = _acts_as(policy, MinimaxPolicy, KStarERMDagger) or policy == ERMDagger()
    if optimal and not objective.relative:
        answer = _improving(policy, zeta, q, target, progress)
        return answer, answer
    return _scan(policy, zeta, q, target, objective, progress)


def _ranked_as_erm(policy: Policy, zeta: float, q: float) -> float | None:
    """If at equal dissimilarities this is ERM, the most samples that it takes."""
    if getattr(policy, "threshold", None) is not None:
        return None
    if _acts_as(policy, KernelWeights):
        policy.build(np.array([zeta]), Newsvendor(q))  # equal weights, if the kernel covers zeta
    if _acts_as(policy, ERM, KernelWeights) or policy == ExponentialWeights(1):
        return math.inf
    if isinstance(policy, NearestNeighbors) and _acts_as(policy, NearestNeighbors):
        return _checks.whole(policy.k, "k", most=MAX_HORIZON)
    return None


def _default_slack(policy: Policy, zeta: float, q: float, n: int) -> float:
    if _ranked_as_erm(policy, zeta, q) is not None:  # n may be too many samples to build a rule on
        sizes = np.array([n])
        return rank_ratios(sizes, quantile_rank(q, sizes), zeta, q, None, 0.1)["slack"][0]
    d = np.full(n, zeta)
    return MARGIN * least_slack(_rule_at(policy, d, q), d, q)[1]


def _acts_as(policy: Policy, *kinds: type[Policy]) -> bool:
    """Whether `policy` makes its rules as one of `kinds` does; a subclass need not."""
    return any(
        isinstance(policy, kind)
        and all(
            getattr(getattr(policy, name), "__func__", None) is getattr(kind, name)
            for name in ("build", "design", "on_first")
            if hasattr(kind, name)
        )
        for kind in kinds
    )


def _erm(goal: Goal, settles: int | None, progress: Progress | None) -> tuple[Answer, Answer]:
    def blocks(last: float, downwards: bool = False) -> Blocks:
        for block in erm_horizon.verdicts(goal, int(last), downwards):
            if progress is not None:
                progress(int(last) - block[0] if downwards else block[1], int(last))
            yield block

    if settles is not None:
        return _first(blocks(settles)), _lasting(blocks(settles, True), settles)
    limit = goal.limit()
    above, below = goal.target > limit * (1 + 1e-9), goal.target < limit * (1 - 1e-9)
    horizon = goal.met_from() if above else goal.missed_from() if below else math.inf
    if horizon <= MAX_HORIZON:
        lasting = _lasting(blocks(horizon, True), int(horizon)) if above else (None, "")
        return _first(blocks(horizon)), lasting
    why = (
        f"{_TOO_CLOSE}, since the target is so near the curve's limit that millions of sizes decide"
    )
    last = MAX_SAMPLES
    if math.isnan(limit):
        last = _MOST_SCANNED
        why = (
            f"checked only up to n = {last:,}: at a dissimilarity of min(q, 1 - q) or more, the "
            "default slack takes up most of the regret; give a slack to get a proof"
        )
    first = _first(blocks(last))
    return (None, why) if first[0] is None else first, (None, "" if below else why)


def _improving(
    policy: Policy, zeta: float, q: float, goal: float, progress: Progress | None
) -> Answer:
    """For policies that more samples never hurt, so that both answers are one."""
    lowest = highest = two_point.floor(zeta, q)
    if isinstance(policy, KStarERMDagger) and lowest < goal < lowest * (1.0001 + policy.rtol):
        settled = best_size(zeta, Newsvendor(q), policy.rtol, "all")
        if not settled.converged:
            return None, _UNFINISHED.format(settled.k)
        lowest, highest = settled.lower, settled.upper
    # Designs are optimal to this precision, so their regrets fall with n only up to it.
    margin = 1 + 2 * rank_mixture.RTOL
    if goal < lowest * (1 - 1e-9):
        return None, ""
    if goal <= highest * margin:
        return None, f"{_TOO_CLOSE}: the target equals the limit as n grows"

    unfinished = []

    @cache
    def bracket(n: int) -> tuple[float, float]:
        d = np.full(n, zeta)
        design, converged = _equal_design(policy, d, q)
        if not converged:
            unfinished.append(n)
        peak, _ = rule_peak(design.build(d, Newsvendor(q)), d, q)
        return peak["lower"] / margin, peak["upper"] * margin

    def ends_search(n: int) -> bool:  # past an unfinished design, bisection proves nothing
        return bracket(n)[1] <= goal or n in unfinished

    n = smallest_equal_size(ends_search, zeta, q, goal, progress)
    if unfinished:
        met = n is not None and bracket(n)[1] <= goal
        return n if met else None, _UNFINISHED.format(min(unfinished))
    if n is None:
        return None, f"more than the limit of {rank_mixture.MAX_EQUAL_SAMPLES:,} samples"
    return n, "" if n == 1 or bracket(n - 1)[0] > goal else f"n = {n - 1} is {_TOO_CLOSE}"


def _equal_design(policy: Policy, d: Floats, q: float) -> tuple[Policy, bool]:
    """What a designed policy stands for at equal `d`, and whether that is proved to be optimal."""
    if isinstance(policy, KStarERMDagger):
        found = best_size(d, Newsvendor(q), policy.rtol, "all")
        return found.policy, bool(found.converged)
    solved = rank_mixture.solve_ranks(rank_mixture.prepare(d), q, "all", rank_mixture.RTOL)
    return solution.policy(solved, d), solved.within(rank_mixture.RTOL)


def _scan(
    policy: Policy,
    zeta: float,
    q: float,
    goal: float,
    objective: Objective,
    progress: Progress | None,
) -> tuple[Answer, Answer]:
    settles = policy.settles_at()
    last = settles if settles and settles <= _MOST_SCANNED else _SCANNED_WITHOUT_PROOF
    if isinstance(policy, CountingPolicy):
        last = _SCANNED_TRUTH_TABLES
    d, sizes = np.full(last, zeta), np.arange(1, last + 1)
    met: dict[int, bool | None] = dict.fromkeys(sizes.tolist())
    for index, rtol in enumerate(_STAGES):
        if rtol == _STAGES[-1]:  # only an exact P can give more
            sizes = sizes[[not _rule_at(policy, d[:n], q).finest() for n in sizes.tolist()]]
        if sizes.size:
            report = stage(progress, min(index, 1), 2) if index < 2 else None
            found = brackets_by_size(policy, d, Newsvendor(q), sizes, objective, rtol, report)
            unsure = (found["lower"] <= goal) & (goal < found["upper"])
            met |= zip(
                sizes[~unsure].tolist(), (found["upper"][~unsure] <= goal).tolist(), strict=True
            )
            sizes = _that_matter(sizes[unsure], met, last == settles)
    blocks = [(n, n, verdict) for n, verdict in met.items()]
    first = _first(blocks)
    if last == settles:
        return first, _lasting(reversed(blocks), last)
    why = f"this policy was checked only up to n = {last}"
    return (None, why) if first[0] is None else first, (None, why)


def _rule_at(policy: Policy, d: Floats, q: float) -> Rule:
    return checked_rule(policy.on_first(d.size), d, Newsvendor(q))


def _that_matter(unsure: Ints, met: dict[int, bool | None], lasting: bool) -> Ints:
    """Those before the first size known to meet the goal, or after the last known to miss it."""
    first = min((n for n, verdict in met.items() if verdict), default=math.inf)
    last = max((n for n, verdict in met.items() if verdict is False), default=0)
    return unsure[(unsure < first) | (lasting & (unsure > last))]


def _first(ascending: Blocks) -> Answer:
    doubt = ""
    for start, _, met in ascending:
        if met:
            return start, doubt
        if met is None and not doubt:
            doubt = f"n = {start:,} is {_TOO_CLOSE}"
    return None, doubt


def _lasting(descending: Blocks, last: int) -> Answer:
    """Every size past `last` is known to fare as `last` does."""
    for _, stop, met in descending:
        if not met:
            doubt = f"n = {stop:,} is {_TOO_CLOSE}" if met is None else ""
            return None if stop == last else stop + 1, doubt
    return 1, ""
