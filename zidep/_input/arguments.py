"""Open the arguments that describe the rows. Each is a vector, a table or some columns' names."""

from dataclasses import replace
from typing import Any

import pandas as pd

from zidep._input.containers import unwrap
from zidep._input.names import find, is_name, names_columns
from zidep._input.source import TABLES, Source
from zidep._options import RowArguments


def open_arguments(
    arguments: RowArguments, table: Source, *, allow_names: bool
) -> tuple[list[Source], list[int]]:
    """Give a source for each vector or table, and the positions of `table`'s own columns in use.

    Names are looked up in the `obs` of an AnnData, and among the columns of any other frame.
    """
    named: Source | None
    if not allow_names:
        named = None
    elif table.obs is not None:
        named = replace(table, data=table.obs, labels=table.obs.columns)
    elif table.index_kind != "anndata" and table.labels is not None and not table.is_vector:
        named = table
    else:
        named = None
    labels = pd.Index([]) if named is None else named.labels

    sources: list[Source] = []
    taken: list[int] = []
    for name, value in arguments._asdict().items():
        for part in _parts(name, value, table.shape[0]):
            if names_columns(part, labels, table.shape[0]):
                if named is None:
                    raise _no_names_error(name, part, table)
                positions = find(labels, part)
                part = replace(named.take_columns(positions), was_logged=False)
                if named is table:
                    taken.extend(positions)
            if name in TABLES:
                sources.append(unwrap(part, name, allow_vector=True))
            else:
                sources.append(open_vector(part, name))
    return sources, taken


def open_vector(vector: Any, name: str) -> Source:
    source = unwrap(vector, name, allow_vector=True)
    if source.shape[1] != 1:
        raise ValueError(f"{name} must be one column; got shape {source.shape}.")
    return source


def _parts(name: str, value: Any, n_rows: int) -> list[Any]:
    """Take apart a list of columns, as `groupby` takes it. Anything else is one part."""
    if value is None or (name == "covariates" and isinstance(value, list) and not value):
        return []
    if name in TABLES and _lists_columns(value, n_rows):
        return list(value)
    return [value]


def _lists_columns(value: Any, n_rows: int) -> bool:
    """Tell a list of columns and names from a list of rows."""
    if not isinstance(value, list | tuple) or not value:
        return False
    if not all(is_name(item) or _is_vector(item) for item in value):
        return False
    vectors = [item for item in value if not is_name(item)]
    if not vectors:
        return False
    has_names = len(vectors) < len(value)
    if has_names or isinstance(vectors[0], pd.Series):
        return True
    if isinstance(vectors[0], list) and len(value) == n_rows:
        return False
    return len(value) < len(vectors[0])


def _is_vector(item: Any) -> bool:
    if isinstance(item, list):
        return True
    return len(getattr(item, "shape", ())) == 1


def _no_names_error(argument: str, names: Any, table: Source) -> ValueError:
    owner = "adata.obs" if table.index_kind == "anndata" else "df"
    return ValueError(
        f"{argument} must be a vector with a value for each of the {table.shape[0]:,} rows; got "
        f"{names!r}, and no columns are looked up here. Pass the values themselves, as in "
        f"{argument}={owner}[{names!r}]."
    )
