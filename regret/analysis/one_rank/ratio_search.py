"""The line search on the share of the oracle's cost, compiled whole for one rank at any d.

Each point also has the slope of log H, which is concave, so kinks need no cuts of their own.
"""

import numpy as np

from regret._compile import kernel
from regret.analysis.branches import Records, needed
from regret.analysis.interval_bounds import Objective, cost_at
from regret.analysis.line_search import Search, first_points, refine, searching
from regret.analysis.one_rank.chance import Chances, SortedSamples, sorted_chance_at


def maximize_rank(
    ordered: SortedSamples, rank: int, objective: Objective, rtol: float, found: Records
) -> None:
    """As `line_search.maximize`, into the one `BRACKET` of `found`."""
    d = ordered.samples.d
    search = searching(objective, d, np.array([d.size]), rtol, 0.0)._replace(cheap=True)
    _maximize(ordered, rank, search, first_points(objective.q), found)


@kernel
def _maximize(
    ordered: SortedSamples, rank: int, search: Search, points: Records, found: Records
) -> None:
    objective = search.objective
    while points.size:
        for i in range(points.size):
            point = points[i]
            if point["stale"]:
                x = point["x"]
                need = needed(ordered.samples.d.size, rank, point["side"])
                tolerance = search.rtol * objective.floor * cost_at(objective, point) / 16
                point["low"], point["high"], point["slope"] = sorted_chance_at(
                    ordered, need, Chances(x, x, 1.0), tolerance if x > 0 else 1e-6
                )
        points, _ = refine(search, points, found, give_up=False)
