"""What speaks against a plan's promise, and what else its reader should know."""

import re
from typing import Any

import numpy as np
import pandas as pd

from regret._checks import Ints
from regret.design import ServiceLevelPolicy, TooFewSamplesError
from regret.dissimilarity import drift as steady_drift
from regret.ordering.inputs import Inputs, Part
from regret.ordering.wording import FEW_SAMPLES, Wording
from regret.planning import doubts, patterns
from regret.planning.promises import (
    AT_LEAST,
    ESTIMATE,
    share_is_telling,
)
from regret.planning.settings import GIVEN, NONE
from regret.problem import Newsvendor
from regret.tables import names

_COST_COLUMNS = "underage|overage(?<!coverage)"
_SOLD_OUT_COLUMNS = "soldout|stockout|outofstock|^oos$|ausverkauft"
_PATTERNS = {
    patterns.WEEKDAY: "depend on the weekday",
    patterns.TREND: "rise or fall faster than the drift allows",
    patterns.SEASON: "depend on the time of year",
    patterns.RUNS: "come in runs of high and low",
}
_DOUBTS = {
    doubts.CAPPED: (
        "the sales of {} keep stopping at one figure, so stock-outs may hide demand, and the order "
        "is too low. Mark the periods that sold out in a column, and name it with --sold-out."
    ),
    doubts.EXACT: (
        "for {}, every past forecast equals its demand. Give the forecasts that were really made "
        "beforehand."
    ),
    doubts.FITTED: (
        "for {}, your forecasts foretell their own errors, as fitted values do. Give the forecasts "
        "that were really made beforehand, or --forecast auto."
    ),
    doubts.LAST_YEAR: (
        "for {}, this time last year stood out, and the forecast does not expect that again. If it "
        "was a season or a holiday, mark it in a column, with rows for the coming periods; or "
        "correct the order by hand."
    ),
    doubts.MISSED_SEASON: (
        "for {}, the forecast was far off at this time of an earlier year. It has learnt from "
        "that, but its usual errors do not show how well. Check the order by hand."
    ),
    doubts.UNTRIED: (
        "for {}, the coming forecast is far from the usual past ones, so their errors say little "
        "of its own. Check the order by hand."
    ),
}


