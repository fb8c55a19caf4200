"""State that has had no event for its time to live goes, and nothing else does."""

import pytest

from ckf import Filter
from ckf.catalogue.items import Item
from ckf.snapshots import open_snapshot
from harness.checker import learnt_count, unbundled
from harness.simulation import Simulation
from streams import metrics
from streams.state import compaction as compaction_module
from streams.state import item_store
from streams.task import expiry
from streams.task.stream_time import StreamTime
from streams.transfer.exporting import export_app
from streams.web.parameters import PARAMETERS
from streams.web.writes import put_entry

DAY = 86_400
BOTH = {"expire_users_days": 30, "expire_items_days": 30}


def visits(name, day, count=40):
    """Each user with an item of their own."""
    return [
        {"user": f"{name}{n}", "item": f"{name}{n}", "rating": 1 + n % 5, "timestamp": day * DAY + n}
        for n in range(count)
    ]


def sweep(app, *names):
    app.run_for(20, *names)


def held(app, name, count=40):
    """How many of these users there are, and how many of these items on each worker."""
    names = [f"{name}{n}" for n in range(count)]
    (items,) = {sum(each in worker.view.items for each in names) for worker in app.workers.values()}
    return sum(app.events_of(each) is not None for each in names), items


def compacted(app, topic):
    for log in app.kafka.topics[topic].logs:
        log.compact()
    return [{record.key(): record.value() for record in log.committed()} for log in app.kafka.topics[topic].logs]


def all_listed(app):
    given = {name: each.default for name, each in PARAMETERS.items()}
    return app.answers().similar("new0", given | {"n": 1000}).items


def value(name, **labels):
    return metrics.REGISTRY.get_sample_value(name, labels)


@pytest.mark.parametrize("workers", ["a", "ab"])
def test_what_is_due_leaves_everywhere_and_a_new_event_starts_it_afresh(app, tmp_path, workers):
    app.settings |= BOTH
    before = [value("ckf_expired_total", kind=kind) for kind in ("user", "item")]
    app.start(*workers)
    app.send(visits("old", 0) + [visits("old", 0)[0] | {"item": f"page{n}"} for n in range(200)] + visits("recent", 2))
    app.send(visits("new", 29, 200))
    sweep(app)
    assert held(app, "old") == (40, 40)
    app.send(visits("new", 31, 200))
    sweep(app)
    assert (held(app, "old"), held(app, "recent")) == ((0, 0), (40, 40))
    assert [value("ckf_expired_total", kind=kind) for kind in ("user", "item")] == [before[0] + 40, before[1] + 240]
    assert sum(worker._task.user_count() for worker in app.workers.values()) == 240
    assert not [key for rows in compacted(app, app.topics.users) for key in rows if b"old" in key]
    listed = all_listed(app)
    assert (len(listed), [each for each in listed if "old" in each.item]) == (239, [])
    export_app(app.clients, tmp_path / "export", {}, lambda *_: None)
    assert (open_snapshot(tmp_path / "export").user_count, open_snapshot(tmp_path / "export").item_count) == (240, 240)
    for folders in (workers, ["empty"]):
        app.stop()
        app.start(*folders)
        assert held(app, "old") == (0, 0)
    app.send(visits("old", 31, 1))
    app.settle()
    assert (app.events_of("old0"), app.answers().item("old0")["events"]) == (1, 1)
    assert "old0" in [each.item for each in all_listed(app)]


def test_nothing_expires_by_default_or_by_the_wall_clock(app):
    app.start(expire_items_days=30)
    app.send(visits("old", 0))
    app.settle()
    app.kafka.now.seconds += 100 * DAY
    app.settle()
    sweep(app)
    assert held(app, "old") == (40, 40)
    app.send(visits("new", 100))
    sweep(app)
    assert held(app, "old") == (40, 0)


