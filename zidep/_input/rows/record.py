"""All that is known of the rows: which of them count, their weights, strata and groups."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zidep._covariates.basis import Covariate
from zidep._input.rows.covariates import read_covariates
from zidep._input.rows.exposure import exposure_bands, read_exposure
from zidep._input.rows.suspicions import warn_of_lost_rows, warn_of_survey_weights
from zidep._input.values.columns import read_columns
from zidep._input.values.errors import capital
from zidep._input.values.labels import Labels, cross, read_labels
from zidep._input.values.source import Source
from zidep._typing import Array, NanPolicy


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows at the positions `kept`, or all rows. Each other field has an entry for each.

    Weights are positive, and `counts_rows` says whether they are whole numbers, which count
    repeated rows. If `has_bands`, the last level of `strata` is the band of `exposure`. With
    `covariates` there are no bands, since the exposure then goes into the model.
    """

    kept: Array | None = None
    weights: Array | None = None
    counts_rows: bool = True
    strata: Labels | None = None
    has_bands: bool = False
    exposure: Array | None = None
    groups: Labels | None = None
    covariates: list[Covariate] | None = None

    @property
    def copies(self) -> Array | None:
        """How many rows each stands for. None means one."""
        return self.weights if self.counts_rows else None

    @property
    def has_pvalues(self) -> bool:
        return self.counts_rows and not self.is_one_group

    @property
    def is_one_group(self) -> bool:
        return self.groups is not None and len(self.groups.values) == 1

    @property
    def tested_groups(self) -> Array | None:
        """Each row's group, if there is a test and some group has several rows."""
        if self.groups is None or not self.has_pvalues:
            return None
        sizes = np.bincount(self.groups.codes, self.weights)
        return self.groups.codes if sizes.max(initial=0) > 1 else None

    def all_covariates(self) -> list[Covariate]:
        """Give all that a model adjusts for: the covariates, the strata and the exposure."""
        covariates = list(self.covariates or [])
        if self.strata is not None:
            covariates.append(Covariate("labels", self.strata.codes, "strata, as a covariate,"))
        if self.exposure is not None:
            covariates.append(Covariate("exposure", self.exposure))
        return covariates

    def pick(self, column: Array) -> Array:
        return column if self.kept is None else column[self.kept]

    def where(self, chosen: Array) -> "Rows":
        """Keep those of these rows that a mask chooses."""
        if chosen.all():
            return self
        rows = np.flatnonzero(chosen)
        taken: dict[str, Any] = {}
        for name in ("weights", "strata", "exposure", "groups"):
            field = getattr(self, name)
            taken[name] = None if field is None else field.take(rows)
        if self.covariates is not None:
            taken["covariates"] = [covariate.take(rows) for covariate in self.covariates]
        kept = rows if self.kept is None else self.kept[rows]
        return replace(self, kept=kept, **taken)


def read_rows(
    sources: list[Source], nan_policy: NanPolicy, unmatched: dict[str, int], n_rows: int
) -> Rows:
    """Check the arguments that describe the rows. A row that lacks one of them does not count.

    `unmatched` counts the rows that aligning each argument has already cost.
    """
    given: dict[str, list[Source]] = {}
    for source in sources:
        given.setdefault(source.name, []).append(source)
    rows = Rows()
    missing: dict[str, Array] = {}
    if "sample_weight" in given:
        weights, counts_rows = _read_weights(given["sample_weight"][0])
        rows = replace(rows, weights=weights, counts_rows=counts_rows)
    if "strata" in given:
        strata = read_labels(given["strata"])
        rows = replace(rows, strata=strata)
        missing["strata"] = strata.codes < 0
    if "exposure" in given:
        exposure = read_exposure(given["exposure"][0])
        rows = replace(rows, exposure=exposure)
        missing["exposure"] = np.isnan(exposure)
    if "groups" in given:
        groups = read_labels(given["groups"])
        rows = replace(rows, groups=groups)
        missing["groups"] = groups.codes < 0
    if "covariates" in given:
        covariates = read_covariates(given["covariates"])
        rows = replace(rows, covariates=covariates)
        for _, codes, name, _ in covariates:  # Two of them may have one name, or none.
            missing[name] = missing.get(name, False) | (codes < 0)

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
    rows = rows.where(usable)
    warn_of_survey_weights(rows.copies)
    return _with_bands(rows)


def fractional_weights_error(what: str, instead: str = "") -> ValueError:
    return ValueError(
        f"{what} needs sample_weight to hold whole numbers, which count repeated rows. Other "
        f"weights do not say how many observations there are.{instead} If they are durations or "
        "depths, pass them as exposure."
    )


def _with_bands(rows: Rows) -> Rows:
    if rows.exposure is None or rows.covariates is not None:
        return rows
    bands = exposure_bands(rows.exposure, rows.weights, rows.copies)
    strata = bands if rows.strata is None else cross([rows.strata, bands])
    return replace(rows, strata=strata, has_bands=True)


def _read_weights(source: Source) -> tuple[Array, bool]:
    """Give the weights, and whether they count repeated rows."""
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
