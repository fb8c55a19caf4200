"""The family for interactions, which ``rated`` also puts behind the rows of ratings."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ckf.events import Events, Floats, Indices
from ckf.models.choices import kernels, layout, signals, tastes
from ckf.models.choices.layout import DIM
from ckf.models.family import CLOCK, EVENTS, Family, Forecast, Learnt, Others, Side
from ckf.models.seeding import seeded_draws
from ckf.numerics.compilation import entry_point
from ckf.settings import ModelSettings

_HALF_SURE_EVENTS = 20.0


class Choices(Family):
    """Its part of a row starts at ``user_at`` or ``item_at``. That of evidence and of the shared scalars is last."""

    format = 2
    scale = None
    value_range = (1.0, 1.0)
    drift_per_user = False
    user_width, item_width, evidence_width = layout.USER_WIDTH, layout.ITEM_WIDTH, layout.ITEM_WIDTH

    def __init__(self, settings: ModelSettings, user_at: int = 0, item_at: int = 0) -> None:
        super().__init__(settings)
        self.choices, self._item_at = self, item_at
        self._record = np.zeros(1, layout.WORK_TYPE)
        self._record["first_weights"] = list(signals.FIRST_WEIGHTS.values())
        self._record["user_at"], self._record["item_at"] = user_at, item_at
        self._record["timed"] = not settings.no_drift
        self._learn, self._absorb = entry_point(kernels.learn), entry_point(kernels.absorb)
        self._predict, self._score_all = entry_point(kernels.predict), entry_point(kernels.score_all)

    def first_rows(self, side: Side, ids: Sequence[str]) -> Floats:
        rows = np.zeros((len(ids), layout.USER_WIDTH if side == "user" else layout.ITEM_WIDTH))
        words = rows.view(np.float32)
        if side == "user":
            words[:, layout.SLOW_VARIANCE : layout.FAST_VARIANCE] = tastes.SLOW_VARIANCE
            words[:, layout.FAST_VARIANCE : layout.RECENT_NAMES] = tastes.FAST_VARIANCE
            return rows
        draws = seeded_draws(self.settings.seed, "choice", ids, DIM + 1)
        rows[:, layout.NAME] = 1 + np.floor((draws[:, -1] / 12**0.5 + 0.5) * (layout.NAMES - 2))
        words[:, layout.MEAN : layout.VARIANCE] = tastes.ITEM_SPREAD * draws[:, :-1]
        words[:, layout.VARIANCE : layout.LIST_NAMES] = tastes.ITEM_VARIANCE
        return rows

    def first_shared(self) -> Floats:
        return np.zeros(layout.SHARED_WIDTH)

    def learn(self, events: Events, users: Floats, items: Floats, shared: Floats, evidence: Floats) -> Learnt:
        return self.learn_among(events, users, items, shared, evidence, Others(items[:0], np.empty(0, bool)))

    def learn_among(
        self, events: Events, users: Floats, items: Floats, shared: Floats, evidence: Floats, others: Others
    ) -> Learnt:
        results, tables = np.empty((5, len(events.user))), (users, items, others.rows)
        ours = shared[-layout.SHARED_WIDTH :]
        late = self._learn(self._record.copy(), events, tables, ours, evidence, others.hidden, results)
        chance, place, popular_place, user_events, item_events = results
        zeros = np.zeros(len(chance))
        learnt = Learnt(*_forecast(chance), zeros, zeros, -np.log(chance), chance, user_events, item_events, late)
        return learnt._replace(chance=chance, place=place, popular_place=popular_place)

    def absorb(self, items: Floats, index: Indices, evidence: Floats) -> None:
        self._absorb(self._record.copy(), items, index, evidence)

    def shared_evidence(self, before: Floats, after: Floats) -> Floats:
        """Of the moments, which fade, it is what these events brought. So stale copies cannot make them overshoot."""
        sent, fading = after - before, slice(layout.MASS - layout.SHARED_WIDTH, None)
        first, last = (-(-row[-layout.SHARED_WIDTH] // tastes.MOMENTS_EVERY) for row in (before, after))
        sent[fading] = after[fading] - tastes.KEPT ** (tastes.MOMENTS_EVERY * (last - first)) * before[fading]
        return sent

    def add_shared(self, shared: Floats, sent: Floats) -> None:
        shared[layout.MASS - layout.SHARED_WIDTH :] *= tastes.KEPT ** sent[-layout.SHARED_WIDTH]
        shared += sent

    def predict(self, events: Events, users: Floats, items: Floats, shared: Floats) -> Forecast:
        chances = np.empty(len(events.user))
        self._predict(self._record.copy(), events, users, items, shared[-layout.SHARED_WIDTH :], chances)
        return _forecast(chances)

    def scores(
        self, user_row: Floats, items: Floats, shared: Floats, time: float, rng: np.random.Generator | None
    ) -> Floats:
        """The log chances, but for a constant. With ``rng``, their order is a draw from the softmax."""
        scores, ours = np.empty(len(items)), np.array(shared[-layout.SHARED_WIDTH :])
        self._score_all(self._record.copy(), np.array(user_row), np.ascontiguousarray(items), ours, float(time), scores)
        return scores + rng.gumbel(size=len(scores)) if rng else scores

    def factors(self, items: Floats) -> Floats:
        return self._vectors(items).astype(np.float64)

    def similarities(self, items: Floats, slot: int) -> Floats:
        """The cosine, weakened for an item of which little is known."""
        events, vectors = items[:, EVENTS], self._vectors(items)
        lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
        cosines = np.einsum("ij,j->i", vectors, vectors[slot]) / np.maximum(lengths * lengths[slot], 1e-30)
        return np.clip(cosines, -1, 1) * np.sqrt(events / (events + _HALF_SURE_EVENTS))

    def means(self, side: Side, rows: Floats) -> Floats:
        if side == "item":
            return self.factors(rows)
        words = rows.view(np.float32)
        return words[:, layout.SLOW : layout.FAST].astype(np.float64) + words[:, layout.FAST : layout.SLOW_VARIANCE]

    def describe(self, side: Side, row: Floats, shared: Floats) -> dict[str, Any]:
        words = np.ascontiguousarray(row).view(np.float32).astype(np.float64)
        if side == "user":
            mean, variance = words[layout.SLOW : layout.RECENT_NAMES].reshape(2, 2, DIM).sum(axis=1)
        else:
            mean, variance = words[layout.MEAN : layout.LIST_NAMES].reshape(2, DIM)
        return {
            "events": int(row[EVENTS]),
            "timestamp": float(row[CLOCK]) if row[EVENTS] else None,
            "coordinates": [f"factor_{number + 1}" for number in range(DIM)],
            "mean": mean.tolist(),
            "covariance": np.diag(variance).tolist(),
            "log_drift": 0.0,
            "volatility": 0.0,
        }

    def shared_drifts(self, shared: Floats) -> list[tuple[str, float, float]]:
        return []

    def _vectors(self, items: Floats) -> np.ndarray:
        return items.view(np.float32)[:, 2 * self._item_at :][:, layout.MEAN : layout.VARIANCE]


def _forecast(chances: Floats) -> Forecast:
    return Forecast(chances, np.sqrt(chances * (1 - chances)), np.empty((len(chances), 0)))
