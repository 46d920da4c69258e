"""Where a column's scores spread more, or less, than its model expects.

One eta sets both the chance of a zero and the size of the rest. Where the data have two sets of
effects, the rows' variances are off. Two columns that are off in the same rows would then get
p-values that are too small.

So u^2 over its expectation is regressed on the basis, by one step toward a ridge fit.
"""

from typing import NamedTuple

import numpy as np

from zidep._core.numerics.arrays import dot_rows
from zidep._covariates.basis import Basis
from zidep._typing import Array

PRIOR_SD = 0.15
LEAST_RATIO = 0.25
# In a balanced design every squared score is the expected one, and the ridge would vanish.
_LEAST_DISPERSION = 1e-3


class DispersionModel(NamedTuple):
    """A line through the basis for each of some columns."""

    intercept: Array
    slopes: Array

    def ratios(self, basis: Basis, rows: slice) -> Array:
        """Return each row's variance as a multiple of the expected one."""
        line = basis.times(self.slopes, rows)
        line += self.intercept[:, np.newaxis]
        return np.maximum(line, LEAST_RATIO, out=line)


def fit_dispersion(
    squares: Array, expected: Array, weights: Array, basis: Basis
) -> DispersionModel:
    """Fit the ratio of each column's squared scores to the expected ones, of the same total.

    This is one step toward a ridge regression in which each row weighs its expected square. The
    whole regression would cost another Hessian.
    """
    mass = weights * expected
    total = mass.sum(axis=1)
    excess = squares - expected
    weighted_excess = weights * excess
    gradient = basis.sum_rows(weighted_excess)
    typical = _share(total, weights.sum(axis=1))
    dispersion = _share(dot_rows(weighted_excess, excess), total)
    ridge = np.maximum(dispersion, _LEAST_DISPERSION * typical) / PRIOR_SD**2

    # The direction supposes that all rows expect the same, which needs no pass over them.
    variances, axes = basis.principal_axes
    curvature = np.outer(total, variances) + ridge[:, np.newaxis]
    direction = _share(gradient @ axes, curvature) @ axes.T

    # The length is exact, or the step would overshoot where a few rows hold all the variance.
    line = basis.times(direction)
    centre = _share(dot_rows(mass, line), total)
    line -= centre[:, np.newaxis]
    along = dot_rows(mass * line, line) + ridge * (direction**2).sum(axis=1)
    length = _share((gradient * direction).sum(axis=1), along)
    return DispersionModel(1 - length * centre, length[:, np.newaxis] * direction)


def _share(part: Array, whole: Array) -> Array:
    """A constant column has nothing to share."""
    return part / np.where(whole > 0, whole, np.inf)
