"""A CVXPY model that is built once, then solved for many samples, weights and radii."""

import threading
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import clarabel
import cvxpy as cp
import numpy as np

from regret._checks import Floats
from regret.robust.general._cones import ROUNDS, ConeProgram, Infeasible, Unbounded, stalled
from regret.robust.general._scaling import Cones

# A cost can be small beside the data, and these programs are cheap.
_FINE: dict[str, Any] = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-9}
_DUAL_NORMS: dict[Any, float] = {1: np.inf, 2: 2, np.inf: 1, "inf": 1}
# Keeping a model compiled takes memory as variables times parameters. Past this, compiling for
# each solve is cheap beside the solve.
_KEEP_COMPILED = 5_000_000
# Parameters and variables hold their values in place, so solves must not overlap.
_ONE_AT_A_TIME = threading.Lock()


class Program:
    """Minimize `goal`, which is linear in the variables, and report `decision`.

    `limits` are those of the constraints that could leave no solution.
    """

    def __init__(
        self, goal: Any, constraints: Sequence[Any], decision: Any, limits: Sequence[Any]
    ) -> None:
        self.model = cp.Problem(cp.Minimize(goal), [*constraints, *limits])
        self.decision = decision
        self._limits = list(limits)
        if self.model.is_mixed_integer():
            raise ValueError("integer variables are not supported: the problem must be convex")
        sizes = self.model.size_metrics
        rows = sizes.num_scalar_variables + sizes.num_scalar_leq_constr
        self._afresh = rows * sum(each.size for each in self.model.parameters()) > _KEEP_COMPILED

    def solve(self, rounds: int = ROUNDS, **values: Any) -> tuple[float, Floats]:
        """The optimum and the decision, with parameters set by name. Unused names are ignored."""
        with _ONE_AT_A_TIME:
            for parameter in self.model.parameters():
                if parameter.name() in values:
                    parameter.value = values[parameter.name()]
            try:
                cost = _run(self.model, self._afresh, rounds)
            except Unbounded:
                self._check_limits()
                raise Unbounded(
                    "the problem is unbounded: the cost falls without limit, so the decision "
                    "needs more constraints"
                ) from None
            except Infeasible:
                self._check_limits()
                raise stalled("it sees no solution, though the constraints can be met") from None
            except RuntimeError:
                self._check_limits()
                raise
            with np.errstate(all="ignore"):
                return cost, np.array(self.decision.value)

    def _check_limits(self) -> None:
        """Ask about feasibility apart from the costs, whose size can mislead the solver."""
        domains = [rule for each in self.model.constraints for x in each.args for rule in x.domain]
        domains = [rule for rule in domains if rule.is_dcp()]
        anchor = cp.Variable(nonneg=True)  # a program needs a variable
        try:
            _run(cp.Problem(cp.Minimize(0 * anchor), [*self._limits, *domains]), True)
        except Infeasible:
            raise Infeasible(
                "the problem is infeasible: no decision meets the constraints"
            ) from None


def _run(model: cp.Problem, afresh: bool, rounds: int = ROUNDS) -> float:
    """The optimum. The variables are left at the solution."""
    data, chain, inverse = model.get_problem_data(cp.CLARABEL, ignore_dpp=afresh, solver_opts={})
    program = ConeProgram(data["c"], data["A"], data["b"], _cones(data["dims"]), **_FINE)
    point = program.solve(rounds)
    cost = float(data["c"] @ point)
    # An answer in Clarabel's form. Its duals are never used, but CVXPY before 1.9.1 needs some.
    duals = np.zeros(len(data["b"]))
    found = SimpleNamespace(
        status="Solved", x=point, z=duals, obj_val=cost, solve_time=0, iterations=0
    )
    model.unpack_results(found, chain, inverse)
    return cost


def _cones(dims: Any) -> Cones:
    others = [(clarabel.PSDTriangleConeT(n), n * (n + 1) // 2) for n in dims.psd]
    others += [(clarabel.ExponentialConeT(), 3)] * dims.exp
    others += [(clarabel.PowerConeT(power), 3) for power in dims.p3d]
    for powers in getattr(dims, "pnd", ()):  # older CVXPY rewrites these as 3-D power cones
        others.append((clarabel.GenPowerConeT(powers, 1), len(powers) + 1))
    return Cones(dims.zero, dims.nonneg, dims.soc, others)


def dual_norm(norm: Any) -> float:
    try:
        return _DUAL_NORMS[norm]
    except (KeyError, TypeError):
        raise ValueError(f"norm must be 1, 2 or 'inf', not {norm!r}") from None


def fill_slots(samples: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The samples of positive weight, some split in two so that few counts ever occur.

    A model is built for a number of samples, and under a forest or a window that number
    changes with the context. Rounding it up to four leading bits adds at most an eighth.
    """
    used = np.flatnonzero(weights > 0)
    step = 1 << max(used.size.bit_length() - 4, 0)
    slots = np.resize(used, min(-(-used.size // step) * step, weights.size))
    return samples[slots], weights[slots] / np.bincount(slots)[slots]
