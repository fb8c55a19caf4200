"""Lists by predicted rating, and items with like factors.

The factor index finds the highest latent means. A predicted rating depends a little on the variance too, so more items
than are listed get one. How many does not depend on the page that is asked for, so pages neither overlap nor skip.
"""

import numpy as np

from ckf.events import Floats, Indices
from ckf.models.factorization.index import Search
from ckf.models.family import EVENTS, Forecast
from ckf.recommending.request import RecommendRequest
from ckf.recommending.selection import Selection, best
from ckf.recommending.view import NO_SLOTS, View

_SHORTLISTS = (20, 128), (100, 600), (1000, 3000), (10_000, 20_000), (1 << 60, 1 << 60)
"""The places up to the first number are filled from so many of the highest latent means."""
_MOST_TRIED = 2000
_LIKING_WEIGHT = 2.0


class RatingLists:
    def __init__(self, view: View, selection: Selection, user_row: Floats, time: float) -> None:
        self._view, self._selection, self._user_row, self._time = view, selection, user_row, time
        self._page: tuple[Indices, Forecast] | None = None

    def forecast(self, slots: Indices) -> Forecast:
        if self._page and slots is self._page[0]:
            return self._page[1]
        return self._view.model.forecast_for(self._user_row, self._view.copies(slots), self._view.shared, self._time)

    def page(self, start: int, stop: int, request: RecommendRequest, rng: np.random.Generator | None) -> Indices:
        """With ``rng``, by a Thompson sample."""
        stop = min(stop, len(self._view.rows))
        if rng:
            return self._best_passing(self._by_score(rng), stop)[start:]
        more = self._selection.most_excluded // 4  # Below the best items, the latent means lie closer together.
        size = next(size for depth, size in _SHORTLISTS if stop <= depth)
        slots = self._best_passing(self._by_score(None), size + more)
        forecast = self.forecast(slots)
        means, places = forecast.mean.copy(), NO_SLOTS
        for depth, size in _SHORTLISTS:
            places = np.concatenate([places, best(means[: size + more], min(stop, depth, len(slots)) - len(places))])
            if stop <= depth:
                break
            means[places] = -np.inf
        places = places[start:]
        places = places[(-forecast.mean[places]).argsort(kind="stable")]
        self._page = slots[places], Forecast(*(column[places] for column in forecast))
        return self._page[0]

    def similar(self, slot: int, start: int, stop: int) -> tuple[Indices, Floats]:
        model, rows, index = self._view.model, self._view.rows, self._view.items.factor_index
        search = index.by_similarity(rows, slot) if index else _scan(model.similarities(rows, slot))
        slots = self._best_passing(search, stop)[start:]
        similarities = model.similarities(self._view.copies(np.append(slots, slot)), len(slots))[:-1]
        order = best(similarities, len(slots))  # Single precision may have swapped two that are all but equal.
        return slots[order], similarities[order]

    def tags(self) -> Indices:
        """The user's tags are known only with choices."""
        return NO_SLOTS

    def suitability(self, slots: Indices) -> Floats:
        """The log of how well each item suits the user."""
        forecast = self.forecast(slots)
        return _LIKING_WEIGHT * forecast.mean / (forecast.std.mean() if len(slots) else 1.0)

    def _by_score(self, rng: np.random.Generator | None) -> Search:
        view, user_row = self._view, self._user_row
        # The user's own vote decides an item's score then, and the index does not know of it.
        votes_count = view.model.settings.one_vote and user_row[EVENTS] and not self._selection.leaves_out_seen
        if view.items.factor_index and not votes_count:
            return view.items.factor_index.by_score(view.rows, user_row, view.shared, self._time, rng)
        return _scan(view.model.scores(user_row, view.rows, view.shared, self._time, rng))

    def _best_passing(self, search: Search, count: int) -> Indices:
        """Most filters pass enough of the best items. Failing that, the search is among all that they pass."""
        selection = self._selection
        tried = count + min(selection.most_excluded, count) + count // 16
        while selection.among is None and tried <= _MOST_TRIED + 2 * count:
            slots = selection.passing(found := search(tried, None))
            if len(slots) >= count or len(found) < tried:
                return slots[:count]
            tried = 4 * tried * count // (3 * len(slots) + 1) + 1
        return selection.passing(search(count + selection.most_excluded, selection.matching()))[:count]


def _scan(scores: Floats) -> Search:
    return lambda count, among: best(scores, count) if among is None else among[best(scores[among], count)]
