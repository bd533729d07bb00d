"""The lowest order that is guaranteed to cover demand with a given chance."""

import math
from dataclasses import dataclass

import numpy as np

from regret import _checks
from regret._checks import Floats, Ints
from regret._results import round_down
from regret.analysis.criteria.service import least_service
from regret.design import best_policy, rank_mixture
from regret.design.designed import DesignedPolicy
from regret.design.effective_size import smallest_meeting
from regret.policies import OrderStatistic, Policy, Rule, WeightedERM
from regret.policies.base import NoSampleError, nearest_first
from regret.problem import Newsvendor, quantile_threshold


class TooFewSamplesError(NoSampleError):
    """No order from these samples has the service level.

    `needed` samples would do, or no number if it is None. `best` is the level that these can give.
    """

    def __init__(self, message: str, needed: int | None = None, best: float = 0.0) -> None:
        super().__init__(message)
        self.needed, self.best = needed, best


@dataclass(frozen=True)
class ServiceLevelPolicy(DesignedPolicy):
    """Cover the next demand with a chance of `level` or more, whatever the laws and the costs.

    It takes the minimax weights for a critical ratio of `level`, at the lowest threshold whose
    guaranteed service level reaches it. If none does, it orders the largest of the fewest nearest
    demands that do. It is one weighted quantile, and never uses the ends of the support.
    """

    level: float

    def __post_init__(self) -> None:
        self._store(level=_checks.number(self.level, "the service level"))
        if not 0 < self.level < 1:
            hint = f"; for {self.level:g} % give {self.level / 100:g}" * (1 < self.level < 100)
            raise ValueError(
                f"the service level must lie strictly between 0 and 1, not {self.level:g}{hint}"
            )

    def design(self, d: Floats, problem: Newsvendor) -> Policy:
        near = rank_mixture.prepare(d)
        fewest = _fewest_for_largest(near, self.level, d.size)
        if fewest is None:
            raise _too_few(near, self.level)
        weights = best_policy.minimax_weights(near, self.level)
        threshold = _lowest_threshold(weights, near[: weights.size], self.level)
        if threshold is None:
            weights, threshold = np.ones(fewest, np.int64), fewest
        if weights[0] == 1:
            return OrderStatistic(
                threshold, nearest=weights.size if weights.size < d.size else None
            )
        spread = np.zeros(d.size)
        spread[nearest_first(d)[: weights.size]] = weights
        return WeightedERM(spread, threshold / int(weights.sum()))


def _guaranteed(weights: Ints, threshold: int, d: Floats) -> float:
    rule = Rule.thresholds(d.size, np.arange(d.size), weights, threshold)
    return least_service(rule, d)[0]


def _lowest_threshold(weights: Ints, d: Floats, level: float) -> int | None:
    """The service level is nearly linear in the threshold, so a few secant steps find it."""
    total, goal = int(weights.sum()), quantile_threshold(level, 1.0)
    slope = 1 / (total + float(weights @ weights) / total)
    fails, meets = 0, total + 1
    aim, stride = (level + float(weights @ d) / total) / slope, 1
    while meets - fails > 1:
        threshold = min(max(math.ceil(aim), fails + 1), meets - 1)
        short = goal - _guaranteed(weights, threshold, d)
        fails, meets = (threshold, meets) if short > 0 else (fails, threshold)
        aim = threshold + math.copysign(max(abs(short) / slope, stride // 4), short)
        if not fails <= aim <= meets:
            aim = (fails + meets) / 2
        stride *= 2  # gets across a stretch where the level is flat
    return meets if meets <= total else None


def _of_largest(d: Floats) -> float:
    """The guarantee of the largest demand, which no other order from the samples beats."""
    return _guaranteed(np.ones(d.size, np.int64), d.size, d)


def _fewest_for_largest(d: Floats, level: float, most: int, step: float = 0.0) -> int | None:
    """Of `most` samples, which past the end of `d` are each `step` farther than the last."""

    def meets(k: int) -> bool:
        further = d[-1] + step * np.arange(1, k - d.size + 1)
        return _of_largest(np.append(d[:k], further)) >= quantile_threshold(level, 1.0)

    return smallest_meeting(meets, math.floor(level / (1 - level)), most)


def _too_few(d: Floats, level: float) -> TooFewSamplesError:
    """Further samples are taken to go on as `d` does if it is a steady drift, else as its last."""
    steps, step, which = np.diff(d), 0.0, ", none farther than these,"
    most = rank_mixture.MAX_UNEQUAL_SAMPLES
    if d[0] == d[-1]:
        most, which = rank_mixture.MAX_EQUAL_SAMPLES, ""
    elif np.allclose(steps, steps[0], rtol=1e-6, atol=0):
        step, which = float(steps.mean()), " at this drift"
        most = min(most, d.size + math.ceil(1 / step))
    needed, best = None, _of_largest(d)
    if level >= 1 - d[0]:
        remedy = f"no number would do, since the nearest has dissimilarity {d[0]:g}"
    elif needed := _fewest_for_largest(d, level, most, step):
        remedy = f"{needed:,}{which} would do"
    elif step * most >= 1:  # the rest say nothing
        remedy = f"no number{which} would do"
    else:
        remedy = f"even {most:,}{which} would not do"
    return TooFewSamplesError(
        f"too few samples for a service level of {level:g}: the largest of {d.size:,} "
        f"guarantees only {round_down(best, 4)}; {remedy}",
        needed,
        best,
    )
