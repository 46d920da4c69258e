"""All that is known of the rows: which of them count, their weights, strata and relations."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zidep._core.testing.nodes import Relations
from zidep._covariates.basis import Covariate
from zidep._input.values.indexes import index_levels
from zidep._input.values.labels import Labels, cross, factorize
from zidep._typing import Array


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows at the positions `kept`, or all rows. Each other field has an entry for each.

    Weights are positive, and `counts_rows` says whether they are whole numbers, which count
    repeated rows. If `has_bands`, the last level of `strata` is the band of `exposure`. With
    `covariates` there are no bands, since the exposure then goes into the model. `groups` has
    the combined labels, which a resample keeps whole, and `relations` all that a test allows for.
    """

    kept: Array | None = None
    weights: Array | None = None
    counts_rows: bool = True
    strata: Labels | None = None
    has_bands: bool = False
    exposure: Array | None = None
    groups: Labels | None = None
    covariates: list[Covariate] | None = None
    relations: Relations | None = None

    @property
    def copies(self) -> Array | None:
        """How many rows each stands for. None means one."""
        return self.weights if self.counts_rows else None

    @property
    def has_pvalues(self) -> bool:
        return self.counts_rows and not self.is_one_group

    @property
    def is_one_group(self) -> bool:
        return self.relations is not None and self.relations.are_all_alike

    @property
    def has_coordinates(self) -> bool:
        return self.relations is not None and self.relations.places is not None

    @property
    def has_several_levels(self) -> bool:
        return self.relations is not None and len(self.relations.labels) > 1

    @property
    def resampled_groups(self) -> Array | None:
        """Each row's group, if some group has several rows."""
        if self.groups is None:
            return None
        sizes = np.bincount(self.groups.codes, self.weights)
        return self.groups.codes if sizes.max(initial=0) > 1 else None

    def given_strata(self) -> Array | None:
        """Give each row's stratum, without the bands of exposure."""
        if self.strata is None or not self.has_bands:
            return None if self.strata is None else self.strata.codes
        *levels, _ = index_levels(self.strata.values)
        return (
            cross([factorize(own) for own in levels]).codes[self.strata.codes] if levels else None
        )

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
        return self.take(np.flatnonzero(chosen))

    def take(self, rows: Array) -> "Rows":
        taken: dict[str, Any] = {}
        for name in ("weights", "strata", "exposure", "groups", "relations"):
            field = getattr(self, name)
            taken[name] = None if field is None else field.take(rows)
        if self.covariates is not None:
            taken["covariates"] = [covariate.take(rows) for covariate in self.covariates]
        kept = rows if self.kept is None else self.kept[rows]
        return replace(self, kept=kept, **taken)
