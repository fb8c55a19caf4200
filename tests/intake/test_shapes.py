"""Records as other systems shape them: envelopes, keys, headers, mixed topics and deletes."""

import json
import logging
import shlex
import uuid
from types import SimpleNamespace

import hypothesis
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ckf.errors import InputError
from ckf.events import Events
from harness.offline import RECORD_TIME, Offline, record, run_of
from streams.configuration import Configuration
from streams.intake.batch import DEAD, DELETED, EVENT, FORGET, OTHER_TYPE
from streams.intake.diagnostics.mismatches import MismatchDetector
from streams.replay import encode_events
from streams.settings import WorkerSettings

FLAT = {"user": "42", "item": "7", "rating": 4, "timestamp": 1_000_000_000}
READ = [EVENT, "42", "7", 4.0, 1e9]
ROW = {"id": 1, "user_id": 42, "movie_id": 7, "stars": 4, "rated_at": 1_000_000_000_000_000}
UUID = uuid.UUID(int=42)


def under(prefix):
    names = {"user": "user_id", "item": "movie_id", "rating": "stars", "timestamp": "rated_at"}
    return {ours: prefix + theirs for ours, theirs in names.items()}


def change(op="c", before=None, after=ROW):
    return {"before": before, "after": after, "source": {"ts_ms": 5, "table": "ratings"}, "op": op, "ts_ms": 6}


def connect(payload):
    return {"schema": {"type": "struct", "fields": [{"field": "user_id"}], "optional": False}, "payload": payload}


def without(*names):
    return {name: value for name, value in FLAT.items() if name not in names}


def read(value, **settings):
    batch = Offline(**settings).decode([value])
    return batch.letter[0].cause if batch.status[0] == DEAD else [column[0] for column in batch[:5]]


CLOUD_DATA = {"customer": {"id": 42, "age": 30}, "product": {"sku": "7", "price": 3}, "rating": 4}
CLOUD_FIELDS = {"user": "data.customer.id", "item": "data.product.sku", "rating": "data.rating", "timestamp": "time"}
ISO = "2001-09-09T01:46:40Z"
SHAPES = {
    "Debezium": (connect(change("u", ROW | {"stars": 1})), under("payload.after.")),
    "Debezium without a schema": (change(), under("after.")),
    "Connect": (connect(ROW), under("payload.")),
    "CloudEvents": ({"specversion": "1.0", "id": "x", "type": "rated", "time": ISO, "data": CLOUD_DATA}, CLOUD_FIELDS),
    "CloudEvents in headers": (
        record(without("user", "timestamp"), b"42", [("ce_type", b"rated"), ("ce_time", ISO.encode())]),
        {"user": "@key", "timestamp": "@header.ce_time"},
    ),
    "a key with fields": (
        record(without("user"), json.dumps(connect({"user_id": 42})).encode()),
        {"user": "@key.payload.user_id"},
    ),
    "a header": (record(without("item"), headers=[("item", b"6"), ("item", b"7")]), {"item": "@header.item"}),
}
MORE_SHAPES = {
    "a dot in a flat name": (without("user") | {"user.id": 42}, {"user": "user.id"}),
    "that before the nested one": (FLAT | {"user.id": 42, "user": {"id": 1}}, {"user": "user.id"}),
    "a dot in a nested name": (without("user") | {"tags": {"user.id": 42}}, {"user": "tags.user.id"}),
    "only the time nested": (without("timestamp") | {"meta": {"at": ISO}}, {"timestamp": "meta.at"}),
    "Logstash": (without("timestamp") | {"@timestamp": ISO}, {"timestamp": "@timestamp"}),
    "a JSON key": (record(FLAT | {"user": 1}, b'"42"'), {"user": "@key"}),
    "a long key": (record(without("user"), (42).to_bytes(8)), {"user": "@key:int"}),
    "an item called op": (without("item") | {"op": 7}, {"item": "op"}),
}


@pytest.mark.parametrize("shape", SHAPES | MORE_SHAPES)
def test_each_shape_reads_as_the_flat_record(shape):
    value, fields = (SHAPES | MORE_SHAPES)[shape]
    assert read(value, fields=fields) == READ


@pytest.mark.parametrize(("key", "address", "user"), [(b"007", "@key", "007"), (UUID.bytes, "@key:uuid", str(UUID))])
def test_a_key_keeps_its_spelling(key, address, user):
    assert read(record(FLAT, key), fields={"user": address})[1] == user


@pytest.mark.parametrize(
    ("value", "address", "cause"),
    [
        (record(FLAT), "@key", "missing required field `@key`"),
        (record(FLAT, b'{"id": 42}'), "@key", "as @key.NAME"),
        (record(FLAT, (42).to_bytes(8)), "@key", "@key: not text"),
        (record(FLAT, b"123"), "@key:int", "3 bytes are no int"),
        (record(FLAT, headers=[("who", None)]), "@header.who", "`@header.who`"),
        (FLAT | {"after": None}, "after.user", "`after.user`"),
        (FLAT | {"after": {"user": {"id": 1}}}, "after.user", "got `object`"),
    ],
)
def test_an_id_that_is_not_where_it_should_be_is_named(value, address, cause):
    assert cause in read(value, fields={"user": address})


