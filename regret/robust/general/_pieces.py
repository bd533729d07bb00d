"""The dual model of a piecewise-affine cost, for Wasserstein balls and for a ball a sample.

Moving a sample y inside {A y ≤ b} raises a piece by at most γ·(b − A y) plus ‖slope − Aᵀγ‖* a
unit of distance, for any γ ≥ 0. Under Wasserstein all samples draw on one budget of distance, at
one price: (35) of Wang, Chen and Wang. Sample robustness gives each sample the whole radius.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from regret._checks import Floats
from regret.robust.general._base import Solver
from regret.robust.general._program import Program, fill_slots
from regret.robust.general._scaling import typical
from regret.robust.general.one_stage import PiecewiseAffineProblem, RobustDecision


def solve_pieces(
    solver: Solver, weights: Floats, radius: float, dual: float, pooled: bool
) -> RobustDecision:
    problem = solver.problem
    samples, weights = fill_slots(solver.samples_, weights)
    program = solver._model(_program, len(samples), dual if radius else None, pooled)
    # Prices are for a typical distance, so that they are of the size of the costs.
    unit = typical(samples - np.median(samples, axis=0)) or radius or 1.0
    faces = np.abs(problem.A).sum(axis=1)
    with np.errstate(over="ignore"):
        slacks = (problem.slacks(samples) / unit).clip(0, 1e300)
    # A far face's price is tiny, so it is counted in units of that distance.
    spans = np.maximum(slacks, np.where(faces > 0, faces, 1))
    budget, decision = program.solve(
        samples=samples,
        slacks=slacks / spans,
        nearness=1 / spans,
        weights=weights,
        radius=radius / unit,
        unit=unit,
    )
    return RobustDecision(decision, budget, radius, problem, problem.width)


def _program(problem: PiecewiseAffineProblem, slots: int, dual: Any, pooled: bool) -> Program:
    samples = cp.Parameter((slots, problem.width), name="samples")
    radius, unit = (cp.Parameter(name=name, nonneg=True) for name in ("radius", "unit"))
    z = cp.Variable(problem.size)
    worst = cp.Variable(slots)
    goal = cp.Parameter(slots, name="weights") @ worst
    price = cp.Variable(nonneg=True)
    if pooled and dual is not None:
        goal += radius * price

    if problem.b.size:
        shape = slots, problem.b.size
        slacks, nearness = (cp.Parameter(shape, name=name) for name in ("slacks", "nearness"))

    constraints = []
    for slope, intercept in problem.pieces(z):
        value = samples @ slope + intercept
        if dual is not None:
            left: Any = unit * cp.reshape(slope, (1, problem.width), order="C")
            if problem.b.size:
                gamma = cp.Variable(slacks.shape, nonneg=True)
                value += cp.sum(cp.multiply(slacks, gamma), axis=1)
                left = np.ones((slots, 1)) @ left - cp.multiply(nearness, gamma) @ problem.A
            steepness = cp.norm(left, dual, axis=1)
            if pooled:
                constraints.append(steepness <= price)
            else:
                own_price = cp.Variable(steepness.shape)
                constraints.append(steepness <= own_price)
                value += radius * own_price
        constraints.append(value <= worst)
    return Program(goal, constraints, z, problem.restrict(z))
