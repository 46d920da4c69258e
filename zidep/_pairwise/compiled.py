"""Measure one tile with the kernels, as the plan says."""

import numpy as np
from scipy import sparse

from zidep._core.cumulants import Cumulants
from zidep._pairwise import plan
from zidep._pairwise.blocks import Block
from zidep._pairwise.job import Job
from zidep._pairwise.kernels.common import BOTH, EXPECTED_BOTH, NEITHER, OWN, STATISTIC
from zidep._pairwise.kernels.plain import X_LOST, Y_LOST, compare_margins, walk_pairs
from zidep._pairwise.launch import run_plain, run_products, run_tables
from zidep._pairwise.layout import Layout
from zidep._pairwise.tile import Needs, Sums
from zidep._typing import Array


class CompiledTile:
    """The pairs of two blocks."""

    def __init__(self, x: Block, y: Block, is_diagonal: bool, layout: Layout, job: Job) -> None:
        self.x, self.y, self.is_diagonal, self.layout, self.job = x, y, is_diagonal, layout, job
        self.x_columns, self.y_columns = x.columns, y.columns

    def sums(self, wanted: Array, needs: Needs) -> Sums:
        x, y, layout = self.x, self.y, self.layout
        if not plan.is_sparser(y.sizes, x.sizes):
            turned = CompiledTile(y, x, self.is_diagonal, layout, self.job)
            return Sums(*(values.T for values in turned.sums(wanted.T, needs)))

        method = self.job.method if needs.estimate else "plugin"
        layers = self._add_up(wanted, needs, method)
        total = layout.totals.sum()
        n = np.full((1, 1), total)
        if self._has_missing:
            n = n - x.masses.missing[:, np.newaxis] - y.masses.missing + layers[NEITHER]
        statistic = estimate = n
        if needs.statistic:
            statistic = layers[STATISTIC] / total**2
        if needs.estimate and method == "kendall":
            estimate = layers[OWN] / np.maximum(n, 1)
        elif needs.estimate:
            estimate = layers[STATISTIC]
            estimate *= 3
            if method == "arends":
                estimate += layers[OWN]
            estimate /= total**2 * np.maximum(n, 1)
        return Sums(n, statistic, estimate, *(layers[BOTH:] if needs.both else (n, n)))

    def bound(self, side: Array) -> Array:
        return self._compare(side, n_layers=1)[0]

    def null(self, wanted: Array) -> Cumulants:
        return Cumulants(*self._compare(wanted)[:X_LOST])

    def variance(self, wanted: Array) -> Array:
        x, y = (_squares_by_stratum(block, self.layout) for block in (self.x, self.y))
        x.data /= np.maximum(self.layout.totals - 1, 1)[x.indices]
        few = plan.has_few_strata(self.layout)
        variance = x @ y.T.toarray(order="C") if few else (x @ y.T).toarray()
        if not self._has_missing:
            return variance
        incomplete = self._incomplete()
        return np.where(incomplete, self.null(wanted & incomplete).variance, variance)

    def squares(self, wanted: Array) -> Array:
        x, y = (_squares_by_stratum(block, self.layout).sum(axis=1) for block in (self.x, self.y))
        x_lost, y_lost = self._compare(wanted & self._incomplete())[X_LOST:]
        return _remainder(x[:, np.newaxis], x_lost) * _remainder(y, y_lost)

    def unweighted(self) -> "CompiledTile":
        layout = self.layout.unweighted()
        x, y = self.x.reweighted(layout), self.y.reweighted(layout)
        return CompiledTile(x, y, self.is_diagonal, layout, self.job)

    def _add_up(self, wanted: Array, needs: Needs, method: str) -> Array:
        """Give the kernels' layers. The fast ones take their pairs, and the plain path the rest."""
        x, y, layout = self.x, self.y, self.layout
        share, route = np.count_nonzero(wanted) / wanted.size, None
        if not any(needs):
            wanted = wanted & self._incomplete()
        elif not needs.both:
            route = plan.fast_route(x.sizes, y.sizes, layout, share, method)

        last = STATISTIC if method == "plugin" else OWN
        n_layers = 1 + (EXPECTED_BOTH if needs.both else NEITHER if self._has_missing else last)
        if route is None:
            return run_plain(walk_pairs, x, y, layout, wanted, method, n_layers)
        if not route.tables:
            layers = run_products(x, y, layout, route, n_layers)
        else:
            layers = run_tables(x, y, layout, route, n_layers, self.is_diagonal)
            if route.products:
                layers[STATISTIC] = run_products(x, y, layout, route, 1)[STATISTIC]
        if (rest := wanted & ~(route.x[:, np.newaxis] & route.y)).any():
            layers += run_plain(walk_pairs, x, y, layout, rest, method, n_layers)
        return layers

    @property
    def _has_missing(self) -> bool:
        return not (self.x.sizes.complete.all() and self.y.sizes.complete.all())

    def _incomplete(self) -> Array:
        return ~(self.x.sizes.complete[:, np.newaxis] & self.y.sizes.complete)

    def _compare(self, side: Array, n_layers: int = Y_LOST + 1) -> Array:
        job = self.x, self.y, self.layout, side, self.job.method, n_layers
        return run_plain(compare_margins, *job, reads_rows=self._has_missing)


def _remainder(squares: Array, lost: Array) -> Array:
    """What is left of a column that became constant is rounding."""
    return np.where(squares - lost > 1e-13 * squares, squares - lost, 0)


def _squares_by_stratum(block: Block, layout: Layout) -> sparse.csr_array:
    parts = block.masses.shapes.squares.copy(), block.entries.stratum, block.entries.first_margin
    return sparse.csr_array(parts, shape=(len(block.columns), layout.n_strata))
