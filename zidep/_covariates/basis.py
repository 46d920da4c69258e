"""The columns that the models are linear in: main effects, their curves, and their products.

Each has a normal prior. What a prior shrinks is left in both columns' scores, and looks like an
association. That is why the priors of labels and of the exposure are so wide.

- A number has its normal score, and a natural spline with n^0.2 degrees of freedom.
- A date also has the harmonics of each cycle that the data span twice. The day's come once more in
  local time if summer time moves the clock, and all once more for each stratum that is large
  enough. If the dates keep within a quarter of a cycle, as six weeks of each year do, that arc is
  first stretched over half a circle.
- Labels, strata and numbers with two values have indicators.
- The exposure has its logarithm, a spline in that, and an indicator of 0.
- Products of two of these leave out their curves, and the narrowest come first. There a number
  stands halfway between its normal score and its rank, which suits bell-shaped and flat ones alike.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.interpolate import CubicSpline

from zidep._batches import batch_values, cached_batches
from zidep._core.numerics.arrays import as_dense
from zidep._core.testing.extent import DAY, WEEK, cycles_of
from zidep._typing import Array, Sparse
from zidep._workers.blas import one_blas_thread

# The standard deviations of the coefficients' normal priors.
NUMBER_SD, SPLINE_SD = 2.5, 0.3
EXPOSURE_SD, EXPOSURE_SPLINE_SD = 30.0, 1.0
LABEL_SD = 6.0  # What a narrower one leaves of many labels' effects adds up to false discoveries.
PRODUCT_SD = 0.25
SEASON_SD = 2.5  # Of the first harmonic. The k-th has a k-th of it.

_FEWEST_KNOTS, _MOST_KNOTS = 3, 9
# Three harmonics give each day of the week a level of its own.
_FEWEST_HARMONICS, _MOST_HARMONICS, _WEEK_HARMONICS = 2, 8, 3
_MOST_PRODUCTS, _ROWS_PER_PRODUCT = 200, 10
# The columns of all the strata's own cycles, and the rows that a stratum needs for each of its own.
_MOST_OWN_WAVES, _ROWS_PER_OWN_WAVE = 600, 8
_FEWEST_PIECE_ROWS = 512
# Up to this width, the products of the columns are worth holding.
_NARROW = 24
# From this many operations on, each piece's part of a Hessian is taken in single precision. Its
# rounding must stay far below the priors, so no row may weigh more than this.
_COSTLY_GRAM, _HEAVIEST_ROUGH_ROW = 2**24, 4


class Covariate(NamedTuple):
    """Each row's value. Labels are numbered from 0, and of numbers only the order counts.

    Dates are in days. A "clock" has the same dates in local time, for their daily cycle alone.
    "strata" are labels that have cycles of their own. An "exposure" is read by its logarithm, and
    a "value" as it is.
    """

    kind: Literal["number", "date", "clock", "labels", "strata", "exposure", "value"]
    values: Array
    # For messages: its name, and the numbers or the text that its values stand for.
    name: str = ""
    given: Array | None = None

    @property
    def is_missing(self) -> Array:
        return np.isnan(self.values) if self.kind in ("date", "clock") else self.values < 0

    @property
    def is_labels(self) -> bool:
        return self.kind in ("labels", "strata")

    def take(self, rows: Array) -> "Covariate":
        return self._replace(values=self.values[rows])


class Term(NamedTuple):
    """Some columns with at most one entry in a row: `value`, in the column `place`.

    That is a number if `width` is 1, and else the indicators of labels, or a product with them.
    """

    value: Array
    place: Array
    width: int
    prior_sd: float


class Curves(NamedTuple):
    """Spline terms or harmonics at a number's distinct values, and each row's place among those."""

    table: Array
    codes: Array
    prior_sd: float


class Effects(NamedTuple):
    """What one covariate adds to the basis. Its `factors` stand for its `terms` in products."""

    terms: list[Term]
    factors: list[Term]
    curves: list[Curves]


@dataclass(frozen=True, eq=False)
class Basis:
    """The columns of `dense`, and then those of `indicators`.

    `precision` has the inverse variance of each column's prior. `mean` and `gram` are the weighted
    means of the columns and of their products.
    """

    dense: Array
    indicators: Sparse
    precision: Array
    mean: Array
    gram: Array

    @property
    def n_rows(self) -> int:
        return len(self.dense)

    @property
    def width(self) -> int:
        return len(self.precision)

    @property
    def is_narrow(self) -> bool:
        """Whether `grams` costs about as little as a pass over the rows."""
        return self.width <= _NARROW

    @property
    def has_indicators(self) -> bool:
        """A small basis has them among its dense columns, which is faster."""
        return self.indicators.shape[1] > 0

    @property
    def covariance(self) -> Array:
        return self.gram - np.outer(self.mean, self.mean)

    @cached_property
    def principal_axes(self) -> tuple[Array, Array]:
        """The eigenvalues and the eigenvectors of the covariance."""
        variances, axes = np.linalg.eigh(self.covariance)
        return np.maximum(variances, 0), axes

    def times(self, coefficients: Array, rows: slice | None = None) -> Array:
        """Return some rows' values, for a vector of coefficients or for each of a stack of them."""
        width = self.dense.shape[1]
        dense = self.dense if rows is None else self.dense[rows]
        product = coefficients[..., :width] @ dense.T
        if self.has_indicators:
            indicators = self.indicators if rows is None else self.indicators[rows]
            product += (indicators @ coefficients[..., width:].T).T
        return product

    def sum_rows(self, weights: Any) -> Array:
        """Add up the rows with each row of weights, which may be a sparse matrix."""
        # For a small result, np.dot lets other threads run and @ does not.
        sums = weights @ self.dense if sparse.issparse(weights) else np.dot(weights, self.dense)
        if not self.has_indicators:
            return sums
        return np.hstack([sums, as_dense(weights @ self.indicators)])

    def grams(self, weights: Array) -> Array:
        """Add up the products of the columns with each row of weights, for a Hessian."""
        if self._products is None:
            is_costly = self.n_rows * self.width**2 > _COSTLY_GRAM
            is_rough = is_costly and weights.max() <= _HEAVIEST_ROUGH_ROW
            return _grams(self.dense, self.indicators, weights, np.float32 if is_rough else float)
        products, places = self._products
        return np.dot(weights, products).take(places, axis=1)

    @cached_property
    def _products(self) -> tuple[Array, Array] | None:
        """Each product of two columns, and its place among those for each cell of a square."""
        n_values = self.n_rows * self.width * (self.width + 1) // 2
        if not self.is_narrow or self.has_indicators or n_values > 2 * batch_values():
            return None
        first, second = np.triu_indices(self.width)
        products = self.dense.take(first, axis=1)
        products *= self.dense.take(second, axis=1)
        places = np.empty((self.width, self.width), np.intp)
        places[first, second] = places[second, first] = np.arange(len(first))
        return products, places


