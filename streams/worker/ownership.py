"""Which partitions a worker owns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True)
class Ownership:
    partitions: frozenset[int]
    count: int

    @cached_property
    def others(self) -> frozenset[int]:
        return frozenset(range(self.count)) - self.partitions

    def holds(self, partitions: ArrayLike) -> NDArray[np.bool_]:
        return self._held[np.asarray(partitions, np.int64)]

    @cached_property
    def _held(self) -> NDArray[np.bool_]:
        return np.isin(np.arange(self.count), list(self.partitions))
