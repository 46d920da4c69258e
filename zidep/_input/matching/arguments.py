"""Open the arguments that describe the rows. Each is a vector, a table or some columns' names."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from zidep._input.matching.names import find, is_name, names_columns
from zidep._input.values.containers import unwrap
from zidep._input.values.source import TABLES, Source
from zidep._options import RowArguments

# A shorter list of distinct texts is taken for names.
_SHORTEST_VECTOR = 20


def open_arguments(
    arguments: RowArguments, table: Source, *, allow_names: bool
) -> tuple[list[Source], list[int]]:
    """Return a source for each vector or table, and the positions of `table`'s own columns in use.

    Names are looked up in an AnnData's `obs` and then its `obsm`, or among a frame's columns.
    """
    named: Source | None
    if not allow_names:
        named = None
    elif table.descriptors is not None:
        named = table.descriptors
    elif table.obs is not None:
        named = replace(table, data=table.obs, labels=table.obs.columns)
    elif table.index_kind != "anndata" and table.labels is not None and not table.is_vector:
        named = table
    else:
        named = None
    labels = pd.Index([]) if named is None or named.labels is None else named.labels

    obsm = table.obsm if allow_names and table.obsm is not None else {}
    sources: list[Source] = []
    taken: list[int] = []
    for name, value in arguments._asdict().items():
        for part in _parts(name, value, table.shape[0], obsm):
            if isinstance(part, str) and part not in labels and part in obsm:
                part = _labelled(obsm[part], part, name)
            elif names_columns(part, labels, table.shape[0]):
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


def named_positions(arguments: RowArguments, labels: pd.Index) -> list[int]:
    """Find the columns that the arguments name, in a table whose length is still unknown."""
    parts = (
        part
        for name, value in arguments._asdict().items()
        for part in _parts(name, value, _SHORTEST_VECTOR, {})
    )
    named = [find(labels, part) for part in parts if names_columns(part, labels, _SHORTEST_VECTOR)]
    return sorted({int(position) for positions in named for position in positions})


def open_vector(vector: Any, name: str) -> Source:
    source = unwrap(vector, name, allow_vector=True)
    if source.shape[1] != 1:
        advice = ""
        if name == "exposure":
            advice = (
                " If the columns come from several libraries, pass each total in covariates. To "
                "compare conditions, pass one total here, and classes of the others as strata."
            )
        raise ValueError(f"{name} must be one column; got shape {source.shape}.{advice}")
    return source


def _parts(name: str, value: Any, n_rows: int, obsm: Mapping[str, Any]) -> list[Any]:
    """Take apart a list or a dict of columns and tables. Anything else is one part."""
    if value is None or (name == "covariates" and isinstance(value, list | dict) and not value):
        return []
    if name in TABLES and isinstance(value, Mapping) and value:
        return [_labelled(part, key, name) for key, part in value.items()]
    if name in TABLES and _lists_columns(value, n_rows):
        return list(value)
    is_short_list = isinstance(value, list) and len(value) < n_rows
    if is_short_list and any(isinstance(item, str) and item in obsm for item in value):
        return list(value)
    return [value]


def _labelled(part: Any, key: Any, name: str) -> Source:
    source = unwrap(part, name, allow_vector=True)
    labels = [key]
    if source.shape[1] > 1:
        labels = [f"{key}[{source.label(column)}]" for column in range(source.shape[1])]
    return replace(source, labels=pd.Index(labels, tupleize_cols=False))


def _lists_columns(value: Any, n_rows: int) -> bool:
    """Tell a list of names, columns and tables from a list of rows."""
    if not isinstance(value, list | tuple) or not value:
        return False
    if not all(is_name(item) or _n_dimensions(item) in (1, 2) for item in value):
        return False
    arrays = [item for item in value if not is_name(item)]
    if not arrays:
        return False
    has_names = len(arrays) < len(value)
    has_tables = any(_n_dimensions(item) == 2 for item in arrays)
    if has_names or has_tables or isinstance(arrays[0], pd.Series):
        return True
    if isinstance(arrays[0], list) and len(value) == n_rows:
        return False
    return len(value) < len(arrays[0])


def _n_dimensions(item: Any) -> int:
    return 1 if isinstance(item, list) else len(getattr(item, "shape", ()))


def _no_names_error(argument: str, names: Any, table: Source) -> ValueError:
    owner = "adata.obs" if table.index_kind == "anndata" else "df"
    return ValueError(
        f"{argument} must be a vector with a value for each of the {table.shape[0]:,} rows; got "
        f"{names!r}, and no columns are looked up here. Pass the values themselves, as in "
        f"{argument}={owner}[{names!r}]."
    )
