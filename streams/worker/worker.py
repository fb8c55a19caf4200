"""The worker's life: connect, restore, work, and after any failure go back to committed state."""

import logging
import math
import socket
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from confluent_kafka import KafkaException

from ckf.model import Model
from ckf.settings import ModelSettings
from state_store import CorruptStoreError, DataFolder, Store, StoreError
from streams import metrics
from streams.intake import rerouting
from streams.intake.decoder import EventDecoder
from streams.intake.lanes import Lanes, Source, earliest_to_come
from streams.intake.registry import RegistryUnavailableError, unframer
from streams.kafka.clients import Clients, refuse_if_lasting
from streams.kafka.group import Assignment, Group
from streams.kafka.manifest import Application, check_topics, establish
from streams.kafka.reader import Reader
from streams.kafka.topics import Cluster
from streams.kafka.transaction import Transactions
from streams.logs import Every
from streams.settings import WorkerSettings
from streams.worker import splicing
from streams.worker.commit import commit
from streams.worker.ownership import Ownership
from streams.worker.pacing import BatchCap
from streams.worker.report import Report
from streams.worker.restore import LostRecordsError, input_starts, restore
from streams.worker.state import State
from streams.worker.step import Step
from streams.worker.tenure import Tenure, Work

_RECOVERY_SECONDS = 20

log = logging.getLogger(__name__)


