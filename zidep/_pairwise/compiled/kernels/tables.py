"""The statistic and the excess of unweighted counts, from their joint tables.

Y's margins are taken in batches of `LANES`, one in each lane of a vector. A row's level is coded
as a word with a 1 in that level's two bits. Adding up the words of the rows of one level of X then
counts one line of `LANES` joint tables at once. A word holds 16 levels, so a margin with more
takes several pages of words.
"""

from typing import NamedTuple

import numpy as np

from zidep._pairwise.compiled.kernels.arrays import (
    Chunk,
    Entries,
    Selection,
    chunk_from,
    clear,
    entries_in,
    of_stratum,
)
from zidep._pairwise.compiled.kernels.compiler import helper, inlined, kernel
from zidep._pairwise.compiled.kernels.shared import TINY, excess
from zidep._pairwise.compiled.kernels.vectors import LANES, floats, load, repeat, store
from zidep._typing import Array

_LEVELS_IN_A_WORD = 16
_MOST_IN_FOUR_BITS, _MOST_IN_A_BYTE = 15, 255
# Every other two bits of a word, and every other four.
_TWOS, _FOURS = 0x33333333, 0x0F0F0F0F


class Results(NamedTuple):
    """The part of the `Totals` that joint tables give."""

    n2_statistic: Array
    n2_excess: Array
    both_missing: Array


class Workspace(NamedTuple):
    n_words: int
    words: Array  # For each page, row of a chunk and lane, the coded level of Y
    byte_sums: Array  # Four vectors, for _add_rows
    cells: Array  # The tables, by level of X, level of Y and lane
    y_sizes: Array  # For each level of Y and lane, its rows in the whole stratum
    y_shared_scores: Array  # For each level of Y and lane, for _score
    y_shifted: Array
    found: Results  # A vector of each, for one margin of X
    x_reached: Array  # For entries_in
    y_reached: Array


class Batch(NamedTuple):
    """Margins of Y whose tables have `n_levels` levels, from the level `lowest` on.

    Level 0 holds the missing rows, so the tables start at 1 if there are none.
    """

    margins: Array
    lowest: int
    n_levels: int


@kernel
def add_tables(
    x: Entries,
    x_margins: Selection,
    y: Entries,
    y_margins: Selection,
    first_row: Array,
    has_missing: bool,
    is_diagonal: bool,
    work: Workspace,
    out: Results,
) -> None:
    """Add the results of the selected margins to `out`. Stratum s has the rows from `first_row[s]`.

    A batch of Y is coded for a chunk of rows that fits the cache, and then all of X goes past it.
    Y's margins must come by rising number of levels, so that those of a batch waste few cells. If
    both sides are one block, a pair is counted only one way round, and the caller must add `out`
    to its transpose.
    """
    lowest = 0 if has_missing else 1
    for stratum in range(len(first_row) - 1):
        x_in_stratum = x_margins.margins[of_stratum(x_margins, stratum)]
        others = y_margins.margins[of_stratum(y_margins, stratum)]
        if len(x_in_stratum) == 0:
            continue
        n = first_row[stratum + 1] - first_row[stratum]
        for left in range(0, len(others), LANES):
            margins = others[left : left + LANES]
            batch = Batch(margins, lowest, _n_levels(y, margins[-1]) - lowest)
            chunk_rows = work.n_words // (LANES * _n_pages(batch))
            for begin in range(first_row[stratum], first_row[stratum + 1], chunk_rows):
                chunk = chunk_from(begin, chunk_rows, first_row, stratum)
                _write_words(y, batch, chunk, work)
                table = work.cells
                for margin in x_in_stratum:
                    if is_diagonal and _n_levels(x, margin) < _n_levels(y, margins[0]):
                        continue
                    n_cells = _count(x, margin, batch, chunk, work, table)
                    if chunk.is_last:
                        levels = x.first_level[margin] + lowest, x.first_level[margin + 1]
                        x_starts = x.first_entry[levels[0] : levels[1] + 1]
                        _score(table, x_starts, batch, n, first_row[-1], work)
                        _hand_in(x, margin, y, batch, is_diagonal, work.found, out)
                    if chunk_rows < n:  # Each margin keeps its tables for the next chunk.
                        table = table[n_cells:]


