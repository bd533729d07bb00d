"""A promise, what it assumes and what speaks against it, in words that need no statistics."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from regret._checks import Floats
from regret._results import round_up
from regret.design import ServiceLevelPolicy, TooFewSamplesError
from regret.dissimilarity import drift as steady_drift
from regret.ordering.amounts import amount, percent_at_least, percent_at_most
from regret.ordering.inputs import Inputs, Part
from regret.planning import doubts, patterns, stock_outs
from regret.planning.errors import OUTGROWN
from regret.planning.histories import CEILING_FACTOR, DriftModel
from regret.planning.promises import (
    AT_LEAST,
    DOUBTFUL,
    ESTIMATE,
    GUARANTEE,
    MANY_ROUNDED,
    share_is_telling,
)
from regret.planning.settings import AUTO, GIVEN, NONE, Settings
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
    doubts.UNTRIED: (
        "for {}, the coming forecast is far from the usual past ones, so their errors say little "
        "of its own. Check the order by hand."
    ),
}
_FEW_SAMPLES = 10
_LITTLE_SERVICE = 0.15  # below the critical ratio
_LEAST_WORTH_SAYING = 0.05  # of a service level
_LARGE_SHARE = 1.0  # of the best cost


@dataclass(frozen=True)
class Wording:
    """The sentences that go with `orders`, whose index is each product's row in the sales."""

    inputs: Inputs
    target: int
    orders: pd.DataFrame
    unit: str  # of time, for the drift
    drift: float
    allowances: Floats  # for stock-outs; NaN where they leave no promise

    @property
    def settings(self) -> Settings:
        return self.inputs.settings

    @property
    def allowance(self) -> float:
        """The largest that any promise makes for stock-outs."""
        return float(self.allowances[self.orders["upper"].notna()].max(initial=0.0))

    def span(self) -> str:
        """The time that an order is to cover."""
        calendar = self.inputs.sales.calendar
        horizons = self.orders["horizon"].unique() if len(self.orders) else [self.settings.horizon]
        name = calendar.name(calendar.step)
        periods = f"{name if name.isalpha() else 'period'}s"
        if len(horizons) > 1:
            return f"{min(horizons)} to {max(horizons)} {periods}, by lead time"
        if horizons[0] == 1:
            span = calendar.span(self.target)
            return f"{'one ' * span.isalpha()}{span}"
        last = calendar.label(self._model(horizons[0]).periods(self.target)[-1])
        return f"{horizons[0]} {periods}, up to and including {last}"

    def rests_on_data(self) -> bool:
        """Whether the support, the choice of errors or an allowance was taken from the data."""
        settings = self.settings
        pooled = self.orders["pooled"].any()
        return bool(
            settings.support is None or settings.forecast == AUTO or pooled or self.allowance
        )

    def promise(self) -> str:
        """One sentence that is true of the orders marked as guaranteed, if the assumptions hold."""
        basis = self.orders["basis"]
        sure = self.orders[basis == GUARANTEE]
        if sure.empty:
            if basis.empty:
                return ""
            reason = "the file speaks against its assumptions"
            if not (basis == DOUBTFUL).any():
                reason = "they are estimates"
            return f"No guarantee comes with these orders: {reason}."
        unmarked = "" if len(sure) == len(basis) else " not marked otherwise"
        alone = sure[~sure["pooled"]]
        pooled = sure[sure["pooled"]]
        clauses = []
        if len(alone):
            subject = f"each order{unmarked}" + " that is not pooled" * bool(len(pooled))
            clauses.append(f"{subject} {self._claim(alone, together=False)}")
        if len(pooled):
            subject = f"the pooled orders{unmarked}, taken together and not one by one,"
            clauses.append(f"{subject} {self._claim(pooled, together=True)} (a one-sided bound)")
        opening = "If the assumptions hold, "
        if self._weak()[sure.index].all():
            opening = "Little can be promised here: if the assumptions hold, "
        return opening + "; and ".join(clauses) + "."

    def _claim(self, orders: pd.DataFrame, together: bool) -> str:
        s = "" if together else "s"
        claims = []
        service = orders["service_level"].dropna()
        least = service.mean() if together else service.min()
        if least >= _LEAST_WORTH_SAYING:
            other = f", or {'are' if together else 'is'} rounded down," * self._may_round_down(
                orders
            )
            claims.append(f"cover{s} demand{other} at least {percent_at_least(least)} of the time")
        rival = "the best order" + " for the same forecast" * (self.settings.forecast != NONE)
        if together:
            rival = "the best common safety factor"
        if share_is_telling(orders).all() and orders["within"].max() <= _LARGE_SHARE:
            share = percent_at_most(orders["within"].max())
            slack = orders["slack"].max()
            plus = f", plus at most {amount(float(round_up(max(slack, 0.01), 2)))} an order"
            claims.append(f"on average cost{s} within {share} of {rival}{plus}")
        elif not claims:
            most = amount(float(round_up(orders["upper"].max(), 2)))
            claims.append(f"on average cost{s} at most {most} an order more than {rival}")
        return " and ".join(claims)

    def _may_round_down(self, orders: pd.DataFrame) -> bool:
        terms = self.inputs.terms.select(orders.index.to_numpy())
        return bool(((terms.pack > 0) | (terms.minimum > 0))[~terms.serves].any())

    def _weak(self) -> pd.Series:
        """The orders of which neither the service level nor the share says much."""
        orders = self.orders
        q = self.inputs.terms.q[orders.index]
        serves = orders["service_level"] >= q - _LITTLE_SERVICE
        is_near = share_is_telling(orders) & (orders["within"] <= _LARGE_SHARE)
        few = orders["samples_used"] < _FEW_SAMPLES
        return orders["upper"].notna() & (few | ~(serves | is_near))

    def assumptions(self) -> list[str]:
        settings = self.settings
        sample = "demand" if settings.forecast == NONE else "error"
        lines = [
            f"Periods need not be independent, but the past foretells no more of any {sample} than "
            f"the drift allows, and the odds of the coming {sample} do not react to the past ones.",
            self._drift(),
            self._ceiling(),
        ]
        if self.orders["pooled"].any():
            lines.append(
                "Pooled products are grouped by how steadily they sell. The odds are then their "
                "group's average, whatever their costs and lead times. A product's cost counts in "
                "units of its scale, and one product may fare worse than its group."
            )
        if settings.forecast == AUTO:
            lines.append(
                "Which errors count was as good as fixed in advance. Left out are a product's "
                f"first few, and if it is not pooled those made at under 1/{OUTGROWN} of today's "
                "scale, or while it was dormant if it is not now."
            )
            calendar = self.inputs.sales.calendar
            age = calendar.positions(np.array([self.target]))[0]
            if calendar.periods_a_year and age < round(calendar.periods_a_year):
                lines.append("No season or holiday is coming: under a year of sales shows none.")
        if forecasts := self.inputs.forecasts:
            own = ", times a factor for each pooled product" * bool(self.orders["pooled"].any())
            lines.append(
                "The scale of your forecast's error is the square root of (the forecast + a tenth "
                f"of the mean forecast so far){own}."
            )
            if not forecasts.dated:
                lines.append("Each of your past forecasts was made before its first period began.")
        return lines + self._filters()

    def _drift(self) -> str:
        settings = self.settings
        what = "demand" if settings.forecast == NONE else "the forecast's scaled error"
        among = {"weekday": " on the same weekday", "month": " in the same month"}
        text = (
            f"The drift is at most {self.drift:g} per {self.unit}: the chance that {what}"
            f"{among.get(settings.same or '', '')} stays below any given level moves by at most "
            f"{100 * self.drift:.6g} in 100 per {self.unit}."
        )
        for name, rate in settings.context.items():
            text += f" Each unit of change in {name!r} moves it by {100 * rate:.6g} in 100 more."
        if (self.orders["horizon"] > 1).any():
            text += " That is for one period; for a sum of periods, the changes add up."
        if "drift" in self.orders:
            text += " Each lead time has a drift of its own, in the column 'drift'."
        if settings.drift is None:
            text += " It was estimated as the one that orders best; the true one may be larger."
        return text

    def _ceiling(self) -> str:
        pooled = self.orders["pooled"]
        shared = "The best common safety factor lies within the range of the pooled errors."
        if len(pooled) and pooled.all():
            return shared
        if support := self.settings.support:
            text = f"Demand always lies between {amount(support[0])} and {amount(support[1])}."
        elif self.settings.forecast != NONE:
            text = "Demand stays between a floor and a ceiling taken from the data; see --support."
        else:
            text = (
                "Demand never passes the ceiling, which was taken from the data: "
                f"{CEILING_FACTOR:g} times the largest demand seen. Set your own with --support."
            )
        return f"{text} {shared}" if pooled.any() else text

    def _filters(self) -> list[str]:
        """What picks the orders that get a promise, and how the promise allows for that."""
        lines = ["The sales are the whole demand: none were cut short by stock-outs."]
        if self.allowance:
            lines = [
                f"The figures allow for stock-outs in up to {percent_at_most(self.allowance)} of "
                "periods. For a pool that is the share seen. That a product never sold out is "
                f"partly luck; its share is enough with {100 * (1 - stock_outs.LUCK):g} % "
                "confidence if periods are independent, and equally likely to sell out."
            ]
        elif self.settings.sold_out is not None:
            lines = ["Stock does not limit the sales behind a guarantee: their record is no luck."]
        if self._may_round_down(self.orders):
            lines.append(
                "An order that is rounded down to a pack or a minimum has no service level. For "
                "the others it limits the chance of being rounded up and still short; among "
                f"{MANY_ROUNDED} or more, they also bear the misses allowed to those rounded down."
            )
        return lines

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
        if (new := (basis == ESTIMATE) & ~cut_short).any():
            lines.append(
                f"There are too few periods for a guarantee of {self._which(new)}, so the order is "
                "a rough estimate."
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

    def _on_little(self) -> list[str]:
        orders = self.orders
        notes = []
        if (weak := self._weak()).any():
            most = int(orders["samples_used"][weak].max())
            reason = "the drift, the rounding or the stock-outs allowed for take too much"
            if most < 3 * _FEW_SAMPLES:
                what = "demand" if self.settings.forecast == NONE else "forecast error"
                reason = (
                    f"with so few periods, only {most} past {what}{'s' * (most != 1)} can count"
                )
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

    def _model(self, horizon: int) -> DriftModel:
        settings = replace(self.settings, horizon=int(horizon))
        return DriftModel.of(self.inputs.sales.calendar, settings)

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
