"""Brackets on the unit problem for many sample sizes, sharing what their rules have in common.

Ranks of the first samples go through one sweep, and so do quantiles under the same weights. Any
other rule is solved by itself, unless it repeats the last one.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from regret import _checks
from regret._checks import Floats, Ints
from regret._results import Progress
from regret.analysis import weight_sweep
from regret.analysis.criteria import absolute, relative
from regret.analysis.one_rank.rank_sweep import sweep_ranks
from regret.policies import Policy, Rule
from regret.policies.base import NoSampleError, checked_rule
from regret.problem import Newsvendor

Records = NDArray[np.void]

# `rtol` is the width that applied. The ends are NaN where the policy has no sample yet.
BRACKET = np.dtype([(name, "f8") for name in ("lower", "upper", "slack", "rtol")])

_BATCH = 2048  # equal dissimilarities: sizes between two reports of progress
_ALWAYS_EXACT = 32  # weights
_NO_LONGER_EXACT = 6  # after so many sizes in a row, larger ones are not examined
_LEAST_SWEPT = 4  # sizes, below which a sweep of weights does not pay


@dataclass(frozen=True)
class Objective:
    """The worst regret, or if `relative` its ratio to the oracle's cost beyond a unit `slack`."""

    relative: bool = False
    slack: float | None = None

    @classmethod
    def checked(cls, is_relative: bool, slack: float | None, problem: Newsvendor) -> "Objective":
        if is_relative not in (True, False):
            raise ValueError(f"relative must be True or False, not {is_relative!r}")
        if slack is not None and not is_relative:
            raise ValueError(
                "a slack belongs to a relative guarantee: add relative=True (--relative)"
            )
        return cls(bool(is_relative), relative.unit_slack(slack, problem))

    def of_rule(self, rule: Rule, d: Floats, q: float, rtol: float | None) -> tuple[float, ...]:
        """One `BRACKET`."""
        if self.relative:
            ratio, rtol = relative.rule_ratio(rule, d, q, self.slack, rtol)
            return ratio["lower"], ratio["upper"], ratio["slack"], rtol
        peak, rtol = absolute.rule_peak(rule, d, q, rtol)
        return peak["lower"], peak["upper"], 0.0, rtol

    def of_ranks(
        self,
        d: Floats,
        sizes: Ints,
        ranks: Ints,
        q: float,
        rtol: float | None,
        progress: Progress | None = None,
    ) -> Records:
        """A `BRACKET` for rank `ranks[j]` of the first `sizes[j]` samples, for each j."""
        pairs, repeats = np.unique(sizes * (d.size + 1) + ranks, return_inverse=True)
        sizes, ranks = np.divmod(pairs, d.size + 1)
        d = d[: sizes[-1]]
        rtol = rtol or (relative.EXACT_RTOL if self.relative else absolute.EXACT_RTOL)
        equal = d.min() == d.max()
        if not equal:
            most = absolute.MAX_UNEQUAL_SAMPLES
            _checks.whole(d.size, "the number of unequal dissimilarities", most=most)

        def solve(rows: slice) -> Records:
            if self.relative:
                return relative.prefix_rank_ratios(d, sizes[rows], ranks[rows], q, self.slack, rtol)
            return absolute.prefix_rank_peaks(d, sizes[rows], ranks[rows], q, rtol)

        if equal or self.relative:
            batch = _BATCH if equal else max(1, min(128, 2**16 // d.size))
            found = _in_batches(solve, sizes.size, batch, progress)
        else:
            found = sweep_ranks(d, sizes, ranks, q, rtol, progress)
        return _brackets(found, rtol)[repeats]

    def converged(self, brackets: Records) -> NDArray[np.bool_]:
        lower, upper, rtol = brackets["lower"], brackets["upper"], brackets["rtol"]
        narrow = (
            relative.within(lower, upper, rtol) if self.relative else upper <= lower * (1 + rtol)
        )
        return narrow | np.isnan(upper)


def brackets_by_size(
    policy: Policy,
    d: Floats,
    problem: Newsvendor,
    sizes: Ints,
    objective: Objective,
    rtol: float | None,
    progress: Progress | None,
) -> Records:
    """A `BRACKET` for the policy on d[:n], for each n of the ascending `sizes`."""
    whole = type(policy).on_first is Policy.on_first
    if whole and (claimed := policy.ranks_on_prefixes(d, problem)) is not None:
        used, ranks = (values[sizes - 1] for values in claimed)
        return objective.of_ranks(d, used, ranks, problem.q, rtol, progress)
    # A policy that reads only the samples' order takes ascending ones as it takes equal ones.
    as_equal = d.min() == d.max() or not (policy.reads_dissimilarities or (np.diff(d) < 0).any())
    settled = as_equal and policy.settles_at()
    sizes, repeats = np.unique(
        np.minimum(sizes, min(settled or d.size, d.size)), return_inverse=True
    )
    return _Sizes(policy, d, problem, sizes, objective, rtol, progress).solve()[repeats]


class _Sizes:
    """Builds each size's rule, and solves it or sets it aside for a sweep."""

    def __init__(
        self,
        policy: Policy,
        d: Floats,
        problem: Newsvendor,
        sizes: Ints,
        objective: Objective,
        rtol: float | None,
        progress: Progress | None,
    ) -> None:
        self.policy, self.d, self.problem, self.sizes = policy, d, problem, sizes
        self.objective, self.rtol, self.progress = objective, rtol, progress
        self.brackets = np.full(sizes.size, np.nan, BRACKET)
        self.ranks: dict[int, tuple[int, int]] = {}
        self.prefixes: dict[int, weight_sweep.Prefix] = {}
        self.steps, self.inexact = 0, 0  # a size takes two steps: its rule, and its bracket

    def solve(self) -> Records:
        source, last = np.arange(self.sizes.size), None
        largest = self._rule(-1)
        weights = self._shared_weights(largest) if largest else None
        for row in range(self.sizes.size):
            rule = largest if row == self.sizes.size - 1 else self._rule(row)
            self._advance(1)
            if rule is None:
                self._advance(1)
            elif last is not None and _same(rule, last):
                source[row] = source[row - 1]
                self._advance(1)
            elif (rank := rule.single_rank) and rule.used[-1] == rule.used.size - 1:
                self.ranks[row] = rule.used.size, rank
            elif weights is not None and (prefix := self._as_prefix(rule, weights)):
                self.prefixes[row] = prefix
            else:
                self._alone(row, rule)
            last = rule
        if self.ranks:
            self._sweep_ranks()
        if weights is not None and self.prefixes:
            self._sweep_weights(weights)
        return self.brackets[source]

    def _rule(self, row: int) -> Rule | None:
        n = int(self.sizes[row])
        with suppress(NoSampleError):
            return checked_rule(self.policy.on_first(n), self.d[:n], self.problem)
        return None

    def _shared_weights(self, largest: Rule) -> Floats | None:
        """The weights to sweep, if their P is not exact. A size past a limit is refused here."""
        absolute.used_dissimilarities(largest, self.d)
        inexact = largest.finest() and (self.rtol or 1) >= absolute.GENERAL_RTOL / 10
        if inexact and not self.objective.relative and self.sizes.size >= _LEAST_SWEPT:
            return weight_sweep.weights_of(largest)
        return None

    def _as_prefix(self, rule: Rule, weights: Floats) -> weight_sweep.Prefix | None:
        if rule.used.size <= _ALWAYS_EXACT or not (prefix := weight_sweep.as_prefix(rule, weights)):
            return None
        if self.rtol is None and self.inexact < _NO_LONGER_EXACT:  # an exact P earns a finer width
            self.inexact = self.inexact + 1 if rule.finest() else 0
            return prefix if self.inexact else None
        return prefix

    def _alone(self, row: int, rule: Rule | None) -> None:
        if rule is not None:
            d = self.d[: rule.size]
            self.brackets[row] = self.objective.of_rule(rule, d, self.problem.q, self.rtol)
        self._advance(1)

    def _sweep_ranks(self) -> None:
        (sizes, ranks), before = np.array(list(self.ranks.values())).T, self.steps

        def report(done: int, total: int) -> None:
            self._advance(before + sizes.size * done // total - self.steps)

        found = self.objective.of_ranks(self.d, sizes, ranks, self.problem.q, self.rtol, report)
        self.brackets[list(self.ranks)] = found

    def _sweep_weights(self, weights: Floats) -> None:
        rows, prefixes = np.array(list(self.prefixes)), list(self.prefixes.values())
        rtol = self.rtol or absolute.GENERAL_RTOL
        for batch in weight_sweep.batches(weights, prefixes):
            chosen = [prefixes[index] for index in batch]
            peaks = weight_sweep.sweep_weights(weights, chosen, self.d, self.problem.q, rtol)
            self.brackets[rows[batch]] = found = _brackets(peaks, rtol)
            wide = rows[batch][~self.objective.converged(found)]
            self._advance(batch.size - wide.size)
            for row in wide:
                self._alone(row, self._rule(row))

    def _advance(self, steps: int) -> None:
        self.steps += steps
        if self.progress is not None:
            self.progress(self.steps // 2, self.sizes.size)


def _same(rule: Rule, other: Rule) -> bool:
    if (rule.bottom, rule.top, len(rule.parts)) != (other.bottom, other.top, len(other.parts)):
        return False
    return all(
        type(a) is type(b) and all(map(np.array_equal, vars(a).values(), vars(b).values()))
        for a, b in zip(rule.parts, other.parts, strict=True)
    )


def _brackets(found: Records, rtol: float) -> Records:
    """From `PEAK` or `RATIO` records."""
    brackets = np.zeros(found.size, BRACKET)
    for name in {*(found.dtype.names or ())} & {"lower", "upper", "slack"}:
        brackets[name] = found[name]
    brackets["rtol"] = rtol
    return brackets


def _in_batches(
    solve: Callable[[slice], Records], count: int, batch: int, progress: Progress | None
) -> Records:
    found = []
    for start in range(0, count, batch):
        found.append(solve(slice(start, start + batch)))
        if progress is not None:
            progress(min(start + batch, count), count)
    return np.concatenate(found)
