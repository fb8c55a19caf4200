"""Work on one assignment, from the end of its restore until it is lost or a commit fails."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack

from streams import clock
from streams.clock import Every
from streams.kafka.reader import Reader
from streams.kafka.topics import Place
from streams.kafka.transaction import Transactions
from streams.worker.beside import Beside, running_on
from streams.worker.changes import Changes
from streams.worker.commit import commit
from streams.worker.connection import Connection
from streams.worker.gathering import Gatherer, Work
from streams.worker.ownership import Ownership
from streams.worker.progress import Progress
from streams.worker.step import Step

_asking, _fetching, _sending = (ThreadPoolExecutor(1, f"ckf-{job}") for job in ("ends", "prefetch", "send"))


class Tenure:
    def __init__(
        self,
        connection: Connection,
        ownership: Ownership,
        gatherer: Gatherer,
        progress: Progress,
        step: Step,
        transactions: Transactions,
        readers: list[Reader],
        clients: ExitStack,
    ) -> None:
        assert connection.group.generation
        self.ownership, self.gatherer, self.close = ownership, gatherer, clients.close
        self._cluster, self._state, self._watch = connection.cluster, connection.state, connection.watch
        self._generation = connection.group.generation.metadata
        self._progress, self._step, self._transactions, self._readers = progress, step, transactions, readers
        self._save_due, self._stall_due, self._tidy_due = Every(1), Every(10), Every(60)
        self._ends: Future[dict[Place, int]] | None = None
        self._state.serve(ownership)

    def process(self, work: Work) -> tuple[Changes, float]:
        """Learn and commit. Returns also how long the commit took."""
        with running_on(_fetching) as fetch:
            return self._process(work, lambda: fetch(self.gatherer.prefetch, work.batch.size))

    def _process(self, work: Work, prefetch: Callable[[], object]) -> tuple[Changes, float]:
        asked, transactions, topics = self._watch.ask_about_events(), self._transactions, self._cluster.topics
        transactions.begin()
        with running_on(_sending) as start:
            beside = Beside(prefetch, lambda records: start(transactions.send, topics.predictions, *records))
            changes = self._step(work.batch, work.evidence, beside)
        self._progress.record(work.checkpoints, changes)
        self._watch.confirm_events(asked)
        started, offsets = clock.monotonic(), self._progress.offsets(work.checkpoints)
        commit(transactions, topics, self._state, changes, offsets, self._generation)
        self._state.current_at = started
        self._state.counted.clear()
        return changes, clock.monotonic() - started

    def housekeep(self) -> None:
        state, topics = self._state, self._cluster.topics
        if self._watch.look():
            state.current_at = clock.monotonic()
        self._check_progress()
        if self._save_due():  # A worker that commits saves then.
            state.save_due()
        if self._tidy_due():
            state.confirm(self.ownership.partitions)
            consumed = {}
            for partition in self.ownership.partitions & state.replica.checkpoints.keys():
                checkpoint = state.replica.checkpoints[partition]
                consumed[topics.evidence, partition] = checkpoint.evidence
                consumed[topics.rerouted, partition] = checkpoint.rerouted
            self._cluster.trim(consumed)

    def _check_progress(self) -> None:
        """The ends are asked for beside the work, since a lost leader would hold it up. The watch notices that."""
        if self._ends and self._ends.done():
            asked, self._ends = self._ends, None
            if not asked.exception():
                for reader in self._readers:
                    reader.check_progress(lambda places: {place: asked.result()[place] for place in places})
        elif not self._ends and self._stall_due():
            places = [place for reader in self._readers for place in reader.positions]
            self._ends = _asking.submit(self._cluster.ends, places, stable=True)