class Remarks(Wording):
    """The doubts and the notes that follow the promise."""

    def doubts(self, found: pd.DataFrame) -> list[str]:
        """Why some figures are no guarantee, each with its cure. `found` has a column a kind."""
        lines = self._estimates()
        kinds = [kind for kind in found if found[kind].any()]
        for kind in _DOUBTS:
            if kind in kinds:
                lines.append(f"Not a guarantee: {_DOUBTS[kind].format(self._which(found[kind]))}")
        what = "sales" if self.settings.forecast == NONE else "forecast's errors"
        for kind in [kind for kind in _PATTERNS if kind in kinds][:2]:
            lines.append(
                f"Not a guarantee: for {self._which(found[kind])}, the {what} {_PATTERNS[kind]}. "
                f"{self._cure(kind)}"
            )
        return lines

    def _estimates(self) -> list[str]:
        cut_short = np.isnan(self.allowances)
        basis = self.orders["basis"]
        lines = []
        if (basis == AT_LEAST).any():
            lines.append(
                f"Stock-outs hide the demand of {self._which(basis == AT_LEAST)}: the right order "
                "lies above all that was seen, and the one shown is only a lower limit. Stock "
                "more than that for a while, to learn what demand is."
            )
        if (hidden := (basis == ESTIMATE) & cut_short).any():
            lines.append(
                f"Stock-outs hide some of the demand behind the order for {self._which(hidden)}, "
                "so it is a product-limit estimate, with no guarantee."
            )
        return lines

    def _cure(self, kind: str) -> str:
        monthly = self.inputs.sales.calendar.periods_a_year == 12
        like = {patterns.WEEKDAY: "weekday", patterns.SEASON: "month" * monthly}.get(kind)
        other = f"--same {like}" if like else "a larger --drift"
        if self.settings.forecast == NONE:
            return f"Give --forecast auto, or {other}."
        if self.settings.forecast == GIVEN:
            return f"Let your forecast allow for that, or give --forecast auto, or {other}."
        column = "Add a column for what causes it, such as promotions or holidays"
        keep = "--pool yes" if self.orders["pooled"].any() else "--forecast auto"
        return f"{column}, or give {keep} with {other}."

    def notes(self, parts: list[Part], stopped: list[str], validated: bool) -> list[str]:
        notes = []
        if stopped:
            notes.append(f"No order for what is no longer sold: {names.listed(stopped, 3)}.")
        if (pooled := self.orders["pooled"]).any() and self.settings.pool is None:
            notes.append(
                f"Errors are pooled for {self._which(pooled)}, since each has few of its own. "
                "--pool no gives each an exact promise, and as a rule a dearer order."
            )
        if not validated:
            notes.append("The history is too short to estimate the drift, so all of it is used.")
        return [
            *notes,
            *self._on_little(),
            *column_notes(self.inputs, parts),
            *self._on_rounding(),
            *self._on_service(),
            *self._on_gaps(parts[0]),
        ]

    def on_first_season(self, times: Ints) -> list[str]:
        """That the pools leave out the errors of the horizons that began at those `times`."""
        if not times.size:
            return []
        first, last = map(self.inputs.sales.calendar.label, (times.min(), times.max()))
        dates = first if first == last else f"{first} to {last}"
        return [
            f"Most products sold far above the forecasts for {dates}. That is taken for a season, "
            "which the forecast now knows, so those errors are left out. If it can happen at any "
            "time of year, the promise does not hold."
        ]

    def _on_little(self) -> list[str]:
        orders = self.orders
        notes = []
        if (new := (orders["basis"] == ESTIMATE) & ~np.isnan(self.allowances)).any():
            notes.append(
                f"Too few periods of sales for a guarantee of {self._which(new)}, so the order is "
                "a rough estimate."
            )
        if (weak := self._weak()).any():
            most = int(orders["samples_used"][weak].max())
            reason = "the drift, the rounding or the stock-outs allowed for take too much"
            if most < 3 * FEW_SAMPLES:
                what = "demand" if self.settings.forecast == NONE else "forecast error"
                samples = f"{most} past {what}{'s' * (most != 1)}"
                reason = f"with so few periods, only {samples} can count for a product"
            notes.append(f"Little can be promised for {self._which(weak)}: {reason}.")
        vague = orders["upper"].notna() & ~share_is_telling(orders) & ~weak
        if vague.any():
            notes.append(
                f"No share of the best cost is promised for {self._which(vague)}: the allowance "
                "for rounding and for freak periods is most of the bound."
            )
        if (leaning := orders["end_share"] > 0).any():
            notes.append(
                "The history says too little, so part of the order comes from the ceiling or the "
                f"floor of demand, for {self._which(leaning)}."
            )
        return notes

    def _on_rounding(self) -> list[str]:
        orders = self.orders
        notes = []
        if (short := orders["service_level"].isna() & orders["upper"].notna()).any():
            notes.append(f"Rounded down, so with no service level: {self._which(short)}.")
        broken = (abs(orders["order"] - orders["order"].round()) > 1e-6).any()
        if self.settings.forecast == NONE and broken:
            notes.append(
                "Rounding an order adds at most the change times the cost of a unit. For whole "
                "units, give --forecast auto, or a pack size in --items."
            )
        return notes

    def _on_service(self) -> list[str]:
        """Where a service level that was asked for is not guaranteed."""
        terms = self.inputs.terms.select(self.orders.index.to_numpy())
        short = terms.serves & (self.orders["service_level"] < terms.q * (1 - 1e-9)).to_numpy()
        if not short.any():
            return []
        first = self.orders.iloc[short.argmax()]
        text = f"The service level asked for is out of reach for {self._which(short)}"
        if self.allowance:
            return [f"{text}, once stock-outs are allowed for."]
        if first["pooled"]:
            return [f"{text}: too few periods can prove it. The pooled orders aim above it."]
        count = int(first["samples_used"])
        step = self._model(first["horizon"]).per_sample(first.get("drift", self.drift))
        policy = ServiceLevelPolicy(terms.q[short.argmax()])
        try:
            policy.rule(steady_drift(step, max(count, 2)), Newsvendor(0.5))
        except TooFewSamplesError as error:
            text += f": {error.needed:,} samples would do" if error.needed else " at this drift"
        return [f"{text}. The order covers the worst of the {count:,} that there are."]

    def _on_gaps(self, part: Part) -> list[str]:
        sales = self.inputs.sales
        calendar = sales.calendar
        past = ~np.isnan(sales.demand) & (calendar.times < self.target)
        newest = calendar.times[::-1][past[:, ::-1].argmax(axis=1)][self.orders.index]
        notes = []
        if (stale := self.target - newest > 8 * calendar.step).any():
            date = calendar.label(self.target)
            notes.append(f"No figure in the 8 periods before {date} for {self._which(stale)}.")
        forecasts = part.forecasts
        # With cutoffs, most sums over a horizon straddle two of them, and are rightly missing.
        if forecasts is not None and not (forecasts.dated and part.settings.horizon > 1):
            present = ~np.isnan(forecasts.values)
            gaps = np.argwhere(np.maximum.accumulate(present, axis=1) & ~present & past)
            if gaps.size:
                first = forecasts.missing(*gaps[0])
                notes.append(f"Periods left out for want of a forecast: {len(gaps):,}; {first}.")
        return notes

    def _which(self, chosen: Any) -> str:
        products = self.orders["series"][np.asarray(chosen)].tolist()
        if len(products) == len(self.orders) > 3:
            return "all products"
        return names.listed(products, 3)


def column_notes(inputs: Inputs, parts: list[Part]) -> list[str]:
    """Which columns of the sales were used, and how to put the others to use."""
    settings = inputs.settings
    used = dict.fromkeys(column.name for part in parts for column in part.sales.covariates)
    unknown = dict.fromkeys(name for part in parts for name in part.unknown)
    spellings = {name: "".join(names.words(name)) for name in inputs.sales.unused}
    costs = [name for name, text in spellings.items() if re.search(_COST_COLUMNS, text)]
    marks = [name for name, text in spellings.items() if re.search(_SOLD_OUT_COLUMNS, text)]
    notes = []
    if used:
        notes.append(f"The forecast uses {names.listed(list(used))}.")
    if unknown:
        notes.append(
            f"For the forecast to use {names.listed(list(unknown))}, add rows for the coming "
            "periods with that filled in and demand blank."
        )
    if settings.items is None and costs:
        notes.append(f"To use {names.listed(costs)}, give this file as --items too.")
    if settings.sold_out is None and marks:
        notes.append(f"If {marks[0]!r} marks stock-outs, give --sold-out {marks[0]!r}.")
    if settings.forecast == NONE and settings.same is None and inputs.sales.calendar.daily:
        notes.append("All days count alike. If demand depends on the day, give --same weekday.")
    return notes
