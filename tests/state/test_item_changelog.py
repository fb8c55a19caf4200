"""Items in bundles: whatever compaction, a folder or an upgrade leaves of the records, the rows are the same."""

import numpy as np
import pytest

from ckf import Filter
from ckf.errors import InputError
from harness.checker import unbundled
from harness.offline import Offline
from state_store import Shard, Store, Update
from streams.codec import bundles
from streams.codec.rows import SHARED_KEY
from streams.state.item_changelog import ItemChangelog
from streams.state.item_store import ItemStore
from streams.state.stores import POSTERIORS, StateStores


def batches(count, items=400, size=150):
    rng = np.random.default_rng(0)
    for number in range(count):
        drawn = zip(
            rng.integers(50, size=size).tolist(), (items * rng.random(size) ** 4).astype(int).tolist(), strict=True
        )
        yield [{"user": u, "item": f"é{i}", "rating": 1 + (u + i) % 5, "timestamp": number * 60} for u, i in drawn]


def rows_of(items):
    return {item: items.rows[slot].tolist() for item, slot in items.slots.items()}


def in_format_1(worker):
    """Its items as the records that they were then."""
    return {item.encode(): b"\x01" + np.array(row).tobytes() for item, row in rows_of(worker.items).items()}


def test_the_compacted_topic_stays_small_and_loses_no_item():
    worker, topic, keys = Offline(), {}, set()
    for events in batches(200):
        records = worker.feed(events).posteriors[0]
        topic = {key: value for key, value in topic.items() if key not in records} | records
        keys |= records.keys()
    fresh = ItemChangelog(ItemStore(worker.model))
    fresh.apply(0, topic)
    assert rows_of(fresh.items) == rows_of(worker.items)
    assert (fresh.items.rows[:, 0].sum(), fresh.counts) == (200 * 150, worker.changelog.counts)
    assert sum(len(value or b"") for value in topic.values()) < 6 * sum(map(len, unbundled(topic).values()))
    assert len(keys) < 30  # Or tombstones would pile up.


def test_a_worker_that_restarts_from_its_folder_goes_on_as_if_it_had_not(tmp_path):
    worker, state = Offline(), StateStores(Offline().model, Store(tmp_path))
    for number, events in enumerate(batches(60), 1):
        state.apply({Shard(POSTERIORS, 0): Update(worker.feed(events).posteriors[0], number)})
        if number % 25 == 0:
            state.save()
    state.save()
    again = StateStores(worker.model, state.store)
    again.load()
    assert rows_of(again.items) == rows_of(worker.items)
    assert again.changelog.counts == worker.changelog.counts
    assert again.changelog.indexes[0].due(0, 500) == worker.changelog.indexes[0].due(0, 500) != []
    state.store.close()


def test_an_item_of_format_1_may_be_named_like_a_bundle_and_no_bundle_takes_its_key():
    old, worker, odd = Offline(), Offline(), bundles.key_of(0).decode()
    old.feed([{"user": 1, "item": odd, "rating": 3, "timestamp": 0}])
    worker.changelog.apply(0, topic := in_format_1(old))
    topic |= worker.feed([{"user": 1, "item": "other", "rating": 3, "timestamp": 1}]).posteriors[0]
    (fresh := ItemChangelog(ItemStore(worker.model))).apply(0, topic)
    assert rows_of(fresh.items).keys() == {odd, "other"}


def test_packing_and_a_change_of_format_alter_no_bit():
    worker, topic, library = Offline(), {}, Filter()
    for number, events in enumerate(batches(40)):
        if number == 20:
            old, worker = worker, Offline()
            worker.users, topic = old.users, in_format_1(old) | {SHARED_KEY: b"\x01" + old.items.shared.tobytes()}
            worker.changelog.apply(0, topic)
        topic |= worker.feed(events).posteriors[0]
        library.learn_many(*([event[name] for event in events] for name in ("user", "item", "rating", "timestamp")))
    assert {row[0] for row in unbundled(topic).values()} == {1, 2}
    fresh = ItemChangelog(ItemStore(worker.model))
    for key in reversed(topic):
        fresh.apply(0, {key: topic[key]})
    for item, slot in fresh.items.slots.items():
        found = worker.model.describe("item", fresh.items.rows[slot], fresh.items.shared)
        assert all(np.array_equal(found[name], library.describe("item", item)[name]) for name in ("mean", "covariance"))


def test_many_items_are_cut_into_records_that_kafka_takes():
    worker = Offline()
    records = worker.feed([{"user": 1, "item": item, "rating": 3} for item in range(3000)]).posteriors[0]
    assert max(map(len, records.values())) < 450_000
    assert len(worker.items.ids) == 3000


@pytest.mark.parametrize(("spoil", "cause"), [(lambda v: b"\x04" + v[1:], "format 4"), (lambda v: v[:-9], "not fit")])
def test_a_bundle_that_is_newer_or_cut_short_is_refused(spoil, cause):
    worker = Offline()
    value = worker.feed(next(batches(1))).posteriors[0][bundles.key_of(0)]
    with pytest.raises(InputError, match=cause):
        worker.changelog.apply(0, {bundles.key_of(0): spoil(value)})


def test_small_commits_send_few_rows_again_and_leave_few_bundles():
    worker, topic, sent = Offline(), {}, 0
    worker.feed([{"user": 1, "item": item, "rating": 3} for item in range(5000)])
    for number in range(1200):
        records = worker.feed([{"user": 1, "item": number * 7 % 1000, "rating": 3}]).posteriors[0]
        sent, topic = sent + len(unbundled(records)) - 1, topic | records
    assert sent < 2 * 1200
    assert sum(value is not None for value in topic.values()) <= 520


def test_no_commit_merges_many_rows():
    worker, sent = Offline(), []
    for number in range(560):
        events = [{"user": 1, "item": 20 * number + item, "rating": 3} for item in range(20)]
        sent.append(len(unbundled(worker.feed(events).posteriors[0])))
    assert 100 < max(sent) < 300
