"""Make one column equally common in both conditions, and score its rows. Nothing is drawn.

A count is thinned where it is commoner. Then, as for an amount, the lowest positive values become
zeros until the shares of zeros agree. A row's score is then random, and has four moments.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse, special

from zidep._core.counting import number_pairs
from zidep._core.table import Levels, encode, row_scores
from zidep._differences.design import Design
from zidep._typing import Array

POWERS = np.arange(1, 5)[:, np.newaxis]
# Thinned counts keep their own values up to here. Larger ones fall into so many ranges.
_SINGLE_VALUES, _RANGES = 32, 96


class Moments(NamedTuple):
    """The moments of the score: for zero in each half of a cell, and for the positive `rows`."""

    of_zero: Array
    rows: Array
    of_rows: Array


class _Condition(NamedTuple):
    """One column's distinct `values` in one condition, and their weighted `shares`.

    Rows of one kind have the same cell and value. Each kind has its `cell`, `level` and `copies`.
    """

    values: Array
    shares: Array
    kind_of_row: Array
    cell: Array
    level: Array
    copies: Array


def matched_moments(column: Array, is_count: bool, design: Design) -> Moments:
    """Take a column's values in the design's order."""
    both = [_condition(column, c, design) for c in (0, 1)]
    kept = _kept_shares(both) if is_count else [1.0, 1.0]
    chances = [
        None if q == 1 else _thinning(side.values, q) for side, q in zip(both, kept, strict=True)
    ]
    margins = [
        side.shares if chance is None else side.shares @ chance
        for side, chance in zip(both, chances, strict=True)
    ]
    zeros = max(margin[0] for margin in margins)

    of_zero, of_rows = [], []
    for side, chance, margin in zip(both, chances, margins, strict=True):
        below = margin.cumsum() - margin
        to_zero = np.clip((zeros - below) / np.maximum(margin, 1e-300), 0, 1)
        by_kind = _moved(side, to_zero) if chance is None else _thinned(side, chance, to_zero)
        of_zero.append(by_kind[:, side.level == 0])
        of_rows.append(by_kind[:, side.kind_of_row[side.level[side.kind_of_row] > 0]])
    return Moments(np.hstack(of_zero), np.flatnonzero(column), np.hstack(of_rows))


def _condition(column: Array, condition: int, design: Design) -> _Condition:
    rows, n_cells = design.conditions[condition], design.sizes.shape[1]
    values, codes = encode(column[rows])
    # Every cell has the kind of zero, whether or not a row is of it.
    cells = np.append(design.halves.owner[rows] - condition * n_cells, np.arange(n_cells))
    codes = np.append(codes, np.zeros(n_cells, codes.dtype))
    cell, code, kind = number_pairs(cells, codes, n_cells, len(values))
    used, level = np.unique(code, return_inverse=True)
    copies = np.bincount(kind[:-n_cells], design.copies[rows], len(cell))
    shares = np.bincount(level, copies * design.half_weights[condition, cell])
    return _Condition(values[used], shares, kind[:-n_cells], cell, level, copies)


def _kept_shares(both: list[_Condition]) -> list[float]:
    """Find the chance of keeping a unit at which the means of exp(-x / mu) agree."""
    smaller_mean = min(float(side.shares @ side.values) for side in both)
    loss = -np.expm1(-1 / max(smaller_mean, 1e-9))

    def transform(side: _Condition, kept: float) -> float:
        return side.shares @ (1 - kept * loss) ** side.values

    at_start = [transform(side, 1) for side in both]
    commoner, goal = int(np.argmin(at_start)), max(at_start)
    kept = [1.0, 1.0]
    if transform(both[commoner], 0) <= goal:  # The other condition has only zeros.
        kept[commoner] = 0.0
    elif goal - at_start[commoner] > 1e-12:
        kept[commoner] = optimize.brentq(lambda q: transform(both[commoner], q) - goal, 0, 1)
    return kept


def _thinning(values: Array, kept: float) -> Array:
    """Return the chance that each value turns into each smaller value, or range of them."""
    top = values[-1]
    ends = np.arange(min(top, _SINGLE_VALUES) + 1)
    if top > _SINGLE_VALUES:
        ends = np.union1d(ends, np.geomspace(1, top, _RANGES).round())
    # This is the binomial distribution function, for any number of units.
    beyond = values[:, np.newaxis] - ends
    up_to = np.where(beyond > 0, special.betainc(np.maximum(beyond, 1), ends + 1, 1 - kept), 1)
    return np.diff(up_to, prepend=0)


def _thinned(side: _Condition, chance: Array, to_zero: Array) -> Array:
    """Return each kind's moments, if its value turns into others by `chance`, and then to zero."""
    becomes_zero = chance[:, 0] + chance[:, 1:] @ to_zero[1:]
    chance = chance * (1 - to_zero)
    chance[:, 0] = becomes_zero
    margins = sparse.csr_array((side.copies, (side.cell, side.level))) @ chance
    margins /= margins.sum(axis=1, keepdims=True)
    scores = (2 * margins.cumsum(axis=1) - margins - 1)[side.cell]
    terms, moments = chance[side.level], []
    for _ in POWERS:
        terms *= scores
        moments.append(terms.sum(axis=1))
    return np.array(moments)


def _moved(side: _Condition, to_zero: Array) -> Array:
    """Return each kind's moments, if its value stays as it is or becomes zero."""
    moved = to_zero[side.level]
    levels = Levels(side.values, np.append(side.level, np.zeros_like(side.level)))
    masses = np.append(side.copies * (1 - moved), side.copies * moved)
    if_kept, if_zero = np.split(row_scores(levels, masses, np.tile(side.cell, 2)), 2)
    return (1 - moved) * if_kept**POWERS + moved * if_zero**POWERS
