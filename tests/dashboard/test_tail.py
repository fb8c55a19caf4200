import json
import signal
import subprocess

import msgspec
import pytest
from confluent_kafka import Producer

from ckf.kinds.fields import Source
from ckf.kinds.matches import MatchPrediction
from ckf.kinds.ratings import Prediction
from ckf.kinds.ticks import TickPrediction
from harness.rig import Rig, ckf
from streams.local.workers import LAUNCHER
from streams.messages import Drift

HERE = Source(0, 0)
PREDICTIONS = [
    Prediction("ada\x1b[2J\n", "7", 86_400, 4, 3.5, 0.9, [0.5, 0.5], HERE),
    TickPrediction("USD", 0, 1.25, 1.24, 0.01, HERE),
    MatchPrediction("Chile", "Peru", -86_400, 1, 0.6, 0.4, [0.3, 0.2, 0.5], HERE),
    *(Prediction(str(k), "8", k, 4, 3.5, 0.9, [0.5, 0.5], HERE) for k in range(5000)),
]


@pytest.fixture(scope="module")
def app(broker, tmp_path_factory):
    with Rig(broker.address, tmp_path_factory.mktemp("tail")) as rig:
        for name in ("predictions", "drift", "recommendations", "dead-letters"):
            rig.create(name, 1)
        rig.send([b"junk", *map(msgspec.json.encode, PREDICTIONS)], topic=rig.topic("predictions"))
        yield rig


def arguments(app, *more):
    return ["tail", *more, "--brokers", app.settings["brokers"], "--app-id", app.app]


def following(app, *more):
    return subprocess.Popen(
        [*LAUNCHER, *arguments(app, *more)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


def test_every_kind_is_one_readable_line_with_control_characters_escaped(app):
    done = ckf(*arguments(app, "predictions", "--from-beginning", "-n", 3))
    assert [" ".join(line.split()) for line in done.stdout.splitlines()] == [
        r"1970-01-02 00:00:00 user ada\x1b[2J\n item 7 mean 3.500 std 0.900 observed 4",
        "1970-01-01 00:00:00 USD mean 1.24 std 0.0100 observed 1.25",
        "1969-12-31 00:00:00 Chile v Peru mean 0.600 std 0.400 observed 1",
    ]
    assert "left out offset 0" in done.stderr


def test_json_for_chosen_ids_is_the_record_itself(app):
    done = ckf(*arguments(app, "predictions", "--from-beginning", "--exit-at-end", "--json", "--id", "Peru", "--id", 7))
    wanted = [PREDICTIONS[0], PREDICTIONS[2], PREDICTIONS[3 + 7]]
    assert list(map(json.loads, done.stdout.splitlines())) == msgspec.to_builtins(wanted)


def test_a_dead_letter_shows_its_cause_and_its_bytes(app):
    producer = Producer(app.client)
    headers = [("cause", "the sender's"), ("cause", "not JSON"), ("partition", "2"), ("offset", "41")]
    producer.produce(app.topic("dead-letters"), b"\xff\x07", headers=headers)
    assert producer.flush(30) == 0
    done = ckf(*arguments(app, "dead-letters", "--from-beginning", "-n", 1))
    assert done.stdout.endswith("2:41  not JSON  |  \\xff\\x07\n")


def test_a_pushed_list_shows_its_items_and_a_tombstone_its_user(app):
    producer, pushed = Producer(app.client), {"user": "ada", "items": [{"item": "stove"}, {"item": "lamp"}]}
    for value in json.dumps(pushed), None:
        producer.produce(app.topic("recommendations"), value, "ada")
    assert producer.flush(30) == 0
    done = ckf(*arguments(app, "recommendations", "--from-beginning", "--exit-at-end", "--id", "ada"))
    assert done.stdout.splitlines() == ["user ada     stove, lamp", "user ada     (forgotten or expired)"]


def test_it_follows_only_new_records_and_ctrl_c_is_quiet(app):
    app.send([msgspec.json.encode(Drift("OLD", 0, -9, 0.01, "entity"))], topic=app.topic("drift"))
    with following(app, "drift") as process:
        assert "waiting" in process.stderr.readline()
        app.send([msgspec.json.encode(Drift("NEW", 0, -9, 0.01, "entity"))], topic=app.topic("drift"))
        line = process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert (process.wait(30), process.stderr.read()) == (0, "")
    assert line.split()[2:] == ["NEW", "log", "drift", "-9.000", "volatility", "0.01"]


def test_a_closed_pipe_is_quiet(app):
    with following(app, "predictions", "--from-beginning") as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.wait(30), process.stderr.read().splitlines()[1:]) == (0, [])


def test_a_missing_topic_is_one_line(app):
    done = ckf("tail", "drift", "--brokers", app.settings["brokers"], "--app-id", "nobody")
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "nobody.drift does not exist" in done.stderr
