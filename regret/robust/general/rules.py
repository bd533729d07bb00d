"""The conic model for linear decision rules: Theorem EC.2 of Bertsimas, McCord and Sturt.

With the rules put in, each constraint and the cost are affine in the path ζ, say c·ζ + c₀. On
the ball of radius ε around a sample ξ its largest value is c·ξ + c₀ + ε‖c‖*. Where the ball is
cut off at zero, it is the least of (c + λ)·ξ + c₀ + ε‖c + λ‖* over prices λ ≥ 0.
"""

from typing import Any

import numpy as np
from scipy import optimize, sparse

from regret._checks import Floats, Ints, Mask
from regret.robust.general._blocks import Affine, Block, Layout, selector
from regret.robust.general._scaling import power_near, typical
from regret.robust.general.stages import MultistageProblem

MAX_COEFFICIENTS = 100_000
_NEGLIGIBLE = 1e-9  # a sample's share of the cost that is lost in the solver's tolerance

# A sample's factors: the constant 1, the unit of d and e, the radius, its own values, and
# those less the level from which the slopes count.
_UNIT = 1
_RADIUS = 2
_PATH = 3
# Its switches: always on, on for the first sample, then two for each of its values. They all
# come a second time, on only if its cost counts.
_ALWAYS = 0
_ONCE = 1
_VALUES = 2


