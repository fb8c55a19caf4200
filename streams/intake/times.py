"""The times of events: their units, and the values that stand for no time at all."""

import math
import re
from bisect import bisect
from datetime import UTC, datetime

import numpy as np
from confluent_kafka import Message

from ckf.events import Floats
from streams.intake import values

_DAY = 86_400
# What the date types of Go and .NET, of Windows and of SQL Server hold until they are set.
_UNSET = [datetime(year, 1, 1, tzinfo=UTC).timestamp() for year in (1, 1601, 1753)]
# The least 64-bit number, and what Go's UnixNano makes of its unset time.
_UNSET_NUMBERS = [-(2.0**63), -6795364578871345152.0]
_UNSET_TEXT = re.compile(r"\s*(0000-00-00[ T0:.Z]*)?")


def parsed(given: float | str | None) -> tuple[float, bool]:
    """A number, and whether its unit is still open. It is NaN where there is no time."""
    if given is None:
        return math.nan, False
    if values.is_numeric(given):
        return values.number(given), True
    try:
        return values.iso_time(str(given)), False
    except values.UnreadableError:
        if _UNSET_TEXT.fullmatch(str(given)):
            return math.nan, False
        raise


def of_numbers(numbers: Floats, unit: str) -> Floats:
    """In seconds, and NaN where unset."""
    if unit == "auto" and (least := numbers.min()) >= 0:
        size = bisect(values.FINER_FROM, least)
        if size == bisect(values.FINER_FROM, numbers.max()):
            return numbers / 1000**size if size else numbers
    seconds = values.in_seconds(numbers, unit)
    if not (numbers < 0).any():
        return seconds
    # By its size, the year 1 in seconds would pass for 1968 in milliseconds.
    unset = np.isin(numbers, _UNSET_NUMBERS) | (numbers == values.EARLIEST)
    return np.where(unset, np.nan, of_dates(seconds))


def of_dates(seconds: Floats) -> Floats:
    """NaN where unset. An unset time may have been given any zone."""
    if not (seconds < 0).any():
        return seconds
    return np.where((np.abs(seconds[:, None] - _UNSET) < _DAY).any(axis=1), np.nan, seconds)


def of_record(record: Message, unit: str) -> float:
    """Its own timestamp in seconds, or NaN.

    Kafka wants milliseconds, but producers pass what their clock gives. Where that is a date from 1973 to 2286 in
    seconds, it is seconds, unless the setting says that small numbers are milliseconds.
    """
    stamp = record.timestamp()[1]
    if stamp >= 10**10:
        return stamp / 1000 ** (bisect(values.FINER_FROM, stamp) or 1)
    if stamp >= 10**8 and unit != "ms":
        return stamp
    return stamp / 1000 if stamp >= 0 else math.nan
