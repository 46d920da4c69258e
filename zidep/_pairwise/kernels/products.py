"""The test statistic of complete, unweighted columns: a product of lifts, less a rank-one term.

A sheet holds the lifts of a few columns of X, one word each. The rows of one level of Y share a
factor, so most of the work is adding up rows of the sheet.
"""

from typing import NamedTuple

import numpy as np

from zidep._pairwise.kernels.common import (
    Entries,
    Lineup,
    Masses,
    Run,
    clear,
    entries_in,
    run_from,
    span,
)
from zidep._pairwise.kernels.compiler import helper, kernel
from zidep._pairwise.kernels.vectors import LANES, floats, load, repeat, store
from zidep._typing import Array

# The columns in one sheet.
WORDS = 2 * LANES


class Workspace(NamedTuple):
    """`packed` has the walkers' entries in one run, and `packed_end` the end of each level's."""

    sheet: Array
    x_reached: Array
    y_reached: Array
    x_means: Array
    packed: Array
    packed_end: Array


@kernel
def add_products(
    x: Entries,
    x_masses: Masses,
    partners: Lineup,
    y: Entries,
    y_masses: Masses,
    walkers: Lineup,
    first_row: Array,
    work: Workspace,
    out: Array,
) -> None:
    """Add N^2 T to `out[sheet, column of Y, word]`. Partners come column by column."""
    sheet, x_reached, y_reached, x_means, packed, packed_end = work
    run_rows = len(sheet) // WORDS
    for s in range(len(first_row) - 1):
        own = walkers.margins[walkers.start[s] : walkers.start[s + 1]]
        n = first_row[s + 1] - first_row[s]
        for begin in range(first_row[s], first_row[s + 1] if len(own) else 0, run_rows):
            run = run_from(begin, run_rows, first_row, s)
            _pack(y, own, run, y_reached, packed, packed_end)
            others = partners.margins[partners.start[s] : partners.start[s + 1]]
            while len(others):
                left = x.column[others[0]] // WORDS * WORDS
                clear(sheet, (run.end - run.begin) * WORDS)
                clear(x_means, len(x_means))
                while len(others) and x.column[others[0]] < left + WORDS:
                    word = x.column[others[0]] - left
                    x_means[word] = n * x_masses.mean_lift[others[0]] * run.is_first
                    _spread(x, x_masses.lift, others[0], run, x_reached, sheet[word:])
                    others = others[1:]
                _multiply(y, y_masses, own, work, (first_row[-1] / n) ** 2, out[left // WORDS])


@helper
def _pack(y: Entries, margins: Array, run: Run, reached: Array, packed: Array, ends: Array) -> None:
    """Copy the run's entries side by side. Every sheet reads them, and scattered reads are slow."""
    place = np.uint64(0)
    for margin in margins:
        for level in range(y.first_level[margin] + 1, y.first_level[margin + 1]):
            for entry in range(*entries_in(y, level, run, reached)):
                packed[place], place = y.rows[entry] - run.begin, place + np.uint64(1)
            ends[level] = place


@helper
def _spread(x: Entries, lifts: Array, margin: int, run: Run, reached: Array, sheet: Array) -> None:
    for level in range(x.first_level[margin] + 1, x.first_level[margin + 1]):
        lift = np.int32(lifts[level])
        for entry in range(*entries_in(x, level, run, reached)):
            sheet[np.uint64(WORDS * (np.int64(x.rows[entry]) - run.begin))] = lift


@helper
def _multiply(
    y: Entries, masses: Masses, margins: Array, work: Workspace, scale: float, out: Array
) -> None:
    high = np.uint64(0)
    for margin in margins:
        mean = -masses.mean_lift[margin]
        first, second = load(work.x_means, 0) * mean, load(work.x_means, LANES) * mean
        zero, end = span(y.first_level, margin)
        for level in range(zero + np.uint64(1), end):
            low, high = high, np.uint64(work.packed_end[level])
            if low < high:
                first_sum = second_sum = repeat(np.int32(0))
                for entry in range(low, high):
                    start = WORDS * np.int64(work.packed[entry])
                    first_sum += load(work.sheet, start)
                    second_sum += load(work.sheet, start + LANES)
                first += floats(first_sum) * masses.lift[level]
                second += floats(second_sum) * masses.lift[level]
        target = out[y.column[margin]]
        store(target, 0, load(target, 0) + first * scale)
        store(target, LANES, load(target, LANES) + second * scale)
