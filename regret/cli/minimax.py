"""`regret minimax`"""

import argparse
import math
from typing import Any

import regret
from regret._results import round_down
from regret.cli import facts, options, output, saving, sensitivity_option


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--rtol",
        type=float,
        default=1e-4,
        help="the gap to aim for between the bounds (default: 1e-4)",
    )
    options.add_criterion(parser)
    sensitivity_option.add_sensitivity(parser)
    options.add_problem(parser)
    options.add_dissimilarities(parser)
    options.add_output(parser, "the policy's weights")
    saving.add_scales(parser)
    saving.add_table(parser, "each sample's weight, or the sensitivity table,")
    saving.add_certificate(parser)


def run(args: argparse.Namespace) -> None:
    saving.check(args)
    problem = options.problem(args)
    d = options.dissimilarities(args)
    asked = options.criterion(args)
    with output.progress("designing") as progress:
        result = regret.minimax(d, problem, rtol=args.rtol, **asked, progress=progress)
    asked = {"relative": result.relative, "slack": result.slack}
    policy = regret.design.MinimaxPolicy(**asked)
    table = sensitivity_option.compute(args, policy, d, problem, **asked)
    if args.json:
        sensitivity_option.print_json({"": result}, table)
    else:
        means = " or ".join(f"{round(mean, 8):.4g}" for mean in result.adversary.means)
        output.print_facts(
            [
                *facts.samples(d),
                ("samples used", f"{result.samples_used:,}"),
                *facts.certified(result, problem, 8),
                ("no policy beats", _lower_bound(result)),
                ("adversary", f"future mean {means}"),
                *facts.recipe(result.policy, d, problem),
            ]
        )
        sensitivity_option.print_table(table)
    saving.frames({"": table or result}, args.out)
    saving.plot({"": result}, args)
    saving.certificate(result, args)


def _lower_bound(result: Any) -> str:
    if result.lower == math.inf:
        return "that: every policy's share is infinite at this slack"
    return f"{round_down(result.lower)} (gap {result.gap:.1e})"
