"""Nelder and Mead's search in the plane, with a point as a complex number.

The minimax weights depend on each step that it takes. Written here, the steps cannot change with a
library's version, and they cost a tenth of SciPy's.
"""

from collections.abc import Callable, Iterable
from operator import itemgetter

_MOST_CALLS = 150
_SMALL_SIMPLEX, _SMALL_SPREAD = 5e-4, 1e-7


def descend(function: Callable[[complex], float], corners: Iterable[complex]) -> complex:
    """A point where `function` is locally least, or the best one once the calls are used up."""
    calls = 0

    def tried(point: complex) -> tuple[float, complex]:
        nonlocal calls
        calls += 1
        return function(point) if calls <= _MOST_CALLS else float("inf"), point

    best, middle, worst = sorted(map(tried, corners), key=itemgetter(0))
    while calls < _MOST_CALLS:
        sides = middle[1] - best[1], worst[1] - best[1]
        size = max(max(abs(side.real), abs(side.imag)) for side in sides)
        if size <= _SMALL_SIMPLEX and worst[0] - best[0] <= _SMALL_SPREAD:
            break
        centre, away = (best[1] + middle[1]) / 2, worst[1]
        new = mirrored = tried(2 * centre - away)
        if not best[0] <= mirrored[0] < middle[0] and calls == _MOST_CALLS:
            break
        if mirrored[0] < best[0]:
            new = min(mirrored, tried(3 * centre - 2 * away), key=itemgetter(0))
        elif mirrored[0] >= middle[0]:
            outside = mirrored[0] < worst[0]
            new = tried(1.5 * centre - away / 2 if outside else centre / 2 + away / 2)
            if not (new[0] <= mirrored[0] if outside else new[0] < worst[0]):
                middle, new = (tried(best[1] + side / 2) for side in sides)
        best, middle, worst = sorted((best, middle, new), key=itemgetter(0))
    return best[1]
