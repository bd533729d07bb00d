"""Place every contender's orders for a run of past periods, as if each were still to come."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from regret import policies
from regret._checks import Floats, Ints
from regret._results import Progress, stage
from regret._workers import parallel_map
from regret.dissimilarity import drift
from regret.planning import pipeline
from regret.planning.histories import AGE_UNIT, members
from regret.planning.pipeline import Case, Method, Situation
from regret.planning.recipes import Recipe
from regret.planning.sold_out import SEEN
from regret.policies import Policy, Rule
from regret.policies.base import NoSampleError
from regret.problem import Newsvendor

ROBUST = ("Wasserstein robust", "bootstrap robust", "sample robust", "Shapley")
MAX_ROBUST_SAMPLES = 200
_BY_RANK = (policies.ERM, policies.NearestNeighbors, policies.ExponentialWeights)
_BLOCK_CELLS = 200_000  # of demand, in the products that one task handles
_TASKS = 40

Key = tuple[Recipe, float, int]  # with the drift a sample, and the number of samples
Task = tuple[Case, Ints]  # a block of products, and the targets to replay


@dataclass(frozen=True)
class Replay:
    """The contenders, in the order of their rows: `by_age`, `methods`, the robust estimators."""

    by_age: list[Policy]
    methods: list[Method]
    default: int  # the method whose guaranteed service level and forecasts are wanted
    robust: bool
    columns: Ints  # for each target, its column of the sales; negative if it is not replayed
    rules: dict[Key, tuple[Rule, float]] = field(default_factory=dict)  # with the service level

    def run(self, case: Case, progress: Progress | None) -> Floats:
        """Orders by contender, product and period; NaN where there is no demand, or no past.

        Three more layers follow: the default's guaranteed service level, forecast and scale. The
        level is infinite where hidden demand left an order without one.
        """
        count, size = case.plain.sales.demand.shape
        size = max(1, _BLOCK_CELLS // size)
        blocks = [np.arange(start, min(start + size, count)) for start in range(0, count, size)]
        runs = np.array_split(
            np.arange(self.columns.size), min(self.columns.size, -(-_TASKS // len(blocks)))
        )
        places = [(rows, run) for rows in blocks for run in runs]
        parts = {rows[0]: case.select(rows) for rows in blocks}
        tasks = [(parts[rows[0]], run) for rows, run in places]

        alike: dict[Key, dict[Key, bool]] = {}  # alike but for their finish
        for needed in parallel_map(self._rules_needed, tasks, stage(progress, 0, 3)):
            for key, promised in needed.items():
                wanted = alike.setdefault((replace(key[0], single=False), *key[1:]), {})
                wanted[key] = promised or wanted.get(key, False)
        designed = parallel_map(_design, alike.items(), stage(progress, 1, 3))
        ready = replace(self, rules={key: x for rules in designed for key, x in rules.items()})

        placed = parallel_map(ready._orders, tasks, stage(progress, 2, 3))
        orders = np.empty((len(placed[0]), count, self.columns.size))
        for rows, run in reversed(places):
            orders[:, rows[:, None], run] = placed.pop()
        return orders

    def _periods(self, block: Case, run: Ints) -> Iterator[tuple[int, Ints, Case]]:
        """For each period: the products that have its demand, and that `order` would order for."""
        for index in run[self.columns[run] >= 0]:
            target = int(block.targets[index])
            ready = ~np.isnan(block.plain.sales.demand[:, self.columns[index]])
            ready &= (block.plain.counts(index, target)[0] > 0) & ~block.stopped[:, index]
            if not self.methods[self.default].least_errors and (errors := block.errors):
                assert errors.forecast is not None
                ready &= (errors.counts(index, target)[0] > 0) & ~np.isnan(
                    errors.forecast[:, index]
                )
            if (rows := np.flatnonzero(ready)).size:
                yield index, rows, block.select(rows)

    def _rules_needed(self, task: Task) -> dict[Key, bool]:
        needed: dict[Key, bool] = {}
        for index, _, case in self._periods(*task):
            for place, method in enumerate(self.methods):
                for now in pipeline.situations(case, method, index):
                    for length in now.on_standard_rules().past.lengths.tolist() * now.recipe.tapers:
                        key = now.recipe, now.step, length
                        needed[key] = place == self.default or needed.get(key, False)
        return needed

    def _orders(self, task: Task) -> Floats:
        block, run = task
        first, last = len(self.by_age), len(self.by_age) + len(self.methods)
        shape = (last + self.robust * len(ROBUST) + 3, len(block.products), run.size)
        orders = np.full(shape, np.nan)
        count = block.targets.size
        by_age = Method(
            policies.ERM(), np.full(count, AGE_UNIT), np.zeros(count, bool), serves=False
        )
        for index, rows, case in self._periods(block, run):
            placed = np.full((shape[0], rows.size), np.nan)
            likeness = replace(case.plain.likeness, rates=())
            ageing = replace(case, plain=replace(case.plain, likeness=likeness))
            for now in pipeline.situations(ageing, by_age, index):
                placed[:first, now.rows] = [_follow(now, policy)[0] for policy in self.by_age]
                if self.robust:
                    placed[last:-3, now.rows] = now.in_units(_robust_orders(now))
            for place, method in enumerate(self.methods):
                levels = placed[first + place]
                for now in pipeline.situations(case, method, index):
                    promised = place == self.default
                    if now.recipe.tapers:
                        levels[now.rows], service = self._follow_standard(now.on_standard_rules())
                    else:  # a rule for each history and date: only the last date's are certified
                        certify = promised and index == count - 1
                        levels[now.rows], service = _follow(now, now.recipe.policy, certify)
                    if promised:
                        placed[-3, now.rows] = service
                    if promised and now.samples.forecast is not None:
                        placed[-2:, now.rows] = now.forecast, now.scale
                levels[:] = pipeline.rounded(case, method, index, levels)[0]
            orders[:, rows, index - run[0]] = placed
        return orders

    def _follow_standard(self, now: Situation) -> tuple[Floats, Floats]:
        levels, service = np.empty((2, now.rows.size))
        for length, rows in members(now.past.lengths[now.past.pattern]):
            rule, promised = self.rules[now.recipe, now.step, length]
            levels[rows], state = now.place(rule, rows)
            service[rows] = np.where(state == SEEN, promised, np.inf)
        return levels, service


def _design(wanted: tuple[Key, dict[Key, bool]]) -> dict[Key, tuple[Rule, float]]:
    (recipe, step, length), finishes = wanted
    d = np.minimum(drift(step, length), 1.0)
    rule, found = recipe.rule(d), {}
    for key, promised in finishes.items():
        finished = key[0].finish(rule)
        service = recipe.service(finished, d) if promised else np.nan
        found[key] = replace(finished), service
    return found


def _follow(now: Situation, policy: Policy, certify: bool = False) -> tuple[Floats, Floats]:
    past, q, by_rank = now.past, now.recipe.goal.q, type(policy) in _BY_RANK and not certify
    lengths = past.lengths
    levels, service = np.full((2, now.rows.size), np.nan)
    for key, rows in members(lengths[past.pattern] if by_rank else past.pattern):
        if by_rank:
            rule = _rule_by_rank(policy, min(key, policy.settles_at() or key), q)
        else:
            d = past.d[key, : lengths[key]]
            try:
                rule = policy.rule(d, Newsvendor(q))
            except NoSampleError as error:
                raise ValueError(f"{error}, in a period of the backtest") from None
            if certify:
                service[rows] = now.recipe.service(rule, d)
        levels[rows], state = now.place(rule, rows)
        service[rows] = np.where(state == SEEN, service[rows], np.inf)
    return levels, service


@lru_cache(maxsize=8192)
def _rule_by_rank(policy: Policy, samples: int, q: float) -> Rule:
    return policy.rule(np.zeros(samples), Newsvendor(q))


def _robust_orders(now: Situation) -> Floats:
    """A row for each of ROBUST, with its default radius, and age as the only feature."""
    from regret import robust

    costs: dict[str, Any] = {"underage": now.recipe.goal.q, "overage": 1 - now.recipe.goal.q}
    ages, weights = now.past, robust.KernelWeights()
    orders = np.empty((len(ROBUST), now.rows.size))
    for pattern, rows in members(ages.pattern):
        count = min(ages.lengths[pattern], MAX_ROBUST_SAMPLES)
        X, Y = ages.d[pattern, :count, None] / ages.d[pattern, 0], ages.demand[rows, :count].T
        support = (now.low[0], now.high[rows])
        estimators = (
            robust.WassersteinNewsvendor(**costs, support=support, weights=weights),
            robust.BootstrapRobustNewsvendor(**costs, weights=weights),
            robust.SampleRobustNewsvendor(**costs, support=support, weights=weights),
            robust.ShapleyNewsvendor(**costs),
        )
        orders[:, rows] = [estimator.fit(X, Y).predict([[0.0]])[0] for estimator in estimators]
    return orders
