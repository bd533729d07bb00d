"""The flags and the printing that `order` and `backtest` share."""

import argparse
import dataclasses
import sys
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from regret.cli import options, policy_option, reading_options
from regret.cli.options import add_workers
from regret.sales.options import Reading
from regret.tables.writing import check_output

_SHOWN_FAILURES = 20
_POOL = {"auto": "auto", "yes": True, "no": False}


def add_arguments(parser: argparse.ArgumentParser, plot: str, out: str) -> None:
    """`plot` says what `--plot` draws, and `out` what `--out` writes."""
    parser.add_argument("file", nargs="?", type=Path, help="past sales: CSV, TSV, xlsx or Parquet")
    parser.add_argument("--example", action="store_true", help="use generated sales, not a file")
    options.add_problem(parser, support_default="from each product's past")

    what = parser.add_argument_group("what to order")
    what.add_argument(
        "--service",
        metavar="LEVEL",
        help="in place of costs: the least chance of covering demand, such as 0.95, 95 or 95%%",
    )
    what.add_argument(
        "--horizon",
        type=int,
        default=1,
        metavar="N",
        help="the periods that an order must cover, beyond any lead time in --items (default: 1)",
    )
    what.add_argument(
        "--items",
        type=Path,
        metavar="FILE",
        help="a row a product: on_hand, on_order, pack, minimum, lead_time, supplier, price, cost, "
        "salvage, underage, overage, service",
    )
    what.add_argument(
        "--salvage",
        metavar="VALUE",
        help="with the items' price and cost: what a unit left over is worth, in money or as a "
        "share of its cost; 0 if it is thrown away, or say 98%% if it keeps",
    )
    what.add_argument(
        "--forecast",
        metavar="auto|none|COLUMN",
        help="a COLUMN holds your own past and next forecasts (default: auto, but none with "
        "--drift, --same, --context or --policy)",
    )
    what.add_argument("--sold-out", metavar="COLUMN", help="says yes where stock ran out")

    past = parser.add_argument_group("how much the past still tells")
    past.add_argument(
        "--drift",
        type=float,
        help="how fast demand can change: at 0.001, the chance of staying below any given level "
        "moves by at most 1 in 1,000 a period (default: estimated from the file)",
    )
    past.add_argument(
        "--per",
        choices=("day", "week", "month", "quarter", "year", "period"),
        help="the drift's time unit (default: the time between the periods compared)",
    )
    past.add_argument("--same", choices=("weekday", "month"), help="learn from like periods only")
    past.add_argument(
        "--context",
        action="append",
        metavar="COLUMN=RATE",
        help="a past period differs by RATE more for each unit of difference in COLUMN; repeatable",
    )
    past.add_argument("--policy", help=f"{policy_option.FORMS} (default: minimax)")

    past.add_argument(
        "--pool",
        choices=_POOL,
        default="auto",
        help="whether products share their forecast errors; the promise is then about them "
        "together (default: auto, where a product's own are few)",
    )

    reading_options.add_arguments(parser)
    add_workers(parser)
    options.add_output(parser, plot)
    parser.add_argument("--out", type=Path, metavar="FILE", help=out)


def share(text: str) -> float:
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def arguments(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords that `regret.order` and `regret.backtest` share."""
    if args.file is None and args.support and _is_file_name(args.support[-1]):
        args.file = Path(args.support.pop())  # --support 500 FILE
    if args.example == (args.file is not None):
        raise ValueError("give either a sales file or --example")
    for source in (args.file, args.items):
        for table in _tables(args):
            check_output(table, source)
        if args.plot is not None:
            check_output(args.plot, source, options.PLOT_FORMATS)
    if len({table.resolve() for table in _tables(args)}) < len(_tables(args)):
        raise ValueError("--out and --purchase-order name the same file")
    if args.service is not None:
        from regret.sales.items import check_service

        args.service = check_service(args.service)
    if (args.q, args.underage, args.overage) != (None, None, None):
        options.problem(args)  # for its message, which names the flags
    elif args.service is None and args.example and (args.items is None or args.salvage is None):
        args.underage = 9.0
        args.overage = 1.0
    elif args.service is None and args.items is None:
        raise ValueError("give both --underage and --overage, or --q, --service or --items")
    sales: Any = args.file
    if args.example:
        from regret.planning.example import example_sales

        sales = example_sales()
    plain = ["q", "underage", "overage", "drift", "per", "same", "jobs", "scheduler"]
    plain += ["forecast", "horizon", "items", "sold_out", "service", "salvage"]
    plain += [field.name for field in dataclasses.fields(Reading)]
    return {
        "sales": sales,
        "pool": _POOL[args.pool],
        "support": options.support(args),
        "context": _context(args.context or []),
        "policy": None if args.policy is None else policy_option.parse(args.policy),
        **{name: getattr(args, name) for name in plain},
    }


def _is_file_name(word: str) -> bool:
    return any(map(str.isalpha, Path(word).suffix[:2]))


def _tables(args: argparse.Namespace) -> list[Path]:
    """The files that tables are to be saved in."""
    return [path for path in (args.out, vars(args).get("purchase_order")) if path is not None]


def _context(typed: list[str]) -> dict[str, float]:
    rates = {}
    for item in (item for text in typed for item in text.split(",")):
        name, _, rate = item.rpartition("=")
        try:
            rates[name] = float(rate if name else "")
        except ValueError:
            raise ValueError(
                f"--context takes COLUMN=RATE, as in rain=0.01; got {item!r}"
            ) from None
    return rates


def say(text: str, bullet: str = "") -> None:
    """Print a paragraph, without breaking a flag at its hyphen."""
    indents = {"initial_indent": bullet, "subsequent_indent": " " * len(bullet)}
    print(textwrap.fill(text, 96, break_on_hyphens=False, break_long_words=False, **indents))  # type: ignore[arg-type]


def print_reading(args: argparse.Namespace, result: Any) -> None:
    """What was read and at which costs, so that a misread can be seen."""
    source = args.file or "generated sales"
    by = f", by {args.policy}" if args.policy else ""
    say(f"Read {source}: {result.summary}; {result.columns}. Ordered at {_costs(args)}{by}.")


def print_notes(notes: Sequence[str]) -> None:
    if notes:
        print("\nNotes:")
    for note in notes:
        say(note, "  - ")


def _costs(args: argparse.Namespace) -> str:
    given = [f"the terms in {args.items}"] * (args.items is not None)
    if args.service is not None:
        given.append(f"a service level of {100 * args.service:g} %")
    elif args.q is not None:
        given.append(f"{args.q:g} a unit short and {1 - args.q:g} a unit left over")
    elif args.underage is not None:
        given.append(f"{args.underage:g} a unit short and {args.overage:g} a unit left over")
    return ", or else ".join(given)


def money_unit(args: argparse.Namespace) -> str:
    """A warning for where the costs are only a ratio, and so no money."""
    if args.service is None and args.q is None:
        return ""
    return " Where no costs were given, a unit short and a unit left over together count as 1."


def finish(args: argparse.Namespace, failures: Sequence[Any]) -> int:
    """Say what was saved and what was left out; exit code 1 means that the work is partly done."""
    sys.stdout.flush()
    for table in _tables(args):
        print(f"saved {table}", file=sys.stderr)
    for failure in failures[:_SHOWN_FAILURES]:
        print(f"regret: left out {failure.series!r}: {failure.error}", file=sys.stderr)
    if (more := len(failures) - _SHOWN_FAILURES) > 0:
        print(f"regret: left out {more:,} more; --json lists them all", file=sys.stderr)
    return int(bool(failures))
