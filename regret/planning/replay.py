"""Step 5, for a backtest: place every contender's orders as if each past period were to come.

The orders come from the same batches and pools as those of `promises.py`. Only the certificates
are cheaper: a rule's service level is proved once, on its line, and the samples' delay is taken
off it. That is sound because adding ε to every dissimilarity costs at most ε of service.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from regret import policies
from regret._checks import Floats, Ints, Mask
from regret._results import Progress, stage
from regret._workers import parallel_map
from regret.planning import pipeline, pooling
from regret.planning.histories import TINY_DRIFT, members
from regret.planning.pipeline import Batch, Case, Method
from regret.planning.rules import Aim, Line, lines_above
from regret.policies import Policy, Rule
from regret.policies.base import NoSampleError
from regret.problem import Newsvendor

ROBUST = ("Wasserstein robust", "bootstrap robust", "sample robust", "Shapley")
MAX_ROBUST_SAMPLES = 200
_BY_RANK = (policies.ERM, policies.NearestNeighbors, policies.ExponentialWeights)
_BLOCK_CELLS = 200_000  # of demand, in the products that one task handles
_TASKS = 40


@dataclass(frozen=True)
class Contenders:
    """In the order of their rows: `by_age`, `methods`, and the robust estimators."""

    by_age: list[Policy]
    methods: list[Method]
    default: int  # the method that `order` follows
    robust: bool

    def __len__(self) -> int:
        return len(self.by_age) + len(self.methods) + self.robust * len(ROBUST)


class Replayed(NamedTuple):
    """The last two axes are products and targets. NaN where no order was wanted."""

    orders: Floats  # with a layer a contender
    promised: Floats  # the default's guaranteed service level
    scale: Floats  # of the default's errors


class _Task(NamedTuple):
    case: Case  # a block of products
    wanted: Mask  # by product and target
    pooled: Mask  # where the default's order is a pool's
    indices: Ints  # the targets to replay


def replay(case: Case, contenders: Contenders, wanted: Mask, progress: Progress | None) -> Replayed:
    """Orders where they are `wanted`, by product and target, and `order` would have placed one."""
    _on_line.cache_clear()
    _service_on_line.cache_clear()
    wanted = wanted & ~case.stopped
    for index in range(case.targets.size):
        wanted[:, index] &= case.can_order(index)
    method = contenders.methods[contenders.default]
    pools = _follow_pools(case, method, wanted, stage(progress, 0, 3))
    pooled = ~np.isnan(pools.orders)

    size = max(1, _BLOCK_CELLS // case.sums.values.shape[1])
    blocks = np.split(np.arange(len(case)), range(size, len(case), size))
    runs = np.array_split(np.arange(case.targets.size), -(-_TASKS // len(blocks)))
    places = []
    tasks = []
    for rows in blocks:
        block = _Task(case.select(rows), wanted[rows], pooled[rows], runs[0])
        for run in filter(len, runs):
            places.append((rows[:, None], run))
            tasks.append((contenders, block._replace(indices=run)))
    results = parallel_map(_replay_task, tasks, stage(progress, 1, 2))

    orders = np.empty((len(contenders), *wanted.shape))
    promised = np.empty(wanted.shape)
    for rows, run in reversed(places):
        orders[:, rows, run], promised[rows, run] = results.pop()
    default = orders[len(contenders.by_age) + contenders.default]
    default[pooled] = pools.orders[pooled]
    promised = np.where(pooled, pools.promised, promised)
    if case.errors is not None:
        promised[case.errors.coming.new] = np.nan
    return Replayed(orders, promised.clip(0), pools.scale)


def _follow_pools(case: Case, method: Method, wanted: Mask, progress: Progress | None) -> Replayed:
    """The default's orders where they are pooled, which takes all the products at once."""
    orders, promised, scale = np.full((3, *wanted.shape), np.nan)
    if case.errors is not None:
        scale = case.errors.coming.scale * case.sizes
    if (shared := case.pooling()) is None:
        return Replayed(orders, promised, scale)
    for index, drift in enumerate(method.drifts):
        for pool in shared.pools(index, drift, wanted[:, index] & case.pooled[:, index]):
            orders[pool.rows, index] = case.pooled_level(shared, pool, index)
            scale[pool.rows, index] = shared.errors.coming.scale[pool.rows, index]
            scale[pool.rows, index] *= case.sizes[index]
            promised[pool.rows, index] = pool.quantile.service_level(pooling.SERVICE_TOLERANCE)
        orders[:, index] = case.rounded(index, orders[:, index])
        if progress:
            progress(index + 1, case.targets.size)
    return Replayed(orders, promised, scale)


