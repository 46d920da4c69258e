"""Columns that can be read as they are, but that probably stand for something else."""

import re
from collections.abc import Sequence
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from zidep._covariates.basis import Covariate
from zidep._input.values.errors import capital, describe_column
from zidep._input.values.extraction import categories_of, from_column
from zidep._input.values.labels import look_like_ids
from zidep._input.values.source import Source
from zidep._typing import Array
from zidep._warnings import warn

# Each label of a covariate is a coefficient, and a fit's time grows with their number squared.
_MOST_LABELS = 1000
# Up to so many digit labels are taken for batches, and whole numbers could be batches or classes.
_FEW_DIGIT_LABELS, _MOST_CLASSES = 24, 100
_NEARLY_ALL = 0.8

_NUMBER = re.compile(r"[$€£<>]? ?[+-]?[.,]?\d[\d.,' \u00a0\u202f]*([eE][+-]?\d+)? ?[%$€£]?")
_DATE = re.compile(
    r"(\d{1,4}[-/]\d{1,2}([-/]\d{1,4})?|\d{1,2}\.\d{1,2}\.\d{2,4}"
    r"|(\d{1,2}[ -]?)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
    r"[ .-]*(\d{1,2},? )?\d{2,4})([ T:]\d{1,2}:\d\d.*)?",
    re.IGNORECASE,
)
# Nines or eights that fill a field, such as 99, 998 or -999.9, and the small negative codes.
_MISSING_CODE = re.compile(r"-[1-9]|-?(9+[6-9]|88+|77+|9+\.9+)")
# A code lies this many usual steps from the other values, and chance rarely puts its rows there.
_LEAST_GAP, _BY_CHANCE, _NEIGHBOURS = 3, 1e-3, 6


def check_covariates(covariates: Sequence[Covariate], copies: Array | None) -> None:
    """Refuse too many labels, and warn of values that would be adjusted for in a wrong way."""
    _check_few_labels(covariates, copies)
    for covariate in covariates:
        if covariate.given is None:
            continue
        if covariate.kind == "number":
            _warn_of_missing_code(covariate, copies)
        elif advice := _quantity_in_text(covariate):
            warn(
                f"{capital(covariate.name)} is read as unrelated labels. {advice} If they are "
                "labels, make the column a categorical."
            )


def could_be_labels(covariate: Covariate) -> bool:
    """Tell whether a quantity has a few whole values, as numbered batches have."""
    if covariate.kind != "number" or covariate.given is None:
        return False
    numbers, _ = _in_use(covariate)
    return 2 < len(numbers) <= 2 * _FEW_DIGIT_LABELS and not (numbers % 1).any()


def warn_of_numbered_classes(source: Source, way_out: str) -> bool:
    """Warn of a column of digit labels, such as clusters, that is compared as a quantity."""
    found = _find_digit_labels(source)
    if found is not None:
        where, form = found
        warn(
            f"{'The target y' if where == 'y' else capital(where)} is {form} of digits, and is "
            f"read as ordered numbers. If they name classes, such as clusters, {way_out}"
        )
    return found is not None


def _find_digit_labels(source: Source) -> tuple[str, str] | None:
    is_array = isinstance(source.data, np.ndarray)
    if not source.is_frame and (not is_array or source.data.dtype.kind in "biuf"):
        return None
    if source.is_pandas and all(dtype.kind in "biuf" for dtype in source.data.dtypes):
        return None
    for position, column in enumerate(source.columns()):
        if form := _form_of_digit_labels(column, source.is_frame):
            return describe_column(source, position), form
    return None


def _form_of_digit_labels(column: Any, is_in_frame: bool) -> str | None:
    categories = categories_of(column) if is_in_frame else None
    if categories is not None and categories.ordered:
        return None
    values = from_column(column) if is_in_frame else column
    if categories is None and values.dtype.kind not in "OUT":
        return None
    labels = [
        label for label in pd.Series(values, dtype=object).dropna().unique() if str(label).strip()
    ]
    if len(labels) <= 2:
        return None
    if categories is not None:
        return "an unordered categorical"
    are_digits = all(isinstance(label, str) and label.strip().isdigit() for label in labels)
    are_few = len(labels) <= _MOST_CLASSES and not look_like_ids(len(labels), len(values))
    return "text" if are_digits and are_few else None


