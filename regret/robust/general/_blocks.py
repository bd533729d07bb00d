"""A conic model with the same block of constraints for each sample, stacked for Clarabel.

The block is written once, with the sample and the radius left open. CVXPY's parameters could do
that too, but their memory grows as variables times parameters: a gigabyte at 40 samples.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from regret._checks import Floats, Ints
from regret.robust.general._cones import ConeProgram
from regret.robust.general._scaling import Cones

# One affine expression a row. Column f · width + v is variable v times a sample's factor f;
# variable 0 and factor 0 are the constant 1.
Affine: TypeAlias = sparse.csr_array
MAX_ENTRIES = 20_000_000
_ZERO, _SIGN, _CURVED, _COST = range(4)


class Layout:
    """The variables of a block: those that all samples share, then each sample's own."""

    def __init__(self, shared: Mapping[str, int], own: Mapping[str, int], factors: int) -> None:
        sizes = {"one": 1, **shared, **own}
        ends = np.cumsum(list(sizes.values()))
        self.columns = {
            name: np.arange(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)
        }
        self.shared = 1 + sum(shared.values())
        self.width = int(ends[-1])
        self.factors = factors

    def __getitem__(self, name: str) -> Affine:
        return selector(self.columns[name], self.width * self.factors)

    def constant(self, values: ArrayLike) -> Affine:
        return sparse.csr_array(np.reshape(values, (-1, 1))) @ self["one"]

    def times(self, rows: Affine, factor: Any) -> Affine:
        """`rows`, each multiplied by the sample's factor of that number."""
        entries = rows.tocoo()
        shift = self.width * np.broadcast_to(factor, rows.shape[0])[entries.row]
        return sparse.csr_array((entries.data, (entries.row, entries.col + shift)), rows.shape)


@dataclass(frozen=True)
class Block:
    """`rows`: first `zeros` that are 0, then some ≥ 0, then second-order `cones`, then the cost.

    A sample has a row or variable only if its switch of that number is on. The zeros tie shared
    variables together, so only the first sample may have them; a cone's rows go together.
    """

    layout: Layout
    rows: sparse.coo_array
    zeros: int
    cones: Sequence[int]
    row_switch: Ints
    variable_switch: Ints

    def solve(
        self, factors: Floats, switches: NDArray[np.bool_], weights: Floats, enough: float
    ) -> tuple[float, dict[str, Floats]]:
        """The least weighted cost and the shared variables, given a row of each for a sample.

        An error of `enough` in the cost is no error.
        """
        if len(weights) * self.rows.nnz > MAX_ENTRIES:
            raise ValueError(
                f"{len(weights):,} samples are above this problem's limit of "
                f"{MAX_ENTRIES // self.rows.nnz:,}; use weights that keep fewer"
            )
        present = switches[:, self.row_switch]
        stacked = self._stack(factors, present, switches[:, self.variable_switch])
        kinds = np.broadcast_to(self._kinds(), present.shape)[present]
        cost = weights @ stacked[kinds == _COST]
        body = stacked[np.argsort(kinds, kind="stable")[: -len(weights)]].tocsc()
        heads = present.shape[1] - 1 - np.cumsum(self.cones[::-1], dtype=int)[::-1]
        norms = np.tile(self.cones, (len(weights), 1))[present[:, heads]]
        cones = Cones(self.zeros, int(np.sum(kinds == _SIGN)), norms.astype(int).tolist())
        used = (np.diff(body.indptr) > 0) | (cost != 0)
        used[0] = False
        limits = body[:, :1].toarray().ravel()
        point = np.zeros(used.size)
        point[0] = 1  # the constant
        # QDLDL is the fastest on many small blocks.
        program = ConeProgram(
            cost[used],
            -body[:, used],
            limits,
            cones,
            strict=False,
            terms=len(weights),
            direct_solve_method="qdldl",
        )
        point[used] = program.solve(enough=enough)
        columns = self.layout.columns.items()
        shared = {name: point[at] for name, at in columns if (at < self.layout.shared).all()}
        return float(cost @ point), shared

    def _kinds(self) -> Ints:
        curved = sum(self.cones)
        counts = [self.zeros, self.rows.shape[0] - self.zeros - curved - 1, curved, 1]
        return np.repeat([_ZERO, _SIGN, _CURVED, _COST], counts)

    def _stack(self, factors: Floats, rows_on: Any, variables_on: Any) -> sparse.csr_array:
        shared = self.layout.shared
        factor, variable = np.divmod(self.rows.col, self.layout.width)
        row_at = np.cumsum(rows_on).reshape(rows_on.shape) - 1
        own_at = np.cumsum(variables_on[:, shared:]).reshape(len(factors), -1) + shared - 1
        column_at = np.hstack([np.tile(np.arange(shared), (len(factors), 1)), own_at])
        values = self.rows.data * factors[:, factor]
        kept = rows_on[:, self.rows.row] & variables_on[:, variable] & (values != 0)
        places = row_at[:, self.rows.row][kept], column_at[:, variable][kept]
        return sparse.csr_array((values[kept], places), (rows_on.sum(), column_at.max() + 1))


def selector(picks: Any, size: int) -> sparse.csr_array:
    """The matrix that takes entries `picks` from a vector of `size`."""
    count = len(picks)
    return sparse.csr_array((np.ones(count), picks, np.arange(count + 1)), (count, size))
