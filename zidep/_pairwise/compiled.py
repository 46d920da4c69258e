"""Measure one tile with the kernels, as the plan says."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from zidep._core.cumulants import Cumulants
from zidep._pairwise import plan
from zidep._pairwise.blocks import Block
from zidep._pairwise.job import Job
from zidep._pairwise.kernels import plain, tables
from zidep._pairwise.kernels.common import BOTH, METHOD_NUMBERS, NEITHER, OWN, STATISTIC
from zidep._pairwise.kernels.products import WORDS, add_products
from zidep._pairwise.kernels.runs import Sheets
from zidep._pairwise.kernels.shared import Shared, Tally
from zidep._pairwise.kernels.untied import walk_untied
from zidep._pairwise.kernels.vectors import LANES, aligned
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
        if not plan.is_sparser(x.sizes, y.sizes):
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
        return self._compare(side, 1)[0]

    def null(self, wanted: Array) -> Cumulants:
        return Cumulants(*self._compare(wanted, 7)[:5])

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
        x_lost, y_lost = self._compare(wanted & self._incomplete(), 7)[5:]
        x, y = x[:, np.newaxis], y[np.newaxis]
        # What is left of a column that became constant is rounding.
        return np.where(x - x_lost > 1e-13 * x, x - x_lost, 0) * np.where(
            y - y_lost > 1e-13 * y, y - y_lost, 0
        )

    def unweighted(self) -> "CompiledTile":
        layout = self.layout.unweighted()
        x, y = self.x.reweighted(layout), self.y.reweighted(layout)
        return CompiledTile(x, y, self.is_diagonal, layout, self.job)

    def _add_up(self, wanted: Array, needs: Needs, method: str) -> Array:
        """Give the kernels' layers. The fast ones take their pairs, and the plain path the rest."""
        x, y, layout, (height, width) = self.x, self.y, self.layout, wanted.shape
        n_layers = 5 if needs.both else 3 if self._has_missing else 1 + (method != "plugin")
        padded = np.zeros((n_layers, height, plan.padded(width)))
        layers = padded[:, :, :width]

        def walk(kernel: Callable[..., None], pairs: Array) -> None:
            if pairs.any():
                walked = _run_plain(kernel, y, x, layout, pairs.T, method, n_layers)
                layers[:] += walked.swapaxes(1, 2)

        if not any(needs):
            wanted = wanted & self._incomplete()
        elif not needs.both:
            share = np.count_nonzero(wanted) / wanted.size
            if route := plan.fast_route(x.sizes, y.sizes, layout, share, method):
                _run_fast(x, y, layout, route, padded)
                wanted = wanted & ~(route.x[:, np.newaxis] & route.y)
            if (untied := plan.untied_pairs(x.sizes, y.sizes, layout, method)) is not None:
                walk(walk_untied, wanted & untied)
                wanted = wanted & ~untied
        walk(plain.walk_pairs, wanted)
        return layers

    @property
    def _has_missing(self) -> bool:
        return not (self.x.sizes.complete.all() and self.y.sizes.complete.all())

    def _incomplete(self) -> Array:
        return ~(self.x.sizes.complete[:, np.newaxis] & self.y.sizes.complete)

    def _compare(self, side: Array, n_layers: int) -> Array:
        return _run_plain(
            plain.compare_margins,
            *(self.x, self.y, self.layout, side, self.job.method, n_layers),
            reads_rows=self._has_missing,
        )


def _squares_by_stratum(block: Block, layout: Layout) -> sparse.csr_array:
    parts = block.masses.shapes[:, 0].copy(), block.entries.stratum, block.entries.first_margin
    return sparse.csr_array(parts, shape=(len(block.columns), layout.n_strata))


