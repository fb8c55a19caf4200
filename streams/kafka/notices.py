"""Words to running workers, in the manifest topic: the format to write, pauses, and the end of an import."""

from collections.abc import Iterable

import msgspec
from confluent_kafka import Message

from ckf.errors import InputError
from streams import clock
from streams.formats import FORMAT
from streams.kafka.clients import Clients
from streams.kafka.manifest import Manifest
from streams.kafka.topics import Topics

_FORMAT, _PAUSE, SEEDED = "format", "pause", "seeded"


class _Format(msgspec.Struct):
    format: int


class _Pause(msgspec.Struct):
    seconds: float
    format: int = 1


class Notices:
    def __init__(self, manifest: Manifest, earlier: list[Message]) -> None:
        """Pauses among the ``earlier`` records are past: whoever wants one keeps asking."""
        self.format, self._paused_until = manifest.format, 0.0
        self.unfinished = bool(manifest.seed) and not any(record.key() == SEEDED.encode() for record in earlier)
        self.hear([record for record in earlier if record.key() != _PAUSE.encode()])
        self.position = (earlier[-1].offset() or 0) + 1 if earlier else 0

    @property
    def paused(self) -> bool:
        return clock.monotonic() < self._paused_until

    def refuse_unfinished(self) -> None:
        if self.unfinished:
            raise InputError("the import into this app has not finished: wait for it, or run ckf import again")

    def hear(self, records: Iterable[Message]) -> None:
        for record in records:
            if record.key() == _PAUSE.encode():
                self._paused_until = clock.monotonic() + msgspec.json.decode(record.value() or b"", type=_Pause).seconds
            elif record.key() == _FORMAT.encode():
                self.format = max(self.format, msgspec.json.decode(record.value() or b"", type=_Format).format)
        if self.format > FORMAT:
            raise InputError(f"the stored state has format {self.format}, newer than this release's {FORMAT}: upgrade")


def announce_format(clients: Clients) -> None:
    clients.deliver(Topics.of(clients.settings).manifest, 0, _FORMAT, msgspec.json.encode(_Format(FORMAT)))


def ask_for_pause(clients: Clients, seconds: float) -> None:
    """It replaces any earlier one, so 0 ends a pause."""
    clients.deliver(Topics.of(clients.settings).manifest, 0, _PAUSE, msgspec.json.encode(_Pause(seconds)))
