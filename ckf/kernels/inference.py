"""Two ways from the priors of a user and an item to their posteriors: coordinate ascent and moment matching."""

from typing import Any

from ckf.kernels import algebra, belief, drift, layout, likelihood
from ckf.kernels.compilation import kernel

_LEAST_KEPT = 1e-12


@kernel
def latent_moments(user: Any, item: Any, outcome: Any) -> None:
    """The exact mean and variance of offset + u.w + noise. Each `gain` is left as cov times the other mean."""
    algebra.apply(user.gain, user.cov, item.mean)
    algebra.apply(item.gain, item.cov, user.mean)
    spread = algebra.dot(user.gain, item.mean) + algebra.dot(item.gain, user.mean) + algebra.inner(user.cov, item.cov)
    outcome.latent_mean = outcome.offset + algebra.dot(user.mean, item.mean)
    outcome.latent_variance = max(spread, 0.0) + outcome.noise**2


@kernel
def measure_reach(own: Any, other: Any) -> None:
    """The variance that the outcome gains a day for each unit of this side's drift."""
    algebra.multiply(own.scratch, own.rates, other.mean)
    own.reach = algebra.dot(own.scratch, other.mean)


@kernel
def _coordinate_step(own: Any, other: Any, target: float, precision: float) -> None:
    """The paper's update of q(u) given q(w) and E[y], and by symmetry that of q(w)."""
    algebra.add_moments(own.work, own.prior_precision, precision, other.cov, other.mean)
    # Known coordinates are not inferred: what they contribute comes off the target.
    algebra.apply(own.scratch, other.cov, own.known)
    algebra.add_scaled(own.scratch, own.scratch, algebra.dot(own.known, other.mean) - target, other.mean)
    algebra.add_scaled(own.gained_shift, own.nothing, -precision, own.scratch)
    belief.condition(own)


@kernel
def _drift_step(own: Any) -> float:
    """The paper's update of a. Returns how far it moved."""
    if not drift.steps(own):
        return 0.0
    before = own.log_drift
    slope, curvature, own.information = drift.derivatives(own)
    # On real prices f'' can be positive, which would send the step the wrong way.
    drift.newton_step(own, slope, max(curvature, own.information))
    return abs(own.log_drift - before)


@kernel
def _renew_prior(own: Any) -> None:
    """Rebuild the prior from the new log drift, keeping the posterior."""
    if drift.steps(own):
        algebra.copy(own.spare, own.cov)
        belief.widen(own)
        belief.invert_prior(own)
        algebra.copy(own.cov, own.spare)


@kernel
def _match(own: Any, other: Any, outcome: Any) -> None:
    explained = algebra.dot(own.gain, other.prior_mean)
    if explained >= 0:
        algebra.add_scaled(own.mean, own.mean, outcome.slope, own.gain)
        algebra.add_outer(own.cov, own.cov, -min(outcome.curvature, (1 - _LEAST_KEPT) / explained), own.gain)
    else:
        belief.reset_covariance(own)


@kernel
def ascend(user: Any, item: Any, outcome: Any) -> None:
    """The paper's Algorithm 1, started from the priors or, with fewer rounds to go, from matched moments."""
    belief.invert_prior(user)
    belief.invert_prior(item)
    fit, precision = outcome.latent_mean, 1 / outcome.noise**2
    if outcome.warm_start:
        _match(item, user, outcome)
        fit += outcome.slope * (outcome.latent_variance - outcome.noise**2)
    for remaining in range(outcome.iterations - 1, -1, -1):
        target = likelihood.expected_latent(outcome, fit) - outcome.offset
        _coordinate_step(user, item, target, precision)
        _coordinate_step(item, user, target, precision)
        before, fit = fit, outcome.offset + algebra.dot(user.mean, item.mean)
        moved = abs(fit - before) / outcome.noise + _drift_step(user) + _drift_step(item)
        if not remaining or moved < outcome.tolerance:
            break
        _renew_prior(user)
        _renew_prior(item)


@kernel
def ascent_evidence(item: Any, user: Any, outcome: Any) -> None:
    """What ``ascend`` added to the item's precision. It has left the shift."""
    algebra.clear(item.gained_precision)
    algebra.add_moments(item.gained_precision, item.gained_precision, 1 / outcome.noise**2, user.cov, user.mean)


@kernel
def _match_with_drift(own: Any, other: Any, outcome: Any) -> None:
    if own.mode == layout.TRACKED:
        belief.invert_prior(own)
    _match(own, other, outcome)
    if drift.steps(own):
        gained = own.drift * own.elapsed * own.reach
        own.information = 0.5 * (gained * outcome.curvature) ** 2
        drift.newton_step(own, 0.5 * gained * (outcome.slope**2 - outcome.curvature), own.information)


@kernel
def match_moments(user: Any, item: Any, outcome: Any) -> None:
    """Give each side the mean and covariance that it has under the linearised outcome, in O(d^2)."""
    _match_with_drift(user, item, outcome)
    _match_with_drift(item, user, outcome)


@kernel
def matched_evidence(item: Any, user: Any, outcome: Any) -> None:
    """What ``match_moments`` added to the item's natural parameters."""
    kept = max(1 - outcome.curvature * algebra.dot(item.gain, user.prior_mean), _LEAST_KEPT)
    free = algebra.dot(item.prior_mean, user.prior_mean) - algebra.dot(item.known, user.prior_mean)
    algebra.clear(item.gained_precision)
    algebra.add_outer(item.gained_precision, item.gained_precision, outcome.curvature / kept, user.prior_mean)
    algebra.add_scaled(
        item.gained_shift, item.nothing, (outcome.slope + outcome.curvature * free) / kept, user.prior_mean
    )