def _run_fast(x: Block, y: Block, layout: Layout, route: plan.Route, layers: Array) -> None:
    words, sums = aligned(plan.SHEET_BYTES // 4, np.int32), aligned(WORDS, np.int32)
    ranges = (np.empty((len(block.masses.lift), 2), np.uint32) for block in (x, y))
    sheets = Sheets(words, words.view(np.uint8), sums, sums.view(np.uint8), *ranges)
    line = LANES * (plan.MOST_LEVELS + 1)
    cells, work = aligned(line * (plan.MOST_LEVELS + 1)), aligned(2 * line).reshape(2, -1)
    n_strata, first_row = layout.n_strata, layout.first_row

    call = np.arange(len(x.columns)) * route.n_calls // len(x.columns)
    for walking in (route.x & (call == number) for number in np.unique(call)):
        if not route.tables_alone:
            walkers = x.lineup(x.margins_of(walking) & x.varies, n_strata)
            partners = y.lineup(y.margins_of(route.y) & y.varies, n_strata)
            sides = x.entries, x.masses, walkers, y.entries, y.masses, partners
            run_rows = plan.run_rows(layout)
            packed = np.empty(len(x.entries.rows), np.uint16)
            products = aligned(layers[0].size).reshape(-1, len(x.columns), WORDS)
            products[:] = 0
            add_products(*sides, first_row, run_rows, sheets, packed, work[0, :WORDS], products)
            layers[STATISTIC].reshape(len(x.columns), -1, WORDS)[:] += products.swapaxes(0, 1)
        if route.tables:
            # The excess needs two positive levels on each side.
            least = 0 if route.tables_alone else 2
            walkers = x.lineup(x.margins_of(walking) & (x.depth >= least), n_strata)
            partners = y.lineup(y.margins_of(route.y) & (y.depth >= least), n_strata, by_depth=True)
            both = x.entries, walkers, y.entries, partners
            more_work = aligned(4 * LANES) if route.tables_alone else None
            tables.add_tables(*both, first_row, sheets, cells, work, more_work, layers)


def _run_plain(
    kernel: Callable[..., None],
    x: Block,
    y: Block,
    layout: Layout,
    wanted: Array,
    method: str,
    n_layers: int,
    *,
    reads_rows: bool = True,
) -> Array:
    """Run a kernel in which Y walks pair by pair, and give its layers."""
    out, wanted = np.zeros((n_layers, *wanted.shape)), np.ascontiguousarray(wanted).view(np.int8)
    columns = np.flatnonzero(wanted.any(axis=1))
    if len(columns) == 0:
        return out
    y_level, cost = np.zeros(0, np.uint32), 0.0
    if reads_rows:
        levels = np.arange(len(y.masses.lift)) - y.entries.first_level[:-1].repeat(y.depth + 1)
        y_level = levels.astype(np.uint32).repeat(np.diff(y.entries.first_entry))
        cost = plan.plain_cost(y.sizes, x.sizes.of(columns), layout, scores_shared_rows=True)
    masses = layout.weights, layout.totals, layout.totals.sum()
    pairs = plain.Pairs(x.entries, x.masses, y.entries, y.masses, y_level, *masses)

    n_shared = y.sizes.entries.max() + 1
    n_levels = max(x.sizes.depth.max(), y.sizes.depth.max()) + 2
    mass, score, bits, tree = np.zeros((4, n_levels), np.int64)
    x_levels, y_levels = np.empty((2, n_shared), np.uint32)
    work = plain.Workspace(
        marks=np.zeros(layout.n_rows * reads_rows, np.uint32),
        margin_in=np.zeros(layout.n_strata, np.int64),
        shared=Shared(x_levels, y_levels, np.ones(n_shared)),
        tally=Tally(mass, score, np.empty(n_levels, np.uint32), bits, tree),
        own=np.zeros((4, n_levels)),
    )
    for part in np.array_split(columns, min(plan.n_calls(cost), len(columns))):
        kernel(pairs, wanted, part, METHOD_NUMBERS[method], work, out)
    return out
