"""How the members of one generation come to follow one plan, and learn of each other's settings.

Whoever finds no plan for the generation and its members adds one to the manifest topic, and the first there counts.
A member that is told of a later generation's members may follow a wrong plan, but Kafka refuses its commits.
"""

import logging
import uuid
from collections.abc import Iterable
from typing import Any, NamedTuple

import msgspec
from confluent_kafka import ConsumerGroupState, KafkaError, KafkaException, Message

from ckf.errors import InputError
from ckf.settings import ModelSettings
from streams.kafka.clients import TIMEOUT, Clients
from streams.kafka.group import Generation
from streams.kafka.manifest import Manifest, read_records
from streams.kafka.plan import Plan, deal, is_instance_name
from streams.kafka.topics import Cluster

_PLAN, _MEMBER = "plan/", "member/"

log = logging.getLogger(__name__)


class Member(msgspec.Struct):
    address: str
    model: dict[str, Any]
    format: int = 1


class Share(NamedTuple):
    partitions: frozenset[int]
    alone: bool


def latest_settings(records: Iterable[Message]) -> dict[str, Any]:
    """The model settings of the latest worker to have recorded its own."""
    values = [record.value() for record in records if (record.key() or b"").startswith(_MEMBER.encode())]
    latest = next(filter(None, reversed(values)), None)
    return msgspec.json.decode(latest, type=Member).model if latest else {}


def first_settings(model: ModelSettings) -> tuple[str, bytes]:
    """A record that stands for the workers' own until one has started."""
    return _MEMBER, msgspec.json.encode(Member("", msgspec.structs.asdict(model)))


class Agreement:
    def __init__(
        self, clients: Clients, cluster: Cluster, manifest: Manifest, name: str, address: str, model: ModelSettings
    ) -> None:
        self._clients, self._cluster, self._manifest, self._name = clients, cluster, manifest, name
        self._me = Member(address, msgspec.structs.asdict(model))
        self._records: dict[str, bytes] = {}
        self._position = 0
        self._logged: set[str] = set()

    def share(self, generation: Generation) -> Share | None:
        """This worker's partitions, or None while the group is on its way to another generation."""
        group = self._clients.settings.app_id
        described = self._cluster.admin.describe_consumer_groups([group], request_timeout=TIMEOUT)[group].result()
        if described.state != ConsumerGroupState.STABLE:
            return None
        self._read()
        if self._records.get(_MEMBER + self._name) != (me := msgspec.json.encode(self._me)):
            self._write({_MEMBER + self._name: me})
        names = {member.group_instance_id for member in described.members}
        if not names or not all(map(is_instance_name, names)):
            # The embedded broker names no members, and workers of the first release follow Kafka's own assignment.
            # An imported app may have more partitions than its events topic.
            count = self._cluster.counts().get(self._cluster.topics.events, self._manifest.partitions)
            homes = [home for home in range(self._manifest.partitions) if home % count in generation.offered]
            return Share(frozenset(homes), alone=False)
        if self._name not in names:
            return None
        plan = self._plan(generation.number, names) or self._propose(generation.number, names)
        self._compare_settings(names)
        return Share(frozenset(plan.held[self._name]), alone=len(names) == 1)

    def _plans(self) -> dict[str, Plan]:
        return {
            key: msgspec.json.decode(value, type=Plan) for key, value in self._records.items() if key.startswith(_PLAN)
        }

    def _plan(self, generation: int, names: set[str]) -> Plan | None:
        fitting = (p for p in self._plans().values() if p.generation == generation and p.held.keys() == names)
        return next(fitting, None)

    def _propose(self, generation: int, names: set[str]) -> Plan:
        plans = self._plans()
        earlier = [plan for plan in plans.values() if plan.generation < generation]
        # A group that has been empty for long is deleted, and counts its generations from the start again.
        previous = max(earlier or plans.values(), key=lambda plan: plan.generation, default=None)
        proposal = deal(previous, generation, names, self._manifest.partitions)
        outdated = []
        if earlier and previous:
            outdated = [key for key, plan in plans.items() if plan.generation < previous.generation]
            outdated += [_MEMBER + name for name in previous.held.keys() - names]
        # Its own key, so that compaction cannot change which plan is the first.
        self._write({_PLAN + uuid.uuid4().hex: msgspec.json.encode(proposal)} | dict.fromkeys(outdated))
        if not (plan := self._plan(generation, names)):
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT, "the plan was written, but cannot be read yet"))
        return plan

    def _compare_settings(self, names: Iterable[str]) -> None:
        ours = self._me.model
        for record in filter(None, (self._records.get(_MEMBER + name) for name in sorted(names))):
            peer = msgspec.json.decode(record, type=Member)
            differing = [f"{k} is {ours[k]} here but {v} there" for k, v in peer.model.items() if ours.get(k, v) != v]
            line = f"the worker at {peer.address} has other model settings: {', '.join(differing)}"
            if differing and line not in self._logged:
                self._logged.add(line)
                log.warning("%s", line)

    def _write(self, records: dict[str, Any]) -> None:
        for key, value in records.items():
            self._clients.deliver(self._cluster.topics.manifest, 0, key, value)
        self._read()

    def _read(self) -> None:
        records: list[Message] = read_records(self._clients, self._cluster, self._position)
        if not self._position and (not records or records[0].key() != self._manifest.id.encode()):
            raise InputError(f"topic {self._cluster.topics.manifest} has lost the manifest: start a new --app-id")
        for record in records:
            key, self._position = (record.key() or b"").decode(errors="replace"), (record.offset() or 0) + 1
            if value := record.value():
                self._records[key] = value
            else:
                self._records.pop(key, None)
