"""`regret samples`"""

import argparse
from typing import Any

import regret
from regret._results import round_up
from regret.cli import options, output, policy_option, saving


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--zeta", type=float, required=True, help="every sample's dissimilarity")
    parser.add_argument(
        "--target",
        required=True,
        help="a regret, such as 0.02, or a share of the no-data regret, such as 25%%; "
        "with --relative, a share of the oracle's cost",
    )
    policy_option.add_policies(parser)
    options.add_relative(parser)
    options.add_problem(parser)
    options.add_output(parser)
    saving.add_table(parser, "a row for each policy")


def run(args: argparse.Namespace) -> None:
    problem, policies = options.problem(args), policy_option.chosen(args)
    saving.check(args)
    results = output.each(
        "scanning",
        policies,
        lambda policy, progress: regret.sample_complexity(
            policy, args.zeta, problem, args.target, **options.relative(args), progress=progress
        ),
    )
    name, first = next(iter(results.items()))
    if args.relative:
        target = f"{100 * first.target:.6g} % of the oracle's cost"
    else:
        share = 100 * first.target / problem.no_data_regret
        target = f"{first.target:.6g}, or {share:.4g} % of the no-data regret"
    if args.json:
        output.print_each_json(results, policies)
    elif len(results) == 1:
        policy = f"{policies[name]}, at dissimilarity {args.zeta:g}"
        output.print_facts([("policy", policy), ("target", target), *_answer(first).items()])
    else:
        print(f"Samples at dissimilarity {args.zeta:g} for a regret of {target}")
        rows = [(name, *_answer(result).values()) for name, result in results.items()]
        output.print_table(("policy", *_answer(first)), rows, left=len(rows[0]))
    fields = ("target", *["slack"] * args.relative, "first", "from_then_on", "proved")
    saving.rows(results, fields, args.out)


def _answer(result: Any) -> dict[str, str]:
    def size(n: int | None) -> str:
        return f"n = {n:,}" if n is not None else "never" if result.proved else "none found"

    slack = "each size's default" if result.slack is None else round_up(result.slack)
    return {
        **({"slack": slack} if result.relative else {}),
        "first met": size(result.first),
        "met from then on": size(result.from_then_on),
        "status": "proved for every n" if result.proved else f"not proved; {result.note}",
    }
