"""The best multipliers against a finite table of the adversary's options.

Option (i, j) gains regrets[i, j] and spends distances[i] · counts[j] of the groups' budgets.
"""

import numpy as np

from regret._checks import Floats, Ints
from regret._compile import kernel


@kernel
def best_responses(regrets: Floats, distances: Floats, prices: Floats) -> tuple[Floats, Ints]:
    """For each row, the most that a move gains net of distances[i] · prices[j]; and that move."""
    gains = np.empty(len(regrets))
    moves = np.zeros(len(regrets), np.int64)
    for i in range(len(regrets)):
        best = -np.inf
        distance = distances[i]
        for j in range(prices.size):
            gain = regrets[i, j] - distance * prices[j]
            if gain > best:
                best = gain
                moves[i] = j
        gains[i] = best
    return gains, moves


@kernel
def one_multiplier(
    regrets: Floats, distances: Floats, counts: Floats, budget: float, start: float
) -> float:
    """The slope, at `budget`, of the options' concave envelope. Move 0 must cost nothing."""
    # Keep an option on each side of the budget; the best option for their slope replaces one.
    cheap_cost = 0.0
    cheap_gain = regrets[:, 0].max()
    dear_cost = np.inf
    dear_gain = 0.0
    slope = start
    for attempt in range(200):
        gains, moves = best_responses(regrets, distances, slope * counts)
        i = gains.argmax()
        cost = distances[i] * counts[moves[i]]
        gain = regrets[i, moves[i]]
        on_line = gains[i] <= cheap_gain - slope * cheap_cost + 1e-13 * abs(gain)
        if dear_cost < np.inf and on_line:
            break
        if cost > budget:
            dear_cost = cost
            dear_gain = gain
        else:
            cheap_cost = cost
            cheap_gain = gain
        if dear_cost < np.inf:
            slope = max((dear_gain - cheap_gain) / (dear_cost - cheap_cost), 0.0)
        elif slope == 0:
            break
        else:
            slope = 0.98 * slope if attempt == 0 else 0.0
    return slope


class CuttingPlanes:
    """The linear program for several multipliers, against the options added so far."""

    def __init__(self, budgets: Floats, ordered: bool = False) -> None:
        import highspy

        self.ordered = ordered
        self.optimal = highspy.HighsModelStatus.kOptimal
        self.highs = highspy.Highs()
        self.highs.silent()
        for option in ("primal_feasibility_tolerance", "dual_feasibility_tolerance"):
            self.highs.setOptionValue(option, 1e-10)
        size = budgets.size + 1  # the multipliers, then the inner maximum
        self.highs.addVars(size, np.zeros(size), np.full(size, np.inf))
        self.highs.changeColsCost(size, np.arange(size, dtype=np.int32), np.append(budgets, 1.0))
        if ordered:
            self._add_rows(np.diff(np.eye(size), axis=0)[:-1], np.zeros(size - 2))

    def add(self, spent: Floats, regrets: Floats) -> tuple[Floats, float]:
        """Add options, one a row; return the best multipliers, and the inner maximum at them."""
        self._add_rows(np.column_stack([spent, np.ones(regrets.size)]), regrets)
        self.highs.run()
        if self.highs.getModelStatus() != self.optimal:
            self.highs.clearSolver()
            self.highs.run()
        if self.highs.getModelStatus() != self.optimal:
            raise RuntimeError("HiGHS failed on the linear program for the multipliers")
        *values, inner = self.highs.getSolution().col_value
        multipliers = np.maximum(values, 0.0)
        return np.maximum.accumulate(multipliers) if self.ordered else multipliers, inner

    def _add_rows(self, matrix: Floats, least: Floats) -> None:
        rows, columns = np.nonzero(matrix)
        starts = np.searchsorted(rows, np.arange(len(matrix))).astype(np.int32)
        values = matrix[rows, columns]
        most = np.full(least.size, np.inf)
        self.highs.addRows(
            least.size, least, most, values.size, starts, columns.astype(np.int32), values
        )


class MultiplierProgram:
    """The best multipliers against a table, whose options are added as they prove to matter."""

    def __init__(self, counts: Floats, budgets: Floats, ordered: bool) -> None:
        self.counts = counts
        self.planes = CuttingPlanes(budgets, ordered)
        self.multipliers = np.zeros(budgets.size)
        self.inner = 0.0

    def solve(self, regrets: Floats, distances: Floats) -> Floats:
        for _ in range(200):
            net = regrets - distances[:, None] * (self.counts @ self.multipliers)
            rows = net.argmax(axis=0)
            gains = net[rows, np.arange(rows.size)]
            moves = np.argsort(-gains)[: 2 * self.multipliers.size + 8]
            moves = moves[gains[moves] > self.inner * (1 + 1e-9) + 2e-10]
            if moves.size == 0:
                break
            spent = distances[rows[moves], None] * self.counts[moves]
            self.multipliers, self.inner = self.planes.add(spent, regrets[rows[moves], moves])
        return self.multipliers
