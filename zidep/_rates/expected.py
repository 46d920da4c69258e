"""Each row's expected count: its exposure times the column's level, or a Poisson regression."""

import numpy as np

from zidep._core.numerics.arrays import dot_rows
from zidep._core.numerics.segments import Segments
from zidep._covariates.basis import Basis
from zidep._rates.profiles import Profiles, StoredCounts
from zidep._typing import Array

# A count enters the regression as at most so many times its expectation plus one. Otherwise a few
# unusual rows would bend the curves of several columns alike.
_MOST_UNUSUAL = 20
_MOST_STEPS, _LARGEST_RISE, _TOLERANCE = 60, 2.0, 1e-10
_LARGEST_EFFECT = 50.0
# Beyond this z, a column's counts are clearly not proportional to the exposure.
_CLEAR_Z = 3.5


def expected_counts(level: Array, coefficients: Array, profiles: Profiles, part: slice) -> Array:
    """Return m = exposure * level of the stratum * exp(basis @ coefficients) for some profiles."""
    expected = level[:, profiles.strata.owner[part]] * profiles.exposure[part]
    if profiles.basis is not None:
        curved = np.flatnonzero(coefficients.any(axis=1))
        expected[curved] *= _factors(profiles.basis.times(coefficients[curved], part))
    return expected


def fit_expected(
    entries: StoredCounts, mass: Array, profiles: Profiles
) -> tuple[Array, Array, Array]:
    """Return the strata's levels, the coefficients, and the effective number of parameters."""
    # Among covariates, the strata are a part of the basis, and all share one level.
    parts = Segments.of_lengths([profiles.count]) if profiles.has_covariates else profiles.strata
    observed = entries.add_up(entries.value, mass.shape)
    totals = parts.sum(observed)
    level = totals / np.where(totals > 0, parts.sum(mass * profiles.exposure), 1)
    if profiles.basis is None:
        return level, np.empty((len(mass), 0)), np.zeros(len(mass))

    if profiles.has_covariates:
        needs_fit = totals[:, 0] > 0
    else:
        needs_fit = np.abs(_slope_test(level, entries, observed, mass, profiles)) > _CLEAR_Z
    level, coefficients, n_fitted = _regress(level, needs_fit, entries, mass, profiles, parts)
    return level * np.ones(profiles.strata.count), coefficients, n_fitted


def _slope_test(
    level: Array, entries: StoredCounts, observed: Array, mass: Array, profiles: Profiles
) -> Array:
    """Return each column's z against counts that are proportional to the exposure.

    It is sum (x - m) d / sqrt(sum (x - m)^2 d^2), with d the log exposure less its stratum's mean.
    """
    strata, logs = profiles.strata, np.log(profiles.exposure)
    total_exposure = mass * profiles.exposure
    mean_log = strata.sum(total_exposure * logs) / np.maximum(strata.sum(total_exposure), 1e-300)
    distance = logs - strata.repeat(mean_log)

    m = strata.repeat(level) * profiles.exposure
    squares = entries.add_up(entries.value**2, mass.shape) - 2 * m * observed + mass * m**2
    variance = dot_rows(squares, distance**2)
    return dot_rows(observed - mass * m, distance) / np.sqrt(np.maximum(variance, 1e-9))


def _regress(
    level: Array,
    needs_fit: Array,
    entries: StoredCounts,
    mass: Array,
    profiles: Profiles,
    parts: Segments,
) -> tuple[Array, Array, Array]:
    """Take Newton steps on the Poisson likelihood, with the priors of the ordinal models.

    Each of the `parts` of the profiles has a level of its own.
    """
    basis = profiles.basis
    assert basis is not None
    coefficients, n_fitted = np.zeros((len(mass), basis.width)), np.zeros(len(mass))
    active = np.flatnonzero(needs_fit)
    for _ in range(_MOST_STEPS):
        if len(active) == 0:
            break
        expected = parts.repeat(level) * profiles.exposure * _factors(basis.times(coefficients))
        cap = _MOST_UNUSUAL * (expected.take(entries.place) + 1)
        observed = entries.add_up(np.minimum(entries.value, cap), mass.shape)[active]
        fitted = (mass * expected)[active]
        level_step, step, n_fitted[active] = _newton_step(
            observed, fitted, coefficients[active], basis, parts
        )

        # Newton's method overshoots only upward.
        change = np.where(fitted > 0, basis.times(step) + parts.repeat(level_step), 0)
        damping = _LARGEST_RISE / np.maximum(change.max(axis=1, keepdims=True), _LARGEST_RISE)
        level[active] *= np.exp(damping * level_step)
        coefficients[active] += damping * step
        active = active[dot_rows(fitted, change**2) > _TOLERANCE * fitted.sum(axis=1)]
    return level, coefficients, n_fitted


def _newton_step(
    observed: Array, fitted: Array, coefficients: Array, basis: Basis, parts: Segments
) -> tuple[Array, Array, Array]:
    """Return the steps of the log levels and of the coefficients, and the trace of the hat matrix.

    A level has no prior, so it is eliminated by centring the basis at its part's fitted mean.
    """
    miss = observed - fitted
    total, total_miss = np.maximum(parts.sum(fitted), 1e-300), parts.sum(miss)
    if parts.count == 1:
        sums = basis.sum_rows(fitted)[:, np.newaxis]
    else:
        sums = np.dstack([parts.sum(fitted * column) for column in basis.dense.T])
    centre = sums / total[..., np.newaxis]

    gradient = basis.sum_rows(miss) - np.einsum("is,isj->ij", total_miss, centre)
    gradient -= basis.precision * coefficients
    hessian = basis.grams(fitted) - sums.transpose(0, 2, 1) @ centre
    inverse = np.linalg.inv(hessian + np.diag(basis.precision))
    step = np.einsum("ijk,ik->ij", inverse, gradient)
    level_step = total_miss / total - np.einsum("isj,ij->is", centre, step)
    n_fitted = parts.count + basis.width - np.einsum("ijj,j->i", inverse, basis.precision)
    return level_step, step, n_fitted


def _factors(effects: Array) -> Array:
    """Rows where a column is missing hold no effect in check."""
    return np.exp(np.clip(effects, -_LARGEST_EFFECT, _LARGEST_EFFECT))
