"""What the columns of a sales table are commonly called."""

from regret.tables.names import rank

DATE = "date dates datum fecha data ds timestamp datetime time day tag jour week woche semaine kw \
    month monat mois quarter period periode t year jahr"
DEMAND = "demand demands sales sold units quantity qty volume orders menge absatz nachfrage \
    verkauf quantite ventes demande ventas demanda cantidad unidades"
# From the widest to the narrowest, which is the order of the parts of a product's name.
KEY = "country region warehouse location site branch store shop outlet filiale magasin tienda \
    channel category department dept family series unique product produkt produit producto item \
    article artikel material part ingredient sku ean upc"
# Numbers that stand beside demand in a sheet, and are no product.
ASIDE = "total totals sum summe gesamt price revenue temperature weekday weekend holiday promo \
    promotion index id row temp"
TOTAL = r"(grand |sub-?)?totals?:?|(gesamt)?summe:?|gesamt(ergebnis)?:?|sum:?|average:?|mean:?"
MONEY = r".*([$€£¥₹]|\b(usd|eur|gbp|chf)\b).*"


def is_known(name: str) -> bool:
    return any(rank(name, kind) is not None for kind in (DATE, DEMAND, KEY))
