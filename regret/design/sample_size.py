"""How many samples a target needs, with a proof for every size where one is known.

ERM is settled by `horizon`. An optimal design never gets worse with more samples, so bisection
settles it. A rule that stops changing is checked up to that size. Anything else is scanned, and
the result says that it is not proved.
"""

import math
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from regret import _checks
from regret._checks import Floats, Ints
from regret._results import Progress, Result, round_up, stage
from regret.analysis.criteria.base import Criterion, at_confidence
from regret.analysis.criteria.choice import choose
from regret.analysis.criteria.relative import slack_outweighs
from regret.design import best_policy, rank_mixture, solution, two_point
from regret.design.by_size import Curve, settles_at
from regret.design.designed import ERMDagger, KStarERMDagger, LeastRegretPolicy, MinimaxPolicy
from regret.design.effective_size import best_size, smallest_equal_size, smallest_meeting
from regret.design.game import Game, Linear
from regret.design.horizon import Block, Goal, erm_goal
from regret.dissimilarity import MAX_SAMPLES
from regret.policies import (
    ERM,
    CountingPolicy,
    ExponentialWeights,
    KernelWeights,
    NearestNeighbors,
    Policy,
)
from regret.policies.base import check_policy, check_problem, checked_rule
from regret.problem import Newsvendor

MAX_HORIZON = 200_000_000

_MOST_SCANNED = 5_000
_MOST_SCANNED_RANKS = 20_000
_SCANNED_WITHOUT_PROOF = 500
_SCANNED_TRUTH_TABLES = 15  # each has 2ⁿ entries
_STAGES = (0.1, 0.01, 1e-3, 1e-4, 1e-9)  # each size is bracketed only as finely as it takes
_TOO_CLOSE = "too close to call"
_UNFINISHED = "the design for n = {:,} did not converge, so more samples might do worse"


class UndecidedWarning(UserWarning):
    """An answer could not be proved for every sample size."""


@dataclass(frozen=True)
class SampleComplexity(Result):
    """The `first` sample size that meets `target`, and the one `from_then_on` which all do.

    Attributes
    ----------
    first, from_then_on : int or None
        If `proved`, both hold for all sizes, and None means never. Otherwise a size that is given
        still meets the target, but None only means that none was found.
    last : int or None
        Under drift, the last size that meets the target, if it is proved that no larger one does.
    target : float
        In the costs' currency; a share of the oracle's cost if `relative`; a service level if
        `service`.
    proved, note : bool, str
        If not `proved`, `note` says what is open.
    slack : float or None
        For an expected share, the regret allowed on top of it at every size.
    slack_outweighs : bool
        Whether that slack is more than the target share can come to, so that the sizes say little.
    relative, confidence, service
        What was asked.
    """

    first: int | None
    from_then_on: int | None
    target: float
    proved: bool
    note: str
    relative: bool = False
    slack: float | None = None
    confidence: float | None = None
    service: bool = False
    last: int | None = None
    slack_outweighs: bool = False

    def _row(self) -> dict[str, object]:
        none = "never" if self.proved else "unknown"
        return {"first": none, "from_then_on": none} | super()._row()

    def __repr__(self) -> str:
        status = "proved" if self.proved else f"not proved: {self.note}"
        sizes = f"first={self.first}, from_then_on={self.from_then_on}"
        sizes += f", last={self.last}" if self.last else ""
        sizes += at_confidence(self.confidence)
        slack = f"slack={round_up(self.slack, 3)}" if self.slack else ""
        if self.slack_outweighs:
            return f"SampleComplexity({slack}, which outweighs the share; {sizes}, {status})"
        return f"SampleComplexity({', '.join(filter(None, [sizes, slack, status]))})"


class _Answer(NamedTuple):
    size: int | None  # None is never
    obstacle: str = ""  # what stands in the way of proving it


class _Answers(NamedTuple):
    first: _Answer
    from_then_on: _Answer
    last: int | None = None


@dataclass(frozen=True)
class _Question:
    """A `target` on the unit problem, where sample i has dissimilarity `zeta` + `drift` · i."""

    policy: Policy
    criterion: Criterion
    zeta: float
    drift: float
    q: float
    target: float
    progress: Progress | None

    def d(self, n: int) -> Floats:
        return self.zeta + self.drift * np.arange(1, n + 1)


