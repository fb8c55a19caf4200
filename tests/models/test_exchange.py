"""Several workers that exchange evidence learn nearly what one does."""

import numpy as np
import pytest

from ckf.settings import model_settings
from tests.models.cluster import simulate
from tests.models.samples import DAY, Run, movielens, part, random_sample, random_walks, rmse, sample

each_inference = pytest.mark.parametrize("inference", ["ascent", "moment"])


def evidence_of(run, events):
    evidence = np.zeros((len(run.items), run.model.evidence_width))
    run.learn(events, evidence)
    return evidence


@each_inference
@pytest.mark.parametrize("workers", [2, 3])
def test_workers_predict_ratings_as_well_as_one_and_count_exactly(workers, inference):
    data = movielens()
    run = Run(data, scale="0.5:5:0.5", inference=inference)
    alone = run.learn(data.events).mean
    together, _, items, shared = simulate(run.model, *data, workers)
    assert rmse(together - data.events.value) < rmse(alone - data.events.value) + 0.003
    np.testing.assert_array_equal(items[:, 0], run.items[:, 0])
    assert shared[0] == len(alone)


@pytest.mark.parametrize(("workers", "lag"), [(2, 2), (3, -2)])
def test_each_symbols_drift_series_is_that_of_one_worker(workers, lag):
    days, symbols = np.ogrid[:3000, :12]
    data = random_walks(0.015 * np.exp(0.7 * np.sin(days / 150 + symbols)))
    run = Run(data, "ticks")
    alone = run.learn(data.events).log_drift.reshape(-1, 12)
    together = simulate(run.model, *data, workers, lag)[1].reshape(-1, 12)
    assert min(np.corrcoef(one, other)[0, 1] for one, other in zip(alone.T, together.T, strict=True)) >= 0.97


@each_inference
@pytest.mark.parametrize("preset", ["ratings", "paper-ratings"])
def test_absorbing_one_events_evidence_is_learning_it(preset, inference):
    data = random_sample(model_settings(preset))
    run = Run(data, preset, inference=inference, item_drift_mode="fixed", dim=10 if preset == "ratings" else 5)
    run.learn(data.events)
    owner, event = run.items.copy(), part(data.events, [0])._replace(time=data.events.time[-1:] + 100 * DAY)
    run.model.absorb(owner, np.arange(len(owner)), evidence_of(run, event))
    np.testing.assert_allclose(owner, run.items, rtol=1e-9, atol=1e-12)


def test_an_index_may_repeat():
    data = sample(np.arange(4), 0, [5, 4, 5, 1], 0.0)
    halves = np.vstack([evidence_of(Run(data, no_drift=True), part(data.events, half)) for half in ([0, 1], [2, 3])])
    run, summed = Run(data, no_drift=True), Run(data, no_drift=True).items
    run.model.absorb(run.items, np.zeros(2, int), halves)
    run.model.absorb(summed, np.zeros(1, int), np.c_[[halves[:, :-2].sum(axis=0)], halves[:1, -2:]])
    np.testing.assert_allclose(run.items, summed, rtol=1e-6)
    assert run.items[0, 0] == 4


def test_evidence_older_than_the_row_counts_for_less_and_leaves_its_clock():
    data = sample(np.arange(40), 0, 5, 0.0)
    evidence, moves = evidence_of(Run(data, item_offset_drift=1e-3), data.events), []
    for days in (0, 1000):
        owner = Run(data, item_offset_drift=1e-3)
        owner.learn(sample(0, 0, 3, days * DAY).events)
        owner.model.absorb(owner.items, np.zeros(1, int), evidence)
        item = owner.described("item")[0]
        assert (item["events"], item["timestamp"]) == (41, days * DAY)
        moves.append(item["mean"][-1])
    assert 0 < moves[1] < moves[0] / 2
