"""Apache Kafka, topics filled with a workload, and watching a program work through one."""

import itertools
import os
import shutil
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import psutil
from confluent_kafka import Consumer, KafkaException
from confluent_kafka import TopicPartition as PartitionOffset

from benchmarks.memory import peak_megabytes
from benchmarks.workloads import Workload
from harness import released
from harness.workers import ScrapedWorker
from streams.kafka.clients import Clients
from streams.kafka.reader import Reader
from streams.kafka.topics import Cluster, TopicPartition
from streams.local.brokers import ApacheKafka
from streams.local.process import Child
from streams.local.workers import LAUNCHER
from streams.replay import encode_events, replay
from streams.settings import DEFAULT_PARTITIONS, WorkerSettings
from streams.subscription import Subscription

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
# Compaction would hide bytes that were written, at moments of its own choosing.
_PROPERTIES = {"log.segment.delete.delay.ms": "500", "log.cleaner.backoff.ms": "86400000"}


class Sample(NamedTuple):
    seconds: float
    events: int
    cpu_seconds: float
    megabytes: float


def figures(samples: Sequence[Sample]) -> dict[str, float]:
    """From the first commit to the last, so that no program's start-up counts."""
    first, last = samples[0], samples[-1]
    return {
        "events_per_second": (last.events - first.events) / (last.seconds - first.seconds),
        "cpu_us_per_event": 1e6 * (last.cpu_seconds - first.cpu_seconds) / (last.events - first.events),
        "peak_mb": max(sample.megabytes for sample in samples),
    }


def show(results: dict[str, dict[str, float]]) -> None:
    for label, found in results.items():
        print(f"\n{label}")
        for name, value in found.items():
            print(f"  {name} = {value:,.{3 if value < 10 else 0}f}")


def launchers() -> dict[str, Sequence[str]]:
    """This release's worker, and the last release's if git's history has it."""
    try:
        return {"worker": LAUNCHER, "last release": released.launcher(2)}
    except LookupError as error:
        print(f"without the last release: {error}", file=sys.stderr)
        return {"worker": LAUNCHER}


def cpu_seconds(child: Child) -> float:
    return float(sum(psutil.Process(child.process.pid).cpu_times()[:2]))


def learnt(worker: ScrapedWorker) -> float:
    return worker.metric("ckf_events_total", outcome="learnt")


def seconds_to_ready(worker: ScrapedWorker) -> float:
    started = time.monotonic()
    worker.wait_until(worker.ready, 3600)
    return time.monotonic() - started


