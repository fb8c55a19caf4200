import sys

import numpy as np
import pytest

from ckf import Filter, InputError


@pytest.fixture(params=["ratings", "interactions"])
def shop(request):
    ckf = Filter(request.param)
    ckf.learn_many("uuvvw", "abbcd", [5, 4, 5, 3, 2] if request.param == "ratings" else None)
    tags = {"a": ["red"], "b": ["red", "big"], "c": ["big"], "new": ["red"]}
    ckf.update_items({"item": item, "tags": some, "price": 3} for item, some in tags.items())
    return ckf


def listed(ckf, **limits):
    return {name for name, _ in ckf.recommend("u", **limits)}


def test_lists_are_limited_by_tag_among_and_exclude(shop):
    assert listed(shop) == {*"abcd", "new"}
    assert listed(shop, tag="red") == {"a", "b", "new"}
    assert listed(shop, tag=["red", "big"], exclude=["a"], among=["a", "c", "d", "unknown"]) == {"c"}
    assert listed(shop, tag="none") == listed(shop, among=[]) == set()


def test_a_withdrawn_item_is_never_listed_until_it_returns_also_after_saving(shop, tmp_path):
    shop.update_items([{"item": "b", "available": False}])
    shop.save(tmp_path / "shop")
    loaded = Filter.load(tmp_path / "shop")
    assert listed(loaded, explore=True) == {*"acd", "new"} and listed(loaded, among=["b"]) == set()
    assert {name for name, _ in loaded.similar("a")} == {"c", "d", "new"}
    loaded.update_items([{"item": "b", "tags": ["blue"]}])
    assert (listed(loaded, tag="blue"), listed(loaded, tag="big")) == ({"b"}, {"c"})


def test_tags_may_be_an_array_as_in_a_data_frame_that_was_read_from_parquet(shop):
    shop.update_items([{"item": "d", "tags": np.array(["blue", "big"], object)}])
    assert listed(shop, tag="blue") == {"d"}


def test_any_count_beyond_the_catalogue_lists_all_of_it(shop):
    assert shop.recommend("u", sys.maxsize) == shop.recommend("u", 5)
    assert shop.recommend("u", offset=sys.maxsize) == []


@pytest.mark.parametrize(
    "entry", [{}, "item", {"item": ""}, {"item": "x", "tags": "red"}, {"item": "x", "available": "no"}]
)
def test_one_bad_entry_refuses_all(shop, entry):
    with pytest.raises(InputError):
        shop.update_items([{"item": "fine"}, entry])
    assert "fine" not in listed(shop)
