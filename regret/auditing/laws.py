"""Discrete demand laws on the unit problem: drawing from them, and regret against them."""

from dataclasses import dataclass

import numpy as np

from regret._checks import Floats
from regret.analysis.branches import row_blocks
from regret.auditing.black_box import Outcomes


@dataclass(frozen=True, eq=False)
class Candidates:
    """Feasible instances on common `points`, one along the first axis of each array.

    `cdf` is the future CDF at every point but the last. A sample's CDF is that plus `shifts`,
    which are ± its dissimilarity: regret is linear in each past law, so extremes are worst.
    """

    points: Floats
    cdf: Floats  # (instances, points − 1)
    shifts: Floats  # (instances, samples, points − 1)

    def __getitem__(self, which: np.ndarray | slice) -> "Candidates":
        return Candidates(self.points, self.cdf[which], self.shifts[which])

    def __len__(self) -> int:
        return len(self.cdf)

    def future(self) -> Floats:
        return np.diff(self.cdf, prepend=0, append=1)

    def past(self) -> Floats:
        # Restoring the order of a CDF raises it to an earlier value, which is feasible too.
        cdfs = np.maximum.accumulate(np.clip(self.cdf[:, None] + self.shifts, 0, 1), axis=2)
        return np.diff(cdfs, prepend=0, append=1)

    def regrets(self, orders: Floats, q: float) -> Floats:
        """One row an order and one column an instance."""
        short = self.points - np.append(orders, self.points)[:, None]
        costs = np.maximum(q * short, (q - 1) * short) @ self.future().T
        return np.maximum(costs[: len(orders)] - costs[len(orders) :].min(axis=0), 0)

    def log_likelihoods(self, outcomes: Outcomes) -> Floats:
        """One row an outcome and one column an instance."""
        logs = np.log(np.maximum(self.past(), 1e-300))
        totals = np.zeros((len(outcomes), len(self)))
        for rows in row_blocks(*outcomes.shape):
            for level in range(len(self.points)):
                totals[rows] += (outcomes[rows] == level) @ logs[:, :, level].T
        return totals

    def draw(self, each: int, random: np.random.Generator) -> Outcomes:
        """`each` outcomes from every instance."""
        cdfs = np.cumsum(self.past(), axis=2)[:, None, :, :-1]
        uniform = random.random((len(self), each, cdfs.shape[2], 1))
        return (uniform >= cdfs).sum(axis=3, dtype=np.int8).reshape(-1, cdfs.shape[2])
