"""A many-pairs question: its two sides and its rows, chosen by label, aligned, then checked."""

from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from zidep._input.gate.rows import count_unexposed_with_events, judge_rows
from zidep._input.matching.alignment import align
from zidep._input.matching.arguments import named_positions, open_arguments
from zidep._input.matching.choice import ColumnChoice, choose, choose_other_side
from zidep._input.matching.names import find, is_name, names_other_side
from zidep._input.matching.overlap import Overlap
from zidep._input.rows.checks import check_comparable
from zidep._input.rows.covariates import check_not_compared
from zidep._input.rows.description import describe_rows
from zidep._input.rows.misread import warn_of_numbered_classes
from zidep._input.rows.reading import fractional_weights_error, read_rows, with_exposure
from zidep._input.rows.record import Rows
from zidep._input.signed import rank_signed_columns
from zidep._input.values.columns import CheckedTable
from zidep._input.values.containers import check_layer, unwrap
from zidep._input.values.extraction import is_dask
from zidep._input.values.lazy_frames import as_lazy_frame, check_same_each_time
from zidep._input.values.reading import read_columns
from zidep._input.values.scanning import NeedsWholeTable, Scanner
from zidep._input.values.source import Source
from zidep._options import Options, RowArguments
from zidep._typing import Array
from zidep._workers.storage import FileStorage

_FOR_CLASSES = (
    "use ZISpearmanSelector(target='classes') and its class_summary. If they are quantities, "
    "convert them, as with .astype(int)."
)


@dataclass(frozen=True)
class Operands:
    """X against Y, or against itself if `y` is None.

    `unmatched` counts the rows that were lost in aligning each argument. `targets` are the sides
    that were singled out, by name or as a Y of one column. Without a `scanner`, the tables are
    loaded whole.
    """

    x: Source
    y: Source | None
    overlap: Overlap
    row_sources: list[Source]
    unmatched: dict[str, int]
    targets: list[Source] = field(default_factory=list)
    scanner: Scanner | None = None

    @property
    def sides(self) -> list[Source]:
        return [self.x] if self.y is None else [self.x, self.y]

    def describe(self, rows: Rows, n: float | None = None) -> str:
        """Say how the rows were compared. `n` counts them, if some were left out later."""
        if n is None:
            n_kept = self.x.shape[0] if rows.kept is None else len(rows.kept)
            n = n_kept if rows.copies is None else rows.copies.sum()
        return describe_rows(self.row_sources, n)

    def with_equal_columns_shared(self) -> "Operands":
        """Take columns of X and Y that have one label and the same values for one column."""
        x, y = self.x, self.y
        if y is None or x.labels is None or y.labels is None or len(self.overlap.x):
            return self
        if not (x.labels.is_unique and y.labels.is_unique):
            return self
        places = y.labels.get_indexer(x.labels)
        x_places = np.flatnonzero(places >= 0)
        y_places = places[x_places]
        equal = _are_equal(x.take_columns(x_places), y.take_columns(y_places))
        return replace(self, overlap=Overlap(self.overlap.shape, x_places[equal], y_places[equal]))

    def read(
        self, options: Options, *, needs_pvalues: bool = False, for_rates: bool = False
    ) -> tuple[CheckedTable, CheckedTable | None, Rows]:
        """Check the rows, and then the values. Signed columns become their ranks."""
        rows = self.read_rows(options)
        if needs_pvalues and not rows.has_frequency_weights:
            raise fractional_weights_error("fdr", " Use top instead.")
        tables = self.read_tables(rows, options, needs_counts=for_rates)
        # Such a row has no rate, and all the columns of a result must be about the same rows.
        if for_rates and count_unexposed_with_events(tables[0], rows):
            rows = with_exposure(rows)
        if options.signed:
            tables = [rank_signed_columns(table.load(), rows) for table in tables]
        return tables[0], None if self.y is None else tables[1], rows

    def read_rows(self, options: Options, *, has_replicates: bool = False) -> Rows:
        described = self.row_sources, options.nan_policy, self.unmatched, self.x.shape[0]
        rows = read_rows(*described, has_replicates=has_replicates)
        check_comparable(rows, self.row_sources)
        return rows

    def read_tables(
        self, rows: Rows, options: Options, *, needs_counts: bool
    ) -> list[CheckedTable]:
        """Pass each side through the gate."""
        tables: list[CheckedTable] = []
        for source in self.sides:
            if self.scanner is None:
                tables.append(
                    read_columns(source, options.nan_policy, allow_negative=options.signed)
                )
            else:
                tables.append(self.scanner.read(source))
            check_not_compared(self.row_sources, tables[-1])
            if any(source is target for target in self.targets):
                warn_of_numbered_classes(source, _FOR_CLASSES)
        judge_rows(self.sides, tables, rows, needs_counts=needs_counts)
        return tables


