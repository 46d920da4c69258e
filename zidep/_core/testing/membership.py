"""From groups, places and times to the matrices Z of docs/method.md: which rows share which nodes.

Every row of a matrix has the length 1, unless the matrix is for groups of another size.

- Groups give the indicators of each column, of each crossing of two, and of the crossing of all.
  The strata, without bands of exposure, count as one more column in the crossings.
- Coordinates give the indicators of the places, and a grid for each width: from half the extent
  down by halves, to half the lower quartile of the distances between nearest places.
- If one axis is under a tenth of the longest, the grids come twice more: with all axes scaled to
  one length, and for the short ones alone.
- Dates also give nodes on a circle, for the year, the week and the day, if they span it twice.
- With labels, the places and the grids come again, split by each column of groups and by strata.

A matrix weighs each group by its pairs of rows, so one large group would speak for all. Indicators
are therefore split by size: the groups down to a third of the largest, the same of the rest, and
so on.

On a grid, a row belongs to three nodes along each axis, with the weights of a quadratic B-spline.
Hard blocks would miss the neighbours across their borders, and narrow grids alone a gradient.
"""

import functools
import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, spatial

from zidep._core.testing.extent import ROUNDING, cycles_of, without_outliers
from zidep._typing import Array

_MOST_WIDTHS, _MOST_HALVINGS = 20, 48
# Groups that differ more than this in size get matrices of their own, of which there are few.
_SIZE_RATIO, _MOST_SIZE_CLASSES = 3, 5
# An axis that is this much shorter than the longest may be in another unit.
_SHORT_AXIS = 0.1
_NODES_ON_CIRCLE = (4, 8, 16, 32)
_FARTHEST_NODE = 2.0**50


class RowStructure(NamedTuple):
    """Each row's label in every column of groups, and its coordinates. Dates count in days."""

    labels: list[Array]
    places: Array | None = None
    are_dates: bool = False

    def take(self, rows: Array) -> "RowStructure":
        places = None if self.places is None else self.places[rows]
        return RowStructure([labels[rows] for labels in self.labels], places, self.are_dates)

    @property
    def n_rows(self) -> int:
        return len(self.labels[0] if self.places is None else self.places)

    @property
    def are_all_alike(self) -> bool:
        """Whether all rows are one group, at one place."""
        fields = self.labels if self.places is None else [*self.labels, self.places]
        return all(len(field) > 0 and (field == field[0]).all() for field in fields)


class Memberships(NamedTuple):
    """Each row's few nodes, and its share in each. Both are arrays of rows by that number."""

    node: Array
    share: Array

    @classmethod
    def of_labels(cls, labels: Array) -> "Memberships":
        return cls(_renumbered(labels[:, np.newaxis]), np.ones((len(labels), 1)))

    def take(self, rows: Array) -> "Memberships":
        return Memberships(self.node[rows], self.share[rows])

    def crossed_with(self, other: "Memberships") -> "Memberships":
        n_rows = len(self.node)
        first = self.node[:, :, np.newaxis] * np.int64(other.node.max() + 1)
        node = first + other.node[:, np.newaxis]
        share = self.share[:, :, np.newaxis] * other.share[:, np.newaxis]
        return Memberships(_renumbered(node.reshape(n_rows, -1)), share.reshape(n_rows, -1))

    def as_matrix(self) -> sparse.csr_array:
        n_rows, per_row = self.node.shape
        starts = np.arange(n_rows + 1) * per_row
        starts = starts.astype(np.int32 if starts[-1] < 2**31 else np.int64)
        parts = self.share.ravel(), self.node.ravel(), starts
        return sparse.csr_array(parts, shape=(n_rows, self.node.max() + 1))


class MembershipMatrices(NamedTuple):
    """Matrices of rows by nodes. The first `n_combined` are of the combined labels of groups."""

    each: list[sparse.csr_array]
    n_combined: int

    def take(self, rows: Array) -> "MembershipMatrices":
        return self._replace(each=[matrix[rows] for matrix in self.each])


def membership_matrices(
    structure: RowStructure, strata: Array | None, weights: Array
) -> MembershipMatrices:
    groups = [Memberships.of_labels(level) for level in structure.labels]
    columns = groups if strata is None else [*groups, Memberships.of_labels(strata)]
    classes = [_by_size(level, weights) for level in _each_once(_crossings(groups, columns))]
    found = list(itertools.chain.from_iterable(classes))
    if structure.places is not None:
        splits = _each_once(level for level in columns if level.node.any())
        found += _of_places(structure.places, structure.are_dates, splits, weights)
    n_combined = len(classes[0]) if classes else 0
    return MembershipMatrices([level.as_matrix() for level in found], n_combined)


