"""Feasible instances, whose regret is a lower bound on the Wasserstein worst case.

All have one form. The future has a step CDF. Each sample's CDF is moved from it towards a second
step CDF, its target, as far as its dissimilarity allows; a blend of two CDFs is a CDF. An instance
is an array of *steps*, with a column a level and the rows (widths, future CDF, targets). There is
one target for all samples, or one for each. Its regret is Lemma 2 of Besbes, Ma and Mouchtaki.
"""

from dataclasses import replace

import numpy as np

from regret._checks import Floats
from regret._compile import kernel
from regret._results import Progress
from regret.analysis.branches import TOO_LITTLE, TOO_MUCH
from regret.analysis.criteria.absolute import Regret, search_rule
from regret.analysis.instance import Instance
from regret.policies import Rule
from regret.policies.parts import Thresholds
from regret.problem import Newsvendor
from regret.tails import lattice
from regret.tails.base import EPS
from regret.tails.binomial import tail_and_slope

_LEVELS = 3
_GENE_RANGE = (-0.1, 1.1)  # genes are then clipped, so that 0 and 1 are easy to hit
_INSIDE = 1 - 1e-12  # keeps a distance within its limit in spite of rounding
_STAIRCASE_LEVELS = 8
_MOST_QUICK = 22  # samples for which P is quick as it is
_MOST_CHEAP = 300  # and for which it is quick on small integer weights
# The work allowed for one evaluation of P on small integer weights.
_ROUGH_STEPS = 1e4
_FINE_STEPS = 1.5e5


