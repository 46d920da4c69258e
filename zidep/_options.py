"""The options that the functions, the accessor and the pictures share.

The public functions spell them out. Below those, they travel as one `Options`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, Self

import numpy as np

from zidep._checks import (
    check_choice,
    check_count,
    check_fdr,
    check_flag,
    check_n_jobs,
    check_range,
    resolve_method,
)
from zidep._typing import AnyMethod, NanPolicy, RowsLike, Seed

MAX_RESULT_BYTES = 16 * 2**30


class RowArguments(NamedTuple):
    """The arguments that describe the rows, as the user gave them."""

    sample_weight: RowsLike = None
    strata: RowsLike = None
    exposure: RowsLike = None
    covariates: RowsLike = None
    groups: RowsLike = None
    coordinates: RowsLike = None
    by: RowsLike = None
    moderator: RowsLike = None


def not_requested(*names: str) -> dict[str, bool]:
    """Return scikit-learn's routing defaults for parameters that `fit` has gained since 0.1.

    A router refuses metadata that a step could take but has said nothing about, so a new parameter
    would break a pipeline that sends metadata of that name elsewhere.
    """
    return dict.fromkeys(names, False)


class Settings(NamedTuple):
    """The few options that the engine and its workers need. `method` is among the `MEASURES`."""

    method: str = "arends"
    min_periods: int = 2
    n_jobs: int | None = None
    progress: bool | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Options:
    """Checked options. `zi_corr_matrix` describes them."""

    method: AnyMethod = "arends"
    rows: RowArguments = field(default_factory=RowArguments)
    layer: str | None = None
    signed: bool = False
    nan_policy: NanPolicy = "omit"
    min_periods: int = 2
    n_jobs: int | None = None
    progress: bool | None = None
    max_result_bytes: float = MAX_RESULT_BYTES

    def __post_init__(self) -> None:
        check_choice("method", self.method, AnyMethod)
        check_choice("nan_policy", self.nan_policy, NanPolicy)
        check_count("min_periods", self.min_periods, minimum=0)
        check_n_jobs(self.n_jobs)
        check_flag("signed", self.signed)
        if self.progress is not None:
            check_flag("progress", self.progress)
        check_range("max_result_bytes", self.max_result_bytes, 0, np.inf)

    @classmethod
    def of_call(cls, arguments: Mapping[str, Any]) -> Self:
        """Pick the options out of a public function's `locals()`. It need not take them all."""
        rows = {name: arguments[name] for name in RowArguments._fields if name in arguments}
        return cls(rows=RowArguments(**rows), **_fields_among(cls, arguments))

    @property
    def settings(self) -> Settings:
        method = resolve_method(self.method, AnyMethod)
        return Settings(method, self.min_periods, self.n_jobs, self.progress)


@dataclass(frozen=True, kw_only=True, eq=False)
class TableOptions:
    """Which pairs a table lists, and what it says of them. `zi_corr_pairs` describes these.

    `flags` has the options that append columns if they are True.
    """

    top: int | None = None
    fdr: float | None = None
    flags: Mapping[str, bool] = field(default_factory=dict)
    confidence_level: float | None = None
    n_resamples: int = 1000
    random_state: Seed = None

    def __post_init__(self) -> None:
        if self.top is not None:
            check_count("top", self.top)
        check_fdr(self.fdr)
        for name, value in self.flags.items():
            check_flag(name, value)
        if self.confidence_level is not None:
            check_count("n_resamples", self.n_resamples, minimum=2)
            check_range("confidence_level", self.confidence_level, 0, 1, ends="()")

    @classmethod
    def of_call(cls, arguments: Mapping[str, Any], **flags: bool) -> Self:
        return cls(flags=flags, **_fields_among(cls, arguments))

    @property
    def asked(self) -> list[str]:
        """The options that append columns in this call."""
        intervals = [] if self.confidence_level is None else ["confidence_level"]
        return [name for name, value in self.flags.items() if value] + intervals

    def n_listed(self, n_pairs: int) -> int:
        """Return how many pairs are sure to be listed. How many pass `fdr` shows only later."""
        return 0 if self.fdr is not None else min(n_pairs, self.top or n_pairs)


def _fields_among(cls: Any, arguments: Mapping[str, Any]) -> dict[str, Any]:
    return {each.name: arguments[each.name] for each in fields(cls) if each.name in arguments}
