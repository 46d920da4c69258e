"""Newton's method for a batch of likelihoods. No column's steps depend on the others.

The thresholds are eliminated from each Hessian by a tridiagonal solve. A Hessian is used again
until it becomes slow, and a step that lowers the likelihood is halved.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

from zidep._covariates.likelihood import Hessian, Likelihood
from zidep._typing import Array

MOST_STEPS = 200
# Newton's decrement is the squared distance from the optimum, in standard errors.
_NEAR = 10.0
# A Hessian that was taken within this decrement serves to the end.
_NEAR_ENOUGH = 40.0
# A climb ends at the decrement (rows / scale)^power, but within these limits.
_FIT_SCALE, _FIT_POWER, _FIT_LIMITS = 25_000, 3, (1e-6, 2e-3)
_RESAMPLE_SCALE, _RESAMPLE_POWER, _RESAMPLE_LIMITS = 1500, 4, (1e-4, _NEAR)
# A Hessian is used again while each step leaves at most this share of the decrement.
_SLOW, _SLOW_IF_NARROW = 0.4, 1e-2
# What single precision may leave in the objective, for each row.
_ROUNDING = 3e-7
# A little more on a diagonal keeps rounding from making a nearly singular matrix indefinite.
_RELATIVE_GUARD, _GUARD = 1e-11, 1e-12


class Inverse(NamedTuple):
    """Hessians with their thresholds eliminated, in the terms of `Hessian`.

    `following` is A^-1 crossed: how the best thresholds follow the coefficients. `covariance` is
    the inverse of the Schur complement.
    """

    diagonal: Array
    off_diagonal: Array
    following: Array
    covariance: Array

    @classmethod
    def of(cls, hessian: Hessian, covariance: Array | None = None) -> Self:
        diagonal = hessian.diagonal * (1 + _RELATIVE_GUARD) + _GUARD
        following = _solve_tridiagonal(diagonal, hessian.off_diagonal, hessian.crossed)
        if covariance is None:
            assert hessian.coefficients is not None
            schur = hessian.coefficients - hessian.crossed.swapaxes(1, 2) @ following
            place = np.arange(schur.shape[1])
            schur[:, place, place] += (
                hessian.coefficients[:, place, place] * _RELATIVE_GUARD + _GUARD
            )
            covariance = np.linalg.inv(schur)
        return cls(diagonal, hessian.off_diagonal, following, covariance)

    def replace(self, columns: Array, new: "Inverse") -> None:
        for field, values in zip(self, new, strict=True):
            field[columns] = values

    def times(self, columns: Array, gradient: Array) -> Array:
        """Return some columns' Newton steps."""
        diagonal, off_diagonal, following, covariance = (field[columns] for field in self)
        on_thresholds, on_coefficients = np.split(
            gradient[..., np.newaxis], [off_diagonal.shape[1]], 1
        )
        coefficients = covariance @ (on_coefficients + following.swapaxes(1, 2) @ on_thresholds)
        thresholds = (
            _solve_tridiagonal(diagonal, off_diagonal, on_thresholds) + following @ coefficients
        )
        return np.hstack([thresholds, coefficients])[..., 0]


def maximize(
    likelihood: Likelihood, start: Array, covariance: Array | None = None
) -> tuple[Array, Array, Array]:
    """Climb from no effects, or as a resample from the full fit and with its `covariance`.

    Each round evaluates every unfinished column once. One that has come lower halves its step. The
    others take a new Hessian when the old one has become slow, and once near the optimum. Return
    each column's parameters, its coefficients' covariance, and whether it converged.
    """
    n_columns, is_resample = len(start), covariance is not None
    slow = _SLOW_IF_NARROW if likelihood.basis.is_narrow and not is_resample else _SLOW
    tolerance = _tolerance(likelihood.bin_mass, is_resample)
    rounding = _ROUNDING * likelihood.bin_mass.sum(axis=1)
    active, everything = np.arange(n_columns), np.ones(n_columns, dtype=bool)
    if is_resample:
        point = likelihood.at(start)
        objective, gradients = point.objective, point.gradient
        hessian = likelihood.hessian(point, everything, is_whole=False)
    else:
        objective, gradients, hessian = likelihood.without_effects(start)
    inverse = Inverse.of(hessian, covariance)

    parameters = start.copy()
    step, decrement = np.empty_like(start), np.empty(n_columns)
    is_from_near = np.full(n_columns, is_resample)

    def aim(chosen: Array) -> None:
        columns, gradient = active[chosen], gradients[chosen]
        step[columns] = inverse.times(columns, gradient)
        decrement[columns] = np.abs((gradient * step[columns]).sum(axis=1))

    aim(everything)
    for _ in range(MOST_STEPS):
        goes_on = decrement[active] >= tolerance[active]
        if not goes_on.any():
            break
        active, likelihood = active[goes_on], likelihood.take(goes_on)
        point = likelihood.at(parameters[active] + step[active])
        gradients = point.gradient

        is_higher = point.objective >= objective[active] - rounding[active]
        moved = active[is_higher]
        parameters[moved] += step[moved]
        objective[moved] = point.objective[is_higher]
        step[active[~is_higher]] /= 2

        previous = decrement[active]
        aim(is_higher)
        left = decrement[active]
        has_come_near = (left < _NEAR) & ~is_from_near[active]
        is_slow = (left > slow * previous) & (left >= tolerance[active])
        is_stale = is_higher & (has_come_near | is_slow)
        if is_stale.any():
            renewed = active[is_stale]
            inverse.replace(renewed, Inverse.of(likelihood.hessian(point, is_stale)))
            aim(is_stale)
            is_from_near[renewed] |= decrement[renewed] < _NEAR_ENOUGH

    converged = decrement < tolerance
    parameters[converged] += step[converged]
    return parameters, inverse.covariance, converged


def _tolerance(bin_mass: Array, is_resample: bool) -> Array:
    """Return the decrement below which one more step, unchecked, ends a column's climb.

    The more rows there are, the nearer is the objective to a parabola, and the better is that step.
    In a resample only those outside the largest bin count, since it may take the very first step.
    """
    n = bin_mass.sum(axis=1)
    if is_resample:
        n_outside = n - bin_mass.max(axis=1)
        tolerance = np.clip((n_outside / _RESAMPLE_SCALE) ** _RESAMPLE_POWER, *_RESAMPLE_LIMITS)
    else:
        tolerance = np.clip((n / _FIT_SCALE) ** _FIT_POWER, *_FIT_LIMITS)
    return np.maximum(tolerance, n * _ROUNDING**2)  # Huge weights magnify the rounding.


def _solve_tridiagonal(diagonal: Array, off_diagonal: Array, right: Array) -> Array:
    """Solve all the columns' systems as one long one. A column's last off-diagonal is 0."""
    if right.size == 0:
        return right
    flat = right.reshape(diagonal.size, -1)
    *_, solution, failed = lapack.dptsv(diagonal.ravel(), -off_diagonal.ravel()[:-1], flat)
    if failed:
        raise np.linalg.LinAlgError("The Hessian of the thresholds is not positive definite.")
    return solution.reshape(right.shape)
