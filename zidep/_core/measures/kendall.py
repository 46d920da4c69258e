"""Kendall's tau: concordant less discordant pairs of rows, over half the square of the rows."""

from typing import NamedTuple

import numpy as np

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


class Coupling(NamedTuple):
    """The cells of two margins paired in the same order. Each batch layer has its own levels."""

    x: Array
    y: Array
    mass: Array
    x_margin: Margin

    def sum(self, per_cell: Array) -> Array:
        """Add up a function of the cell over each stratum's rows."""
        strata, shape = self.x_margin.strata, self.x_margin.total.shape
        if strata.count == 1:
            return (self.mass * per_cell).sum(axis=-1, keepdims=True)
        # Number the strata on from one batch layer to the next.
        size = int(np.prod(shape))
        first_of_layer = np.arange(size).reshape(shape)[..., :1]
        keys = first_of_layer + strata.owner[self.x]
        return sum_by_key((self.mass * per_cell).ravel(), keys, size).reshape(shape)


def couple(x: Margin, y: Margin) -> Coupling:
    """Merge the two distribution functions: each stretch between their steps is one cell.

    The margins have the same total in each stratum, so one merge serves all the strata.
    """
    height, width = x.mass.shape[-1], y.mass.shape[-1]
    steps = np.concatenate([x.mass.cumsum(axis=-1), y.mass.cumsum(axis=-1)], axis=-1)
    order = steps.argsort(axis=-1, kind="stable")
    mass = np.diff(np.take_along_axis(steps, order, axis=-1), axis=-1, prepend=0)
    # A step's own level is its index. The other margin has passed the remaining steps.
    steps_passed = np.arange(height + width)
    x_level = np.where(order < height, order, steps_passed + height - order)
    y_level = np.minimum(steps_passed - x_level, width - 1)
    return Coupling(np.minimum(x_level, height - 1, out=x_level), y_level, mass, x)


def _comonotone_tau(x: Margin, y: Margin) -> Array:
    # No pair of rows is discordant, so a row agrees with all that lie beyond it on both axes.
    cells = couple(x, y)
    beyond_both = np.minimum(_mass_above(x, cells.x), _mass_above(y, cells.y))
    return ratio(2 * cells.sum(beyond_both), x.total**2)


def _mass_above(margin: Margin, levels: Array) -> Array:
    above = margin.strata.repeat(margin.total) - margin.cumulative
    return np.take_along_axis(above, levels, axis=-1)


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
