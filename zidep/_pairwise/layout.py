"""The rows as the engine sees them: those that count, stratum after stratum."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from zidep._core.margins import whole_masses
from zidep._core.runs import Runs
from zidep._input import Rows
from zidep._typing import Array


@dataclass(frozen=True, eq=False)
class Layout:
    """Row r is the caller's row `order[r]`. Stratum s has the rows from `first_row[s]`.

    `weights` are whole numbers, or empty if there are none. If they were rescaled to be whole,
    they do not count rows.
    """

    order: Array
    first_row: Array
    weights: Array
    counts_rows: bool = True

    @classmethod
    def of(cls, rows: Rows, n_rows: int) -> Self:
        order = rows.pick(np.arange(n_rows, dtype=np.uint32))
        weights, sizes = rows.weights, np.array([len(order)])
        if weights is not None and not rows.counts_rows:
            weights = whole_masses(weights)
        if rows.strata is not None:
            by_stratum = rows.strata.codes.argsort(kind="stable")
            order, sizes = order[by_stratum], np.bincount(rows.strata.codes)
            weights = None if weights is None else weights[by_stratum]
        weights = np.zeros(0) if weights is None else weights
        return cls(order, np.append(0, sizes.cumsum()), weights, rows.counts_rows)

    @property
    def n_rows(self) -> int:
        return len(self.order)

    @property
    def n_strata(self) -> int:
        return len(self.first_row) - 1

    @property
    def is_weighted(self) -> bool:
        return len(self.weights) > 0

    @property
    def sizes(self) -> Array:
        return np.diff(self.first_row)

    @property
    def totals(self) -> Array:
        """The mass of each stratum."""
        if self.is_weighted:
            return np.add.reduceat(self.weights, self.first_row[:-1])
        return self.sizes.astype(float)

    def stratum_of_rows(self) -> Array:
        return Runs.of_lengths(self.sizes).owner

    def unweighted(self) -> "Layout":
        return replace(self, weights=np.zeros(0), counts_rows=True)
