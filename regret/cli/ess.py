"""`regret ess`"""

import argparse
from typing import Any

import regret
from regret._results import round_down, round_up
from regret.cli import facts, options, output, policy_option, saving

_RTOL = 1e-3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "With --zeta alone, the supply of samples is unlimited. With --policy, it gives what the "
        "samples are worth to that policy instead, in samples of the future law itself."
    )
    parser.add_argument(
        "--rtol", type=float, help="how near the best k is near enough (default: 1e-3)"
    )
    parser.add_argument(
        "--ranks", choices=("all", "adjacent"), help="which ranks may be mixed (default: all)"
    )
    policy_option.add_policies(parser, default="none")
    options.add_criterion(parser)
    options.add_problem(parser)
    options.add_dissimilarities(parser)
    options.add_output(parser)
    saving.add_table(parser, "k and its bracket, or a row for each policy,")
    saving.add_certificate(parser)


def run(args: argparse.Namespace) -> None:
    if args.policy:
        _equivalent_samples(args)
    else:
        _effective_size(args)


def _effective_size(args: argparse.Namespace) -> None:
    saving.check(args)
    problem = options.problem(args)
    unlimited = args.zeta is not None and args.n is None
    d = args.zeta if unlimited else options.dissimilarities(args)
    rtol = _RTOL if args.rtol is None else args.rtol
    asked = options.criterion(args)
    with output.progress("searching") as progress:
        result = regret.effective_sample_size(
            d, problem, rtol, ranks=args.ranks or "all", **asked, progress=progress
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
    saving.rows({"kstar": result}, ("k", "lower", "upper", *["slack"] * args.relative), args.out)
    saving.certificate(result, args)


def _equivalent_samples(args: argparse.Namespace) -> None:
    for flag in ("rtol", "ranks", "certificate"):
        if getattr(args, flag) is not None:
            raise ValueError(f"--{flag} belongs to the search for k, and does not go with --policy")
    saving.check(args)
    policies = policy_option.chosen(args)
    problem = options.problem(args)
    d = options.dissimilarities(args)
    asked = options.shared_criterion(args, policies.values(), d, problem)

    def worth(policy: Any, progress: Any) -> Any:
        return regret.equivalent_samples(policy, d, problem, **asked, progress=progress)

    results = output.each("searching", policies, worth)
    if args.json:
        output.print_each_json(results)
    elif len(results) > 1:
        _print_table(results, args)
    else:
        (result,) = results.values()
        output.print_facts(
            [
                ("policy", result.policy),
                *facts.samples(d),
                *facts.certified(result, problem),
                ("equivalent samples", _in_words(result)),
            ]
        )
    saving.rows(results, ("n", "lower", "upper", *["slack"] * args.relative), args.out)


def _in_words(result: Any) -> str:
    if result.n == 0:
        return "0: the best order without any data does as well"
    best = f"the best policy on so many from the future law has {round_up(result.matched)}"
    return f"{_count(result)}: {best}"


def _count(result: Any) -> str:
    return f"{result.n:,}" if result.converged else f"{result.n:,} or more"


def _print_table(results: dict[str, Any], args: argparse.Namespace) -> None:
    first = next(iter(results.values()))
    brackets = facts.Brackets(first.problem, first.relative, first.slack)
    print(facts.heading(args))
    print("Equivalent samples: so many from the future law serve the best policy as well")
    rows = ((name, _count(r), *brackets.cells(r.lower, r.upper)) for name, r in results.items())
    output.print_table(("policy", "equivalent samples", *brackets.columns()), rows, left=1)
    if any(result.slack_outweighs for result in results.values()):
        print(facts.OUTWEIGHED)
