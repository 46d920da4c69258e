"""Which rows are compared with which, and what each of them weighs."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from zidep._core.segments import Segments
from zidep._input import Rows, exposure_bands, fractional_weights_error
from zidep._typing import Array, Sparse
from zidep._warnings import warn

# A cell needs so many rows in each condition, and a condition so many groups.
_FEWEST_ROWS = _FEWEST_GROUPS = 2
# The shares of the rows that may be left out without a warning: by the strata, and in all.
_MOST_LOST_TO_STRATA, _MOST_LOST = 0.1, 0.5


class Clusters(NamedTuple):
    """For each condition: the rows' weights by groups, and each group's share of them.

    `freedom` is that of the cluster-robust t test.
    """

    weights: tuple[Sparse, Sparse]
    leverage: Array
    freedom: float


@dataclass(frozen=True, eq=False)
class Design:
    """The compared rows, sorted by condition and then by cell. Row r is the caller's `order[r]`.

    A cell is a stratum, crossed with a band of exposure. Its two `halves` are its rows in each
    condition, and `sizes[condition, cell]` counts them. A row stands for `copies` observations.
    """

    order: Array
    halves: Segments
    sizes: Array
    copies: Array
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
        cell = stratum
        if rows.exposure is not None:
            band = exposure_bands(_relative(rows.exposure, condition, copies), copies, copies).codes
            _, cell = np.unique(stratum * (band.max() + 1) + band, return_inverse=True)
        is_compared = _has_both(cell, condition, copies)
        _check_lost_rows(rows, copies, _has_both(stratum, condition, copies), is_compared)

        kept = np.flatnonzero(is_compared)
        cells, cell = np.unique(cell[kept], return_inverse=True)
        half = condition[kept] * len(cells) + cell
        kept = kept[half.argsort(kind="stable")]
        halves = Segments(np.sort(half), 2 * len(cells))
        group = None if rows.groups is None else _groups(rows.take(kept))
        sizes = halves.sum(copies[kept]).reshape(2, -1)
        return cls(rows.pick(np.arange(n_rows))[kept], halves, sizes, copies[kept], group)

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
        a, b = self.sizes
        cell_weight = (a - 1) * (b - 1) / (a + b - 2)
        return cell_weight / cell_weight.sum() / self.sizes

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
    def clusters(self) -> Clusters | None:
        if self.group is None:
            return None
        shape, row = (self.n_rows, self.group.max() + 1), np.arange(self.n_rows)
        a, b = (
            sparse.csr_array((self.weights[rows], (row[rows], self.group[rows])), shape)
            for rows in self.conditions
        )
        leverage = np.array([a.sum(axis=0), b.sum(axis=0)])
        freedom = shape[1] - (1 if (leverage > 0).all(axis=0).any() else 2)
        # If a few groups carry one condition, there is less freedom than that (Welch).
        variances = (leverage**2).sum(axis=1)
        by_welch = variances.sum() ** 2 / (variances**3 / (1 - variances)).sum()
        return Clusters((a, b), leverage, min(freedom, by_welch))

    def per_row(self, per_half: Array) -> Array:
        return per_half.ravel()[self.halves.owner]


def _relative(exposure: Array, condition: Array, copies: Array) -> Array:
    """Divide by the geometric mean of each row's own condition."""
    is_positive = exposure > 0
    logs = np.log(np.where(is_positive, exposure, 1))
    n_positive = np.bincount(condition, is_positive * copies)
    means = np.bincount(condition, logs * copies) / n_positive.clip(1)
    return exposure / np.exp(means)[condition]


def _has_both(cell: Array, condition: Array, copies: Array) -> Array:
    """Say for each row whether its cell has enough rows in both conditions."""
    sizes = np.bincount(2 * cell + condition, copies, 2 * cell.max() + 2).reshape(-1, 2)
    return (sizes.min(axis=1) >= _FEWEST_ROWS)[cell]


def _check_lost_rows(
    rows: Rows, copies: Array, in_shared_stratum: Array, is_compared: Array
) -> None:
    if not in_shared_stratum.any() and rows.strata is None:
        raise ValueError(f"Each condition needs at least {_FEWEST_ROWS} rows, but one has only 1.")
    advice = (
        "Conditions are compared only within a stratum. Merge the strata. If each belongs to one "
        "condition, as a donor or a batch may, pass them as groups instead."
    )
    if not in_shared_stratum.any():
        raise ValueError(
            f"No stratum has both conditions, with {_FEWEST_ROWS} rows of each. {advice}"
        )

    n, lost = copies.sum(), copies[~in_shared_stratum].sum()
    if lost > _MOST_LOST_TO_STRATA * n and is_compared.any():
        warn(
            f"Rows are left out, {lost:,.0f} of {n:,.0f}: their stratum has only one condition, or "
            f"only one row of the other. {advice}"
        )
    elif (lost := copies[~is_compared].sum()) > _MOST_LOST * n:
        message = (
            f"Rows are left out, {lost:,.0f} of {n:,.0f}: their band of exposure lacks "
            f"{_FEWEST_ROWS} rows of each condition. Use fewer strata, or cut the exposure into a "
            "few classes and pass those as strata."
        )
        if not is_compared.any():
            raise ValueError(message)
        warn(message)


def _groups(rows: Rows) -> Array:
    assert rows.groups is not None
    assert rows.condition is not None
    if rows.has_several_levels:
        raise ValueError(
            "zi_corr_diff takes only one column of groups. Pass the coarsest level alone, such as "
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
