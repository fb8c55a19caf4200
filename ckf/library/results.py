"""What a ``Filter`` returns, in plain Python values."""

from itertools import repeat
from typing import Any, NamedTuple, Self

import numpy as np

from ckf.models.model import Forecast, Learnt
from ckf.recommending.request import Ranking


class Prediction(NamedTuple):
    mean: float
    std: float
    probabilities: tuple[float, ...]
    """Of each level of the scale, from the lowest; empty for prices."""


class Recommendation(tuple[str, Prediction]):
    """The pair ``(item, prediction)``, which also has these attributes."""

    item: str
    prediction: Prediction
    chance: float | None
    """With choices, that of being the user's next."""
    because: str | None
    """With choices, the user's own item that did most for this one, if one did."""

    def __new__(cls, item: str, prediction: Prediction, chance: float | None, because: str | None) -> Self:
        pair = super().__new__(cls, (item, prediction))
        pair.item, pair.prediction, pair.chance, pair.because = item, prediction, chance, because
        return pair

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.item, self.prediction, self.chance, self.because


def prediction_of(forecast: Forecast | Learnt) -> Prediction:
    """Equally likely forecasts as one."""
    if len(forecast.mean) == 1:
        return Prediction(float(forecast.mean[0]), float(forecast.std[0]), tuple(forecast.probabilities[0].tolist()))
    std = np.sqrt(np.mean(forecast.std**2) + forecast.mean.var())
    return Prediction(float(forecast.mean.mean()), float(std), tuple(forecast.probabilities.mean(axis=0).tolist()))


def recommendations_of(ranking: Ranking) -> list[Recommendation]:
    mean, std, probabilities = (column.tolist() for column in ranking.forecast)
    predictions = map(Prediction, mean, std, map(tuple, probabilities))
    chances = repeat(None) if ranking.chances is None else ranking.chances.tolist()
    return list(map(Recommendation, ranking.ids, predictions, chances, ranking.because))
