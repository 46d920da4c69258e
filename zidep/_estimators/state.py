"""A sample as fitted state, which holds arrays and built-in values only, and back.

Models are not kept: their coefficients would mean nothing beside a basis that another computer has
rounded differently. A fit with covariates keeps its rows instead.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from zidep._core.resampling.units import Membership
from zidep._core.tables.joint import encode, tabulate
from zidep._core.testing.membership import RowStructure
from zidep._covariates.basis import Covariate
from zidep._input import Columns, Labels, Rows
from zidep._persistence.labels import load_index, store_index
from zidep._scoring import Sample
from zidep._typing import Array


def store_sample(sample: Sample) -> dict[str, Any]:
    return {
        "_cells": sample.cell_values(),
        "_cell_strata": None if sample.strata is None else sample.table.strata.owner,
        "_n_rows": sample.n_rows,
        "_counts_rows": sample.has_frequency_weights,
        "_strata": None if sample.strata is None else store_index(sample.strata),
        "_has_bands": sample.has_bands,
        "_groups": None if sample.groups is None else tuple(sample.groups),
        "_modelled": _store_modelled(sample) if sample.rows.covariates else None,
        "_related": _store_related(sample),
    }


def load_sample(state: Mapping[str, Any]) -> Sample:
    x, y, mass = state["_cells"]
    strata, groups = state["_strata"], state["_groups"]
    sample = Sample(
        table=tabulate(encode(x), encode(y), mass, state["_cell_strata"]),
        n_rows=state["_n_rows"],
        has_frequency_weights=state["_counts_rows"],
        strata=None if strata is None else load_index(strata),
        has_bands=state["_has_bands"],
        groups=None if groups is None else Membership(*groups),
    )
    if state["_modelled"] is not None:
        return _with_modelled_rows(sample, state["_modelled"])
    if state["_related"] is not None:
        cells, weights, *structure = state["_related"]
        return _with_related_rows(sample, cells, weights, RowStructure(*structure))
    if sample.groups is not None:
        group, cells, weights = sample.groups
        return _with_related_rows(sample, cells, weights, RowStructure([group]))
    return sample


def _store_related(sample: Sample) -> tuple[Any, ...] | None:
    """One level of groups is in `_groups` already."""
    if not (sample.rows.has_coordinates or sample.rows.has_several_levels):
        return None
    x, y = _levels(sample)
    rows = sample.rows.where((x >= 0) & (y >= 0))
    assert rows.structure is not None
    weights = np.ones(rows.structure.n_rows) if rows.weights is None else rows.weights
    return sample.cells, weights, *rows.structure


def _with_related_rows(
    sample: Sample, cells: Array, weights: Array, structure: RowStructure
) -> Sample:
    table = sample.table
    ranks = np.column_stack([table.x.rank, table.y.rank])[cells]
    rows = Rows(
        weights=weights,
        has_frequency_weights=sample.has_frequency_weights,
        strata=Labels.of_codes(table.strata.owner[cells]),
        structure=structure,
    )
    return replace(sample, columns=Columns(ranks), rows=rows)


def _store_modelled(sample: Sample) -> dict[str, Any]:
    rows = sample.rows
    return {
        "levels": _levels(sample),
        "covariates": [(covariate.kind, covariate.values.copy()) for covariate in rows.covariates],
        "weights": rows.weights,
        "counts_rows": rows.has_frequency_weights,
        "strata": None if rows.strata is None else rows.strata.codes,
        "group": rows.resampled_groups,
        "relations": None if rows.structure is None else tuple(rows.structure),
    }


def _with_modelled_rows(sample: Sample, stored: dict[str, Any]) -> Sample:
    levels = np.column_stack(stored["levels"])
    strata, group, structure = stored["strata"], stored["group"], stored["relations"]
    rows = Rows(
        weights=stored["weights"],
        has_frequency_weights=stored["counts_rows"],
        strata=None if strata is None else Labels.of_codes(strata),
        groups=None if group is None else Labels.of_codes(group),
        covariates=tuple(Covariate(*fields) for fields in stored["covariates"]),
        structure=None if structure is None else RowStructure(*structure),
    )
    columns = Columns(np.where(levels < 0, np.nan, levels), has_missing=bool((levels < 0).any()))
    return replace(sample, columns=columns, rows=rows)


def _levels(sample: Sample) -> list[Array]:
    """Number each column's values in order, with 0 for zero and -1 for a missing one."""
    assert sample.columns is not None
    levels = []
    for column in sample.columns.each_column():
        values = sample.rows.pick(column)
        is_missing = np.isnan(values)
        codes = encode(np.where(is_missing, 0, values)).codes.astype(np.int32)
        levels.append(np.where(is_missing, -1, codes))
    return levels
