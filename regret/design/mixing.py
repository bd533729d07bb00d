"""The best mixture of many rules: a linear program over a growing set of rules and of points.

Each round solves the game on the rules and points so far. The program's dual is an adversary, to
whom the caller answers with a lower bound and with new rules. The line search on the program's
mixture gives an upper bound and new points. HiGHS only proposes: both bounds are computed anew.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from regret._checks import Floats, Ints
from regret.analysis import branches
from regret.analysis.branches import TOO_LITTLE, TOO_MUCH
from regret.design.game import Choices, Game, Solution, Strategy, mixed_rule

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_MOST_ROUNDS = 40


class Response(NamedTuple):
    """A lower bound for all rivals, the strategy that forces it, and rules that answer it well."""

    lower: float
    strategy: Strategy
    answers: list[Choices]


class _Program(NamedTuple):
    """Minimize t subject to `rows` · shares ≤ `costs` · t: one row a point, of about size 1."""

    rows: Floats
    costs: Floats
    scales: Floats  # what each row was divided by, relative to the largest


def improve(
    game: Game,
    start: Solution,
    pool: list[Choices],
    respond: Callable[[Strategy], Response],
    done: Callable[[Solution], bool],
    rtol: float,
) -> Solution:
    """Improve `start` until it is `done`, or neither player finds a move worth `rtol`."""
    best = start
    pool = _usable(game, pool)
    side, x = _first_points(game, start.strategy)
    blocks = [game.regrets(choices, side, x) for choices in pool]
    for _ in range(_MOST_ROUNDS if pool else 0):
        unit = max(best.upper if best.upper < math.inf else 1.0, best.floor)
        program = _program(game, np.hstack(blocks), side, x, unit)
        if (solved := _solve(program)) is None:
            break  # no mixture of these rules was found to keep within the slack at both ends
        shares, chances, value = solved
        active = chances > 0
        answers = []
        if active.any():
            response = respond(Strategy(side[active], x[active], chances[active]))
            best = best.raised(response.lower, response.strategy)
            answers = _unseen(_usable(game, response.answers), pool)
            distances = _distances(side, x, active)
            shares = _with_margin(program, distances, value * (1 + rtol / 4), shares)

        borders = np.cumsum([choices.thresholds.size for choices in pool])
        mixture = tuple(zip(pool, np.split(shares, borders[:-1]), strict=True))
        peaks = game.peaks(mixed_rule(mixture, game.d.size), rtol / 4)
        upper = float(peaks["upper"].max())
        if upper < best.upper:
            best = replace(best, mixture=mixture, upper=upper)
        if done(best) or (not answers and upper <= value * unit * (1 + 0.75 * rtol)):
            break

        near_side, near_x = _between_neighbours(side, x, active)
        new_side = np.append(near_side, peaks["side"])
        new_x = np.append(near_x, peaks["x"])
        blocks = [
            np.vstack([block, game.regrets(choices, new_side, new_x)])
            for block, choices in zip(blocks, pool, strict=True)
        ]
        side = np.append(side, new_side)
        x = np.append(x, new_x)
        blocks += [game.regrets(choices, side, x) for choices in answers]
        pool += answers
    return best


def _usable(game: Game, pool: list[Choices]) -> list[Choices]:
    """`pool` without the rules that the ends rule out; they would only spoil the scaling."""
    kept = []
    for choices in pool:
        if (at_ends := game.ends(choices)) is not None:
            choices = Choices(choices.weights, choices.thresholds[game.usable(at_ends)])
        if choices.thresholds.size:
            kept.append(choices)
    return kept


def _unseen(answers: list[Choices], pool: list[Choices]) -> list[Choices]:
    fresh = []
    for choices in answers:
        seen = [old.thresholds for old in pool if np.array_equal(old.weights, choices.weights)]
        thresholds = np.setdiff1d(choices.thresholds, np.concatenate([np.empty(0, int), *seen]))
        if thresholds.size:
            fresh.append(Choices(choices.weights, thresholds))
    return fresh


def _first_points(game: Game, strategy: Strategy) -> tuple[Ints, Floats]:
    """The strategy's own points, and a grid on each side that is densest at their distance."""
    sides = [strategy.side]
    points = [strategy.x]
    typical = max(float(branches.gaps(game.q, strategy.side, strategy.x).mean()), 1e-6)
    for side, edge in ((TOO_LITTLE, game.q), (TOO_MUCH, 1 - game.q)):
        gaps = [typical * np.linspace(0.25, 3, 12), np.geomspace(typical, max(edge, typical), 8)]
        # At a gap of d[0] on both sides, the nearest samples cannot tell the two apart.
        x = np.unique(np.maximum(edge - np.concatenate([*gaps, [0, game.d[0], edge]]), 0))
        sides.append(np.full(x.size, side))
        points.append(x)
    return np.concatenate(sides), np.concatenate(points)


