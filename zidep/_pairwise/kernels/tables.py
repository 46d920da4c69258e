"""The statistic and the excess of unweighted counts, from their joint tables.

A strip is `LANES` margins of X. Its sheets have a word for each row and margin, in which two bits
stand for each level. Adding up the rows of one level of Y counts a line of all the strip's tables.
"""

from typing import NamedTuple

import numpy as np

from zidep._pairwise.kernels.common import (
    NEITHER,
    OWN,
    STATISTIC,
    TINY,
    Entries,
    Lineup,
    Run,
    clear,
    entries_in,
    excess,
    run_from,
)
from zidep._pairwise.kernels.compiler import helper, inlined, kernel
from zidep._pairwise.kernels.vectors import LANES, floats, load, repeat, store
from zidep._typing import Array

SHEET_LEVELS = 16
_MOST_IN_FOUR_BITS, _MOST_IN_A_BYTE = 15, 255
# Every other two bits of a word, and every other four.
_TWOS, _FOURS = 0x33333333, 0x0F0F0F0F


class Workspace(NamedTuple):
    """`cells` has one walker's tables, or all walkers' if a stratum takes several runs."""

    sheets: Array
    x_reached: Array
    y_reached: Array
    byte_sums: Array
    cells: Array
    x_sizes: Array
    x_scores: Array
    found: Array


class Strip(NamedTuple):
    """Its tables have `depth` levels. They `skip` level 0, the missing rows, if there are none."""

    margins: Array
    skip: int
    depth: int


@kernel
def add_tables(
    x: Entries,
    partners: Lineup,
    y: Entries,
    walkers: Lineup,
    first_row: Array,
    is_diagonal: bool,
    first_layer: int,
    work: Workspace,
    out: Array,
) -> None:
    """Add to the layers of `out` from the `first_layer` on. Partners come by rising depth.

    On the diagonal only the deeper margin walks, so `out` must then be added to its transpose.
    """
    skip, everything = int(len(out) <= NEITHER), first_row[-1]
    for s in range(len(first_row) - 1):
        own = walkers.margins[walkers.start[s] : walkers.start[s + 1]]
        others = partners.margins[partners.start[s] : partners.start[s + 1]]
        n = first_row[s + 1] - first_row[s]
        for left in range(0, len(others) if len(own) else 0, LANES):
            margins = others[left : left + LANES]
            strip = Strip(margins, skip, _n_levels(x, margins[-1]) - skip)
            run_rows = len(work.sheets) // (LANES * _n_sheets(strip))
            for begin in range(first_row[s], first_row[s + 1], run_rows):
                run, table = run_from(begin, run_rows, first_row, s), work.cells
                _spread(x, strip, run, work)
                for b in own:
                    if is_diagonal and _n_levels(y, b) < _n_levels(x, margins[0]):
                        continue
                    n_cells = _count(y, b, strip, run, work, table)
                    if run.is_last:
                        starts = y.first_entry[y.first_level[b] + skip : y.first_level[b + 1] + 1]
                        _score(table, starts, strip, n, everything, work)
                        _hand_in(x, margins, y, b, is_diagonal, first_layer, work.found, out)
                    table = table[n_cells if run_rows < n else 0 :]


@inlined
def _n_levels(block: Entries, margin: int) -> int:
    return block.first_level[margin + 1] - block.first_level[margin]


