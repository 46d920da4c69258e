"""Give each kernel its working memory, and call it in the pieces that the plan sets.

In all of them Y walks, and the result is some layers of X's columns by Y's.
"""

from collections.abc import Callable

import numpy as np

from zidep._pairwise import plan
from zidep._pairwise.blocks import Block
from zidep._pairwise.kernels import plain, products, tables
from zidep._pairwise.kernels.common import METHOD_NUMBERS, NEITHER, OWN, STATISTIC
from zidep._pairwise.kernels.margins import empty_shapes
from zidep._pairwise.kernels.products import WORDS
from zidep._pairwise.kernels.vectors import LANES, aligned
from zidep._pairwise.layout import Layout
from zidep._typing import Array


def run_products(x: Block, y: Block, layout: Layout, route: plan.Route, n_layers: int) -> Array:
    work = products.Workspace(
        sheet=aligned(plan.run_rows(layout) * WORDS, np.int32),
        x_reached=_per_level(x),
        y_reached=_per_level(y),
        x_means=aligned(WORDS),
        packed=np.empty(len(y.entries.rows), np.uint16),
        packed_end=_per_level(y),
    )
    height, width = len(x.columns), len(y.columns)
    out = aligned(plan.padded(height) * width).reshape(-1, width, WORDS)
    out[:] = 0
    partners = x.entries, x.masses, x.lineup(route.x, x.varies, layout)
    for columns in route.calls:
        walkers = y.entries, y.masses, y.lineup(columns, y.varies, layout)
        products.add_products(*partners, *walkers, layout.first_row, work, out)
    layers = np.zeros((n_layers, width, plan.padded(height)))
    layers[STATISTIC].reshape(width, -1, WORDS)[:] = out.swapaxes(0, 1)
    return layers[:, :, :height].swapaxes(1, 2)


def run_tables(
    x: Block, y: Block, layout: Layout, route: plan.Route, n_layers: int, is_diagonal: bool
) -> Array:
    line = LANES * (x.sizes.depth[route.x].max() + 1)
    n_lines = max((y.sizes.depth[columns] + 1).sum() for columns in route.calls)
    work = tables.Workspace(
        sheets=aligned(plan.SHEET_BYTES // 4, np.int32),
        x_reached=_per_level(x),
        y_reached=_per_level(y),
        byte_sums=aligned(4 * LANES, np.int32),
        cells=aligned(line * n_lines, np.int32),
        x_sizes=aligned(line, np.int32),
        x_scores=aligned(2 * line),
        found=aligned(3 * LANES),
    )
    out, has_missing = np.zeros((n_layers, len(x.columns), len(y.columns))), n_layers > NEITHER
    # The excess alone needs two positive levels on each side.
    x_used, y_used = (b.depth > 1 if route.products else b.varies | has_missing for b in (x, y))
    first_layer = OWN if route.products else STATISTIC
    partners = x.entries, x.lineup(route.x, x_used, layout, by_depth=True)
    for columns in route.calls:
        sides = *partners, y.entries, y.lineup(columns, y_used, layout)
        tables.add_tables(*sides, layout.first_row, is_diagonal, first_layer, work, out)
    return out + out.swapaxes(1, 2) if is_diagonal else out


def run_plain(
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
    """Run a kernel of the plain path on the pairs that are not 0 in `wanted`."""
    out, wanted = np.zeros((n_layers, *wanted.shape)), np.ascontiguousarray(wanted).view(np.int8)
    columns = np.flatnonzero(wanted.any(axis=1))
    if len(columns) == 0:
        return out
    y_level, cost = np.zeros(0, np.uint32), 0.0
    if reads_rows:
        levels = np.arange(len(y.masses.lift)) - y.entries.first_level[:-1].repeat(y.depth + 1)
        y_level = levels.astype(np.uint32).repeat(np.diff(y.entries.first_entry))
        cost = plan.plain_cost(x.sizes.of(columns), y.sizes, layout, scores_shared_rows=True)
    masses = layout.weights, layout.totals, layout.totals.sum()
    pairs = plain.Pairs(x.entries, x.masses, y.entries, y.masses, y_level, *masses)

    n_shared = y.sizes.entries.max() + 1
    n_levels = max(x.sizes.depth.max(), y.sizes.depth.max()) + 2
    work = plain.Workspace(
        marks=np.zeros(layout.n_rows * reads_rows, np.uint32),
        margin_in=np.zeros(layout.n_strata, np.int64),
        x_level=np.empty(n_shared, np.uint32),
        y_level=np.empty(n_shared, np.uint32),
        weight=np.ones(n_shared),
        words=np.empty(n_levels // 32 + 1, np.int64),
        tally=np.empty(2 * n_levels),
        cumulative=np.empty((2, n_levels)),
        lift=np.zeros((2, n_levels)),
        shapes=empty_shapes(2),
    )
    for part in np.array_split(columns, min(plan.n_calls(cost), len(columns))):
        kernel(pairs, wanted, part, METHOD_NUMBERS[method], work, out)
    return out


def _per_level(block: Block) -> Array:
    return np.empty(len(block.masses.lift), np.uint32)
