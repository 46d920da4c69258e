"""Check the arguments that describe the rows, and leave out the rows that lack one."""

from dataclasses import replace

import numpy as np

from zidep._core.testing.membership import RowStructure
from zidep._covariates.basis import Covariate
from zidep._input.rows.checks import warn_of_lost_rows, warn_of_survey_weights
from zidep._input.rows.coordinates import read_coordinates
from zidep._input.rows.covariates import read_covariates
from zidep._input.rows.exposure import exposure_bands, read_exposure
from zidep._input.rows.moderator import read_moderator
from zidep._input.rows.record import Rows
from zidep._input.values.errors import capital
from zidep._input.values.labels import cross, read_label_columns, read_labels, read_ordered_labels
from zidep._input.values.reading import read_columns
from zidep._input.values.source import Source
from zidep._typing import Array, NanPolicy


def read_rows(
    sources: list[Source],
    nan_policy: NanPolicy,
    unmatched: dict[str, int],
    n_rows: int,
    *,
    has_replicates: bool = False,
) -> Rows:
    """Check the arguments that describe the rows. A row that lacks one of them does not count.

    `unmatched` counts the rows that aligning each argument has already cost. `by` gives the
    conditions, unless the call `has_replicates`.
    """
    given: dict[str, list[Source]] = {}
    for source in sources:
        given.setdefault(source.name, []).append(source)
    rows = Rows()
    missing: dict[str, Array] = {}
    if "sample_weight" in given:
        weights, has_frequency_weights = _read_weights(given["sample_weight"][0])
        rows = replace(rows, weights=weights, has_frequency_weights=has_frequency_weights)
    if "strata" in given:
        strata = read_labels(given["strata"])
        rows = replace(rows, strata=strata)
        missing["strata"] = strata.codes < 0
    if "exposure" in given:
        exposure = read_exposure(given["exposure"][0])
        rows = replace(rows, exposure=exposure)
        missing["exposure"] = np.isnan(exposure)
    if "groups" in given:
        levels = read_label_columns(given["groups"])
        groups = cross(levels)
        rows = replace(
            rows, groups=groups, structure=RowStructure([column.codes for column in levels])
        )
        missing["groups"] = groups.codes < 0
    if "coordinates" in given:
        places, are_dates = read_coordinates(given["coordinates"])
        labels = [] if rows.structure is None else rows.structure.labels
        rows = replace(rows, structure=RowStructure(labels, places, are_dates))
        missing["coordinates"] = np.isnan(places.max(axis=1))
    if "by" in given:
        by = read_ordered_labels(given["by"])
        rows = replace(rows, replicates=by) if has_replicates else replace(rows, condition=by)
        missing["by"] = by.codes < 0
    if "moderator" in given:
        rows = replace(rows, moderator=read_moderator(given["moderator"][0]))
    if "covariates" in given:
        covariates = read_covariates(given["covariates"])
        rows = replace(rows, covariates=tuple(covariates))
        for column in covariates:  # Two of them may have one name, or none.
            missing[column.name] = missing.get(column.name, False) | column.is_missing

    usable = np.ones(n_rows, dtype=bool) if rows.weights is None else rows.weights > 0
    incomplete: dict[str, int] = {}
    for name, is_missing in missing.items():
        if nan_policy == "raise" and is_missing.any():
            raise ValueError(
                f"{capital(name)} has a missing value in row {is_missing.argmax()}, and "
                "nan_policy is 'raise'. With 'omit', such rows are left out."
            )
        incomplete[name] = int(np.count_nonzero(usable & is_missing))
        usable &= ~is_missing
    if usable.any():
        warn_of_lost_rows(int(np.count_nonzero(usable)), unmatched, incomplete, nan_policy)
    if (
        rows.moderator is not None
        and (lacks_it := usable & (rows.moderator.labels.codes < 0)).any()
    ):
        raise ValueError(
            f"moderator is missing in {lacks_it.sum():,} of the rows, first in row "
            f"{lacks_it.argmax()}. Every replicate needs a value. Fill it in, or drop those "
            "replicates first."
        )
    rows = rows.where(usable)
    warn_of_survey_weights(rows.copies)
    if rows.is_split:
        return rows
    return _with_all_in_the_models(rows) if rows.covariates else with_bands(rows)


def fractional_weights_error(what: str, instead: str = "") -> ValueError:
    return ValueError(
        f"{what} needs sample_weight to hold whole numbers, which count repeated rows. Other "
        f"weights do not say how many observations there are.{instead} If they are durations or "
        "depths, pass them as exposure."
    )


def _with_all_in_the_models(rows: Rows) -> Rows:
    covariates = list(rows.covariates)
    if rows.strata is not None:
        covariates.append(Covariate("strata", rows.strata.codes, "strata, as a covariate,"))
    if rows.exposure is not None:
        covariates.append(Covariate("exposure", rows.exposure))
    return replace(rows, covariates=tuple(covariates))


def with_bands(rows: Rows) -> Rows:
    """Cross the strata with the bands of the exposure, if there is one."""
    if rows.exposure is None:
        return rows
    bands = exposure_bands(rows.exposure, rows.weights, rows.copies)
    strata = bands if rows.strata is None else cross([rows.strata, bands])
    return replace(rows, strata=strata, has_bands=True)


def with_exposure(rows: Rows) -> Rows:
    """Leave out the rows whose exposure is 0, unless all are such."""
    assert rows.exposure is not None
    return rows.where(rows.exposure > 0) if rows.exposure.any() else rows


def _read_weights(source: Source) -> tuple[Array, bool]:
    """Return the weights, and whether they count repeated rows."""
    weights = read_columns(source).as_floats(0)
    if np.isnan(weights).any():
        row = np.argmax(np.isnan(weights))
        raise ValueError(f"sample_weight must be finite, but has NaN in row {row}.")
    if not weights.any():
        raise ValueError(
            "sample_weight is zero in every row. At least one weight must be positive."
        )
    with np.errstate(over="ignore"):
        total = weights.sum()
    if np.isinf(total):
        raise ValueError("sample_weight must have a finite sum. Divide it by its largest value.")
    are_whole = np.array_equal(weights, np.rint(weights))
    return weights, bool(are_whole and total < 2**53)
