"""`regret compare`"""

import argparse
import math
from typing import Any

import regret
from regret._results import round_down, round_up
from regret.cli import facts, options, output, policy_option, saving


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "With --zeta alone, -n is 100; for ERM it is 1000, or 100000 with --confidence. The bounds "
        "of Levi and others need --relative, --confidence and --zeta 0."
    )
    policy_option.add_policies(parser)
    options.add_criterion(parser)
    options.add_distance(parser)
    parser.add_argument(
        "--target",
        nargs="+",
        action="extend",
        help="regrets, or shares of the no-data regret; with --relative, shares of the oracle's "
        "cost (default: 100%% 50%% 25%%)",
    )
    options.add_sizes(parser)
    options.add_problem(parser)
    options.add_dissimilarities(parser)
    options.add_output(parser, "the bounds beside the exact curve")
    saving.add_scales(parser)
    saving.add_table(parser, "the curve and every bound", wide=True)


def run(args: argparse.Namespace) -> None:
    from regret.bounds.comparison import TARGETS

    policies = policy_option.chosen(args)
    saving.check(args)
    if args.zeta is not None and args.n is None and not args.sizes:
        args.n = 100
        if all(policy == regret.policies.ERM() for policy in policies.values()):
            args.n = 1000 if args.confidence is None else 100_000
    problem = options.problem(args)
    d = options.dissimilarities(args)
    asked = {"distance": args.distance, "sizes": options.sizes(args, d.size)}
    asked |= options.shared_criterion(args, policies.values(), d, problem)
    results = output.each(
        "comparing",
        policies,
        lambda policy, progress: regret.compare(
            policy, d, problem, args.target or TARGETS, **asked, progress=progress
        ),
    )
    if args.json:
        output.print_each_json(results)
    else:
        _print(results, chosen_sizes=asked["sizes"] is not None)
    saving.frames(results, args.out, args.wide)
    saving.plot(results, args, panels=True)


def _print(results: dict[str, Any], chosen_sizes: bool) -> None:
    from regret.bounds.comparison import EVERY_SIZE_TO

    first = next(iter(results.values()))
    several = len(results) > 1
    what = f"Regret of {'each policy' if several else first.policy}"
    what += " as a share of the oracle's cost" * first.relative
    what += facts.at_confidence(first.confidence)
    print(f"{what}, and the samples that first meet each target")
    targets = (f"{100 * goal:.4g} %" if first.relative else f"{goal:.4g}" for goal in first.targets)
    header = ["", f"regret, n = {first.n[-1]:,}", *(f"for {target}" for target in targets)]
    rows = [[name] * several + row for name, result in results.items() for row in _rows(result)]
    output.print_table(["policy"] * several + header, rows, left=1 + several)
    print("Concentration bounds are one-sided. In brackets: the factor over the first row.")
    if first.slack is not None:
        print(f"Every row allows a slack of {round_up(first.slack, 3)} on top of its share.")
        if any(math.inf in (each[-1] for each in r.bounds.values()) for r in results.values()):
            print("An infinite bound needs a larger one: set it with --slack.")
    if any(result.slack_outweighs for result in results.values()):
        print(facts.OUTWEIGHED.removeprefix("! "))
    if all(result.unlimited for result in results.values()):
        return
    if chosen_sizes:
        print("Only the sizes asked for were tried, so another may also do.")
    elif first.n[-1] > EVERY_SIZE_TO:
        print(f"Past {EVERY_SIZE_TO:,} only some sizes were tried, so a smaller one may also do.")


def _rows(result: Any) -> list[list[str]]:
    from regret.bounds.comparison import LABELS

    def last(values: Any) -> str:
        if values[-1] == math.inf:
            return "infinite"
        return facts.percent(values[-1]) if result.relative else round_up(values[-1], 4)

    def needs(name: str) -> list[str]:
        none = "never" if result.unlimited else f"over {result.n[-1]:,}"
        factors = result.factors.get(name, [None] * len(result.targets))
        return [
            none if n is None else f"{n:,}{_times(factor)}"
            for n, factor in zip(result.samples[name], factors, strict=True)
        ]

    blank = [""] * len(result.targets)
    if result.distance == "wasserstein":
        own = "Lagrangian upper bound"
    else:
        has_gap = result.upper[-1] > 1.01 * result.lower[-1]
        own = "certified upper end" if has_gap else "exact, certified"
    rows = [[own, last(result.upper), *needs("exact")]]
    rows += [[LABELS[name], last(values), *needs(name)] for name, values in result.bounds.items()]
    if result.distance == "wasserstein":
        rows.append(["an instance (lower bound)", round_down(result.lower[-1], 4), *blank])
    if result.floor > 0:
        rows.append(["any policy (lower bound)", f"{result.floor:.6g}", *blank])
    return rows


def _times(factor: float | None) -> str:
    return f" ({factor:,.{1 if factor < 10 else 0}f}x)" if factor else ""
