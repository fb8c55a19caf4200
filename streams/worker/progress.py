"""The checkpoints of the owned partitions: how far each input is consumed, and how many rows the changelogs hold."""

from collections.abc import Mapping

from msgspec.structs import replace

from state_store import Shard
from streams import clock
from streams.formats import CHECKPOINT_KEY, Checkpoint
from streams.kafka.survey import Identity, is_known
from streams.kafka.topics import Place, Topics
from streams.worker.changes import Changes
from streams.worker.inputs import event_partitions
from streams.worker.ownership import Ownership
from streams.worker.state import USERS, State

Checkpoints = dict[int, Checkpoint]


class Progress:
    def __init__(self, topics: Topics, state: State, ownership: Ownership, events: Identity, address: str) -> None:
        self._topics, self._replica, self._address = topics, state.replica, address
        self._inputs = {home: event_partitions([home], ownership.count, events) for home in ownership.partitions}
        self._topic_ids, self._users = {}, {}
        for home in ownership.partitions:
            last = state.replica.checkpoints.get(home, Checkpoint(0, 0, 0))
            self._topic_ids[home] = events.id if is_known(events.id) else last.events_topic_id
            shard = Shard(USERS, home)
            self._users[home] = state.count(shard) if last.users is None or shard in state.counted else last.users

    def checkpoints(self, positions: Mapping[Place, int], horizon: float | None) -> Checkpoints:
        topics, now = self._topics, clock.time()
        return {
            home: Checkpoint(
                positions.get((topics.events, home), 0),
                positions[topics.rerouted, home],
                positions[topics.evidence, home],
                self._topic_ids[home],
                horizon,
                self._address,
                now,
                added={partition: positions[topics.events, partition] for partition in inputs[1:]},
                users=self._users[home],
                items=self._replica.counts[home],
                topic=topics.events,
            )
            for home, inputs in self._inputs.items()
        }

    def news(self, checkpoints: Checkpoints) -> Checkpoints:
        """Those that differ from the committed ones, or whose horizon needs renewing."""
        news = {}
        for partition, checkpoint in checkpoints.items():
            old = self._replica.checkpoints.get(partition)
            changed = old is None or replace(old, written=checkpoint.written) != checkpoint
            if changed or (old and old.horizon is not None and checkpoint.written - old.written > 1):
                news[partition] = checkpoint
        return news

    def record(self, checkpoints: Checkpoints, changes: Changes) -> None:
        """Add the checkpoints to the changes. If their commit fails, this object is of no more use."""
        counted = dict(checkpoints)
        for home in changes.new_users.keys() | changes.new_items.keys():
            self._users[home] += changes.new_users[home]
            items = self._replica.counts[home] + changes.new_items[home]
            counted[home] = replace(counted[home], users=self._users[home], items=items)
        for partition, checkpoint in self.news(counted).items():
            changes.posteriors[partition][CHECKPOINT_KEY] = checkpoint.encode()

    def offsets(self, checkpoints: Checkpoints) -> dict[Place, int]:
        """The group's offsets. Kafka fences a former owner by them, so there must be at least one."""
        topics = self._topics
        offsets = {
            (topics.events, partition): checkpoint.added.get(partition, checkpoint.events)
            for home, checkpoint in checkpoints.items()
            for partition in self._inputs[home]
        }
        return offsets or {(topics.rerouted, home): checkpoint.rerouted for home, checkpoint in checkpoints.items()}
