"""Type aliases shared by every layer."""

from collections.abc import Collection, Hashable, Iterable
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = sparse.csr_array | sparse.csc_array
Matrix: TypeAlias = Array | Sparse


class HasShape(Protocol):
    """A SciPy sparse matrix, a Polars or Arrow table, an AnnData and the like."""

    @property
    def shape(self) -> tuple[Any, ...]: ...


# What users pass. A `RowsLike` describes the rows: by values, by columns' names, or by several.
VectorLike: TypeAlias = ArrayLike | pd.Series | pd.Index | HasShape | Collection[object]
TableLike: TypeAlias = pd.DataFrame | VectorLike
Names: TypeAlias = Hashable | Iterable[Hashable]
RowsLike: TypeAlias = TableLike | str | int | None

Method: TypeAlias = Literal["arends", "plugin"]
# "spearman" is pandas' name for the default.
SpearmanMethod: TypeAlias = Literal[Method, "spearman"]
AnyMethod: TypeAlias = Literal[SpearmanMethod, "kendall"]
NanPolicy: TypeAlias = Literal["omit", "raise"]
Statistic: TypeAlias = Literal[
    "rho",
    "normalized",
    "lower",
    "upper",
    "pvalue",
    "n",
    "qvalue",
    "n_both",
    "expected_both",
    "latent",
    "rate",
]
Scale: TypeAlias = Literal["auto", "full", "normalized", "latent", "rate"]
Order: TypeAlias = Literal["cluster"] | Iterable[Hashable] | None
Alternative: TypeAlias = Literal["two-sided", "less", "greater"]
RankBy: TypeAlias = Literal["evidence", "rho", "normalized"]
Strategy: TypeAlias = Literal["ranking", "forward"]
TargetKind: TypeAlias = Literal["auto", "ordered", "classes"]
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
