"""Linear decision rules, to run stage by stage or to cost on whole paths."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import optimize, sparse

from regret import _checks
from regret._checks import Floats
from regret.robust.general import _arrays
from regret.robust.general._program import Program
from regret.robust.general.stages import MultistageProblem

REMEDIES = ("project", "raise", "keep")
_TOLERANCE = 1e-6  # a smaller violation, as a share of the data's size, is the solver's rounding
_BATCH_ENTRIES = 20_000  # many small LPs are solved as one, of about this size


@dataclass(frozen=True, eq=False)
class PolicyRun:
    """What a policy did along some paths.

    Attributes
    ----------
    decisions : ndarray of shape (paths, decisions)
        The decisions taken.
    stage_costs : ndarray of shape (paths, stages)
        A stage that no recourse can satisfy costs infinity.
    infeasible : ndarray of shape (paths, stages)
        True where the rule asked for an infeasible decision.

    Examples
    --------
    >>> from regret import robust
    >>> problem = robust.inventory_problem(stages=2, prices=[1], lead_times=[0])
    >>> paths = [[10, 12], [20, 22]]
    >>> policy = robust.SampleRobustSolver(problem, radius=0).fit(None, paths).solve()
    >>> policy.run(paths).stage_costs.round(2)
    array([[22.5,  2. ],
           [20. , 22. ]])
    """

    decisions: Floats
    stage_costs: Floats
    infeasible: NDArray[np.bool_]

    @property
    def costs(self) -> Floats:
        """The whole cost of each path."""
        return self.stage_costs.sum(axis=1)

    def __repr__(self) -> str:
        return (
            f"PolicyRun({len(self.decisions)} paths, mean cost {self.costs.mean():.6g}, "
            f"the rule infeasible on {self.infeasible.any(axis=1).sum()})"
        )


@dataclass(frozen=True, eq=False)
class LinearPolicy:
    """Linear decision rules: the decisions are `intercepts + slopes @ path`.

    The rules are feasible inside each sample's ball. Elsewhere they may not be.

    Attributes
    ----------
    intercepts : ndarray of shape (decisions,)
        The decisions of all stages on a path of zeros.
    slopes : ndarray of shape (decisions, uncertain values)
        No slope looks ahead.
    budget : float
        An upper bound, to solver accuracy, on the weighted mean of the worst cost in each ball.
    radius : float
        The radius that was used.

    Examples
    --------
    >>> from regret import robust
    >>> problem = robust.inventory_problem(stages=2, prices=[1], lead_times=[0])
    >>> paths = [[10, 12], [20, 22]]
    >>> policy = robust.SampleRobustSolver(problem, radius=0).fit(None, paths).solve()
    >>> policy
    LinearPolicy(stages=2, first decision [20.], budget=33.25, radius=0)
    """

    intercepts: Floats
    slopes: Floats
    budget: float
    radius: float
    _problem: MultistageProblem
    _unit: float

    def __repr__(self) -> str:
        first = np.array2string(self.decision, precision=4, suppress_small=True, threshold=12)
        return (
            f"LinearPolicy(stages={self._problem.n_stages}, first decision {first}, "
            f"budget={self.budget:.6g}, radius={self.radius:.6g})"
        )

    @property
    def decision(self) -> Floats:
        """The first stage's decision."""
        return self.decide(1)

    def decide(self, stage: int, seen: ArrayLike = (), on_infeasible: str = "project") -> Floats:
        """The decision at one stage.

        Parameters
        ----------
        stage : int
            Counted from 1.
        seen : array_like, default ()
            The uncertain values of the stages before it.
        on_infeasible : {"project", "raise", "keep"}, default "project"
            Where the rule breaks its bounds or G x ≤ e: take the nearest feasible decision, raise a
            `ValueError`, or go on regardless.

        Returns
        -------
        ndarray
            That stage's decision.

        Examples
        --------
        >>> from regret import robust
        >>> problem = robust.inventory_problem(stages=2, prices=[1], lead_times=[0])
        >>> paths = [[10, 12], [20, 22]]
        >>> policy = robust.SampleRobustSolver(problem, radius=0).fit(None, paths).solve()
        >>> policy.decide(2, seen=[15]).round(2)
        array([12.])
        """
        problem = self._problem
        t = _checks.whole(stage, "stage", most=problem.n_stages) - 1
        history = _arrays.numbers(seen, "seen").ravel()
        needed = int(np.sum(problem.xi_stage < t))
        if history.size != needed:
            raise ValueError(f"stage {t + 1} needs {needed} past values, not {history.size}")
        path = problem.check_samples(np.pad(history, (0, problem.g.size - needed))[None], "seen")
        (decision,), _ = self._decide(t, path, on_infeasible)
        return decision

    def run(self, Y: ArrayLike, on_infeasible: str = "project") -> PolicyRun:
        """Follow the rules along each path, with the best recourse at every stage.

        Parameters
        ----------
        Y : array_like of shape (paths, uncertain values)
            One row a path: the uncertain values, stage after stage.
        on_infeasible : {"project", "raise", "keep"}, default "project"
            Where the rule breaks its bounds or G x ≤ e: take the nearest feasible decision, raise a
            `ValueError`, or go on regardless.

        Returns
        -------
        PolicyRun
            The decisions and costs, and where the rule was infeasible.

        Examples
        --------
        >>> from regret import robust
        >>> problem = robust.inventory_problem(stages=2, prices=[1], lead_times=[0])
        >>> paths = [[10, 12], [20, 22]]
        >>> policy = robust.SampleRobustSolver(problem, radius=0).fit(None, paths).solve()
        >>> policy.run([[5, 5]]).infeasible.tolist()  # the rule asks for a negative order
        [[False, True]]
        """
        problem = self._problem
        paths = self._problem.check_samples(Y)
        taken = [self._decide(t, paths, on_infeasible) for t in range(problem.n_stages)]
        decisions = np.hstack([decided for decided, _ in taken])
        costs = _stage_costs(problem, decisions, paths, self._unit)
        return PolicyRun(decisions, costs, np.column_stack([broken for _, broken in taken]))

    def cost(self, Y: ArrayLike, on_infeasible: str = "project") -> Floats:
        """What the policy costs on each path.

        Parameters
        ----------
        Y : array_like of shape (paths, uncertain values)
            One row a path: the uncertain values, stage after stage.
        on_infeasible : {"project", "raise", "keep"}, default "project"
            Where the rule breaks its bounds or G x ≤ e: take the nearest feasible decision, raise a
            `ValueError`, or go on regardless.

        Returns
        -------
        ndarray of shape (paths,)
            In the problem's money.

        Examples
        --------
        >>> from regret import robust
        >>> problem = robust.inventory_problem(stages=2, prices=[1], lead_times=[0])
        >>> paths = [[10, 12], [20, 22]]
        >>> policy = robust.SampleRobustSolver(problem, radius=0).fit(None, paths).solve()
        >>> policy.cost(paths).round(2)
        array([24.5, 42. ])
        """
        return self.run(Y, on_infeasible).costs

    def _decide(self, t: int, paths: Floats, remedy: str) -> tuple[Floats, NDArray[np.bool_]]:
        if remedy not in REMEDIES:
            raise ValueError(f"on_infeasible must be one of {REMEDIES}, not {remedy!r}")
        problem = self._problem
        x = problem.x_stage == t
        rows = problem.e_stage == t
        G = problem.G[rows][:, x]
        e = problem.e[rows]
        tolerance = _TOLERANCE * self._unit * np.abs(G).sum(axis=1)
        asked = self.intercepts[x] + paths @ self.slopes[x].T
        broken = (asked @ G.T > e + tolerance).any(axis=1)
        if remedy == "keep":
            return asked, broken
        if remedy == "raise" and broken.any():
            path = int(broken.argmax())
            raise ValueError(
                f"stage {t + 1}: on path {path} the rule asks for {asked[path].round(6)}, "
                "which is infeasible"
            )
        taken = np.clip(asked, problem.lower[x], problem.upper[x])
        # If clipping meets the other constraints too, it has found the nearest point.
        outside = (taken @ G.T > e + tolerance).any(axis=1)
        if outside.any():
            nearest = _nearest(asked[outside] / self._unit, G, e / self._unit) * self._unit
            taken[outside] = np.clip(nearest, problem.lower[x], problem.upper[x])
        return taken, broken