def search(rule: Rule, d: Floats, q: float, progress: Progress | None = None) -> Floats:
    """The worst steps found: shrunk, then with three free levels, then with a target each."""
    from scipy.optimize import differential_evolution

    compact = rule.on_used()
    d_used = d[rule.used]
    rough, fine = (_on_small_weights(compact, steps) for steps in (_ROUGH_STEPS, _FINE_STEPS))
    _, shrunk = best_shrunk(rule, d, q)
    alike = rule.counts_only and np.unique(d_used).size == 1
    cheap = alike or (d_used.size <= _MOST_CHEAP and not rough.finest())
    generations = 200 if cheap else 10
    calls = 0
    shapes = _bulk_and_sliver(fine, d_used, q)
    promising = np.argsort(-_regrets(shapes, fine, d_used, q, 3e-3))
    found = [shrunk, *shapes[promising[: 3 if cheap else 1]]]
    most_calls = (len(found) + (rough is not fine)) * (generations + 1)
    rng = np.random.default_rng(0)
    distances = np.append(0, np.geomspace(1e-3, 0.2, 47))[:, None]

    def evolve(steps: Floats, rule: Rule, scatter: float, generations: int) -> Floats:
        def loss(genes: Floats) -> Floats:
            nonlocal calls
            if progress is not None:
                progress(calls := calls + 1, most_calls)
            return -_regrets(_decode(genes.T), rule, d_used, q, 3e-3)

        start = _encode(steps)
        population = start + scatter * distances * rng.standard_normal((distances.size, start.size))
        result = differential_evolution(
            loss,
            [_GENE_RANGE] * start.size,
            init=population.clip(*_GENE_RANGE),
            maxiter=generations,
            tol=1e-6,
            recombination=0.9,
            polish=False,
            vectorized=True,
            updating="deferred",
            rng=rng,
        )
        return _decode(result.x[None])[0]

    found += [evolve(steps, rough, 1, generations) for steps in found]
    sides = (TOO_LITTLE, TOO_MUCH) if np.unique(d_used).size > 1 else ()
    staircases = [_best_staircase(fine, d_used, q, side) for side in sides]
    if rough is not fine:
        regrets = _regrets(np.array(found), fine, d_used, q, 1e-4)
        rivals = (_regrets(each[None], fine, d_used, q, 1e-4) for each in staircases)
        if all(rival < 1.01 * regrets.max() for rival in rivals):
            found.append(evolve(found[regrets.argmax()], fine, 0.1, generations // 5))
    found += staircases
    return max(found, key=lambda steps: _regrets(steps[None], compact, d_used, q, 1e-4)[0])


def _on_small_weights(rule: Rule, steps: float) -> Rule:
    """Nearly the same rule, on small integer weights so that P is quick. It guides a search."""
    if rule.counts_only or not _MOST_QUICK < rule.used.size <= _MOST_CHEAP:
        return rule
    parts = []
    for part in rule.parts:
        if isinstance(part, Thresholds):
            size = part.weights.size
            total = int(part.weights.sum())
            cells = max(steps / size / len(rule.parts), 1.5 * size)
            if (scale := cells / lattice.cells(part.weights, part.thresholds)) < 1:
                weights = np.rint(part.weights * scale).astype(np.int64)
                kept = weights > 0
                thresholds = np.ceil(part.thresholds / total * weights.sum() - 1e-9).clip(1)
                part = Thresholds(
                    part.samples[kept], weights[kept], thresholds.astype(np.int64), part.shares
                )
        parts.append(part)
    return replace(rule, parts=tuple(parts))


def _best_staircase(rule: Rule, d: Floats, q: float, side: int) -> Floats:
    """The best of `_staircase` on a grid, and then on ever finer ones around it."""
    edge = q if side == TOO_LITTLE else 1 - q
    centre = np.log([0.15 * edge, min(10 * d.mean() + 1e-12, 0.3)])
    scatter = 2.0
    for _ in range(6):
        grid = centre + scatter * (np.indices((3, 3)).reshape(2, -1).T - 1) / 1.5
        grid = np.minimum(grid, np.log([edge, 1]))
        shapes = np.array([_staircase(d, side, edge - gap, sliver) for gap, sliver in np.exp(grid)])
        best = _regrets(shapes, rule, d, q, 1e-3).argmax()
        centre = grid[best]
        scatter = scatter / 2
    return shapes[best]


def _staircase(d: Floats, side: int, x: float, sliver: float) -> Floats:
    """A two-point future. Each sample is moved on a sliver at one end, then on what lies next.

    With one target for all, the most dissimilar samples would leave some of their distance unspent.
    """
    x = max(x, 0.0)
    lengths = d / (1 - x)  # over which a sample can be moved all the way
    edges = np.concatenate(
        [[0], np.geomspace(sliver, np.clip(lengths.max(), sliver, 1), _STAIRCASE_LEVELS - 1), [1]]
    )
    edges = np.maximum.accumulate(edges.clip(max=1))
    widths = np.diff(edges)
    moved = ((lengths[:, None] - edges[:-1]) / np.maximum(widths, 1e-100)).clip(0, 1)
    tempting = np.vstack([np.full(widths.size, x), x + (1 - x) * moved])
    if side == TOO_LITTLE:
        return np.vstack([widths, tempting])[:, ::-1]
    return np.vstack([widths, 1 - tempting])


def _bulk_and_sliver(rule: Rule, d: Floats, q: float) -> Floats:
    """Starts that play the worst case without dissimilarity, but spend it all at one end."""
    budget = d.sum() / max(d.size, 1)
    shapes = []
    for peak in search_rule(rule, np.zeros(d.size), q, 0.01, by_side=True):
        z = peak["x"] if peak["side"] == TOO_LITTLE else 1 - peak["x"]
        for apart in (0.15, 0.4, 1.0):
            low = max(z - apart, 0)
            high = min(z + apart, 1)
            share = min(budget / apart, 0.5)
            first = [share, 1 - share, 0]
            last = [0, 1 - share, share]
            shapes += [[first, [low, z, z], [z, z, z]], [first, [z, z, z], [low, z, z]]]
            shapes += [[last, [z, z, high], [z, z, z]], [last, [z, z, z], [z, z, high]]]
    return np.array(shapes)


def best_shrunk(rule: Rule, d: Floats, q: float) -> tuple[float, Floats]:
    """The worst two-point instance squeezed into a share α of the support, and its regret.

    There a distance of d buys a shift of d/α, so the regret is α times the Kolmogorov one at d/α.
    """
    d_used = d[rule.used]
    peak = Regret().of_rule(rule, d, q)
    best = (float(peak["lower"]), 1.0, int(peak["side"]), float(peak["x"]))
    if (rank := rule.single_rank) and 0 < d_used.min() == d_used.max() < 1:
        best = max(best, _narrow_one_rank(d_used.size, rank, d_used[0], q))
    elif d_used.any() and d_used.min() < 1:
        best = max(best, _narrow(rule.on_used(), d_used, q))
    regret, width, side, x = best
    # Outside the squeezed part all CDFs are 0 below it and 1 above it, which costs nothing.
    if side == TOO_LITTLE:
        return regret, np.array([[0, width, 1 - width], [0, x, 1], [0, 1, 1]])
    return regret, np.array([[1 - width, width, 0], [0, 1 - x, 1], [0, 0, 1]])


@kernel
def _narrow_one_rank(n: int, rank: int, zeta: float, q: float) -> tuple[float, float, int, float]:
    """At equal dissimilarities the best α below 1 has x = 0, and loses edge · zeta · H(p) / p."""
    best = (0.0, 1.0, TOO_LITTLE, 0.0)
    for side, edge, needed in ((TOO_LITTLE, q, rank), (TOO_MUCH, 1 - q, n + 1 - rank)):
        left = zeta
        right = 1.0
        for _ in range(30):
            p = (left + right) / 2
            _, slope, _ = tail_and_slope(n, needed, p)
            if slope * p > 1:
                left = p
            else:
                right = p
        chance, _, error = tail_and_slope(n, needed, right)
        regret = edge * zeta / right * chance * (1 - error) * _INSIDE
        if chance > 1e-30 and regret > best[0]:
            best = (regret, zeta / right, side, 0.0)
    return best


def _narrow(rule: Rule, d: Floats, q: float) -> tuple[float, float, int, float]:
    """(regret, α, side, x) at the best α of a grid, refined twice."""

    def at(rule: Rule, width: float, sharper: float = 1) -> tuple[float, float, int, float]:
        rtol = (1e-2 if rule.finest() else 1e-6) / sharper
        peak = Regret().of_rule(rule, d / width * _INSIDE, q, rtol)
        return width * float(peak["lower"]), width, int(peak["side"]), float(peak["x"])

    guide = _on_small_weights(rule, _FINE_STEPS)
    widths = np.geomspace(max(d[d > 0].min(), d.mean() / 100), 1, 17)
    for _ in range(3):
        best = int(np.argmax([at(guide, width)[0] for width in widths]))
        centre = widths[best]
        around = widths[max(best - 1, 0) : best + 2]
        widths = np.union1d(np.linspace(around[0], around[-1], 7), centre)
    return at(rule, float(centre), 10)


def _encode(steps: Floats) -> Floats:
    """Steps with one target, as the vector that the evolution changes."""
    widths, future, target = steps
    return np.concatenate([widths.cumsum()[:-1], future, target])


def _decode(genes: Floats) -> Floats:
    breaks, future, target = np.split(genes.clip(0, 1), [_LEVELS - 1, 2 * _LEVELS - 1], axis=1)
    widths = np.diff(np.sort(breaks), prepend=0, append=1)
    return np.stack([widths, np.sort(future), np.sort(target)], axis=1)


def _past_cdfs(steps: Floats, d: Floats) -> Floats:
    """With axes (instance, level, sample)."""
    widths = steps[:, 0, :, None]
    future = steps[:, 1, :, None]
    targets = steps[:, 2:].swapaxes(1, 2)
    distance = (widths * np.abs(targets - future)).sum(axis=1, keepdims=True)
    blend = np.minimum(d * _INSIDE / np.maximum(distance, 1e-300), 1.0)
    return ((1 - blend) * future + blend * targets).clip(0, 1)


def _regrets(steps: Floats, rule: Rule, d: Floats, q: float, tolerance: float) -> Floats:
    """A lower bound on each instance's regret, by Lemma 2."""
    widths = steps[:, 0]
    future = steps[:, 1]
    cdfs = _past_cdfs(steps, d).reshape(future.size, d.size)
    low, high = (bound.reshape(future.shape) for bound in rule.probability(cdfs, tolerance))
    by_level = np.where(future <= q, (q - future) * low, (future - q) * (1 - high))
    return (widths * by_level).sum(axis=1)


def in_demand_units(
    steps: Floats, rule: Rule, d: Floats, problem: Newsvendor
) -> tuple[Instance, float]:
    """The instance that `steps` describe, and a lower bound on its regret."""
    low, high = problem.support
    widths, future, *_ = steps
    points = np.minimum(low + problem.width * np.append(0, widths.cumsum()), high)
    points[-1] = high
    steps = np.vstack([np.diff(points) / problem.width, steps[1:]])[None]
    cdfs = np.tile(np.append(future, 1.0), (d.size + 1, 1))
    cdfs[1 + rule.used, :-1] = _past_cdfs(steps, d[rule.used])[0].T
    distinct = np.append(np.diff(points) > 0, True)
    masses = np.maximum(np.diff(cdfs[:, distinct], prepend=0), 0.0)
    taken = masses.any(axis=0)
    regret = _regrets(steps, rule.on_used(), d[rule.used], problem.q, 1e-5)[0]
    regret = max(regret - 8 * EPS * (rule.used.size + 4), 0.0) * problem.scale
    return Instance(points[distinct][taken], masses[0, taken], masses[1:, taken]), float(regret)
