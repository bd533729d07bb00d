"""The Lagrangian's inner maximum against a stronger adversary, for whom it is a recursion.

This adversary takes the samples in turn, lightest first, and decides whether to move each one
after seeing how the earlier ones fell. It could ignore what it sees, so it gains at least as much
as the best fixed subset. What matters of the past is a node of the rule's decision diagram.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from regret._checks import Floats, Ints
from regret._compile import in_threads, inner, kernel
from regret.analysis.branches import TOO_LITTLE, TOO_MUCH
from regret.policies import Rule
from regret.policies.parts import Thresholds, TruthTable
from regret.tails.diagram import FIRST, YES, Diagram, Links, threshold_needs

LANES = 32  # points handled together


@dataclass(frozen=True, eq=False)
class _Component:
    """One rule of a mixture. It errs only if `diagram`, told who is tempting, says yes."""

    share: float
    diagram: Diagram
    samples: Ints
    loads: Floats  # each sample's share of the weight


class Recursion:
    """Sample i has the multiplier rates[i] · loads[i]; each diagram is about `width` nodes wide."""

    def __init__(self, rule: Rule, q: float, width: int) -> None:
        self.edges = (q, 1 - q)
        self.always = (rule.bottom, rule.top)
        self.sides = [
            [
                component
                for part in rule.parts
                for component in _components(part, side, self.edges[side], width)
            ]
            for side in (TOO_LITTLE, TOO_MUCH)
        ]
        self.nodes = max(
            sum(len(component.diagram.links) for component in side) for side in self.sides
        )
        self.loads = np.zeros(rule.size)
        for part in rule.parts:
            self.loads[part.samples] += part.shares.sum() * _loads(part)

    def gains(self, rates: Floats, side: int, start: Floats, stop: Floats) -> Floats:
        """A bound, but for rounding, on the net gain at any x from start[j] to stop[j].

        Divided by the distance 1 − x, the prices are fixed and the stake falls with x, while a
        higher chance only helps. So stake and prices are taken at `start`, and chances at `stop`.
        """
        stakes = self.edges[side] - start
        points = np.zeros((3, -(-start.size // LANES) * LANES))
        points[:, : start.size] = stop, stakes, 1 - start
        blocks = np.ascontiguousarray(points.reshape(3, -1, LANES).transpose(1, 0, 2))
        gains = np.zeros((len(blocks), LANES))

        def task(first: int, last: int) -> None:
            for component in self.sides[side]:
                diagram = (
                    component.diagram.links,
                    component.diagram.starts,
                    rates[component.samples] * component.loads,
                )
                _add_gains(*diagram, component.share, blocks[first:last], gains[first:last])

        in_threads(task, len(blocks), start.size * self.nodes)
        return self.always[side] * stakes + gains.ravel()[: start.size]

    def spending(self, rates: Floats, side: int, x: float) -> Floats:
        """Load times mean distance moved, for each sample, under the best play at `x`."""
        spent = np.zeros(rates.size)
        for component in self.sides[side]:
            prices = (1 - x) * rates[component.samples] * component.loads
            stake = self.edges[side] - x
            chances = _chances_moved(
                component.diagram.links, component.diagram.starts, prices, x, stake
            )
            spent[component.samples] += component.share * (1 - x) * component.loads * chances
        return spent


def _loads(part: Thresholds | TruthTable) -> Floats:
    """A counting function has no weights, so a sample's is how many outcomes it decides."""
    if isinstance(part, Thresholds):
        return part.weights / part.weights.sum()
    cube = part.table.reshape((2,) * part.samples.size)
    decided = np.array([np.count_nonzero(np.diff(cube, axis=i)) for i in range(cube.ndim)])
    return decided / decided.sum()


