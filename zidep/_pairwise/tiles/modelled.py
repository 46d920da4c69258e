"""Tiles of columns that are adjusted for covariates. They need no kernel."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from zidep._core.measures.latent import solve
from zidep._core.testing.autocovariance import Autocovariance
from zidep._core.testing.cumulants import Cumulants
from zidep._covariates.bins import without_bins
from zidep._covariates.bounds import n_times_bounds
from zidep._covariates.residuals import CompleteRows, FittedPairs
from zidep._options import Settings
from zidep._pairwise import plan
from zidep._pairwise.fitting import FittedBlock
from zidep._pairwise.sorted_rows import ModelRows
from zidep._pairwise.tiles.protocol import Needs, Places, RefittedPairs, Sums, columns_in, sides_of
from zidep._typing import Array

_FEWEST_SPARED = 8


class _Part(NamedTuple):
    """The pairs of the places `x` by the places `y`, in a tile of this `shape`."""

    pairs: FittedPairs
    x: Array
    y: Array
    shape: tuple[int, ...]

    def of_tile(self, values: Array) -> Array:
        return values if values.size == 1 else values[np.ix_(self.x, self.y)]

    def in_tile(self, values: Array) -> Array:
        if values.shape == self.shape:
            return values
        whole = np.zeros(self.shape)
        whole[np.ix_(self.x, self.y)] = values
        return whole


class ModelledTile:
    """The pairs of two fitted blocks. `Tile` describes the methods."""

    def __init__(
        self,
        x: FittedBlock,
        y: FittedBlock,
        is_diagonal: bool,
        rows: ModelRows,
        settings: Settings,
        complete_rows: CompleteRows | None = None,
    ) -> None:
        """If `rows` has other weights than the models were fitted with, pass `complete_rows`."""
        self.x, self.y = x, y
        self.x_columns, self.y_columns = x.columns, y.columns
        self.is_diagonal = is_diagonal
        self.rows = rows
        self.settings = settings
        self._pairs = FittedPairs(x.fitted, y.fitted, rows.basis, rows.masses)
        self._n = self._pairs.count()
        if complete_rows is None and self._pairs.has_missing:
            complete_rows = self._pairs.check_complete_rows(self._n)
        self.complete_rows = complete_rows
        self._pairs = replace(self._pairs, complete_rows=complete_rows)
        self._last_null: tuple[Array, Cumulants] | None = None

    def sums(self, wanted: Array, needs: Needs) -> Sums:
        sums, part = Sums(self._n), self._part(wanted)
        if needs.statistic or needs.estimate:
            statistic = part.in_tile(part.pairs.statistic(part.of_tile(self._n)))
            sums = sums._replace(statistic=statistic, n_times_estimate=3 * statistic)
        if needs.positives:
            n_both, expected_both = map(part.in_tile, part.pairs.positives())
            sums = sums._replace(n_both=n_both, expected_both=expected_both)
        return sums

    def for_the_test(self, statistic: Array) -> Array:
        if self.rows.bins is None:
            return statistic
        return without_bins(statistic, self.x.bin_sums, self.y.bin_sums, self._n)

    def refitted(self, wanted: Array) -> Iterator[RefittedPairs]:
        return iter(())

    def n_times_bound(self, side: Array) -> Array:
        basis, weights = self._pairs.basis, self._pairs.weights
        each = [*self.x.fitted.each, *self.y.fitted.each]
        bounds = np.zeros(side.shape)
        i, j = np.nonzero(side)
        parts = plan.cut_into_held_pairs(i, len(self.x_columns) + j, self.rows.n_rows)
        for part, used, x, y in parts:
            cells, columns = (i[part], j[part]), [each[k] for k in used]
            bounds[cells] = n_times_bounds(columns, x, y, side[cells], basis, weights)
        if self.complete_rows is not None:
            bounds *= np.sqrt(self.complete_rows.calibration)
        return bounds

    def null(self, wanted: Array) -> Cumulants:
        # The p-value and the latent correlation both ask for it.
        if self._last_null is None or self._last_null[0] is not wanted:
            part = self._part(wanted)
            null = part.pairs.null(part.of_tile(self._n))
            self._last_null = wanted, Cumulants(*map(part.in_tile, null))
        return self._last_null[1]

    def variance(self, wanted: Array) -> Array:
        part = self._part(wanted)
        return part.in_tile(part.pairs.variance(part.of_tile(self._n)))

    def squares(self, wanted: Array) -> Array:
        return self._pairs.squares()

    def autocovariances(self) -> tuple[Autocovariance, Autocovariance]:
        return self.x.autocovariance, self.y.autocovariance

    def latent(self, places: Places, target: Array) -> Array:
        def series(chosen: Array, n_terms: int) -> Array:
            # Only the columns of these pairs take part.
            x_used, i = np.unique(places[0][chosen], return_inverse=True)
            y_used, j = np.unique(places[1][chosen], return_inverse=True)
            return self._pairs.among(x_used, y_used).latent_series(n_terms, (i, j))

        def extreme(chosen: Array) -> Array:
            cells = places[0][chosen], places[1][chosen]
            shape = len(self.x_columns), len(self.y_columns)
            return self.n_times_bound(sides_of(target[chosen], cells, shape))[cells] / 3

        return solve(target, series, extreme)

    def unweighted(self) -> "ModelledTile":
        rows = self.rows.unweighted()
        return ModelledTile(
            self.x, self.y, self.is_diagonal, rows, self.settings, self.complete_rows
        )

    def _part(self, wanted: Array) -> _Part:
        """Leave out the columns without a wanted pair, where that is worth copying the others."""
        x_used, y_used = columns_in(wanted)
        if not x_used.any():  # Matrix products want at least one pair.
            x_used[0] = y_used[0] = True
        if self.is_diagonal:
            x_used = y_used = x_used | y_used
        x, y = map(_worth_taking, (x_used, y_used))
        return _Part(self._pairs.among(x, y), x, y, wanted.shape)


def _worth_taking(used: Array) -> Array:
    n_spared = np.count_nonzero(~used)
    is_worth_it = n_spared >= max(_FEWEST_SPARED, len(used) // 8)
    return np.flatnonzero(used) if is_worth_it else np.arange(len(used))
