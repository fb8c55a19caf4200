"""At an ordinary rate: an event's bytes on the brokers, whether state levels off under expiry, and pushed lists."""

import argparse
from collections.abc import Sequence

import numpy as np
import psutil

from benchmarks import workloads
from benchmarks.stage import Stage, figures, launchers, learnt, staged
from benchmarks.workloads import Workload
from ckf.events import Events
from streams.subscription import Subscription

WARM_EVENTS, SECONDS = 100_000, 15
PHASES = (100, 80), (100, 60), (3000, 45), (3000, 20)
"""Events a second, and for how many seconds. The first phase at each rate leads up to the steady state."""
TTL_DAYS, VISITORS, NEW_ITEMS = 3, 20_000, 10_000


def bytes_per_event(stage: Stage, workload: Workload, label: str, launcher: Sequence[str], dim: int | None) -> None:
    """After a backlog, so that there are items to be sent again, and then enough commits for bundles to be merged."""
    app, topic, sent = stage.name("app"), stage.fill(workload.head(WARM_EVENTS)), WARM_EVENTS
    with stage.workers(app, topic, launcher=launcher, dim=dim, **workload.settings) as (worker,):
        stage.watch(app, topic, [worker], sent)
        for rate, seconds in PHASES:
            before, count = stage.stored_bytes(app), rate * seconds
            stage.fill(workload.part(sent, sent + count), topic, rate)
            sent += count
            worker.wait_until(lambda: learnt(worker) >= sent)  # noqa: B023
            grown = {name: (size - before[name]) / count for name, size in stage.stored_bytes(app).items()}
            cells = rate, seconds, grown["posteriors"], grown["users-changelog"], sum(grown.values())
            print(f"| {workload.kind}, {label} | {' | '.join(f'{cell:,.0f}' for cell in cells)} |", flush=True)
    stage.discard(app)


def one_day(day: int) -> Workload:
    """Visitors who come once and click twice, on items that are new today."""
    rng, count = np.random.default_rng(day), 2 * VISITORS
    times = 1.6e9 + 86_400 * (day + np.arange(count) / count)
    columns = Events(np.arange(count) // 2, rng.integers(NEW_ITEMS, size=count), np.ones(count), times, np.zeros(count))
    ids = ([f"{side}{day}-{n}" for n in range(size)] for side, size in (("u", VISITORS), ("i", NEW_ITEMS)))
    return Workload(f"day {day}", "interactions", None, *ids, columns)


def levels_off(stage: Stage, days: int) -> None:
    app, topic = stage.name("app"), stage.topic(stage.name("events"))
    expiry = {"expire_users_days": TTL_DAYS, "expire_items_days": TTL_DAYS, "cache_mb": 16}
    with stage.workers(app, topic, preset="interactions", **expiry) as (worker,):
        worker.wait_until(worker.ready)
        names = f"{app}.users-changelog", f"{app}.posteriors"
        changelogs = [Subscription(stage.clients(app), name) for name in names]
        latest: dict[tuple, int] = {}
        daily: list[list[float]] = []
        for day in range(days):
            stage.fill(one_day(day), topic, rate=8000)
            worker.wait_until(lambda: learnt(worker) >= (day + 1) * 2 * VISITORS)  # noqa: B023
            for changelog in changelogs:  # What compaction would leave.
                while (records := changelog.read(0.05)) or not changelog.caught_up:
                    latest |= {(each.topic(), each.partition(), each.key()): len(each) for each in records}
            memory = psutil.Process(worker.process.pid).memory_info().rss
            sizes = (size / 1e6 for size in (memory, worker.metric("ckf_store_size_bytes"), sum(latest.values())))
            daily.append([worker.metric("ckf_users"), worker.metric("ckf_replica_items"), *sizes])
            if len(daily) == days // 6:  # The most of each, since all rise and fall as rows are removed in bulk.
                print(f"| {day + 1} | {' | '.join(f'{most:,.0f}' for most in np.max(daily, axis=0))} |", flush=True)
                daily.clear()
        for changelog in changelogs:
            changelog.close()


def cost_of_pushing(stage: Stage) -> None:
    live = workloads.live(WARM_EVENTS)
    for workload in (live, live.unrated()):
        topic = stage.fill(workload)
        for n in (0, 10):
            with stage.workers(app := stage.name("app"), topic, push_recommendations=n, **workload.settings) as workers:
                samples = stage.watch(app, topic, workers, workload.events, SECONDS)
                size = sum(stage.stored_bytes(app).values()) / learnt(workers[0])
            speed, cpu, _ = figures(samples).values()
            print(f"| {workload.kind}, {n} pushed | {speed:,.0f} | {cpu:.0f} | {size:,.0f} |", flush=True)
            stage.discard(app)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["bytes", "expiry", "push"])
    parser.add_argument("--days", type=int, default=90, help="for expiry")
    parser.add_argument("--dim", type=int, help="for the bytes of ratings")
    options = parser.parse_args()
    with staged() as stage:
        if options.part == "expiry":
            print("| day | users | items | memory MB | folder MB | compacted topics MB |\n|--:|--:|--:|--:|--:|--:|")
            levels_off(stage, options.days)
            return
        if options.part == "push":
            print("| | events/s | CPU µs per event | brokers' bytes per event |\n|---|--:|--:|--:|")
            cost_of_pushing(stage)
            return
        print("| | events/s | s | posteriors | users' changelog | all topics |\n|---|--:|--:|--:|--:|--:|")
        live = workloads.live(WARM_EVENTS + sum(rate * seconds for rate, seconds in PHASES))
        for workload in (live, live.unrated()):
            for label, launcher in launchers().items():
                bytes_per_event(stage, workload, label, launcher, options.dim if workload is live else None)


if __name__ == "__main__":
    main()
