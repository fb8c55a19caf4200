"""Where a record holds a field, as the settings ``fields`` and ``only`` write it."""

import re
from collections.abc import Iterable
from enum import Enum
from functools import lru_cache
from typing import Any, NamedTuple, Self, TypedDict

from ckf.errors import InputError

ABSENT: Any = object()
"""Not there at all, which differs from null."""
MAX_STEPS = 10
_UNWRITTEN = re.compile(r'["\\\x00-\x1f]')  # msgspec takes no such name for a field.
_OUTSIDE = re.compile(r"@(?P<part>key|header)(\.(?P<path>.*?))?(:(?P<binary>int|uuid))?", re.DOTALL)


class Part(Enum):
    VALUE = "value"
    KEY = "key"
    HEADER = "header"
    SCHEMA = "schema"


class Address(NamedTuple):
    text: str
    part: Part
    path: str = ""
    """A dotted name inside the value or the key, or a header's name."""
    binary: str | None = None
    """For a key or a header that is no text: int or uuid."""

    @classmethod
    def of(cls, text: str) -> Self:
        """Any other name that starts with ``@``, such as Logstash's ``@timestamp``, is a field of the value."""
        if text.count(".") >= MAX_STEPS:
            raise InputError(f"the field {text!r} is nested deeper than the limit of {MAX_STEPS}")
        if _UNWRITTEN.search(text):
            raise InputError(f"the field {text!r} has a quote, a backslash or a control character: remove it")
        if text == "@schema":
            return cls(text, Part.SCHEMA)
        if not (found := _OUTSIDE.fullmatch(text)):
            return cls(text, Part.VALUE, text)
        address = cls(text, Part(found["part"]), found["path"] or "", found["binary"])
        if address.part is Part.HEADER and not address.path:
            raise InputError(f"the field {text!r} names no header: write @header.NAME")
        if address.part is Part.KEY and address.path and address.binary:
            raise InputError(f"the field {text!r} is inside the key, which then is not binary: leave the ending out")
        return address


def find(document: Any, path: str) -> Any:
    """What a dotted name leads to. A dot may also belong to a field's own name, and such a field comes first."""
    for route in _routes(path):
        found = document
        for step in route:
            if type(found) is not dict or step not in found:
                break
            found = found[step]
        else:
            return found
    return ABSENT


@lru_cache(1000)
def _routes(path: str) -> list[tuple[str, ...]]:
    nested = [(head, *route) for head, rest in splits(path) for route in _routes(rest)]
    return [(path,), *sorted(nested, key=len, reverse=True)]


def splits(path: str) -> list[tuple[str, str]]:
    """Every way to part a dotted name into an object and the name within it."""
    return [(path[:dot], path[dot + 1 :]) for dot, char in enumerate(path) if char == "."]


def outline(paths: Iterable[str]) -> Any:
    """The type that decodes of a JSON object just what ``find`` needs for these names, and skips the rest."""
    whole = set(paths)
    inner: dict[str, set[str]] = {}
    for head, rest in (split for path in whole for split in splits(path)):
        inner.setdefault(head, set()).add(rest)
    fields = {head: outline(rests) | list | str | int | float | bool | None for head, rests in inner.items()}
    return TypedDict("Outline", fields | dict.fromkeys(whole, Any), total=False)  # type: ignore[operator]