def sample_complexity(
    policy: Policy,
    zeta: float,
    problem: Newsvendor,
    target: float | str,
    *,
    drift: float = 0.0,
    relative: bool = False,
    slack: float | None = None,
    confidence: float | str | None = None,
    service: bool = False,
    randomized: bool = False,
    progress: Progress | None = None,
) -> SampleComplexity:
    """The number of samples that `policy` needs for a worst case of at most `target`.

    The curve is jagged, so there are two answers (as in Besbes, Ma and Mouchtaki, Table 2). One
    that cannot be proved for all sizes comes with an `UndecidedWarning`.

    Parameters
    ----------
    policy : Policy
    zeta : float
        Every sample's Kolmogorov distance from the future law.
    problem : Newsvendor
    target : float or str
        A regret in the costs' currency, or "25%" of the no-data regret. With `relative`, a share of
        the oracle's cost: 0.1 or "10%". With `service`, the service level to reach.
    drift : float
        Sample i, newest first, is at `zeta` + `drift` × i. Too long a history then does harm.
    relative, slack, confidence, service, randomized
        The criterion, as in `learning_curve`; one slack serves all sizes.
    progress : callable, optional
        Called with (steps done, steps in all).

    Returns
    -------
    SampleComplexity

    Examples
    --------
    >>> import regret
    >>> erm, problem = regret.policies.ERM(), regret.Newsvendor(q=0.9)
    >>> regret.sample_complexity(erm, 0, problem, "10%", relative=True, confidence=0.95)
    SampleComplexity(first=3323, from_then_on=3450 with 95 % confidence, proved)
    >>> regret.sample_complexity(erm, 0, problem, "20%", drift=0.001)
    SampleComplexity(first=16, from_then_on=None, last=67, proved)
    """
    policy = check_policy(policy)
    problem = check_problem(problem)
    zeta = _checks.non_negative(zeta, "zeta")
    drift = _checks.non_negative(drift, "drift")
    criterion = choose(
        problem,
        relative=relative,
        slack=slack,
        confidence=confidence,
        service=service,
        randomized=randomized,
    )
    criterion = criterion.shared(zeta + drift * np.arange(1, _SCANNED_WITHOUT_PROOF + 1), problem.q)
    target = criterion.target(target, problem)
    unit_target = criterion.unit_target(target, problem)
    slack = criterion.slack_in_units(problem)
    policy = policy.at_slack(slack, problem.scale)
    question = _Question(policy, criterion, zeta, drift, problem.q, unit_target, progress)
    first, lasting, last = _answers(question)

    note = first.obstacle
    if first.obstacle != lasting.obstacle:
        named = {"first": first.obstacle, "from then on": lasting.obstacle}
        note = "; ".join(f"{name}: {obstacle}" for name, obstacle in named.items() if obstacle)
    if note:
        warnings.warn(note, UndecidedWarning, stacklevel=2)
    return SampleComplexity(
        first.size,
        lasting.size,
        target,
        proved=not note,
        note=note,
        relative=criterion.relative,
        slack=slack,
        confidence=criterion.confidence,
        service=criterion.service,
        last=last,
        slack_outweighs=bool(slack and slack_outweighs(target, slack, problem)),
    )


def _answers(asked: _Question) -> _Answers:
    policy = asked.policy
    most = _ranked_as_erm(asked)
    goal = erm_goal(asked.criterion, asked.zeta, asked.q, asked.target) if most else None
    if goal and not asked.drift:
        return _erm(goal, int(most) if most < math.inf else None, asked.progress)
    if _never_worse(asked):
        answer = _improving(asked)
        return _Answers(answer, answer)

    # From this size on the verdict is known to stay as it is.
    final = settles_at(policy, asked.d(2)) or math.inf
    if goal:
        final = min(final, goal.missed_under_drift(asked.d(_MOST_SCANNED_RANKS)))
    if isinstance(policy, CountingPolicy):
        return _scan(asked, _SCANNED_TRUTH_TABLES, is_final=final == _SCANNED_TRUTH_TABLES)
    if final <= (_MOST_SCANNED_RANKS if most else _MOST_SCANNED):
        return _scan(asked, math.ceil(final), is_final=True)
    return _scan(asked, _MOST_SCANNED if most else _SCANNED_WITHOUT_PROOF, is_final=False)


def _ranked_as_erm(asked: _Question) -> float:
    """If this is ERM on the first samples, the most that it takes; and otherwise 0."""
    policy = asked.policy
    if getattr(policy, "threshold", None) is not None:
        return 0
    if _acts_as(policy, KernelWeights) and not asked.drift:
        policy.build(asked.d(1), Newsvendor(asked.q))  # equal weights, if the kernel covers zeta
        return math.inf
    if _acts_as(policy, ERM) or policy == ExponentialWeights(1):
        return math.inf
    if isinstance(policy, NearestNeighbors) and _acts_as(policy, NearestNeighbors):
        # Under drift, a horizon past k says nothing of this policy.
        return 0 if asked.drift else _checks.whole(policy.k, "k", most=MAX_HORIZON)
    return 0


