"""Pictures for planners."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from regret.ordering.amounts import amount
from regret.plot import style


def orders(plan: Any, ax: Axes) -> Axes:
    """A panel a product, within the room of `ax`."""
    count = len(plan.orders)
    columns = 1 if count < 3 else 2 if count < 9 else 3
    rows = -(-count // columns)
    panels = [ax]
    if count > 1 and (room := ax.get_subplotspec()) is not None:
        cells = room.subgridspec(rows, columns)
        ax.set_subplotspec(cells[0])
        panels += [ax.figure.add_subplot(cells[place]) for place in range(1, count)]
    for row, panel in enumerate(panels):
        _product(plan, row, panel)
    named = {line.get_label(): line for panel in panels for line in panel.lines}
    place: Any = "outside " * ax.figure.get_constrained_layout() + "lower center"
    ax.figure.legend(handles=named.values(), loc=place, ncols=3, frameon=False, fontsize="small")
    return ax


def _product(plan: Any, row: int, ax: Axes) -> None:
    recent, order = plan._recent, plan.orders.iloc[row]
    ax.plot(
        -recent.ages,
        recent.demand[row],
        color="0.45",
        linewidth=0.9,
        marker=".",
        markersize=2,
        label="sales",
    )
    if not np.isnan(order["forecast"]):
        made = np.append(recent.forecast[row], order["forecast"])
        ax.plot(
            np.append(-recent.ages, 0),
            made,
            color=style.COLOURS[0],
            label="forecast",
        )
    ax.plot(
        0,
        order["level"],
        "s",
        color=style.COLOURS[1],
        label=f"stock wanted for {plan.date} ({plan.span})",
    )
    ticks = np.unique(np.linspace(0, recent.ages.size, 4)[:-1].astype(int))
    ax.set_xticks(-recent.ages[ticks], [recent.labels[tick] for tick in ticks])
    ax.tick_params(labelsize="x-small")
    ax.set_ylim(0, 1.08 * ax.get_ylim()[1])
    style.finish(ax, "", "")
    if legend := ax.get_legend():
        legend.remove()
    name = order["series"] if len(order["series"]) <= 32 else f"{order['series'][:31]}…"
    ax.set_title(f"{name}: order {amount(order['order'])}", fontsize="small", parse_math=False)


def backtest(result: Any, ax: Axes) -> Axes:
    """Each policy's saving against all history, with its paired interval."""
    table = result.policies.iloc[1:]
    for row, policy in enumerate(table.itertuples()):
        look = style.series(int(policy.policy == result.default), markers=True)
        ax.plot([policy.saving_lower, policy.saving_upper], [row, row], color=look["color"])
        ax.plot(policy.saving, row, marker=look["marker"], color=look["color"])
    ax.axvline(0, **style.REFERENCE)
    ax.set_yticks(range(len(table)), table["policy"], fontsize="small")
    ax.set_ylim(len(table) - 0.5, -0.5)
    ax.locator_params(axis="x", nbins=7, steps=[1, 2, 5, 10])  # percentages are wide labels
    ax.xaxis.set_major_formatter(PercentFormatter(1.0))
    title = f"{result.decisions:,} past orders, {result.dates[0]} to {result.dates[-1]}"
    return style.finish(ax, "cost saved against all history, with 95 % interval", "", title)
