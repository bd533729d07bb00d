"""`regret compare`"""

import argparse
from typing import Any

import regret
from regret._results import round_down, round_up
from regret.cli import options, output, policy_option, saving


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "With --zeta alone, -n is 1000 for ERM and 100 for other policies."
    policy_option.add_policies(parser)
    options.add_distance(parser)
    parser.add_argument(
        "--target",
        nargs="+",
        action="extend",
        help="regrets, or shares of the no-data regret (default: 100%% 50%% 25%%)",
    )
    options.add_problem(parser)
    options.add_dissimilarities(parser)
    options.add_output(parser, "the bounds beside the exact curve")
    saving.add_table(parser, "the curve and every bound")


def run(args: argparse.Namespace) -> None:
    from regret.bounds.comparison import TARGETS

    policies, targets = policy_option.chosen(args), args.target or TARGETS
    saving.check(args)
    if args.zeta is not None and args.n is None:
        args.n = 1000 if all(p == regret.policies.ERM() for p in policies.values()) else 100
    problem, d = options.problem(args), options.dissimilarities(args)
    results = output.each(
        "comparing",
        policies,
        lambda policy, progress: regret.compare(
            policy, d, problem, targets, distance=args.distance, progress=progress
        ),
    )
    if args.json:
        output.print_each_json(results)
    else:
        _print(results)
    saving.frames(results, args.out)
    saving.plot(results, args.plot, panels=True)


def _print(results: dict[str, Any]) -> None:
    from regret.bounds.comparison import EVERY_SIZE_TO

    first, several = next(iter(results.values())), len(results) > 1
    of = "each policy" if several else first.policy
    print(f"Regret of {of}, and the samples that first meet each target")
    header = ["", f"regret, n = {first.n[-1]:,}", *(f"for {goal:.4g}" for goal in first.targets)]
    rows = [[name] * several + row for name, result in results.items() for row in _rows(result)]
    output.print_table(["policy"] * several + header, rows, left=1 + several)
    print("Concentration bounds are one-sided. In brackets: the factor over the first row.")
    if first.n[-1] > EVERY_SIZE_TO and not all(result.unlimited for result in results.values()):
        print(f"Past {EVERY_SIZE_TO:,} only some sizes were tried, so a smaller one may also do.")


def _rows(result: Any) -> list[list[str]]:
    from regret.bounds.comparison import LABELS

    def needs(name: str) -> list[str]:
        none = "never" if result.unlimited else f"over {result.n[-1]:,}"
        factors = result.factors.get(name, [None] * len(result.targets))
        return [
            none
            if n is None
            else f"{n:,}" + (f" ({factor:,.{1 if factor < 10 else 0}f}x)" if factor else "")
            for n, factor in zip(result.samples[name], factors, strict=True)
        ]

    blank, exact = [""] * len(result.targets), result.distance == "kolmogorov"
    rows = [
        [
            "exact, certified" if exact else "Lagrangian upper bound",
            round_up(result.upper[-1], 4),
            *needs("exact"),
        ]
    ]
    rows += [
        [LABELS[name], round_up(values[-1], 4), *needs(name)]
        for name, values in result.bounds.items()
    ]
    if not exact:
        rows.append(["an instance (lower bound)", round_down(result.lower[-1], 4), *blank])
    if result.floor > 0:
        rows.append(["any policy (lower bound)", f"{result.floor:.6g}", *blank])
    return rows