def _replay_task(job: tuple[Contenders, _Task]) -> tuple[Floats, Floats]:
    """Orders by contender, product and target; and the default's service levels."""
    contenders, (case, wanted, pooled, indices) = job
    orders = np.full((len(contenders), len(case), indices.size), np.nan)
    promised = np.full(orders.shape[1:], np.nan)
    for column, index in enumerate(indices.tolist()):
        by_age, of_methods, robust = np.split(
            orders[:, :, column], np.cumsum([len(contenders.by_age), len(contenders.methods)])
        )
        for batch in _batches_by_age(case, index, wanted[:, index]):
            by_age[:, batch.rows] = [_follow(batch, policy)[0] for policy in contenders.by_age]
            if contenders.robust:
                robust[:, batch.rows] = batch.in_units(_robust_orders(batch))
        for number, (method, levels) in enumerate(zip(contenders.methods, of_methods, strict=True)):
            is_default = number == contenders.default
            own = wanted[:, index] & ~(pooled[:, index] & is_default)
            if method.forecasts:
                levels[own] = case.first_guess(index)[own]
            for batch in pipeline.batches(case, method, index, own):
                if batch.aim.drops_far_samples:
                    levels[batch.rows], service = _follow_lines(batch, is_default)
                else:  # a rule for each history and date: only the last date's are certified
                    certify = is_default and index == case.targets.size - 1
                    levels[batch.rows], service = _follow(batch, batch.aim.policy, certify)
                if is_default:
                    promised[batch.rows, column] = service
            if method.forecasts:
                levels[:] = case.rounded(index, levels)
    return orders, promised


def _batches_by_age(case: Case, index: int, wanted: Mask) -> Iterator[Batch]:
    """Demand newest first, whatever the contexts, with dissimilarities in proportion to age."""
    method = Method(policies.ERM(), np.full(case.targets.size, TINY_DRIFT), serves=False)
    return pipeline.batches(
        replace(case, sums=case.sums.by_age(), errors=None), method, index, wanted
    )


def _follow_lines(batch: Batch, certify: bool) -> tuple[Floats, Floats]:
    """The levels and the guaranteed service levels, by the rules of `lines_above`."""
    past = batch.past
    levels, service = np.full((2, batch.rows.size), np.nan)
    for line, patterns in lines_above(past, batch.step, batch.aim.goal.q):
        some = np.flatnonzero(np.isin(past.pattern, patterns))
        line = line.to_design_for(batch.aim)
        rule = _on_line(batch.aim, line)
        levels[some] = batch.place(rule, some)[0]
        if certify:
            late = past.d[:, rule.used] - line.d[rule.used]
            delay = late.max(axis=1, initial=0.0)[past.pattern[some]]
            service[some] = _service_on_line(batch.aim, line) - delay
    return levels, service


@lru_cache(maxsize=4096)
def _on_line(aim: Aim, line: Line) -> Rule:
    return aim.rule(line.d)


@lru_cache(maxsize=4096)
def _service_on_line(aim: Aim, line: Line) -> float:
    return aim.service(replace(_on_line(aim, line)), line.d)  # the copy takes the caches with it


def _follow(batch: Batch, policy: Policy, certify: bool = False) -> tuple[Floats, Floats]:
    """The levels of any policy, by a rule for each history; and if asked, their service levels."""
    past = batch.past
    q = batch.aim.goal.q
    lengths = past.lengths
    by_rank = type(policy) in _BY_RANK and not certify
    levels, service = np.full((2, batch.rows.size), np.nan)
    for key, some in members(lengths[past.pattern] if by_rank else past.pattern):
        if by_rank:
            rule = _rule_by_rank(policy, min(key, policy.settles_at() or key), q)
        else:
            d = past.d[key, : lengths[key]]
            try:
                rule = policy.rule(d, Newsvendor(q))
            except NoSampleError as error:
                raise ValueError(f"{error}, in a period of the backtest") from None
            if certify:
                service[some] = batch.aim.service(rule, d)
        levels[some] = batch.place(rule, some)[0]
    return levels, service


@lru_cache(maxsize=8192)
def _rule_by_rank(policy: Policy, samples: int, q: float) -> Rule:
    return policy.rule(np.zeros(samples), Newsvendor(q))


def _robust_orders(batch: Batch) -> Floats:
    """A row for each of ROBUST, with its default radius, and age as the only feature."""
    from regret import robust

    q = batch.aim.goal.q
    costs: dict[str, Any] = {"underage": q, "overage": 1 - q}
    past = batch.past
    weights = robust.KernelWeights()
    orders = np.empty((len(ROBUST), batch.rows.size))
    for pattern, some in members(past.pattern):
        count = min(past.lengths[pattern], MAX_ROBUST_SAMPLES)
        ages = past.d[pattern, :count, None] / past.d[pattern, 0]
        demands = past.values[some, :count].T
        support = (batch.low[0], batch.high[some])
        estimators = (
            robust.WassersteinNewsvendor(**costs, support=support, weights=weights),
            robust.BootstrapRobustNewsvendor(**costs, weights=weights),
            robust.SampleRobustNewsvendor(**costs, support=support, weights=weights),
            robust.ShapleyNewsvendor(**costs),
        )
        orders[:, some] = [model.fit(ages, demands).predict([[0.0]])[0] for model in estimators]
    return orders
