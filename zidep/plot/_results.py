"""Results that are drawn as they stand: how to tell them from data, and their cells."""

from dataclasses import replace
from typing import Any, TypeGuard, get_args

import numpy as np
import pandas as pd

from zidep._checks import check_result_size
from zidep._functions.notes import Notes, attached_notes, could_come_from_noted_matrix, notes_of
from zidep._functions.optional import OPTION_OF
from zidep._typing import Array, Statistic
from zidep.plot._cells import Cells, least, taking_part
from zidep.plot._order import NamedOrder

# The axes of a class summary, or of a table of pairs, that has been unstacked.
_AXES = ({"class", "feature"}, {"x", "y"})


def is_table_of_pairs(table: object) -> TypeGuard[pd.DataFrame]:
    """Data may have columns named x and y too, but those are numbers."""
    if not isinstance(table, pd.DataFrame) or not {"x", "y"} <= set(table.columns):
        return False
    columns = set(table.columns)
    if {"lower", "upper"} <= columns and {"rho", "tau"} & columns:
        return True
    has_names = not _are_numbers(table[["x", "y"]]) or "rows" in attached_notes(table)
    return has_names and bool({"tau", "difference", "change", *get_args(Statistic)} & columns)


def is_matrix_of_results(table: Any, may_be_negative: bool) -> bool:
    """Tell results from data, which are never negative unless they `may_be_negative`."""
    if not isinstance(table, pd.DataFrame | pd.Series | np.ndarray) or np.ndim(table) > 2:
        return False
    if isinstance(table, np.ndarray) and (table.dtype.kind != "f" or table.ndim == 0):
        return False
    frame = pd.DataFrame(table, copy=False)
    if frame.empty or not _are_numbers(frame):
        return False
    is_square = frame.index.equals(frame.columns)
    is_numbered = frame.columns.equals(pd.RangeIndex(frame.shape[1]))
    has_result_axes = {frame.index.name, frame.columns.name} in _AXES
    if has_result_axes or (is_square and not is_numbered):
        return True
    if "statistic" in attached_notes(table):
        if notes_of(table) or could_come_from_noted_matrix(frame, attached_notes(table)):
            return True
        raise ValueError(
            "X has the attrs of a zidep matrix, but neither its labels nor its values, so it is "
            "unclear whether X is data or a result. pandas passes attrs on in arithmetic. If X is "
            "data, clear them with X.attrs = {}. If it is a result, stack it into a table with "
            "the columns x, y and rho."
        )
    if any(isinstance(dtype, pd.SparseDtype) for dtype in frame.dtypes):
        return False

    # Without labels of its own, a square may just as well be data.
    values = frame.to_numpy(float, na_value=np.nan)
    in_range = not (np.abs(values) > 1 + 1e-9).any()
    if not (is_square or in_range):
        return False
    are_whole = not (values[np.isfinite(values)] % 1).any()
    if is_square and np.allclose(values, values.T, equal_nan=True):
        return not are_whole or (in_range and isinstance(table, pd.DataFrame))
    return bool((values < 0).any()) and not are_whole and not may_be_negative


def refuse_matrix(table: Any, picture: str) -> None:
    """Refuse a matrix of results, which a picture of pairs would analyse again as data."""
    if isinstance(table, pd.DataFrame) and {"normalized", "qvalue"} <= set(table.columns):
        raise ValueError(
            f"X looks like a selector's summary, and {picture} draws pairs. Name each feature's "
            "partner first, as in summary.assign(x=summary.index, y='target')."
        )
    if not is_matrix_of_results(table, may_be_negative=True):
        return
    values = pd.DataFrame(table).to_numpy(float, na_value=np.nan)
    could_be_counts = not (values[np.isfinite(values)] % 1).any()
    if "statistic" in attached_notes(table) or not could_be_counts:
        raise ValueError(
            f"X looks like a matrix of results, which {picture} cannot draw. Pass the data "
            "themselves, or draw the matrix with zidep.plot.heatmap. If X is data, draw its table "
            "of pairs, as in zidep.plot.bounds(zidep.zi_corr_pairs(X))."
        )


def cells_of_matrix(
    matrix: Any, statistic: str, top: int | None, named: NamedOrder | None
) -> Cells:
    """`statistic` says what the values are, if the matrix does not and it is not the default."""
    frame = pd.DataFrame(matrix)
    values, notes = frame.to_numpy(float, na_value=np.nan), notes_of(matrix)
    if statistic != "rho":
        notes = Notes(statistic=statistic) | notes
    is_square = frame.index.equals(frame.columns)
    is_self = np.eye(len(values), dtype=bool) if is_square else np.zeros(values.shape, dtype=bool)
    is_blank = np.zeros(values.shape, dtype=bool)
    similarity = _similarity(values, notes)
    cells = Cells(
        values, frame.index, frame.columns, is_square, is_self, is_blank, similarity, notes
    )
    if named is not None:
        cells = cells.take(*named.positions(frame.index, frame.columns))
    if top is None:
        return cells
    is_distinct = ~np.tri(len(cells.values), dtype=bool) if is_square else ~cells.is_self
    strongest = least(cells.values if cells.is_test else -np.abs(cells.values), is_distinct, top)
    title = f"The columns of the {np.count_nonzero(strongest):,} strongest pairs"
    return replace(cells.take(*taking_part(strongest, is_square)), titles=[title])


