"""`regret tune`"""

import argparse

import regret
from regret.cli import facts, options, output, saving, sensitivity_option


def add_arguments(parser: argparse.ArgumentParser) -> None:
    families = "nearest (default), exponential, box, triangular, epanechnikov, tricubic or gaussian"
    parser.add_argument("family", nargs="*", help=f"{families}; several are compared")
    parser.add_argument("--policy", action="append", metavar="FAMILY", help="the same, as a flag")
    sensitivity_option.add_sensitivity(parser)
    options.add_problem(parser)
    options.add_dissimilarities(parser)
    options.add_output(parser, "regret against the parameter")
    saving.add_table(parser, "every candidate, or the sensitivity table,")
    saving.add_certificate(parser)


def run(args: argparse.Namespace) -> None:
    families = {name: name for name in [*args.family, *(args.policy or ())] or ["nearest"]}
    if args.sensitivity is not None and len(families) > 1:
        raise ValueError("--sensitivity works with one family")
    saving.check(args, len(families))
    problem, d = options.problem(args), options.dissimilarities(args)
    results = output.each(
        "tuning", families, lambda family, report: regret.tune(family, d, problem, progress=report)
    )
    family, first = next(iter(results.items()))
    table = sensitivity_option.compute(args, family, d, problem)
    if args.json:
        sensitivity_option.print_json(results, table)
    elif len(results) > 1:
        print("Certified worst-case regret of each family's best policy")
        rows = ((r.policy, *facts.cells(r.lower, r.upper, None, problem)) for r in results.values())
        output.print_table(("policy", *facts.columns(False)), rows, left=1)
        output.print_facts((name, f"searched {r.searched}") for name, r in results.items())
    else:
        found = [("best policy", first.policy), *facts.samples(d)]
        output.print_facts([*found, *facts.certified(first, problem), ("searched", first.searched)])
        sensitivity_option.print_table(table)
    saving.frames(results if table is None else {"": table}, args.out)
    saving.plot(results, args.plot, panels=True)
    saving.certificate(first, args)
