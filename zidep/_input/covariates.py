"""Read covariates: numbers, dates, booleans, text and categoricals."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from zidep._covariates.basis import Covariate
from zidep._input.columns import Columns
from zidep._input.errors import bad_value_error, capital, describe_column
from zidep._input.extraction import categories_of
from zidep._input.labels import Labels, factorize, read_label_column
from zidep._input.source import Source
from zidep._typing import Array

_QUANTITIES = (
    *("integer", "floating", "mixed-integer-float", "decimal", "boolean"),
    *("datetime64", "datetime", "date", "time", "timedelta64", "timedelta", "period"),
)
# Rows on which all columns are compared with a covariate, before any is compared in full.
_PROBES = 16


def read_covariates(sources: list[Source]) -> list[Covariate]:
    """Number each covariate's values in order. A missing value has the code -1."""
    covariates = []
    for source in sources:
        for position, column in enumerate(source.columns()):
            labels = read_label_column(source, position, column)
            is_categorical = source.is_frame and categories_of(column) is not None
            if not is_categorical:
                _check_finite(source, position, labels)
            is_number = not is_categorical and _inferred_type(labels.values) in _QUANTITIES
            name = describe_column(source, position)
            covariates.append(Covariate("number" if is_number else "labels", labels.codes, name))
    return covariates


def check_not_compared(sources: list[Source], columns: Columns) -> None:
    """Refuse a covariate that has the very values of a compared column."""
    for where, values in _each_covariate(sources):
        twin = _find_equal_column(values, columns)
        if twin is not None:
            name = columns.names[[twin]].tolist()[0]
            raise _compared_error(where, f"the compared column {name!r}")


def check_not_target(sources: list[Source], target: Source) -> None:
    for where, values in _each_covariate(sources):
        own, wanted = factorize(values), factorize(next(target.arrays()))
        same_labels = len(own.values) > 1 and own.values.tolist() == wanted.values.tolist()
        if same_labels and np.array_equal(own.codes, wanted.codes):
            raise _compared_error(where, "the target y")


def _each_covariate(sources: list[Source]) -> Iterator[tuple[str, Array]]:
    for source in sources:
        if source.name == "covariates":
            for position, values in enumerate(source.arrays()):
                yield describe_column(source, position), values


def _compared_error(where: str, twin: str) -> ValueError:
    return ValueError(
        f"{capital(where)} has the same values as {twin}, so adjusting for it would leave nothing "
        "to compare. Leave it out of the covariates."
    )


def _inferred_type(values: pd.Index) -> str:
    return pd.api.types.infer_dtype(values.to_numpy())


def _check_finite(source: Source, position: int, labels: Labels) -> None:
    kind = _inferred_type(labels.values)
    if kind == "complex":
        raise bad_value_error(source, "complex", 0, position, labels.values[0])
    if kind in ("floating", "mixed-integer-float", "decimal"):
        infinite = np.flatnonzero(np.isinf(labels.values.to_numpy(float)))
        if len(infinite):
            row = int(np.argmax(labels.codes == infinite[0]))
            raise bad_value_error(source, "infinite", row, position, labels.values[infinite[0]])


def _find_equal_column(values: Array, columns: Columns) -> int | None:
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
    seen: Any = columns.values[probes]
    seen = seen.toarray() if sparse.issparse(seen) else seen
    for candidate in np.flatnonzero((seen == values[probes, np.newaxis]).all(axis=0)).tolist():
        if np.array_equal(columns.column(candidate), values, equal_nan=True):
            return candidate
    return None
