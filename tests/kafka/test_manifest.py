"""A worker refuses settings, folders and topics that do not fit the stored state."""

import json

import pytest

from harness.rig import HALF_STARS
from tests.worker.test_forgetting import events


@pytest.fixture
def used(app):
    """An app with stored state, and no worker running."""
    app.settings["scale"] = HALF_STARS
    app.start()
    app.send(events(10))
    app.settle()
    app.stop()
    return app


@pytest.mark.parametrize(
    ("folder", "settings", "words"),
    [
        ("a", {"dim": 3}, "dim is 3 but was 10"),
        ("only-the-changelog", {"scale": "1:5:1"}, "scale is 1:5:1 but was 0.5:5:0.5"),
        ("only-the-changelog", {"preset": "paper-ratings"}, "preset is paper-ratings but was ratings"),
        ("a", {"partitions": 2}, "partition counts differ"),
        ("a", {"app_id": "another"}, "left by another cluster or app (its app"),
        ("a", {"events_topic": "another"}, "learnt from topic"),
    ],
)
def test_settings_that_do_not_fit_the_stored_state(used, folder, settings, words):
    assert words in used.refusal(folder, **settings)


@pytest.mark.parametrize("owner", ["cluster", "deployment"])
def test_a_folder_from_another_cluster(used, owner):
    label = json.loads((path := used.folder / "a/label.json").read_text())
    assert owner in label["owner"]
    label["owner"][owner] = "elsewhere"
    path.write_text(json.dumps(label))
    assert "left by another cluster" in used.refusal()


def test_partitions_that_differ(app):
    app.kafka.create("app.events", 3)
    app.kafka.create("app.evidence", 2)
    assert "app.evidence 2" in app.refusal(partitions=None)


def test_partitions_of_an_internal_topic_that_have_changed(used):
    used.kafka.grow("app.posteriors", 4)
    assert "changed from 3 to 4" in used.refusal(partitions=None)


def test_a_newer_format_in_the_topics(app):
    app.kafka.create("app.manifest")
    app.kafka.append("app.manifest", b'{"format": 4}')
    assert "format 4, newer" in app.refusal()


@pytest.mark.parametrize(
    ("topic", "wrong", "right"), [("users-changelog", "delete", "compact"), ("evidence", "compact", "delete")]
)
def test_a_cleanup_policy_that_would_lose_records(app, topic, wrong, right):
    app.kafka.create(f"app.{topic}", 3, {"cleanup.policy": wrong})
    assert f"set cleanup.policy={right}" in app.refusal()


def test_a_changelog_that_was_deleted_and_created_again(used):
    used.kafka.delete("app.users-changelog")
    used.kafka.create("app.users-changelog", 3, {"cleanup.policy": "compact"})
    assert "deleted and created again" in used.refusal("fresh")


def test_a_refused_worker_leaves_its_new_folder_free_for_another_app(app):
    app.start("first")
    app.stop()
    assert "preset" in app.refusal(preset="answers")
    app.settings["app_id"] = "other"
    assert app.start(preset="answers").status.activity == "ready"
