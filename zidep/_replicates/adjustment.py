"""The columns that the scores of one stratum are regressed on."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import linalg, ndimage
from scipy.interpolate import BSpline
from sklearn.preprocessing import PolynomialFeatures

from zidep._core.testing.extent import YEAR
from zidep._covariates.basis import Covariate, make_basis, scores_of_ranks
from zidep._input import Rows
from zidep._typing import Array

# What a fit misses has one sign in every replicate, and adds up. Fewer rows bear too poor a fit.
FEWEST_ROWS, ROWS_PER_COLUMN = 30, 3
_MOST_KNOTS, _HARMONICS = 30, 3
# The range of the log exposure is cut into so many bins, and is blurred over so many.
_BINS, _BLUR = 512, 7
_ROWS_PER_LEVEL, _MOST_LEVELS = 4, 100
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
    for more in _where_there_is_room(rows, weights):
        if m >= ROWS_PER_COLUMN * (1 + columns.shape[1] + more.shape[1]):
            columns = np.hstack([columns, more])

    centred = (columns - weights @ columns / m) * np.sqrt(weights)[:, np.newaxis]
    if centred.shape[1] == 0:
        return centred
    directions, sizes, _ = linalg.svd(centred, full_matrices=False, lapack_driver="gesvd")
    basis = directions[:, sizes > 1e-8 * np.sqrt(m)]
    return basis if m >= ROWS_PER_COLUMN * (1 + basis.shape[1]) else None


def _where_there_is_room(rows: Rows, weights: Array) -> Iterator[Array]:
    """Yield the columns for what a smooth curve misses."""
    if rows.exposure is not None:
        yield _ranks_of_exposure(rows.exposure, weights)

    for covariate in rows.covariates:
        distinct, level = np.unique(covariate.values, return_inverse=True)
        most_levels = min(weights.sum() / _ROWS_PER_LEVEL, _MOST_LEVELS)
        if covariate.kind == "value" and 2 < len(distinct) <= most_levels:
            yield np.eye(len(distinct))[level]  # The effect of an age in years may jump.
        # The models want to see a season twice. Here it may be confounded with the trend.
        if covariate.kind == "date" and YEAR < np.ptp(distinct) < 2 * YEAR:
            angles = 2 * np.pi / YEAR * np.outer(covariate.values, np.arange(1, _HARMONICS + 1))
            yield np.hstack([np.sin(angles), np.cos(angles)])


def _ranks_of_exposure(exposure: Array, weights: Array) -> Array:
    """Large, regular counts have the exposure's ranks, and smaller ones those ranks blurred."""
    distinct, level = np.unique(exposure, return_inverse=True)
    mass = np.bincount(level, weights)
    ranks = (mass.cumsum() - mass / 2) / mass.sum()
    logs = np.log(np.maximum(distinct, distinct.min(where=distinct > 0, initial=1e300)))
    if np.ptp(logs) < 1e-9:
        return ranks[level, np.newaxis]

    histogram, edges = np.histogram(logs, _BINS, weights=mass / mass.sum())
    blurred = ndimage.gaussian_filter1d(histogram.cumsum(), _BLUR, mode="nearest")
    return np.column_stack([ranks, np.interp(logs, edges[1:], blurred)])[level]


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
    """Replace each number by one score for all replicates, which is then read by its value.

    The score is halfway between the standardized midrank and normal score, among all the rows.
    Ranks within one small stratum would be a jagged function of the number, which no spline
    follows. A date gets such a score too, and stays for the sake of its cycles.
    """
    covariates = []
    for covariate in rows.covariates:
        is_scored = covariate.kind in ("number", "date") and np.ptp(covariate.values) > 0
        if covariate.kind != "number" or not is_scored:
            covariates.append(covariate)
        if is_scored:
            _, level = np.unique(covariate.values, return_inverse=True)
            _, scores = scores_of_ranks(np.bincount(level, rows.weights).astype(float))
            covariates.append(Covariate("value", scores[level], covariate.name))
    return replace(rows, covariates=tuple(covariates))


def _covariate_columns(rows: Rows, weights: Array, n_knots: int) -> Array:
    """Return the columns of the covariates' models. The numbers share out as many knots again."""
    covariates = list(rows.covariates)
    is_curved = [each.kind == "value" and len(np.unique(each.values)) > 2 for each in covariates]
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
    numbers = []
    for kind, values, *_ in covariates:
        if kind == "exposure" and 0 < values.min() < values.max():
            numbers.append(np.log(values))
        elif (kind == "value" and np.ptp(values) > 0) or (kind == "labels" and np.ptp(values) == 1):
            numbers.append(values)
    room = min(weights.sum() / _ROWS_PER_TERM, _MOST_TERMS)
    degrees = [degree for degree in _DEGREES if math.comb(len(numbers) + degree, degree) <= room]
    if len(numbers) < 2 or not degrees:
        return np.zeros((len(weights), 0))
    centred = np.column_stack(numbers) - np.average(numbers, axis=1, weights=weights)
    scaled = centred / np.sqrt(np.average(centred**2, axis=0, weights=weights) + 1e-18)
    # Bounded values keep the powers from serving a few extreme rows.
    return PolynomialFeatures(max(degrees), include_bias=False).fit_transform(np.tanh(scaled / 2))
