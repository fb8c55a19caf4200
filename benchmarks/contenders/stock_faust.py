"""Faust as its manual has it: a topic, an agent and tables, around the same kernel.

Its quickest settings: tables in memory, raw bytes, at-least-once, large fetches, no web server.
"""

import sys
from typing import Any

import faust
import msgspec
import numpy as np

from ckf.events import Events
from ckf.kinds.fields import Source
from ckf.kinds.ratings import Prediction, Rating
from ckf.models.model import Model
from ckf.settings import model_settings


def main(brokers: str, name: str, events: str, folder: str, scale: str, partitions: str) -> None:
    app = faust.App(
        name,
        broker=f"kafka://{brokers}",
        datadir=folder,
        store="memory://",
        key_serializer="raw",
        value_serializer="raw",
        topic_partitions=int(partitions),
        broker_commit_interval=0.5,
        broker_max_poll_records=2000,
        producer_linger=0.02,
        producer_max_batch_size=500_000,
        stream_recovery_delay=0,
        web_enabled=False,
    )
    model = Model(model_settings(scale=scale))
    model.warm_up()
    shared, first = model.first_shared(), np.zeros(1, np.int64)
    users, items = (app.Table(table, key_type=str, value_type=bytes) for table in ("users", "items"))
    output, decode = app.topic(f"{name}.predictions"), msgspec.json.Decoder(Rating).decode

    @app.agent(app.topic(events))
    async def learn(stream: Any) -> None:
        async for record in stream.events():
            event: Any = decode(record.value)
            user, item = users.get(event.user), items.get(event.item)
            user = np.frombuffer(bytearray(user))[None] if user else model.first_users([event.user])
            item = np.frombuffer(bytearray(item))[None] if item else model.first_items([event.item])
            value, time, home = np.array([[event.rating], [event.timestamp], [0.0]])
            learnt = model.learn(Events(first, first, value, time, home), user, item, shared)
            users[event.user], items[event.item] = user.tobytes(), item.tobytes()
            mean, std, probabilities = (column[0].tolist() for column in learnt[:3])
            source = Source(record.message.partition, record.message.offset)
            made = Prediction(event.user, event.item, event.timestamp, event.rating, mean, std, probabilities, source)
            await output.send(key=record.key, value=msgspec.json.encode(made))

    faust.Worker(app, loglevel="warning", loop=app.loop).execute_from_commandline()


if __name__ == "__main__":
    main(*sys.argv[1:])
