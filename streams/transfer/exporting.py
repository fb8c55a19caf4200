"""``ckf export``: an app's whole state, from its topics alone."""

import logging
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from ckf.errors import InputError
from ckf.models.family import EVENTS
from ckf.models.model import Model
from ckf.numerics.spans import Spans
from ckf.settings import OPTIONAL_PARTS, ModelSettings, model_settings
from ckf.snapshots import Chunk, check_destination, write_export
from state_store import DataFolder, Shard, Store
from streams.codec.checkpoint import NO_CHECKPOINT, UNREAD, Checkpoint
from streams.codec.rows import RESERVED, unpack_rows
from streams.codec.users import seen_items
from streams.kafka.clients import Clients
from streams.kafka.control_records import ControlRecords
from streams.kafka.group.assignment import recorded_settings
from streams.kafka.manifest import ExportOrigin, Manifest, check_topics, existing_manifest
from streams.kafka.topic_metadata import describe_topics
from streams.kafka.topics import Cluster
from streams.state.catalogue_feed import catalogue_loss, read_catalogue
from streams.state.item_store import ItemStore
from streams.state.stores import StateStores
from streams.state.user_store import USERS
from streams.transfer.consistent_copy import ConsistentCopy, Progress

_TABLES = ".tables"
_CHUNK_BYTES, _CHUNK_ITEMS = 2 << 20, 2000

log = logging.getLogger(__name__)


def export_app(clients: Clients, folder: Path, given: Mapping[str, Any], progress: Progress) -> tuple[int, int]:
    """Returns how many users and items it holds. The ``given`` model settings fill in what the app has not recorded."""
    check_destination(folder)
    cluster = Cluster(clients)
    manifest = existing_manifest(cluster)
    check_topics(manifest, cluster.topics, describe_topics(cluster, cluster.topics).result())
    control = ControlRecords(cluster, manifest)
    control.refuse_unfinished_import()
    if (has_catalogue := cluster.topics.items in cluster.counts()) and (loss := catalogue_loss(cluster, control)):
        raise InputError(f"the export would not be whole, since {loss.message}")
    if not (recorded := recorded_settings(control)):
        log.warning("workers of format 1 recorded only the model's shape: give the export their model settings")
    model = Model(_settings(manifest, {**given, **recorded}))
    with ExitStack() as stack:
        tables = stack.enter_context(closing(DataFolder(folder / _TABLES)))
        stack.callback(shutil.rmtree, tables.path, ignore_errors=True)
        shutil.rmtree(tables.tables, ignore_errors=True)
        stores = StateStores(model, stack.enter_context(closing(Store(tables.tables))))
        copy = ConsistentCopy(cluster, control, stores, progress)
        copy.take()
        changelog, items = stores.changelog, stores.items
        items.upsert(read_catalogue(cluster) if has_catalogue else [])
        expected = [changelog.checkpoints.get(partition, NO_CHECKPOINT) for partition in range(manifest.partitions)]
        for partition, checkpoint in enumerate(expected):
            _check_whole(cluster, cluster.topics.posteriors, partition, changelog.counts[partition], checkpoint.items)
        origin = _origin(cluster, manifest, changelog.checkpoints)
        markers = copy.settle(origin.events_topic_id).ahead_of(origin.offsets)
        counts = [None if each.users is None else each.users + copy.gained[at] for at, each in enumerate(expected)]
        tally = {"user": 0, "item": 0}
        chunks = _users(cluster, stores, counts, tally, progress), _items(items, tally, progress)
        source = msgspec.to_builtins(origin) | ({"deleted": msgspec.to_builtins(markers)} if markers else {})
        write_export(folder, model, items.shared, *chunks, items.entries(), source)
    return tally["user"], tally["item"]


def _settings(manifest: Manifest, others: Mapping[str, Any]) -> ModelSettings:
    known = {name: value for name, value in others.items() if name in ModelSettings.__struct_fields__}
    return model_settings(**known | dict.fromkeys(OPTIONAL_PARTS, False) | manifest.model)  # type: ignore[arg-type]


def _origin(cluster: Cluster, manifest: Manifest, checkpoints: Mapping[int, Checkpoint]) -> ExportOrigin:
    imported = manifest.seed.source if manifest.seed else None
    started = {partition: checkpoint for partition, checkpoint in checkpoints.items() if checkpoint.events != UNREAD}
    if imported and not started:
        return imported
    last = max(started.values(), key=lambda checkpoint: checkpoint.written, default=NO_CHECKPOINT)
    topic, topic_id = manifest.events_topic or last.topic, last.events_topic_id
    offsets = dict(imported.offsets) if imported and imported.is_topic(cluster.id, topic, topic_id) else {}
    for partition, checkpoint in started.items():
        if checkpoint.events_topic_id == topic_id:  # The others have yet to notice that the topic is a new one.
            offsets |= checkpoint.event_offsets(partition)
    return ExportOrigin(cluster.settings.app_id, cluster.id, manifest.partitions, topic, topic_id, offsets)


def _check_whole(cluster: Cluster, topic: str, partition: int, found: int, expected: int | None) -> None:
    if found < expected if expected is not None else cluster.starts([(topic, partition)])[topic, partition]:
        raise InputError(
            f"{topic} [{partition}] has lost rows, so the export would not be whole: "
            "to export the rest, first start the workers once with --accept-lost-state, on empty folders"
        )


def _users(
    cluster: Cluster, stores: StateStores, counts: list[int | None], tally: dict[str, int], progress: Progress
) -> Iterator[Chunk]:
    model, done = stores.model, 0
    for partition, expected in enumerate(counts):
        shard, first = Shard(USERS, partition), done
        read = partial(stores.store.peek, shard)
        for stored in stores.store.chunks(shard, _CHUNK_BYTES):
            users = {key: row for key, row in stored.items() if not key.startswith(RESERVED)}
            rows, tails = unpack_rows(model, "user", Spans.of_bytes(list(users.values())))
            seen = [seen_items(key, tail, read) for key, tail in zip(users, tails.strings(), strict=True)]
            yield Chunk(list(map(bytes.decode, users)), rows, seen if model.kind.remembers_items else None)
            done, tally["user"] = done + len(stored), tally["user"] + len(users)
            progress("writing users", done, max(done, sum(filter(None, counts))))
        _check_whole(cluster, cluster.topics.users, partition, done - first, expected)


def _items(items: ItemStore, tally: dict[str, int], progress: Progress) -> Iterator[Chunk]:
    learnt = np.flatnonzero(items.rows[:, EVENTS])
    for start in range(0, len(learnt), _CHUNK_ITEMS):
        slots = learnt[start : start + _CHUNK_ITEMS]
        yield Chunk(items.slots.ids.take(slots).tolist(), items.rows[slots])
        tally["item"] += len(slots)
        progress("writing items", tally["item"], len(learnt))
