"""However long a gap is, it adds a bounded amount of doubt."""

import numpy as np
import pytest

from ckf.settings import PRESETS, model_settings
from tests.models.samples import DAY, Run, part, random_sample, sample

YEAR_ONE, NOW = -62_135_596_800.0, 1.7e9


@pytest.mark.parametrize("preset", [name for name in PRESETS if not model_settings(name).choices])
def test_a_forecast_widens_up_to_the_stated_gap_and_no_further(preset):
    bound = 18_250 if preset == "matches" else 3650
    data = random_sample(model_settings(preset))
    run, last = Run(data, preset), part(data.events, slice(-1, None))
    run.learn(data.events)

    def std(days):
        return run.model.predict(last._replace(time=last.time + days * DAY), *run.tables).std[0]

    # The margin is for a clock that is ahead of the last event.
    assert std(bound - 50) != std(bound + 50) == std(4_000_000)


def test_a_gap_leaves_choices_no_vaguer_than_a_newcomer():
    data = sample("ann", ["alien", "brazil"], 1, [YEAR_ONE, NOW])
    run = Run(data, "interactions")
    prior = np.diag(run.described("user")[0]["covariance"])
    run.learn(data.events)
    assert (np.diag(run.described("user")[0]["covariance"]) <= prior).all()


def test_an_item_whose_first_rating_has_an_unset_time_does_not_rank_first():
    rng, count = np.random.default_rng(0), 6000
    items = rng.integers(201, size=count)
    stars = np.clip(np.rint(rng.normal(3.5, 0.4, 201)[items] + rng.normal(0, 0.8, count)), 1, 5)
    users, times = np.r_[900, rng.integers(300, size=count), 901], np.r_[YEAR_ONE, NOW + 60 * np.arange(count + 1)]
    data = sample(users, np.r_[999, items, 999], np.r_[3, stars, 5], times)
    run = Run(data)
    run.learn(data.events)
    scores = run.model.scores(run.model.first_users(["new"])[0], run.items, run.shared, times[-1])
    assert (scores > scores[-1]).sum() >= 10
    assert run.described("item")[-1]["covariance"][-1][-1] < run.model.settings.item_offset_variance


@pytest.mark.parametrize("direction", [1, -1])
def test_evidence_crosses_a_gap_as_if_it_were_3650_days(direction):
    def absorbed(days):
        here, there = sample("ann", "alien", 3, NOW), sample("bob", "alien", 5, NOW + direction * days * DAY)
        owner, sender = Run(here), Run(there)
        owner.learn(here.events)
        sender.learn(there.events, evidence := np.zeros((1, sender.model.evidence_width)))
        owner.model.absorb(owner.items, np.zeros(1, np.int64), evidence)
        return owner.described("item")[0]["covariance"]

    assert absorbed(3600) != absorbed(3650) == absorbed(700_000)
