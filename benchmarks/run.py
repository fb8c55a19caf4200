#!/usr/bin/env python3
"""The worker and the filter beside their peers, on ratings and live traffic; latency; and a shop's lists."""

import json
import subprocess
import sys
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any

sys.path[0] = str(Path(__file__).resolve().parent.parent)

from benchmarks import latency, serving, workloads  # noqa: E402
from benchmarks.stage import ENVIRONMENT, ROOT, Stage, figures, launchers, show, staged  # noqa: E402
from benchmarks.workloads import Workload  # noqa: E402
from streams.local.workers import LAUNCHER  # noqa: E402

REPEATS = 3
RATIOS = {
    "vs_last_release": ("worker", "last release"),
    "vs_faust": ("worker", "stock Faust"),
    "vs_quix_river": ("worker", "Quix Streams with River"),
    "vs_passthrough": ("worker", "passthrough"),
    "ascent_vs_river": ("coordinate ascent", "River"),
    "learn_vs_river": ("Filter.learn", "River"),
    "moment_vs_vw": ("moment matching", "Vowpal Wabbit"),
    "moment_vs_vw_file": ("moment matching", "Vowpal Wabbit, reading a file"),
}

Figures = dict[str, float]
Entrants = dict[str, Callable[[], Figures]]


def peers_python() -> str:
    folder, wanted = ROOT / ".venv" / "peers", (ROOT / "benchmarks" / "peers.txt")
    python, installed = str(folder / "bin" / "python"), folder / "peers.txt"
    if not installed.exists() or installed.read_text() != wanted.read_text():
        print("installing the peers", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "-qr", wanted], check=True, stdout=sys.stderr)
        installed.write_text(wanted.read_text())
    return python


def worker(stage: Stage, workload: Workload, topic: str, launcher: Sequence[str], seconds: float = 3600) -> Figures:
    with stage.workers(app := stage.name("worker"), topic, 1, launcher, **workload.settings) as running:
        samples = stage.watch(app, topic, running, workload.events, seconds)
    stored = sum(stage.stored_bytes(app).values()) / samples[-1].events
    stage.discard(app)
    return figures(samples) | {"broker_bytes_per_event": stored}


def through_kafka(stage: Stage, workload: Workload, seconds: float) -> Entrants:
    """Each release has the whole workload, and a peer so many seconds of it."""
    topic = stage.fill(workload)

    def peer(python: str, module: str, *more: str) -> Figures:
        app = stage.name(module)
        # Faust's offsets trail its work by seconds, and erratically, so its predictions are counted instead.
        progress = partial(stage.offsets, f"{app}.predictions") if module == "stock_faust" else None
        arguments = (word.format(folder=stage.folder / app) for word in more)
        with stage.contender(python, module, app, topic, *arguments) as child:
            samples = stage.watch(app, topic, [child], workload.events, seconds, progress)
        stage.discard(app)
        return figures(samples)

    entrants: Entrants = {"passthrough": partial(peer, sys.executable, "passthrough")}
    entrants |= {name: partial(worker, stage, workload, topic, launcher) for name, launcher in launchers().items()}
    return entrants | {
        "stock Faust": partial(
            peer, sys.executable, "stock_faust", "{folder}", str(workload.scale), str(workload.partitions)
        ),
        "Quix Streams with River": partial(peer, peers_python(), "quix_river", "{folder}"),
    }


