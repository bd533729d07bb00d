"""The lowest order that is guaranteed to cover demand with a given chance.

The service level rises with a weighted quantile's threshold, and no order from the samples has a
higher one than their largest. Each candidate is judged by the lower end of its `service_level`, so
the promise is the one that the analysis reports.
"""

import math
from dataclasses import dataclass

import numpy as np

from regret._checks import Floats, Ints
from regret._results import round_down
from regret.analysis.branches import TOO_LITTLE
from regret.analysis.criteria.base import at_confidence, check_chance
from regret.analysis.criteria.service import Shortfall, default_tolerance
from regret.design import best_policy, solution
from regret.design.designed import DesignedPolicy
from regret.design.effective_size import smallest_meeting
from regret.policies import Policy, Rule
from regret.policies.base import NoSampleError
from regret.problem import Newsvendor, quantile_threshold


class TooFewSamplesError(NoSampleError):
    """No order from these samples has the service level. It is a `ValueError`.

    Parameters
    ----------
    message : str
    needed : int or None
        So many samples would do; None if no number would. It and `best` are attributes too.
    best : float
        The level that these samples can give.

    Examples
    --------
    >>> import regret
    >>> from regret.design import ServiceLevelPolicy, TooFewSamplesError
    >>> try:
    ...     ServiceLevelPolicy(0.95).rule(regret.constant(0, 9), regret.Newsvendor(0.5))
    ... except TooFewSamplesError as error:
    ...     print(error.needed, error.best)
    19 0.9
    """

    def __init__(self, message: str, needed: int | None = None, best: float = 0.0) -> None:
        super().__init__(message)
        self.needed = needed
        self.best = best


@dataclass(frozen=True)
class ServiceLevelPolicy(DesignedPolicy):
    """Cover the next demand with a chance of `level` or more, whatever the laws and the costs.

    It takes the minimax weights for a critical ratio of `level`, at the lowest threshold whose
    guaranteed service level reaches it. If none does, it orders the largest of the fewest nearest
    demands that do. It is one weighted quantile, and never uses the ends of the support.

    Parameters
    ----------
    level : float
        Strictly between 0 and 1.
    confidence : float, optional
        Keep the level with this chance over the samples, not only on average. At d = 0 the order
        is then Wilks's tolerance limit.

    Raises
    ------
    TooFewSamplesError
        When it is given samples from which no order has that level.

    Examples
    --------
    >>> import regret
    >>> from regret.design import ServiceLevelPolicy
    >>> d, problem = regret.constant(0, 100), regret.Newsvendor(0.5)
    >>> ServiceLevelPolicy(0.95).rule(d, problem).single_rank
    96
    >>> ServiceLevelPolicy(0.95, confidence=0.95).rule(d, problem).single_rank
    99
    """

    level: float
    confidence: float | None = None

    def __post_init__(self) -> None:
        self._store(level=check_chance(self.level, "the service level"))
        if self.confidence is not None:
            self._store(confidence=check_chance(self.confidence, "confidence"))

    def __repr__(self) -> str:
        confidence = "" if self.confidence is None else f", confidence={self.confidence!r}"
        return f"{type(self).__name__}(level={self.level!r}{confidence})"

    def design(self, d: Floats, problem: Newsvendor) -> Policy:
        game = solution.game_on(d, self.level)
        fewest = self._fewest_for_largest(game.d, d.size)
        if fewest is None:
            raise self._too_few(game.d)
        weights = best_policy.minimax_weights(game)
        threshold = self._lowest_threshold(weights, game.d[: weights.size])
        if threshold is None:
            return solution.threshold_policy(np.ones(fewest, np.int64), fewest, d)
        return solution.threshold_policy(weights, threshold, d)

    @property
    def _goal(self) -> float:
        return quantile_threshold(self.level, 1.0)

    def _guaranteed(self, weights: Ints, threshold: int, d: Floats) -> float:
        rule = Rule.thresholds(d.size, np.arange(d.size), weights, threshold)
        criterion = Shortfall(self.confidence)
        least, _ = criterion.service_level(rule, d, TOO_LITTLE, default_tolerance(rule))
        return least

    def _lowest_threshold(self, weights: Ints, d: Floats) -> int | None:
        """The service level is nearly linear in the threshold, so a few secant steps find it."""
        total = int(weights.sum())
        slope = 1 / (total + float(weights @ weights) / total)
        fails = 0
        meets = total + 1
        aim = (self.level + float(weights @ d) / total) / slope
        stride = 1
        while meets - fails > 1:
            threshold = min(max(math.ceil(aim), fails + 1), meets - 1)
            short = self._goal - self._guaranteed(weights, threshold, d)
            if short > 0:
                fails = threshold
            else:
                meets = threshold
            aim = threshold + math.copysign(max(abs(short) / slope, stride // 4), short)
            if not fails <= aim <= meets:
                aim = (fails + meets) / 2
            stride *= 2  # gets across a stretch where the level is flat
        return meets if meets <= total else None

    def _of_largest(self, d: Floats) -> float:
        """The guarantee of the largest demand."""
        return self._guaranteed(np.ones(d.size, np.int64), d.size, d)

    def _fewest_for_largest(self, d: Floats, most: int, step: float = 0.0) -> int | None:
        """Of `most` samples, which past the end of `d` are each `step` farther than the last."""

        def meets(k: int) -> bool:
            further = d[-1] + step * np.arange(1, k - d.size + 1)
            return self._of_largest(np.append(d[:k], further)) >= self._goal

        return smallest_meeting(meets, math.floor(self.level / (1 - self.level)), most)

    def _too_few(self, d: Floats) -> TooFewSamplesError:
        """More samples are taken to go on as `d` does if it is a steady drift, else as its last."""
        steps = np.diff(d)
        step = 0.0
        which = ", none farther than these,"
        most = solution.MAX_UNEQUAL_SAMPLES
        if d[0] == d[-1]:
            which = ""
            most = solution.MAX_EQUAL_SAMPLES
        elif np.allclose(steps, steps[0], rtol=1e-6, atol=0):
            step = float(steps.mean())
            which = " at this drift"
            most = min(most, d.size + math.ceil(1 / step))
        needed = None
        if self.level >= 1 - d[0]:
            remedy = f"no number would do, since the nearest has dissimilarity {d[0]:g}"
        elif needed := self._fewest_for_largest(d, most, step):
            remedy = f"{needed:,}{which} would do"
        elif step * most >= 1:  # the rest say nothing
            remedy = f"no number{which} would do"
        else:
            remedy = f"even {most:,}{which} would not do"
        best = self._of_largest(d)
        return TooFewSamplesError(
            f"too few samples for a service level of {self.level:g}"
            f"{at_confidence(self.confidence)}: the largest of {d.size:,} "
            f"guarantees only {round_down(best, 4)}; {remedy}",
            needed,
            best,
        )
