"""A fitted pair, stratum by stratum."""

import numpy as np
import pandas as pd

from zidep._core.bounds import normalize
from zidep._core.margins import ratio
from zidep._core.measures import Measure
from zidep._core.segments import Segments
from zidep._core.table import Table
from zidep._core.testing.cumulants import Cumulants, null_cumulants
from zidep._core.testing.significance import log_pvalue, pvalue_from_log, statistic_of
from zidep._estimators.headline import compare_pair, measure_pair
from zidep._estimators.modelled import ModelledRows
from zidep._estimators.sample import RelatedRows, Sample
from zidep._input import Columns, Rows, factorize, index_levels
from zidep._pairwise import Quantity, measure_parts
from zidep._typing import Array

_NAMES: list[Quantity] = ["estimate", "lower", "upper", "normalized", "pvalue"]


def summarize_strata(sample: Sample, measure: Measure, bands: bool) -> pd.DataFrame:
    parts, labels = _parts(sample, bands)
    if sample.modelled is None:
        columns = _from_table(sample, measure, parts)
    else:
        columns = _from_models(sample.modelled)
    frame = pd.DataFrame({"n": parts.sum(sample.sizes).astype(np.int64), **columns})
    frame = frame.rename(columns={"estimate": measure.symbol})
    return frame if labels is None else frame[: len(labels)].set_axis(labels)


def _parts(sample: Sample, bands: bool) -> tuple[Segments, pd.Index | None]:
    """Say which of the table's strata make each row of the summary, and give the rows' labels."""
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


def _from_table(sample: Sample, measure: Measure, parts: Segments) -> dict[str, Array]:
    table = sample.whole_table()
    n = parts.sum(table.total)

    def mean(in_strata: Array) -> Array:
        return parts.sum(in_strata * ratio(table.total, parts.spread(n)))

    estimate = mean(measure.estimate(table))
    lower, upper = map(mean, measure.bounds(table.x_margin, table.y_margin))
    pvalue = np.full(parts.count, np.nan)
    related = sample.related_rows()
    if sample.counts_rows and related is not None:
        pvalue = _pvalues_of_related(table, related, parts)
    elif sample.counts_rows:
        null = Cumulants(*map(parts.sum, null_cumulants(table)))
        pvalue = pvalue_from_log(log_pvalue(parts.sum(statistic_of(table)), null, n))
    normalized = normalize(estimate, lower, upper)
    return dict(zip(_NAMES, (estimate, lower, upper, normalized, pvalue), strict=True))


def _pvalues_of_related(table: Table, related: RelatedRows, parts: Segments) -> Array:
    """Test each part's rows alone. One with a single group or place has no p-value."""
    ranks = np.column_stack([table.x.rank, table.y.rank])[related.cell]
    stratum = table.strata.owner[related.cell]
    part = parts.owner[stratum]
    by_part = np.split(part.argsort(kind="stable"), np.bincount(part).cumsum()[:-1])
    pvalues = np.full(parts.count, np.nan)
    for number, own in enumerate(by_part):
        rows = Rows(
            weights=related.mass[own],
            strata=factorize(stratum[own]),
            has_bands=True,  # Only bands can divide a part.
            relations=related.relations.take(own),
        )
        if len(own) and rows.has_pvalues:
            (pvalues[number],) = measure_pair(compare_pair(Columns(ranks[own]), rows), "pvalue")
    return pvalues


def _from_models(kept: ModelledRows) -> dict[str, Array]:
    strata = np.zeros(len(kept.is_complete), np.intp) if kept.strata is None else kept.strata
    masks = (strata == own for own in np.unique(strata[kept.is_complete]))
    found = list(measure_parts(compare_pair(*kept.as_input()), masks, _NAMES))
    return {name: np.concatenate([one[name] for one in found]) for name in _NAMES}