class RuleModel:
    """The model for any samples, weights and radius; `dual` is None for radius 0.

    With `multi`, each sample has its own recourse rule. With `through`, the model only asks
    whether the stages up to that one can be met.
    """

    def __init__(
        self,
        problem: MultistageProblem,
        multi: bool,
        dual: float | None,
        through: int | None = None,
    ) -> None:
        self.problem = problem
        self.dual = dual
        on_x, on_path, on_y, limits = _rows(problem, through)
        row_units, column_units = _balance(np.hstack([on_x, on_y]), on_path)
        self.cost_unit = row_units[-1]
        self.x_units = 1 / column_units[: problem.f.size]
        on_x, on_y = np.hsplit(
            np.hstack([on_x, on_y]) / np.outer(row_units, column_units), [problem.f.size]
        )
        on_path = on_path / row_units[:, None]
        limits = limits / row_units[:-1]
        rates = np.abs(np.r_[on_x[-1], on_y[-1]])
        self.enough = 1e-7 * rates[rates > 0].min(initial=1)  # for a cost near 0
        # Which uncertain values each rule may depend on: decisions precede their stage's.
        x_sees = problem.x_stage[:, None] > problem.xi_stage
        y_sees = problem.y_stage[:, None] >= problem.xi_stage
        if not multi:  # a recourse rule that all samples share is one more decision rule
            on_x = np.hstack([on_x, on_y])
            x_sees = np.vstack([x_sees, y_sees])
            on_y = on_y[:, :0]
            y_sees = y_sees[:0]
        self.sees = x_sees
        # A row's gradient is zero for the stages to come, so only the rest of it is modelled.
        moves = ((on_x != 0) @ x_sees) | (on_path != 0) | ((on_y != 0) @ y_sees)
        moves &= dual is not None
        row, column = np.nonzero(moves)
        if row.size > MAX_COEFFICIENTS:
            raise ValueError(
                f"the constraints have {row.size:,} uncertain coefficients, above the limit of "
                f"{MAX_COEFFICIENTS:,}"
            )
        # Each length bounds a row's gradient or, for a sum of absolute values, one entry of it.
        owner = np.arange(row.size) if dual == 1 else np.unique(row, return_inverse=True)[1]
        row_of_length = row if dual == 1 else np.unique(row)

        # Samples meet the decision rule only through a few sums of it, such as the stock. Naming
        # those once keeps each sample's block, and the solver's factors, sparse.
        sums, on_sums = _directions(on_x)
        sum_sees = (sums != 0) @ x_sees
        layout = Layout(
            shared={
                "intercepts": len(x_sees),
                "slopes": x_sees.sum(),
                "sum_intercepts": len(sums),
                "sum_slopes": sum_sees.sum(),
            },
            own={
                "y": len(y_sees),  # the recourse at the sample
                "y_slopes": y_sees.sum() if row.size else 0,
                "prices": row.size,
                "lengths": row_of_length.size,
            },
            factors=_PATH + 2 * problem.g.size,
        )
        # Each row's largest value on the sample's ball, as in the formula above.
        term, seen = np.nonzero(sum_sees)
        moved = selector(term, len(sums)).T @ layout.times(
            layout["sum_slopes"], _PATH + problem.g.size + seen
        )
        path = layout.times(
            layout.constant(np.ones(problem.g.size)), _PATH + np.arange(problem.g.size)
        )
        worst = (
            sparse.csr_array(np.hstack([on_sums, on_path, on_y]))
            @ sparse.vstack([layout["sum_intercepts"] + moved, path, layout["y"]])
            + selector(row, len(moves)).T @ layout.times(layout["prices"], _PATH + column)
            + selector(row_of_length, len(moves)).T @ layout.times(layout["lengths"], _RADIUS)
        ).tocsr()

        # A sample without weight needs neither its cost nor the rows that recourse can always meet.
        # Left in, they give the solver variables that can grow for free, and it stalls.
        spare = np.append(_always_met(on_y[:-1]), True) * (_VALUES + 2 * problem.g.size)
        parts: list[tuple[Affine, Any]] = [
            (sparse.csr_array(sums) @ layout["intercepts"] - layout["sum_intercepts"], _ONCE),
            (_product(sums, x_sees, sum_sees) @ layout["slopes"] - layout["sum_slopes"], _ONCE),
            (layout.times(layout.constant(limits), _UNIT) - worst[:-1], spare[:-1]),
        ]
        # The rows that make each length at least the dual norm of its gradient plus prices.
        priced = spare[row] + _VALUES + column
        can_fall = priced + problem.g.size
        cones: list[int] = []
        if row.size:
            gradients = (
                _product(on_sums, sum_sees, moves) @ layout["sum_slopes"]
                + _product(on_y, y_sees, moves) @ layout["y_slopes"]
                + layout.constant(on_path[moves])
            )
            parts.append((layout["prices"], priced))
            if dual == 2:
                cones = (np.bincount(owner) + 1).tolist()
                curved = _cone_rows(layout["lengths"], gradients + layout["prices"], owner)
                parts.append((curved, np.repeat(spare[row_of_length], cones)))
            else:
                bounds = layout["lengths"][owner]
                parts += [
                    (layout["lengths"], spare[row_of_length]),
                    (bounds - gradients, spare[row]),
                ]
                parts.append((bounds + gradients + layout["prices"], can_fall))
        parts.append((worst[-1:] * (through is None), _ALWAYS))

        variable_switch = np.full(layout.width, _ALWAYS)
        variable_switch[layout.columns["prices"]] = priced
        row_switch = np.concatenate([np.broadcast_to(on, rows.shape[0]) for rows, on in parts])
        stacked = sparse.vstack([rows for rows, _ in parts]).tocoo()
        self.block = Block(
            layout, stacked, len(sums) + sum_sees.sum(), cones, row_switch, variable_switch
        )

    def solve(self, paths: Floats, weights: Floats, radius: float) -> tuple[float, Floats, Floats]:
        """The least robust cost, and the decision rule's intercepts and slopes.

        Every path imposes its constraints, whatever its weight.
        """
        unit = unit_of(paths, radius)
        stakes = weights * (np.abs(paths).mean(axis=1) + unit)
        counts = np.maximum(weights, stakes / stakes.sum()) > _NEGLIGIBLE
        switches = self._switches(paths, radius)
        switches = np.hstack([switches, switches & counts[:, None]])
        opening = np.tile([1, 1 / unit, radius / unit], (len(paths), 1))
        factors = np.hstack([opening, paths / unit, (paths - _level(paths)) / unit])
        cost, found = self.block.solve(factors, switches, weights * counts, self.enough)
        slopes = np.zeros(self.sees.shape)
        slopes[self.sees] = found["slopes"]
        decisions = self.problem.f.size
        slopes = slopes[:decisions] * self.x_units[:, None]
        intercepts = found["intercepts"][:decisions] * self.x_units * unit - slopes @ _level(paths)
        return float(cost * self.cost_unit * unit), intercepts, slopes

    def _switches(self, paths: Floats, radius: float) -> Mask:
        """Among them, whether each value needs a price, and whether it can fall.

        A value at least the radius from zero needs no price. One at zero cannot fall, which a
        polyhedral ball says by leaving out a row.
        """
        cut = self.problem.nonnegative
        can_fall = (paths > 0) | (not cut)
        priced = cut & (paths < radius) & (can_fall | (self.dual == 2))
        number = np.arange(len(paths))
        return np.column_stack([number >= 0, number == 0, priced, can_fall])


