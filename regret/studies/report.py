"""What a study receives, what it returns, and how that is saved.

A study is a function from `Settings` to a `Report`. It neither prints nor writes files.
"""

import csv
import io
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import TYPE_CHECKING, Any

from regret._files import replacing
from regret._latex import write_latex
from regret._results import Progress, Result

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Settings:
    """`full` asks for the paper's own sizes; `data` is the folder that holds the public files."""

    full: bool = False
    data: Path | None = None
    progress: Progress | None = None

    def map(self, function: Callable[[Any], Any], tasks: Iterable[Any]) -> list[Any]:
        """`function` of each task, in order, on the workers that are active.

        Put each task's seed in the task: results then do not depend on the number of workers.
        """
        from regret._workers import parallel_map

        return parallel_map(function, list(tasks), progress=self.progress)


@dataclass(frozen=True)
class Value:
    """One of our results, beside what the paper prints for it.

    `printed` is text, as on the page, since its last digit says how it was rounded. `error` is
    the half-width of a 95 % confidence interval, and marks `ours` as an estimate. `form` is the
    format of both on screen, unless `shown` gives the text outright.

    The two differ when the gap is more than rounding, `error` and `tolerance` (the paper's own
    error, say) can explain together. Words are compared as they are.
    """

    ours: float | str
    printed: str | None = None
    error: float | None = None
    form: str = ".4g"
    tolerance: float = 0.0
    shown: str | None = None

    @property
    def differs(self) -> bool:
        if self.printed is None:
            return False
        try:
            printed = Decimal(self.printed.replace(",", ""))
            ours = float(self.ours)
        except (InvalidOperation, ValueError):
            return str(self.ours) != self.printed
        if not (printed.is_finite() and math.isfinite(ours)):
            return ours != float(printed)
        rounding = 0.5 * 10.0 ** int(printed.as_tuple().exponent) * (1 + 1e-9)
        return abs(ours - float(printed)) > rounding + (self.error or 0.0) + self.tolerance

    def __str__(self) -> str:
        text = self.shown or (
            self.ours if isinstance(self.ours, str) else format(self.ours, self.form)
        )
        if self.error is not None:
            text += f" ± {self.error:{self.form}}"
        if self.printed is not None:
            text += f" ({self.printed}){'*' if self.differs else ''}"
        return text

    def describe_as_json(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("ours", "error", "printed", "differs")}


@dataclass(frozen=True)
class Table(Result):
    """Rows of `Value`s, numbers and words, saved as `name`.csv.

    The first `labels` columns say what a row is. A table that is not `shown` is only saved:
    the points behind a figure, for instance.
    """

    name: str
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    labels: int = 1
    shown: bool = True

    def __post_init__(self) -> None:
        for row in self.rows:
            if len(row) != len(self.header):
                raise ValueError(f"{self.name}: {len(row)} cells under {len(self.header)} headings")

    def text_rows(self) -> list[list[str]]:
        return [[_text(cell) for cell in row] for row in self.rows]

    def values(self) -> list[Value]:
        return [cell for row in self.rows for cell in row if isinstance(cell, Value)]

    def to_frame(self) -> "pd.DataFrame":
        """The columns of the CSV file."""
        import pandas as pd

        header, *rows = self.csv_rows()
        return pd.DataFrame(rows, columns=header)

    def csv_rows(self) -> list[list[Any]]:
        """The header and the rows at full precision, with a column for each part of a `Value`."""
        columns: list[list[Any]] = []
        for index, heading in enumerate(self.header):
            cells = [row[index] for row in self.rows]
            values = [cell if isinstance(cell, Value) else Value(cell) for cell in cells]
            columns.append([heading, *(value.ours for value in values)])
            if any(value.error is not None for value in values):
                columns.append([f"{heading} error", *(value.error for value in values)])
            if any(value.printed is not None for value in values):
                columns.append([f"{heading} printed", *(value.printed for value in values)])
                marks = (None if value.printed is None else value.differs for value in values)
                columns.append([f"{heading} differs", *marks])
        return [list(row) for row in zip(*columns, strict=True)]


@dataclass(frozen=True)
class Report:
    """A study's tables, its notes (a short paragraph each), and its figures by file stem."""

    tables: Sequence[Table] = ()
    notes: Sequence[str] = ()
    figures: Mapping[str, "Figure"] = field(default_factory=dict)

    def save(self, folder: str | os.PathLike[str], latex: bool = False) -> list[Path]:
        """Write each table as CSV and each figure as PNG, whole or not at all; give the paths.

        With `latex`, the tables that are shown are also written as they are printed.
        """
        paths = []
        for table in self.tables:
            paths.append(Path(folder, f"{table.name}.csv"))
            with replacing(paths[-1]) as draft, draft.open("w", newline="", encoding="utf-8") as f:
                csv.writer(f).writerows(table.csv_rows())
            if latex and table.shown:
                paths.append(Path(folder, f"{table.name}.tex"))
                write_latex(table.header, table.text_rows(), paths[-1])
        for name, picture in self.figures.items():
            paths.append(Path(folder, f"{name}.png"))
            save_small_png(picture, paths[-1])
        return paths


def save_small_png(picture: "Figure", path: str | os.PathLike[str], dpi: int = 120) -> None:
    """A line drawing has few colours, so a palette makes it about a third of the size."""
    from PIL import Image

    drawn = io.BytesIO()
    picture.savefig(drawn, format="png", dpi=dpi)
    # Maximum coverage keeps the colours of thin lines, which other methods merge with grey.
    small = Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    with replacing(path) as draft:
        small.save(draft, optimize=True)


def _text(cell: Any) -> str:
    if cell is None:
        return ""
    return f"{cell:.4g}" if isinstance(cell, float) else str(cell)
