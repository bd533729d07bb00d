"""Step 4: a rule for each history, and the certificate that goes with it.

A rule may be designed for any dissimilarities, but it is certified at ones that are, sample for
sample, no smaller than the history's own. Every law that the history allows is then covered. That
is what lets thousands of products share a few designs.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from regret._checks import Floats, Ints
from regret._results import Progress
from regret._workers import parallel_map
from regret.analysis import branches
from regret.analysis.criteria.absolute import Regret
from regret.analysis.criteria.relative import RelativeRegret
from regret.analysis.criteria.service import least_service
from regret.design import MinimaxPolicy, ServiceLevelPolicy, TooFewSamplesError
from regret.design.designed import DesignedPolicy, QuickMinimax
from regret.planning.covering import cover, cutoff
from regret.planning.histories import Histories, members
from regret.planning.terms import Goal
from regret.policies import OrderStatistic, Policy, Rule
from regret.policies.base import NoSampleError
from regret.policies.parts import Thresholds
from regret.problem import Newsvendor

MAX_DESIGNS = 64
MAX_MINIMAX_SAMPLES = 2000
_RATIO_RTOL = 1e-2
_SERVICE_TOLERANCE = 5e-4
_LEAST_DELAY = 2.0**-9

# The lengths to which a history is cut: each is at most an eighth above the one before.
_LENGTHS = [1]
while _LENGTHS[-1] < MAX_MINIMAX_SAMPLES:
    _LENGTHS.append(min(_LENGTHS[-1] + max(1, _LENGTHS[-1] // 8), MAX_MINIMAX_SAMPLES))


@dataclass(frozen=True)
class ServiceOrLargest(DesignedPolicy):
    """A service level of q; where the samples are too few for that, the largest of them."""

    def design(self, d: Floats, problem: Newsvendor) -> Policy:
        try:
            return ServiceLevelPolicy(problem.q).design(d, problem)
        except TooFewSamplesError:
            return OrderStatistic(d.size)


@dataclass(frozen=True)
class Aim:
    """A policy, and the critical ratios of the products that follow it."""

    policy: Policy
    goal: Goal
    rounds: bool = False  # whether the order will be rounded to whole units

    @property
    def drops_far_samples(self) -> bool:
        """Whether the rule does so by itself, so that histories of any length can share it."""
        return self.policy in (MinimaxPolicy(), QuickMinimax(), ServiceOrLargest())

    def rule(self, d: Floats) -> Rule:
        """Rounding costs nothing if the order is one of the samples. So where minimax mixes two
        neighbouring thresholds, which all but always give the same order, the likelier is kept.
        """
        rule = self.policy.rule(d, Newsvendor(self.goal.q))
        mixes = self.rounds and isinstance(self.policy, MinimaxPolicy | QuickMinimax)
        part = rule.parts[0] if mixes and len(rule.parts) == 1 else None
        if not isinstance(part, Thresholds) or rule.end_share or np.ptp(part.thresholds) > 1:
            return replace(rule)  # a copy leaves the caches behind on a worker
        threshold = part.thresholds[part.shares.argmax()]
        return Rule.thresholds(rule.size, part.samples, part.weights, threshold)

    def service(self, rule: Rule, d: Floats) -> float:
        """The guaranteed service level. One that was asked for is checked as its policy did."""
        asked = isinstance(self.policy, ServiceOrLargest | ServiceLevelPolicy)
        return least_service(rule, d, None if asked else _SERVICE_TOLERANCE)[0]


@dataclass(frozen=True)
class Line:
    """The dissimilarities `delay` + `step` × rank, of `length` samples."""

    step: float
    length: int
    delay: float = 0.0

    @property
    def d(self) -> Floats:
        return np.minimum(self.delay + self.step * np.arange(1.0, self.length + 1), 1.0)

    def to_design_for(self, aim: Aim) -> "Line":
        """A delay hardly changes the minimax rule, but a service level must make up for it."""
        return self if aim.policy == ServiceOrLargest() else replace(self, delay=0.0)


def lines_above(past: Histories, step: float, q: float) -> list[tuple[Line, Ints]]:
    """A few lines, each with the patterns that lie on or below it.

    A pattern's line depends on that pattern alone, so a backtest repeats an order exactly. The
    samples that could carry weight are counted, and the count is rounded down. Gaps make them
    older than their ranks say: that is the delay, which is rounded up to a power of 2.
    """
    useful = (past.d <= 1.3 * cutoff(past.d, q)[:, None]).sum(axis=1)
    lines = []
    for place, patterns in members(np.searchsorted(_LENGTHS, useful, side="right") - 1):
        even = Line(step, _LENGTHS[place])
        delays = (past.d[patterns, : even.length] - even.d).max(axis=1)
        doublings = np.ceil(np.log2(np.maximum(delays / _LEAST_DELAY, 1))).astype(int)
        for doubling, some in members(np.where(delays > 1e-12, doublings, -1)):
            delay = 0.0 if doubling < 0 else _LEAST_DELAY * 2**doubling
            lines.append((replace(even, delay=delay), patterns[some]))
    return lines


@dataclass(frozen=True)
class Design:
    """A rule, and what is proved of it on the unit problem at the dissimilarities `d`."""

    d: Floats
    rule: Rule
    lower: float
    upper: float
    side: int  # with `x`, the adversary who attains `lower`
    x: float
    service: float = np.nan
    within: float = np.nan  # the regret is at most this share of the best cost, plus `slack`
    slack: float = np.nan

    @property
    def orders_a_sample(self) -> bool:
        """Whether the order is always one of the samples."""
        parts = self.rule.parts
        return not self.rule.end_share and sum(part.shares.size for part in parts) == 1

    def lower_bounds(self, d: Floats, goal: Goal) -> Floats:
        """The regret that the adversary reaches when held to each row of `d`.

        `lower` itself would not do: it may need laws that only the rounding up allowed.
        """
        d = d[:, : self.d.size]
        lower = np.full(len(d), self.lower)
        differs = (d != self.d)[:, self.rule.used].any(axis=1)
        rounded = np.flatnonzero(differs | (goal.least < goal.most))
        too_little = self.side == branches.TOO_LITTLE
        q = goal.least if too_little else goal.most
        for block in branches.row_blocks(rounded.size, self.d.size):
            rows = rounded[block]
            tempting = np.minimum(self.x + d[rows], 1.0)
            low, high = self.rule.probability(tempting if too_little else 1 - tempting, 2e-3)
            sides = np.full(rows.size, self.side)
            chance, _ = branches.orient(low, high, sides, np.full(rows.size, self.d.size))
            lower[rows] = branches.gaps(q, sides, np.full(rows.size, self.x)).clip(0) * chance
        return lower


@dataclass(frozen=True)
class Designer:
    """Designs and certifies. Unless `fully`, it leaves out the service level and the share."""

    aim: Aim
    fully: bool
    progress: Progress | None = None

    def on_lines(self, past: Histories, step: float) -> tuple[list[Design | str], Ints]:
        """The rules of `lines_above`, certified at the samples' true ages; and each pattern's."""
        lines = lines_above(past, step, self.aim.goal.q)
        tasks = [
            (line.to_design_for(self.aim).d, past.d[patterns, : line.length].max(axis=0))
            for line, patterns in lines
        ]
        return self._designs(tasks), _group_of([patterns for _, patterns in lines])

    def on_patterns(self, past: Histories, most: int) -> tuple[list[Design | str], Ints]:
        """A design for each pattern, or past `most` for each group's largest dissimilarities."""
        d = past.d[:, :MAX_MINIMAX_SAMPLES] if self.aim.drops_far_samples else past.d
        shared = len(d) > most
        groups = self._groups(past, d, most) if shared else list(np.arange(len(d))[:, None])
        largest = (d[patterns].max(axis=0) for patterns in groups)
        templates = [template[np.isfinite(template)] for template in largest]
        designs = self._designs([(template, template) for template in templates])
        if shared and self.aim.drops_far_samples:
            return designs, _best_covering(d, designs)
        return designs, _group_of(groups)

    def _designs(self, tasks: list[tuple[Floats, Floats]]) -> list[Design | str]:
        return parallel_map(partial(_design, self.aim, self.fully), tasks, self.progress)

    def _groups(self, past: Histories, d: Floats, most: int) -> list[Ints]:
        q = self.aim.goal.q
        products = np.bincount(past.pattern)
        if not self.aim.drops_far_samples:
            # Any other policy is defined by all of its samples, so only equal lengths can share.
            def badness(d: Floats) -> Floats:
                return cutoff(d, q) + np.mean(d, axis=1, where=np.isfinite(d))

            equally_long = [patterns for _, patterns in members(past.lengths)]
            return cover(d, products, equally_long, most, badness)
        # The fullest history keeps its own design, so ragged neighbours cannot change its order.
        fullest = np.lexsort((-past.lengths, cutoff(d, q).round(12)))[:1]
        others = np.delete(np.arange(len(d)), fullest)
        return [fullest, *cover(d, products, [others], most - 2, partial(cutoff, q=q))]


