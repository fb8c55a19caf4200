import json

import pytest

from state_store import CorruptStoreError, DataFolder, Shard, Store, StoreError, Update

ONE, TWO = Shard(1, 0), Shard(1, 1)


@pytest.fixture
def store(tmp_path):
    store = Store(tmp_path / "db")
    yield store
    store.close()


def test_rows_and_positions_survive_reopening(tmp_path):
    store = Store(tmp_path)
    store.write({ONE: Update({b"a": b"1", b"b": b"2"}, 7), TWO: Update({b"a": b"other"}, 3)})
    store.write({ONE: Update({b"b": None}, 9)})
    store.close()
    store = Store(tmp_path)
    assert store.get(ONE, [b"a", b"b"]) == [b"1", None]
    assert list(store.scan(TWO)) == [(b"a", b"other")]
    assert {shard: position.offset for shard, position in store.positions().items()} == {ONE: 9, TWO: 3}
    store.close()


def test_a_failed_write_moves_neither_rows_nor_position(store):
    with pytest.raises(Exception, match="bytes"):
        store.write({ONE: Update({b"a": b"1", b"b": "not bytes"}, 7)})
    assert (store.get(ONE, [b"a"]), store.positions()) == ([None], {})


def test_dropping_a_shard_leaves_its_neighbour(store):
    store.write({ONE: Update({b"\xff\xff": b"1"}, 1), TWO: Update({b"": b"2"}, 1)})
    store.drop(ONE)
    assert (store.get(ONE, [b"\xff\xff"]), store.peek(TWO, b""), list(store.positions())) == ([None], b"2", [TWO])


def test_a_count_is_of_the_live_rows_of_one_shard(store):
    store.write({ONE: Update({b"": b"", b"a": b"1", b"\xff": bytes(500)}, 1), TWO: Update({b"": b"2"}, 1)})
    store.write({ONE: Update({b"a": None, b"never": None, b"\xff": b"again"}, 2)})
    assert [store.count(shard) for shard in (ONE, TWO, Shard(2, 0))] == [2, 1, 0]


def filled(path):
    store = Store(path)
    store.write({ONE: Update({b"%05d" % n: bytes(500) for n in range(2000)}, 1)})
    store.close()


@pytest.mark.parametrize(
    "read", [lambda s: list(s.scan(ONE)), lambda s: s.get(ONE, [b"%05d" % n for n in range(2000)])]
)
@pytest.mark.parametrize("pattern", ["*.sst", "*.blob"])
def test_a_damaged_block_is_an_error_and_not_a_missing_row(tmp_path, read, pattern):
    filled(tmp_path)
    (table,) = tmp_path.glob(pattern)
    with table.open("r+b") as file:
        file.seek(table.stat().st_size // 2)
        file.write(b"damage")
    store = Store(tmp_path)
    with pytest.raises(CorruptStoreError):
        read(store)
    with pytest.raises(CorruptStoreError):
        store.check()
    store.clear()
    store.check()
    assert (store.positions(), list(store.scan(ONE))) == ({}, [])
    store.close()


@pytest.mark.parametrize("pattern", ["CURRENT", "MANIFEST*", "*.sst", "*.blob", "OPTIONS*", "*.json", "*"])
@pytest.mark.parametrize("damage", [lambda file: file.write_bytes(b"\xffjunk" * 50), lambda file: file.unlink()])
def test_damaged_files_leave_all_rows_or_none(tmp_path, pattern, damage):
    filled(tmp_path / "db")
    for file in list((tmp_path / "db").glob(pattern)):
        damage(file)
    store = Store(tmp_path / "db")
    try:
        list(store.scan(ONE))
    except CorruptStoreError:
        store.clear()
    assert (len(list(store.scan(ONE))), len(store.positions())) in ((0, 0), (2000, 1))
    store.close()


def test_a_folder_serves_one_process_and_one_owner(tmp_path):
    folder = DataFolder(tmp_path)
    folder.claim(app="a")
    with pytest.raises(StoreError, match="in use"):
        DataFolder(tmp_path)
    folder.close()
    again = DataFolder(tmp_path)
    assert again.name == folder.name
    with pytest.raises(StoreError, match="its app is 'a'"):
        again.claim(app="b")
    again.close()


def test_tables_whose_label_is_lost_are_not_trusted(tmp_path):
    filled(tmp_path / "rocksdb")
    (tmp_path / "label.json").write_bytes(b"\xff")
    folder = DataFolder(tmp_path)
    folder.claim(app="a")
    assert not folder.tables.exists()
    folder.close()


def test_a_newer_folder_is_refused_and_left_alone(tmp_path):
    (tmp_path / "label.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(StoreError, match="newer"):
        DataFolder(tmp_path)
    assert json.loads((tmp_path / "label.json").read_text()) == {"format": 2}