def _never_worse(asked: _Question) -> bool:
    """Whether the policy is optimal for the criterion, in a class that grows with the samples."""
    policy = asked.policy
    criterion = asked.criterion
    if not isinstance(policy, LeastRegretPolicy) or not isinstance(criterion, Linear):
        return False
    same_slack = math.isclose(policy.slack or 0.0, criterion.slack or 0.0, rel_tol=1e-9)
    if policy.relative != criterion.relative or not same_slack:
        return False
    if isinstance(policy, ERMDagger):
        return _acts_as(policy, ERMDagger) and policy.ranks == "all" and not asked.drift
    return _acts_as(policy, MinimaxPolicy, KStarERMDagger)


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


def _erm(goal: Goal, settles: int | None, progress: Progress | None) -> _Answers:
    def blocks(last: float, downwards: bool = False) -> Iterable[Block]:
        for block in goal.blocks(int(last), downwards):
            if progress is not None:
                progress(int(last) - block.start if downwards else block.stop, int(last))
            yield block

    if settles is not None:
        return _Answers(_first(blocks(settles)), _lasting(blocks(settles, True), settles))
    above = goal.target > goal.limit() * (1 + 1e-9)
    below = goal.target < goal.limit() * (1 - 1e-9)
    horizon = goal.met_from() if above else goal.missed_from() if below else math.inf
    if horizon <= MAX_HORIZON:
        lasting = _lasting(blocks(horizon, True), int(horizon)) if above else _Answer(None)
        return _Answers(_first(blocks(horizon)), lasting)
    why = "since the target is so near the curve's limit that millions of sizes decide"
    unknown = _Answer(None, f"{_TOO_CLOSE}, {why}")
    first = _first(blocks(MAX_SAMPLES))
    return _Answers(first if first.size else unknown, _Answer(None) if below else unknown)


def _improving(asked: _Question) -> _Answer:
    """For policies that more samples never hurt, so that both answers are one."""
    policy = asked.policy
    target = asked.target
    assert isinstance(asked.criterion, Linear)
    game = Game(np.array([min(asked.zeta, 1.0)]), asked.q, asked.criterion)
    # Designs are optimal to this precision, so their regrets fall with n only up to it.
    precision = game.precision(rank_mixture.RTOL)
    if asked.drift:
        precision = getattr(policy, "rtol", 0.0) + best_policy.RTOL
    margin = 1 + 2 * precision * max(1.0, game.criterion.floor / target)

    if game.criterion.slack == 0 and asked.d(1)[0] > 0:
        return _Answer(None)  # outliers can then mislead any policy, when the oracle pays nothing
    lowest = highest = two_point.payoff_floor(game)
    near_limit = lowest < target < lowest * (1.0001 + getattr(policy, "rtol", 0.0))
    if isinstance(policy, KStarERMDagger) and near_limit and not asked.drift:
        settled = best_size(
            asked.zeta, Newsvendor(asked.q), policy.rtol, "all", None, game.criterion
        )
        if not settled.converged:
            return _Answer(None, _UNFINISHED.format(settled.k))
        lowest = settled.lower
        highest = settled.upper
    if target < lowest * (1 - 1e-9):
        return _Answer(None)
    if target <= highest * margin and not asked.drift:
        return _Answer(None, f"{_TOO_CLOSE}: the target equals the limit as n grows")

    unfinished = []

    @cache
    def bracket(n: int) -> tuple[float, float]:
        d = asked.d(n)
        design, converged = _design(policy, d, game)
        if not converged:
            unfinished.append(n)
        found = game.criterion.of_rule(design.build(d, Newsvendor(asked.q)), d, asked.q)
        return found["lower"] / margin, found["upper"] * margin

    def ends_search(n: int) -> bool:  # past an unfinished design, bisection proves nothing
        return bracket(n)[1] <= target or n in unfinished

    n, most = _smallest(ends_search, asked, game.in_money(target))
    if unfinished:
        met = n is not None and bracket(n)[1] <= target
        return _Answer(n if met else None, _UNFINISHED.format(min(unfinished)))
    if n is None and asked.drift and asked.zeta + asked.drift * most >= 1:  # the rest say nothing
        return _Answer(None, "" if bracket(most)[0] > target else f"the limit is {_TOO_CLOSE}")
    if n is None:
        return _Answer(None, f"more than the limit of {most:,} samples")
    proved = n == 1 or bracket(n - 1)[0] > target
    return _Answer(n, "" if proved else f"n = {n - 1} is {_TOO_CLOSE}")