@contextmanager
def open_by_rows(X: Any, Y: Any, options: Options) -> Iterator[Operands]:
    """Leave large tables in pieces, for an engine that takes some rows at a time."""
    with closing(FileStorage()) as files:
        yield open_operands(X, Y, options, Scanner(files, "csr", options))


@contextmanager
def open_by_columns(X: Any, Y: Any, options: Options) -> Iterator[Operands]:
    """Do the same for blocks of columns. Models and signed columns need the whole table."""
    goes_by_blocks = options.rows.covariates is None and not options.signed
    with closing(FileStorage()) as files:
        scanner = Scanner(files, "csc", options) if goes_by_blocks else None
        yield open_operands(X, Y, options, scanner)


def open_operands(X: Any, Y: Any, options: Options, scanner: Scanner | None = None) -> Operands:
    """Settle which columns and rows take part. Only a lazy frame has to be read for that."""
    choice = X if isinstance(X, ColumnChoice) else ColumnChoice(X)
    check_layer(options.layer, choice.table, Y)
    if is_dask(choice.table):
        for name, argument in {"Y": Y, **options.rows._asdict()}.items():
            check_same_each_time(argument, name)
    table = _open(choice.table, "X", options, scanner, Y)
    row_sources, taken = open_arguments(options.rows, table, allow_names=True)
    if names_other_side(Y, table):
        choice, Y = choose_other_side(choice, table, Y)
    x_positions, y_positions = choose(choice, table, taken)

    x = table.take_columns(x_positions)
    if y_positions is not None and Y is None:
        y = table.take_columns(y_positions)
        overlap = Overlap.of_positions(x_positions, y_positions)
    elif Y is not None:
        y = _open(Y, "Y", replace(options, rows=RowArguments()), scanner)
        overlap = Overlap.none(x.shape[1], y.shape[1])
    else:
        (x, *row_sources), unmatched = align([x, *row_sources])
        return Operands(x, None, Overlap.whole(x.shape[1]), row_sources, unmatched, [], scanner)

    (x, y, *row_sources), unmatched = align([x, y, *row_sources])
    targets = [x] if choice.x is not None else []
    if choice.y is not None or y.shape[1] == 1:
        targets.append(y)
    return Operands(x, y, overlap, row_sources, unmatched, targets, scanner)


def _open(
    container: Any, name: str, options: Options, scanner: Scanner | None, Y: Any = None
) -> Source:
    if scanner is not None and (frame := as_lazy_frame(container)):
        descriptors = named_positions(options.rows, frame.labels)
        if is_name(Y):  # One column is held as those are, and is checked as it is in memory.
            descriptors += find(frame.labels, Y).tolist()
        with suppress(NeedsWholeTable):
            return scanner.read_frame(frame, sorted(set(descriptors)), name)
    stays_on_disk = scanner is not None
    return unwrap(
        container, name, allow_vector=True, layer=options.layer, stays_on_disk=stays_on_disk
    )


def _are_equal(x: Source, y: Source) -> Array:
    """Compare two tables of one shape, column by column."""
    if sparse.issparse(x.data) and sparse.issparse(y.data):
        return np.ravel((x.data != y.data).sum(axis=0)) == 0
    pairs = zip(x.arrays(), y.arrays(), strict=True)
    return np.array([_same_values(a, b) for a, b in pairs], dtype=bool)


def _same_values(first: Array, second: Array) -> bool:
    present = pd.notna(first)
    return np.array_equal(present, pd.notna(second)) and np.array_equal(
        first[present], second[present]
    )
