"""The options that the functions, the accessor and the pictures share.

The public functions spell them out. Below those, they travel as one `Options`.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, TypedDict

import numpy as np

from zidep._checks import (
    check_choice,
    check_count,
    check_flag,
    check_n_jobs,
    check_range,
    resolve_method,
)
from zidep._typing import AnyMethod, NanPolicy

MAX_RESULT_BYTES = 16 * 2**30


class RowArguments(NamedTuple):
    """The arguments that describe the rows, as the user gave them."""

    sample_weight: Any = None
    strata: Any = None
    exposure: Any = None
    groups: Any = None


class Settings(NamedTuple):
    """The few options that the engine and its workers need. `method` is among the `MEASURES`."""

    method: str = "arends"
    min_periods: int = 2
    n_jobs: int | None = None
    progress: bool = False


@dataclass(frozen=True, kw_only=True, eq=False)
class Options:
    """Checked options. `zi_corr_matrix` describes them."""

    method: AnyMethod = "arends"
    strata: Any = None
    exposure: Any = None
    sample_weight: Any = None
    nan_policy: NanPolicy = "omit"
    min_periods: int = 2
    n_jobs: int | None = None
    progress: bool = False
    max_result_bytes: float = MAX_RESULT_BYTES

    def __post_init__(self) -> None:
        check_choice("method", self.method, AnyMethod)
        check_choice("nan_policy", self.nan_policy, NanPolicy)
        check_count("min_periods", self.min_periods, minimum=0)
        check_n_jobs(self.n_jobs)
        check_flag("progress", self.progress)
        check_range("max_result_bytes", self.max_result_bytes, 0, np.inf)

    @property
    def rows(self) -> RowArguments:
        return RowArguments(self.sample_weight, self.strata, self.exposure)

    @property
    def settings(self) -> Settings:
        method = resolve_method(self.method, AnyMethod)
        return Settings(method, self.min_periods, self.n_jobs, self.progress)


class ReadingKeywords(TypedDict, total=False):
    """The options that say how data are read, for calls that take them as keywords."""

    strata: Any
    exposure: Any
    sample_weight: Any
    nan_policy: NanPolicy


class SharedKeywords(ReadingKeywords, total=False):
    """All of `Options` but the method, which `df.zi.kendall` sets itself."""

    min_periods: int
    n_jobs: int | None
    progress: bool
    max_result_bytes: float


class Keywords(SharedKeywords, total=False):
    """All of `Options`."""

    method: AnyMethod
