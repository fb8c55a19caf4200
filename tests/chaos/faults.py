"""The faults. Each starts and ends with workers ``a`` and ``b`` running, and strikes while events flow."""

import json
import os
import resource
import shutil
import signal
import sys
import time
from contextlib import closing, suppress
from functools import partial
from http.client import HTTPConnection
from random import Random

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource, NewPartitions

from harness.checker import Checker
from harness.rig import Log, metric, until
from harness.traffic import Traffic

LEAVING = b"leaver-", b"deleted-"
"""How the ids start of the users whom a scene forgets."""


class Scene:
    def __init__(self, rig, broker, seed, traffic=Traffic, checker=Checker, **options):
        self.rig, self.broker, self.random = rig, broker, Random(seed)
        rig.settings["commit_interval_ms"] = 250  # At the default, the steady commits alone would fill a core.
        self.running = {"a": rig.start("a", **options), "b": rig.launch("b", **options)}  # So only one compiles.
        self.balance()
        self.traffic, self.checker = traffic(rig, Random(seed + 1)), checker(rig)
        self.traffic.send(3000)

    def play(self, fault):
        with self.traffic.flowing():
            fault(self)
            self.balance()
        self.checker.settle_and_check(lambda: [worker.check() for worker in self.running.values()])

    def finish(self):
        for name in list(self.running):
            self.terminate(name)
            self.checker.check_folder(self.folder(name))

    def victim(self):
        return self.random.choice("ab")

    def folder(self, name):
        return self.rig.folder / name / "data"

    def launch(self, *names):
        for name in names:
            self.running[name] = self.rig.launch(name)

    def doom(self, name, step, number):
        launcher = (sys.executable, "-m", "tests.chaos.doomed", step, number.name)
        self.running[name] = self.rig.launch(name, launcher)
        return self.running[name]

    def start_broker(self):
        """A starting broker can cut clients off for good. The workers must cope; the test's own are made anew."""
        self.broker.start()
        until(self._broker_is_known)
        self.rig.reconnect()
        self.traffic.reconnect()

    def _broker_is_known(self):
        with suppress(KafkaException):
            return AdminClient(self.rig.client | {"log_level": 0}).list_topics(timeout=2).brokers

    def terminate(self, name):
        status = self.running.pop(name).stop(grace=60)  # The worker has a shorter limit of its own.
        assert status == 0, f"worker {name} ended with status {status}"

    def balance(self):
        self.rig.await_balance(list(self.running.values()))

    def let_learn(self, name, events=200):
        def learnt():
            return metric(self.running[name], "ckf_events_total", outcome="learnt")

        goal = learnt() + events
        until(lambda: learnt() >= goal, what=f"{name} to learn")


def kill_at_a_random_moment(scene):
    name = scene.victim()
    scene.traffic.send(4000)  # So that the worker is at work rather than waiting.
    time.sleep(scene.random.uniform(0, 0.4))
    scene.running[name].kill()
    scene.launch(name)


def kill_all_at_once(scene):
    scene.traffic.send(4000)
    scene.let_learn("a", 1)
    for worker in scene.running.values():
        worker.kill()
    scene.launch("a", "b")


def kill_after(step, scene):
    scene.terminate(name := scene.victim())
    assert scene.doom(name, step, signal.SIGKILL).process.wait(120) == -signal.SIGKILL
    scene.launch(name)


def sigterm(scene):
    scene.traffic.send(4000)
    scene.terminate(name := scene.victim())
    scene.launch(name)


def freeze_after(step, scene):
    """The worker sleeps through its eviction in the middle of a commit, while the other takes over and moves on."""
    scene.terminate(name := scene.victim())
    frozen = scene.doom(name, step, signal.SIGSTOP)
    assert os.WIFSTOPPED(os.waitpid(frozen.process.pid, os.WUNTRACED)[1])
    (other,) = set("ab") - {name}
    scene.rig.await_balance([scene.running[other]])
    scene.let_learn(other)
    frozen.process.send_signal(signal.SIGCONT)
    until(lambda: metric(frozen, "ckf_commit_aborts_total") >= 1, what="the frozen worker to be fenced")


def partitions_move_away_and_back(scene):
    """Worker a keeps running, so its cache holds users that b has changed by the time that they return."""
    for _ in range(2):
        scene.terminate("b")
        scene.balance()
        scene.let_learn("a")
        scene.launch("b")
        scene.balance()
        scene.let_learn("b")


def one_worker_to_more_than_partitions_and_back(scene):
    scene.terminate("b")
    scene.balance()
    for joining in ("bc", "d"):
        scene.launch(*joining)
        scene.balance()
    assert [] in [json.loads(worker.request("/readyz")[1])["partitions"] for worker in scene.running.values()]
    for name in "dcb":
        scene.terminate(name)
    scene.balance()
    scene.let_learn("a")
    scene.launch("b")


def folder_deleted(scene):
    scene.running[name := scene.victim()].kill()
    shutil.rmtree(scene.folder(name))
    scene.launch(name)


def folder_stale(scene):
    scene.terminate(name := scene.victim())
    old = shutil.copytree(scene.folder(name), scene.rig.folder / "backup")
    scene.launch(name)
    scene.balance()
    scene.let_learn(name)
    scene.terminate(name)
    shutil.rmtree(scene.folder(name))
    old.rename(scene.folder(name))
    scene.launch(name)


