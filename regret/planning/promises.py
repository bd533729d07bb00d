"""Step 5: place the orders for one date, and say what is proved of each.

A rule's certificate is about the level that it wants, on the unit problem. Here it is put into
money, and widened for all that happens to the level before it is an order: rounding, packs, and
the luck of not having sold out. docs/promises.md proves each step.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from regret._checks import Floats, Mask
from regret._results import Progress, stage
from regret.planning import pipeline, pooling, stock_outs
from regret.planning.histories import members
from regret.planning.pipeline import Batch, Case, Method
from regret.planning.pooling import Pool, Pooling
from regret.planning.rules import MAX_DESIGNS, Design, Designer
from regret.policies import ERM
from regret.tails.base import EPS

# An order's `basis`.
GUARANTEE = "guarantee"
DOUBTFUL = "doubtful"
ESTIMATE = "estimate"
AT_LEAST = "at least"

MANY_ROUNDED = 20  # orders that come in packs
_POOLED_RTOL = 0.02
_ROUNDING = 8 * EPS


class _Placed:
    """The orders of one method, with a value a product. What does not apply stays NaN."""

    def __init__(self, count: int) -> None:
        def blank() -> Floats:
            return np.full(count, np.nan)

        self.level = blank()  # the stock wanted
        self.order = blank()
        self.forecast = blank()
        self.scale = blank()
        self.floor = blank()
        self.ceiling = blank()
        self.width = blank()  # of the support, in units of demand
        self.lower = blank()
        self.upper = blank()
        self.service = blank()
        self.within = blank()
        self.slack = blank()
        self.allowance = blank()  # for stock-outs; NaN where they leave no promise
        self.end_share = np.zeros(count)
        self.samples = np.zeros(count, int)
        self.samples_used = np.zeros(count, int)
        self.pooled = np.zeros(count, bool)
        self.is_a_sample = np.zeros(count, bool)
        self.unseen = np.zeros(count, bool)
        self.pools: list[Pool] = []
        self.complaints: dict[int, str] = {}  # why a product has no order


@dataclass(frozen=True)
class Orders:
    """`table` has a row for each product of the case. `complaints` say why some have no order."""

    table: pd.DataFrame
    complaints: dict[int, str]
    allowance: Floats  # that the figures make for stock-outs; NaN where those leave no promise
    pooling: Pooling | None = None
    pools: list[Pool] = field(default_factory=list)


def place_orders(
    case: Case, method: Method, wanted: Mask, estimated: bool, progress: Progress | None
) -> Orders:
    """The orders of the `wanted` products, beside those of ERM on all their history.

    If the drift was `estimated`, the table also shows the orders at half and at twice of it.
    """
    shared = case.pooling()
    stages = 4 if estimated else 2
    ours = _place(case, method, wanted, shared, stage(progress, 0, stages), fully=True)
    on_all_history = replace(method, policy=ERM(), on_lines=False, serves=False)
    plain = _place(case, on_all_history, wanted, None, stage(progress, 1, stages))
    columns = {
        "order": ours.order,
        "samples_used": ours.samples_used,
        "samples": np.maximum(plain.samples, ours.samples_used),
        "lower": ours.lower,
        "upper": ours.upper,
        "all_history_order": plain.order,
        "all_history_lower": plain.lower,
        "all_history_upper": plain.upper,
        "ceiling": ours.ceiling,
        "end_share": ours.end_share,
    }
    for step, (name, factor) in enumerate([("half", 0.5), ("twice", 2.0)] * estimated, start=2):
        changed = replace(method, drifts=factor * method.drifts)
        other = _place(case, changed, wanted, shared, stage(progress, step, stages))
        columns[f"order_at_{name}_drift"] = other.order
        columns[f"upper_at_{name}_drift"] = other.upper
    columns |= {
        "forecast": ours.forecast,
        "scale": ours.scale,
        "floor": ours.floor,
        "level": ours.level,
        "service_level": ours.service,
        "within": ours.within,
        "slack": ours.slack,
        "basis": np.select([ours.unseen, np.isnan(ours.upper)], [AT_LEAST, ESTIMATE], GUARANTEE),
        "pooled": ours.pooled,
    }
    return Orders(pd.DataFrame(columns), ours.complaints, ours.allowance, shared, ours.pools)


def share_is_telling(orders: pd.DataFrame) -> Mask:
    """Where `within` says something: it is above 0, and the slack is not most of the bound."""
    return np.asarray((orders["within"] > 0) & (orders["slack"] < orders["upper"] / 2))


def _place(
    case: Case,
    method: Method,
    wanted: Mask,
    shared: Pooling | None,
    progress: Progress | None,
    fully: bool = False,
) -> _Placed:
    """Unless `fully`, the service level and the share are left out."""
    placed = _Placed(len(case))
    if case.errors is not None:
        placed.level[wanted] = case.first_guess(0)[wanted]
        placed.forecast = case.errors.coming.forecast[:, 0] * case.sizes[0]
        placed.scale = case.errors.coming.scale[:, 0] * case.sizes[0]
    if shared is not None:
        placed.pools = shared.pools(0, method.drifts[0], wanted & case.pooled[:, 0])
        for pool in placed.pools:
            _follow_pool(placed, case, shared, pool, fully)
    goals = len(case.terms.goals)
    for step, batch in enumerate(pipeline.batches(case, method, 0, wanted & ~placed.pooled)):
        designer = Designer(batch.aim, fully, stage(progress, step, goals))
        if method.on_lines:
            designs, chosen = designer.on_lines(batch.past, batch.step)
        else:
            most = max(MAX_DESIGNS // goals, min(MAX_DESIGNS, 8))
            designs, chosen = designer.on_patterns(batch.past, most)
        _follow_designs(placed, batch, designs, chosen)
    _allow_for_stock_outs(placed, case)
    _buy(placed, case)
    return placed


def _follow_pool(placed: _Placed, case: Case, shared: Pooling, pool: Pool, fully: bool) -> None:
    rows = pool.rows
    placed.pooled[rows] = True
    placed.level[rows] = case.pooled_level(shared, pool, 0)
    placed.unseen[rows] = pool.unseen
    placed.samples_used[rows] = pool.quantile.d.size
    placed.scale[rows] = shared.errors.coming.scale[rows, 0] * case.sizes[0]
    placed.floor[rows] = case.level(shared.errors, 0, pool.low, rows)
    placed.ceiling[rows] = case.level(shared.errors, 0, pool.high, rows)
    placed.width[rows] = (pool.high - pool.low) * placed.scale[rows]
    placed.allowance[rows] = pool.allowance
    upper, within, slack = pool.quantile.regret(pool.goal.least, pool.goal.most, _POOLED_RTOL)
    placed.lower[rows] = 0.0  # the bound is one-sided
    placed.upper[rows] = upper
    if fully:
        placed.within[rows] = within
        placed.slack[rows] = slack
        placed.service[rows] = pool.quantile.service_level(pooling.SERVICE_TOLERANCE)


def _follow_designs(
    placed: _Placed, batch: Batch, designs: list[Design | str], chosen: np.ndarray
) -> None:
    """`chosen` has, for each pattern of the batch, the number of its design."""
    past = batch.past
    placed.samples[batch.rows] = past.counts
    placed.floor[batch.rows] = batch.in_units(batch.low)
    placed.ceiling[batch.rows] = batch.in_units(batch.high)
    placed.width[batch.rows] = (batch.high - batch.low) * batch.scale
    for number, some in members(chosen[past.pattern]):
        design = designs[number]
        rows = batch.rows[some]
        if not isinstance(design, Design):
            placed.level[rows] = np.nan
            placed.complaints |= dict.fromkeys(rows.tolist(), design)
            continue
        placed.level[rows], placed.unseen[rows] = batch.place(design.rule, some)
        placed.samples_used[rows] = design.rule.used.size
        placed.end_share[rows] = design.rule.end_share
        placed.is_a_sample[rows] = design.orders_a_sample
        patterns, pattern = np.unique(past.pattern[some], return_inverse=True)
        placed.lower[rows] = design.lower_bounds(past.d[patterns], batch.aim.goal)[pattern]
        placed.upper[rows] = design.upper
        placed.service[rows] = design.service
        placed.within[rows] = design.within
        placed.slack[rows] = design.slack


def _allow_for_stock_outs(placed: _Placed, case: Case) -> None:
    """Samples whose CDFs are too high by ε cost at most ε of service, and add at most ε of regret.

    An allowance of NaN leaves no promise. Nor has a product that is still new.
    """
    alone = stock_outs.allowances(case.sold_out[:, 0], placed.samples_used)
    placed.allowance = np.where(placed.pooled, placed.allowance, alone)
    allowance = placed.allowance
    if case.errors is not None:
        allowance = np.where(case.errors.coming.new[:, 0], np.nan, allowance)
    placed.service = np.maximum(placed.service - allowance, 0.0)
    placed.upper += allowance
    placed.slack += allowance * (1 + np.nan_to_num(placed.within, posinf=0.0))
    placed.lower[np.isnan(allowance)] = np.nan
    placed.within[np.isnan(allowance)] = np.nan


def _buy(placed: _Placed, case: Case) -> None:
    """Round the levels to what can be bought, and put the bounds into money."""
    terms = case.terms
    whole = case.whole[:, 0]
    placed.level = case.rounded(0, placed.level)
    placed.order, packing = terms.quantities(placed.level, whole)
    placed.order[np.isnan(placed.level)] = np.nan
    # On whole demand, rounding one of the samples keeps every guarantee; rounding a mean need not.
    rounding = (whole & ~placed.is_a_sample) * np.maximum(terms.underage, terms.overage) / 2
    money = (terms.underage + terms.overage) * placed.width
    placed.upper = placed.upper * money * (1 + _ROUNDING) + rounding + packing
    placed.slack = placed.slack * money * (1 + _ROUNDING) + rounding + packing
    # The adversary's demands take the support's ends, where an order that was moved may do better.
    moved = whole | (packing > 0) | (terms.stock > 0)
    placed.lower *= money * (1 - _ROUNDING) * ~moved

    may_round_down = (packing > 0) & ~terms.serves & ~np.isnan(placed.service)
    rounded_down = placed.order + terms.stock < placed.level * (1 - 1e-9)
    placed.service[may_round_down] = _charged(
        placed.service[may_round_down], rounded_down[may_round_down]
    )


def _charged(service: Floats, rounded_down: Mask) -> Floats:
    """The service levels that are left when some of these orders were rounded down.

    Those have none. For each of the others, what is proved is the chance of being rounded up and
    still short. They are no fair sample, since a low level is the likelier to be rounded up. So
    where they are many enough to show a rate, they bear the misses allowed to the whole set.
    """
    misses = 1 - service
    if service.size >= MANY_ROUNDED and not rounded_down.all():
        misses *= misses.sum() / misses[~rounded_down].sum()
    return np.where(rounded_down, np.nan, np.maximum(1 - misses, 0.0))
