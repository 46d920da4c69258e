"""Kendall's tau: concordant less discordant pairs of rows, over half the square of the rows."""

import numpy as np

from zidep._core.bounds import couple
from zidep._core.decomposition import Decomposition
from zidep._core.margins import Margin, ratio
from zidep._core.runs import sum_by_key
from zidep._core.table import Table
from zidep._typing import Array


def tau(table: Table) -> Array:
    parts = Decomposition(table)
    return tau_from_parts(parts, tau_a(parts.both))


def tau_from_parts(parts: Decomposition, tau_11: Array) -> Array:
    """The decomposition of Perrone, van den Heuvel and Zhan (2023)."""
    return parts.p_ab[1, 1] ** 2 * np.nan_to_num(tau_11) + 2 * parts.zero_terms


def tau_a(table: Table) -> Array:
    """Give tau by its definition, in which tied pairs of rows count as 0."""
    untied = _untied_pairs(table.x_margin, table.y_margin, table.strata.sum(table.mass**2))
    return ratio(untied - 4 * _discordant_pairs(table), table.total**2)


def tau_b(table: Table, plain_tau: Array) -> Array:
    """Rescale a table's `tau_a` for ties. NaN if a column is constant."""
    x, y = (m.sum(m.strata.spread(m.total) - m.mass) for m in (table.x_margin, table.y_margin))
    return ratio(plain_tau * table.total**2, np.sqrt(x * y))


def tau_bounds(x: Margin, y: Margin) -> tuple[Array, Array]:
    """Give tau of the margins paired in opposite orders and in the same order."""
    return 0.0 - _comonotone_tau(x, y.reversed()), _comonotone_tau(x, y)


def _comonotone_tau(x: Margin, y: Margin) -> Array:
    # No pair of rows is discordant, so a row agrees with all that lie beyond it on both axes.
    cells = couple(x, y)
    x_above, y_above = (
        np.take_along_axis(margin.strata.spread(margin.total) - margin.cumulative, level, axis=-1)
        for margin, level in ((x, cells.x), (y, cells.y))
    )
    return ratio(2 * cells.sum(np.minimum(x_above, y_above)), x.total**2)


def _untied_pairs(x: Margin, y: Margin, tied_in_both: Array) -> Array:
    """Count the ordered pairs of rows that tie in neither column."""
    untied = x.total**2 - x.sum(x.mass) - y.sum(y.mass) + tied_in_both
    return np.where(x.varies & y.varies, untied, 0)


def _discordant_pairs(table: Table) -> Array:
    """Count the unordered pairs of rows in opposite orders, one bit of y's rank at a time.

    Two ranks first differ in one bit. Among the cells that agree in all higher bits, still in the
    order of x, a cell without that bit is discordant with each earlier one that has it.
    """
    rank, stratum, mass = table.y.rank, table.strata.owner, table.mass
    discordant = np.zeros_like(table.total)
    for bit in reversed(range(int(rank.max(initial=0)).bit_length())):
        higher, is_set = rank >> (bit + 1), (rank >> bit) & 1 == 1
        starts = np.append(True, (higher[1:] != higher[:-1]) | (stratum[1:] != stratum[:-1]))
        set_mass = mass * is_set
        earlier = set_mass.cumsum(axis=-1) - set_mass
        earlier -= np.maximum.accumulate(earlier * starts, axis=-1)
        discordant += sum_by_key((mass - set_mass) * earlier, stratum, table.strata.count)
        order = np.concatenate([np.flatnonzero(~is_set), np.flatnonzero(is_set)])
        rank, stratum, mass = rank[order], stratum[order], mass.take(order, axis=-1)
    return discordant
