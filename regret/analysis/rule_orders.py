"""Any rule as the `Orders` of `two_tails`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from regret._checks import Floats
from regret.analysis import branches
from regret.analysis.branches import SIDES, TOO_LITTLE, Evaluates, Records
from regret.analysis.criteria.base import Effort
from regret.analysis.extremes import Independent, extreme_order, is_one_order
from regret.analysis.rounded import quickest
from regret.policies import Rule


@dataclass(frozen=True)
class RuleOrders:
    """Two orders, of which `orders[side]` is the one that errs on that side.

    With `lean`, the samples' two chances are held to a sum of 1, so that laws can have them. Only a
    search's lower end then holds. It needs no proof of a maximum, so H is taken to have no sag.
    """

    orders: tuple[Evaluates, Evaluates]
    d: Floats
    thorough: bool = False
    lean: int | None = None

    @classmethod
    def of(cls, rule: Rule, d: Floats, randomized: bool, effort: Effort) -> "RuleOrders":
        """The rule's one order or drawn order, or else the lowest and the highest of its mean."""
        thorough = effort.thorough
        if randomized or is_one_order(rule):
            return cls((quickest(rule, thorough, effort.rough),) * 2, d, thorough)
        compact = rule.on_used()
        lowest, highest = (extreme_order(compact, side, thorough) for side in SIDES)
        return cls((lowest, highest), d[rule.used], thorough)

    @property
    def exact(self) -> bool:
        return not any(order.finest(self.thorough) for order in self.orders)

    def swapped(self) -> "RuleOrders":
        """Orders that err only when every order between them does."""
        return replace(self, orders=self.orders[::-1])

    def leaning(self, side: int) -> "RuleOrders":
        return replace(self, lean=side)

    def evaluate(self, points: Records) -> None:
        for side, order in zip(SIDES, self.orders, strict=True):
            terms = points[:, side]
            terms[["low", "high"]][terms["x"] < 0] = 0.0, 0.0
            asked = np.flatnonzero(terms["stale"] & (terms["x"] >= 0))
            for block in branches.row_blocks(asked.size, self.d.size):
                rows = asked[block]
                x = points["x"][rows]
                tempting = tempting_chances(self.d, x[:, :1], x[:, 1:], self.lean)[side]
                p = tempting if side == TOO_LITTLE else 1 - tempting
                bounds = order.probability(p, terms["tolerance"][rows], self.thorough)
                sides = np.full(rows.size, side)
                sizes = np.full(rows.size, order.used.size)
                terms["low"][rows], terms["high"][rows] = branches.orient(*bounds, sides, sizes)
            if self.lean is not None:
                terms["sag"] = 0.0
            elif not isinstance(order, Independent):  # which is no polynomial of the usual kind
                terms["sag"][:-1] = _sags(self.d[order.used], terms["x"])


def _sags(d: Floats, x: Floats) -> Floats:
    """How far H can be above its chord between neighbouring `x`; infinite across a kink.

    |H″| is at most n (n − 1), and at most Fisher's information over √2, as in `interval_bounds`.
    """
    start = np.minimum(x[:-1], x[1:])[:, None]
    stop = np.maximum(x[:-1], x[1:])[:, None]
    kinks = 1 - d
    bends = np.empty(len(start))
    for rows in branches.row_blocks(len(start), d.size):
        moving = kinks > start[rows]
        variances = [(d + end[rows]) * (kinks - end[rows]) for end in (start, stop)]
        with np.errstate(divide="ignore"):
            information = (1 / np.minimum(*variances).clip(0)).sum(axis=1, where=moving)
        bend = np.minimum(information / np.sqrt(2), d.size * (d.size - 1))
        bends[rows] = np.where((moving & (kinks < stop[rows])).any(axis=1), 1e100, bend)
    return bends * (stop - start)[:, 0] ** 2 / 8 * (1 + 1e-6)


def tempting_chances(d: Floats, low_x: Any, high_x: Any, lean: int | None) -> list[Floats]:
    """Each sample's chance of the bottom and of the top, when the future's are these."""
    chances = [np.minimum(x + d, 1.0) * (x >= 0) for x in (low_x, high_x)]
    if lean is not None:
        chances[1 - lean] = np.minimum(chances[1 - lean], 1 - chances[lean])
    return chances
