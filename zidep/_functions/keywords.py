"""The options that `df.zi` forwards, so that editors can complete them.

A test ties each class to the signature of its function.
"""

from typing import Any, Literal, TypedDict

from zidep._typing import AnyMethod, NanPolicy, Scale, Seed, Statistic


class _Reading(TypedDict, total=False):
    strata: Any
    exposure: Any
    sample_weight: Any
    layer: str | None
    signed: bool
    nan_policy: NanPolicy


class _Comparing(_Reading, total=False):
    covariates: Any
    groups: Any
    coordinates: Any
    min_periods: int
    n_jobs: int | None
    progress: bool | None
    max_result_bytes: float


class _Listing(TypedDict, total=False):
    top: int | None
    fdr: float | None
    confidence_level: float | None
    n_resamples: int
    random_state: Seed


class MatrixKeywords(_Comparing, total=False):
    statistic: Statistic
    method: AnyMethod


class KendallKeywords(_Comparing, _Listing, total=False):
    counts: bool
    latent: bool


class PairsKeywords(KendallKeywords, total=False):
    method: AnyMethod


class BoundsKeywords(_Comparing, _Listing, total=False):
    scale: Scale
    method: AnyMethod
    ax: Any


class HeatmapKeywords(MatrixKeywords, total=False):
    fdr: float | None
    top: int | None
    order: Literal["cluster"] | None
    triangle: bool
    cmap: Any
    ax: Any


class JointTableKeywords(_Reading, total=False):
    max_bins: int | None
    ax: Any
