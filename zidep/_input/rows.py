"""All that is known of the rows: which of them count, their weights, strata and groups."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from zidep._input.alignment import check_same_length
from zidep._input.columns import read_columns
from zidep._input.containers import Source, unwrap
from zidep._input.exposure import exposure_bands
from zidep._input.labels import Labels, cross, read_labels
from zidep._typing import Array, NanPolicy


class RowArguments(NamedTuple):
    """The arguments that describe the rows, as the user gave them."""

    sample_weight: Any = None
    strata: Any = None
    exposure: Any = None
    groups: Any = None

    def open(self) -> list[Source]:
        """Give a source for each vector or table. Labels may come as a list of vectors."""
        sources = []
        for name, value in self._asdict().items():
            if name in ("strata", "groups") and _is_list_of_vectors(value):
                sources += [open_vector(vector, name) for vector in value]
            elif name in ("strata", "groups") and value is not None:
                sources.append(unwrap(value, name, allow_vector=True))
            elif value is not None:
                sources.append(open_vector(value, name))
        return sources


@dataclass(frozen=True)
class Rows:
    """The rows at the positions `kept`. Every other field has one entry for each, or is None.

    Weights are positive, and `counts_rows` says whether they are whole numbers, which count
    repeated rows. `strata` includes the bands of `exposure`.
    """

    kept: Array | None
    weights: Array | None = None
    counts_rows: bool = True
    strata: Labels | None = None
    exposure: Array | None = None
    groups: Labels | None = None

    def pick(self, column: Array) -> Array:
        return column if self.kept is None else column[self.kept]

    def where(self, chosen: Array) -> "Rows":
        """Keep those of these rows that a mask chooses."""
        if chosen.all():
            return self
        rows = np.flatnonzero(chosen)
        fields = {name: getattr(self, name) for name in ("weights", "strata", "exposure", "groups")}
        taken = {name: value.take(rows) for name, value in fields.items() if value is not None}
        return replace(self, kept=rows if self.kept is None else self.kept[rows], **taken)

    def check_comparable(self) -> None:
        """Refuse strata that leave nothing to compare."""
        if self.strata is None:
            return
        sizes = np.bincount(self.strata.codes, self.weights if self.counts_rows else None)
        if len(sizes) == 0:
            raise ValueError("No row is left: strata or exposure is missing in each that counts.")
        if sizes.max() < 2:
            advice = "An ID cannot be a stratum. For an amount such as depth or duration, use "
            advice += "exposure, which compares rows of nearly the same size."
            if self.exposure is not None:
                advice = "The bands of exposure need more rows, or fewer strata beside them."
            raise ValueError(
                f"No stratum has two rows: strata put the rows into {len(sizes):,} sets of one, "
                f"and rows are compared only within a stratum. {advice}"
            )


def read_rows(sources: list[Source], n_rows: int, nan_policy: NanPolicy = "omit") -> Rows:
    """Check the opened `RowArguments`. A row with a missing label or exposure does not count."""
    given: dict[str, list[Source]] = {}
    for source in sources:
        check_same_length(n_rows, source)
        given.setdefault(source.name, []).append(source)
    if not given:
        return Rows(None)

    fields: dict[str, Any] = {}
    usable = np.ones(n_rows, dtype=bool)
    if "sample_weight" in given:
        fields["weights"], fields["counts_rows"] = _read_weights(*given.pop("sample_weight"))
        usable = fields["weights"] > 0
    for name, parts in given.items():
        if name == "exposure":
            fields[name] = read_columns(parts[0]).as_floats(0)
            missing = np.isnan(fields[name])
        else:
            fields[name] = read_labels(parts)
            missing = fields[name].codes < 0
        if nan_policy == "raise" and missing.any():
            raise ValueError(
                f"{name} has a missing value in row {missing.argmax()}, and nan_policy is 'raise'. "
                "With 'omit', such rows are left out."
            )
        usable &= ~missing

    rows = Rows(None, **fields).where(usable)
    if rows.exposure is None:
        return rows
    bands = exposure_bands(rows.exposure, rows.weights, rows.weights if rows.counts_rows else None)
    return replace(rows, strata=bands if rows.strata is None else cross([rows.strata, bands]))


def open_vector(vector: Any, name: str) -> Source:
    source = unwrap(vector, name, allow_vector=True)
    if source.shape[1] != 1:
        raise ValueError(f"{name} must be one column; got shape {source.shape}.")
    return source


def _is_list_of_vectors(value: Any) -> bool:
    """Tell a list of columns, as `groupby` takes, from a list of rows."""
    if not isinstance(value, list | tuple) or not value:
        return False
    vectors = all(len(getattr(item, "shape", ())) == 1 for item in value)
    return vectors and (isinstance(value[0], pd.Series) or len(value) < len(value[0]))


def _read_weights(source: Source) -> tuple[Array, bool]:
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
    return weights, bool(total < 2**53 and np.array_equal(weights, np.rint(weights)))


def fractional_weights_error(what: str, instead: str = "") -> ValueError:
    return ValueError(
        f"{what} needs sample_weight to hold whole numbers, which count repeated rows. Other "
        f"weights do not say how many observations there are.{instead} If they are durations or "
        "depths, pass them as exposure."
    )
