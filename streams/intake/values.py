"""Ids, numbers and times in the forms that producers send them."""

import math
import re
import uuid
from datetime import UTC, datetime
from typing import Any

from ckf.events import MAX_ID_BYTES, Floats
from ckf.times import by_size
from streams.settings import PER_SECOND

_NUMBER = re.compile(r"\s*[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?\s*", re.ASCII)
_CONTROL = re.compile(rb"[\x00-\x1f\x7f]")
_FLAGS = {"true": 1.0, "1": 1.0, "yes": 1.0, "false": 0.0, "0": 0.0, "no": 0.0, "none": 0.0}


class UnreadableError(ValueError):
    """A record or value that cannot be used. The message says why."""


def shown(value: object) -> str:
    """A user's value, short and printable, for a message."""
    text = ascii(value)
    return text if len(text) <= 48 else text[:45] + "..."


def identifier(value: str | int | float) -> str:
    if isinstance(value, float):
        if not value.is_integer() or abs(value) > 2**53:
            raise UnreadableError(f"{shown(value)} is neither text nor an exact whole number")
        value = int(value)
    text = str(value)
    if not text:
        raise UnreadableError("is empty")
    if len(text.encode()) > MAX_ID_BYTES:
        raise UnreadableError(f"is longer than the limit of {MAX_ID_BYTES} bytes")
    return text


def as_text(raw: bytes) -> str | None:
    """None unless it is UTF-8 without control characters, which small binary numbers are full of."""
    try:
        return None if _CONTROL.search(raw) else raw.decode()
    except UnicodeDecodeError:
        return None


def spelled(raw: bytes) -> str:
    """Binary ids as their owners write them: text, or else 16 bytes as a UUID, or else hexadecimal."""
    if (text := as_text(raw)) is not None:
        return text
    return str(uuid.UUID(bytes=raw)) if len(raw) == 16 else raw.hex()


def number(value: float | str) -> float:
    if (isinstance(value, str) and not _NUMBER.fullmatch(value)) or not math.isfinite(parsed := float(value)):
        raise UnreadableError(f"{shown(value)} is not a finite number")
    return parsed


def flag(value: Any) -> float:
    try:
        return _FLAGS[str(value).strip().lower()]
    except KeyError:
        raise UnreadableError(f"{shown(value)} is neither true nor false") from None


def in_seconds(times: Floats, unit: str) -> Floats:
    return by_size(times) if unit == "auto" else times / PER_SECOND[unit]


def is_numeric(value: float | str) -> bool:
    return not isinstance(value, str) or bool(_NUMBER.fullmatch(value))


def iso_time(text: str) -> float:
    """Seconds since 1970. A time without a zone is UTC."""
    try:
        moment = datetime.fromisoformat(text.strip().upper())
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        raise UnreadableError(f"{shown(text)} is neither a number nor an ISO 8601 time") from None