@one_blas_thread()
def make_basis(
    covariates: Sequence[Covariate], weights: Array, n_knots: Sequence[int] | None = None
) -> Basis:
    """Return the basis on rows whose weights add up to the number of observations.

    By default, that number sets the knots of each covariate's spline.
    """
    by_rows = int(np.clip(round(weights.sum() ** 0.2) + 1, _FEWEST_KNOTS, _MOST_KNOTS))
    first_order: list[Term] = []
    factors: list[Term] = []
    curves: list[Curves] = []
    for covariate, knots in zip(covariates, n_knots or [by_rows] * len(covariates), strict=True):
        effects = _main_effects(covariate, weights, knots)
        first_order += effects.terms
        factors += effects.factors
        curves += effects.curves
    first_order += _seasons_of_strata(covariates, weights)
    products = _choose_products(factors, weights)

    # Products and curves are made one at a time, straight into their places.
    width = sum(term.width == 1 for term in first_order)
    width += sum(first.width == second.width == 1 for first, second in products)
    width += sum(curve.table.shape[1] for curve in curves)
    dense = np.empty((len(weights), width))
    dense_sds: list[float] = []
    for table, codes, prior_sd in curves:
        dense[:, len(dense_sds) : len(dense_sds) + table.shape[1]] = table[codes]
        dense_sds += [prior_sd] * table.shape[1]
    labelled: list[Term] = []
    for term in itertools.chain(first_order, itertools.starmap(_multiply, products)):
        if term.width == 1:
            dense[:, len(dense_sds)] = term.value
            dense_sds.append(term.prior_sd)
        else:
            labelled.append(term)

    indicators = _as_sparse(labelled, len(weights))
    prior_sds = np.array(dense_sds + [t.prior_sd for t in labelled for _ in range(t.width)])
    if len(weights) * len(prior_sds) <= batch_values():  # Otherwise they stay sparse.
        dense = np.hstack([dense, indicators.toarray()])
        indicators = indicators[:, :0]
    shares = weights / weights.sum()
    mean = np.append(shares @ dense, shares @ indicators)
    (gram,) = _grams(dense, indicators, shares[np.newaxis])
    return Basis(dense, indicators, prior_sds**-2.0, mean, gram)


