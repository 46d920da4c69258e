"""The test statistic of complete, unweighted columns, as a sparse by dense matrix product.

Y's scores add up to 0, so the statistic is the sum of X's shifted scores times Y's scores. Zeros
have the shifted score 0, so only X's entries take part.
"""

from typing import NamedTuple

import numpy as np

from zidep._pairwise.compiled.kernels.arrays import (
    ONE,
    Chunk,
    Encoded,
    Entries,
    Selection,
    chunk_from,
    clear,
    entries_in,
    of_stratum,
    span,
)
from zidep._pairwise.compiled.kernels.compiler import helper, kernel
from zidep._pairwise.compiled.kernels.vectors import LANES, floats, load, repeat, store
from zidep._typing import Array

# The columns of Y that are multiplied at a time: two vectors.
WIDTH = 2 * LANES


class Workspace(NamedTuple):
    chunk_rows: int
    scores: Array  # For each row of a chunk, the scores of WIDTH columns of Y
    zero_scores: Array  # Those columns' scores of zero
    x_rows: Array  # X's entries in the chunk, level after level
    x_ends: Array  # For each level of X, where its entries end in x_rows
    x_reached: Array  # For entries_in
    y_reached: Array


@kernel
def add_products(
    x: Encoded,
    x_margins: Selection,
    y: Encoded,
    y_margins: Selection,
    first_row: Array,
    work: Workspace,
    out: Array,
) -> None:
    """Add N^2 T for the selected margins to `out[j // WIDTH, i, j % WIDTH]`, for columns i and j.

    Stratum s has the rows from `first_row[s]`. It takes a chunk of rows and WIDTH columns of Y at
    a time, and writes their scores out densely. That much stays in the processor's cache while all
    of X goes past it. Y's margins must come in the order of their columns.
    """
    for stratum in range(len(first_row) - 1):
        x_in_stratum = x_margins.margins[of_stratum(x_margins, stratum)]
        if len(x_in_stratum) == 0:
            continue
        n = first_row[stratum + 1] - first_row[stratum]
        scale = (first_row[-1] / n) ** 2
        for begin in range(first_row[stratum], first_row[stratum + 1], work.chunk_rows):
            chunk = chunk_from(begin, work.chunk_rows, first_row, stratum)
            _copy_rows(x.entries, x_in_stratum, chunk, work)
            waiting = y_margins.margins[of_stratum(y_margins, stratum)]
            while len(waiting):
                batch = y.entries.column[waiting[0]] // WIDTH
                size = 1
                while size < len(waiting) and y.entries.column[waiting[size]] // WIDTH == batch:
                    size += 1
                _write_scores(y, waiting[:size], chunk, work)
                _multiply(x, x_in_stratum, work, scale, out[batch])
                waiting = waiting[size:]


@helper
def _copy_rows(x: Entries, margins: Array, chunk: Chunk, work: Workspace) -> None:
    """Put the chunk's entries side by side. They are read often, and scattered reads are slow."""
    place = np.uint64(0)
    for margin in margins:
        for level in range(x.first_level[margin] + 1, x.first_level[margin + 1]):
            for entry in range(*entries_in(x, level, chunk, work.x_reached)):
                work.x_rows[place] = x.rows[entry] - chunk.begin
                place += ONE
            work.x_ends[level] = place


@helper
def _write_scores(y: Encoded, margins: Array, chunk: Chunk, work: Workspace) -> None:
    """Fill the chunk with the scores of zero, and then correct the rows with an entry."""
    entries, masses = y
    clear(work.zero_scores, WIDTH)
    for margin in margins:
        work.zero_scores[entries.column[margin] % WIDTH] = -masses.mean_shifted[margin]
    left, right = load(work.zero_scores, 0), load(work.zero_scores, LANES)
    for row in range(chunk.end - chunk.begin):
        store(work.scores, WIDTH * row, left)
        store(work.scores, WIDTH * row + LANES, right)

    for margin in margins:
        column = work.scores[entries.column[margin] % WIDTH :]
        for level in range(entries.first_level[margin] + 1, entries.first_level[margin + 1]):
            score = np.int32(masses.shifted[level] - masses.mean_shifted[margin])
            for entry in range(*entries_in(entries, level, chunk, work.y_reached)):
                place = WIDTH * (np.int64(entries.rows[entry]) - chunk.begin)
                column[np.uint64(place)] = score


@helper
def _multiply(x: Encoded, margins: Array, work: Workspace, scale: float, out: Array) -> None:
    """A level's rows share X's shifted score, so add up Y's scores first and multiply once."""
    entries, masses = x
    begin = np.uint64(0)
    for margin in margins:
        left = right = repeat(0.0)
        zero, last = span(entries.first_level, margin)
        for level in range(zero + ONE, last):
            end = np.uint64(work.x_ends[level])
            if begin == end:
                continue
            left_sum = right_sum = repeat(np.int32(0))
            for entry in range(begin, end):
                start = WIDTH * np.int64(work.x_rows[entry])
                left_sum += load(work.scores, start)
                right_sum += load(work.scores, start + LANES)
            left += floats(left_sum) * masses.shifted[level]
            right += floats(right_sum) * masses.shifted[level]
            begin = end
        target = out[entries.column[margin]]
        store(target, 0, load(target, 0) + left * scale)
        store(target, LANES, load(target, LANES) + right * scale)
