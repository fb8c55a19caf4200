"""What goes into one commit, and what comes out of it."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from ckf.numerics.spans import Spans
from streams.kafka.transaction import Headers

Rows = dict[bytes, bytes | None]
"""Changelog records by key. None is a tombstone."""


class PackedRows(Mapping[bytes, bytes | None]):
    """The same, for many rows that are only passed on: each becomes an object just while it is copied."""

    def __init__(self, ids: Spans, rows: Spans) -> None:
        self.ids, self.rows = ids, rows

    @classmethod
    def of(cls, rows: Mapping[bytes, bytes | None]) -> "PackedRows":
        if isinstance(rows, PackedRows):
            return rows
        return cls(Spans.of_bytes(list(rows)), Spans.of_bytes([row or b"" for row in rows.values()]))

    def __iter__(self) -> Iterator[bytes]:
        return self.ids.strings()

    def __len__(self) -> int:
        return self.ids.size

    def __getitem__(self, key: bytes) -> bytes:
        return self._by_key[key]

    def values(self) -> Any:
        """An empty row is a tombstone."""
        return self.rows.strings() if self.rows.lengths.all() else (row or None for row in self.rows.strings())

    @cached_property
    def _by_key(self) -> dict[bytes, bytes]:
        return dict(zip(self, self.values(), strict=True))


class Records(NamedTuple):
    keys: list[str]
    values: Iterable[bytes]
    """To be read once."""


class Letter(NamedTuple):
    key: bytes | None
    value: bytes
    headers: Headers


def _by_partition() -> dict[int, Rows]:
    return defaultdict(dict)


@dataclass
class Changes:
    predictions: Records = field(default_factory=lambda: Records([], []))
    drift: Records = field(default_factory=lambda: Records([], []))
    dead_letters: list[Letter] = field(default_factory=list)
    rerouted: dict[int, Records] = field(default_factory=dict)
    evidence: dict[int, Rows] = field(default_factory=_by_partition)
    users: dict[int, Mapping[bytes, bytes | None]] = field(default_factory=dict)
    posteriors: dict[int, Rows] = field(default_factory=_by_partition)
    new_users: Counter[int] = field(default_factory=Counter)
    new_items: Counter[int] = field(default_factory=Counter)
    """By partition, how many rows each changelog gains."""
    items: int = 0
    """How many changed, by events or by evidence."""
    sent: int = 0
    """For how many of those evidence leaves."""

    outcomes: Counter[str] = field(default_factory=Counter)
    produced: list[float] = field(default_factory=list)
    late: int = 0
    repairs: int = 0
    squared_error: float = 0.0
    quizzes: int = 0
    hits: Counter[str] = field(default_factory=Counter)

    def changed_rows(self) -> tuple[int, int]:
        """How many of users, and how many of items."""
        return sum(map(len, self.users.values())), self.items
