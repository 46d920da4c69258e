"""Unweighted counts, from their joint tables: the excess, or all sums, also with missing values.

A strip is `LANES` margins of Y. Its sheets have half a byte for each margin and level, which is 1
where the row has that level. Adding up the rows of one level of X then counts a line of all the
strip's tables. Only if `skip` is 0 do the tables include level 0, the missing rows.
"""

from typing import NamedTuple

import numpy as np

from zidep._pairwise.kernels.common import NEITHER, OWN, STATISTIC, Entries, Lineup
from zidep._pairwise.kernels.compiler import helper, inlined, kernel
from zidep._pairwise.kernels.runs import Sheets, find_run
from zidep._pairwise.kernels.shared import excess
from zidep._pairwise.kernels.vectors import LANES, floats, load, repeat, store
from zidep._typing import Array

SHEET_LEVELS = 8
_MOST_IN_HALF_A_BYTE, _MOST_IN_A_BYTE = 15, 255


class Strip(NamedTuple):
    """Its margins, its sheets and their rows, and the cells in one line of its tables."""

    margins: Array
    skip: int
    depth: int
    n_sheets: int
    run_rows: int
    line: int


@kernel
def add_tables(
    x: Entries,
    walkers: Lineup,
    y: Entries,
    partners: Lineup,
    first_row: Array,
    sheets: Sheets,
    cells: Array,
    work: Array,
    more_work: Array | None,
    out: Array,
) -> None:
    """Add to the layers of `out`, as `walk_pairs` does. Partners come by rising depth.

    Without `more_work` it adds only the excess, and Numba leaves the rest uncompiled.
    """
    skip = int(more_work is None)
    for s in range(len(first_row) - 1):
        own = walkers.margins[walkers.start[s] : walkers.start[s + 1]]
        others = partners.margins[partners.start[s] : partners.start[s + 1]]
        n = first_row[s + 1] - first_row[s]
        for left in range(0, len(others) if len(own) else 0, LANES):
            margins = others[left : left + LANES]
            depth = _depth(y, margins[-1], skip)
            n_sheets = -(-depth // SHEET_LEVELS)
            rows = min(n, len(sheets.words) // (n_sheets * LANES))
            strip = Strip(margins, skip, depth, n_sheets, rows, depth * LANES)
            done = 0
            while done < len(own):
                # With several runs, as many walkers as fit share each spreading of the strip.
                size, used = 1, _depth(x, own[done], skip) * strip.line
                while rows < n and done + size < len(own):
                    needed = used + _depth(x, own[done + size], skip) * strip.line
                    if needed > len(cells):
                        break
                    size, used = size + 1, needed
                batch, cells[:used] = own[done : done + size], 0
                for begin in range(first_row[s], first_row[s + 1], rows):
                    end, is_first = min(begin + rows, first_row[s + 1]), begin == first_row[s]
                    if rows < n or done == 0:
                        find_run(y, margins, end, is_first, sheets.y_ranges)
                        _spread(y, strip, begin, sheets)
                    find_run(x, batch, end, is_first, sheets.x_ranges)
                    _count(x, batch, strip, begin, sheets, cells)
                _add_batch(x, batch, y, strip, cells, n, first_row[-1], work, more_work, out)
                done += size


@inlined
def _depth(block: Entries, margin: int, skip: int) -> int:
    return block.first_level[margin + 1] - block.first_level[margin] - skip


@helper
def _spread(y: Entries, strip: Strip, begin: int, sheets: Sheets) -> None:
    sheets.words[: strip.n_sheets * strip.run_rows * LANES] = 0
    for lane, margin in enumerate(strip.margins):
        for rank in range(_depth(y, margin, strip.skip)):
            level, sheet = y.first_level[margin] + strip.skip + rank, rank // SHEET_LEVELS
            row_0 = ((sheet * strip.run_rows - begin) * 4 + rank % 4) * LANES + lane
            one = 1 if rank % SHEET_LEVELS < 4 else 16
            for entry in range(sheets.y_ranges[level, 0], sheets.y_ranges[level, 1]):
                sheets.bytes[np.uint64(row_0 + 4 * LANES * np.int64(y.rows[entry]))] = one


@helper
def _count(
    x: Entries, batch: Array, strip: Strip, begin: int, sheets: Sheets, cells: Array
) -> None:
    place = 0
    for margin in batch:
        for level in range(x.first_level[margin] + strip.skip, x.first_level[margin + 1]):
            low, high = np.int64(sheets.x_ranges[level, 0]), np.int64(sheets.x_ranges[level, 1])
            while low < high:
                stop = min(low + _MOST_IN_A_BYTE, high)
                for sheet in range(strip.n_sheets):
                    row_0 = (sheet * strip.run_rows - begin) * LANES
                    _sum_rows(sheets.words, row_0, x.rows, low, stop, sheets.sum_words)
                    for rank in range(min(strip.depth - sheet * SHEET_LEVELS, SHEET_LEVELS)):
                        cell = place + (sheet * SHEET_LEVELS + rank) * LANES
                        counted = floats(load(sheets.sum_bytes, rank * LANES))
                        store(cells, cell, load(cells, cell) + counted)
                low = stop
            place += strip.line


@inlined
def _sum_rows(words: Array, row_0: int, rows: Array, low: int, high: int, sums: Array) -> None:
    """Add up some rows of a sheet into whole bytes: the lower halves first, then the upper."""
    lower = upper = zero = repeat(np.int32(0))
    half, mask = repeat(np.int32(4)), repeat(np.int32(0x0F0F0F0F))
    while low < high:
        both = zero
        if low + _MOST_IN_HALF_A_BYTE <= high:  # A loop of known length is unrolled.
            for k in range(_MOST_IN_HALF_A_BYTE):
                both += load(words, row_0 + LANES * np.int64(rows[np.uint64(low + k)]))
        else:
            for entry in range(np.uint64(low), np.uint64(high)):
                both += load(words, row_0 + LANES * np.int64(rows[entry]))
        lower, upper = lower + (both & mask), upper + (both >> half & mask)
        low += _MOST_IN_HALF_A_BYTE
    store(sums, 0, lower)
    store(sums, LANES, upper)


@helper
def _add_batch(
    x: Entries,
    batch: Array,
    y: Entries,
    strip: Strip,
    cells: Array,
    n_stratum: int,
    n_all: int,
    work: Array,
    more_work: Array | None,
    out: Array,
) -> None:
    found = work[1]
    for a in batch:
        height = _depth(x, a, strip.skip)
        _score_shared_rows(cells, height, strip, work[0], found)
        if more_work is not None:
            _sum_complete_rows(x, a, y, strip, cells, n_stratum, work[0], more_work)
        for lane in range(LANES):  # On its own, this loop takes several lanes at once.
            found[lane] = excess(*_four(found, lane))
        i, scale = x.column[a], (n_all / n_stratum) ** 2
        for lane, b in enumerate(strip.margins):
            j = y.column[b]
            if more_work is not None:
                n, neither, statistic, _ = _four(more_work, lane)
                scale = (n_all / max(n, 1.0)) ** 2
                out[STATISTIC, i, j] += scale * statistic
                if neither:
                    out[NEITHER, i, j] += neither
            out[OWN, i, j] += scale * found[lane]
        cells = cells[height * strip.line :]


@inlined
def _four(found: Array, lane: int) -> tuple[float, float, float, float]:
    return found[lane], found[lane + LANES], found[lane + 2 * LANES], found[lane + 3 * LANES]


@inlined
def _score_shared_rows(
    table: Array, height: int, strip: Strip, scores: Array, found: Array
) -> None:
    """Leave the four arguments of `excess` in `found`."""
    levels, ranks = range(1 - strip.skip, height), range(1 - strip.skip, strip.depth)
    shared = y_spread = below = x_spread = products = repeat(0.0)
    for rank in ranks:
        mass = repeat(0.0)
        for level in levels:
            mass += load(table, level * strip.line + rank * LANES)
        y_spread += shared * mass * (shared + mass)
        store(scores, rank * LANES, shared + shared + mass)  # Too high by the shared mass.
        shared += mass
    for level in levels:
        tied = tied_scores = repeat(0.0)
        for rank in ranks:
            mass = load(table, level * strip.line + rank * LANES)
            tied += mass
            tied_scores += mass * load(scores, rank * LANES)
        products += (below + below + tied - shared) * (tied_scores - tied * shared)
        x_spread += below * tied * (below + tied)
        below += tied
    for part, vector in enumerate((shared, products, x_spread, y_spread)):
        store(found, part * LANES, vector)


@helper
def _sum_complete_rows(
    x: Entries,
    a: int,
    y: Entries,
    strip: Strip,
    table: Array,
    total: int,
    lifts: Array,
    found: Array,
) -> None:
    """Leave in `found` each pair's complete rows, those missing in both, and its sum of u v n^2."""
    lifts[: strip.depth * LANES] = 0.0
    for lane, b in enumerate(strip.margins):
        for rank in range(_depth(y, b, np.int64(0))):
            lifts[rank * LANES + lane] = _rows_at(y, y.first_level[b] + rank)
    neither, zero = load(table, 0), x.first_level[a]
    n = repeat(total - _rows_at(x, zero)) - load(lifts, 0) + neither

    # From the top down, a lift is n plus the positive mass, less the mass above and at or above.
    # Leaving out the positive mass, which is known only at the end, shifts all of a column's lifts.
    y_positive = x_positive = products = x_sum = y_sum = shared = repeat(0.0)
    for rank in range(strip.depth - 1, 0, -1):
        mass = load(lifts, rank * LANES) - load(table, rank * LANES)
        store(lifts, rank * LANES, n - y_positive - y_positive - mass)
        y_positive += mass
    for level in range(_depth(x, a, np.int64(1)), 0, -1):
        mass = repeat(_rows_at(x, zero + level)) - load(table, level * strip.line)
        lift = n - x_positive - x_positive - mass
        x_positive += mass
        for rank in range(1, strip.depth):
            cell = load(table, level * strip.line + rank * LANES)
            products += cell * lift * load(lifts, rank * LANES)
            x_sum, y_sum = x_sum + cell * lift, y_sum + cell * load(lifts, rank * LANES)
            shared += cell
    both_means = x_positive * y_positive
    products += y_positive * x_sum + x_positive * y_sum + both_means * (shared - n)
    for part, vector in enumerate((n, neither, products)):
        store(found, part * LANES, vector)


@inlined
def _rows_at(block: Entries, level: int) -> float:
    return float(block.first_entry[level + 1] - block.first_entry[level])
