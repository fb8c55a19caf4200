"""Checks exactly-once from committed records and stored state alone. It shares no code with the worker."""

import functools
import json
import struct
from collections import Counter, defaultdict

import numpy as np
from confluent_kafka import murmur2
from rocksdict import AccessType, Options, Rdict

from harness.rig import until

TOPICS = ("events", "predictions", "dead-letters", "users-changelog", "posteriors")
BUNDLE = "\U0010ffff".encode()


def learnt_count(row):
    version, count = struct.unpack_from("<Bd", row)
    assert version in (1, 2, 3)
    return count


def bundled(value):
    """A bundle's number, and its rows by id, each as if it were a record of its own."""
    version, count, size, _, number = struct.unpack_from("<BIIIq", value)
    sizes, row_at = (
        (struct.unpack_from(f"<{count}I", value, 21), 21 + 4 * count) if version > 2 else ([size] * count, 21)
    )
    lengths = struct.unpack_from(f"<{count}H", value, row_at + sum(sizes))
    rows, id_at = {}, row_at + sum(sizes) + 2 * count
    for size, length in zip(sizes, lengths, strict=True):
        rows[value[id_at : id_at + length]] = value[:1] + value[row_at : row_at + size]
        row_at, id_at = row_at + size, id_at + length
    return number, rows


def unbundled(records):
    """What is left of one partition of the posteriors, by key, once later bundles have replaced earlier rows."""
    rows = {key: value for key, value in records.items() if value and not key.startswith(BUNDLE)}
    bundles = [_bundled(value) for key, value in records.items() if value and key.startswith(BUNDLE)]
    for _, some in sorted(bundles, key=lambda bundle: bundle[0]):
        rows |= some
    return rows


_bundled = functools.lru_cache(5000)(bundled)


class Checker:
    """The traffic marks each record that should become a dead letter with the header ``bad``."""

    topics = TOPICS

    def __init__(self, rig):
        self._rig = rig
        self._seen = dict.fromkeys(self.topics, 0)
        self.good, self.bad = {}, set()
        self._predicted, self._dead = Counter(), Counter()
        self._users, self._items = Counter(), Counter()
        self._records = {name: defaultdict(dict) for name in ("users-changelog", "posteriors")}

    def settle_and_check(self, watch=lambda: None):
        """Wait for the workers to finish what has been sent, then demand that every count is exact."""
        self._rig.log("events").catch_up()

        def settled():
            watch()
            self._read()
            answered = len(self._predicted) + len(self._dead) >= len(self.good) + len(self.bad)
            return answered and self._complete()

        try:
            until(settled, 120, "every event to be answered and learnt")
        finally:
            self._catch_up()
            self._check()

    def check_folder(self, data_dir):
        """A stopped worker's tables hold exactly what the changelogs held at the positions stored with them."""
        tables = Rdict(str(data_dir / "rocksdb"), Options(raw_mode=True), access_type=AccessType.read_only(False))
        stored = dict(tables.items())
        tables.close()
        positions = {key[1:]: struct.unpack(">qd", row)[0] for key, row in stored.items() if key[0] == 0}
        assert positions
        expected = {}
        for table, name in ((1, "users-changelog"), (2, "posteriors")):
            for record in self._rig.log(name).catch_up():
                shard = struct.pack(">BI", table, record.partition())
                if record.offset() < positions.get(shard, 0):
                    expected[shard + record.key()] = record.value()
        rows = {key: row for key, row in stored.items() if key[0] not in (0, 0xFF)}
        for shard in positions:
            found, wanted = (
                {key[5:]: row for key, row in each.items() if key[:5] == shard} for each in (rows, expected)
            )
            assert found.keys() == {key for key, row in wanted.items() if row}
            assert unbundled(found) == unbundled(wanted)
        assert {key[:5] for key in rows} <= positions.keys()

    def _catch_up(self):
        for name in self.topics:
            self._rig.log(name).catch_up()
        self._read()

    def _complete(self):
        sent = self._users.total(), len(self.good), len(self.good)
        return all(sum(counts.values()) >= total for counts, total in zip(self._stored_counts(), sent, strict=True))

    def _check(self):
        same(self._predicted, Counter(self.good.keys()), "predictions per event")
        same(self._dead, Counter(self.bad), "dead letters per bad record")
        users, items, shared = self._stored_counts()
        same(users, self._users, "events learnt per user")
        same(items, self._items, "events learnt per item")
        assert sum(shared.values()) == len(self.good)

    def _stored_counts(self):
        tables, partitions = [{}, {}], self._rig.settings["partitions"]
        for table, records in zip(tables, self._records.values(), strict=True):
            for partition, rows in records.items():
                table |= (rows := unbundled(rows))
                assert all(key[0] == 0xFF or murmur2(key, partitions) == partition for key in rows)
        counts = ({key.decode(): learnt_count(row) for key, row in t.items() if key[0] != 0xFF} for t in tables)
        users, items = ({name: count for name, count in some.items() if count} for some in counts)
        shared = [learnt_count(row) for key, row in tables[1].items() if key.startswith(b"\xffshared")]
        return users, items, {"shared": max(shared, default=0)}

    def _new(self, name):
        records = self._rig.log(name).poll()
        new, self._seen[name] = records[self._seen[name] :], len(records)
        return new

    def _read(self):
        for record in self._new("events"):
            if record.headers():
                self.bad.add((record.partition(), record.offset()))
            elif record.value() is not None:
                self._sent((record.partition(), record.offset()), json.loads(record.value()))
        for record in self._new("predictions"):
            prediction = json.loads(record.value())
            source = prediction["source"]["partition"], prediction["source"]["offset"]
            self._predicted[source] += 1
            event = self.good.get(source, {})
            assert [prediction[name] for name in ("user", "item", "observed", "timestamp")] == list(event.values())
            assert np.isfinite([prediction["mean"], prediction["std"], *prediction["probabilities"]]).all()
        for record in self._new("dead-letters"):
            headers = dict(record.headers())
            self._dead[int(headers["partition"]), int(headers["offset"])] += 1
        for name in self._records:
            for record in self._new(name):
                self._stored(name, record)

    def _sent(self, place, event):
        self.good[place] = event
        self._users[event["user"]] += 1
        self._items[event["item"]] += 1

    def _stored(self, topic, record):
        self._records[topic][record.partition()][record.key()] = record.value()


def same(found, expected, what):
    wrong = {key: (found.get(key, 0), expected.get(key, 0)) for key in {*found, *expected}}
    wrong = {key: pair for key, pair in wrong.items() if pair[0] != pair[1]}
    assert not wrong, f"{what}: {len(wrong)} differ, as (found, expected): {list(wrong.items())[:5]}"
