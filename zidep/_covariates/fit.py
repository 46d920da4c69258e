"""Fit one column's cumulative logit, P(X <= level t) = sigmoid(threshold t - eta)."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from zidep._covariates.basis import Basis, weighted_gram
from zidep._typing import Array

# A column with more steps than this is fitted at so many of them, evenly spaced.
MOST_THRESHOLDS = 256
MOST_STEPS = 100
_MOST_HALVINGS = 40
# Newton's decrement is the squared distance from the optimum, in standard errors.
_NEAR, _CONVERGED, _CONVERGED_IN_RESAMPLE = 10.0, 1e-9, 1e-5
# A Hessian is used again while each step leaves at most this share of the decrement.
_SLOW = 0.4


class Model(NamedTuple):
    """A fitted column, with eta = basis times `coefficients`.

    Level l lies between `edges[l]` and `edges[l + 1]`, which are equal if no row has it. Level 0
    is the value 0. `thresholds` are the edges that were fitted, and `logits` the marginal log odds
    there. `freedom` is the effective number of coefficients.
    """

    edges: Array
    thresholds: Array
    logits: Array
    coefficients: Array
    freedom: float
    converged: bool


def sigmoid(values: Array) -> Array:
    """Several times faster than SciPy's, which matters here."""
    with np.errstate(over="ignore", under="ignore"):
        return 1 / (1 + np.exp(-values))


def fit_column(levels: Array, weights: Array, basis: Basis, start: Model | None = None) -> Model:
    """Fit each row's level, where -1 is missing. A `start` is a fit with other weights."""
    weights = np.where(levels < 0, 0, weights)
    levels = np.maximum(levels, 0)
    mass = np.bincount(levels, weights)
    logits = _marginal_logits(mass)
    steps = np.flatnonzero(mass)[:-1]
    if len(steps) == 0:  # A constant column has nothing to fit.
        edges = np.append(-np.inf, logits)
        none = np.zeros(0)
        return Model(edges, none, none, np.zeros(len(basis.precision)), 0.0, converged=True)
    if len(steps) > MOST_THRESHOLDS:
        steps = steps[np.linspace(0, len(steps) - 1, MOST_THRESHOLDS).round().astype(int)]

    likelihood = Likelihood(steps.searchsorted(levels), len(steps), weights, basis)
    if start is None:
        point = likelihood.at(np.append(logits[steps], np.zeros(len(basis.precision))))
        hessian = likelihood.hessian_without_effects(point)
    else:
        # The thresholds start as far from the new marginal logits as they were from the old ones.
        shifts = np.interp(logits[steps], start.logits, start.thresholds - start.logits)
        point = likelihood.at(np.append(logits[steps] + shifts, start.coefficients))
        hessian = likelihood.hessian(point)
    parameters, factor, converged = _maximize(likelihood, point, hessian, start is not None)

    thresholds, coefficients = np.split(parameters, [len(steps)])
    # Between the fitted steps, the edges keep the spacing of the marginal logits.
    edges = np.where(np.isfinite(logits), np.interp(logits, logits[steps], thresholds), logits)
    freedom = _degrees_of_freedom(factor, basis.precision)
    return Model(
        np.append(-np.inf, edges), thresholds, logits[steps], coefficients, freedom, converged
    )


