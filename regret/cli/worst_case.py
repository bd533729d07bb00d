"""`regret worst-case`"""

import argparse
import math
from typing import Any

import regret
from regret._results import bracket_text, round_down, round_up
from regret.cli import facts, options, output, policy_option, saving, sensitivity_option


def add_arguments(parser: argparse.ArgumentParser) -> None:
    policy_option.add_policies(parser)
    options.add_criterion(parser)
    parser.add_argument(
        "--level",
        help="give the worst chance of a regret above LEVEL: a regret, or a share such as 25%% of "
        "the no-data regret, or with --relative of the oracle's cost",
    )
    options.add_randomized(parser)
    options.add_distance(parser)
    options.add_precision(parser)
    sensitivity_option.add_sensitivity(parser)
    options.add_problem(parser)
    options.add_dissimilarities(parser)
    options.add_output(parser, "regret against the future mean, or the worst laws")
    saving.add_scales(parser)
    saving.add_table(parser, "a row for each policy, or the sensitivity table,")
    saving.add_certificate(parser)


def run(args: argparse.Namespace) -> None:
    policies = policy_option.chosen(args)
    _check(args, len(policies))
    problem = options.problem(args)
    d = options.dissimilarities(args)
    asked = options.criterion(args)
    if args.level is None and (len(policies) > 1 or args.sensitivity is not None):
        asked = options.shared_criterion(args, policies.values(), d, problem)

    def solve(policy: Any, progress: Any) -> Any:
        effort = {"rtol": args.rtol, "progress": progress}
        if args.level is None:
            return regret.worst_case(policy, d, problem, distance=args.distance, **asked, **effort)
        return regret.exceedance(
            policy, d, problem, args.level, args.relative, randomized=args.randomized, **effort
        )

    results = output.each("searching", policies, solve)
    first = next(iter(results.values()))
    table = sensitivity_option.compute(args, first.policy, d, problem, **asked)
    if args.json:
        sensitivity_option.print_json(results, table)
    elif len(results) > 1:
        _print_table(results, args, facts.Brackets(problem, args.relative, asked["slack"]))
    else:
        output.print_facts([("policy", first.policy), *facts.samples(d), *_facts(first, args)])
        sensitivity_option.print_table(table)
    if table is None:
        fields = ("lower", "upper", "slack", "mean", "level", "confidence")
        saving.rows(results, (name for name in fields if hasattr(first, name)), args.out)
    else:
        saving.frames({"": table}, args.out)
    saving.plot(results, args, panels=args.distance == "wasserstein")
    saving.certificate(first, args)


def _check(args: argparse.Namespace, policies: int) -> None:
    wasserstein = args.distance == "wasserstein"
    if args.sensitivity is not None and (wasserstein or policies > 1):
        raise ValueError("--sensitivity works with one policy, by the Kolmogorov distance only")
    if args.level is not None:
        others = {
            "--confidence": args.confidence is not None,
            "--slack": bool(args.slack),
            "--sensitivity": args.sensitivity is not None,
            "--distance wasserstein": wasserstein,
        }
        for flag, given in others.items():
            if given:
                raise ValueError(f"--level asks for a chance, and does not go with {flag}")
    saving.check(args, policies)


def _print_table(
    results: dict[str, Any], args: argparse.Namespace, brackets: facts.Brackets
) -> None:
    if args.level is not None:
        print(f"Certified worst chance of a regret above {_level(next(iter(results.values())))}")
        ends = ((name, round_down(r.lower, 7), round_up(r.upper, 7)) for name, r in results.items())
        output.print_table(("policy", "lower", "upper"), ends, left=1)
        return
    print(facts.heading(args))
    rows = ((name, *brackets.cells(r.lower, r.upper)) for name, r in results.items())
    output.print_table(("policy", *brackets.columns()), rows, left=1)
    for name, result in results.items():
        if result.upper == math.inf:
            print(f"{name}: {facts.remedy(result)}")
    if brackets.outweighed([result.upper for result in results.values()]):
        print(facts.OUTWEIGHED)


def _facts(result: Any, args: argparse.Namespace) -> facts.Facts:
    if args.level is not None:
        guarantee: facts.Facts = [
            ("regret above", _level(result)),
            ("worst chance", f"at most {round_up(result.upper)}"),
            ("certified bracket", bracket_text(result.lower, result.upper, 7)),
        ]
    elif args.distance == "wasserstein":
        guarantee = _with_gap(result)
    else:
        guarantee = facts.certified(result, result.problem)
    if hasattr(result, "mean"):
        laws = f"future mean {result.mean:.6g}, past means {facts.value_range(result.past_means)}"
    else:
        atoms = zip(result.points, result.future_masses, strict=True)
        chances = [f"{point:.6g} with chance {mass:.6g}" for point, mass in atoms if mass > 0]
        laws = f"future demand {', '.join(chances)}"
    return [*guarantee, ("adversary", laws)]


def _level(result: Any) -> str:
    if result.relative:
        return f"{100 * result.level:.6g} % of the oracle's cost"
    return f"{result.level:.6g}"


def _with_gap(result: Any) -> facts.Facts:
    source = "a relaxation of the Lagrangian bound" if result.relaxed else "the Lagrangian bound"
    return [
        ("worst-case regret", f"at most {round_up(result.upper)}, by {source}"),
        ("", f"at least {round_down(result.lower)}, on an explicit instance"),
        ("gap", f"upper / lower = {1 + result.gap:.3f}"),
    ]