def _main_effects(covariate: Covariate, weights: Array, n_knots: int) -> Effects:
    distinct, codes = np.unique(covariate.values, return_inverse=True)
    codes = codes.astype(np.int32)
    mass = np.bincount(codes, weights)
    if len(distinct) == 1:
        return Effects(terms=[], factors=[], curves=[])
    if covariate.kind == "exposure":
        return _exposure_effects(distinct, codes, mass, n_knots)
    if covariate.kind == "value":
        return _value_effects(distinct, codes, mass, n_knots)
    if covariate.kind == "clock":
        return Effects(terms=[], factors=[], curves=_seasons(covariate, distinct, codes, mass))
    if len(distinct) == 2:
        term = _indicator(codes == 1, weights)
    elif covariate.is_labels:
        term = Term(np.broadcast_to(1.0, len(codes)), codes, len(distinct), LABEL_SD)
    else:
        effects = _number_effects(codes, mass, n_knots)
        if covariate.kind == "date":
            effects.curves.extend(_seasons(covariate, distinct, codes, mass))
        return effects
    return Effects(terms=[term], factors=[term], curves=[])


def scores_of_ranks(mass: Array) -> tuple[Array, Array]:
    """Return the normal scores of some levels, and scores halfway between those and the midranks.

    The latter suit both flat shapes, like age, and bell shapes, even without a spline.
    """
    midranks = mass.cumsum() - (mass - 1) / 2
    score = _standardized(special.ndtri(midranks / (mass.sum() + 1)), mass)
    return score, _standardized(score + _standardized(midranks, mass), mass)


def _number_effects(codes: Array, mass: Array, n_knots: int) -> Effects:
    score, halfway = scores_of_ranks(mass)
    return Effects(
        terms=[_number(score[codes], NUMBER_SD)],
        factors=[_number(halfway[codes], NUMBER_SD)],
        curves=[Curves(_spline_terms(score, mass, n_knots), codes, SPLINE_SD)],
    )


def _seasons(dates: Covariate, days: Array, codes: Array, mass: Array) -> list[Curves]:
    """Return each cycle's harmonics. Sine and cosine share a prior, so the origin cannot matter."""
    return [
        Curves(waves - mass @ waves / mass.sum(), codes, SEASON_SD / harmonic)
        for harmonic, waves in _harmonics(dates, days, mass.sum())
    ]


def _harmonics(dates: Covariate, days: Array, n: float) -> Iterator[tuple[int, Array]]:
    """Yield each harmonic that n rows can bear: its order, and its sine and cosine on some days."""
    n_harmonics = int(np.clip(round(n**0.25), _FEWEST_HARMONICS, _MOST_HARMONICS))
    for cycle in cycles_of(days):
        if dates.kind == "clock" and cycle.period != DAY:
            continue
        for harmonic in range(1, (_WEEK_HARMONICS if cycle.period == WEEK else n_harmonics) + 1):
            angle = 2 * np.pi * harmonic * cycle.turns(days)
            yield harmonic, np.column_stack([np.sin(angle), np.cos(angle)])


def _seasons_of_strata(covariates: Sequence[Covariate], weights: Array) -> list[Term]:
    """Give each stratum harmonics of its own, the lowest first, as far as its rows allow."""
    strata = [covariate.values for covariate in covariates if covariate.kind == "strata"]
    if not strata or np.ptp(strata[0]) == 0:
        return []
    (stratum,), sizes = strata, np.bincount(strata[0], weights)
    harmonics = []
    for dates in (covariate for covariate in covariates if covariate.kind in ("date", "clock")):
        days, codes = np.unique(dates.values, return_inverse=True)
        if len(days) > 2:
            harmonics += [(k, waves, codes) for k, waves in _harmonics(dates, days, sizes.max())]

    terms: list[Term] = []
    for harmonic, waves, codes in sorted(harmonics, key=lambda each: each[0]):
        has_rows = sizes >= _ROWS_PER_OWN_WAVE * (len(terms) + 2)
        width = int(np.count_nonzero(has_rows))
        if width == 0 or sum(term.width for term in terms) + 2 * width > _MOST_OWN_WAVES:
            break
        place = np.maximum(has_rows.cumsum() - 1, 0)[stratum]
        for wave in waves[codes].T:
            terms.append(Term(wave * has_rows[stratum], place, width, SEASON_SD / harmonic))
    return terms


def _exposure_effects(distinct: Array, codes: Array, mass: Array, n_knots: int) -> Effects:
    terms = []
    if distinct[0] == 0:  # It has no logarithm, so it takes the least one's, and an indicator.
        is_zero = (codes == 0) - mass[0] / mass.sum()
        terms.append(_number(is_zero, EXPOSURE_SD))
        codes = np.maximum(codes - 1, 0)
        distinct, mass = distinct[1:], np.append(mass[0] + mass[1], mass[2:])
    effects = _value_effects(np.log(distinct), codes, mass, n_knots)
    terms += effects.terms
    return Effects(terms=terms, factors=terms, curves=effects.curves)


