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
from zidep._pairwise import Comparison, Quantity, check_adjustment, listed_pairs
from zidep._results import Bounds
from zidep._typing import Array

ONLY_PAIR = np.zeros(1, np.intp), np.zeros(1, np.intp)


class Headline(NamedTuple):
    """A table also gives the `bounds_in_strata`, and models the `latent` correlation.

    `variance_ratio` is the quantity of that name if groups has several levels, and else 1.
    """

    estimate: float
    bounds: Bounds
    normalized: float
    pvalue: float
    bounds_in_strata: Array | None = None
    latent: float | None = None
    variance_ratio: float = 1.0


def from_table(
    table: Table, counts_rows: bool, columns: Columns, rows: Rows, method: str
) -> Headline:
    if rows.has_bands or rows.relations is not None:
        comparison = compare_pair(columns, rows)
        check_adjustment(comparison)
    measure, n = MEASURES[method], table.total
    bounds_in_strata = np.array(measure.bounds(table.x_margin, table.y_margin))
    estimate = pool(measure.estimate(table), n)
    lower, upper = pool(bounds_in_strata, n)
    pvalue, variance_ratio = np.nan, 1.0
    if counts_rows and rows.relations is None:
        pvalue = _pvalue_of_table(table)
    elif counts_rows and rows.has_pvalues:
        pvalue, variance_ratio = measure_pair(comparison, "pvalue")[0], _variance_ratio(comparison)
    return Headline(
        estimate=float(estimate),
        bounds=Bounds(float(lower), float(upper)),
        normalized=float(normalize(estimate, lower, upper)),
        pvalue=pvalue,
        bounds_in_strata=bounds_in_strata,
        variance_ratio=variance_ratio,
    )


def from_models(columns: Columns, rows: Rows, method: str) -> Headline:
    comparison = compare_pair(columns, rows, method)
    check_adjustment(comparison)
    estimate, lower, upper, normalized, pvalue, latent = measure_pair(
        comparison, "estimate", "lower", "upper", "normalized", "pvalue", "latent"
    )
    bounds, ratio = Bounds(lower, upper), _variance_ratio(comparison)
    return Headline(estimate, bounds, normalized, pvalue, latent=latent, variance_ratio=ratio)


def compare_pair(columns: Columns, rows: Rows, method: str = "plugin") -> Comparison:
    """Hand two columns to the engine, which does all that needs the rows themselves."""
    x, y = columns.take(np.array([0])), columns.take(np.array([1]))
    return Comparison(x, y, rows, Settings(method, min_periods=0))


def measure_pair(comparison: Comparison, *quantities: Quantity) -> list[float]:
    return [float(one) for (one,) in listed_pairs(comparison, *ONLY_PAIR, *quantities).values()]


def _variance_ratio(comparison: Comparison) -> float:
    if not comparison.rows.has_several_levels:
        return 1.0
    return measure_pair(comparison, "variance_ratio")[0]


def _pvalue_of_table(table: Table) -> float:
    null = Cumulants(*map(np.sum, null_cumulants(table)))
    return float(pvalue_from_log(log_pvalue(statistic_of(table).sum(), null, table.total.sum())))
