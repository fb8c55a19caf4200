"""The filter with its own tables, for use as a library."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, Self

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from ckf import intervals, risk
from ckf.catalogue.items import entry_of
from ckf.coercion import Id, Time, name_of, seconds
from ckf.errors import InputError
from ckf.events import WORLD, Events, Floats, named
from ckf.library.arguments import Clock, Ranges, Tags, columns_of, filters_of, is_plain, names_of
from ckf.library.results import Prediction, Recommendation, prediction_of, recommendations_of
from ckf.library.single_events import SingleEvents
from ckf.memory_store import ItemTable, Table
from ckf.models.model import Learnt, Model
from ckf.queries import Queries, RecommendRequest
from ckf.risk import USUAL_LEVEL, Risk
from ckf.seen_items import Fingerprints, SeenItems, fingerprints
from ckf.settings import ModelSettings, model_settings
from ckf.snapshots import Chunk, open_snapshot
from ckf.snapshots.saved import write_saved

__all__ = ["Filter", "Prediction", "Recommendation"]

Method = Literal["distribution", "means", "monte-carlo"]


class Filter:
    """A Collaborative Kalman Filter. It takes a preset's name, or whole settings, and any settings to replace.

    Ids are text: 42, 42.0 and "42" are one id. A time is a number since 1970, whose size tells seconds from finer
    units, or ISO 8601 text, a date or a datetime, in UTC unless it has a zone. Without one, an event happens at the
    latest time learnt so far. A filter serves one thread at a time. With ``remember_seen``, it leaves out of a
    user's lists the items that they have seen, as a worker does.

    >>> ckf = Filter("ratings", scale="1:5:1")
    >>> before = ckf.learn("ann", "alien", 5, time=1_700_000_000)
    >>> ckf.predict("ann", "alien").mean > before.mean
    True
    >>> [item for item, _ in ckf.recommend("bob")]
    ['alien']
    """

    def __init__(
        self, preset: str | ModelSettings = "ratings", *, remember_seen: bool = False, **settings: Any
    ) -> None:
        given = {"preset": preset} if isinstance(preset, str) else msgspec.structs.asdict(preset)
        self.settings = model_settings(**given | settings)
        self._model = Model(self.settings)
        self._items = ItemTable(self._model)
        self._users = Table(self._model.first_users)
        self._first_sides = self._items if self._model.kind.users_are_items else self._users
        self._shared = self._items.shared
        self._queries = Queries(self._model, self._items, self._users.find, self._seen_by)
        self._single, self._clock = SingleEvents(self._model, self._users, self._items), Clock()
        self._history: SeenItems | None = SeenItems() if remember_seen else None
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
        at, user, item = self._clock.time_of(time), name_of(user), name_of(item)
        if method == "distribution" and (forecast := self._single.predict(user, item, at)):
            return prediction_of(forecast)
        user_row, item_row = self._queries.user_row(user), self._queries.item_row(item)
        if method == "distribution" or self._model.kind.users_are_items:
            return prediction_of(self._queries.forecast(user_row, item, item_row, at, home))
        if method not in ("means", "monte-carlo"):
            raise InputError(f"unknown method {method!r}: choose distribution, means or monte-carlo")
        if samples < 1:
            raise InputError(f"cannot predict from {samples} samples: ask for at least one")
        if not self._model.kind.has_values:  # A chance has only the one form.
            return prediction_of(self._queries.forecast(user_row, item, item_row, at))
        rng = np.random.default_rng(self.settings.seed) if method == "monte-carlo" else None
        return prediction_of(self._model.outcomes(user_row, item_row, self._shared, at, rng, samples))

    def interval(
        self, user: Id, item: Id = WORLD, time: Time = None, level: float = 0.95, *, home: float = 0.0
    ) -> tuple[float, float]:
        """The lowest and highest outcome of the central range that holds it with the probability ``level``."""
        row, at = self._queries.user_row(name_of(user)), self._clock.time_of(time)
        forecast = self._queries.forecast(row, name_of(item), self._queries.item_row(name_of(item)), at, home)
        return intervals.interval(self._model, row, at, forecast, level)

    def covariance(self, symbols: Iterable[Id], horizon: float = 86_400) -> Floats:
        """Of the symbols' log returns over so many seconds, in their order. The default is one trading day."""
        return risk.covariance(risk.exposures_of(self._model, self._queries.user_row, names_of(symbols), horizon))

    def risk(self, weights: Mapping[Any, float], horizon: float = 86_400, level: float = USUAL_LEVEL) -> Risk:
        """Of a portfolio, given as the amount held of each symbol, in money or as a fraction."""
        names, amounts = risk.positions(weights)
        exposures = risk.exposures_of(self._model, self._queries.user_row, names, horizon)
        return risk.portfolio_risk(exposures, names, amounts, level)

    def learn(
        self, user: Id, item: Id | None, value: float | None = None, time: Time = None, *, home: float = 0.0
    ) -> Prediction:
        """Learn one event, and return what was predicted just before. A tick has no item, and a choice no value."""
        at = self._clock.now() if time is None else time
        if is_plain(at) and self._single.takes(item, value, home):
            user, item = name_of(user), WORLD if item is None else name_of(item)
            learnt = self._single.learn(user, item, 1.0 if value is None else value, at, home)
            self._clock.latest = max(self._clock.latest, float(at))
            if self._history and self._model.kind.remembers_items:
                self._history.add([user], [item])
            return prediction_of(learnt)
        values, times = None if value is None else [value], None if time is None else [time]
        learnt = self.learn_many([user], None if item is None else [item], values, times, home=[home])
        return prediction_of(learnt)

    def learn_many(
        self,
        users: Iterable[Id],
        items: Iterable[Id] | None,
        values: ArrayLike | None = None,
        times: ArrayLike | Sequence[Time] | None = None,
        *,
        home: ArrayLike | None = None,
    ) -> Learnt:
        """Predict and learn events in the order given. If any is refused, none is learnt."""
        given = columns_of(self._model, self._clock, users, items, values, times, home)
        sides = self._first_sides.enrol(*given.users), self._items.enrol(*given.items)
        events = Events(*sides, given.value, given.time, given.home)
        among = self._items.all_items
        learnt = self._model.learn(events, self._users.rows, among.rows, self._shared, checked=True, among=among)
        self._items.changed(events.item)
        self._clock.latest = float(given.time.max(initial=self._clock.latest))
        if self._history and self._model.kind.remembers_items:
            self._history.add(named(*given.users), named(*given.items))
        return learnt

    def recommend(
        self,
        user: Id | None,
        n: int = 10,
        time: Time = None,
        *,
        exclude: Id | Iterable[Id] = (),
        explore: bool = False,
        rank: Literal["choice", "liked", "rating"] | None = None,
        among: Id | Iterable[Id] | None = None,
        tag: Tags = None,
        repeats: bool = False,
        after: Id | Iterable[Id] = (),
        offset: int = 0,
        fresh: int = 0,
        all_tags: Tags = (),
        without_tags: Tags = (),
        ranges: Ranges | None = None,
    ) -> list[Recommendation]:
        """The best ``n`` available items from place ``offset`` on or, to ``explore``, the best in a sample.

        ``rank`` is the chance of being chosen, that of being chosen and rated well, or the predicted rating. The
        default is the first of ``liked``, ``choice`` and ``rating`` that the model has. The user, or a guest if that
        is None, is taken to have just chosen the items ``after``, oldest first. Unless ``repeats``, those are left
        out, and so are the items that the filter remembers them to have seen. ``fresh`` places go to items with few
        events. An item needs one ``tag``, all ``all_tags``, no ``without_tags``, and its numbers within ``ranges``.
        """
        filters = filters_of(exclude, among, tag, all_tags, without_tags, ranges)
        request = RecommendRequest(
            n, self._clock.time_of(time), filters, rank, offset, names_of(after), repeats, fresh, explore, self._rng
        )
        return recommendations_of(self._queries.recommend(None if user is None else name_of(user), request))

    def similar(
        self,
        item: Id,
        n: int = 10,
        *,
        exclude: Id | Iterable[Id] = (),
        among: Id | Iterable[Id] | None = None,
        tag: Tags = None,
        offset: int = 0,
        all_tags: Tags = (),
        without_tags: Tags = (),
        ranges: Ranges | None = None,
    ) -> list[tuple[str, float]]:
        """The ``n`` available items that are most like a known one, each with its similarity. Filters are as above.

        For a symbol, they are the symbols that are most correlated with it.
        """
        filters = filters_of(exclude, among, tag, all_tags, without_tags, ranges)
        if self._model.kind.continuous and name_of(item) != WORLD:
            return risk.peers(self._model, name_of(item), self._users.ids, self._users.rows, max(n, 0), filters, offset)
        return self._queries.similar(name_of(item), max(n, 0), filters, offset)

    def update_items(self, entries: Iterable[Mapping[str, Any]]) -> None:
        """Add or replace catalogue entries, each like a record of the items topic. If one is refused, all are."""
        if not self._model.kind.remembers_items:
            raise InputError(f"preset {self.settings.preset} has no catalogue")
        self._items.upsert(list(map(entry_of, entries)))

    def describe(self, side: Literal["user", "item"], name: Id) -> dict[str, Any]:
        """An entity's posterior and drift. An unknown one has the prior, and 0 events."""
        if side not in ("user", "item"):
            raise InputError(f"unknown side {side!r}: choose user or item")
        row = self._queries.user_row(name_of(name)) if side == "user" else self._queries.item_row(name_of(name))
        return self._model.describe(side, row, self._shared)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to one file. An earlier file of that name stays whole until the new one is."""
        users, items = (Chunk(table.ids, table.rows) for table in (self._users, self._items))
        catalogue = self._items.catalogue.entries.values()
        latest, index = self._clock.latest, self._items.index
        write_saved(path, self._model, self._shared, users, items, catalogue, latest, self._history, index)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """A filter that goes on exactly as the saved one would have, or as the app whose export this folder is."""
        snapshot = open_snapshot(path)
        loaded = cls(snapshot.settings)
        loaded._history = SeenItems() if snapshot.has_history else None
        loaded._users.reserve(snapshot.user_count)
        for chunk in snapshot.users():
            loaded._users.extend(chunk.ids, chunk.rows)
            if loaded._history and chunk.rated:
                loaded._history.restore(chunk.ids, chunk.rated)
        loaded._items.reserve(snapshot.item_count)
        for chunk in snapshot.items():
            loaded._items.extend(chunk.ids, chunk.rows)
        # Earlier releases stored milliseconds as they were given.
        loaded._clock.latest = float(seconds([snapshot.latest])[0]) if snapshot.latest > 0 else snapshot.latest
        loaded._shared[:] = snapshot.shared
        loaded._items.upsert(snapshot.catalogue)
        if (index := loaded._items.index) is not None:
            if snapshot.index:
                index.restore(snapshot.index)
            else:
                index.update(loaded._items.rows, np.arange(snapshot.item_count))
        return loaded

    def _seen_by(self, user: str) -> Fingerprints:
        if self._model.kind.users_are_items:
            return fingerprints([user])  # A side cannot play itself.
        return self._history.of(user) if self._history else fingerprints(())
