"""Measure one tile with the kernels, as the plan says."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from zidep._core.testing.autocovariance import Autocovariance
from zidep._core.testing.cumulants import Cumulants
from zidep._options import Settings
from zidep._pairwise import plan
from zidep._pairwise.compiled.blocks import Block
from zidep._pairwise.compiled.kernels.arrays import Totals
from zidep._pairwise.compiled.latent import latent_of_blocks
from zidep._pairwise.compiled.launch import (
    n_times_bounds,
    run_cumulants,
    run_matrix_product,
    run_pairs,
    run_products,
    run_tables,
)
from zidep._pairwise.sorted_rows import SortedRows
from zidep._pairwise.tiles.protocol import Needs, Places, RefittedPairs, Sums
from zidep._typing import Array


class CompiledTile:
    """The pairs of two blocks. `Tile` describes the methods."""

    def __init__(
        self, x: Block, y: Block, is_diagonal: bool, rows: SortedRows, settings: Settings
    ) -> None:
        self.x, self.y = x, y
        self.x_columns, self.y_columns = x.columns, y.columns
        self.is_diagonal = is_diagonal
        self.rows = rows
        self.settings = settings
        self._has_missing = plan.has_missing(x.sizes, y.sizes)

    def sums(self, wanted: Array, needs: Needs) -> Sums:
        x, y = self.x, self.y
        if not plan.is_sparser(x.sizes, y.sizes):
            turned = CompiledTile(y, x, self.is_diagonal, self.rows, self.settings)
            n, *others = turned.sums(wanted.T, needs)
            return Sums(n.T, *(None if values is None else values.T for values in others))

        method = self.settings.method if needs.estimate else "plugin"
        totals = self._add_up(wanted, needs, method)
        all_rows = self.rows.totals.sum()
        n = np.full((1, 1), all_rows)
        if self._has_missing:
            n = n - x.masses.missing[:, np.newaxis] - y.masses.missing + totals.both_missing

        statistic = estimate = None
        if needs.statistic:
            statistic = totals.n2_statistic / all_rows**2
        if needs.estimate and method == "kendall":
            estimate = totals.n_tau
        elif needs.estimate:
            estimate = totals.n2_statistic  # Working in place spares a large array.
            estimate *= 3
            if method == "arends":
                estimate += totals.n2_excess
            estimate /= all_rows**2
        if not needs.positives:
            return Sums(n, statistic, estimate)
        return Sums(n, statistic, estimate, totals.both_positive, totals.expected_both)

    def for_the_test(self, statistic: Array) -> Array:
        return statistic

    def refitted(self, wanted: Array) -> Iterator[RefittedPairs]:
        return iter(())

    def n_times_bound(self, side: Array) -> Array:
        return n_times_bounds(self.x, self.y, self.rows, side, self.settings.method)

    def null(self, wanted: Array) -> Cumulants:
        cumulants, _ = run_cumulants(self.x, self.y, self.rows, wanted)
        return cumulants

    def variance(self, wanted: Array) -> Array:
        x_squares = _squares_by_stratum(self.x, self.rows)
        y_squares = _squares_by_stratum(self.y, self.rows)
        degrees_of_freedom = np.maximum(self.rows.totals - 1, 1)
        x_squares.data /= degrees_of_freedom[x_squares.indices]
        if plan.has_few_strata(self.rows):
            variance = x_squares @ y_squares.T.toarray(order="C")
        else:
            variance = (x_squares @ y_squares.T).toarray()
        if not self._has_missing:
            return variance
        incomplete = self._incomplete()
        return np.where(incomplete, self.null(wanted & incomplete).variance, variance)

    def squares(self, wanted: Array) -> Array:
        x_squares = _squares_by_stratum(self.x, self.rows).sum(axis=1)[:, np.newaxis]
        y_squares = _squares_by_stratum(self.y, self.rows).sum(axis=1)
        if not self._has_missing:
            return x_squares * y_squares
        _, lost = run_cumulants(self.x, self.y, self.rows, wanted & self._incomplete())
        return _remainder(x_squares, lost.x) * _remainder(y_squares, lost.y)

    def autocovariances(self) -> tuple[Autocovariance, Autocovariance]:
        assert self.x.autocovariance is not None
        assert self.y.autocovariance is not None
        return self.x.autocovariance, self.y.autocovariance

    def latent(self, places: Places, target: Array) -> Array:
        return latent_of_blocks(self.x, self.y, self.rows, places, target)

    def unweighted(self) -> "CompiledTile":
        rows = self.rows.unweighted()
        x, y = self.x.reweighted(rows), self.y.reweighted(rows)
        return CompiledTile(x, y, self.is_diagonal, rows, self.settings)

    def _add_up(self, wanted: Array, needs: Needs, method: str) -> Totals:
        """Run the fast kernels on the pairs that suit them, and take the rest one at a time."""
        x, y, rows = self.x, self.y, self.rows
        # The allocator keeps one large array for the next tile, and hands several small ones back.
        totals = Totals(*np.zeros((len(Totals._fields), *wanted.shape)))
        if not any(needs):  # Only missing values can change the number of rows.
            wanted = wanted & self._incomplete()
        elif not needs.positives and plan.suits_matrix_product(
            x.sizes, y.sizes, rows, wanted, method
        ):
            run_matrix_product(x, y, rows, totals)
            return totals
        elif not needs.positives:
            fast = plan.choose_fast_kernels(x.sizes, y.sizes, rows, wanted, method)
            if fast is not None:
                if fast.tables:
                    run_tables(x, y, rows, fast, self.is_diagonal, totals)
                if fast.products:
                    run_products(x, y, rows, fast, totals)
                wanted = wanted & ~np.outer(fast.x, fast.y)
        run_pairs(x, y, rows, wanted, method, needs.positives, totals)
        return totals

    def _incomplete(self) -> Array:
        return ~np.outer(self.x.sizes.complete, self.y.sizes.complete)


def _remainder(squares: Array, lost: Array) -> Array:
    """What is left of a column that became constant is rounding."""
    left = squares - lost
    return np.where(left > 1e-13 * squares, left, 0)


def _squares_by_stratum(block: Block, rows: SortedRows) -> sparse.csr_array:
    """Return the sums of squared scores, as a matrix of columns by strata."""
    parts = block.masses.moments.squares.copy(), block.entries.stratum, block.entries.first_margin
    return sparse.csr_array(parts, shape=(len(block.columns), rows.n_strata))
