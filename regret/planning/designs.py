"""Design and certify a few rules, and give each history the best one that covers it."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from regret._checks import Floats, Ints
from regret._results import Progress
from regret._workers import parallel_map
from regret.analysis import branches
from regret.analysis.criteria.absolute import rule_peak
from regret.analysis.criteria.relative import rule_ratio
from regret.planning.histories import MAX_MINIMAX_SAMPLES, Histories, members
from regret.planning.recipes import Recipe
from regret.planning.sharing import cover, reach
from regret.planning.terms import Goal
from regret.policies import Rule
from regret.policies.base import NoSampleError

MAX_DESIGNS = 64
_RATIO_RTOL = 1e-2


@dataclass(frozen=True)
class Design:
    """A rule for the dissimilarities `d`, and what is proved of it on the unit problem."""

    d: Floats
    rule: Rule
    lower: float
    upper: float
    side: int  # with `x`, the adversary who attains `lower`
    x: float
    service: float = np.nan
    within: float = np.nan  # the regret is at most this share of the best cost, plus `slack`
    slack: float = np.nan


@dataclass(frozen=True)
class Assignment:
    """For each pattern: which design it follows, and a lower bound at its own dissimilarities."""

    designs: list[Design | str]  # or why the policy has no rule
    design: Ints
    lower: Floats


def assign(
    recipe: Recipe, past: Histories, fully: bool, goals: int, progress: Progress | None
) -> Assignment:
    """A design for each pattern; past MAX_DESIGNS among all `goals`, they share by rounding up.

    `fully` adds the service level and the relative guarantee.
    """
    q, minimax = recipe.goal.q, recipe.tapers
    d = past.d[:, :MAX_MINIMAX_SAMPLES] if minimax else past.d
    groups, most = list(np.arange(len(d))[:, None]), max(MAX_DESIGNS // goals, min(MAX_DESIGNS, 8))
    if shared := len(d) > most:
        groups = _groups(d, np.bincount(past.pattern), past.lengths, q, minimax, most)
    templates = [top[np.isfinite(top)] for top in (d[rows].max(axis=0) for rows in groups)]
    designs = parallel_map(partial(_design, recipe, fully), templates, progress)
    chosen = np.empty(len(d), np.int64)
    for index, rows in enumerate(groups):
        chosen[rows] = index
    if shared and minimax:
        chosen = _best_covering(d, [design for design in designs if isinstance(design, Design)])
    lower = np.full(len(d), np.nan)
    for index, rows in members(chosen):
        if isinstance(design := designs[index], Design):
            lower[rows] = _lower_bounds(design, d[rows, : design.d.size], recipe.goal)
    return Assignment(designs, chosen, lower)


def _groups(
    d: Floats, counts: Ints, lengths: Ints, q: float, minimax: bool, most: int
) -> list[Ints]:
    if not minimax:
        # Any other policy is defined by all of its samples, so only equal lengths can share.
        def badness(d: Floats) -> Floats:
            return reach(d, q) + np.mean(d, axis=1, where=np.isfinite(d))

        return cover(d, counts, [rows for _, rows in members(lengths)], most, badness)
    # The fullest history keeps its own design, so that ragged neighbours cannot change its order.
    fullest = np.lexsort((-lengths, reach(d, q).round(12)))[:1]
    others = np.delete(np.arange(len(d)), fullest)
    return [fullest, *cover(d, counts, [others], most - 2, partial(reach, q=q))]


def _design(recipe: Recipe, fully: bool, d: Floats) -> Design | str:
    """Regret is convex in q and the best cost concave, so what holds at both ends holds between."""
    try:
        rule = recipe.rule(d)
    except NoSampleError as error:
        return (
            f"{recipe.policy!r} gives no weight to any past period: {error}"
            if type(error) is NoSampleError
            else str(error)
        )
    ends = sorted({recipe.goal.least, recipe.goal.most})
    peaks = [rule_peak(rule, d, q)[0] for q in ends]
    peak = max(peaks, key=lambda peak: peak["upper"])
    # A copy leaves the rule's caches behind on the worker.
    design = Design(d, replace(rule), peak["lower"], peak["upper"], peak["side"], peak["x"])
    if not fully:
        return design
    ratios = [rule_ratio(rule, d, q, rtol=_RATIO_RTOL)[0] for q in ends]
    within, slack = (max(float(ratio[key]) for ratio in ratios) for key in ("upper", "slack"))
    return replace(design, service=recipe.service(rule, d), within=within, slack=slack)


def _best_covering(d: Floats, designs: list[Design]) -> Ints:
    """Samples that a rule does not use need not be covered, so this can beat a row's own group."""
    chosen, best = np.zeros(len(d), np.int64), np.full(len(d), np.inf)
    for index, design in enumerate(designs):
        needed = design.rule.used.max(initial=-1) + 1
        covered = (d[:, :needed] <= design.d[:needed]).all(axis=1)
        # Certificates are this accurate; within that, the first design stands.
        better = covered & (design.upper < best * (1 - 1e-3))
        chosen[better], best[better] = index, design.upper
    return chosen


def _lower_bounds(design: Design, d: Floats, goal: Goal) -> Floats:
    """The regret that the design's adversary reaches when held to each row's own dissimilarities.

    The design's own `lower` would not do: it may need laws that only the rounding allowed.
    """
    lower = np.full(len(d), design.lower)
    differs = (d != design.d)[:, design.rule.used].any(axis=1)
    rounded = np.flatnonzero(differs | (goal.least < goal.most))
    too_little = design.side == branches.TOO_LITTLE
    q = goal.least if too_little else goal.most
    for block in branches.row_blocks(rounded.size, design.d.size):
        rows = rounded[block]
        tempting = np.minimum(design.x + d[rows], 1.0)
        low, high = design.rule.probability(tempting if too_little else 1 - tempting, 2e-3)
        sides, sizes = np.full(rows.size, design.side), np.full(rows.size, design.d.size)
        chance, _ = branches.orient(low, high, sides, sizes)
        lower[rows] = branches.gaps(q, sides, np.full(rows.size, design.x)).clip(0) * chance
    return lower
