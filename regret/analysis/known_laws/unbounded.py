"""Laws that have no bounds: how far out to integrate, and what lies beyond.

The support matters only at an end that the order can reach. At an open end, the chance H(y) that
the order lies beyond y is computed until it nears its own rounding. Past that, an error needs the
fewest k samples that can cause one, so H falls as the chance that some k samples all lie beyond y.
That chance comes from the laws' survival functions, which keep their digits however small they get.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from regret._checks import Floats
from regret.analysis.known_laws import quadrature
from regret.analysis.known_laws.laws import Laws, leaves_the_support
from regret.policies import Rule
from regret.policies.parts import Thresholds

_RARELY = 1e-6  # an order at the bottom with no larger a chance does not need to know where it is
_MOST_DOUBLINGS = 128
_MOST_NEEDED = 16  # counting fewer samples than an error needs only overstates a negligible tail
_TOLERANCE = 1e-4


def opened(rule: Rule, laws: Laws, q: float) -> tuple[Laws, float]:
    """`laws`, with each end of the support that the order cannot reach moved to infinity.

    A shifted law has mass at the bottom. If another law goes lower, that mass is moved down too,
    and the second result bounds what this does to the regret, in units of demand.
    """
    bottom, top = laws.support
    lowest = min(laws.bases, key=lambda base: base.bulk[0])
    highest = max(laws.bases, key=lambda base: base.bulk[1])
    margin = 1e-12 * (top - bottom)
    if rule.top == 0:
        top = math.inf
    elif highest.bulk[1] > top + margin:
        raise leaves_the_support(highest.name, laws.support, "the order can be its top")
    if rule.bottom == 0 and not laws.shifts.any():
        return replace(laws, support=(-math.inf, top)), 0.0
    if lowest.bulk[0] >= bottom - margin:
        return replace(laws, support=(bottom, top)), 0.0
    chance = float(rule.probability(laws.shifts[None, 1:].clip(0, 1), _RARELY / 2)[1][0])
    if rule.bottom > 0 or chance > _RARELY or laws.shifts[0] >= q:
        raise leaves_the_support(lowest.name, laws.support, "the order can be its bottom")
    return replace(laws, support=(lowest.bulk[0], top)), q * chance * (bottom - lowest.bulk[0])


@dataclass(frozen=True)
class Tail:
    """The demands below the best order, `centre`, or else those above it."""

    rule: Rule
    laws: Laws
    q: float
    centre: float
    below: bool

    @property
    def is_open(self) -> bool:
        """Whether the order can lie any distance away."""
        side = 0 if self.below else 1
        endless = any(math.isinf(base.ends[side]) for base in self.laws.bases)
        return endless and math.isinf(self.laws.support[side])

    def doublings(self) -> Floats:
        """Demands ever further out, each twice as far from the centre as the last."""
        first = min(base.scale for base in self.laws.bases) / 2
        return self.centre + (-first if self.below else first) * 2.0 ** np.arange(_MOST_DOUBLINGS)

    def cut(self, chance: float) -> float:
        """The first of the doublings that the order passes with at most this `chance`.

        It is an earlier one, if P has no digits left there.
        """
        for points in self.doublings().reshape(-1, 8):
            low, high = self._passed(points)
            if (rare := (high <= chance) | (high > 1.5 * low)).any():
                return float(points[rare.argmax()])
        raise ValueError("the laws' tails are too heavy to integrate; truncate them")

    def beyond(self, cut: float, moment: int = 1) -> tuple[float, float]:
        """What orders past `cut` add to the regret's mean, or to its mean square, and the error.

        Both are for costs that sum to 1, and are infinite if the tail is too heavy.
        """
        points = np.array([(self.centre + cut) / 2, cut])
        survival = self.laws.beyond(points, self.below)[:, 1:]
        unit = survival[1].max(initial=0.0)
        if not unit > 0:
            return 0.0, 0.0
        model = self._all_beyond(survival.clip(max=1e10 * unit) / unit)  # or a product overflows
        if not model[1] > 0:
            return 0.0, 0.0
        edge = self.q if self.below else 1 - self.q

        def integrand(distance: Floats) -> tuple[Floats, Floats]:
            y = self.centre - distance if self.below else self.centre + distance
            beyond = self.laws.beyond(y, self.below)
            slope = edge - beyond[:, 0]
            weight = slope if moment == 1 else 2 * distance * slope**2
            return weight * self._all_beyond(beyond[:, 1:] / unit) / model[1], np.zeros(y.size)

        integral, error = _to_infinity(integrand, abs(cut - self.centre))
        if math.isinf(integral):
            return math.inf, math.inf
        low, high = self._passed(points)
        chance = (low + high) / 2
        # How well the model fits one doubling earlier says how far to trust it.
        misfit = abs(chance[1] * model[0] / model[1] / chance[0] - 1) if chance[0] else 1.0
        value = chance[1] * integral
        return value, min(10 * misfit, 1) * value + (high - low)[1] * integral + high[1] * error

    def _passed(self, y: Floats) -> tuple[Floats, Floats]:
        """Bounds on the chance that the order lies beyond `y`."""
        low, high = self.rule.probability(self.laws.cdfs(y)[:, 1:], _TOLERANCE)
        return (low, high) if self.below else (1 - high, 1 - low)

    def _all_beyond(self, chances: Floats) -> Floats:
        """For each row, the sum over sets of k samples of the product of their chances."""
        sums = np.ones((len(chances), chances.shape[1] + 1))
        for _ in range(min(self._fewest_to_err(), _MOST_NEEDED)):
            sums[:, 1:] = np.cumsum(chances * sums[:, :-1], axis=1)
            sums[:, 0] = 0
        return sums[:, -1]

    def _fewest_to_err(self) -> int:
        counts = []
        for part in self.rule.parts:
            if isinstance(part, Thresholds):
                needed = part.needed(self.below).min()
                counts.append(int(part.weights.cumsum().searchsorted(needed)) + 1)
            else:
                counts.append(int(np.bitwise_count(np.flatnonzero(part.errors(self.below))).min()))
        return min(counts)


def _to_infinity(integrand: quadrature.Integrand, start: float) -> tuple[float, float]:
    """The integral from `start` on, a doubling at a time, and its error.

    A power law's pieces form a geometric series, so its rest is known once their ratio settles.
    """
    total = 0.0
    piece = math.nan
    estimate = change = math.inf
    for doubling in range(_MOST_DOUBLINGS):
        earlier = piece
        ends = start * 2.0**doubling * np.array([1.0, 2.0])
        piece, _ = quadrature.integrate(integrand, ends, 1e-9)
        total += piece
        if not piece > 1e-12 * total:
            return total, 1e-9 * total
        ratio = piece / earlier
        previous = estimate
        estimate = total + piece * ratio / (1 - ratio) if ratio < 1 - 1e-6 else math.inf
        change = abs(estimate - previous)
        if change <= 1e-8 * total:
            break
    return estimate, _MOST_DOUBLINGS * change