def _stage_costs(
    problem: MultistageProblem, decisions: Floats, paths: Floats, unit: float
) -> Floats:
    """One row a path and one column a stage; `unit` is the size of the data."""
    room = problem.d - decisions @ problem.A.T - paths @ problem.B.T
    costs = np.empty((len(paths), problem.n_stages))
    for t in range(problem.n_stages):
        x = problem.x_stage == t
        xi = problem.xi_stage == t
        y = problem.y_stage == t
        rows = problem.d_stage == t
        row_sizes = np.abs(np.hstack([problem.A[rows], problem.B[rows]])).sum(axis=1)
        tolerance = _TOLERANCE * row_sizes.max(initial=1)
        recourse = _recourse(problem.h[y], problem.C[rows][:, y], room[:, rows] / unit, tolerance)
        direct = decisions[:, x] @ problem.f[x] + paths[:, xi] @ problem.g[xi]
        costs[:, t] = direct + recourse * unit
    return costs


def _nearest(points: Floats, G: Floats, e: Floats) -> Floats:
    moved = cp.Variable(points.shape)
    inside = moved @ G.T <= np.tile(e, (len(points), 1))
    distances = cp.norm(moved - points, 2, axis=1)
    _, nearest = Program(cp.sum(distances), [], moved, [inside]).solve()
    return nearest


