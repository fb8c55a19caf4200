"""Recently written users' rows, in two arrays of fixed size."""

import numpy as np

from ckf.numerics.ids import IdTable
from ckf.numerics.spans import Spans

_ENTRY_BYTES = 64  # In the table and the edges, with their room to grow.


class _Generation:
    def __init__(self, start: int) -> None:
        self.table, self.start, self.end, self.spent = IdTable(), start, start, 0
        self.edges = np.zeros((1, 2), np.int64)


class RowCache:
    """Keeps two generations, and drops the older one whole.

    That approximates least-recently-used eviction with no work per row, because every row read is then written.

    >>> cache = RowCache(capacity=4096)
    >>> cache.put(Spans.of(["a"]), Spans.of(["1"]))
    >>> cache.get(Spans.of(["a", "b"])).tolist()
    ['1', '']
    """

    def __init__(self, capacity: int) -> None:
        self._text, self._half = np.empty(capacity, np.uint8), capacity // 2
        self._young, self._old = _Generation(0), _Generation(self._half)

    def get(self, keys: Spans) -> Spans:
        """Empty where it has no row. They last until the next ``put``."""
        edges, missing = np.zeros((keys.size, 2), np.int64), np.arange(keys.size)
        for generation in (self._young, self._old):
            slots = generation.table.find(keys.take(missing))
            edges[missing[slots >= 0]] = generation.edges[slots[slots >= 0]]
            missing = missing[slots < 0]
        return Spans(self._text, *edges.T.copy())

    def put(self, keys: Spans, rows: Spans) -> None:
        """An empty row hides an earlier one."""
        lengths = rows.lengths
        size = int(lengths.sum())
        if (cost := size + int(keys.lengths.sum()) + keys.size * _ENTRY_BYTES) > self._half:
            self.clear()
            return
        if self._young.spent + cost > self._half:
            self._old, self._young = self._young, _Generation(self._old.start)
        young = self._young
        slots, stops = young.table.add(keys), young.end + np.cumsum(lengths)
        if len(young.table) > len(young.edges):
            young.edges = np.resize(young.edges, (2 * len(young.table), 2))
        rows.paste(self._text, stops - lengths)
        young.edges[slots] = np.column_stack([stops - lengths, stops])
        young.end, young.spent = young.end + size, young.spent + cost

    def clear(self) -> None:
        self._young, self._old = _Generation(0), _Generation(self._half)
