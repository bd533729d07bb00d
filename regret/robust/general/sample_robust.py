"""Sample robust optimization with covariates (Bertsimas, McCord and Sturt)."""

from bisect import bisect_left
from typing import Any

import numpy as np
from scipy.special import softmax

from regret import _checks
from regret._checks import Floats
from regret.robust.general._base import Solver
from regret.robust.general._cones import Infeasible, stalled
from regret.robust.general._pieces import solve_pieces
from regret.robust.general._program import dual_norm
from regret.robust.general.one_stage import PiecewiseAffineProblem, RobustDecision
from regret.robust.general.policy import LinearPolicy
from regret.robust.general.rules import RuleModel, unit_of
from regret.robust.general.stages import MultistageProblem
from regret.robust.weights import Weights

RECOURSES = ("multi", "single")
CONSTRAINTS = ("weighted", "all")


class SampleRobustSolver(Solver):
    """Minimize the weighted mean, over the samples, of the worst cost within `radius` of each.

    Parameters
    ----------
    problem : MultistageProblem or PiecewiseAffineProblem
        The first is solved over linear decision rules, and the second exactly.
    radius : float
        How far each sample may move, in the units of the outcomes.
    weights : weights object, optional
        How much each past sample counts at a context, such as `KernelWeights()`. By default all
        count the same.
    norm : {1, 2, "inf"}, default 2
        The norm of the balls.
    recourse : {"multi", "single"}, default "multi"
        One recourse rule for each sample, or one for all, which can only raise the budget.
    constraints : {"weighted", "all"}, default "weighted"
        The rules must be feasible in the ball of each sample of positive weight, however small;
        or of every sample, as in the paper's (11).

    References
    ----------
    Bertsimas, McCord and Sturt, *Dynamic Optimization with Side Information*, Theorem EC.2.

    Examples
    --------
    >>> from regret import robust
    >>> problem = robust.inventory_problem(stages=2, prices=[1], lead_times=[0])
    >>> paths = [[10, 12], [20, 22]]
    >>> policy = robust.SampleRobustSolver(problem, 1, norm="inf").fit(None, paths).solve()
    >>> policy.decision.round(2)
    array([21.])
    """

    accepts = (MultistageProblem, PiecewiseAffineProblem)
    constraints = "weighted"  # for solvers that were saved without one

    def __init__(
        self,
        problem: MultistageProblem | PiecewiseAffineProblem,
        radius: float,
        *,
        weights: Weights | None = None,
        norm: Any = 2,
        recourse: str = "multi",
        constraints: str = "weighted",
    ) -> None:
        self.problem = problem
        self.radius = radius
        self.weights = weights
        self.norm = norm
        self.recourse = recourse
        self.constraints = constraints

    def _check(self) -> None:
        super()._check()
        _checks.non_negative(self.radius, "radius")
        dual_norm(self.norm)
        if self.recourse not in RECOURSES:
            raise ValueError(f"recourse must be 'multi' or 'single', not {self.recourse!r}")
        if self.constraints not in CONSTRAINTS:
            raise ValueError(f"constraints must be 'weighted' or 'all', not {self.constraints!r}")

    def _solve(self, relevance: Floats, radius: float) -> LinearPolicy | RobustDecision:
        if isinstance(self.problem, PiecewiseAffineProblem):
            return solve_pieces(
                self, softmax(relevance), radius, dual_norm(self.norm), pooled=False
            )
        shape = (self.recourse == "multi", dual_norm(self.norm) if radius else None)
        kept = np.isfinite(relevance) | (self.constraints == "all")
        paths = self.samples_[kept]
        weights = softmax(relevance[kept])
        model = self._model(RuleModel, *shape)
        try:
            budget, intercepts, slopes = model.solve(paths, weights, radius)
        except Infeasible:
            raise self._blame(shape, paths, weights, radius) from None
        unit = unit_of(paths, radius)
        return LinearPolicy(intercepts, slopes, budget, radius, self.problem, unit)

    def _blame(
        self, shape: tuple[bool, Any], paths: Floats, weights: Floats, radius: float
    ) -> Exception:
        """Name the first stage that cannot be met together with those before it."""

        def fails(through: int) -> bool:
            try:
                RuleModel(self.problem, *shape, through).solve(paths, weights, radius)
            except Infeasible:
                return True
            return False

        stage = bisect_left(range(self.problem.n_stages), True, key=fails) + 1
        if stage > self.problem.n_stages:
            return stalled("it sees no solution, though the constraints can be met")
        where = f"within {radius:g} of every sample" if radius else "on every sample"
        hint = "" if self.recourse == "multi" else "; recourse='multi' allows more"
        return ValueError(
            f"stage {stage} is infeasible: no linear rule meets its constraints (A, B, C, d, with "
            f"the bounds and G) {where}{hint}"
        )