def test_an_available_item_stays_and_a_withdrawn_one_stays_withdrawn(app):
    worker = app.start(**BOTH)
    for entry in (Item("old0"), Item("old1", available=False)):
        put_entry(worker.cluster, worker.session.catalogue.latest, entry)
    app.run_until(lambda: app.answers().entry("old1"))
    app.send(visits("old", 0) + visits("new", 40))
    sweep(app)
    assert [app.answers().item(name)["events"] for name in ("old0", "old1")] == [1, 0]
    app.send(visits("old", 80, 2) + visits("new", 80))
    app.settle()
    assert [app.answers().item(name)["events"] for name in ("old0", "old1")] == [2, 1]
    assert "old1" not in [each.item for each in all_listed(app)]


def test_withdrawn_items_that_expire_give_up_their_rows_also_after_a_restart(app, monkeypatch, tmp_path):
    monkeypatch.setattr(item_store, "_FEW_DELETED", 10)
    worker = app.start(**BOTH)
    app.send(visits("old", 0, 100) + visits("new", 20, 20))
    app.settle()
    for name in ("new1", *(f"old{n}" for n in range(100))):
        put_entry(worker.cluster, worker.session.catalogue.latest, Item(name, name.upper(), available=False))
    app.send(visits("new", 40, 20))
    sweep(app)
    assert len(worker.view.items.slots) == 20
    app.stop()
    worker = app.start(**BOTH)
    assert len(worker.view.items.slots) == 20
    shown = app.answers().item("old1")
    assert (shown["events"], shown["title"], shown["available"]) == (0, "OLD1", False)
    put_entry(worker.cluster, worker.session.catalogue.latest, Item("old2"))
    app.send(visits("old", 41, 2))
    sweep(app)
    assert app.answers().item("old1")["events"] == 1
    assert {each.item for each in all_listed(app)} == {"old2", *(f"new{n}" for n in range(2, 20))}
    export_app(app.clients, tmp_path / "export", {}, lambda *_: None)
    exported = Filter.load(tmp_path / "export")
    exported.learn("ada", "old50", 5)
    assert len(exported.recommend(None, 1000)) == 20


