"""`regret service`"""

import argparse
from typing import Any

import regret
from regret._results import round_down, round_up
from regret.cli import facts, options, output, policy_option, saving


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "--policy service:LEVEL needs no costs."
    policy_option.add_policies(parser)
    parser.add_argument(
        "--tolerance",
        type=float,
        help="how near the truth each bound is (default: 1e-6, or 1e-4 for general weights)",
    )
    options.add_confidence(parser)
    options.add_randomized(parser)
    options.add_problem(parser)
    options.add_dissimilarities(parser)
    options.add_output(parser)
    saving.add_table(parser, "a row for each policy")
    saving.add_certificate(parser)


def run(args: argparse.Namespace) -> None:
    policies = policy_option.chosen(args)
    saving.check(args, len(policies))
    by_level = all(isinstance(p, regret.design.ServiceLevelPolicy) for p in policies.values())
    if by_level and (args.q, args.underage, args.overage) == (None, None, None):
        args.q = 0.5  # these policies do not read it
    problem = options.problem(args)
    d = options.dissimilarities(args)
    results = output.each(
        "integrating",
        policies,
        lambda policy, report: regret.service_level(
            policy,
            d,
            problem,
            tolerance=args.tolerance,
            randomized=args.randomized,
            confidence=args.confidence,
            progress=report,
        ),
    )
    first = next(iter(results.values()))
    confidence = facts.at_confidence(first.confidence)
    if args.json:
        output.print_each_json(results)
    elif len(results) > 1:
        print(f"Certified chance that the order covers demand{confidence}")
        output.print_table(
            ("policy", "at least", "at most, without atoms"),
            ((name, round_down(r.at_least), round_up(r.at_most)) for name, r in results.items()),
            left=1,
        )
    else:
        output.print_facts(
            [
                ("policy", first.policy),
                *facts.samples(d),
                ("service level", f"at least {round_down(first.at_least)}{confidence}, certified"),
                ("", f"at most {round_up(first.at_most)}{confidence}, if demand has no atoms"),
                *_mixture(first),
                *(facts.recipe(first.policy, d, problem) if by_level else []),
            ]
        )
    saving.rows(results, ("at_least", "at_most"), args.out)
    saving.certificate(first, args)


def _mixture(result: Any) -> facts.Facts:
    from regret.analysis.extremes import is_one_order

    if result.randomized or is_one_order(result.policy.rule(result.d, result.problem)):
        return []
    return [("mixture", "a mean of orders is only as safe as the lowest; --randomized draws one")]
