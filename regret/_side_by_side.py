"""Several results in one table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from regret._results import Result

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class SideBySide(Result):
    """One table of several results, for `to_frame` and `to_latex`.

    Attributes
    ----------
    results : dict
        The results by name.
    wide : bool
        Whether tables by sample size share their rows, with a group of columns for each result.
        Otherwise they follow one another, under a first column `policy`.
    """

    results: dict[str, Result]
    wide: bool

    def to_frame(self) -> "pd.DataFrame":
        """The table at full precision. A wide one has columns such as "ERM upper".

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import regret
        >>> curve = regret.learning_curve(regret.policies.ERM(), [0, 0], regret.Newsvendor(q=0.9))
        >>> list(regret.side_by_side({"ERM": curve}).to_frame())
        ['n', 'ERM lower', 'ERM upper']
        """
        return flattened(self._joined({name: r._table() for name, r in self.results.items()}))

    def __repr__(self) -> str:
        return flattened(self._rounded_table(6)).to_string(index=False, max_rows=30)

    def _rounded_table(self, digits: int) -> "pd.DataFrame":
        return self._joined({name: r._rounded_table(digits) for name, r in self.results.items()})

    def _joined(self, tables: dict[str, "pd.DataFrame"]) -> "pd.DataFrame":
        import pandas as pd

        if not self.wide:
            name = "result" if any("policy" in table for table in tables.values()) else "policy"
            return pd.concat(tables, names=[name]).reset_index(name).reset_index(drop=True)
        by_size = {name: table.set_index("n") for name, table in tables.items()}
        return pd.concat(by_size, axis=1).sort_index().reset_index(col_level=1)


def side_by_side(results: Mapping[str, Result], *, wide: bool | None = None) -> SideBySide:
    """One table of several results, such as the learning curves of several policies.

    Parameters
    ----------
    results : mapping
        Results of one kind, each under the name that the table shows.
    wide : bool, optional
        One row a sample size, and a group of columns for each result. That is the default for
        curves and comparisons; other results follow one another, a worst case in one row.

    Returns
    -------
    SideBySide
        It has `to_frame()` and `to_latex()`.

    Examples
    --------
    >>> import regret
    >>> problem = regret.Newsvendor(q=0.9)
    >>> policies = {"ERM": regret.policies.ERM(), "5 nearest": regret.policies.NearestNeighbors(5)}
    >>> curves = {
    ...     name: regret.learning_curve(policy, [0.02] * 20, problem, sizes=[10, 20])
    ...     for name, policy in policies.items()
    ... }
    >>> regret.side_by_side(curves).to_frame().shape
    (2, 5)
    """
    if not isinstance(results, Mapping) or not results:
        raise ValueError('side_by_side takes results by name, such as {"ERM": curve}')
    for name, result in results.items():
        if not isinstance(result, Result):
            raise ValueError(f"{name} is a {type(result).__name__}, not a result of regret")
    by_size = all(hasattr(r, "to_frame") and "n" in r._table() for r in results.values())
    if wide and not by_size:
        raise ValueError("only tables with a row for each sample size can be set side by side")
    named = {str(name): result for name, result in results.items()}
    return SideBySide(named, by_size if wide is None else bool(wide))


def flattened(table: "pd.DataFrame") -> "pd.DataFrame":
    """With one line of column names."""
    if table.columns.nlevels == 1:
        return table
    return table.set_axis([" ".join(names).strip() for names in table.columns], axis=1)
