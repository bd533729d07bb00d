"""Kernel-centred Wasserstein DRO (Wang, Chen and Wang)."""

from typing import Any

from scipy.special import softmax

from regret import _checks
from regret._checks import Floats
from regret.robust.general._base import Solver
from regret.robust.general._pieces import solve_pieces
from regret.robust.general._program import dual_norm
from regret.robust.general.decision import RobustDecision
from regret.robust.general.one_stage import PiecewiseAffineProblem
from regret.robust.weights import Weights


class WassersteinSolver(Solver):
    """The best decision against every law within type-1 distance `radius` of the weighted data.

    Exact for a `PiecewiseAffineProblem`. Moving mass costs its distance in `norm`: 1, 2 or "inf".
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
