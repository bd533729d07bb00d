"""The worst regret of a rule whose two peaks are nearly known, from a dozen evaluations of P.

The line search asks for about a hundred. Here most are answered by interpolation. Between kinks
H is a polynomial, whose m-th derivative is the covariance of the error's indicator with m! times
an elementary symmetric function of the samples' scores. With I = Σ 1 / (pᵢ(1 − pᵢ)) that gives

    |H⁽ᵐ⁾| ≤ √(m! Iᵐ) / 2,

so the polynomial through m evaluated points xⱼ is within Π |x − xⱼ| · √(Iᵐ / m!) / 2 of H. The
search and its proof are otherwise those of `analysis.line_search`.
"""

import math

import numpy as np

from regret._checks import Floats, Ints
from regret._compile import kernel
from regret.analysis import branches
from regret.analysis.criteria.absolute import EXACT_RTOL
from regret.analysis.interval_bounds import Objective
from regret.analysis.line_search import maximize, searching
from regret.policies import Rule
from regret.tails.base import EPS

# The first points, as multiples of a peak's gap: three close around it, and two in its tail.
_FIRST_GAPS = np.array([0.9991, 1.0, 1.0009, 2.5, 4.2])
_MOST_NODES = 8  # of one polynomial


def worst_regret(rule: Rule, d: Floats, q: float, peaks: Floats) -> np.void:
    """A `BRACKET` as `Regret.search` gives it, for an exact P and a guess at each side's peak x."""
    edges = np.array([[q], [1 - q]])
    x = np.maximum(edges - (edges - peaks[:, None]) * _FIRST_GAPS, 0.0)
    chance = _ErrorChance(rule, d, q)
    chance.evaluate(np.repeat(branches.SIDES, _FIRST_GAPS.size), x.ravel())
    search = searching(Objective(q), d[rule.used], np.array([rule.used.size]), EXACT_RTOL, 0.0)
    found = maximize(search, chance.bracket)[0]
    if found["upper"] > found["lower"] * (1 + EXACT_RTOL):
        # The search takes H to be exact, and gave up beside a point that was only roughly known.
        found = maximize(search, lambda _, side, x, tolerance: chance.evaluate(side, x))[0]
    found["lower"] -= 4 * EPS  # so that it holds also once the shares have been normalized anew
    found["upper"] += 4 * EPS
    found["rtol"] = EXACT_RTOL
    return found


class _ErrorChance:
    """H by interpolation where that is close enough, and otherwise from the rule."""

    def __init__(self, rule: Rule, d: Floats, q: float) -> None:
        self.rule = rule
        self.d = d
        self.q = q
        used = d[rule.used]
        self.samples = used.size, float(used.min()), float(used.max())
        self.nodes = np.empty((0, 4))  # rows of side, x, and the two bounds on H
        self.highest = 0.0  # regret at a node

    def evaluate(self, side: Ints, x: Floats) -> tuple[Floats, Floats]:
        low, high = branches.error_chance(self.rule, self.d, side, x, np.zeros(x.size))
        self.nodes = np.vstack([self.nodes, np.column_stack([side, x, low, high])])
        self.highest = max(self.highest, np.max(branches.gaps(self.q, side, x) * low))
        return low, high

    def bracket(self, _: Ints, side: Ints, x: Floats, tolerance: Floats) -> tuple[Floats, Floats]:
        low, high = _interpolate(self.nodes, side, x, self.samples)
        width = high - low
        clearly_lower = branches.gaps(self.q, side, x) * (high + width / 2) < self.highest
        rows = ~clearly_lower & (width > EXACT_RTOL / 10 * low)
        if rows.any():
            low[rows], high[rows] = self.evaluate(side[rows], x[rows])
        return low, high


@kernel
def _interpolate(
    nodes: Floats, side: Ints, x: Floats, samples: tuple[int, float, float]
) -> tuple[Floats, Floats]:
    """Bounds on H from its rise, and from the polynomials through the nearest 1, 2, ... nodes.

    `samples` has their number, and their least and greatest dissimilarity.
    """
    n, nearest, farthest = samples
    low = np.empty(x.size)
    high = np.empty(x.size)
    distances = np.empty(len(nodes))
    chosen = np.empty(_MOST_NODES, np.int64)
    basis = np.empty(_MOST_NODES)  # Lagrange's polynomials at x
    for row in range(x.size):
        at = x[row]
        low[row] = 0.0
        high[row] = 1.0
        for j in range(len(nodes)):
            distances[j] = abs(nodes[j, 1] - at) if nodes[j, 0] == side[row] else math.inf
            if distances[j] < math.inf and nodes[j, 1] <= at:
                low[row] = max(low[row], nodes[j, 2])
            if distances[j] < math.inf and nodes[j, 1] >= at:
                high[row] = min(high[row], nodes[j, 3])

        left = right = at
        product = 1.0  # Π |x − xⱼ| / √m!
        for m in range(1, _MOST_NODES + 1):
            new = 0
            for j in range(len(nodes)):
                new = j if distances[j] < distances[new] else new
            left = min(left, nodes[new, 1])
            right = max(right, nodes[new, 1])
            least = left + nearest
            most = right + farthest + 4 * EPS
            if distances[new] == math.inf or least <= 0 or most >= 1:
                break
            product *= distances[new] / math.sqrt(m)
            distances[new] = math.inf
            chosen[m - 1] = new
            basis[m - 1] = 1.0
            for k in range(m - 1):
                apart = nodes[chosen[k], 1] - nodes[new, 1]
                basis[k] *= (at - nodes[new, 1]) / apart
                basis[m - 1] *= (nodes[chosen[k], 1] - at) / apart
            information = n / min(least * (1 - least), most * (1 - most))
            value = 0.0
            error = 0.501 * product * information ** (m / 2)
            for k in range(m):
                below = nodes[chosen[k], 2]
                above = nodes[chosen[k], 3]
                value += basis[k] * (below + above) / 2
                error += abs(basis[k]) * (0.501 * (above - below) + 4 * m * EPS)
            if error < 1:  # false also where two nodes coincide
                low[row] = max(low[row], value - error)
                high[row] = min(high[row], value + error)
    return low, high
