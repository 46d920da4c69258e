"""Bring the state of a pair's estimator that an earlier release pickled up to date."""

from typing import Any

import numpy as np
import pandas as pd

from zidep._input import index_levels
from zidep._persistence.fitted import upgrade_format_1
from zidep._persistence.labels import load_index


def migrate(state: dict[str, Any]) -> dict[str, Any]:
    if state.get("_format_version") == 1:
        state = _from_format_1(state)
    if state.get("_format_version") == 2:
        state = _from_format_2(state)
    if state.get("_format_version") == 3:
        state = _from_format_3(state)
    if state.get("_format_version") in (4, 5):  # Later formats only have more kinds of covariate.
        state = state | {"_format_version": 6}
    return state


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """It had no strata, groups or ordered text."""
    names = state.get("feature_names_in_")
    return upgrade_format_1(state, None if names is None else pd.Index(names)) | {
        "_cell_strata": None,
        "_strata": None,
        "_groups": None,
        "n_strata_": min(state["_n_rows"], 1),
        "_n_rows": np.array([state["_n_rows"]]),
        "_categories": [None, None],
        "_needs_all_rows": False,
    }


def _from_format_2(state: dict[str, Any]) -> dict[str, Any]:
    """It had no covariates, and did not say which strata were bands of exposure."""
    has_bands = False
    if state["_strata"] is not None and state["_needs_all_rows"]:
        last = index_levels(load_index(state["_strata"]))[-1]
        has_bands = last.name == "exposure" and isinstance(last, pd.IntervalIndex)
    return state | {
        "_has_bands": has_bands,
        "_modelled": None,
        "_modelled_latent": None,
        "_format_version": 3,
    }


def _from_format_3(state: dict[str, Any]) -> dict[str, Any]:
    """It had no coordinates, and kept only the combined labels of several groups."""
    modelled = state["_modelled"]
    if modelled is not None:
        structure = None if modelled["group"] is None else ([modelled["group"]],)
        modelled = modelled | {"relations": structure}
    return state | {
        "_modelled": modelled,
        "_related": None,
        "_variance_ratio": 1.0,
        "_format_version": 4,
    }
