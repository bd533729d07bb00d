"""Which column of an items table holds which field."""

import re
from collections.abc import Collection
from difflib import get_close_matches

import numpy as np

from regret.sales.columns import vocabulary
from regret.tables import names
from regret.tables.table import Table, matches

# Spellings have their words run together, and those of _FILLERS left out. These leave no doubt,
# so two columns for one field are refused.
_CERTAIN = {
    "underage": "underage underagecost costunderage cu shortagecost costshortage stockoutcost "
    "lostsalecost lostsalescost backordercost understockcost",
    "overage": "overage overagecost costoverage co holdingcost wastecost costwaste overstockcost "
    "excesscost leftovercost",
    "service": "service servicelevel targetservice targetservicelevel serviceleveltarget "
    "servicetarget cycleservicelevel csl servicegrad",
    "on_hand": "onhand stock instock stockonhand onhandstock inventory inventoryonhand "
    "onhandinventory currentstock stocklevel soh qoh bestand lagerbestand",
    "on_order": "onorder stockonorder openorder openorders openpo incoming inbound intransit",
    "pack": "pack packsize casesize casepack case boxsize box cartonsize carton ordermultiple "
    "multiple lotsize batchsize vpe",
    "minimum": "minimum min moq minorder minimumorder orderminimum mindestmenge "
    "mindestbestellmenge",
    "lead_time": "leadtime",
    "lead_unit": "leadtimeuom",
    "salvage": "salvage salvagevalue salvageprice",
}
# These serve where no column has a certain spelling; of several, the earliest here does.
_LIKELY = {
    "on_hand": "available availablestock stockavailable availableinventory inventoryavailable "
    "avail freestock currentinventory closingstock physicalstock stockbalance inventorylevel "
    "verfugbar stockdisponible disponible existencias giacenza voorraad estoque",
    "on_order": "onpo openpos onpurchaseorder openpurchaseorders duein incomingstock",
    "pack": "innerpack outer ordermultiples orderincrement verpackungseinheit",
    "minimum": "minimumpurchase minpurchase",
    "lead_time": "supplierleadtime vendorleadtime purchaseleadtime orderleadtime deliveryleadtime "
    "replenishmentleadtime averageleadtime avgleadtime leadtimes lead lt deliverytime "
    "planneddeliverytime lieferzeit wiederbeschaffungszeit delai delaidelivraison plazodeentrega "
    "levertijd",
    "salvage": "residualvalue scrapvalue leftovervalue clearanceprice restwert",
    "price": "price sellingprice sellprice salesprice retailprice saleprice retail listprice rrp "
    "verkaufspreis vk preis prixdevente prix preciodeventa precio",
    "cost": "cost costprice purchaseprice purchasecost buyprice buyingprice landedcost itemcost "
    "costitem productcost suppliercost supplierprice vendorcost vendorprice standardcost stdcost "
    "lastcost averagecost avgcost wholesaleprice einkaufspreis ek prixdachat costo coste",
    "supplier": "supplier suppliername vendor vendorname preferredsupplier preferredvendor "
    "primarysupplier primaryvendor mainsupplier defaultsupplier lieferant fournisseur proveedor "
    "fornitore leverancier suppliercode vendorcode supplierid vendorid supplierno vendorno "
    "suppliernumber vendornumber",
}
FIELDS = tuple(field for field in _CERTAIN | _LIKELY if field != "lead_unit")
_CERTAIN_FIELD = {word: field for field, words in _CERTAIN.items() for word in words.split()}
_LIKELY_FIELD = {word: field for field, words in _LIKELY.items() for word in words.split()}
_FIELD = _CERTAIN_FIELD | _LIKELY_FIELD
_FILLERS = {"qty", "quantity", "units", "unit", "pieces", "pcs", "per", "of", "pct", "percent"}
_NO_SLIPS = {"average", "coverage", "order", "orders", "reorder", "package", "costaverage"}
_PACKS = r"(?i)[(\[].*\b(pack|case|box|carton|pallet|dozen|100+)(e?s)?\b"

# The days in each unit of a lead time; NaN stands for the sales' own period.
_UNITS = {
    r"h|hrs?|hours?|stunden?": 1 / 24,
    r"(calendar ?)?(d|dys?|days?)|tagen?|tag|jours?|dias?|giorni|dagen": 1.0,
    r"(work(ing)?|business|bus|week) ?days?|[wb]d|(werk|arbeits)tagen?": 7 / 5,
    r"w|wks?|weeks?|wochen?|semaines?|semanas?|settimane|weken": 7.0,
    r"m|mos?|mths?|months?|monat(en?)?|mois|mes(es|i)?|maanden": 365.25 / 12,
    r"quarters?": 365.25 / 4,
    r"y|yrs?|years?": 365.25,
    r"periods?": np.nan,
}
_ANY_UNIT = re.compile(rf"\b(?:in )?({'|'.join(_UNITS)})\b")


def days_in_unit(text: str) -> float | None:
    """The days in the unit of time that `text` is: NaN for "periods", and None if it is none."""
    unit = _plain_words(text)
    return next((days for pattern, days in _UNITS.items() if re.fullmatch(pattern, unit)), None)


