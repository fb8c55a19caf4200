"""The items that one batch touches. Their owners add evidence and publish posteriors; other workers send evidence."""

import math
from collections.abc import Iterator, Sequence
from itertools import count, repeat

import numpy as np

from ckf.events import Floats, Indices
from ckf.models.family import CLOCK, EVENTS
from ckf.models.model import Model
from ckf.numerics.ids import IdTable
from ckf.numerics.spans import Spans
from ckf.seen_items import FINGERPRINT, Fingerprints, fingerprints
from streams.codec import bundles
from streams.codec.rows import SHARED_KEY, decode_rows, encode_rows
from streams.exchange.local_updates import LocalUpdates
from streams.kafka.partitioning import SHARED_PARTITION, Assignment, by_partition, partitions_of
from streams.processing.changes import Changes
from streams.processing.time_to_live import Expiring
from streams.state.item_changelog import ItemChangelog


class BatchItems:
    """Working copies of their rows and of the shared scalars, with the evidence received for them already added."""

    def __init__(
        self,
        changelog: ItemChangelog,
        local: LocalUpdates,
        assignment: Assignment,
        ids: list[str],
        times: Floats,
        received: Sequence[tuple[bytes, bytes]],
        expiring: Expiring,
    ) -> None:
        """``ids`` and ``times`` are those of the events."""
        self._changelog, self._store, self._local = changelog, changelog.items, local
        self._model = model = changelog.items.model
        self.owns_shared = SHARED_PARTITION in assignment.partitions
        table = IdTable()
        self.codes = table.add(Spans.of(ids))
        self._with_events = len(table)  # They come first.
        arrived = [(table.add(named), rows) for named, rows in _evidence_for_items(model, received)]
        if expiring.items.size:
            table.add(expiring.items)
        self._ids = table.ids
        self.slots = self._store.slots.find(self._ids)
        self._partitions = partitions_of(self._ids, assignment.count)
        self._owned = assignment.owns[self._partitions]
        self.rows = self._store.copies(self._ids, self.slots)
        local.overlay(self._ids, self.rows)
        self._known, self._expired = self.rows[:, EVENTS] > 0, 0
        self._last_active: Floats | None = None
        if expiring.ttl.items < math.inf:
            codes = np.concatenate([self.codes, *(codes for codes, _ in arrived)])
            self._expire(expiring, codes, np.concatenate([times, *(rows[:, CLOCK] for _, rows in arrived)]))
        self._shared_before = self._store.shared if local.shared is None else local.shared
        self.shared = self._shared_before.copy()
        for codes, evidence in arrived:
            model.absorb(self.rows, codes, evidence)
        for addition in decode_rows(model, "shared", [value for key, value in received if key == SHARED_KEY]):
            model.add_shared(self.shared, addition)
        self.evidence: Floats | None = None if self._owned.all() else np.zeros((len(table), model.evidence_width))

    def fingerprints(self) -> Fingerprints:
        """Of the items that the events have."""
        slots, found = self.slots[: self._with_events], np.empty(self._with_events, FINGERPRINT)
        found[slots >= 0] = self._store.fingerprints(slots[slots >= 0])
        found[slots < 0] = fingerprints(self._ids.take(np.flatnonzero(slots < 0)).tolist())
        return found

    def publish(self, changes: Changes) -> None:
        if self._last_active is not None:
            self.rows[:, CLOCK] = np.maximum(self.rows[:, CLOCK], self._last_active)
        changes.items, changes.expired["item"] = len(self.rows), self._expired
        for partition, which in by_partition(self._partitions):
            if self._owned[which[0]]:
                self._publish_posteriors(partition, which, changes)
            else:
                self._send_evidence(partition, which, changes)
        if (self.shared != self._shared_before).any():
            self._publish_shared(changes)

    def _expire(self, expiring: Expiring, codes: Indices, times: Floats) -> None:
        outlived = expiring.outlived(expiring.ttl.items, self.rows, codes, times) & ~self._store.is_listed(self.slots)
        self.rows[outlived] = self._store.first_rows(self._ids.take(outlived), self.slots[outlived])
        self._expired = int(np.count_nonzero(outlived & self._owned))
        self._last_active = expiring.last_active(self.rows, codes, times)

    def _publish_posteriors(self, partition: int, which: Indices, changes: Changes) -> None:
        changes.new_items[partition] += int(np.count_nonzero(self.rows[which, EVENTS]) - self._known[which].sum())
        records = self._changelog.records(partition, self._ids.take(which), self.rows, which, self.slots[which])
        changes.posteriors[partition] |= records

    def _send_evidence(self, partition: int, which: Indices, changes: Changes) -> None:
        assert self.evidence is not None
        ids, keys = self._ids.take(which), zip(count(), repeat(0))
        changes.evidence[partition] |= bundles.encode_all(self._model, "evidence", ids, self.evidence, which, keys)
        changes.sent += len(which)
        self._local.put(ids, self.rows.take(which, axis=0))

    def _publish_shared(self, changes: Changes) -> None:
        if self.owns_shared:
            changes.new_items[SHARED_PARTITION] += not self._changelog.shared.stored
            changes.posteriors[SHARED_PARTITION] |= self._changelog.shared.record(self.shared)
        else:
            evidence = self._model.shared_evidence(self._shared_before, self.shared)
            (changes.evidence[SHARED_PARTITION][SHARED_KEY],) = encode_rows(self._model, "shared", evidence[None])
            self._local.shared = self.shared


def _evidence_for_items(model: Model, received: Sequence[tuple[bytes, bytes]]) -> Iterator[tuple[Spans, Floats]]:
    for _, bundle in bundles.decode(model, "evidence", received):
        rows = np.empty((bundle.ids.size, model.evidence_width))
        bundle.unpack_into(model, "evidence", rows, np.arange(len(rows)))
        yield bundle.ids, rows
