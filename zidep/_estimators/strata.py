"""A fitted pair, stratum by stratum."""

import numpy as np
import pandas as pd

from zidep._core.measures.methods import MEASURES
from zidep._core.numerics.segments import Segments
from zidep._input import index_levels
from zidep._scoring import Sample, scoring_for


def summarize_strata(sample: Sample, method: str, bands: bool) -> pd.DataFrame:
    parts, labels = _parts(sample, bands)
    columns = scoring_for(sample.rows).by_stratum(sample, method, parts)
    frame = pd.DataFrame({"n": parts.sum(sample.sizes).astype(np.int64), **columns})
    frame = frame.rename(columns={"estimate": MEASURES[method].symbol})
    return frame if labels is None else frame[: len(labels)].set_axis(labels)


def _parts(sample: Sample, bands: bool) -> tuple[Segments, pd.Index | None]:
    """Say which of the table's strata make each row of the summary, and return the rows' labels."""
    count = sample.table.strata.count
    if bands or not sample.has_bands or sample.strata is None:
        return Segments(np.arange(count), count), sample.strata
    *levels, _ = index_levels(sample.strata)
    if not levels:
        return Segments.of_lengths([count]), None
    # The strata are sorted, so the bands of one label are neighbours.
    labels = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]
    is_first = ~labels.duplicated()
    return Segments(is_first.cumsum() - 1, int(is_first.sum())), labels[is_first]