def _smallest(
    meets: Callable[[int], bool], asked: _Question, regret: float
) -> tuple[int | None, int]:
    """The least size that `meets`, if any does up to the size given second.

    `regret` is the target in money, which tells where to start.
    """
    if not asked.drift:
        found = smallest_equal_size(meets, asked.zeta, asked.q, regret, asked.progress)
        return found, solution.MAX_EQUAL_SAMPLES
    most = math.ceil(min(1 / asked.drift, solution.MAX_UNEQUAL_SAMPLES))
    return smallest_meeting(meets, 1, most), most


def _design(policy: Policy, d: Floats, like: Game) -> tuple[Policy, bool]:
    """What a designed policy stands for at `d`, and whether that is proved to be optimal."""
    if isinstance(policy, KStarERMDagger):
        found = best_size(d, Newsvendor(like.q), policy.rtol, "all", None, like.criterion)
        return found.policy, bool(found.converged)
    game = solution.game_on(d, like.q, like.criterion)
    if d[0] < d[-1]:
        rtol = best_policy.RTOL
        solved = best_policy.solve_minimax(game, rtol, tight=False)
    else:
        rtol = game.precision(rank_mixture.RTOL)
        solved = rank_mixture.solve_ranks(game, "all", rtol)
    return solution.policy(solved, d), solved.within(rtol)


def _scan(asked: _Question, last: int, is_final: bool) -> _Answers:
    """Check the sizes up to `last`; if it `is_final`, every larger one fares as it does."""
    met: dict[int, bool | None] = {}
    # Without a proof for later sizes, the scan can stop at the first that meets the target.
    stops = [last] if is_final else sorted({-(-last // share) for share in (16, 4, 1)})
    for index, stop in enumerate(stops):
        sizes = np.arange(len(met) + 1, stop + 1)
        met |= _verdicts(asked, sizes, is_final, stage(asked.progress, index, len(stops)))
        if any(met.values()):
            break
    blocks = [Block(n, n, verdict) for n, verdict in met.items()]
    first = _first(blocks)
    if not is_final:
        unknown = _Answer(None, f"this policy was checked only up to n = {len(met):,}")
        return _Answers(first if first.size else unknown, unknown)
    lasting = _lasting(reversed(blocks), last)
    latest = next((block for block in reversed(blocks) if block.met is not False), None)
    ends = asked.drift and lasting.size is None and latest and latest.met
    return _Answers(first, lasting, latest.stop if ends and latest else None)


def _verdicts(
    asked: _Question, sizes: Ints, lasting: bool, progress: Progress | None
) -> dict[int, bool | None]:
    """Whether each size meets the target. One that cannot change an answer may be left at None."""
    problem = Newsvendor(asked.q)
    d = asked.d(sizes[-1])
    met: dict[int, bool | None] = dict.fromkeys(sizes.tolist())
    for index, rtol in enumerate(_STAGES):
        if rtol == _STAGES[-1]:  # only an exact P can give more
            rules = (checked_rule(asked.policy.on_first(n), d[:n], problem) for n in sizes.tolist())
            sizes = sizes[[not rule.finest() for rule in rules]]
        if not sizes.size:
            break
        report = stage(progress, index, 2) if index < 2 else None
        found = Curve(asked.policy, d, problem, asked.criterion, rtol).brackets(sizes, report)
        unsure = (found["lower"] <= asked.target) & (asked.target < found["upper"])
        verdicts = (found["upper"] <= asked.target)[~unsure]
        met.update(zip(sizes[~unsure].tolist(), verdicts.tolist(), strict=True))
        sizes = _that_matter(sizes[unsure], met, lasting)
    return met


def _that_matter(unsure: Ints, met: dict[int, bool | None], lasting: bool) -> Ints:
    """Those before the first size known to meet the target, or after the last to meet or miss."""
    meeting = [n for n, verdict in met.items() if verdict]
    missing = [n for n, verdict in met.items() if verdict is False]
    last = min(max(meeting, default=0), max(missing, default=0))
    return unsure[(unsure < min(meeting, default=math.inf)) | (lasting & (unsure > last))]


def _first(ascending: Iterable[Block]) -> _Answer:
    obstacle = ""
    for block in ascending:
        if block.met:
            return _Answer(block.start, obstacle)
        if block.met is None and not obstacle:
            obstacle = f"n = {block.start:,} is {_TOO_CLOSE}"
    return _Answer(None, obstacle)


def _lasting(descending: Iterable[Block], last: int) -> _Answer:
    """Every size past `last` is known to fare as `last` does."""
    for block in descending:
        if not block.met:
            obstacle = f"n = {block.stop:,} is {_TOO_CLOSE}" if block.met is None else ""
            return _Answer(None if block.stop == last else block.stop + 1, obstacle)
    return _Answer(1)
