"""A hash table of ids that holds no Python object for each: it is smaller than a dict, and takes whole arrays."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ckf.events import Indices
from ckf.numerics.compilation import entry_point
from ckf.numerics.spans import Spans, Text

_ONE, _HALF, _LOW = np.uint64(1), np.uint64(32), np.uint64(2**32 - 1)
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_SEED = np.uint64(hash(__name__) % 2**64)


class IdTable(Mapping[str, int]):
    """Gives each id the next free slot, for good. While one thread adds, others may look up what was added before.

    >>> table = IdTable()
    >>> table.add(Spans.of(["b", "a", "b"])), table.find(Spans.of(["a", "c"])), dict(table)
    (array([0, 1, 0]), array([ 1, -1]), {'b': 0, 'a': 1})
    """

    def __init__(self) -> None:
        self._count = 0
        # The open hash table, the ids' text and its edges. One tuple, so that a reader never mixes old and new.
        self._arrays = np.zeros(2, np.uint64), np.empty(0, np.uint8), np.zeros(1, np.int64)

    @property
    def ids(self) -> Spans:
        count, (_, text, edges) = self._count, self._arrays
        return Spans(text, edges[:count], edges[1 : count + 1])

    def find(self, ids: Spans) -> Indices:
        """The slots, and -1 for an unknown id."""
        slots = np.empty(ids.size, np.int64)
        _place(slots, *ids, *self._arrays, _SEED, -1)
        return slots

    def add(self, ids: Spans) -> Indices:
        self._make_room(self._count + ids.size, int(ids.lengths.sum()))
        slots = np.empty(ids.size, np.int64)
        self._count = _place(slots, *ids, *self._arrays, _SEED, self._count)
        return slots

    def __getitem__(self, name: str) -> int:
        if (slot := int(self.find(Spans.of([name]))[0])) < 0:
            raise KeyError(name)
        return slot

    def __iter__(self) -> Iterator[str]:
        return iter(self.ids.tolist())

    def __len__(self) -> int:
        return self._count

    def _make_room(self, count: int, more_text: int) -> None:
        cells, text, edges = self._arrays
        if 2 * count > len(cells):
            cells, full = np.zeros(2 << count.bit_length(), np.uint64), cells
            _spread(cells, full)
        self._arrays = cells, _at_least(text, edges[self._count] + more_text), _at_least(edges, count + 1)


class Names(Sequence[str]):
    """A table's ids, by slot."""

    def __init__(self, table: IdTable) -> None:
        self._table = table

    def __getitem__(self, slot: Any) -> Any:
        text, starts, stops = ids = self._table.ids
        if isinstance(slot, slice):
            return ids.take(np.arange(ids.size)[slot]).tolist()
        return text[starts[slot] : stops[slot]].tobytes().decode()

    def __len__(self) -> int:
        return len(self._table)


def _at_least(array: NDArray[Any], size: int) -> NDArray[Any]:
    if size <= len(array):
        return array
    larger = np.zeros(size + len(array), array.dtype)
    larger[: len(array)] = array
    return larger


def place(
    slots: Indices,
    text: Text,
    starts: Indices,
    stops: Indices,
    cells: NDArray[np.uint64],
    known: Text,
    edges: Indices,
    seed: np.uint64,
    count: int,
) -> int:
    """A cell holds half a digest, and a slot plus one. Unless ``count`` is negative, unknown ids are added."""
    mask = np.uint64(len(cells) - 1)
    for index in range(len(slots)):
        start, length, digest = starts[index], stops[index] - starts[index], seed
        for at in range(start, start + length):
            digest = (digest ^ digest >> _HALF ^ np.uint64(text[np.uint64(at)])) * _MIXER
        digest = (digest ^ digest >> _HALF) * _MIXER >> _HALF
        cell, slots[index] = digest & mask, -1
        while cells[cell]:
            held = cells[cell]
            slot = np.int64(held & _LOW) - 1
            # Another thread may have added this cell since it outgrew the arrays that we were given.
            visible = held >> _HALF == digest and slot + 1 < len(edges) and edges[slot + 1] <= len(known)
            if visible and edges[slot + 1] - edges[slot] == length:
                same = 0
                while same < length and known[edges[slot] + same] == text[start + same]:
                    same += 1
                if same == length:
                    slots[index] = slot
                    break
            cell = cell + _ONE & mask
        if slots[index] < 0 <= count:
            for at in range(length):
                known[edges[count] + at] = text[start + at]
            edges[count + 1], slots[index] = edges[count] + length, count
            count += 1
            cells[cell] = digest << _HALF | np.uint64(count)
    return count


def spread(cells: NDArray[np.uint64], full: NDArray[np.uint64]) -> None:
    mask = np.uint64(len(cells) - 1)
    for index in range(len(full)):
        if full[index]:
            cell = full[index] >> _HALF & mask
            while cells[cell]:
                cell = cell + _ONE & mask
            cells[cell] = full[index]


_place = entry_point(place)
_spread = entry_point(spread)
