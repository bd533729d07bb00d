"""Find the best of many policies, with a bracket on each.

Regret is jagged in every parameter, so all candidates are bracketed, coarsely at first, and only
those that may still be the best are bracketed more finely. Most rivals fall to one evaluation: any
adversary bounds a worst case from below, and the leader's is nearly the worst for its neighbours.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from regret._checks import Floats
from regret._results import Progress
from regret.analysis.branches import TOO_LITTLE
from regret.analysis.criteria.base import Criterion
from regret.analysis.criteria.relative import enough_slack, slack_in_units
from regret.policies import Policy, Rule
from regret.policies.base import NoSampleError, checked_rule
from regret.problem import Newsvendor, quantile_rank

_STAGES = (0.1, 0.002, 1e-3)
_LAST_RTOL = 2e-4  # for the winner, if its P is not exact

PRECISION = (1 + _STAGES[-1]) * (1 + _LAST_RTOL) - 1  # by which a rival may beat the winner


class Candidate(NamedTuple):
    """A bracket on the unit problem, found at one of the `_STAGES`."""

    lower: float
    upper: float
    least_slack: float
    stage: int = len(_STAGES)
    threshold: float | None = None

    @classmethod
    def of(cls, found: np.void, stage: int, threshold: float | None = None) -> "Candidate":
        lower, upper, least = found[["lower", "upper", "least"]].item()
        return cls(lower, upper, least, stage, threshold)


class Search:
    """Candidates by parameter, each bracketed only as finely as it takes to rule it out."""

    def __init__(
        self,
        make: Callable[..., Policy],
        criterion: Criterion,
        d: Floats,
        problem: Newsvendor,
        tick: Callable[[], None],
    ) -> None:
        self.make = make
        self.criterion = criterion
        self.d = d
        self.problem = problem
        self.tick = tick
        self.found: dict[float, Candidate] = {}
        self.rivals: dict[float, Rule] = {}  # the candidates that may still be the best
        self.leader = math.nan  # the one with the least upper end
        self.adversary: np.void | None = None  # the leader's `BRACKET`

    def ranked(self) -> list[float]:
        """The parameters, best first."""
        if not self.found:
            raise NoSampleError("no value of the grid gives any sample a weight")
        return sorted(self.found, key=lambda value: (self.found[value].upper, value))

    def add(self, values: Floats) -> None:
        """Bracket new candidates, at every stage but the last."""
        for value in values.tolist():
            try:
                self.rivals[value] = checked_rule(self.make(value), self.d, self.problem)
            except NoSampleError:
                continue
            self._bracket(value, 0)
            self.rivals = {key: rule for key, rule in self.rivals.items() if self._contends(key)}
        for stage in range(1, len(_STAGES) - 1):
            self._narrow(stage)

    def add_windows(self, by_distance: bool, progress: Progress | None) -> None:
        """ERM on the k nearest for each k, or for each k that a box kernel can pick out."""
        d = np.sort(self.d)
        q = self.problem.q
        sizes = np.arange(1, d.size + 1)
        names: Floats = sizes.astype(float)
        if by_distance:
            sizes = np.flatnonzero(np.append(d[1:] > d[:-1] * (1 + 1e-11), True)) + 1
            names = d[sizes - 1]
            names[0] = names[0] or (names[1] / 2 if names.size > 1 else 1.0)
        found = self.criterion.of_ranks(d, sizes, quantile_rank(q, sizes), q, None, progress)
        rows = found[["lower", "upper", "least"]].tolist()
        self.found = {name: Candidate(*row) for name, row in zip(names.tolist(), rows, strict=True)}

    def finish(self) -> tuple[float, Policy]:
        """The best parameter and its policy, whose bracket is then the narrowest of all."""
        self._narrow(len(_STAGES) - 1)
        parameter = self.ranked()[0]
        best = self.found[parameter]
        if best.upper == math.inf:
            raise ValueError(self._why_infinite())
        policy = self.make(parameter)
        if best.threshold is not None:
            policy = replace(policy, threshold=best.threshold)  # type: ignore[type-var]
        rule = policy.build(self.d, self.problem)
        rtol = _LAST_RTOL if rule.finest() else None
        last = self.criterion.of_rule(rule, self.d, self.problem.q, rtol)
        self.found[parameter] = best._replace(lower=last["lower"], upper=last["upper"])
        return parameter, policy

    def _why_infinite(self) -> str:
        slack = self.criterion.slack_in_units(self.problem)
        if slack is None:
            return (
                "no candidate keeps a finite share at this confidence, since outliers carry the "
                "order off too often; lower the confidence, or ask for regret in money"
            )
        least = min(found.least_slack for found in self.found.values())
        enough = enough_slack(float(slack_in_units(least, self.problem)))
        return f"no candidate has a finite share at a slack of {slack:.3g}; give {enough} or more"

    def _narrow(self, stage: int) -> None:
        """Take the rivals to `stage`, the likeliest first, since it may rule the others out."""
        waiting = [value for value in self.rivals if self.found[value].stage < stage]
        probed_by = None
        while waiting := [value for value in waiting if self._contends(value)]:
            if self.leader not in waiting and self.leader != probed_by:
                probed_by = self.leader
                for value in waiting:
                    self._probe(value, _STAGES[stage])
                continue
            value = min(waiting, key=lambda value: (value != self.leader, self.found[value].lower))
            waiting.remove(value)
            self._bracket(value, stage)

    def _contends(self, value: float) -> bool:
        """One that can gain less than the leader's own width at the last stage is no rival."""
        best = self.found[self.leader]
        enough = max(best.lower, best.upper / (1 + _STAGES[-1]))
        return self.found[value].lower < (best.upper if value == self.leader else enough)

    def _probe(self, value: float, rtol: float) -> None:
        """Raise a candidate's lower end by one evaluation, against the leader's adversary."""
        if self.adversary is not None:
            rule = self.rivals[value]
            lower = self.criterion.against(rule, self.d, self.problem.q, self.adversary, rtol / 2)
            if lower > self.found[value].lower:
                self.found[value] = self.found[value]._replace(lower=lower)

    def _bracket(self, value: float, stage: int) -> None:
        found = self._solve(self.rivals[value], stage)
        if self._record(value, Candidate.of(found, stage)):
            self.adversary = found

    def _record(self, value: float, candidate: Candidate) -> bool:
        """Return whether it leads."""
        self.found[value] = candidate
        if self.leader not in self.found or candidate.upper < self.found[self.leader].upper:
            self.leader = value
        return value == self.leader

    def _solve(self, rule: Rule, stage: int) -> np.void:
        self.tick()
        rtol = _STAGES[stage]
        if rtol == _STAGES[-1] and not rule.finest():
            rtol = self.criterion.exact_rtol
        return self.criterion.of_rule(rule, self.d, self.problem.q, rtol)


