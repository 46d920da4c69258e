"""The rows as the engine sees them: those that count, stratum after stratum."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from zidep._core.margins import whole_masses
from zidep._core.segments import Segments
from zidep._input import Rows
from zidep._typing import Array


@dataclass(frozen=True, eq=False)
class SortedRows:
    """Row r is the caller's row `order[r]`. Stratum s has the rows from `first_row[s]`.

    Any `weights` are whole numbers. If they had to be rescaled for that, they do not count rows.
    """

    order: Array
    first_row: Array
    weights: Array | None = None
    counts_rows: bool = True

    @classmethod
    def of(cls, rows: Rows, n_rows: int) -> Self:
        order = rows.pick(np.arange(n_rows, dtype=np.uint32))
        sizes = np.array([len(order)])
        weights = rows.weights
        if weights is not None and not rows.counts_rows:
            weights = whole_masses(weights)
        if rows.strata is not None:
            by_stratum = rows.strata.codes.argsort(kind="stable")
            order = order[by_stratum]
            sizes = np.bincount(rows.strata.codes)
            weights = None if weights is None else weights[by_stratum]
        return cls(order, np.append(0, sizes.cumsum()), weights, rows.counts_rows)

    @property
    def n_rows(self) -> int:
        return len(self.order)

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

    def strata(self) -> Array | None:
        """Give each row's stratum, or None if there is only one."""
        return Segments.of_lengths(self.sizes).owner if self.n_strata > 1 else None

    def unweighted(self) -> "SortedRows":
        return replace(self, weights=None, counts_rows=True)