class Worker:
    """One thread calls ``poll`` and ``process`` in turn, and at last ``close``. Others read its attributes.

    ``InputError`` and ``StoreError`` end the worker. It outlasts every other failure that it knows.
    """

    def __init__(self, settings: WorkerSettings, model: ModelSettings) -> None:
        self.settings = settings
        self.model = Model(model)
        self.clients = Clients(settings)
        self.cluster = Cluster(self.clients)
        self.topics = self.cluster.topics
        self.folder = DataFolder(Path(settings.data_dir))
        self.address = settings.advertised_url or _own_url(settings)
        self.stopping = threading.Event()
        self._born = self.heartbeat = time.monotonic()
        metrics.heartbeat_age.set_function(lambda: max(0, time.monotonic() - self.heartbeat))
        self.activity = "starting"
        self.tenure: Tenure | None = None
        """Set while the worker is ready."""
        self.state: State
        self._decoder = EventDecoder(settings, self.model, unframer(settings))
        self.application: Application | None = None
        self._assignment: Assignment | None = None
        self._transactions: Transactions | None = None
        self._prefetcher = ThreadPoolExecutor(1, "ckf-prefetch")
        self._batch_cap = BatchCap(settings, self.model)
        self._lost_since: float | None = None
        self._readers: list[Reader] = []
        self._report = Report(self.topics)
        self._complain, self._watch, self._tidy = Every(10), Every(10), Every(60)

    def poll(self) -> Work | None:
        """The next batch, or None after a short wait. The assignment cannot change before the next call."""
        self.heartbeat = time.monotonic()
        with self._recovering():
            application = self.application or self._connect()
            self.state.store.check()
            self._group.poll(0 if self.tenure else 0.05)
            if self._group.assignment is not self._assignment:
                self._pause("waiting for the group's assignment")
                self._assignment = self._group.assignment
                metrics.rebalances.inc(self._assignment is not None)
            if self._assignment and not self.tenure:
                self._take_up(application, self._assignment)
            if self.tenure:
                self._housekeep(self.tenure)
                return self.tenure.gather(self._batch_cap.events)
        return None

    def process(self, work: Work) -> None:
        assert self.tenure and self._transactions and self._assignment
        with self._recovering(), self._prefetching(self.tenure, work.batch.size):
            changes = self._step(work.batch, work.evidence)
            self.tenure.add_checkpoints(work, changes)
            offsets = {partition: checkpoint.events for partition, checkpoint in work.checkpoints.items()}
            started = time.monotonic()
            try:
                commit(self._transactions, self.topics, self.state, changes, offsets, self._assignment.generation)
            except KafkaException:
                metrics.aborts.inc()
                self._batch_cap.failed(work.batch.size)
                raise
            self._batch_cap.succeeded(work.batch.size, *changes.changed_rows())
            self._report.committed(changes, time.monotonic() - started)

    def close(self) -> None:
        self._pause("stopping")
        if self.application:
            self._group.close()
            with suppress(StoreError):  # The changelog has whatever cannot be saved.
                self.state.save()
                self.state.store.close()
        self.folder.close()

    def _connect(self) -> Application:
        self.activity = "waiting for Kafka"
        self.cluster.counts(timeout=2)
        self.folder.claim(app=self.settings.app_id, cluster=self.cluster.id)
        application = establish(self.clients, self.cluster, self.model.settings)
        self.folder.claim(deployment=application.manifest.id)
        self.activity, self.heartbeat = "loading the kernels", math.inf  # Compiling has no time limit.
        self.model.warm_up()
        splicing.warm_up()
        self.heartbeat = time.monotonic()
        self.state = State(self.model, Store(self.folder.tables, self.settings.cache_mb << 20))
        self._group = Group(self.clients, self.topics.events)
        self.application = application
        self.activity = "waiting for the group's assignment"
        return application

    def _take_up(self, application: Application, assignment: Assignment) -> None:
        self.activity = "restoring"
        topics, state, owned = self.topics, self.state, assignment.partitions
        ownership = Ownership(owned, application.manifest.partitions)
        check_topics(application.manifest, self.cluster)
        (events_topic_id,) = self.cluster.ids([topics.events]).values()
        name = f"{self.settings.app_id}.{self.folder.name}"
        # New clients each time, so that nothing that the old ones remember of the cluster can be the trouble.
        self._close_clients()
        self._transactions = Transactions(self.clients, name, (topics.predictions, topics.drift, *topics.internal))
        committed = self._group.committed(owned)
        state.load()
        state.replica.drop_updates()
        state.drop_users(older_than=application.tombstone_seconds)  # Such a copy may have missed a tombstone.
        self._readers = events, rerouted, feed = [Reader(self.clients) for _ in range(3)]
        positions = restore(state, self.cluster, feed, ownership, lambda: self._still_holds(assignment))
        if positions is None:
            return
        starts = input_starts(state, self.cluster, owned, committed, events_topic_id)
        feed.assign(
            {(topics.posteriors, other): positions[topics.posteriors, other] for other in ownership.others}
            | {(topics.evidence, partition): starts.pop((topics.evidence, partition)) for partition in owned}
        )
        sources = {
            topics.events: Source(events, self._decoder),
            topics.rerouted: Source(rerouted, rerouting.decode, order=earliest_to_come),
        }
        # What a former owner re-routed comes before the same users' later events, which we may now read directly.
        lanes = Lanes(sources, starts, first=self.cluster.ends((topics.rerouted, partition) for partition in owned))
        self._step = Step(
            self.model, ownership, state.replica, state.users, topics.events, application.dead_letter_bytes
        )
        self.tenure = Tenure(self.settings, state, ownership, lanes, feed, self.address, events_topic_id)
        self.activity, self._lost_since = "ready", None
        self._report.ready(ownership, self.address)

    def _still_holds(self, assignment: Assignment) -> bool:
        self.heartbeat = time.monotonic()
        self._group.poll()
        return self._group.assignment is assignment and not self.stopping.is_set()

    def _housekeep(self, tenure: Tenure) -> None:
        self._report.gauges(tenure, self.state)
        if self._watch():
            for reader in self._readers:
                reader.check_progress(partial(self.cluster.ends, stable=True))
        if self._tidy():
            self.state.save()
            self.state.confirm(tenure.ownership.partitions)
            consumed = {}
            for partition in tenure.ownership.partitions & self.state.replica.checkpoints.keys():
                checkpoint = self.state.replica.checkpoints[partition]
                consumed[self.topics.evidence, partition] = checkpoint.evidence
                consumed[self.topics.rerouted, partition] = checkpoint.rerouted
            self.cluster.trim(consumed)

    def _pause(self, activity: str) -> None:
        """Drop all that is only in memory."""
        self.tenure, self.activity = None, activity
        self._report.paused()
        self._close_clients()

    def _close_clients(self) -> None:
        if self._transactions:
            self._transactions.close()
            self._transactions = None
        while self._readers:
            self._readers.pop().close()

    @contextmanager
    def _prefetching(self, tenure: Tenure, count: int) -> Iterator[None]:
        """Decode the next batch meanwhile: the kernels and the waits for Kafka leave the interpreter free."""
        fetching = self._prefetcher.submit(tenure.prefetch, count)
        try:
            yield
        finally:
            wait([fetching])
        fetching.result()

    @contextmanager
    def _recovering(self) -> Iterator[None]:
        try:
            yield
        except CorruptStoreError as error:
            self._pause("restoring")
            log.warning("%s: rebuilding from the changelog", error)
            metrics.store_rebuilds.inc()
            self.state.clear()
        except LostRecordsError as error:
            self._lost_since = self._lost_since or time.monotonic()
            if time.monotonic() - self._lost_since > _RECOVERY_SECONDS:
                raise
            self._retry(str(error))
        except RegistryUnavailableError as error:
            self._retry(str(error))
        except KafkaException as failure:
            refuse_if_lasting(failure.args[0])
            cause = self.clients.last_error if not self.application and self.clients.last_error else failure.args[0]
            self._retry(cause.str())

    def _retry(self, cause: str) -> None:
        # Topics that were just created have no leader for a moment, which is worth no warning.
        if (self.application or time.monotonic() - self._born > 2) and self._complain():
            doing = (
                "going back to the last commit" if self.application else f"waiting for Kafka at {self.settings.brokers}"
            )
            log.warning("%s: %s", doing, cause)
        metrics.recoveries.inc(self.application is not None)
        self._pause("recovering" if self.application else self.activity)
        self.cluster.reconnect()
        self.stopping.wait(0.25)


def _own_url(settings: WorkerSettings) -> str:
    host = socket.getfqdn() if settings.http_host in ("0.0.0.0", "::") else settings.http_host
    return f"http://{f'[{host}]' if ':' in host else host}:{settings.http_port}"
