"""Intervals, covariances and a portfolio's risk, on simulated markets whose truth is known."""

import numpy as np
import pytest
from scipy import stats

from ckf import Filter, InputError
from ckf.intervals import StudentT
from tests.models import feeds
from tests.models.feeds import MONDAY
from tests.models.samples import DAY

# Two sectors in one market, and an inverse fund on the first.
LOADINGS = np.array([[0.6, 0.6, 0]] * 4 + [[0.6, 0, 0.6]] * 4 + [[-0.6, -0.6, 0]])
CORRELATION = LOADINGS @ LOADINGS.T + 0.28 * np.eye(9)
SYMBOLS = [str(number) for number in range(9)]


def correlation(matrix):
    return matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))


@pytest.fixture(scope="module")
def market():
    ckf = Filter("returns")
    ckf.learn_many(*feeds.correlated(CORRELATION, 1500))
    return ckf


@pytest.mark.parametrize(
    ("preset", "degrees", "seconds", "steps"),
    [("ticks", 3, 300, 12), ("ticks", 1000, DAY, 1), ("returns", 3, DAY, 1), ("levels", 1000, 300, 12)],
)
def test_intervals_hold_for_heavy_tails_and_for_light_ones(preset, degrees, seconds, steps):
    count = 4000 * steps
    prices = 50 * np.exp(np.cumsum(0.0005 * np.random.default_rng(0).standard_t(degrees, count)))
    times, ckf, misses = MONDAY + seconds * np.arange(count), Filter(preset), []
    for end in range(steps, count - steps, steps):
        ckf.learn_many(["A"] * steps, None, prices[end - steps : end], times[end - steps : end])
        bounds = [ckf.interval("A", time=times[end - 1 + steps], level=level) for level in (0.95, 0.99)]
        misses.append([not low <= prices[end - 1 + steps] <= high for low, high in bounds])
    outside_95, outside_99 = np.mean(misses, axis=0)
    assert 0.04 < outside_95 < 0.06
    assert 0.006 < outside_99 < 0.015


@pytest.mark.parametrize("preset", ["ticks", "returns", "levels"])
def test_a_tick_is_outside_exactly_when_the_interval_for_its_time_says_so(preset):
    prices, times = (column[::10] for column in feeds.sessions(50, 0.02, weeks=6))
    ckf, found = Filter(preset), []
    for price, time in zip(prices, times, strict=True):
        bounds = {level: ckf.interval("A", time=time, level=level / 100) for level in (95, 99)}
        found.append(max((level for level, (low, high) in bounds.items() if not low <= price <= high), default=0))
        assert ckf.learn_many(["A"], None, [price], [time]).outside[0] == found[-1]
    assert set(found) == {0, 95, 99}


def test_the_interval_of_a_rating_runs_between_levels():
    ckf = Filter("ratings")
    assert ckf.interval("ann", "alien", level=0.999) == (1, 5)
    assert ckf.interval("ann", "alien", level=0.01) == (3, 3)


@pytest.mark.parametrize("degrees", [2, 4, 30])
def test_two_quantiles_give_back_their_distribution(degrees):
    truth = stats.t(degrees, scale=0.7)
    found = StudentT.through(*truth.ppf([0.975, 0.995]))
    assert found.exceeded(0.001) == pytest.approx(truth.isf(0.001), rel=1e-3)
    assert found.mean_beyond(0.01) == pytest.approx(truth.expect(lb=truth.isf(0.01), conditional=True), rel=1e-3)


def test_the_covariance_is_near_the_truth_and_grows_with_the_horizon(market):
    matrix = market.covariance(SYMBOLS)
    assert np.abs(correlation(matrix) - CORRELATION).mean() < 0.06
    np.testing.assert_allclose(np.sqrt(matrix.diagonal()), 0.02, rtol=0.35)
    np.testing.assert_array_equal(matrix, matrix.T)
    np.testing.assert_allclose(market.covariance([2, 0], 10 * DAY), 10 * matrix[np.ix_([2, 0], [2, 0])])


def test_what_learning_reports_builds_the_same_matrix():
    ckf = Filter("returns")
    learnt = ckf.learn_many(*feeds.correlated(CORRELATION, 100))
    loadings, own, volatility = learnt.loadings[-9:], learnt.own_share[-9:], learnt.volatility[-9:]
    built = (loadings @ loadings.T + np.diag(own)) * np.outer(volatility, volatility)
    np.testing.assert_allclose(built, ckf.covariance(SYMBOLS))
    np.testing.assert_allclose(ckf.describe("user", 8)["loadings"], loadings[-1])


