"""The one tiling of pairs: each side's columns lie in blocks, and two blocks make a tile."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from zidep._core.numerics.arrays import positions_by_key
from zidep._typing import Array

# A tile is named by the numbers of its two blocks.
TileName: TypeAlias = tuple[int, int]


class ListedPairs(NamedTuple):
    """The `numbers` that a tile's pairs have in a list, and their places in its two blocks."""

    numbers: Array
    i: Array
    j: Array


@dataclass(frozen=True, eq=False)
class Tiling:
    """Block a of X has the columns at the positions `x[a]`, and likewise for Y.

    If it `is_symmetric`, both sides are X, and only the pairs on and above the diagonal exist.
    """

    x: list[Array]
    y: list[Array]
    is_symmetric: bool

    def tiles(self) -> list[TileName]:
        return [
            (a, b)
            for a in range(len(self.x))
            for b in range(a if self.is_symmetric else 0, len(self.y))
        ]

    def is_diagonal(self, tile: TileName) -> bool:
        return self.is_symmetric and tile[0] == tile[1]

    def locate(self, x: Array, y: Array) -> dict[TileName, ListedPairs]:
        """Share out the pairs `x[k]`, `y[k]`. Those with a column in no block are left out."""
        a, i = _locate(self.x, x)
        b, j = _locate(self.y, y)
        if self.is_symmetric:
            below = (a > b) | ((a == b) & (i > j))
            a[below], b[below] = b[below], a[below]
            i[below], j[below] = j[below], i[below]

        has_tile = np.flatnonzero((a >= 0) & (b >= 0))
        found = {}
        for members in positions_by_key(a[has_tile] * len(self.y) + b[has_tile]):
            numbers = has_tile[members]
            tile = int(a[numbers[0]]), int(b[numbers[0]])
            found[tile] = ListedPairs(numbers, i[numbers], j[numbers])
        return found


def _locate(blocks: list[Array], columns: Array) -> tuple[Array, Array]:
    """Return the block of each column, or -1, and its place in that block."""
    n_columns = 1 + max(each.max(initial=0) for each in [columns, *blocks])
    block, place = np.full((2, n_columns), -1, np.int32)
    for number, positions in enumerate(blocks):
        block[positions] = number
        place[positions] = np.arange(len(positions))
    return block[columns], place[columns]
