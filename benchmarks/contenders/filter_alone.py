"""The library's batch call, from ids as text."""

import sys
from collections.abc import Callable
from typing import Any

from benchmarks.contenders.in_process import Columns, measure
from ckf import Filter


def prepare(columns: Columns) -> Callable[[], Any]:
    inference, scale = sys.argv[2:]
    Filter(inference=inference, scale=scale).learn_many(*(column[:1000] for column in columns))  # Loads the kernels.
    return lambda: Filter(inference=inference, scale=scale).learn_many(*columns).mean


if __name__ == "__main__":
    measure(prepare)
