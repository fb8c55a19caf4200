"""This worker's copy of every item's committed posterior, with the shared scalars and the catalogue."""

import threading
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import compress

import numpy as np

from ckf.catalogue.index import CatalogueIndex
from ckf.catalogue.items import Item, encode_features
from ckf.events import Floats, Indices
from ckf.models.family import EVENTS, AllItems
from ckf.models.model import Model
from ckf.numerics.ids import IdTable, Names
from ckf.numerics.spans import Spans
from ckf.seen_items import FINGERPRINT, Fingerprints, cached_fingerprints
from streams.codec.bundles import Bundle

# Room that is not written to takes no memory, whereas growing holds every row twice for a moment.
_ROOM_BYTES = 4 << 20, 128 << 20, 4 << 30
_FEW_DELETED, _COPIED_AT_ONCE = 10_000, 10_000


class ItemStore:
    """An item's slot is its row's index. The worker's thread writes; other threads read while holding ``lock``."""

    def __init__(self, model: Model, *, expires: bool = False) -> None:
        """Where items expire, one that is withdrawn and has no events gives up its slot, and keeps only its entry."""
        self.model, self.expires = model, expires
        self.lock = threading.Lock()
        self.slots = IdTable()
        self.ids = Names(self.slots)
        self.shared = model.first_shared()
        self.catalogue = CatalogueIndex()
        self._rows: Floats = np.empty((0, model.item_width))
        self.index, self.factor_index = model.index_of(self._rows), model.factor_index()
        self._fingerprints = np.zeros(0, FINGERPRINT)
        self._listed = np.zeros(0, bool)
        self._deleted: set[int] = set()
        """The slots of items that have no events and are not listed as available. ``without_deleted`` frees them."""
        self._slotless: dict[str, Item] = {}
        self._features: dict[int, Floats] = {}

    @property
    def rows(self) -> Floats:
        return self._rows[: len(self.slots)]

    @property
    def count(self) -> int:
        return len(self.slots) - len(self._deleted)

    @property
    def mostly_deleted(self) -> bool:
        return len(self._deleted) > _FEW_DELETED + self.count // 2

    def __contains__(self, item: str) -> bool:
        return (slot := self.slots.get(item)) is not None and slot not in self._deleted

    def entry(self, item: str) -> Item | None:
        with self.lock:
            return self._slotless.get(item) or self.catalogue.entries.get(int(self.slots_of([item])[0]))

    def entries(self) -> list[Item]:
        return [*self.catalogue.entries.values(), *self._slotless.values()]

    def is_listed(self, slots: Indices) -> np.ndarray:
        """Which of them the catalogue lists as available."""
        return (slots >= 0) & self._listed[slots] if len(self._listed) else np.zeros(len(slots), bool)

    def first_rows(self, ids: Spans, slots: Indices) -> Floats:
        """For these items to start afresh."""
        rows = self.model.first_items(ids.tolist())
        self._restore_features(rows, np.arange(len(rows)), slots)
        return rows

    def slots_of(self, ids: Sequence[str]) -> Indices:
        return self.slots.find(Spans.of(ids))

    def ids_of(self, slots: Indices) -> list[str]:
        return self.slots.ids_of(slots)

    def fingerprints(self, slots: Indices) -> Fingerprints:
        return cached_fingerprints(self._fingerprints, slots, self.ids_of)

    def copies(self, ids: Spans, slots: Indices) -> Floats:
        """Of these items' rows. An unknown item, whose slot is -1, has its first row, and stays unknown."""
        rows = self._rows.take(slots, axis=0) if len(self._rows) else np.empty((ids.size, self.model.item_width))
        if len(unknown := np.flatnonzero(slots < 0)):
            rows[unknown] = self.model.first_items(ids.take(unknown).tolist())
        return rows

    def around(self, slots: Indices, *, trains: bool) -> AllItems:
        """All items, for a batch that works on copies of those in ``slots``."""
        return AllItems(self.rows, self.index, self.catalogue, slots, trains)

    def upsert(self, entries: Sequence[Item]) -> None:
        """Take entries of the catalogue. An item that nobody has met gets its first row, which has no events."""
        if self.expires:
            latest = {entry.item: entry for entry in entries}
            unknown = compress(latest.values(), self.slots_of(list(latest)) < 0)
            self._slotless.update(
                {entry.item: latest.pop(entry.item) for entry in list(unknown) if not entry.available}
            )
            entries = list(latest.values())
        ids = Spans.of([entry.item for entry in entries])
        new = np.flatnonzero(self.slots.find(ids) < 0)
        rows = self.model.first_items(ids.take(new).tolist())
        features = encode_features(entries) if self.model.settings.features else ()
        with self.lock:
            slots = self.add(ids)
            self._rows[slots[new]] = rows
            self._describe(slots, entries, features)
            self._changed(slots)

    def add(self, ids: Spans) -> Indices:
        """Their slots. The caller holds the lock until it has filled the new rows, which are zeros."""
        known = len(self.slots)
        if known + ids.size > len(self._rows):
            rows = self._room_for(known + ids.size)
            rows[:known] = self.rows
            self._rows, self._fingerprints = rows, grown(self._fingerprints[:known], len(rows))
            self._listed = grown(self._listed[:known], len(rows))
        return self.slots.add(ids)

    def put(self, slots: Indices, bundle: Bundle) -> int:
        """Returns how many more items now have events. The caller holds the lock."""
        had_events = self._rows[slots, EVENTS] > 0
        old = None if self.index is None else self._rows.take(slots, axis=0)
        bundle.unpack_into(self.model, "item", self._rows, slots)
        if self.index is not None:
            self.index.update(self._rows, slots, old)
        if self._slotless and (back := self._slotless.keys() & bundle.ids.take(~had_events).tolist()):
            entries = [self._slotless[item] for item in sorted(back)]
            features = encode_features(entries) if self.model.settings.features else ()
            self._describe(self.slots_of(sorted(back)), entries, features)
        self._changed(slots)
        return int(np.count_nonzero(self._rows[slots, EVENTS]) - had_events.sum())

    def reset(self, slots: Indices) -> None:
        """Delete what was learnt of these items. The caller holds the lock."""
        self._rows[slots] = self.first_rows(self.slots.ids.take(slots), slots)
        self._changed(slots)

    def without_deleted(self) -> tuple["ItemStore", Indices]:
        """A new store, and the slots that its items have here."""
        store = ItemStore(self.model, expires=self.expires)
        kept = np.setdiff1d(np.arange(len(self.slots)), list(self._deleted))
        store.shared = self.shared
        for some in np.array_split(kept, 1 + len(kept) // _COPIED_AT_ONCE):
            slots = store.add(self.slots.ids.take(some))
            store._rows[slots] = self._rows[some]
        store.index = self.model.index_of(store.rows)
        store.upsert(self.entries())
        return store, kept

    def _describe(self, slots: Indices, entries: Sequence[Item], features: Iterable[Floats]) -> None:
        self.catalogue.put(slots.tolist(), entries)
        self._features.update(zip(slots.tolist(), features, strict=False))
        self._listed[slots] = [entry.available for entry in entries]
        for entry in entries if self._slotless else ():
            self._slotless.pop(entry.item, None)

    def _changed(self, slots: Indices) -> None:
        self._restore_features(self._rows, slots, slots)
        self.fingerprints(slots)  # Here they are made in bulk. A list would make a few at a time, which costs more.
        if self.factor_index:
            self.factor_index.invalidate(slots)
        kept = (self._rows[slots, EVENTS] > 0) | self._listed[slots]
        if self._deleted or not kept.all():
            described = self.catalogue.entries.keys()
            gone = {slot for slot in slots[~kept].tolist() if self.expires or slot not in described}
            back = self._deleted.intersection(slots.tolist()) - gone
            self._deleted -= back
            self._deleted |= gone
            self.catalogue.hide(list(gone), [slot for slot in back if slot not in described])

    def _restore_features(self, rows: Floats, which: Indices, slots: Indices) -> None:
        """A published row has the features that its owner knew then."""
        if self._features and (described := [at for at, slot in enumerate(slots.tolist()) if slot in self._features]):
            some = rows[which[described]]
            self.model.set_features(some, np.array([self._features[slot] for slot in slots[described].tolist()]))
            rows[which[described]] = some

    def _room_for(self, count: int) -> Floats:
        width = self.model.item_width
        for size in _ROOM_BYTES:
            if count <= size // (8 * width):
                with suppress(MemoryError):
                    return np.zeros((size // (8 * width), width))
        return np.zeros((count + count // 2, width))


def grown(column: np.ndarray, size: int) -> np.ndarray:
    """With zeros after it."""
    larger = np.zeros(size, column.dtype)
    larger[: len(column)] = column
    return larger
