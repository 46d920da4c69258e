"""The options that `df.zi` forwards, so that editors can complete them.

A test ties each class to the signature of its function.
"""

from collections.abc import Collection
from typing import TYPE_CHECKING, Required, TypedDict

from zidep._typing import AnyMethod, NanPolicy, Order, RowsLike, Scale, Seed, Statistic

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap


class _Reading(TypedDict, total=False):
    strata: RowsLike
    exposure: RowsLike
    sample_weight: RowsLike
    layer: str | None
    signed: bool
    nan_policy: NanPolicy


class _Comparing(_Reading, total=False):
    covariates: RowsLike
    groups: RowsLike
    coordinates: RowsLike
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
    rate: bool


class PairsKeywords(KendallKeywords, total=False):
    method: AnyMethod


class DifferenceKeywords(_Reading, total=False):
    by: Required[RowsLike]
    conditions: Collection[object] | None
    top: int | None
    fdr: float | None
    confidence_level: float | None
    groups: RowsLike
    n_jobs: int | None
    progress: bool | None
    max_result_bytes: float


class MetaKeywords(TypedDict, total=False):
    by: Required[RowsLike]
    moderator: RowsLike
    groups: RowsLike
    top: int | None
    fdr: float | None
    each: bool
    confidence_level: float
    strata: RowsLike
    exposure: RowsLike
    covariates: RowsLike
    sample_weight: RowsLike
    layer: str | None
    signed: bool
    n_jobs: int | None
    progress: bool | None
    max_result_bytes: float


class BoundsKeywords(_Comparing, _Listing, total=False):
    scale: Scale
    method: AnyMethod
    ax: "Axes | None"


class HeatmapKeywords(MatrixKeywords, total=False):
    fdr: float | None
    top: int | None
    order: Order
    triangle: bool
    vmax: float | None
    cmap: "Colormap | str | None"
    ax: "Axes | None"


class JointTableKeywords(_Reading, total=False):
    max_bins: int | None
    ax: "Axes | None"
