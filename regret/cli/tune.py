"""`regret tune`"""

import argparse

import regret
from regret.cli import facts, options, output, saving, sensitivity_option


def add_arguments(parser: argparse.ArgumentParser) -> None:
    families = "nearest (default), exponential, box, triangular, epanechnikov, tricubic or gaussian"
    parser.add_argument("family", nargs="*", help=f"{families}; several are compared")
    parser.add_argument("--policy", action="append", metavar="FAMILY", help="the same, as a flag")
    parser.add_argument(
        "--threshold",
        action="store_true",
        help="search the quantile's level too, for exponential and kernel weights",
    )
    options.add_criterion(parser)
    sensitivity_option.add_sensitivity(parser)
    options.add_problem(parser)
    options.add_dissimilarities(parser)
    options.add_output(parser, "regret against the parameter")
    saving.add_scales(parser)
    saving.add_table(parser, "every candidate, or the sensitivity table,")
    saving.add_certificate(parser)


def run(args: argparse.Namespace) -> None:
    families = {name: name for name in [*args.family, *(args.policy or ())] or ["nearest"]}
    if args.sensitivity is not None and len(families) > 1:
        raise ValueError("--sensitivity works with one family")
    if args.sensitivity is not None and args.threshold:
        raise ValueError("--sensitivity tunes the weights alone, and does not go with --threshold")
    saving.check(args, len(families))
    problem = options.problem(args)
    d = options.dissimilarities(args)
    asked = options.criterion(args)
    results = output.each(
        "tuning",
        families,
        lambda family, report: regret.tune(
            family, d, problem, threshold=args.threshold, **asked, progress=report
        ),
    )
    family, first = next(iter(results.items()))
    table = sensitivity_option.compute(args, family, d, problem, **asked)
    if args.json:
        sensitivity_option.print_json(results, table)
    elif len(results) > 1:
        print(facts.heading(args, " of each family's best policy"))
        brackets = facts.Brackets(problem, args.relative, first.slack)
        rows = ((r.policy, *brackets.cells(r.lower, r.upper)) for r in results.values())
        output.print_table(("policy", *brackets.columns()), rows, left=1)
        if any(result.slack_outweighs for result in results.values()):
            print(facts.OUTWEIGHED)
        output.print_facts((name, f"searched {r.searched}") for name, r in results.items())
    else:
        found = [("best policy", first.policy), *facts.samples(d)]
        output.print_facts([*found, *facts.certified(first, problem), ("searched", first.searched)])
        sensitivity_option.print_table(table)
    saving.frames(results if table is None else {"": table}, args.out)
    saving.plot(results, args, panels=True)
    saving.certificate(first, args)
