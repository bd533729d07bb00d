"""What results have in common."""

import html
import itertools
import math
import re
from collections.abc import Callable, Iterable
from decimal import MAX_PREC, ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar, SupportsFloat

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

# Long work reports (steps done, steps in all); the library itself never prints.
Progress = Callable[[int, int], None]


class WideBracketWarning(UserWarning):
    """A bracket is valid, but wider than was asked for."""


class SlowWarning(UserWarning):
    """The work done so far shows that the rest will take long."""


class Result:
    """It formats as `float(result)` does, and shows its `to_frame()` in a notebook."""

    # A bound is rounded away from what it bounds, so that the printed number is still one.
    rounding: ClassVar[str] = ROUND_HALF_EVEN

    def __format__(self, spec: str) -> str:
        if not spec or not isinstance(self, SupportsFloat):
            return super().__format__(spec)
        return format(_rounded_for(float(self), spec, self.rounding), spec)

    def _repr_html_(self) -> str | None:
        if not hasattr(self, "to_frame"):
            return None
        table = rounded_outwards(self.to_frame(), 6, getattr(self, "bounds", ()))
        heading = "" if "\n" in repr(self) else f"<p><code>{html.escape(repr(self))}</code></p>"
        return heading + table.to_html(index=False, max_rows=12, float_format="{:g}".format)


class Guarantee(Result):
    """A result whose `upper` is a proved bound on the regret."""

    upper: float

    rounding = ROUND_CEILING

    def __float__(self) -> float:
        return float(self.upper)


class Plottable(Result):
    """A result that `regret.plot` can draw."""

    drawn_by: ClassVar[str]  # "module.function" within `regret.plot`

    rounding = ROUND_CEILING  # a curve stands for its last upper bound

    def plot(self, ax: "Axes | None" = None, **line: Any) -> "Axes":
        """Draw on `ax`, or on a new figure, and return the axes.

        `label`, `color` and Matplotlib's other line keywords replace the default look.
        """
        # Bound late: this is the one call that goes up the layers.
        return import_module("regret.plot").draw(self, ax, **line)


def bracket_text(lower: float, upper: float, digits: int = 10) -> str:
    """`[lower, upper]`, rounded outwards so that the printed bracket still holds the value."""
    return f"[{round_down(lower, digits)}, {round_up(upper, digits)}]"


def round_down(value: float, digits: int = 6) -> str:
    return f"{_rounded(value, digits, ROUND_FLOOR):.{digits}g}"


def round_up(value: float, digits: int = 6) -> str:
    return f"{_rounded(value, digits, ROUND_CEILING):.{digits}g}"


def rounded_outwards(
    table: "pd.DataFrame", digits: int, upper_bounds: Iterable[str] = ()
) -> "pd.DataFrame":
    """`table` to `digits` digits, with its columns of bounds rounded so that they remain bounds."""
    directions = dict.fromkeys(("lower", "at_least"), ROUND_FLOOR)
    directions |= dict.fromkeys(("upper", "at_most", "slack", *upper_bounds), ROUND_CEILING)
    table = table.copy()
    for name in table.select_dtypes("float"):
        rounding = directions.get(name, ROUND_HALF_EVEN)
        table[name] = [_rounded(value, digits, rounding) for value in table[name]]
    return table


def _rounded(value: float, digits: int, rounding: str) -> float:
    return float(Context(prec=digits, rounding=rounding).create_decimal(repr(float(value))))


def _rounded_for(value: float, spec: str, rounding: str) -> float:
    """`value` rounded at the last place that the format `spec` shows."""
    shown = re.search(r"(?:\.(\d+))?([eEfFgGn%]?)$", spec)
    if rounding == ROUND_HALF_EVEN or not shown or not shown[0] or not math.isfinite(value):
        return value
    precision, kind = int(shown[1] or 6), shown[2].lower()
    if kind in ("f", "%"):
        step = Decimal(10) ** -(precision + 2 * (kind == "%"))
        return float(Decimal(repr(value)).quantize(step, rounding, Context(prec=MAX_PREC)))
    return _rounded(value, max(precision + (kind == "e"), 1), rounding)


def time_span(seconds: float) -> str:
    return f"{seconds / 3600:.1f} hours" if seconds > 5400 else f"{seconds / 60:.1f} minutes"


def stage(progress: Progress | None, index: int, stages: int) -> Progress | None:
    """A callback for stage `index`, which fills its equal share of `progress`."""
    if progress is None:
        return None
    return lambda done, total: progress(100 * index + 100 * done // total, 100 * stages)


def ticker(progress: Progress | None, usual: int) -> Callable[[], None]:
    """Progress for a search of unknown length: a function to call at each step.

    After the `usual` number of steps it shows 86 %, and it never shows 100 %.
    """
    steps = itertools.count(1)

    def tick() -> None:
        if progress is not None:
            progress(int(99 * (1 - 0.13 ** (next(steps) / usual))), 100)

    return tick
