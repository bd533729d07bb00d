"""One look for every figure: readable in grey print and by colour-blind readers."""

import os
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cbook import normalize_kwargs
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import Formatter, LogLocator, NullFormatter

from regret._files import replacing

# Okabe and Ito's palette. Each colour has its own dash, so that colour is never the only cue.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#000000", "#56B4E9")
DASHES: tuple[Any, ...] = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)), (0, (1, 3)))
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
NO_DATA = "no data"
REFERENCE: dict[str, Any] = {"color": "0.55", "linestyle": "-", "linewidth": 0.9}
SIZE = (6.4, 4.0)


def series(index: int, markers: bool = False) -> dict[str, Any]:
    """Keyword arguments for the `index`-th line of a plot."""
    index %= len(COLOURS)
    style = {"color": COLOURS[index], "linestyle": DASHES[index], "linewidth": 1.6}
    return {**style, "marker": MARKERS[index], "markersize": 4} if markers else style


def next_series(ax: Axes, markers: bool = False) -> dict[str, Any]:
    """The first style that `ax` does not use yet, so that results drawn together differ."""
    used = {line.get_color() for line in ax.lines if isinstance(line.get_color(), str)}
    return series(sum(colour in used for colour in COLOURS), markers)


def axes(ax: Axes | None) -> Axes:
    """The caller's axes, or those of a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=SIZE, layout="constrained")
    return ax


def figure(size: tuple[float, float] = SIZE) -> Figure:
    """A figure for a file: it needs no screen, and pyplot does not keep it alive."""
    return Figure(figsize=size, layout="constrained")


def finish(ax: Axes, xlabel: str, ylabel: str, title: str | None = None) -> Axes:
    """Label the axes, and add a legend if anything drawn has a name."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    if title and not ax.get_title():
        ax.set_title(title, fontsize="medium")
    ax.grid(alpha=0.25, linewidth=0.6)
    ax.spines[["top", "right"]].set_visible(False)
    _legend(ax)
    return ax


def set_scales(ax: Axes, logx: bool | None, logy: bool | None) -> None:
    """Make each axis logarithmic or linear, or leave it if None. Percentages stay percentages."""
    for axis, set_scale, log in ((ax.xaxis, ax.set_xscale, logx), (ax.yaxis, ax.set_yscale, logy)):
        if log is None or bool(log) == (axis.get_scale() == "log"):
            continue
        percent = isinstance(axis.get_major_formatter(), _Percent)
        if log:
            set_scale("log", nonpositive="mask")
        else:
            set_scale("linear")
        if percent:
            show_percent(axis)
        if ax.has_data():
            ax.autoscale(axis="x" if axis is ax.xaxis else "y")


class _Percent(Formatter):
    def __call__(self, share: float, _: int | None = None) -> str:
        return f"{100 * share:g}%"


class _RoundLogTicks(LogLocator):
    """At 1, 2 and 5, or at powers of ten alone if those would crowd."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        self.set_params(subs=(1, 2, 5) if vmax < 1e4 * vmin else (1,))
        return super().tick_values(vmin, vmax)


def show_percent(axis: Axis) -> None:
    if axis.get_scale() == "log":
        axis.set_major_locator(_RoundLogTicks())
        axis.set_minor_formatter(NullFormatter())
    axis.set_major_formatter(_Percent())


def check_line(line: dict[str, Any]) -> dict[str, Any]:
    """Line keywords under their full names, without those left at None."""
    try:
        line = normalize_kwargs({k: v for k, v in line.items() if v is not None}, Line2D)
        Line2D([], [], **line)
    except (AttributeError, TypeError) as error:
        raise ValueError(f"plot takes Matplotlib's line keywords: {error}") from None
    return line


def restyle(ax: Axes, drawn: list[Artist], line: dict[str, Any]) -> None:
    """Give one result's lines the caller's look. The first takes the label.

    Its companions, whose labels start with the same "name: ", take it as their name.
    """
    look = {key: value for key, value in line.items() if key != "label"}
    lines = [a for a in drawn if isinstance(a, Line2D) and a.get_color() != REFERENCE["color"]]
    for artist in drawn:
        if artist in lines:
            artist.set(**look)
        elif not isinstance(artist, Line2D) and "color" in look:
            artist.set(color=look["color"])
    if "label" in line and lines:
        label = str(line["label"])
        name = str(lines[0].get_label()).partition(": ")[0]
        for other in lines[1:]:
            if (old := str(other.get_label())).startswith(f"{name}: "):
                other.set_label(label and label + old.removeprefix(name))
        lines[0].set_label(label)
    _legend(ax)


def _legend(ax: Axes) -> None:
    if entries := list(zip(*ax.get_legend_handles_labels(), strict=True)):
        entries.sort(key=lambda entry: entry[1] == NO_DATA)  # after the policies
        ax.legend(*zip(*entries, strict=True), fontsize="small", framealpha=0.85, edgecolor="none")
    elif (stale := ax.get_legend()) is not None:
        stale.remove()


def save(picture: Figure, path: str | os.PathLike[str], dpi: int = 150) -> None:
    with replacing(path) as draft:
        picture.savefig(draft, dpi=dpi)
