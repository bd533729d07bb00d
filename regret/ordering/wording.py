"""What a guarantee assumes, and what speaks against it, in words that need no statistics."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from regret.design import ServiceLevelPolicy
from regret.design.service import TooFewSamplesError
from regret.dissimilarity import drift as steady_drift
from regret.ordering.amounts import amount
from regret.planning import doubts, pipeline
from regret.planning.guarantees import AT_LEAST, ESTIMATE
from regret.planning.histories import CEILING_FACTOR
from regret.planning.pipeline import Case
from regret.planning.settings import AUTO, GIVEN, NONE, Settings
from regret.planning.terms import Terms
from regret.problem import Newsvendor
from regret.sales.forecasts import Forecasts
from regret.sales.matrix import Sales
from regret.tables import names

_TERMS, _SOLD_OUT = "underage|overage(?<!coverage)", "soldout|stockout|outofstock|^oos$|ausverkauft"
_PATTERNS = {
    doubts.WEEKDAY: "depend on the weekday",
    doubts.TREND: "rise or fall faster than the drift allows",
    doubts.SEASON: "depend on the time of year",
    doubts.RUNS: "come in runs of high and low",
}


@dataclass(frozen=True)
class Wording:
    """The sentences that go with one table of `orders`; `sales` and `case` have the same rows."""

    settings: Settings
    forecast: str  # the one in use
    sales: Sales
    case: Case
    orders: pd.DataFrame
    drift: float

    def span(self) -> str:
        calendar, horizon, target = self.sales.calendar, self.settings.horizon, self.case.targets[0]
        if horizon == 1:
            span = calendar.span(target)
            return f"{'one ' * span.isalpha()}{span}"
        last = calendar.label(pipeline.periods(self.sales, target, horizon)[-1])
        name = calendar.name(calendar.step)
        return f"{horizon} {name if name.isalpha() else 'period'}s, up to and including {last}"

    def assumptions(self, given: Forecasts | None) -> list[str]:
        settings, unit = self.settings, self.case.plain.likeness.unit
        what = "demand" if self.forecast == NONE else "the forecast's scaled error"
        among = {"weekday": " on the same weekday", "month": " in the same month"}
        moves = (
            f"The drift is at most {self.drift:g} per {unit}: the chance that {what}"
            f"{among.get(settings.same or '', '')} stays below any given level moves by at most "
            f"{100 * self.drift:.6g} in 100 per {unit}."
        )
        for name, rate in settings.context.items():
            moves += f" Each unit of change in {name!r} moves it by {100 * rate:.6g} in 100 more."
        if settings.drift is None:
            moves += " It was estimated as the one that orders best; the true one may be larger."
        lines = [
            "Periods need not be independent, but the past foretells no more of the next "
            f"{'demand' if self.forecast == NONE else 'error'} than the drift allows.",
            moves,
            self._ceiling(),
        ]
        if settings.sold_out is None:
            lines.append("The sales are the whole demand: none were cut short by stock-outs.")
        if given and not given.dated:
            first = "its period" if settings.horizon == 1 else f"its {settings.horizon} periods"
            lines.append(f"Each of your past forecasts was made before {first} began.")
        return lines

    def _ceiling(self) -> str:
        if support := self.settings.support:
            return f"Demand always lies between {amount(support[0])} and {amount(support[1])}."
        if self.forecast != NONE:
            return "Demand stays between a floor and a ceiling taken from the data; see --support."
        return (
            "Demand never passes the ceiling, which was taken from the data: "
            f"{CEILING_FACTOR:g} times the largest demand seen. Set your own with --support."
        )

    def doubts(self, found: Mapping[str, Any]) -> list[str]:
        """Why some figures are no guarantee, each with its cure."""
        lines, basis = [], self.orders["basis"]
        if (basis == AT_LEAST).any():
            lines.append(
                f"Stock-outs hide the demand of {self._which(basis == AT_LEAST)}: the right order "
                "lies above all that was seen, and the one shown is only a lower limit. Stock "
                "more than that for a while, to learn what demand is."
            )
        if (basis == ESTIMATE).any():
            lines.append(
                f"Stock-outs could change the order for {self._which(basis == ESTIMATE)}, so it is "
                "a product-limit estimate, with no guarantee."
            )
        if doubts.CAPPED in found:
            lines.append(
                f"Not a guarantee: the sales of {self._which(found[doubts.CAPPED])} keep stopping "
                "at one figure, so stock-outs may hide demand, and the order is too low. Mark the "
                "periods that sold out in a column, and name it with --sold-out."
            )
        if doubts.EXACT in found:
            lines.append(
                f"Not a guarantee: for {self._which(found[doubts.EXACT])}, every past forecast "
                "equals its demand. Give the forecasts that were really made beforehand."
            )
        for kind in [kind for kind in found if kind in _PATTERNS][:2]:
            plain = self.orders["forecast"][found[kind]].isna().all()
            what = "sales" if plain else "forecast's errors"
            lines.append(
                f"Not a guarantee: for {self._which(found[kind])}, the {what} {_PATTERNS[kind]}. "
                f"{self._cure(kind)}"
            )
        return lines

    def _cure(self, kind: str) -> str:
        monthly = self.sales.calendar.periods_a_year == 12
        like = {doubts.WEEKDAY: "weekday", doubts.SEASON: "month" * monthly}.get(kind)
        other = f"--same {like}" if like else "a larger --drift"
        if self.settings.forecast == NONE:
            return f"Give --forecast auto, or {other}."
        if self.settings.forecast == GIVEN:
            return f"Let your forecast allow for that, or give --forecast auto, or {other}."
        column = "Add a column for what causes it, such as promotions or holidays"
        return f"{column}, or give --forecast auto with {other}."

    def notes(self, stopped: list[str], unknown: list[str]) -> list[str]:
        settings, orders, terms = self.settings, self.orders, self.case.terms
        notes = []
        if stopped:
            notes.append(f"No order for what is no longer sold: {names.listed(stopped, 3)}.")
        if settings.forecast == AUTO and self.forecast == NONE:
            notes.append("No forecast is used: the past does not show that it orders better.")
        elif self.forecast == AUTO:
            if used := [column.name for column in self.sales.covariates]:
                notes.append(f"The forecast uses {names.listed(used)}.")
            if (new := orders["forecast"].isna()).any():
                notes.append(f"Too little is known for a forecast of {self._which(new)}.")
        notes += unused_columns(unknown)
        if settings.items is None and (priced := self._unused(_TERMS)):
            notes.append(f"To use {names.listed(priced)}, give this file as --items too.")
        if settings.sold_out is None and (marks := self._unused(_SOLD_OUT)):
            notes.append(f"If {marks[0]!r} marks stock-outs, give --sold-out {marks[0]!r}.")
        if settings.forecast == NONE and settings.same is None and self.sales.calendar.daily:
            notes.append("All days count alike. If demand depends on the day, give --same weekday.")
        if (leaning := orders["end_share"] > 0).any():
            notes.append(
                "The history says too little, so part of the order comes from the ceiling or the "
                f"floor of demand, for {self._which(leaning)}."
            )
        if (short := orders["service_level"].isna() & orders["upper"].notna()).any():
            notes.append(f"Rounded down, so with no service level: {self._which(short)}.")
        if (
            settings.forecast == NONE
            and (abs(orders["order"] - orders["order"].round()) > 1e-6).any()
        ):
            notes.append(
                "Rounding an order adds at most the change times the cost of a unit. For whole "
                "units, give --forecast auto, or a pack size in --items."
            )
        return notes + self._too_few(terms) + self._stale()

    def _unused(self, pattern: str) -> list[str]:
        spellings = {name: "".join(names.words(name)) for name in self.sales.unused}
        return [name for name, spelling in spellings.items() if re.search(pattern, spelling)]

    def _too_few(self, terms: Terms) -> list[str]:
        serves = np.array([goal.serves for goal in terms.goals])[terms.goal]
        short = serves & (self.orders["service_level"] < terms.q * (1 - 1e-9)).to_numpy()
        if not short.any():
            return []
        row, samples = int(short.argmax()), self.case.errors or self.case.plain
        count = int(self.orders["samples_used"][row])
        d = steady_drift(samples.likeness.per_sample(self.drift), max(count, 2))
        text = f"The service level asked for is out of reach for {self._which(short)}"
        try:
            ServiceLevelPolicy(terms.q[row]).rule(d, Newsvendor(0.5))
        except TooFewSamplesError as error:
            text += f": {error.needed:,} samples would do" if error.needed else " at this drift"
        return [f"{text}. The order covers the worst of the {count:,} that there are."]

    def _stale(self) -> list[str]:
        calendar, target = self.sales.calendar, self.case.targets[0]
        newest = (~np.isnan(self.sales.demand) & (calendar.times < target))[:, ::-1].argmax(axis=1)
        stale = target - calendar.times[::-1][newest] > 8 * calendar.step
        date = calendar.label(target)
        return [f"No figure in the 8 periods before {date} for {self._which(stale)}."] * bool(
            stale.any()
        )

    def _which(self, chosen: Any) -> str:
        products = self.orders["series"][np.asarray(chosen)].tolist()
        return (
            "all products" if len(products) == len(self.orders) > 3 else names.listed(products, 3)
        )


def unused_columns(unknown: list[str]) -> list[str]:
    if not unknown:
        return []
    return [
        f"For the forecast to use {names.listed(unknown, 2)}, add rows for the coming periods with "
        "that filled in and demand blank."
    ]


def backtest_notes(settings: Settings, terms: Terms, unknown: list[str]) -> list[str]:
    notes = unused_columns(unknown)
    if settings.horizon > 1:
        notes.append(f"Each order is for the {settings.horizon} periods from its date on.")
    if terms.stock.any() or not np.isnan([terms.pack, terms.minimum]).all():
        notes.append("Stock, pack sizes and minimums play no part in a replay.")
    if settings.sold_out is not None:
        notes.append("Costs and service levels count sales, so they flatter low orders.")
    return notes
