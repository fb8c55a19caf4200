"""Rows of numbers as little-endian bytes, in single precision where the model allows."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ckf.errors import InputError
from ckf.events import Floats, Indices
from ckf.numerics.compilation import entry_point
from ckf.numerics.spans import Spans, Text, copy

Singles = NDArray[np.float32]


class Packing(NamedTuple):
    """A packed row is its doubles, and then the columns from ``start`` to ``stop`` as singles."""

    width: int
    start: int = 0
    stop: int = 0

    @property
    def size(self) -> int:
        return 8 * self.width - 4 * (self.stop - self.start)

    def pack(self, rows: Floats, which: Indices, out: Text, places: Indices) -> None:
        """Write ``rows[which[k]]`` at ``places[k]``."""
        self._check(rows, which, out, places)
        _pack(rows, which, out, places, self.start, *self._scratch())

    def unpack(self, rows: Floats, which: Indices, packed: Spans) -> None:
        """Fill ``rows[which[k]]`` from the start of each string."""
        if (packed.lengths < self.size).any():
            raise InputError("a stored row does not fit the model: start with the settings that wrote it")
        self._check(rows, which, packed.text, packed.starts)
        _unpack(rows, which, packed.text, packed.starts, self.start, *self._scratch())

    def _check(self, rows: Floats, which: Indices, text: Text, places: Indices) -> None:
        fits = not len(which) or (which.max() < len(rows) and places.max() + self.size <= len(text))
        if not fits or len(which) != len(places) or rows.shape[1] != self.width:
            raise ValueError("the rows do not fit their places")

    def _scratch(self) -> tuple[Text, Floats, Singles]:
        """One aligned row, seen in three ways."""
        scratch, split = np.empty(self.size, np.uint8), self.size - 4 * (self.stop - self.start)
        return scratch, scratch[:split].view(np.float64), scratch[split:].view(np.float32)


def pack(
    rows: Floats, which: Indices, out: Text, places: Indices, start: int, row: Text, doubles: Floats, singles: Singles
) -> None:
    first, skipped = np.uint64(start), np.uint64(len(singles))
    for index in range(len(which)):
        numbers = rows[which[index]]
        for at in range(first):
            doubles[at] = numbers[at]
        for at in range(skipped):
            singles[at] = numbers[first + at]
        for at in range(first, np.uint64(len(doubles))):
            doubles[at] = numbers[skipped + at]
        copy(out, places[index], row, 0, len(row))


def unpack(
    rows: Floats, which: Indices, text: Text, places: Indices, start: int, row: Text, doubles: Floats, singles: Singles
) -> None:
    first, skipped = np.uint64(start), np.uint64(len(singles))
    for index in range(len(which)):
        copy(row, 0, text, places[index], places[index] + len(row))
        numbers = rows[which[index]]
        for at in range(first):
            numbers[at] = doubles[at]
        for at in range(skipped):
            numbers[first + at] = singles[at]
        for at in range(first, np.uint64(len(doubles))):
            numbers[skipped + at] = doubles[at]


_pack = entry_point(pack)
_unpack = entry_point(unpack)