def in_process(stage: Stage, workload: Workload) -> Entrants:
    ours, theirs, scale = sys.executable, peers_python(), str(workload.scale)
    events, file = workload.columns, stage.folder / "events.json"
    ids = [workload.user_ids[n] for n in events.user], [workload.item_ids[n] for n in events.item]
    file.write_text(json.dumps([*ids, events.value.tolist(), events.time.tolist()]))

    def run(python: str, module: str, *more: str) -> Figures:
        command = [python, "-m", f"benchmarks.contenders.{module}", str(file), *more]
        return dict(json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, env=ENVIRONMENT).stdout))

    return {
        "coordinate ascent": partial(run, ours, "filter_alone", "ascent", scale, "learn_many"),
        "Filter.learn": partial(run, ours, "filter_alone", "ascent", scale, "learn"),
        "Filter.predict": partial(run, ours, "filter_alone", "ascent", scale, "predict"),
        "River": partial(run, theirs, "river_alone"),
        "moment matching": partial(run, ours, "filter_alone", "moment", scale, "learn_many"),
        "Vowpal Wabbit": partial(run, theirs, "vowpal_wabbit", "python"),
        "Vowpal Wabbit, reading a file": partial(run, theirs, "vowpal_wabbit", "file"),
    }


def contest(data: str, entrants: Entrants) -> dict[str, Any]:
    runs: dict[str, list[Figures]] = {name: [] for name in entrants}
    for repeat, (name, run) in product(range(1, REPEATS + 1), entrants.items()):
        runs[name].append(run())
        print(f"{repeat}/{REPEATS} {name}: {runs[name][-1]['events_per_second']:,.0f} events/s", file=sys.stderr)
    medians = {name: {key: median(run[key] for run in some) for key in some[0]} for name, some in runs.items()}
    speed = {name: found["events_per_second"] for name, found in medians.items()}
    ratios = {name: speed[ours] / speed[theirs] for name, (ours, theirs) in RATIOS.items() if theirs in speed}
    if first := medians.get("last release"):
        ratios["per_cpu_vs_last_release"] = first["cpu_us_per_event"] / medians["worker"]["cpu_us_per_event"]
    return {name: round(ratio, 3) for name, ratio in ratios.items()} | {"data": data, "contenders": medians}


def show_contest(result: dict[str, Any]) -> None:
    print(f"\n| on {result['data']} | events/s | CPU µs per event | peak MB | brokers' bytes per event |")
    print("|---|--:|--:|--:|--:|")
    for name, found in result["contenders"].items():
        speed, cpu, peak, *_ = found.values()
        stored = f"{found['broker_bytes_per_event']:,.0f}" if "broker_bytes_per_event" in found else ""
        print(f"| {name} | {speed:,.0f} | {cpu:.2f} | {peak:.0f} | {stored} |")
    print(*(f"{name} = {ratio}" for name, ratio in result.items() if "vs_" in name), sep="\n")


def main() -> None:
    parser = workloads.parser(__doc__)
    parser.add_argument("--quick", action="store_true", help="shorter runs for the peers, and less live traffic")
    parser.add_argument(
        "--json", action="store_true", help="print one JSON object, with parts `live`, `latency`, `shop`"
    )
    options = parser.parse_args()
    ratings, seconds = workloads.ratings(options), 5 if options.quick else 21
    live = workloads.live(600_000 if options.quick else 1_000_000)
    with staged() as stage:
        entrants = through_kafka(stage, ratings, seconds) | in_process(stage, ratings.head(50_000 * seconds))
        for name in ("passthrough", "worker") * 3:  # Warms up the broker's compiler.
            entrants[name]()
        on_ratings = contest(ratings.name, entrants)
        clicks = partial(worker, stage, live.unrated(), stage.fill(live.unrated()), LAUNCHER, seconds)
        on_live = contest(live.name, through_kafka(stage, live, seconds) | {"worker, interactions": clicks})
        capacity = on_live["contenders"]["worker"]["events_per_second"]
        waits = latency.measure(stage, capacity, *(1, 5) if options.quick else ())
        on_shop = serving.measure(stage, 0.7 if options.quick else 2.0)
    if options.json:
        print(json.dumps(on_ratings | {"live": on_live, "latency": waits, "shop": on_shop}))
    else:
        show_contest(on_ratings)
        show_contest(on_live)
        show(waits | on_shop)


if __name__ == "__main__":
    main()
