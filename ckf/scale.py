"""The evenly spaced values that an ordinal outcome can take."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ckf.errors import InputError
from ckf.events import Floats

MAX_LEVELS = 101
_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Scale:
    """Levels from ``low`` to ``high``, ``step`` apart.

    >>> Scale.parse("0.5:5:0.5").count
    10
    """

    low: float
    high: float
    step: float

    def __post_init__(self) -> None:
        if not (self.step > 0 and self.high > self.low and math.isfinite((self.high - self.low) / self.step)):
            raise InputError(f"scale {self} is empty: give MIN:MAX:STEP with MIN below MAX and a positive STEP")
        steps = (self.high - self.low) / self.step
        if abs(steps - round(steps)) > _TOLERANCE or round(steps) < 1:
            raise InputError(f"scale {self} does not reach MAX from MIN in whole steps: change STEP")
        if self.count > MAX_LEVELS:
            raise InputError(f"scale {self} has {self.count} levels, more than {MAX_LEVELS}: use a larger STEP")

    @classmethod
    def parse(cls, text: str) -> Self:
        try:
            low, high, step = map(float, text.split(":"))
        except ValueError:
            raise InputError(f"scale {text!r} is not MIN:MAX:STEP: write it like 1:5:1 or 0.5:5:0.5") from None
        return cls(low, high, step)

    def __str__(self) -> str:
        return f"{self.low:.12g}:{self.high:.12g}:{self.step:.12g}"

    @property
    def count(self) -> int:
        return round((self.high - self.low) / self.step) + 1

    @property
    def levels(self) -> Floats:
        return np.linspace(self.low, self.high, self.count)

    def holds(self, values: Floats) -> NDArray[np.bool_]:
        """Which of the values are levels. NaN and infinity are not."""
        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.asarray((values - self.low) / self.step)
            nearest = np.rint(steps, out=np.empty_like(steps))
            steps -= nearest.clip(0, self.count - 1, out=nearest)
            return np.abs(steps, out=steps) <= _TOLERANCE
