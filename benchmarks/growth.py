"""Two million users and a million items: a worker's memory and disk, a restart, a restore, an export and an import."""

import argparse
import shutil
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from benchmarks import workloads
from benchmarks.memory import peak_megabytes
from benchmarks.stage import Stage, figures, seconds_to_ready, staged
from streams.local.workers import LAUNCHER


def command(stage: Stage, app: str, name: str, path: Path) -> None:
    started, peak = time.monotonic(), 0.0
    process = subprocess.Popen([*LAUNCHER, name, path, "--brokers", stage.broker.address, "--app-id", app])
    while process.poll() is None:
        with suppress(OSError, IndexError):  # It has just ended.
            peak = peak_megabytes(process.pid)
        time.sleep(0.1)
    if process.returncode:
        raise SystemExit(f"ckf {name} failed")
    print(f"ckf {name}: {time.monotonic() - started:.0f} s, {peak:.0f} MB", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--users", type=int, default=2_000_000)
    parser.add_argument("--items", type=int, default=1_000_000)
    options = parser.parse_args()
    workload, rng = workloads.live(2 * options.users, options.users, options.items), np.random.default_rng(0)
    # The first half meets every user and every item.
    workload.columns.user[: options.users] = rng.permutation(options.users)
    workload.columns.item[rng.permutation(options.users)[: options.items]] = np.arange(options.items)
    with staged() as stage:
        topic, app = stage.fill(workload), "growth"
        with stage.workers(app, topic, **workload.settings) as workers:
            found = figures(stage.watch(app, topic, workers, workload.events))
        print("{:,} events: {:,.0f} a second, {:.1f} µs each, {:.0f} MB".format(workload.events, *found.values()))
        stored = sum(file.stat().st_size for file in (stage.folder / app).glob("*/data/rocksdb/*"))
        print(f"on disk: {stored / 1e6:,.0f} MB")
        for start in ("warm start", "restore"):
            with stage.workers(app, topic, **workload.settings) as (worker,):
                seconds = seconds_to_ready(worker)
                print(f"{start}: {seconds:.0f} s, {peak_megabytes(worker.process.pid):.0f} MB", flush=True)
            shutil.rmtree(stage.folder / app)
        command(stage, app, "export", stage.folder / "export")
        command(stage, "copy", "import", stage.folder / "export")


if __name__ == "__main__":
    main()