def _marginal_logits(mass: Array) -> Array:
    """Give the log odds of at most each level. They are infinite at the ends."""
    above = np.append(mass[:0:-1].cumsum()[::-1], 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(above == 0, np.inf, np.log(mass.cumsum() / above))


class Point(NamedTuple):
    """Thresholds and coefficients as one vector, and what they give.

    `up_to` and `below` are each row's chances of at most its own bin, and of a lower one. `gaps`
    has the distance between each bin's two thresholds.
    """

    parameters: Array
    objective: float
    up_to: Array
    below: Array
    gaps: Array


class Likelihood:
    """The log-likelihood with the priors. A row in bin b lies just below threshold b."""

    def __init__(self, bins: Array, n_thresholds: int, weights: Array, basis: Basis) -> None:
        self.bins = bins
        self.n_thresholds = n_thresholds
        self.weights = weights
        self.basis = basis
        self.bin_mass = self._by_bin(1.0)

    def at(self, parameters: Array) -> Point:
        """Evaluate the objective. It is NaN or -inf where the thresholds are out of order."""
        thresholds, coefficients = np.split(parameters, [self.n_thresholds])
        edges = np.concatenate([[-np.inf], thresholds, [np.inf]])
        gaps = np.diff(edges)
        eta = self.basis.times(coefficients)
        up_to = sigmoid(edges[1:][self.bins] - eta)
        at_least = sigmoid(eta - edges[:-1][self.bins])
        # A bin's probability is this product times 1 - exp(-gap), in which nothing cancels.
        with np.errstate(all="ignore"):
            objective = self.weights @ np.log(np.maximum(up_to * at_least, 1e-300))
            objective += self.bin_mass @ np.log(-np.expm1(-gaps))
        objective -= self.basis.precision @ coefficients**2 / 2
        return Point(parameters, float(objective), up_to, 1 - at_least, gaps)

    def gradient(self, point: Point) -> Array:
        with np.errstate(over="ignore"):
            widening = self.bin_mass / np.expm1(point.gaps)
        as_upper = self._by_bin(1 - point.up_to) + widening
        as_lower = self._by_bin(point.below) + widening
        # The slope in eta is the row's score.
        scores = point.up_to + point.below - 1
        coefficients = point.parameters[self.n_thresholds :]
        slopes = self.basis.sum_rows(self.weights * scores) - self.basis.precision * coefficients
        return np.append(as_upper[:-1] - as_lower[1:], slopes)

    def hessian(self, point: Point) -> Array:
        """Give minus the second derivatives."""
        upper = self.weights * point.up_to * (1 - point.up_to)
        lower = self.weights * point.below * (1 - point.below)
        # Each row touches the two edges of its bin.
        values = np.column_stack([lower, upper]).ravel()
        edges = np.column_stack([self.bins, self.bins + 1]).ravel()
        width = len(self.basis.precision)
        crossed = np.zeros((self.n_thresholds + 2, width))
        coefficients = np.zeros((width, width))
        for rows, piece in self.basis.pieces():
            own = slice(2 * rows.start, 2 * rows.stop)
            parts = values[own], edges[own], 2 * np.arange(len(piece) + 1)
            crossed += sparse.csc_array(parts, shape=(len(crossed), len(piece))) @ piece
            coefficients += weighted_gram(piece, upper[rows] + lower[rows])
        curvature = np.bincount(edges, values, len(crossed))
        return self._assemble(point, curvature[1:-1], crossed[1:-1], coefficients)

    def hessian_without_effects(self, point: Point) -> Array:
        """Give the expected Hessian where eta is 0. It needs no pass over the basis."""
        chances = sigmoid(point.parameters[: self.n_thresholds])
        curvature = (self.bin_mass[:-1] + self.bin_mass[1:]) * chances * (1 - chances)
        crossed = np.outer(curvature, self.basis.mean)
        return self._assemble(point, curvature, crossed, curvature.sum() * self.basis.gram)

    def _assemble(
        self, point: Point, curvature: Array, crossed: Array, coefficients: Array
    ) -> Array:
        # A bin with rows in it acts as a spring between its two thresholds.
        with np.errstate(over="ignore"):
            springs = self.bin_mass / (2 * np.sinh(point.gaps / 2)) ** 2
        thresholds = np.diag(curvature + springs[:-1] + springs[1:])
        thresholds -= np.diag(springs[1:-1], 1) + np.diag(springs[1:-1], -1)
        with_priors = coefficients + np.diag(self.basis.precision)
        return np.block([[thresholds, -crossed], [-crossed.T, with_priors]])

    def _by_bin(self, values: Array | float) -> Array:
        return np.bincount(self.bins, self.weights * values, self.n_thresholds + 1)


def _maximize(
    likelihood: Likelihood, point: Point, hessian: Array, is_resample: bool
) -> tuple[Array, Array, bool]:
    """Take Newton steps, with a new Hessian only when the old one has become slow.

    Gives the parameters, the Cholesky factor of a Hessian near them, and whether they converged.
    """
    factor = _factorize(hessian)
    is_from_near = is_resample
    tolerance = _CONVERGED_IN_RESAMPLE if is_resample else _CONVERGED
    previous = np.inf
    for _ in range(MOST_STEPS):
        gradient = likelihood.gradient(point)
        step = linalg.cho_solve((factor, True), gradient, check_finite=False)
        decrement = gradient @ step
        has_come_near = decrement < _NEAR and not is_from_near
        if has_come_near or decrement > _SLOW * previous:
            factor = _factorize(likelihood.hessian(point))
            step = linalg.cho_solve((factor, True), gradient, check_finite=False)
            decrement = gradient @ step
            is_from_near = is_resample or decrement < _NEAR
        if decrement < tolerance:
            return point.parameters + step, factor, True
        better = _step_uphill(likelihood, point, step)
        if better is None:
            break
        point = better
        previous = decrement
    return point.parameters, factor, False


def _step_uphill(likelihood: Likelihood, point: Point, step: Array) -> Point | None:
    rounding = 1e-12 * abs(point.objective)
    for halvings in range(_MOST_HALVINGS):
        tried = likelihood.at(point.parameters + step / 2**halvings)
        if tried.objective >= point.objective - rounding:
            return tried
    return None


def _factorize(hessian: Array) -> Array:
    # A little more on the diagonal keeps rounding from making a nearly singular one indefinite.
    np.fill_diagonal(hessian, hessian.diagonal() * (1 + 1e-11) + 1e-12)
    return linalg.cholesky(hessian, lower=True, check_finite=False)


def _degrees_of_freedom(factor: Array, precision: Array) -> float:
    """Give the trace of the ridge's hat matrix: each coefficient counts as far as it is free."""
    if len(precision) == 0:
        return 0.0
    # With the thresholds first, this corner factorizes the Schur complement.
    corner = factor[-len(precision) :, -len(precision) :]
    inverse, _ = linalg.lapack.dtrtri(corner, lower=True)
    variances = (inverse**2).sum(axis=0)
    return float((1 - precision * variances).sum())
