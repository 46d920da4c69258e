"""The columns that the scores of one stratum are regressed on."""

import numpy as np
from scipy import linalg
from scipy.interpolate import BSpline

from zidep._covariates.basis import Covariate, make_basis
from zidep._input import Rows
from zidep._typing import Array

# What a fit misses has one sign in every replicate, and adds up. Fewer rows bear too poor a fit.
FEWEST_ROWS, ROWS_PER_COLUMN = 30, 3
_MOST_KNOTS = 30


def orthonormal_columns(rows: Rows, weights: Array) -> Array | None:
    """Return an orthonormal basis of what the exposure and covariates add to a constant.

    Its rows are multiplied by the roots of their weights. None means that there are too few.
    """
    m = weights.sum()
    if m < FEWEST_ROWS:
        return None
    n_knots = min(round(1.5 * m ** (1 / 3)), _MOST_KNOTS)
    parts = [] if rows.exposure is None else [_exposure_spline(rows.exposure, weights, n_knots)]
    if rows.covariates:
        parts.append(_covariate_columns(rows, weights, n_knots))
    columns = np.hstack(parts)
    centred = (columns - weights @ columns / m) * np.sqrt(weights)[:, np.newaxis]
    if centred.shape[1] == 0:
        return centred
    directions, sizes, _ = linalg.svd(centred, full_matrices=False, lapack_driver="gesvd")
    basis = directions[:, sizes > 1e-8 * np.sqrt(m)]
    return basis if m >= ROWS_PER_COLUMN * (1 + basis.shape[1]) else None


def _exposure_spline(exposure: Array, weights: Array, n_knots: int) -> Array:
    """Return a quadratic spline in the logarithm with knots at quantiles, and an indicator of 0."""
    is_zero = exposure == 0
    logs = np.log(np.maximum(exposure, exposure.min(where=~is_zero, initial=1e300)))
    distinct, codes = np.unique(logs.round(12), return_inverse=True)
    if len(distinct) <= n_knots + 1:
        return np.column_stack([np.eye(len(distinct))[codes], is_zero])

    # These are NumPy's quantiles of the rows, if each were repeated as often as it weighs.
    reached = np.bincount(codes, weights).cumsum()
    places = np.linspace(0, reached[-1] - 1, n_knots)
    below, above = (distinct[reached.searchsorted(f(places), "right")] for f in (np.floor, np.ceil))
    knots = np.unique(below + (above - below) * (places % 1))
    spline = BSpline.design_matrix(distinct, np.pad(knots, 2, mode="edge"), 2).toarray()
    return np.column_stack([spline[codes], is_zero])


def _covariate_columns(rows: Rows, weights: Array, n_knots: int) -> Array:
    """Return the columns of the covariates' models. The numbers share out as many knots again."""
    covariates = list(rows.covariates)
    n_numbers = sum(covariate.kind in ("number", "date") for covariate in covariates)
    each = max(round(n_knots / max(n_numbers, 1)), 3)
    if rows.exposure is not None:  # It has its spline already, and comes only for the products.
        covariates.append(Covariate("exposure", rows.exposure))
    basis = make_basis(covariates, weights, n_knots={"number": each, "date": each, "exposure": 2})
    return np.hstack([basis.dense, basis.indicators.toarray()])
