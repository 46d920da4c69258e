"""Small comparisons, by the one-pair formulas: no import of Numba and no wait for a compiler."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from zidep._core.measures.latent import latent_of_tables
from zidep._core.measures.methods import MEASURES
from zidep._core.numerics.counting import number_pairs
from zidep._core.numerics.segments import Segments
from zidep._core.tables.decomposition import Decomposition
from zidep._core.tables.joint import JointTable, Levels, encode, row_scores, stacks, tabulate
from zidep._core.tables.margins import Margin
from zidep._core.testing.autocovariance import Autocovariance, Scores, autocovariance
from zidep._core.testing.cumulants import Cumulants, null_cumulants
from zidep._core.testing.significance import statistic_of
from zidep._input import Columns
from zidep._options import Settings
from zidep._pairwise.sorted_rows import SortedRows
from zidep._pairwise.tiles.protocol import UPPER, Needs, Places, RefittedPairs, Sums, mask_of
from zidep._typing import Array


class Column(NamedTuple):
    """A column's levels, and the rows where it is missing. Those have the level of zero."""

    levels: Levels
    missing: Array

    @classmethod
    def of(cls, values: Array) -> "Column":
        missing = np.flatnonzero(np.isnan(values))
        return cls(encode(np.nan_to_num(values) if len(missing) else values), missing)


def joint_table(x: Column, y: Column, weights: Array | None, strata: Array | None) -> JointTable:
    """Tabulate two columns on the rows where both are present."""
    if len(x.missing) == len(y.missing) == 0:
        return tabulate(x.levels, y.levels, weights, strata)
    complete = np.ones(len(x.levels.codes), dtype=bool)
    complete[x.missing] = False
    complete[y.missing] = False
    weights = None if weights is None else weights[complete]
    strata = None if strata is None else strata[complete]
    return tabulate(x.levels.take(complete), y.levels.take(complete), weights, strata)


def autocovariances(columns: Columns, rows: SortedRows) -> Autocovariance:
    """Measure how each column's scores covary between related rows."""
    assert rows.dependence is not None
    return autocovariance(rank_scores(columns, rows), rows.dependence)


def rank_scores(columns: Columns, rows: SortedRows) -> Scores:
    scores = np.zeros((columns.n_columns, rows.n_rows))
    is_missing = np.zeros(scores.shape, dtype=bool)
    for place, values in enumerate(columns.each_column()):
        column = Column.of(values[rows.order])
        is_missing[place, column.missing] = True
        weights = np.where(is_missing[place], 0, rows.masses)
        scores[place] = row_scores(column.levels, weights, rows.strata())
    scores[is_missing] = 0
    return Scores.of_dense(scores, is_missing, rows.masses)


def _squared_scores(margin: Margin) -> Array:
    return margin.sum((margin.scores / margin.strata.repeat(np.maximum(margin.total, 1))) ** 2)


