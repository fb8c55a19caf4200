from hypothesis import given
from hypothesis import strategies as st

from ckf.numerics.ids import IdTable, Names
from ckf.numerics.spans import Spans

ids = st.lists(st.text("a\0é", max_size=4), max_size=40)


@given(st.lists(ids, max_size=5), ids)
def test_the_table_does_what_a_dict_does(batches, sought):
    table, slots = IdTable(), {}
    for batch in batches:
        assert table.add(Spans.of(batch)).tolist() == [slots.setdefault(name, len(slots)) for name in batch]
    assert table.find(Spans.of(sought)).tolist() == [slots.get(name, -1) for name in sought]
    assert (dict(table), list(Names(table))) == (slots, list(slots))
    assert "\ud800" not in table


@given(st.lists(st.text("abé", max_size=4)))
def test_spans_sort_as_their_bytes_do(names):
    spans = Spans.of(names)
    assert list(spans.take(spans.order()).strings()) == sorted(map(str.encode, names))
