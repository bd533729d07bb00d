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
    """One row a path: the decisions taken, each stage's cost, and where the rule was infeasible.

    A stage that no recourse can satisfy costs infinity.
    """

    decisions: Floats
    stage_costs: Floats
    infeasible: NDArray[np.bool_]

    @property
    def costs(self) -> Floats:
        return self.stage_costs.sum(axis=1)

    def __repr__(self) -> str:
        return (
            f"PolicyRun({len(self.decisions)} paths, mean cost {self.costs.mean():.6g}, "
            f"the rule infeasible on {self.infeasible.any(axis=1).sum()})"
        )


@dataclass(frozen=True, eq=False)
class LinearPolicy:
    """The decisions `intercepts + slopes @ path`; no slope looks ahead.

    `budget` bounds, to solver accuracy, the weighted mean of the worst cost in each sample's
    ball. Inside those balls the rule is feasible. Elsewhere it may break its bounds or G x ≤ e,
    and `on_infeasible` says what then: "project" takes the nearest feasible decision, "raise"
    gives a ValueError, and "keep" goes on regardless.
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
        """The decision at `stage`, from 1, given the uncertain values of the stages before it."""
        p = self._problem
        t = _checks.whole(stage, "stage", most=p.n_stages) - 1
        history, needed = _arrays.numbers(seen, "seen").ravel(), int(np.sum(p.xi_stage < t))
        if history.size != needed:
            raise ValueError(f"stage {t + 1} needs {needed} past values, not {history.size}")
        path = p.check_samples(np.pad(history, (0, p.g.size - needed))[None], "seen")
        return self._decide(t, path, on_infeasible)[0][0]

    def run(self, Y: ArrayLike, on_infeasible: str = "project") -> PolicyRun:
        """Follow the rules along each row of `Y`, with the best recourse at every stage."""
        p, paths = self._problem, self._problem.check_samples(Y)
        taken = [self._decide(t, paths, on_infeasible) for t in range(p.n_stages)]
        decisions = np.hstack([decided for decided, _ in taken])
        room = p.d - decisions @ p.A.T - paths @ p.B.T
        costs = np.empty((len(paths), p.n_stages))
        for t in range(p.n_stages):
            x, xi, y, rows = (of == t for of in (p.x_stage, p.xi_stage, p.y_stage, p.d_stage))
            slack = _TOLERANCE * np.abs(np.hstack([p.A[rows], p.B[rows]])).sum(axis=1).max(
                initial=1
            )
            recourse = _recourse(p.h[y], p.C[rows][:, y], room[:, rows] / self._unit, slack)
            costs[:, t] = decisions[:, x] @ p.f[x] + paths[:, xi] @ p.g[xi] + recourse * self._unit
        return PolicyRun(decisions, costs, np.column_stack([broken for _, broken in taken]))

    def cost(self, Y: ArrayLike, on_infeasible: str = "project") -> Floats:
        """What the policy costs on each row of `Y`."""
        return self.run(Y, on_infeasible).costs

    def _decide(self, t: int, paths: Floats, remedy: str) -> tuple[Floats, NDArray[np.bool_]]:
        if remedy not in REMEDIES:
            raise ValueError(f"on_infeasible must be one of {REMEDIES}, not {remedy!r}")
        p = self._problem
        x, rows = p.x_stage == t, p.e_stage == t
        G, e = p.G[rows][:, x], p.e[rows]
        slack = _TOLERANCE * self._unit * np.abs(G).sum(axis=1)
        asked = self.intercepts[x] + paths @ self.slopes[x].T
        broken = (asked @ G.T > e + slack).any(axis=1)
        if remedy == "keep":
            return asked, broken
        if remedy == "raise" and broken.any():
            path = int(broken.argmax())
            raise ValueError(
                f"stage {t + 1}: on path {path} the rule asks for {asked[path].round(6)}, "
                "which is infeasible"
            )
        taken = np.clip(asked, p.lower[x], p.upper[x])
        # If clipping meets the other constraints too, it has found the nearest point.
        outside = (taken @ G.T > e + slack).any(axis=1)
        if outside.any():
            nearest = _nearest(asked[outside] / self._unit, G, e / self._unit) * self._unit
            taken[outside] = np.clip(nearest, p.lower[x], p.upper[x])
        return taken, broken


def _nearest(points: Floats, G: Floats, e: Floats) -> Floats:
    moved = cp.Variable(points.shape)
    inside = moved @ G.T <= np.tile(e, (len(points), 1))
    distances = cp.norm(moved - points, 2, axis=1)
    return Program(cp.sum(distances), [], moved, [inside]).solve()[1]


def _recourse(h: Floats, C: Floats, room: Floats, slack: float) -> Floats:
    """min h·y subject to C y ≤ each row of `room`; infinite where that fails by over `slack`."""
    if C.size == 0:
        return np.where(room.min(axis=1, initial=0) < -slack, np.inf, 0.0)
    if h.size == 1 and h[0] > 0:  # a cost written as a maximum of lines, which needs no LP
        floors = C[:, 0] < 0
        y = (room[:, floors] / C[floors, 0]).max(axis=1)
        missed = (np.outer(y, C) - room)[:, ~floors].max(axis=1, initial=0)
        return np.where(missed > slack, np.inf, h[0] * y)
    batch = max(1, _BATCH_ENTRIES // max(1, int(np.count_nonzero(C))))
    if len(room) > batch:
        parts = np.split(room, range(batch, len(room), batch))
        return np.concatenate([_recourse(h, C, part, slack) for part in parts])
    free = [(-np.inf, np.inf)] * h.size
    chosen = _solve_each(h, C, room, free, may_fail=True)
    if chosen is not None:
        return chosen @ h
    # Some path has no recourse. Find by how much each falls short, and allow it that much.
    eased = np.column_stack([C, -np.ones(len(C))])
    short = _solve_each(np.eye(h.size + 1)[-1], eased, room, [*free, (0, np.inf)])[:, -1:]
    chosen = _solve_each(h, C, room + short * (1 + 1e-9), free)
    return np.where(short[:, 0] > slack, np.inf, chosen @ h)


def _solve_each(cost: Floats, C: Floats, room: Floats, bounds: Any, may_fail: bool = False) -> Any:
    count = len(room)
    rows = sparse.kron(sparse.eye_array(count), sparse.csr_array(C), format="csc")
    found = optimize.linprog(
        np.tile(cost, count), rows, room.ravel(), bounds=np.tile(bounds, (count, 1))
    )
    if not (found.success or may_fail):
        raise RuntimeError(f"HiGHS could not cost the recourse: {found.message}")
    return found.x.reshape(count, -1) if found.success else None
