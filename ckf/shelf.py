"""The catalogue as a table of items sees it: by slot."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import msgspec
import numpy as np

from ckf.catalogue import Item
from ckf.errors import InputError
from ckf.events import MAX_ID_BYTES, Indices

MOST_TAGS, LONGEST_TITLE = 100, 500


class Shelf:
    def __init__(self) -> None:
        self.entries: dict[int, Item] = {}
        self._withdrawn: set[int] = set()
        self._tagged: dict[str, set[int]] = defaultdict(set)

    def put(self, slots: Iterable[int], entries: Sequence[Item]) -> None:
        for slot, entry in zip(slots, entries, strict=True):
            for tag in self.entries[slot].tags if slot in self.entries else ():
                self._tagged[tag].discard(slot)
            for tag in entry.tags:
                self._tagged[tag].add(slot)
            (self._withdrawn.discard if entry.available else self._withdrawn.add)(slot)
            self.entries[slot] = entry

    def withdrawn(self) -> Indices:
        return np.fromiter(self._withdrawn, np.int64, len(self._withdrawn))

    def tagged(self, tags: Iterable[str]) -> Indices:
        """The slots with any of these tags."""
        found = [np.fromiter(slots, np.int64, len(slots)) for tag in tags if (slots := self._tagged.get(tag))]
        return np.unique(np.concatenate([np.empty(0, np.int64), *found]))


def entry_of(fields: Mapping[str, Any]) -> Item:
    """From a record of the items topic, where any further number is a feature, and anything else is ignored.

    >>> entry_of({"item": 7, "tags": ["jazz"], "year": 1959, "note": "mono"})
    Item(item='7', title=None, tags=('jazz',), available=True, features={'year': 1959.0})
    """
    fields = {name: value.item() if isinstance(value, np.generic) else value for name, value in fields.items()}
    known = {name: fields[name] for name in Item.__struct_fields__ if fields.get(name) is not None}
    further = {k: v for k, v in fields.items() if k not in Item.__struct_fields__ and type(v) in (int, float)}
    if type(item := known.get("item")) is int or (type(item) is float and item.is_integer()):
        known["item"] = str(int(item))
    try:
        entry = msgspec.convert(known, Item)
        entry = msgspec.structs.replace(entry, features=msgspec.convert(further, dict[str, float]) | entry.features)
    except msgspec.ValidationError as error:
        raise InputError(f"not an entry of the catalogue: {error}") from None
    if not 0 < len(entry.item.encode(errors="replace")) <= MAX_ID_BYTES:
        raise InputError(f"an item's id must have 1 to {MAX_ID_BYTES} bytes")
    if max(len(entry.tags), len(entry.features)) > MOST_TAGS or len(entry.title or "") > LONGEST_TITLE:
        raise InputError(f"an item may have {MOST_TAGS} tags, as many numbers, and {LONGEST_TITLE} characters of title")
    return entry
