"""Match the names of columns, however they are spelled, to words and to what the user typed."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

_FILLERS = "of the is id no nr number code name key start starting end ending commencing daily \
    weekly monthly total actual net unit kg pcs"


@lru_cache(maxsize=1024)
def words(name: str) -> tuple[str, ...]:
    """`Units Sold (kg)`, `units_sold` and `UnitsSold` are all ("units", "sold")."""
    if name.startswith(("=", "+", "-", "@")):  # =SUM(A1) is someone's name for it, not "sum"
        return (name,)
    name = re.sub(r"\(.*\)|\[.*\]", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return tuple(re.findall(r"[^\W_]+", plain.casefold()))


@lru_cache
def _ranks(kind: str) -> dict[str, int]:
    return {word: place for place, word in enumerate(kind.split())}


def rank(name: str, kind: str) -> int | None:
    """How early in `kind` a name comes; None unless it says that and nothing else."""
    said, ranks = words(name), _ranks(kind)
    if all(word in ranks or word in _ranks(_FILLERS) for word in said):
        return min((ranks[word] for word in said if word in ranks), default=None)
    return None


def mentions(name: str, kind: str) -> bool:
    return any(word in _ranks(kind) for word in words(name))


def find(name: object, names: Sequence[str], flag: str) -> int:
    """The column that the user means: spelled exactly so, or else in any letter case."""
    wanted = unicodedata.normalize("NFC", " ".join(str(name).split()))
    found = [i for i, other in enumerate(names) if other == wanted]
    found = found or [i for i, other in enumerate(names) if other.casefold() == wanted.casefold()]
    if len(found) != 1:
        count = "several columns are" if found else "no column is"
        raise ValueError(f"{flag}: {count} called {wanted!r}; the columns are {listed(names, 12)}")
    return found[0]


def listed(names: Sequence[object], most: int = 4) -> str:
    shown = ", ".join(repr(name) for name in names[:most])
    return f"{shown} and {len(names) - most:,} more" if len(names) > most else shown


def folded(name: str) -> str:
    """The same for names that differ only in letter case or in the width of characters."""
    return unicodedata.normalize("NFKC", name).casefold()
