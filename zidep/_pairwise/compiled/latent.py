"""The latent correlations of two encoded blocks, from each column's terms of Mehler's formula."""

import itertools
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import sparse

from zidep._batches import batch_values
from zidep._core.measures.latent import latent_of_tables, mehler_terms, solve
from zidep._core.numerics.arrays import as_dense
from zidep._core.numerics.segments import Segments
from zidep._core.tables.joint import Levels, stacks
from zidep._pairwise.compiled.blocks import Block
from zidep._pairwise.compiled.launch import n_times_bounds
from zidep._pairwise.sorted_rows import SortedRows
from zidep._pairwise.tiles.direct import Column, joint_table
from zidep._pairwise.tiles.protocol import Places, sides_of
from zidep._typing import Array, Matrix
from zidep._workers.blas import one_blas_thread

# The share of filled cells from which a dense product is faster.
_LEAST_DENSE = 0.1


def latent_of_blocks(x: Block, y: Block, rows: SortedRows, places: Places, target: Array) -> Array:
    i, j = places
    is_complete = x.sizes.complete[i] & y.sizes.complete[j]
    if is_complete.all():
        return _of_complete(x, y, rows, places, target)
    # With missing values a column has other margins in each pair, so each pair needs its table.
    needs_table = ~is_complete & (np.abs(target) > 0)
    latent = _of_complete(x, y, rows, places, np.where(needs_table, 0, target))
    incomplete = i[needs_table], j[needs_table]
    latent[needs_table] = _of_incomplete(x, y, rows, incomplete, target[needs_table])
    return latent


@one_blas_thread()
def _of_complete(x: Block, y: Block, rows: SortedRows, places: Places, target: Array) -> Array:
    def series(chosen: Array, n_terms: int) -> Array:
        x_used, i = _renumber(places[0][chosen], len(x.columns))
        y_used, j = _renumber(places[1][chosen], len(y.columns))
        x_terms, y_terms = _terms(x, x_used, rows), _terms(y, y_used, rows)
        coefficients = np.empty((n_terms, len(chosen)))
        for k in range(n_terms):
            a, b = next(x_terms), next(y_terms)
            if rows.n_strata == 1:
                coefficients[k] = a[i] * b[j]
            else:
                coefficients[k] = as_dense(a @ b.T)[i, j]
        return coefficients

    def extreme(chosen: Array) -> Array:
        chosen_places = places[0][chosen], places[1][chosen]
        side = sides_of(target[chosen], chosen_places, (len(x.columns), len(y.columns)))
        return n_times_bounds(x, y, rows, side, "plugin")[chosen_places] / 3

    return solve(target, series, extreme)


def _renumber(columns: Array, n_columns: int) -> tuple[Array, Array]:
    """Return the mask of the columns that occur, and each one's place among them."""
    used = np.zeros(n_columns, dtype=bool)
    used[columns] = True
    return used, (used.cumsum() - 1)[columns]


def _terms(block: Block, columns: Array, rows: SortedRows) -> Iterator[Matrix]:
    """Yield the terms of some columns, each times the root of its stratum's mass.

    Within strata, a term is a matrix of columns by strata, which is sparse if most are empty.
    """
    margins = block.margins_of(columns)
    n_levels = np.diff(block.entries.first_level)
    cumulative = block.masses.cumulative[margins.repeat(n_levels)]
    strata = block.entries.stratum[margins]
    first_margin = np.append(0, block.sizes.margins[columns].cumsum())
    shape = len(first_margin) - 1, rows.n_strata
    root = np.sqrt(rows.totals[strata])
    column = np.arange(shape[0]).repeat(np.diff(first_margin))
    is_sparse = len(strata) < _LEAST_DENSE * shape[0] * shape[1]
    for terms in mehler_terms(cumulative, Segments.of_lengths(n_levels[margins])):
        if rows.n_strata == 1:
            yield root * terms
        elif is_sparse:
            yield sparse.csr_array((root * terms, strata, first_margin), shape=shape)
        else:
            matrix = np.zeros(shape)
            matrix[column, strata] = root * terms
            yield matrix


def _of_incomplete(x: Block, y: Block, rows: SortedRows, places: Places, target: Array) -> Array:
    x_levels, y_levels, strata = x.level_of_entries(), y.level_of_entries(), rows.strata()
    kept = lru_cache(max(batch_values() // rows.n_rows, 1))
    x_column = kept(lambda i: _decode(x, x_levels, i, rows))
    y_column = kept(lambda j: _decode(y, y_levels, j, rows))
    tables = (
        joint_table(x_column(i), y_column(j), rows.weights, strata)
        for i, j in zip(*places, strict=True)
    )
    targets = iter(target)
    latent: list[float] = []
    for table, pairs in stacks(tables):
        stack_targets = np.array(list(itertools.islice(targets, pairs.count)))
        latent.extend(latent_of_tables(table, pairs, stack_targets))
    return np.array(latent)


def _decode(block: Block, levels: Array, column: int, rows: SortedRows) -> Column:
    """Return a column's level in each row. Those of different strata are not comparable."""
    entries = block.entries
    begin, end = entries.first_entry[entries.first_level[entries.first_margin[column : column + 2]]]
    column_rows, column_levels = entries.rows[begin:end], levels[begin:end]
    codes = np.zeros(rows.n_rows, np.uint32)
    codes[column_rows] = column_levels
    values = np.arange(block.sizes.most_levels[column] + 1.0)
    return Column(Levels(values, codes), missing=column_rows[column_levels == 0])
