"""Hand the replicates to the workers a few at a time, from memory or from a file."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from zidep._core.arrays import positions_by_key
from zidep._input import Columns, OnDisk, Operands, Rows, Source, read_columns
from zidep._options import Options
from zidep._replicates.adjustment import on_common_scales
from zidep._replicates.checks import warn_if_normalized, without_absent_columns
from zidep._replicates.residuals import Residuals, Strata
from zidep._typing import Array
from zidep._workers.blas import one_blas_thread
from zidep._workers.progress import Progress
from zidep._workers.schedule import Scheduler, Task

# Beyond one replicate for each worker, a wave holds up to so many values, and as many results.
_WAVE_VALUES = 2**22
# A scan of a file keeps about this share of it, within these numbers of values.
_HELD_SHARE, _FEWEST_HELD, _MOST_HELD = 1 / 6, 2**19, 2**26

Side = Columns | Source


class Replicates:
    """The replicates of X, or of X and Y. Replicate k has the label `labels[k]`.

    A side is checked `Columns`, or a `Source` whose data are `OnDisk`.
    """

    def __init__(self, operands: Operands, rows: Rows, options: Options) -> None:
        assert rows.condition is not None
        self.labels = rows.condition.values.tolist()
        self.is_symmetric = operands.y is None
        self._sides = [_opened(operands, side, rows, options) for side in operands.sides]
        self._members = positions_by_key(rows.condition.codes)
        self._rows, self._options = on_common_scales(rows), options
        self._positions = rows.pick(np.arange(operands.x.shape[0]))
        self.n = len(self._positions) if rows.weights is None else rows.weights.sum()
        self._progress = Progress(options.progress)
        self._is_checked = False

    def map(
        self,
        stage: str,
        function: Callable[..., Any],
        arguments: tuple[Any, ...],
        n_results: int,
        columns: list[Array] | None = None,
    ) -> Iterator[tuple[int, float, Any]]:
        """Yield each replicate's number and rows, and `function(x, y, *arguments)` of its scores.

        They come in one order however many workers there are, so sums over them do too. The
        function returns about `n_results` values, and sees only some `columns` of each side.
        """
        sides = self._sides if columns is None else list(map(_take, self._sides, columns))
        results = self._results(sides, function, arguments, n_results)
        return self._progress.track(results, stage, len(self.labels), "replicate")

    def _results(
        self, sides: list[Side], function: Callable[..., Any], arguments: Any, n_results: int
    ) -> Iterator[tuple[int, float, Any]]:
        per_row = sum(map(_values_per_row, sides))
        waves = self._waves(per_row, n_results)
        row_sets = [self._positions[np.concatenate([self._members[k] for k in w])] for w in waves]
        each_side = [self._read(side, row_sets) for side in sides]
        for wave, *tables in zip(waves, *each_side, strict=True):
            if not self._is_checked:
                warn_if_normalized(self._sides, tables)
                self._is_checked = True
            tasks = self._tasks(wave, tables, function, arguments)
            # A scheduler holds on to all that it has sent to a cluster, so each wave has its own.
            results = Scheduler(self._options.n_jobs).run(_run_replicate, tasks)
            found = {result[0]: result for result in results}
            yield from (found.pop(k) for k in wave)

    def _tasks(
        self, wave: list[int], tables: list[Columns], function: Callable[..., Any], arguments: Any
    ) -> Iterator[Task]:
        start = 0
        for k in wave:
            stop = start + len(self._members[k])
            own = [replace(table, values=table.values[start:stop]) for table in tables]
            own = [without_absent_columns(table, self.labels[k]) for table in own]
            rows = replace(self._rows.take(self._members[k]), kept=None, condition=None)
            yield Task(shared=(own, rows, arguments), own=(function, k))
            start = stop

    def _waves(self, values_per_row: float, n_results: int) -> list[list[int]]:
        """The largest replicates come first, so those of one wave take about as long."""
        n_workers = Scheduler(self._options.n_jobs).n_workers
        sizes = np.array([len(members) for members in self._members])
        values = sizes * values_per_row
        # Each replicate fills these shares of a wave, with its values and with its results.
        shares = values / min(_WAVE_VALUES, _held(values.sum())) + n_results / _WAVE_VALUES
        waves: list[list[int]] = [[]]
        filled = 0.0
        for k in np.argsort(-sizes, kind="stable").tolist():
            if len(waves[-1]) >= n_workers and filled + shares[k] > 1:
                waves.append([])
                filled = 0.0
            waves[-1].append(k)
            filled += shares[k]
        return waves

    def _read(self, side: Side, row_sets: list[Array]) -> Iterator[Columns]:
        """Yield each set of rows. One scan of a file serves as many of them as can be held."""
        if isinstance(side, Columns):
            yield from (replace(side, values=side.values[rows]) for rows in row_sets)
            return
        stored: OnDisk = side.data
        reached = np.cumsum([len(rows) for rows in row_sets]) * _values_per_row(side)
        most = _held(stored.values_per_row() * len(self._positions))
        for scan in positions_by_key((reached - 1) // most):
            sets = [row_sets[k] for k in scan]
            for rows, matrix in zip(sets, stored.read(sets), strict=True):
                source = replace(side.take_rows(rows), data=matrix)
                yield read_columns(source, allow_negative=self._options.signed)


@one_blas_thread()
def _run_replicate(
    sides: list[Columns], rows: Rows, arguments: Any, function: Callable[..., Any], number: int
) -> tuple[int, float, Any]:
    """The result is None if all the replicate's strata are too small."""
    strata = Strata.of(rows, sides[0].n_rows)
    if strata.n == 0:
        return number, 0.0, None
    each = [Residuals.of(side, strata) for side in sides]
    return number, strata.n, function(each[0], each[-1], *arguments)


def _held(n_values: float) -> float:
    return float(np.clip(_HELD_SHARE * n_values, _FEWEST_HELD, _MOST_HELD))


def _opened(operands: Operands, source: Source, rows: Rows, options: Options) -> Side:
    if isinstance(source.data, OnDisk):
        return source
    columns = operands.read_side(source, rows, options)
    is_sparse = sparse.issparse(columns.values)
    return replace(columns, values=columns.values.tocsr()) if is_sparse else columns


def _take(side: Side, positions: Array) -> Side:
    if isinstance(side, Source):
        return side.take_columns(positions)
    return side if len(positions) == side.n_columns else side.take(positions)


def _values_per_row(side: Side) -> float:
    if isinstance(side, Columns):
        return side.values.size / side.n_rows
    return side.data.values_per_row() * side.shape[1] / side.data.stored.shape[1]