def test_trades_that_never_coincide_show_their_correlation():
    symbols, _, prices, times = feeds.correlated(0.3 * np.eye(3) + 0.7, 300_000, 1.0)
    kept, ckf = np.random.default_rng(0).random(len(times)) < 0.2, Filter("returns")
    ckf.learn_many(symbols[kept], None, prices[kept], times[kept])
    np.testing.assert_allclose(correlation(ckf.covariance(range(3)))[0, 1:], 0.7, atol=0.12)


def test_a_thousand_symbols_with_twins_and_a_short_history_have_a_positive_definite_matrix():
    symbols, _, prices, times = feeds.correlated(np.eye(500), 30)
    ckf = Filter("returns")
    ckf.learn_many(np.c_[symbols, np.char.add(symbols, "b")].ravel(), None, prices.repeat(2), times.repeat(2))
    assert np.linalg.eigvalsh(ckf.covariance([*range(500), *(f"{n}b" for n in range(500))])).min() > 0


def test_the_closest_peers_are_those_of_the_sector(market):
    peers = market.similar("0", 20)
    assert {symbol for symbol, _ in peers[:3]} == {"1", "2", "3"}
    assert len(peers) == 8
    assert market.similar("0", 2, offset=1, exclude=peers[0][0]) == peers[2:4]
    assert market.similar("0", among=[0, 8]) == peers[-1:]
    assert peers[-1] == ("8", pytest.approx(correlation(market.covariance([0, 8]))[0, 1]))


def test_risk_agrees_with_the_matrix_and_scales_with_the_amounts(market):
    weights = {"0": 600.0, "4": 400.0, "8": 100.0, "5": 0.0}
    risk, amounts = market.risk(weights), np.array(list(weights.values()))
    parts = amounts * (market.covariance(weights) @ amounts)
    assert risk.std == pytest.approx(np.sqrt(parts.sum()))
    assert risk.shares == pytest.approx(dict(zip(weights, parts / parts.sum(), strict=True)))
    assert risk.shares["8"] < 0 < risk.std < market.risk(weights, level=0.95).value_at_risk < risk.value_at_risk
    assert risk.value_at_risk < risk.expected_shortfall
    assert market.risk({name: amount / 1000 for name, amount in weights.items()})[:3] == pytest.approx(
        np.divide(risk[:3], 1000)
    )
    assert market.risk({"0": 0}) == (0, 0, 0, {"0": 0})


def test_a_hedge_with_an_inverse_fund_lowers_the_value_at_risk(market):
    assert market.risk({"0": 1, "8": 1}).value_at_risk < 0.6 * market.risk({"0": 1, "1": 1}).value_at_risk


def test_the_value_at_risk_is_passed_about_as_often_as_it_should_be():
    symbols, _, prices, times = feeds.correlated(CORRELATION[:8, :8], 5000)
    moves = np.diff(np.log(prices.reshape(-1, 8)), axis=0, prepend=np.log(50))
    moves *= np.sqrt(3 / np.random.default_rng(1).chisquare(5, (5000, 1)))
    prices, ckf, passed = 50 * np.exp(moves.cumsum(axis=0)), Filter("returns"), []
    for day in range(4999):
        ckf.learn_many(symbols[:8], None, prices[day], times[8 * day : 8 * day + 8])
        passed.append(-moves[day + 1].sum() > ckf.risk(dict.fromkeys(range(8), 1)).value_at_risk)
    assert 0.007 < np.mean(passed[200:]) < 0.013


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda ckf: ckf.covariance(["0", "IBM"]), "IBM.* is unknown"),
        (lambda ckf: ckf.similar("IBM"), "IBM.* is unknown"),
        (lambda ckf: ckf.similar("0", 2.5), "n cannot be 2.5"),
        (lambda ckf: ckf.covariance([]), "from 1 to 1,000"),
        (lambda ckf: ckf.covariance(range(1001)), "from 1 to 1,000"),
        (lambda ckf: ckf.covariance(["0", 0]), "given twice"),
        (lambda ckf: ckf.covariance(["0"], horizon=0), "horizon cannot be 0"),
        (lambda ckf: ckf.covariance(["0"], horizon="1d"), "give seconds"),
        (lambda ckf: ckf.risk({"0": np.nan}), "finite number"),
        (lambda ckf: ckf.risk({"0": "much"}), "not a number"),
        (lambda ckf: ckf.risk([0.5, 0.5]), "map each symbol"),
        (lambda ckf: ckf.risk({"0": 1}, level=99), "level cannot be 99"),
        (lambda ckf: ckf.interval("0", level=1), "level cannot be 1"),
        (lambda _: Filter("ticks").covariance(["0"]), "use preset returns"),
        (lambda _: Filter("levels").similar("0"), "use preset returns"),
        (lambda _: Filter("ratings").risk({"0": 1}), "use preset returns"),
    ],
)
def test_a_question_that_has_no_answer_is_told_why(market, ask, cause):
    with pytest.raises(InputError, match=cause):
        ask(market)
