"""The columns that the scores of one stratum are regressed on."""

import math
from dataclasses import replace

import numpy as np
from scipy import linalg
from scipy.interpolate import BSpline
from sklearn.preprocessing import PolynomialFeatures

from zidep._covariates.basis import Covariate, make_basis, scores_of_ranks
from zidep._input import Rows
from zidep._typing import Array

# What a fit misses has one sign in every replicate, and adds up. Fewer rows bear too poor a fit.
FEWEST_ROWS, ROWS_PER_COLUMN = 30, 3
_MOST_KNOTS = 30
_DEGREES, _ROWS_PER_TERM, _MOST_TERMS = (3, 4, 5, 6), 20, 130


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


def on_common_scales(rows: Rows) -> Rows:
    """Score each number by its rank among all rows, and mark it as a value to be read as it is.

    Ranks within a small stratum are a jagged function of the number, which no spline follows.
    """
    covariates = []
    for covariate in rows.covariates:
        if covariate.kind != "number" or np.ptp(covariate.values) == 0:  # Dates keep their cycles.
            covariates.append(covariate)
        if covariate.kind in ("number", "date") and np.ptp(covariate.values) > 0:
            _, codes = np.unique(covariate.values, return_inverse=True)
            _, scores = scores_of_ranks(np.bincount(codes, rows.weights).astype(float))
            # The models take an exposure by its logarithm, and everything else by its ranks.
            covariates.append(Covariate("exposure", np.exp(scores)[codes]))
    return replace(rows, covariates=tuple(covariates))


def _covariate_columns(rows: Rows, weights: Array, n_knots: int) -> Array:
    """Return the columns of the covariates' models. The numbers share out as many knots again."""
    covariates = list(rows.covariates)
    is_curved = [each.kind == "exposure" and len(np.unique(each.values)) > 2 for each in covariates]
    share = max(round(n_knots / max(sum(is_curved), 1)), 3)
    if rows.exposure is not None:  # It has its spline already, and comes only for the products.
        covariates.append(Covariate("exposure", rows.exposure))
        is_curved.append(False)
    basis = make_basis(covariates, weights, [share if curved else 2 for curved in is_curved])
    return np.hstack([basis.dense, basis.indicators.toarray(), _polynomial(covariates, weights)])


def _polynomial(covariates: list[Covariate], weights: Array) -> Array:
    """Return a polynomial in all the numbers together, of the highest degree that the rows bear.

    Effects that multiply a mean do not add up in ranks. Large strata show what products miss of it.
    """
    logs = [
        np.log(each.values)
        for each in covariates
        if each.kind == "exposure" and 0 < each.values.min() < each.values.max()
    ]
    logs += [each.values for each in covariates if each.is_labels and np.ptp(each.values) == 1]
    room = min(weights.sum() / _ROWS_PER_TERM, _MOST_TERMS)
    degrees = [degree for degree in _DEGREES if math.comb(len(logs) + degree, degree) <= room]
    if len(logs) < 2 or not degrees:
        return np.zeros((len(weights), 0))
    centred = np.column_stack(logs) - np.average(logs, axis=1, weights=weights)
    scaled = centred / np.sqrt(np.average(centred**2, axis=0, weights=weights) + 1e-18)
    # Bounded values keep the powers from serving a few extreme rows.
    return PolynomialFeatures(max(degrees), include_bias=False).fit_transform(np.tanh(scaled / 2))
