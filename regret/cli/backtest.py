"""`regret backtest`: what each policy would have cost on a sales file."""

import argparse
import math
from typing import TYPE_CHECKING

import regret
from regret.cli import output, sales_options
from regret.cli.sales_options import say

if TYPE_CHECKING:
    from regret.planning import Backtest


def add_arguments(parser: argparse.ArgumentParser) -> None:
    sales_options.add_arguments(parser, plot="each policy's saving, with its interval")
    group = parser.add_argument_group("what to replay")
    group.add_argument(
        "--last",
        type=share_or_count,
        metavar="N",
        help="how many periods, or a share such as 0.4 or 40%% (default: 40%%)",
    )
    group.add_argument(
        "--windows", type=numbers, metavar="K,K", help="window lengths (default: 5,10,20,40,80)"
    )
    group.add_argument(
        "--gammas",
        type=numbers,
        metavar="G,G",
        help="exponential weights (default: 0.8,0.9,0.95,0.98)",
    )
    group.add_argument(
        "--robust",
        action=argparse.BooleanOptionalAction,
        help="include the robust estimators, which are slow (default: on small files)",
    )


def share_or_count(text: str) -> float:
    if text.endswith("%") and float(text[:-1]) >= 100:
        raise argparse.ArgumentTypeError("some periods must come before those replayed")
    return sales_options.share(text)


def numbers(text: str) -> list[float]:
    return [float(word) for word in text.split(",") if word]


def run(args: argparse.Namespace) -> int:
    given = {name: getattr(args, name) for name in ("last", "windows", "gammas", "robust")}
    given = {name: value for name, value in given.items() if value is not None}
    with output.progress("replaying") as progress:
        result = regret.backtest(**sales_options.arguments(args), **given, progress=progress)
    if args.out is not None:
        result.save(args.out)
    output.save_plot(result, args.plot)
    if args.json:
        output.print_json(result)
    else:
        _print(result, args)
    return sales_options.finish(args, result.failures)


def _print(result: "Backtest", args: argparse.Namespace) -> None:
    from regret.ordering.amounts import amount, percent_at_least

    sales_options.print_reading(args, result)
    say(
        f"Replayed {result.decisions:,} orders from {result.dates[0]} to {result.dates[-1]}, each "
        f"from earlier periods alone, at {sales_options.costs_text(args)}:"
    )
    print()
    rows = [
        [
            row.policy + " *" * (row.policy == result.default),
            amount(row.cost, 4, pad=True),
            f"{100 * row.service_level:.1f} %",
            percent_at_least(row.guaranteed_service_level),
            "" if not row.Index or math.isnan(row.saving) else f"{100 * row.saving:+.1f} %",
            ""
            if not row.Index or math.isnan(row.saving_lower)
            else f"{100 * row.saving_lower:+.1f} to {100 * row.saving_upper:+.1f} %",
        ]
        for row in result.policies.itertuples()
    ]
    output.print_table(
        ["policy", "mean cost", "service level", "guaranteed", "saving", "95 % interval"],
        rows,
        left=1,
    )
    print()
    say(
        "* is what `regret order` does; beside the share of its orders that met all demand stands "
        "the share that it guaranteed, provided its assumptions held, which `order` tests. "
        "All else are estimates from this file, not guarantees. A "
        "saving is against using all history; if its interval includes 0, it may be luck. Drifts "
        f"are per {result.drift_unit}; the latest estimate was {result.chosen_drifts[-1]:g}."
    )
    sales_options.print_notes(result.notes)
