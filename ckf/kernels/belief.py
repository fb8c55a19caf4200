"""One side's Gaussian: read from its row, carried forward in time, and written back."""

import math
from typing import Any

from ckf.events import Floats
from ckf.family import SECONDS_PER_DAY
from ckf.kernels import algebra, drift, inverse, layout, tracking
from ckf.kernels.compilation import kernel

_LARGEST = 1e60


@kernel
def load(belief: Any, row: Floats, events: float) -> None:
    """Read a posterior, and note the variance that comes with ``events`` more. An item's falls as it settles."""
    algebra.read(belief.prior_mean, row[layout.MEAN :], belief.known, belief.cov)
    algebra.unpack(belief.earlier_cov, row[layout.MEAN + len(belief.cov) :])
    amount = events / (1 + belief.settles * (row[layout.EVENTS] + (events - 1) / 2))
    algebra.add_scaled(belief.added, belief.nothing, amount, belief.event_rates)
    algebra.copy(belief.kept, belief.ones)


@kernel
def days_since(row: Floats, time: float) -> float:
    """No time has passed for a new entity, nor for an event that is late or has no time."""
    return (time - row[layout.CLOCK]) / SECONDS_PER_DAY if row[layout.EVENTS] > 0 and time > row[layout.CLOCK] else 0.0


@kernel
def widen(belief: Any) -> None:
    """The prior covariance: the last posterior's plus the Brownian drift since."""
    algebra.add_scaled(belief.scratch, belief.added, belief.drift * belief.elapsed, belief.rates)
    algebra.rescale(belief.cov, belief.earlier_cov, belief.kept)
    algebra.add_diagonal(belief.cov, belief.cov, 1.0, belief.scratch)


@kernel
def fade(belief: Any) -> None:
    decay = belief.sitting_per_day * belief.elapsed + belief.sitting_per_event
    if decay > 0:
        # The sitting's offset is an Ornstein-Uhlenbeck process: it fades, and its variance returns to the prior's.
        kept = math.exp(-min(decay, 40.0))
        algebra.add_scaled(belief.kept, belief.ones, kept - 1, belief.fading)
        algebra.multiply(belief.prior_mean, belief.prior_mean, belief.kept)
        algebra.multiply(belief.scratch, belief.fading, belief.first_variance)
        algebra.add_scaled(belief.added, belief.added, 1 - kept * kept, belief.scratch)


@kernel
def advance(belief: Any, row: Floats, shared: Floats, time: float) -> None:
    """Turn a stored posterior into the prior at ``time``."""
    load(belief, row, 1.0)
    belief.elapsed = days_since(row, time)
    drift.recall(belief, row, shared)
    fade(belief)
    algebra.copy(belief.mean, belief.prior_mean)
    widen(belief)


@kernel
def reset_covariance(belief: Any) -> None:
    """Rounding has spoilt the covariance. Start it afresh, which costs a few events of accuracy."""
    belief.repairs += 1
    algebra.clear(belief.cov)
    algebra.add_diagonal(belief.cov, belief.cov, 1.0, belief.first_variance)


@kernel
def invert_prior(belief: Any) -> None:
    """The prior's natural parameters, from the prior covariance in ``cov``."""
    while not inverse.invert(belief.prior_precision, belief.cov):
        reset_covariance(belief)
        algebra.copy(belief.earlier_cov, belief.cov)
    algebra.apply(belief.prior_shift, belief.prior_precision, belief.prior_mean)


@kernel
def condition(belief: Any) -> None:
    """The posterior whose precision is in ``work``, and whose shift is the prior's plus the gained one."""
    if inverse.invert(belief.cov, belief.work):
        algebra.add_scaled(belief.scratch, belief.prior_shift, 1.0, belief.gained_shift)
        algebra.apply(belief.scratch, belief.cov, belief.scratch)
        algebra.add_scaled(belief.mean, belief.known, 1.0, belief.scratch)
    else:
        reset_covariance(belief)


@kernel
def store(belief: Any, row: Floats, time: float, events: float) -> None:
    """Write the posterior back. One that has overflowed is dropped, so that no row ever holds NaN."""
    if not algebra.dot(belief.mean, belief.mean) + algebra.inner(belief.cov, belief.cov) < _LARGEST:
        algebra.copy(belief.mean, belief.prior_mean)
        reset_covariance(belief)
    if belief.mode == layout.TRACKED:
        tracking.store(belief, row)
    size = len(belief.cov)
    row[layout.CLOCK] = max(time, row[layout.CLOCK]) if row[layout.EVENTS] > 0 else time
    row[layout.EVENTS] += events
    algebra.write(row[layout.MEAN :], belief.mean, belief.cov)
    algebra.pack(row[layout.MEAN + size :], belief.cov)