def _between_neighbours(side: Ints, x: Floats, active: NDArray[np.bool_]) -> tuple[Ints, Floats]:
    """Points a third of the way from each active point to its two neighbours."""
    sides = []
    points = []
    for j in np.flatnonzero(active):
        offsets = x[side == side[j]] - x[j]
        for near in (offsets[offsets > 1e-12], offsets[offsets < -1e-12]):
            if near.size:
                sides.append(side[j])
                points.append(x[j] + near[np.abs(near).argmin()] / 3)
    return np.array(sides, np.int64), np.array(points)


def _distances(side: Ints, x: Floats, active: NDArray[np.bool_]) -> Floats:
    """From each point to the nearest active one on its side; at most 1."""
    apart = np.where(side[:, None] == side[active], np.abs(x[:, None] - x[active]), 1.0)
    return apart.min(axis=1)


def _program(game: Game, regrets: Floats, side: Ints, x: Floats, unit: float) -> _Program:
    """The constraints g − slack ≤ payoff · cost, with the payoff in multiples of `unit`."""
    costs = game.costs(side, x) * unit
    scales = costs + game.slack
    scales[scales == 0] = 1.0  # an end without slack, where no usable rule has a regret
    rows = (regrets - game.usable_slack) / scales[:, None]
    return _Program(rows, costs / scales, scales / scales.max())


def _solve(program: _Program) -> tuple[Floats, Floats, float] | None:
    """The best shares of the rules, the adversary's chances, and the value; or None."""
    result = _minimize_last(program.rows, -program.costs, np.zeros(len(program.rows)), 1.0)
    if not result.success and not program.costs.all():
        return None
    if not result.success:
        raise RuntimeError("HiGHS failed on the linear program that mixes rules")
    shares = _normalized(result.x[:-1])
    chances = _normalized(-result.ineqlin.marginals, program.scales)
    inside = program.costs > 1e-3  # the other rows are ends, or next to one
    payoffs = (program.rows @ shares)[inside] / program.costs[inside]
    return shares, chances, float(payoffs.max(initial=0.0))


def _with_margin(program: _Program, distances: Floats, value: float, fallback: Floats) -> Floats:
    """Among the best mixtures, one that stays clear of `value` away from the active points.

    When many mixtures tie, a vertex touches `value` at arbitrary points and overshoots between.
    """
    scale = np.median(distances) + 1e-9
    margins = distances**2 / (distances**2 + scale**2)
    result = _minimize_last(program.rows, margins, value * program.costs, -1.0)
    return _normalized(result.x[:-1]) if result.success else fallback


def _minimize_last(rows: Floats, last: Floats, limits: Floats, cost: float) -> "OptimizeResult":
    """Minimize `cost` · t subject to `rows` · shares + `last` · t ≤ `limits`."""
    from scipy.optimize import linprog

    columns = rows.shape[1]
    for tolerance in (1e-10, 1e-7):
        result = linprog(
            np.append(np.zeros(columns), cost),
            np.column_stack([rows, last]),
            limits,
            np.append(np.ones(columns), 0.0)[None],
            [1.0],
            method="highs-ds",
            options={
                "presolve": False,
                "primal_feasibility_tolerance": tolerance,
                "dual_feasibility_tolerance": tolerance,
            },
        )
        if result.success:
            break
    return result


def _normalized(values: Floats, scales: Floats | float = 1.0) -> Floats:
    """Probabilities in proportion to `values` / `scales`, without the solver's noise."""
    values = np.where(values > 1e-10 * max(values.max(), 0.0), values, 0.0) / scales
    return values / (values.sum() or 1.0)
