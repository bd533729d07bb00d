"""What results have in common."""

import html
import itertools
import math
import os
import re
from collections.abc import Callable, Iterable
from decimal import MAX_PREC, ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from importlib import import_module
from numbers import Real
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

    def to_latex(self, path: str | os.PathLike[str] | None = None, *, digits: int = 6) -> str:
        r"""The result's table, or its numbers in one row, as a LaTeX `tabular`.

        It is plain ASCII, and compiles under pdflatex with no package.

        Parameters
        ----------
        path : path, optional
            A file to write it to as well.
        digits : int
            Significant digits. Bounds are rounded outwards, so they remain bounds.

        Returns
        -------
        str

        Examples
        --------
        >>> import regret
        >>> erm = regret.policies.ERM()
        >>> curve = regret.learning_curve(erm, [0.1] * 16, regret.Newsvendor(q=0.9), sizes=[16])
        >>> print(curve.to_latex(digits=3))
        \begin{tabular}{rrr}
        \hline
        n & lower & upper \\
        \hline
        16 & 0.0515 & 0.0516 \\
        \hline
        \end{tabular}
        """
        from regret import _checks, _latex
        from regret._files import replacing

        table = self._rounded_table(_checks.whole(digits, "digits", most=15)).astype(object)
        rows = table.where(table.notna(), None).to_numpy().tolist()
        groups = table.columns.get_level_values(0) if table.columns.nlevels > 1 else ()
        latex = _latex.tabular(table.columns.get_level_values(-1), rows, digits, groups)
        if path is not None:
            with replacing(path) as draft:
                draft.write_text(latex, encoding="ascii")
        return latex

    def _table(self) -> "pd.DataFrame":
        """`to_frame()`; or else one row, of the fields that are numbers."""
        import pandas as pd

        if hasattr(self, "to_frame"):
            return self.to_frame()
        return pd.DataFrame([self._row()])

    def _row(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in vars(self).items()
            if isinstance(value, Real) and not isinstance(value, bool) and name[0] != "_"
        }

    def _rounded_table(self, digits: int) -> "pd.DataFrame":
        return rounded_outwards(self._table(), digits, getattr(self, "bounds", ()))

    def _repr_html_(self) -> str | None:
        if not hasattr(self, "to_frame"):
            return None
        table = self._rounded_table(6)
        heading = "" if "\n" in repr(self) else f"<p><code>{html.escape(repr(self))}</code></p>"
        return heading + table.to_html(index=False, max_rows=12, float_format="{:g}".format)


class Guarantee(Result):
    """A result whose `upper` is a proved bound."""

    upper: float

    rounding = ROUND_CEILING

    def __float__(self) -> float:
        return float(self.upper)


class Plottable(Result):
    """A result that `regret.plot` can draw."""

    drawn_by: ClassVar[str]  # "module.function" within `regret.plot`

    rounding = ROUND_CEILING  # a curve stands for its last upper bound

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        logx: bool | None = None,
        logy: bool | None = None,
        **line: Any,
    ) -> "Axes":
        """Draw the result.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default on a new figure.
        logx, logy : bool, optional
            Whether that axis has a log scale. By default the range of the values decides.
        **line
            Matplotlib's line keywords, such as `label` and `color`.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import regret
        >>> curve = regret.learning_curve(regret.policies.ERM(), [0] * 9, regret.Newsvendor(q=0.9))
        >>> curve.plot(logy=True, label="SAA").get_yscale()
        'log'
        """
        # Bound late: this is the one call that goes up the layers.
        return import_module("regret.plot").draw(self, ax, logx=logx, logy=logy, **line)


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
    uppers = ("upper", "at_most", "within", "slack", "error", *upper_bounds)
    table = table.copy()
    for name in table.select_dtypes("float"):
        rounding = ROUND_HALF_EVEN
        if name.endswith(uppers) or name.startswith("upper_"):
            rounding = ROUND_CEILING
        elif name.endswith(("lower", "at_least", "service_level", "best", "best_of_kind")):
            rounding = ROUND_FLOOR
        table[name] = [_rounded(value, digits, rounding) for value in table[name]]
    return table


def _rounded(value: float, digits: int, rounding: str) -> float:
    return float(Context(prec=digits, rounding=rounding).create_decimal(repr(float(value))))


def _rounded_for(value: float, spec: str, rounding: str) -> float:
    """`value` rounded at the last place that the format `spec` shows."""
    shown = re.search(r"(?:\.(\d+))?([eEfFgGn%]?)$", spec)
    if rounding == ROUND_HALF_EVEN or not shown or not shown[0] or not math.isfinite(value):
        return value
    precision = int(shown[1] or 6)
    kind = shown[2].lower()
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
