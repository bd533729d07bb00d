"""Progress for a search whose length is not known beforehand."""

import itertools
from collections.abc import Callable

from regret._results import Progress


def ticker(progress: Progress | None, usual: int) -> Callable[[], None]:
    """A function to call at each step. After the `usual` number it shows 86 %, and never 100 %."""
    steps = itertools.count(1)

    def tick() -> None:
        if progress is not None:
            progress(int(99 * (1 - 0.13 ** (next(steps) / usual))), 100)

    return tick
