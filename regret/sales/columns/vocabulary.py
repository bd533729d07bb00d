"""What the columns of a sales table are commonly called, in lower case and without accents."""

import re
from typing import NamedTuple

from regret.tables.names import rank, words


class Words(NamedTuple):
    """Patterns for one kind of column, by how surely they show it where columns may be products."""

    at_the_end: str  # enough at the end of a name
    alone: str  # only if no word of the name is unknown: "chicken stock" is a product
    faint: str  # only if the values are unlike a product's too


def _any(spellings: str) -> str:
    """A pattern for one of these words. An underscore stands for a space."""
    return f"(?:{'|'.join(spellings.split()).replace('_', ' ')})"


# Lists of words. A name that says one of these and nothing else settles what its column is.
DATE = "date dates datum fecha data ds timestamp datetime time day tag jour week woche semaine kw \
    month monat mois quarter period periode t year jahr"
DEMAND = "demand demands sales sold units quantity qty volume orders menge absatz nachfrage \
    verkauf quantite ventes demande ventas demanda cantidad unidades"
# From the widest to the narrowest, which is the order of the parts of a product's name.
PLACE = "country region warehouse location site branch store shop outlet filiale magasin tienda \
    werks channel"
GROUP = "category department dept family"
PRODUCT = "series unique product produkt produit producto item article artikel material part \
    ingredient sku matnr ean upc"
KEY = f"{PLACE} {GROUP} {PRODUCT}"