def cells_of_pairs(
    table: pd.DataFrame,
    statistic: str,
    *,
    fdr: float | None,
    top: int | None,
    named: NamedOrder | None,
    max_result_bytes: float,
) -> Cells:
    symbol = "tau" if "tau" in table.columns else "rho"
    if statistic == "rho" and symbol not in table.columns and "difference" in table.columns:
        statistic = "difference"
    name = symbol if statistic == "rho" else statistic
    require_columns(table, [name] if fdr is None else [name, "qvalue"])
    pairs, title = chosen_pairs(table, fdr, top)
    x, y = _sides(pairs)
    is_square = attached_notes(table).get("is_symmetric", False) or bool(x.isin(y).any())
    x_names, y_names = _names_in(pairs, is_square)
    if named is not None:
        x_names, y_names = _named_columns(table, is_square, named)
        x, y = _sides(table)
        pairs, title = chosen_pairs(table[x.isin(x_names) & y.isin(y_names)], fdr, top)
        x, y = _sides(pairs)
        if top is not None:
            x_left, y_left = _names_in(pairs, is_square)
            x_names, y_names = x_names[x_names.isin(x_left)], y_names[y_names.isin(y_left)]
    shape = len(x_names), len(y_names)
    check_result_size("A heatmap of these pairs", 8 * shape[0] * shape[1], max_result_bytes)
    i, j = x_names.get_indexer(x), y_names.get_indexer(y)
    if (is_repeat := pd.Index(i * shape[1] + j).duplicated()).any():
        first = is_repeat.argmax()
        raise ValueError(
            f"This table lists {x[first]!r} with {y[first]!r} more than once, and a heatmap has "
            "one cell for them. Draw each analysis alone, or give the columns distinct labels."
        )

    values, is_self = np.full(shape, np.nan), np.eye(*shape, dtype=bool) & is_square
    is_blank = ~is_self
    for cells in [(j, i), (i, j)] if is_square else [(i, j)]:
        values[cells] = pairs[name].to_numpy(float, na_value=np.nan)
        is_blank[cells] = False
    notes = notes_of(table)
    if notes or not attached_notes(table):
        notes = notes | Notes(statistic=statistic, symbol=symbol)
    return Cells(
        values=values,
        x_names=x_names,
        y_names=y_names,
        is_square=is_square,
        is_self=is_self,
        is_blank=is_blank,
        similarity=_similarity(values, notes),
        notes=notes,
        titles=[title or f"{len(pairs):,} listed pairs"],
        widest_bound=pairs["upper"].max() if name == symbol and "upper" in pairs.columns else 0.0,
        blank_means="not listed",
    )


def _sides(pairs: pd.DataFrame) -> tuple[pd.Index, pd.Index]:
    return pd.Index(pairs["x"], tupleize_cols=False), pd.Index(pairs["y"], tupleize_cols=False)


def _names_in(pairs: pd.DataFrame, is_square: bool) -> tuple[pd.Index, pd.Index]:
    x, y = _sides(pairs)
    if not is_square:
        return x.unique(), y.unique()
    in_turn = np.arange(2 * len(x)).reshape(2, -1).T.ravel()
    names = x.append(y)[in_turn].unique()
    return names, names


def _named_columns(
    table: pd.DataFrame, is_square: bool, named: NamedOrder
) -> tuple[pd.Index, pd.Index]:
    """A table does not know the columns that have no listed pair. They are drawn blank."""
    x_names, y_names = _names_in(table, is_square)
    if is_square and named.names.isin(x_names).any():
        return named.names, named.names
    rows, columns = named.positions(x_names, y_names)
    return x_names[rows], y_names[columns]


def require_columns(table: pd.DataFrame, names: list[str]) -> None:
    if lacking := [name for name in names if name not in table.columns]:
        advice = "Keep them to draw it."
        if options := [OPTION_OF[name] for name in lacking if name in OPTION_OF]:
            advice = f"Pass {options[0]}=True to zi_corr_pairs."
        elif "rho" in lacking:
            advice = "Keep them, or name another column as the statistic."
        raise ValueError(f"This table of pairs lacks the columns {lacking}. {advice}")


def chosen_pairs(
    table: pd.DataFrame, fdr: float | None, top: int | None
) -> tuple[pd.DataFrame, str]:
    """Return the first rows that pass, with NaN for pandas' NA, and a title if more did."""
    nullable = [name for name, dtype in table.dtypes.items() if _is_nullable_number(dtype)]
    table = table.astype({name: float for name in nullable if name not in ("x", "y")})
    pairs = table if fdr is None else table[table["qvalue"] <= fdr]
    if pairs.empty:
        raise ValueError("There is no pair to draw: the table has no row left.")
    if top is None or len(pairs) <= top:
        return pairs, ""
    return pairs.iloc[:top], f"The first {top:,} of {len(pairs):,} pairs"


def _is_nullable_number(dtype: Any) -> bool:
    """A column that is NA throughout has the type null in Arrow."""
    is_null = str(dtype) == "null[pyarrow]"
    return is_null or (not isinstance(dtype, np.dtype) and dtype.kind in "iuf")


def _are_numbers(frame: pd.DataFrame) -> bool:
    return all(dtype.kind in "iuf" for dtype in frame.dtypes)


def _similarity(values: Array, notes: Notes) -> Array:
    return 1 - values if notes.get("statistic") in ("pvalue", "qvalue") else values
