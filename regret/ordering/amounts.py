"""Numbers as a planner reads them. Bounds are rounded outwards, and NaN is left blank."""

import math

from regret._results import round_down, round_up

# What stands beside an order, by its `basis`, if that is no guarantee.
MARKS = {"doubtful": "in doubt", "estimate": "estimate", "at least": "or more"}


def amount(value: float, digits: int = 6, pad: bool = False) -> str:
    """A number for people: no exponent, and no thousands separator to misread."""
    if math.isnan(value):
        return ""
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])
    text = f"{value:.{max(0, digits - 1 - exponent)}f}"
    return text if pad or "." not in text else text.rstrip("0").rstrip(".")


def money(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.2f}"


def at_most(value: float) -> str:
    return "" if math.isnan(value) else amount(float(round_up(value, 4)), 4, pad=True)


def at_least(value: float) -> str:
    return "" if math.isnan(value) else amount(float(round_down(value, 4)), 4, pad=True)


def about(value: float) -> str:
    return amount(value, 4)


def percent_at_least(share: float) -> str:
    return "" if math.isnan(share) else f"{math.floor(1000 * share + 1e-9) / 10:.1f} %"


def percent_at_most(share: float) -> str:
    return f"{math.ceil(1000 * share) / 10:.1f} %" if math.isfinite(share) else ""
