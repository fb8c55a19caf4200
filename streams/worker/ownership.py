"""Which partitions a worker owns, and which partition is an id's home."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ckf.events import Indices
from ckf.numerics.compilation import entry_point
from ckf.numerics.spans import Spans, Text

_SEED, _MULTIPLIER, _WORD = 0x9747B28C, 0x5BD1E995, 0xFFFFFFFF


@dataclass(frozen=True)
class Ownership:
    partitions: frozenset[int]
    count: int

    @cached_property
    def others(self) -> frozenset[int]:
        return frozenset(range(self.count)) - self.partitions

    def holds(self, partitions: ArrayLike) -> NDArray[np.bool_]:
        return self._held[np.asarray(partitions, np.int64)]

    def homes(self, ids: Spans) -> Indices:
        """Each id's partition, as Java's producer chooses it."""
        homes = np.empty(ids.size, np.int64)
        _murmur2(homes, *ids, self.count)
        return homes

    @cached_property
    def _held(self) -> NDArray[np.bool_]:
        return np.isin(np.arange(self.count), list(self.partitions))


def by_home(homes: Indices) -> Iterator[tuple[int, Indices]]:
    """Each partition that occurs, and where."""
    order, counts = np.argsort(homes.astype(np.int16), kind="stable"), np.bincount(homes)
    ends = np.cumsum(counts).tolist()
    return ((home, order[ends[home] - counts[home] : ends[home]]) for home in np.flatnonzero(counts).tolist())


def murmur2(homes: Indices, text: Text, starts: Indices, stops: Indices, count: int) -> None:
    for index in range(len(homes)):
        at, stop = starts[index], stops[index]
        digest = _SEED ^ (stop - at)
        while at < stop:
            word, size = 0, min(4, stop - at)
            for byte in range(size):
                word |= int(text[at + byte]) << 8 * byte
            if size == 4:
                word = word * _MULTIPLIER & _WORD
                digest = (digest * _MULTIPLIER ^ (word ^ word >> 24) * _MULTIPLIER) & _WORD
            else:
                digest = (digest ^ word) * _MULTIPLIER & _WORD
            at += size
        digest = (digest ^ digest >> 13) * _MULTIPLIER & _WORD
        homes[index] = ((digest ^ digest >> 15) & 0x7FFFFFFF) % count


_murmur2 = entry_point(murmur2)
