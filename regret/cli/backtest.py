"""`regret backtest`: what each policy would have cost on a sales file."""

import argparse
import math
from typing import TYPE_CHECKING, Any

import regret
from regret.cli import output, sales_options
from regret.cli.sales_options import say

if TYPE_CHECKING:
    from regret.planning import Backtest


def add_arguments(parser: argparse.ArgumentParser) -> None:
    sales_options.add_arguments(
        parser,
        plot="each policy's saving, with its interval",
        out="save every policy's row as CSV, TSV, xlsx or Parquet",
    )
    parser.add_argument("--all", action="store_true", help="print every policy that was replayed")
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
    assert result.savings is not None
    habits = list(result.savings.itertuples())
    savings = " and ".join(map(_saved, habits))
    say(
        f"Replayed {result.decisions:,} orders from {result.dates[0]} to {result.dates[-1]}, each "
        f"from earlier periods alone. `regret order` would have {savings}."
    )
    print()
    _print_habits(result, habits)
    print()
    guaranteed = _row(result, result.default).guaranteed_service_level
    say(
        "A cost is that of the units short and left over, and the service level is the share of "
        "orders that met all demand. These are estimates from this file, not guarantees; a saving "
        f"whose interval includes 0 may be luck.{_guaranteed(guaranteed)}"
        f"{sales_options.money_unit(args)}{' --all shows every policy.' * (not args.all)}"
    )
    print()
    if args.all:
        _print_policies(result)
    sales_options.print_reading(args, result)
    sales_options.print_notes(result.notes)


def _saved(habit: Any) -> str:
    from regret.ordering.amounts import money

    verb = "saved" if habit.saved >= 0 else "lost"
    share = "" if math.isnan(habit.saving) else f" ({100 * abs(habit.saving):.1f} %)"
    return f'{verb} {money(abs(habit.saved))}{share} against "{habit.habit}"'


def _print_habits(result: "Backtest", habits: list[Any]) -> None:
    from regret.ordering.amounts import money

    rows = [["regret order", *_cost_and_service(_row(result, result.default)), "", "", ""]]
    for habit in habits:
        scores = _cost_and_service(_row(result, habit.habit))
        rows.append([habit.habit, *scores, money(habit.saved), *_saving(habit)])
    titles = ["", "mean cost", "service level", "saved against it", "share", "95 % interval"]
    output.print_table(titles, rows, left=1)


def _print_policies(result: "Backtest") -> None:
    rows = [
        [
            row.policy + " *" * (row.policy == result.default),
            *_cost_and_service(row),
            *(_saving(row) if row.Index else ["", ""]),
        ]
        for row in result.policies.itertuples()
    ]
    titles = ["policy", "mean cost", "service level", "saving", "95 % interval"]
    output.print_table(titles, rows, left=1)
    print()
    say(
        "* is what `regret order` does. Here a saving is against using all history. Drifts are per "
        f"{result.drift_unit}; the latest estimate was {result.chosen_drifts[-1]:g}."
    )
    print()


def _row(result: "Backtest", policy: str) -> Any:
    return next(row for row in result.policies.itertuples() if row.policy == policy)


def _cost_and_service(row: Any) -> list[str]:
    from regret.ordering.amounts import amount

    return [amount(row.cost, 4, pad=True), f"{100 * row.service_level:.1f} %"]


def _saving(row: Any) -> list[str]:
    """The share saved, and its interval."""
    interval = f"{100 * row.saving_lower:+.1f} to {100 * row.saving_upper:+.1f} %"
    return [
        "" if math.isnan(row.saving) else f"{100 * row.saving:+.1f} %",
        "" if math.isnan(row.saving_lower) else interval,
    ]


def _guaranteed(level: float) -> str:
    from regret.ordering.amounts import percent_at_least

    if math.isnan(level):
        return ""
    return (
        f" `regret order` had guaranteed a service level of {percent_at_least(level)}, if its "
        "assumptions held."
    )
