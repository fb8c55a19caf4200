"""Which bundles a partition of the posteriors topic holds, and which of them to retire.

Kafka compacts by key, and a bundle's key says nothing of its items. So the owner does the compacting: it publishes a
bundle's current rows again, and gives that bundle's key to a new one. It does so with the oldest bundles when too many
rows are outdated, and with many small bundles at once, since each record costs a reader far more than a row does.
"""

from collections import OrderedDict
from collections.abc import Iterable, Iterator
from itertools import chain, count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streams import clock
from streams.codec.bundles import key_of

_COPIES = 3
"""Rows kept for each item. With more, fewer are published again, and a restore reads more."""
_SMALL_ROWS, _MOST_SMALL = 64, 512
_MERGED = 256
"""Rows in one merge. All partitions are due at about the same time, so more would hold up a commit."""
_SLACK_ROWS = 1000
_CATCH_UP = 4


class StoredBundle(NamedTuple):
    sequence: int
    published: int
    slots: NDArray[np.int32]
    deletes: bool = False
    """Whether it removes its items. It must then outlast all older bundles, and is never published again."""

    @property
    def weight(self) -> int:
        return max(self.published, _SMALL_ROWS * self.deletes)


class BundleIndex:
    def __init__(self) -> None:
        self.bundles: OrderedDict[int, StoredBundle] = OrderedDict()
        """By the index in their keys."""
        self.reserved: set[bytes] = set()
        """Keys that no bundle may take."""
        self.has_unbundled = False
        """Whether some items also have a record of their own, from format 1."""
        self._free: set[int] = set()
        self._keys = self._weight = self._small = self._latest = 0
        self._in_order = True

    def put(self, index: int, bundle: StoredBundle | None) -> None:
        """A record has replaced whatever had that key."""
        self._free.update(range(self._keys, index), [index])
        self._keys = max(self._keys, index + 1)
        if old := self.bundles.pop(index, None):
            self._weight, self._small = self._weight - old.weight, self._small - (old.weight < _SMALL_ROWS)
        if bundle:
            self._free.remove(index)
            self.bundles[index] = bundle
            self._weight, self._small = self._weight + bundle.weight, self._small + (bundle.weight < _SMALL_ROWS)
            self._in_order &= bundle.sequence > self._latest
            self._latest = max(self._latest, bundle.sequence)

    def due(self, items: int, coming: int) -> list[int]:
        """The bundles to retire beside so many ``coming`` rows, which also bound the work."""
        if not self._in_order:  # A folder gives them by key.
            self.bundles = OrderedDict(sorted(self.bundles.items(), key=lambda pair: pair[1].sequence))
            self._in_order = True
        if self._small > _MOST_SMALL:
            return _first(((index, each) for index, each in self.bundles.items() if each.weight < _SMALL_ROWS), _MERGED)
        excess = self._weight + coming - _COPIES * items - _SLACK_ROWS
        return _first(self.bundles.items(), min(excess, _CATCH_UP * (coming + _SMALL_ROWS)))

    def next_keys(self, retired: list[int]) -> Iterator[tuple[int, int]]:
        """Indices and sequence numbers for new bundles. By the clock, those rise even if the topic lost records."""
        numbers = count(max(self._latest + 1, int(clock.time() * 1e6)))
        indices = chain(retired, self._free, count(self._keys))
        return zip((index for index in indices if key_of(index) not in self.reserved), numbers, strict=False)


def _first(bundles: Iterable[tuple[int, StoredBundle]], rows: int) -> list[int]:
    """The indices of as many of these as it takes to weigh so many rows."""
    taken = []
    for index, bundle in bundles:
        if rows <= 0:
            break
        taken.append(index)
        rows -= max(bundle.weight, 1)
    return taken
