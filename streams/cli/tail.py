"""``ckf tail``: follow a public topic in a terminal."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import closing, suppress
from enum import StrEnum
from itertools import islice
from typing import Annotated, Any

import typer

from ckf.files.rejections import printable
from ckf.kinds import KINDS
from streams.cli.flags import with_settings
from streams.cli.terminal import moment, say, show
from streams.configuration import Configuration
from streams.kafka.clients import Clients
from streams.kafka.topics import Topics
from streams.logs import log_to_stderr
from streams.settings import WorkerSettings

_ID_FIELDS = {"entity", "key", *(name for kind in KINDS.values() for name in kind.id_fields)}
_LONGEST_VALUE = 200

Record = dict[str, Any]


class Feed(StrEnum):
    PREDICTIONS = "predictions"
    DRIFT = "drift"
    RECOMMENDATIONS = "recommendations"
    DEAD_LETTERS = "dead-letters"


@with_settings(WorkerSettings)
def tail(
    configuration: Configuration,
    topic: Annotated[Feed, typer.Argument(help=f"Which of the app's topics to follow: {', '.join(Feed)}.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")] = False,
    from_beginning: Annotated[bool, typer.Option("--from-beginning", help="Start at the oldest record.")] = False,
    count: Annotated[int | None, typer.Option("--count", "-n", min=0, metavar="N", help="Stop after N lines.")] = None,
    exit_at_end: Annotated[bool, typer.Option("--exit-at-end", help="Stop once nothing is left to read.")] = False,
    ids: Annotated[
        list[str] | None, typer.Option("--id", metavar="ID", help="Only this user, item, symbol or side. Repeatable.")
    ] = None,
) -> None:
    """Print predictions, drift, lists or dead letters as they are committed.

    Lists need a worker with --push-recommendations. Dead letters are the records that a worker could not read.

        ckf tail predictions --app-id shop
        ckf tail dead-letters --from-beginning --exit-at-end
    """
    from streams.subscription import Subscription

    settings = configuration.worker()
    log_to_stderr("warning")
    name = getattr(Topics.of(settings), topic.name.lower())
    with (
        suppress(KeyboardInterrupt),
        closing(Subscription(Clients.of_subscriber(settings), name, None if from_beginning else 0)) as subscription,
    ):
        if not from_beginning:
            say(f"waiting for new records in {name}; --from-beginning shows the earlier ones")

        def lines() -> Iterator[str]:
            while not (exit_at_end and subscription.caught_up):
                for message in subscription.read(0.1):
                    if line := _line(topic, message, as_json, ids):
                        yield line
                sys.stdout.flush()

        try:
            for line in islice(lines(), count):
                show(line)
            sys.stdout.flush()
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes once more as it exits.


def _line(topic: Feed, message: Any, as_json: bool, ids: list[str] | None) -> str | None:
    from streams.subscription import Refusal

    try:
        if topic is Feed.DEAD_LETTERS:
            record = Refusal.of(message)._asdict()
        elif topic is Feed.RECOMMENDATIONS and message.value() is None:
            record = {"user": message.key().decode(), "items": None}
        else:
            record = json.loads(message.value())
        if ids and not any(record.get(field) in ids for field in _ID_FIELDS):
            return None
        return json.dumps(record, separators=(",", ":")) if as_json else printable(_READABLE[topic](record))
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
        say(f"left out offset {message.offset()} of partition {message.partition()}: not a worker's record")
        return None


def _prediction(record: Record) -> str:
    kind = [kind for kind in KINDS.values() if record.keys() >= set(kind.id_fields)][0]  # noqa: RUF015
    ids, digits = [record[name] for name in kind.id_fields], "<9.6g" if kind.continuous else ".3f"
    if not kind.has_items:
        who = f"{ids[0]:<8}"
    elif kind.users_are_items:
        who = f"{ids[0]:>14} v {ids[1]:<14}"
    else:
        who = " ".join(f"{name} {record[name]:<6}" for name in kind.id_fields)
    if "observed" not in record:
        return f"{moment(record['timestamp'])}  {who} chance {record['chance']:.3g}"
    figures = f"mean {record['mean']:{digits}} std {record['std']:<#6.3g} observed {record['observed']:g}"
    return f"{moment(record['timestamp'])}  {who} {figures}"


def _drift(record: Record) -> str:
    who = record["entity"] + (" (shared)" if record["scope"] == "shared" else "")
    figures = f"log drift {record['log_drift']:7.3f}  volatility {record['volatility']:.3g}"
    return f"{moment(record['timestamp'])}  {who:<8} {figures}"


def _recommendations(record: Record) -> str:
    items = record["items"]
    listed = "(forgotten or expired)" if items is None else ", ".join(each["item"] for each in items)
    return f"user {record['user']:<6}  {listed}"


def _dead_letter(record: Record) -> str:
    value = record["value"][:_LONGEST_VALUE] + ("..." if len(record["value"]) > _LONGEST_VALUE else "")
    return f"{moment(record['time'])}  {record['partition']}:{record['offset']}  {record['cause']}  |  {value}"


_READABLE = {
    Feed.PREDICTIONS: _prediction,
    Feed.DRIFT: _drift,
    Feed.RECOMMENDATIONS: _recommendations,
    Feed.DEAD_LETTERS: _dead_letter,
}
