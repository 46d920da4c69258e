"""Each row's expected count: its exposure times the column's level, or a Poisson regression."""

import numpy as np

from zidep._core.arrays import dot_rows
from zidep._covariates.basis import Basis
from zidep._rates.profiles import Entries, Profiles
from zidep._typing import Array

# A count enters the regression as at most so many times its expectation plus one. Otherwise a few
# unusual rows would bend the curves of several columns alike.
_MOST_UNUSUAL = 20
_MOST_STEPS, _LARGEST_RISE, _TOLERANCE = 60, 2.0, 1e-10
_LARGEST_EFFECT = 50.0


def expected_counts(level: Array, coefficients: Array, profiles: Profiles, part: slice) -> Array:
    """Return m = exposure * level of the stratum * exp(basis @ coefficients) for some profiles."""
    expected = level[:, profiles.strata.owner[part]] * profiles.exposure[part]
    if profiles.basis is not None:
        expected *= _factors(profiles.basis.times(coefficients, part))
    return expected


def fit_expected(entries: Entries, mass: Array, profiles: Profiles) -> tuple[Array, Array, Array]:
    """Return the levels, the coefficients, and the effective number of fitted parameters."""
    totals = profiles.strata.sum(entries.add_up(entries.value, mass.shape))
    exposures = profiles.strata.sum(mass * profiles.exposure)
    if profiles.basis is None:
        level = totals / np.where(totals > 0, exposures, 1)
        return level, np.empty((len(mass), 0)), np.zeros(len(mass))
    totals, exposures = totals.sum(axis=1), exposures.sum(axis=1)
    start = totals / np.where(totals > 0, exposures, 1)
    level, coefficients, n_fitted = _regress(start, entries, mass, profiles)
    return np.outer(level, np.ones(profiles.strata.count)), coefficients, n_fitted


def _regress(
    level: Array, entries: Entries, mass: Array, profiles: Profiles
) -> tuple[Array, Array, Array]:
    """Take Newton steps on the Poisson likelihood, with the priors of the ordinal models."""
    basis = profiles.basis
    assert basis is not None
    coefficients, n_fitted = np.zeros((len(mass), basis.width)), np.zeros(len(mass))
    active = np.flatnonzero(level > 0)
    for _ in range(_MOST_STEPS):
        if len(active) == 0:
            break
        expected = np.outer(level, profiles.exposure) * _factors(basis.times(coefficients))
        cap = _MOST_UNUSUAL * (expected.take(entries.place) + 1)
        observed = entries.add_up(np.minimum(entries.value, cap), mass.shape)[active]
        fitted = (mass * expected)[active]
        level_step, step, n_fitted[active] = _newton_step(
            observed, fitted, coefficients[active], basis
        )

        # Newton's method overshoots only upward.
        change = np.where(fitted > 0, basis.times(step) + level_step[:, np.newaxis], 0)
        damping = _LARGEST_RISE / np.maximum(change.max(axis=1), _LARGEST_RISE)
        level[active] *= np.exp(damping * level_step)
        coefficients[active] += damping[:, np.newaxis] * step
        active = active[dot_rows(fitted, change**2) > _TOLERANCE * fitted.sum(axis=1)]
    return level, coefficients, n_fitted


def _newton_step(
    observed: Array, fitted: Array, coefficients: Array, basis: Basis
) -> tuple[Array, Array, Array]:
    """Return the steps of the log level and of the coefficients, and the trace of the hat matrix.

    The level has no prior, so it is eliminated by centring the basis at its fitted mean.
    """
    total, miss = fitted.sum(axis=1, keepdims=True), observed - fitted
    total_miss = miss.sum(axis=1, keepdims=True)
    centre = basis.sum_rows(fitted) / total
    gradient = basis.sum_rows(miss) - total_miss * centre - basis.precision * coefficients
    hessian = basis.grams(fitted) - np.einsum("ij,ik->ijk", total * centre, centre)
    inverse = np.linalg.inv(hessian + np.diag(basis.precision))
    step = np.einsum("ijk,ik->ij", inverse, gradient)
    level_step = (total_miss / total)[:, 0] - dot_rows(centre, step)
    return level_step, step, 1 + basis.width - np.einsum("ijj,j->i", inverse, basis.precision)


def _factors(effects: Array) -> Array:
    """Rows where a column is missing hold no effect in check."""
    return np.exp(np.clip(effects, -_LARGEST_EFFECT, _LARGEST_EFFECT))
