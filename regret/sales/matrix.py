"""A sales table as a matrix of demand: a row a product, a column a period."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from regret._checks import Floats, Ints, Mask
from regret.sales.time.calendar import Calendar
from regret.sales.time.stopping import long_stopped

MAX_MATRIX = 120_000_000  # products × periods


@dataclass(frozen=True)
class Failure:
    """A product that gets no order, and why.

    Attributes
    ----------
    series : str
        The product's name.
    error : str
        The cause, with its row and column where it has one, and the flag that settles it.

    Examples
    --------
    >>> import pandas as pd
    >>> import regret
    >>> sales = pd.DataFrame({"rye": [4, 6, 5], "buns": [7, -2, 9]})
    >>> (failure,) = regret.order(sales, q=0.9, drift=0.01).failures
    >>> failure.series
    'buns'
    >>> failure.error
    "row 1, column 'buns' holds '-2', which is negative; mend it, or give --negative ..."
    """

    series: str
    error: str


@dataclass(frozen=True)
class Context:
    """A context column, laid out like the demand. Texts are numbered, and only equal or not."""

    name: str
    values: Floats
    numeric: bool


@dataclass(frozen=True)
class Sales:
    """All that planning needs of a table. Whatever is laid out like `demand` has its shape."""

    products: list[str]
    demand: Floats  # NaN where missing
    calendar: Calendar
    contexts: list[Context]
    failures: list[Failure]
    columns: str  # which columns were read as what
    notes: list[str]
    extras: dict[str, Context] = field(default_factory=dict)  # by the flag that named each
    covariates: list[Context] = field(default_factory=list)
    rows: Floats | None = None  # each figure's row in the file; kept only beside extras
    keys: tuple[str, ...] = ()  # the columns that give the parts of a product's name
    unused: tuple[str, ...] = ()  # the columns that were read as nothing

    @property
    def observed(self) -> Ints:
        """The columns that hold any demand."""
        return np.flatnonzero(~np.isnan(self.demand).all(axis=0))

    @property
    def summary(self) -> str:
        """One line in which a person can see a misread."""
        calendar = self.calendar
        observed = self.observed
        first, last = (calendar.label(time) for time in calendar.times[observed[[0, -1]]])
        period = calendar.name(calendar.step)
        count = len(self.products)
        typical = np.median(np.nanmean(self.demand[:: max(1, count // 2000)], axis=1))
        amount = f"{typical:,.0f}" if typical >= 100 else f"{typical:.3g}"
        periods = f"{period}{'s' * (observed.size > 1)}"
        if period[0].isdigit():
            periods = f"periods of {period}"
        return (
            f"{count:,} product{'s' * (count > 1)}, {observed.size:,} {periods} from {first} to "
            f"{last}; typical demand {amount} per {period}"
        )

    def row_of(self, product: int, column: int) -> str | None:
        """Where the file has that product's row for that period, if `extras` were read."""
        row = np.nan if self.rows is None else self.rows[product, column]
        return None if np.isnan(row) else f"row {row:.15g}"

    def stopped(self, target: int) -> Mask:
        """The products that had long stopped selling, judged from the periods before `target`."""
        calendar = self.calendar
        past = int(np.searchsorted(calendar.times, target))
        positions = calendar.positions(calendar.times[:past])
        return long_stopped(self.demand[:, :past], positions, calendar.periods_a_year)

    def mapped(self, change: Callable[[Floats], Floats]) -> "Sales":
        """With `change` made to the demand, and to all that is laid out like it."""

        def changed(context: Context) -> Context:
            return replace(context, values=change(context.values))

        return replace(
            self,
            demand=change(self.demand),
            contexts=list(map(changed, self.contexts)),
            extras={flag: changed(extra) for flag, extra in self.extras.items()},
            covariates=list(map(changed, self.covariates)),
            rows=None if self.rows is None else change(self.rows),
        )

    def select(self, rows: Ints) -> "Sales":
        chosen = self.mapped(lambda values: values[rows])
        return replace(chosen, products=[self.products[i] for i in rows])


def check_size(products: int, periods: int) -> None:
    if products * int(periods) > MAX_MATRIX:
        raise ValueError(
            f"{products:,} products by {periods:,} dates is above the limit of {MAX_MATRIX:,}; "
            "check --by, add up with --period, or split the table"
        )


def none_left(failures: Sequence[Failure]) -> ValueError:
    others = f" (none of the {len(failures):,} products can be used)" if failures[1:] else ""
    return ValueError(failures[0].error + others)
