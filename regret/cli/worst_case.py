"""`regret worst-case`"""

import argparse
import math
from typing import Any

import regret
from regret._results import bracket_text, round_down, round_up
from regret.cli import facts, options, output, policy_option, saving, sensitivity_option


def add_arguments(parser: argparse.ArgumentParser) -> None:
    policy_option.add_policies(parser)
    options.add_relative(parser)
    options.add_distance(parser)
    options.add_precision(parser)
    sensitivity_option.add_sensitivity(parser)
    options.add_problem(parser)
    options.add_dissimilarities(parser)
    options.add_output(parser, "regret against the future mean, or the Wasserstein instance")
    saving.add_table(parser, "a row for each policy, or the sensitivity table,")
    saving.add_certificate(parser)


def run(args: argparse.Namespace) -> None:
    wasserstein, policies = args.distance == "wasserstein", policy_option.chosen(args)
    if args.sensitivity is not None and (wasserstein or args.relative or len(policies) > 1):
        raise ValueError(
            "--sensitivity works with one policy's absolute regret, by the Kolmogorov distance only"
        )
    saving.check(args, len(policies))
    problem, d = options.problem(args), options.dissimilarities(args)
    asked = {"rtol": args.rtol, "distance": args.distance, **options.relative(args)}
    results = output.each(
        "searching",
        policies,
        lambda policy, progress: regret.worst_case(policy, d, problem, **asked, progress=progress),
    )
    first = next(iter(results.values()))
    table = sensitivity_option.compute(args, first.policy, d, problem)
    if args.json:
        sensitivity_option.print_json(results, table)
    elif len(results) > 1:
        _print_table(results, args)
    else:
        describe = _relative if args.relative else _with_gap if wasserstein else _absolute
        adversary = f"future mean {first.mean:.6g}, past means {facts.spread(first.past_means)}"
        output.print_facts(
            [
                ("policy", first.policy),
                *facts.samples(d),
                *describe(first),
                ("adversary", adversary),
            ]
        )
        sensitivity_option.print_table(table)
    if table is None:
        saving.rows(results, ("lower", "upper", *["slack"] * args.relative, "mean"), args.out)
    else:
        saving.frames({"": table}, args.out)
    saving.plot(results, args.plot, panels=wasserstein)
    saving.certificate(first, args)


def _print_table(results: dict[str, Any], args: argparse.Namespace) -> None:
    print(facts.heading(args))
    rows = (
        (name, *facts.cells(r.lower, r.upper, r.slack if args.relative else None, r.problem))
        for name, r in results.items()
    )
    output.print_table(("policy", *facts.columns(args.relative)), rows, left=1)
    if args.relative:
        for name, result in results.items():
            if result.upper == math.inf:
                print(f"{name}: {_remedy(result)}")


def _absolute(result: Any) -> facts.Facts:
    return facts.certified(result, result.problem)


def _relative(result: Any) -> facts.Facts:
    if result.upper == math.inf:
        verdict = "infinite" if result.lower == math.inf else "not proved finite"
        return [("relative regret", f"{verdict} at slack {result.slack:.6g}; {_remedy(result)}")]
    share = f"{facts.percent(result.upper)} of the oracle's cost"
    return [
        ("worst-case regret", f"at most {share}, plus a slack of {round_up(result.slack)}"),
        ("certified bracket", f"{bracket_text(result.lower, result.upper, 8)} for that share"),
    ]


def _remedy(result: Any) -> str:
    from regret.analysis.criteria.least_slack import MARGIN

    return f"--slack {round_up(MARGIN * result.least_slack, 3)} would do"


def _with_gap(result: Any) -> facts.Facts:
    source = "a relaxation of the Lagrangian bound" if result.relaxed else "the Lagrangian bound"
    return [
        ("worst-case regret", f"at most {round_up(result.upper)}, by {source}"),
        ("", f"at least {round_down(result.lower)}, on an explicit instance"),
        ("gap", f"upper / lower = {1 + result.gap:.3f}"),
    ]
