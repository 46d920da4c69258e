"""A tile's sums in each cell: T of the residuals' products, and its variance V by the rows."""

from typing import Any, NamedTuple

import numpy as np

from zidep._batches import batches
from zidep._replicates.scores import ScoredBlock, Strata
from zidep._typing import Array
from zidep._workers.schedule import loaded


class Margins(NamedTuple):
    """One side's `spread` and `scales` in all strata. `ScoredBlock` describes them."""

    spread: Array
    scales: Array


def tile_products(
    batches_strata: list[Any],
    x_blocks: list[Any],
    y_blocks: list[Any],
    x: Array,
    y: Array,
    is_diagonal: bool,
    cell: Array,
) -> tuple[Array, Margins, Margins]:
    """Return T as cells by the columns `x` by `y` of two blocks, and the margins of both.

    Each stratum has its `cell`. On the diagonal, only the pairs above it are right.
    """
    statistic = np.empty((cell[-1] + 1, len(x), len(y)))
    margins, n_done = [], 0
    for handles in zip(batches_strata, x_blocks, y_blocks, strict=True):
        (strata, first_projection), u, v = map(loaded, handles)
        factors = strata.weights * strata.segments.repeat(strata.correction / strata.mass**2)
        x_projections, y_projections = u.projections[:, x], v.projections[:, y]
        for number, own in _strata_of_each_cell(cell[n_done:], strata):
            fitted = slice(first_projection[own.start], first_projection[own.stop])
            out = np.dot(-x_projections[fitted].T, y_projections[fitted], out=statistic[number])
            _add_products(u, v, x, y, strata.rows_of(own), factors, is_diagonal, out)
        margins.append((u.spread[:, x], u.scales[..., x], v.spread[:, y], v.scales[..., y]))
        n_done += strata.segments.count

    joined = [np.concatenate(parts, axis=-2) for parts in zip(*margins, strict=True)]
    return statistic, Margins(*joined[:2]), Margins(*joined[2:])


def _strata_of_each_cell(cell: Array, strata: Strata) -> list[tuple[int, slice]]:
    numbers, starts = np.unique(cell[: strata.segments.count], return_index=True)
    stops = [*starts[1:], strata.segments.count]
    return list(zip(numbers.tolist(), map(slice, starts, stops), strict=True))


def _add_products(
    u: ScoredBlock,
    v: ScoredBlock,
    x: Array,
    y: Array,
    rows: slice,
    factors: Array,
    is_diagonal: bool,
    out: Array,
) -> None:
    if isinstance(u.scores, np.ndarray) and isinstance(v.scores, np.ndarray):
        x_scores, y_scores, roots = (
            u.scores[rows],
            v.scores[rows],
            np.sqrt(factors[rows, np.newaxis]),
        )
        for part in batches(len(roots), 4 * max(len(x), len(y))):
            first = _some_columns(x_scores[part], x) * roots[part]
            second = first if is_diagonal else _some_columns(y_scores[part], y) * roots[part]
            out += first.T @ second
        return

    from zidep._replicates.kernel import add_products

    def by_row(block: ScoredBlock, columns: Array) -> tuple[Array, ...]:
        places = np.full(block.spread.shape[1], -1, np.int32)
        places[columns] = np.arange(len(columns))
        return *block.scores, places

    add_products(by_row(u, x), by_row(v, y), rows.start, factors[rows], is_diagonal, out)


def _some_columns(scores: Array, columns: Array) -> Array:
    return scores if len(columns) == scores.shape[1] else scores[:, columns]
