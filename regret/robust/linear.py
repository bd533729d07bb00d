"""Orders that are affine in the context."""

from typing import Any

import clarabel
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import linprog

from regret import _checks
from regret._checks import Floats
from regret._dispersion import FENCE, column_stds, lower_median
from regret.robust._base import NewsvendorEstimator, Training
from regret.robust._outliers import fit_from_near


class LinearNewsvendor(NewsvendorEstimator):
    """The affine rule of least mean cost plus a penalty.

    Orders are not clipped, so far from the data they can be negative.

    Parameters
    ----------
    underage, overage : float or array_like, default 1
        The cost of a unit short and of a unit left over: one number, or one for each product.
    penalty : {"l1", "l2"}, default "l1"
        "l1" adds `alpha · Σ|coef|` to the mean cost, and "l2" adds `alpha · Σ coef²`.
    alpha : float, default 0
        The strength of the penalty. The intercept is free.

    Attributes
    ----------
    coef_ : ndarray of shape (features,) or (products, features)
        Units ordered for each unit of a feature.
    intercept_ : float or ndarray
        The order at a context of zeros.

    References
    ----------
    Ban and Rudin (2019), *The Big Data Newsvendor*.

    Examples
    --------
    >>> from regret import robust
    >>> X, y = [[1], [2], [3], [4], [5]], [10, 20, 30, 40, 50]
    >>> robust.LinearNewsvendor(3, 1).fit(X, y).coef_.round(6)
    array([10.])
    """

    def __init__(
        self,
        underage: ArrayLike = 1.0,
        overage: ArrayLike = 1.0,
        penalty: str = "l1",
        alpha: float = 0.0,
    ) -> None:
        self.underage = underage
        self.overage = overage
        self.penalty = penalty
        self.alpha = alpha

    def predict(self, X: ArrayLike) -> Floats:
        """The order at each context.

        Parameters
        ----------
        X : array_like of shape (contexts, features)
            The contexts to order for.

        Returns
        -------
        ndarray of shape (contexts,) or (contexts, products)
            In units of demand.

        Examples
        --------
        >>> from regret import robust
        >>> X, y = [[1], [2], [3], [4], [5]], [10, 20, 30, 40, 50]
        >>> robust.LinearNewsvendor(3, 1).fit(X, y).predict([[7]]).round(6)
        array([70.])
        """
        contexts = self._contexts(X)
        return self._shaped(contexts @ np.atleast_2d(self.coef_).T + self.intercept_)

    def _fit(self, data: Training) -> None:
        alpha = _checks.non_negative(self.alpha, "alpha")
        if self.penalty not in ("l1", "l2"):
            raise ValueError(f"penalty must be 'l1' or 'l2', not {self.penalty!r}")
        ridge = self.penalty == "l2" and alpha > 0
        # Where several rules are best, the choice must not hang on the rows' order or repeats.
        rows, which = np.unique(np.c_[data.X, data.Y], axis=0, return_inverse=True)
        X, Y = np.hsplit(rows, [data.X.shape[1]])
        counts = np.bincount(which.ravel(), data.times).astype(float)
        centre = lower_median(X)

        coefs = []
        intercepts = []
        for demands, costs in zip(Y.T, self._costs, strict=True):
            strength = alpha * counts.sum() / (costs.underage + costs.overage)
            intercept, slopes = _best_rule(X - centre, demands, counts, costs.q, strength, ridge)
            coefs.append(slopes)
            intercepts.append(intercept - slopes @ centre)
        self.coef_ = self._shaped(np.transpose(coefs)).T
        self.intercept_ = self._shaped(intercepts)


