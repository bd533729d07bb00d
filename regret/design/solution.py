"""Between the user and the game: the question as a `Game`, and its solution in the user's terms."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from regret import _checks
from regret._checks import Floats, Ints
from regret._results import Guarantee, Result, WideBracketWarning, bracket_text, round_up
from regret.analysis import branches
from regret.analysis.criteria import relative
from regret.analysis.criteria.choice import choose
from regret.analysis.criteria.least_slack import least_slack
from regret.analysis.criteria.relative import RelativeRegret
from regret.design.game import MONEY, Game, Linear, Solution, Strategy, mixed_rule
from regret.policies import Mixture, OrderStatistic, Policy, WeightedERM
from regret.policies.base import nearest_first
from regret.problem import Newsvendor

if TYPE_CHECKING:
    import pandas as pd

MAX_EQUAL_SAMPLES = 1_000_000
MAX_UNEQUAL_SAMPLES = 20_000
LEAST_SLACK = 1e-15  # but for 0; the recursions drop chances that would matter beside a smaller one

_RAISED = 1.25  # times the least slack; just above that, a design has no freedom left


@dataclass(frozen=True, eq=False)
class Adversary(Result):
    """A random choice among future laws that take only the two ends of the support.

    Attributes
    ----------
    means : ndarray
        Each law's mean demand.
    probabilities : ndarray
        The chance of each.
    """

    means: Floats
    probabilities: Floats

    def __repr__(self) -> str:
        plays = zip(self.means, self.probabilities, strict=True)
        return f"Adversary({', '.join(f'mean {m:.6g} with chance {p:.4g}' for m, p in plays)})"

    def to_frame(self) -> "pd.DataFrame":
        """One row a future law: `mean`, `probability`.

        Examples
        --------
        >>> import regret
        >>> adversary = regret.minimax([0], regret.Newsvendor(q=0.5)).adversary
        >>> adversary.to_frame()["mean"].round(2).tolist()
        [0.25, 0.75]
        """
        import pandas as pd

        return pd.DataFrame({"mean": self.means, "probability": self.probabilities})


class DesignResult(Guarantee):
    """What the designs' results share. The defaults are those of the regret in money."""

    lower: float
    problem: Newsvendor | None
    relative: bool = False
    slack: float | None = None
    least_slack: float | None = None

    @property
    def slack_outweighs(self) -> bool:
        """Whether a slack is the larger part of the guarantee, whatever the oracle pays."""
        if self.slack is None or self.problem is None:
            return False
        return bool(relative.slack_outweighs(self.upper, self.slack, self.problem))

    def _guarantee(self, digits: int) -> str:
        certified = f"certified {bracket_text(self.lower, self.upper, digits)}"
        if self.slack is None or self.least_slack is None:
            return certified
        slack = f"slack={round_up(self.slack)}"
        if self.upper == math.inf:
            verdict = "infinite" if self.lower == math.inf else "not proved finite"
            enough = relative.enough_slack(self.least_slack)
            return f"{verdict} at {slack}; a slack of {enough} would do"
        if self.slack_outweighs:
            return f"{slack}, which outweighs the share; {certified} of the oracle's cost"
        return f"{certified} of the oracle's cost, {slack}"


def criterion_for(
    problem: Newsvendor, is_relative: bool, slack: float | None, confidence: float | None = None
) -> Linear:
    """The criterion that a design's keywords name, or a refusal."""
    if confidence is not None:
        raise ValueError(
            "the best mixture is known only for an expected regret, which is linear in its shares; "
            "at a confidence, tune a family instead (regret tune --confidence)"
        )
    criterion = choose(problem, relative=is_relative, slack=slack)
    if criterion.slack and criterion.slack < LEAST_SLACK * (1 - 1e-9):
        raise ValueError(
            f"a design needs a slack of 0, or of {LEAST_SLACK * problem.scale:.3g} or more; "
            f"not {slack:g}"
        )
    return RelativeRegret(criterion.slack) if criterion.relative else MONEY