# Patterns. These words are evidence, to be weighed with the rest of the name and with the values.
DATE_PARTS = {
    "year": _any("year yr fy jahr geschaftsjahr annee ano anno jaar rok"),
    "quarter": _any("quarter qtr quartal trimestre"),
    "month": _any("month mth monat mois mes mese maand"),
    "period": _any("period per periode periodo"),
    "week": _any("week wk weeknum woche kalenderwoche kw cw semaine semana settimana"),
    "day": _any("day tag jour dia giorno dag"),
}
FISCAL = _any("fiscal fy financial retail accounting geschaftsjahr")
CLOCK = _any("time hour hr minute uhrzeit zeit heure hora ora tijd godzina")
QUANTITY = _any(
    r"demands? sold units quantity quantities qty qnty quant volume pieces pcs cases count cnt "
    r"items packs boxes cartons portions servings cups bottles shipped consumption usage "
    r"\w*menge \w*absatz nachfrage anzahl stuck(zahl)? stk verkauft\w* quantites? qte unites "
    r"demande vendue?s? demanda cantidad cant unidades uds piezas vendid[oa]s? quantita qta pezzi "
    r"vendut[aeio] quantidade qtde? aantal stuks verkocht antal antall ilosc sztuk mnozstvi pocet "
    r"adet miktar jumlah количество кол_во .*数量 销量 個数"
)
SALES = _any(r"sales? verkaufe? ventes? ventas? vendas? vendite verkoop sprzedaz продажи")
PRODUCT_LIKE = _any(
    r"\w*product product(o|name|naam|code)? produ[kt]\w* produit prodotto \w*item(name|code)? "
    r"artikel\w* arti(cle|culo|colo|go) sku ean upc gtin plu asin barcode stock_?code material "
    r"description desc bezeichnung designation libelle descripcion descrizione omschrijving towar "
    r"urun model make dish drink coffee товар 商品.*"
)
PLACE_LIKE = _any(
    r"store shop branch outlet warehouse depot site plant filiale? standort magasin tienda "
    r"sucursal negozio loja winkel sklep магазин"
)
RECEIPT = _any(
    r"receipt invoice transaction trans txn ticket order bill check basket sale document "
    r"(kassen)?bon(nummer|nr)? beleg\w* rechnung\w* bestell(ung|nummer) auftrag\w* facture factura "
    r"fattura fatura factuur commande pedido recibo scontrino ordine paragon\w* чек\w*"
)
CODE = _any(r"id no nr nbr num number numero code codigo cod ref reference key # \w*nummer")
# Whole numbers under such a name stand for kinds of things, and measure nothing.
KIND = _any(r"group grp class type kind segment division \w*gruppe \w*klasse groupe grupo gruppo")
# In a log that has customers, these places are theirs, and hold no stock.
ADDRESS = _any(r"country region")
CUSTOMER = _any(r"customer cust client cliente kunde\w* buyer")
# Names that mean sales, and in money.
TURNOVER = _any(r"\w*umsatz omzet turnover")
# Texts that say something of a sale, but not what was sold.
NO_PRODUCT = _any(
    r"pay\w* paid cash card tender zahl\w* paiement pago pagamento status currency customer client "
    r"cliente kunde\w* member gender email phone billing shipping cashier staff employee server "
    r"operator till register terminal table notes? comments? remarks? weather event holiday "
    r"promo\w* discount tax unit uom weekday weekend wochentag daypart zone"
)
PEOPLE = _any(
    r"footfall traffic visitors visits customers guests covers transactions receipts "
    r"besucher kunden gaste clients clientes"
)
# What is settled before a period starts, and what is known only with its demand.
DISCOUNT = _any(r"discounts? markdown\w* rabatt remise descuento sconto korting promo\w*")
PRICE = _any(r"prices? \w*preis prix precio prezzo preco prijs")
KNOWN_AHEAD = f"(?:{PRICE}|{DISCOUNT})"
OUTCOME = _any(
    rf"{PEOPLE} total revenue amount stock inventory on_hand sold_?out stock_?outs? oos \w*bestand "
    r"returns? returned refund\w* lost waste forecasts? prognose customer guest visitor std rating "
    r"weekday weekend dow underage overage till register table cashier kasse lane pos"
)
# What cells say of a line, and what their column is called.
STATUS = _any(r"\w*status state stage estado statut etat stato situacao")
CANCELLED = _any(
    r"cancel(l?ed|lation|lations|ad[oa])? void(ed)? deleted rejected declined failed "
    r"storn(o|iert|ierung|ato) annul(é|ée|e|ee|lat[oa]|leret|lert) anulad[oa] geannuleerd "
    r"anulowan[eoy] makulerad отмен[её]н[ао]?"
)
REFUNDED = _any(r"refund(ed)? return(ed)? retoure? erstattet rembours[ée]e? devuelto reembolsado")
NOT_WHOLLY = r"(.*[^\pL])?(part(ial)?(ly)?|teil\w*|not|non|no|nicht|request\w*)([^\pL].*)?"
YES = r"y|yes|true|t|x|ja|j|oui|s[ií]|sim|wahr|vrai|✓"
NO = r"n|no|false|f|nein|nee|non|não|falsch|faux"
CIRCUMSTANCE = "a circumstance"
# What a column of numbers may be instead of demand.
NO_DEMAND = {
    "money": Words(
        _any(
            r"\$ prices? revenues? turnover takings costs? cogs profit income discounts? vat "
            r"\w*preis \w*umsatz \w*betrag erlos kosten rabatt mwst prix montant precio importe "
            r"ingresos prezzo importo preco receita prijs omzet bedrag pris cena kwota wartosc "
            r"fiyat tutar harga цена сумма выручка .*金额 .*金額 単価 单价 价格"
        ),
        _any(
            r"money cash paid payment spend margin tax gross subtotal msrp rrp ttc monto remise "
            r"chiffre_d_affaires descuento underage overage"
        ),
        _any(r"tips? fees? ca"),
    ),
    "weather": Words(
        _any(
            r"temp \w*temperatur[ae]? temperatuur tmax tmin tavg humidity precip\w* prcp rainfall "
            r"snowfall wind_?speed cloud_cover weather niederschlag температура"
        ),
        _any(
            r"rain snow wind sunshine clouds? celsius fahrenheit regen pluie lluvia pioggia chuva"
        ),
        _any(r"sun pressure"),
    ),
    CIRCUMSTANCE: Words(
        _any(
            r"% flag (on)?promo promotions? forecasts? budget inventory on_hand sold_?out "
            r"stock_?outs? weekday weekend cpi unemployment \w*bestand prognose"
        ),
        _any(
            r"holidays? event open closed stock returns? returned refund\w* lost waste rating rate "
            r"weeks ratio percent pct lag std index row customer guest visitor hours? minutes? dow "
            r"campaign advert\w* markdown\w* latitude longitude feiertag aktion ferie festivo "
            r"feriado promocion"
        ),
        _any(
            r"plan target share age size lead till register table cashier kasse lane pos offer "
            r"special coupon display zip"
        ),
    ),
}
QUALIFIERS = _any(
    r"of the is has in on at per de del di da du la el [a-z] avg average mean max min high low "
    r"total grand sub net unit unitario unitaire daily weekly monthly actual "
    r"number no nr num nb line "
    r"lineitem item order ordered sell selling retail list public school state bank kg mm cm deg "
    r"degrees media moyenne amount value active outside outdoor air kmh kph km mph ms hpa \d+"
)
TOTAL = r"(grand |sub-?)?totals?:?|(gesamt)?summe:?|gesamt(ergebnis)?:?|sum:?|average:?|mean:?"
_CURRENCY = re.compile(
    r"(?i)([$€£¥₹]|(?<![a-z])(usd|eur|gbp|chf))\W*$|[(\[]([$€£¥₹]|dollars|euros)"
)


def spelled(name: str) -> str:
    """A name as the patterns expect it: its words, and last any sign of money, share or number."""
    signs = ["$"] * bool(_CURRENCY.search(name))
    signs += re.findall(r"(?<![\d ]) ?([%#])\)?$", name)  # but not "Milk 2%"
    return " ".join([*words(name), *signs])


def among(pattern: str) -> str:
    """For a name that has `pattern` as one of its words."""
    return rf"(?:.* )?(?:{pattern})(?: .*)?"


def only(pattern: str, others: str = QUALIFIERS) -> str:
    """For a name that has `pattern` as one of its words, and no words but that and `others`."""
    word = f"(?:{pattern}|{others})"
    return rf"(?:{word} )*(?:{pattern})(?: {word})*"


def is_known(name: str) -> bool:
    return any(rank(name, kind) is not None for kind in (DATE, DEMAND, KEY))
