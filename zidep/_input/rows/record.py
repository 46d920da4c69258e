"""All that is known of the rows: which of them count, their weights, strata and relations."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zidep._core.testing.membership import RowStructure
from zidep._covariates.basis import Covariate
from zidep._input.rows.moderator import Moderator
from zidep._input.values.labels import Labels, cross, factorize, index_levels
from zidep._typing import Array

_BY_ROW = (
    "weights",
    "strata",
    "exposure",
    "groups",
    "structure",
    "condition",
    "replicates",
    "moderator",
)


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows at the positions `kept`, or all rows. Each other field has an entry for each.

    Weights are positive, and `has_frequency_weights` says whether they are whole numbers, which
    count repeated rows. If `has_bands`, the last level of `strata` is the band of `exposure`. If
    there are `covariates`, the strata and the exposure are the last of them, and there are no
    bands. `groups` has the combined labels, which a resample keeps whole, and `structure` all that
    a test allows for. `by` gives either each row's `condition` or its label among the `replicates`,
    and then the strata have no bands, and the covariates are as they were given.
    """

    kept: Array | None = None
    weights: Array | None = None
    has_frequency_weights: bool = True
    strata: Labels | None = None
    has_bands: bool = False
    exposure: Array | None = None
    groups: Labels | None = None
    covariates: tuple[Covariate, ...] = ()
    structure: RowStructure | None = None
    condition: Labels | None = None
    replicates: Labels | None = None
    moderator: Moderator | None = None

    @property
    def copies(self) -> Array | None:
        """How many rows each stands for. None means one."""
        return self.weights if self.has_frequency_weights else None

    @property
    def has_pvalues(self) -> bool:
        return self.has_frequency_weights and not self.is_one_group

    @property
    def is_one_group(self) -> bool:
        return self.structure is not None and self.structure.are_all_alike

    @property
    def has_coordinates(self) -> bool:
        return self.structure is not None and self.structure.places is not None

    @property
    def has_several_levels(self) -> bool:
        return self.structure is not None and len(self.structure.labels) > 1

    @property
    def resampled_groups(self) -> Array | None:
        """Each row's group, if some group has several rows."""
        if self.groups is None:
            return None
        sizes = np.bincount(self.groups.codes, self.weights)
        return self.groups.codes if sizes.max(initial=0) > 1 else None

    @property
    def is_split(self) -> bool:
        """Whether each condition or replicate is adjusted on its own."""
        return self.condition is not None or self.replicates is not None

    def given_strata(self) -> Array | None:
        """Return each row's stratum, without the bands of exposure."""
        if self.strata is None or not self.has_bands:
            return None if self.strata is None else self.strata.codes
        *levels, _ = index_levels(self.strata.values)
        return (
            cross([factorize(level) for level in levels]).codes[self.strata.codes]
            if levels
            else None
        )

    def finest_sizes(self) -> Array:
        """Return the rows of each label, of the strata or the covariate with the most labels."""
        codes = [covariate.values for covariate in self.covariates if covariate.is_labels]
        if self.strata is not None:
            codes.append(self.strata.codes)
        sizes = [np.bincount(labels, self.copies) for labels in codes]
        return max(sizes, key=np.count_nonzero, default=np.zeros(0))

    def pick(self, column: Array) -> Array:
        return column if self.kept is None else column[self.kept]

    def where(self, chosen: Array) -> "Rows":
        """Keep those of these rows that a mask chooses."""
        if chosen.all():
            return self
        return self.take(np.flatnonzero(chosen))

    def take(self, rows: Array) -> "Rows":
        taken: dict[str, Any] = {}
        for name in _BY_ROW:
            field = getattr(self, name)
            taken[name] = None if field is None else field.take(rows)
        taken["covariates"] = tuple(covariate.take(rows) for covariate in self.covariates)
        kept = rows if self.kept is None else self.kept[rows]
        return replace(self, kept=kept, **taken)
