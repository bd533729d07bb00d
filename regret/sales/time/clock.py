"""Times of day: the clock, the minutes that a cell tells, and the time zone of dates."""

import datetime
from collections.abc import Callable
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from regret._checks import Floats
from regret.tables.dates import SERIAL_DAYS, spelled_apart
from regret.tables.table import matches
from regret.tables.weeks import EPOCH

TIME = r"(.*[T ,])?\d\d?:\d\d.{0,18}"
_HOUR_IN_UTC = r"\d{4}-\d\d-\d\d([T ]\d\d:[03]0(:00(\.0+)?)? ?(Z|UTC|\+00(:?00)?)?)?"
_ZONES = "Europe/London Europe/Berlin Europe/Helsinki Australia/Sydney Australia/Adelaide \
    Pacific/Auckland Europe/Moscow Asia/Dubai Asia/Karachi Asia/Kolkata Asia/Dhaka Asia/Bangkok \
    Asia/Shanghai Asia/Tokyo Australia/Brisbane"


def now(zone: str | None) -> tuple[int, int]:
    """Today in days since 1970, and the minutes since midnight, in `zone` or here."""
    moment = datetime.datetime.now(None if zone is None else _zone(zone))
    return (moment.date() - EPOCH).days, 60 * moment.hour + moment.minute


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"--time-zone takes a name such as Europe/Berlin, not {name!r}") from None


def minutes_in_numbers(texts: pa.Array, with_dates: bool) -> Floats:
    """As `minutes`, for Unix times and spreadsheet dates; without dates, for 9, 930 or 0.4."""
    digits = pc.if_else(matches(texts, r"\d{1,15}([.,]\d+)?"), texts, None)
    numbers = (
        pc.replace_substring(digits, ",", ".").cast(pa.float64()).to_numpy(zero_copy_only=False)
    )
    if with_dates:
        seconds = np.where(numbers > 1e12, numbers / 1000, numbers)
        serial = (numbers >= SERIAL_DAYS[0]) & (numbers < SERIAL_DAYS[1])
        return np.where(seconds > 1e9, seconds % 86_400 / 60, serial * (numbers % 1) * 1440)
    largest = np.fmax.reduce(numbers, initial=0)
    if largest <= 24:
        return numbers * (1440 if largest < 1 else 60)
    hour, minute = np.divmod(numbers // (100 if largest > 2400 else 1), 100)
    return 60 * hour + minute


def minutes(texts: pa.Array) -> Floats:
    """The minutes since midnight that each text tells; NaN where it has no time of day."""
    texts = spelled_apart(texts)
    found = pc.extract_regex(texts, r"(?i)(?P<h>\d\d?):(?P<m>\d\d)[:.,\d]* ?(?P<half>[ap]m|)")
    hour, minute = (
        pc.struct_field(found, name).cast(pa.float64()).to_numpy(zero_copy_only=False)
        for name in "hm"
    )
    half = pc.fill_null(pc.struct_field(found, "half"), "")
    return 60 * np.where(matches(half, ""), hour, hour % 12 + 12 * matches(half, "pm")) + minute


def local_times(texts: pa.Array, zone: str, place: Callable[[int], str]) -> pa.Array:
    """`texts` as times in `zone`. A time without an offset is in UTC; a bare date stays."""
    _zone(zone)
    unix = matches(texts, r"\d{10}(\d{3})?")
    timed = unix | matches(texts, TIME)
    chosen = texts.filter(timed)
    if unix.any():
        seconds = pd.to_numeric(pc.utf8_slice_codeunits(chosen, 0, 10).to_pandas(), errors="coerce")
        times = pd.to_datetime(seconds, unit="s", utc=True)
    else:
        iso = pc.replace_substring_regex(chosen, " ?UTC$", "Z").to_pandas()
        times = pd.to_datetime(iso, format="ISO8601", utc=True, errors="coerce")
    if times.isna().any():
        i = int(np.flatnonzero(timed)[times.isna().argmax()])
        raise ValueError(
            f"{place(i)} holds {texts[i].as_py()!r}, but --time-zone needs times written like "
            "2024-01-31T23:00:00Z"
        )
    local = times.dt.tz_convert(zone).dt.tz_localize(None).to_numpy().astype("datetime64[s]")
    return pc.replace_with_mask(texts, pa.array(timed), pa.array(local).cast(texts.type))


def check_midnights(texts: pa.Array, place: Callable[[int], str]) -> list[str]:
    """East of Greenwich, a local midnight written in UTC falls on the day before. Gives notes."""
    if len(texts) > 20_000:  # more than a time a day
        return []
    stamped = np.flatnonzero(matches(texts, _HOUR_IN_UTC))
    clock = np.nan_to_num(minutes(texts.take(stamped)))
    if stamped.size < len(texts) - 3 or np.unique(clock).size > 2 or not (clock >= 660).any():
        return []
    days = pc.utf8_slice_codeunits(texts.take(stamped), 0, 10).to_pandas()
    times = pd.to_datetime(days, utc=True, errors="coerce") + pd.to_timedelta(clock, unit="min")
    i = int(stamped[np.argmax(clock >= 660)])
    for zone in _ZONES.split():
        try:
            local = times.dropna().dt.tz_convert(zone).dt
        except KeyError:  # a system without the table of zones
            return []
        if (local.hour + local.minute == 0).all():
            cause = f"{place(i)} holds {texts[i].as_py()!r}, a midnight of another time zone"
            if np.ptp(clock):  # the times follow that zone's change of clocks
                raise ValueError(f"{cause} written in UTC; give --time-zone {zone}, or your own")
            if matches(texts[i : i + 1], r".*(Z|UTC|\+00.*)")[0]:
                return [f"If the dates are a day early, give --time-zone {zone}: {cause}."]
    return []
