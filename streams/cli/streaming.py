"""Commands that talk to Kafka."""

import gc
from contextlib import suppress
from typing import Annotated

import typer

from ckf.files.options import ReadOptions
from ckf.settings import ModelSettings
from streams.cli.flags import with_settings
from streams.cli.items import ItemsOption, read_catalogue
from streams.cli.opening import FileArgument, opened
from streams.cli.terminal import progress_bar, say
from streams.configuration import Configuration
from streams.kafka.clients import Clients
from streams.kafka.topics import Topics
from streams.logs import log_to_stderr
from streams.settings import DEFAULT_PARTITIONS, WorkerSettings


@with_settings(WorkerSettings, ModelSettings)
def worker(configuration: Configuration) -> None:
    """Learn from the events topic, publish predictions and answer over HTTP.

    Start more workers with the same --app-id to share the work. Each needs its own --data-dir.

        ckf worker --preset ratings
        ckf worker --app-id shop --preset interactions --events-topic clicks
    """
    settings, model = configuration.worker(), configuration.model()
    log_to_stderr(settings.log_level)
    gc.set_threshold(200_000)  # The imports and each batch make many objects, and little garbage with cycles.
    with suppress(KeyboardInterrupt):
        from streams.app import run

        run(settings, model)


@with_settings(WorkerSettings, ModelSettings, ReadOptions)
def replay(
    configuration: Configuration,
    file: FileArgument,
    rate: Annotated[
        float | None, typer.Option(min=0.001, metavar="N", help="Events a second; no limit without it.")
    ] = None,
    items: ItemsOption = None,
) -> None:
    """Send a file's events to the events topic, in time order.

    ckf replay ratings.csv --app-id shop --rate 1000
    """
    from streams.replay import replay, send_catalogue

    clients = Clients(configuration.worker())
    log_to_stderr("warning")
    catalogue = read_catalogue(items)
    with opened(file, configuration) as (events, _), progress_bar() as progress:
        if catalogue:
            send_catalogue(catalogue, clients)
        task = progress.add_task("sending", total=events.events)
        replay(events, clients, rate, lambda count: progress.advance(task, count))
    say(f"sent {events.events:,} events to {Topics.of(clients.settings).events}")


@with_settings(WorkerSettings)
def topics(configuration: Configuration) -> None:
    """List the topics that a worker needs.

    Each line holds the arguments of kafka-topics.sh --create, for a cluster on which workers may not create topics.

        ckf topics --app-id shop --partitions 12
    """
    settings = configuration.worker()
    names = Topics.of(settings)
    for name in (*names, names.items, *[names.recommendations] * bool(settings.push_recommendations)):
        partitions = names.partitions(name, settings.partitions or DEFAULT_PARTITIONS)
        config = (f"--config {key}={value}" for key, value in names.config(name).items())
        print(f"--topic {name} --partitions {partitions}", *config)
