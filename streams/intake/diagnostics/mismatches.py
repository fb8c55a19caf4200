"""Notices settings that do not fit the records, and says what would."""

import re
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from itertools import repeat
from shlex import quote

import numpy as np
from confluent_kafka import Message

from ckf.errors import shown
from ckf.files.rejections import printable
from ckf.kinds import Kind
from streams.clock import Every
from streams.intake.batch import DEAD, EVENT, OTHER_TYPE, Batch
from streams.intake.diagnostics import suggestions
from streams.intake.record import Record
from streams.intake.schemas.registry import SchemaDeserializer
from streams.settings import WorkerSettings

_RECENT, _LEAST = 200, 5
_NEARLY_ALL = 0.9
_PARTICULARS = re.compile(r"'.*'|[-+\d.]+")


class MismatchDetector:
    """Each warning is given at most once a minute, and the one about times, which may be as meant, once an hour."""

    def __init__(
        self,
        settings: WorkerSettings,
        kind: Kind,
        names: dict[str, str],
        deserializer: SchemaDeserializer | None,
        strict: bool = False,
    ) -> None:
        """``names`` are the producers', by role. With ``strict``, one record is enough for a warning."""
        self._settings, self._kind, self._names, self._deserializer = settings, kind, names, deserializer
        self._least, self._share = (1, 0.0) if strict else (_LEAST, _NEARLY_ALL)
        self._recent: deque[str | None] = deque(maxlen=_RECENT)
        """For each of the latest records that should have been events, why it failed."""
        self._passed_over = 0
        self._any_picked = not settings.only
        self._failing_due, self._unpicked_due, self._untimed_due = Every(60), Every(60), Every(60)
        self._untimed_reminder = Every(3600)

    def __call__(self, records: Sequence[Message], batch: Batch, untimed: Sequence[int]) -> Iterator[str]:
        """``untimed`` are the events that took their record's own timestamp."""
        if np.count_nonzero(batch.status):
            yield from self._failing(records, batch)
        else:
            self._recent.extend(repeat(None, min(batch.size, _RECENT)))
        if not self._any_picked:
            yield from self._unpicked(records, batch)
        if untimed and self._untimed_due():
            yield from self._untimed(self._fields(records[untimed[0]]))

    def _failing(self, records: Sequence[Message], batch: Batch) -> Iterator[str]:
        tried = np.flatnonzero((batch.status == EVENT) | (batch.status == DEAD))[-_RECENT:].tolist()
        gists = {index: (letter := batch.letter[index]) and _PARTICULARS.sub("", letter.cause) for index in tried}
        self._recent.extend(gists.values())
        if len(self._recent) < self._least or not any(gists.values()):
            return
        ((gist, count),) = Counter(filter(None, self._recent)).most_common(1)
        examples = [index for index in tried if gists[index] == gist]
        if examples and count >= self._share * len(self._recent) and self._failing_due():
            fields, cause = self._fields(records[examples[-1]]), batch.letter[examples[-1]].cause
            misfit = fields and count > self._recent.count(None)  # Otherwise the settings suit most records.
            advice = f"; {suggestions.advice(fields, self._kind, self._names)}" if misfit else ""
            yield f"{count} of the last {len(self._recent)} records fail alike ({printable(cause)}){advice}"

    def _unpicked(self, records: Sequence[Message], batch: Batch) -> Iterator[str]:
        others = np.flatnonzero(batch.status == OTHER_TYPE)
        self._passed_over += len(others)
        self._any_picked = bool(((batch.status == EVENT) | (batch.status == DEAD)).any())
        if len(others) and not self._any_picked and self._passed_over >= self._least and self._unpicked_due():
            fields = self._fields(records[others[-1]])
            held = [f"{name} {shown(fields[name])}" for name in self._settings.only if name in fields]
            has = (
                ", ".join(held)
                if len(held) == len(self._settings.only)
                else f"the fields {suggestions.listing(fields)}"
            )
            yield f"the setting only has picked none of {self._passed_over} records so far; one has {has}"

    def _untimed(self, fields: dict[str, object]) -> Iterator[str]:
        """Nothing is wrong with a time that is null or unset, nor with events that were never meant to have one."""
        name = self._names["timestamp"]
        found = suggestions.fitting(fields, self._kind, self._names).get("timestamp")
        if found != name and (found or "timestamp" in self._settings.fields) and self._untimed_reminder():
            remedy = (
                f"try --fields {quote(f'timestamp={found}')}"
                if found
                else f"one has the fields {suggestions.listing(fields)}"
            )
            yield printable(f"events without the field {name} take their record's own timestamp; {remedy}")

    def _fields(self, message: Message) -> dict[str, object]:
        return suggestions.fields_of(Record(message, self._deserializer))