class ThresholdSearch(Search):
    """Each parameter stands for its weights at the best threshold found.

    A higher threshold orders more, which helps one side and hurts the other. So the side that is
    the worse says which way to go, and bisection finds where they balance.
    """

    latest: float | None = None  # the last parameter's threshold, from which the next one's starts

    def _contends(self, value: float) -> bool:
        # Its threshold is not yet its best.
        found = self.found[value]
        return found.lower < self.found[self.leader].upper * (1 + _STAGES[found.stage] / 2)

    def _bracket(self, value: float, stage: int) -> None:
        q = self.problem.q
        known = self.found.get(value)
        threshold = (known.threshold if known else self.latest) or q
        resolution = _STAGES[stage] * q * (1 - q) / 2  # moves the worst case by about that share
        step = 2 * resolution
        too_low = too_high = None
        tried = []
        while True:
            policy = replace(self.make(value), threshold=threshold)  # type: ignore[type-var]
            found = self._solve(checked_rule(policy, self.d, self.problem), stage)
            tried.append(Candidate.of(found, stage, threshold))
            if found["side"] == TOO_LITTLE:
                too_low = threshold
            else:
                too_high = threshold
            if too_low is not None and too_high is not None:
                following = (too_low + too_high) / 2
            else:
                following = threshold + (step if too_high is None else -step)
                step *= 2
            following = float(f"{min(max(following, resolution), 1.0):.8g}")
            if abs(following - threshold) <= resolution / 2:
                break
            threshold = following
        self._record(value, min(tried, key=lambda found: (found.upper, found.least_slack)))
        self.latest = self.found[value].threshold
