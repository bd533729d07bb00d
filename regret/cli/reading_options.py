"""The flags that say how to read a sales file: one for each field of `Reading`."""

import argparse

from regret.sales.options import CHOICES

_READING_HELP = {
    "date_order": "for dates such as 01/02/2024: day first, month first or year first",
    "decimal": "the decimal mark, for numbers such as 1,234",
    "duplicates": "how to combine rows with the same product and date",
    "negative": "how to read negative demand",
    "non_numeric": "how to read demand that is not a number",
    "gaps": "how to read blank cells and absent dates (default: missing)",
    "period": "add up the rows of each day, week or month, returns included",
    "cancelled": "what to do with cancelled, voided and refunded lines (default: skip)",
    "unfinished": "skip or keep the last period, whether or not it seems to be over",
    "undated": "leave out the rows that have no date",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    columns = parser.add_argument_group("columns", "obvious ones are found without these")
    columns.add_argument("--date", metavar="COLUMN", help="the dates; none if rows are in order")
    columns.add_argument(
        "--demand", metavar="COLUMNS", help="the demand, or one for each product: a,b or a..z"
    )
    columns.add_argument(
        "--by", metavar="COLUMNS", help="what names a product, as in store,product"
    )
    columns.add_argument("--count", action="store_true", help="each row is one unit sold")

    file = parser.add_argument_group("reading the file", "a message says when one is needed")
    for name, choices in CHOICES.items():
        file.add_argument(f"--{name.replace('_', '-')}", choices=choices, help=_READING_HELP[name])
    file.add_argument("--time-zone", metavar="NAME", help="for times in UTC, as in Europe/Berlin")
    file.add_argument("--encoding", metavar="NAME", help="the code page, such as cp1251")
    file.add_argument("--delimiter", metavar="MARK", help="one character, tab or space")
    file.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    file.add_argument("--header-row", type=int, metavar="N", help="the row of names; 0 for none")
