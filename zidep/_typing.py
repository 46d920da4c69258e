"""Type aliases shared by every layer."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

Method: TypeAlias = Literal["arends", "plugin"]
NanPolicy: TypeAlias = Literal["omit", "raise"]
Statistic: TypeAlias = Literal["rho", "normalized", "lower", "upper", "pvalue", "n"]
Alternative: TypeAlias = Literal["two-sided", "less", "greater"]
RankBy: TypeAlias = Literal["evidence", "rho", "normalized"]
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
