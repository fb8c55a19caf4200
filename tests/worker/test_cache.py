from ckf.numerics.spans import Spans
from streams.worker.cache import RowCache


def put(cache, rows):
    cache.put(Spans.of(list(rows)), Spans.of(list(rows.values())))


def test_a_deleted_row_does_not_return_from_the_older_generation():
    cache = RowCache(10_000)
    put(cache, {"a": "x" * 4000})
    put(cache, {"b": "y" * 4000})
    assert cache.get(Spans.of(["a"])).tolist() == ["x" * 4000]
    put(cache, {"a": ""})
    assert cache.get(Spans.of(["a", "b"])).tolist() == ["", "y" * 4000]


def test_rows_too_many_to_keep_leave_no_earlier_one_behind():
    cache = RowCache(10_000)
    put(cache, {"a": "old"})
    put(cache, {"a": "x" * 6000})
    assert cache.get(Spans.of(["a"])).tolist() == [""]


def test_it_keeps_recent_rows_within_its_bound():
    cache, keys = RowCache(100_000), list(map(str, range(1000)))
    for key in keys:
        put(cache, {key: key.ljust(1000), "hot": key})
    held = {key: row for key, row in zip(keys, cache.get(Spans.of(keys)).tolist(), strict=True) if row}
    assert 40 <= len(held) <= 100
    assert all(row == key.ljust(1000) for key, row in held.items())
    assert cache.get(Spans.of(["hot"])).tolist() == [keys[-1]]
