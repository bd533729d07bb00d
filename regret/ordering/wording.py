"""A plan's promise and what it assumes, in words that need no statistics."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from regret._checks import Floats
from regret._results import round_up
from regret.ordering.amounts import amount, percent_at_least, percent_at_most
from regret.ordering.inputs import Inputs
from regret.planning import stock_outs
from regret.planning.errors import OUTGROWN
from regret.planning.histories import CEILING_FACTOR, DriftModel
from regret.planning.promises import (
    DOUBTFUL,
    GUARANTEE,
    MANY_ROUNDED,
    share_is_telling,
)
from regret.planning.settings import AUTO, NONE, Settings

FEW_SAMPLES = 10
_LITTLE_SERVICE = 0.15  # below the critical ratio
_LEAST_WORTH_SAYING = 0.05  # of a service level
_LARGE_SHARE = 1.0  # of the best cost


@dataclass(frozen=True)
class Wording:
    """The promise that goes with `orders`, whose index is each product's row in the sales."""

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
        few = orders["samples_used"] < FEW_SAMPLES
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
                "scale, or while it was dormant if it is not now. A note says if a pool leaves out "
                "a first season."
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

    def _model(self, horizon: int) -> DriftModel:
        settings = replace(self.settings, horizon=int(horizon))
        return DriftModel.of(self.inputs.sales.calendar, settings)
