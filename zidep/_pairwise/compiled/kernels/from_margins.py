"""What needs only a pair's two margins: its bounds, and the cumulants of its test.

Both kernels take a column of Y at a time, and mark its strata, so that a margin of X finds its
counterpart at once. Only missing values make them look at the rows, since the margins then depend
on the pair.
"""

from typing import Any, NamedTuple

import numpy as np

from zidep._core.testing import cumulants
from zidep._core.testing.cumulants import Cumulants
from zidep._pairwise.compiled.kernels.arrays import Encoded, level_range
from zidep._pairwise.compiled.kernels.compiler import helper, inlined, kernel
from zidep._pairwise.compiled.kernels.formulas import fill_moments, n_times_bound
from zidep._pairwise.compiled.kernels.lookup import (
    MARK,
    UNMARKED,
    WIPE,
    Marks,
    Weights,
    drop_missing,
    gather,
    mark_rows,
    mark_strata,
)
from zidep._pairwise.compiled.kernels.shared import SharedRows
from zidep._typing import Array

_stratum_cumulants = inlined(cumulants.stratum_cumulants)


class Workspace(NamedTuple):
    """All but the marks of the strata are used only if the tile `has_missing` values."""

    has_missing: bool
    marks: Marks
    x_levels: Array  # For each entry of X
    shared: SharedRows
    cumulative: Array  # X's and Y's margin on the complete rows
    moments: Any  # Their shapes


class LostSquares(NamedTuple):
    """The squared scores that each column loses to the other's missing values."""

    x: Array
    y: Array


@kernel
def add_bounds(
    x: Encoded,
    y: Encoded,
    y_columns: Array,
    weights: Weights,
    work: Workspace,
    side: Array,
    method: int,
    out: Array,
) -> None:
    """Add each pair's rows times its lower bound where `side` is -1, or upper where it is 1."""
    for j in y_columns:
        _mark(y, j, work, MARK)
        for i in range(len(side)):
            if side[i, j] == 0:
                continue
            for a in range(x.entries.first_margin[i], x.entries.first_margin[i + 1]):
                b = work.marks.margin[x.entries.stratum[a]]
                if b == UNMARKED:
                    continue
                F = x.masses.cumulative[level_range(x.entries, a)]
                G = y.masses.cumulative[level_range(y.entries, b)]
                if x.masses.missing[i] + y.masses.missing[j] > 0:
                    F, G = _on_complete_rows(x, a, F, G, weights, work)
                out[i, j] += n_times_bound(F, G, method, side[i, j] > 0)
        _mark(y, j, work, WIPE)


@kernel
def add_cumulants(
    x: Encoded,
    y: Encoded,
    y_columns: Array,
    weights: Weights,
    work: Workspace,
    wanted: Array,
    out: Cumulants,
    lost: LostSquares,
) -> None:
    """Add the wanted pairs' cumulants to `out`, and what missing values cost them to `lost`."""
    for j in y_columns:
        _mark(y, j, work, MARK)
        for i in range(len(wanted)):
            if not wanted[i, j]:
                continue
            for a in range(x.entries.first_margin[i], x.entries.first_margin[i + 1]):
                b = work.marks.margin[x.entries.stratum[a]]
                if b == UNMARKED:
                    continue
                n = weights.of_stratum[x.entries.stratum[a]]
                x_moments, y_moments = x.masses.moments[a], y.masses.moments[b]
                if x.masses.missing[i] + y.masses.missing[j] > 0:
                    F = x.masses.cumulative[level_range(x.entries, a)]
                    G = y.masses.cumulative[level_range(y.entries, b)]
                    F, G = _on_complete_rows(x, a, F, G, weights, work)
                    n = F[-1]
                    x_moments, y_moments = work.moments[0], work.moments[1]
                    fill_moments(F, x_moments)
                    fill_moments(G, y_moments)
                    lost.x[i, j] += x.masses.moments[a].squares - x_moments.squares
                    lost.y[i, j] += y.masses.moments[b].squares - y_moments.squares
                cumulants = _stratum_cumulants(n, x_moments, y_moments)
                out.variance[i, j] += cumulants.variance
                out.third[i, j] += cumulants.third
                out.third_either_way[i, j] += cumulants.third_either_way
                out.fourth[i, j] += cumulants.fourth
                out.weighted_step[i, j] += cumulants.weighted_step
        _mark(y, j, work, WIPE)


@inlined
def _mark(y: Encoded, column: int, work: Workspace, is_on: np.bool_) -> None:
    mark_strata(y.entries, column, work.marks, is_on)
    if work.has_missing:
        mark_rows(y.entries, column, work.marks, is_on)


@helper
def _on_complete_rows(
    x: Encoded, margin: int, F: Array, G: Array, weights: Weights, work: Workspace
) -> tuple[Array, Array]:
    rows = gather(x.entries, work.x_levels, margin, work.marks, weights, work.shared)
    total = weights.of_stratum[x.entries.stratum[margin]]
    _, F, G, _ = drop_missing(rows, F, G, total, work.cumulative)
    return F[: _drop_empty_levels(F)], G[: _drop_empty_levels(G)]


@inlined
def _drop_empty_levels(F: Array) -> int:
    """Close up the empty positive levels, and return the number of levels left."""
    count = 1
    for level in range(1, len(F)):
        F[count] = F[level]
        count += F[count] > F[count - 1]  # A branch would be mispredicted.
    return count
