"""What a history is worth to a policy, in samples of the future law itself.

The best policy on n such samples cannot get worse with n, since it may ignore one. So bisection on
`minimax` at d = 0 finds the least n that matches a given worst case.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from regret._checks import Floats
from regret._results import Progress, Result, round_up, stage, ticker
from regret.analysis.criteria.base import GENERAL_RTOL
from regret.analysis.criteria.relative import slack_in_units, slack_outweighs
from regret.design import best_policy, solution, two_point
from regret.design.effective_size import smallest_meeting
from regret.design.game import Game, Solution
from regret.policies import Policy
from regret.policies.base import check_policy, check_setting, checked_rule
from regret.problem import Newsvendor

_RTOL = 1e-6
_NORMAL_PEAK = 0.17  # the maximum of t · Φ(−t): the best regret is about this times √(q(1 − q)/n)


@dataclass(frozen=True, eq=False)
class EquivalentSamples(Result):
    """A policy's worst case, as a number of samples of the future law itself.

    Attributes
    ----------
    n : int
        With fewer such samples, every policy is proved to have a larger worst case. It is 0 if
        the best order without data does as well. `int(result)` is `n`.
    lower, upper : float
        The certified worst case of `policy`: in the costs' currency, or a share if `relative`.
    matched : float
        The certified worst case of the best policy on `n` such samples.
    converged : bool
        False if the brackets are too wide to tell whether `n` are enough, or one or more too few.
    relative, slack, least_slack
        Whether worst cases are shares of the oracle's cost; and then the slack of both, and the
        least that `policy` needs, in the costs' currency.
    policy, d, problem
        What was asked.
    """

    n: int
    lower: float
    upper: float
    matched: float
    converged: bool
    policy: Policy
    d: Floats
    problem: Newsvendor
    relative: bool = False
    slack: float | None = None
    least_slack: float | None = None

    @property
    def slack_outweighs(self) -> bool:
        """Whether a slack is the larger part of the guarantee, whatever the oracle pays."""
        return bool(self.slack and slack_outweighs(self.upper, self.slack, self.problem))

    def __int__(self) -> int:
        return self.n

    def __repr__(self) -> str:
        count = f"n={self.n}" if self.converged else f"n={self.n} or more"
        worst = f"worst case at most {round_up(self.upper)}"
        if self.slack is not None:
            worst += f" of the oracle's cost, slack={round_up(self.slack)}"
            worst += ", which outweighs the share" * self.slack_outweighs
        return f"EquivalentSamples({count}, from {self.d.size} samples with a {worst})"


def equivalent_samples(
    policy: Policy,
    d: ArrayLike,
    problem: Newsvendor,
    *,
    relative: bool = False,
    slack: float | None = None,
    confidence: float | None = None,
    progress: Progress | None = None,
) -> EquivalentSamples:
    """The fewest samples of the future law itself with which the best policy does as well.

    Unlike Kish's (Σw)² / Σw², this counts the samples' bias and the policy's own faults as well as
    their noise. Worst cases that agree to about five digits count as equal.

    Parameters
    ----------
    policy : Policy
    d : array_like
        For each sample, a bound on the Kolmogorov distance from its law to the future's.
    problem : Newsvendor
        The costs and the support.
    relative : bool
        Compare the regrets, beyond `slack`, as shares of the oracle's cost.
    slack : float, optional
        In the costs' currency, and the same on both sides. The default is that of a curve.
    confidence : None
        Refused: the best policy at a confidence is not known.
    progress : callable, optional
        Called with (steps done, steps in all).

    Returns
    -------
    EquivalentSamples

    Examples
    --------
    >>> import regret
    >>> d, problem = regret.drift(0.001, 100), regret.Newsvendor(q=0.9)
    >>> regret.equivalent_samples(regret.policies.ERM(), d, problem).n
    5
    >>> regret.equivalent_samples(regret.design.MinimaxPolicy(), d, problem).n
    17
    """
    policy = check_policy(policy)
    d, problem = check_setting(d, problem)
    q = problem.q
    criterion = solution.criterion_for(problem, relative, slack, confidence)
    criterion = criterion.shared(d, q, [checked_rule(policy.at_slack(slack), d, problem)])
    criterion = solution.with_slack(criterion, d, q)
    slack = criterion.slack_in_units(problem)
    rule = checked_rule(policy.at_slack(slack), d, problem)
    found = criterion.of_rule(rule, d, q, None, stage(progress, 0, 2))
    tick = ticker(stage(progress, 1, 2), 12)

    @cache
    def best_on(n: int) -> Solution:
        tick()
        return best_policy.solve_minimax(Game(np.zeros(n), q, criterion), _RTOL)

    def fewest(worst: float) -> tuple[int, float]:
        """The least n that is not proved to do worse than `worst`, and the best worst case then."""
        game = Game(np.zeros(1), q, criterion)
        if (blind := _without_data(game)) <= worst:
            return 0, blind
        most = solution.MAX_EQUAL_SAMPLES
        guess = q * (1 - q) * (_NORMAL_PEAK / game.in_money(worst)) ** 2
        n = None
        if guess < 2 * most:
            n = smallest_meeting(lambda n: best_on(n).lower <= worst, int(guess), most)
        if n is None:
            raise ValueError(f"the equivalent number of samples is above the limit of {most:,}")
        return n, best_on(n).upper

    tie = 1 + 10 * _RTOL if not criterion.slack else 1 + 2e-4
    n, matched = fewest(found["upper"])
    if matched > found["lower"] * tie and found["rtol"] >= GENERAL_RTOL:  # look closer
        found = criterion.of_rule(rule, d, q, GENERAL_RTOL / 30)
        n, matched = fewest(found["upper"])
    converged = bool(matched <= found["lower"] * tie)
    lower, upper = criterion.in_units(float(found["lower"]), float(found["upper"]), problem)
    _, matched = criterion.in_units(0.0, matched, problem)
    least = None if slack is None else float(slack_in_units(found["least"], problem))
    asked = policy, d.copy(), problem, criterion.relative, slack, least
    return EquivalentSamples(n, lower, upper, matched, converged, *asked)


def _without_data(game: Game) -> float:
    """The least worst case with no sample. A share is 0 or infinite, as the ends decide it."""
    regret = two_point.floor(1.0, game.q)
    if not game.criterion.relative:
        return regret
    return 0.0 if game.slack >= regret else math.inf
