"""What kind of thing each column could be, as a mask over the columns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from regret._checks import Mask
from regret.sales.columns import vocabulary
from regret.sales.columns.evidence import Evidence
from regret.sales.columns.vocabulary import CODE, RECEIPT, only
from regret.sales.time.clock import TIME


@dataclass
class Kinds:
    evidence: Evidence

    @cached_property
    def product(self) -> Mask:
        """The columns that are called by a word for the product itself, and not for its group."""
        mentioning = self.evidence.mentioning
        product = "|".join([vocabulary.PRODUCT_LIKE, *vocabulary.PRODUCT.split()])
        return ~(self.place | mentioning("|".join(vocabulary.GROUP.split()))) & mentioning(product)

    @cached_property
    def place(self) -> Mask:
        """The columns that are called by a word for a shop, a warehouse or a region."""
        return self.evidence.mentioning(
            "|".join([vocabulary.PLACE_LIKE, *vocabulary.PLACE.split()])
        )

    @cached_property
    def measure(self) -> Mask:
        """The columns whose names say what they count or measure."""
        sure = [words.at_the_end for words in vocabulary.NO_DEMAND.values()]
        parts = vocabulary.DATE_PARTS.values()
        return self.evidence.mentioning(
            "|".join([vocabulary.QUANTITY, vocabulary.SALES, *sure, *parts])
        )

    @cached_property
    def code(self) -> Mask:
        """The columns whose names say that their values are codes, even if they are numbers."""
        keyed = "|".join(vocabulary.KEY.split())
        return self.evidence.called(
            rf"(.* )?{CODE}|(id|code|cod|codigo) .*|(.* )?({keyed}|{vocabulary.KIND})"
        )

    @cached_property
    def clock(self) -> Mask:
        """The columns that are called a time of day, or hold such times."""
        evidence = self.evidence
        found = evidence.called(only(vocabulary.CLOCK))
        for i in np.flatnonzero(evidence.wordy)[:50]:
            found[i] |= evidence.share(i, TIME) > 0.5
        return found

    @cached_property
    def label(self) -> Mask:
        """The columns that could name what a log's row sold."""
        evidence = self.evidence
        parts = "|".join(vocabulary.DATE_PARTS.values())
        barred = evidence.mentioning(f"{vocabulary.NO_PRODUCT}|{parts}|date") | self.clock
        barred |= evidence.mentioning(RECEIPT) & ~evidence.mentioning(vocabulary.PRODUCT_LIKE)
        barred |= evidence.mentioning(vocabulary.NO_DEMAND["money"].at_the_end)
        counted = evidence.mentioning(f"{vocabulary.QUANTITY}|{vocabulary.SALES}")
        return ~barred & (evidence.wordy | (self.code & ~counted))
