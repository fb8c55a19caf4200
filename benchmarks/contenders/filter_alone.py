"""The library, from ids as text: its batch call, or one call of ``learn`` or ``predict`` for each event."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

from benchmarks.contenders.in_process import Columns, measure
from ckf import Filter


def prepare(columns: Columns) -> Callable[[], Any]:
    inference, scale, call = sys.argv[2:]
    made = partial(Filter, inference=inference, scale=scale)
    (learnt := made()).learn_many(*(column if call == "predict" else column[:1000] for column in columns))
    learnt.learn(*(column[0] for column in columns))  # Now the kernels are loaded.
    users, items, _, times = columns
    return {
        "learn_many": lambda: made().learn_many(*columns).mean,
        "learn": lambda: [prediction.mean for prediction in map(made().learn, *columns)],
        "predict": lambda: [prediction.mean for prediction in map(learnt.predict, users, items, times)],
    }[call]


if __name__ == "__main__":
    measure(prepare)