@inlined
def _n_sheets(strip: Strip) -> int:
    return -(-strip.depth // SHEET_LEVELS)


@inlined
def _origin(run: Run, sheet: int) -> int:
    """Say where row 0 would be on a sheet."""
    return (sheet * (run.end - run.begin) - run.begin) * LANES


@helper
def _spread(x: Entries, strip: Strip, run: Run, work: Workspace) -> None:
    """Write a strip's sheets for one run, and the sizes of its levels in the whole stratum."""
    clear(work.sheets, _n_sheets(strip) * (run.end - run.begin) * LANES)
    clear(work.x_sizes, strip.depth * LANES)
    for lane in range(len(strip.margins)):
        lowest = x.first_level[strip.margins[lane]] + strip.skip
        for k in range(x.first_level[strip.margins[lane] + 1] - lowest):
            level = lowest + k
            work.x_sizes[k * LANES + lane] = x.first_entry[level + 1] - x.first_entry[level]
            origin, one = _origin(run, k // SHEET_LEVELS) + lane, 1 << 2 * (k % SHEET_LEVELS)
            for entry in range(*entries_in(x, level, run, work.x_reached)):
                work.sheets[np.uint64(origin + LANES * np.int64(x.rows[entry]))] = one


@inlined
def _count(y: Entries, margin: int, strip: Strip, run: Run, work: Workspace, table: Array) -> int:
    """Add a run's rows to a walker's tables, and give the number of their cells."""
    place, line = 0, strip.depth * LANES
    for level in range(y.first_level[margin] + strip.skip, y.first_level[margin + 1]):
        low, high = entries_in(y, level, run, work.y_reached)
        clear(table[place:], line * run.is_first)
        _add_rows(y.rows[low:high], work.sheets, run, strip.depth, work.byte_sums, table[place:])
        place += line
    return place


@helper
def _add_rows(rows: Array, sheets: Array, run: Run, depth: int, sums: Array, line: Array) -> None:
    """Add up some rows of each sheet. Before a count can overflow, it gets twice as many bits."""
    zero = repeat(np.int32(0))
    for lowest in range(0, depth, SHEET_LEVELS):
        origin, k = _origin(run, lowest // SHEET_LEVELS), 0
        while k < len(rows):
            a = b = c = d = zero
            end = min(k + _MOST_IN_A_BYTE, len(rows))
            while k < end:
                even = odd = zero
                stop = min(k + _MOST_IN_FOUR_BITS, end)
                while k < stop:
                    three = load(sheets, origin + LANES * np.int64(rows[np.uint64(k)]))
                    if k + 1 < stop:
                        three += load(sheets, origin + LANES * np.int64(rows[np.uint64(k + 1)]))
                    if k + 2 < stop:
                        three += load(sheets, origin + LANES * np.int64(rows[np.uint64(k + 2)]))
                    even, odd, k = even + (three & _TWOS), odd + (three >> 2 & _TWOS), k + 3
                a, b = a + (even & _FOURS), b + (odd & _FOURS)
                c, d = c + (even >> 4 & _FOURS), d + (odd >> 4 & _FOURS)
            store(sums, 0, a)
            store(sums, LANES, b)
            store(sums, 2 * LANES, c)
            store(sums, 3 * LANES, d)
            # The sheet's level 4 i + j is now byte i of sum j.
            for level in range(lowest, min(lowest + SHEET_LEVELS, depth)):
                counts = load(sums, (level & 3) * LANES) >> 2 * (level & 12) & _MOST_IN_A_BYTE
                store(line, level * LANES, load(line, level * LANES) + counts)


@inlined
def _score(
    table: Array, y_starts: Array, strip: Strip, total: int, everything: int, work: Workspace
) -> None:
    """Score X's levels, and then meet those scores with Y's, line by line.

    A level has two: its score on the shared rows, too high by their number, and its lift on the
    complete rows, too low by the zeros. Both numbers are known only at the end.
    """
    skip, line = strip.skip, strip.depth * LANES
    x_sizes, x_scores, found = work.x_sizes, work.x_scores, work.found
    x_places, y_levels = range((1 - skip) * LANES, line, LANES), range(1 - skip, len(y_starts) - 1)
    shared = x_spread = x_positive = zero = repeat(0.0)
    for place in x_places:
        counted = repeat(np.int32(0))
        for level in y_levels:
            counted += load(table, level * line + place)
        tied, complete = floats(counted), floats(load(x_sizes, place))
        if not skip:
            complete -= floats(load(table, place))
        x_spread += shared * tied * (shared + tied)
        store(x_scores, 2 * place, shared * 2 + tied)
        store(x_scores, 2 * place + LANES, x_positive * 2 + complete)
        shared, x_positive = shared + tied, x_positive + complete

    below = products = y_spread = y_positive = lift_products = x_lifts = y_lifts = zero
    for level in y_levels:
        tied = scores = lifts = zero
        for place in x_places:
            cell = floats(load(table, level * line + place))
            tied += cell
            scores += cell * load(x_scores, 2 * place)
            lifts += cell * load(x_scores, 2 * place + LANES)
        complete = repeat(float(y_starts[level + 1] - y_starts[level]))
        if not skip:
            complete -= floats(load(table, level * line))
        y_spread += below * tied * (below + tied)
        products += (below * 2 + tied - shared) * (scores - tied * shared)
        lift = y_positive * 2 + complete
        lift_products += lift * lifts
        x_lifts, y_lifts = x_lifts + lifts, y_lifts + lift * tied
        below, y_positive = below + tied, y_positive + complete

    n = repeat(float(total))
    if not skip:
        neither = floats(load(table, 0))
        n += neither - floats(load(x_sizes, 0)) - (y_starts[1] - y_starts[0])
        store(found, NEITHER * LANES, neither)
    x_zeros, y_zeros = n - x_positive, n - y_positive
    lift_products += x_zeros * (y_lifts + y_zeros * shared) + y_zeros * x_lifts
    ratio = repeat(float(everything)) / (n + TINY)
    scale = ratio * ratio
    store(found, STATISTIC * LANES, scale * (lift_products - n * (x_positive * y_positive)))
    store(found, OWN * LANES, scale * excess(shared, products, x_spread, y_spread))


@inlined
def _hand_in(
    x: Entries,
    margins: Array,
    y: Entries,
    walker: int,
    is_diagonal: bool,
    first_layer: int,
    found: Array,
    out: Array,
) -> None:
    for lane in range(len(margins)):
        i, j, share = x.column[margins[lane]], y.column[walker], 1.0
        if is_diagonal:  # Two margins of one depth meet twice.
            deeper = _n_levels(y, walker) - _n_levels(x, margins[lane])
            share = 0.5 if deeper == 0 else 1.0 * (deeper > 0)
        for layer in range(first_layer, len(out)):
            out[layer, i, j] += share * found[layer * LANES + lane]