def _best_rule(
    X: Floats, y: Floats, counts: Floats, q: float, strength: float, ridge: bool
) -> tuple[float, Floats]:
    """The intercept and slopes, for costs that sum to 1.

    The solvers see columns and demands of unit size, in variables z: slopes = start + basis · z.
    """
    if ridge and X.shape[1] > len(X):  # the best rule lies in the span of the samples
        start = np.zeros(X.shape[1])
        basis = sparse.csr_array(np.linalg.qr(X.T)[0])
    else:
        start, basis = _untangled(X, y)
    y = y - X @ start
    X = X @ basis
    sizes = np.abs(X).max(axis=0)
    lengths = np.sqrt((basis**2).sum(axis=0))

    def fit(targets: Floats, level: float, unit: float) -> tuple[tuple[float, Floats], Floats]:
        # Strongly penalized slopes are tiny; in these units the solver still resolves them.
        scales = np.maximum(
            sizes, lengths * (np.sqrt(strength * unit) if ridge else strength / counts.sum())
        )
        scales[scales == 0] = 1
        design = sparse.csr_array(np.c_[np.ones(len(y)), X / scales])
        steps = sparse.hstack([sparse.csr_array((len(start), 1)), basis * (1 / scales)], "csr")
        solve, price = (_ridge, strength * unit) if ridge else (_lasso, strength)
        z = solve(design, targets, counts, q, steps, start / unit, price)
        return (level + unit * z[0], start + unit * (steps @ z)), design @ z

    # An interior-point method copes with a narrower range than the simplex method.
    return fit_from_near(y, counts, fit, largest=1e3 if ridge else 1e7)


def _untangled(X: Floats, y: Floats) -> tuple[Floats, sparse.csr_array]:
    """A start and a basis in which no row is far out in two columns, the demand's included.

    Such a row would make the two look like one, once each is scaled to unit size.
    """
    table = np.c_[X, y - lower_median(y)]
    change = np.eye(table.shape[1])
    fences = FENCE * len(y) * column_stds(table)
    while True:
        far = np.abs(table) / fences
        rows = np.flatnonzero((far > 1).sum(axis=1) > 1)
        if not rows.size:
            return -change[:-1, -1], sparse.csr_array(change[:-1, :-1])
        row = rows[far[rows, :-1].max(axis=1).argmax()]
        pivot = far[row, :-1].argmax()
        shares = np.where(far[row] > 1, table[row] / table[row, pivot], 0)
        shares[pivot] = 0
        fences[pivot] = np.inf
        table -= np.outer(table[:, pivot], shares)
        change -= np.outer(change[:, pivot], shares)


def _lasso(
    design: Any, y: Floats, counts: Floats, q: float, steps: Any, start: Floats, price: float
) -> Floats:
    """The z of least loss + price · Σ|start + steps · z|: the multipliers of the dual LP."""
    result = linprog(
        np.r_[-y, start],
        A_eq=sparse.vstack([design, steps]).T,
        b_eq=np.zeros(design.shape[1]),
        bounds=np.r_[np.outer(counts, (q - 1, q)), np.tile((-price, price), (len(start), 1))],
        options={"presolve": False, "dual_feasibility_tolerance": 1e-9},
    )
    if not result.success:
        raise RuntimeError(f"HiGHS failed on the linear newsvendor: {result.message}")
    return -result.eqlin.marginals


def _ridge(
    design: Any, y: Floats, counts: Floats, q: float, steps: Any, start: Floats, price: float
) -> Floats:
    """The z of least loss + price · Σ(start + steps · z)²; the other variables are the losses."""
    samples, width = design.shape
    losses = -sparse.eye_array(samples)
    curvature = sparse.block_diag([2 * price * steps.T @ steps, 0 * losses])
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-9
    solution = clarabel.DefaultSolver(
        sparse.triu(curvature, format="csc"),
        np.r_[2 * price * start @ steps, counts],
        sparse.block_array([[-q * design, losses], [(1 - q) * design, losses]], format="csc"),
        np.r_[-q * y, (1 - q) * y],
        [clarabel.NonnegativeConeT(2 * samples)],
        settings,
    ).solve()
    if solution.status != clarabel.SolverStatus.Solved:
        raise RuntimeError(f"Clarabel failed on the linear newsvendor: {solution.status}")
    return np.array(solution.x[:width])
