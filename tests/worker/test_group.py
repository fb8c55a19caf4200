"""Workers that come and go, and workers of older releases."""

import msgspec
import pytest
from confluent_kafka import KafkaError

from ckf.errors import InputError
from ckf.snapshots import open_snapshot
from harness.fake_clients import Admin
from harness.fake_kafka import Member, failure
from streams import metrics
from streams.kafka.control_records import ControlRecords
from streams.kafka.manifest import existing_manifest
from streams.kafka.topics import Cluster
from streams.transfer.exporting import export_app
from streams.transfer.upgrading import upgrade_app
from tests.worker.test_forgetting import events

FORMAT_1_MEMBER, FORMAT_2_MEMBER = None, f"ckf-{'a' * 16}-{'b' * 16}"


def stored_format(app):
    return ControlRecords(cluster := Cluster(app.clients), existing_manifest(cluster)).format


def as_older_app(app, version, member):
    app.start()
    app.stop()
    record, _ = app.kafka.log(app.topics.manifest, 0).records[0]
    record.set_value(msgspec.json.encode(msgspec.json.decode(record.value()) | {"format": version}))
    app.kafka.group.join(member, Member(None, 60, app.kafka.now.seconds, "/10.0.0.7"))


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_a_healthy_worker_goes_on_while_the_group_waits_for_one_that_was_replaced(app, end):
    app.settings |= {"kafka": {"session.timeout.ms": "60000"}, "commit_interval_ms": 500}
    app.start("a", "b")
    own, aborts = app.workers["a"].status.partitions, metrics.REGISTRY.get_sample_value("ckf_commit_aborts_total")
    user = next(e["user"] for e in events(30) if app.workers["a"].view.partition_of(e["user"]) in own)
    getattr(app, end)("b")
    app.launch("c")
    sent, longest = 0, 0
    while not app.balanced():
        app.send([events(1)[0] | {"user": user}])
        sent, asked = sent + 1, app.kafka.now.seconds
        app.run_until(lambda: len(app.predictions()) == sent)  # noqa: B023
        longest = max(longest, app.kafka.now.seconds - asked)
    assert (sent > 50, longest < 4, app.events_of(user)) == (True, True, sent)
    assert metrics.REGISTRY.get_sample_value("ckf_commit_aborts_total") == aborts


def test_an_export_has_the_settings_of_a_worker_that_is_still_there(app, tmp_path):
    app.start("a", user_drift=0.25)
    app.start("trial", user_drift=0.5)
    app.stop("trial")
    app.run_until(app.balanced)
    app.settle()
    export_app(app.clients, tmp_path / "export", {}, lambda *_: None)
    assert open_snapshot(tmp_path / "export").settings.user_drift == 0.25


def test_a_worker_waits_for_one_of_format_1_says_why_and_then_upgrades_the_app(app, caplog):
    as_older_app(app, 1, FORMAT_1_MEMBER)
    worker = app.launch()
    app.run_for(50)
    assert "1 older worker(s) on 10.0.0.7" in worker.status.activity in caplog.text
    assert (stored_format(app), list(app.kafka.group.members)) == (1, [FORMAT_1_MEMBER])
    app.run_until(app.balanced)
    assert stored_format(app) == 2


def test_a_worker_that_could_not_ask_for_older_ones_does_not_join(app, monkeypatch):
    def fail_once(*_, **__):
        monkeypatch.setattr(Admin, "describe_consumer_groups", describe)
        raise failure(KafkaError.COORDINATOR_NOT_AVAILABLE)

    as_older_app(app, 1, FORMAT_1_MEMBER)
    describe = Admin.describe_consumer_groups
    monkeypatch.setattr(Admin, "describe_consumer_groups", fail_once)
    app.launch()
    app.run_for(2)
    assert list(app.kafka.group.members) == [FORMAT_1_MEMBER]


@pytest.mark.parametrize("version", [1, 2])
def test_where_rows_do_not_change_a_worker_joins_one_of_format_2(app, version):
    as_older_app(app, version, FORMAT_2_MEMBER)
    app.launch()
    app.run_until(lambda: len(app.kafka.group.members) == 2, seconds=5)
    with pytest.raises(InputError, match=r"1 of the workers may be of an older release.*10\.0\.0\.7"):
        upgrade_app(app.clients)
    app.run_until(app.balanced)
    assert (upgrade_app(app.clients), stored_format(app)) == (2, 3)


def shares(app):
    return {name: worker.status.partitions for name, worker in app.workers.items()}


def test_a_restart_moves_nothing_and_a_new_worker_takes_only_its_share(app, caplog):
    app.settings["partitions"] = 6
    app.start("a", "b")
    before, generation = shares(app), app.kafka.group.generation
    app.stop("b")
    app.start("b", user_drift=0.5)
    assert (shares(app), app.kafka.group.generation) == (before, generation)
    assert "http://a has other model settings: user_drift is 0.5 here but 5e-05 there" in caplog.text
    app.start("c")
    assert all(shares(app)[name] < before[name] for name in "ab")


def test_a_worker_that_returns_late_gets_its_partitions_back(app):
    app.settings["partitions"] = 12
    app.start("a", "b", "c")
    before = shares(app)
    app.stop("b")
    app.run_until(app.balanced)
    app.start("b")
    assert shares(app) == before
