"""What a resample keeps together: single rows, groups of rows, or small strata."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from zidep._core.counting import add_up
from zidep._core.table import Table
from zidep._typing import Array

# Rows redrawn inside a stratum of m tie with themselves, which loses some 2 / m of the variance.
_SMALL_STRATUM = 50


class Groups(NamedTuple):
    """Each row's group, counted from 0, with its cell in the table and its weight."""

    group: Array
    cell: Array
    mass: Array


class Units(NamedTuple):
    """The sample as `copies[k]` units of each kind k, which puts `members[k, c]` into cell c."""

    copies: Array
    members: sparse.csr_array


def independent_units(table: Table, groups: Groups | None) -> Units:
    """Take rows or groups as the units, and join those that share a small stratum."""
    n_cells = len(table.mass)
    if groups is None:
        kind = cell = np.arange(n_cells)
        count, mass = table.mass, np.ones(n_cells)
    else:
        kind, cell, mass = groups
        count = np.ones(kind.max() + 1)
    joined = _join_small_strata(count, kind, table.strata.owner[cell], table.strata.count)
    _, unit = np.unique(np.where(joined < 0, np.arange(len(count)), joined), return_inverse=True)
    unit_count = np.ones(unit.max() + 1)
    unit_count[unit[joined < 0]] = count[joined < 0]
    mass = mass * np.where(joined < 0, 1, count)[kind]
    members = sparse.csr_array((mass, (unit[kind], cell)), shape=(len(unit_count), n_cells))
    return Units(unit_count, members)


def _join_small_strata(count: Array, kind: Array, stratum: Array, n_strata: int) -> Array:
    """Number the sets of kinds that small strata connect, from `len(count)` on; -1 is no set."""
    n_kinds, most = len(count), min(_SMALL_STRATUM, np.sqrt(count.sum()))
    kind, stratum, _ = add_up(kind, stratum, n_kinds, n_strata, None)
    small = (np.bincount(stratum, count[kind]) < most)[stratum]
    ends = np.array([kind[small], n_kinds + stratum[small]], dtype=np.int32)
    links = sparse.csr_array((np.ones(small.sum()), tuple(ends)), shape=(n_kinds + n_strata,) * 2)
    component = connected_components(links, directed=False)[1][:n_kinds]
    # Groups that cross many small strata could chain into one set, which leaves nothing to draw.
    linked = np.bincount(kind[small], minlength=n_kinds) > 0
    fits = (np.bincount(component, count) < most)[component]
    return np.where(linked & fits, n_kinds + component, -1)
