"""One-stage problems, written in CVXPY as functions of the decision, and their solutions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from regret import _checks
from regret._checks import Floats
from regret.robust.general import _arrays

Constraints = Callable[[cp.Variable], Sequence[cp.Constraint]]


class ConvexProblem:
    """Any cost that is convex in the decision.

    Parameters
    ----------
    size : int
        How many numbers the decision has.
    loss : callable
        `loss(z, Y)` takes the decision as a CVXPY vector and a table with one row a sample, and
        gives one loss a row.
    constraints : callable, optional
        `constraints(z)` gives a list of convex CVXPY constraints on the decision.

    Examples
    --------
    >>> import cvxpy as cp
    >>> from regret import robust
    >>> squared = robust.ConvexProblem(1, lambda z, Y: cp.square(Y[:, 0] - z[0]))
    >>> solver = robust.BootstrapRobustSolver(squared, radius=0).fit(None, [1, 2, 6])
    >>> solver.solve().decision.round(2)
    array([3.])
    """

    def __init__(
        self, size: int, loss: Callable[[Any, Floats], Any], constraints: Constraints | None = None
    ) -> None:
        self.size = _checks.whole(size, "size")
        self._loss = _function(loss, "loss")
        self._constraints = constraints
        self.restrict(cp.Variable(self.size))

    def __repr__(self) -> str:
        return f"{type(self).__name__}(size={self.size})"

    def restrict(self, z: cp.Variable) -> list[cp.Constraint]:
        """The constraints on the decision.

        Parameters
        ----------
        z : CVXPY expression of shape (size,)
            The decision.

        Returns
        -------
        list of CVXPY constraints
            Each is checked to be convex.

        Examples
        --------
        >>> import cvxpy as cp
        >>> from regret import robust
        >>> len(robust.portfolio_problem(assets=2).restrict(cp.Variable(3)))
        2
        """
        if self._constraints is None:
            return []
        given = _function(self._constraints, "constraints")(z)
        listed = list(given) if isinstance(given, Sequence) else [given]
        for number, constraint in enumerate(listed, 1):
            if not (isinstance(constraint, cp.Constraint) and constraint.is_dcp()):
                raise ValueError(f"constraint {number} is not a convex CVXPY constraint")
        return listed

    def losses(self, z: Any, Y: Floats) -> cp.Expression:
        """The loss of a decision on each outcome.

        Parameters
        ----------
        z : CVXPY expression of shape (size,)
            The decision.
        Y : ndarray of shape (n, uncertain values)
            Outcomes, one row a sample.

        Returns
        -------
        CVXPY expression of shape (n,)
            It is checked to be convex.

        Examples
        --------
        >>> import cvxpy as cp
        >>> from regret import robust
        >>> problem = robust.newsvendor_problem(underage=3, overage=1)
        >>> problem.losses(cp.Constant([10]), problem.check_samples([8, 12])).value
        array([2., 6.])
        """
        try:
            losses = self._loss(z, Y)
        except ValueError as error:
            raise ValueError(
                f"loss(z, Y) failed for z of shape {z.shape} and Y of shape {Y.shape}: {error}"
            ) from error
        if not isinstance(losses, cp.Expression):
            raise ValueError(f"the loss must be a CVXPY expression, not {type(losses).__name__}")
        if losses.shape not in ((len(Y),), (len(Y), 1)):
            raise ValueError(
                f"the loss has shape {losses.shape}, but needs {(len(Y),)}: one for each row of Y"
            )
        if not losses.is_convex():
            raise ValueError("the loss is not convex in the decision, by CVXPY's rules")
        return cp.vec(losses, order="C")

    def check_samples(self, Y: ArrayLike) -> Floats:
        """Check outcomes, and give them as a table.

        Parameters
        ----------
        Y : array_like of shape (n, uncertain values)
            Outcomes, one row a sample.

        Returns
        -------
        ndarray of shape (n, uncertain values)
            Finite floats.

        Examples
        --------
        >>> from regret import robust
        >>> problem = robust.ConvexProblem(1, lambda z, Y: Y @ z)
        >>> problem.check_samples([8, 12]).shape
        (2, 1)
        """
        return _arrays.samples(Y, "Y", None)


class PiecewiseAffineProblem(ConvexProblem):
    """The largest of several pieces slope·y + intercept, for an uncertain vector y.

    Parameters
    ----------
    size : int
        How many numbers the decision has.
    pieces : callable
        `pieces(z)` gives the pairs (slope, intercept) in CVXPY: each slope affine in the decision,
        and each intercept convex.
    constraints : callable, optional
        `constraints(z)` gives a list of convex CVXPY constraints on the decision.
    support : (low, high), default unbounded
        A box that holds y. Its ends are numbers or vectors, and may be infinite or None.
    polyhedron : (A, b), optional
        y also satisfies A y ≤ b.

    Examples
    --------
    >>> from regret import robust
    >>> error = robust.PiecewiseAffineProblem(1, lambda z: [(1, -z), (-1, z)])  # abs(y − z)
    >>> robust.WassersteinSolver(error, radius=0.5).fit(None, [1, 2, 7]).solve()
    RobustDecision([2.], budget=2.5, radius=0.5)
    """

    def __init__(
        self,
        size: int,
        pieces: Callable[[Any], Sequence[tuple[Any, Any]]],
        constraints: Constraints | None = None,
        support: tuple[Any, Any] | None = (-np.inf, np.inf),
        polyhedron: tuple[ArrayLike, ArrayLike] | None = None,
    ) -> None:
        self._pieces = _function(pieces, "pieces")
        super().__init__(size, self._largest_piece, constraints)
        self.width = self.pieces(cp.Variable(self.size))[0][0].size
        ends = _pair((None, None) if support is None else support, "support", "(low, high)")
        low, high = (
            _arrays.one_each(end, "each end of the support", self.width, unlimited)
            for end, unlimited in zip(ends, (-np.inf, np.inf), strict=True)
        )
        self.A, self.b = _arrays.box_rows(low, high, "the ends of the support")
        if polyhedron is not None:
            A, b = _pair(polyhedron, "polyhedron", "(A, b)")
            b = _arrays.vector(b, "the polyhedron's b", np.inf)
            meaning = "a row for each entry of b, and a column for each uncertain value"
            A = _arrays.matrix(A, "the polyhedron's A", (b.size, self.width), meaning)
            kept = _arrays.finite_rows(b, "the polyhedron's b")
            self.A = np.vstack([self.A, A[kept]])
            self.b = np.append(self.b, b[kept])

    def pieces(self, z: Any) -> list[tuple[cp.Expression, cp.Expression]]:
        """The pieces of the cost at a decision.

        Parameters
        ----------
        z : CVXPY expression of shape (size,)
            The decision.

        Returns
        -------
        list of (slope, intercept)
            CVXPY expressions: a vector and a scalar.

        Examples
        --------
        >>> import cvxpy as cp
        >>> from regret import robust
        >>> problem = robust.newsvendor_problem(underage=3, overage=1)
        >>> [slope.value.tolist() for slope, _ in problem.pieces(cp.Variable(1))]
        [[3.0], [-1.0]]
        """
        pieces: list[tuple[cp.Expression, cp.Expression]] = []
        for number, piece in enumerate(self._pieces(z), 1):
            at = f"piece {number}"
            slope, intercept = (_vector(x, at) for x in _pair(piece, at, "(slope, intercept)"))
            if not slope.is_affine():
                raise ValueError(f"{at}: the slope is not affine in the decision")
            if pieces and slope.size != pieces[0][0].size:
                raise ValueError(
                    f"{at}: the slope has {slope.size} entries, but the first piece's has "
                    f"{pieces[0][0].size}"
                )
            if intercept.size != 1 or not intercept.is_convex():
                raise ValueError(f"{at}: the intercept must be one number, convex in the decision")
            pieces.append((slope, intercept[0]))
        if not pieces:
            raise ValueError("a piecewise-affine cost needs at least one piece")
        return pieces

    def slacks(self, Y: Floats) -> Floats:
        """How far inside each face of the support each outcome lies.

        Parameters
        ----------
        Y : array_like of shape (n, uncertain values)
            Outcomes, one row a sample.

        Returns
        -------
        ndarray of shape (n, faces)
            b − A y, which is negative outside.

        Examples
        --------
        >>> from regret import robust
        >>> problem = robust.newsvendor_problem(3, 1, support=(0, 100))
        >>> problem.slacks([[30]])
        array([[30., 70.]])
        """
        return self.b - Y @ self.A.T

    def check_samples(self, Y: ArrayLike) -> Floats:
        """Check that outcomes lie in the support, and give them as a table.

        Parameters
        ----------
        Y : array_like of shape (n, uncertain values)
            Outcomes, one row a sample.

        Returns
        -------
        ndarray of shape (n, uncertain values)
            Finite floats.

        Examples
        --------
        >>> from regret import robust
        >>> problem = robust.newsvendor_problem(3, 1, support=(0, 100))
        >>> problem.check_samples([30, 120])
        Traceback (most recent call last):
        ValueError: row 1 of Y is outside the support
        """
        table = _arrays.samples(Y, "Y", self.width)
        outside = self.slacks(table) < -1e-9 * (np.abs(table) @ np.abs(self.A.T))
        if outside.any():
            raise ValueError(f"row {np.argwhere(outside)[0, 0]} of Y is outside the support")
        return table

    def _largest_piece(self, z: Any, Y: Floats) -> cp.Expression:
        return reduce(cp.maximum, [Y @ slope + intercept for slope, intercept in self.pieces(z)])


@dataclass(frozen=True, eq=False)
class RobustDecision:
    """A solver's answer to a one-stage problem.

    Attributes
    ----------
    decision : ndarray
        The decision.
    budget : float
        Its worst-case cost, to solver accuracy.
    radius : float
        The radius that was used.

    Examples
    --------
    >>> from regret import robust
    >>> problem = robust.newsvendor_problem(underage=3, overage=1)
    >>> X, Y = [[1], [2], [3], [4], [5]], [10, 20, 30, 40, 50]
    >>> solver = robust.SampleRobustSolver(problem, radius=4).fit(X, Y)
    >>> solver.solve()
    RobustDecision([42.], budget=24, radius=4)
    """

    decision: Floats
    budget: float
    radius: float
    _problem: ConvexProblem
    _width: int

    def __repr__(self) -> str:
        shown = np.array2string(self.decision, precision=4, suppress_small=True, threshold=12)
        return f"RobustDecision({shown}, budget={self.budget:.6g}, radius={self.radius:.6g})"

    def cost(self, Y: ArrayLike) -> Floats:
        """What the decision costs on each outcome, inside the support or not.

        Parameters
        ----------
        Y : array_like of shape (n, uncertain values)
            Outcomes, one row a sample.

        Returns
        -------
        ndarray of shape (n,)
            In the problem's money.

        Examples
        --------
        >>> from regret import robust
        >>> problem = robust.newsvendor_problem(underage=3, overage=1)
        >>> X, Y = [[1], [2], [3], [4], [5]], [10, 20, 30, 40, 50]
        >>> solver = robust.SampleRobustSolver(problem, radius=4).fit(X, Y)
        >>> solver.solve().cost([40, 45]).round(3)
        array([2., 9.])
        """
        outcomes = _arrays.samples(Y, "Y", self._width)
        costs = self._problem.losses(cp.Constant(self.decision), outcomes).value
        if costs is None:
            raise ValueError("the loss has variables beside the decision, so it has no set value")
        return np.asarray(costs, dtype=float)


def _function(given: Any, name: str) -> Any:
    if not callable(given):
        raise ValueError(f"{name} must be a function of the decision, not {given!r:.60}")
    return given


def _pair(given: Any, name: str, form: str) -> tuple[Any, Any]:
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise ValueError(f"{name} must be a pair {form}")
    return given[0], given[1]


def _vector(given: Any, name: str) -> cp.Expression:
    """A number, a CVXPY expression, or a list of either, as a flat expression."""
    if isinstance(given, tuple | list):
        return cp.hstack([_vector(entry, name) for entry in given])
    if isinstance(given, cp.Expression):
        return cp.vec(given, order="C")
    return cp.Constant(_arrays.vector(given, name))
