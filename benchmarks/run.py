#!/usr/bin/env python3
"""The worker and the filter beside their peers: contenders in turn, three repeats, medians."""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

ROOT = Path(__file__).resolve().parent.parent
sys.path[0] = str(ROOT)

from benchmarks import workloads  # noqa: E402
from benchmarks.stage import Stage, figures, staged  # noqa: E402
from streams.local.process import Child  # noqa: E402

REPEATS = 3
RATIOS = {
    "vs_faust": ("worker", "stock Faust"),
    "vs_quix_river": ("worker", "Quix Streams with River"),
    "vs_passthrough": ("worker", "passthrough"),
    "ascent_vs_river": ("coordinate ascent", "River"),
    "moment_vs_vw": ("moment matching", "Vowpal Wabbit"),
    "moment_vs_vw_file": ("moment matching", "Vowpal Wabbit, reading a file"),
}
ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

Figures = dict[str, float]


def peers_python() -> str:
    folder, wanted = ROOT / ".venv" / "peers", (ROOT / "benchmarks" / "peers.txt")
    python, installed = str(folder / "bin" / "python"), folder / "peers.txt"
    if not installed.exists() or installed.read_text() != wanted.read_text():
        print("installing the peers", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "-qr", wanted], check=True, stdout=sys.stderr)
        installed.write_text(wanted.read_text())
    return python


def contenders(stage: Stage, workload: workloads.Workload, seconds: float) -> dict[str, Callable[[], Figures]]:
    """Through Kafka each has the whole workload or so many seconds, whichever ends first."""
    ours, theirs, scale = sys.executable, peers_python(), str(workload.scale)
    topic, in_memory = stage.fill(workload), stage.folder / "events.json"
    events = workload.head(int(50_000 * seconds)).columns
    ids = [workload.user_ids[n] for n in events.user], [workload.item_ids[n] for n in events.item]
    in_memory.write_text(json.dumps([*ids, events.value.tolist(), events.time.tolist()]))

    def worker() -> Figures:
        with stage.workers(app := stage.name("worker"), topic, **workload.settings) as running:
            samples = stage.watch(app, topic, running, workload.events, seconds)
        stage.discard(app)
        return figures(samples)

    def through_kafka(python: str, module: str, *more: str) -> Figures:
        stage.topic(f"{(app := stage.name(module))}.predictions")
        arguments = [stage.broker.address, app, topic, *(word.format(folder=stage.folder / app) for word in more)]
        child = Child(
            app, [python, "-m", f"benchmarks.contenders.{module}", *arguments], stage.folder / f"{app}.log", ENVIRONMENT
        )
        # Faust's offsets trail its work by seconds, and erratically, so its predictions are counted instead.
        progress = partial(stage.offsets, f"{app}.predictions") if module == "stock_faust" else None
        try:
            return figures(stage.watch(app, topic, [child], workload.events, seconds, progress))
        finally:
            child.kill()
            stage.discard(app)

    def in_process(python: str, module: str, *more: str) -> Figures:
        command = [python, "-m", f"benchmarks.contenders.{module}", str(in_memory), *more]
        return dict(json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, env=ENVIRONMENT).stdout))

    return {
        "passthrough": partial(through_kafka, ours, "passthrough"),
        "worker": worker,
        "stock Faust": partial(through_kafka, ours, "stock_faust", "{folder}", scale),
        "Quix Streams with River": partial(through_kafka, theirs, "quix_river", "{folder}"),
        "coordinate ascent": partial(in_process, ours, "filter_alone", "ascent", scale),
        "River": partial(in_process, theirs, "river_alone"),
        "moment matching": partial(in_process, ours, "filter_alone", "moment", scale),
        "Vowpal Wabbit": partial(in_process, theirs, "vowpal_wabbit", "python"),
        "Vowpal Wabbit, reading a file": partial(in_process, theirs, "vowpal_wabbit", "file"),
    }


def main() -> None:
    parser = workloads.parser(__doc__)
    parser.add_argument("--quick", action="store_true", help="shorter runs: under five minutes in all")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    options = parser.parse_args()
    workload = workloads.ratings(options)
    with staged() as stage:
        entrants = contenders(stage, workload, 5 if options.quick else 21)
        for name in ("passthrough", "worker") * 3:  # Warms up the broker's compiler.
            entrants[name]()
        runs: dict[str, list[Figures]] = {name: [] for name in entrants}
        for repeat in range(REPEATS):
            for name, run in entrants.items():
                runs[name].append(run())
                print(
                    f"{repeat + 1}/{REPEATS} {name}: {runs[name][-1]['events_per_second']:,.0f} events/s",
                    file=sys.stderr,
                )
    medians = {name: {key: median(run[key] for run in some) for key in some[0]} for name, some in runs.items()}
    speed = {name: found["events_per_second"] for name, found in medians.items()}
    ratios = {name: round(speed[ours] / speed[theirs], 3) for name, (ours, theirs) in RATIOS.items()}
    if options.json:
        print(json.dumps(ratios | {"data": workload.name, "contenders": medians}))
        return
    print(f"| on {workload.name} | events/s | CPU µs per event | peak MB |\n|---|--:|--:|--:|")
    for name, found in medians.items():
        print(f"| {name} | {speed[name]:,.0f} | {found['cpu_us_per_event']:.2f} | {found['peak_mb']:.0f} |")
    print(*(f"{name} = {ratio}" for name, ratio in ratios.items()), sep="\n")


if __name__ == "__main__":
    main()
