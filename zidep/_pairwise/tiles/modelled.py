"""Tiles of columns that are adjusted for covariates. They need no kernel."""

import numpy as np

from zidep._core.latent import solve
from zidep._core.testing.cumulants import Cumulants
from zidep._core.testing.related import Resemblance
from zidep._covariates.blas import one_blas_thread
from zidep._covariates.bounds import Laws, lower_bound, upper_bound
from zidep._covariates.residuals import FittedPairs
from zidep._options import Settings
from zidep._pairwise import plan
from zidep._pairwise.fitting import FittedBlock
from zidep._pairwise.sorted_rows import SortedRows
from zidep._pairwise.tiles.protocol import NEITHER, UPPER, Needs, Places, Sums, sides_of
from zidep._typing import Array


class ModelledTile:
    """The pairs of two fitted blocks. `Tile` describes the methods."""

    def __init__(
        self,
        x: FittedBlock,
        y: FittedBlock,
        is_diagonal: bool,
        rows: SortedRows,
        settings: Settings,
    ) -> None:
        assert rows.basis is not None
        self.x, self.y = x, y
        self.x_columns, self.y_columns = x.columns, y.columns
        self.is_diagonal = is_diagonal
        self.rows = rows
        self.settings = settings
        weights = rows.masses
        self._pairs = FittedPairs(x.fitted, y.fitted, rows.basis, weights)
        self._n = self._pairs.count()
        self._null: Cumulants | None = None

    def sums(self, wanted: Array, needs: Needs) -> Sums:
        sums = Sums(self._n)
        if needs.statistic or needs.estimate:
            statistic = self._pairs.statistic()
            estimate = 3 * statistic / np.where(self._n > 0, self._n, 1)
            sums = sums._replace(statistic=statistic, estimate=estimate)
        if needs.positives:
            n_both, expected_both = self._pairs.positives()
            sums = sums._replace(n_both=n_both, expected_both=expected_both)
        return sums

    @one_blas_thread()
    def n_times_bound(self, side: Array) -> Array:
        """Take some columns of X at a time, so that their rows' laws need little memory."""
        basis, weights = self._pairs.basis, self._pairs.weights
        bounds = np.zeros(side.shape)
        for some in plan.cut_into_laws((side != NEITHER).any(axis=1), self.rows.n_rows):
            x_laws = {i: Laws.of(self.x.fitted.each[i], basis) for i in some}
            for j in np.flatnonzero((side[some] != NEITHER).any(axis=0)).tolist():
                y_laws = Laws.of(self.y.fitted.each[j], basis)
                for i in some[side[some, j] != NEITHER]:
                    bound = upper_bound if side[i, j] == UPPER else lower_bound
                    bounds[i, j] = bound(x_laws[i], y_laws, weights)
        return bounds

    def null(self, wanted: Array) -> Cumulants:
        if self._null is None:
            self._null = self._pairs.null(self._n)
        return self._null

    def variance(self, wanted: Array) -> Array:
        return self.null(wanted).variance

    def squares(self, wanted: Array) -> Array:
        return self._pairs.squares()

    def resemblances(self) -> tuple[Resemblance, Resemblance]:
        return self.x.resemblance, self.y.resemblance

    def latent(self, places: Places, target: Array) -> Array:
        def series(chosen: Array, n_terms: int) -> Array:
            # Only the columns of these pairs take part.
            x_used, i = np.unique(places[0][chosen], return_inverse=True)
            y_used, j = np.unique(places[1][chosen], return_inverse=True)
            return self._pairs.among(x_used, y_used).latent_series(n_terms, (i, j))

        def extreme(chosen: Array) -> Array:
            own = places[0][chosen], places[1][chosen]
            shape = len(self.x_columns), len(self.y_columns)
            return self.n_times_bound(sides_of(target[chosen], own, shape))[own] / 3

        return solve(target, series, extreme)

    def unweighted(self) -> "ModelledTile":
        return ModelledTile(self.x, self.y, self.is_diagonal, self.rows.unweighted(), self.settings)
