"""One worker's speed on other shapes of work, and CPU per event as workers are added."""

from typing import Any

from benchmarks import workloads
from benchmarks.stage import Stage, figures, staged
from benchmarks.workloads import Workload
from streams.local.workers import share_evenly

PARTITIONS = 12


def row(stage: Stage, label: str, workload: Workload, topic: str, **settings: Any) -> None:
    with stage.workers(app := stage.name("app"), topic, **workload.settings | settings) as workers:
        found = figures(stage.watch(app, topic, workers, workload.events))
        hits, misses = (workers[0].metric("ckf_cache_lookups_total", result=result) for result in ("hit", "miss"))
    stage.discard(app)
    speed, cpu, peak = found.values()
    print(f"| {label} | {speed:,.0f} | {cpu:.1f} | {peak:.0f} | {hits / (hits + misses):.0%} |", flush=True)


def main() -> None:
    options = workloads.parser(__doc__).parse_args()
    ratings, ticks = workloads.ratings(options), workloads.ticks(options)
    live = ratings.times(2).scattered(1_000_000)
    with staged() as stage:
        topic = stage.fill(ratings)
        print("| work | events/s | CPU µs per event | peak MB | cache hits |\n|---|--:|--:|--:|--:|")
        row(stage, "(warming the broker)", ratings, topic)
        for dim in (10, 20, 30):
            row(stage, f"{ratings.name}, d = {dim}", ratings, topic, dim=dim)
        row(stage, f"{ratings.name}, moment matching", ratings, topic, inference="moment")
        row(stage, f"{ticks.name}, ticks", ticks, stage.fill(ticks))
        row(stage, live.name, live, stage.fill(live))

        print("\n| workers | events/s | CPU µs per event, all workers | commits | items read, per worker and event |")
        print("|--:|--:|--:|--:|--:|")
        doubled = ratings.times(2)
        for count in (1, 2, 4):
            app, topic = stage.name("app"), stage.topic(stage.name("events"), PARTITIONS)
            with stage.workers(app, topic, count, **doubled.settings) as workers:
                workers[0].wait_until(lambda: share_evenly(workers, PARTITIONS), 600)
                stage.fill_at_once(doubled, topic)
                samples = stage.watch(app, topic, workers, doubled.events)
                commits = sum(worker.metric("ckf_commit_duration_seconds_count") for worker in workers)
            # The second half: while a model is young, workers keep their batches small.
            speed, cpu, _ = figures([sample for sample in samples if sample.events >= ratings.events]).values()
            read = stage.offsets(f"{app}.posteriors") * (1 - 1 / count) / doubled.events
            print(f"| {count} | {speed:,.0f} | {cpu:.1f} | {commits:.0f} | {read:.2f} |", flush=True)
            stage.discard(app)


if __name__ == "__main__":
    main()
