import logging
import os
import signal
from types import SimpleNamespace

import pytest
from hypothesis import settings

from ckf.errors import InputError
from harness.fake_clients import install
from harness.fake_kafka import FakeKafka
from harness.rig import Rig, movielens, small_kafka
from harness.simulation import Simulation
from streams import clock
from streams.local.brokers import EmbeddedBroker, java_command

# Started as a background job, the tests and their children would otherwise ignore the Ctrl-C that some of them send.
signal.signal(signal.SIGINT, signal.default_int_handler)

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Its idle threads would spin in every child process.

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The files that need Kafka take longest, so they start first, and the quick ones fill the gaps at the end."""
    slow = {item.path for item in items if "why_no_kafka" in getattr(item, "fixturenames", ())}
    items.sort(key=lambda item: item.path not in slow)


def unavailable(reason):
    """Skip for want of a tool. CI has them all, so there it is a failure."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def why_no_kafka():
    try:
        java_command("kafka.Kafka")
    except InputError as error:
        return str(error)
    return None


@pytest.fixture(scope="session")
def broker(tmp_path_factory, why_no_kafka):
    """Apache Kafka where it can be had, otherwise the embedded broker."""
    folder = tmp_path_factory.mktemp("broker")
    if why_no_kafka and os.environ.get("CI"):
        pytest.fail(why_no_kafka)
    running = EmbeddedBroker(folder) if why_no_kafka else small_kafka(folder)
    running.start()
    yield running
    running.child.kill()


@pytest.fixture(scope="session")
def needs_kafka(why_no_kafka):
    if why_no_kafka:
        unavailable(f"this test proves nothing on the embedded broker. {why_no_kafka}")


@pytest.fixture(autouse=True)
def logging_is_put_back():
    """A command that runs in this process sets up logging, which would blind ``caplog`` in later tests."""
    root, ours = logging.getLogger(), logging.getLogger("streams")
    handlers, levels = root.handlers[:], (root.level, ours.level)
    yield
    root.handlers = handlers
    root.setLevel(levels[0]), ours.setLevel(levels[1])


@pytest.fixture
def rig(broker, tmp_path):
    with Rig(broker.address, tmp_path) as made:
        yield made


@pytest.fixture
def now(monkeypatch):
    """The loop's clock, which stands still until a test moves ``now.seconds``."""
    now = SimpleNamespace(seconds=1000.0)
    monkeypatch.setattr(clock, "monotonic", lambda: now.seconds)
    monkeypatch.setattr(clock, "time", lambda: 1e9 + now.seconds)
    return now


@pytest.fixture
def app(now, monkeypatch, tmp_path):
    """Real workers on a fake Kafka. Prefer it to ``rig``, unless the test is about Kafka itself or about processes."""
    install(kafka := FakeKafka(now), monkeypatch)
    yield (made := Simulation(kafka, tmp_path))
    made.stop()


@pytest.fixture(scope="session")
def ratings():
    """30,000 real ratings in half stars, in time order."""
    return movielens()[:30_000]
