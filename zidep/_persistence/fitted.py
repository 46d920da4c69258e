"""The fitted state that all estimators share. It is replaced all at once, or not at all."""

import reprlib
from typing import Any

import pandas as pd

from zidep._input import Columns
from zidep._persistence.labels import load_index, store_index

# Stored with every fit, so that a later release can tell which layout a pickle has.
FORMAT_VERSION = 6


def store_fit(estimator: Any, columns: Columns, state: dict[str, Any]) -> None:
    """Set the fitted attributes. Call it last, when nothing can fail any more."""
    labels = None if columns.labels is None else store_index(columns.labels)
    vars(estimator).pop("feature_names_in_", None)
    if (names := columns.feature_names) is not None:
        estimator.feature_names_in_ = names
    vars(estimator).update(
        state, n_features_in_=columns.n_columns, _labels=labels, _format_version=FORMAT_VERSION
    )


def fitted_labels(estimator: Any) -> pd.Index | None:
    stored = getattr(estimator, "_labels", None)
    return None if stored is None else load_index(stored)


def fitted_names(estimator: Any) -> pd.Index:
    """The fitted labels, or the positions where there were none."""
    labels = fitted_labels(estimator)
    return pd.RangeIndex(estimator.n_features_in_) if labels is None else labels


def upgrade_format_1(state: dict[str, Any], labels: pd.Index | None) -> dict[str, Any]:
    stored = None if labels is None else store_index(labels)
    return state | {"_labels": stored, "_format_version": 2}


def check_same_labels(estimator: Any, labels: pd.Index | None) -> None:
    """Refuse column labels other than the fitted ones. Data without labels go by position."""
    fitted = fitted_labels(estimator)
    if fitted is None or labels is None:
        return
    expected = _comparable(fitted)
    # Through the stored form, equal labels compare equal whatever dtype held them.
    got = _comparable(load_index(store_index(labels)))
    # pandas numbers the columns of a frame that was given no labels.
    numbered = list(range(len(got)))
    one_is_unlabelled = numbered in (expected, got) and set(expected) != set(got)
    if expected != got and not one_is_unlabelled:
        raise ValueError(
            "The feature names should match those that were passed during fit, in order: "
            f"expected {reprlib.repr(expected)}, got {reprlib.repr(got)}."
        )


def _comparable(labels: pd.Index) -> list[Any]:
    """NaN is not equal to itself, so None stands in for it."""
    return [label if label == label else None for label in labels.tolist()]
