"""Read covariates: numbers, dates, booleans, text and categoricals."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from zidep._core.numerics.arrays import as_dense
from zidep._covariates.basis import Covariate
from zidep._input.rows.packed_dates import warn_of_packed_dates
from zidep._input.values.columns import CheckedTable
from zidep._input.values.errors import capital, describe_column
from zidep._input.values.extraction import categories_of
from zidep._input.values.labels import Labels, factorize, read_label_column
from zidep._input.values.quantities import as_quantities
from zidep._input.values.source import Source
from zidep._input.values.times import are_dates, are_durations, utc_offsets
from zidep._typing import Array

# Rows on which all columns are compared with a covariate, before any is compared in full.
_PROBES = 16


def read_covariates(sources: list[Source]) -> list[Covariate]:
    """Number each covariate's values in order, but give dates in days."""
    covariates = []
    for source in sources:
        for position, column in enumerate(source.columns()):
            covariates += _read_covariate(source, position, column)
    return covariates


def _read_covariate(source: Source, position: int, column: Any) -> list[Covariate]:
    name = describe_column(source, position)
    labels = read_label_column(source, position, column)
    if source.is_frame and categories_of(column) is not None:
        return [Covariate("labels", labels.codes, name)]
    numbers = as_quantities(source, position, labels)
    if numbers is None:
        return [Covariate("labels", labels.codes, name, labels.values.to_numpy(object))]
    warn_of_packed_dates(labels.values, name)
    sizes = numbers.values.astype(float)
    if are_dates(labels.values):
        return _dates_and_clock(column, sizes, labels, name)
    # Labels that differ, such as 1 and True, can be one quantity.
    distinct, rank = np.unique(sizes, return_inverse=True)
    codes = np.append(rank, -1)[labels.codes]
    return [Covariate("number", codes, name, None if are_durations(labels.values) else distinct)]


def _dates_and_clock(column: Any, days: Array, labels: Labels, name: str) -> list[Covariate]:
    """Counts may follow the sun or the local clock, which part ways in a zone with summer time."""
    dates = np.append(days, np.nan)[labels.codes]
    present = labels.codes >= 0
    offsets = utc_offsets(labels.values)[labels.codes[present]]
    if pd.api.types.is_object_dtype(column):  # One instant may come in several zones.
        offsets = utc_offsets(pd.Index(np.asarray(column)[present], dtype=object))
    if len(np.unique(offsets)) <= 1:
        return [Covariate("date", dates, name)]
    local = dates.copy()
    local[present] += offsets
    return [Covariate("date", dates, name), Covariate("clock", local, name)]


def check_not_compared(sources: list[Source], columns: CheckedTable) -> None:
    """Refuse a covariate that has the very values of a compared column."""
    for where, values in _each_covariate(sources):
        equal_column = _find_equal_column(values, columns)
        if equal_column is not None:
            name = columns.names[[equal_column]].tolist()[0]
            raise _compared_error(where, f"the compared column {name!r}")


def check_not_target(sources: list[Source], target: Source) -> None:
    for where, values in _each_covariate(sources):
        given, wanted = factorize(values), factorize(next(target.arrays()))
        same_labels = len(given.values) > 1 and given.values.tolist() == wanted.values.tolist()
        if same_labels and np.array_equal(given.codes, wanted.codes):
            raise _compared_error(where, "the target y")


def _each_covariate(sources: list[Source]) -> Iterator[tuple[str, Array]]:
    for source in sources:
        if source.name == "covariates":
            for position, values in enumerate(source.arrays()):
                yield describe_column(source, position), values


def _compared_error(where: str, other: str) -> ValueError:
    return ValueError(
        f"{capital(where)} has the same values as {other}, so adjusting for it would leave nothing "
        "to compare. Leave it out of the covariates."
    )


def _find_equal_column(values: Array, columns: CheckedTable) -> int | None:
    if values.dtype.kind not in "biuf":
        if pd.api.types.infer_dtype(values) not in ("integer", "floating", "mixed-integer-float"):
            return None
        values = pd.to_numeric(values)
    values = values.astype(float)
    present = np.flatnonzero(~np.isnan(values))
    if len(present) == 0 or np.ptp(values[present]) == 0:
        return None
    # The rows with the largest values rule out nearly all columns, however sparse those are.
    probes = present[np.argsort(values[present])[-_PROBES:]]
    seen = as_dense(columns.take_rows(probes).load().values)
    for candidate in np.flatnonzero((seen == values[probes, np.newaxis]).all(axis=0)).tolist():
        if np.array_equal(
            columns.take(np.array([candidate])).load().column(0), values, equal_nan=True
        ):
            return candidate
    return None
