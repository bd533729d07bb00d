"""Replay a sales file: choose the dates and the contenders, and gather their orders."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from regret import _checks, policies
from regret._checks import Floats, Ints, Mask
from regret._results import Progress, stage
from regret._workers import workers
from regret.design import MinimaxPolicy
from regret.ordering.inputs import Inputs, Part
from regret.ordering.remarks import column_notes
from regret.ordering.scores import ALL_HISTORY, Backtest, costs_by_date, policy_table, savings_table
from regret.planning import habits, pipeline
from regret.planning.errors import next_period
from regret.planning.histories import DriftModel
from regret.planning.pipeline import Case, Method
from regret.planning.replay import ROBUST, Contenders, replay
from regret.planning.settings import AUTO, GIVEN, NONE, Settings, Support
from regret.policies.base import Policy
from regret.sales.matrix import Failure, Sales

MAX_DECISIONS = 5_000_000  # products × periods replayed
ROBUST_DECISIONS = 3000  # up to here, the robust estimators take part unasked
WINDOWS = (5, 10, 20, 40, 80)
GAMMAS = (0.8, 0.9, 0.95, 0.98)
ESTIMATED = "minimax, estimated drift"
_LEAST_HISTORY = 5  # periods before a forecast is replayed


def backtest(
    sales: Any,
    *,
    underage: float | None = None,
    overage: float | None = None,
    q: float | None = None,
    support: Support = None,
    drift: float | None = None,
    per: str | None = None,
    same: str | None = None,
    context: Mapping[str, float] | None = None,
    policy: Policy | None = None,
    forecast: Any = None,
    horizon: int = 1,
    items: Any = None,
    sold_out: str | None = None,
    service: float | str | None = None,
    salvage: float | str | None = None,
    pool: bool | str = "auto",
    last: float = 0.4,
    windows: Sequence[int] = WINDOWS,
    gammas: Sequence[float] = GAMMAS,
    robust: bool | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **reading: Any,
) -> Backtest:
    """Replay the last periods, each from earlier ones alone, and compare what the orders cost.

    The contenders are whatever `order` would have done, a planner's usual habits, ERM on all
    history, fixed windows, exponential weights, the minimax policy on demand, and the robust
    estimators.

    Parameters
    ----------
    sales, underage, overage, q, support, drift, per, same, context, policy, forecast : optional
        As in `order`.
    horizon, items, sold_out, service, salvage, pool, jobs, scheduler, progress : optional
        As in `order`. Stock, packs and minimums play no part in a replay.
    last : float
        The periods to replay: a share below 1, or a count.
    windows : sequence of int
        The lengths of the fixed windows, in periods.
    gammas : sequence of float
        The factors by which exponential weights fall each period.
    robust : bool, optional
        Whether the robust estimators take part. By default they do up to 3,000 orders.
    **reading
        The fields of `Reading`.

    Returns
    -------
    Backtest
        Each contender's cost and service level, and the default's savings.

    Notes
    -----
    The intervals are Student's, on batch means of the paired costs; see docs/planners.md.

    Examples
    --------
    >>> import regret
    >>> sales = regret.planning.example_sales(3, 60)
    >>> result = regret.backtest(sales, underage=9, overage=1, last=5, robust=False)
    >>> result.decisions, result.default
    (15, 'minimax, auto forecast')
    >>> result.savings["habit"].tolist()
    ['same as last year', 'moving average + safety stock']
    """
    settings = Settings.check(locals())
    by_age: dict[str, Policy] = {ALL_HISTORY: policies.ERM()}
    by_age |= {f"last {p.k}": p for p in map(policies.NearestNeighbors, windows)}
    by_age |= {f"exponential {p.gamma:g}": p for p in map(policies.ExponentialWeights, gammas)}
    with workers(jobs, scheduler):
        inputs = Inputs.read(sales, settings, stage(progress, 0, 2))
        shortest = settings.horizon + int(inputs.terms.lead_time.min())
        columns = _columns_to_replay(inputs.sales, last, shortest)
        too_slow = robust is None and len(inputs.sales.products) * columns.size > ROBUST_DECISIONS
        robust = not too_slow if robust is None else robust
        outcomes = [
            _replay_part(part, columns, by_age, robust, report)
            for part, report in inputs.parts(next_period(inputs.sales), progress)
        ]
    result = _result(inputs, columns, outcomes)
    if too_slow:
        result.notes.append("The robust estimators would be slow here; --robust adds them.")
    return result


@dataclass(frozen=True)
class _Outcome:
    """For the products of one horizon. Matrices have a row for each, and a column a date."""

    orders: dict[str, Floats]  # by contender
    default: str
    demand: Floats
    promised: Floats
    details: dict[str, Floats]
    drifts: Floats
    early: Mask  # the dates with too little before them
    sold_out: bool
    part: Part


def _replay_part(
    part: Part, columns: Ints, by_age: dict[str, Policy], robust: bool, progress: Progress | None
) -> _Outcome:
    settings = part.settings
    case = part.prepare(part.sales.calendar.times[columns], stage(progress, 0, 3))
    estimated, validated = pipeline.drifts_of_demand(case, stage(progress, 1, 3))
    early = ~validated
    if case.errors is not None:
        early &= np.searchsorted(part.sales.observed, columns) < _LEAST_HISTORY
    methods, default = _methods(case, settings, estimated)
    contenders = Contenders(
        list(by_age.values()), list(methods.values()), list(methods).index(default), robust
    )
    demand = case.sums.values[:, columns] * case.sizes
    wanted = ~np.isnan(demand) & ~early & (part.own & pd.isna(case.terms.error))[:, None]
    replayed = replay(case, contenders, wanted, stage(progress, 2, 3))
    labels = [*by_age, *methods, *(ROBUST if robust else ())]
    orders = dict(zip(labels, replayed.orders, strict=True))
    if (last_year := habits.same_as_last_year(case, columns)) is not None:
        orders[habits.LAST_YEAR] = last_year
    orders[habits.MOVING_AVERAGE] = habits.moving_average(case, part.sales.demand, columns)
    details = {}
    if case.errors is not None:
        details = {"forecast": case.errors.coming.forecast * case.sizes, "scale": replayed.scale}
    drifts = methods[default].drifts if settings.drift is None else estimated
    sold_out = bool(case.sold_out.any())
    return _Outcome(
        orders, default, demand, replayed.promised, details, drifts, early, sold_out, part
    )


def _result(inputs: Inputs, columns: Ints, outcomes: list[_Outcome]) -> Backtest:
    sales = inputs.sales
    commonest = outcomes[0]
    default = commonest.default
    kept = ~np.all([outcome.early for outcome in outcomes], axis=0)
    if not kept.any():
        raise ValueError("the history is too short for a backtest")

    def joined(matrices: list[Floats]) -> Floats:
        whole = np.empty((len(sales.products), np.count_nonzero(kept)))
        for outcome, matrix in zip(outcomes, matrices, strict=True):
            whole[outcome.part.rows[outcome.part.own]] = matrix[outcome.part.own][:, kept]
        return whole

    labels = [name for name in commonest.orders if all(name in x.orders for x in outcomes)]
    orders = np.empty((len(labels), len(sales.products), np.count_nonzero(kept)))
    for layer, label in zip(orders, labels, strict=True):
        layer[:] = joined([outcome.orders[label] for outcome in outcomes])
    # Only an order that every contender placed is compared.
    unplaced = np.isnan(orders).any(axis=0)
    if unplaced.all():
        lacking = "demand and a forecast" if inputs.forecasts else "demand"
        raise ValueError(f"no product has {lacking} both in and before the periods replayed")
    orders[:, unplaced] = np.nan
    demand = np.where(unplaced, np.nan, joined([outcome.demand for outcome in outcomes]))
    costs = costs_by_date(labels, orders, demand, inputs.terms)
    decisions = int(np.count_nonzero(~unplaced))
    scores = policy_table(costs, orders, demand, decisions)

    promised = joined([outcome.promised for outcome in outcomes])[~unplaced]
    # The orders that stock-outs left a promise are the lucky ones, so theirs is not shown.
    void = np.isnan(promised).all() or any(outcome.sold_out for outcome in outcomes)
    level = np.nan if void else np.nanmean(promised)
    scores["guaranteed_service_level"] = np.where(scores["policy"] == default, level, np.nan)
    details = {name: joined([x.details[name] for x in outcomes]) for name in commonest.details}
    errors = zip(sales.products, inputs.terms.error, strict=True)
    return Backtest(
        scores,
        sales.products,
        [sales.calendar.label(time) for time in sales.calendar.times[columns[kept]]],
        sales.calendar.name(sales.calendar.step),
        decisions,
        commonest.drifts[kept],
        DriftModel.of(sales.calendar, inputs.settings).unit,
        sales.failures + [Failure(name, error) for name, error in errors if error is not None],
        sales.columns,
        _notes(inputs, outcomes, int(np.count_nonzero(~kept))),
        orders,
        demand,
        inputs.path,
        default,
        sales.summary,
        details or None,
        savings_table(costs, default, decisions),
    )


def _notes(inputs: Inputs, outcomes: list[_Outcome], early: int) -> list[str]:
    terms = inputs.terms
    parts = [outcome.part for outcome in outcomes]
    notes = [*inputs.sales.notes, *inputs.notes, *column_notes(inputs, parts)]
    if len(parts) > 1:
        notes.append("Each order is for its product's lead time and the horizon, from its date on.")
    elif (horizon := parts[0].settings.horizon) > 1:
        notes.append(f"Each order is for the {horizon} periods from its date on.")
    if terms.stock.any() or not np.isnan([terms.pack, terms.minimum]).all():
        notes.append("Stock, pack sizes and minimums play no part in a replay.")
    if inputs.settings.sold_out is not None:
        notes.append("Costs and service levels count sales, so they flatter low orders.")
    if early:
        notes.append(f"Periods left out for having too little before them: {early:,}.")
    return notes


def _methods(case: Case, settings: Settings, estimated: Floats) -> tuple[dict[str, Method], str]:
    """The contenders that need a drift, by name, and the name of the one that `order` follows."""
    on_demand = Method(MinimaxPolicy(), estimated, serves=False)
    name = ESTIMATED
    methods = {name: on_demand}
    if settings.drift is not None:
        name = f"minimax, drift {settings.drift:g}"
        stated = np.full(estimated.size, settings.drift)
        methods = {name: replace(on_demand, drifts=stated), **methods}
    policy = settings.policy
    serves = any(goal.serves for goal in case.terms.goals)
    kind = "service level" if serves else "minimax"
    if policy is not None and policy != MinimaxPolicy():
        methods[repr(policy)] = replace(methods[name], policy=policy)
        kind = name = repr(policy)
    if serves or settings.forecast != NONE:
        which = {AUTO: "auto", GIVEN: "your", NONE: "no"}[settings.forecast]
        name = f"{kind}, {which} forecast"
        methods[name] = pipeline.default_method(case, settings, estimated)
    return methods, name


def _columns_to_replay(sales: Sales, last: float, horizon: int) -> Ints:
    positions = sales.calendar.positions(sales.calendar.times[sales.observed])
    observed = sales.observed[positions + horizon - 1 <= positions[-1]]
    last = _checks.positive(last, "last")
    count = max(1, round(last * observed.size)) if last < 1 else _checks.whole(last, "last")
    if count >= observed.size:
        raise ValueError(
            f"cannot replay {count:,} of {observed.size:,} periods: some must come before"
        )
    if count * len(sales.products) > MAX_DECISIONS:
        raise ValueError(
            f"{len(sales.products):,} products by {count:,} periods is above the limit of "
            f"{MAX_DECISIONS:,} orders; lower --last"
        )
    return observed[-count:]
