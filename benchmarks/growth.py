"""Ten million events from two million users, as a backlog: memory, speed over time, disk, restart and restore."""

import shutil
import time

import numpy as np

from benchmarks import workloads
from benchmarks.memory import peak_megabytes
from benchmarks.stage import cpu_seconds, staged
from streams.local.workers import LocalWorker

IDLE_SECONDS = 15


def seconds_to_ready(worker: LocalWorker) -> float:
    started = time.monotonic()
    worker.wait_until(worker.ready, 3600)
    return time.monotonic() - started


def main() -> None:
    parser = workloads.parser(__doc__)
    parser.add_argument("--copies", type=int, default=10, help="of the million ratings, each with 200,000 users")
    options = parser.parse_args()
    workload = workloads.ratings(options).times(options.copies).scattered(200_000 * options.copies)
    users = len(np.unique(workload.columns.user))
    with staged() as stage:
        topic, app = stage.fill(workload), "growth"
        with stage.workers(app, topic, **workload.settings) as workers:
            samples = stage.watch(app, topic, workers, workload.events)
        events, marks = [sample.events for sample in samples], np.linspace(0, workload.events, 11)
        speeds = np.diff(marks) / np.diff(np.interp(marks, events, [sample.seconds for sample in samples]))
        peaks = np.interp(marks[1:], events, [sample.megabytes for sample in samples])
        print(f"{workload.events:,} events from {users:,} users")
        print(
            "events/s by tenth:",
            *(f"{speed:,.0f}" for speed in speeds),
            f"; last / second = {speeds[9] / speeds[1]:.2f}",
        )
        print("peak MB by tenth:", *(f"{peak:.0f}" for peak in peaks))
        stored = sum(file.stat().st_size for file in (stage.folder / app).glob("*/data/rocksdb/*"))
        print(f"bytes per user on disk: {stored / users:.0f}")
        for name in (topic, *(f"{app}.{name}" for name in ("predictions", "users-changelog", "posteriors"))):
            sent = stage.offsets(name) * stage.record_bytes(name)
            print(f"bytes of keys and values per event in {name}: {sent / workload.events:.0f}")

        with stage.workers(app, topic, **workload.settings) as (worker,):
            print(f"warm start: ready in {seconds_to_ready(worker):.1f} s", flush=True)
            time.sleep(IDLE_SECONDS)  # Lets RocksDB finish compacting.
            before = cpu_seconds(worker)
            time.sleep(IDLE_SECONDS)
            print(f"idle: {(cpu_seconds(worker) - before) / IDLE_SECONDS:.1%} of a core")
        shutil.rmtree(stage.folder / app)
        with stage.workers(app, topic, **workload.settings) as (worker,):
            seconds, records = seconds_to_ready(worker), worker.metric("ckf_restored_records_total")
            peak = peak_megabytes(worker.process.pid)
            print(
                f"restore: {records:,.0f} records in {seconds:.0f} s, {records / seconds:,.0f} a second, {peak:.0f} MB"
            )


if __name__ == "__main__":
    main()
