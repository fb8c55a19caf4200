import pickle

import numpy as np
import pytest

from ckf import Filter, InputError


@pytest.mark.parametrize("preset", ["ratings", "answers"])
def test_one_event_at_a_time_gives_the_same_bits_as_a_batch(preset):
    rng, single, batch = np.random.default_rng(0), Filter(preset), Filter(preset)
    users, items = rng.integers(20, size=(2, 400)).tolist()
    values = (rng.integers(1, 6, 400) if preset == "ratings" else rng.integers(2, size=400)).tolist()
    times = (1.7e9 + 3600 * (np.arange(400) + rng.integers(50, size=400))).tolist()
    times[5::7] = [None] * len(times[5::7])
    expected = batch.learn_many(users, items, values, times)
    for number, (user, item, value, time) in enumerate(zip(users, items, values, times, strict=True)):
        before, found = single.predict(user, item, time), single.learn(user, item, value, time)
        assert found == (expected.mean[number], expected.std[number], tuple(expected.probabilities[number]))
        assert before.mean == pytest.approx(found.mean, abs=1e-6)
    assert single.recommend(0) == batch.recommend(0)
    with pytest.raises(InputError, match="not on the scale"):
        single.learn("new", 0, 7)
    assert single.describe("user", "new")["events"] == 0


@pytest.mark.parametrize("preset", ["paper-stocks", "ticks", "returns", "matches", "interactions"])
def test_so_it_does_for_the_other_kinds_of_event(preset):
    rng, single, batch = np.random.default_rng(0), Filter(preset), Filter(preset)
    users, items, homes = rng.integers(5, size=60), rng.integers(5, 12, 60), rng.integers(-1, 2, 60)
    values, times = 100 + rng.random(60), 1_700_000_000 + 20_000 * np.arange(60)
    if preset in ("matches", "interactions"):
        values = rng.integers(3, size=60) / 2 if preset == "matches" else None
    else:
        items = None
    expected = batch.learn_many(users, items, values, times, home=homes)
    columns = ([None] * 60 if column is None else column for column in (users, items, values, times))
    found = [single.learn(*event, home=home)[:2] for *event, home in zip(*columns, homes, strict=True)]
    assert found == list(zip(expected.mean, expected.std, strict=True))
    for value in (np.inf, np.nan, 10**400, "much"):
        with pytest.raises(InputError):
            single.learn("new", None if items is None else 5, value)
    if preset in ("ticks", "returns"):
        with pytest.raises(InputError, match="not positive"):
            single.learn("new", None, -1)
    assert single.describe("user", "new")["events"] == 0
    assert single.predict(0, 5) == batch.predict(0, 5) and single.recommend(0) == batch.recommend(0)


def test_a_filter_that_has_been_used_can_be_pickled():
    ckf = Filter()
    ckf.learn("ann", "alien", 5)
    before, copy = ckf.predict("ann", "alien"), pickle.loads(pickle.dumps(ckf))
    assert copy.predict("ann", "alien") == before
    assert copy.learn("ann", "alien", 2) == ckf.learn("ann", "alien", 2)
    assert copy.learn_many(["ann"], ["alien"], [4]).mean == ckf.learn_many(["ann"], ["alien"], [4]).mean


def test_a_side_is_never_offered_itself():
    ckf = Filter("matches")
    ckf.learn("north", "south", 1)
    assert [side for side, _ in ckf.recommend("north")] == ["south"]