@pytest.mark.parametrize("address", ["@header", "@key.id:int", "a." * 10 + "b", '"user"'])
def test_an_address_that_leads_nowhere_is_refused(address):
    with pytest.raises(InputError, match="the field"):
        Offline(fields={"user": address})


@pytest.mark.parametrize(
    ("asked", "status"),
    [
        *((asked, FORGET) for asked in (True, 1, 1.0, "true", "True", "1")),
        *((asked, EVENT) for asked in (False, None, 0, 0.0, "false", "0")),
        *((asked, DEAD) for asked in (2, "yes", "", [], {}, [True])),
    ],
)
def test_a_forget_is_true_or_false_or_a_dead_letter(asked, status):
    sent = FLAT | {"forget": asked}
    assert Offline().decode([sent, FLAT]).status.tolist() == [status, EVENT]
    picking = Offline(only={"type": "rated"}).decode([sent | {"type": "rated"}, sent])
    assert picking.status.tolist() == [status, OTHER_TYPE if status == EVENT else status]
    in_header = record(FLAT, headers=[("erase", None if asked is None else str(asked).removesuffix(".0").encode())])
    assert Offline(fields={"forget": "@header.erase"}).decode([in_header]).status[0] == status


def test_a_forget_of_nobody_is_a_dead_letter_also_in_a_mixed_topic():
    assert "not a forget" in read({"forget": True}, only={"type": "rated"})


def test_a_forget_is_found_where_the_fields_are():
    worker = Offline(fields={"user": "@key", "forget": "data.erased"})
    batch = worker.decode([record({"data": {"erased": True}}, b"ada")])
    assert (batch.status[0], batch.user[0]) == (FORGET, "ada")
    assert read(record(FLAT, headers=[("erase", b"true")]), fields={"forget": "@header.erase"})[0] == FORGET


@pytest.mark.parametrize(
    ("kept", "deleted", "fields"),
    [
        (connect(change()), connect(change("d", ROW, None)), under("payload.after.")),
        (change("u", ROW), change("d", ROW, None), under("before.")),
        (connect(ROW | {"__deleted": "false"}), connect(ROW | {"__deleted": "true"}), under("payload.")),
        (FLAT | {"__deleted": False}, FLAT | {"__deleted": True}, {}),
        (FLAT | {"__deleted": "false"}, FLAT | {"__deleted": "true", "item": None}, {}),
        (FLAT | {"op": "download"}, FLAT | {"op": "d"}, {}),
        (FLAT | {"__op": "r"}, FLAT | {"__op": "d"}, {}),
    ],
)
def test_a_delete_is_counted_and_not_learnt(kept, deleted, fields):
    worker = Offline(fields=fields)
    assert worker.decode([deleted]).status.tolist() == [DELETED]
    assert +worker.feed([kept, deleted]).outcomes == {"learnt": 1, "deleted": 1}
    assert worker.events_of("42") == 1


def test_only_the_picked_records_of_a_mixed_topic_count():
    worker = Offline(only={"meta.type": "rated, reviewed", "live": "true"})
    picked = {"meta": {"type": "rated"}, "live": True}
    statuses = [
        (FLAT | picked, EVENT),
        (FLAT | picked | {"meta": {"type": "reviewed"}}, EVENT),
        (FLAT | picked | {"live": False}, OTHER_TYPE),
        ({"meta": {"type": "login"}, "user": 42, "forget": True}, OTHER_TYPE),
        (FLAT, OTHER_TYPE),
        (picked, DEAD),
        (b"broken", DEAD),
        ({"user": 1, "forget": True}, FORGET),
    ]
    batch = worker.decode([value for value, _ in statuses])
    assert batch.status.tolist() == [status for _, status in statuses]
    assert worker.commit(batch).outcomes["other_type"] == 3


def test_records_that_a_header_passes_over_need_not_be_json():
    records = [record(FLAT, headers=[("type", b"rated")]), record(b"\xff", headers=[("type", b"photo")]), b"\xff"]
    assert Offline(only={"@header.type": "rated"}).decode(records).status.tolist() == [EVENT, OTHER_TYPE, OTHER_TYPE]


def test_only_comes_from_a_file_or_a_variable(tmp_path):
    (tmp_path / "ckf.toml").write_text('[only]\nmeta.type = ["rated", 3]')
    settings = Configuration(tmp_path / "ckf.toml", {}, {"CKF_ONLY": "event_Kind=a,b"}).worker()
    assert settings.only == {"meta.type": "rated,3", "event_Kind": "a,b"}
    with pytest.raises(InputError, match="CKF_ONLY=NAME=VALUE"):
        Configuration(None, {}, {"CKF_ONLY_EVENT_TYPE": "a"})


def suggested(line):
    return dict(word.split("=", 1) for word in shlex.split(line.partition("; try ")[2])[1::2])


