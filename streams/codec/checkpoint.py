"""A partition's progress, committed with its state. Unlike a consumer group's offsets, it never expires."""

import msgspec

from streams.codec.json_record import JsonRecord
from streams.codec.rows import RESERVED

CHECKPOINT_KEY = RESERVED + b"checkpoint"
UNREAD = -1
"""Where an import's checkpoint stands in the events, until a worker has chosen where to begin."""


class Checkpoint(JsonRecord, frozen=True, omit_defaults=True):
    events: int
    rerouted: int
    evidence: int
    """The next offset in this partition of each input topic."""
    events_topic_id: str = ""
    watermark: float | None = msgspec.field(default=None, name="horizon")
    """While its worker has a backlog, the event time that other workers should not pass."""
    address: str = ""
    written: float = 0.0
    added: dict[int, int] = msgspec.field(default_factory=dict)
    """The offsets in partitions that were added to the events topic, and fall to this one."""
    users: int | None = None
    items: int | None = None
    """How many rows this partition of each changelog holds. A restore that finds another number is not right."""
    topic: str = ""
    """The events topic's name."""
    pages: int | None = None
    """How many of ``users`` are pages of seen items or delete markers."""
    stream_time: float | None = None
    """With expiry, the event time up to which its worker has learnt this partition's events."""

    def event_offsets(self, partition: int) -> dict[int, int]:
        """Of the checkpoint of this partition: the next offset in each events partition that falls to it."""
        return {} if self.events == UNREAD else {partition: self.events} | self.added


NO_CHECKPOINT = Checkpoint(0, 0, 0)
