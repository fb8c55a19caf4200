"""The users that one batch touches: their rows, and removing those who are forgotten or have expired."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ckf.events import Floats, Indices
from ckf.models.family import CLOCK
from ckf.models.model import Model
from ckf.numerics.ids import IdTable
from ckf.numerics.spans import Spans
from ckf.seen_items import Fingerprints
from streams.codec.rows import unpack_rows
from streams.codec.users import DeleteMarker, PackedUsers, newly_seen, page_keys
from streams.intake.batch import EVENT, FORGET, Batch
from streams.kafka.partitioning import by_partition, partitions_of
from streams.processing.changes import Changes
from streams.processing.delete_markers import DeleteMarkers
from streams.processing.time_to_live import Expiring

Lookup = Callable[[Indices, Spans], Spans]
"""Committed rows, by partitions and keys. An unknown user's is empty."""

_AT_ONCE = 500  # Few enough to stay in the processor's cache.


class _WorkingRows(NamedTuple):
    ids: Spans
    of_event: Indices
    fresh: np.ndarray
    """Which start from nothing, whatever is stored."""
    discarded: np.ndarray
    """Which are not stored, since their user is forgotten."""


class BatchUsers:
    """Working copies of the users' rows. One who returns after being forgotten has a second, fresh row."""

    def __init__(
        self, model: Model, lookup: Lookup, count: int, batch: Batch, markers: DeleteMarkers, expiring: Expiring
    ) -> None:
        self._model, self._lookup, self._count = model, lookup, count
        users = batch.user.tolist()
        self._forgotten = list(dict.fromkeys(batch.user[batch.status == FORGET].tolist()))
        plain = not self._forgotten and (not markers.by_user or markers.by_user.keys().isdisjoint(users))
        ids, codes, fresh, discarded = _row_for_each_user(users) if plain else _rows_around_forgets(batch, markers)
        partitions, order = partitions_of(ids, count), ids.order()
        order = order[np.argsort(partitions[order].astype(np.int16), kind="stable")]  # That of the store's keys.
        ranks = np.empty_like(order)
        ranks[order] = np.arange(len(order))
        self._ids, self._partitions, self._discarded = ids.take(order), partitions[order], discarded[order]
        self.codes = ranks[codes]
        stored = lookup(self._partitions, self._ids)
        stored = stored._replace(stops=np.where(fresh[order], stored.starts, stored.stops))
        self.rows, self._tails = unpack_rows(model, "user", stored)
        self._new, self._expired = stored.lengths == 0, list(expiring.users)
        self._last_active: Floats | None = None
        if expiring.ttl.users < math.inf:
            times = batch.time[batch.status == EVENT]
            self.rows[self._new, : CLOCK + 1] = 0
            outlived = expiring.outlived(expiring.ttl.users, self.rows, self.codes, times)
            self._last_active = expiring.last_active(self.rows, self.codes, times)
            self._tails = self._tails._replace(stops=np.where(outlived, self._tails.starts, self._tails.stops))
            self._new |= outlived
            self._expired += self._ids.take(outlived).tolist()
        new = np.flatnonzero(self._new)
        for start in range(0, len(new), _AT_ONCE):
            some = new[start : start + _AT_ONCE]
            self.rows[some] = model.first_users(self._ids.take(some).tolist())

    def publish(self, changes: Changes, seen: tuple[Fingerprints, Indices] | None) -> None:
        """Write the changed rows. Given the items' fingerprints and codes, each user's row also remembers them."""
        if self._last_active is not None:
            self.rows[:, CLOCK] = np.maximum(self.rows[:, CLOCK], self._last_active)
        added = newly_seen(self._tails, self.codes, *seen) if seen else Spans.blank(np.zeros_like(self._partitions))
        packed = PackedUsers(self._model, self._ids, self.rows, self._tails, added)
        changes.expired["user"] = len(self._expired)
        if deleted := {*self._forgotten, *self._expired}:
            self._delete(Spans.of(sorted(deleted)), changes)
        for partition, which in by_partition(self._partitions):
            which = which[~self._discarded[which]]
            changes.add_user_records(partition, records := packed.records(which))
            changes.new_users[partition] += len(records) - int(np.count_nonzero(~self._new[which]))
            changes.new_pages[partition] += len(records) - len(which)

    def _delete(self, ids: Spans, changes: Changes) -> None:
        """Tombstones for the committed rows of these users, and for their pages of seen items."""
        partitions = partitions_of(ids, self._count)
        _, tails = unpack_rows(self._model, "user", stored := self._lookup(partitions, ids))
        for partition, which in by_partition(partitions):
            which = which[stored.lengths[which] > 0]
            users = zip(ids.take(which).strings(), tails.take(which).strings(), strict=True)
            keys = [each for key, tail in users for each in (key, *page_keys(key, tail))]
            changes.add_user_records(partition, dict.fromkeys(keys))
            changes.new_users[partition] -= len(keys)
            changes.new_pages[partition] -= len(keys) - len(which)


def _row_for_each_user(users: list[str]) -> _WorkingRows:
    table = IdTable()
    codes = table.add(Spans.of(users))
    return _WorkingRows(table.ids, codes, np.zeros(len(table), bool), np.zeros(len(table), bool))


def _rows_around_forgets(batch: Batch, markers: DeleteMarkers) -> _WorkingRows:
    """An event that its user's deletion has overtaken is still predicted and learnt, with a row that is not kept."""
    ids: list[str] = []
    current: dict[tuple[str, bool], int] = {}
    discarded: list[bool] = []
    forgotten, codes, fresh = set(), [], []
    columns = batch.user, batch.item, batch.status, batch.partition, batch.offset
    for user, item, status, partition, offset in zip(*(column.tolist() for column in columns), strict=True):
        if status == FORGET:
            forgotten.add(user)
            if isinstance(item, DeleteMarker):
                markers.add(user, item)
            if (user, False) in current:
                discarded[current.pop((user, False))] = True
            continue
        key = user, (overtaken := markers.covers(user, partition, offset))
        if key not in current:
            current[key] = len(ids)
            ids.append(user)
            fresh.append(overtaken or user in forgotten)
            discarded.append(overtaken)
        codes.append(current[key])
    return _WorkingRows(Spans.of(ids), np.array(codes, np.int64), np.array(fresh, bool), np.array(discarded, bool))
