"""A scene in which users and items also leave: they are forgotten, withdrawn, or expire. Lists are pushed."""

import itertools
import json
from urllib.parse import quote

from harness.removals import RemovalChecker
from harness.rig import movielens, until
from harness.traffic import Traffic
from tests.chaos.faults import Scene

START, GENERATION, TIME_TO_LIVE = 1_000_000_000, 5000, 40_000
"""In seconds, of which each event takes one. The time to live outlasts any outage, in which producers hold events."""


class Churn(Traffic):
    """Each generation of events has users and items of its own, and the catalogue lists a few of the items."""

    def __init__(self, rig, random):
        super().__init__(rig, random)
        self._rig, self._leavers = rig, itertools.count()
        self._events = map(self._renamed, itertools.count(), itertools.cycle(movielens()))

    def send(self, count, producer=None):
        super().send(count, producer)
        if not producer and self._random.random() < 0.2:
            self._forget_by_event()

    def send_as(self, user, count):
        """Without a key, so that they spread over the partitions."""
        for event in itertools.islice(self._events, count):
            self._random.choice(self._producers).produce(self._topic, json.dumps(event | {"user": user}))

    def _renamed(self, number, event):
        renamed = {name: f"{name}-{event[name]}.{number // GENERATION}" for name in ("user", "item")}
        if number % GENERATION == 0:
            entry = {"item": renamed["item"]}
            self._producers[0].produce(self._rig.topic("items"), json.dumps(entry), entry["item"])
        return event | renamed | {"timestamp": START + number}

    def _forget_by_event(self):
        """In any one partition, which is mostly not the user's own. Some come back at once."""
        user, partition = f"leaver-{next(self._leavers)}", self._random.randrange(self._rig.settings["partitions"])
        events = [event | {"user": user} for event in itertools.islice(self._events, 4)]
        events.insert(self._random.randint(1, 4), {"user": user, "forget": True})
        for event in events:
            self._producers[0].produce(self._topic, json.dumps(event), user, partition)


class ChurningScene(Scene):
    def __init__(self, rig, broker, seed):
        days = TIME_TO_LIVE / 86_400
        rig.settings |= {"expire_users_days": days, "expire_items_days": days, "push_recommendations": 5}
        super().__init__(rig, broker, seed, traffic=Churn, checker=lambda rig: RemovalChecker(rig, TIME_TO_LIVE))
        self._round = 0
        self.traffic.send_as("deleted-0", 10)

    def play(self, fault):
        """First an item of the latest list is withdrawn, and a user is deleted whose events are on their way."""
        user, self._round = f"deleted-{self._round}", self._round + 1
        latest = next(reversed(self.checker.lists.values()), {"items": []})
        items = {each["item"] for each in latest["items"][:1]}
        for item in items:
            self._delete(f"/v1/items/{quote(item)}")
        self.traffic.send(1000)
        self.traffic.send_as(user, 10)
        self.traffic.flush()
        self._delete(f"/v1/users/{user}")
        self.checker.deleted(user)
        self.traffic.send_as(f"deleted-{self._round}", 10)  # So that the next one is also in old data folders.
        super().play(fault)
        for worker in self.running.values():
            assert _answer(worker, f"/v1/users/{user}")[0] == 404
            until(lambda worker=worker: not self.checker.withdrawn & _offered(worker, self.checker.withdrawn))
        assert items <= self.checker.withdrawn
        self.checker.all_workers_know(self.checker.withdrawn)

    def finish(self):
        until(lambda: not self.checker.overdue(GENERATION), what="what is due to expire")
        super().finish()
        self.checker.settle_and_check()
        self.checker.check_lists()

    def _delete(self, path):
        assert _answer(self.running[self.victim()], path, "DELETE")[0] in (200, 202)


def _offered(worker, items):
    """Those of these items that the worker would put in a guest's list."""
    body = json.dumps({"among": sorted(items), "n": 100})
    status, listed = _answer(worker, "/v1/recommendations", "POST", body)
    assert status == 200, listed
    return {each["item"] for each in json.loads(listed)["items"]}


def _answer(worker, path, method="GET", body=None):
    def unless_busy():
        answer = worker.request(path, method, {"Content-Type": "application/json"} if body else None, body)
        return answer if answer[0] not in (0, 503) else None

    return until(unless_busy, what=f"an answer to {path}")
