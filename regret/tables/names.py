"""Match the names of columns, however they are spelled, to words and to what the user typed."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

_FILLERS = "of the is id no nr number code name key start starting end ending commencing daily \
    weekly monthly total actual net unit kg pcs"

# A name that is made wholly of these is split into them.
_COMMON_WORDS = "account actual amount amt article art base bill branch business cancel \
    canceled cancelled category city class cnt code cost count country created cust customer daily \
    date day deal delivered delivery demand department dept desc description discount doc document \
    due each end family fiscal flag forecast gross group holiday id inv invoice invoiced is item \
    items key line list loc location material month monthly name nbr net no nr num number of ord \
    order ordered orders out paid part pay payment per period postal posting price prod product \
    promo qty quantity receipt region return returned revenue row sale sales sell selling ship \
    shipped shop site size sku sold start state status stock store tax temp ticket time total \
    trans transaction txn type unit units value vat void voided volume warehouse week weekly year"
_WHOLE_WORDS = {"datetime", "weekday", "weekend", "weeknum", "stockout", "stockouts", "lineitem"}
_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")


@lru_cache(maxsize=1024)
def words(name: str) -> tuple[str, ...]:
    """`Units Sold (kg)`, `units_sold`, `UnitsSold` and `UNITSSOLD` are all ("units", "sold")."""
    if name.startswith(("=", "+", "-", "@")):  # =SUM(A1) is someone's name for it, not "sum"
        return (name,)
    name = re.sub(r"\(.*\)|\[.*\]", " ", _CAMEL_HUMP.sub(" ", name))
    found = re.findall(r"[^\W_]+", without_accents(name).casefold())
    return tuple(part for word in found for part in _parts(word) or (word,))


def without_accents(text: str) -> str:
    if text.isascii():
        return text
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


@lru_cache(maxsize=4096)
def _parts(word: str) -> tuple[str, ...]:
    """The common words that run together in `word`, longest first; none if there are others."""
    if word in _ranks(_COMMON_WORDS) or word in _WHOLE_WORDS:
        return (word,)
    if len(word) > 40:
        return ()
    for cut in range(len(word) - 2, 1, -1):
        if word[:cut] in _ranks(_COMMON_WORDS) and (rest := _parts(word[cut:])):
            return (word[:cut], *rest)
    return ()


@lru_cache
def _ranks(kind: str) -> dict[str, int]:
    return {word: place for place, word in enumerate(kind.split())}


def rank(name: str, kind: str) -> int | None:
    """How early in `kind` a name comes; None unless it says that and nothing else."""
    said = words(name)
    ranks = _ranks(kind)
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
