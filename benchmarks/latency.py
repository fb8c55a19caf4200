"""From producing an event to reading its committed prediction: the worker, the last release and the passthrough."""

import argparse
import sys
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, closing
from itertools import product, repeat
from multiprocessing import get_context
from typing import Any

import msgspec
import numpy as np

from benchmarks import workloads
from benchmarks.stage import Stage, figures, launchers, show, staged
from benchmarks.workloads import Workload
from ckf.events import Floats
from ckf.kinds.fields import Source
from ckf.numerics.spans import Spans
from streams.kafka.clients import Clients
from streams.kafka.partitioning import partitions_of
from streams.kafka.reader import Reader
from streams.kafka.topics import Cluster
from streams.local.process import Child
from streams.replay import encode_events
from streams.settings import WorkerSettings

SECONDS, TURNS, WARM_UPS = 15, 3, 2
TRICKLE, FIRST_EVENTS = 100, 1000


class _Sourced(msgspec.Struct):
    source: Source


def send(brokers: str, topic: str, workload: Workload, rate: float) -> None:
    """At an even rate, from a producer that is already connected."""
    settings = WorkerSettings(brokers=brokers)
    chunks = list(encode_events(workload, max(1, int(rate / 200)), settings))
    producer = Clients(settings).producer()
    producer.produce(f"{topic}.unused", b"")
    producer.flush()
    producer.list_topics(topic)
    due = time.monotonic()
    for keys, values in chunks:
        time.sleep(max(0, due - time.monotonic()))
        deque(map(producer.produce, repeat(topic), values, keys), maxlen=0)
        producer.poll(0)
        due += len(keys) / rate
    producer.flush()


def produce_to_prediction(stage: Stage, workload: Workload, rate: float, launcher: Sequence[str] | None) -> list[float]:
    """On a new app, or without a launcher on the passthrough. The first events only show that it runs."""
    app, topic = stage.name("app"), stage.fill(workload.head(FIRST_EVENTS))
    with ExitStack() as stack:
        if launcher:
            child: Child = stack.enter_context(stage.workers(app, topic, 1, launcher, **workload.settings))[0]
        else:
            child = stack.enter_context(stage.contender(sys.executable, "passthrough", app, topic))
        stage.watch(app, topic, [child], FIRST_EVENTS)
        paced = workload.part(FIRST_EVENTS, workload.events)
        delays = prediction_delays(stage, app, topic, child, paced, rate)
    stage.discard(app)
    return delays


def prediction_delays(
    stage: Stage,
    app: str,
    topic: str,
    child: Child,
    workload: Workload,
    rate: float,
    on_first: Callable[[], None] = lambda: None,
) -> list[float]:
    """At a high rate one partition of predictions is followed, to leave the cores to the worker and the broker."""
    followed = range(workload.partitions if rate < 1000 else 1)
    partitions = partitions_of(Spans.of(workload.user_ids), workload.partitions)[workload.columns.user]
    awaited = np.count_nonzero(partitions < len(followed))
    stage.topic(f"{topic}.unused")
    decode = msgspec.json.Decoder(_Sourced).decode
    arrivals: list[tuple[float, list[Any]]] = []
    reader = Reader(stage.clients(app))
    reader.assign(Cluster(stage.clients(app)).ends((f"{app}.predictions", partition) for partition in followed))
    with closing(reader), ProcessPoolExecutor(1, get_context("spawn")) as pool:
        sending = pool.submit(send, stage.broker.address, topic, workload, rate)
        while awaited > 0:
            if runs := reader.read(0.005):
                if not arrivals:
                    on_first()
                arrivals += [(time.time(), [record.value() for record in run.records]) for run in runs]
                awaited -= sum(len(run.records) for run in runs)
            child.check()
            if sending.done():
                sending.result()
    produced = [stage.produced(topic, partition) for partition in followed]
    sources = [(at, decode(value).source) for at, values in arrivals for value in values]
    received, sent = np.array([(at, produced[source.partition][source.offset]) for at, source in sources]).T
    if (reached := workload.events / np.ptp(sent)) < 0.98 * rate:
        raise SystemExit(f"the producer reached {reached:,.0f} events/s, not {rate:,.0f}: the machine is too busy")
    return list(received - sent)


def measure(stage: Stage, capacity: float, turns: int = TURNS, seconds: int = SECONDS) -> dict[str, dict[str, float]]:
    """On live traffic, at a trickle and at half of the worker's capacity. The figures are the medians of the turns."""
    results = {}
    for rate, repeats in (TRICKLE, 1), (capacity / 2, turns):
        live, entrants = workloads.live(FIRST_EVENTS + int(rate * seconds)), launchers() | {"passthrough": None}
        found: dict[str, list[Floats]] = {name: [] for name in entrants}
        for _, (name, launcher) in product(range(repeats), entrants.items()):
            found[name].append(1000 * np.percentile(produce_to_prediction(stage, live, rate, launcher), (50, 99)))
            print(f"{name} at {rate:,.0f} events/s: p99 {found[name][-1][1]:.0f} ms", file=sys.stderr)
        medians = {name: np.median(some, axis=0).tolist() for name, some in found.items()}
        for name, (median, p99) in medians.items():
            ratio = p99 / medians["passthrough"][1]
            results[f"{name} at {rate:,.0f} events/s"] = {"median_ms": median, "p99_ms": p99, "vs_passthrough": ratio}
    return results


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    with staged() as stage:
        topic = stage.fill(live := workloads.live())
        for _ in range(WARM_UPS):  # Until its compiler is done, a new broker competes for the cores.
            with stage.workers(app := stage.name("app"), topic, **live.settings) as workers:
                capacity = figures(stage.watch(app, topic, workers, live.events))["events_per_second"]
            stage.discard(app)
        show(measure(stage, capacity))


if __name__ == "__main__":
    main()