def game_on(d: Floats, q: float, criterion: Linear = MONEY) -> Game:
    """The game on the user's `d`, which must be within the size limits, with a definite slack."""
    near = np.sort(d).clip(max=1.0)
    most = MAX_EQUAL_SAMPLES if near[0] == near[-1] else MAX_UNEQUAL_SAMPLES
    _checks.whole(near.size, "the number of samples", most=most)
    return Game(near, q, with_slack(criterion, d, q))


def with_slack(criterion: Linear, d: Floats, q: float) -> Linear:
    """`criterion`, with the default slack for `d` if it needs one."""
    criterion = criterion.shared(d, q)
    return RelativeRegret(max(criterion.slack, LEAST_SLACK)) if criterion.slack else criterion


def solve_on(
    d: Floats, q: float, criterion: Linear, solve: Callable[[Game], Solution]
) -> tuple[Game, Solution]:
    """`solve` on the user's `d`. A default slack that proves too small is raised until it does."""
    game = game_on(d, q, criterion)
    solved = solve(game)
    if solved.upper == math.inf and criterion.slack is None:
        game = replace(game, criterion=RelativeRegret(_RAISED * slack_needed(game, solved)))
        solved = solve(game)
    return game, solved


def slack_needed(game: Game, solved: Solution) -> float:
    """A slack with which some design has a finite share, on the unit problem."""
    needed = least_slack(mixed_rule(solved.mixture, game.d.size), game.d, game.q).upper
    return max(needed, LEAST_SLACK) if solved.upper == math.inf else needed


def criterion_fields(game: Game, solved: Solution, problem: Newsvendor) -> dict[str, Any]:
    """What a `DesignResult` records of its criterion."""
    if not game.criterion.relative:
        return {}
    return {
        "relative": True,
        "slack": game.criterion.slack_in_units(problem),
        "least_slack": float(relative.slack_in_units(slack_needed(game, solved), problem)),
    }


def warn_unfinished(search: str, upper: float, bound: float) -> None:
    """Say that a design, of worst case `upper`, is not known to be as near the best as asked."""
    if upper == math.inf:
        verdict = "it found no policy with a finite share at this slack, but did not rule one out"
    else:
        gap = f"up to {100 * (upper / bound - 1):.2g} %" if bound > 0 else "far"
        verdict = f"its policy's guarantee holds, but may be {gap} above the best"
    warnings.warn(
        f"the search for {search} stopped short of the precision asked for; {verdict}",
        WideBracketWarning,
        stacklevel=3,
    )


def adversary(strategy: Strategy, problem: Newsvendor) -> Adversary:
    points = zip(strategy.side, strategy.x, strict=True)
    no_samples = np.empty(0)
    means = np.array([branches.adversary(no_samples, *at, *problem.support)[0] for at in points])
    order = np.argsort(means)
    return Adversary(means[order], strategy.chances[order])


def policy(solution: Solution, d: Floats) -> Policy:
    """The solution's mixture as an ordinary policy, for `d` in the user's order."""
    components: dict[Policy, float] = {}
    for choices, shares in solution.mixture:
        for threshold, share in zip(choices.thresholds.tolist(), shares, strict=True):
            if share:
                component = threshold_policy(choices.weights, threshold, d)
                components[component] = components.get(component, 0.0) + share
    if len(components) == 1:
        return next(iter(components))
    return Mixture((share, component) for component, share in components.items())


def threshold_policy(weights: Ints, threshold: int, d: Floats) -> Policy:
    """One threshold on whole `weights` for the nearest samples, as an ordinary policy."""
    k = weights.size
    total = int(weights.sum())
    if total == k or threshold in (0, total + 1):
        return OrderStatistic(min(threshold, k + 1), nearest=k if k < d.size else None)
    by_sample = np.zeros(d.size)
    by_sample[nearest_first(d)[:k]] = weights
    return WeightedERM(by_sample, threshold / total)
