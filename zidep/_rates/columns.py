"""Each column's residuals, and how much of their variance is not counting noise."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from zidep._batches import batch_values, batches
from zidep._core.numerics.arrays import dot_rows
from zidep._rates.expected import expected_counts, fit_expected
from zidep._rates.lognormal import Interpolation, fit_lognormal, hermite_curves, spread_points
from zidep._rates.profiles import Profiles, StoredCounts
from zidep._typing import Array, Sparse

# A rate is seen to vary if its signal is so many of its standard errors.
_LEAST_Z = 3
# Columns that are fitted at a time.
_MOST_COLUMNS = 128
_ALL = slice(None)


class ColumnRates(NamedTuple):
    """Every field has a row for each column. `counts` has the sorted rows, NaN where missing.

    `absent` has the missing mass of each profile. `level`, `centre` and `scale` are by stratum, and
    the two curves by point of the grid. `n` counts the rows, and `signal` is the sum of s.
    """

    counts: Sparse
    absent: Sparse
    level: Array
    coefficients: Array
    log_points: Array
    mean_curve: Array
    hermite_curves: Array
    centre: Array
    scale: Array
    n: Array
    signal: Array
    varies: Array

    @classmethod
    def joined(cls, parts: list["ColumnRates"]) -> "ColumnRates":
        """The sparse fields become cheap to cut by rows."""

        def join(fields: tuple[Any, ...]) -> Any:
            if sparse.issparse(fields[0]):
                return sparse.csc_array(sparse.vstack(fields, format="csr"))
            return np.concatenate(fields)

        return cls(*map(join, zip(*parts, strict=True)))

    def take(self, columns: Array) -> "ColumnRates":
        """The columns must rise."""
        if len(columns) == len(self.n):
            return self
        return ColumnRates(*(field[columns] for field in self))  # type: ignore[arg-type]

    def residuals(self, profiles: Profiles, rows: slice) -> tuple[Array, Array]:
        """Return the residuals e of some sorted rows, and their signals s = e^2 - noise."""
        part = profiles.of_rows(rows)
        expected, grid = self._expected(profiles, part)
        positive, missing = profiles.entries(self.counts[:, rows], rows)
        values, noise = transform(positive, expected)

        stratum, profile = profiles.strata.owner[part], profiles.profile[rows] - part.start
        scale = self.scale[:, stratum]
        of_zero = -scale * (grid.interpolate(self.mean_curve) + self.centre[:, stratum])
        residuals = of_zero.take(profile, axis=1)
        residuals[positive.column, positive.row] += scale.take(positive.place) * values
        residuals[missing.column, missing.row] = 0
        signals = residuals**2
        signals[positive.column, positive.row] -= noise
        return residuals, signals

    def hermite_terms(self, profiles: Profiles, part: slice) -> Iterator[Array]:
        """Yield a_1, a_2 and so on for some profiles, times the roots of their masses."""
        _, grid = self._expected(profiles, part)
        roots = np.sqrt(profiles.mass[part] - self.absent[:, part].toarray())
        for k in range(self.hermite_curves.shape[1]):
            yield roots * grid.interpolate(self.hermite_curves[:, k])

    def _expected(self, profiles: Profiles, part: slice) -> tuple[Array, Interpolation]:
        expected = expected_counts(self.level, self.coefficients, profiles, part)
        return expected, Interpolation.of(expected / (1 + expected), self.log_points)


def transform(entries: StoredCounts, expected: Array) -> tuple[Array, Array]:
    """Return 1 - y and the noise y^2 - y2, for y = t^X, y2 = (2t - 1)^X and t = m / (1 + m).

    Both are 0 for a count of 0, so tables stay sparse. Logarithms keep the digits of large counts.
    """
    m = expected.take(entries.place) * entries.excess
    with np.errstate(divide="ignore"):
        y = np.exp(-entries.value * np.log1p(1 / m))
        y2 = np.exp(entries.value * np.log1p(-2 * np.minimum(m, 1) / (1 + m)))
    is_odd = entries.value.astype(np.int64) & 1 == 1
    y2 = np.where(is_odd & (m < 1), -y2, y2)
    return np.where(m > 0, 1 - y, 0), np.where(m > 0, y**2 - y2, 0)


def in_pieces(n_stored: Array, profiles: Profiles) -> list[slice]:
    """Cut columns with so many stored values into pieces that can be fitted at a time."""
    width = 0 if profiles.basis is None else profiles.basis.width
    room = batch_values() / 4
    sizes = np.maximum(n_stored, max(profiles.count, width**2, room / _MOST_COLUMNS))
    return batches(len(sizes), sizes, room)


def fit_columns(counts: Sparse, profiles: Profiles) -> ColumnRates:
    """Take the steps of "Hidden rates" in docs/method.md that need only one column.

    1. Fit each row's expected count m, and with t = m / (1 + m) transform its count to y = t^X.
    2. Fit a lognormal rate, whose F = E(y | rate) has sum E F = sum y and sum Var F = sum s.
       A row's residual is e = y - E F, centred in its stratum, and its signal s = e^2 - (y^2 - y2).
    3. The rate is seen to vary if the sum of s is clearly above 0.
    """
    positive, missing = profiles.entries(counts, _ALL)
    absent = missing.add_up(1, (counts.shape[0], profiles.count))
    mass = profiles.mass - absent
    size = profiles.strata.sum(mass)

    level, coefficients, n_fitted = fit_expected(positive, mass, profiles)
    level[size < 2] = 0  # A lone row has nothing to be compared with.
    expected = expected_counts(level, coefficients, profiles, _ALL)
    transformed = _Transformed(positive, expected, mass, _inflation(size, n_fitted), profiles)

    t = expected / (1 + expected)
    log_points = spread_points(t, mass > 0)
    grid = Interpolation.of(t, log_points)
    mu, variance = fit_lognormal(log_points, grid, mass, transformed.total, transformed.signal)
    mean_curve, terms = hermite_curves(log_points, mu, variance)
    mean = grid.interpolate(mean_curve)

    signal = transformed.signal(_ALL, mean)
    return ColumnRates(
        counts=counts,
        absent=sparse.csr_array(absent),
        level=level,
        coefficients=coefficients,
        log_points=log_points,
        mean_curve=mean_curve,
        hermite_curves=terms,
        centre=transformed.centre(_ALL, mean),
        scale=np.sqrt(transformed.inflation),
        n=size.sum(axis=1),
        signal=signal,
        varies=signal > _LEAST_Z * transformed.standard_error(mean, signal),
    )


class _Transformed:
    """The sums of some columns' 1 - y. Each method takes its fitted `mean` in every profile."""

    def __init__(
        self,
        positive: StoredCounts,
        expected: Array,
        mass: Array,
        inflation: Array,
        profiles: Profiles,
    ) -> None:
        self._positive, self._mass, self._strata = positive, mass, profiles.strata
        self._size, self.inflation = profiles.strata.sum(mass), inflation
        self._values, self._noise = transform(positive, expected)
        self._sums = positive.add_up(self._values, mass.shape)
        self._squares = self._strata.sum(positive.add_up(self._values**2, mass.shape))
        self._total_noise = np.bincount(positive.column, positive.copies * self._noise, len(mass))
        self.total = self._sums.sum(axis=1)

    def centre(self, columns: Any, mean: Array) -> Array:
        """Return each stratum's mean residual."""
        residuals = self._sums[columns] - self._mass[columns] * mean
        return self._strata.sum(residuals) / np.maximum(self._size[columns], 1)

    def signal(self, columns: Any, mean: Array) -> Array:
        """Return the sum of s: the squared, centred residuals, less the noise."""
        change = mean * (self._mass[columns] * mean - 2 * self._sums[columns])
        squares = self._squares[columns] + self._strata.sum(change)
        squares -= self._size[columns] * self.centre(columns, mean) ** 2
        return dot_rows(self.inflation[columns], squares) - self._total_noise[columns]

    def standard_error(self, mean: Array, signal: Array) -> Array:
        """The sum of s^2 is that of a column of zeros, with the positive rows put right."""
        positive, scale = self._positive, np.sqrt(self.inflation)[:, self._strata.owner]
        of_zero = -scale * (mean + self._strata.repeat(self.centre(_ALL, mean)))
        replaced = of_zero.take(positive.place)
        signals = (replaced + scale.take(positive.place) * self._values) ** 2 - self._noise
        changes = positive.copies * (signals**2 - (replaced**2) ** 2)
        squares = dot_rows(self._mass, (of_zero**2) ** 2)
        squares += np.bincount(positive.column, changes, len(signal))
        n = np.maximum(self._size.sum(axis=1), 1)
        return np.sqrt(np.maximum(squares - signal**2 / n, 0))


def _inflation(size: Array, n_fitted: Array) -> Array:
    """Make up for the variance that the strata's means, and any other parameters, have taken."""
    n_strata = np.count_nonzero(size, axis=1)
    free = size.sum(axis=1) - n_strata
    left = free - np.maximum(n_fitted - n_strata, 0)
    return size / np.maximum(size - 1, 1) * (free / np.maximum(left, 1))[:, np.newaxis]
