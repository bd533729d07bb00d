"""Estimate the drift by rolling-origin validation: which one would have ordered best so far?

Each candidate gets one minimax design, for a history long enough to fill its window. A shorter
history is repeated until it does, which spreads the weight as a design of its own would.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from regret._checks import Floats, Ints
from regret._compile import kernel
from regret._results import Progress, stage
from regret._workers import parallel_map
from regret.design import MinimaxPolicy
from regret.dissimilarity import drift
from regret.planning.histories import MAX_MINIMAX_SAMPLES, Likeness, by_age
from regret.policies import Rule
from regret.policies.parts import Thresholds
from regret.problem import Newsvendor
from regret.sales.matrix import Sales

MAX_ORIGINS = 1000  # the latest
LEAST_SAMPLES = 3  # before an origin
LEAST_TRIALS = 4
_CELLS_AN_ORIGIN = 20_000  # of history; beyond that, the products take turns
CANDIDATES = np.array(
    [float(f"{digit}e{power}") for power in range(-9, 3) for digit in (1, 2, 3, 5)]
)


@dataclass(frozen=True)
class _Rules:
    """The candidates' minimax rules, a row a threshold, so that one sort serves them all."""

    weights: Ints  # by age, padded with zeros
    thresholds: Ints
    shares: Floats  # a row a rule, a column a threshold
    ends: Floats  # a row a rule: its shares of the bottom and the top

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
        shares = np.zeros((len(rules), len(found)))
        for row, (index, part, _, share) in enumerate(found):
            weights[row, part.samples], shares[index, row] = part.weights, share
        thresholds = np.array([threshold for _, _, threshold, _ in found], np.int64)
        return cls(weights, thresholds, shares, np.array([(r.bottom, r.top) for r in rules]))

    def orders(self, demand: Floats, lengths: Ints, low: Floats, high: Floats) -> Floats:
        ascending = np.argsort(demand, axis=1)
        inner = _quantiles(demand, ascending, lengths, self.weights, self.thresholds)
        return (self.shares @ inner + self.ends[:, :1] * low + self.ends[:, 1:] * high).clip(
            low, high
        )


def choose_drifts(
    sales: Sales,
    likeness: Likeness,
    q: float,
    support: tuple[float, float] | None,
    targets: Ints,
    progress: Progress | None = None,
) -> Floats:
    """For each of the ascending times `targets`, one drift for all products, from earlier demand.

    NaN where there is too little of it.
    """
    calendar, times = sales.calendar, sales.calendar.times
    if not sales.observed.size:
        return np.full(targets.size, np.nan)
    per_sample = CANDIDATES * likeness.spacing / likeness.unit_ticks
    windows = windows_of(per_sample, q)
    # History cannot tell apart windows much longer than itself, so no smaller drift is claimed.
    longest = (2.0 * (targets - times[sales.observed[0]]) / likeness.spacing).clip(
        5, MAX_MINIMAX_SAMPLES
    )
    tried = (windows >= 2.5) & (windows <= longest[-1])
    drifts, windows = CANDIDATES[tried], windows[tried]
    keys = zip(per_sample[tried], np.ceil(1.3 * windows).astype(int), strict=True)
    rules = _Rules.of(parallel_map(partial(_design, q), keys, stage(progress, 0, 2)))

    ends = np.searchsorted(times, targets)
    if likeness.stride > 1:  # a sample is known only when its last period is
        finished = calendar.positions(times) + likeness.stride
        ends = np.searchsorted(finished, calendar.positions(targets), "right")
    costs, trials = np.zeros((ends[-1], drifts.size)), np.zeros(ends[-1])
    origins = range(max(1, ends[0] - MAX_ORIGINS), ends[-1])
    report = stage(progress, 1, 2)
    for origin in origins:
        costs[origin], trials[origin] = _trial(sales, likeness, q, support, rules, origin)
        if report:
            report(origin + 1 - origins.start, len(origins))

    chosen = np.full(targets.size, np.nan)
    for i, end in enumerate(ends):
        recent, allowed = slice(max(0, end - MAX_ORIGINS), end), windows <= longest[i]
        if trials[recent].sum() >= LEAST_TRIALS:
            chosen[i] = drifts[allowed][costs[recent, allowed].sum(axis=0).round(9).argmin()]
    return chosen


def windows_of(per_sample: Floats, q: float) -> Floats:
    """About how many samples minimax uses at each drift: `sharing.reach`, counted in samples."""
    return (q * (1 - q) / per_sample**2) ** (1 / 3)


def _design(q: float, key: tuple[float, int]) -> Rule:
    return replace(MinimaxPolicy().rule(drift(*key), Newsvendor(q)))


def _trial(
    sales: Sales,
    likeness: Likeness,
    q: float,
    support: tuple[float, float] | None,
    rules: _Rules,
    origin: int,
) -> tuple[Floats, int]:
    """Each rule's total cost in the period `origin`, and the number of products it was tried on."""
    rows = np.flatnonzero(~np.isnan(sales.demand[:, origin]))
    turns = max(1, rows.size // max(16, _CELLS_AN_ORIGIN // origin))
    rows = rows[origin % turns :: turns]
    past = by_age(sales.select(rows), likeness, sales.calendar.times[origin])
    lengths, ceilings = past.lengths[past.pattern], past.ceilings()
    ready = np.flatnonzero(lengths >= LEAST_SAMPLES)
    if not ready.size:
        return np.zeros(len(rules.ends)), 0
    demand = past.demand[ready]
    low, high = (np.asarray(end) for end in support or (0.0, ceilings[ready]))
    orders = rules.orders(demand, lengths[ready], low, high)
    # Relative to each product's size, so that the best seller does not decide alone.
    costs = Newsvendor(q).loss(orders, sales.demand[rows[ready], origin]) / ceilings[ready]
    return costs.sum(axis=1), ready.size


@kernel
def _quantiles(
    demand: Floats, ascending: Ints, lengths: Ints, weights: Ints, thresholds: Ints
) -> Floats:
    """For each row of `weights` and of `demand`, the least demand whose weight reaches a threshold.

    Sample i + length is sample i again. The walk starts from the nearer end.
    """
    found = np.empty((len(weights), len(demand)))
    for k in range(len(weights)):
        size, total = 0, 0
        for sample in range(weights.shape[1]):
            if weights[k, sample]:
                size, total = sample + 1, total + weights[k, sample]
        upwards = 2 * thresholds[k] <= total
        for row in range(len(demand)):
            needed = thresholds[k] if upwards else total - thresholds[k] + 1
            place = -1 if upwards else lengths[row]
            while needed > 0:
                place += 1 if upwards else -1
                sample = ascending[row, place]
                while sample < size:
                    needed, sample = needed - weights[k, sample], sample + lengths[row]
            found[k, row] = demand[row, ascending[row, place]]
    return found
