"""An entry of the catalogue: an item's title, tags, numeric features and availability."""

import functools
import math
from collections.abc import Mapping, Sequence
from hashlib import blake2b
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct
from msgspec.structs import force_setattr

from ckf.coercion import name_of
from ckf.errors import InputError, shown
from ckf.events import MAX_ID_BYTES, Floats

MOST_TAGS, LONGEST_TITLE = 100, 500
_TAG_SLOTS, _NUMBER_SLOTS = 64, 32
FEATURE_WIDTH = _TAG_SLOTS + _NUMBER_SLOTS

_FREQUENCIES = 1.0, 5.0, 100.0, 300.0
"""In a number's logarithm. The slow ones tell prices or counts apart, and the fast ones years."""


class Item(Struct, frozen=True, gc=False):
    """An entry of the catalogue."""

    item: str
    title: str | None = None
    tags: tuple[str, ...] = ()
    available: bool = True
    features: dict[str, float] = {}

    def __post_init__(self) -> None:
        # A data frame's missing value is NaN, which JSON cannot hold.
        if not all(map(math.isfinite, self.features.values())):
            force_setattr(self, "features", {name: x for name, x in self.features.items() if math.isfinite(x)})


def entry_of(fields: Mapping[str, Any]) -> Item:
    """From a record of the items topic, where any further number is a feature, and anything else is ignored.

    >>> entry_of({"item": 7, "tags": ["jazz"], "year": 1959, "note": "mono"})
    Item(item='7', title=None, tags=('jazz',), available=True, features={'year': 1959.0})
    """
    if not hasattr(fields, "items"):
        raise InputError(f'{shown(fields)} is not an entry of the catalogue: give entries like [{{"item": "alien"}}]')
    fields = _present(fields)
    known = {name: fields.pop(name) for name in Item.__struct_fields__ if name in fields}
    if isinstance(features := known.get("features", {}), Mapping):
        known["features"] = {name: x for name, x in fields.items() if type(x) in (int, float)} | _present(features)
    if type(known.get("item")) in (int, float):
        known["item"] = name_of(known["item"])
    try:
        entry = msgspec.convert(known, Item)
    except msgspec.ValidationError as error:
        raise InputError(f"not an entry of the catalogue: {error}") from None
    if not 0 < len(entry.item.encode(errors="replace")) <= MAX_ID_BYTES:
        raise InputError(f"an item's id must have 1 to {MAX_ID_BYTES} bytes")
    if max(len(entry.tags), len(entry.features)) > MOST_TAGS or len(entry.title or "") > LONGEST_TITLE:
        raise InputError(f"an item may have {MOST_TAGS} tags, as many numbers, and {LONGEST_TITLE} characters of title")
    return entry


def _present(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Without null, and without NaN, which is what a data frame has for a missing number, title or list."""
    plain = ((name, x.tolist() if isinstance(x, np.generic | np.ndarray) else x) for name, x in fields.items())
    return {
        name: value for name, value in plain if value is not None and not (type(value) is float and math.isnan(value))
    }


def encode_features(items: Sequence[Item]) -> Floats:
    """A row of ``FEATURE_WIDTH`` numbers for each item, which depends on that item alone.

    A tag is hashed to two slots, so that two tags seldom share both. A number has no known scale, so it becomes
    waves in its logarithm: near values get near rows, whatever their unit. Stored weights depend on this encoding.

    >>> rows = encode_features([Item("a", tags=("jazz",)), Item("b")])
    >>> (rows**2).sum(axis=1).round(6).tolist()
    [1.0, 0.0]
    """
    rows = np.zeros((len(items), FEATURE_WIDTH))
    for row, item in zip(rows, items, strict=True):
        tags = sorted(set(item.tags))
        for tag in tags:
            for slot, sign in _places(tag, 2, _TAG_SLOTS):
                row[slot] += sign / math.sqrt(2 * len(tags))
        numbers = sorted(item.features.items())
        for name, value in numbers:
            angles = [frequency * math.asinh(value) for frequency in _FREQUENCIES]
            waves = [wave(angle) for angle in angles for wave in (math.cos, math.sin)]
            for (slot, sign), wave in zip(_places(name, len(waves), _NUMBER_SLOTS), waves, strict=True):
                row[_TAG_SLOTS + slot] += sign * wave / math.sqrt(len(angles) * len(numbers))
    return rows


@functools.lru_cache(maxsize=1 << 14)
def _places(name: str, count: int, slots: int) -> tuple[tuple[int, int], ...]:
    """``count`` different slots out of a power of two, each with a sign. They are alike on every machine."""
    first, stride, *signs = blake2b(name.encode(errors="surrogatepass"), digest_size=2 + count).digest()
    return tuple(((first + number * (stride | 1)) % slots, sign % 2 * 2 - 1) for number, sign in enumerate(signs))
