"""The batch step: records in, records and changed rows out. It touches neither Kafka nor the disk."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ckf.events import Events
from ckf.models.model import Learnt, Model
from ckf.numerics.spans import Spans
from streams.formats import FORMAT, read_rows, write_rows
from streams.intake import rerouting
from streams.intake.batch import DEAD, EVENT, FORGET, LEFT_OUT, Batch, blank
from streams.metrics import TOP
from streams.worker import outputs, splicing
from streams.worker.beside import Beside
from streams.worker.changes import Changes, Records
from streams.worker.exchange import SHARED_PARTITION, BatchItems, Evidence
from streams.worker.ownership import Ownership
from streams.worker.replica import Replica
from streams.worker.users import BatchUsers, Lookup

SLICE = 8000
"""The events of one call of the kernel. The brokers take one slice's predictions while the next is learnt."""


@dataclass(frozen=True)
class Step:
    model: Model
    ownership: Ownership
    replica: Replica
    lookup: Lookup
    events_topic: str
    dead_letter_bytes: int
    drift_interval: float = 0.0

    def __call__(self, batch: Batch, evidence: Evidence, beside: Beside | None = None) -> Changes:
        changes = Changes()
        batch = self._reject(batch, changes)
        batch = self._reroute(batch, changes)
        if batch.size or evidence:
            self._learn(batch, evidence, changes, beside)
        return changes

    def _reject(self, batch: Batch, changes: Changes) -> Batch:
        if (batch.status < DEAD).all():
            return batch
        dead = batch.select(batch.status == DEAD)
        for letter, partition, offset in zip(dead.letter, dead.partition.tolist(), dead.offset.tolist(), strict=True):
            changes.dead_letters.append(
                outputs.dead_letter(letter, self.events_topic, partition, offset, self.dead_letter_bytes)
            )
        changes.outcomes.update({outcome: int((batch.status == status).sum()) for status, outcome in LEFT_OUT.items()})
        return batch.select(batch.status < DEAD)

    def _reroute(self, batch: Batch, changes: Changes) -> Batch:
        """Send on the events whose user lives with another worker. Between our own partitions there is no need."""
        if not self.ownership.others:
            return batch
        home = self.ownership.homes(Spans.of(batch.user.tolist()))
        ours = self.ownership.holds(home)
        for partition in np.unique(home[~ours]).tolist():
            leaving = batch.select(home == partition)
            changes.rerouted[partition] = Records(leaving.user.tolist(), rerouting.encode(leaving))
            changes.outcomes["rerouted"] += leaving.size
        return batch.select(ours) if changes.rerouted else batch

    def _learn(self, batch: Batch, evidence: Evidence, changes: Changes, beside: Beside | None) -> None:
        model, kind = self.model, self.model.kind
        forgets = int((batch.status == FORGET).sum())
        events = batch.select(batch.status == EVENT) if forgets else batch
        item_ids = events.item.tolist() + (events.user.tolist() if kind.users_are_items else [])
        items = BatchItems(model, self.replica, self.ownership, item_ids, evidence)
        users = BatchUsers(
            model, self.lookup, self.ownership, batch.select(slice(0)) if kind.users_are_items else batch
        )
        item_codes = items.codes[: events.size]
        user_codes = items.codes[events.size :] if kind.users_are_items else users.codes
        if events.size:
            columns = Events(user_codes, item_codes, events.value, events.time, events.home)
            due = outputs.drift_due(columns, users.rows, self.drift_interval) if model.drift_per_user else None
            others = self.replica.others(items.slots) if model.choices else None

            def learn(part: slice) -> tuple[Learnt, Records]:
                some = Events._make(column[part] for column in columns)
                learnt = model.learn(some, users.rows, items.rows, items.shared, items.evidence, others=others)
                return learnt, outputs.predictions(model, events.select(part), learnt)

            learnt, changes.predictions = _in_slices(learn, events.size, beside) if beside else learn(slice(None))
            shared = items.shared if SHARED_PARTITION in self.ownership.partitions else None
            changes.drift = outputs.drift(model, events, learnt, shared, due)
            changes.late, changes.repairs = learnt.late, learnt.repairs
            changes.squared_error = float(np.square(events.value - learnt.mean).sum()) * kind.has_values
            changes.quizzes = int(np.isfinite(learnt.place).sum())
            changes.hits.update(
                model=int((learnt.place <= TOP).sum()), popular=int((learnt.popular_place <= TOP).sum())
            )
            changes.produced = events.produced[~np.isnan(events.produced)].tolist()
        changes.outcomes.update(learnt=events.size, forgotten=forgets)
        items.publish(changes)
        users.publish(
            changes, self.replica.format, (items.fingerprints(), item_codes) if kind.remembers_items else None
        )


def _in_slices(learn: Callable[[slice], tuple[Learnt, Records]], count: int, beside: Beside) -> tuple[Learnt, Records]:
    beside.prefetch()
    parts = []
    for start in range(0, count, SLICE):
        learnt, predictions = learn(slice(start, start + SLICE))
        parts.append(learnt)
        if start + SLICE < count:
            beside.send(predictions)
    return Learnt.joined(parts), predictions


def warm_up(model: Model) -> None:
    """Compile the kernels that move ids, rows and records, or load them from the cache."""
    splicing.warm_up()
    users = blank(1)._replace(user=np.array(["a"], object))
    BatchUsers(model, lambda _, keys: Spans.of([""]), Ownership(frozenset(), 1), users).publish(
        Changes(), FORMAT, (np.zeros(1, np.uint64), np.zeros(1, np.int64))
    )
    read_rows(model, "shared", write_rows(model, "shared", model.first_shared()[None], FORMAT))
