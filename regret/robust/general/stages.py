"""Multi-stage linear problems: form (10) of Bertsimas, McCord and Sturt."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, optimize

from regret._checks import Floats, Ints
from regret.robust.general import _arrays


@dataclass(frozen=True, eq=False, kw_only=True)
class Stage:
    """Decide x, see the uncertain ξ, then take the cheapest recourse y.

    The stage costs f·x + g·ξ + min {h·y : A (x₁, …, x) + B (ξ₁, …, ξ) + C y ≤ d}. A matrix left out
    is zero. A bound, or an entry of `d` or `e`, may be infinite or None for no limit.

    Parameters
    ----------
    f, g, h : array_like
        The unit costs of x, ξ and y. Their lengths set the sizes, and any may be empty.
    A, B : array_like, optional
        A row for each entry of `d`, and a column for each decision (A) or uncertain value (B) of
        this stage and all before it, oldest first.
    C : array_like, optional
        A column for each entry of y. The recourse has no bounds but those written here.
    d : array_like
        The right-hand sides.
    lower, upper : float or array_like, optional
        Bounds on x.
    G, e : array_like, optional
        Further constraints G x ≤ e on this stage's decision.

    References
    ----------
    Bertsimas, McCord and Sturt, *Dynamic Optimization with Side Information*, (10).

    Examples
    --------
    >>> from regret import robust
    >>> # Buy at 1, see demand, and pay 6 for each unit short: y ≥ ξ − x and y ≥ 0.
    >>> stage = robust.Stage(
    ...     f=[1], g=[0], h=[6], A=[[-1], [0]], B=[[1], [0]], C=[[-1], [-1]], d=[0, 0], lower=0
    ... )
    >>> solver = robust.SampleRobustSolver(robust.MultistageProblem([stage]), radius=0)
    >>> solver.fit(None, [10, 20]).solve().decision.round(2)
    array([20.])
    """

    f: ArrayLike = ()
    g: ArrayLike = ()
    h: ArrayLike = ()
    A: ArrayLike | None = None
    B: ArrayLike | None = None
    C: ArrayLike | None = None
    d: ArrayLike = ()
    lower: ArrayLike | None = -np.inf
    upper: ArrayLike | None = np.inf
    G: ArrayLike | None = None
    e: ArrayLike = ()


class MultistageProblem:
    """A linear problem in which decisions and uncertain values take turns.

    The attributes hold all stages stacked, as in the paper's (EC.5), with the bounds among the
    rows of `G`; `x_stage` and its like give the stage, from 0, of each column or row.

    Parameters
    ----------
    stages : iterable of Stage
        In order of time.
    nonnegative : bool, default False
        Whether no uncertain value can be below zero.

    References
    ----------
    Bertsimas, McCord and Sturt, *Dynamic Optimization with Side Information*, (10).

    Examples
    --------
    >>> from regret import robust
    >>> robust.MultistageProblem([robust.Stage(f=[1], g=[2], lower=0)] * 3)
    MultistageProblem(3 stages, 3 decisions, 3 uncertain values, 0 recourse variables)
    """

    def __init__(self, stages: Iterable[Stage], nonnegative: bool = False) -> None:
        parts: list[dict[str, Floats]] = []
        for stage in stages:
            parts.append(_checked(stage, parts))
        if not sum(part["g"].size for part in parts):
            raise ValueError("no stage has an uncertain value: give g, zeros if it costs nothing")
        if not sum(part["f"].size for part in parts):
            raise ValueError("no stage has a decision: give f, zeros if it costs nothing")

        def joined(name: str) -> Floats:
            return np.concatenate([part[name] for part in parts])

        def stage_of(name: str) -> Ints:
            return np.repeat(np.arange(len(parts)), [part[name].size for part in parts])

        def widened(name: str) -> Floats:
            width = parts[-1][name].shape[1]
            blocks = [part[name] for part in parts]
            return np.vstack([np.pad(b, ((0, 0), (0, width - b.shape[1]))) for b in blocks])

        self.n_stages = len(parts)
        self.nonnegative = bool(nonnegative)
        self.f, self.g, self.h, self.d, self.e = map(joined, "fghde")
        self.x_stage, self.xi_stage, self.y_stage = map(stage_of, "fgh")
        self.d_stage, self.e_stage = map(stage_of, "de")
        self.lower = joined("lower")
        self.upper = joined("upper")
        self.A = widened("A")
        self.B = widened("B")
        self.C, self.G = (linalg.block_diag(*(part[name] for part in parts)) for name in "CG")
        self._refuse_unbounded()

    def __repr__(self) -> str:
        return (
            f"MultistageProblem({self.n_stages} stages, {self.f.size} decisions, "
            f"{self.g.size} uncertain values, {self.h.size} recourse variables)"
        )

    def check_samples(self, Y: ArrayLike, name: str = "Y") -> Floats:
        """Check paths, and give them as a table.

        Parameters
        ----------
        Y : array_like of shape (paths, uncertain values)
            One row a path: the uncertain values, stage after stage.
        name : str, default "Y"
            What an error calls them.

        Returns
        -------
        ndarray of shape (paths, uncertain values)
            Finite floats.

        Examples
        --------
        >>> from regret import robust
        >>> robust.inventory_problem(stages=2).check_samples([10, 12])
        array([[10., 12.]])
        """
        table = _arrays.samples(Y, name, self.g.size)
        if self.nonnegative and table.min() < 0:
            row, column = np.argwhere(table < 0)[0]
            raise ValueError(
                f"row {row} of {name} has {table[row, column]:g} in stage "
                f"{self.xi_stage[column] + 1}, but the problem is nonnegative"
            )
        return table

    def _refuse_unbounded(self) -> None:
        """Whatever the data, the cost has no floor just when some feasible direction lowers it."""
        rows = np.block([[self.A, self.C], [self.G, np.zeros((self.e.size, self.h.size))]])
        costs = np.concatenate([self.f, self.h])
        # The direction that gains a unit with the least movement moves only what is at fault.
        steps = np.vstack([rows, costs / (np.abs(costs).max() or 1)])
        limits = np.append(np.zeros(len(rows)), -1)
        ray = optimize.linprog(np.ones(2 * costs.size), np.hstack([steps, -steps]), limits)
        if ray.success:
            moves = ray.x.reshape(2, -1).sum(axis=0) > 1e-9
            x_moves, y_moves = np.split(moves, [self.f.size])
            if x_moves.any():
                stage = self.x_stage[x_moves][0]
                what = "its decision (check f, lower, upper and G)"
            else:
                stage = self.y_stage[y_moves][0]
                what = "its recourse (check h and C)"
            raise ValueError(
                f"stage {stage + 1} is unbounded: the cost falls without limit along {what}"
            )


def _checked(stage: Any, before: list[dict[str, Floats]]) -> dict[str, Floats]:
    at = f"stage {len(before) + 1}"
    if not isinstance(stage, Stage):
        raise ValueError(f"{at} must be a Stage, not {stage!r:.60}")
    part = {name: _arrays.vector(getattr(stage, name), f"{at}: {name}") for name in "fgh"}
    for name in "de":
        given = getattr(stage, name)
        part[name] = _arrays.vector(() if given is None else given, f"{at}: {name}", np.inf)
    so_far = {name: sum(each[name].size for each in [*before, part]) for name in "fg"}
    layouts = {
        "A": ("d", so_far["f"], "decision up to this stage"),
        "B": ("d", so_far["g"], "uncertain value up to this stage"),
        "C": ("d", part["h"].size, "entry of h"),
        "G": ("e", part["f"].size, "entry of f"),
    }
    for name, (limits, width, column) in layouts.items():
        meaning = f"a row for each entry of {limits}, and a column for each {column}"
        shape = (part[limits].size, width)
        part[name] = _arrays.matrix(getattr(stage, name), f"{at}: {name}", shape, meaning)
    for limits, matrices in (("d", "ABC"), ("e", "G")):
        kept = _arrays.finite_rows(part[limits], f"{at}: {limits}")
        part |= {name: part[name][kept] for name in limits + matrices}
    for name, end in (("lower", -np.inf), ("upper", np.inf)):
        part[name] = _arrays.one_each(getattr(stage, name), f"{at}: {name}", part["f"].size, end)

    rows, limits_of_box = _arrays.box_rows(part["lower"], part["upper"], f"{at}: the bounds")
    part["G"] = np.vstack([part["G"], rows])
    part["e"] = np.append(part["e"], limits_of_box)
    if stage.G is not None and part["e"].size:
        point = optimize.linprog(
            np.zeros(part["f"].size), part["G"], part["e"], bounds=(None, None)
        )
        if point.status == 2:
            raise ValueError(f"{at} is infeasible: no decision meets G x ≤ e and the bounds")
    return part
