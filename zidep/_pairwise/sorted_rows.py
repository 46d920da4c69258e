"""The rows as the engine sees them: those that count, stratum after stratum."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from zidep._core.tables.margins import whole_masses
from zidep._core.testing.dependence import RowDependence, dependence_within_strata
from zidep._core.testing.membership import MembershipMatrices, membership_matrices
from zidep._covariates.basis import Basis, make_basis
from zidep._covariates.bins import Bins, make_bins
from zidep._covariates.dependence import dependence_given_covariates
from zidep._input import Rows
from zidep._typing import Array
from zidep._workers.blas import one_blas_thread


@dataclass(frozen=True, eq=False)
class SortedRows:
    """Row r is the caller's row `order[r]`. Stratum s has the rows from `first_row[s]`.

    Any `weights` are whole numbers. If they had to be rescaled for that, they do not count rows.
    """

    order: Array
    first_row: Array
    weights: Array | None = None
    has_frequency_weights: bool = True
    has_pvalues: bool = True
    dependence: RowDependence | None = None

    @classmethod
    def of(cls, rows: Rows, n_rows: int) -> Self:
        order = rows.pick(np.arange(n_rows, dtype=np.uint32))
        weights = rows.weights
        if weights is not None and not rows.has_frequency_weights:
            weights = whole_masses(weights)
        matrices, strata = matrices_of(rows), None
        sizes = np.array([len(order)])
        if rows.strata is not None:
            by_stratum = rows.strata.codes.argsort(kind="stable")
            order, strata = order[by_stratum], rows.strata.codes[by_stratum]
            sizes = np.bincount(strata)
            weights = None if weights is None else weights[by_stratum]
            matrices = None if matrices is None else matrices.take(by_stratum)
        found = cls(
            order,
            np.append(0, sizes.cumsum()),
            weights,
            rows.has_frequency_weights,
            rows.has_pvalues,
        )
        if matrices is None:
            return found
        with one_blas_thread():
            return replace(
                found, dependence=dependence_within_strata(matrices, found.masses, strata)
            )

    @property
    def n_rows(self) -> int:
        return len(self.order)

    @property
    def masses(self) -> Array:
        """Each row's weight, which is 1 if there are none."""
        return np.ones(self.n_rows) if self.weights is None else self.weights

    @property
    def n_strata(self) -> int:
        return len(self.first_row) - 1

    @property
    def sizes(self) -> Array:
        """The rows of each stratum."""
        return np.diff(self.first_row)

    @property
    def totals(self) -> Array:
        """The mass of each stratum."""
        if self.weights is None:
            return self.sizes.astype(float)
        return np.add.reduceat(self.weights, self.first_row[:-1])

    def strata(self, dtype: type = np.intp) -> Array | None:
        """Return each row's stratum, or None if there is only one."""
        return (
            np.arange(self.n_strata, dtype=dtype).repeat(self.sizes) if self.n_strata > 1 else None
        )

    def unweighted(self) -> Self:
        return replace(self, weights=None, has_frequency_weights=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelRows(SortedRows):
    """Rows with covariates. The strata are a part of the `basis`, so all rows stay in one.

    The weights add up to the number of observations.
    """

    basis: Basis
    bins: Bins | None

    @classmethod
    def of(cls, rows: Rows, n_rows: int) -> Self:
        order = rows.pick(np.arange(n_rows, dtype=np.uint32))
        weights = np.ones(len(order)) if rows.weights is None else rows.weights
        if not rows.has_frequency_weights:
            weights = weights / weights.mean()
        basis = make_basis(rows.covariates, weights)
        matrices = matrices_of(rows)
        return cls(
            order=order,
            first_row=np.array([0, len(order)]),
            weights=weights,
            has_frequency_weights=rows.has_frequency_weights,
            has_pvalues=rows.has_pvalues,
            dependence=dependence_given_covariates(matrices, weights, basis) if matrices else None,
            basis=basis,
            bins=make_bins(rows.covariates, weights, rows.structure) if rows.has_pvalues else None,
        )


def matrices_of(rows: Rows) -> MembershipMatrices | None:
    """Return the matrices that say which rows are related, if there is a test to use them."""
    if rows.structure is None or not rows.has_pvalues:
        return None
    weights = np.ones(rows.structure.n_rows) if rows.weights is None else rows.weights
    return membership_matrices(rows.structure, rows.given_strata(), weights)
