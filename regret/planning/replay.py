"""Place every contender's orders for a run of past periods, as if each were still to come."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from regret._checks import Floats, Ints
from regret._results import Progress, stage
from regret._workers import parallel_map
from regret.planning.contenders import (
    ROBUST,
    Situation,
    design_lengths,
    design_minimax,
)
from regret.planning.histories import Likeness, by_age, comparable, histories
from regret.policies import Policy, Rule
from regret.problem import Newsvendor
from regret.sales.matrix import Sales

_BLOCK_CELLS = 200_000  # of demand, in the products that one task handles
_TASKS = 40


@dataclass(frozen=True)
class Replay:
    """The contenders, in the order of their rows: `by_age`, minimax, `others`, the robust ones."""

    likeness: Likeness
    problem: Newsvendor
    support: tuple[float, float] | None
    by_age: list[Policy]
    drifts: Floats  # a row for each minimax contender, a column a period; `others` use the first
    others: list[Policy]
    robust: bool
    columns: Ints  # the periods replayed
    rules: dict[float, dict[int, Rule]] = field(default_factory=dict)  # by drift, then by length

    def run(self, sales: Sales, progress: Progress | None) -> Floats:
        """Orders by contender, product and period; NaN where there is no demand, or no past."""
        count, size = len(sales.products), max(1, _BLOCK_CELLS // sales.demand.shape[1])
        blocks = [np.arange(start, min(start + size, count)) for start in range(0, count, size)]
        runs = np.array_split(
            np.arange(self.columns.size), min(self.columns.size, -(-_TASKS // len(blocks)))
        )
        places = [(rows, run) for rows in blocks for run in runs]
        parts = {rows[0]: sales.select(rows) for rows in blocks}
        tasks = [(parts[rows[0]], run) for rows, run in places]

        keys = sorted(
            set().union(*parallel_map(self._designs_needed, tasks, stage(progress, 0, 3)))
        )
        spacing = self.likeness.spacing / self.likeness.unit_ticks
        per_sample = [(drift * spacing, length) for drift, length in keys]
        designed = parallel_map(
            partial(design_minimax, self.problem.q), per_sample, stage(progress, 1, 3)
        )
        rules: dict[float, dict[int, Rule]] = {}
        for (drift, length), rule in zip(keys, designed, strict=True):
            rules.setdefault(drift, {})[length] = rule

        placed = parallel_map(replace(self, rules=rules)._orders, tasks, stage(progress, 2, 3))
        orders = np.empty((len(placed[0]), count, self.columns.size))
        for rows, run in reversed(places):
            orders[:, rows[:, None], run] = placed.pop()
        return orders

    def _periods(self, sales: Sales, run: Ints) -> Iterator[tuple[int, Ints, Sales, int]]:
        """For each period: the products that have both its demand and a past, and its time."""
        for index in run:
            time = sales.calendar.times[self.columns[index]]
            no_past = np.isnan(sales.demand[:, comparable(sales, self.likeness, time)]).all(axis=1)
            rows = np.flatnonzero(~no_past & ~np.isnan(sales.demand[:, self.columns[index]]))
            if rows.size:
                yield index, rows, sales.select(rows), time

    def _designs_needed(self, task: tuple[Sales, Ints]) -> set[tuple[float, int]]:
        return {
            (drift, length)
            for index, _, sales, time in self._periods(*task)
            for drift in self.drifts[:, index].tolist()
            for length in set(
                design_lengths(
                    histories(sales, self.likeness, time, drift), self.problem.q
                ).tolist()
            )
        }

    def _orders(self, task: tuple[Sales, Ints]) -> Floats:
        block, run = task
        contenders = (
            len(self.by_age) + len(self.drifts) + len(self.others) + self.robust * len(ROBUST)
        )
        orders = np.full((contenders, len(block.products), run.size), np.nan)
        for index, rows, sales, time in self._periods(block, run):
            ages = by_age(sales, self.likeness, time)
            low, high = (0.0, ages.ceilings()) if self.support is None else self.support
            plain = Situation(ages, self.problem, low, np.broadcast_to(high, rows.size))
            placed = [plain.follow(policy) for policy in self.by_age]
            drifts = self.drifts[:, index].tolist()
            seen = [
                replace(plain, past=histories(sales, self.likeness, time, drift))
                for drift in drifts
            ]
            placed += [
                now.follow_minimax(self.rules[drift])
                for now, drift in zip(seen, drifts, strict=True)
            ]
            placed += [seen[0].follow(policy) for policy in self.others]
            if self.robust:
                placed += list(plain.follow_robust())
            orders[:, rows, index - run[0]] = placed
        return orders