def _value_effects(distinct: Array, codes: Array, mass: Array, n_knots: int) -> Effects:
    if np.ptp(distinct) < 1e-9:  # They are equal but for rounding.
        return Effects(terms=[], factors=[], curves=[])
    score = _standardized(distinct, mass)
    terms = [_number(score[codes], EXPOSURE_SD)]
    curve = Curves(_spline_terms(score, mass, n_knots), codes, EXPOSURE_SPLINE_SD)
    return Effects(terms=terms, factors=terms, curves=[curve])


def _number(values: Array, prior_sd: float) -> Term:
    return Term(values, np.broadcast_to(np.int32(0), len(values)), 1, prior_sd)


def _indicator(mask: Array, weights: Array) -> Term:
    return _number(mask - np.average(mask, weights=weights), LABEL_SD)


def _standardized(values: Array, mass: Array) -> Array:
    centred = values - np.average(values, weights=mass)
    return centred / np.sqrt(np.average(centred**2, weights=mass))


def _spline_terms(score: Array, mass: Array, n_knots: int) -> Array:
    """Return a natural spline at a score's distinct values, orthonormal to 1 and to the score."""
    shares = mass / mass.sum()
    quantiles = np.interp(np.linspace(0, 1, n_knots), shares.cumsum() - shares / 2, score)
    knots = np.unique(quantiles)
    splines = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")(score)
    splines -= shares @ splines
    splines -= np.outer(score, (shares * score) @ splines)
    variances, directions = np.linalg.eigh(splines.T @ (shares[:, np.newaxis] * splines))
    left = variances > 1e-9
    return splines @ (directions[:, left] / np.sqrt(variances[left]))


def _choose_products(terms: list[Term], weights: Array) -> list[tuple[Term, Term]]:
    """Take the products with the fewest columns, as many as the rows can bear.

    The order of the covariates must not matter. So among products of one width, those of related
    terms come first, and products that tie even in that are taken all or none.
    """
    room = min(weights.sum() / _ROWS_PER_PRODUCT, _MOST_PRODUCTS)
    shares = weights / weights.sum()
    by_rank: dict[tuple[int, float], list[tuple[Term, Term]]] = {}
    for first, second in itertools.combinations(terms, 2):
        width = first.width * second.width
        if width <= room:
            covariance = round(_covariance_size(first, second, shares), 8)
            by_rank.setdefault((width, -covariance), []).append((first, second))
    chosen = []
    for (width, _), tied in sorted(by_rank.items(), key=lambda item: item[0]):
        room -= width * len(tied)
        if room < 0:
            break
        chosen += tied
    return chosen


def _covariance_size(first: Term, second: Term, shares: Array) -> float:
    def mean(term: Term) -> Array:
        return np.bincount(term.place, shares * term.value, term.width)

    covariance = mean(_multiply(first, second)) - np.outer(mean(first), mean(second)).ravel()
    return float(np.linalg.norm(covariance))


def _multiply(first: Term, second: Term) -> Term:
    place = first.place * second.width + second.place
    return Term(first.value * second.value, place, first.width * second.width, PRODUCT_SD)


def _as_sparse(terms: list[Term], n_rows: int) -> sparse.csr_array:
    values = np.empty((n_rows, len(terms)))
    columns = np.empty((n_rows, len(terms)), np.int32)
    width = 0
    for k, term in enumerate(terms):
        values[:, k] = term.value
        columns[:, k] = width + term.place
        width += term.width
    index_type = np.int32 if values.size < 2**31 else np.int64
    starts = np.arange(n_rows + 1, dtype=index_type) * len(terms)
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(n_rows, width))


def _grams(dense: Array, indicators: Sparse, weights: Array, precision: type = float) -> Array:
    width = dense.shape[1] + indicators.shape[1]
    grams = np.zeros((len(weights), width, width))
    for rows in cached_batches(len(dense), width, least=_FEWEST_PIECE_ROWS):
        chunk = dense[rows]
        if indicators.shape[1] > 0:
            chunk = np.hstack([chunk, indicators[rows].toarray()])
        chunk = chunk.astype(precision, copy=False)
        for gram, roots in zip(grams, np.sqrt(weights[:, rows], dtype=precision), strict=True):
            scaled = chunk * roots[:, np.newaxis]
            gram += scaled.T @ scaled  # A matrix times itself takes half as long.
    return grams