@pytest.mark.parametrize("shape", SHAPES)
def test_when_all_fail_the_log_gives_the_fields_that_fit(shape, caplog, now):
    value, fields = SHAPES[shape]
    worker = Offline()
    for _ in range(3):
        worker.decode([value] * 4)
    (line,) = caplog.messages
    assert line.startswith("8 of the last 8 records fail alike")
    assert suggested(line) == fields


def test_a_few_failures_or_several_causes_bring_no_advice(caplog):
    worker = Offline()
    for _ in range(30):
        worker.decode([FLAT])
        worker.decode([ROW] * 3)
    Offline().decode([ROW, b"broken"] * 50)
    assert caplog.messages == []


def test_a_check_advises_other_settings_only_if_most_records_fail():
    def warning(good):
        worker, records = Offline(), [record(FLAT)] * good + [record(ROW)]
        detector = MismatchDetector(WorkerSettings(), worker.model.kind, worker.decoder.names, None, strict=True)
        return "".join(detector(records, *worker.decoder.decode(run_of(records))))

    assert "--fields" in warning(good=0)
    assert "1 of the last 3 records" in warning(good=2) and "--fields" not in warning(good=2)


def test_the_advice_names_what_is_lacking_and_keeps_a_records_text_harmless(caplog):
    Offline().decode([{"user": 1, "x\u2028\x9b2J %s; rm": {"item": 2}, "note": "private"}] * 5)
    (line,) = caplog.messages
    assert line.isprintable() and "private" not in line and "none looks like rating" in line
    assert suggested(line) == {"item": r"x\u2028\x9b2J %s; rm.item"}


@pytest.mark.parametrize("timestamp", [{"timestamp": "after.ratedAt"}, {}])
def test_a_nested_time_is_not_passed_over_in_silence(timestamp, caplog):
    fields = {name: address for name, address in under("after.").items() if name != "timestamp"} | timestamp
    assert read(change(), fields=fields)[4] == RECORD_TIME
    ((_, level, line),) = caplog.record_tuples
    assert (level, suggested(line)) == (logging.WARNING, {"timestamp": "after.rated_at"})


def test_events_that_have_no_time_bring_no_warning(caplog):
    assert read(without("timestamp"))[4] == RECORD_TIME
    assert read(change(after=ROW | {"rated_at": None}), fields=under("after."))[4] == RECORD_TIME
    assert caplog.messages == []


def test_a_choice_that_picks_nothing_is_logged(caplog):
    Offline(only={"type": "rated"}).decode([FLAT | {"type": "Rated"}] * 5)
    assert caplog.messages == ["the setting only has picked none of 5 records so far; one has type 'Rated'"]


names = st.sampled_from([*FLAT, "after", "after.item", "op", "payload", "id", "@key", "@header", "forget", "", "."])
leaves = st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(["d", "", ISO, 10**400, -(10**400)])
documents = st.dictionaries(names, st.recursive(leaves, lambda inner: st.dictionaries(names, inner), max_leaves=5))
raws = st.none() | st.binary(max_size=20) | documents.map(lambda document: json.dumps(document).encode())
records = st.builds(
    record,
    raws | st.builds(lambda rating, time: {"after": {"item": 1}, "rating": rating, "timestamp": time}, leaves, leaves),
    raws | st.just(b'{"id": 1}'),
    st.lists(st.tuples(st.sampled_from(["op", "", "__value_schema_id", "__key_schema_id"]), raws), max_size=2),
)
ADDRESSED = WorkerSettings(fields={"user": "@key.id", "item": "after.item", "forget": "@header.op"})
ADDRESSED_WORKER = Offline(fields=ADDRESSED.fields)


@given(st.lists(records, min_size=1, max_size=3))
@hypothesis.settings(max_examples=150)
def test_any_record_has_one_outcome_and_advice_that_can_be_printed(records):
    decoder, kind = ADDRESSED_WORKER.decoder, ADDRESSED_WORKER.model.kind
    batch, untimed = decoder.decode(run_of(records))
    assert ADDRESSED_WORKER.commit(batch).outcomes.total() == len(records)
    assert all(
        map(
            str.isprintable,
            MismatchDetector(ADDRESSED, kind, decoder.names, None, strict=True)(records, batch, untimed),
        )
    )


def replayed(**settings):
    events = Events(*np.zeros((2, 1), int), np.array([4.0]), np.array([1e9]), np.zeros(1))
    file = SimpleNamespace(kind="ratings", user_ids=["42"], item_ids=["7"], batches=lambda _: [events])
    (((key,), (value,)),) = encode_events(file, 1, WorkerSettings(**settings))
    return record(value, key.encode())


def test_a_replay_writes_what_a_worker_with_its_settings_reads_or_refuses():
    settings = {"fields": under("after.") | {"user": "@key"}, "only": {"op": "c,r"}, "timestamp_unit": "us"}
    assert read(replayed(**settings), **settings) == READ
    with pytest.raises(InputError, match="cannot write @key"):
        replayed(fields={"item": "@key"})