def _components(
    part: Thresholds | TruthTable, side: int, edge: float, width: int
) -> Iterator[_Component]:
    loads = _loads(part)
    order = np.argsort(-loads, kind="stable")[::-1]
    samples = part.samples[order]
    loads = loads[order]
    if isinstance(part, TruthTable):
        table = part.table.reshape((2,) * order.size).transpose(order).ravel()
        diagram = Diagram.from_table(table if side == TOO_LITTLE else ~table[::-1])
        yield _Component(part.shares[0], diagram, samples, loads)
        return
    weights = part.weights[order]
    total = int(part.weights.sum())
    for share, threshold in zip(part.shares, part.thresholds.tolist(), strict=True):
        need = threshold if side == TOO_LITTLE else total + 1 - threshold
        needs, exact = threshold_needs(weights, need, width * max(weights.size, 64) // 64)
        rounded = weights
        kept = weights > 0
        if not exact:
            rounded, need = _round(weights, need, edge, width)
            kept = rounded > 0
            needs, _ = threshold_needs(rounded[kept], need, 2**40)
        diagram = Diagram.from_needs(rounded[kept], needs)
        yield _Component(share, diagram, samples[kept], loads[kept])


def _round(weights: Ints, need: int, chance: float, width: int) -> tuple[Ints, int]:
    """Smaller weights and a need that they meet whenever `weights` meet `need`.

    What is rounded off a weight is conceded, as if that sample were always tempting. That is
    cheaper than rounding up when `chance`, its usual chance of being so, is high.
    """
    open_range = min(need, int(weights.sum()) + 1 - need)
    step = min(-(-open_range // width), int(weights.max()))
    rounded, rest = np.divmod(weights, step)
    up = rest > chance * step
    return rounded + up, max(-(-(need - int(rest[~up].sum())) // step), 0)


@inner
def _widest(starts: Ints) -> int:
    widest = 1
    for i in range(starts.size - 1):
        widest = max(widest, starts[i + 1] - starts[i])
    return widest + FIRST


@kernel
def _add_gains(
    links: Links, starts: Ints, prices: Floats, share: float, blocks: Floats, gains: Floats
) -> None:
    """Each block holds the chances, stakes and distances of its points.

    A node is worth its "yes" branch, less the cheaper of moving the sample and chancing a miss.
    All values are kept with 1 added, since subnormal numbers are slow.
    """
    below = np.ones((_widest(starts), LANES))
    here = np.ones((_widest(starts), LANES))
    miss = np.empty(LANES)
    cost = np.empty(LANES)
    for block in range(len(blocks)):
        for lane in range(LANES):
            miss[lane] = 1 - blocks[block, 0, lane]
            below[YES, lane] = here[YES, lane] = 1 + blocks[block, 1, lane]
        for i in range(starts.size - 2, -1, -1):
            for lane in range(LANES):
                cost[lane] = prices[i] * blocks[block, 2, lane]
            layer = links[starts[i] : starts[i + 1]]
            nodes = here[FIRST:]
            for j in range(len(layer)):
                no = layer[j, 0]
                yes = layer[j, 1]
                for lane in range(LANES):
                    hit = below[yes, lane]
                    nodes[j, lane] = hit - min(miss[lane] * (hit - below[no, lane]), cost[lane])
            below, here = here, below
        for lane in range(LANES):
            gains[block, lane] += share * (below[FIRST, lane] - 1)


@kernel
def _chances_moved(links: Links, starts: Ints, prices: Floats, x: float, stake: float) -> Floats:
    """The same recursion at one point; then, forwards, how often its play moves each sample."""
    moves = np.empty(len(links), np.bool_)
    below = np.ones(_widest(starts))
    here = np.ones(_widest(starts))
    below[YES] = here[YES] = 1 + stake
    for i in range(starts.size - 2, -1, -1):
        for j in range(starts[i], starts[i + 1]):
            yes = below[links[j, 1]]
            loss = (1 - x) * (yes - below[links[j, 0]])
            moves[j] = prices[i] < loss
            here[j - starts[i] + FIRST] = yes - min(loss, prices[i])
        below, here = here, below
    chances = np.zeros(prices.size)
    here[FIRST] = 1.0
    for i in range(starts.size - 1):
        for node in range(below.size):
            below[node] = 0.0
        for j in range(starts[i], starts[i + 1]):
            mass = here[j - starts[i] + FIRST]
            if mass < 1e-15:
                continue
            missed = 0.0 if moves[j] else (1 - x) * mass
            chances[i] += mass * moves[j]
            below[links[j, 0]] += missed
            below[links[j, 1]] += mass - missed
        below, here = here, below
    return chances
