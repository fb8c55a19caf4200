"""Membership of the consumer group. Records are read by other clients, so a rebalance never cuts into a batch."""

import logging
from typing import Any, NamedTuple

from confluent_kafka import Consumer, KafkaException, TopicPartition

from streams.kafka.clients import TIMEOUT, Clients, refuse_if_lasting
from streams.logs import Every

_CHECK_SECONDS = 15

log = logging.getLogger(__name__)


class Assignment(NamedTuple):
    partitions: frozenset[int]
    generation: Any
    """The group's metadata when these partitions were assigned. With it, Kafka refuses a former owner's commit."""


class Group:
    def __init__(self, clients: Clients, topic: str) -> None:
        self._clients = clients
        self._topic = topic
        self._complain = Every(10)
        self.assignment: Assignment | None = None
        """A new object for every generation. Changes only inside ``poll``."""
        self._join()

    def poll(self, timeout: float = 0) -> None:
        try:
            message = self._consumer.poll(timeout)
            error = None if message is None else message.error()
        except KafkaException as failure:
            error = failure.args[0]
        if error is not None:
            refuse_if_lasting(error)
            if self._complain():
                log.warning("the consumer group reports: %s", error.str())
            if error.fatal():
                self._rejoin()
        if self.assignment or not self._check_due():
            return
        try:
            self._consumer.list_topics(self._topic, TIMEOUT)
        except KafkaException:  # Kafka may be back, and only this client cut off: see ``Cluster.reconnect``.
            self._rejoin()

    def committed(self, partitions: frozenset[int]) -> dict[int, int]:
        """The group's offsets, where it has any. Waits for a former owner's open transaction."""
        wanted = [TopicPartition(self._topic, partition) for partition in partitions]
        found = self._consumer.committed(wanted, timeout=TIMEOUT) if wanted else []
        for place in found:
            if place.error:
                raise KafkaException(place.error)
        return {place.partition: place.offset for place in found if place.offset >= 0}

    def close(self) -> None:
        self._consumer.close()
        self.assignment = None

    def _rejoin(self) -> None:
        self.close()
        self._join()

    def _join(self) -> None:
        self._check_due = Every(_CHECK_SECONDS)
        self._check_due()
        self._consumer = self._clients.member()
        self._consumer.subscribe([self._topic], on_assign=self._on_assign, on_revoke=self._on_revoke)

    def _on_assign(self, consumer: Consumer, places: list[TopicPartition]) -> None:
        # Taken now and never again: after an eviction the client's metadata is blank, which Kafka does not fence.
        generation = consumer.consumer_group_metadata()
        if consumer.memberid():
            self.assignment = Assignment(frozenset(place.partition for place in places), generation)
        consumer.assign([])

    def _on_revoke(self, consumer: Consumer, places: list[TopicPartition]) -> None:
        self.assignment = None
