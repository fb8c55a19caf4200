"""A worker's own updates of items that others own. Each stands in for the committed row until its owner publishes."""

import numpy as np

from ckf.events import Floats, Indices
from ckf.models.model import Model
from ckf.numerics.ids import IdTable
from ckf.numerics.spans import Spans

_LEAST_ROOM = 1000


class Overlay:
    def __init__(self, model: Model) -> None:
        self._model, self._table = model, IdTable()
        self._rows, self._kept = np.empty((0, model.item_width)), np.zeros(0, bool)
        self.shared: Floats | None = None

    def cover(self, ids: Spans, rows: Floats) -> None:
        if self._table:
            which, slots = self._find(ids)
            rows[which] = self._rows[slots]

    def keep(self, ids: Spans, rows: Floats) -> None:
        if len(self._table) + ids.size > len(self._rows):
            self._sweep(ids.size)
        slots = self._table.add(ids)
        self._rows[slots], self._kept[slots] = rows, True

    def meet(self, ids: Spans, table: Floats, places: Indices) -> None:
        """Their owner has published ``table[places]``."""
        if not self._table:
            return
        which, slots = self._find(ids)
        self._kept[slots] = False
        if self._model.refreshes and len(slots):
            published = table[places[which]]
            self._rows[slots] = chosen = self._model.refresh(self._rows[slots], published)
            self._kept[slots] = (chosen != published).any(axis=1)

    def _find(self, ids: Spans) -> tuple[Indices, Indices]:
        """Which of these are kept, and where."""
        slots = self._table.find(ids)
        which = np.flatnonzero((slots >= 0) & self._kept[slots])
        return which, slots[which]

    def _sweep(self, coming: int) -> None:
        kept = np.flatnonzero(self._kept)
        ids, rows = self._table.ids.take(kept), self._rows[kept]
        if (room := _LEAST_ROOM + 2 * (len(kept) + coming)) > len(self._rows) or 8 * room < len(self._rows):
            self._rows = np.empty((2 * room, self._model.item_width))
        self._table, self._kept = IdTable(), np.zeros(len(self._rows), bool)
        self.keep(ids, rows)
