"""Frames that give their rows a slice at a time: Dask, Polars' LazyFrame, Arrow and DuckDB."""

import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from zidep._batches import batch_values
from zidep._input.values.extraction import is_dask, is_instance


class LazyFrame(NamedTuple):
    """`slices` runs the query, and gives frames of its own library, which `join` puts together.

    Dask's slices are still to be computed. There are `n_slices`, if that is known.
    """

    labels: pd.Index
    slices: Callable[[], Iterator[Any]]
    join: Callable[[list[Any]], Any]
    n_slices: int | None = None


def as_lazy_frame(container: Any) -> LazyFrame | None:
    if is_instance(container, "polars", "LazyFrame"):
        return _of_polars(container)
    if is_instance(container, "pyarrow.dataset", "Dataset", "Scanner"):
        return _of_arrow(container)
    if is_instance(container, "duckdb", "DuckDBPyRelation"):
        return _of_duckdb(container)
    if is_instance(container, "dask.dataframe", "DataFrame"):
        return _of_dask(container)
    return None


def take_columns(frame: Any, positions: list[int]) -> Any:
    """Copy some columns of a pandas, Arrow or Polars frame."""
    if isinstance(frame, pd.DataFrame):
        return frame.iloc[:, positions].copy()
    if hasattr(frame, "num_rows"):  # A view would keep all of a DuckDB batch alive.
        return frame.select(positions).take(np.arange(frame.num_rows))
    return frame[:, positions]


def check_same_each_time(argument: Any, name: str) -> None:
    """Dask computes an argument apart from X. After a shuffle, their rows could then differ."""
    if not is_dask(argument) or sparse.issparse(getattr(argument, "_meta", None)):
        return
    first, second = (pd.DataFrame(argument.partitions[0].compute()) for _ in range(2))
    if not first.equals(second):
        raise ValueError(
            f"{name} gives other rows each time that it is computed, so they cannot be paired with "
            f"those of X. Keep its columns in X and pass their names as {name}, or call .persist() "
            "on the table that both come from."
        )


def _rows_per_slice(labels: pd.Index) -> int:
    return max(batch_values() // (2 * max(len(labels), 1)), 1)


def _of_polars(query: Any) -> LazyFrame:
    labels = pd.Index(query.collect_schema().names())

    def slices() -> Iterator[Any]:
        if hasattr(query, "collect_batches"):
            return iter(query.collect_batches(chunk_size=_rows_per_slice(labels)))
        return query.collect().iter_slices(_rows_per_slice(labels))  # Polars before 1.34

    return LazyFrame(labels, slices, sys.modules["polars"].concat)


def _of_arrow(dataset: Any) -> LazyFrame:
    is_scanner = is_instance(dataset, "pyarrow.dataset", "Scanner")
    labels = pd.Index((dataset.projected_schema if is_scanner else dataset.schema).names)

    def slices() -> Iterator[Any]:
        if is_scanner:
            return dataset.to_batches()
        ahead = {"batch_readahead": 1, "fragment_readahead": 1}
        return dataset.to_batches(batch_size=_rows_per_slice(labels), **ahead)

    return LazyFrame(labels, slices, _join_arrow)


def _of_duckdb(relation: Any) -> LazyFrame:
    labels = pd.Index(relation.columns)

    def slices() -> Iterator[Any]:
        read = getattr(relation, "to_arrow_reader", None) or relation.fetch_arrow_reader
        return iter(read(_rows_per_slice(labels)))

    return LazyFrame(labels, slices, _join_arrow)


def _join_arrow(slices: list[Any]) -> Any:
    return sys.modules["pyarrow"].Table.from_batches(slices)


def _of_dask(frame: Any) -> LazyFrame:
    from dask.dataframe.dispatch import concat

    def join(slices: list[Any]) -> Any:
        return concat(slices, uniform=True)  # Unlike pandas, it unites the categories.

    return LazyFrame(frame.columns, lambda: iter(frame.to_delayed()), join, frame.npartitions)
