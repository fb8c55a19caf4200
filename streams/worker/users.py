"""The users that one batch touches: their rows, and forgetting them."""

from collections.abc import Callable

import numpy as np

from ckf.events import Indices
from ckf.models.model import Model
from ckf.numerics.ids import IdTable
from ckf.numerics.spans import Spans
from streams import formats
from streams.intake.batch import FORGET, Batch
from streams.worker import rated
from streams.worker.changes import Changes, PackedRows, Rows
from streams.worker.ownership import Ownership, by_home

Lookup = Callable[[Indices, Spans], Spans]
"""Committed rows, by homes and keys. An unknown user's is empty."""

_AT_ONCE = 500  # Few enough to stay in the processor's cache.


class BatchUsers:
    """Working copies of the users' rows. One who returns after being forgotten has a second, fresh row."""

    def __init__(self, model: Model, lookup: Lookup, ownership: Ownership, batch: Batch) -> None:
        self._model, self._lookup, self._ownership = model, lookup, ownership
        self._forgotten = list(dict.fromkeys(batch.user[batch.status == FORGET].tolist()))
        ids, codes, fresh, ended = _lives(batch) if self._forgotten else _single_lives(batch)
        homes, order = ownership.homes(ids), ids.order()
        order = order[np.argsort(homes[order].astype(np.int16), kind="stable")]  # That of the store's keys.
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        self._ids, self._homes, self._ended, self.codes = ids.take(order), homes[order], ended[order], places[codes]
        stored = lookup(self._homes, self._ids)
        stored = stored._replace(stops=np.where(fresh[order], stored.starts, stored.stops))
        self.rows, self._tails = formats.unpack_rows(model, "user", stored)
        self._new = stored.lengths == 0
        new = np.flatnonzero(self._new)
        for start in range(0, len(new), _AT_ONCE):
            some = new[start : start + _AT_ONCE]
            self.rows[some] = model.first_users(self._ids.take(some).tolist())

    def publish(self, changes: Changes, version: int, met: tuple[np.ndarray, Indices] | None) -> None:
        """Write the changed rows. Given the items' fingerprints and codes, each user's row also remembers them."""
        added = rated.newly(self._tails, self.codes, *met) if met else Spans.blank(np.zeros_like(self._homes))
        packed, overfull = rated.pack_users(self._model, self.rows, version, self._tails, added)
        erased = self._forget(changes)
        changes.users.update(erased)
        for home, which in by_home(self._homes):
            which = which[~self._ended[which]]
            changes.new_users[home] += int(np.count_nonzero(self._new[which]))
            changes.users[home] = rows = PackedRows(self._ids.take(which), packed.take(which))
            if home in erased or overfull[which].any():
                changes.users[home] = table = erased.get(home, {}) | dict(zip(rows, rows.values(), strict=True))
                full = self._ids.take(which[overfull[which]])
                changes.new_users[home] += rated.seal_pages(self._model, table, full, version)

    def _forget(self, changes: Changes) -> dict[int, Rows]:
        erased: dict[int, Rows] = {}
        if self._forgotten:
            homes = self._ownership.homes(ids := Spans.of(self._forgotten))
            for home, key, row in zip(homes.tolist(), ids.strings(), self._lookup(homes, ids).strings(), strict=True):
                if row:
                    keys = [key, *rated.page_keys(self._model, key, row)]
                    erased.setdefault(home, {}).update(dict.fromkeys(keys))
                    changes.new_users[home] -= len(keys)
        return erased


_Lives = tuple[Spans, Indices, np.ndarray, np.ndarray]
"""The id of each row, the row of each event, and which rows start after a forgetting and which end with one."""


def _single_lives(batch: Batch) -> _Lives:
    table = IdTable()
    codes = table.add(Spans.of(batch.user.tolist()))
    return table.ids, codes, np.zeros(len(table), bool), np.zeros(len(table), bool)


def _lives(batch: Batch) -> _Lives:
    ids: list[str] = []
    current: dict[str, int] = {}
    ended: list[bool] = []
    forgotten, codes, fresh = set(), [], []
    for user, status in zip(batch.user.tolist(), batch.status.tolist(), strict=True):
        if status == FORGET:
            forgotten.add(user)
            if user in current:
                ended[current.pop(user)] = True
            continue
        if user not in current:
            current[user] = len(ids)
            ids.append(user)
            fresh.append(user in forgotten)
            ended.append(False)
        codes.append(current[user])
    return Spans.of(ids), np.array(codes, np.int64), np.array(fresh, bool), np.array(ended, bool)
