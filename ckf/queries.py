"""Forecasts and lists, over the tables of a ``Filter`` or of a worker. None of them changes anything."""

from collections.abc import Callable

import numpy as np

from ckf.errors import InputError
from ckf.events import Floats, Indices
from ckf.models.model import Forecast, Model
from ckf.recommending.by_choice import ChoiceLists
from ckf.recommending.by_rating import RatingLists
from ckf.recommending.fresh import draw_fresh
from ckf.recommending.request import MOST_AFTER, Filters, Items, Ranking, RecommendRequest, check_counts
from ckf.recommending.selection import Selection, others
from ckf.recommending.view import View
from ckf.seen_items import Fingerprints, fingerprints

__all__ = ["Filters", "Queries", "Ranking", "RecommendRequest"]

_NONE_SEEN = fingerprints(())


class Queries:
    """``seen_items`` gives what a user should not be offered again. Any number of threads may ask at once."""

    def __init__(
        self,
        model: Model,
        items: Items,
        stored_user: Callable[[str], Floats | None],
        seen_items: Callable[[str], Fingerprints],
    ) -> None:
        self._model, self._items, self._stored_user, self._seen_items = model, items, stored_user, seen_items
        self._guest = model.first_users([""])[0] if not model.kind.users_are_items else model.first_items([""])[0]

    def user_row(self, user: str | None) -> Floats:
        """An unknown user has the first row, with no events. So has a guest, who is None."""
        if user is None:
            return self._guest
        if self._model.kind.users_are_items:
            return self.item_row(user)
        return self._model.first_users([user])[0] if (row := self._stored_user(user)) is None else row

    def item_row(self, item: str) -> Floats:
        with self._items.lock:
            slot = self._items.slots_of([item])[0]
            return self._model.first_items([item])[0] if slot < 0 else self._items.rows[slot].copy()

    def forecast(self, user_row: Floats, item: str, item_row: Floats, time: float, home: float = 0.0) -> Forecast:
        if self._model.kind.has_values:
            return self._model.forecast_for(user_row, item_row[None], self._items.shared, time, home)
        return View(self._model, self._items).forecast_choice(user_row, item, item_row, time)

    def chance(self, user_row: Floats, item: str, item_row: Floats, time: float) -> float | None:
        """Of being the user's next choice; None without a model of choices."""
        if not self._model.choices:
            return None
        return float(View(self._model, self._items).forecast_choice(user_row, item, item_row, time).mean[0])

    def recommend(self, user: str | None, request: RecommendRequest) -> Ranking:
        seen = _NONE_SEEN
        if user is not None and (not request.repeats or self._model.kind.users_are_items):
            seen = self._seen_items(user)
        return self.recommend_for(self.user_row(user), seen, request)

    def recommend_for(self, user_row: Floats, seen: Fingerprints, request: RecommendRequest) -> Ranking:
        """For a caller that has the user's row at hand. ``seen`` is left out, also with ``repeats``."""
        check_counts(n=request.n, offset=request.offset, fresh=request.fresh)
        request, view = request._replace(rank=self._rank(request.rank)), View(self._model, self._items)
        after = self._after(request, view)
        if len(after) and not request.repeats:
            seen = np.concatenate([seen, self._items.fingerprints(after)])
        selection = Selection(self._items, len(view.rows), request.filters, seen)
        rng = np.random.default_rng(request.seed) if request.explore or request.fresh else None
        by_rating = RatingLists(view, selection, user_row, request.time)
        if not self._model.choices:
            slots, fresh = self._fill(by_rating, view, selection, request, rng)
            ids = self._items.ids_of(slots)
            return Ranking(ids, slots, by_rating.forecast(slots), None, [None] * len(ids), fresh, int(user_row[0]))
        with self._model.choices.scorer(view.all_items, user_row, view.shared, request.time, after) as scorer:
            by_choice = ChoiceLists(view, selection, scorer, by_rating)
            slots, fresh = self._fill(by_choice, view, selection, request, rng)
            chances, reasons = by_choice.chances(slots), scorer.reasons(slots)
        named = reasons[reasons >= 0] if request.rank != "rating" else reasons[:0]
        ids = self._items.ids_of(np.concatenate([slots, named]))
        because = list(map(dict(zip(named.tolist(), ids[len(slots) :], strict=True)).get, reasons.tolist()))
        forecast = by_rating.forecast(slots) if self._model.kind.has_values else Forecast.of_chances(chances)
        return Ranking(ids[: len(slots)], slots, forecast, chances, because, fresh, int(user_row[0]))

    def recent_items(self, user_row: Floats) -> list[str] | None:
        """The user's last items, latest first; None without a model of choices."""
        if not self._model.choices:
            return None
        view = View(self._model, self._items)
        with self._model.choices.scorer(view.all_items, user_row, view.shared, 0.0) as scorer:
            return self._items.ids_of(scorer.recent())

    def similar(self, item: str, n: int, filters: Filters, offset: int) -> list[tuple[str, float]]:
        """Other items, each with its similarity to this one."""
        check_counts(n=n, offset=offset)
        view = View(self._model, self._items)
        if not len(slot := view.slots_of([item])):
            raise InputError(f"item {item!r} is unknown: learn an event with it first")
        selection = Selection(self._items, len(view.rows), filters, self._items.fingerprints(slot))
        by_rating = RatingLists(view, selection, self._guest, np.nan)
        if choices := self._model.choices:
            with choices.scorer(view.all_items, self._guest, view.shared, 0.0, slot) as scorer:
                slots, values = ChoiceLists(view, selection, scorer, by_rating).similar(slot[0], offset, offset + n)
        else:
            slots, values = by_rating.similar(slot[0], offset, offset + n)
        return list(zip(self._items.ids_of(slots), values.tolist(), strict=True))

    def _fill(
        self,
        lists: ChoiceLists | RatingLists,
        view: View,
        selection: Selection,
        request: RecommendRequest,
        rng: np.random.Generator | None,
    ) -> tuple[Indices, int]:
        """The page's slots, and how many of the last are fresh. Earlier pages are taken to have had as many."""
        reserved = min(request.fresh, request.n)
        start = request.offset - request.offset * reserved // max(request.n, 1)
        slots = lists.page(start, start + request.n, request, rng if request.explore else None)
        if not (reserved and rng):
            return slots, 0
        fresh = draw_fresh(
            reserved,
            view.rows,
            self._items.catalogue,
            selection,
            slots[: request.n - reserved],
            lists.tags(),
            lists.suitability,
            rng,
        )
        return np.concatenate([others(slots, fresh)[: request.n - len(fresh)], fresh]), len(fresh)

    def _after(self, request: RecommendRequest, view: View) -> Indices:
        if request.after and not self._model.choices:
            raise InputError("after cannot be used with this model: learn with choices")
        if len(request.after) > MOST_AFTER:
            raise InputError(f"after has {len(request.after)} items: give the last {MOST_AFTER}")
        return view.slots_of(request.after)

    def _rank(self, asked: str | None) -> str:
        rates, chooses = self._model.kind.has_values, self._model.choices is not None
        possible = [name for name, can in (("liked", rates and chooses), ("choice", chooses), ("rating", rates)) if can]
        if asked not in (None, *possible):
            remedy = "" if chooses else ", or learn with choices"
            raise InputError(f"rank cannot be {asked!r} with this model: choose {' or '.join(possible)}{remedy}")
        return asked or possible[0]
