"""The covariance of symbols' log returns and the risk of a portfolio, for the library and HTTP alike.

Everything follows from each symbol's ``Exposures``, so symbols that live on different workers can be brought together.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ckf.coercion import name_of, numbers
from ckf.errors import InputError, shown
from ckf.events import Floats
from ckf.intervals import StudentT, check_level
from ckf.models.family import EVENTS, LONGEST_GAP, SECONDS_PER_DAY, Exposures
from ckf.models.model import Model
from ckf.recommending.request import Filters, check_counts

MOST_SYMBOLS = 1000
USUAL_LEVEL = 0.99

_MARKET_TAILS = np.array([2.07, 3.28])
"""Those of a broad portfolio of stocks, as in ``Exposures``. They suit its losses, which are larger than its gains."""


class UnknownSymbolError(InputError):
    def __str__(self) -> str:
        return f"symbol {shown(self.args[0])} is unknown: no tick of it has been learnt"


class Risk(NamedTuple):
    """Of a portfolio over a horizon, in the units of its weights. A loss is positive."""

    std: float
    value_at_risk: float
    """The loss that is exceeded with the chance 1 - level."""
    expected_shortfall: float
    """The mean of the losses beyond that."""
    shares: dict[str, float]
    """Each symbol's part of the variance. They add up to 1, and that of a hedge is negative."""


def check_request(model: Model, symbols: Sequence[str], horizon: float) -> None:
    if not model.has_exposures:
        raise InputError(f"preset {model.settings.preset} does not learn how symbols move together: use preset returns")
    if not 0 < len(symbols) <= MOST_SYMBOLS:
        raise InputError(f"cannot take {len(symbols):,} symbols: give from 1 to {MOST_SYMBOLS:,}")
    if repeated := [symbol for symbol, count in Counter(symbols).items() if count > 1]:
        raise InputError(f"symbol {shown(repeated[0])} is given twice: name each once")
    if not (isinstance(horizon, int | float | np.number) and 1e-3 <= horizon <= LONGEST_GAP):
        raise InputError(f"horizon cannot be {horizon!r}: give seconds, from 0.001 to {LONGEST_GAP:.0f}")


def positions(weights: Mapping[Any, float]) -> tuple[list[str], Floats]:
    """The symbols and the amounts. Anything with ``items`` will do, such as a pandas Series."""
    if not hasattr(weights, "items"):
        raise InputError('weights must map each symbol to the amount held, as in {"IBM": 0.6, "KO": 0.4}')
    pairs = list(weights.items())
    amounts = numbers("weight", [amount for _, amount in pairs])
    if amounts.ndim != 1 or not (np.abs(amounts) <= 1e100).all():
        raise InputError("each weight must be one finite number: give the amount held, negative for a short position")
    return [name_of(symbol) for symbol, _ in pairs], amounts


def exposures_of(model: Model, row_of: Callable[[str], Floats], symbols: Sequence[str], horizon: float) -> Exposures:
    check_request(model, symbols, horizon)
    rows = np.array([row_of(symbol) for symbol in symbols])
    if len(unknown := np.flatnonzero(rows[:, EVENTS] == 0)):
        raise UnknownSymbolError(symbols[unknown[0]])
    return model.exposures(rows, horizon)


def correlation(exposures: Exposures) -> Floats:
    """It is positive definite, since each symbol has an own share."""
    matrix = exposures.loadings @ exposures.loadings.T
    np.fill_diagonal(matrix, 1.0)
    return matrix


def covariance(exposures: Exposures) -> Floats:
    return correlation(exposures) * np.outer(exposures.std, exposures.std)


def portfolio_risk(exposures: Exposures, symbols: Sequence[str], weights: Floats, level: float) -> Risk:
    """The gain is taken to be the weights times the log returns, with a mean of 0."""
    check_level(level)
    sizes = weights * exposures.std
    if not (gross := float(np.abs(sizes).sum())):
        return Risk(0.0, 0.0, 0.0, dict.fromkeys(symbols, 0.0))
    sizes = sizes / gross
    parts = sizes * (exposures.loadings @ (sizes @ exposures.loadings) + exposures.own_share * sizes)
    variance = float(parts.sum())
    # The variance is 1 for symbols that move as one, which keep their own tails. Unrelated jumps average out.
    tails = StudentT.through(*variance * np.abs(sizes) @ exposures.tails + (1 - variance) * _MARKET_TAILS)
    stressed = gross * math.sqrt(max(variance, _variance_in_a_selloff(exposures, sizes)))
    losses = stressed * tails.exceeded(1 - level), stressed * tails.mean_beyond(1 - level)
    return Risk(gross * math.sqrt(variance), *losses, dict(zip(symbols, (parts / variance).tolist(), strict=True)))


def _variance_in_a_selloff(exposures: Exposures, sizes: Floats) -> float:
    """As if every symbol had the portfolio's average loadings. ``sizes`` add up to 1 without their signs.

    An optimiser picks the symbols whose loadings look low, and on bad days they fall with the rest. A symbol that
    moves against the others, such as an inverse fund, keeps its side.
    """
    loadings, held = exposures.loadings, np.abs(sizes)
    main_direction = np.linalg.eigh(loadings.T * held @ loadings)[1][:, -1]
    sides = np.where(loadings @ main_direction < 0, -1.0, 1.0)
    common = (sizes @ sides) * ((held * sides) @ loadings)
    return float(common @ common + sizes**2 @ exposures.own_share)


def closest(
    symbol: str, symbols: Sequence[str], exposures: Exposures, n: int, filters: Filters, offset: int
) -> list[tuple[str, float]]:
    """The ``n`` others of these symbols that are most correlated with one of them, from place ``offset`` on."""
    if filters.tags or filters.all_tags or filters.without_tags or filters.ranges:
        raise InputError("symbols have no tags or numbers to filter by: use among or exclude")
    check_counts(n=n, offset=offset)
    if symbol not in symbols:
        raise UnknownSymbolError(symbol)
    correlations = exposures.loadings @ exposures.loadings[symbols.index(symbol)]
    allowed = set(symbols if filters.among is None else filters.among) - {symbol, *filters.exclude}
    others = [k for k in np.argsort(-correlations, kind="stable").tolist() if symbols[k] in allowed]
    return [(symbols[k], float(correlations[k])) for k in others[offset : offset + n]]


def peers(
    model: Model, symbol: str, symbols: Sequence[str], rows: Floats, n: int, filters: Filters, offset: int
) -> list[tuple[str, float]]:
    """The same, from the symbols' rows."""
    check_request(model, [symbol], SECONDS_PER_DAY)
    return closest(symbol, symbols, model.exposures(rows, SECONDS_PER_DAY), n, filters, offset)
