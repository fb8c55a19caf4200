"""The users and the items of one worker, each partition with its position in the changelog."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from confluent_kafka import Message

from ckf.events import Indices
from ckf.models.model import Model
from state_store import Shard, Store, Update
from streams import clock
from streams.codec.rows import Rows
from streams.kafka.reader import PartitionRecords
from streams.kafka.topics import TopicPartition, Topics
from streams.state.item_changelog import ItemChangelog
from streams.state.item_store import ItemStore
from streams.state.serving import Serving
from streams.state.user_store import USERS, UserStore

POSTERIORS = 2
_UNOWNED_SECONDS = 600
_UNSAVED_SECONDS, _UNSAVED_BYTES = 10, 16 << 20
_LOADED_BYTES = 4 << 20

log = logging.getLogger(__name__)


def shard_of(topics: Topics, tp: TopicPartition) -> Shard:
    return Shard(USERS if tp[0] == topics.users else POSTERIORS, tp[1])


def update_of(fetched: PartitionRecords) -> Update:
    """Each key's latest record. The last of all stays the last."""
    keys = [record.key() or b"" for record in fetched.records]
    rows: Rows = dict(zip(keys, map(Message.value, fetched.records), strict=True))
    rows[keys[-1]] = rows.pop(keys[-1])
    return Update(rows, int(fetched.offsets[-1]) + 1)


@dataclass
class _Unsaved:
    since: float
    rows: Rows = field(default_factory=dict)
    """A bundle is empty here if the item store has its rows."""
    size: int = 0


class StateStores:
    """For the worker's thread alone. Other threads read through ``serving``."""

    def __init__(self, model: Model, store: Store, cache_bytes: int = 0, *, items_expire: bool = False) -> None:
        self.model, self.store, self.users = model, store, UserStore(store, cache_bytes)
        self.changelog = ItemChangelog(ItemStore(model, expires=items_expire))
        self.serving = Serving()
        self.offsets: dict[Shard, int] = {}
        self._unsaved: dict[Shard, _Unsaved] = {}
        self._loaded = False

    @property
    def items(self) -> ItemStore:
        return self.changelog.items

    def load(self) -> None:
        """Read the items from the disk, unless that is done."""
        if self._loaded:
            return
        positions = self.store.positions()
        for shard in positions:
            for rows in self.store.chunks(shard, _LOADED_BYTES) if shard.table == POSTERIORS else ():
                self.changelog.apply(shard.partition, rows)
        self.offsets = {shard: position.offset for shard, position in positions.items()}
        self._loaded = True

    def count(self, shard: Shard) -> int:
        """Its rows, the checkpoint aside. For users, that takes a scan."""
        if shard.table != USERS:
            return self.changelog.counts[shard.partition]
        self.users.save()
        return self.store.count(shard)

    def apply(self, updates: Mapping[Shard, Update]) -> None:
        """Take this worker's own commit. Rows reach the disk some seconds later, unless they are replaced by then."""
        if users := {shard.partition: update for shard, update in updates.items() if shard.table == USERS}:
            self.users.put(users)
        for shard, update in updates.items():
            if shard.table == POSTERIORS:
                self.apply_posteriors(shard.partition, update)
            self.offsets[shard] = update.offset

    def restore(self, topics: Topics, fetches: Iterable[PartitionRecords]) -> None:
        """Take records of the changelogs. Users go straight to the disk."""
        for fetched in fetches:
            shard, update = shard_of(topics, fetched.tp), update_of(fetched)
            if shard.table == USERS:
                self.users.write({shard.partition: update})
                self.offsets[shard] = update.offset
            else:
                self.apply_posteriors(shard.partition, update)

    def apply_posteriors(self, partition: int, update: Update) -> Indices:
        """Returns the slots of the items that have changed."""
        shard, (rows, offset) = Shard(POSTERIORS, partition), update
        changed = self.changelog.apply(partition, rows)
        self.offsets[shard], unsaved = offset, self._unsaved.setdefault(shard, _Unsaved(clock.monotonic()))
        for key, row in rows.items():
            unsaved.rows[key] = b"" if row and self.changelog.can_prune(partition, key, row) else row
        unsaved.size += sum(map(len, filter(None, rows.values())))
        if unsaved.size > _UNSAVED_BYTES:
            self._save(shard)
        return changed

    def save_due(self) -> None:
        """Of the items one partition at a time, since all at once would hold up the next commit."""
        self.users.save_due()
        shard = next(iter(self._unsaved), None)
        if shard and clock.monotonic() - self._unsaved[shard].since > _UNSAVED_SECONDS:
            self._save(shard)

    def save(self) -> None:
        self.users.save()
        for shard in list(self._unsaved):
            self._save(shard)

    def keep_only(self, partitions: frozenset[int]) -> None:
        """Note that these partitions' users are ours, and drop those that have long been another worker's."""
        shards, stored = [Shard(USERS, partition) for partition in partitions], self.store.positions()
        self.store.write({shard: Update({}, stored[shard].offset if shard in stored else 0) for shard in shards})
        for shard, position in stored.items():
            if shard.table == USERS and shard not in shards and clock.time() - position.written > _UNOWNED_SECONDS:
                log.info("dropping the outdated copy of partition %d's users", shard.partition)
                self.drop(shard)

    def drop(self, shard: Shard) -> None:
        self.serving.invalidate(shard.partition if shard.table == USERS else None)
        self.save()
        self.users.clear_cache()
        self.store.drop(shard)
        self.offsets.pop(shard, None)
        if shard.table == POSTERIORS:
            self._unload()
            self.load()

    def clear(self) -> None:
        self.serving.invalidate()
        self._unload()
        self.users.clear_cache()
        self.store.clear()

    def _save(self, shard: Shard) -> None:
        unsaved = self._unsaved[shard].rows
        rows = {key: self.changelog.pruned(shard.partition, key) if row == b"" else row for key, row in unsaved.items()}
        self.store.write({shard: Update(rows, self.offsets[shard])})
        del self._unsaved[shard]

    def _unload(self) -> None:
        entries, empty = self.items.entries(), ItemStore(self.model, expires=self.items.expires)
        self.changelog, self.offsets, self._loaded = ItemChangelog(empty), {}, False
        self.items.upsert(entries)
        self._unsaved.clear()
