"""The routes' answers, from a worker's committed state."""

import math
from itertools import repeat
from typing import Any

import numpy as np
from msgspec import UNSET

from ckf.catalogue.items import Item
from ckf.errors import InputError
from ckf.intervals import interval
from ckf.models.family import CLOCK, EVENTS
from ckf.queries import Filters, Queries, RecommendRequest
from ckf.seen_items import fingerprints
from streams.messages import Recommendations
from streams.processing.lists import list_message, title_of
from streams.state.serving import ServingView
from streams.web import bodies
from streams.web.replies import RequestError


class Answers:
    def __init__(self, view: ServingView) -> None:
        self.view, self._model, self._items = view, view.items.model, view.items
        self._queries = Queries(
            self._model, view.items, lambda user: stored.row if (stored := view.user(user)) else None, self._seen
        )

    def predict(
        self, user: str, item: str, time: float, home: float = 0.0, level: float = 0.95
    ) -> bodies.PairPrediction:
        user_row, item_row = self._queries.user_row(user), self._queries.item_row(item)
        forecast = self._queries.forecast(user_row, item, item_row, time, home)
        mean, std, probabilities = (column[0].tolist() for column in forecast)
        chance = self._queries.chance(user_row, item, item_row, time)
        return bodies.PairPrediction(
            *(user, item, time, mean, std, probabilities, int(user_row[EVENTS]), int(item_row[EVENTS])),
            *interval(self._model, user_row, time, forecast, level),
            chance=UNSET if chance is None else chance,
            title=title_of(self.entry(item)),
        )

    def last_time(self, user: str) -> float | None:
        row = self._queries.user_row(user)
        return float(row[CLOCK]) if row[EVENTS] else None

    def entry(self, item: str) -> Item | None:
        return self._items.entry(item)

    def user(self, user: str) -> dict[str, Any]:
        if self._model.kind.users_are_items:
            return self.item(user)
        if not (row := self._queries.user_row(user))[0]:
            raise RequestError(404, f"user {user!r} is unknown")
        described, recent = self._model.describe("user", row, self._items.shared), self._queries.recent_items(row)
        return {"id": user} | described | ({} if recent is None else {"recent": recent})

    def item(self, item: str) -> dict[str, Any]:
        entry = self.entry(item)
        row = self._queries.item_row(item if entry else self._known(item))
        described = {"id": item} | self._model.describe("item", row, self._items.shared)
        if entry:
            described |= {"tags": entry.tags, "available": entry.available}
        return described | ({"title": entry.title} if entry and entry.title is not None else {})

    def recommend(self, user: str | None, given: dict[str, Any]) -> Recommendations:
        options = {name: given[name] for name in ("rank", "offset", "repeats", "fresh", "explore", "seed")}
        request = RecommendRequest(
            given["n"], given["timestamp"], filters_of(given), after=given["after"] or (), **options
        )
        stored = None if user is None else self.view.user(user, with_seen=not request.repeats)
        try:
            found = self._queries.recommend_for(*stored, request) if stored else self._queries.recommend(user, request)
        except InputError as error:
            raise RequestError(400, f"parameter {error}") from None
        return list_message(user, found, self._items)

    def similar(self, item: str, given: dict[str, Any]) -> bodies.Neighbours:
        try:
            found = self._queries.similar(self._known(item), given["n"], filters_of(given), given["offset"])
        except InputError as error:
            raise RequestError(400, f"parameter {error}") from None
        entries = self._items.catalogue.entries
        slots = self._items.slots_of([name for name, _ in found]).tolist() if entries else repeat(-1)
        listed = [bodies.Neighbour(*one, title_of(entries.get(slot))) for one, slot in zip(found, slots, strict=False)]
        return bodies.Neighbours(item, listed)

    def _known(self, item: str) -> str:
        if item not in self._items:
            raise RequestError(404, f"item {item!r} is unknown")
        return item

    def _seen(self, user: str) -> np.ndarray:
        if self._model.kind.users_are_items:
            return fingerprints([user])  # A side cannot play itself.
        return stored.seen if (stored := self.view.user(user, with_seen=True)) else fingerprints([])


def filters_of(given: dict[str, Any]) -> Filters:
    """Two ranges of one number both apply."""
    ranges: dict[str, tuple[float, float]] = {}
    for name, (low, high) in given["range"] or ():
        lower, upper = ranges.get(name, (-math.inf, math.inf))
        ranges[name] = max(low, lower), min(high, upper)
    tags = given["tag"] or (), given["all_tags"] or (), given["without_tags"] or ()
    return Filters(given["exclude"] or (), given["among"], *tags, ranges)