@inlined
def _n_levels(block: Entries, margin: int) -> int:
    return block.first_level[margin + 1] - block.first_level[margin]


@inlined
def _n_pages(batch: Batch) -> int:
    return (batch.n_levels + _LEVELS_IN_A_WORD - 1) // _LEVELS_IN_A_WORD


@inlined
def _origin(chunk: Chunk, page: int) -> int:
    """Say where row 0 would be on a page."""
    return (page * (chunk.end - chunk.begin) - chunk.begin) * LANES


@helper
def _write_words(y: Entries, batch: Batch, chunk: Chunk, work: Workspace) -> None:
    """Code a batch's levels for one chunk, and note their sizes in the whole stratum."""
    clear(work.words, _n_pages(batch) * (chunk.end - chunk.begin) * LANES)
    clear(work.y_sizes, batch.n_levels * LANES)
    for lane in range(len(batch.margins)):
        first = y.first_level[batch.margins[lane]] + batch.lowest
        for k in range(y.first_level[batch.margins[lane] + 1] - first):
            level = first + k
            work.y_sizes[k * LANES + lane] = y.first_entry[level + 1] - y.first_entry[level]
            origin = _origin(chunk, k // _LEVELS_IN_A_WORD) + lane
            word = 1 << (2 * (k % _LEVELS_IN_A_WORD))
            for entry in range(*entries_in(y, level, chunk, work.y_reached)):
                work.words[np.uint64(origin + LANES * np.int64(y.rows[entry]))] = word


@inlined
def _count(
    x: Entries, margin: int, batch: Batch, chunk: Chunk, work: Workspace, table: Array
) -> int:
    """Add a chunk's rows to one margin's tables, and return the number of their cells."""
    line_size = batch.n_levels * LANES
    n_cells = 0
    for level in range(x.first_level[margin] + batch.lowest, x.first_level[margin + 1]):
        line = table[n_cells:]
        if chunk.is_first:
            clear(line, line_size)
        low, high = entries_in(x, level, chunk, work.x_reached)
        _add_rows(x.rows[low:high], work.words, chunk, batch.n_levels, work.byte_sums, line)
        n_cells += line_size
    return n_cells


@helper
def _add_rows(
    rows: Array, words: Array, chunk: Chunk, n_levels: int, byte_sums: Array, line: Array
) -> None:
    """Add up the words of some rows, and add each level's count to a line of the tables.

    Two bits hold the sum of 3 rows, four bits of 15, and a byte of 255. So there are three nested
    loops, and each passes its counts on to twice as many bits before they can overflow.
    """
    zero = repeat(np.int32(0))
    for lowest in range(0, n_levels, _LEVELS_IN_A_WORD):
        origin = _origin(chunk, lowest // _LEVELS_IN_A_WORD)
        k = 0
        while k < len(rows):
            bytes_0 = bytes_1 = bytes_2 = bytes_3 = zero
            end = min(k + _MOST_IN_A_BYTE, len(rows))
            while k < end:
                even = odd = zero
                stop = min(k + _MOST_IN_FOUR_BITS, end)
                while k < stop:
                    three = load(words, origin + LANES * np.int64(rows[np.uint64(k)]))
                    if k + 1 < stop:
                        three += load(words, origin + LANES * np.int64(rows[np.uint64(k + 1)]))
                    if k + 2 < stop:
                        three += load(words, origin + LANES * np.int64(rows[np.uint64(k + 2)]))
                    even += three & _TWOS
                    odd += (three >> 2) & _TWOS
                    k += 3
                bytes_0 += even & _FOURS
                bytes_1 += odd & _FOURS
                bytes_2 += (even >> 4) & _FOURS
                bytes_3 += (odd >> 4) & _FOURS
            store(byte_sums, 0, bytes_0)
            store(byte_sums, LANES, bytes_1)
            store(byte_sums, 2 * LANES, bytes_2)
            store(byte_sums, 3 * LANES, bytes_3)
            # The page's level 4 i + j is now byte i of vector j.
            for level in range(np.uint64(min(_LEVELS_IN_A_WORD, n_levels - lowest))):
                byte, vector = np.int64(level) >> 2, np.int64(level) & 3
                counts = (load(byte_sums, vector * LANES) >> (8 * byte)) & _MOST_IN_A_BYTE
                place = (lowest + np.int64(level)) * LANES
                store(line, place, load(line, place) + counts)


@inlined
def _score(
    table: Array, x_starts: Array, batch: Batch, n_rows: int, all_rows: int, work: Workspace
) -> None:
    """Turn one margin's tables into `work.found`. Every value is a vector, with a lane for each.

    Let c[k, l] be the rows with X at its positive level k and Y at l. A level with the mass t above
    a mass b, out of m, has the score 2 b + t - m. The first loop goes up Y's levels, the second up
    X's, and each keeps b as a running sum. With S = `shared` = sum c:

    - On the shared rows, u[k] and v[l] are the scores out of S. `shared_products` is
      sum c[k, l] u[k] v[l]. `x_squares` is sum t u^2, which equals sum b t (b + t), and likewise
      `y_squares`. These three give the excess.
    - On all n rows, a positive level's shifted score is 2 b + t + zeros, where b counts positive
    rows only.
      `y_scores` adds up Y's scores over the rows of level k: sum_l c[k, l] shifted[l] - t
      y_positive. n^2 T is the sum over k of X's shifted score times that.

    S and the zeros are known only after a loop, so they are added where the values are used.
    """
    has_missing = batch.lowest == 0
    first_positive = 1 - batch.lowest
    line_size = batch.n_levels * LANES
    y_places = range(first_positive * LANES, line_size, LANES)
    x_levels = range(first_positive, len(x_starts) - 1)
    zero = repeat(0.0)

    n = repeat(float(n_rows))
    if has_missing:
        both_missing = floats(load(table, 0))
        n += both_missing - floats(load(work.y_sizes, 0)) - (x_starts[1] - x_starts[0])
        store(work.found.both_missing, 0, both_missing)

    shared = y_squares = y_positive = zero
    for place in y_places:
        counted = repeat(np.int32(0))
        for level in x_levels:
            counted += load(table, level * line_size + place)
        tied = floats(counted)
        complete = floats(load(work.y_sizes, place))
        if has_missing:
            complete -= floats(load(table, place))
        y_squares += shared * tied * (shared + tied)
        store(work.y_shared_scores, place, shared * 2 + tied)  # Too high by all the shared rows.
        store(work.y_shifted, place, y_positive * 2 + complete)  # Too low by the zeros.
        shared += tied
        y_positive += complete
    y_zeros = n - y_positive

    below = shared_products = x_squares = x_positive = products = all_y_scores = zero
    for level in x_levels:
        tied = shared_scores = shifted = zero
        for place in y_places:
            cell = floats(load(table, level * line_size + place))
            tied += cell
            shared_scores += cell * load(work.y_shared_scores, place)
            shifted += cell * load(work.y_shifted, place)
        complete = repeat(float(x_starts[level + 1] - x_starts[level]))
        if has_missing:
            complete -= floats(load(table, level * line_size))
        x_squares += below * tied * (below + tied)
        shared_products += (below * 2 + tied - shared) * (shared_scores - tied * shared)
        y_scores = shifted + y_zeros * tied - y_positive * complete
        products += (x_positive * 2 + complete) * y_scores
        all_y_scores += y_scores
        below += tied
        x_positive += complete
    products += (n - x_positive) * all_y_scores

    ratio = repeat(float(all_rows)) / (n + TINY)
    scale = ratio * ratio
    store(work.found.n2_statistic, 0, scale * products)
    store(work.found.n2_excess, 0, scale * excess(shared, shared_products, x_squares, y_squares))


@inlined
def _hand_in(
    x: Entries,
    margin: int,
    y: Entries,
    batch: Batch,
    is_diagonal: bool,
    found: Results,
    out: Results,
) -> None:
    i = x.column[margin]
    for lane in range(len(batch.margins)):
        j = y.column[batch.margins[lane]]
        share = 1.0
        if is_diagonal:  # X takes the margin with more levels. Two with as many meet twice.
            more_levels = _n_levels(x, margin) - _n_levels(y, batch.margins[lane])
            if more_levels < 0:
                continue
            share = 0.5 if more_levels == 0 else 1.0
        out.n2_statistic[i, j] += share * found.n2_statistic[lane]
        out.n2_excess[i, j] += share * found.n2_excess[lane]
        if batch.lowest == 0:
            out.both_missing[i, j] += share * found.both_missing[lane]
