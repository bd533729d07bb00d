"""Lines that several commands print."""

import argparse
from typing import Any

from regret._results import bracket_text, round_down, round_up

Facts = list[tuple[str, object]]


def certified(result: Any, problem: Any, digits: int = 10) -> Facts:
    share = result.upper / problem.no_data_regret
    return [
        ("worst-case regret", f"at most {round_up(result.upper)}"),
        ("certified bracket", bracket_text(result.lower, result.upper, digits)),
        ("against no data", f"{100 * share:.1f} % of {problem.no_data_regret:.6g}"),
    ]


def heading(args: argparse.Namespace, of: str = "", relaxed: bool | None = None) -> str:
    """What a table's brackets are. `relaxed` is None if its rows may differ in that."""
    if args.distance == "wasserstein":
        above = {True: "a relaxation of the", False: "the", None: "a"}[relaxed]
        return f"Worst-case regret{of}: an instance below, {above} Lagrangian bound above"
    share = ", beyond the slack, as a share of the oracle's cost" if args.relative else ""
    return f"Certified worst-case regret{of}{share}"


def columns(relative: bool) -> tuple[str, ...]:
    return "lower", "upper", "slack" if relative else "of no data"


def cells(lower: float, upper: float, slack: float | None, problem: Any) -> tuple[str, ...]:
    last = f"{100 * upper / problem.no_data_regret:.1f} %" if slack is None else round_up(slack, 3)
    return round_down(lower, 7), round_up(upper, 7), last


def percent(share: float) -> str:
    """An upper bound, rounded up."""
    return f"{100 * float(round_up(share, 4)):.4g} %"


def spread(values: Any) -> str:
    low, high = f"{values.min():.6g}", f"{values.max():.6g}"
    return low if low == high else f"{low} to {high}"


def samples(d: Any) -> Facts:
    return [("samples", f"{d.size:,}, at dissimilarity {spread(d)}")]


def recipe(policy: Any, d: Any, problem: Any) -> Facts:
    """What a designed policy orders, in words."""
    rule = policy.rule(d, problem)
    terms = [(rule.bottom, "the bottom of the support")]
    for part in rule.parts:
        k, total = part.samples.size, int(part.weights.sum())
        for threshold, share in zip(part.thresholds, part.shares, strict=True):
            what = (
                f"rank {threshold}"
                if total == k
                else f"the weighted {threshold / total:.5f}-quantile"
            )
            terms.append((share, f"{what} of the {k} nearest"))
    terms.append((rule.top, "the top of the support"))
    lines = [f"{share:.4f} x {what}" for share, what in terms if share >= 5e-5]
    if len(lines) > 12:
        lines = [*lines[:10], f"and {len(lines) - 10} more terms, which --json lists"]
    return [
        ("orders" if i == 0 else "", f"{'+' if i else ' '} {line}") for i, line in enumerate(lines)
    ]
