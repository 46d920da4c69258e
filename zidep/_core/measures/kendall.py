"""Kendall's tau: concordant less discordant pairs of rows, over half the square of the rows."""

import numpy as np

from zidep._core.measures.bounds import levels_at_steps
from zidep._core.numerics.segments import sum_by_key
from zidep._core.tables.decomposition import Decomposition
from zidep._core.tables.joint import JointTable
from zidep._core.tables.margins import Margin, ratio
from zidep._typing import Array


def tau(table: JointTable) -> Array:
    parts = Decomposition(table)
    return tau_from_parts(parts, tau_a(parts.both))


def tau_from_parts(parts: Decomposition, tau_11: Array) -> Array:
    """The decomposition of Perrone, van den Heuvel and Zhan (2023)."""
    return parts.p_ab[1, 1] ** 2 * np.nan_to_num(tau_11) + 2 * parts.zero_terms


def tau_a(table: JointTable) -> Array:
    """Return tau by its definition, in which tied pairs of rows count as 0."""
    return ratio(_untied_pairs(table) - 4 * _discordant_pairs(table), table.total**2)


def tau_b(table: JointTable, plain_tau: Array) -> Array:
    """Rescale a table's `tau_a` for ties. NaN if a column is constant."""
    untied = _untied_in(table.x_margin) * _untied_in(table.y_margin)
    return ratio(plain_tau * table.total**2, np.sqrt(untied))


def tau_bounds(x: Margin, y: Margin) -> tuple[Array, Array]:
    """Return tau of the margins paired in opposite orders and in the same order."""
    lower = 0.0 - _comonotone_tau(x, y.reversed())  # A plain minus would give -0.0.
    return lower, _comonotone_tau(x, y)


def _comonotone_tau(x: Margin, y: Margin) -> Array:
    """No pair of rows is discordant, so a row agrees with all that lie beyond it on both axes.

    In a level of X that ends at F, the rows up to G0 have n - F such rows, and the others n - G1.
    """
    n, F = x.strata.repeat(x.total), x.cumulative
    G0, G1 = levels_at_steps(x, y)
    past_G0 = np.minimum(F - G0, x.mass)
    beyond_both = (x.mass - past_G0) * (n - F) + past_G0 * (n - G1)
    return ratio(2 * x.strata.sum(beyond_both), x.total**2)


def _untied_in(margin: Margin) -> Array:
    """Count the ordered pairs of rows that do not tie in one column."""
    return margin.sum(margin.strata.repeat(margin.total) - margin.mass)


def _untied_pairs(table: JointTable) -> Array:
    """Count the ordered pairs of rows that tie in neither column."""
    tied_in_x = table.x_margin.mass.take(table.x.level, axis=-1)
    tied_in_y = table.y_margin.mass.take(table.y.level, axis=-1)
    untied = table.strata.repeat(table.total) - tied_in_x - (tied_in_y - table.mass)
    return table.strata.sum(table.mass * untied)


def _discordant_pairs(table: JointTable) -> Array:
    """Count the unordered pairs of rows in opposite orders, one bit of y's rank at a time.

    Two ranks first differ in one bit. Among the cells that agree in all higher bits, still in the
    order of x, a cell without that bit is discordant with each earlier one that has it.
    """
    rank, stratum, mass = table.y.rank, table.strata.owner, table.mass
    discordant = np.zeros_like(table.total)
    for bit in reversed(range(int(rank.max(initial=0)).bit_length())):
        higher_bits = rank >> (bit + 1)
        is_set = (rank >> bit) & 1 == 1
        differs = (higher_bits[1:] != higher_bits[:-1]) | (stratum[1:] != stratum[:-1])
        opens_a_set = np.append(True, differs)
        set_mass = np.where(is_set, mass, 0)
        earlier = set_mass.cumsum(axis=-1) - set_mass
        earlier -= np.maximum.accumulate(np.where(opens_a_set, earlier, 0), axis=-1)
        discordant += sum_by_key((mass - set_mass) * earlier, stratum, table.strata.count)
        order = np.concatenate([np.flatnonzero(~is_set), np.flatnonzero(is_set)])
        rank, stratum, mass = rank[order], stratum[order], mass.take(order, axis=-1)
    return discordant