def days_in_title(title: str) -> float | None:
    """As `days_in_unit`, for the unit in a title such as "Lead time (days)"."""
    found = _ANY_UNIT.search(_plain_words(title).replace("leadtime", "lead time "))
    return None if found is None else days_in_unit(found[1])


def field_of(title: str) -> str | None:
    return _FIELD.get(_spelling(title))


def is_certain(title: str) -> bool:
    return _spelling(title) in _CERTAIN_FIELD


def is_known(title: str) -> bool:
    return field_of(title) is not None or vocabulary.is_known(title)


def find_fields(table: Table) -> dict[str, int]:
    """Each field's column. Titles that could mislead are refused."""
    fields: dict[str, int] = {}
    spellings = [_spelling(title) for title in table.names]
    for column, spelling in enumerate(spellings):
        field = _CERTAIN_FIELD.get(spelling)
        if field and fields.setdefault(field, column) != column:
            both = f"{table.names[fields[field]]!r} and {table.names[column]!r}"
            raise ValueError(f"the columns {both} could each be {field}; rename or drop one")
    for spelling, field in _LIKELY_FIELD.items():
        if field not in fields and spelling in spellings:
            column = spellings.index(spelling)
            if field != "on_hand" or _has_numbers(table, column):
                fields[field] = column
    if {"min", "minimum"} & {*spellings} and {"max", "maximum"} & {*spellings}:
        raise ValueError(
            f"beside a maximum, {table.names[fields['minimum']]!r} may be a level of stock; call "
            "it 'min_order' if it is the least that can be ordered, and otherwise drop it"
        )
    _refuse_slips(table, fields)
    if not fields:
        raise ValueError(
            f"none of the columns {names.listed(table.names, 8)} is called {', '.join(FIELDS)}"
        )
    return fields


def notes_on_fields(table: Table, fields: dict[str, int], keys: Collection[int]) -> list[str]:
    """What was assumed of the columns, and which were not used. `keys` name the products."""
    notes = []
    titles = {field: table.names[column] for field, column in fields.items()}
    guessed = [
        f"{title!r} as {field}"
        for field, title in titles.items()
        if not is_certain(title) and _spelling(title) != field
    ]
    if guessed:
        notes.append(f"Items: read {', '.join(guessed)}.")
    in_packs = [
        title for field, title in titles.items() if field != "pack" and re.search(_PACKS, title)
    ]
    if in_packs:
        notes.append(f"Items: read {names.listed(in_packs)} in the units of the sales, not packs.")
    used = {*fields.values(), *keys}
    unused = [title for column, title in enumerate(table.names) if column not in used]
    if unused:
        notes.append(f"Columns of the items not used: {names.listed(unused, 40)}.")
    return notes


def _plain_words(text: str) -> str:
    """In lower case and without signs, but with what stands in brackets."""
    return " ".join(names.words(re.sub(r"[()\[\]]", " ", text)))


def _spelling(title: str) -> str:
    """A field's spelling, if the title is one but for its units; or else its words run together."""
    if re.fullmatch(r"leadtime(unit|uom|unitofmeasure)", "".join(names.words(title))):
        return "leadtimeuom"
    words = [word for word in names.words(title) if word not in _FILLERS]
    joined = re.sub(r"(usd|eur|gbp|chf)$", "", "".join(words))
    timeless = re.sub(r"(days|weeks|months)$", "", _ANY_UNIT.sub("", " ".join(words)))
    timeless = timeless.replace(" ", "")
    if _FIELD.get(timeless) == "lead_time":
        return timeless
    bare = re.sub(r"^(qty|quantity|units?)|(qty|quantity|units)$", "", joined)  # QTYONHAND
    return bare if bare in _FIELD else joined


def _has_numbers(table: Table, column: int) -> bool:
    """`Available` may say whether, and not how many."""
    return bool(matches(table.texts, r".*\d.*")[table.codes[:, column]].any())


def _refuse_slips(table: Table, fields: dict[str, int]) -> None:
    lacking = [
        spelling
        for spelling, field in _CERTAIN_FIELD.items()
        if field not in fields and len(spelling) > 3
    ]
    for title in table.names:
        spelling = _spelling(title)
        if is_known(title) or spelling in _NO_SLIPS or names.mentions(title, "id code name"):
            continue
        for close in get_close_matches(spelling, lacking, 3, cutoff=0.75):
            if _is_slip(spelling, close):
                raise ValueError(
                    f"the column {title!r} looks like {_CERTAIN_FIELD[close]!r} misspelt; correct "
                    "it, or give it a quite different name"
                )


def _is_slip(typed: str, meant: str) -> bool:
    """Whether a letter was dropped, added or moved; in a long word, changed too."""
    if len(meant) < 6 and len(typed) == len(meant):  # rack, back and stack are words
        return sorted(typed) == sorted(meant)
    return bool(_less_a_letter(typed) & _less_a_letter(meant))


def _less_a_letter(word: str) -> set[str]:
    return {word, *(word[:i] + word[i + 1 :] for i in range(len(word)))}
