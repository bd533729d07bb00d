"""`--sensitivity`: a table of what a wrong dissimilarity costs."""

import argparse
from typing import TYPE_CHECKING, Any

import regret
from regret._results import round_up
from regret.cli import output

if TYPE_CHECKING:
    from regret.design.misjudged import Sensitivity


def add_sensitivity(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--sensitivity",
        nargs="*",
        action="extend",
        type=float,
        metavar="FACTOR",
        help="also show the cost of misjudging the dissimilarities (default factors: 0.5 1 2)",
    )


def compute(
    args: argparse.Namespace, policy: Any, d: Any, problem: Any, **criterion: Any
) -> "Sensitivity | None":
    if args.sensitivity is None:
        return None
    factors = [args.sensitivity] if args.sensitivity else []
    with output.progress("sensitivity") as progress:
        return regret.sensitivity(policy, d, problem, *factors, **criterion, progress=progress)


def print_json(results: dict[str, Any], table: "Sensitivity | None") -> None:
    if table is not None:
        results = {name: output.plain(r) | {"sensitivity": table} for name, r in results.items()}
    output.print_each_json(results)


def print_table(table: "Sensitivity | None") -> None:
    if table is None:
        return
    print("\nCertified worst case, at most, when the dissimilarities d are misjudged")
    names = [f"{factor:g} d" for factor in table.factors]
    rows = [
        [f"true {name}", *(round_up(value, 5) for value in row)]
        for name, row in zip(names, table.upper, strict=True)
    ]
    if len(set(map(repr, table.policies))) > 1:
        rows.insert(0, ["chosen", *(repr(policy).split("=")[-1][:-1] for policy in table.policies)])
    output.print_table(["", *(f"believed {name}" for name in names)], rows, left=1)
