"""The last stretch of each product's sales and forecasts, kept with a plan for its picture."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from regret._checks import Floats, Ints, Mask
from regret.planning import stock_outs
from regret.planning.pipeline import Case
from regret.sales.columns import vocabulary
from regret.sales.matrix import Sales
from regret.sales.time.calendar import Calendar
from regret.tables import names

PERIODS = 104
PANELS = 6
MAX_PANELS = 12
_AHEAD = 8  # periods from the order on, for which last year and promotions are kept
_PROMOTION = rf"{vocabulary.DISCOUNT}|\w*promo\w*|display|feature|deal|offer|campaign|coupon|aktion"
_PRICE = r"\w*(price|preis)|prix|precio"
_LEAST_PROMOTION = 0.25  # of the way from a column's usual value to its largest
_LEAST_CUT = 0.15  # of the usual price


@dataclass(frozen=True)
class Recent:
    """Demand over the horizon that starts in each period, and what had been forecast for it.

    The matrices have a row a product. Those from `last_year` on have a column for each of
    `ages_and_ahead`; they are None where there is nothing to show.
    """

    labels: list[str]
    ages: Ints  # in periods, before the order
    demand: NDArray[np.float32]
    forecast: NDArray[np.float32]
    chosen: bool = False  # whether these are already the products to draw
    by_period: NDArray[np.float32] | None = None  # kept if some product has no whole horizon
    last_year: NDArray[np.float32] | None = None
    sold_out: Mask | None = None
    promoted: Mask | None = None
    promotion: str = "promotion"  # what to call the periods that are `promoted`

    @property
    def ages_and_ahead(self) -> Ints:
        return np.append(self.ages, -np.arange(_AHEAD))

    @classmethod
    def of(cls, case: Case) -> "Recent":
        model = case.sums.model
        calendar = model.calendar
        target = int(case.targets[0])
        ages = _ages(calendar, target)
        columns = np.flatnonzero(ages > 0)[-PERIODS:]
        times = calendar.times[columns]
        size = np.where(ages >= model.horizon, calendar.size(calendar.times), np.nan)
        demand = (case.sums.values[:, columns] * size[columns]).astype(np.float32)
        forecast = np.full(demand.shape, np.nan, np.float32)
        if case.errors is not None:
            forecast[:] = case.errors.past.forecast[:, columns] * size[columns]
        recent = cls([calendar.label(time) for time in times], ages[columns], demand, forecast)
        if (year := calendar.year_back) is None:
            return recent
        then = recent.ages_and_ahead + year
        last_year = _at(case.sums.values, ages, then) * _at(size[None], ages, then)
        return replace(recent, last_year=last_year.astype(np.float32))

    @classmethod
    def joined(cls, parts: list["Recent"], rows: Ints) -> "Recent":
        """Those `rows` of the products of all `parts`, which are for one date."""
        matrices: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts])[rows]
            for name in parts[0]._matrices()
        }
        return replace(parts[0], **matrices, chosen=False)

    def with_events(self, sales: Sales, rows: Ints, target: int) -> "Recent":
        """With the stock-outs and promotions of these products, which are those `rows` of sales."""
        ages = _ages(sales.calendar, target)

        def shown(values: Floats) -> Floats:
            return _at(values, ages, self.ages_and_ahead)[rows]

        sold_out = None
        if stock_outs.FLAG in sales.extras:
            sold_out = shown(sales.extras[stock_outs.FLAG].values) > 0
        columns = {
            column.name: shown(column.values)
            for column in (*sales.covariates, *sales.contexts)
            if column.numeric
        }
        promotion, promoted = _promotions(columns)
        recent = replace(self, sold_out=sold_out, promoted=promoted, promotion=promotion)
        if np.isnan(self.demand).all(axis=1).any():
            by_period = _at(sales.demand, ages, self.ages)[rows]
            return replace(recent, by_period=by_period.astype(np.float32))
        return recent

    def select(self, rows: Ints) -> "Recent":
        matrices = {name: getattr(self, name)[rows] for name in self._matrices()}
        return replace(self, **matrices, chosen=True)

    def _matrices(self) -> list[str]:
        every = ("demand", "forecast", "by_period", "last_year", "sold_out", "promoted")
        return [name for name in every if getattr(self, name) is not None]

    def find(self, wanted: str | Sequence[str] | None, products: list[str]) -> Ints:
        """The rows of the products named, or of those that sell most."""
        if not products:
            raise ValueError("there is no order to draw")
        if wanted is None and self.chosen:
            return np.arange(len(products))
        if wanted is None:
            return np.argsort(-np.nansum(self.demand, axis=1), kind="stable")[:PANELS]
        wanted = [wanted] if isinstance(wanted, str) else list(wanted)
        if not 0 < len(wanted) <= MAX_PANELS:
            raise ValueError(f"a picture holds 1 to {MAX_PANELS} products, not {len(wanted)}")
        rows = {name.casefold(): row for row, name in enumerate(products)}
        rows |= {name: row for row, name in enumerate(products)}
        found = [rows.get(str(name), rows.get(str(name).strip().casefold(), -1)) for name in wanted]
        if -1 in found:
            raise ValueError(
                f"there is no order for {wanted[found.index(-1)]!r} to draw; the products are "
                f"{names.listed(products, 6)}"
            )
        return np.array(found)


def _ages(calendar: Calendar, target: int) -> Ints:
    return calendar.positions(np.array([target])) - calendar.positions(calendar.times)


def _at(values: Floats, ages: Ints, wanted: Ints) -> Floats:
    """The columns of the `wanted` ages, out of the descending `ages`; NaN where there is none."""
    columns = np.searchsorted(-ages, -wanted).clip(max=ages.size - 1)
    return np.where(ages[columns] == wanted, values[:, columns], np.nan)


def _promotions(columns: dict[str, Floats]) -> tuple[str, Mask | None]:
    """What to call them, and their periods: by a column's name, a low price, or any rare flag."""

    def called(pattern: str) -> list[Floats]:
        return [
            values
            for name, values in columns.items()
            if any(re.fullmatch(pattern, word) for word in names.words(name))
        ]

    promoted = [_stands_out(values) for values in called(_PROMOTION)]
    cuts = [price < (1 - _LEAST_CUT) * _median(price) for price in called(_PRICE)]
    found = {"promotion": promoted, "price cut": cuts}
    if kinds := [kind for kind, masks in found.items() if np.any(masks)]:
        return " or ".join(kinds), np.any(promoted + cuts, axis=0)
    flags = {
        name: values == 1
        for name, values in columns.items()
        if _is_flag(values) and 0 < np.mean(values == 1) < 0.25
    }
    if not flags:
        return "promotion", None
    return "event" if len(flags) > 1 else next(iter(flags)), np.any([*flags.values()], axis=0)


def _stands_out(values: Floats) -> Mask:
    if _is_flag(values):
        return values == 1
    size = np.abs(values)  # a discount may be written as negative
    usual = _median(size)
    return size > usual + _LEAST_PROMOTION * (np.fmax.reduce(size, axis=1, keepdims=True) - usual)


def _is_flag(values: Floats) -> bool:
    return bool(((values == 0) | (values == 1) | np.isnan(values)).all())


def _median(values: Floats) -> Floats:
    """Of each row, as a column; `nanmedian` is slow, and warns of an empty row."""
    middle = (~np.isnan(values)).sum(axis=1, keepdims=True) // 2
    return np.take_along_axis(np.sort(values, axis=1), middle, axis=1)