class DirectTile:
    """All pairs as one tile. Their tables are stacked, as if they were the strata of one.

    `Tile` describes the methods.
    """

    def __init__(
        self, x: Columns, y: Columns, is_diagonal: bool, rows: SortedRows, settings: Settings
    ) -> None:
        self.x, self.y = x, y
        self.x_columns, self.y_columns = np.arange(x.n_columns), np.arange(y.n_columns)
        self.is_diagonal = is_diagonal
        self.rows = rows
        self.settings = settings
        self._pairs = mask_of(self)
        self._stacks = list(self._stacked_tables())

    def sums(self, wanted: Array, needs: Needs) -> Sums:
        n = self._add_up(lambda table: table.total)
        statistic = estimate = n_both = expected_both = None
        if needs.statistic:
            statistic = self._add_up(statistic_of)
        if needs.estimate:
            measure = MEASURES[self.settings.method]
            estimate = self._add_up(lambda table: measure.estimate(table) * table.total)
        if needs.positives:
            n_both, expected_both = self._add_up(lambda table: Decomposition(table).both_positive)
        return Sums(n, statistic, estimate, n_both, expected_both)

    def for_the_test(self, statistic: Array) -> Array:
        return statistic

    def refitted(self, wanted: Array) -> Iterator[RefittedPairs]:
        return iter(())

    def n_times_bound(self, side: Array) -> Array:
        lower, upper = self._bounds
        return np.where(side == UPPER, upper, lower)

    def null(self, wanted: Array) -> Cumulants:
        return self._null

    def variance(self, wanted: Array) -> Array:
        return self._null.variance

    def squares(self, wanted: Array) -> Array:
        x_squares = self._add_up(lambda table: _squared_scores(table.x_margin))
        y_squares = self._add_up(lambda table: _squared_scores(table.y_margin))
        return x_squares * y_squares

    def autocovariances(self) -> tuple[Autocovariance, Autocovariance]:
        return self._autocovariances

    def latent(self, places: Places, target: Array) -> Array:
        targets = np.zeros(self._pairs.shape)
        targets[places] = target
        cuts = np.cumsum([pairs.count for _, pairs in self._stacks[:-1]], dtype=int)
        parts = []
        for (table, pairs), stack_targets in zip(
            self._stacks, np.split(targets[self._pairs], cuts), strict=True
        ):
            parts.append(latent_of_tables(table, pairs, stack_targets))
        return self._on_tile(np.concatenate(parts))[places]

    def unweighted(self) -> "DirectTile":
        return type(self)(self.x, self.y, self.is_diagonal, self.rows.unweighted(), self.settings)

    @cached_property
    def _autocovariances(self) -> tuple[Autocovariance, Autocovariance]:
        x = autocovariances(self.x, self.rows)
        return x, x if self.is_diagonal else autocovariances(self.y, self.rows)

    @cached_property
    def _null(self) -> Cumulants:
        return Cumulants(*self._add_up(null_cumulants))

    @cached_property
    def _bounds(self) -> Array:
        def times_n(table: JointTable) -> Array:
            bounds = MEASURES[self.settings.method].bounds(table.x_margin, table.y_margin)
            return np.array(bounds) * table.total

        return self._add_up(times_n)

    def _add_up(self, per_stratum: Callable[[JointTable], Any]) -> Array:
        """Add a function up over each pair's strata. A stratum without rows adds nothing."""
        parts = []
        for table, pairs in self._stacks:
            values = np.where(table.total > 0, per_stratum(table), 0)
            parts.append(pairs.sum(values))
        return self._on_tile(np.concatenate(parts, axis=-1))

    def _on_tile(self, per_pair: Array) -> Array:
        placed = np.zeros(per_pair.shape[:-1] + self._pairs.shape)
        placed[..., self._pairs] = per_pair
        return placed

    def _stacked_tables(self) -> Iterator[tuple[JointTable, Segments]]:
        x = self._encode(self.x)
        y = x if self.is_diagonal else self._encode(self.y)
        weights, strata = self.rows.weights, self.rows.strata()
        return stacks(joint_table(x[i], y[j], weights, strata) for i, j in np.argwhere(self._pairs))

    def _encode(self, columns: Columns) -> list[Column]:
        are_in_order = self.rows.n_strata == 1 and self.rows.n_rows == columns.n_rows
        return [
            Column.of(values if are_in_order else values[self.rows.order])
            for values in columns.each_column()
        ]


class TargetTile(DirectTile):
    """A few columns against many, without missing values. Each of the few makes one stack."""

    def _stacked_tables(self) -> Iterator[tuple[JointTable, Segments]]:
        rows, n_columns = self.rows, self.y.n_columns
        entries = self.y.entries(rows.order)
        y_levels, strata = encode(entries.data), Segments.of_lengths(rows.sizes).owner
        pairs = Segments.of_lengths(np.full(n_columns, rows.n_strata))
        for x in self._encode(self.x):
            # Rows are of one pattern if they have the same stratum and level of X.
            shape = rows.n_strata, len(x.levels.values)
            pattern_stratum, pattern_level, pattern = number_pairs(strata, x.levels.codes, *shape)
            n_patterns, weights = len(pattern_level), rows.masses[entries.row]
            place = entries.col.astype(np.intp) * n_patterns + pattern[entries.row]
            zeros = np.tile(np.bincount(pattern, rows.masses), n_columns)
            zeros -= np.bincount(place, weights, len(zeros))

            # All the zeros of one pattern in one column count as one more entry.
            has_zeros = np.flatnonzero(zeros)
            column, entry_pattern = np.divmod(np.append(place, has_zeros), n_patterns)
            y_codes = np.append(y_levels.codes, np.zeros(len(has_zeros), y_levels.codes.dtype))
            table = tabulate(
                x.levels._replace(codes=pattern_level[entry_pattern]),
                y_levels._replace(codes=y_codes),
                weights=np.append(weights, zeros[has_zeros]),
                strata=column * rows.n_strata + pattern_stratum[entry_pattern],
            )
            yield table, pairs
