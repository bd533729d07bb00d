"""`regret order`: from a sales file to the next orders."""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import regret
from regret.cli import output, sales_options
from regret.cli.sales_options import say

if TYPE_CHECKING:
    import pandas as pd

    from regret.planning import OrderPlan

_SHOWN = 20  # orders, on a screen or beside a file

Columns = dict[str, list[str]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    sales_options.add_arguments(
        parser,
        plot="sales, forecast and order of the largest products",
        out="save all results as CSV, TSV, Parquet, or xlsx that opens on the purchase order",
    )
    parser.add_argument(
        "--purchase-order",
        type=Path,
        metavar="FILE",
        help="save only what to buy, from whom and at what cost, in any of those formats",
    )
    parser.add_argument(
        "--assumptions", action="store_true", help="also print what the promise rests on"
    )
    parser.add_argument(
        "--plot-product", action="append", metavar="NAME", help="draw this product; repeatable"
    )
    parser.add_argument(
        "--for-date", metavar="DATE", help="order for this period (default: the next)"
    )


def run(args: argparse.Namespace) -> int:
    if args.plot_product and args.plot is None:
        raise ValueError("--plot-product needs --plot FILE")
    with output.progress("ordering") as progress:
        plan = regret.order(
            **sales_options.arguments(args), for_date=args.for_date, progress=progress
        )
    drawn = args.plot and plan._shown(args.plot_product)  # a wrong name stops before any writing
    if args.out is not None:
        plan.save(args.out)
    if args.purchase_order is not None:
        plan.save_purchase_order(args.purchase_order)
    output.save_plot(drawn, args.plot)
    if args.json:
        output.print_json(plan)
    else:
        _print(plan, args)
    return sales_options.finish(args, plan.failures)


def _print(plan: "OrderPlan", args: argparse.Namespace) -> None:
    say(_headline(plan))
    print()
    if len(plan.orders):
        _print_orders(plan, args)
        print()
        say(plan.promise + " --assumptions says more." * (not args.assumptions))
        for doubt in plan.doubts:
            say(doubt, "! ")
        print()
        if args.assumptions:
            _print_assumptions(plan, args)
    sales_options.print_reading(args, plan)
    sales_options.print_notes(plan.notes + _drift_note(plan))


def _headline(plan: "OrderPlan") -> str:
    from regret.ordering.amounts import amount, money

    orders = plan.orders
    bought = orders[orders["order"] > 0]
    span = "" if plan.span == "one period" else f" ({plan.span})"
    what = "nothing to buy"
    if len(bought):
        some = f"{len(bought):,} of " * (len(bought) < len(orders))
        products = f"{some}{len(orders):,} product{'s' * (len(orders) > 1)}"
        units = amount(bought["order"].sum())
        what = f"buy {products}, {units} unit{'s' * (units != '1')} in all"
    values = bought["order"] * bought["unit_cost"]
    if values.notna().any():
        what += f", at a cost of {money(values.sum())}"
        if unpriced := values.isna().sum():
            what += f" without the {unpriced:,} whose cost is not given"
    if plan.failures:
        what += f"; {len(plan.failures):,} more could not be ordered"
    return f"Orders for {plan.date}{span}: {what}."


def _print_orders(plan: "OrderPlan", args: argparse.Namespace) -> None:
    from regret.ordering.amounts import MARKS, percent_at_least

    orders = plan.orders
    saved = args.out or args.purchase_order
    if len(orders) > _SHOWN and (saved or sys.stdout.isatty()):
        sizes = orders.assign(value=orders["order"] * orders["unit_cost"])
        orders = orders.loc[sizes.sort_values(["value", "order"], ascending=False).index[:_SHOWN]]
    buying = _buying_columns(orders)
    columns = {"product": orders["series"].tolist(), **buying}
    detailed = len(buying) == 1 or args.assumptions  # both kinds make a wide table
    if detailed:
        columns |= _basis_columns(orders, plan.forecast != "none", args.service is None)
    columns["service at least"] = _cells(orders["service_level"], percent_at_least)
    if detailed:
        columns |= _share_columns(orders)
    columns[""] = [
        MARKS.get(basis, "pooled" if pooled else "")
        for basis, pooled in zip(orders["basis"], orders["pooled"], strict=True)
    ]
    columns = {title: cells for title, cells in columns.items() if any(cells)}
    output.print_table(list(columns), zip(*columns.values(), strict=True), left=1)
    if hidden := len(plan.orders) - len(orders):
        where = f" in {saved}" if saved else "; --out FILE saves them all"
        print(f"... and {hidden:,} smaller ones{where}")


def _buying_columns(orders: "pd.DataFrame") -> Columns:
    """The order, and those of the others that have something to say."""
    from regret.ordering import purchases
    from regret.ordering.amounts import amount, money

    lines = purchases.lines(orders)
    stock = orders["on_hand"] + orders["on_order"]
    columns = {
        "order": _cells(orders["order"], amount),
        "packs": _cells(lines["packs"], amount),
        "cost": _cells(lines["value"], money),
        "supplier": [name if isinstance(name, str) else "" for name in lines["supplier"]],
    }
    if stock.any():
        columns["have"] = _cells(stock, amount)
    if (abs(orders["order"] - orders["level"]) > 1e-9 * orders["level"]).any():
        columns["stock wanted"] = _cells(orders["level"], amount)
    if orders["horizon"].nunique() > 1:
        columns["periods"] = _cells(orders["horizon"], str)
    return {title: cells for title, cells in columns.items() if any(cells)}


def _basis_columns(orders: "pd.DataFrame", forecast: bool, priced: bool) -> Columns:
    """What the orders rest on: a forecast, or else so many periods."""
    from regret.ordering.amounts import about, at_most

    if forecast:
        return {"forecast": _cells(orders["forecast"], about)}
    return {
        "periods used": [f"{row.samples_used} of {row.samples}" for row in orders.itertuples()],
        "regret at most": _cells(orders["upper"], at_most) if priced else [],
    }


def _share_columns(orders: "pd.DataFrame") -> Columns:
    """Blank where the slack is most of the bound, since the share would then mislead."""
    from regret.ordering.amounts import at_most, percent_at_most
    from regret.planning.promises import share_is_telling

    telling = share_is_telling(orders)
    slack = orders["slack"].where(telling & (orders["slack"] > 0))
    return {
        "within": _cells(orders["within"].where(telling), percent_at_most),
        "plus": _cells(slack, lambda value: "0.01" if value < 0.01 else at_most(value)),
    }


def _cells(values: "pd.Series", text: Callable[[float], str]) -> list[str]:
    return [text(value) for value in values.tolist()]


def _print_assumptions(plan: "OrderPlan", args: argparse.Namespace) -> None:
    orders = plan.orders
    rival = "the true odds of demand"
    if plan.forecast != "none":
        rival = "the same forecast and the true odds of its error"
    if orders["on_hand"].any() or orders["on_order"].any():
        rival += ", and starts from the same stock"
    pooled = " The figures of a pooled product are those of its group." * plan.pooled
    kind = "The guarantee is proved. It assumes:"
    if plan.conditional:
        kind = "The guarantee is conditional on figures taken from the data. It assumes:"
    if doubted := int((orders["basis"] == "doubtful").sum()):
        which = "These figures are" if doubted == len(orders) else "The figures in doubt are"
        kind = f"{which} no guarantee: they are proved only if all of this holds."
    say(
        "Service is the chance that the stock covers demand. Regret is what an order costs, on "
        f"average, above the best cost: that of someone who knows {rival}. It is within the share "
        "shown of the best cost, plus the amount shown; a share that would say little is left "
        f"out.{sales_options.money_unit(args)}{pooled} {kind}"
    )
    for assumption in plan.assumptions:
        say(assumption, "  - ")
    print()


def _drift_note(plan: "OrderPlan") -> list[str]:
    orders = plan.orders
    total = orders["order"].sum()
    if not plan.drift_estimated or not total:
        return []
    half, twice = (
        100 * abs(orders[f"order_at_{name}_drift"] - orders["order"]).sum() / total
        for name in ("half", "twice")
    )
    if max(half, twice) < 0.5:
        return []
    return [f"The order at twice the drift differs by {twice:.1f} %, and at half by {half:.1f} %."]
