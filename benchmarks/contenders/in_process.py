"""Times one learner on events in memory, and prints its figures as JSON."""

import json
import math
import os
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from benchmarks.memory import peak_megabytes

LEAST_SECONDS = 2.0
"""A quick learner starts afresh and runs again, so that no figure rests on a moment of the machine's."""

Columns = list[list[Any]]
"""Users, items, ratings and times."""


def measure(prepare: Callable[[Columns], Callable[[], Sequence[float]]]) -> None:
    """``prepare`` is not timed. What it returns predicts and then learns each event, and gives the predictions."""
    columns = json.loads(Path(sys.argv[1]).read_text())
    run = prepare(columns)
    wall, cpu = time.perf_counter(), time.process_time()
    runs = 0
    while time.perf_counter() - wall < LEAST_SECONDS:
        means = ()  # Or the last run's would count towards the peak.
        means, runs = run(), runs + 1
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    rmse = math.dist(means, columns[2]) / math.sqrt(len(means))
    rates = {"events_per_second": runs * len(means) / wall, "cpu_us_per_event": 1e6 * cpu / (runs * len(means))}
    print(json.dumps(rates | {"peak_mb": peak_megabytes(os.getpid()), "rmse": rmse}))
