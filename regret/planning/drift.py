"""Estimate the drift by rolling-origin validation: which one would have ordered best so far?

Each estimate uses only the periods before its order. It picks a memory that works, and proves
nothing about how fast the laws really move: a promise that rests on it is conditional.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from regret._checks import Floats, Ints, Mask
from regret._compile import kernel
from regret._results import Progress, stage
from regret._workers import parallel_map
from regret.design import MinimaxPolicy
from regret.dissimilarity import drift
from regret.planning.covering import memory
from regret.planning.errors import ENOUGH_ERRORS, Errors
from regret.planning.histories import TINY_DRIFT, Histories, Samples, ceilings, members
from regret.planning.rules import MAX_MINIMAX_SAMPLES
from regret.policies import Rule
from regret.policies.parts import Thresholds
from regret.problem import Newsvendor

CANDIDATES = np.array(
    [float(f"{digit}e{power}") for power in range(-14, 3) for digit in (1, 2, 3, 5)]
)

# For a forecast's errors. Memories are in samples.
_SHORTEST_MEMORY = 20
_LONGEST_MEMORY = 800
_PRODUCTS = 400  # replayed, evenly spread over the table
_LARGEST_MISS = 8.0  # in a product's usual errors
_LUCK = 0.3  # of the cost, that the best of many memories gains by chance on one miss
_MARGIN = 0.01  # by which a shorter memory must win beyond that

# For demand itself.
_MAX_ORIGINS = 1000  # the latest
_LEAST_SAMPLES = 3  # before an origin
_LEAST_TRIALS = 4
_CELLS_AN_ORIGIN = 20_000  # of history; beyond that, the products take turns


def of_errors(errors: Errors, q: float, targets: Ints) -> Floats:
    """For each target, the drift whose memory is twice the history, unless a larger clearly won.

    The replay stands a quantile with linearly falling weights in for the minimax rule. That is
    nearly its shape, and needs no design.
    """
    calendar = errors.model.calendar
    stride = errors.model.stride
    memories = memory(errors.model.per_sample(CANDIDATES), q)
    tried = (memories >= _SHORTEST_MEMORY) & (memories <= _LONGEST_MEMORY)
    drifts = CANDIDATES[tried]
    memories = memories[tried]
    positions = calendar.positions(calendar.times)
    first = positions[np.argmax(~np.isnan(errors.values).all(axis=0))]
    nows = calendar.positions(targets)
    costs, trials = _replay_errors(errors, positions >= (first + nows[0]) / 2, memories, q)

    chosen = np.empty(targets.size)
    for index, now in enumerate(nows):
        # The later half of the history: the forecast has learnt since the earlier one.
        recent = (positions + stride <= now) & (positions >= (first + now) / 2)
        history = max((now - first) / stride, _SHORTEST_MEMORY)
        longest = int(np.argmax(memories <= 2 * history))
        totals = costs[recent, longest:].sum(axis=0)
        # The best of many memories is partly luck, so a shorter one must win by more than that.
        misses = max(trials[recent].sum() / stride, 1) * min(q, 1 - q)
        totals[1:] *= 1 + _MARGIN + _LUCK / np.sqrt(misses)
        chosen[index] = drifts[longest + totals.argmin()]
    return chosen


def _replay_errors(
    errors: Errors, wanted: Mask, memories: Floats, q: float
) -> tuple[Floats, Floats]:
    """The cost in each of the `wanted` columns with each memory, and how many orders that is."""
    calendar = errors.model.calendar
    rows = slice(None, None, -(-len(errors.values) // _PRODUCTS))
    unlike = errors.past.dormant[rows] | errors.past.new[rows]
    values = np.where(unlike, np.nan, errors.values[rows])
    scales = errors.past.scale[rows]
    present = ~np.isnan(values)
    # A miss counts in units of the product's errors so far, so that the largest does not decide.
    usual = np.nancumsum(np.abs(values * scales), axis=1) / np.maximum(present.cumsum(axis=1), 1)
    worth = np.nan_to_num(scales / np.maximum(usual, 1e-9 * scales))
    costs = np.zeros((wanted.size, memories.size))
    trials = np.zeros(wanted.size)
    for _, phase in members(calendar.positions(calendar.times) % errors.model.stride):
        judged = present[:, phase] & wanted[phase]
        judged &= present[:, phase].cumsum(axis=1) > ENOUGH_ERRORS
        trials[phase] = judged.sum(axis=0)
        for row in np.flatnonzero(judged.any(axis=1)):
            kept = present[row, phase]
            columns = phase[kept]
            quantiles = rolling_quantiles(values[row, columns], memories.astype(np.int64) + 1, q)
            short = (values[row, columns] - quantiles) * worth[row, columns] * judged[row, kept]
            short = short.clip(-_LARGEST_MISS, _LARGEST_MISS)
            costs[columns] += (short * (q - (short < 0))).T
    return costs, trials


def rolling_quantiles(values: Floats, widths: Ints, q: float) -> Floats:
    """For each width and each value, the q-quantile of the earlier ones; 0 for the first.

    The latest of them weighs `width`, the one before it one less, and so on down to 0.
    """
    ascending = np.argsort(values)
    found = np.zeros((widths.size, values.size), np.int64)
    _walk_quantiles(ascending, np.argsort(ascending), widths, q, found)
    quantiles = values[found]
    quantiles[:, 0] = 0.0
    return quantiles


@kernel
def _walk_quantiles(ascending: Ints, rank: Ints, widths: Ints, q: float, found: Ints) -> None:
    """A quantile moves little from one sample to the next, so walk from where it was."""
    for k in range(widths.size):
        width = widths[k]
        at = -1  # the quantile's rank
        count = 0  # of the samples in the window up to that rank
        below = 0  # their weight
        for new in range(rank.size - 1):
            below -= count  # all age by one, which takes the oldest to zero
            if new >= width and rank[new - width] <= at:
                count -= 1
            if rank[new] <= at:
                count += 1
                below += width
            size = new + 1 if new < width else width
            wanted = q * size * (width - (size - 1) / 2)
            while below >= wanted:
                age = new - ascending[at]
                if 0 <= age < width:
                    count -= 1
                    below -= width - age
                at -= 1
            while below < wanted:
                at += 1
                age = new - ascending[at]
                if 0 <= age < width:
                    count += 1
                    below += width - age
            found[k, new + 1] = ascending[at]


def of_demand(
    sums: Samples,
    q: float,
    support: tuple[float, float] | None,
    targets: Ints,
    progress: Progress | None = None,
) -> tuple[Floats, Mask]:
    """For each of the ascending `targets`, one drift for all products; and which were validated.

    With too little history to try any, it is the drift whose memory is twice the history.
    """
    model = sums.model
    first = model.calendar.times[np.argmax(~np.isnan(sums.values).all(axis=0))]
    steps = model.per_sample(CANDIDATES)
    memories = memory(steps, q)
    # History cannot tell apart memories much longer than itself, so no smaller drift is claimed.
    longest = (2.0 * (targets - first) / model.spacing).clip(5, MAX_MINIMAX_SAMPLES)
    tried = (memories >= 2.5) & (memories <= longest[-1])
    drifts = CANDIDATES[tried]
    memories = memories[tried]
    sizes = np.ceil(1.3 * memories).astype(int)
    designs = zip(steps[tried], sizes, strict=True)
    rules = _Rules.of(parallel_map(partial(_minimax_rule, q), designs, stage(progress, 0, 2)))

    ends = model.finished(targets)
    costs = np.zeros((ends[-1], drifts.size))
    trials = np.zeros(ends[-1])
    origins = range(max(1, ends[0] - _MAX_ORIGINS), ends[-1])
    report = stage(progress, 1, 2)
    for origin in origins:
        costs[origin], trials[origin] = _try_on_demand(rules, sums.by_age(), q, support, origin)
        if report:
            report(origin + 1 - origins.start, len(origins))

    chosen = np.empty(targets.size)
    validated = np.zeros(targets.size, bool)
    for index, end in enumerate(ends):
        recent = slice(max(0, end - _MAX_ORIGINS), end)
        allowed = memories <= longest[index]
        validated[index] = trials[recent].sum() >= _LEAST_TRIALS
        totals = costs[recent, allowed].sum(axis=0).round(9) * validated[index]
        chosen[index] = drifts[allowed][totals.argmin()]
    return chosen, validated


def _minimax_rule(q: float, design: tuple[float, int]) -> Rule:
    # A copy leaves the rule's caches behind on the worker.
    return replace(MinimaxPolicy().rule(drift(*design), Newsvendor(q)))


@dataclass(frozen=True)
class _Rules:
    """The candidates' minimax rules, a row a threshold, so that one sort serves them all.

    Each is designed for a history that fills its memory. A shorter history is repeated until it
    does, which spreads the weight as a design of its own would. `Rule.orders` on the repeated
    histories gives the same orders, but with a pass over the samples for each rule.
    """

    weights: Ints  # by age, padded with zeros
    thresholds: Ints
    shares: Floats  # a row a rule, a column a threshold
    bottom: Floats  # each rule's share of that end of the support, as a column
    top: Floats

    @classmethod
    def of(cls, rules: list[Rule]) -> "_Rules":
        found = [
            (index, part, threshold, share)
            for index, rule in enumerate(rules)
            for part in rule.parts
            if isinstance(part, Thresholds)
            for threshold, share in zip(part.thresholds, part.shares, strict=True)
        ]
        weights = np.zeros((len(found), max(rule.size for rule in rules)), np.int64)
        thresholds = np.zeros(len(found), np.int64)
        shares = np.zeros((len(rules), len(found)))
        for row, (index, part, threshold, share) in enumerate(found):
            weights[row, part.samples] = part.weights
            thresholds[row] = threshold
            shares[index, row] = share
        bottom = np.array([[rule.bottom] for rule in rules])
        top = np.array([[rule.top] for rule in rules])
        return cls(weights, thresholds, shares, bottom, top)

    def orders(self, demand: Floats, lengths: Ints, low: Floats, high: Floats) -> Floats:
        """A row a rule, and a column for each row of `demand`."""
        ascending = np.argsort(demand, axis=1)
        found = np.empty((len(self.weights), len(demand)), np.int64)
        _repeated_quantiles(ascending, lengths, self.weights, self.thresholds, found)
        quantiles = demand[np.arange(len(demand)), found]
        return (self.shares @ quantiles + self.bottom * low + self.top * high).clip(low, high)


def _try_on_demand(
    rules: _Rules, sums: Samples, q: float, support: tuple[float, float] | None, origin: int
) -> tuple[Floats, int]:
    """Each rule's total cost in the column `origin`, and the number of products it was tried on."""
    rows = np.flatnonzero(~np.isnan(sums.values[:, origin]))
    turns = max(1, rows.size // max(16, _CELLS_AN_ORIGIN // origin))
    rows = rows[origin % turns :: turns]
    past = Histories.of(sums.select(rows), sums.model.calendar.times[origin], TINY_DRIFT)
    ready = np.flatnonzero(past.counts >= _LEAST_SAMPLES)
    if not ready.size:
        return np.zeros(len(rules.shares)), 0
    demand = past.values[ready]
    sizes = ceilings(demand)
    low, high = (np.asarray(end) for end in support or (0.0, sizes))
    orders = rules.orders(demand, past.counts[ready], low, high)
    # Relative to each product's size, so that the best seller does not decide alone.
    costs = Newsvendor(q).loss(orders, sums.values[rows[ready], origin]) / sizes
    return costs.sum(axis=1), ready.size


@kernel
def _repeated_quantiles(
    ascending: Ints, lengths: Ints, weights: Ints, thresholds: Ints, found: Ints
) -> None:
    """For each row of `weights` and each history, the least sample that reaches the threshold.

    Sample i + length is sample i again. The walk starts from the nearer end.
    """
    for k in range(len(weights)):
        size = 0
        total = 0
        for sample in range(weights.shape[1]):
            if weights[k, sample]:
                size = sample + 1
                total += weights[k, sample]
        upwards = 2 * thresholds[k] <= total
        for row in range(len(ascending)):
            needed = thresholds[k] if upwards else total - thresholds[k] + 1
            place = -1 if upwards else lengths[row]
            while needed > 0:
                place += 1 if upwards else -1
                sample = ascending[row, place]
                while sample < size:
                    needed -= weights[k, sample]
                    sample += lengths[row]
            found[k, row] = ascending[row, place]
