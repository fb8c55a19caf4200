"""On live traffic: CPU per event as workers are added, restores, the cost of following, and a projection from those."""

import shutil
import time
from contextlib import closing

import numpy as np

from benchmarks import workloads
from benchmarks.stage import Stage, figures, seconds_to_ready, staged
from benchmarks.workloads import Workload
from ckf.models.model import Model
from ckf.settings import model_settings
from harness.workers import share_evenly
from state_store import Store
from streams.codec import bundles
from streams.codec.migrations import packing, written_format
from streams.kafka.reader import Reader
from streams.kafka.topics import Topics
from streams.settings import WorkerSettings
from streams.state.stores import StateStores
from streams.worker.allocator import reuse_freed_memory

EVENTS = 2_000_000
RATES = 30_000, 100_000, 300_000, 1_000_000, 2_000_000
INTERVALS_MS = WorkerSettings().commit_interval_ms, 250, 1000
BUDGET = 0.5
"""The share of a core that a worker may use, which leaves room to catch up."""
BUNDLES_PER_PEER = 3
"""In each commit, a worker sends every partition evidence, is sent some, and reads that partition's posteriors."""
MOST_WORKERS = 1000


def posteriors(stage: Stage, app: str) -> float:
    """How many rows of items have been published."""
    model = Model(model_settings())
    return stage.stored_bytes(app)["posteriors"] / packing(model, "item", written_format(model)).size


def sharing(stage: Stage, workload: Workload, count: int) -> tuple[float, float]:
    """Per event of the second half, over all workers: CPU seconds, and posteriors read."""
    app, topic = stage.name("app"), stage.topic(stage.name("events"), workload.partitions)
    with stage.workers(app, topic, count, **workload.settings) as workers:
        workers[0].wait_until(lambda: share_evenly(workers, workload.partitions), 600)
        stage.fill_at_once(workload, topic)
        # By the second half caches are full and the model has grown up.
        first = stage.watch(app, topic, workers, workload.events // 2)
        before = posteriors(stage, app)
        second = stage.watch(app, topic, workers, workload.events)
    read = (posteriors(stage, app) - before) * (count - 1) / (second[-1].events - first[-1].events)
    stored, restore = sum(stage.stored_bytes(app).values()) / workload.events, ""
    if count == 1:
        shutil.rmtree(stage.folder / app)
        with stage.workers(app, topic, **workload.settings) as (worker,):
            restore = f"{seconds_to_ready(worker):.1f}"
    stage.discard(app)
    whole, (speed, cpu, _) = figures(first + second)["cpu_us_per_event"], figures(second).values()
    print(f"| {count} | {speed:,.0f} | {cpu:.1f} | {whole:.1f} | {stored:,.0f} | {restore} |", flush=True)
    return cpu / 1e6, read


def following(stage: Stage, workload: Workload, batch: int) -> tuple[int, int, float]:
    """The posteriors, bundles and CPU seconds of keeping a replica and its folder, over the second half of a topic.

    Two cores cannot publish as quickly as a large group does. So the worker's code reads here what one has left.
    """
    app, topic = stage.name("app"), stage.fill(workload)
    with stage.workers(app, topic, max_batch=batch, **workload.settings) as workers:
        stage.watch(app, topic, workers, workload.events)
    model, clients, half = Model(model_settings(**workload.settings)), stage.clients(app), posteriors(stage, app) / 2
    topics, row_bytes = Topics.of(clients.settings), packing(model, "item", written_format(model)).size
    rows = count = 0
    totals = []
    with closing(Store(stage.folder / app / "follower")) as store, closing(Reader(clients)) as reader:
        state = StateStores(model, store)
        reader.assign({(topics.posteriors, partition): 0 for partition in range(workload.partitions)})
        while len(reader.at_end) < workload.partitions:
            runs = reader.read(0.05, most=2)  # A bundle and its checkpoint, which is how a live feed comes.
            state.restore(topics, runs)
            state.save_due()
            for record in (record for run in runs for record in run.records):
                if bundles.is_bundle(record.key() or b"", None):
                    rows, count = rows + len(record) // row_bytes, count + 1
            totals.append((rows, count, time.process_time()))
    stage.discard(app)
    first = next(total for total in totals if total[0] >= half)
    return rows - first[0], count - first[1], totals[-1][2] - first[2]


def posteriors_per_second(workload: Workload, rate: int, interval_ms: int) -> float:
    """One for each item that an interval's events touch."""
    size = rate * interval_ms // 1000
    touched = [len(np.unique(events.item)) for events in workload.batches(size) if len(events.item) == size]
    return float(np.mean(touched)) * 1000 / interval_ms


def main() -> None:
    live = workloads.live(EVENTS)
    reuse_freed_memory()
    with staged() as stage:
        print("| workers | events/s | CPU µs per event | the same over the whole run | brokers' bytes | restore, s |")
        print("|---|--:|--:|--:|--:|--:|")
        *_, (cpu, read) = [sharing(stage, live, count) for count in (1, 2, 4)]
        runs = np.array([following(stage, *each) for each in ((live, 40_000), (live.head(30_000), 200))])
    per_posterior, per_bundle = np.linalg.solve(runs[:, :2], runs[:, 2])
    own = cpu - read * per_posterior
    print(f"\n{1e6 * per_posterior:.2f} µs per posterior read and {1e6 * per_bundle:.0f} µs per bundle")
    print(f"which leaves {1e6 * own:.1f} µs per event of 4 workers\n")
    print("| events/s |", *(f"posteriors/s at {ms} ms | workers |" for ms in INTERVALS_MS))
    print("|--:" * (1 + 2 * len(INTERVALS_MS)) + "|")
    counts = np.arange(1, MOST_WORKERS)
    for rate in RATES:
        cells = []
        for interval_ms in INTERVALS_MS:
            feed = posteriors_per_second(live, rate, interval_ms)
            bundles = BUNDLES_PER_PEER * (counts - 1) * 1000 / interval_ms
            enough = counts[rate * own / counts + feed * per_posterior + bundles * per_bundle <= BUDGET]
            cells += [f"{round(feed, -3):,.0f}", str(enough[0]) if len(enough) else "too many"]
        print(f"| {rate:,} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
