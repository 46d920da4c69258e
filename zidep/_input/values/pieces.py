"""A checked table that lies in pieces, and is put together a few rows or columns at a time."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from zidep._core.numerics.arrays import positions_by_key
from zidep._input.values.columns import CheckedTable, Columns, as_sparse
from zidep._typing import Array, Matrix
from zidep._workers.schedule import loaded


@dataclass(frozen=True, eq=False, kw_only=True)
class PiecedTable(CheckedTable):
    """The `rows`, or all rows, and the `columns` of a matrix that was cut along an `axis`.

    Piece k is a handle of the `storage`, and begins at `starts[k]`. `counts` has the entries of
    the matrix's columns. Taking rows or columns reads nothing. What is loaded has the `layout`.
    """

    pieces: list[Any]
    axis: int
    starts: Array
    layout: str
    n_all_rows: int
    counts: Array
    has_fractions: bool
    rows: Array | None = None
    columns: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.n_all_rows if self.rows is None else len(self.rows), len(self.columns)

    @property
    def n_stored(self) -> int:
        return int(self.entry_counts().sum())

    @property
    def are_whole(self) -> bool:
        return not self.has_fractions

    def entry_counts(self) -> Array:
        """Once rows have been taken, these are estimates."""
        return self.counts[self.columns] * self.n_rows // self.n_all_rows

    def take(self, positions: Array) -> Self:
        return replace(self, columns=self.columns[positions], **self._described(positions))

    def take_rows(self, rows: Array) -> Self:
        return replace(self, rows=rows if self.rows is None else self.rows[rows])

    def __getitem__(self, key: Any) -> Self:
        """A `Source` indexes its data by rows, or by all rows and some columns."""
        return self.take(key[1]) if isinstance(key, tuple) else self.take_rows(key)

    def load(self) -> Columns:
        return self.storage.fetch(self.later())

    def later(self) -> Any:
        columns = None if _is_everything(self.columns, len(self.counts)) else self.columns
        along, across = (self.rows, columns) if self.axis == 0 else (columns, self.rows)

        wanted: list[tuple[Any, Array | None]] = [(piece, None) for piece in self.pieces]
        order = None
        if along is not None:
            number = self.starts.searchsorted(along, "right") - 1
            members = positions_by_key(number)
            wanted = [
                (self.pieces[number[k[0]]], along[k] - self.starts[number[k]]) for k in members
            ]
            if (np.diff(number) < 0).any():
                order = np.concatenate(members).argsort()

        parts = [self.storage.later(_cut, *each, across, self.axis) for each in wanted]
        fields = {name: getattr(self, name) for name in ("has_missing", "originals", "categories")}
        fields["labels"] = self.labels
        return self.storage.later(_join, parts, self.axis, order, self.layout, fields)


def _is_everything(positions: Array, size: int) -> bool:
    return len(positions) == size and np.array_equal(positions, np.arange(size))


def _cut(piece: Matrix, along: Array | None, across: Array | None, axis: int) -> Any:
    """The result is a copy, so that the piece can be let go."""
    rows, columns = (along, across) if axis == 0 else (across, along)
    if rows is None and columns is None:
        return as_sparse(piece, "csc") if isinstance(piece, np.ndarray) else piece.copy()

    # What the layout makes cheap comes first.
    is_by_row = getattr(piece, "format", "csr") == "csr"
    if is_by_row and rows is not None:
        piece, rows = piece[rows], None
    if columns is not None and not _is_everything(columns, piece.shape[1]):
        piece = piece[:, columns]
    elif rows is None and not is_by_row:
        piece = piece.copy()
    if rows is not None:
        piece = piece[rows]
    return as_sparse(piece, "csc") if isinstance(piece, np.ndarray) else piece


def _join(
    parts: list[Any], axis: int, order: Array | None, layout: str, fields: dict[str, Any]
) -> Columns:
    matrices = [loaded(part) for part in parts]
    stack = sparse.vstack if axis == 0 else sparse.hstack
    values = stack(matrices, format=matrices[0].format) if len(matrices) > 1 else matrices[0]
    del matrices
    if order is not None:
        values = values[order] if axis == 0 else values[:, order]
    values = (sparse.csr_array if layout == "csr" else sparse.csc_array)(values)
    values.sort_indices()
    return Columns(values, **fields)
