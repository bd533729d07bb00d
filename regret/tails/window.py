"""Settle the clusters of sums that miss the threshold, and invert only those that straddle it.

The laws of two halves of the samples are built by merging ever larger parts. Sums that lie close
together are pooled into a *state*: an interval that holds them, and their chance. For nearly equal
weights a state is a count of successes. Most pairs of the halves' states lie wholly on one side of
the threshold. The others fill a narrow window, which becomes the period of `fourier`'s inversion.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from regret._checks import Floats, Ints
from regret._compile import inner, kernel
from regret.tails.base import EPS
from regret.tails.fourier import LANES, add_terms, lane_table, multiply

# Rows (a, b, c): the pair of states a and b is pooled in state c.
Products = NDArray[np.int32]
States = NDArray[np.void]

# `excess` is the mean of (sum − low) on the state, times its chance.
_STATE = np.dtype([("low", "i8"), ("high", "i8"), ("chance", "f8"), ("excess", "f8")])
_FIRST_SLOT, _STOP_SLOT, _STOP_PRODUCT = range(3)  # the columns of `_circuit`'s parts
_MOST_PRODUCTS = 8_000_000
_MOST_STATES = 100_000  # of one part
_MOST_STEPS = 1e9  # of one inversion: a second or two


class Pooling:
    """An order of merging for `weights`, largest first, that pools sums within `gap`.

    Part i < n is sample i. Part n + m joins the two parts `merges[m]`; the last is the whole.
    """

    def __init__(self, weights: Ints, threshold: int, gap: int) -> None:
        self.weights = weights
        self.threshold = threshold
        self.gap = gap
        merges: list[tuple[int, int]] = []

        def part(start: int, stop: int, borders: Ints) -> int:
            if stop - start == 1:
                return start
            half = borders.size // 2  # a cluster of weights that is kept whole has fewer states
            cut = int(borders[half]) if borders.size else (start + stop) // 2
            merges.append((part(start, cut, borders[:half]), part(cut, stop, borders[half + 1 :])))
            return weights.size + len(merges) - 1

        part(0, weights.size, np.flatnonzero(-np.diff(weights) > gap) + 1)
        self.merges = np.array(merges)

    def at(self, p: Floats, tolerance: float) -> "Window | None":
        """The window for the success chances `p`; None if there are too many states."""
        negligible = 1e-3 * tolerance / max(p.size, 100)
        states = np.empty(20 * p.size + 8 * _MOST_STATES, _STATE)
        starts = 2 * np.arange(2 * p.size)  # where each part's states start
        products = np.empty((_MOST_PRODUCTS, 3), np.int32)
        leaves = states[: 2 * p.size]
        leaves["low"] = leaves["high"] = np.outer(self.weights, [0, 1]).ravel()
        leaves["chance"] = np.column_stack([1 - p, p]).ravel()
        leaves["excess"] = 0.0
        done = _merge(states, starts, products, self.merges[:-1], self.gap, negligible)
        if done < 0:
            return None

        left, right = (np.arange(starts[part], starts[part + 1]) for part in self.merges[-1])
        low, high, chance, excess = (states[name] for name in ("low", "high", "chance", "excess"))
        possible = high[right].searchsorted(self.threshold - high[left])
        certain = low[right].searchsorted(self.threshold - low[left])
        before = np.append(0, chance[right].cumsum())
        no = chance[left] @ before[possible]
        yes = chance[left] @ (before[-1] - before[certain])

        counts = certain - possible
        if done + counts.sum() > _MOST_PRODUCTS:
            return None
        a = left.repeat(counts)
        b = right[np.arange(a.size) + (certain - counts.cumsum()).repeat(counts)]
        kept = chance[a] * chance[b] >= negligible
        a = a[kept]
        b = b[kept]
        least = low[a] + low[b] - self.threshold
        most = high[a] + high[b] - self.threshold
        period = math.ceil(1.1 * max(-least.min(initial=0), most.max(initial=0))) + 2
        both = chance[a] * chance[b]
        offset = (both @ (least + 0.5) + excess[a] @ chance[b] + chance[a] @ excess[b]) / period

        starts[-1] = starts[-2] + 1  # the whole has one state, the window
        products = products[: done + a.size]
        products[done:] = np.column_stack([a, b, np.full(a.size, starts[-2])])
        rounding = 8 * EPS * (len(products) + starts[-1])
        circuit = _circuit(products, starts, self.merges)
        return Window(self, p, yes, no, both.sum(), offset, period, *circuit, rounding)


@dataclass(frozen=True, eq=False)
class Window:
    """The sum is past the window with chance `yes`, short of it with `no`, in it with `inside`.

    What is left of 1 was dropped as negligible. In the window X = (sum − threshold + ½) / `period`
    lies within ±1, and adds `offset` to the mean. `_circuit` explains `products` and `parts`.
    """

    pooling: Pooling
    p: Floats
    yes: float
    no: float
    inside: float
    offset: float
    period: int
    products: Products
    parts: Ints
    rounding: float

    def bracket(self, tolerance: float, most_degree: float = math.inf) -> tuple[float, float]:
        """Raise the degree until the bracket is within `tolerance`, or stops narrowing."""
        most = min(most_degree, _MOST_STEPS / (len(self.products) + 4 * self.p.size + 50))
        low = 0.0
        high = self.inside
        degree = min(self.inside / tolerance / 4, most)
        while (width := high - low) > tolerance:
            degree = LANES * math.ceil(degree / LANES)
            below, above = self._reached(degree)
            low = max(low, below)
            high = min(high, above)
            if degree >= most or high - low > 0.8 * width:
                break
            degree = min(degree * min(max(1.15 * (high - low) / tolerance, 2), 64), most)
        return self.yes + low - self.rounding, 1 - self.no - self.inside + high + self.rounding

    def _reached(self, degree: int) -> tuple[float, float]:
        """Bounds on the chance that the sum is in the window and reaches the threshold."""
        period = self.period
        n = self.p.size
        shift = (1 - 2 * self.pooling.threshold) % (2 * period) / (2 * period)
        turns = np.append(self.pooling.weights % period / period, shift)
        circuit = (self.pooling.merges, self.products, self.parts)
        workspace = np.empty((2, self.parts[:, _STOP_SLOT].max(), LANES))
        sawtooth, fejer = _invert(self.p, turns, lane_table(turns), circuit, workspace, degree)
        value = self.inside / 2 + self.offset + sawtooth
        harmonic = 2 + math.log(degree)
        rounding = EPS * (32 * degree * (n + 1) + 1024 * (n + LANES) * harmonic)
        error = (self.inside / 2 + fejer) / (degree + 1) + rounding + self.rounding * harmonic
        return value - error, value + error


@kernel
def _merge(
    states: States, starts: Ints, products: Products, merges: Ints, gap: int, negligible: float
) -> int:
    """Add the merged parts to the samples' own; the number of products, or −1 if out of room.

    A part's states are in order and do not overlap. Pairs of `negligible` chance are dropped.
    """
    ranges = np.empty((_MOST_STATES, 2), np.int64)
    spare = np.empty((_MOST_STATES, 2), np.int64)
    done = 0
    part = starts.size // 2
    for merge in range(len(merges)):
        few = merges[merge, 0]
        many = merges[merge, 1]
        if starts[few + 1] - starts[few] > starts[many + 1] - starts[many]:
            few, many = many, few
        others = states[starts[many] : starts[many + 1]]
        count = 0
        if done + (starts[few + 1] - starts[few]) * others.size > len(products):
            return -1
        for a in range(starts[few], starts[few + 1]):
            if count + others.size > _MOST_STATES:
                return -1
            count = _unite(ranges[:count], states[a], others, gap, negligible, spare)
            ranges, spare = spare, ranges

        starts[part + 1] = starts[part] + count
        if starts[part + 1] > states.size:
            return -1
        for c in range(count):
            new = states[starts[part] + c]
            new["low"] = ranges[c, 0]
            new["high"] = ranges[c, 1]
            new["chance"] = new["excess"] = 0.0
        for a in range(starts[few], starts[few + 1]):
            c = starts[part]
            for b in range(starts[many], starts[many + 1]):
                x = states[a]
                y = states[b]
                chance = x["chance"] * y["chance"]
                low = x["low"] + y["low"]
                if chance >= negligible:
                    while states[c]["high"] < low:
                        c += 1
                    new = states[c]
                    new["chance"] += chance
                    new["excess"] += x["excess"] * y["chance"] + x["chance"] * y["excess"]
                    new["excess"] += chance * (low - new["low"])
                    products[done, 0] = a
                    products[done, 1] = b
                    products[done, 2] = c
                    done += 1
        part += 1
    return done


@inner
def _unite(
    ranges: Ints, state: np.void, others: States, gap: int, negligible: float, united: Ints
) -> int:
    """Write the union of `ranges` and of `state` added to each of `others`; return its length."""
    i = j = count = 0
    while i < len(ranges) or j < others.size:
        if j == others.size or (i < len(ranges) and ranges[i, 0] < state["low"] + others[j]["low"]):
            low = ranges[i, 0]
            high = ranges[i, 1]
            i += 1
        else:
            other = others[j]
            low = state["low"] + other["low"]
            high = state["high"] + other["high"]
            j += 1
            if state["chance"] * other["chance"] < negligible:
                continue
        if count > 0 and low - gap <= united[count - 1, 1]:
            united[count - 1, 1] = max(united[count - 1, 1], high)
        else:
            united[count, 0] = low
            united[count, 1] = high
            count += 1
    return count


def _circuit(products: Products, starts: Ints, merges: Ints) -> tuple[Products, Ints]:
    """The products that lead to the window, with slots in a small workspace in place of states.

    Also a row for each part: its first slot, the slot after its last, and where its products end.
    """
    parts = np.zeros((starts.size - 1, 3), np.int64)
    slots = np.full(starts[-1], -1, np.int32)
    return products[: _assign_slots(products, starts, merges, parts, slots)].copy(), parts


@kernel
def _assign_slots(
    products: Products, starts: Ints, merges: Ints, parts: Ints, slots: NDArray[np.int32]
) -> int:
    n = starts.size // 2
    k = len(products) - 1
    slots[-1] = 0
    parts[-1, _STOP_SLOT] = 1
    for part in range(2 * n - 2, n - 1, -1):
        while k >= 0 and products[k, 2] >= starts[part]:
            if slots[products[k, 2]] >= 0:
                slots[products[k, 0]] = slots[products[k, 1]] = 0
            k -= 1
        # As on a stack: a part's own parts lie above it, and are done with before the next begins.
        slot = parts[part, _STOP_SLOT]
        for child in merges[part - n]:
            parts[child, _FIRST_SLOT] = slot
            for state in range(starts[child], starts[child + 1]):
                if child < n or slots[state] >= 0:
                    slots[state] = slot
                    slot += 1
            parts[child, _STOP_SLOT] = slot
    kept = k = 0
    for part in range(n, 2 * n - 1):
        while k < len(products) and products[k, 2] < starts[part + 1]:
            if slots[products[k, 2]] >= 0:
                for column in range(3):
                    products[kept, column] = slots[products[k, column]]
                kept += 1
            k += 1
        parts[part, _STOP_PRODUCT] = kept
    return kept


@kernel
def _invert(
    p: Floats,
    turns: Floats,
    lanes: Floats,
    circuit: tuple[Ints, Products, Ints],
    workspace: Floats,
    degree: int,
) -> Floats:
    """Vaaler's and Fejér's sums for the characteristic function on the window."""
    merges, products, parts = circuit
    real = workspace[0]
    imag = workspace[1]
    n = p.size
    sums = np.zeros(2)
    for first in range(1, degree + 1, LANES):
        for part in range(n, 2 * n - 1):
            for slot in range(parts[part, _FIRST_SLOT], parts[part, _STOP_SLOT]):
                _fill(real[slot], imag[slot], 0.0)
            for i in merges[part - n]:
                if i < n:
                    miss = parts[i, _FIRST_SLOT]
                    hit = parts[i, _FIRST_SLOT] + 1
                    _fill(real[miss], imag[miss], 1 - p[i])
                    _fill(real[hit], imag[hit], p[i])
                    multiply(real[hit], imag[hit], 1.0, first * turns[i], lanes[i])
            for k in range(parts[part - 1, _STOP_PRODUCT], parts[part, _STOP_PRODUCT]):
                a = products[k, 0]
                b = products[k, 1]
                c = products[k, 2]
                for lane in range(LANES):
                    x = real[a, lane]
                    y = imag[a, lane]
                    u = real[b, lane]
                    v = imag[b, lane]
                    real[c, lane] += x * u - y * v
                    imag[c, lane] += x * v + y * u
        multiply(real[0], imag[0], 1.0, first * turns[n], lanes[n])
        add_terms(real[0], imag[0], first, degree, sums)
    return sums


@inner
def _fill(real: Floats, imag: Floats, value: float) -> None:
    for lane in range(LANES):
        real[lane] = value
        imag[lane] = 0.0
