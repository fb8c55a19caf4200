"""The clients of the fake Kafka, in place of confluent-kafka's."""

import struct
import threading
from concurrent.futures import Future
from types import SimpleNamespace

from confluent_kafka import (
    ConsumerGroupState,
    IsolationLevel,
    KafkaError,
    KafkaException,
    Message,
    TopicPartition,
)
from confluent_kafka.admin import OffsetSpec

from harness.fake_kafka import ABORTED, COMMITTED, OPEN, FakeKafka, Member, Transaction, failure


def install(kafka, monkeypatch):
    for name, client in (("AdminClient", Admin), ("Consumer", Consumer), ("Producer", Producer)):
        monkeypatch.setattr(f"streams.kafka.clients.{name}", type(name, (client,), {"kafka": kafka}))
    monkeypatch.setattr("streams.kafka.group.member.Consumer", Consumer)


def answer(call, *arguments):
    future = Future()
    try:
        future.set_result(call(*arguments))
    except KafkaException as error:
        future.set_exception(error)
    return future


class Client:
    kafka: FakeKafka

    def __init__(self, config):
        self.config = config

    def poll(self, timeout=0):
        pass

    def list_topics(self, topic=None, timeout=None):
        self.kafka.check()
        topics = {name: SimpleNamespace(partitions=each.logs) for name, each in self.kafka.topics.items()}
        return SimpleNamespace(cluster_id="fake", topics=topics)


class Admin(Client):
    def create_topics(self, new, **_):
        def create(topic):
            self.kafka.check()
            if topic.topic in self.kafka.topics:
                raise failure(KafkaError.TOPIC_ALREADY_EXISTS)
            if refusal := self.kafka.refuses(topic):
                raise KafkaException(refusal)
            self.kafka.create(topic.topic, topic.num_partitions, topic.config)

        return {topic.topic: answer(create, topic) for topic in new}

    def describe_topics(self, collection, **_):
        def describe(name):
            return SimpleNamespace(topic_id=self._topic(name).id, partitions=list(self._topic(name).logs))

        return {name: answer(describe, name) for name in collection.topic_names}

    def describe_configs(self, resources, **_):
        def describe(name):
            return {key: SimpleNamespace(value=value) for key, value in self._topic(name).config.items()}

        return {resource: answer(describe, resource.name) for resource in resources}

    def list_offsets(self, wanted, isolation_level, **_):
        def find(at, spec):
            log = self.kafka.log(at.topic, at.partition)
            if spec._value >= 0:
                first = next((each for each in log.committed() if each.timestamp()[1] >= spec._value), None)
                return SimpleNamespace(offset=first.offset() if first else -1, timestamp=first and first.timestamp()[1])
            end = log.stable_end if isolation_level == IsolationLevel.READ_COMMITTED else log.end
            return SimpleNamespace(offset=log.start if spec._value == OffsetSpec.earliest()._value else end)

        with self.kafka.lock:
            return {at: answer(find, at, spec) for at, spec in wanted.items()}

    def delete_records(self, wanted, **_):
        with self.kafka.lock:
            return {
                at: answer(lambda at=at: self.kafka.log(at.topic, at.partition).delete_before(at.offset))
                for at in wanted
            }

    def describe_consumer_groups(self, names, **_):
        def describe():
            self.kafka.check()
            (group := self.kafka.group).tick()
            members = [SimpleNamespace(group_instance_id=name, host=each.host) for name, each in group.members.items()]
            state = ConsumerGroupState.PREPARING_REBALANCING if group.rebalancing else ConsumerGroupState.STABLE
            return SimpleNamespace(state=state, members=members)

        return {name: answer(describe) for name in names}

    def _topic(self, name):
        self.kafka.log(name, 0)
        return self.kafka.topics[name]


