"""What the library and the worker agree on about times: the unit of a number, and the values that stand for none."""

import re
from datetime import UTC, datetime

import numpy as np

from ckf.events import Floats

FINER_FROM = 10**11, 10**14, 10**17
"""The least times that are taken for milliseconds, microseconds and nanoseconds."""
EARLIEST = datetime(1, 1, 1, tzinfo=UTC).timestamp()
UNSET_TEXT = re.compile(r"\s*(0000-00-00[ T0:.Z]*)?")
UNSET_NANOSECONDS = -(2**63), -6795364578871345152
"""The least 64-bit number, and what Go's ``UnixNano`` makes of its unset time."""

_DAY = 86_400
# What the date types of Go and .NET, of Windows and of SQL Server hold until they are set.
_UNSET_DATES = [datetime(year, 1, 1, tzinfo=UTC).timestamp() for year in (1, 1601, 1753)]


def by_size(numbers: Floats) -> Floats:
    """In seconds. A number that would be after the year 5138, or before 1653 in seconds, is in a finer unit."""
    size = np.searchsorted(FINER_FROM, np.abs(numbers), "right")
    return numbers / 1000.0 ** np.maximum(size, numbers <= -1e10)


def mark_unset_dates(seconds: Floats, mark: float) -> Floats:
    """An unset time may have been given any zone."""
    if not (seconds < 0).any():
        return seconds
    return np.where((np.abs(seconds[..., None] - _UNSET_DATES) < _DAY).any(axis=-1), mark, seconds)


def mark_unset_numbers(numbers: Floats, seconds: Floats, mark: float) -> Floats:
    """``seconds`` come from ``numbers``. By its size, the year 1 in seconds would pass for 1968 in milliseconds."""
    if not (numbers < 0).any():
        return seconds
    return np.where(np.isin(numbers, [*_UNSET_DATES, *UNSET_NANOSECONDS]), mark, mark_unset_dates(seconds, mark))