@pytest.mark.parametrize(("users", "count"), [(1, 500), (10, 10), (3, 60)])
def test_wrong_times_far_ahead_expire_nothing(app, users, count):
    app.start(**BOTH)
    app.send(visits("old", 0))
    app.send(visits("wrong", 400, count)[n] | {"user": f"old{n % users}"} for n in range(count))
    sweep(app)
    assert (held(app, "old"), app.events_of("old0")) == ((40, 40), 1 + count // users)


@pytest.mark.parametrize(("preset", "workers"), [("ratings", "a"), ("ratings", "ab"), ("interactions", "a")])
def test_old_events_that_come_late_do_not_make_their_user_or_item_expire_early(app, preset, workers):
    app.settings |= BOTH | {"preset": preset}
    app.start(*workers)
    app.send(visits("old", 100) + visits("new", 101, 100))
    app.settle()
    for name in (f"old{n}" for n in range(10)):
        app.send({"user": name, "item": f"film{n}", "rating": 3, "timestamp": DAY + n} for n in range(8))
        app.send({"user": f"guest{n}", "item": name, "rating": 3, "timestamp": DAY + n} for n in range(8))
        app.settle()
    app.send(visits("new", 129, 100))
    sweep(app)
    assert (held(app, "old"), held(app, "guest", 8)) == ((40, 40), (0, 0))
    app.send(visits("new", 131, 100))
    sweep(app)
    assert held(app, "old") == (0, 0)


@pytest.mark.parametrize("workers", ["a", "ab"])
def test_rating_the_same_item_again_keeps_both_from_expiring(app, workers):
    app.start(*workers, **BOTH, one_vote=True)
    for day in (0, 20, 40):
        app.send(visits("old", day) + visits(f"day{day}-", day + 1, 100))
        sweep(app)
    assert [app.events_of(f"old{n}") for n in range(40)] == [3] * 40
    assert [app.answers().item(f"old{n}")["events"] for n in range(40)] == [3] * 40


def test_a_worker_that_lags_holds_expiry_back(app):
    app.settings |= BOTH | {"kafka": {"session.timeout.ms": "600000"}}
    app.start("a", "b")
    own, other = (min(app.workers[name].status.partitions) for name in "ab")
    app.send(visits("old", 0))
    app.settle()
    app.send(visits("old", 20), partition=other)
    app.send(visits("new", 40, 200) + visits("old", 40, 10), partition=own)
    sweep(app, "a")
    sweep(app)
    assert [app.events_of(f"old{n}") for n in range(40)] == [3] * 10 + [2] * 30
    assert [app.answers().item(f"old{n}")["events"] for n in range(40)] == [3] * 10 + [2] * 30


def test_a_replay_predicts_as_the_live_app_did(app, tmp_path):
    days = [visits("daily", day, 25) + (visits("rare", day + 0.5, 5) if day in (0, 4, 12) else []) for day in range(14)]
    app.settings |= {"expire_users_days": 5, "expire_items_days": 5, "partitions": 1}
    app.start()
    for events in days:
        app.send(events)
        sweep(app)
    app.stop()
    replay = Simulation(app.kafka, tmp_path / "replay", "replay")
    replay.settings |= app.settings | {"app_id": "replay", "events_topic": app.topics.events}
    app.kafka.group.offsets.clear()
    replay.start()
    replay.settle()
    assert (replay.events_of("rare0"), replay.events_of("daily0")) == (1, 14)
    assert replay.predictions() == app.predictions()
    replay.stop()


def test_symbols_expire_like_users(app):
    app.start(preset="ticks", **BOTH)
    app.send(
        {"symbol": s, "price": 50 + day % 3, "timestamp": day * DAY}
        for day in range(70)
        for s in "AB"[: 1 + (day < 30)]
    )
    sweep(app)
    assert (app.events_of("A"), app.events_of("B"), app.answers().item("world")["events"]) == (70, None, 100)


def test_under_a_steady_flow_memory_and_topics_level_off_and_a_stale_folder_brings_nothing_back(app, monkeypatch):
    monkeypatch.setattr(item_store, "_FEW_DELETED", 100)
    monkeypatch.setattr(compaction_module, "_SLACK_ROWS", 100)
    monkeypatch.setattr(expiry, "_LEAST_QUEUED", 50)
    app.settings |= {"expire_users_days": 2.5, "expire_items_days": 2.5, "partitions": 1, "commit_interval_ms": 500}
    slots, rows = [], []
    for day in range(16):
        if day in (0, 1):
            app.stop()
            app.start("stale" if day == 0 else "a")
        app.send(visits(f"day{day}-", day, 100))
        sweep(app)
        slots.append(len(app.workers["stale" if day == 0 else "a"].view.items.slots))
        rows.append(len(unbundled(compacted(app, app.topics.posteriors)[0])))
    assert max(slots) <= 700 and max(rows) <= 1100
    assert len(compacted(app, app.topics.users)[0]) == 300
    assert (
        sum(
            learnt_count(row)
            for key, row in unbundled(compacted(app, app.topics.posteriors)[0]).items()
            if key[0] < 255
        )
        == 300
    )
    for folder in ("a", "stale", "empty"):
        app.stop()
        app.start(folder)
        assert [held(app, f"day{day}-", 100) for day in range(16)] == [(0, 0)] * 13 + [(100, 100)] * 3


@pytest.mark.parametrize("compaction", [False, True])
def test_a_follower_that_misses_a_deletion_still_drops_the_item(app, monkeypatch, compaction):
    monkeypatch.setattr(compaction_module, "_SLACK_ROWS", 0)
    app.settings |= BOTH | {"partitions": 1, "kafka": {"session.timeout.ms": "600000"}}
    app.start("a")
    app.start("follower")
    app.send(visits("old", 0, 500))
    app.settle()
    assert held(app, "old", 500) == (500, 500)
    app.send(visits("new", 40))
    sweep(app, "a")
    for _ in range(30):
        app.send(visits("new", 40))
        app.run_for(0.2, "a")
    if compaction:
        compacted(app, app.topics.posteriors)
    app.run_for(1)
    assert (held(app, "old", 500), held(app, "new")) == ((0, 0), (40, 40))


def test_stream_time_goes_back_once_the_latest_events_do():
    stream = StreamTime(0, step=10)
    assert stream.observe([1000] * 20, map(str, range(20))) == 1000
    assert stream.observe([5] * 19, "a" * 19) == 1000
    assert stream.observe([6], "a") == 6
