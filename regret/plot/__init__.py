"""Results to Matplotlib axes. Each result's `.plot(ax=None, **line)` ends up in `draw`."""

from importlib import import_module
from typing import Any

from matplotlib.axes import Axes

from regret.plot import style

__all__ = ["draw"]


def draw(result: Any, ax: Axes | None = None, **line: Any) -> Axes:
    """Draw `result` on `ax`, or on a new figure, and return the axes.

    `line` holds Matplotlib's line keywords, such as `label` and `color`, for what is drawn.
    """
    line, (module, function) = style.check_line(line), result.drawn_by.split(".")
    ax = style.axes(ax)
    earlier = {*ax.lines, *ax.collections}
    getattr(import_module(f"regret.plot.{module}"), function)(result, ax)
    if line:
        style.restyle(ax, [new for new in (*ax.lines, *ax.collections) if new not in earlier], line)
    return ax
