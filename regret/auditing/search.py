"""Look for the instance on which a black box loses most.

Fits are the expense, so one pool of outcomes scores every instance, by its likelihood. The pool
holds all outcomes where they are few, and otherwise grows by draws from the current instances.
The search is a heuristic: only the value of what it finds is established, afterwards.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from regret._checks import Floats
from regret.analysis.branches import row_blocks
from regret.auditing.black_box import BlackBox, Outcomes
from regret.auditing.laws import Candidates

_ENDS = np.array([0.0, 1.0])
_POPULATION = 64
_PARENTS = 4
_ROUNDS = 14
_DRAWING_ROUNDS = (0, 1, 3, 5)


@dataclass(frozen=True, eq=False)
class Finalist:
    """One instance and its regret, which is `exact` if every outcome was enumerated."""

    instance: Candidates
    regret: float
    exact: bool


@dataclass(frozen=True, eq=False)
class Search:
    """`draws` sets how many fits each stage may spend."""

    box: BlackBox
    d: Floats
    q: float
    draws: int
    random: np.random.Generator

    def finalists(self) -> list[Finalist]:
        """The worst Bernoulli instance on each side of q, then the worst on richer supports."""
        shifts = self._aligned_shifts()
        bernoulli = []
        for side, start, stop in ((1, 0, self.q), (-1, self.q, 1)):
            first, last = np.arcsin(np.sqrt([start, stop]))
            cdf = np.sin(np.linspace(first, last, _POPULATION)) ** 2
            both = np.resize(side * shifts, (_POPULATION, self.d.size))
            bernoulli.append(self._evolve(Candidates(_ENDS, cdf[:, None], both[..., None]), 2))

        three = [self._refined(bernoulli, [0, middle, 1]) for middle in (0.25, 0.5, 0.75)]
        moved_middle = self._with_best_middle(
            max(three, key=lambda finalist: finalist.regret).instance
        )
        three.append(self._evolve(self._mutated(moved_middle[np.zeros(_POPULATION, int)], 0.1), 4))
        return [*bernoulli, *three, self._refined(bernoulli, [0, 0.25, 0.5, 0.75, 1])]

    def _refined(self, bernoulli: list[Finalist], points: list[float]) -> Finalist:
        """The worst on `points`. Half of the search starts near `bernoulli`, and half anywhere."""
        half = _POPULATION // 2
        levels = len(points) - 1
        cdf = np.vstack([np.tile(each.instance.cdf, (half, levels)) for each in bernoulli])
        shifts = np.vstack([np.tile(each.instance.shifts, (half, 1, levels)) for each in bernoulli])
        cdf[::2] = np.sort(self.random.random((half, levels)))
        return self._evolve(self._mutated(Candidates(np.array(points), cdf, shifts), 0.1), 4)

    def _with_best_middle(self, instance: Candidates) -> Candidates:
        """`instance` with its middle point moved to where the same outcomes cost most."""
        outcomes = instance.draw(self.draws // 16, self.random)

        def regret(moved: Candidates) -> float:
            return moved.regrets(self.box.orders(moved.points, outcomes), self.q).mean()

        # Solvers switch regime abruptly, so this is a grid and then a finer one, not a descent.
        for offsets in (np.arange(-3, 4) / 15, np.arange(-3, 4) / 60):
            middles = np.clip(instance.points[1] + offsets, 1e-3, 1 - 1e-3)
            instance = max(
                (replace(instance, points=np.array([0, t, 1])) for t in middles), key=regret
            )
        return instance

    def _aligned_shifts(self) -> Floats:
        """Two rows: `d`, and `d` negated for the samples that clearly push the order down."""
        chances = self.random.random((self.draws // 8, 1))
        outcomes = (self.random.random((len(chances), self.d.size)) < chances).astype(np.int8)
        orders = self.box.orders(_ENDS, outcomes)
        trend = np.polynomial.Polynomial.fit(chances[:, 0], orders, 3)(chances)
        pulls = (orders[:, None] - trend) * (outcomes - chances)
        against = pulls.sum(axis=0) < -3 * np.sqrt((pulls**2).sum(axis=0))
        return np.array([self.d, np.where(against, -self.d, self.d)])

    def _evolve(self, population: Candidates, sharing: int) -> Finalist:
        """Keep the best few instances and scatter new ones round them, ever more closely."""
        points = population.points
        samples = self.d.size
        exact = self.box.repeatable and samples * np.log(len(points)) <= np.log(self.draws + 0.5)
        proposal = None
        scatter = min(0.2, 1 / np.sqrt(samples))  # peaks narrow as samples grow
        if exact:
            outcomes = np.indices([len(points)] * samples, np.int8).reshape(samples, -1).T
            orders = self.box.orders(points, outcomes)
        else:
            outcomes = np.empty((0, samples), np.int8)
            orders = np.empty(0)
            sources = []
            each = max(1, self.draws // (sharing * len(_DRAWING_ROUNDS) * _POPULATION))

        for step in range(_ROUNDS):
            if not exact and step in _DRAWING_ROUNDS:
                sources.append(population[: self.draws // (sharing * len(_DRAWING_ROUNDS))])
                drawn = sources[-1].draw(each, self.random)
                outcomes = np.concatenate([outcomes, drawn])
                orders = np.append(orders, self.box.orders(points, drawn))
                proposal = _log_pooled(sources, outcomes)
            scores = self._scores(population, outcomes, orders, proposal)
            best = np.argsort(-scores)[:_PARENTS]
            finalist = Finalist(population[best[:1]], float(scores.max()), bool(exact))
            parents = population[np.resize(best, _POPULATION)]
            population = self._mutated(parents, scatter * 0.55**step, single_samples=exact)
        return finalist

    def _scores(
        self, population: Candidates, outcomes: Outcomes, orders: Floats, proposal: Floats | None
    ) -> Floats:
        """Each instance's regret: exact on all outcomes, or estimated on draws from `proposal`."""
        logs = population.log_likelihoods(outcomes)
        scores = np.empty(len(population))
        for some in row_blocks(len(population), len(outcomes)):
            regrets = population[some].regrets(orders, self.q)
            if proposal is None:
                scores[some] = (np.exp(logs[:, some]) * regrets).sum(axis=0)
            else:
                scores[some] = _cautious_means(softmax(logs[:, some] - proposal, axis=0), regrets)
        return scores

    def _mutated(
        self, parents: Candidates, step: float, single_samples: bool = False
    ) -> Candidates:
        """The first few unchanged; the rest moved by about `step`, or with some shifts turned."""
        count, samples, levels = parents.shifts.shape
        turn = self.random.random((count, 1, levels)) < (0.1 if levels > 1 else 0)
        if single_samples:  # simulation is too noisy to tell one sample's effect
            turn = turn ^ (self.random.random((count, samples, 1)) < 0.4 / samples)
        moves = step * self.random.normal(size=parents.cdf.shape)
        turn[:_PARENTS] = False
        moves[:_PARENTS] = 0
        # In these angles, a proportion's sampling error is the same everywhere.
        angles = np.clip(np.arcsin(np.sqrt(parents.cdf)) + moves, 0, np.pi / 2)
        shifts = np.where(turn, -parents.shifts, parents.shifts)
        return Candidates(parents.points, np.sort(np.sin(angles) ** 2), shifts)


def _log_pooled(sources: list[Candidates], outcomes: Outcomes) -> Floats:
    """The logarithm of each outcome's likelihood summed over all instances, as a column."""
    blocks = (
        np.hstack([source.log_likelihoods(outcomes[rows]) for source in sources])
        for rows in row_blocks(len(outcomes), len(sources) * _POPULATION)
    )
    return np.vstack([logsumexp(block, axis=1, keepdims=True) for block in blocks])


def _cautious_means(weights: Floats, regrets: Floats) -> Floats:
    """Weighted means, marked down where few outcomes carry the weight."""
    means = (weights * regrets).sum(axis=0)
    errors = np.sqrt(((weights * (regrets - means)) ** 2).sum(axis=0))
    return means * (1 - (weights**2).sum(axis=0)) - errors / 2
