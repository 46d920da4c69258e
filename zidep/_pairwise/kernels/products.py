"""The test statistic of complete, unweighted columns: a product of lifts, less a rank-one term.

A sheet holds the lifts of a few columns of Y, one word each. The rows of one level of X share a
factor, so most of the work is adding up rows of the sheet.
"""

import numpy as np

from zidep._pairwise.kernels.common import Entries, Lineup, Masses, span
from zidep._pairwise.kernels.compiler import helper, kernel
from zidep._pairwise.kernels.runs import Sheets, find_run
from zidep._pairwise.kernels.vectors import LANES, floats, load, repeat, store
from zidep._typing import Array

# The columns in one sheet.
WORDS = 2 * LANES


@kernel
def add_products(
    x: Entries,
    x_masses: Masses,
    walkers: Lineup,
    y: Entries,
    y_masses: Masses,
    partners: Lineup,
    first_row: Array,
    run_rows: int,
    sheets: Sheets,
    packed: Array,
    y_means: Array,
    out: Array,
) -> None:
    """Add N^2 T to `out[sheet, column of X, lane]`. Partners come column by column."""
    for s in range(len(first_row) - 1):
        own = walkers.margins[walkers.start[s] : walkers.start[s + 1]]
        n = first_row[s + 1] - first_row[s]
        for begin in range(first_row[s], first_row[s + 1] if len(own) else 0, run_rows):
            end, is_first = min(begin + run_rows, first_row[s + 1]), begin == first_row[s]
            others = partners.margins[partners.start[s] : partners.start[s + 1]]
            find_run(x, own, end, is_first, sheets.x_ranges)
            find_run(y, others, end, is_first, sheets.y_ranges)
            _pack(x, own, begin, sheets.x_ranges, packed)
            while len(others):
                left = y.column[others[0]] // WORDS * WORDS
                sheets.words[: (end - begin) * WORDS], y_means[:] = 0, 0.0
                while len(others) and y.column[others[0]] < left + WORDS:
                    lane = y.column[others[0]] - left
                    y_means[lane] = n * y_masses.mean_lift[others[0]] * is_first
                    _spread(y, y_masses, others[0], lane - begin * WORDS, sheets)
                    others = others[1:]
                scale = (first_row[-1] / n) ** 2
                _multiply(x, x_masses, own, packed, sheets, y_means, scale, out[left // WORDS])


@helper
def _spread(y: Entries, masses: Masses, margin: int, row_0: int, sheets: Sheets) -> None:
    for level in range(y.first_level[margin] + 1, y.first_level[margin + 1]):
        lift = np.int32(masses.lift[level])
        for entry in range(sheets.y_ranges[level, 0], sheets.y_ranges[level, 1]):
            sheets.words[np.uint64(row_0 + WORDS * np.int64(y.rows[entry]))] = lift


@helper
def _pack(x: Entries, margins: Array, begin: int, ranges: Array, packed: Array) -> None:
    """Copy the run's entries side by side. Every sheet reads them, and scattered reads are slow."""
    place = np.uint64(0)
    for margin in margins:
        for level in range(x.first_level[margin] + 1, x.first_level[margin + 1]):
            for entry in range(np.uint64(ranges[level, 0]), np.uint64(ranges[level, 1])):
                packed[place], place = x.rows[entry] - begin, place + np.uint64(1)


@helper
def _multiply(
    x: Entries,
    masses: Masses,
    margins: Array,
    packed: Array,
    sheets: Sheets,
    y_means: Array,
    scale: float,
    out: Array,
) -> None:
    high = np.uint64(0)
    for margin in margins:
        mean = repeat(-masses.mean_lift[margin])
        first, second = mean * load(y_means, 0), mean * load(y_means, LANES)
        zero, end = span(x.first_level, margin)
        for level in range(zero + np.uint64(1), end):
            low = high
            high += np.uint64(sheets.x_ranges[level, 1] - sheets.x_ranges[level, 0])
            if low < high:
                first_sum = second_sum = repeat(np.int32(0))
                for entry in range(low, high):
                    start = WORDS * np.int64(packed[entry])
                    first_sum += load(sheets.words, start)
                    second_sum += load(sheets.words, start + LANES)
                first += repeat(masses.lift[level]) * floats(first_sum)
                second += repeat(masses.lift[level]) * floats(second_sum)
        target = out[x.column[margin]]
        store(target, 0, load(target, 0) + repeat(scale) * first)
        store(target, LANES, load(target, LANES) + repeat(scale) * second)
