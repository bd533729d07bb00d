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
    options.add_criterion(parser)
    options.add_service(parser, "the chance of running short, in place of regret")
    options.add_randomized(parser)
    options.add_distance(parser)
    options.add_precision(parser)
    options.add_sizes(parser)
    parser.add_argument("--all", action="store_true", help="print every row of a long curve")
    options.add_problem(parser)
    options.add_dissimilarities(parser)
    options.add_output(parser, "the curves")
    saving.add_scales(parser)
    saving.add_table(parser, "every row", wide=True)


def run(args: argparse.Namespace) -> None:
    policies = policy_option.chosen(args)
    saving.check(args)
    problem = options.problem(args)
    d = options.dissimilarities(args)
    asked = {"rtol": args.rtol, "distance": args.distance, "sizes": options.sizes(args, d.size)}
    asked |= options.shared_criterion(args, policies.values(), d, problem)
    curves = output.each(
        "curve",
        policies,
        lambda policy, report: regret.learning_curve(policy, d, problem, **asked, progress=report),
    )
    if args.json:
        output.print_each_json(curves)
    else:
        _print(curves, args, facts.Brackets(problem, args.relative, asked["slack"], args.service))
    saving.frames(curves, args.out, args.wide)
    saving.plot(curves, args)


def _print(curves: dict[str, Any], args: argparse.Namespace, brackets: facts.Brackets) -> None:
    from regret.design.curve import spaced_sizes

    shown = sizes = sorted({n for curve in curves.values() for n in curve.n.tolist()})
    if not (args.all or args.sizes) and len(sizes) > _SHORT_TABLE:
        spaced = (sizes[place - 1] for place in spaced_sizes(len(sizes), 24))
        shown = sorted({*spaced, *(_lowest(curve) or sizes[0] for curve in curves.values())})
    if len(curves) == 1:
        _print_brackets(next(iter(curves.values())), shown, args, brackets)
    else:
        _print_side_by_side(curves, shown, args, brackets)
    if len(shown) < len(sizes):
        print(f"{len(shown)} of {len(sizes):,} rows; --all prints every one")
    if any(brackets.outweighed(curve.upper) for curve in curves.values()):
        print(facts.OUTWEIGHED)
    if infinite := [curve for curve in curves.values() if math.inf in curve.upper]:
        print(f"Where it says inf, {_why_infinite(infinite)}.")


def _why_infinite(curves: list[Any]) -> str:
    from regret.analysis.criteria.relative import enough_slack

    if curves[0].slack is None:
        return facts.remedy(curves[0])
    enough = enough_slack(max(curve.least_slack.max() for curve in curves))
    return f"the slack is too small; --slack {enough} would do for every row"


def _print_brackets(
    curve: Any, shown: list[int], args: argparse.Namespace, brackets: facts.Brackets
) -> None:
    print(facts.heading(args, f" of {curve.policy}", curve.relaxed))
    lowest = _lowest(curve)
    rows = (
        (n, *brackets.cells(curve.lower[i], curve.upper[i]), "lowest" if n == lowest else "")
        for n, i in zip(shown, curve.n.searchsorted(shown), strict=True)
    )
    output.print_table(("n", *brackets.columns(), ""), rows)


def _print_side_by_side(
    curves: dict[str, Any], shown: list[int], args: argparse.Namespace, brackets: facts.Brackets
) -> None:
    print(facts.heading(args, relaxed=any(curve.relaxed for curve in curves.values())))
    columns = []
    for curve in curves.values():
        lowest = _lowest(curve)
        uppers = dict(zip(curve.n.tolist(), curve.upper.tolist(), strict=True))
        cells = dict.fromkeys(shown, "")
        for n in uppers.keys() & shown:
            mark = "!" if brackets.outweighed(uppers[n]) else "*" if n == lowest else " "
            cells[n] = f"{round_up(uppers[n], 7)} {mark}"
        columns.append(cells.values())
    output.print_table(["n", *(f"{name}  " for name in curves)], zip(shown, *columns, strict=True))
    print("These are upper ends, and * marks a policy's lowest. --out and --json give both ends.")
    if brackets.slack is not None:
        print(f"The slack is {round_up(brackets.slack, 3)} throughout.")


def _lowest(curve: Any) -> int | None:
    return int(curve.n[curve.upper.argmin()]) if curve.upper.min() < math.inf else None
