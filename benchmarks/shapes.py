"""One worker's speed on other shapes of work."""

from typing import Any

from benchmarks import workloads
from benchmarks.stage import Stage, figures, staged
from benchmarks.workloads import Workload


def row(stage: Stage, label: str, workload: Workload, topic: str, **settings: Any) -> None:
    with stage.workers(app := stage.name("app"), topic, **workload.settings | settings) as workers:
        found = figures(stage.watch(app, topic, workers, workload.events))
        hits, misses = (workers[0].metric("ckf_cache_lookups_total", result=result) for result in ("hit", "miss"))
    stage.discard(app)
    speed, cpu, peak = found.values()
    print(f"| {label} | {speed:,.0f} | {cpu:.1f} | {peak:.0f} | {hits / (hits + misses):.0%} |", flush=True)


def main() -> None:
    options = workloads.parser(__doc__).parse_args()
    ratings, ticks = workloads.ratings(options), workloads.ticks(options).times(10)
    with staged() as stage:
        topic = stage.fill(ratings)
        print("| work | events/s | CPU µs per event | peak MB | cache hits |\n|---|--:|--:|--:|--:|")
        row(stage, "(warming the broker)", ratings, topic)
        for dim in (10, 20, 30):
            row(stage, f"{ratings.name}, d = {dim}", ratings, topic, dim=dim)
        row(stage, f"{ratings.name}, moment matching", ratings, topic, inference="moment")
        row(stage, f"{ratings.name}, with choices", ratings, topic, choices=True)
        row(stage, f"{ratings.name} as interactions", ratings.unrated(), stage.fill(ratings.unrated()))
        row(stage, f"{ticks.name}, ticks", ticks, stage.fill(ticks))


if __name__ == "__main__":
    main()