def _in_use(covariate: Covariate, copies: Array | None = None) -> tuple[Array, Array]:
    """Return the values, as they were given, that some row has, and the rows of each."""
    assert covariate.given is not None
    counts = np.bincount(covariate.values, copies, len(covariate.given))
    return covariate.given[counts > 0], counts[counts > 0]


def _check_few_labels(covariates: Sequence[Covariate], copies: Array | None) -> None:
    n_rows = len(covariates[0].values) if copies is None else copies.sum()
    counts = [
        np.count_nonzero(np.bincount(covariate.values)) if covariate.is_labels else 0
        for covariate in covariates
    ]
    most, largest = int(max(counts)), covariates[counts.index(max(counts))]
    if look_like_ids(most, n_rows) or sum(counts) > _MOST_LABELS:
        advice = _quantity_in_text(largest) or "Convert a quantity to numbers, or pool rare labels."
        raise ValueError(
            f"{capital(largest.name)} has {most:,} distinct labels in {n_rows:,.0f} rows: too "
            "many for a model, which takes one for every two rows and at most "
            f"{_MOST_LABELS:,} in all. {advice} Leave out free text, and pass an ID as groups."
        )


def _quantity_in_text(covariate: Covariate) -> str | None:
    """Say how to convert labels that are nearly all numbers, or dates."""
    if covariate.given is None:
        return None
    labels, _ = _in_use(covariate)
    texts = [str(label).strip() for label in labels]
    has_numbers = any(isinstance(label, Number) for label in labels)
    if len(labels) <= _FEW_DIGIT_LABELS and not has_numbers:
        return None
    mostly = what_text_spells(texts)
    if mostly is None:
        return None
    what, others = mostly
    found = f"Its {len(texts):,} values are {what} held as text, such as {texts[-1]!r}."
    if others:
        found = f"Its {len(texts):,} values are nearly all {what}, but not {others[0]!r}."
    if what == "dates":
        return f"{found} Convert them with pd.to_datetime(..., errors='coerce')."
    if with_comma := [text for text in texts if "," in text]:
        return (
            f"{found} For {with_comma[0]!r}, set thousands= or decimal= in read_csv, and then "
            "convert them with pd.to_numeric(..., errors='coerce')."
        )
    return f"{found} Convert them with pd.to_numeric(..., errors='coerce')."


def what_text_spells(labels: list[Any]) -> tuple[str, list[str]] | None:
    """Say whether nearly all labels are "dates" or "numbers", and list those that are not."""
    texts = [str(label).strip() for label in labels]
    for what, pattern in (("dates", _DATE), ("numbers", _NUMBER)):
        others = [text for text in texts if not pattern.fullmatch(text)]
        if len(others) <= (1 - _NEARLY_ALL) * len(texts):
            return what, others
    return None


def _warn_of_missing_code(covariate: Covariate, copies: Array | None) -> None:
    numbers, counts = _in_use(covariate, copies)
    for side in (slice(None), slice(None, None, -1)):
        if n_codes := _count_codes_at_start(numbers[side], counts[side]):
            codes = ", ".join(f"{code:.10g}" for code in numbers[side][:n_codes])
            warn(
                f"{capital(covariate.name)} has {codes} in {counts[side][:n_codes].sum():,.0f} "
                f"rows, far from its next value, {numbers[side][n_codes]:.10g}. If that is a code "
                "for missing, replace it with NaN. Those rows are not adjusted for their true "
                "values, so pairs can look associated through them."
            )
            return


def _count_codes_at_start(numbers: Array, counts: Array) -> int:
    """Count the first of some sorted values that look like codes, repeat, and stand apart."""
    for n_codes in range(1, len(numbers) - 1):
        if not _MISSING_CODE.fullmatch(f"{numbers[n_codes - 1]:.7g}"):
            break
        gap = abs(numbers[n_codes] - numbers[n_codes - 1])
        usual_step = np.abs(np.diff(numbers[n_codes : n_codes + _NEIGHBOURS])).mean()
        n_rows = counts[:n_codes].sum()
        log_chance = n_rows * np.log(usual_step / gap)
        if n_rows > 1 and gap >= _LEAST_GAP * usual_step and log_chance < np.log(_BY_CHANCE):
            return n_codes
    return 0
