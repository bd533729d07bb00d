"""Lines that several commands print."""

import argparse
import math
from typing import Any, NamedTuple

from regret._results import bracket_text, round_down, round_up

Facts = list[tuple[str, object]]

OUTWEIGHED = "! The slack outweighs the share here, so the share alone says little."


def certified(result: Any, problem: Any, digits: int = 10) -> Facts:
    """The guarantee of a result with a bracket on regret, under whichever criterion it has."""
    confidence = at_confidence(getattr(result, "confidence", None))
    slack = getattr(result, "slack", None)
    if slack is not None or getattr(result, "relative", False):
        return _share(result, slack, confidence, problem)
    share = result.upper / problem.no_data_regret
    bracket = bracket_text(result.lower, result.upper, 7 if confidence else digits)
    return [
        ("worst-case regret", f"at most {round_up(result.upper)}{confidence}"),
        ("certified bracket", bracket),
        ("against no data", f"{100 * share:.1f} % of {problem.no_data_regret:.6g}"),
    ]


def _share(result: Any, slack: float | None, confidence: str, problem: Any) -> Facts:
    from regret.analysis.criteria.relative import slack_outweighs

    if result.upper == math.inf:
        verdict = "infinite" if result.lower == math.inf else "not proved finite"
        at_slack = "" if slack is None else f" at slack {slack:.6g}"
        return [("relative regret", f"{verdict}{at_slack}{confidence}; {remedy(result)}")]
    share = f"{percent(result.upper)} of the oracle's cost"
    bracket = bracket_text(result.lower, result.upper, 8)
    if slack is not None and slack_outweighs(result.upper, slack, problem):
        return [
            ("worst-case regret", f"at most a slack of {round_up(slack)}, plus a share"),
            ("", "the slack outweighs that share, so judge this policy by its regret in money"),
            ("certified bracket", f"{bracket} for the share of the oracle's cost"),
        ]
    plus = "" if slack is None else f", plus a slack of {round_up(slack)}"
    return [
        ("worst-case regret", f"at most {share}{plus}{confidence}"),
        ("certified bracket", f"{bracket} for that share"),
    ]


def remedy(result: Any) -> str:
    """For a share that is infinite."""
    from regret.analysis.criteria.relative import enough_slack

    least = getattr(result, "least_slack", None)
    if least is None:
        return "outliers can carry the order off too often, even when the oracle pays nothing"
    return f"--slack {enough_slack(least)} would do"


def at_confidence(confidence: Any) -> str:
    """For a confidence as it was typed, or None."""
    from regret.analysis.criteria import base

    return "" if confidence is None else base.at_confidence(base.check_chance(confidence, "it"))


def heading(args: argparse.Namespace, of: str = "", relaxed: bool | None = None) -> str:
    """What a table's brackets are. `relaxed` is None if its rows may differ in that."""
    if getattr(args, "distance", None) == "wasserstein":
        above = {True: "a relaxation of the", False: "the", None: "a"}[relaxed]
        return f"Worst-case regret{of}: an instance below, {above} Lagrangian bound above"
    confidence = at_confidence(getattr(args, "confidence", None))
    if getattr(args, "service", False):
        return f"Certified worst chance of running short{of}{confidence}"
    beyond = "" if confidence else ", beyond the slack"
    share = f"{beyond}, as a share of the oracle's cost" if args.relative else ""
    return f"Certified worst-case regret{of}{share}{confidence}"


class Brackets(NamedTuple):
    """How a table shows brackets: both ends, and a column that puts the upper one in context."""

    problem: Any
    relative: bool = False
    slack: float | None = None
    service: bool = False

    def columns(self) -> tuple[str, ...]:
        if self.relative:
            return ("lower", "upper") if self.slack is None else ("lower", "upper", "slack")
        return "lower", "upper", "service level" if self.service else "of no data"

    def cells(self, lower: float, upper: float) -> tuple[str, ...]:
        ends = round_down(lower, 7), round_up(upper, 7)
        if self.slack is not None:
            return *ends, round_up(self.slack, 3) + (" !" if self.outweighed(upper) else "  ")
        if self.relative:
            return ends
        if self.service:
            return *ends, round_down(1 - upper)
        return *ends, f"{100 * upper / self.problem.no_data_regret:.1f} %"

    def outweighed(self, upper: Any) -> bool:
        """Whether the slack outweighs any of these shares."""
        from regret.analysis.criteria.relative import slack_outweighs

        return bool(self.slack and slack_outweighs(upper, self.slack, self.problem).any())


def percent(share: float) -> str:
    """An upper bound, rounded up."""
    return f"{100 * float(round_up(share, 4)):.4g} %"


def value_range(values: Any) -> str:
    low = f"{values.min():.6g}"
    high = f"{values.max():.6g}"
    return low if low == high else f"{low} to {high}"


def samples(d: Any) -> Facts:
    return [("samples", f"{d.size:,}, at dissimilarity {value_range(d)}")]


def recipe(policy: Any, d: Any, problem: Any) -> Facts:
    """What a designed policy orders, in words."""
    rule = policy.rule(d, problem)
    terms = [(rule.bottom, "the bottom of the support")]
    for part in rule.parts:
        k = part.samples.size
        total = int(part.weights.sum())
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
