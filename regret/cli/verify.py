"""`regret verify`"""

import argparse
from pathlib import Path

from regret import checker
from regret.cli import options, output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The checker also runs alone: python -I -S regret/checker.py FILE"
    parser.add_argument("file", type=Path, metavar="FILE", help="what --certificate wrote")
    options.add_output(parser)


def run(args: argparse.Namespace) -> None:
    with output.progress("checking") as progress:
        try:
            proof = checker.verify(args.file, progress)
        except ValueError as error:
            raise ValueError(f"{args.file} is not proved: {error}") from None
    if args.json:
        output.print_json(proof)
    else:
        print(proof.statement)
