"""A ``Filter``'s arguments, from the forms that callers give to those that the model takes."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from ckf.coercion import MISSING, Id, Time, name_of, numbered_ids, numbers, seconds, several
from ckf.errors import InputError
from ckf.events import WORLD, Floats, Indices
from ckf.models.model import Model
from ckf.recommending.request import Filters
from ckf.times import FINER_FROM

Tags = str | Iterable[str] | None
Ranges = Mapping[str, tuple[float | None, float | None]]

PLAIN_NUMBERS = float, int, np.int64, np.int32
"""The types that need no conversion. ``np.integer`` will not do, since a ``timedelta64`` is one."""


def is_plain(time: Time) -> TypeGuard[float]:
    """Whether it is seconds since 1970 as it stands."""
    return isinstance(time, PLAIN_NUMBERS) and 0 <= time < FINER_FROM[0]


class Clock:
    """The latest time learnt, which stands in for a time that is not given."""

    def __init__(self) -> None:
        self.latest = -np.inf

    def now(self) -> float:
        return self.latest if self.latest > -np.inf else 0.0

    def time_of(self, time: Time) -> float:
        if is_plain(time):
            return float(time)
        return float(self.times_of([time])[0]) if time is not None else self.now()

    def times_of(self, given: Any) -> Floats:
        """A missing time is the latest before it, also within a batch."""
        times = seconds(given)
        if not (missing := times == MISSING).any() or times.ndim != 1:
            return times
        known = np.where(missing, -np.inf, times)
        known[0] = self.now() if missing[0] else known[0]
        return np.where(missing, np.maximum(np.maximum.accumulate(known), self.latest), times)


class Columns(NamedTuple):
    """Events that can be learnt. Each side is its distinct ids, and each event's place among them."""

    users: tuple[list[str], Indices]
    items: tuple[list[str], Indices]
    value: Floats
    time: Floats
    home: Floats


def columns_of(
    model: Model,
    clock: Clock,
    users: Iterable[Id],
    items: Iterable[Id] | None,
    values: ArrayLike | None,
    times: ArrayLike | Sequence[Time] | None,
    home: ArrayLike | None,
) -> Columns:
    kind, preset = model.kind, model.settings.preset
    user_names, user_places = numbered_ids(users)
    count = len(user_places)
    if items is None and kind.has_items:
        raise InputError(f"preset {preset} needs an item for each event")
    item_names, item_places = numbered_ids([WORLD] * count if items is None else items)
    if values is None and kind.has_values:
        raise InputError(f"preset {preset} needs a {kind.words.value} for each event")
    if values is not None and not kind.has_values and (numbers("value", values) != 1).any():
        raise InputError(f"preset {preset} takes no values: pass None, or use ratings with choices")
    value = np.ones(count) if values is None else numbers("value", values)
    time = np.full(count, clock.now()) if times is None else clock.times_of(times)
    at_home = np.zeros(count) if home is None else numbers("home", home)
    if {item_places.shape, value.shape, time.shape, at_home.shape} != {(count,)}:
        raise InputError("the columns differ in length: give one user, item, value and time for each event")
    model.check(value, time)
    return Columns((user_names, user_places), (item_names, item_places), value, time, at_home)


def names_of(ids: Id | Iterable[Id]) -> list[str]:
    return list(map(name_of, several(ids)))


def filters_of(
    exclude: Id | Iterable[Id],
    among: Id | Iterable[Id] | None,
    tag: Tags,
    all_tags: Tags,
    without_tags: Tags,
    ranges: Ranges | None,
) -> Filters:
    rules = _tags(tag), _tags(all_tags), _tags(without_tags), {} if ranges is None else ranges
    return Filters(names_of(exclude), None if among is None else names_of(among), *rules)


def _tags(given: Tags) -> list[str]:
    return [] if given is None else [str(tag) for tag in several(given) if tag != ""]
