"""The table of orders for one date, with what is proved of each."""

from dataclasses import replace

import numpy as np
import pandas as pd

from regret._checks import Floats
from regret._results import Progress, stage
from regret.planning import pipeline, sold_out
from regret.planning.designs import Design, assign
from regret.planning.histories import members
from regret.planning.pipeline import Case, Method, Situation
from regret.planning.recipes import Recipe, is_single
from regret.policies import ERM
from regret.tails.base import EPS

GUARANTEE, DOUBTFUL, ESTIMATE, AT_LEAST = "guarantee", "doubtful", "estimate", "at least"
_FOUND = "level used samples lower upper service within slack ends floor ceiling forecast scale"

Columns = dict[str, Floats]


def order_table(
    case: Case, method: Method, estimated: bool, progress: Progress | None
) -> tuple[pd.DataFrame, dict[int, str]]:
    """A row a product, and for those whose order is NaN, why."""
    stages = 4 if estimated else 2
    complaints: dict[int, str] = {}
    ours = _follow(case, method, complaints, stage(progress, 0, stages), fully=True)
    plain = _follow(case, method, {}, stage(progress, 1, stages), all_history=True)
    columns = {
        "series": case.products,
        "order": ours["order"],
        "samples_used": ours["used"],
        "samples": ours["samples"].astype(int),
        "lower": ours["lower"],
        "upper": ours["upper"],
        **{f"all_history_{name}": plain[name] for name in ("order", "lower", "upper")},
        "ceiling": ours["ceiling"],
        "end_share": ours["ends"],
    }
    for step, (name, factor) in enumerate([("half", 0.5), ("twice", 2.0)] * estimated, start=2):
        changed = replace(method, drifts=factor * method.drifts)
        other = _follow(case, changed, {}, stage(progress, step, stages))
        columns |= {f"{key}_at_{name}_drift": other[key] for key in ("order", "upper")}
    columns |= {name: ours[name] for name in ("forecast", "scale", "floor", "level")}
    columns |= {"service_level": ours["service"], "within": ours["within"], "slack": ours["slack"]}
    columns["basis"] = np.array([GUARANTEE, ESTIMATE, AT_LEAST])[ours["hidden"].astype(int)]
    return pd.DataFrame(columns), complaints


def _follow(
    case: Case,
    method: Method,
    complaints: dict[int, str],
    progress: Progress | None,
    fully: bool = False,
    all_history: bool = False,
) -> Columns:
    count, terms = len(case.products), case.terms
    found = {name: np.full(count, np.nan) for name in _FOUND.split()}
    found["hidden"], found["single"] = np.zeros((2, count))
    for step, now in enumerate(pipeline.situations(case, method, 0)):
        found["samples"][now.rows] = now.past.lengths[now.past.pattern]
        if all_history:
            now = replace(now, recipe=Recipe(ERM(), now.recipe.goal))
        elif now.standard:
            now = now.on_standard_rules()
        # Standard rules are few enough not to be shared, which keeps an order that of a backtest.
        goals = 1 if now.standard and not all_history else len(terms.goals)
        report = stage(progress, step, max(step + 1, len(terms.goals)))
        _certify(now, found, complaints, fully, goals, report)

    money = (terms.underage + terms.overage) * (found["ceiling"] - found["floor"])
    found["level"], whole = pipeline.rounded(case, method, 0, found["level"])
    found["order"], packing = terms.quantities(found["level"], whole)
    # On whole demand, rounding one of the samples keeps every guarantee; rounding a mean need not.
    halves = whole & (found["single"] == 0)
    allowance = packing + halves * np.maximum(terms.underage, terms.overage) / 2
    found["upper"] = found["upper"] * money * (1 + 8 * EPS) + allowance
    found["slack"] = found["slack"] * money * (1 + 8 * EPS) + allowance
    # The adversary's demands take the support's ends, where a rounded order may do better.
    moved = whole | (packing > 0) | (terms.stock > 0)
    exact = whole & ~halves & (packing == 0) & (terms.stock == 0) & np.isnan(found["forecast"])
    exact &= (found["ceiling"] % 1 == 0) & (found["floor"] % 1 == 0)
    found["lower"] = np.where(moved & ~exact, 0.0, found["lower"] * money * (1 - 8 * EPS))
    found["service"][found["order"] + terms.stock < found["level"] * (1 - 1e-9)] = np.nan
    for name in ("lower", "upper", "service", "within", "slack"):
        found[name][found["hidden"] != sold_out.SEEN] = np.nan
    return found


def _certify(
    now: Situation,
    found: Columns,
    complaints: dict[int, str],
    fully: bool,
    goals: int,
    progress: Progress | None,
) -> None:
    assigned = assign(now.recipe, now.past, fully, goals, progress)
    found["lower"][now.rows] = assigned.lower[now.past.pattern]
    found["floor"][now.rows] = now.in_units(now.low)
    found["ceiling"][now.rows] = now.in_units(now.high)
    if now.samples.forecast is not None:
        found["forecast"][now.rows], found["scale"][now.rows] = now.forecast, now.scale
    for index, some in members(assigned.design[now.past.pattern]):
        design, rows = assigned.designs[index], now.rows[some]
        if not isinstance(design, Design):
            complaints |= dict.fromkeys(rows.tolist(), design)
            continue
        rule = design.rule
        found["level"][rows], found["hidden"][rows] = now.place(rule, some)
        found["used"][rows], found["ends"][rows] = rule.used.size, rule.end_share
        found["single"][rows] = is_single(rule)
        for name in ("upper", "service", "within", "slack"):
            found[name][rows] = getattr(design, name)
