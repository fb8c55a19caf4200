"""The times of events: their units, and the values that stand for no time at all."""

import math
from bisect import bisect

from confluent_kafka import Message

from ckf.events import Floats
from ckf.times import FINER_FROM, UNSET_TEXT, mark_unset_dates, mark_unset_numbers
from streams.intake import values


def parsed(given: float | str | None) -> tuple[float, bool]:
    """A number, and whether its unit is still open. It is NaN where there is no time."""
    if given is None:
        return math.nan, False
    if values.is_numeric(given):
        return values.number(given), True
    try:
        return values.iso_time(str(given)), False
    except values.UnreadableError:
        if UNSET_TEXT.fullmatch(str(given)):
            return math.nan, False
        raise


def of_numbers(numbers: Floats, unit: str) -> Floats:
    """In seconds, and NaN where unset."""
    if unit == "auto" and (least := numbers.min()) >= 0:
        size = bisect(FINER_FROM, least)
        if size == bisect(FINER_FROM, numbers.max()):
            return numbers / 1000**size if size else numbers
    return mark_unset_numbers(numbers, values.in_seconds(numbers, unit), math.nan)


def of_dates(seconds: Floats) -> Floats:
    """NaN where unset."""
    return mark_unset_dates(seconds, math.nan)


def of_record(record: Message, unit: str) -> float:
    """Its own timestamp in seconds, or NaN."""
    stamp = record.timestamp()[1]
    return stamp / stamps_per_second(stamp, unit) if stamp >= 0 else math.nan


def stamps_per_second(stamp: int, unit: str) -> int:
    """Kafka wants a record's timestamp in milliseconds, but producers pass what their clock gives.

    Where that is a date from 1973 to 2286 in seconds, it is seconds, unless ``unit`` says milliseconds.
    """
    if stamp >= 10**10:
        return int(1000 ** (bisect(FINER_FROM, stamp) or 1))
    return 1 if stamp >= 10**8 and unit != "ms" else 1000
