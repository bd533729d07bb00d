"""The bootstrap-robust counterpart of any convex loss (Bertsimas and Van Parys)."""

import math
from typing import Any, Self

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from regret import _checks
from regret._checks import Floats
from regret.robust._reweighting import entropy_law
from regret.robust.bootstrap import DEFAULT_DISAPPOINTMENT, NO_RADIUS, Ball
from regret.robust.general._base import Solver
from regret.robust.general._cones import ACCURACY, Unbounded, stalled
from regret.robust.general._program import Program
from regret.robust.general._scaling import typical
from regret.robust.general.one_stage import ConvexProblem, RobustDecision
from regret.robust.weights import NearestNeighborWeights, Weights

MAX_CONES = 200_000
_HEAVIEST = 1e6  # a weight this far above the one that matters acts as infinite
_MOST_LAWS = 256


class BootstrapRobustSolver(Solver):
    """The best decision against every reweighting of the data within relative entropy `radius`.

    Parameters
    ----------
    problem : ConvexProblem or PiecewiseAffineProblem
        The cost.
    radius : float, optional
        The largest relative entropy of a reweighting, in nats. Give this or `disappointment`.
    weights : weights object, optional
        `NearestNeighborWeights` give the nearest-neighbour form, and any others the
        Nadaraya-Watson form. By default all samples count the same.
    disappointment : float, optional
        The greatest share of bootstrap resamples on which the estimated cost may exceed the
        budget. It is 0.1 if no radius is given either.

    References
    ----------
    Bertsimas and Van Parys, *Bootstrap Robust Prescriptive Analytics*, Lemmas 1 and 2.

    Examples
    --------
    >>> from regret import robust
    >>> problem = robust.newsvendor_problem(underage=3, overage=1)
    >>> demands = [10, 20, 30, 40, 50]
    >>> solver = robust.BootstrapRobustSolver(problem, disappointment=0.2)
    >>> round(solver.fit(None, demands).solve().budget, 1)
    26.0
    """

    accepts = (ConvexProblem,)

    def __init__(
        self,
        problem: ConvexProblem,
        radius: float | None = None,
        *,
        weights: Weights | None = None,
        disappointment: float | None = None,
    ) -> None:
        self.problem = problem
        self.radius = radius
        self.weights = weights
        self.disappointment = disappointment

    def fit(self, X: ArrayLike | None, Y: ArrayLike) -> Self:  # type: ignore[override]
        """Keep the past samples, and fit the weights.

        There is no `sample_weight`: the ball is about resamples of equally likely rows.

        Parameters
        ----------
        X : array_like of shape (n, features), or None
            The context of each past sample, if there are any.
        Y : array_like of shape (n, uncertain values)
            The past outcomes.

        Returns
        -------
        self
            The fitted solver.

        Examples
        --------
        >>> from regret import robust
        >>> problem = robust.newsvendor_problem(underage=3, overage=1)
        >>> robust.BootstrapRobustSolver(problem).fit(None, [10, 20, 30]).samples_.shape
        (3, 1)
        """
        return super().fit(X, Y)

    def _check(self) -> None:
        super()._check()
        if self.radius is not None and self.disappointment is not None:
            raise ValueError("give either radius or disappointment, not both")
        if self.radius is not None:
            _checks.non_negative(self.radius, "radius")
        if self.disappointment is not None and not (
            0 < _checks.number(self.disappointment, "disappointment") <= 1
        ):
            raise ValueError(f"disappointment must lie in (0, 1], not {self.disappointment}")

    def _relevance(self, context: Any) -> Floats:
        """The log weights; for neighbours also each sample's shell, and its log weight in one."""
        weights = self.weights_
        if isinstance(weights, NearestNeighborWeights) and weights.k_ < weights.n_samples_:
            around = weights.neighborhoods(context, log=True)
            return np.vstack([weights.log_weights(context), *around])
        return weights.log_weights(context)

    def _solve(self, relevance: Floats, radius: float | None) -> RobustDecision:
        n = len(self.samples_)
        nominal, *neighborhood = relevance
        target = float(self.disappointment or DEFAULT_DISAPPOINTMENT)
        if neighborhood:
            shells, logs = neighborhood
            ball = Ball(logs, shells.astype(int), self.weights_.k_, radius, target)
        else:
            ball = Ball(nominal, None, n, radius, target)
        if ball.radius < NO_RADIUS:
            counts = np.isfinite(nominal)
            program = self._model(_mean_program, _Samples(self.samples_[counts]))
            budget, decision = program.solve(weights=softmax(nominal[counts]))
        else:
            members = ball.most_members()
            samples = _Samples(self.samples_[ball.members[:members]])
            if not neighborhood and ball.radius >= math.log(n / (n - members + 1)):
                # The ball holds a law under which any one sample is all that counts.
                budget, decision = self._model(_largest_program, samples).solve()
            else:
                budget, decision = self._by_cones(ball, samples) or self._by_laws(ball, samples)
        return RobustDecision(decision, budget, ball.radius, self.problem, self.samples_.shape[1])

    def _by_cones(self, ball: Ball, samples: "_Samples") -> tuple[float, Floats] | None:
        """The paper's dual, if the adversary's best reply bears its budget out."""
        cases = tuple(map(tuple, ball.cases.tolist()))
        program = self._model(_tilted_program, samples, cases, ball.k, ball.samples)
        weights = np.minimum(ball.weights[: len(samples.table)], _HEAVIEST)
        try:
            promised, found = program.solve(rounds=1, weights=weights, radius=ball.radius)
        except RuntimeError:
            return None
        decision, losses = _outcome(found, self.problem.size)
        budget = float(_worst_law(ball, losses) @ losses)
        return (budget, decision) if abs(budget - promised) <= ACCURACY * abs(budget) else None

    def _by_laws(self, ball: Ball, samples: "_Samples") -> tuple[float, Floats]:
        """Decide against the laws found so far, and add the worst one, until none is worse.

        This is slower, but has no exponential cones, which fail on weights of many sizes.
        """
        laws = [ball.nominal()[: len(samples.table)]]
        best = math.inf
        best_decision = None
        best_losses = None
        while len(laws) <= _MOST_LAWS:
            slots = max(8, 1 << (len(laws) - 1).bit_length())
            known = _without_negligible(np.array(laws), best_losses)
            known = np.resize(known, (slots, len(samples.table)))
            try:
                _, found = self._model(_laws_program, samples, slots).solve(laws=known)
            except Unbounded:
                break  # against these laws, which says nothing of the whole ball
            decision, losses = _outcome(found, self.problem.size)
            laws.append(_worst_law(ball, losses))
            cost = float(laws[-1] @ losses)
            if best_losses is not None:  # a law from nearer the best stops the zigzag
                laws.append(_worst_law(ball, 0.7 * best_losses + 0.3 * losses))
            if cost < best:
                best = cost
                best_decision = decision
                best_losses = losses
            gap = best - (known @ losses).max()
            size = abs(best) + 1e-2 * typical(losses)
            if best_decision is not None and gap <= ACCURACY / 10 * size:
                return best, best_decision
        raise stalled("neither on exponential cones nor on the adversary's laws")


