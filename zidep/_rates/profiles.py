"""Rows that have nearly the same expected counts in every column, so that their zeros are alike."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from zidep._core.numerics.segments import Segments
from zidep._covariates.basis import Basis, Covariate, make_basis
from zidep._input import Rows
from zidep._typing import Array, Sparse

# The width of a bin of log exposure. Positive counts are still read against their own exposure.
_BIN_WIDTH = 1 / 64


class StoredCounts(NamedTuple):
    """Some cells of a table. `place` is a cell's flat position in an array of columns by profiles.

    `excess` is its row's exposure over that of the profile.
    """

    column: Array
    row: Array
    place: Array
    value: Array
    copies: Array
    excess: Array

    def where(self, chosen: Array) -> "StoredCounts":
        return self if chosen.all() else StoredCounts(*(field[chosen] for field in self))

    def add_up(self, values: Array | float, shape: tuple[int, ...]) -> Array:
        """Return the weighted sums of values, as an array of columns by profiles."""
        sums = np.bincount(self.place, self.copies * values, shape[0] * shape[1])
        return sums.reshape(shape).astype(float, copy=False)


@dataclass(frozen=True, eq=False)
class Profiles:
    """A profile is the rows of one stratum with the same covariates and one bin of exposure.

    `order` sorts the table's rows by stratum and profile, and the next four fields follow that
    order. `groups` has the combined labels, and then those of each column of groups. The other
    fields have an entry for each profile. Unless it `has_covariates`, the `basis` is a curve in the
    exposure, for the columns that are not proportional to that.
    """

    order: Array
    profile: Array
    copies: Array
    excess: Array
    groups: list[Array]
    mass: Array
    exposure: Array
    strata: Segments
    basis: Basis | None
    has_covariates: bool

    @classmethod
    def of(cls, rows: Rows, n_rows: int) -> Self | None:
        """Return None if no row counts. One without any exposure has no rate."""
        if rows.exposure is not None:
            rows = rows.where(rows.exposure > 0)
        positions = rows.pick(np.arange(n_rows))
        if len(positions) == 0:
            return None
        ones = np.ones(len(positions))
        exposure = ones if rows.exposure is None else rows.exposure / rows.exposure.max()
        stratum = _finest_labels(rows, len(positions))
        keys = [each.values for each in rows.covariates if each.kind != "exposure"]
        keys += [np.rint(np.log(exposure) / _BIN_WIDTH), stratum]
        order = np.lexsort(keys)
        is_first = np.append(True, np.any([np.diff(key[order]) != 0 for key in keys], axis=0))
        profile, first = is_first.cumsum() - 1, order[is_first]

        copies = (ones if rows.weights is None else rows.weights)[order]
        mass = np.bincount(profile, copies)
        mean_exposure = np.bincount(profile, copies * exposure[order]) / mass
        covariates = [
            each._replace(values=mean_exposure) if each.kind == "exposure" else each.take(first)
            for each in rows.covariates
        ]
        if not covariates and np.ptp(mean_exposure) > 0:
            covariates = [Covariate("exposure", mean_exposure)]
        return cls(
            order=positions[order],
            profile=profile,
            copies=copies,
            excess=exposure[order] / mean_exposure[profile],
            groups=[labels[order] for labels in _labels_of_groups(rows)],
            mass=mass,
            exposure=mean_exposure,
            strata=Segments.of_lengths(np.unique(stratum[first], return_counts=True)[1]),
            basis=make_basis(covariates, mass) if covariates else None,
            has_covariates=bool(rows.covariates),
        )

    @property
    def n_rows(self) -> int:
        return len(self.order)

    @property
    def count(self) -> int:
        return len(self.mass)

    def of_rows(self, rows: slice) -> slice:
        """Return the profiles that some sorted rows belong to."""
        profiles = self.profile[rows]
        return slice(profiles[0], profiles[-1] + 1)

    def entries(self, counts: Sparse, rows: slice) -> tuple[StoredCounts, StoredCounts]:
        """Take all columns by some sorted rows. Return the positive counts, and the missing."""
        stored, part = sparse.coo_array(counts), self.of_rows(rows)
        column, row = stored.row.astype(np.intp), stored.col.astype(np.intp)
        place = column * (part.stop - part.start) + (self.profile[rows] - part.start)[row]
        value = stored.data.astype(float)
        entries = StoredCounts(
            column, row, place, value, self.copies[rows][row], self.excess[rows][row]
        )
        is_missing = np.isnan(value)
        return entries.where(~is_missing), entries.where(is_missing)


def _finest_labels(rows: Rows, n_rows: int) -> Array:
    """Return the strata, or the labels of the covariate that has the most."""
    labels = [each.values for each in rows.covariates if each.is_labels]
    if (strata := rows.given_strata()) is not None:
        labels.insert(0, strata)
    return max(labels, key=lambda codes: len(np.unique(codes)), default=np.zeros(n_rows, np.intp))


def _labels_of_groups(rows: Rows) -> list[Array]:
    if rows.groups is None or rows.structure is None:
        return []
    columns = rows.structure.labels if rows.has_several_levels else []
    return [np.unique(codes, return_inverse=True)[1] for codes in [rows.groups.codes, *columns]]
