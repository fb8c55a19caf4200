from types import SimpleNamespace
from unittest.mock import Mock

from confluent_kafka import Message

from streams.kafka.reader import Reader


def test_small_fetches_join_into_one_run_a_partition_and_no_record_comes_twice():
    fetched = [("b", 0, 5), ("a", 1, 0), ("a", 0, 2), ("a", 0, 3), ("a", 1, 4), ("a", 2, 0), ("a", 0, 3), ("a", 0, 7)]
    consumer = Mock()
    consumer.consume.return_value = [Message(topic=t, partition=p, offset=o, value=b"%d" % o) for t, p, o in fetched]
    reader = Reader(SimpleNamespace(reader=lambda: consumer))
    reader.assign({("a", 0): 3, ("a", 1): 0, ("b", 0): 0})
    runs = [(run.place, run.offsets.tolist(), [int(record.value()) for record in run.records]) for run in reader.read()]
    assert sorted(runs) == [(("a", 0), [3, 7], [3, 7]), (("a", 1), [0, 4], [0, 4]), (("b", 0), [5], [5])]
    assert reader.positions == {("a", 0): 8, ("a", 1): 5, ("b", 0): 6}
    assert reader.read() == []