def _outcome(found: Floats, size: int) -> tuple[Floats, Floats]:
    """The decision and its losses; a loss at the edge of its domain gives way to its bound."""
    losses, bounds = found[size:].reshape(2, -1)
    return found[:size], np.where(np.isfinite(losses), losses, bounds)


def _without_negligible(laws: Floats, losses: Floats | None) -> Floats:
    """0 for each weight that adds nothing to the cost, and would only upset the solver."""
    sizes = 1 if losses is None else np.maximum(np.abs(losses) / (typical(losses) or 1), 1)
    return laws * (laws * sizes > 1e-10)


def _worst_law(ball: Ball, losses: Floats) -> Floats:
    """The weights under which these losses cost most, from the newsvendor estimator's search."""
    law = ball.nominal()[: losses.size]
    scratch = np.zeros(len(ball.cases)), np.empty_like(law), np.empty_like(law)
    above = losses - losses.min()
    if not entropy_law(above, ball.reweightings(), law, *scratch):
        raise RuntimeError("the search for the worst reweighting did not converge")
    return law


class _Samples:
    """A table that can key a model. A loss may do anything with it, so it is no parameter."""

    def __init__(self, table: Floats) -> None:
        self.table = table

    def __hash__(self) -> int:
        return hash(self.table.tobytes())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Samples) and np.array_equal(self.table, other.table)


def _losses(problem: ConvexProblem, samples: _Samples) -> tuple[Any, Any, list[Any], Any]:
    """The decision, bounds on its losses, what makes them so, and all that `_outcome` reads."""
    z = cp.Variable(problem.size)
    bounds = cp.Variable(len(samples.table))
    losses = problem.losses(z, samples.table)
    return z, bounds, [losses <= bounds], cp.hstack([z, losses, bounds])


def _mean_program(problem: ConvexProblem, samples: _Samples) -> Program:
    z, losses, constraints, _ = _losses(problem, samples)
    goal = cp.Parameter(losses.size, name="weights") @ losses
    return Program(goal, constraints, z, problem.restrict(z))


def _largest_program(problem: ConvexProblem, samples: _Samples) -> Program:
    z, losses, constraints, _ = _losses(problem, samples)
    return Program(cp.max(losses), constraints, z, problem.restrict(z))


def _laws_program(problem: ConvexProblem, samples: _Samples, slots: int) -> Program:
    z, losses, constraints, outcome = _losses(problem, samples)
    goal = cp.max(cp.Parameter((slots, losses.size), name="laws") @ losses)
    return Program(goal, constraints, outcome, problem.restrict(z))


def _tilted_program(
    problem: ConvexProblem, samples: _Samples, cases: Any, k: int, n: int
) -> Program:
    """Their (32) for each case: the k-th neighbour is among the members from start to end."""
    if sum(end for _, end in cases) > MAX_CONES:
        raise ValueError(
            f"these weights and this radius need over {MAX_CONES:,} exponential cones; "
            "use fewer samples or neighbours"
        )
    z, losses, constraints, outcome = _losses(problem, samples)
    budget = cp.Variable()
    radius = cp.Parameter(name="radius", nonneg=True)
    excess = cp.multiply(cp.Parameter(losses.size, name="weights"), losses - budget)
    for start, end in cases:
        temperature = cp.Variable(nonneg=True)
        # The last exponent stands for all the samples that do not count.
        masses = np.append(np.ones(end), n - end) / n
        exponents = cp.hstack([excess[:end], np.zeros(1)]) + radius * temperature
        place = np.arange(end + 1)
        if k < n and end < n:  # at least k samples lie up to the end…
            exponents += cp.Variable(nonneg=True) * ((place < end) - k / n)
        if start > 0:  # …and at most k − 1 before the start
            exponents -= cp.Variable(nonneg=True) * ((place < start) - (k - 1) / n)
        terms = cp.Variable(end + (end < n))
        constraints += [
            cp.ExpCone(exponents[: terms.size], temperature * np.ones(terms.size), terms),
            masses[: terms.size] @ terms <= temperature,
        ]
    return Program(budget, constraints, outcome, problem.restrict(z))
