"""What the plain path computes from one pair's shared rows in one stratum."""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import overload

from zidep._pairwise.kernels.compiler import helper, inlined
from zidep._typing import Array

# Adding up in runs of this many rows keeps rounding errors from growing with the rows.
_RUN = 1024
# With more levels than this for each shared row, it pays to skip the empty ones.
_LEVELS_PER_ROW = 8


class Shared(NamedTuple):
    """The shared rows in the order of y: their levels, counted from zero, and their weights."""

    x: Array
    y: Array
    weight: Array


class Tally(NamedTuple):
    """Working memory for each level of x. `mass` and `bits` are handed back as zeros."""

    mass: Array
    score: Array
    occupied: Array
    bits: Array
    tree: Array


@inlined
def excess(shared: float, products: float, x_spread: float, y_spread: float) -> float:
    """Give n^3 (arends - plugin), which is shared^3 (classical - plug-in rho_S11)."""
    spreads = x_spread * y_spread
    # Without a spread the products are 0, and any other spread is at least 2.
    return products * (shared * shared * shared / np.sqrt(max(spreads, 1.0)) - 3)


@helper
def sum_lift_products(rows: Shared, x_lift: Array, y_lift: Array) -> float:
    total = 0.0
    for start in range(0, len(rows.x), _RUN):
        run = 0.0
        for k in range(np.uint64(start), np.uint64(min(start + _RUN, len(rows.x)))):
            run += rows.weight[k] * (x_lift[rows.x[k]] * y_lift[rows.y[k]])
        total += run
    return total


@helper
def excess_of_rows(rows: Shared, n_levels: int, tally: Tally) -> float:
    """Score both columns on the shared rows alone, and meet those scores."""
    for k in range(len(rows.x)):
        tally.mass[rows.x[k]] += np.int64(rows.weight[k])
    shared = np.int64(0)
    if n_levels <= _LEVELS_PER_ROW * len(rows.x):
        for level in range(np.uint64(n_levels)):
            shared = _score(level, shared, tally)
    else:
        for k in range(_list_occupied(rows.x, n_levels, tally)):
            shared = _score(np.uint64(tally.occupied[k]), shared, tally)

    below = tied = tied_scores = products = x_spread = y_spread = 0.0
    for k in range(len(rows.x)):
        score = float(tally.score[rows.x[k]] - shared)
        x_spread += rows.weight[k] * score * score
        tied += rows.weight[k]
        tied_scores += rows.weight[k] * score
        if k + 1 == len(rows.x) or rows.y[k + 1] != rows.y[k]:
            products += (2 * below + tied - shared) * tied_scores
            y_spread += below * tied * (below + tied)
            below, tied, tied_scores = below + tied, 0.0, 0.0
    return excess(float(shared), products, x_spread, y_spread)


@inlined
def _score(level: int, below: int, tally: Tally) -> int:
    """Turn a level's mass into its score plus the shared mass, and give the mass reached."""
    mass, tally.mass[level] = tally.mass[level], 0
    tally.score[level] = 2 * below + mass
    return below + mass


@helper
def concordance(rows: Shared, n_levels: int, tally: Tally) -> float:
    """Give the concordant less the discordant pairs of shared rows, with a Fenwick tree over x."""
    levels, tree = tally.occupied[: _list_occupied(rows.x, n_levels, tally)], tally.tree
    for rank, level in enumerate(levels):
        tally.score[level], tree[rank + 1] = rank, 0
    total, seen, tied_from = 0.0, np.int64(0), 0
    for k in range(len(rows.x)):
        if rows.y[k] != rows.y[tied_from]:  # The rows that tie in y enter the tree together.
            for tied in range(tied_from, k):
                weight, node = np.int64(rows.weight[tied]), tally.score[rows.x[tied]] + 1
                tally.mass[rows.x[tied]] += weight
                seen += weight
                while node <= len(levels):
                    tree[node] += weight
                    node += node & -node
            tied_from = k
        below, node = 0, tally.score[rows.x[k]]
        while node > 0:
            below += tree[node]
            node &= node - 1
        total += rows.weight[k] * (2 * below + tally.mass[rows.x[k]] - seen)
    for level in levels:
        tally.mass[level] = 0
    return total


@helper
def _list_occupied(x: Array, n_levels: int, tally: Tally) -> int:
    """List the levels that occur, in order, and give their number."""
    for level in x:
        tally.bits[level >> 5] |= 1 << (np.int64(level) & 31)
    count = 0
    for word in range((n_levels + 31) >> 5):
        bits, tally.bits[word] = tally.bits[word], 0
        while bits:
            tally.occupied[np.uint64(count)] = 32 * word + _lowest_bit(bits)
            bits, count = bits & (bits - 1), count + 1
    return count


def _lowest_bit(bits: int) -> int:
    return int(bits & -bits).bit_length() - 1


@overload(_lowest_bit, strict=False)
def _lowest_bit_in_one_instruction(bits: Any) -> Any:
    return lambda bits: trailing_zeros(bits)
