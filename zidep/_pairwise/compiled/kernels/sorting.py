"""Sort each column's entries by value: counts by counting, and amounts by their bits."""

from typing import Any, NamedTuple

import numpy as np

from zidep._pairwise.compiled.kernels.arrays import ONE, span
from zidep._pairwise.compiled.kernels.compiler import helper, inlined, kernel
from zidep._typing import Array

# So many buckets stay in the processor's cache. A short one is left to the insertion sort.
_MOST_BUCKETS, _SHORT_BUCKET = 4096, 16


class SortingRoom(NamedTuple):
    """Room for a copy of one column, a count for each bucket, and the buckets yet to be split."""

    bits: Array
    rows: Array
    counts: Array
    waiting: Array


def room_to_sort(n_entries: int) -> SortingRoom:
    return SortingRoom(
        bits=np.empty(n_entries, np.uint64),
        rows=np.empty(n_entries, np.uint32),
        counts=np.empty(_MOST_BUCKETS, np.uint32),
        waiting=np.empty((n_entries // _SHORT_BUCKET, 2), np.int64),
    )


@kernel
def sort_entries(starts: Array, keys: Array, rows: Array, counts: Array, spare: Array) -> None:
    """Sort each column's rows and their small whole keys in place, keeping ties in order.

    Column c's entries begin at `starts[c]`. This is a counting sort: `counts` has a 0 for each
    key, before and after, and `spare` has room for one column's rows.
    """
    for column in range(len(starts) - 1):
        begin, end = span(starts, column)
        # Without compiling, NumPy would wrap `top + 1` and make a float of `k - begin`.
        top = np.int64(0)
        for k in range(begin, end):
            counts[keys[k]] += 1
            spare[np.uint64(k) - begin] = rows[k]
            top = max(top, np.int64(keys[k]))

        _counts_to_places(counts[: top + 1], np.int64(begin))
        for k in range(begin, end):
            rows[counts[keys[k]]] = spare[np.uint64(k) - begin]
            counts[keys[k]] += 1

        for key in range(top + 1):
            keys[begin : counts[key]] = key
            begin = np.uint64(counts[key])
            counts[key] = 0


@kernel
def sort_amounts(starts: Array, bits: Array, rows: Array, room: SortingRoom) -> None:
    """Sort each column's rows and their values in place, keeping ties in order.

    Floats that are not negative sort as their `bits` do, so this is a radix sort from the highest
    bits down. NumPy's vector sort is no faster, and on AMD's Zen 4 it is several times slower.
    """
    for column in range(len(starts) - 1):
        begin, end = starts[column], starts[column + 1]
        n_waiting = _wait_if_long(begin, end, room.waiting, 0)
        while n_waiting > 0:
            n_waiting -= 1
            first, last = room.waiting[n_waiting, 0], room.waiting[n_waiting, 1]
            n_buckets = _split(bits[first:last], rows[first:last], room)
            start = first
            for bucket in range(n_buckets):
                stop = first + room.counts[bucket]
                n_waiting = _wait_if_long(start, stop, room.waiting, n_waiting)
                start = stop
        _insertion_sort(bits[begin:end], rows[begin:end])


@inlined
def _wait_if_long(begin: int, end: int, waiting: Array, n_waiting: int) -> int:
    if end - begin <= _SHORT_BUCKET:
        return n_waiting
    waiting[n_waiting, 0], waiting[n_waiting, 1] = begin, end
    return n_waiting + 1


@helper
def _split(bits: Array, rows: Array, room: SortingRoom) -> int:
    """Sort values into buckets of equal width. Return their number, with their ends in `counts`."""
    counts = room.counts
    lowest = highest = bits[0]
    for k in range(len(bits)):
        lowest, highest = min(lowest, bits[k]), max(highest, bits[k])
    if lowest == highest:
        return 0

    shift = np.uint64(0)
    while (highest - lowest) >> shift >= min(len(counts), 2 * len(bits)):
        shift += ONE
    n_buckets = np.int64((highest - lowest) >> shift) + 1
    counts[:n_buckets] = 0
    for k in range(len(bits)):
        counts[(bits[k] - lowest) >> shift] += 1
        room.bits[k], room.rows[k] = bits[k], rows[k]

    _counts_to_places(counts[:n_buckets], 0)
    for k in range(len(bits)):
        bucket = (room.bits[k] - lowest) >> shift
        place = counts[bucket]
        bits[place], rows[place] = room.bits[k], room.rows[k]
        counts[bucket] += 1
    return int(n_buckets)


@inlined
def _counts_to_places(counts: Array, place: Any) -> None:
    """Turn each key's count into the place of its first row."""
    for key in range(len(counts)):
        count = counts[key]
        counts[key] = place
        place += count


@helper
def _insertion_sort(bits: Array, rows: Array) -> None:
    for k in range(1, len(bits)):
        place, value, row = np.uint64(k), bits[k], rows[k]
        while place > 0 and bits[place - ONE] > value:
            bits[place], rows[place] = bits[place - ONE], rows[place - ONE]
            place -= ONE
        bits[place], rows[place] = value, row