def _design(aim: Aim, fully: bool, task: tuple[Floats, Floats]) -> Design | str:
    """The design, or why the policy has no rule.

    Regret is convex in q and the best cost concave, so what holds at both ends holds between.
    """
    designed_for, d = task
    try:
        rule = aim.rule(designed_for)
    except NoSampleError as error:
        if type(error) is NoSampleError:
            return f"{aim.policy!r} gives no weight to any past period: {error}"
        return str(error)
    ends = sorted({aim.goal.least, aim.goal.most})
    peak = max((Regret().of_lone_rule(rule, d, q) for q in ends), key=lambda peak: peak["upper"])
    # A copy leaves the rule's caches behind on the worker.
    design = Design(d, replace(rule), peak["lower"], peak["upper"], peak["side"], peak["x"])
    if not fully:
        return design
    ratios = [RelativeRegret().of_lone_rule(rule, d, q, _RATIO_RTOL) for q in ends]
    return replace(
        design,
        service=aim.service(rule, d),
        within=max(float(ratio["upper"]) for ratio in ratios),
        slack=max(float(ratio["slack"]) for ratio in ratios),
    )


def _group_of(groups: list[Ints]) -> Ints:
    group = np.empty(sum(patterns.size for patterns in groups), np.int64)
    for index, patterns in enumerate(groups):
        group[patterns] = index
    return group


def _best_covering(d: Floats, designs: list[Design | str]) -> Ints:
    """Samples that a rule does not use need not be covered, so this can beat a row's own group."""
    chosen = np.zeros(len(d), np.int64)
    best = np.full(len(d), np.inf)
    for index, design in enumerate(designs):
        assert isinstance(design, Design)  # a rule that drops far samples always exists
        needed = design.rule.used.max(initial=-1) + 1
        covered = (d[:, :needed] <= design.d[:needed]).all(axis=1)
        # Certificates are this accurate; within that, the first design stands.
        better = covered & (design.upper < best * (1 - 1e-3))
        chosen[better] = index
        best[better] = design.upper
    return chosen
