"""Gathering what the next commit consumes, and deciding when it is due."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from streams import clock, metrics
from streams.intake.batch import Batch
from streams.intake.lanes import Lanes
from streams.kafka.notices import Notices
from streams.kafka.reader import Reader
from streams.kafka.topics import Place, Topics
from streams.settings import WorkerSettings
from streams.worker import pacing
from streams.worker.exchange import Evidence
from streams.worker.ownership import Ownership
from streams.worker.progress import Checkpoints, Progress
from streams.worker.restore import follow
from streams.worker.state import State

_WAIT_FOR_PEERS = 0.003
_IDLE_AFTER, _IDLE_WAIT = 1.0, 0.15
_PAUSED_WAIT = 0.05
_LONGEST_DRAIN = 1.0
_LONGEST_CATCH_UP = 0.1
_MOST_EVIDENCE_BYTES = 24 << 20


class Work(NamedTuple):
    """All that one commit consumes."""

    batch: Batch
    evidence: Evidence
    checkpoints: Checkpoints
    """Of every owned partition."""


class Gatherer:
    def __init__(
        self,
        settings: WorkerSettings,
        state: State,
        ownership: Ownership,
        lanes: Lanes,
        feed: Reader,
        progress: Progress,
        notices: Notices,
    ) -> None:
        """``feed`` reads the owned partitions' evidence, the other partitions' posteriors, and the notices."""
        self.ownership = ownership
        self._settings = settings
        self._topics = Topics.of(settings)
        self._state = state
        self._lanes = lanes
        self._feed = feed
        self._progress = progress
        self._notices = notices
        self._repeats = 1.0
        self._evidence: list[Any] = []
        self._evidence_bytes = 0
        self._due = self._last_work = self._last_posteriors = clock.monotonic()

    def gather(self, cap: int) -> Work | None:
        """Fetch until the next commit is due or a batch is full. None if there is nothing to commit."""
        settings, replica = self._settings, self._state.replica
        if self._notices.paused:
            self._read_feed(_PAUSED_WAIT)
            return None
        replica.format = max(replica.format, self._notices.format)
        limit = pacing.batch_limit(cap, self.ownership, replica, self._repeats)
        lead = settings.max_lead * limit if self.ownership.others else 0
        if clock.monotonic() - max(self._last_work, self._last_posteriors) > _IDLE_AFTER and not self._lanes.ready():
            # Spares the processor. A record of the events topic ends the wait at once; those of other workers do not.
            self._lanes.fetch(_IDLE_WAIT, most=1)
        behind = self._fill(limit, lead)
        until = self._wait_for_turn() if behind else float("inf")
        self._due = clock.monotonic() + settings.commit_interval_ms / 1000
        batch = self._lanes.take(limit, until)
        evidence, self._evidence, self._evidence_bytes = self._evidence, [], 0
        if self.ownership.others and batch.size >= limit // 2:
            self._repeats = pacing.repeats(batch.item.tolist())
        horizon = self._lanes.horizon(lead) if behind and lead else None
        work = Work(
            batch, evidence, self._progress.checkpoints(self._lanes.positions() | self._feed.positions, horizon)
        )
        if not (batch.size or evidence or self._progress.news(work.checkpoints)):
            return None
        self._last_work = clock.monotonic()
        return work

    def prefetch(self, count: int) -> None:
        """Buffer what the client already has. This touches only the lanes, so it may run beside a commit."""
        while self._lanes.ready() < count:
            self._lanes.fetch(0)
            if self._lanes.drained:
                break

    def lags(self) -> Mapping[Place, int]:
        return self._lanes.lags()

    def _fill(self, limit: int, lead: int) -> bool:
        """Returns whether there is a backlog."""
        while True:
            behind = self._lanes.ready() >= limit
            # A worker that waits for records of its own still answers the evidence of those with a backlog.
            longest = _WAIT_FOR_PEERS if self._peers_behind() else 0.05
            if self.ownership.others or not behind:  # Alone, it leaves a backlog to be decoded beside the kernel.
                self._lanes.fetch(0 if behind else min(longest, max(0, self._due - clock.monotonic())))
            self._drain_feed()
            ready = self._lanes.ready()
            if ready >= limit + lead or (ready >= limit and self._lanes.drained):
                return True
            # What the client already has goes into this commit, or it would wait for a whole other one.
            due = clock.monotonic() >= self._due + (0 if self._lanes.drained else _LONGEST_CATCH_UP)
            if due or (self._evidence and self._peers_behind()):
                return ready >= limit

    def _wait_for_turn(self) -> float:
        started = clock.monotonic()
        while not self._lanes.ready(until := self._time_limit()) and not self._evidence:
            if clock.monotonic() >= self._due:
                break
            self._read_feed(_WAIT_FOR_PEERS)
        metrics.held_back.inc(clock.monotonic() - started if until < float("inf") else 0)
        return until

    def _time_limit(self) -> float:
        return pacing.time_limit(self._settings, self.ownership, self._state.replica)

    def _peers_behind(self) -> bool:
        return self._time_limit() < float("inf")

    def _drain_feed(self) -> None:
        """Before any more events: with many items and workers, the feed has more records than the events have."""
        deadline = clock.monotonic() + _LONGEST_DRAIN
        self._read_feed(0)
        while not self._feed.drained and self._evidence_bytes < _MOST_EVIDENCE_BYTES:
            if clock.monotonic() > deadline:
                break
            self._read_feed(0)

    def _read_feed(self, timeout: float) -> None:
        for run in self._feed.read(timeout):
            if run.place[0] == self._topics.evidence:
                self._evidence += [(record.key(), record.value()) for record in run.records]
                self._evidence_bytes += sum(map(len, run.records))
            elif run.place[0] == self._topics.manifest:
                self._notices.hear(run.records)
            else:
                follow(self._state, self._topics, [run])
                metrics.staleness.set(max(0, clock.time() - run.records[0].timestamp()[1] / 1000))
                self._last_posteriors = clock.monotonic()
        if clock.monotonic() - self._last_posteriors > pacing.HORIZON_SECONDS:
            metrics.staleness.set(0)
