"""Catching up with the changelogs, and making sure that nothing of them is missing."""

import logging
from collections.abc import Callable, Collection, Iterable

from confluent_kafka import Message

from ckf.errors import InputError
from state_store import Shard, Update
from streams import metrics
from streams.formats import Checkpoint
from streams.kafka.errors import LostRecordsError
from streams.kafka.reader import Reader, Run
from streams.kafka.topics import Cluster, Place, Topics
from streams.worker.changes import Rows
from streams.worker.ownership import Ownership
from streams.worker.state import POSTERIORS, USERS, State

log = logging.getLogger(__name__)


def shard_of(topics: Topics, place: Place) -> Shard:
    return Shard(USERS if place[0] == topics.users else POSTERIORS, place[1])


def follow(state: State, topics: Topics, runs: Iterable[Run]) -> None:
    """Apply changelog records."""
    for place, records, offsets in runs:
        rows: Rows = dict(zip(map(_key, records), map(Message.value, records), strict=True))
        state.apply({shard_of(topics, place): Update(rows, int(offsets[-1]) + 1)}, restoring=True)


def restore(
    state: State,
    cluster: Cluster,
    reader: Reader,
    ownership: Ownership,
    unidentified: Collection[str],
    wanted: Callable[[], bool],
) -> dict[Place, int] | None:
    """Bring the owned users and the whole replica up to date. Returns the positions, or None once not ``wanted``.

    Owned partitions are read to their true end, which waits out a former owner's open transaction.
    Topics that are ``unidentified`` have no id, so they may have been created again.
    """
    topics = cluster.topics
    owned = [(topic, partition) for topic in (topics.users, topics.posteriors) for partition in ownership.partitions]
    ends = cluster.ends(owned) | cluster.ends([(topics.posteriors, other) for other in ownership.others], stable=True)
    starts, positions = cluster.starts(ends), {}
    for place, start in starts.items():
        shard = shard_of(topics, place)
        stored = state.offsets.get(shard, 0)
        if stored > ends[place] and place in owned:
            raise LostRecordsError(
                f"the data folder is ahead of {place[0]} [{place[1]}], which ends at {ends[place]}, not {stored}: "
                "restore the topic, or delete the folder to go on from what is left"
            )
        if 0 < stored < start:
            log.warning("the copy of %s [%d] is older than the topic's first record: rebuilding it", *place)
            metrics.store_rebuilds.inc()
            state.drop(shard)
        if stored < start or (not stored and place[0] in unidentified):
            state.doubt(shard)
        positions[place] = max(start, stored)
    reader.assign({place: offset for place, offset in positions.items() if offset < ends[place]})
    while remaining := sum(max(0, ends[place] - offset) for place, offset in reader.positions.items()):
        metrics.restore_remaining.set(remaining)
        if not wanted():
            return None
        runs = reader.read(0.02)
        follow(state, topics, runs)
        metrics.restored.inc(sum(len(run.records) for run in runs))
    metrics.restore_remaining.set(0)
    state.save()
    for place, start in starts.items():
        if state.is_doubted(shard := shard_of(topics, place)):
            _verify(state, shard, place, start, place in owned, cluster.settings.accept_lost_state)
    state.confirm(ownership.partitions)
    return positions | reader.positions


def _verify(state: State, shard: Shard, place: Place, start: int, owned: bool, accept_loss: bool) -> None:
    """A compacted topic that loses its start loses whole rows, and leaves none stale. So counting them is enough."""
    checkpoint = state.replica.checkpoints.get(shard.partition, Checkpoint(0, 0, 0))
    expected = checkpoint.users if shard.table == USERS else checkpoint.items
    found = state.count(shard)
    whole = start == 0 if expected is None else found >= expected
    if not whole:
        loss = f"{place[0]} [{place[1]}] starts at offset {start} and " + (
            "nothing tells what it held before" if expected is None else f"has {found} of its {expected} rows"
        )
        if not accept_loss:
            # Another worker's partition may be compacted, and rewritten, while it is being read.
            raise (InputError if owned else LostRecordsError)(
                f"{loss}: start on a data folder that has them, replay the events into a new --app-id, "
                "or go on without them with --accept-lost-state"
            )
        log.error("%s: going on without the rest", loss)
    state.trust(shard)


def _key(record: Message) -> bytes:
    return record.key() or b""
