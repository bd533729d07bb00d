"""`regret curve`"""

import argparse
import math
from typing import Any

import regret
from regret._results import round_up
from regret.cli import facts, options, output, policy_option, saving

_SHORT_TABLE = 40


def add_arguments(parser: argparse.ArgumentParser) -> None:
    policy_option.add_policies(parser)
    options.add_relative(parser)
    options.add_distance(parser)
    options.add_precision(parser)
    parser.add_argument("--points", type=int, help="compute only this many sizes, on a log scale")
    parser.add_argument("--all", action="store_true", help="print every row of a long curve")
    options.add_problem(parser)
    options.add_dissimilarities(parser)
    options.add_output(parser, "the curves")
    saving.add_table(parser, "every row")


def run(args: argparse.Namespace) -> None:
    from regret.design.curve import spaced_sizes

    policies = policy_option.chosen(args)
    saving.check(args)
    problem, d = options.problem(args), options.dissimilarities(args)
    sizes = None if args.points is None else spaced_sizes(d.size, args.points)
    asked = {"rtol": args.rtol, "distance": args.distance, "sizes": sizes, **options.relative(args)}
    curves = output.each(
        "curve",
        policies,
        lambda policy, report: regret.learning_curve(policy, d, problem, **asked, progress=report),
    )
    if args.json:
        output.print_each_json(curves)
    else:
        _print(curves, args)
    saving.frames(curves, args.out)
    saving.plot(curves, args.plot)


def _print(curves: dict[str, Any], args: argparse.Namespace) -> None:
    from regret.design.curve import spaced_sizes

    shown = sizes = sorted({n for curve in curves.values() for n in curve.n.tolist()})
    if not args.all and len(sizes) > _SHORT_TABLE:
        spaced = (sizes[place - 1] for place in spaced_sizes(len(sizes), 24))
        shown = sorted({*spaced, *(_lowest(curve) or sizes[0] for curve in curves.values())})
    if len(curves) == 1:
        _print_brackets(next(iter(curves.values())), shown, args)
    else:
        _print_side_by_side(curves, shown, args)
    if len(shown) < len(sizes):
        print(f"{len(shown)} of {len(sizes):,} rows; --all prints every one")
    if any(math.inf in curve.upper for curve in curves.values()):
        print("Where it says inf, the slack is too small; without --slack each size gets enough.")


def _print_brackets(curve: Any, shown: list[int], args: argparse.Namespace) -> None:
    print(facts.heading(args, f" of {curve.policy}", curve.relaxed))
    lowest, rows = _lowest(curve), []
    for n, i in zip(shown, curve.n.searchsorted(shown), strict=True):
        slack = curve.slack[i] if args.relative else None
        cells = facts.cells(curve.lower[i], curve.upper[i], slack, curve.problem)
        rows.append((n, *cells, "lowest" if n == lowest else ""))
    output.print_table(("n", *facts.columns(args.relative), ""), rows)


def _print_side_by_side(curves: dict[str, Any], shown: list[int], args: argparse.Namespace) -> None:
    print(facts.heading(args, relaxed=any(curve.relaxed for curve in curves.values())))
    header, columns = ["n"], []
    for name, curve in curves.items():
        lowest, places = _lowest(curve), {n: i for i, n in enumerate(curve.n.tolist())}
        rows = [places.get(n) for n in shown]
        header.append(f"{name}  ")
        columns.append(
            [
                "" if i is None else round_up(curve.upper[i], 7) + (" *" if n == lowest else "  ")
                for n, i in zip(shown, rows, strict=True)
            ]
        )
        if args.relative:
            header.append("slack")
            columns.append(["" if i is None else round_up(curve.slack[i], 3) for i in rows])
    output.print_table(header, zip(shown, *columns, strict=True))
    print("These are upper ends, and * marks a policy's lowest. --out and --json give both ends.")


def _lowest(curve: Any) -> int | None:
    return int(curve.n[curve.upper.argmin()]) if curve.upper.min() < math.inf else None
