"""Write a table as a LaTeX `tabular` that needs no package."""

import math
import os
from collections.abc import Sequence
from typing import Any

from regret._files import replacing

_MATH = {"±": "pm", "†": "dagger", "≤": "le", "≥": "ge", "×": "times", "∞": "infty", "Δ": "Delta"}
_MATH |= {"ζ": "zeta", "γ": "gamma", "ρ": "rho", "ε": "varepsilon", "λ": "lambda", "σ": "sigma"}
_ESCAPES = str.maketrans(
    {
        **{character: f"\\{character}" for character in "&%$#_{}"},
        # After the \\ that ends a row, a bare [ or * would be read as its option.
        **{character: f"{{{character}}}" for character in "[*"},
        **{character: f"${character}$" for character in "<>|"},
        **{character: f"$\\{name}$" for character, name in _MATH.items()},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "−": "$-$",
        "\n": " ",
    }
)


def write_latex(
    header: Sequence[str], rows: Sequence[Sequence[Any]], path: str | os.PathLike[str]
) -> None:
    """Floats get six digits. Columns that start with a word are set to the left."""
    first = rows[0] if rows else header
    columns = "".join("l" if isinstance(c, str) and not c[:1].isdigit() else "r" for c in first)
    head, *body = (" & ".join(map(_cell, row)) + r" \\" for row in (header, *rows))
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", head, r"\hline", *body, r"\hline"]
    with replacing(path) as draft:
        draft.write_text("\n".join([*lines, r"\end{tabular}", ""]), encoding="utf-8")


def _cell(value: Any) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value).translate(_ESCAPES)
    if math.isinf(value):
        return r"$\infty$" if value > 0 else r"$-\infty$"
    digits, _, exponent = f"{value:g}".partition("e")
    if exponent:
        return rf"${digits} \times 10^{{{int(exponent)}}}$"
    return f"${digits}$" if value < 0 else digits
