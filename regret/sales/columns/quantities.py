"""Which columns are demand. That takes evidence, and where two readings are plausible it asks."""

from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

import numpy as np

from regret._checks import Ints, Mask
from regret.sales.columns import vocabulary
from regret.sales.columns.evidence import ENOUGH, Evidence, row_groups
from regret.sales.columns.vocabulary import CODE, QUALIFIERS, QUANTITY, RECEIPT, SALES, only
from regret.sales.options import RANGE, Reading
from regret.tables import names

_MOST_COMPARED = 12  # columns, each with each
_LAST_RESORT = "target|number"  # what demand is called where nothing else could be it
_PARTS = "|".join([*vocabulary.DATE_PARTS.values(), *vocabulary.DATE.split(), vocabulary.CLOCK])


@dataclass
class DemandFinder:
    """A quantity comes before takings, and either before numbers whose name says nothing."""

    evidence: Evidence
    keys: list[int]
    log: bool
    reading: Reading
    notes: list[str]
    repeated: Ints | None = None  # each row's time, if many rows repeat a product and date
    baskets: bool = False  # a row is a sale, and a column a product

    def find(self, free: list[int]) -> list[int]:
        """The columns of demand among the `free` ones.

        A name is plain if it says demand and nothing else, and loose if it only mentions a count.
        A column is usable if nothing speaks against it. Rivals are what makes the reader ask.
        """
        evidence = self.evidence
        columns = [i for i in free if evidence.numeric[i] or not evidence.filled[i]]
        plain = evidence.named(columns, vocabulary.DEMAND + " y" * ("ds" in evidence.table.names))
        plain = [i for i in plain if not self._identifier[i] and not self._is_total(i, columns)]
        plain = [i for i in plain if evidence.filled[i]] or plain
        usable = [
            i for i in columns if not self.reasons[i] and not (self._long and self._no_numbers[i])
        ]
        counts = self._saying(QUANTITY)
        sales = self._saying(SALES) & ~counts
        money = evidence.called(r".* \$")
        takings = [i for i in plain if sales[i] or money[i]]
        takings = takings or [i for i in usable if sales[i] and not self._is_total(i, columns)]
        units = [i for i in plain if i not in takings]
        if units[1:] or evidence.called(only("orders|volume"))[units].all():
            loose = [i for i in usable if counts[i] and i not in units]
            loose = [i for i in loose if not self._is_total(i, columns)]
            loose = [i for i in loose if not self._steady(i)] or loose
            vague = evidence.mentioning("orders|volume")
            units = sorted(units + loose, key=vague.__getitem__)
        others = [i for i in usable if i not in units + takings and not self._no_numbers[i]]
        if units:
            # Among the columns of a wide table, "Cases" may be one more product.
            rivals = (
                [] if self._long or set(units) & set(plain) else self._unexplained(others, units)
            )
            goods = evidence.called("cups|bottles|boxes|cartons|packs")[units].all()
            if len(rivals) > (not goods):
                return self._unnamed(usable, free)
            several = bool(rivals)
            rivals += [
                i
                for i in takings
                if (i in plain or not set(units) & set(plain))
                and not (self._is_money(i, units) and evidence.filled[i] >= ENOUGH)
            ]
            return self._one(units + rivals, several)
        if takings:
            rivals = [i for i in others if money[takings[0]] or self._explains(i, takings[0])]
            if len(others) > 1 and not self._long and self._adds_up(takings[0], others):
                return self._unnamed([i for i in usable if i not in takings], free)
            return self._one(rivals + takings, several=len(takings) > 2)
        return self._unnamed(usable, free)

    def note_money(self, demand: list[int]) -> None:
        """Say so if the one column of demand seems to be money."""
        evidence = self.evidence
        column, *more = demand
        if more or self._saying(QUANTITY)[column] > evidence.called(r".* \$")[column]:
            return
        name = evidence.table.names[column]
        sales = self._saying(SALES)[column]
        money = self.reasons[column] == "money" or evidence.called(r".* \$")[column]
        if money or (sales and evidence.fractional[column]):
            self.notes.append(f"{name!r} looks like money, so the orders are in money too.")
        elif sales and (evidence.typical(column) >= 1000 or names.mentions(name, "amount value")):
            self.notes.append(f"If {name!r} is money, so are the orders.")

    def _one(self, columns: list[int], several: bool) -> list[int]:
        if len(columns) > 1:
            self._ask(columns, several)
        return columns

    def _ask(self, columns: list[int], several: bool) -> NoReturn:
        titles = self.evidence.table.names
        advice = [f"choose one, as in --demand {titles[columns[0]]!r}"]
        if several and not (self.log and self.keys):
            every = f"give --demand {self._spelled(columns)!r} if each is a product or a period"
            advice.insert(len(columns) <= 3, every)
            codes = self.evidence.table.codes
            if self.keys and row_groups(codes[:, self.keys])[1].size == len(codes):
                advice = [every]  # one column would leave each product a single figure
        if self.log:
            advice.append("give --count if each row is one unit")
        choices = names.listed([titles[i] for i in sorted(columns)])
        raise ValueError(f"{choices} could each be the demand; {', or '.join(advice)}")

    def _spelled(self, columns: list[int]) -> str:
        titles = [self.evidence.table.names[i] for i in sorted(columns)]
        if len(columns) > 4 and np.ptp(columns) == len(columns) - 1:
            return f"{titles[0]}{RANGE}{titles[-1]}"
        return ",".join(titles)

    def _unnamed(self, usable: list[int], free: list[int]) -> list[int]:
        """No name says that it is demand: the only number that could be, or a column a product."""
        evidence = self.evidence
        titles = self.evidence.table.names
        unsure = self._people | evidence.called(_LAST_RESORT)
        found = [i for i in usable if not unsure[i]]
        found = [i for i in found if not self._is_total(i, found)]
        if self._no_numbers[found].all():
            found = usable or found
        found = self._unexplained(found, found)
        if self._long:
            found = [i for i in found if not self._steady(i)] or found
        money = [i for i in free if self.reasons[i] == "money"]
        if money and len(evidence.rows) >= ENOUGH and (evidence.variety[found] == 1).all():
            found = []  # a constant beside takings is a code or a rate
        if not found:
            turnover = [i for i in money if evidence.called(only(vocabulary.TURNOVER))[i]]
            if len(turnover) != 1 or self._single_sales:
                self._refuse(free)
            return turnover
        if self.baskets:
            return found
        if len(found) > 1:
            placed = evidence.mentioning(f"{vocabulary.PLACE_LIKE}|city|town|area|market")
            plainly = evidence.named(self.keys, vocabulary.KEY)
            if self.log or plainly or not placed[self.keys].all():
                self._ask(sorted(found, key=evidence.fractional.__getitem__), several=True)
            self._check_products(found)
        elif self._single_sales and money and self._may_be_code(found[0]):
            name = titles[found[0]]
            raise ValueError(
                f"{name!r} may be a code or a quantity; give --by {name!r} if it names products, "
                f"or --demand {name!r} if it counts them"
            )
        elif self._single_sales and not self._basket_sizes(found[0]):
            name = titles[found[0]]
            advice = [f"--demand {name!r} if that is one", "--count if each row is one unit"]
            first, second = advice[:: 1 if evidence.typical(found[0]) <= 50 else -1]
            raise ValueError(f"no column is called a quantity; give {first}, or {second}")
        elif self._long or self._single_sales:
            self.notes.append(f"{titles[found[0]]!r} is the only column that could be demand.")
        return found

    def _basket_sizes(self, column: int) -> bool:
        """Whether the unnamed numbers of single sales can be added up without asking."""
        if not self.log:
            return self.evidence.typical(column) < 1000
        return self._mostly_ones(column) and self.reading.duplicates == "sum"

    def _may_be_code(self, column: int) -> bool:
        """Whether these are a few whole numbers that do not look like a sale's quantity."""
        few = self.evidence.variety[column] <= 2 * ENOUGH and not self.evidence.fractional[column]
        return bool(few and not self.keys and not self._mostly_ones(column))

    def _mostly_ones(self, column: int) -> bool:
        """A till's or a group's number is as often 2 as 1. A quantity is most often 1."""
        values = self.evidence.numbers[:, column]
        return bool((values == 1).sum() > 1.5 * (values == 2).sum())

    def _check_products(self, columns: list[int]) -> None:
        """A column whose values are of another kind than its neighbours' may be no product."""
        evidence = self.evidence
        values = evidence.numbers[:, columns]
        fractional = evidence.fractional[columns]
        if len(values) < ENOUGH:
            return
        flags = ((values == 0) | (values == 1)).all(axis=0) & (values == 1).any(axis=0)
        weighed = evidence.mentioning("kg|kilos?|g|lbs?|l|litres?|liters?|tons?|tonnes?")[columns]
        odd = fractional & ~weighed & (fractional.sum() < (~fractional & ~flags).sum())
        odd |= flags & (np.nan_to_num(values[:, ~flags]).mean(axis=0) >= 5).all()
        if not odd.any() or odd.all():
            return
        listed = names.listed([evidence.table.names[i] for i in np.array(columns)[odd]], 3)
        advice = f"--demand {self._spelled(np.array(columns)[~odd].tolist())!r}"
        if len(columns) <= _MOST_COMPARED and len(values) >= 2 * ENOUGH:
            choices = [
                f"{advice} if only those are products",
                f"--demand {self._spelled(columns)!r} if all are products",
            ]
            if odd.sum() >= max(3, odd.size / 3):  # too many for strays
                choices.reverse()
            raise ValueError(
                f"the numbers in {listed} are unlike the other columns'; "
                f"give {', or '.join(choices)}"
            )
        self.notes.append(f"The numbers in {listed} are unlike the rest; --demand names products.")

    def _refuse(self, free: list[int]) -> NoReturn:
        titles = self.evidence.table.names
        barred = [
            i for i in free if self.reasons[i] not in ("", "a time") and not self._no_numbers[i]
        ]
        barred.sort(key=lambda i: (self.reasons[i] not in ("money", "a total"), self._steady(i)))
        causes = [f"{titles[i]!r} looks like {self.reasons[i]}" for i in barred[:3]]
        advice = []
        if self._single_sales:
            advice.append("give --count if each row is one unit sold")
        unsure = ["money"] + ["a total", "a running number", "an identifier"] * (not self.log)
        if barred and self.reasons[barred[0]] in unsure and not self._identifier[barred[0]]:
            money = self.reasons[barred[0]] == "money"
            purpose = "for orders in money" if money else "if it is demand all the same"
            advice.append(f"give --demand {titles[barred[0]]!r} {purpose}")
        else:
            advice.append("name a quantity with --demand")
        if not (causes or self.log):
            advice.append("give --delimiter or --header-row if those are not the columns")
        raise ValueError(
            f"none of the columns {names.listed(titles, 6)} looks like demand"
            f"{' (' + ', '.join(causes) + ')' if causes else ''}; {', or '.join(advice)}"
        )

    @cached_property
    def _long(self) -> bool:
        """Whether the products are in rows, so that no column is named after one."""
        return (bool(self.keys) or self.log) and not self.baskets

    @property
    def _single_sales(self) -> bool:
        return self.log or self.repeated is not None

    @cached_property
    def _no_numbers(self) -> Mask:
        return self.evidence.wordy | (self.evidence.filled == 0)

    @cached_property
    def _people(self) -> Mask:
        return self.evidence.called(only(vocabulary.PEOPLE, f"{QUALIFIERS}|store|foot|count"))

    def _saying(self, pattern: str) -> Mask:
        """Where columns may be products, a name with an unknown word says nothing."""
        if self._long:
            return self.evidence.mentioning(pattern)
        return self.evidence.called(only(pattern, f"{QUALIFIERS}|{SALES}|{_PARTS}|{RECEIPT}|\\$"))

    @cached_property
    def _identifier(self) -> Mask:
        evidence = self.evidence
        counted = evidence.mentioning(QUANTITY)
        found = evidence.called(rf"(.* )?{CODE}") & ~(counted & ~evidence.called(".* (id|code)"))
        found |= evidence.called(rf"unnamed 0|{only(RECEIPT, CODE)}") & evidence.running(self.keys)
        if self._long:
            found |= evidence.called(r"(id|code|cod|codigo|nr|numero) .*") & ~counted
            found |= evidence.called(only(f"{vocabulary.PRODUCT_LIKE}|{vocabulary.PLACE_LIKE}"))
        if self._long or self._single_sales:
            special = evidence.mentioning("|".join(vocabulary.NO_DEMAND[vocabulary.CIRCUMSTANCE]))
            found |= evidence.called(rf"(.* )?{vocabulary.KIND}") & ~counted & ~special
        if self.log:
            found |= (evidence.called(only(RECEIPT, CODE)) | evidence.running(self.keys)) & ~counted
        return found

    @cached_property
    def reasons(self) -> list[str]:
        """For each column, what it looks like instead of demand; "" if nothing."""
        evidence = self.evidence
        width = len(self.evidence.table.names)
        reasons = np.full(width, "", dtype=object)
        unnamed = ~self._saying(QUANTITY) & ~self._saying(SALES)
        reasons[evidence.called(only(_PARTS, f"{QUALIFIERS}|{vocabulary.FISCAL}|iso"))] = "a time"
        for reason in reversed(vocabulary.NO_DEMAND):
            reasons[self._called_like(reason)] = reason
        reasons[evidence.called("(is|has) .*")] = vocabulary.CIRCUMSTANCE
        reasons[self._identifier] = "an identifier"
        reasons[evidence.called(_LAST_RESORT)] = ""
        total = evidence.called(only(r"totals?|totale|subtotal|sum|summe|gesamt\w*|average|mean"))
        reasons[total & unnamed] = "money" if self._long else "a total"
        vague = evidence.called(only("amount|amt|valor")) & unnamed
        reasons[vague & (evidence.fractional | self.log)] = "money"

        unnamed &= reasons == ""
        low, high = (end.reduce(evidence.numbers, axis=0) for end in (np.fmin, np.fmax))
        digits = np.floor(np.log10(np.fmax([low, high], 1))) + 1
        coded = (digits[0] >= 10) | ((digits[0] == digits[1]) & (low >= 1e5) & (high > 5 * low))
        reasons[unnamed & coded & ~evidence.fractional] = "an identifier"
        reasons[unnamed & self._counters()] = "a running number"
        if self._long or self._single_sales or width <= 3:
            for i in np.flatnonzero(unnamed)[:_MOST_COMPARED]:
                if evidence.priced(i, self.keys):
                    reasons[i] = "money"
                elif self.repeated is not None and evidence.rising(i, self.repeated):
                    reasons[i] = "a running number"
        return reasons.tolist()

    def _called_like(self, reason: str) -> Mask:
        evidence = self.evidence
        last, alone, faint = vocabulary.NO_DEMAND[reason]
        found = evidence.mentioning(f"{last}|{alone}|{faint}")
        if reason == "money" and found.any():  # "Gross sales" and "Sales ($)" are called sales
            marks = rf"{QUALIFIERS}|gross|usd|eur|gbp|chf|\$"
            found &= ~evidence.called(only(f"{SALES}|{QUANTITY}", marks))
        if self._long or not found.any():
            return found
        known = [QUALIFIERS, QUANTITY, SALES, _PARTS, "type|level"]
        known += [words for kind in vocabulary.NO_DEMAND.values() for words in kind]
        sure = evidence.called(rf"(.* )?{last}( {QUALIFIERS})*")
        sure |= evidence.called(only(f"{last}|{alone}", "|".join(known)))
        # "Rain jacket" is a product, but hardly the only one that sells in fractions.
        flags = np.isin(np.nan_to_num(evidence.numbers), (0, 1)).all(axis=0)
        unlike = flags if reason == vocabulary.CIRCUMSTANCE else evidence.fractional
        unsure = evidence.mentioning("|".join(known[1:])) & (flags | evidence.fractional)
        rest = ~self._no_numbers & ~unsure & ~evidence.running()
        return found & (sure | (unlike & (rest & ~unlike & ~flags).any() & ~(rest & unlike).any()))

    def _counters(self) -> Mask:
        """The columns that count up. Demand may grow too, but not evenly, nor always for long."""
        evidence = self.evidence
        running = evidence.running(self.keys)
        steps = np.abs(np.diff(evidence.numbers, axis=0))
        even = (steps == 1).sum(axis=0) > 0.8 * len(steps)
        if not self._single_sales:
            lasting = even | (len(steps) >= 3 * ENOUGH)
            running &= lasting if self._long else even & ((steps > 0).any(axis=0) & ~running).any()
        titles = evidence.table.names
        if titles[1:] and titles[0].casefold() in ("column 1", "unnamed: 0"):  # a saved index
            running[0] = (np.diff(evidence.numbers[:200, 0]) > 0).all()
        return running

    def _is_money(self, sales: int, units: list[int]) -> bool:
        evidence = self.evidence
        cents = evidence.fractional[sales] and not evidence.fractional[units].any()
        return bool(cents or evidence.called(r".* \$")[sales])

    def _steady(self, column: int) -> bool:
        return self.evidence.steady(self.evidence.numbers[:, column], self.keys)

    def _explains(self, units: int, takings: int) -> bool:
        """Whether `takings` may be what the numbers in `units` were sold for."""
        evidence = self.evidence
        if self._people[units]:
            return False
        pairs = evidence.numbers[:, [units, takings]]
        pairs = pairs[~np.isnan(pairs).any(axis=1)]
        varied = len(pairs) >= ENOUGH and pairs.std(axis=0).all()
        dearer = evidence.typical(takings) > 1.5 * evidence.typical(units)
        cents = evidence.fractional[takings] > evidence.fractional[units]
        if (cents or dearer) and varied and np.corrcoef(pairs.T).min() > 0.8:
            return True
        return evidence.multiple(takings, units, self.keys)

    def _unexplained(self, columns: list[int], units: list[int]) -> list[int]:
        """Without the columns that are one of `units` times a price."""
        evidence = self.evidence
        if len(columns) > _MOST_COMPARED:
            return columns
        whole = [i for i in units if not evidence.fractional[i]]
        return [
            i
            for i in columns
            if not (
                evidence.fractional[i] and any(evidence.multiple(i, k, self.keys) for k in whole)
            )
        ]

    def _adds_up(self, column: int, parts: list[int]) -> bool:
        """Whether `column` is the sum of `parts`, each at its own price."""
        numbers = np.nan_to_num(self.evidence.numbers)
        if len(numbers) < len(parts) + ENOUGH or len(parts) > 10 * _MOST_COMPARED:
            return False
        prices = np.linalg.lstsq(numbers[:, parts], numbers[:, column])[0]
        exact = np.allclose(numbers[:, parts] @ prices, numbers[:, column], atol=0.02)
        return exact and (prices > 0.005).sum() > 1

    def _is_total(self, column: int, columns: list[int]) -> bool:
        """Whether, in a wide table, this is the sum of the other columns."""
        if self._long or len(columns) < 3 or column not in (columns[0], columns[-1]):
            return False
        parts = [i for i in columns if i != column and not self.reasons[i]]
        sums = np.nan_to_num(self.evidence.numbers[:, [column, *parts]]).sum(axis=0)
        return sums[0] > sums[1:].max(initial=0) and self._adds_up(column, parts)
