"""The limit: decode each event, encode a prediction of the same shape, produce it, and commit in transactions.

It has the worker's own client settings, commit interval and batch size, and no model or state.
"""

import gc
import sys
from collections.abc import Iterator
from itertools import chain
from typing import Any

import msgspec
from confluent_kafka import Consumer, Producer, TopicPartition

from streams.kafka.clients import Clients
from streams.messages import Prediction, Rating, Source
from streams.settings import WorkerSettings

CHUNK = 1000  # Stays in the processor's cache, which is quicker than a whole batch at once.


def main(brokers: str, app: str, events: str) -> None:
    settings = WorkerSettings(brokers=brokers, app_id=app)
    clients = Clients(settings)
    consumer: Consumer = clients.reader()
    producer: Producer = clients.producer(transactional_id=app)
    producer.init_transactions()
    places = consumer.list_topics(events).topics[events].partitions
    consumer.assign([TopicPartition(events, partition, 0) for partition in places])
    decode: Any = msgspec.json.Decoder(Rating).decode
    encode, produce, output = msgspec.json.Encoder().encode, producer.produce, f"{app}.predictions"
    gc.disable()
    while True:
        if not (first := consumer.consume(CHUNK, settings.commit_interval_ms / 1000)):
            continue
        more = (consumer.consume(CHUNK, 0) for _ in range(settings.max_batch // CHUNK - 1))
        records: Iterator[Any] = chain(first, chain.from_iterable(more))
        producer.begin_transaction()
        for record in records:
            if record.error() is None:
                event = decode(record.value())
                x = 1 / (record.offset() % 9973 + 7)  # Numbers with as many digits as real ones, which vary as much.
                probabilities = [x, x * 1.1, x * 1.3, x * 1.7, 1 - x * 5.1]
                source = Source(record.partition(), record.offset())
                made = Prediction(
                    event.user, event.item, event.timestamp, event.rating, 3 + x, 1 - x, probabilities, source
                )
                produce(output, encode(made), event.user)
        producer.flush()
        positions = [place for place in consumer.position(consumer.assignment()) if place.offset >= 0]
        producer.send_offsets_to_transaction(positions, consumer.consumer_group_metadata())
        producer.commit_transaction()


if __name__ == "__main__":
    main(*sys.argv[1:])
