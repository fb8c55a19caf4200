"""CPU per event as workers are added, the cost of following the posteriors, and a projection from both."""

import math

import numpy as np

from benchmarks import workloads
from benchmarks.stage import Stage, cpu_seconds, figures, staged
from benchmarks.workloads import Workload
from streams.local.workers import share_evenly
from streams.settings import WorkerSettings

PARTITIONS = 12
RATES = 30_000, 100_000, 300_000, 1_000_000
INTERVALS_MS = WorkerSettings().commit_interval_ms, 250
BUDGET = 0.5
"""The share of a core that a worker may use, which leaves room to catch up."""


def sharing(stage: Stage, workload: Workload, count: int) -> tuple[float, float]:
    """Per event, over all workers: CPU seconds, and posteriors read."""
    app, topic = stage.name("app"), stage.topic(stage.name("events"), PARTITIONS)
    with stage.workers(app, topic, count, **workload.settings) as workers:
        workers[0].wait_until(lambda: share_evenly(workers, PARTITIONS), 600)
        stage.fill_at_once(workload, topic)
        # The second half: while a model is young, workers keep their batches small.
        half = stage.watch(app, topic, workers, workload.events // 2)[-1]
        before = stage.offsets(f"{app}.posteriors")
        samples = stage.watch(app, topic, workers, workload.events)
    read = (stage.offsets(f"{app}.posteriors") - before) * (count - 1) / (samples[-1].events - half.events)
    stage.discard(app)
    speed, cpu, _ = figures(samples).values()
    print(f"| {count} | {speed:,.0f} | {cpu:.1f} | {read:.2f} |", flush=True)
    return cpu / 1e6, read


def following(stage: Stage, workload: Workload) -> float:
    """CPU seconds per posterior, of a worker that has no partition and only keeps its replica."""
    app, topic = stage.name("app"), stage.topic(stage.name("events"), 1)
    with stage.workers(app, topic, 2, max_batch=2000, **workload.settings) as workers:
        workers[0].wait_until(lambda: share_evenly(workers, 1), 600)
        follower = min(workers, key=lambda worker: worker.metric("ckf_assigned_partitions"))
        before = cpu_seconds(follower)
        stage.fill_at_once(workload, topic)
        stage.watch(app, topic, workers, workload.events)
        return (cpu_seconds(follower) - before) / stage.offsets(f"{app}.posteriors")


def posteriors_per_second(workload: Workload, rate: int, interval_ms: int) -> float:
    """One for each item that an interval's events touch."""
    size = rate * interval_ms // 1000
    touched = [len(np.unique(events.item)) for events in workload.batches(size) if len(events.item) == size]
    return float(np.mean(touched)) * 1000 / interval_ms


def main() -> None:
    ratings = workloads.ratings(workloads.parser(__doc__).parse_args())
    with staged() as stage:
        print("| workers | events/s | CPU µs per event, all workers | posteriors read per event |\n|--:|--:|--:|--:|")
        *_, (cpu, read) = [sharing(stage, ratings.times(2), count) for count in (1, 2, 4)]
        per_posterior = following(stage, ratings)
    own = cpu - read * per_posterior
    print(f"\n{1e6 * per_posterior:.1f} µs per posterior read, which leaves {1e6 * own:.1f} µs per event of 4 workers")
    print(f"with a posterior for every event, workers stop helping at {BUDGET / per_posterior:,.0f} events/s\n")
    print("| events/s |", *(f"posteriors/s at {ms} ms | workers |" for ms in INTERVALS_MS))
    print("|--:" * (1 + 2 * len(INTERVALS_MS)) + "|")
    for rate in RATES:
        cells = []
        for interval_ms in INTERVALS_MS:
            feed = posteriors_per_second(ratings, rate, interval_ms)
            left = BUDGET - feed * per_posterior
            cells += [f"{round(feed, -3):,.0f}", str(math.ceil(rate * own / left)) if left > 0 else "no number"]
        print(f"| {rate:,} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
