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
        layers = []
        for weight, here, below in zip(weights, needs[:-1], needs[1:], strict=False):
            left = np.stack([here, here - weight])
            position = np.searchsorted(below, left)
            links = np.where(position < below.size, position + FIRST, NO)
            layers.append(np.where(left <= 0, YES, links).T.astype(np.int32))
        return cls.from_layers(layers)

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
    values = np.concatenate([first, second])
    values.sort(kind="stable")  # merges the two sorted runs in linear time
    values = values[values.searchsorted(least) : values.searchsorted(most, "right")]
    fresh = np.ones(values.size, bool)
    fresh[1:] = values[1:] != values[:-1]
    return values[fresh]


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
