"""Read the exposure, and cut it into bands, inside which rows count as alike."""

from dataclasses import replace

import numpy as np
import pandas as pd

from zidep._input.values.labels import Labels
from zidep._input.values.reading import read_columns
from zidep._input.values.source import Source
from zidep._typing import Array

# Exposures that are equal but for rounding belong in one band.
_LEAST_WIDTH = 1e-9


def read_exposure(source: Source) -> Array:
    """Return the exposure as floats, with NaN where it is missing. Durations become days."""
    values = next(source.arrays())
    if values.dtype == object and pd.api.types.infer_dtype(values).startswith("timedelta"):
        values = pd.to_timedelta(values).to_numpy()
    if values.dtype.kind == "m":
        unit, _ = np.datetime_data(values.dtype)
        if unit in ("M", "Y"):  # These have no length in days.
            lengths = values / np.timedelta64(1, "Y")
        else:
            lengths = values / np.timedelta64(1, "D")
        source = replace(source, data=lengths[:, np.newaxis])
    return read_columns(source).as_floats(0)


def exposure_bands(exposure: Array, weights: Array | None, copies: Array | None) -> Labels:
    """Label each row with its band (docs/method.md). Each row stands for `copies` rows."""
    positive = exposure > 0
    # Bands are counted down from the largest exposure. Exposure 0 is a band of its own.
    step = np.full(len(exposure), -np.inf)
    top, width = 0.0, 1.0
    if positive.any():
        logs = np.log(exposure[positive])
        shares = None if weights is None else weights[positive] / weights.max()
        mean = np.average(logs, weights=shares)
        spread = np.sqrt(np.average((logs - mean) ** 2, weights=shares))
        n = len(logs) if copies is None else copies[positive].sum()
        top = exposure.max()
        width = max(min(1, 2 * spread) * n ** (-1 / 3), _LEAST_WIDTH)
        step[positive] = -np.floor((logs.max() - logs) / width)
    steps, codes = np.unique(step, return_inverse=True)
    with np.errstate(under="ignore"):
        low = top * np.exp((steps - 1) * width)
        high = top * np.exp(steps * width)
    low[np.isinf(steps)] = -np.inf
    return Labels(codes, pd.IntervalIndex.from_arrays(low, high, name="exposure"))
