"""Pictures for planners."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from regret.ordering.amounts import MARKS, amount
from regret.plot import style

_PANEL = (4.4, 2.1)  # inches
_LONGEST_NAME = 32
_FAR_LOSS = -0.6  # a saving below this would squeeze the others together
_FORECAST = style.COLOURS[0]
_ORDER = style.COLOURS[1]
_LAST_YEAR = style.COLOURS[2]
_PROMOTION = style.COLOURS[4]


def orders(plan: Any, ax: Axes) -> Axes:
    """A panel a product, within the room of `ax`."""
    panels = _panels(ax, len(plan.orders))
    for row, panel in enumerate(panels):
        _product(plan, row, panel)
    named: dict[str, Any] = {}
    for panel in panels:
        handles, labels = panel.get_legend_handles_labels()
        named.update(zip(labels, handles, strict=True))
    place: Any = "outside " * ax.figure.get_constrained_layout() + "lower center"
    legend = ax.figure.legend(
        named.values(), named, loc=place, ncols=3, frameon=False, fontsize="small"
    )
    for text in legend.get_texts():
        text.set_parse_math(False)  # one may be a column's name
    return ax


def _panels(ax: Axes, count: int) -> list[Axes]:
    """`ax` and further axes, which fill its room: a short last row has wider panels."""
    room = ax.get_subplotspec()
    if count == 1 or room is None:
        return [ax]
    columns = 1 if count < 4 else 2 if count < 9 else 3
    rows = math.ceil(count / columns)
    figure = ax.figure
    # A figure of the standard size that holds nothing else was made for this picture.
    if isinstance(figure, Figure) and (*figure.get_size_inches(), len(figure.axes)) == (
        *style.SIZE,
        1,
    ):
        figure.set_size_inches(max(columns * _PANEL[0], style.SIZE[0]), rows * _PANEL[1] + 0.5)
    in_last_row = count - (rows - 1) * columns
    grid = room.subgridspec(rows, columns * in_last_row)
    cells = []
    for place in range(count):
        row, column = divmod(place, columns)
        width = columns if row == rows - 1 else in_last_row
        cells.append(grid[row, column * width : (column + 1) * width])
    ax.set_subplotspec(cells[0])
    return [ax, *map(figure.add_subplot, cells[1:])]


def _product(plan: Any, row: int, ax: Axes) -> None:
    recent = plan._recent
    order = plan.orders.iloc[row]
    horizon = int(order.get("horizon", plan.horizon))
    sales = recent.demand[row]
    meaning = f"sums of {horizon} periods"
    if np.isnan(sales).all() and recent.by_period is not None:
        sales = horizon * recent.by_period[row]
        meaning = f"one period × {horizon}"
    ax.plot(-recent.ages, sales, ".-", color="0.3", linewidth=0.9, markersize=2, label="sales")
    if not np.isnan(order["forecast"]):
        forecasts = np.append(recent.forecast[row], order["forecast"])
        known = ~np.isnan(forecasts)
        periods = np.append(-recent.ages, 0)
        ax.plot(
            periods[known],
            forecasts[known],
            color=_FORECAST,
            linewidth=1.3,
            marker="o",
            markersize=3,
            markevery=[-1],
            label="forecast",
        )
    wanted = f"stock wanted for {plan.date} ({plan.span})"
    ax.plot(0, order["level"], "s", color=_ORDER, zorder=4, label=wanted)
    _last_year(recent, row, ax)
    _events(recent, row, ax)

    if np.isnan(sales).all():
        ax.text(0.5, 0.5, "no figures in this time", transform=ax.transAxes, ha="center")
        ax.update_datalim([(-recent.ages[0], 0)])
    ticks = np.unique(np.linspace(0, recent.ages.size, 5)[:-1].astype(int))
    ax.set_xticks(-recent.ages[ticks], [recent.labels[tick] for tick in ticks])
    ax.tick_params(labelsize="x-small")
    ax.set_ylim(0, 1.08 * max(ax.dataLim.y1, 0) or 1)
    style.finish(ax, "", "")
    ax.set_ylabel(meaning * (horizon > 1), fontsize="x-small")
    if legend := ax.get_legend():
        legend.remove()
    name = order["series"]
    if len(name) > _LONGEST_NAME:
        name = f"{name[: _LONGEST_NAME - 1]}…"
    title = f"{name}: order {amount(order['order'])}"
    if mark := MARKS.get(order["basis"]):
        title += f" ({mark})"
    ax.set_title(title, fontsize="small", parse_math=False)


def _last_year(recent: Any, row: int, ax: Axes) -> None:
    """It runs on past the order, to show what came next."""
    if recent.last_year is not None and not np.isnan(recent.last_year[row]).all():
        ax.plot(
            -recent.ages_and_ahead,
            recent.last_year[row],
            color=_LAST_YEAR,
            linestyle=(0, (3, 1.5)),
            linewidth=0.8,
            alpha=0.75,
            zorder=1.5,
            label="same time last year",
        )


def _events(recent: Any, row: int, ax: Axes) -> None:
    periods = -recent.ages_and_ahead
    if recent.promoted is not None and recent.promoted[row].any():
        ax.broken_barh(
            [(period - 0.5, 1) for period in periods[recent.promoted[row]]],
            (0, 1),
            transform=ax.get_xaxis_transform(),
            color=_PROMOTION,
            alpha=0.25,
            linewidth=0,
            label=recent.promotion,
        )
    if recent.sold_out is not None:
        out = recent.sold_out[row, : recent.ages.size]
        if out.any():
            heights = np.nan_to_num(recent.demand[row, out])
            look: dict[str, Any] = {"marker": "x", "s": 16, "linewidths": 1, "clip_on": False}
            ax.scatter(-recent.ages[out], heights, color=_ORDER, zorder=3, label="sold out", **look)


def backtest(result: Any, ax: Axes) -> Axes:
    """Each policy's saving against all history, with its paired interval."""
    table = result.policies.iloc[1:]
    for row, policy in enumerate(table.itertuples()):
        look = style.series(int(policy.policy == result.default), markers=True)
        ax.plot([policy.saving_lower, policy.saving_upper], [row, row], color=look["color"])
        ax.plot(policy.saving, row, marker=look["marker"], color=look["color"])
    ax.axvline(0, **style.REFERENCE)
    _cut_off_far_losses(table["saving"].to_numpy(), table["saving_upper"].max(), ax)
    ax.set_yticks(range(len(table)), table["policy"], fontsize="small")
    ax.set_ylim(len(table) - 0.5, -0.5)
    ax.locator_params(axis="x", nbins=7, steps=[1, 2, 5, 10])  # percentages are wide labels
    ax.xaxis.set_major_formatter(PercentFormatter(1.0))
    title = f"{result.decisions:,} past orders, {result.dates[0]} to {result.dates[-1]}"
    return style.finish(ax, "cost saved against all history, with 95 % interval", "", title)


def _cut_off_far_losses(savings: Any, highest: float, ax: Axes) -> None:
    """Write them as figures at the left edge, if they are few."""
    far = np.flatnonzero(savings < _FAR_LOSS)
    if not 0 < far.size < savings.size / 4:
        return
    ax.set_xlim(_FAR_LOSS, np.nanmax([highest, *savings, 0]) + 0.05)
    for row in far.tolist():
        text = f"← {savings[row]:.0%}".replace("-", "−")
        ax.text(_FAR_LOSS + 0.02, row, text, va="center", fontsize="small", backgroundcolor="white")
