"""Decision diagrams: ask one sample a layer, and share the branches that agree from there on.

A diagram does not depend on the chances, so it is built once and evaluated at many points.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from regret._checks import Floats, Ints
from regret._compile import in_threads, kernel
from regret.tails.base import EPS

Links = NDArray[np.int32]

# In every layer, positions 0 and 1 stand for "no" and "yes"; its own nodes follow.
NO, YES, FIRST = range(3)


@dataclass(frozen=True, eq=False)
class Diagram:
    """Node j, in layer i when starts[i] ≤ j < starts[i + 1], leads to links[j, Bᵢ] in the next.

    Below the last layer there may be one open node, whose value the caller supplies.
    """

    links: Links
    starts: Ints
    finest = 0.0

    @classmethod
    def from_layers(cls, layers: Sequence[Links]) -> "Diagram":
        starts = np.cumsum([0, *map(len, layers)])
        return cls(np.concatenate([np.empty((0, 2), np.int32), *layers]), starts)

    @classmethod
    def from_table(cls, table: NDArray[np.bool_]) -> "Diagram":
        """`table[s]` is the answer when the Bᵢ are the bits of s, B₀ the highest."""
        layers: list[Links] = []
        nodes = table.astype(np.int64)
        while nodes.size > 1:
            base = int(nodes.max()) + 1
            pairs, inverse = np.unique(nodes[::2] * base + nodes[1::2], return_inverse=True)
            layers.append(np.column_stack(np.divmod(pairs, base)).astype(np.int32))
            nodes = inverse + FIRST
        return cls.from_layers(layers[::-1])

    @classmethod
    def from_needs(cls, weights: Ints, needs: Sequence[Ints]) -> "Diagram":
        """`needs[i]` lists, in order, the weight that each node of layer i has yet to collect."""
        layers = zip(needs[:-1], weights.tolist(), needs[1:], strict=False)
        return cls.from_layers([_links(*layer) for layer in layers])

    @property
    def depth(self) -> int:
        return self.starts.size - 1

    def bracket(self, p: Floats, tolerance: Floats) -> tuple[Floats, Floats]:
        value, error = self.evaluate(p, np.zeros(len(p)))
        return value - error, value + error

    def evaluate(self, p: Floats, open_node: Floats) -> tuple[Floats, float]:
        """The chance of "yes" for each row, and its rounding error."""
        value = open_node.copy()
        links = np.ascontiguousarray(self.links)

        def task(start: int, stop: int) -> None:
            _evaluate(links, self.starts, p[start:stop], value[start:stop])

        in_threads(task, len(p), 4 * len(p) * len(links))
        return value, EPS * (2 * self.depth + 2)

    def fold(self, p: Sequence[Any]) -> Any:
        """The chance of "yes" in exact arithmetic, for chances such as fractions or polynomials."""
        values: list[Any] = [0, 1]
        for i in reversed(range(self.depth)):
            layer = self.links[self.starts[i] : self.starts[i + 1]].tolist()
            values = [0, 1, *(values[no] + p[i] * (values[yes] - values[no]) for no, yes in layer)]
        return values[FIRST]


def threshold_needs(weights: Ints, threshold: int, widest: int) -> tuple[list[Ints], bool]:
    """The layers of Σ wᵢBᵢ ≥ threshold, met in the middle; and whether they are all there.

    From the top come the amounts still needed and still attainable. From the bottom come the
    subset sums of the remaining weights, since needs between two of those are alike. If a layer
    grows past `widest`, or all past 64 times that, only the layers from the top are returned.
    """
    collected = np.concatenate([[0], np.cumsum(weights)])
    top = [np.array([threshold], np.int64)]
    bottom = [np.zeros(1, np.int64)]
    nodes = 0
    while len(top) + len(bottom) <= weights.size:
        if top[-1].size <= bottom[-1].size:
            i = len(top) - 1
            layer = _merged(top[-1] - weights[i], top[-1], 1, collected[-1] - collected[i + 1])
            top.append(layer)
        else:
            i = weights.size - len(bottom)
            sums = np.minimum(bottom[-1] + weights[i], threshold)
            layer = _merged(bottom[-1], sums, threshold - collected[i], threshold)
            bottom.append(layer)
        nodes += layer.size
        if layer.size > widest or nodes > 64 * widest:
            return top, False
    return top + bottom[::-1], True


def _merged(first: Ints, second: Ints, least: int, most: int) -> Ints:
    """The distinct values of two sorted arrays that lie from `least` to `most`."""
    values = np.empty(first.size + second.size, np.int64)
    return values[: _merge_into(values, first, second, least, most)]


@kernel
def _merge_into(values: Ints, first: Ints, second: Ints, least: int, most: int) -> int:
    i = j = count = 0
    while i < first.size or j < second.size:
        a = first[i] if i < first.size else most + 1
        b = second[j] if j < second.size else most + 1
        value = min(a, b)
        if value > most:
            break
        i += a == value
        j += b == value
        values[count] = value
        count += value >= least
        least = max(least, value + 1)  # so that a repeated value is kept once
    return count


@kernel
def _links(needs: Ints, weight: int, below: Ints) -> Links:
    """Where each of the sorted `needs` leads after a miss, and after a hit of this `weight`."""
    links = np.empty((needs.size, 2), np.int32)
    for hit in range(2):
        position = 0  # of the least need below that is no smaller
        for j in range(needs.size):
            left = needs[j] - hit * weight
            while position < below.size and below[position] < left:
                position += 1
            links[j, hit] = YES if left <= 0 else position + FIRST if position < below.size else NO
    return links


@kernel
def _evaluate(links: Links, starts: Ints, p: Floats, value: Floats) -> None:
    widest = 1
    for i in range(starts.size - 1):
        widest = max(widest, starts[i + 1] - starts[i])
    below = np.empty(widest + FIRST)
    here = np.empty(widest + FIRST)
    below[NO] = here[NO] = 0.0
    below[YES] = here[YES] = 1.0
    for row in range(len(p)):
        below[FIRST] = value[row]
        for i in range(starts.size - 2, -1, -1):
            hit = p[row, i]
            miss = 1 - p[row, i]
            layer = links[starts[i] : starts[i + 1]]
            for j in range(len(layer)):
                here[j + FIRST] = miss * below[layer[j, 0]] + hit * below[layer[j, 1]]
            below, here = here, below
        value[row] = below[FIRST]
