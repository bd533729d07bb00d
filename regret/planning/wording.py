"""What a guarantee assumes, in words that need no statistics."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from regret._results import round_down, round_up
from regret.planning.histories import CEILING_FACTOR
from regret.sales.matrix import Sales
from regret.tables import names


def assumptions(
    drift: float,
    estimated: bool,
    unit: str,
    same: str | None,
    context: Mapping[str, float],
    support: tuple[float, float] | None,
) -> list[str]:
    if support is None:
        ceiling = (
            "Demand never passes the ceiling, which was taken from the data: "
            f"{CEILING_FACTOR:g} times the largest demand seen. Set your own with --support."
        )
    else:
        ceiling = f"Demand always lies between {amount(support[0])} and {amount(support[1])}."
    among = f" on the same {same}" if same == "weekday" else " in the same month" * bool(same)
    moves = (
        f"The drift is at most {drift:g} per {unit}: the chance that demand{among} stays below "
        f"any given level moves by at most {100 * drift:.6g} in 100 per {unit}."
    )
    for name, rate in context.items():
        moves += (
            f" Each unit of change in {name!r} moves it by at most {100 * rate:.6g} in 100 more."
        )
    if estimated:
        moves += (
            " This drift is an estimate: the one that would have ordered best in the past. The true"
            " one may be larger. Set your own with --drift."
        )
    return [
        "Periods are independent: a busy one does not make the next busier or quieter.",
        ceiling,
        moves,
        "The sales shown are the whole demand: none were cut short by stock-outs.",
    ]


def order_notes(orders: pd.DataFrame, sales: Sales, target: int, same: str | None) -> list[str]:
    notes = []
    if same is None and (sales.calendar.tick, sales.calendar.step) == ("day", 1):
        notes.append("All days count alike. If demand depends on the day, give --same weekday.")
    leaning = orders["series"][orders["end_share"] > 0].tolist()
    if leaning:
        notes.append(
            "The history says too little, so part of the order comes from the ceiling or the floor "
            f"of demand, for {names.listed(leaning, 3)}."
        )
    if (abs(orders["order"] - orders["order"].round()) > 1e-6).any():
        notes.append("Rounding an order adds at most the change times the cost of a unit.")
    calendar = sales.calendar
    newest = (~np.isnan(sales.demand) & (calendar.times < target))[:, ::-1].argmax(axis=1)
    stale = target - calendar.times[::-1][newest] > 8 * calendar.step
    if stale.any():
        products = names.listed([sales.products[i] for i in np.flatnonzero(stale)], 3)
        notes.append(f"No figure in the 8 periods before {calendar.label(target)} for {products}.")
    return notes


def amount(value: float, digits: int = 6, pad: bool = False) -> str:
    """A number for people: no exponent, and no thousands separator to misread."""
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])
    text = f"{value:.{max(0, digits - 1 - exponent)}f}"
    return text if pad or "." not in text else text.rstrip("0").rstrip(".")


def at_most(value: float) -> str:
    return amount(float(round_up(value, 4)), 4, pad=True)


def at_least(value: float) -> str:
    return amount(float(round_down(value, 4)), 4, pad=True)
