"""Small jobs, through the one-pair formulas: no import of Numba and no wait for a compiler."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from zidep._core.cumulants import Cumulants, shape_of
from zidep._core.decomposition import Decomposition
from zidep._core.measures import MEASURES
from zidep._core.runs import Runs
from zidep._core.significance import statistic_and_null
from zidep._core.table import Levels, Table, encode, stacks, tabulate
from zidep._input import Columns
from zidep._pairwise.job import Job
from zidep._pairwise.layout import Layout
from zidep._pairwise.tile import Needs, Sums, mask_of
from zidep._typing import Array


class DirectTile:
    """All pairs as one tile. Their tables are stacked, as if they were the strata of one."""

    def __init__(self, x: Columns, y: Columns, layout: Layout, job: Job) -> None:
        self.x, self.y, self.layout, self.job = x, y, layout, job
        self.x_columns, self.y_columns = np.arange(x.n_columns), np.arange(y.n_columns)
        self.is_diagonal = y is x
        self._pairs = mask_of(self)
        self._stacks = list(self._stacked_tables())

    def sums(self, wanted: Array, needs: Needs) -> Sums:
        n = self._add_up(lambda table: table.total)
        statistic = estimate = n_both = expected_both = n
        if needs.statistic:
            statistic = self._test[0]
        if needs.estimate:
            measure = MEASURES[self.job.method]
            estimate = self._add_up(lambda table: measure.estimate(table) * table.total)
            estimate /= np.maximum(n, 1)
        if needs.both:
            n_both, expected_both = self._add_up(lambda table: Decomposition(table).both_positive)
        return Sums(n, statistic, estimate, n_both, expected_both)

    def bound(self, side: Array) -> Array:
        lower, upper = self._bounds
        return np.where(side > 0, upper, lower)

    def null(self, wanted: Array) -> Cumulants:
        return Cumulants(*self._test[1:])

    def variance(self, wanted: Array) -> Array:
        return self.null(wanted).variance

    def squares(self, wanted: Array) -> Array:
        x, y = self._add_up(lambda t: [shape_of(t.x_margin).squares, shape_of(t.y_margin).squares])
        return x * y

    def unweighted(self) -> "DirectTile":
        return type(self)(self.x, self.y, self.layout.unweighted(), self.job)

    @cached_property
    def _test(self) -> Array:
        return self._add_up(lambda table: np.vstack(statistic_and_null(table)))

    @cached_property
    def _bounds(self) -> Array:
        bounds = MEASURES[self.job.method].bounds
        return self._add_up(lambda t: np.array(bounds(t.x_margin, t.y_margin)) * t.total)

    def _add_up(self, per_stratum: Callable[[Table], Any]) -> Array:
        """Add a function up over each pair's strata. A stratum without rows adds nothing."""
        parts = [
            pairs.sum(np.where(table.total > 0, per_stratum(table), 0))
            for table, pairs in self._stacks
        ]
        sums = np.zeros(parts[0].shape[:-1] + self._pairs.shape)
        sums[..., self._pairs] = np.concatenate(parts, axis=-1)
        return sums

    def _stacked_tables(self) -> Iterator[tuple[Table, Runs]]:
        return stacks(self._tables())

    def _tables(self) -> Iterator[Table]:
        layout = self.layout
        weights = layout.weights if layout.is_weighted else None
        strata = layout.stratum_of_rows() if layout.n_strata > 1 else None
        x_levels = self._encode(self.x)
        y_levels = x_levels if self.is_diagonal else self._encode(self.y)
        for i, j in np.argwhere(self._pairs):
            (x, x_missing), (y, y_missing) = x_levels[i], y_levels[j]
            if len(x_missing) == len(y_missing) == 0:
                yield tabulate(x, y, weights, strata)
                continue
            complete = np.ones(layout.n_rows, dtype=bool)
            complete[x_missing] = complete[y_missing] = False
            rows = (None if values is None else values[complete] for values in (weights, strata))
            yield tabulate(x.take(complete), y.take(complete), *rows)

    def _encode(self, columns: Columns) -> list[tuple[Levels, Array]]:
        """Give each column's levels, and the rows where it is missing."""
        as_given = self.layout.n_strata == 1 and self.layout.n_rows == columns.n_rows
        encoded = []
        for column in columns.each_column():
            values = column if as_given else column[self.layout.order]
            missing = np.flatnonzero(np.isnan(values))
            encoded.append((encode(np.nan_to_num(values) if len(missing) else values), missing))
        return encoded
