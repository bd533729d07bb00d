"""A table as a LaTeX `tabular`, in ASCII, that pdflatex compiles with no package."""

import math
import os
import re
import unicodedata
from collections.abc import Sequence
from functools import cache
from itertools import groupby
from typing import Any

from regret._files import replacing

_GREEK = "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho"
_GREEK += " varsigma sigma tau upsilon varphi chi psi omega"
_CAPITALS = "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P - Sigma T Upsilon Phi X Psi Omega"
_SYMBOLS = {
    "±": "pm", "∓": "mp", "×": "times", "÷": "div", "·": "cdot", "∞": "infty", "√": "surd",
    "≤": "le", "≥": "ge", "≠": "ne", "≈": "approx", "∼": "sim", "≡": "equiv", "∝": "propto",
    "≪": "ll", "≫": "gg", "∈": "in", "∉": "notin", "⊂": "subset", "⊆": "subseteq", "∅": "emptyset",
    "∪": "cup", "∩": "cap", "∑": "Sigma", "∏": "Pi", "∫": "int", "∂": "partial", "∇": "nabla",
    "→": "to", "←": "gets", "↑": "uparrow", "↓": "downarrow", "⇒": "Rightarrow", "‖": "|",
    "†": "dagger", "‡": "ddagger", "•": "bullet", "∗": "ast", "⋆": "star", "ℓ": "ell",
    "ϕ": "phi", "ϵ": "epsilon", "ϑ": "vartheta", "∆": "Delta", "µ": "mu", "⌈": "lceil",
    "⌉": "rceil", "⌊": "lfloor", "⌋": "rfloor", "∀": "forall", "∃": "exists",
}  # fmt: skip
_ACCENTS = {
    "\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0304": "=", "\u0306": "u",
    "\u0307": ".", "\u0308": '"', "\u030a": "r", "\u030b": "H", "\u030c": "v", "\u0323": "d",
    "\u0327": "c",
}  # fmt: skip
_TEXT = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    # After the \\ that ends a row, a bare [ or * would be read as its option.
    **{character: f"{{{character}}}" for character in "[*"},
    **{character: f"${character}$" for character in "<>|"},
    **{character: f"$\\{name}$" for character, name in _SYMBOLS.items()},
    **{
        chr(ord(first) + place): f"$\\{name}$" if name[1:] else name
        for first, names in (("α", _GREEK), ("Α", _CAPITALS))
        for place, name in enumerate(names.split())
    },
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "`": r"\`{}", "−": "$-$", "–": r"\textendash{}", "—": r"\textemdash{}", "…": r"\ldots{}",
    "‘": "{`}", "’": "'", "“": "{``}", "”": "''", "′": "$'$", "°": r"$^\circ$", "⁄": "/",
    "ß": r"\ss{}", "æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "Œ": r"\OE{}", "ø": r"\o{}",
    "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}", "ı": r"\i{}", "£": r"\pounds{}", "€": "EUR",
}  # fmt: skip


def tabular(
    header: Sequence[str],
    rows: Sequence[Sequence[Any]],
    digits: int = 6,
    groups: Sequence[str] = (),
) -> str:
    """Columns that start with a word are set to the left. `groups` head runs of columns."""
    first = rows[0] if rows else header
    columns = "".join("l" if isinstance(c, str) and not c[:1].isdigit() else "r" for c in first)
    head, *body = ([_cell(value, digits) for value in row] for row in (header, *rows))
    spans = [
        rf"\multicolumn{{{len(list(run))}}}{{c}}{{{_text(name)}}}" for name, run in groupby(groups)
    ]
    lines = [
        rf"\begin{{tabular}}{{{columns}}}",
        r"\hline",
        *(_row(cells) for cells in (spans, head) if cells),
        r"\hline",
        *map(_row, body),
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def write_latex(
    header: Sequence[str], rows: Sequence[Sequence[Any]], path: str | os.PathLike[str]
) -> None:
    with replacing(path) as draft:
        draft.write_text(tabular(header, rows), encoding="ascii")


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _cell(value: Any, digits: int) -> str:
    if not isinstance(value, float):
        return "" if value is None else _text(str(value))
    if not math.isfinite(value):
        return "" if math.isnan(value) else r"$\infty$" if value > 0 else r"$-\infty$"
    mantissa, _, exponent = f"{value:.{digits}g}".partition("e")
    if exponent:
        return rf"${mantissa} \times 10^{{{int(exponent)}}}$"
    return f"${mantissa}$" if value < 0 else mantissa


def _text(text: str) -> str:
    """Text stays text: nothing in it can act as a command."""
    letters = re.findall(r"(?s).[\u0300-\u036f]*", unicodedata.normalize("NFC", text))
    return re.sub("-(?=-)", "-{}", "".join(map(_letter, letters)))  # two hyphens make a dash


@cache
def _letter(letter: str) -> str:
    """One character with its accents. What the standard fonts lack shows as its code point."""
    if letter in _TEXT:
        return _TEXT[letter]
    if letter.isspace():
        return " "
    if letter.isascii() and letter.isprintable():
        return letter
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if len(marks) == 1 and marks[0] in _ACCENTS and base.isascii() and base.isalpha():
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    if (plain := unicodedata.normalize("NFKC", letter)) != letter:
        kind = unicodedata.decomposition(letter[0]).partition(" ")[0]
        script = {"<sub>": r"\textsubscript", "<super>": r"\textsuperscript"}.get(kind, "")
        return f"{script}{{{_text(plain)}}}"
    return "".join(f"{{[}}U+{ord(character):04X}]" for character in letter)
