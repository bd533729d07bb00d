"""`regret ess`"""

import argparse

import regret
from regret._results import round_down
from regret.cli import facts, options, output, saving


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "With --zeta alone, the supply of samples is unlimited."
    parser.add_argument(
        "--rtol",
        type=float,
        default=1e-3,
        help="how near the best k is near enough (default: 1e-3)",
    )
    parser.add_argument(
        "--ranks", choices=("all", "adjacent"), default="all", help="which ranks may be mixed"
    )
    options.add_problem(parser)
    options.add_dissimilarities(parser)
    options.add_output(parser)
    saving.add_table(parser, "k and its bracket")
    saving.add_certificate(parser)


def run(args: argparse.Namespace) -> None:
    saving.check(args)
    problem = options.problem(args)
    unlimited = args.zeta is not None and args.n is None
    d = args.zeta if unlimited else options.dissimilarities(args)
    with output.progress("searching") as progress:
        result = regret.effective_sample_size(
            d, problem, args.rtol, ranks=args.ranks, progress=progress
        )
    if args.json:
        output.print_json(result)
    else:
        supply = "an unlimited supply" if unlimited else f"{len(d):,}"
        output.print_facts(
            [
                ("effective size", f"k = {result.k:,} of {supply}"),
                *facts.certified(result, problem, 8),
                ("best over all k", f"at least {round_down(result.best_of_kind or result.best)}"),
                *facts.recipe(result.policy, result.d, problem),
            ]
        )
    saving.rows({"kstar": result}, ("k", "lower", "upper"), args.out)
    saving.certificate(result, args)
