"""A pair's estimate, bounds and p-value: from its table, or from the models of its covariates."""

from typing import NamedTuple

import numpy as np

from zidep._core.bounds import normalize
from zidep._core.margins import pool
from zidep._core.measures import MEASURES
from zidep._core.table import Table
from zidep._core.testing.cumulants import Cumulants, null_cumulants
from zidep._core.testing.related import Resemblance, allow_for_groups, extra_variance
from zidep._core.testing.significance import log_pvalue, pvalue_from_log, statistic_of
from zidep._input import Columns, Rows
from zidep._options import Settings
from zidep._pairwise import Comparison, check_adjustment, listed_pairs
from zidep._pairwise.sorted_rows import SortedRows
from zidep._pairwise.tiles.direct import resemblances
from zidep._results import Bounds
from zidep._typing import Array


class Headline(NamedTuple):
    """A table also gives the `bounds_in_strata`, and models the `latent` correlation."""

    estimate: float
    bounds: Bounds
    normalized: float
    pvalue: float
    bounds_in_strata: Array | None = None
    latent: float | None = None


def from_table(
    table: Table, counts_rows: bool, columns: Columns, rows: Rows, method: str
) -> Headline:
    if rows.has_bands:
        check_adjustment(Comparison(columns, None, rows, Settings()))
    measure, n = MEASURES[method], table.total
    bounds_in_strata = np.array(measure.bounds(table.x_margin, table.y_margin))
    estimate = pool(measure.estimate(table), n)
    lower, upper = pool(bounds_in_strata, n)
    has_pvalue = counts_rows and not rows.is_one_group
    return Headline(
        estimate=float(estimate),
        bounds=Bounds(float(lower), float(upper)),
        normalized=float(normalize(estimate, lower, upper)),
        pvalue=_pvalue(table, columns, rows) if has_pvalue else np.nan,
        bounds_in_strata=bounds_in_strata,
    )


def from_models(columns: Columns, rows: Rows, method: str) -> Headline:
    x, y = columns.take(np.array([0])), columns.take(np.array([1]))
    comparison = Comparison(x, y, rows, Settings(method, min_periods=0))
    check_adjustment(comparison)
    first = np.zeros(1, np.intp)
    found = listed_pairs(
        comparison, first, first, "estimate", "lower", "upper", "normalized", "pvalue", "latent"
    )
    estimate, lower, upper, normalized, pvalue, latent = (float(one) for (one,) in found.values())
    return Headline(estimate, Bounds(lower, upper), normalized, pvalue, latent=latent)


def _pvalue(table: Table, columns: Columns, rows: Rows) -> float:
    n = table.total.sum()
    null = Cumulants(*map(np.sum, null_cumulants(table)))
    if rows.tested_groups is not None:
        covariances, mates = resemblances(columns, SortedRows.of(rows, columns.n_rows))
        x, y = map(Resemblance, covariances, mates)
        null = allow_for_groups(null, extra_variance(x, y, n))
    return float(pvalue_from_log(log_pvalue(statistic_of(table).sum(), null, n)))