def folder_corrupt(scene):
    scene.terminate(name := scene.victim())
    for table in scene.folder(name).rglob("*.blob"):
        content = bytearray(table.read_bytes())
        for _ in range(len(content) // 2000):
            content[scene.random.randrange(len(content))] ^= 0xFF
        table.write_bytes(content)
    scene.launch(name)
    scene.balance()
    until(lambda: metric(scene.running[name], "ckf_store_rebuilds_total") >= 1, what="the damage to be noticed")


def folders_deleted_after_compaction(scene):
    rig = scene.rig
    _configure(rig, "200")

    def compacted(name):
        written = len(rig.log(name).poll())
        fresh = Log(rig.client, rig.topic(name))
        kept = len(fresh.catch_up())
        fresh.close()
        return kept < 0.8 * written

    until(lambda: compacted("users-changelog") and compacted("posteriors"), what="compaction")
    _configure(rig, "86400000")
    for name in "ab":
        scene.terminate(name)
        shutil.rmtree(scene.folder(name))
    scene.launch("a", "b")


def _configure(rig, milliseconds):
    """Compact all but the last seconds, which the checker has yet to read."""
    values = {"segment.ms": milliseconds, "min.cleanable.dirty.ratio": "0.01", "min.compaction.lag.ms": "3000"}
    entries = [ConfigEntry(key, value, incremental_operation=AlterConfigOpType.SET) for key, value in values.items()]
    for name in ("users-changelog", "posteriors"):
        resource = ConfigResource("topic", rig.topic(name), incremental_configs=entries)
        rig.admin.incremental_alter_configs([resource])[resource].result()


def kill_during_restore(scene):
    scene.terminate(name := scene.victim())
    shutil.rmtree(scene.folder(name))
    assert scene.doom(name, "restore", signal.SIGKILL).process.wait(120) == -signal.SIGKILL
    scene.launch(name)


def broker_restarted_and_away_at_start(scene):
    scene.broker.stop()
    scene.terminate(name := scene.victim())
    scene.launch(name)
    late = scene.running[name]
    late.wait_until(lambda: b"waiting for Kafka" in late.request("/readyz")[1])
    assert (late.request("/healthz")[0], late.request("/v1/users/1")[0]) == (200, 503)
    scene.start_broker()


def broker_killed(scene):
    """Meanwhile each worker still answers for every user, and says how old its state is."""
    predicted, workers = scene.rig.log("predictions"), scene.running.values()
    staying = (record for record in until(predicted.poll) if not record.key().startswith(LEAVING))
    users = {record.partition(): record.key().decode() for record in staying}.values()
    until(lambda: all(_ask(worker, user)[0] == 200 for worker in workers for user in users))
    scene.traffic.send(4000)
    scene.let_learn("a", 1)
    scene.broker.kill()

    def answered_and_old():
        answers = [[_ask(worker, user) for user in users] for worker in workers]
        assert {status for some in answers for status, _, _ in some} == {200}
        return min(age for some in answers for _, _, age in some) > 4 and not any(each.ready() for each in workers)

    until(answered_and_old)
    assert len({tuple(_ask(worker, user)[1] for user in users) for worker in workers}) == 1
    assert {worker.request("/readyz?reads")[0] for worker in workers} == {200}
    scene.start_broker()


def _ask(worker, user):
    with closing(HTTPConnection("127.0.0.1", worker.port, timeout=60)) as connection:
        connection.request("GET", f"/v1/users/{user}")
        response = connection.getresponse()
        return response.status, response.read(), float(response.getheader("X-Ckf-State-Age", "nan"))


def disk_full(scene):
    """No file of the worker's may grow past the size that its own log will reach."""
    worker = scene.running[name := scene.victim()]
    limit = worker.log.stat().st_size + 4096
    resource.prlimit(worker.process.pid, resource.RLIMIT_FSIZE, (limit, limit))
    assert worker.process.wait(120) == 1
    assert "is full" in worker.log.read_text().splitlines()[-1]
    scene.launch(name)


def upstream_transactions_abort(scene):
    for commit in (False, True, False):
        scene.traffic.send_transaction(300, commit)


def partitions_added_to_the_events(scene):
    """Most users' events now arrive in other partitions, while the checker expects their rows in the old ones."""
    rig, topic = scene.rig, scene.rig.topic("events")
    before = len(rig.admin.list_topics(topic, 30).topics[topic].partitions)
    rig.admin.create_partitions([NewPartitions(topic, before + 2)])[topic].result()
    rig.log("events").widen(before + 2)
    added = {before, before + 1}
    until(lambda: added <= {record.partition() for record in rig.log("events").poll()}, what="events in them")


FAULTS = {
    "kill at a random moment": kill_at_a_random_moment,
    **{f"kill after {step}": partial(kill_after, step) for step in ("send", "flush", "offsets", "commit", "store")},
    "kill all at once": kill_all_at_once,
    "sigterm": sigterm,
    **{f"freeze after {step}": partial(freeze_after, step) for step in ("flush", "offsets")},
    "partitions move away and back": partitions_move_away_and_back,
    "one worker to four and back": one_worker_to_more_than_partitions_and_back,
    "folder deleted": folder_deleted,
    "folder stale": folder_stale,
    "folder corrupt": folder_corrupt,
    "folders deleted after compaction": folders_deleted_after_compaction,
    "kill during restore": kill_during_restore,
    "broker restarted and away at start": broker_restarted_and_away_at_start,
    "broker killed": broker_killed,
    "partitions added to the events": partitions_added_to_the_events,
    "upstream transactions abort": upstream_transactions_abort,
    **({"disk full": disk_full} if hasattr(resource, "prlimit") else {}),
}
