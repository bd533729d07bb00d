"""How many equally dissimilar samples a regret target needs."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np

from regret import _checks
from regret._checks import Floats
from regret._results import Progress
from regret.analysis.kolmogorov import rule_peak
from regret.design import erm_horizon, rank_mixture, solution, two_point
from regret.design.designed import ERMDagger, KStarERMDagger, MinimaxPolicy
from regret.design.effective_size import best_size, smallest_equal_size
from regret.dissimilarity import MAX_SAMPLES
from regret.policies import (
    ERM,
    CountingPolicy,
    ExponentialWeights,
    KernelWeights,
    NearestNeighbors,
    Policy,
)
from regret.policies.base import NoSampleError, check_policy, check_problem
from regret.problem import Newsvendor

MAX_HORIZON = 200_000_000

_MOST_SCANNED = 5_000
_SCANNED_WITHOUT_PROOF = 500
_SCANNED_TRUTH_TABLES = 15  # each has 2ⁿ entries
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
    """

    first: int | None
    from_then_on: int | None
    target: float
    proved: bool
    note: str

    def __repr__(self) -> str:
        status = "proved" if self.proved else f"not proved: {self.note}"
        return f"SampleComplexity(first={self.first}, from_then_on={self.from_then_on}, {status})"


def sample_complexity(
    policy: Policy,
    zeta: float,
    problem: Newsvendor,
    target: float | str,
    *,
    progress: Progress | None = None,
) -> SampleComplexity:
    """The samples at dissimilarity `zeta` that `policy` needs for a worst case of at most `target`.

    `target` is a regret, or a share of the no-data regret written as "25%". The curve is jagged,
    so there are two answers. An answer that cannot be proved comes with an `UndecidedWarning`.
    """
    zeta, target = _checks.non_negative(zeta, "zeta"), check_target(target, problem)
    result = needed(check_policy(policy), zeta, problem, target, progress)
    if not result.proved:
        warnings.warn(result.note, UndecidedWarning, stacklevel=2)
    return result


def check_target(target: float | str, problem: Newsvendor) -> float:
    """`target` in regret units."""
    no_data = check_problem(problem).no_data_regret
    if isinstance(target, str) and target.rstrip().endswith("%"):
        return _checks.positive(target.rstrip()[:-1], "target") / 100 * no_data
    return _checks.positive(target, "target")


def needed(
    policy: Policy,
    zeta: float,
    problem: Newsvendor,
    target: float,
    progress: Progress | None = None,
) -> SampleComplexity:
    q, goal = problem.q, target / problem.scale
    if _acts_as(policy, KernelWeights):
        policy.build(np.array([zeta]), problem)  # all weights are equal, if the kernel covers zeta
    if _acts_as(policy, ERM, KernelWeights) or policy == ExponentialWeights(1):
        first, lasting = _erm(zeta, q, goal, None)
    elif isinstance(policy, NearestNeighbors) and _acts_as(policy, NearestNeighbors):
        first, lasting = _erm(zeta, q, goal, _checks.whole(policy.k, "k", most=MAX_HORIZON))
    elif _acts_as(policy, MinimaxPolicy, KStarERMDagger) or policy == ERMDagger():
        first = lasting = _improving(policy, zeta, q, goal, progress)
    else:
        first, lasting = _scan(policy, zeta, q, goal, progress)
    notes = [
        f"{name}: {why}" for name, why in (("first", first[1]), ("from then on", lasting[1])) if why
    ]
    if first[1] and first[1] == lasting[1]:
        notes = [first[1]]
    return SampleComplexity(first[0], lasting[0], target, not notes, "; ".join(notes))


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


def _erm(zeta: float, q: float, goal: float, settles: int | None) -> tuple[Answer, Answer]:
    def blocks(last: float, downwards: bool = False) -> Blocks:
        return erm_horizon.verdicts(zeta, q, goal, int(last), downwards)

    if settles is not None:
        return _first(blocks(settles)), _lasting(blocks(settles, True), settles)
    limit = erm_horizon.limit(zeta, q)
    above, below = goal > limit * (1 + 1e-9), goal < limit * (1 - 1e-9)
    horizon = math.inf
    if above or below:
        horizon = (erm_horizon.met_from if above else erm_horizon.missed_from)(zeta, q, goal)
    if horizon <= MAX_HORIZON:
        lasting = _lasting(blocks(horizon, True), int(horizon)) if above else (None, "")
        return _first(blocks(horizon)), lasting
    first = _first(blocks(MAX_SAMPLES))
    why = (
        f"{_TOO_CLOSE}, since the target is so near the curve's limit that millions of sizes decide"
    )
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

    n = smallest_equal_size(lambda n: bracket(n)[1] <= goal, zeta, q, goal, progress)
    if unfinished:
        return n, _UNFINISHED.format(min(unfinished))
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
    policy: Policy, zeta: float, q: float, goal: float, progress: Progress | None
) -> tuple[Answer, Answer]:
    settles = policy.settles_at()
    last = settles if settles and settles <= _MOST_SCANNED else _SCANNED_WITHOUT_PROOF
    if isinstance(policy, CountingPolicy):
        last = _SCANNED_TRUTH_TABLES
    blocks = []
    for n in range(1, last + 1):
        blocks.append((n, n, _meets(policy, np.full(n, zeta), q, goal)))
        if progress is not None:
            progress(n, last)
    first = _first(blocks)
    if last == settles:
        return first, _lasting(reversed(blocks), last)
    why = f"this policy was checked only up to n = {last}"
    return (None, why) if first[0] is None else first, (None, why)


def _meets(policy: Policy, d: np.ndarray, q: float, goal: float) -> bool | None:
    try:
        rule = policy.on_first(d.size).build(d, Newsvendor(q))
    except NoSampleError:
        return False
    for rtol in (0.1, 0.01, 1e-3, 1e-4) if rule.finest() else (1e-9,):
        peak, _ = rule_peak(rule, d, q, rtol)
        if not peak["lower"] <= goal < peak["upper"]:
            return bool(peak["upper"] <= goal)
    return None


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
