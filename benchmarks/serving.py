"""A shop's lists over HTTP: beside the same worker's /healthz, as the catalogue grows, and while it learns."""

import argparse
import math
import sys
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from statistics import median
from typing import NamedTuple

import numpy as np

from benchmarks import workloads
from benchmarks.http_load import load
from benchmarks.latency import prediction_delays
from benchmarks.memory import peak_megabytes
from benchmarks.stage import Stage, cpu_seconds, launchers, learnt, show, staged
from benchmarks.workloads import Workload
from harness.workers import ScrapedWorker
from streams.local.workers import LAUNCHER

ITEMS, FEW_ITEMS, MANY_ITEMS = 300_000, 10_000, 1_000_000
CLICKS, RECENT = 300_000, 20_000
CLICK_RATE, LIST_RATE = 3000, 300
TURNS, CONNECTIONS = 3, 16
KINDS = "interactions", "ratings"
_WRITING_SECONDS, _IDLE_SHARE, _WARM_UP_SECONDS = 10, 0.1, 1.0

Figures = dict[str, float]


class Shop(NamedTuple):
    """A worker that has learnt its backlog, and the clicks that are still to come."""

    app: str
    topic: str
    worker: ScrapedWorker
    paths: dict[str, list[str]]
    coming: Workload


@contextmanager
def shop(stage: Stage, kind: str, items: int, launcher: Sequence[str] = LAUNCHER, coming: int = 0) -> Iterator[Shop]:
    whole = workloads.shop(items, CLICKS + coming, kind)
    backlog = whole.head(items + CLICKS)
    app, topic, recent = stage.name("shop"), stage.fill(backlog), backlog.events - 1 - np.arange(RECENT)
    np.random.default_rng(0).shuffle(recent)
    paths = {
        "healthz": ["/healthz"],
        "lists": [f"/v1/users/{whole.user_ids[user]}/recommendations" for user in whole.columns.user[recent]],
        "similar": [f"/v1/items/{whole.item_ids[item]}/similar" for item in whole.columns.item[recent]],
    }
    with stage.workers(app, topic, 1, launcher, **whole.settings) as (worker,):
        worker.wait_until(lambda: worker.ready() and learnt(worker) >= backlog.events, 3600)
        _await_idle(worker)
        for some in paths.values():
            worker.request(some[0])  # The first may build an index.
            load(worker.port, some[::-1], _WARM_UP_SECONDS, CONNECTIONS)
        yield Shop(app, topic, worker, paths, whole.part(backlog.events, whole.events))
    stage.discard(app)


def _await_idle(worker: ScrapedWorker) -> None:
    """For a while after a backlog it writes rows to disk, and RocksDB compacts them."""
    time.sleep(_WRITING_SECONDS)
    used = -math.inf
    while cpu_seconds(worker) - used > _IDLE_SHARE:
        used = cpu_seconds(worker)
        time.sleep(1)


def throughput(shop: Shop, seconds: float) -> Figures:
    """Each route in turn, and the medians. A ratio by CPU time holds also on a machine that has other work."""
    turns = []
    for turn in range(TURNS):
        found = {}
        for name, paths in shop.paths.items():
            before = cpu_seconds(shop.worker)
            answered = load(shop.worker.port, paths[turn::TURNS] or paths, seconds, CONNECTIONS)
            if answered.statuses.keys() - {200, 503}:
                raise SystemExit(f"{paths[0]} and its like were answered with {dict(answered.statuses)}")
            found[f"{name}_per_second"] = answered.statuses[200] / answered.seconds
            found[f"{name}_cpu_us"] = 1e6 * (cpu_seconds(shop.worker) - before) / answered.statuses[200]
            if name != "healthz":
                found[f"{name}_vs_healthz"] = found[f"{name}_per_second"] / found["healthz_per_second"]
                found[f"{name}_vs_healthz_by_cpu"] = found["healthz_cpu_us"] / found[f"{name}_cpu_us"]
        turns.append(found)
    medians = {key: median(found[key] for found in turns) for key in turns[0]}
    return medians | {"peak_mb": peak_megabytes(shop.worker.process.pid)}


def mixed_load(stage: Stage, shop: Shop) -> Figures:
    stored, seconds = sum(stage.stored_bytes(shop.app).values()), shop.coming.events / CLICK_RATE
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        pool.submit(load, shop.worker.port, shop.paths["healthz"], 0, 1).result()  # Its imports take a while.
        asking = []

        def ask() -> None:
            asking.append(pool.submit(load, shop.worker.port, shop.paths["lists"], seconds, 256, LIST_RATE))

        delays = prediction_delays(stage, shop.app, shop.topic, shop.worker, shop.coming, CLICK_RATE, ask)
        answered = asking[0].result()
    return {
        "mixed_prediction_p99_ms": 1000 * float(np.percentile(delays, 99)),
        "mixed_list_p90_ms": 1000 * float(np.percentile(answered.waits, 90)),
        "mixed_lists_answered": answered.statuses[200] / len(answered.waits),
        "mixed_broker_bytes_per_event": (sum(stage.stored_bytes(shop.app).values()) - stored) / shop.coming.events,
    }


def measure(stage: Stage, seconds: float, kinds: Sequence[str] = KINDS) -> dict[str, Figures]:
    """Each route is asked for so many seconds in a turn, and the mixed load lasts ten times as long."""
    releases, results = launchers(), {}
    for kind in kinds:
        coming = int(10 * seconds * CLICK_RATE) if kind == "interactions" else 0
        for name, items in [(name, ITEMS) for name in releases] + [("worker", FEW_ITEMS), ("worker", MANY_ITEMS)]:
            with shop(stage, kind, items, releases[name], coming) as running:
                found = throughput(running, seconds) | (mixed_load(stage, running) if coming and items == ITEMS else {})
            results[label := f"{kind}, {items:,} items, {name}"] = found
            print(f"{label}: {found['lists_per_second']:,.0f} lists/s", file=sys.stderr)
        few, many = (results[f"{kind}, {items:,} items, worker"] for items in (FEW_ITEMS, MANY_ITEMS))
        many["list_time_vs_few_items"] = many["lists_cpu_us"] / few["lists_cpu_us"]
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=2.0, help="for each route in each turn")
    parser.add_argument("--preset", choices=KINDS, help="only this one")
    options = parser.parse_args()
    with staged() as stage:
        show(measure(stage, options.seconds, [options.preset] if options.preset else KINDS))


if __name__ == "__main__":
    main()
