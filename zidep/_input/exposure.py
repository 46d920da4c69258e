"""Cut exposure into bands, inside which rows count as alike."""

import numpy as np
import pandas as pd

from zidep._input.labels import Labels
from zidep._typing import Array


def exposure_bands(exposure: Array, weights: Array | None, n_rows: Array | None) -> Labels:
    """Label each row with its band (docs/method.md). Each stands for `n_rows` rows."""
    positive = exposure > 0
    band = np.full(len(exposure), np.inf)  # Exposure 0 is a band of its own.
    top, width = 0.0, 1.0
    if positive.any():
        logs = np.log(exposure[positive])
        shares = None if weights is None else weights[positive] / weights.max()
        spread = np.sqrt(np.average((logs - np.average(logs, 0, shares)) ** 2, 0, shares))
        n = len(logs) if n_rows is None else n_rows[positive].sum()
        # Exposures that are equal but for rounding belong in one band.
        top, width = exposure.max(), max(min(1, 2 * spread) * n ** (-1 / 3), 1e-9)
        band[positive] = np.floor((logs.max() - logs) / width)
    steps, codes = np.unique(-band, return_inverse=True)
    with np.errstate(under="ignore"):
        low, high = top * np.exp((steps - 1) * width), top * np.exp(steps * width)
    low[np.isinf(steps)] = -np.inf
    return Labels(codes, pd.IntervalIndex.from_arrays(low, high, name="exposure"))
