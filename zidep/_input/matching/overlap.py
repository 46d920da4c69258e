"""Which cells of X by Y are pairs of their own, when some columns are on both sides."""

from typing import NamedTuple, Self

import numpy as np

from zidep._typing import Array

_ALL = slice(None)


class Overlap(NamedTuple):
    """In a matrix of this `shape`, column `x[k]` of X and column `y[k]` of Y are one column.

    Such a shared column makes no pair with itself. Two of them have two cells, of which the pair is
    the one with the earlier column in X. Every other cell is a pair.
    """

    shape: tuple[int, int]
    x: Array
    y: Array

    @classmethod
    def none(cls, n_x: int, n_y: int) -> Self:
        return cls((n_x, n_y), np.zeros(0, np.intp), np.zeros(0, np.intp))

    @classmethod
    def whole(cls, n_columns: int) -> Self:
        return cls((n_columns, n_columns), np.arange(n_columns), np.arange(n_columns))

    @classmethod
    def of_positions(cls, x_positions: Array, y_positions: Array) -> Self:
        """Take two sides that were chosen from one table."""
        _, x, y = np.intersect1d(x_positions, y_positions, return_indices=True)
        return cls((len(x_positions), len(y_positions)), x, y)

    @property
    def n_pairs(self) -> int:
        n_shared = len(self.x)
        return self.shape[0] * self.shape[1] - n_shared * (n_shared + 1) // 2

    @property
    def is_square(self) -> bool:
        """Whether both sides are the same columns, in the same order."""
        return self.shape == (len(self.x), len(self.x)) and np.array_equal(self.x, self.y)

    def is_self(self) -> Array:
        mask = np.zeros(self.shape, dtype=bool)
        mask[self.x, self.y] = True
        return mask

    def is_pair(self, x_columns: Array | slice = _ALL, y_columns: Array | slice = _ALL) -> Array:
        """Return the mask of the pairs, among some columns of each side or among all."""
        # A column on one side only is neither earlier nor later than any other.
        x_turn, y_turn = np.full(self.shape[0], np.nan), np.full(self.shape[1], np.nan)
        x_turn[self.x] = y_turn[self.y] = np.arange(len(self.x))
        is_self_or_mirror = np.greater_equal.outer(x_turn[x_columns], y_turn[y_columns])
        return ~is_self_or_mirror

    def mirror(self, matrix: Array) -> None:
        """Copy each pair's value into its other cell, in place."""
        for k in range(1, len(self.x)):
            matrix[self.x[k], self.y[:k]] = matrix[self.x[:k], self.y[k]]
