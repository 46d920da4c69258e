"""The fitted state that both estimators share. It is replaced all at once, or not at all."""

import reprlib
from collections.abc import Iterable
from typing import Any

from zidep._input import Columns

# Stored with every fit, so that a later release can tell which layout a pickle has.
FORMAT_VERSION = 1


def store_fit(estimator: Any, columns: Columns, state: dict[str, Any]) -> None:
    """Set the fitted attributes. Call it last, when nothing can fail any more."""
    vars(estimator).pop("feature_names_in_", None)
    if (names := columns.feature_names) is not None:
        estimator.feature_names_in_ = names
    vars(estimator).update(state, n_features_in_=columns.n_columns, _format_version=FORMAT_VERSION)


def check_same_names(estimator: Any, names: Iterable[Any] | None) -> None:
    """Refuse column names other than the fitted ones. Data without names go by position."""
    fitted = getattr(estimator, "feature_names_in_", None)
    if fitted is not None and names is not None and list(fitted) != list(names):
        raise ValueError(
            "The feature names should match those that were passed during fit, in order: "
            f"expected {reprlib.repr(list(fitted))}, got {reprlib.repr(list(names))}."
        )
