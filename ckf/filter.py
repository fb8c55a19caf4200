"""The filter with its own tables, for use as a library."""

import os
import struct
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple, Self

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from ckf.errors import InputError
from ckf.events import WORLD, Events, Floats, Indices, named, numbered
from ckf.history import History
from ckf.models.model import Forecast, Learnt, Model
from ckf.numerics.numbering import numbered_text
from ckf.queries import Exclusion, Queries, Wish
from ckf.settings import ModelSettings, model_settings
from ckf.shelf import entry_of
from ckf.snapshots import Chunk, open_snapshot
from ckf.snapshots.saved import write_saved
from ckf.tables import ItemTable, Table

_MANY_IDS = 1000

Id = str | int
Time = float | datetime | np.datetime64 | None
Method = Literal["distribution", "means", "monte-carlo"]


class Prediction(NamedTuple):
    mean: float
    std: float
    probabilities: tuple[float, ...]
    """Of each level of the scale, from the lowest; empty for prices."""


class Filter:
    """A Collaborative Kalman Filter. It takes a preset's name, or whole settings, and any settings to replace.

    Ids are text, and 42 is the same id as "42". A time is seconds since 1970 or a datetime, in UTC unless it has a
    zone; without one, an event happens at the latest time learnt so far. A filter serves one thread at a time.

    >>> ckf = Filter("ratings", scale="1:5:1")
    >>> before = ckf.learn("ann", "alien", 5, time=1_700_000_000)
    >>> ckf.predict("ann", "alien").mean > before.mean
    True
    >>> [item for item, _ in ckf.recommend("bob")]
    ['alien']
    """

    def __init__(self, preset: str | ModelSettings = "ratings", **settings: Any) -> None:
        given = {"preset": preset} if isinstance(preset, str) else msgspec.structs.asdict(preset)
        self.settings = model_settings(**given | settings)
        self._model = Model(self.settings)
        self._items = ItemTable(self._model)
        self._users = Table(self._model.first_users)
        self._first_sides = self._items if self._model.kind.users_are_items else self._users
        self._shared = self._items.shared
        self._queries = Queries(self._model, self._items, self._users.find)
        self._latest = -np.inf
        self._history: History | None = None
        self._rng = np.random.default_rng(self.settings.seed)

    def predict(
        self,
        user: Id,
        item: Id = WORLD,
        time: Time = None,
        *,
        home: float = 0.0,
        method: Method = "distribution",
        samples: int = 1000,
    ) -> Prediction:
        """Predict an outcome and change nothing.

        ``distribution`` allows for the uncertainty of both vectors in closed form, ``monte-carlo`` does so by
        ``samples`` draws of them, and ``means`` takes them as known.
        """
        user_row, item_row = self._queries.user_row(_name(user)), self._queries.item_row(_name(item))
        at = self._time(time)
        if method == "distribution" or self._model.kind.users_are_items:
            return _mixture(self._queries.forecast(user_row, item_row[None], at, home))
        if method not in ("means", "monte-carlo"):
            raise InputError(f"unknown method {method!r}: choose distribution, means or monte-carlo")
        if samples < 1:
            raise InputError(f"cannot predict from {samples} samples: ask for at least one")
        rng = np.random.default_rng(self.settings.seed) if method == "monte-carlo" else None
        return _mixture(self._model.outcomes(user_row, item_row, self._shared, at, rng, samples))

    def learn(
        self, user: Id, item: Id | None, value: float | None = None, time: Time = None, *, home: float = 0.0
    ) -> Prediction:
        """Learn one event, and return what was predicted just before. A tick has no item, and a choice no value."""
        values = None if value is None else [value]
        learnt = self.learn_many([user], None if item is None else [item], values, [self._time(time)], home=[home])
        return _mixture(Forecast(learnt.mean, learnt.std, learnt.probabilities))

    def learn_many(
        self,
        users: Iterable[Id],
        items: Iterable[Id] | None,
        values: ArrayLike | None = None,
        times: ArrayLike | None = None,
        *,
        home: ArrayLike | None = None,
    ) -> Learnt:
        """Predict and learn events in the order given. If any is refused, none is learnt."""
        user_names, user_places = _numbered(users)
        count = len(user_places)
        if items is None and self._model.kind.has_items:
            raise InputError(f"preset {self.settings.preset} needs an item for each event")
        item_names, item_places = _numbered([WORLD] * count if items is None else items)
        if values is None and self._model.kind.has_values:
            raise InputError(f"preset {self.settings.preset} needs a {self._model.kind.words.value} for each event")
        if values is not None and not self._model.kind.has_values and (_numbers("value", values) != 1).any():
            raise InputError(f"preset {self.settings.preset} takes no values: pass None, or use ratings with choices")
        value = np.ones(count) if values is None else _numbers("value", values)
        time = np.full(count, self._time(None)) if times is None else _seconds(times)
        at_home = np.zeros(count) if home is None else _numbers("home", home)
        if {item_places.shape, value.shape, time.shape, at_home.shape} != {(count,)}:
            raise InputError("the columns differ in length: give one user, item, value and time for each event")
        self._model.check(value, time)
        sides = self._first_sides.enrol(user_names, user_places), self._items.enrol(item_names, item_places)
        events = Events(*sides, value, time, at_home)
        learnt = self._model.learn(events, self._users.rows, self._items.rows, self._shared, checked=True)
        self._latest = float(time.max(initial=self._latest))
        if self._history and self._model.kind.remembers_items:
            self._history.add(named(user_names, user_places), named(item_names, item_places))
        return learnt

    def recommend(
        self,
        user: Id,
        n: int = 10,
        time: Time = None,
        *,
        exclude: Iterable[Id] = (),
        explore: bool = False,
        rank: Literal["choice", "liked", "rating"] | None = None,
        among: Iterable[Id] | None = None,
        tag: str | Iterable[str] | None = None,
        repeats: bool = False,
    ) -> list[tuple[str, Prediction]]:
        """The best ``n`` available items or, to ``explore``, the best in a sample from the posteriors.

        ``rank`` is the chance of being chosen, that of being chosen and rated well, or the predicted rating. The
        default is the first of ``liked``, ``choice`` and ``rating`` that the model has. An item needs one ``tag``.
        A filter from an export or from ``ckf evaluate --save`` leaves out what the user has met, unless ``repeats``.
        """
        if n < 0:
            raise InputError(f"cannot recommend {n} items: ask for 0 or more")
        slots = [self._items.slots.get(_name(item), -1) for item in _several(exclude)] + self._met(_name(user), repeats)
        excluded = Exclusion(len(slots), lambda chosen: np.isin(chosen, slots))
        allowed = None if among is None else list(map(_name, _several(among)))
        tags, rng = list(map(str, _several(tag or ()))), self._rng if explore else None
        wish = Wish(n, self._time(time), excluded, rank, allowed, tags, rng)
        names, forecast, _ = self._queries.recommend(self._queries.user_row(_name(user)), wish)
        return [(name, _mixture(Forecast(*(column[k : k + 1] for column in forecast)))) for k, name in enumerate(names)]

    def similar(self, item: Id, n: int = 10) -> list[tuple[str, float]]:
        """The ``n`` available items that are most like a known one, each with its similarity."""
        if _name(item) not in self._items.slots:
            raise InputError(f"item {item!r} is unknown: learn an event with it first")
        return self._queries.similar(_name(item), max(n, 0))

    def update_items(self, entries: Iterable[Mapping[str, Any]]) -> None:
        """Add or replace catalogue entries, each like a record of the items topic. If one is refused, all are."""
        if not self._model.kind.remembers_items:
            raise InputError(f"preset {self.settings.preset} has no catalogue")
        self._items.stock(list(map(entry_of, entries)))

    def describe(self, side: Literal["user", "item"], name: Id) -> dict[str, Any]:
        """An entity's posterior and drift. An unknown one has the prior, and 0 events."""
        if side not in ("user", "item"):
            raise InputError(f"unknown side {side!r}: choose user or item")
        row = self._queries.user_row(_name(name)) if side == "user" else self._queries.item_row(_name(name))
        return self._model.describe(side, row, self._shared)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to one file. An earlier file of that name stays whole until the new one is."""
        users, items = (Chunk(table.ids, table.rows) for table in (self._users, self._items))
        catalogue = self._items.shelf.entries.values()
        write_saved(path, self._model, self._shared, users, items, catalogue, self._latest, self._history)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """A filter that goes on exactly as the saved one would have, or as the app whose export this folder is."""
        snapshot = open_snapshot(path)
        loaded = cls(snapshot.settings)
        loaded._history = History() if snapshot.has_history else None
        loaded._users.reserve(snapshot.user_count)
        for chunk in snapshot.users():
            loaded._users.extend(chunk.ids, chunk.rows)
            if loaded._history and chunk.rated:
                loaded._history.restore(chunk.ids, chunk.rated)
        loaded._items.reserve(snapshot.item_count)
        for chunk in snapshot.items():
            loaded._items.extend(chunk.ids, chunk.rows)
        loaded._shared[:], loaded._latest = snapshot.shared, snapshot.latest
        loaded._items.stock(snapshot.catalogue)
        return loaded

    def _met(self, user: str, repeats: bool) -> list[int]:
        if not self._history:
            return []
        if self._model.kind.users_are_items:
            return [self._items.slots.get(user, -1)]  # A side cannot play itself.
        return [] if repeats else self._history.slots(user, self._items.ids)

    def _time(self, time: Time) -> float:
        if time is None:
            return self._latest if np.isfinite(self._latest) else 0.0
        return float(_seconds([time])[0])


def _name(entity: Id) -> str:
    if not isinstance(entity, str | int | np.integer):
        raise InputError(f"{entity!r} is not an id: give text or a whole number")
    return str.__str__(entity) if isinstance(entity, str) else str(entity)  # An enum of text is its value.


def _numbered(ids: Iterable[Id]) -> tuple[list[str], Indices]:
    given: list[Any] = ids if isinstance(ids, list) else ids.tolist() if hasattr(ids, "tolist") else list(ids)
    if len(given) >= _MANY_IDS and (found := numbered_text(given)):
        return found
    # Checking the kinds of id that occur is far quicker than checking each.
    return numbered(list(map(str if set(map(type, given)) <= {str, int} else _name, given)))


def _several(ids: Iterable[Id]) -> Iterable[Id]:
    return [ids] if isinstance(ids, str) else ids


def _packed(column: Any) -> Any:
    """A list of plain numbers as an array, in half the time that NumPy takes; anything else as it is."""
    if isinstance(column, list) and column and type(column[0]) in (float, int):
        with suppress(struct.error):
            return np.frombuffer(bytearray(struct.pack(f"{len(column)}d", *column)))
    return column


def _numbers(name: str, column: Any) -> Floats:
    try:
        return np.asarray(_packed(column), np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"a {name} is not a number: {error}") from None


def _seconds(times: Any) -> Floats:
    column = np.asarray(_packed(times))
    if column.dtype.kind == "M":
        return (column - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    if column.dtype.kind == "O":
        seconds = [t.replace(tzinfo=t.tzinfo or UTC).timestamp() if isinstance(t, datetime) else t for t in column]
        return _numbers("time", seconds)
    return _numbers("time", column)


def _mixture(forecast: Forecast) -> Prediction:
    """Equally likely forecasts as one."""
    if len(forecast.mean) == 1:
        return Prediction(float(forecast.mean[0]), float(forecast.std[0]), tuple(forecast.probabilities[0].tolist()))
    std = np.sqrt(np.mean(forecast.std**2) + forecast.mean.var())
    return Prediction(float(forecast.mean.mean()), float(std), tuple(forecast.probabilities.mean(axis=0).tolist()))
