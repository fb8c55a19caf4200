"""The posteriors topic as this worker has read it: the items' changelog, which also holds the checkpoints."""

from collections import Counter, defaultdict
from collections.abc import Mapping

import numpy as np

from ckf.events import Floats, Indices
from ckf.models.family import EVENTS
from ckf.numerics.spans import Spans
from streams import clock
from streams.codec import bundles
from streams.codec.checkpoint import CHECKPOINT_KEY, Checkpoint
from streams.codec.rows import Rows
from streams.codec.shared import SharedScalars
from streams.state.compaction import BundleIndex, StoredBundle
from streams.state.item_store import ItemStore, grown

_LEAST_PRUNED = 64_000
"""Bytes. Encoding a smaller bundle anew costs more than saving its outdated rows does."""
_UNBUNDLED = 1


class ItemChangelog:
    """Applies committed records to the item store, and knows which record each row came in.

    A row without events deletes its item.
    """

    def __init__(self, items: ItemStore) -> None:
        self.items, self._model = items, items.model
        self.indexes: dict[int, BundleIndex] = defaultdict(BundleIndex)
        self.counts: Counter[int] = Counter()
        """By partition, how many items there are. The shared scalars count as one."""
        self.shared = SharedScalars(items.model)
        self.checkpoints: dict[int, Checkpoint] = {}
        self.received: dict[int, float] = {}
        """When each checkpoint arrived, by the monotonic clock: other machines' clocks may be off."""
        self._sequences: Indices = np.zeros(0, np.int64)
        """By slot, one more than the sequence number of the bundle that its row came in; 0 for none."""
        self._partitions = np.zeros(0, np.int16)

    def apply(self, partition: int, records: Mapping[bytes, bytes | None]) -> Indices:
        """Returns the slots whose rows have changed. A checkpoint never shows without its rows."""
        index, changed = self.indexes[partition], [np.empty(0, np.int64)]
        index.reserved.update(bundles.lookalike_keys(records.items()))
        with self.items.lock:
            for number, bundle in bundles.decode(self._model, "item", records.items()):
                changed.append(slots := self._put(partition, bundle))
                if number < 0:
                    index.has_unbundled = True
                    continue
                deletes = bool(len(slots)) and not self.items.rows[slots[0], EVENTS]
                kept = slots[: 0 if deletes else None].astype(np.int32)
                index.put(number, StoredBundle(bundle.sequence, bundle.published, kept, deletes))
            for key in [key for key, value in records.items() if value is None]:
                if bundles.is_bundle(key, None):
                    index.put(bundles.index_of(key), None)
                elif (slot := self.items.slots.get(key.decode())) is not None and self._sequences[
                    slot : slot + 1
                ].tolist() == [_UNBUNDLED]:
                    self._sequences[slot] = 0
            had_shared = self.shared.stored
            if (shared := self.shared.apply(records)) is not None:
                self.items.shared = shared
                self.counts[partition] += not had_shared
            if checkpoint := records.get(CHECKPOINT_KEY):
                self.checkpoints[partition] = Checkpoint.decode(checkpoint)
                self.received[partition] = clock.monotonic()
                expected, between_commits = self.checkpoints[partition].items, list(records)[-1] == CHECKPOINT_KEY
                if between_commits and expected is not None and self.counts[partition] > expected:
                    changed.append(self._delete_orphans(partition))
        return np.concatenate(changed)

    def records(self, partition: int, ids: Spans, rows: Floats, which: Indices, slots: Indices) -> Rows:
        """Those that publish ``rows[which]``, which have these ids and slots, and retire the bundles that are due."""
        index, items, model = self.indexes[partition], self.items, self._model
        retired = index.due(self.counts[partition], len(which))
        records: Rows = dict.fromkeys(map(bundles.key_of, retired))
        keys = index.next_keys(retired)
        if (deleted := rows[which, EVENTS] == 0).any():
            records |= bundles.encode_all(model, "item", gone := ids.take(deleted), rows, which[deleted], keys)
            if index.has_unbundled:
                records |= dict.fromkeys(key for key in gone.strings() if not bundles.is_bundle(key, None))
            ids, which = ids.take(~deleted), which[~deleted]
        if retired:
            kept = np.concatenate([self._current(index.bundles[number]) for number in retired])
            if len(kept) and len(kept := kept[~np.isin(kept, slots)]):
                ids = Spans.chain([ids, items.slots.ids.take(kept)])
                rows, which = np.concatenate([rows[which], items.rows[kept]]), np.arange(ids.size)
        return records | bundles.encode_all(model, "item", ids, rows, which, keys)

    def can_prune(self, partition: int, key: bytes, value: bytes) -> bool:
        """Whether the item store has all that counts of this record, which was just applied, and it is worth it."""
        if len(value) < _LEAST_PRUNED or not bundles.is_bundle(key, value):
            return False
        return not self.indexes[partition].bundles[bundles.index_of(key)].deletes

    def pruned(self, partition: int, key: bytes) -> bytes:
        """A bundle, without its outdated rows."""
        slots = self._current(stored := self.indexes[partition].bundles[bundles.index_of(key)])
        ids = self.items.slots.ids.take(slots)
        return bundles.encode(self._model, "item", ids, self.items.rows, slots, stored.sequence, stored.published)

    def drop_deleted(self) -> None:
        """Move to a new item store, in which deleted items have no slots. Readers of the old one can go on."""
        self.items, kept = self.items.without_deleted()
        moved = np.full(len(self._sequences), -1, np.int32)
        learnt = np.flatnonzero(kept < len(moved))
        moved[kept[learnt]] = learnt
        for index in self.indexes.values():
            for number, stored in list(index.bundles.items()):
                index.bundles[number] = stored._replace(slots=moved[self._current(stored)])
        self._sequences = grown(self._sequences[kept[learnt]], len(kept))
        self._partitions = grown(self._partitions[kept[learnt]], len(kept))

    def _delete_orphans(self, partition: int) -> Indices:
        """The rows that no record holds any more. Their deletion was itself replaced before it was read."""
        sequences, items = self._sequences[: len(self.items.slots)], self.items
        held = np.isin(
            sequences, [_UNBUNDLED, *(each.sequence + 1 for each in self.indexes[partition].bundles.values())]
        )
        slots = np.flatnonzero(~held & (self._partitions[: len(sequences)] == partition))
        slots = slots[items.rows[slots, EVENTS] > 0]
        items.reset(slots)
        self.counts[partition] -= len(slots)
        return slots

    def _current(self, stored: StoredBundle) -> Indices:
        """The slots of a bundle's rows that no later one has replaced."""
        return stored.slots[self._sequences[stored.slots] == stored.sequence + 1].astype(np.int64)

    def _put(self, partition: int, bundle: bundles.Bundle) -> Indices:
        """Take the rows that no later bundle has replaced, since a folder gives bundles in no order."""
        slots = self.items.add(bundle.ids)
        if len(self.items.slots) > len(self._sequences):
            self._sequences = grown(self._sequences, 2 * len(self.items.slots))
            self._partitions = grown(self._partitions, len(self._sequences))
        self._partitions[slots] = partition
        if (replaced := self._sequences[slots] > bundle.sequence + 1).any():
            bundle, slots = bundle.take(np.flatnonzero(~replaced)), slots[~replaced]
        self._sequences[slots] = bundle.sequence + 1
        self.counts[partition] += self.items.put(slots, bundle)
        return slots
