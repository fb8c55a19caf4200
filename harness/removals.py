"""The checker for an app whose users are forgotten, whose state expires, and which pushes lists."""

import json
from collections import defaultdict

from harness.checker import BUNDLE, TOPICS, Checker, bundled, learnt_count, same

CHECKPOINT = b"\xffcheckpoint"


class RemovalChecker(Checker):
    """The traffic must not return to a user or an item after its time to live, and must keep the events of one who
    sends a forget event in one partition. Then what should be left follows from the records alone.
    """

    topics = (*TOPICS, "items", "recommendations")

    def __init__(self, rig, time_to_live):
        super().__init__(rig)
        self._time_to_live, self._now = time_to_live, 0
        self._last_times = {"users": {}, "items": {}}
        self._held, self._returned = {"users": {}, "items": {}}, set()
        self._removed = {"users": {}, "items": {}}
        """How many events each had learnt when its row was deleted."""
        self._unfinished = defaultdict(list)
        self._deleted, self._listed, self.lists = set(), set(), {}
        self.forgotten, self.withdrawn = set(), set()
        self._known_withdrawn, self._wrongly_listed = set(), set()

    def deleted(self, user):
        """A worker has accepted the request, after the user's last event had reached Kafka."""
        self._deleted.add(user)
        self.forgotten.add(user)

    def all_workers_know(self, withdrawn):
        """From now on no list may have these items."""
        self._rig.log("recommendations").catch_up()
        self._read()
        self._known_withdrawn |= withdrawn

    def expired(self, kind):
        return self._removed[kind].keys() - self.forgotten

    def overdue(self, grace):
        """The users and items that are still held, so many seconds of event time after they were due."""
        self._read()
        due = self._now - self._time_to_live - grace
        held = {name for kind, some in self._held.items() for name in some if self._last_times[kind][name] < due}
        return held - self._listed

    def _complete(self):
        self._catch_up()
        stored = self._stored_counts()[0]
        return super()._complete() and all(self._users[user] or user not in stored for user in self.forgotten)

    def _check(self):
        for kind, last_times in self._last_times.items():
            early = [name for name in self.expired(kind) if last_times[name] + self._time_to_live >= self._now]
            assert not early, f"{kind} expired early: {early[:5]}"
        assert not self._listed & self.expired("items"), "items of the catalogue expired"
        assert not (back := self._returned - self.forgotten), f"back after they had expired: {sorted(back)[:5]}"
        assert not self._wrongly_listed, f"withdrawn items in pushed lists: {sorted(self._wrongly_listed)[:5]}"
        super()._check()
        # One who is due may expire between the reading of one topic and the other.
        current = {user for user, time in self._last_times["users"].items() if time + self._time_to_live >= self._now}
        self.check_lists(current)

    def check_lists(self, users=None):
        """Each user who is held has a list that knows all their events, and nobody else has one."""
        users = self._last_times["users"] if users is None else users
        listed = {user: self.lists[user]["user_events"] for user in users if user in self.lists}
        same(listed, {user: self._held["users"].get(user, 0) for user in users}, "events that each pushed list knows")

    def _stored_counts(self):
        """What has expired counts as it was then."""
        users, items, shared = super()._stored_counts()
        expired_users = {user: count for user, count in self._removed["users"].items() if self._users[user]}
        return expired_users | users, self._removed["items"] | items, shared

    def _sent(self, place, event):
        if event.get("forget"):
            self.forgotten.add(event["user"])
            del self._users[event["user"]]
            return
        super()._sent(place, event)
        self._now = max(self._now, event["timestamp"])
        for times, name in zip(self._last_times.values(), (event["user"], event["item"]), strict=True):
            times[name] = max(times.get(name, 0), event["timestamp"])

    def _stored(self, topic, record):
        """Expiry goes on during a check, so posteriors count only once their commit's checkpoint has been read."""
        key, value = record.key(), record.value()
        if topic == "users-changelog":
            super()._stored(topic, record)
            if key[0] != 0xFF:
                self._hold("users", key.decode(), learnt_count(value) if value else 0)
            return
        self._unfinished[record.partition()].append(record)
        for each in self._unfinished.pop(record.partition()) if key == CHECKPOINT else ():
            super()._stored(topic, each)
            for item, row in bundled(each.value())[1].items() if each.key().startswith(BUNDLE) and each.value() else ():
                self._hold("items", item.decode(), learnt_count(row))

    def _hold(self, kind, name, count):
        held, removed = self._held[kind], self._removed[kind]
        if count:
            held[name] = count
            if removed.pop(name, None):
                self._returned.add(name)
        elif name in held:
            removed[name] = held.pop(name)

    def _read(self):
        super()._read()
        for user in self._deleted:
            del self._users[user]
        for entry in (json.loads(record.value()) for record in self._new("items")):
            self._listed.discard(entry["item"])
            (self._listed if entry.get("available", True) else self.withdrawn).add(entry["item"])
        for record in self._new("recommendations"):
            self.lists.pop(user := record.key().decode(), None)  # So that the latest comes last.
            if record.value():
                self.lists[user] = json.loads(record.value())
                self._wrongly_listed |= self._known_withdrawn & {each["item"] for each in self.lists[user]["items"]}
