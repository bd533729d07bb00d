"""Kernel-centred Wasserstein DRO (Wang, Chen and Wang)."""

from typing import Any

from scipy.special import softmax

from regret import _checks
from regret._checks import Floats
from regret.robust.general._base import Solver
from regret.robust.general._pieces import solve_pieces
from regret.robust.general._program import dual_norm
from regret.robust.general.one_stage import PiecewiseAffineProblem, RobustDecision
from regret.robust.weights import Weights


class WassersteinSolver(Solver):
    """The best decision against every law within type-1 distance `radius` of the weighted data.

    Parameters
    ----------
    problem : PiecewiseAffineProblem
        The cost. It is solved exactly.
    radius : float
        How far the samples may move on average, in the units of the outcomes.
    weights : weights object, optional
        How much each past sample counts at a context, such as `KernelWeights()`. By default all
        count the same.
    norm : {1, 2, "inf"}, default 1
        Moving mass costs its distance in this norm.

    References
    ----------
    Wang, Chen and Wang, *Distributionally Robust Prescriptive Analytics with Wasserstein
    Distance*, (35).

    Examples
    --------
    >>> from regret import robust
    >>> problem = robust.newsvendor_problem(underage=3, overage=1)
    >>> demands = [10, 20, 30, 40, 50]
    >>> robust.WassersteinSolver(problem, radius=2).fit(None, demands).solve()
    RobustDecision([40.], budget=24, radius=2)
    """

    accepts = (PiecewiseAffineProblem,)

    def __init__(
        self,
        problem: PiecewiseAffineProblem,
        radius: float,
        *,
        weights: Weights | None = None,
        norm: Any = 1,
    ) -> None:
        self.problem = problem
        self.radius = radius
        self.weights = weights
        self.norm = norm

    def _check(self) -> None:
        super()._check()
        _checks.non_negative(self.radius, "radius")
        dual_norm(self.norm)

    def _solve(self, relevance: Floats, radius: float) -> RobustDecision:
        return solve_pieces(self, softmax(relevance), radius, dual_norm(self.norm), pooled=True)
