"""Units for the variables and rows of a cone program, in which its numbers are near 1."""

from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from regret._checks import Floats, Ints


@dataclass(frozen=True)
class Cones:
    """The rows in order: `zeros`, `signs` (≥ 0), second-order cones of these sizes, then others.

    `others` holds each further cone of Clarabel's, with its size.
    """

    zeros: int
    signs: int
    norms: Any = ()
    others: Any = ()

    @property
    def linear(self) -> int:
        return self.zeros + self.signs

    def owners(self) -> Ints:
        """For each row, the first row of its cone."""
        sizes = np.r_[np.ones(self.linear), self.norms, [size for _, size in self.others]]
        return np.repeat(np.cumsum(sizes) - sizes, sizes.astype(int)).astype(int)

    def heads(self) -> Ints:
        """The first rows of the second-order cones that have a second."""
        sizes = np.array(self.norms, dtype=int)
        return (self.linear + np.cumsum(sizes) - sizes)[sizes > 1]

    def exponential(self) -> Ints:
        """The first rows of the exponential cones."""
        sizes = np.array([size for _, size in self.others], dtype=int)
        chosen = [isinstance(cone, clarabel.ExponentialConeT) for cone, _ in self.others]
        return (self.linear + sum(self.norms) + np.cumsum(sizes) - sizes)[np.flatnonzero(chosen)]

    def repair(self, slack: Floats, known: Floats) -> Floats:
        """A point of the cones near `slack`. It keeps to `known`, such a point, where it must."""
        inside = known.copy()
        owners = self.owners()
        inside[: self.zeros] = 0
        inside[self.zeros : self.linear] = np.maximum(slack[self.zeros : self.linear], 0)
        rows = np.arange(self.linear, self.linear + sum(self.norms))
        heads = rows[owners[rows] == rows]
        tails = rows[owners[rows] != rows]
        lengths = np.sqrt(np.bincount(owners[tails], slack[tails] ** 2, slack.size))
        inside[tails] = slack[tails]
        inside[heads] = np.maximum(slack[heads], lengths[heads])

        rows = self.exponential()[:, None] + np.arange(3)
        x, y, z = slack[rows].T
        y = np.maximum(y, 1e-300)
        z = np.maximum(z, 1e-300)
        lowered = np.minimum(x, y * (np.log(z) - np.log(y)))
        raised = np.maximum(z, y * np.exp(np.minimum(x, 300 * y) / y))
        choices = np.array(
            [known[rows], np.c_[lowered, y, z], np.c_[np.minimum(x, 300 * y), y, raised]]
        )
        nearest = np.abs(choices - slack[rows]).sum(axis=2).argmin(axis=0)
        inside[rows] = choices[nearest, np.arange(len(rows))]
        return inside

    def turn(self, rows: int) -> sparse.csr_array:
        """Replaces each second-order cone's first two rows by their sum and difference."""
        heads = self.heads()
        diagonal = np.ones(rows)
        diagonal[heads + 1] = -1
        places = np.r_[heads, heads + 1], np.r_[heads + 1, heads]
        across = sparse.csr_array((np.ones(2 * heads.size), places), (rows, rows))
        return (sparse.diags_array(diagonal) + across).tocsr()


def balance(A: Any, constants: Floats, cones: Cones) -> tuple[Any, Floats]:
    """A map of the turned rows that keeps each cone, and units for the variables.

    They bring the logarithms of the entries and `constants` as near 0 as they can, by least
    absolute deviations so that outliers have no say. CVXPY writes w² ≤ t as w² ≤ t · 1; with a
    factor each for the two sides, that becomes w² ≤ (t / w₀) · w₀, whatever the size w₀.
    """
    rows, columns = A.shape
    heads = cones.heads()
    tails = cones.exponential() + 2
    # A row's logarithm is the mean of two unknowns, which for most rows are the same one.
    first = cones.owners()
    second = first + np.isin(first, heads)
    second[heads] = heads
    first[heads + 1] = heads + 1
    first[tails] = tails
    second[tails] = tails

    entries = sparse.hstack([A, constants[:, None]]).tocoo()
    entries.data[(np.abs(entries.data) < 1e-20) & (entries.col < columns)] = 0  # tiny weights
    entries.eliminate_zeros()
    unknowns = np.column_stack([first[entries.row], second[entries.row], rows + entries.col])
    shares = np.tile([0.5, 0.5, 1], (entries.nnz, 1))
    shares[entries.col == columns, 2] = 0
    places = unknowns.ravel(), 3 * np.arange(entries.nnz + 1)
    design = sparse.csr_array((shares.ravel(), *places), (entries.nnz, rows + columns + 1))
    logs = _least_deviations(design, -np.log(np.abs(entries.data)), entries.col < columns)

    row_logs = (logs[first] + logs[second]) / 2
    # y exp(x / y) ≤ z survives a factor on z alone, if x takes up its logarithm.
    lifts = np.exp(row_logs[tails - 1]) * (row_logs[tails] - row_logs[tails - 1])
    shift = sparse.csr_array((lifts, (tails - 2, tails - 1)), (rows, rows))
    factors = sparse.diags_array(np.exp(row_logs)) + shift
    halves = np.where(np.isin(cones.owners(), heads) & (first == second), 0.5, 1)
    return cones.turn(rows) @ sparse.diags_array(halves) @ factors, np.exp(logs[rows:-1])


def _least_deviations(design: Any, targets: Floats, may_be_small: Any) -> Floats:
    found = np.zeros(design.shape[1])
    trust = np.ones(targets.size)
    for _ in range(6):
        lengths = np.sqrt(design.power(2).T @ trust**2 + 1e-9)
        system = sparse.diags_array(trust) @ design @ sparse.diags_array(1 / lengths)
        misses = trust * (targets - design @ found)
        found += linalg.lsqr(system, misses, atol=1e-5, btol=1e-5, iter_lim=300)[0] / lengths
        misses = targets - design @ found
        trust = 1 / np.sqrt(1 + np.where(may_be_small & (misses > 0), misses**2, np.abs(misses)))
    return found.clip(-300, 300)


def typical(values: Any) -> float:
    """The lower median of the sizes that are not 0; 0 if there is none."""
    sizes = np.sort(np.abs(values[values != 0]))
    return float(sizes[(sizes.size - 1) // 2]) if sizes.size else 0.0


def power_near(sizes: Any) -> Any:
    """A power of 256 that brings each size within that factor of 1; it is 1 for a size of 0."""
    return 256.0 ** np.trunc(np.log2(np.where(sizes > 0, sizes, 1)) / 8)
