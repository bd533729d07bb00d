"""`regret order`: from a sales file to the next orders."""

import argparse
import sys
from typing import TYPE_CHECKING

import regret
from regret.cli import output, sales_options
from regret.cli.sales_options import say

if TYPE_CHECKING:
    import pandas as pd

    from regret.planning import OrderPlan

_SHOWN = 20  # orders, on a screen or beside a file
_MARKS = {"guarantee": "", "doubtful": "in doubt", "estimate": "estimate", "at least": "or more"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    sales_options.add_arguments(parser, plot="sales, forecast and order of the largest products")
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
    output.save_plot(drawn, args.plot)
    if args.json:
        output.print_json(plan)
    else:
        _print(plan, args)
    return sales_options.finish(args, plan.failures)


def _print(plan: "OrderPlan", args: argparse.Namespace) -> None:
    for doubt in plan.doubts:
        say(doubt, "! ")
    print("\n" * bool(plan.doubts), end="")
    sales_options.print_reading(args, plan)
    if len(plan.orders):
        span = "" if plan.span == "one period" else f" ({plan.span})"
        by = f", by {args.policy}" if args.policy else ""
        say(f"Orders for {plan.date}{span}, at {sales_options.costs_text(args)}{by}:")
        print()
        brief = args.out is not None or sys.stdout.isatty()
        shown = plan.orders.head(_SHOWN) if brief else plan.orders
        columns = _columns(shown, plan.forecast != "none", args.service is None)
        output.print_table(list(columns), zip(*columns.values(), strict=True), left=1)
        if hidden := len(plan.orders) - len(shown):
            where = f" in {args.out}" if args.out else "; --out FILE saves them all"
            print(f"... and {hidden:,} more{where}")
        print()
        if plan.orders["upper"].notna().any():
            _print_promise(plan, args.service is None)
    sales_options.print_notes(plan.notes + _drift_note(plan))


def _columns(orders: "pd.DataFrame", forecast: bool, priced: bool) -> dict[str, list[str]]:
    """Only those that have something to say."""
    from regret.ordering import amounts

    def shown(name: str, text: object = amounts.amount) -> list[str]:
        return orders[name].map(text).tolist()

    columns = {"product": orders["series"].tolist(), "order": shown("order")}
    if forecast:
        columns["forecast"] = shown("forecast", amounts.about)
    else:
        columns["periods used"] = [f"{o.samples_used} of {o.samples}" for o in orders.itertuples()]
        if priced:
            columns["regret at most"] = shown("upper", amounts.at_most)
    if _stocked(orders).any():
        columns["stock wanted"] = shown("level")
    columns["service at least"] = shown("service_level", amounts.percent_at_least)
    columns["within"] = shown("within", amounts.percent_at_most)
    if _slack_matters(orders).any():
        columns["plus"] = shown("slack", _slack_text)
    columns[""] = shown("basis", _MARKS)
    return {title: cells for title, cells in columns.items() if any(cells)}


def _stocked(orders: "pd.DataFrame") -> "pd.Series":
    return abs(orders["order"] - orders["level"]) > 1e-9 * orders["level"]


def _slack_text(slack: float) -> str:
    from regret.ordering.amounts import at_most

    return "0.01" if 0 < slack < 0.01 else at_most(slack)


def _slack_matters(orders: "pd.DataFrame") -> "pd.Series":
    return orders["slack"] > 0.1 * orders["upper"]


def _print_promise(plan: "OrderPlan", priced: bool) -> None:
    from regret._results import round_up

    orders = plan.orders
    rival = "the true odds of demand"
    if plan.forecast != "none":
        rival = "the same forecast and the true odds of its error"
    if _stocked(orders).any():
        rival += ", and starts from the same stock"
    slack = orders["slack"].max()
    plus = ", plus the amount shown" if _slack_matters(orders).any() else ""
    if not plus and slack > 0:
        plus = f", plus at most {round_up(max(slack, 0.01), 2)}"
    costs = "" if priced else " (at the costs, adding up to 1, that this level implies)"
    regret = " The difference is the regret." * (priced and plan.forecast == "none")
    kind = "The guarantee is proved. It assumes:"
    if plan.conditional:
        kind = "The guarantee is conditional on figures taken from the data. It assumes:"
    if doubted := int((orders["basis"] == "doubtful").sum()):
        which = "These figures are" if doubted == len(orders) else "The figures in doubt are"
        kind = f"{which} no guarantee: they are proved only if all of this holds."
    say(
        "Service is the chance that the stock covers demand. On average an order costs within the "
        f"share shown of the best cost{costs}{plus}: that of someone who knows {rival}.{regret} "
        f"{kind}"
    )
    for assumption in plan.assumptions:
        say(assumption, "  - ")


def _drift_note(plan: "OrderPlan") -> list[str]:
    orders = plan.orders
    if not plan.drift_estimated or not (total := orders["order"].sum()):
        return []
    half, twice = (
        100 * abs(orders[f"order_at_{name}_drift"] - orders["order"]).sum() / total
        for name in ("half", "twice")
    )
    if max(half, twice) < 0.5:
        return []
    return [f"The order at twice the drift differs by {twice:.1f} %, and at half by {half:.1f} %."]