class Stage:
    def __init__(self, broker: ApacheKafka, folder: Path) -> None:
        self.broker, self.folder = broker, folder
        self._numbers = itertools.count()
        self._watched: tuple[Cluster, int] | None = None

    def name(self, stem: str) -> str:
        return f"{stem}-{next(self._numbers)}"

    def clients(self, app: str, **settings: Any) -> Clients:
        return Clients(WorkerSettings(brokers=self.broker.address, app_id=app, **settings))

    def topic(self, name: str, partitions: int = DEFAULT_PARTITIONS) -> str:
        (cluster := Cluster(self.clients("any"))).create([name], partitions)
        cluster.patiently(lambda: cluster.ends((name, at) for at in range(partitions)))  # Until all have leaders.
        return name

    def fill(self, workload: Workload, topic: str | None = None, rate: float | None = None, **kafka: str) -> str:
        topic = topic or self.topic(self.name("events"), workload.partitions)
        replay(workload, self.clients("any", events_topic=topic, kafka=kafka), rate, lambda _: None)
        return topic

    def fill_at_once(self, workload: Workload, topic: str, **kafka: str) -> None:
        """In one transaction, so that running workers meet the whole workload as a backlog."""
        producer = self.clients("any", kafka=kafka | {"transaction.timeout.ms": "600000"}).producer(topic)
        producer.init_transactions()
        producer.begin_transaction()
        for keys, values in encode_events(workload, 50_000, WorkerSettings()):
            for key, value in zip(keys, values, strict=True):
                producer.produce(topic, value, key)
            producer.flush()
        producer.commit_transaction()

    @contextmanager
    def workers(
        self, app: str, topic: str, count: int = 1, launcher: Sequence[str] = LAUNCHER, **settings: Any
    ) -> Iterator[list[ScrapedWorker]]:
        settings |= {"brokers": self.broker.address, "app_id": app, "events_topic": topic}
        with ExitStack() as stack:
            workers = []
            for number in range(count):
                workers.append(ScrapedWorker(self.folder / app / str(number), settings, launcher))
                stack.callback(workers[-1].stop)
            yield workers

    @contextmanager
    def contender(self, python: str, module: str, app: str, topic: str, *more: str) -> Iterator[Child]:
        """A program of ``benchmarks/contenders``, which reads the topic and writes the app's predictions."""
        self.topic(f"{app}.predictions", len(self._ends(topic)))
        command = [python, "-m", f"benchmarks.contenders.{module}", self.broker.address, app, topic, *more]
        child = Child(app, command, self.folder / f"{app}.log", ENVIRONMENT)
        try:
            yield child
        finally:
            child.kill()

    def watch(
        self,
        group: str,
        topic: str,
        children: Sequence[Child],
        events: int,
        seconds: float = 3600,
        progress: Callable[[], int] | None = None,
    ) -> list[Sample]:
        """A sample for each advance of the group's committed offsets, or of ``progress``, to the end or for so long."""
        samples: list[Sample] = []
        consumer = Consumer(
            {"bootstrap.servers": self.broker.address, "group.id": group, "isolation.level": "read_uncommitted"}
        )
        places = [
            PartitionOffset(topic, partition) for partition in consumer.list_topics(topic).topics[topic].partitions
        ]

        def done() -> bool:
            committed = progress() if progress else _committed(consumer, places) or 0
            if committed > (samples[-1].events if samples else 0):
                peak = max(peak_megabytes(child.process.pid) for child in children)
                samples.append(Sample(time.monotonic(), committed, sum(map(cpu_seconds, children)), peak))
            return committed >= events or (len(samples) > 2 and samples[-1].seconds - samples[0].seconds > seconds)

        with closing(consumer):
            children[0].wait_until(done, seconds + 600)
        return samples

    def discard(self, app: str) -> None:
        """Delete what a run wrote, so that writing it to disk does not slow the next."""
        admin = self.clients("any").admin()
        written = [topic for topic in admin.list_topics().topics if topic.startswith((f"{app}.", f"{app}-"))]
        for deletion in admin.delete_topics(written).values():
            deletion.result()
        shutil.rmtree(self.folder / app, ignore_errors=True)

    def offsets(self, topic: str) -> int:
        """How many records, and transaction markers, a topic has been sent."""
        return sum(self._ends(topic).values())

    def stored_bytes(self, app: str) -> dict[str, int]:
        """The size of the broker's log files, for each of the app's topics."""
        sizes: Counter[str] = Counter()
        for segment in self.folder.glob(f"broker/**/{app}.*/*.log"):
            sizes[segment.parent.name.removeprefix(f"{app}.").rpartition("-")[0]] += segment.stat().st_size
        return sizes

    def _ends(self, topic: str) -> dict[TopicPartition, int]:
        if not self._watched or self._watched[0].topics.events != topic:
            cluster = Cluster(self.clients("any", events_topic=topic))
            self._watched = cluster, cluster.counts()[topic]
        cluster, partitions = self._watched
        return cluster.ends((topic, partition) for partition in range(partitions))

    def produced(self, topic: str, partition: int) -> dict[int, float]:
        """When each record was handed to its producer, by offset."""
        times: dict[int, float] = {}
        with closing(Reader(self.clients("any"))) as reader:
            reader.assign({(topic, partition): 0})
            while not reader.at_end:
                for run in reader.read(0.1):
                    times.update(
                        zip(run.offsets.tolist(), (record.timestamp()[1] / 1000 for record in run.records), strict=True)
                    )
        return times

    def read(self, topic: str, decode: Callable[[bytes], Any]) -> list[Any]:
        with closing(Subscription(self.clients(topic.partition(".")[0]), topic)) as subscription:
            decoded: list[Any] = []
            while not subscription.caught_up:
                decoded += (decode(record.value() or b"") for record in subscription.read(0.1))
        return decoded


@contextmanager
def staged() -> Iterator[Stage]:
    with tempfile.TemporaryDirectory(prefix="ckf-bench-") as scratch:
        broker = ApacheKafka(Path(scratch, "broker"), properties=_PROPERTIES)
        broker.start()
        try:
            with closing(Consumer({"bootstrap.servers": broker.address, "group.id": "any"})) as consumer:
                broker.child.wait_until(lambda: _committed(consumer, [PartitionOffset("any", 0)]) is not None)
            yield Stage(broker, Path(scratch))
        finally:
            broker.child.kill()


def _committed(consumer: Consumer, places: list[PartitionOffset]) -> int | None:
    """None while a new broker's group coordinator is loading."""
    try:
        return sum(max(0, place.offset) for place in consumer.committed(places, 60))
    except KafkaException:
        return None