def _by_size(labels: Memberships, weights: Array) -> list[Memberships]:
    """Split labels into classes of groups of like size.

    A matrix weighs each group by its pairs of rows, so a large one would speak for all the others.
    """
    group = labels.node[:, 0]
    sizes = np.bincount(group, weights)
    size_class = np.zeros(len(sizes), np.intp)
    largest = sizes.max()
    for _ in range(_MOST_SIZE_CLASSES - 1):
        is_smaller = _SIZE_RATIO * sizes < largest
        largest = sizes[is_smaller].max(initial=0)
        if largest <= 1:  # Single rows join the last class.
            break
        size_class += is_smaller
    class_of_row = size_class[group, np.newaxis]
    return [
        Memberships(labels.node, 1.0 * (class_of_row == k)) for k in range(size_class.max() + 1)
    ]


def _crossings(groups: list[Memberships], columns: list[Memberships]) -> Iterator[Memberships]:
    """The strata alone are left out, since the scores are centred in them."""
    if groups:
        yield functools.reduce(Memberships.crossed_with, groups)
        yield from groups
        yield from itertools.starmap(Memberships.crossed_with, itertools.combinations(columns, 2))
        yield functools.reduce(Memberships.crossed_with, columns)


def _each_once(labellings: Iterable[Memberships]) -> list[Memberships]:
    """Nested columns give the same groups many times, and those are numbered alike."""
    return list({labels.node.tobytes(): labels for labels in labellings}.values())


def _of_places(
    places: Array, are_dates: bool, splits: list[Memberships], weights: Array
) -> list[Memberships]:
    distinct, place = np.unique(places, axis=0, return_inverse=True)
    place = place.ravel()
    grids = [grid.take(place) for view in _views(distinct) for grid in _grids(view)]
    same_place = Memberships.of_labels(place)
    found = grids + _by_size(same_place, weights)
    found += [grid.crossed_with(labels) for labels in splits for grid in [*grids, same_place]]
    days = distinct[:, 0] - without_outliers(distinct)[:, 0].min()
    for cycle in cycles_of(days) if are_dates else []:
        found += [_circle(cycle.turns(days), count).take(place) for count in _NODES_ON_CIRCLE]
    return found


def _views(distinct: Array) -> Iterator[Array]:
    """Yield the places as given, and on other scales if their axes may be in different units."""
    yield distinct
    extents = np.ptp(without_outliers(distinct), axis=0)
    varies = extents > ROUNDING**2 * extents.max()
    is_short = varies & (extents < _SHORT_AXIS * extents.max())
    if is_short.any():
        yield distinct[:, varies] / extents[varies]
        yield distinct[:, is_short] / extents[is_short]


def _grids(places: Array) -> list[Memberships]:
    distinct = np.unique(places, axis=0)
    bulk = without_outliers(distinct)
    origin, extent = bulk.min(axis=0), np.ptp(bulk, axis=0).max()
    return [_grid((places - origin) / width) for width in _widths(distinct - origin, extent)]


def _widths(distinct: Array, extent: float) -> Array:
    """Halve the extent down to half the lower quartile of the distances to the nearest place."""
    if extent == 0:
        return np.zeros(0)
    scaled = np.clip(distinct / extent, -_FARTHEST_NODE, _FARTHEST_NODE)
    nearest, _ = spatial.KDTree(scaled).query(scaled, k=[2])
    widths = 0.5 ** np.arange(1, _MOST_HALVINGS + 1)
    widths = widths[widths >= np.quantile(nearest, 0.25) / 2 * (1 - ROUNDING)]
    if len(widths) > _MOST_WIDTHS:
        # Across a far gap, many widths part no further places. Those are the ones to leave out.
        n_cells = [len(np.unique(scaled // width, axis=0)) for width in widths]
        growth = np.diff(np.log([1, *n_cells]))
        widths = widths[np.sort(np.argsort(-growth, kind="stable")[:_MOST_WIDTHS])]
    return extent * widths


def _grid(positions: Array) -> Memberships:
    """Take positions in units of the width, with a column for each axis."""
    axes = np.clip(positions, -_FARTHEST_NODE, _FARTHEST_NODE).T
    along = [Memberships(_renumbered(node), share) for node, share in map(_along_axis, axes)]
    return functools.reduce(Memberships.crossed_with, along)


def _circle(turns: Array, n_nodes: int) -> Memberships:
    node, share = _along_axis(turns * n_nodes)
    return Memberships(_renumbered(node % n_nodes), share)


def _along_axis(positions: Array) -> Memberships:
    """Return the three nearest nodes, with the weights of a quadratic B-spline."""
    nearest = np.rint(positions)
    t = positions - nearest
    share = np.column_stack([(0.5 - t) ** 2 / 2, 0.75 - t**2, (0.5 + t) ** 2 / 2])
    share /= np.linalg.norm(share, axis=1, keepdims=True)
    return Memberships(np.add.outer(nearest.astype(np.int64), [-1, 0, 1]), share)


def _renumbered(nodes: Array) -> Array:
    """Keep only the nodes that have a row, in the order in which they appear."""
    return pd.factorize(nodes.ravel())[0].astype(np.int32).reshape(nodes.shape)
