"""The lowest order that is guaranteed to cover demand with a given chance."""

import math
from dataclasses import dataclass

import numpy as np

from regret import _checks
from regret._checks import Floats, Ints
from regret._results import round_down
from regret.analysis.kolmogorov import MAX_UNEQUAL_SAMPLES
from regret.analysis.service import default_tolerance, least_service
from regret.design import best_policy, rank_mixture
from regret.design.designed import DesignedPolicy
from regret.design.effective_size import smallest_meeting
from regret.dissimilarity import MAX_SAMPLES
from regret.policies import OrderStatistic, Policy, Rule, WeightedERM
from regret.policies.base import NoSampleError, nearest_first
from regret.problem import Newsvendor, reach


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
        fewest = _fewest_for_largest(near, self.level)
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
    return least_service(rule, d, default_tolerance(rule))[0]


def _lowest_threshold(weights: Ints, d: Floats, level: float) -> int | None:
    """The service level is nearly linear in the threshold, so a few secant steps find it."""
    total, goal = int(weights.sum()), reach(level, 1.0)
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


def _fewest_for_largest(d: Floats, level: float) -> int | None:
    def meets(k: int) -> bool:
        return _of_largest(d[:k]) >= reach(level, 1.0)

    return smallest_meeting(meets, math.floor(level / (1 - level)), d.size)


def _too_few(d: Floats, level: float) -> TooFewSamplesError:
    """Further samples are taken to go on as `d` does if it is a steady drift, else as its last."""
    steps, best = np.diff(d), _of_largest(d)
    drifts = steps.size > 0 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-6, atol=0)
    step = float(steps.mean()) if drifts else 0.0
    # Past this many, further samples are never below the future's demand when it matters.
    most = MAX_SAMPLES if d[0] == d[-1] else MAX_UNEQUAL_SAMPLES
    most = min(most, d.size + math.ceil(1 / step)) if drifts else most
    needed = None
    if level < 1 - d[0]:
        longer = np.append(d, d[-1] + step * np.arange(1, most - d.size + 1))
        needed = _fewest_for_largest(longer, level)
    further = "" if d[0] == d[-1] else " at this drift" if drifts else ", none farther than these,"
    if needed:
        remedy = f"{needed:,}{further} would do"
    elif level >= 1 - d[0]:
        remedy = f"no number would do, since the nearest has dissimilarity {d[0]:g}"
    else:
        remedy = (
            f"no number{further} would do" if drifts else f"even {most:,}{further} would not do"
        )
    return TooFewSamplesError(
        f"too few samples for a service level of {level:g}: the largest of {d.size:,} "
        f"guarantees only {round_down(best, 4)}; {remedy}",
        needed,
        best,
    )
