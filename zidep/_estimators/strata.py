"""A fitted pair, stratum by stratum."""

import numpy as np
import pandas as pd

from zidep._core.bounds import normalize
from zidep._core.margins import ratio
from zidep._core.measures import Measure
from zidep._core.resampling.units import Groups
from zidep._core.segments import Segments
from zidep._core.table import Table
from zidep._core.testing.cumulants import Cumulants, null_cumulants
from zidep._core.testing.related import (
    allow_for_groups,
    extra_variance,
    group_within_strata,
    resemblance,
)
from zidep._core.testing.significance import log_pvalue, pvalue_from_log, statistic_of
from zidep._estimators.modelled import ModelledPair, ModelledRows
from zidep._estimators.sample import Sample
from zidep._pairwise import Quantity
from zidep._persistence.labels import levels_of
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
    *levels, _ = levels_of(sample.strata)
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
    if sample.counts_rows:
        null = Cumulants(*map(parts.sum, null_cumulants(table)))
        if sample.groups is not None:
            null = allow_for_groups(null, _variance_from_groups(table, sample.groups, parts))
        pvalue = pvalue_from_log(log_pvalue(parts.sum(statistic_of(table)), null, n))
    normalized = normalize(estimate, lower, upper)
    return dict(zip(_NAMES, (estimate, lower, upper, normalized, pvalue), strict=True))


def _variance_from_groups(table: Table, groups: Groups, parts: Segments) -> Array:
    """Give what the groups add to the variance in each part. NaN where there is only one."""
    stratum = table.strata.owner[groups.cell]
    u = table.x_margin.scores[table.x.level[groups.cell]] / table.total[stratum]
    v = table.y_margin.scores[table.y.level[groups.cell]] / table.total[stratum]
    part = parts.owner[stratum]
    by_part = np.split(part.argsort(kind="stable"), np.bincount(part).cumsum()[:-1])
    extra = np.full(parts.count, np.nan)
    for number, rows in enumerate(by_part):
        labels, group = np.unique(groups.group[rows], return_inverse=True)
        if len(labels) > 1:
            weights = groups.mass[rows]
            grouping = group_within_strata(group, weights, stratum[rows] - stratum[rows].min())
            x, y = resemblance(u[rows], weights, grouping), resemblance(v[rows], weights, grouping)
            extra[number] = extra_variance(x, y, weights.sum())
    return extra


def _from_models(kept: ModelledRows) -> dict[str, Array]:
    pair = ModelledPair(kept)
    strata = np.zeros(len(pair.weights), np.intp) if kept.strata is None else kept.strata
    found = [pair.within(strata == own, _NAMES) for own in np.unique(strata[kept.is_complete])]
    return {name: np.array([one[name] for one in found]) for name in _NAMES}
