"""Brackets on the unit problem for many sample sizes, sharing what their rules have in common.

Ranks of the first samples go through one sweep, and so do quantiles under the same weights. Any
other rule is solved by itself, unless it repeats the last one.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from regret._checks import Floats, Ints
from regret._results import Progress
from regret.analysis import weight_sweep
from regret.analysis.branches import BRACKET, Records, edge_of
from regret.analysis.criteria.absolute import Regret
from regret.analysis.criteria.base import Criterion, all_equal, used_dissimilarities
from regret.design import known_peaks
from regret.design.designed import known_regret
from regret.policies import Policy, Rule
from regret.policies.base import NoSampleError, checked_rule
from regret.problem import Newsvendor

_ALWAYS_EXACT = 32  # weights
_NO_LONGER_EXACT = 3  # after so many sizes in a row, larger ones are not examined
_LEAST_SWEPT = 4  # sizes, below which a sweep of weights does not pay


@dataclass(frozen=True)
class Curve:
    """A policy on the first samples of `d`, under a criterion."""

    policy: Policy
    d: Floats
    problem: Newsvendor
    criterion: Criterion
    rtol: float | None

    def brackets(self, sizes: Ints, progress: Progress | None = None) -> Records:
        """A `BRACKET` for each of the ascending `sizes`; NaN where the policy has no sample yet."""
        same_policy = type(self.policy).on_first is Policy.on_first
        if same_policy and (claimed := self.policy.ranks_on_prefixes(self.d, self.problem)):
            used, ranks = (values[sizes - 1] for values in claimed)
            return self.of_ranks(used, ranks, progress)
        most = min(settles_at(self.policy, self.d) or self.d.size, self.d.size)
        sizes, repeats = np.unique(np.minimum(sizes, most), return_inverse=True)
        return _Sizes(self, sizes, progress).solve()[repeats]

    def of_rule(self, rule: Rule) -> np.void:
        d = self.d[: rule.size]
        known = None
        if type(self.criterion) is Regret and self.rtol is None:
            known = known_regret(self.policy, d, self.problem)
        return (
            self.criterion.of_rule(rule, d, self.problem.q, self.rtol) if known is None else known
        )

    def of_ranks(self, sizes: Ints, ranks: Ints, progress: Progress | None) -> Records:
        return self.criterion.of_ranks(self.d, sizes, ranks, self.problem.q, self.rtol, progress)

    def rule(self, n: int) -> Rule | None:
        with suppress(NoSampleError):
            return checked_rule(self.policy.on_first(n), self.d[:n], self.problem)
        return None


def settles_at(policy: Policy, d: Floats) -> int | None:
    """A size past which more samples of `d` change nothing, if one is known."""
    # A policy that reads only the samples' order takes ascending ones as it takes equal ones.
    as_equal = all_equal(d) or not (policy.reads_dissimilarities or (np.diff(d) < 0).any())
    return policy.settles_at() if as_equal else None


class _Sizes:
    """Builds each size's rule, and solves it or sets it aside for a sweep."""

    def __init__(self, curve: Curve, sizes: Ints, progress: Progress | None) -> None:
        self.curve = curve
        self.criterion = curve.criterion
        self.sizes = sizes.tolist()
        self.progress = progress
        self.found = np.zeros(sizes.size, BRACKET)
        self.found["lower"] = self.found["upper"] = np.nan
        self.ranks: dict[int, tuple[int, int]] = {}  # by row: (size, rank)
        self.prefixes: dict[int, weight_sweep.Prefix] = {}
        self.steps = 0  # a size takes two: its rule, and its bracket
        self.inexact_in_a_row = 0

    def solve(self) -> Records:
        source = np.arange(len(self.sizes))  # the row that has each row's bracket
        largest = self.curve.rule(self.sizes[-1])
        weights = self._shared_weights(largest) if largest else None
        previous = None
        for row, n in enumerate(self.sizes):
            rule = largest if n == self.sizes[-1] else self.curve.rule(n)
            self._advance(1)
            if rule is None:
                self._advance(1)
            elif previous is not None and _same(rule, previous):
                source[row] = source[row - 1]
                self._advance(1)
            elif (rank := rule.single_rank) and rule.used[-1] == rule.used.size - 1:
                self.ranks[row] = rule.used.size, rank
            elif weights is not None and (prefix := self._as_prefix(rule, weights)):
                self.prefixes[row] = prefix
            else:
                self._alone(row, rule)
            previous = rule
        if self.ranks:
            self._sweep_ranks()
        if weights is not None and self.prefixes:
            self._sweep_weights(weights)
        return self.found[source]

    def _shared_weights(self, largest: Rule) -> Floats | None:
        """The weights to sweep, if their P is not exact. A size past a limit is refused here."""
        used_dissimilarities(largest, self.curve.d)
        if not self.criterion.weight_sweep() or len(self.sizes) < _LEAST_SWEPT:
            return None
        thorough = self.criterion.effort(largest, self.curve.rtol).thorough
        return weight_sweep.weights_of(largest) if largest.finest() and not thorough else None

    def _as_prefix(self, rule: Rule, weights: Floats) -> weight_sweep.Prefix | None:
        if rule.used.size <= _ALWAYS_EXACT or not (prefix := weight_sweep.as_prefix(rule, weights)):
            return None
        # An exact P earns a finer width by default.
        if self.curve.rtol is None and self.inexact_in_a_row < _NO_LONGER_EXACT:
            self.inexact_in_a_row = self.inexact_in_a_row + 1 if rule.finest() else 0
            return prefix if self.inexact_in_a_row else None
        return prefix

    def _alone(self, row: int, rule: Rule | None) -> None:
        if rule is not None:
            if row and self.found[row - 1]["lower"] > 0 and self._is_dear_and_exact(rule):
                self.found[row] = self._near(self.found[row - 1], rule)
            if not self.criterion.narrow(self.found[row]):
                self.found[row] = self.curve.of_rule(rule)
        self._advance(1)

    def _is_dear_and_exact(self, rule: Rule) -> bool:
        """Whether the expected regret is quicker found from a few evaluations of an exact P."""
        if self.criterion != Regret() or self.curve.rtol or rule.used.size <= _ALWAYS_EXACT:
            return False
        if self.curve.policy.reads_dissimilarities:  # a design knows its own peaks
            return False
        return weight_sweep.weights_of(rule) is not None and not (rule.counts_only or rule.finest())

    def _near(self, last: np.void, rule: Rule) -> np.void:
        """Both peaks are taken to be about as far from their edges as the `last` size's was."""
        q = self.curve.problem.q
        gap = edge_of(q, last["side"]) - last["x"]
        peaks = np.maximum(np.array([q, 1 - q]) - gap, 0.0)
        return known_peaks.worst_regret(rule, self.curve.d[: rule.size], q, peaks)

    def _sweep_ranks(self) -> None:
        sizes, ranks = np.array(list(self.ranks.values())).T
        before = self.steps

        def report(done: int, total: int) -> None:
            self._advance(before + sizes.size * done // total - self.steps)

        self.found[list(self.ranks)] = self.curve.of_ranks(sizes, ranks, report)

    def _sweep_weights(self, weights: Floats) -> None:
        sweep = self.criterion.weight_sweep()
        assert sweep is not None
        rows = np.array(list(self.prefixes))
        prefixes = list(self.prefixes.values())
        rtol = self.curve.rtol or self.criterion.general_rtol
        for batch in weight_sweep.batches(weights, prefixes):
            chosen = [prefixes[index] for index in batch]
            found = sweep(weights, chosen, self.curve.d, self.curve.problem.q, rtol)
            found["rtol"] = rtol
            self.found[rows[batch]] = found
            wide = rows[batch][~self.criterion.narrow(found)]
            self._advance(batch.size - wide.size)
            for row in wide:
                self._alone(row, self.curve.rule(self.sizes[row]))

    def _advance(self, steps: int) -> None:
        self.steps += steps
        if self.progress is not None:
            self.progress(self.steps // 2, len(self.sizes))


def _same(rule: Rule, other: Rule) -> bool:
    if (rule.bottom, rule.top, len(rule.parts)) != (other.bottom, other.top, len(other.parts)):
        return False
    return all(
        type(a) is type(b) and all(map(np.array_equal, vars(a).values(), vars(b).values()))
        for a, b in zip(rule.parts, other.parts, strict=True)
    )
