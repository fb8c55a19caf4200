"""What lasts from Kafka's first answer to the worker's end: the app's manifest, the stores, and the group."""

import logging
import math
from contextlib import suppress

from ckf.models.model import Model
from state_store import DataFolder, Store, StoreError
from streams import FORMAT
from streams.clock import Every
from streams.codec.migrations import written_format
from streams.intake.decoder import EventDecoder
from streams.kafka.control_records import ControlRecords
from streams.kafka.group.assignment import Assignor, hosts_of_older_members
from streams.kafka.group.member import GroupMember
from streams.kafka.group.sticky_assignor import instance_id
from streams.kafka.manifest import ensure_manifest
from streams.kafka.topic_monitor import TopicMonitor
from streams.kafka.topics import Cluster
from streams.processing.time_to_live import TimeToLive
from streams.state.catalogue_feed import CatalogueFeed, catalogue_loss, ensure_items_topic
from streams.state.stores import StateStores
from streams.task.task import StreamTask, TaskContext

log = logging.getLogger(__name__)


class Session:
    def __init__(self, cluster: Cluster, folder: DataFolder, model: Model, decoder: EventDecoder, address: str) -> None:
        settings, name = cluster.settings, instance_id(folder.lineage, folder.name)
        cluster.counts(timeout=2)
        folder.check_owner(app=settings.app_id, cluster=cluster.id)
        manifest = ensure_manifest(cluster, model.settings)
        control = ControlRecords(cluster, manifest)
        control.refuse_unfinished_import()
        folder.claim(app=settings.app_id, cluster=cluster.id, deployment=manifest.id)  # Not before the app accepts us.
        if settings.push_recommendations and cluster.topics.recommendations not in cluster.counts():
            cluster.create([cluster.topics.recommendations], manifest.partitions)
        has_catalogue = model.kind.remembers_items and ensure_items_topic(cluster)
        loss = catalogue_loss(cluster, control) if has_catalogue else None
        self.catalogue = CatalogueFeed(cluster) if has_catalogue else None
        ttl = TimeToLive.of(settings, model.kind)
        self.stores = StateStores(
            model, Store(folder.tables), settings.cache_mb << 20, items_expire=ttl.items < math.inf
        )
        self.member = GroupMember(cluster.clients, cluster.topics.events, name)
        monitor, transactional_id = (
            TopicMonitor(cluster, manifest, [loss] if loss else []),
            f"{settings.app_id}.{folder.name}",
        )
        self._context = TaskContext(
            cluster, control, monitor, self.member, self.stores, decoder, transactional_id, address
        )
        self._assignor = Assignor(cluster, control, name, address, model.settings)
        self._format = FORMAT if ttl.is_on else written_format(model)
        self._upgrade_due, self._complain = Every(1), Every(60)
        self._waiting_for = "looking for older workers in the group"

    def upgrade(self) -> str:
        """Move the app to the format that this worker writes. Until that can be done, returns why not."""
        cluster, control = self._context.cluster, self._context.control
        if control.format >= self._format:
            return ""
        if self._upgrade_due():
            self._assignor.register()  # Or the place that this folder's last worker has left would count as older.
            if not (hosts := hosts_of_older_members(cluster, control, self._format)):
                log.info("upgrading the app from format %d to %d", control.format, self._format)
                control.announce_format(self._format)
                return ""
            self._waiting_for = (
                f"waiting for {len(hosts)} older worker(s) on {', '.join(sorted(set(hosts)))} to leave the group, "
                f"since they cannot read format {self._format}: stop them"
            )
            if self._complain():
                log.warning("%s", self._waiting_for)
        return self._waiting_for

    def poll(self, timeout: float) -> None:
        if self.catalogue and (entries := self.catalogue.poll()):
            self.stores.items.upsert(entries)
        self.member.poll(timeout)

    def new_task(self) -> StreamTask | None:
        """None until the members have agreed on an assignment."""
        if self.catalogue and not self.catalogue.caught_up:  # Or a withdrawn item might be recommended.
            return None
        if not (generation := self.member.generation) or self.member.rebalancing_since is not None:
            return None
        assignment = self._assignor.assignment(generation)
        return StreamTask(self._context, assignment, generation) if assignment else None

    def close(self) -> None:
        if self._assignor.alone:  # Nobody could take over, and a successor on a new folder need not wait.
            self.member.leave()
        self.member.close()
        if self.catalogue:
            self.catalogue.close()
        with suppress(StoreError):  # The changelog has whatever cannot be saved.
            self.stores.save()
            self.stores.store.close()
