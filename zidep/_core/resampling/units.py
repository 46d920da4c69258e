"""What a resample keeps together: single rows, groups of rows, or small strata."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from zidep._core.numerics.counting import add_up
from zidep._core.tables.joint import JointTable
from zidep._typing import Array

# Rows redrawn inside a stratum of m tie with themselves, which loses some 2 / m of the variance.
_SMALL_STRATUM = 50


class Membership(NamedTuple):
    """Each row's group, counted from 0, with its cell in the table and its weight."""

    group: Array
    cell: Array
    mass: Array


class Units(NamedTuple):
    """The sample as `copies[k]` units of each pattern k, which puts `members[k, c]` into cell c.

    They `are_rows` if there are no groups, and small strata hold at most half of the rows.
    """

    copies: Array
    members: sparse.csr_array
    are_rows: bool

    def masses(self, counts: Array) -> Array:
        """Return the cells' masses, for each row of counts of the patterns."""
        return np.ascontiguousarray(counts.astype(float) @ self.members)


def independent_units(table: JointTable, groups: Membership | None) -> Units:
    return units_of_cells(table.mass, table.strata.owner, groups)


def units_of_cells(cell_mass: Array, cell_stratum: Array, groups: Membership | None) -> Units:
    """Take rows or groups as the units, and join those that share a small stratum."""
    n_cells = len(cell_mass)
    if groups is None:  # The rows of one cell are copies of one pattern.
        pattern = cell = np.arange(n_cells)
        copies, mass = cell_mass, np.ones(n_cells)
    else:
        pattern, cell, mass = groups
        copies = np.ones(pattern.max() + 1)
    is_joined, set_number = _join_small_strata(copies, pattern, cell_stratum[cell])

    # A set is one unit, which holds all the copies of its patterns. The sets come last.
    numbers = np.where(is_joined, len(copies) + set_number, np.arange(len(copies)))
    _, unit = np.unique(numbers, return_inverse=True)
    unit_copies = np.ones(unit.max() + 1)
    unit_copies[unit[~is_joined]] = copies[~is_joined]
    mass = mass * np.where(is_joined, copies, 1)[pattern]
    members = sparse.csr_array((mass, (unit[pattern], cell)), shape=(len(unit_copies), n_cells))
    are_rows = groups is None and 2 * copies[is_joined].sum() <= copies.sum()
    return Units(unit_copies, members, bool(are_rows))


def _join_small_strata(copies: Array, pattern: Array, stratum: Array) -> tuple[Array, Array]:
    """Return which patterns small strata connect into sets, and the sets' numbers."""
    n_patterns, n_strata = len(copies), int(stratum.max()) + 1
    most = min(_SMALL_STRATUM, np.sqrt(copies.sum()))
    pattern, stratum, _ = add_up(pattern, stratum, n_patterns, n_strata, None)
    is_small = np.bincount(stratum, copies[pattern]) < most
    links = is_small[stratum]

    # Kinds and strata are the nodes of one graph.
    n_nodes = n_patterns + n_strata
    ends = pattern[links].astype(np.int32), (n_patterns + stratum[links]).astype(np.int32)
    graph = sparse.csr_array((np.ones(links.sum()), ends), shape=(n_nodes, n_nodes))
    _, component = connected_components(graph, directed=False)
    set_number = component[:n_patterns]
    is_linked = np.bincount(pattern[links], minlength=n_patterns) > 0
    # Groups that cross many small strata could chain into one set, which leaves nothing to draw.
    fits = np.bincount(set_number, copies) < most
    return is_linked & fits[set_number], set_number


def effective_count(sizes: Array, copies: Array | float = 1.0) -> float:
    """Return the number of equal groups that would be worth as much as these."""
    return float((copies * sizes).sum() ** 2 / (copies * sizes**2).sum())
