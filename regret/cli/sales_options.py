"""The flags and the printing that `order` and `backtest` share."""

import argparse
import dataclasses
import sys
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from regret.cli import options, policy_option, reading_options
from regret.cli.workers_option import add_workers
from regret.sales.options import Reading
from regret.tables.writing import check_output

_SHOWN_FAILURES = 20


def add_arguments(parser: argparse.ArgumentParser, plot: str | None = None) -> None:
    parser.add_argument("file", nargs="?", type=Path, help="past sales: CSV, TSV, xlsx or Parquet")
    parser.add_argument("--example", action="store_true", help="use generated sales, not a file")
    options.add_problem(parser, support_default="0 to 1.5 times each product's largest demand")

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
    policy_option.add_policy(parser, "minimax")

    reading_options.add_arguments(parser)
    add_workers(parser)
    options.add_output(parser, plot)
    parser.add_argument("--out", type=Path, metavar="FILE", help="write CSV, TSV, xlsx or Parquet")


def arguments(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords that `regret.order` and `regret.backtest` share."""
    if (
        args.file is None
        and args.support
        and any(map(str.isalpha, Path(args.support[-1]).suffix[:2]))
    ):
        args.file, args.support = Path(args.support[-1]), args.support[:-1]  # --support 500 FILE
    if args.example == (args.file is not None):
        raise ValueError("give either a sales file or --example")
    if args.out is not None:
        check_output(args.out, args.file)
    if args.example:
        from regret.planning.example import example_sales

        if (args.q, args.underage, args.overage) == (None, None, None):
            args.underage, args.overage = 9.0, 1.0
    options.problem(args)  # for its message, which names the flags
    plain = ["q", "underage", "overage", "drift", "per", "same", "jobs", "scheduler"]
    plain += [field.name for field in dataclasses.fields(Reading)]
    return {
        "sales": example_sales() if args.example else args.file,
        "support": options.support(args),
        "context": _context(args.context or []),
        "policy": policy_option.parse(args.policy),
        **{name: getattr(args, name) for name in plain},
    }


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
    say(f"Read {args.file or 'generated sales'}: {result.columns}.")
    for note in result.notes:
        say(note, "  - ")
    print()


def costs_text(args: argparse.Namespace) -> str:
    underage, overage = (args.underage, args.overage) if args.q is None else (args.q, 1 - args.q)
    return f"{underage:g} a unit short and {overage:g} a unit left over"


def finish(args: argparse.Namespace, failures: Sequence[Any]) -> int:
    """Say what was saved and what was left out; exit code 1 means that the work is partly done."""
    sys.stdout.flush()
    if args.out is not None:
        print(f"saved {args.out}", file=sys.stderr)
    for failure in failures[:_SHOWN_FAILURES]:
        print(f"regret: left out {failure.series!r}: {failure.error}", file=sys.stderr)
    if (more := len(failures) - _SHOWN_FAILURES) > 0:
        print(f"regret: left out {more:,} more; --json lists them all", file=sys.stderr)
    return int(bool(failures))