def _recourse(h: Floats, C: Floats, room: Floats, tolerance: float) -> Floats:
    """min h·y subject to C y ≤ each row of `room`; infinite if that fails by over `tolerance`."""
    if C.size == 0:
        return np.where(room.min(axis=1, initial=0) < -tolerance, np.inf, 0.0)
    if h.size == 1 and h[0] > 0:  # a cost written as a maximum of lines, which needs no LP
        floors = C[:, 0] < 0
        y = (room[:, floors] / C[floors, 0]).max(axis=1)
        missed = (np.outer(y, C) - room)[:, ~floors].max(axis=1, initial=0)
        return np.where(missed > tolerance, np.inf, h[0] * y)
    batch = max(1, _BATCH_ENTRIES // max(1, int(np.count_nonzero(C))))
    if len(room) > batch:
        parts = np.split(room, range(batch, len(room), batch))
        return np.concatenate([_recourse(h, C, part, tolerance) for part in parts])
    free = [(-np.inf, np.inf)] * h.size
    chosen = _solve_each(h, C, room, free, may_fail=True)
    if chosen is not None:
        return chosen @ h
    # Some path has no recourse. Find by how much each falls short, and allow it that much.
    eased = np.column_stack([C, -np.ones(len(C))])
    short = _solve_each(np.eye(h.size + 1)[-1], eased, room, [*free, (0, np.inf)])[:, -1:]
    chosen = _solve_each(h, C, room + short * (1 + 1e-9), free)
    return np.where(short[:, 0] > tolerance, np.inf, chosen @ h)


def _solve_each(cost: Floats, C: Floats, room: Floats, bounds: Any, may_fail: bool = False) -> Any:
    count = len(room)
    rows = sparse.kron(sparse.eye_array(count), sparse.csr_array(C), format="csc")
    found = optimize.linprog(
        np.tile(cost, count), rows, room.ravel(), bounds=np.tile(bounds, (count, 1))
    )
    if not (found.success or may_fail):
        raise RuntimeError(f"HiGHS could not cost the recourse: {found.message}")
    return found.x.reshape(count, -1) if found.success else None
