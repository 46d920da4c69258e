"""From groups, places and times to the matrices Z of docs/method.md: which rows share which nodes.

Every row of every matrix has the length 1.
"""

import functools
import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, spatial

from zidep._core.extent import ROUNDING, cycles_of, without_outliers
from zidep._typing import Array

_MOST_WIDTHS = 20
_NODES_ON_CIRCLE = (4, 8, 16, 32)
_FARTHEST_NODE = 2.0**50


class Relations(NamedTuple):
    """Each row's label in every column of groups, and its coordinates. Dates count in days."""

    labels: list[Array]
    places: Array | None = None
    are_dates: bool = False

    def take(self, rows: Array) -> "Relations":
        places = None if self.places is None else self.places[rows]
        return Relations([own[rows] for own in self.labels], places, self.are_dates)

    @property
    def are_all_alike(self) -> bool:
        """Whether all rows are one group, at one place."""
        fields = self.labels if self.places is None else [*self.labels, self.places]
        return all(len(own) > 0 and (own == own[0]).all() for own in fields)


class Shares(NamedTuple):
    """Each row's few nodes, and its share in each. Both are arrays of rows by that number."""

    node: Array
    share: Array

    @classmethod
    def of_labels(cls, labels: Array) -> "Shares":
        return cls(_renumbered(labels[:, np.newaxis]), np.ones((len(labels), 1)))

    def take(self, rows: Array) -> "Shares":
        return Shares(self.node[rows], self.share[rows])

    def crossed_with(self, other: "Shares") -> "Shares":
        n_rows = len(self.node)
        first = self.node[:, :, np.newaxis] * np.int64(other.node.max() + 1)
        node = first + other.node[:, np.newaxis]
        share = self.share[:, :, np.newaxis] * other.share[:, np.newaxis]
        return Shares(_renumbered(node.reshape(n_rows, -1)), share.reshape(n_rows, -1))

    def as_matrix(self) -> sparse.csr_array:
        n_rows, per_row = self.node.shape
        starts = np.arange(n_rows + 1) * per_row
        starts = starts.astype(np.int32 if starts[-1] < 2**31 else np.int64)
        parts = self.share.ravel(), self.node.ravel(), starts
        return sparse.csr_array(parts, shape=(n_rows, self.node.max() + 1))


def node_matrices(relations: Relations, strata: Array | None) -> list[sparse.csr_array]:
    """Give the matrices of rows by nodes. With groups, the first is of their combined labels."""
    groups = [Shares.of_labels(own) for own in relations.labels]
    columns = groups if strata is None else [*groups, Shares.of_labels(strata)]
    found = _each_once(_crossings(groups, columns))
    if relations.places is not None:
        splits = _each_once(own for own in columns if own.node.any())
        found += _of_places(relations.places, relations.are_dates, splits)
    return [own.as_matrix() for own in found]


def _crossings(groups: list[Shares], columns: list[Shares]) -> Iterator[Shares]:
    """The strata alone are left out, since the scores are centred in them."""
    if groups:
        yield functools.reduce(Shares.crossed_with, groups)
        yield from groups
        yield from itertools.starmap(Shares.crossed_with, itertools.combinations(columns, 2))
        yield functools.reduce(Shares.crossed_with, columns)


def _each_once(labellings: Iterable[Shares]) -> list[Shares]:
    """Nested columns give the same groups many times, and those are numbered alike."""
    return list({own.node.tobytes(): own for own in labellings}.values())


def _of_places(places: Array, are_dates: bool, splits: list[Shares]) -> list[Shares]:
    distinct, place = np.unique(places, axis=0, return_inverse=True)
    place = place.ravel()
    bulk = without_outliers(distinct)
    distinct = distinct - bulk.min(axis=0)
    widths = _widths(distinct, np.ptp(bulk, axis=0).max())
    grids = [_grid(distinct / width).take(place) for width in widths]
    grids.append(Shares.of_labels(place))
    found = grids + [grid.crossed_with(labels) for labels in splits for grid in grids]
    for cycle in cycles_of(distinct[:, 0]) if are_dates else []:
        turns = cycle.turns(distinct[:, 0])
        found += [_circle(turns, count).take(place) for count in _NODES_ON_CIRCLE]
    return found


def _widths(distinct: Array, extent: float) -> Array:
    """Halve the extent down to half the lower quartile of the distances to the nearest place."""
    if extent == 0:
        return np.zeros(0)
    scaled = np.clip(distinct / extent, -_FARTHEST_NODE, _FARTHEST_NODE)
    nearest, _ = spatial.KDTree(scaled).query(scaled, k=[2])
    widths = 0.5 ** np.arange(1, _MOST_WIDTHS + 1)
    return extent * widths[widths >= np.quantile(nearest, 0.25) / 2 * (1 - ROUNDING)]


def _grid(positions: Array) -> Shares:
    """Take positions in units of the width, with a column for each axis."""
    axes = np.clip(positions, -_FARTHEST_NODE, _FARTHEST_NODE).T
    along = [Shares(_renumbered(node), share) for node, share in map(_along_axis, axes)]
    return functools.reduce(Shares.crossed_with, along)


def _circle(turns: Array, n_nodes: int) -> Shares:
    node, share = _along_axis(turns * n_nodes)
    return Shares(_renumbered(node % n_nodes), share)


def _along_axis(positions: Array) -> Shares:
    """Give the three nearest nodes, with the weights of a quadratic B-spline."""
    nearest = np.rint(positions)
    t = positions - nearest
    share = np.column_stack([(0.5 - t) ** 2 / 2, 0.75 - t**2, (0.5 + t) ** 2 / 2])
    share /= np.linalg.norm(share, axis=1, keepdims=True)
    return Shares(np.add.outer(nearest.astype(np.int64), [-1, 0, 1]), share)


def _renumbered(nodes: Array) -> Array:
    """Keep only the nodes that have a row, in the order in which they appear."""
    return pd.factorize(nodes.ravel())[0].astype(np.int32).reshape(nodes.shape)
