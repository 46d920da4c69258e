"""Where a column's scores spread more, or less, than its model expects.

One eta sets both the chance of a zero and the size of the rest. Where the data have two sets of
effects, the rows' variances are off. Two columns that are off in the same rows would then get
p-values that are too small.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from zidep._covariates.basis import Basis
from zidep._typing import Array

PRIOR_SD = 0.15
LEAST_RATIO = 0.25
# In a balanced design every squared score is the expected one, and the ridge would vanish.
_LEAST_DISPERSION = 1e-3


class Spread(NamedTuple):
    """A line through the basis, for one column or for several side by side."""

    intercept: Array | float
    slopes: Array

    def ratios(self, basis: Basis, rows: slice) -> Array:
        """Give each row's variance as a multiple of the expected one."""
        return np.maximum(self.intercept + basis.times(self.slopes, rows), LEAST_RATIO)


def fit_spread(squares: Array, expected: Array, weights: Array, basis: Basis) -> Spread:
    """Fit the ratio of the squared scores to the expected ones, which have the same total.

    This is one step toward a ridge regression in which each row weighs its expected square. The
    whole regression would cost another Hessian.
    """
    mass = weights * expected
    excess = squares - expected
    gradient = basis.sum_rows(weights * excess)
    if mass.sum() == 0 or not gradient.any():
        return Spread(1.0, np.zeros(len(gradient)))
    typical = mass.sum() / weights.sum()
    dispersion = max(weights @ excess**2 / mass.sum(), _LEAST_DISPERSION * typical)
    ridge = dispersion / PRIOR_SD**2

    # The direction supposes that all rows expect the same, which needs no pass over them.
    covariance = basis.gram - np.outer(basis.mean, basis.mean)
    curvature = mass.sum() * covariance + ridge * np.eye(len(gradient))
    direction = linalg.solve(curvature, gradient, assume_a="pos", check_finite=False)

    # The length is exact, or the step would overshoot where a few rows hold all the variance.
    line = basis.times(direction)
    centre = np.average(line, weights=mass)
    along = mass @ (line - centre) ** 2 + ridge * (direction @ direction)
    length = gradient @ direction / along
    return Spread(1 - length * centre, length * direction)
