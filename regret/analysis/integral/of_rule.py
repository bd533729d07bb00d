"""A certified bracket on ∫₀¹ H(x) dx, the chance that a rule errs against a uniform future."""

from functools import partial

import numpy as np

from regret._checks import Floats
from regret._compile import kernel
from regret.analysis import branches
from regret.analysis.branches import TOO_LITTLE, Evaluates
from regret.analysis.integral.gauss import BELOW, Window, integrate
from regret.analysis.integral.window import Bracket, window
from regret.analysis.one_rank.integral import equal_rank_integral, rank_integral
from regret.analysis.rounded import quickest
from regret.policies import Rule
from regret.policies.parts import Thresholds
from regret.tails.base import EPS


def error_integral(rule: Rule, d: Floats, side: int, tolerance: float) -> Bracket:
    """Bounds that always hold, and are `tolerance` apart unless the work stands in the way."""
    d = d[rule.used]
    if not rule.parts or (rule.counts_only and d[0] == d[-1] and d.min() == d.max()):
        return _of_equal_ranks(rule, min(d[0], 1.0) if d.size else 0.0, side)
    if rank := rule.single_rank:
        return rank_integral(branches.needed(d.size, rank, side), d, tolerance)
    rule = rule.on_used()
    ends = (rule.bottom, 1 - rule.top) if side == TOO_LITTLE else (rule.top, 1 - rule.bottom)
    return rule_integral(quickest(rule), partial(window, rule, d, side), ends, d, side, tolerance)


def rule_integral(
    rule: Evaluates, window_at: Window, ends: Bracket, d: Floats, side: int, tolerance: float
) -> Bracket:
    """`gauss.integrate` on anything that evaluates P."""
    evaluate = partial(_evaluate, rule, d, side)
    return integrate(evaluate, rule.finest(), window_at, ends, np.sort(1 - d), tolerance)


def _of_equal_ranks(rule: Rule, zeta: float, side: int) -> Bracket:
    size = rule.used.size
    low = high = rule.bottom if side == TOO_LITTLE else rule.top
    for part in rule.parts:
        assert isinstance(part, Thresholds)
        for rank, share in zip(part.thresholds.tolist(), part.shares.tolist(), strict=True):
            least, most = equal_rank_integral(size, branches.needed(size, rank, side), zeta)
            low += share * least - 4 * EPS
            high += share * most + 4 * EPS
    return max(low, 0.0), min(high, 1.0)


def _evaluate(rule: Evaluates, d: Floats, side: int, nodes: np.ndarray) -> None:
    low, high = np.empty((2, nodes.size))
    for rows in branches.row_blocks(nodes.size, d.size):
        p = np.empty((nodes[rows].size, d.size))
        _fill_chances(d, side, nodes[rows], p)
        low[rows], high[rows] = rule.probability(p, nodes["tolerance"][rows])
    sides = np.full(nodes.size, side)
    sizes = np.full(nodes.size, 2 * d.size)  # twice, for the rounding of the nodes
    nodes["low"], nodes["high"] = branches.orient(low, high, sides, sizes)


@kernel
def _fill_chances(d: Floats, side: int, nodes: np.ndarray, p: Floats) -> None:
    """As `branches.past_cdfs`, along each node's path; the lower one is a chord."""
    for row in range(nodes.size):
        x = nodes[row]["x"]
        start = nodes[row]["start"]
        stop = nodes[row]["stop"]
        to_go = (stop - x) / (stop - start) if nodes[row]["path"] == BELOW else 0.0
        for i in range(d.size):
            kink = 1 - d[i]
            tempting = min(x + d[i], 1.0) if kink >= stop else 1 - max(kink - start, 0.0) * to_go
            p[row, i] = tempting if side == TOO_LITTLE else 1 - tempting
