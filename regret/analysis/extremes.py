"""The lowest and the highest of a mixture's orders, each as one counting function.

A mixture orders the mean of its orders, which lies between those two. So it is too low only if the
lowest is, and surely if the highest is.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from regret._checks import Floats, Ints
from regret.analysis.branches import TOO_LITTLE, Evaluates
from regret.analysis.rounded import quickest
from regret.policies import Rule
from regret.policies.parts import MAX_COUNTED, Thresholds
from regret.tails.base import EPS
from regret.tails.diagram import FIRST, NO, YES, Diagram

_MOST_NODES = 100_000
_OUT_OF_REACH = np.iinfo(np.int64).max


@dataclass(frozen=True)
class Joined:
    """Evaluates P as a `Rule` does, on the samples of the rules that were joined."""

    diagram: Diagram

    @property
    def used(self) -> Ints:
        return np.arange(self.diagram.depth)

    def probability(
        self, p: Floats, tolerance: Floats, thorough: bool = False
    ) -> tuple[Floats, Floats]:
        return self.diagram.bracket(p, tolerance)

    def finest(self, thorough: bool = False) -> float:
        return 0.0


@dataclass(frozen=True)
class Independent:
    """P of the lowest of the `rules`' orders, or of the highest, as if they were independent.

    They go together (Harris's inequality), so this puts the lowest too low, and the highest too
    high.
    """

    rules: list[Rule]
    side: int

    @property
    def used(self) -> Ints:
        return np.arange(self.rules[0].size)

    def probability(
        self, p: Floats, tolerance: Floats, thorough: bool = False
    ) -> tuple[Floats, Floats]:
        each = [rule.probability(p, tolerance / len(self.rules), thorough) for rule in self.rules]
        bounds = np.array(each)
        low, high = 1 - (1 - bounds).prod(axis=0) if self.side == TOO_LITTLE else bounds.prod(0)
        rounding = 2 * EPS * len(self.rules)
        return low - rounding, high + rounding

    def finest(self, thorough: bool = False) -> float:
        return max(rule.finest(thorough) for rule in self.rules)


def is_one_order(rule: Rule) -> bool:
    """Whether `rule` mixes nothing."""
    return sum(part.shares.size for part in rule.parts) + (rule.bottom > 0) + (rule.top > 0) == 1


def extreme_order(rule: Rule, side: int, thorough: bool = False) -> Evaluates:
    """The one of a mixture's orders that errs on `side` whenever any does; it uses all samples."""
    first_end = rule.bottom if side == TOO_LITTLE else rule.top
    if first_end > 0 or not rule.parts:
        is_bottom = (first_end > 0) == (side == TOO_LITTLE)
        return Rule(rule.size, bottom=float(is_bottom), top=float(not is_bottom))
    rules = first_to_err(rule, side)
    if len(rules) == 1:
        return quickest(rules[0], thorough)
    return join(rules, side) or Independent(rules, side)


def first_to_err(rule: Rule, side: int) -> list[Rule]:
    """For each part, the one of its rules that errs on `side` whenever any of them does."""
    if rule.parts and is_one_order(rule):
        return [rule]
    rules = []
    for part in rule.parts:
        if isinstance(part, Thresholds):
            first = part.thresholds.min() if side == TOO_LITTLE else part.thresholds.max()
            part = replace(part, thresholds=np.array([first]))
        rules.append(Rule(rule.size, (replace(part, shares=np.ones(1)),)))
    return rules


def join(rules: list[Rule], side: int) -> Joined | None:
    """The lowest of the `rules`' orders, or the highest; None if that is too large to write out."""
    parts = [rule.parts[0] for rule in rules]
    size = rules[0].size
    weights = np.zeros((size, len(parts)), np.int64)
    for column, part in enumerate(parts):
        if isinstance(part, Thresholds):
            weights[part.samples, column] = part.weights
        else:  # the sum is then the outcome's place in the table
            weights[part.samples, column] = 1 << np.arange(part.samples.size)[::-1]
    if size <= MAX_COUNTED:
        tables = np.array(
            [
                sums >= part.thresholds[0] if isinstance(part, Thresholds) else part.table[sums]
                for part, sums in zip(parts, map(_outcome_sums, weights.T), strict=True)
            ]
        )
        return Joined(Diagram.from_table(_decided(tables.T, ~tables.T, side)[0]))
    needs = [int(part.thresholds[0]) for part in parts if isinstance(part, Thresholds)]
    return _by_needs(weights, np.array([needs]), side) if len(needs) == len(parts) else None


def _outcome_sums(weights: Ints) -> Ints:
    sums = np.zeros(1, np.int64)
    for weight in weights:
        sums = np.add.outer(sums, [0, weight]).ravel()
    return sums


def _decided(reached: NDArray[np.bool_], missed: NDArray[np.bool_], side: int) -> tuple[Any, Any]:
    """Whether the extreme order is surely at or below the point, and whether surely above."""
    if side == TOO_LITTLE:
        return reached.any(axis=1), missed.all(axis=1)
    return reached.all(axis=1), missed.any(axis=1)


def _by_needs(weights: Ints, needs: Ints, side: int) -> Joined | None:
    """A node is the weight that each part has yet to collect."""
    layers = []
    nodes = 0
    for weight, to_come in zip(weights, weights.sum(axis=0) - weights.cumsum(axis=0), strict=True):
        left = np.stack([needs, (needs - weight).clip(0)], axis=1).reshape(-1, weight.size)
        left[left > to_come] = _OUT_OF_REACH
        yes, no = _decided(left == 0, left == _OUT_OF_REACH, side)
        needs, position = np.unique(left[~(yes | no)], axis=0, return_inverse=True)
        links = np.where(yes, YES, NO).astype(np.int32)
        links[~(yes | no)] = position.ravel() + FIRST
        layers.append(links.reshape(-1, 2))
        if (nodes := nodes + len(needs)) > _MOST_NODES:
            return None
    return Joined(Diagram.from_layers(layers))
