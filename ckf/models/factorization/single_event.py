"""The kernels for one event at a time. Making their arguments, and finding their types, takes longer than they run."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from ckf.events import Events, Floats
from ckf.models.family import Forecast, Learnt


class SingleEvent:
    """It checks nothing, serves one thread, and each call overwrites the last's result."""

    def __init__(self, learn: Any, predict: Any, records: Callable[[], Any], levels: int, evidence_width: int) -> None:
        self._arguments = learn, predict, records, levels, evidence_width
        self._learn, self._predict, self._records = _Resolved(learn), _Resolved(predict), (records(), records())
        self._learnt, self._forecast = Learnt.empty(1, levels), Forecast.empty(1, levels)
        self._no_evidence = np.empty((0, evidence_width))

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy starts anew: machine code cannot be pickled, and copied records would lose their alignment."""
        return SingleEvent, self._arguments

    def learn(self, event: Events, users: Floats, items: Floats, shared: Floats) -> Learnt:
        self._learn(self._records[0], event, users, items, shared, self._no_evidence, self._learnt)
        return self._learnt

    def predict(self, event: Events, users: Floats, items: Floats, shared: Floats) -> Forecast:
        self._predict(self._records[1], event, users, items, shared, self._forecast)
        return self._forecast


class _Resolved:
    """A kernel that is always given the types of its first call."""

    def __init__(self, kernel: Any) -> None:
        self._kernel, self._compiled = kernel, None

    def __call__(self, *arguments: Any) -> None:
        if self._compiled is None:
            self._compiled = self._kernel.compile(tuple(map(numba.typeof, arguments)))
        self._compiled(*arguments)
