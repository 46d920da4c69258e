"""The wording of errors about values: the column, the cause, one value, and what to try."""

import re
import reprlib
from typing import Any

import numpy as np
import pandas as pd

from zidep._input.values.source import TABLES, VECTORS, Source

_SKIP = "On df.zi, numeric_only=True leaves such columns out."
_LABELS = (
    " If it says which donor or site each row comes from, pass it as groups (to "
    "zi_corr_meta, as by). If its values have an order, make it an ordered categorical."
)
_ENCODE = (
    "In a pipeline, turn it into numbers first, as with OneHotEncoder in a ColumnTransformer. If "
    "its values have an order, make it an ordered categorical."
)
# From here on, a negative value is more likely a code or a refund.
_LARGEST_ROUNDING = 0.01
_SEPARATORS = {";": "';'", "\t": r"'\t'", "|": "'|'"}


class NotNumericError(ValueError, TypeError):
    """A column holds text, dates or other things that are not real numbers."""


def bad_value_error(source: Source, cause: str, row: int, column: int, value: Any) -> ValueError:
    shown = repr(value.item()) if isinstance(value, np.number | np.str_) else repr(value)
    where = describe_column(source, column)
    row_label = row if source.index is None else source.index[[row]].tolist()[0]
    at = f"{shown} in row {row_label!r}"
    if cause == "rounding" and (source.name in VECTORS or value <= -_LARGEST_ROUNDING):
        cause = "negative"

    match cause:
        case "rounding":
            threshold = 10.0 ** np.ceil(np.log10(-10 * float(value)))
            return ValueError(
                f"Negative values in data: {where} has the negative value {at}, which is so small "
                "that it looks like a zero after rounding or packing. Such noise has either sign, "
                "and its order can tie all columns together. Set every value below a threshold to "
                f"0, as with X[X < {threshold:.0e}] = 0."
            )
        case "negative" if source.name == "sample_weight":
            return ValueError(f"sample_weight has a negative weight: {at}.")
        case "negative" if source.name == "exposure":
            return ValueError(
                f"exposure has the negative value {at}. Pass the depth or duration itself, not "
                "its logarithm, and NaN where it is unknown."
            )
        case "negative":
            return ValueError(
                f"Negative values in data: {where} has the negative value {at}, but counts and "
                "amounts start at 0. Codes such as -1 or -999 often stand for missing: replace "
                "them with NaN. In a pipeline, place this step before any scaler. In place of "
                "centred values or log-ratios, pass the raw counts, with their depth as exposure. "
                "For a variable that can be negative, such as a temperature, pass signed=True to "
                "any of the zi_corr functions, df.zi or ZISpearmanSelector."
            )
        case "infinite" if source.name == "coordinates":
            return ValueError(
                f"{capital(where)} has an infinite value: {at}. If that place or time is unknown, "
                "make it NaN, which leaves the row out."
            )
        case "infinite":
            return ValueError(f"{capital(where)} has an infinite value: {at}. It must be finite.")
        case "missing":
            return ValueError(
                f"{capital(where)} has a missing value ({at}), and nan_policy is 'raise'. "
                "With 'omit', each pair uses its complete rows."
            )
        case "complex":
            message = f"Complex data not supported: {where} has the complex value {at}."
        case "date":
            message = f"{capital(where)} holds dates or times, not numbers: {at}."
        case "text":
            hint = _csv_hint(source, str(value), row)
            message = f"{capital(where)} has text that is not a plain number: {at}.{hint}"
        case _:
            message = (
                f"{capital(where)} has a value of type {type(value).__name__}: {at}. "
                "Each value of the argument must be a string that spells a number, or a number."
            )
    if source.is_of_features:
        return NotNumericError(f"{message} {_ENCODE}")
    return NotNumericError(f"{message} {_SKIP}" if source.name == "X" else message)


def contradicting_order_error(source: Source, column: int, categories: Any) -> ValueError:
    return ValueError(
        f"{capital(describe_column(source, column))} is an ordered categorical of numbers, and "
        f"its order {reprlib.repr(list(categories))} contradicts them. Pass .astype(float) to go "
        "by the numbers, or .cat.codes to go by the order."
    )


def describe_column(source: Source, column: int) -> str:
    if source.name == "X":
        return f"column {source.label(column)!r}"
    is_nameless = source.shape[1] == 1 and source.given_name(column) is None
    if source.name in VECTORS and (source.name not in TABLES or is_nameless):
        return source.name
    return f"column {source.label(column)!r} of {source.name}"


def reject_misread_csv(source: Source) -> None:
    """Catch the two ways in which `read_csv` turns a misread file into valid numbers."""
    if source.index is None or not source.is_pandas:
        return
    first = str(source.label(0))
    if first == "Unnamed: 0" and source.shape[0] > 1 and source.data.iloc[:, 0].is_unique:
        raise NotNumericError(
            f"Column 'Unnamed: 0' holds row labels, such as {source.data.iloc[:1, 0].item()!r}, "
            f"not counts. Read the file with index_col=0, or drop the column. {_SKIP}"
        )
    # Split at its decimal commas, a line leaves its last digits as the value.
    index_is_text = not pd.api.types.is_numeric_dtype(source.index)
    if ";" in first and index_is_text and any(";" in str(row) for row in source.index[:20]):
        raise ValueError(
            f"Column {first!r} and the row labels look like lines of a file split at its decimal "
            "commas. Read the file with sep=';' and decimal=','."
        )


def _csv_hint(source: Source, text: str, row: int) -> str:
    for separator, spelled in _SEPARATORS.items():
        if separator in text:
            return f" If it is a whole line of a file, read the file with sep={spelled}."
    if re.fullmatch(r"\s*[+-]?[\d.,' \u00a0\u202f]*\d\s*", text):
        return " If it was read from a file, set decimal=',' or thousands= in read_csv."
    labels = [] if source.labels is None else source.labels.tolist()
    hint = "" if source.name in VECTORS or source.is_of_features else _LABELS
    if row < 5 and (len(labels) == 1 or any(str(name).startswith("Unnamed: ") for name in labels)):
        hint += " If it is a column name under a title row, set skiprows= or header= in read_csv."
    return hint


def capital(text: str) -> str:
    return "C" + text[1:] if text.startswith("column") else text
