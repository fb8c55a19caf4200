"""What the worker tells its operators, in metrics and log lines."""

import logging
from collections import Counter

from streams import clock, metrics
from streams.clock import Every
from streams.kafka.partitioning import Assignment
from streams.kafka.topics import Topics
from streams.processing.changes import Changes
from streams.state.stores import StateStores
from streams.task.task import StreamTask

log = logging.getLogger(__name__)


class Telemetry:
    def __init__(self, topics: Topics) -> None:
        self._topics = topics
        self._letters_due, self._gauges_due = Every(60), Every(0.5)
        self._unlogged_letters = 0

    def ready(self, assignment: Assignment, address: str) -> None:
        log.info("ready on %s, with partitions %s of %d", address, sorted(assignment.partitions), assignment.count)
        metrics.ready.set(1)
        metrics.partitions.set(len(assignment.partitions))

    def paused(self) -> None:
        metrics.ready.set(0)
        metrics.partitions.set(0)
        metrics.lag.clear()

    def committed(self, changes: Changes, seconds: float) -> None:
        metrics.commit_time.observe(seconds)
        for outcome, count in changes.outcomes.items():
            metrics.events.labels(outcome).inc(count)
        for kind, count in changes.expired.items():
            metrics.expired.labels(kind).inc(count)
        metrics.late_events.inc(changes.late)
        metrics.repairs.inc(changes.repairs)
        metrics.squared_error.inc(changes.squared_error)
        metrics.sampled_choices.inc(changes.sampled_choices)
        for ranking, count in changes.hits.items():
            metrics.hits.labels(ranking).inc(count)
        metrics.evidence.inc(changes.sent)
        now = clock.time()
        for produced in changes.produced:
            metrics.latency.observe(max(0, now - produced))
        self._unlogged_letters += len(changes.dead_letters)
        if changes.dead_letters and self._letters_due():
            cause = dict(changes.dead_letters[-1].headers)["cause"]
            assert isinstance(cause, bytes)
            log.warning(
                "%d dead letters went to %s (logged at most once a minute); the latest: %a",
                *(self._unlogged_letters, self._topics.dead_letters, cause.decode(errors="replace")),
            )
            self._unlogged_letters = 0

    def gauges(self, task: StreamTask, stores: StateStores) -> None:
        if not self._gauges_due():
            return
        lags: Counter[int] = Counter()
        for (_, partition), lag in task.lags().items():
            lags[partition] += lag
        for partition, lag in lags.items():
            metrics.lag.labels(partition).set(lag)
        metrics.store_size.set(stores.store.size())
        metrics.items.set(stores.items.count)
        metrics.users.set(task.user_count())