def unit_of(paths: Floats, radius: float) -> float:
    """The problem scales with its data, so it is solved in units of their size."""
    return typical(paths - _level(paths)) + radius or typical(paths) or 1.0


def _level(paths: Floats) -> Floats:
    """For values that hardly vary, where they lie, or a slope would pass for an intercept."""
    middle = np.median(paths, axis=0)
    steady = np.abs(middle) > 100 * np.median(np.abs(paths - middle), axis=0)
    return np.where(steady, middle, 0)


def _rows(problem: MultistageProblem, through: int | None) -> tuple[Floats, Floats, Floats, Floats]:
    """Coefficients on x, ξ and y, a row for each constraint and a last for the cost; and limits."""
    kept = np.append(problem.d_stage, problem.e_stage) <= (
        problem.n_stages if through is None else through
    )
    on_path, on_y = (
        np.pad(matrix, ((0, problem.e.size), (0, 0)))[kept] for matrix in (problem.B, problem.C)
    )
    return (
        np.vstack([np.vstack([problem.A, problem.G])[kept], problem.f]),
        np.vstack([on_path, problem.g]),
        np.vstack([on_y, problem.h]),
        np.append(problem.d, problem.e)[kept],
    )


def _balance(on_rules: Floats, on_path: Floats) -> tuple[Floats, Floats]:
    """Divisors for the rows and for the rules' columns that bring the coefficients near 1.

    The path's unit is fixed, so the constraints that hold it set the units of the rules.
    """
    path_sizes = np.abs(on_path).max(axis=1)
    anchors = np.flatnonzero(path_sizes[:-1])
    relative = np.abs(on_rules[anchors]) / path_sizes[anchors, None]
    columns = power_near(relative.max(axis=0, initial=0))
    return power_near(np.maximum(path_sizes, np.abs(on_rules / columns).max(axis=1))), columns


def _always_met(on_y: Floats) -> Mask:
    """The rows that more recourse in some direction eases, at no loss to any other row."""
    rows, width = on_y.shape
    if not on_y.any():
        return np.zeros(rows, dtype=bool)
    eased = sparse.hstack([sparse.csr_array(on_y), sparse.eye_array(rows)])
    bounds = [(None, None)] * width + [(0, 1)] * rows
    goal = np.append(np.zeros(width), -np.ones(rows))
    found = optimize.linprog(goal, eased, np.zeros(rows), bounds=bounds)
    return found.x[width:] > 0.5 if found.success else np.zeros(rows, dtype=bool)


def _directions(matrix: Floats) -> tuple[Floats, Floats]:
    """The rows that differ by more than a factor, and how to make `matrix` from them."""
    used = np.flatnonzero(matrix.any(axis=1))
    factors = matrix[used, np.abs(matrix[used]).argmax(axis=1)]
    distinct, which = np.unique(matrix[used] / factors[:, None], axis=0, return_inverse=True)
    multiples = np.zeros((len(matrix), len(distinct)))
    multiples[used, which.ravel()] = factors
    return distinct, multiples


def _product(matrix: Floats, sees: Mask, moves: Mask) -> sparse.csr_array:
    """The linear map from the free entries of a rule's slopes S to entries of `matrix` S."""
    whole = sparse.kron(sparse.csr_array(matrix), sparse.eye_array(sees.shape[1]), format="csr")
    return whole[np.flatnonzero(moves)][:, np.flatnonzero(sees)]


def _cone_rows(lengths: Affine, entries: Affine, owner: Ints) -> Affine:
    """Each length, followed by the entries that it bounds."""
    order = np.argsort(np.append(np.arange(lengths.shape[0]), owner), kind="stable")
    return sparse.vstack([lengths, entries], format="csr")[order]
