"""Finding the users and items that have had no event for their time to live."""

import heapq
import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from ckf.events import Floats
from ckf.models.family import CLOCK, EVENTS
from ckf.numerics.spans import Spans
from state_store import Shard
from streams import clock
from streams.codec.rows import RESERVED, unpack_rows
from streams.intake.batch import EVENT, Batch
from streams.kafka.partitioning import Assignment, partitions_of
from streams.kafka.topic_metadata import TopicInfo
from streams.kafka.topics import Cluster, TopicPartition
from streams.processing.time_to_live import Expiring, TimeToLive
from streams.state.stores import StateStores
from streams.state.user_store import USERS
from streams.task.stream_time import StreamTime

_LEAST_IN_A_COMMIT = 5000
_LEAST_QUEUED, _QUEUED_SHARE = 100_000, 0.1
_SCAN_BYTES = 1 << 20


class Expiry:
    """For one task. What expires is measured against a time up to which all workers have learnt all events."""

    def __init__(
        self, cluster: Cluster, stores: StateStores, assignment: Assignment, events: TopicInfo, ttl: TimeToLive
    ) -> None:
        self._cluster, self._stores, self._assignment, self._events, self._ttl = (
            cluster,
            stores,
            assignment,
            events,
            ttl,
        )
        self._stream = StreamTime(max(self._published(assignment.partitions), default=-math.inf), min(ttl) / 10)
        self._users = _OldestUsers(stores, assignment) if ttl.users < math.inf else None
        self._asked: tuple[Mapping[TopicPartition, int], float] = {}, -math.inf
        self._proposed: tuple[Mapping[TopicPartition, int], float] = {}, -math.inf
        self._complete = self._furthest = -math.inf
        self._items = np.empty(0, np.int64)
        self.stream_times: dict[int, float] = {}
        """By owned partition: no event that is still to be learnt there is expected to be older."""

    def advance(self, reached: Mapping[TopicPartition, int]) -> None:
        """Given the committed offsets, find out up to when the state is complete.

        An events partition that is read to where it ended at the last call holds nothing back, and any other its own
        stream time. That counts once we have also consumed what other workers had sent us by then.
        """
        topics, count, everyone = self._cluster.topics, self._assignment.count, range(self._assignment.count)
        events = [(topics.events, each) for each in range(self._events.partitions)]
        sent = [(topic, each) for topic in (topics.rerouted, topics.evidence) for each in self._assignment.partitions]
        ends = self._cluster.ends(events + sent)
        if all(reached.get(tp, 0) >= end for tp, end in self._proposed[0].items()):
            lagging = [tp[1] % count for tp, end in self._asked[0].items() if reached.get(tp, 0) < end]
            self._complete = self._proposed[1]
            self._proposed = {tp: ends[tp] for tp in sent}, min([self._asked[1], *self._published(lagging)])
        self._asked = {tp: ends[tp] for tp in events}, max(self._published(everyone))
        if self._ttl.items < math.inf:
            items = self._stores.items
            due = np.flatnonzero(items.rows[:, CLOCK] < self._complete - self._ttl.items)
            due = due[(items.rows[due, EVENTS] > 0) & ~items.is_listed(due)]
            self._items = due[self._assignment.owns[partitions_of(items.slots.ids.take(due), count)]]

    def beside(self, batch: Batch, next_times: Mapping[int, float]) -> Expiring:
        """What expires in this batch's commit. ``next_times`` are those of the records that each partition has left."""
        events = batch.select(batch.status == EVENT)
        users, times = events.user.tolist(), events.time.tolist()
        now = min(self._stream.observe(times, users), clock.time())
        self._furthest = max(self._furthest, now, *self._published(range(self._assignment.count)))
        self.stream_times = {partition: min(now, time) for partition, time in next_times.items()}
        reached = min([*self.stream_times.values(), *self._published(self._assignment.others)], default=-math.inf)
        most = max(_LEAST_IN_A_COMMIT, 2 * len(users))  # Or large batches would bring more than they remove.
        slots, self._items = self._items[:most], self._items[most:]
        idle: set[str] = set()
        if self._users:
            idle = self._users.take_before(self._complete - self._ttl.users, most).difference(users)
            self._users.add(events.time, users)
        items = self._stores.items.slots.ids.take(slots)
        return Expiring(self._ttl, max(reached, self._complete), self._furthest, sorted(idle), items)

    def close(self) -> None:
        if self._users:
            self._users.close()

    def _published(self, partitions: Iterable[int]) -> list[float]:
        found = map(self._stores.changelog.checkpoints.get, partitions)
        return [-math.inf if not each or each.stream_time is None else each.stream_time for each in found]


class _OldestUsers:
    """A queue of the owned users whose last events are the oldest. When it runs out, a scan of the store refills it."""

    def __init__(self, stores: StateStores, assignment: Assignment) -> None:
        self._stores, self._assignment = stores, assignment
        self._queue: list[tuple[float, str]] = []
        self._covers = -math.inf
        """Every user whose last event is before this time is in the queue, or will be once the scan is done."""
        self._capacity = _LEAST_QUEUED
        self._scan: Iterator[int] | None = None

    def add(self, times: Floats, users: list[str]) -> None:
        for index in np.flatnonzero(times < self._covers).tolist():
            heapq.heappush(self._queue, (float(times[index]), users[index]))
        if len(self._queue) > 2 * self._capacity:
            self._queue.sort()
            self._covers, self._queue = self._queue[self._capacity][0], self._queue[: self._capacity]

    def take_before(self, time: float, most: int) -> set[str]:
        """Some of the users whose last event is before this time. While a scan goes on, each call scans a little."""
        if not self._scan and self._covers < time and not self._queue:
            self._scan = self._scanning()
        scanned = 0
        while self._scan and scanned < 2 * most:
            if (count := next(self._scan, None)) is None:
                self._scan = None
            scanned += count or 0
        queued: set[str] = set()
        while self._queue and self._queue[0][0] < time and len(queued) < most:
            queued.add(heapq.heappop(self._queue)[1])
        if not queued:
            return queued
        ids = Spans.of(list(queued))
        stored = self._stores.users.get(partitions_of(ids, self._assignment.count), ids)
        known = ids.take(stored.lengths > 0)
        last = self._last_times(stored.take(stored.lengths > 0))
        self.add(last[last >= time], known.take(last >= time).tolist())
        return set(known.take(last < time).tolist())

    def close(self) -> None:
        self._scan = None  # Its cursor would keep RocksDB open.

    def _scanning(self) -> Iterator[int]:
        stores, owned = self._stores, self._assignment.partitions
        stores.users.save()
        count = sum(each.users or 0 for partition, each in stores.changelog.checkpoints.items() if partition in owned)
        self._covers, self._capacity = math.inf, max(_LEAST_QUEUED, int(_QUEUED_SHARE * count))
        for partition in owned:
            for chunk in stores.store.chunks(Shard(USERS, partition), _SCAN_BYTES):
                users = {key.decode(): row for key, row in chunk.items() if not key.startswith(RESERVED)}
                self.add(self._last_times(Spans.of_bytes(list(users.values()))), list(users))
                yield len(chunk)

    def _last_times(self, stored: Spans) -> Floats:
        return unpack_rows(self._stores.model, "user", stored)[0][:, CLOCK]
