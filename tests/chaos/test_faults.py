import pytest
from confluent_kafka import Producer

from harness.checker import Checker
from harness.rig import Rig
from tests.chaos.churn import ChurningScene
from tests.chaos.faults import FAULTS

# Each is slow, and much like one that is played here.
ONLY_IN_THE_LONG_RUN = {
    "kill at a random moment",
    "kill after flush",
    "kill after store",
    "sigterm",
    "one worker to four and back",
    "folder deleted",
    "broker restarted and away at start",
}


@pytest.fixture(scope="module")
def scene(broker, needs_kafka, tmp_path_factory):
    with Rig(broker.address, tmp_path_factory.mktemp("chaos")) as rig:
        scene = ChurningScene(rig, broker, seed=0)
        yield scene
        scene.finish()


@pytest.mark.parametrize("fault", [name for name in FAULTS if name not in ONLY_IN_THE_LONG_RUN])
def test_nothing_is_lost_or_counted_twice(scene, fault):
    scene.play(FAULTS[fault])


def test_the_checker_notices_a_doubled_update_and_a_doubled_record(rig, ratings, needs_kafka):
    worker = rig.start()
    rig.send(ratings[:1])
    checker, producer = Checker(rig), Producer(rig.client)
    checker.settle_and_check()
    worker.stop()
    for topic, complaint in (("users-changelog", "events learnt per user"), ("predictions", "predictions per event")):
        (record,) = rig.log(topic).catch_up()
        doubled = record.value() if topic == "predictions" else b"\x01" + bytes(7) + b"\x40" + record.value()[9:]
        producer.produce(rig.topic(topic), doubled, record.key(), record.partition())
        producer.flush(30)
        with pytest.raises(AssertionError, match=complaint):
            checker.settle_and_check()
