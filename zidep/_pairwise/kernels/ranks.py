"""The excess of "arends" for amounts, where nearly every entry is a level of its own.

It makes the two walks of `excess`, but never loops over Y's many levels. The first walk sets one
bit for each shared entry, in Y's order by level, and a rank is a count of the bits before it.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from zidep._pairwise.kernels.common import Groups, Margins, Rows, members
from zidep._pairwise.kernels.compiler import inlined, kernel
from zidep._pairwise.kernels.excess import excess
from zidep._typing import Array

# The sums are exact integers of up to the cube of the rows, which must fit int64.
MAX_ROWS = 2_000_000


@kernel
def fill_excess_by_rank(
    x: Margins,
    x_levels: Groups,
    y: Margins,
    y_rows: Rows,
    y_levels: Groups,
    anchors: tuple[int, int],
    out: Array,
) -> None:
    """Write the excess to `out`, for a range of X's columns and rows without weights."""
    start, column, level = y_rows
    width = out.shape[1]
    has_ties = np.empty(len(level), np.bool_)
    for k in range(len(level)):
        has_ties[k] = y_levels.start[level[k] + 1] - y_levels.start[level[k]] > 1
    bits = np.zeros(len(level) // 64 + 1, np.uint64)
    bits_before = np.zeros(len(bits), np.int64)
    state = np.zeros((7, width), np.int64)
    centre, below, products, tied, tied_scores = state[0], state[1], state[2], state[3], state[4]
    # Without ties a spread is (m^3 - m) / 3. Each t tied rows take (t^3 - t) / 3 from it.
    x_ties, y_ties = state[5], state[6]

    def rank(place: int) -> int:
        word, bit = _locate(place)
        return bits_before[word] + _count_bits(bits[word] & (bit - np.uint64(1)))

    def score(k: int) -> int:
        if not has_ties[k]:
            return 2 * rank(y_levels.place[k]) + 1 - centre[column[k]]
        first, last = rank(y_levels.start[level[k]]), rank(y_levels.start[level[k] + 1])
        y_ties[column[k]] += (last - first) ** 2 - 1
        return first + last - centre[column[k]]

    for i in range(*anchors):
        lowest, end = x.first[i] + 1, x.first[i + 1]
        if end - lowest < 2:
            continue

        bits.fill(0)
        state.fill(0)
        for place in range(x_levels.start[lowest], x_levels.start[end]):
            for k in range(*members(start, x_levels.rows[place])):
                word, bit = _locate(y_levels.place[k])
                bits[word] |= bit
        for word in range(1, len(bits)):
            bits_before[word] = bits_before[word - 1] + _count_bits(bits[word - 1])
        for j in range(width):
            centre[j] = rank(y_levels.start[y.first[j]]) + rank(y_levels.start[y.first[j + 1]])

        # The partner's scores add up to 0, so the anchor's need no centring.
        for own in range(lowest, end):
            begin, stop = members(x_levels.start, own)
            if stop - begin == 1:
                for k in range(*members(start, x_levels.rows[begin])):
                    partner, y_score = column[k], score(k)
                    before = below[partner]
                    products[partner] += (2 * before + 1) * y_score
                    below[partner] = before + 1
                continue
            for place in range(begin, stop):
                for k in range(*members(start, x_levels.rows[place])):
                    tied_scores[column[k]] += score(k)
                    tied[column[k]] += 1
            for j in range(width):
                products[j] += (2 * below[j] + tied[j]) * tied_scores[j]
                x_ties[j] += tied[j] ** 3 - tied[j]
                below[j] += tied[j]
                tied[j] = tied_scores[j] = 0

        for j in range(width):
            untied = below[j] ** 3 - below[j]
            x_spread, y_spread = (untied - x_ties[j]) / 3, (untied - y_ties[j]) / 3
            out[i, j] = excess(float(below[j]), float(products[j]), x_spread, y_spread)


@inlined
def _locate(place: int) -> tuple[Any, Any]:
    """Give the word that holds a place's bit, and the bit."""
    return np.uint64(place) >> np.uint64(6), np.uint64(1) << (np.uint64(place) & np.uint64(63))


@intrinsic
def _count_bits(typing_context: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda context, builder, _, args: builder.ctpop(args[0])
