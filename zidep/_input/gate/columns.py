"""The verdict on a column: counts, counts that can be recovered, or something else."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from zidep._batches import batch_values, batches
from zidep._core.tables.joint import encode
from zidep._input.gate.recovery import FEWEST_ROWS, Recovery, find_recovery
from zidep._input.values.columns import CheckedTable, Columns
from zidep._typing import Array
from zidep._warnings import list_some, warn
from zidep._workers.schedule import Scheduler, Task

# The two lowest positive values of transformed counts have at least this share of such rows.
_LEAST_TIED = 0.05

Kind = Literal["counts", "transformed counts", "amounts", "negative values", "ordered text"]


class Verdict(NamedTuple):
    """Counts are those that can be recovered too. "transformed counts" cannot be.

    `recovery` is None if the values stay as they are.
    """

    kind: Kind
    recovery: Recovery | None = None

    @property
    def is_count(self) -> bool:
        return self.kind == "counts"


def judge_columns(
    table: CheckedTable, rows: Array, copies: Array, scheduler: Scheduler
) -> list[Verdict]:
    """Judge the columns on some rows, each of which stands for `copies` rows."""
    table = table.by_column()
    parts = batches(table.n_columns, table.entry_counts(), 4 * batch_values())
    tasks = [Task((rows, copies), (table.take(np.r_[part]).later(),)) for part in parts]
    kept = table.storage.keep(_judge_part, tasks, scheduler)
    return [verdict for verdicts, _ in kept for verdict in verdicts]


def _judge_part(rows: Array, copies: Array, columns: Columns) -> tuple[list[Verdict], list[None]]:
    return _judge_each(columns, _on_rows(columns, rows), copies), []


def read_counts(
    columns: Columns, rows: Array, copies: Array
) -> tuple[sparse.csc_array, list[Verdict]]:
    """Judge the columns on some rows, and return those rows with the counts recovered."""
    values = _on_rows(columns, rows)
    verdicts = _judge_each(columns, values, copies)
    return as_counts(values, verdicts), verdicts


def as_counts(values: sparse.csc_array, verdicts: Sequence[Verdict]) -> sparse.csc_array:
    """Return floats. The columns that hold no counts stay as they are."""
    values = values.astype(float)
    for column, verdict in enumerate(verdicts):
        if verdict.recovery is not None:
            own = slice(*values.indptr[column : column + 2])
            values.data[own] = verdict.recovery.counts(values.data[own])
    values.eliminate_zeros()
    return values


def warn_if_transformed(verdicts: Sequence[Verdict], names: pd.Index) -> None:
    """For the calls that have to tell a change in the depth from one in the association."""
    is_transformed = np.array([verdict.kind == "transformed counts" for verdict in verdicts])
    if is_transformed.any():
        warn(
            f"The columns {list_some(names[is_transformed])} look like transformed counts: their "
            "lowest values are tied, but no transform that zidep knows makes them whole. They are "
            "read as amounts, so a column that merely becomes commoner will seem to change its "
            "associations. Pass the raw counts."
        )


def _on_rows(columns: Columns, rows: Array) -> sparse.csc_array:
    is_all = len(rows) == columns.n_rows and bool((np.diff(rows) > 0).all())
    if is_all and columns.layout == "csc":
        return columns.values
    return sparse.csc_array(columns.entries(None if is_all else rows))


def _judge_each(columns: Columns, values: sparse.csc_array, copies: Array) -> list[Verdict]:
    are_single = bool((copies == 1).all())
    verdicts = []
    for column in range(columns.n_columns):
        own = slice(*values.indptr[column : column + 2])
        stored, weights = values.data[own], None if are_single else copies[values.indices[own]]
        has_zeros = len(stored) < len(copies)
        if columns.has_missing:
            is_present = ~np.isnan(stored)
            stored, weights = stored[is_present], None if weights is None else weights[is_present]

        if column in columns.categories:
            verdicts.append(Verdict("ordered text"))
            continue
        distinct, mass = _frequencies(stored, weights)
        if column in columns.originals:
            distinct = columns.exact_values(column, distinct).astype(float)
        verdicts.append(_judge(distinct, mass, has_zeros, column in columns.originals))
    return verdicts


def _frequencies(values: Array, weights: Array | None) -> tuple[Array, Array]:
    if values.min(initial=0) < 0:
        distinct, codes = np.unique(values, return_inverse=True)
    else:
        distinct, codes = encode(values)
    mass = np.bincount(codes.astype(np.intp), weights, len(distinct))
    return distinct[mass > 0].astype(float), mass[mass > 0]


def _judge(values: Array, mass: Array, has_zeros: bool, are_ranked: bool) -> Verdict:
    """Take the distinct values that are not zero, and the rows of each."""
    if len(values) == 0:
        return Verdict("counts")
    is_signed, has_fractions = values[0] < 0, bool((np.floor(values) < values).any())
    could_be_counts = not (is_signed or are_ranked) and values[-1] < 2**53
    if could_be_counts and (recovery := find_recovery(values, mass, has_zeros)):
        is_unchanged = recovery == Recovery() and not has_fractions
        return Verdict("counts", None if is_unchanged else recovery)

    if has_fractions and _could_be_transformed(values, mass):
        return Verdict("transformed counts")
    return Verdict("negative values" if is_signed else "amounts")


def _could_be_transformed(values: Array, mass: Array) -> bool:
    """The lowest counts are tied. Unlike those of prices, their gaps narrow as they rise."""
    is_tied = mass[:2].min() >= FEWEST_ROWS and mass[:2].sum() >= _LEAST_TIED * mass.sum()
    gaps = np.diff(values[:4])
    return bool(is_tied and len(gaps) == 3 and (gaps[1:] < 1.25 * gaps[:-1]).all())
