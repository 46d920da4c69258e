"""Which rows are compared with which, and what each of them weighs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from zidep._core.numerics.segments import Segments
from zidep._differences.cells import cell_weights, find_cells
from zidep._input import Rows, fractional_weights_error
from zidep._typing import Array

_FEWEST_GROUPS = 2


@dataclass(frozen=True, eq=False)
class Design:
    """The compared rows, sorted by condition and then by cell. Row r is the caller's `order[r]`.

    A cell is a stratum, crossed with a band of exposure. Its two `halves` are its rows in each
    condition, and `sizes[condition, cell]` counts them. A row stands for `copies` observations.
    Each cell has its `stratum`, and each row its `group`.
    """

    order: Array
    halves: Segments
    sizes: Array
    copies: Array
    stratum: Array
    group: Array | None

    @classmethod
    def of(cls, rows: Rows, n_rows: int) -> Self:
        """Take the rows of two conditions."""
        assert rows.condition is not None
        if not rows.has_frequency_weights:
            raise fractional_weights_error("zi_corr_diff")
        condition = rows.condition.codes
        copies = np.ones(len(condition)) if rows.weights is None else rows.weights
        stratum = np.zeros(len(condition), np.intp) if rows.strata is None else rows.strata.codes
        cell = find_cells(rows, stratum, copies)

        kept = np.flatnonzero(cell >= 0)
        cells, first, cell = np.unique(cell[kept], return_index=True, return_inverse=True)
        _, stratum = np.unique(stratum[kept[first]], return_inverse=True)
        half = condition[kept] * len(cells) + cell
        kept = kept[half.argsort(kind="stable")]
        halves = Segments(np.sort(half), 2 * len(cells))
        group = None if rows.groups is None else _groups(rows.take(kept))
        sizes = halves.sum(copies[kept]).reshape(2, -1)
        order = rows.pick(np.arange(n_rows))[kept]
        return cls(order, halves, sizes, copies[kept], stratum, group)

    @property
    def n_rows(self) -> int:
        return len(self.order)

    @property
    def n(self) -> Array:
        """The observations in each condition."""
        return self.sizes.sum(axis=1)

    @cached_property
    def conditions(self) -> tuple[slice, slice]:
        first_of_second = int(self.halves.first[self.sizes.shape[1]])
        return slice(0, first_of_second), slice(first_of_second, self.n_rows)

    @cached_property
    def half_weights(self) -> Array:
        """One observation's weight w, by condition and cell. They add up to 1 in each condition."""
        weights = cell_weights(self.sizes)
        return weights / weights.sum() / self.sizes

    @cached_property
    def weights(self) -> Array:
        """Each row's weight, with all its copies."""
        return self.per_row(self.half_weights) * self.copies

    @property
    def inflation(self) -> Array:
        """The factor g, which makes up for the row that centring within a half costs."""
        return self.sizes / (self.sizes - 1)

    @cached_property
    def squared_weights(self) -> Array:
        """Each row's g w^2, by which its own squared product goes into the variance."""
        return self.per_row(self.inflation * self.half_weights**2) * self.copies

    @cached_property
    def pooled_weights(self) -> Array:
        """The rows' coefficients in the second, third and fourth moment of the difference.

        Under the null a cell's rows have one distribution, so both halves estimate its moments.
        """
        signed = self.half_weights * [[-1], [1]]
        terms = np.array([self.inflation * signed**2, signed**3, signed**4])
        per_cell = (terms * self.sizes).sum(axis=1) / self.sizes.sum(axis=0)
        return np.tile(per_cell, 2)[:, self.halves.owner] * self.copies

    @cached_property
    def concentration(self) -> Array:
        """The sum of the observations' w^2 in each condition."""
        return (self.sizes * self.half_weights**2).sum(axis=1)

    @cached_property
    def weights_by_condition(self) -> Array:
        """A row for each condition, with its own rows' weights and zeros elsewhere."""
        is_second = np.arange(self.n_rows) >= self.conditions[1].start
        return self.weights * [~is_second, is_second]

    @cached_property
    def leverage(self) -> Array:
        """Each group's share of each condition's weight."""
        assert self.group is not None
        return np.array([np.bincount(self.group, each) for each in self.weights_by_condition])

    def per_row(self, per_half: Array) -> Array:
        return per_half.ravel()[self.halves.owner]


def _groups(rows: Rows) -> Array:
    assert rows.groups is not None
    assert rows.condition is not None
    if rows.has_several_levels:
        raise ValueError(
            "zi_corr_diff takes only one column of groups. Pass the coarsest one alone, such as "
            "the donor rather than the sample."
        )
    for code, label in enumerate(rows.condition.values.tolist()):
        if len(np.unique(rows.groups.codes[rows.condition.codes == code])) < _FEWEST_GROUPS:
            raise ValueError(
                f"The condition {label!r} has only one label of groups, so the test cannot tell "
                f"the condition from that group. It needs at least {_FEWEST_GROUPS} in each. "
                "Leave groups out to compare just these rows, with no claim about new groups."
            )
    return rows.groups.codes
