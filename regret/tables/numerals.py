"""Cells to numbers, with either decimal mark and any thousands separator."""

import unicodedata
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from regret._checks import Floats, Mask
from regret.tables.table import Table, matches

_SLICE = 500_000  # texts converted at once
MISSING = r"|na|n/a|#n/a|n\.a\.|<na>|nan|null|none|\\n"
NUMBER_LIKE = r"[-+−(]?[.,]?\p{Nd}[\p{Nd}.,'’ ．]*(e[-+]?\d+)?[-)]?"


def _spelling(mark: str, other: str) -> str:
    groups = rf"[1-9]\d{{0,2}}(({other}\d{{3}})+|([ '’]\d{{3}})+)|[1-9]\d?(,\d\d)+,\d{{3}}"
    return rf"[-+]?((\d+|{groups})({mark}\d*)?|{mark}\d+)(e[-+]?\d+)?"


_SPELLINGS = {".": _spelling(r"\.", ","), ",": _spelling(",", r"\.")}


def read_numbers(
    table: Table, columns: Sequence[int], decimal: str | None = None
) -> tuple[Floats, Mask]:
    """For each of the table's texts that is in `columns`: its value, and whether it is unreadable.

    The value is NaN where the text is unreadable, or says that the number is missing.
    """
    cells = table.codes[:, columns]
    used = table.distinct(cells)
    stored = used[table.typed[used]]
    used = used[~table.typed[used]]
    texts = _plain(table.texts.take(used))
    fits = {mark: matches(texts, pattern) for mark, pattern in _SPELLINGS.items()}

    def example(which: Mask) -> str:
        row, column = np.unravel_index(np.argmax(np.isin(cells, used[which])), cells.shape)
        return f"{table.place(row, columns[int(column)])} holds {table.text(cells[row, column])!r}"

    decimal = decimal or _decimal_mark(table, texts, fits, example)
    values = np.full(len(table.texts), np.nan)
    for start in range(0, used.size, _SLICE):
        part = slice(start, start + _SLICE)
        spelled = fits[decimal][part]
        digits = pc.replace_substring_regex(texts[part].filter(spelled), rf"[^-\deE{decimal}]", "")
        values[used[part][spelled]] = _finite(pc.replace_substring(digits, ",", "."))
    values[stored] = _finite(table.texts.take(stored))
    unreadable = np.zeros(len(table.texts), dtype=bool)
    unread = np.concatenate([codes[np.isnan(values[codes])] for codes in (used, stored)])
    unreadable[unread] = ~matches(table.texts.take(unread), MISSING)
    return values, unreadable


def _finite(numerals: pa.Array) -> Floats:
    values = numerals.cast(pa.float64()).to_numpy(zero_copy_only=False)
    return np.where(np.isinf(values), np.nan, values + 0.0)  # the sum turns -0 into 0


def _decimal_mark(
    table: Table, texts: pa.Array, fits: dict[str, Mask], example: Callable[[Mask], str]
) -> str:
    """The mark that the `texts` show. `fits` says for each mark which of them it can read."""
    point = fits["."] & ~fits[","]
    comma = fits[","] & ~fits["."]
    if point.any() and comma.any():
        raise ValueError(
            f"{example(point)} but {example(comma)}; say which is the decimal mark with "
            "--decimal point or --decimal comma"
        )
    either = fits["."] & fits[","] & matches(texts, ".*[.,].*")
    # One odd cell is more likely a slip than a reason to read many others a thousandfold.
    settled = (point | comma).sum() > (either.sum() >= 5)
    if either.any() and not settled and (comma.any() or not _is_usual(table, texts, either)):
        raise ValueError(
            f"{example(either)}, where the mark may set off decimals or thousands; name the "
            "decimal mark with --decimal point or --decimal comma"
        )
    return "," if comma.any() else "."


def without_currency(texts: pa.Array) -> pa.Array:
    """With $1.50 and 1,50 € as bare numbers."""
    return pc.replace_substring_regex(
        texts, r"^([-(]?)[$€£¥₹] ?(-?\d[\d.,' ]*\)?)$|^(-?[\d.,' ]*\d) ?[$€£¥₹]$", r"\1\2\3"
    )


def without_percent(texts: pa.Array) -> pa.Array:
    """With 25% as 25e-2, the number that a spreadsheet stores for it."""
    return pc.replace_substring_regex(texts, r"^([-+]?[\d.,]*\d) ?%$", r"\1e-2")


def _plain(texts: pa.Array) -> pa.Array:
    """Full-width digits, the minus sign, and an accountant's (5) and 5-, as ASCII numbers."""
    odd = pa.array(matches(texts, r".*[^ -~].*|\(.*\)|.+-"))
    mended = []
    for text in texts.filter(odd).to_pylist():
        text = unicodedata.normalize("NFKC", text) if "．" in text or text.isdecimal() else text
        negative = text.endswith("-") or (text.startswith("(") and text.endswith(")"))
        mended.append(f"-{text.strip('()-')}" if negative else text.replace("−", "-"))
    return pc.replace_with_mask(texts, odd, pa.array(mended, texts.type)) if mended else texts


def _is_usual(table: Table, texts: pa.Array, either: Mask) -> bool:
    """Whether a comma-separated file reads naturally with a decimal point.

    That is 1.234 with no bare 987 beside it, or "1,234" with one.
    """
    marked = texts.filter(either)
    bare = matches(texts, r"[1-9]\d{0,2}").any()
    natural = matches(marked, r"[^.]*" if bare else r"[^,]*").all()
    return table.delimiter == "," and bool(natural)
