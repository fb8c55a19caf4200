"""The filter as functions of tables of rows. It keeps no state, so its caller decides where rows live."""

import math
import pkgutil
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ckf.catalogue.items import Item, encode_features
from ckf.errors import InputError
from ckf.events import Events, Floats, Indices
from ckf.models.choices.index import CandidateIndex
from ckf.models.choices.rated import RatedChoices
from ckf.models.factorization.index import FactorIndex
from ckf.models.factorization.single_event import SingleEvent
from ckf.models.family import AllItems, Exposures, Family, Forecast, Learnt, Part, Side
from ckf.settings import PRESETS, ModelSettings

__all__ = ["Forecast", "Learnt", "Model"]

_MOST_SECONDS = 1e15
_BAD_TIME = f"a time is missing or beyond {_MOST_SECONDS:g}: give seconds since 1970"


class Model:
    """A row is a vector of float64 whose first element counts the events learnt; a table is a matrix of rows.

    Kernels check no bounds, so every argument is checked here. Any number of threads may share one ``Model``.
    """

    def __init__(self, settings: ModelSettings) -> None:
        self.settings = settings
        self._family: Family = pkgutil.resolve_name(PRESETS[settings.preset].family)(settings)
        self.described_by = self._family.described_by
        if settings.choices and not self._family.choices:
            self._family = RatedChoices(self._family)
        self.kind, self.choices = self._family.kind, self._family.choices
        self.format = self._family.format
        self.scale, self.has_exposures = self._family.scale, self._family.has_exposures
        self.user_width = self._family.user_width
        self.item_width = self._family.item_width
        self.evidence_width = self._family.evidence_width
        self.shared_width = len(self._family.first_shared())
        self.drift_per_user, self.refreshes = self._family.drift_per_user, self._family.refreshes

    def first_users(self, ids: Sequence[str]) -> Floats:
        """The rows of unseen users. They depend on the settings and the id alone."""
        return self._family.first_rows("user", ids)

    def first_items(self, ids: Sequence[str]) -> Floats:
        return self._family.first_rows("item", ids)

    def first_shared(self) -> Floats:
        """The scalars that all events share. They are sums, so changes made by several workers can be added."""
        return self._family.first_shared()

    def first_tables(
        self, user_ids: Sequence[str], item_ids: Sequence[str], catalogue: Sequence[Item] = ()
    ) -> tuple[Floats, Floats, Floats]:
        """The users, the items and the shared scalars, before any event."""
        users = self.first_users([] if self.kind.users_are_items else user_ids)
        items = self.first_items(item_ids)
        if self.settings.features:
            entries = {entry.item: entry for entry in catalogue}
            self.set_features(items, encode_features([entries.get(item) or Item(item) for item in item_ids]))
        return users, items, self.first_shared()

    def index_of(self, items: Floats) -> CandidateIndex | None:
        """With choices, a candidate index of these rows, for ``AllItems``."""
        return self.choices.index_of(items) if self.choices else None

    def width(self, part: Part, version: int) -> int:
        """Of a row in that format."""
        if version < self.format:
            return self._family.former_width(part, version)
        return int(getattr(self, f"{part}_width"))

    def singles(self, part: Part, version: int) -> slice:
        """The columns that may be stored as float32. In users' and items' rows, the kernels leave no more than that."""
        return self._family.former_singles(part, version) if version < self.format else self._family.singles(part)

    def upgraded(self, part: Part, rows: Floats, version: int) -> Floats:
        return self._family.upgrade(part, rows, version) if version < self.format else rows

    def set_features(self, items: Floats, features: Floats) -> None:
        """Write the catalogue's features, a row for each item, into the items' rows."""
        self._family.set_features(items, features)

    def accepts(self, values: Floats) -> NDArray[np.bool_]:
        """Which of the values can be learnt."""
        values = np.asarray(values, np.float64)
        if self.scale is not None:
            return self.scale.holds(values)
        least, most = self._family.value_range
        return (values >= least) & (values <= most)

    def objection(self, value: float) -> str:
        """Why a value that ``accepts`` turned down cannot be learnt."""
        name = self.kind.words.value
        if not math.isfinite(value):
            return f"{name} {value} is not a finite number"
        if self.scale is not None:
            return f"{name} {value:.12g} is not on the scale {self.scale}"
        least, most = self._family.value_range
        if value <= 0 < least:
            cause = f"{name} {value:.12g} is not positive, and preset {self.settings.preset} takes its logarithm"
            return f"{cause}: preset levels takes any value"
        return f"{name} {value:.12g} is outside the range {least:g} to {most:g}"

    def check(self, values: Floats, times: Floats) -> None:
        """Raise ``InputError`` unless every event can be learnt."""
        accepted = self.accepts(values)
        if not accepted.all():
            raise InputError(self.objection(float(values[~accepted][0])))
        if not (np.abs(times) <= _MOST_SECONDS).all():
            raise InputError(_BAD_TIME)

    def learn(
        self,
        events: Events,
        users: Floats,
        items: Floats,
        shared: Floats,
        evidence: Floats | None = None,
        *,
        checked: bool = False,
        among: AllItems | None = None,
    ) -> Learnt:
        """Predict and then learn each event, in place. How a stream is cut into batches changes no bit.

        ``evidence`` has a row for each item, starts as zeros, and gathers what the events add to the items.
        Events that have passed ``check`` are ``checked``. Choices are weighed ``among`` all items; without that,
        among ``items``, with an index that is built anew, so that the cut into batches matters a little.
        """
        events = self._checked(events, users, items)
        if not checked:
            self.check(events.value, events.time)
        if evidence is None:
            evidence = np.empty((0, self.evidence_width))
        else:
            _check_writable("evidence", evidence, (len(items), self.evidence_width))
        _check_writable("users", users, (len(users), self.user_width))
        _check_writable("items", items, (len(items), self.item_width))
        _check_writable("shared", shared, (self.shared_width,))
        if among is None:
            return self._family.learn(events, users, items, shared, evidence)
        _check_writable("all items", among.rows, (len(among.rows), self.item_width))
        if len(items) != len(among.rows if among.slots is None else among.slots):
            raise ValueError("the items are neither all rows nor copies with a slot each")
        return self._family.learn_among(events, users, items, shared, evidence, among)

    def shared_evidence(self, before: Floats, after: Floats) -> Floats:
        """What a worker that does not own the shared scalars sends of its changes, for ``add_shared``."""
        return self._family.shared_evidence(before, after)

    def add_shared(self, shared: Floats, sent: Floats) -> None:
        self._family.add_shared(shared, sent)

    def liking(self, forecast: Forecast, shared: Floats) -> Floats:
        """With choices, the chance that each forecast's rating is a good one."""
        return self._family.liking(forecast, shared)

    def absorb(self, items: Floats, index: Indices, evidence: Floats) -> None:
        """Add ``evidence[k]``, gathered by another worker, to ``items[index[k]]``."""
        _check_writable("items", items, (len(items), self.item_width))
        index = _indices(index, len(items))
        self._family.absorb(items, index, _readable("evidence", evidence, (len(index), self.evidence_width)))

    def refresh(self, local: Floats, published: Floats) -> Floats:
        """The item rows to go on with when the owner's posteriors meet rows that were updated locally."""
        return self._family.refresh(local, published)

    def predict(self, events: Events, users: Floats, items: Floats, shared: Floats) -> Forecast:
        """Forecast each pair at its time, or at the rows' own clocks where that is NaN. Nothing changes."""
        users = _readable("users", users, (len(users), self.user_width))
        items = _readable("items", items, (len(items), self.item_width))
        shared = _readable("shared", shared, (self.shared_width,))
        events = self._checked(events, users, items)
        if (np.abs(events.time) > _MOST_SECONDS).any():
            raise InputError(_BAD_TIME)
        return self._family.predict(events, users, items, shared)

    def forecast_for(self, user_row: Floats, items: Floats, shared: Floats, time: float, home: float = 0.0) -> Forecast:
        """One user's forecast for each of these items."""
        events, users = Events.of_one_user(len(items), time, home), user_row[None]
        if self.kind.users_are_items:
            events, users, items = events._replace(user=events.user + len(items)), users[:0], np.vstack([items, users])
        return self.predict(events, users, items, shared)

    def outcomes(
        self,
        user_row: Floats,
        item_row: Floats,
        shared: Floats,
        time: float,
        rng: np.random.Generator | None = None,
        n: int = 1,
    ) -> Forecast:
        """Forecasts for one pair as if its vectors were known: at their means, or at ``n`` draws made by ``rng``."""
        return self._family.outcomes(user_row, item_row, shared, time, rng, n)

    def scores(
        self, user_row: Floats, items: Floats, shared: Floats, time: float, rng: np.random.Generator | None = None
    ) -> Floats:
        """A number for each item, ordered very nearly as the predicted means are; with ``rng``, a Thompson sample."""
        return self._family.scores(user_row, items, shared, time, rng)

    def similarities(self, items: Floats, slot: int) -> Floats:
        """Of each item to the one in that slot, from -1 to 1."""
        return self._family.similarities(items, slot)

    def single_event(self) -> SingleEvent | None:
        """A quicker way to learn and predict one checked event, if the model has one."""
        return self._family.single_event()

    def factor_index(self) -> FactorIndex | None:
        """An empty index that finds the highest ``scores`` and ``similarities``, if the model has one."""
        return self._family.factor_index()

    def tails(self, row: Floats, time: float) -> tuple[float, float] | None:
        """As in ``Exposures``, for a symbol's forecast at that time. None where the errors are taken to be normal."""
        return self._family.tails(_readable("row", row, (self.user_width,)), time)

    def exposures(self, rows: Floats, horizon: float) -> Exposures:
        """Of symbols, over so many seconds. Only a model that ``has_exposures`` can tell."""
        return self._family.exposures(_readable("rows", rows, (len(rows), self.user_width)), horizon)

    def factors(self, items: Floats) -> Floats:
        """The means of the latent factors, one row an item."""
        return self._family.factors(items)

    def means(self, side: Side, rows: Floats) -> Floats:
        """For each row, the mean that ``describe`` gives."""
        return self._family.means(side, rows)

    def describe(self, side: Side, row: Floats, shared: Floats) -> dict[str, Any]:
        """A row in plain values, ready for JSON."""
        return self._family.describe(side, row, shared)

    def shared_drifts(self, shared: Floats) -> list[tuple[str, float, float]]:
        """The name, log drift and volatility of each drift that a whole side shares."""
        return self._family.shared_drifts(shared)

    def warm_up(self, *, exchange: bool = True, serving: bool = True) -> None:
        """Compile, or load from the cache, the kernels that learn, and those that absorb and predict."""
        users, items, shared = self.first_users(["a"]), self.first_items(["a", "b"]), self.first_shared()
        first, value = np.zeros(1, np.int64), np.full(1, self.scale.low if self.scale else 1.0)
        events = Events(first, first + 1, value, np.zeros(1), np.zeros(1))
        evidence = np.zeros((2, self.evidence_width))
        self.learn(events, users, items, shared, evidence)
        if exchange:
            self.absorb(items, np.arange(2), evidence)
        if serving:
            self.predict(events, users, items, shared)
            self.scores(items[0] if self.kind.users_are_items else users[0], items, shared, 0.0)
            if index := self.factor_index():
                index.by_similarity(items, 0)(1, first)
            if self.choices:
                self.choices.predict(events, users, items, shared)
                with self.choices.scorer(AllItems(items, self.index_of(items)), users[0], shared, 0.0) as scorer:
                    scorer.normaliser(scorer.score(scorer.candidates()).log_odds)
                    scorer.reasons(scorer.popular()[0])

    def _checked(self, events: Events, users: Floats, items: Floats) -> Events:
        shape = (len(events.user),)
        checked = Events(
            _indices(events.user, len(items if self.kind.users_are_items else users)),
            _indices(events.item, len(items)),
            *(_readable(name, getattr(events, name), shape) for name in ("value", "time", "home")),
        )
        if checked.item.shape != shape:
            raise ValueError("the events' columns differ in length")
        return checked


def _plain(array: Any, dtype: type) -> NDArray[Any]:
    """One memory layout for every call, since each other one would be compiled anew."""
    array = np.ascontiguousarray(array, dtype)
    return array if array.flags.writeable and array.flags.aligned else array.copy()


def _indices(index: Indices, rows: int) -> Indices:
    index = _plain(index, np.int64)
    if len(index) and index.view(np.uint64).max() >= rows:
        raise IndexError(f"an index lies outside its table of {rows} rows")
    return index


def _readable(name: str, array: Floats, shape: tuple[int, ...]) -> Floats:
    array = _plain(array, np.float64)
    if array.shape != shape and (len(array) or shape[0]):
        raise ValueError(f"{name} has shape {array.shape}, not {shape}")
    return array


def _check_writable(name: str, array: Floats, shape: tuple[int, ...]) -> None:
    # An unpickled array has a dtype of its own, so it comes back as a view.
    if _readable(name, array, shape) is not array and not (array.dtype == np.float64 and array.flags.carray):
        raise ValueError(f"{name} is updated in place, so it must be a writable C-contiguous array of float64")
