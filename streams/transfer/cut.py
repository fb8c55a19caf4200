"""A copy of an app's state at one consistent point: a moment at which none of its transactions is under way."""

import math
import time
from collections import Counter
from collections.abc import Callable
from contextlib import closing, suppress

from confluent_kafka import KafkaException

from ckf.errors import InputError
from state_store import Shard, Update
from streams.clock import Every
from streams.formats import Checkpoint
from streams.intake import rerouting
from streams.intake.batch import blank
from streams.kafka.clients import Clients
from streams.kafka.notices import ask_for_pause
from streams.kafka.reader import Reader, Run
from streams.kafka.topics import Cluster, Place
from streams.worker.ownership import Ownership
from streams.worker.restore import follow
from streams.worker.state import POSTERIORS, USERS, State
from streams.worker.step import Step

Progress = Callable[[str, int, int], object]
"""Is told a task's name, how much of it is done, and of how much."""

_NEAR = 20_000  # Offsets that take a moment to read.
_LEASE_SECONDS, _LONGEST_PAUSE, _PAUSES = 3.0, 10.0, 4
_STALL_SECONDS = 60


class Cut:
    def __init__(self, clients: Clients, cluster: Cluster, state: State, partitions: int, progress: Progress) -> None:
        self._clients, self._cluster, self._topics, self._state = clients, cluster, cluster.topics, state
        self._ownership, self._progress = Ownership(frozenset(range(partitions)), partitions), progress
        self._places = [(topic, partition) for topic in self._topics.internal for partition in range(partitions)]
        self._renewal, self._pause_ends = Every(_LEASE_SECONDS / 6), -math.inf
        self._in_transit: list[Run] = []
        self._first = 0
        self.gained: Counter[int] = Counter()
        """By partition, how many rows of users ``settle`` has added to the checkpoint's count."""

    def take(self) -> None:
        """Follow the changelogs while the workers go on, and pause them only for the last records."""
        changelogs = [place for place in self._places if place[0] in (self._topics.users, self._topics.posteriors)]
        with closing(Reader(self._clients)) as reader:
            reader.assign(starts := self._cluster.starts(changelogs))
            self._first = sum(starts.values())
            for _ in range(_PAUSES):
                self._approach(reader)
                if self._try(reader) or self._try_paused(reader):
                    return
                time.sleep(_LONGEST_PAUSE / 2)
        raise InputError(
            "the app never stood still: workers of the first release cannot pause, so upgrade or stop them; "
            "or a transaction hangs (kafka-transactions.sh find-hanging)"
        )

    def settle(self) -> None:
        """Learn what was between two workers, since the offsets of its events count as consumed."""
        state = self._state
        step = Step(state.replica.model, self._ownership, state.replica, state.users.get, self._topics.events, 0)
        for run in self._in_transit:
            if run.place[0] == self._topics.rerouted:
                changes = step(rerouting.decode(run), ())
            else:
                changes = step(blank(0), [(record.key() or b"", record.value() or b"") for record in run.records])
            for table, changed in ((USERS, changes.users), (POSTERIORS, changes.posteriors)):
                state.apply({Shard(table, home): Update(rows, 0) for home, rows in changed.items()}, restoring=True)
            self.gained.update(changes.new_users)

    def _approach(self, reader: Reader) -> None:
        """Until the end is near, or comes no nearer."""
        before = float("inf")
        while True:
            ends = self._cluster.ends(reader.positions, stable=True)
            behind = sum(ends.values()) - sum(reader.positions.values())
            self._follow(reader, ends)
            if behind < _NEAR or behind >= before:
                return
            before = behind

    def _try_paused(self, reader: Reader) -> bool:
        self._renewal, self._pause_ends = Every(_LEASE_SECONDS / 6), time.monotonic() + _LONGEST_PAUSE
        try:
            while time.monotonic() < self._pause_ends:
                self._keep_paused()
                if self._try(reader):
                    return True
                time.sleep(0.05)
            return False
        finally:
            self._pause_ends = -math.inf
            with suppress(KafkaException):  # The pause also runs out.
                ask_for_pause(self._clients, 0)

    def _try(self, reader: Reader) -> bool:
        """Every commit writes a checkpoint. So if no changelog grows while all is read, that is of one moment."""
        cluster = self._cluster
        ends, stable = cluster.ends(self._places), cluster.ends(self._places, stable=True)
        if any(stable[place] < end for place, end in ends.items()):
            return False
        wanted = {place: ends[place] for place in reader.positions}
        self._follow(reader, wanted)
        if cluster.ends(wanted) != wanted:
            return False
        self._in_transit = self._read_in_transit(ends)
        return cluster.ends(self._places) == ends  # Each broker gave its ends at a moment of its own.

    def _read_in_transit(self, ends: dict[Place, int]) -> list[Run]:
        consumed = {}
        for home in self._ownership.partitions:
            checkpoint = self._state.replica.checkpoints.get(home, Checkpoint(0, 0, 0))
            consumed[self._topics.rerouted, home] = checkpoint.rerouted
            consumed[self._topics.evidence, home] = checkpoint.evidence
        runs: list[Run] = []
        with closing(Reader(self._clients)) as reader:
            reader.assign({place: offset for place, offset in consumed.items() if offset < ends[place]})
            self._read(reader, ends, runs.extend)
        return runs

    def _follow(self, reader: Reader, ends: dict[Place, int]) -> None:
        def take(runs: list[Run]) -> None:
            follow(self._state, self._topics, runs)
            self._progress("reading", sum(reader.positions.values()) - self._first, sum(ends.values()) - self._first)

        self._read(reader, ends, take)

    def _read(self, reader: Reader, ends: dict[Place, int], take: Callable[[list[Run]], object]) -> None:
        heard = time.monotonic()
        while waiting := [place for place, offset in reader.positions.items() if offset < ends[place]]:
            self._keep_paused()
            take(runs := reader.read(0.02))
            heard = time.monotonic() if runs else heard
            if time.monotonic() - heard > _STALL_SECONDS:
                raise InputError(
                    f"{waiting[0][0]} [{waiting[0][1]}] gives no records: check the cluster, and try again"
                )

    def _keep_paused(self) -> None:
        if (left := self._pause_ends - time.monotonic()) > 0 and self._renewal():
            ask_for_pause(self._clients, min(left, _LEASE_SECONDS))
