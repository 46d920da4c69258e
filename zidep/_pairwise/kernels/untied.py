"""The default method for complete, unweighted amounts without ties, where every entry is a level.

A rank is then a running count, so two walks give the statistic and the excess in whole numbers.
"""

import numpy as np

from zidep._pairwise.kernels.common import OWN, STATISTIC, span
from zidep._pairwise.kernels.compiler import helper, kernel
from zidep._pairwise.kernels.plain import Pairs, Workspace, mark_column
from zidep._pairwise.kernels.shared import excess
from zidep._typing import Array


@kernel
def walk_untied(
    pairs: Pairs, wanted: Array, columns: Array, method: int, work: Workspace, out: Array
) -> None:
    """Do what `walk_pairs` does."""
    x, x_masses, y, y_masses, _, _, totals, everything = pairs
    for i in columns:
        mark_column(x, i, work, np.int64(1))
        for j in range(wanted.shape[1]):
            for b in range(y.first_margin[j], y.first_margin[j + 1] if wanted[i, j] else 0):
                a, n = work.margin_in[y.stratum[b]] - 1, totals[y.stratum[b]]
                if a < 0 or n == 1:
                    continue
                low, high = span(y.first_level, b)
                rows = y.rows[y.first_entry[low] : y.first_entry[high]]
                x_entries = x.first_level[a + 1] - x.first_level[a] - 1
                products, own = _sums(work.marks, rows, x_entries, n, work.tally.mass)
                means, scale = x_masses.mean_lift[a] * y_masses.mean_lift[b], (everything / n) ** 2
                out[STATISTIC, i, j] += scale * (products - n * means)
                out[OWN, i, j] += scale * own
        mark_column(x, i, work, np.int64(0))


@helper
def _sums(
    marks: Array, y_rows: Array, x_entries: int, total: float, y_ranks: Array
) -> tuple[float, float]:
    """Give the sum of the lifts' products, and the excess. `y_ranks` is handed back as zeros."""
    shared = x_places = y_places = places = np.int64(0)
    for place in range(len(y_rows)):
        mark = np.int64(marks[y_rows[np.uint64(place)]])
        shared += mark > 0
        y_ranks[np.uint64(mark)] = shared  # Rows that are not shared write to a spare slot.
        x_places += mark
        y_places += place * (mark > 0)
        places += place * mark
    x_rank = ranks = y_ranks[0] = 0
    for level in range(np.uint64(2), np.uint64(x_entries + 2)):
        y_rank, y_ranks[level] = y_ranks[level], 0
        x_rank += y_rank > 0
        ranks += x_rank * y_rank

    # X's lift is x_base + 2 mark, and Y's is y_base + 2 place.
    x_base, y_base = total - x_entries - 3, total - len(y_rows) + 1
    lifts = x_base * (y_base * shared + 2.0 * y_places) + 2 * y_base * x_places + 4.0 * places
    spread = (shared**3 - shared) / 3
    return lifts, excess(
        float(shared), float(4 * ranks - shared * (shared + 1) ** 2), spread, spread
    )
