"""Type aliases shared by every layer."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = sparse.csr_array | sparse.csc_array
Matrix: TypeAlias = Array | Sparse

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
]
Scale: TypeAlias = Literal["auto", "full", "normalized", "latent"]
Alternative: TypeAlias = Literal["two-sided", "less", "greater"]
RankBy: TypeAlias = Literal["evidence", "rho", "normalized"]
TargetKind: TypeAlias = Literal["auto", "ordered", "classes"]
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
