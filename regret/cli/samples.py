"""`regret samples`"""

import argparse
from typing import Any

import regret
from regret._results import round_up
from regret.cli import facts, options, output, policy_option, saving


def add_arguments(parser: argparse.ArgumentParser) -> None:
    data = parser.add_argument_group("data", "give --zeta, --drift or both")
    data.add_argument("--zeta", type=float, help="every sample's dissimilarity")
    data.add_argument("--drift", type=float, help="sample i has DRIFT * i more")
    parser.add_argument(
        "--target",
        required=True,
        help="a regret, such as 0.02, or a share of the no-data regret, such as 25%%; "
        "with --relative, a share of the oracle's cost",
    )
    policy_option.add_policies(parser)
    options.add_criterion(parser)
    options.add_service(parser, "the target is a service level, in place of a regret")
    options.add_randomized(parser)
    options.add_problem(parser)
    options.add_output(parser)
    saving.add_table(parser, "a row for each policy")


def run(args: argparse.Namespace) -> None:
    if args.zeta is None and args.drift is None:
        raise ValueError("give --zeta or --drift, to say how dissimilar the samples are")
    problem = options.problem(args)
    policies = policy_option.chosen(args)
    saving.check(args)
    asked = {"drift": args.drift or 0.0, **options.criterion(args)}
    results = output.each(
        "scanning",
        policies,
        lambda policy, progress: regret.sample_complexity(
            policy, args.zeta or 0.0, problem, args.target, **asked, progress=progress
        ),
    )
    name, first = next(iter(results.items()))
    given = {"dissimilarity": args.zeta, "drift": args.drift}
    data = " plus ".join(f"{what} {value:g}" for what, value in given.items() if value is not None)
    target = _target(first, problem)
    if args.json:
        output.print_each_json(results, policies)
    elif len(results) == 1:
        answer = _answer(first, args).items()
        output.print_facts(
            [("policy", f"{policies[name]}, at {data}"), ("target", target), *answer]
        )
    else:
        print(f"Samples at {data} for {'' if args.service else 'a regret of '}{target}")
        rows = [(name, *_answer(result, args).values()) for name, result in results.items()]
        output.print_table(("policy", *_answer(first, args)), rows, left=len(rows[0]))
    if first.slack_outweighs and not args.json:
        print(facts.OUTWEIGHED)
    fields = ["target", "slack", "confidence", "first", "from_then_on", "last", "proved"]
    absent = {"slack": first.slack, "confidence": first.confidence, "last": args.drift}
    saving.rows(results, (field for field in fields if absent.get(field, 0) is not None), args.out)


def _target(result: Any, problem: "regret.Newsvendor") -> str:
    confidence = facts.at_confidence(result.confidence)
    if result.service:
        return f"a service level of {result.target:.6g}{confidence}"
    if result.relative:
        return f"{100 * result.target:.6g} % of the oracle's cost{confidence}"
    share = 100 * result.target / problem.no_data_regret
    return f"{result.target:.6g}, or {share:.4g} % of the no-data regret{confidence}"


def _answer(result: Any, args: argparse.Namespace) -> dict[str, str]:
    def size(n: int | None) -> str:
        if n is None:
            return "never" if result.proved else "none found"
        return f"at {n:,}, thanks to the slack !" if result.slack_outweighs else f"n = {n:,}"

    answer = {} if result.slack is None else {"slack": round_up(result.slack)}
    answer["first met"] = size(result.first)
    answer["met from then on"] = size(result.from_then_on)
    if args.drift:
        answer["last met"] = size(result.last) if result.last else "-"
    answer["status"] = "proved for every n" if result.proved else f"not proved; {result.note}"
    return answer
