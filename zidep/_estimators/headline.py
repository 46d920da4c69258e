"""A pair's estimate, bounds and p-value: from its table, or from the models of its covariates."""

from typing import NamedTuple

import numpy as np

from zidep._core.bounds import normalize
from zidep._core.margins import pool
from zidep._core.measures import MEASURES
from zidep._core.table import Table
from zidep._core.testing.cumulants import Cumulants, null_cumulants
from zidep._core.testing.significance import log_pvalue, pvalue_from_log, statistic_of
from zidep._input import Columns, Rows
from zidep._options import Settings
from zidep._pairwise import Comparison, check_adjustment, listed_pairs
from zidep._results import Bounds
from zidep._typing import Array

ONLY_PAIR = np.zeros(1, np.intp), np.zeros(1, np.intp)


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
    comparison = compare_pair(columns, rows, method)
    check_adjustment(comparison)
    found = listed_pairs(
        comparison, *ONLY_PAIR, "estimate", "lower", "upper", "normalized", "pvalue", "latent"
    )
    estimate, lower, upper, normalized, pvalue, latent = (float(one) for (one,) in found.values())
    return Headline(estimate, Bounds(lower, upper), normalized, pvalue, latent=latent)


def compare_pair(columns: Columns, rows: Rows, method: str = "plugin") -> Comparison:
    """Hand two columns to the engine, which does all that needs the rows themselves."""
    x, y = columns.take(np.array([0])), columns.take(np.array([1]))
    return Comparison(x, y, rows, Settings(method, min_periods=0))


def pvalue_of_rows(columns: Columns, rows: Rows) -> float:
    return float(listed_pairs(compare_pair(columns, rows), *ONLY_PAIR, "pvalue")["pvalue"][0])


def _pvalue(table: Table, columns: Columns, rows: Rows) -> float:
    if rows.tested_groups is not None:
        return pvalue_of_rows(columns, rows)
    null = Cumulants(*map(np.sum, null_cumulants(table)))
    return float(pvalue_from_log(log_pvalue(statistic_of(table).sum(), null, table.total.sum())))
