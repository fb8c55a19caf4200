"""How long a user or an item outlasts its last event."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ckf.events import Floats, Indices
from ckf.kinds import Kind
from ckf.models.family import CLOCK, EVENTS, SECONDS_PER_DAY
from ckf.numerics.spans import Spans
from streams.settings import WorkerSettings


class TimeToLive(NamedTuple):
    """In seconds."""

    users: float = math.inf
    items: float = math.inf

    @classmethod
    def of(cls, settings: WorkerSettings, kind: Kind) -> Self:
        """The sides of matches are stored as items, and go by either setting. The state of the world never expires."""
        users, items = (
            (days or math.inf) * SECONDS_PER_DAY for days in (settings.expire_users_days, settings.expire_items_days)
        )
        if kind.users_are_items:
            return cls(math.inf, min(users, items))
        return cls(users, items if kind.has_items else math.inf)

    @property
    def is_on(self) -> bool:
        return min(self) < math.inf


class Expiring(NamedTuple):
    """What the batch step is told of expiry."""

    ttl: TimeToLive = TimeToLive()
    now: float = -math.inf
    """All events up to this time have been learnt, or are in the batch."""
    furthest: float = -math.inf
    """The latest time that the stream has credibly reached. Old events do not take it back."""
    users: Sequence[str] = ()
    """These have expired, and have no event in the batch."""
    items: Spans = Spans.of([])
    """These have expired, unless the batch brings an event or evidence."""

    def outlived(self, ttl: float, rows: Floats, codes: Indices, times: Floats) -> np.ndarray:
        """Which rows had expired by their first event, and only await removal. So a replay goes as it went live."""
        first = np.full(len(rows), self.now)
        np.minimum.at(first, codes, times)
        return (rows[:, EVENTS] > 0) & (rows[:, CLOCK] + ttl < first)

    def last_active(self, rows: Floats, codes: Indices, times: Floats) -> Floats:
        """The least that these rows' clocks may show once the events are learnt, since expiry goes by them.

        A model sets a clock back after late events, in case it was wrong, and does not move it for a repeated rating.
        """
        latest = np.where(rows[:, EVENTS] > 0, rows[:, CLOCK], -np.inf)
        np.maximum.at(latest, codes, times)
        return np.minimum(latest, self.furthest)
