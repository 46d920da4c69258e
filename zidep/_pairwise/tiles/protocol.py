"""A rectangle of pairs, and what each kind of tile must be able to measure on it."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from zidep._core.testing.autocovariance import Autocovariance
from zidep._core.testing.cumulants import Cumulants
from zidep._options import Settings
from zidep._pairwise.sorted_rows import SortedRows
from zidep._typing import Array

# Pairs of a tile, as their places among its columns of X and of Y.
Places: TypeAlias = tuple[Array, Array]
# Which bound of a pair is wanted.
LOWER, NEITHER, UPPER = np.int8(-1), np.int8(0), np.int8(1)


class Needs(NamedTuple):
    """Which of the `Sums` are wanted. `positives` means `n_both` and `expected_both`."""

    statistic: bool = False
    estimate: bool = False
    positives: bool = False


class Sums(NamedTuple):
    """What takes a look at the rows. Each broadcasts to the tile, or is None if not asked for."""

    n: Array
    statistic: Array | None = None
    n_times_estimate: Array | None = None
    n_both: Array | None = None
    expected_both: Array | None = None


class Tile(Protocol):
    """Some columns of X by some columns of Y. A result means nothing outside the `wanted` mask.

    If the tile `is_diagonal`, its two sides are the same columns, and only the upper triangle can
    be wanted.
    """

    x_columns: Array
    y_columns: Array
    is_diagonal: bool
    settings: Settings

    @property
    def rows(self) -> SortedRows: ...

    def sums(self, wanted: Array, needs: Needs) -> Sums: ...

    def for_the_test(self, statistic: Array) -> Array:
        """Return the part of the whole tile's statistic that the test goes by."""

    def refitted(self, wanted: Array) -> Iterator["RefittedPairs"]:
        """Yield the wanted pairs that this tile cannot measure well, on tiles that can."""

    def n_times_bound(self, side: Array) -> Array:
        """Return n times each pair's bound, on the side `LOWER` or `UPPER`."""

    def null(self, wanted: Array) -> Cumulants:
        """Return the cumulants of the statistic, if the columns and the rows are independent."""

    def variance(self, wanted: Array) -> Array:
        """Return the first of those alone, or up to 0.1% less, which can be much cheaper."""

    def squares(self, wanted: Array) -> Array:
        """Return the sum of X's squared scores times that of Y's."""

    def autocovariances(self) -> tuple[Autocovariance, Autocovariance]:
        """Return that of each column of X and of Y among related rows, if there are any."""

    def latent(self, places: Places, target: Array) -> Array:
        """Return the latent correlations at which some pairs' statistics would be `target`."""

    def unweighted(self) -> "Tile": ...


class RefittedPairs(NamedTuple):
    """The pairs at some `places` of one tile, which are at the `new_places` of another `tile`."""

    places: Places
    tile: Tile
    new_places: Places


def columns_in(mask: Array) -> tuple[Array, Array]:
    """Return the masks of the columns of X and of Y that take part in some pairs."""
    return np.asarray(mask.any(axis=1)), np.asarray(mask.any(axis=0))


def mask_of(tile: Tile, places: Places | None = None) -> Array:
    """Return the mask of some pairs, or of all that can be wanted."""
    shape = len(tile.x_columns), len(tile.y_columns)
    if places is not None:
        mask = np.zeros(shape, dtype=bool)
        mask[places] = True
        return mask
    if tile.is_diagonal:
        return ~np.tri(*shape, k=-1, dtype=bool)
    return np.ones(shape, dtype=bool)


def sides_of(values: Array, places: Places, shape: tuple[int, int]) -> Array:
    """Ask for the bound on the side of each of some pairs' values."""
    sides = np.full(shape, NEITHER)
    sides[places] = np.where(values < 0, LOWER, UPPER)
    return sides


def has_too_few_rows(tile: Tile, n: Array) -> Array:
    return n < max(tile.settings.min_periods, 1)