class Producer(Client):
    _transaction = None

    def __len__(self):
        return 0

    def produce(self, topic, value=None, key=None, partition=-1, on_delivery=None, **more):
        self._check_fenced()
        message = self.kafka.append(topic, value, key, partition, self.config["partitioner"], self._transaction, **more)
        if on_delivery:
            on_delivery(None, message)

    def flush(self, timeout=None):
        return 0

    def purge(self):
        pass

    def init_transactions(self, timeout):
        self.kafka.check()
        if former := self.kafka.producers.get(self.config["transactional.id"]):
            former.abort()
        self.kafka.producers[self.config["transactional.id"]] = self

    def begin_transaction(self):
        self._transaction = Transaction()

    def send_offsets_to_transaction(self, offsets, metadata, timeout):
        self._check_fenced()
        (group := self.kafka.group).tick()
        if struct.unpack_from("=7si", metadata)[1] != group.generation:
            self.abort()  # Kafka would leave that to the next producer, or to the transaction's timeout.
            raise failure(KafkaError.ILLEGAL_GENERATION)
        self._transaction.offsets = {(at.topic, at.partition): at.offset for at in offsets}

    def commit_transaction(self, timeout):
        self._check_fenced()
        with self.kafka.lock:
            self.kafka.group.offsets |= self._transaction.offsets
            self._transaction.end(COMMITTED)

    def abort(self):
        with self.kafka.lock:
            if self._transaction and self._transaction.state == OPEN:
                self._transaction.end(ABORTED)

    def _check_fenced(self):
        self.kafka.check()
        if self._transaction and self.kafka.producers[self.config["transactional.id"]] is not self:
            raise failure(KafkaError._FENCED)


class Consumer(Client):
    def __init__(self, config):
        super().__init__(config)
        self._positions, self._told_end = {}, {}
        self._name, self._callbacks, self._generation, self._revoked = config.get("group.instance.id"), {}, None, False

    def incremental_assign(self, partitions):
        self._positions |= {(at.topic, at.partition): at.offset for at in partitions}

    def incremental_unassign(self, partitions):
        for at in partitions:
            del self._positions[at.topic, at.partition]
            self._told_end.pop((at.topic, at.partition), None)

    def consume(self, most, timeout):
        found = []
        kafka, ends = self.kafka, {}
        with kafka.lock:
            for at in self._positions:
                if not kafka.away and at[0] in kafka.topics and at[1] < len(kafka.topics[at[0]].logs):
                    self._fetch(at, found, most)
                    ends[kafka.log(*at)] = kafka.log(*at).end
            kafka._found_nothing[threading.current_thread()] = None if found else ends
        if len(found) < most:
            self.kafka.wait(timeout)
        return found

    def position(self, partitions):
        return [
            TopicPartition(*key, self._positions.get(key, -1001))
            for key in ((p.topic, p.partition) for p in partitions)
        ]

    def get_watermark_offsets(self, at, cached):
        logs = self.kafka.topics[at.topic].logs if at.topic in self.kafka.topics else []
        return (logs[at.partition].start, logs[at.partition].end) if at.partition < len(logs) else (-1, -1)

    def subscribe(self, topics, **callbacks):
        self._topic, self._callbacks = topics[0], callbacks
        self._join()

    def unsubscribe(self):
        self.kafka.group.leave(self._name)
        self._callbacks.pop("on_revoke")(self, [])

    def poll(self, timeout=0):
        self.kafka.wait(timeout)
        group = self.kafka.group
        if self.kafka.away or "on_revoke" not in self._callbacks:
            return
        group.tick()
        if self._name not in group.members:
            self._callbacks["on_lost"](self, [])
            self._join()
        member = group.members[self._name]
        member.heard, member.joined = self.kafka.now.seconds, True
        group.tick()
        if self._generation not in (None, group.generation) or (group.rebalancing and self._generation):
            self._callbacks["on_revoke"](self, [])
            self._generation = None
        elif not group.rebalancing and self._generation is None:
            self._generation = group.generation
            self._callbacks["on_assign"](self, [])

    def assign(self, partitions):
        pass

    def memberid(self):
        return self._name

    def consumer_group_metadata(self):
        return struct.pack("=7si", b"CGMDv2:", self._generation)

    def committed(self, partitions, timeout):
        self.kafka.check()
        offsets = self.kafka.group.offsets
        return [TopicPartition(p.topic, p.partition, offsets.get((p.topic, p.partition), -1001)) for p in partitions]

    def close(self):
        self._positions = {}

    def _join(self):
        self._generation = None
        self.kafka.group.join(
            self._name, Member(self, int(self.config["session.timeout.ms"]) / 1000, self.kafka.now.seconds)
        )

    def _fetch(self, at, found, most):
        log, where = self.kafka.log(*at), {"topic": at[0], "partition": at[1]}
        if not log.start <= self._positions[at] <= log.end:
            found.append(Message(**where, error=KafkaError(KafkaError._AUTO_OFFSET_RESET)))
            return
        for message in log.committed(self._positions[at]):
            if len(found) >= most:
                return
            found.append(message)
            self._positions[at] = message.offset() + 1
        self._positions[at] = end = max(self._positions[at], log.stable_end)
        if self._told_end.get(at) != end and len(found) < most:
            self._told_end[at] = end
            found.append(Message(**where, offset=end, error=KafkaError(KafkaError._PARTITION_EOF)))
