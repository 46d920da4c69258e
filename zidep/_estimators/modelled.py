"""One pair that is adjusted for covariates. It keeps its rows, since a table cannot hold those."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from zidep._core.table import encode
from zidep._core.testing.nodes import Relations
from zidep._covariates.basis import Covariate
from zidep._input import Columns, Labels, Rows
from zidep._typing import Array


@dataclass(frozen=True)
class ModelledRows:
    """Both columns' levels, -1 where missing, with all that is known of their rows.

    `strata` and `group` are each row's numbers. The models are not kept: their coefficients would
    mean nothing beside a basis that another computer has rounded differently.
    """

    levels: list[Array]
    covariates: list[Covariate]
    weights: Array | None
    counts_rows: bool
    strata: Array | None
    group: Array | None
    relations: Relations | None

    @classmethod
    def of(cls, x: Array, y: Array, rows: Rows) -> Self:
        """Take both columns' values on the rows that count."""
        return cls(
            levels=[_number_levels(x), _number_levels(y)],
            covariates=rows.all_covariates(),
            weights=rows.weights,
            counts_rows=rows.counts_rows,
            strata=None if rows.strata is None else rows.strata.codes,
            group=rows.resampled_groups,
            relations=rows.relations,
        )

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        covariates = [Covariate(*fields) for fields in state["covariates"]]
        relations = None if state["relations"] is None else Relations(*state["relations"])
        return replace(cls(**state), covariates=covariates, relations=relations)

    def to_state(self) -> dict[str, Any]:
        covariates = [(own.kind, own.values.copy()) for own in self.covariates]
        relations = None if self.relations is None else tuple(self.relations)
        return vars(self) | {"covariates": covariates, "relations": relations}

    def as_input(self) -> tuple[Columns, Rows]:
        """Give the pair and its rows as they came from the input, but for their names."""
        values = np.column_stack(self.levels).astype(float)
        values[values < 0] = np.nan
        # The exposure comes last, and the strata before it.
        covariates = list(self.covariates)
        exposure = covariates.pop().values if covariates[-1].kind == "exposure" else None
        if self.strata is not None:
            covariates.pop()
        rows = Rows(
            weights=self.weights,
            counts_rows=self.counts_rows,
            strata=None if self.strata is None else Labels.of_codes(self.strata),
            exposure=exposure,
            groups=None if self.group is None else Labels.of_codes(self.group),
            covariates=covariates,
            relations=self.relations,
        )
        return Columns(values, has_missing=not self.is_complete.all()), rows

    @property
    def is_complete(self) -> Array:
        x, y = self.levels
        return (x >= 0) & (y >= 0)


def _number_levels(values: Array) -> Array:
    """Number a column's values in order, with 0 for zero and -1 for a missing one."""
    missing = np.isnan(values)
    codes = encode(np.where(missing, 0, values)).codes.astype(np.int32)
    return np.where(missing, -1, codes)
