"""Results to Matplotlib axes. Each result's `.plot(ax=None, **line)` ends up in `draw`."""

from importlib import import_module
from typing import Any

from matplotlib.axes import Axes

from regret.plot import style

__all__ = ["draw"]


def draw(
    result: Any,
    ax: Axes | None = None,
    *,
    logx: bool | None = None,
    logy: bool | None = None,
    **line: Any,
) -> Axes:
    """Draw `result`, as its own `.plot()` does.

    Parameters
    ----------
    result
        Any result that has `.plot()`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.
    logx, logy : bool, optional
        Whether that axis has a log scale. By default the range of the values decides.
    **line
        Matplotlib's line keywords, such as `label` and `color`, for what is drawn.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import regret
    >>> curve = regret.learning_curve(regret.policies.ERM(), [0] * 9, regret.Newsvendor(q=0.9))
    >>> regret.plot.draw(curve, logx=True).get_xlabel()
    'number of samples'
    """
    if not hasattr(result, "drawn_by"):
        raise ValueError(f"a {type(result).__name__} has no plot")
    line = style.check_line(line)
    module, function = result.drawn_by.split(".")
    if module == "planning" and (logx or logy):
        raise ValueError("a plot of orders or savings has no log axes")
    ax = style.axes(ax)
    earlier = {*ax.lines, *ax.collections}
    style.set_scales(ax, logx, logy)  # first, so that the limits suit them
    getattr(import_module(f"regret.plot.{module}"), function)(result, ax)
    style.set_scales(ax, logx, logy)
    if line:
        style.restyle(ax, [new for new in (*ax.lines, *ax.collections) if new not in earlier], line)
    return ax
