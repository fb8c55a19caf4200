"""A Kafka cluster in memory, behind confluent-kafka's own client interfaces, whose time passes only while one waits.

It has what the worker's guarantees rest on: transactions with their markers, ``read_committed``, compaction and
retention, topic ids, and a classic consumer group with static members that fences old generations.
"""

import threading
import time
import uuid
import zlib
from dataclasses import dataclass, field

from confluent_kafka import (
    KafkaError,
    KafkaException,
    Message,
    murmur2,
)

OPEN, COMMITTED, ABORTED = range(3)
PARTITIONERS = {"murmur2_random": murmur2, "consistent_random": lambda key, count: zlib.crc32(key) % count}


def failure(code, text=""):
    return KafkaException(KafkaError(code, text) if text else KafkaError(code))


def as_bytes(text):
    return text.encode() if isinstance(text, str) else text


@dataclass
class Transaction:
    state: int = OPEN
    logs: list = field(default_factory=list)
    offsets: dict = field(default_factory=dict)

    def end(self, state):
        self.state = state
        for log in self.logs:
            log.end += 1  # The marker.


@dataclass(eq=False)
class Log:
    """One partition. ``records`` has, by offset, each message and its transaction."""

    records: dict = field(default_factory=dict)
    start: int = 0
    end: int = 0
    transactions: dict = field(default_factory=dict)
    """By first offset, those that may still be open."""

    @property
    def stable_end(self):
        self.transactions = {first: each for first, each in self.transactions.items() if each.state == OPEN}
        return min(self.transactions, default=self.end)

    def committed(self, start=0):
        found = filter(None, map(self.records.get, range(start, self.stable_end)))
        return (message for message, transaction in found if not transaction or transaction.state == COMMITTED)

    def delete_before(self, offset):
        self.start = max(self.start, offset)
        self.records = {at: record for at, record in self.records.items() if at >= offset}

    def compact(self):
        """As Kafka leaves it once ``delete.retention.ms`` has passed: without tombstones."""
        latest = {message.key(): message for message in self.committed()}
        kept = {message.offset() for message in latest.values() if message.value() is not None}
        self.records = {at: record for at, record in self.records.items() if at in kept or at >= self.stable_end}


@dataclass
class Topic:
    logs: list
    config: dict
    id: str = field(default_factory=lambda: uuid.uuid4().hex[:22])


@dataclass
class Member:
    consumer: object
    session_seconds: float
    heard: float
    host: str = "/10.0.0.1"
    joined: bool = True


class Group:
    """A rebalance ends once every member has joined again, or has been silent for its session."""

    def __init__(self, now):
        self._now, self.members, self.offsets = now, {}, {}
        self.generation, self.rebalancing = 0, False

    def join(self, name, member):
        if name not in self.members:
            self.rebalance()
        self.members[name] = member

    def leave(self, name):
        self.members.pop(name, None)
        self.rebalance()

    def rebalance(self):
        if not self.rebalancing:
            self.rebalancing = True
            for member in self.members.values():
                member.joined = False

    def tick(self):
        for name, member in list(self.members.items()):
            if self._now.seconds - member.heard > member.session_seconds:
                self.leave(name)
        if self.rebalancing and all(member.joined for member in self.members.values()):
            self.generation, self.rebalancing = self.generation + 1, False


class FakeKafka:
    def __init__(self, now):
        self.now, self.lock = now, threading.RLock()
        self.topics, self.group, self.producers = {}, Group(now), {}
        self.away = False
        self._found_nothing = {}
        self.refuses = lambda topic: None
        """Given a ``NewTopic``, the error with which the cluster refuses it."""

    def create(self, name, partitions=1, config=()):
        self.topics[name] = Topic([Log() for _ in range(partitions)], {"cleanup.policy": "delete", **dict(config)})

    def grow(self, name, partitions):
        logs = self.topics[name].logs
        logs += [Log() for _ in range(partitions - len(logs))]

    def delete(self, name):
        del self.topics[name]
        self.group.offsets = {at: offset for at, offset in self.group.offsets.items() if at[0] != name}

    def log(self, topic, partition):
        self.check()
        if topic not in self.topics or partition >= len(self.topics[topic].logs):
            raise failure(KafkaError.UNKNOWN_TOPIC_OR_PART)
        return self.topics[topic].logs[partition]

    def records(self, topic):
        with self.lock:
            return [message for log in self.topics[topic].logs for message in log.committed()]

    def append(self, topic, value, key=None, partition=-1, partitioner="murmur2_random", transaction=None, **more):
        key, value, headers = as_bytes(key), as_bytes(value), more.get("headers")
        headers = [(name, as_bytes(each)) for name, each in headers] if headers else None
        stamp = 1, more.get("timestamp") or int(1000 * (1e9 + self.now.seconds))
        with self.lock:
            if partition < 0:
                self.log(topic, 0)
                partition = PARTITIONERS[partitioner](key or value or b"", len(self.topics[topic].logs))
            log = self.log(topic, partition)
            if transaction and log not in transaction.logs:
                transaction.logs.append(log)
                log.transactions[log.end] = transaction
            message = Message(topic, partition, log.end, key, value, headers, timestamp=stamp)
            log.records[log.end], log.end = (message, transaction), log.end + 1
        return message

    def check(self):
        if self.away:
            raise failure(KafkaError._TRANSPORT)

    def has_read_all(self, thread):
        """Whether this thread's last read found nothing, and nothing has been written to its partitions since."""
        ends = self._found_nothing.get(thread)
        return ends is not None and all(log.end == end for log, end in ends.items())

    def wait(self, seconds):
        if threading.current_thread() is threading.main_thread():
            self.now.seconds += max(seconds, 1e-4)
        elif seconds:
            time.sleep(0.002)
