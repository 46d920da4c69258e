"""`zi_corr_pairs`: a table of pairs, strongest evidence first."""

from typing import Any

import pandas as pd

from zidep._checks import check_count, check_fdr, check_flag, check_result_size
from zidep._core.measures import MEASURES
from zidep._input import Operands, open_operands
from zidep._options import MAX_RESULT_BYTES, Options
from zidep._pairwise import PAIR_BYTES, Comparison, Quantity, compare, listed_pairs, strongest_pairs
from zidep._typing import AnyMethod, NanPolicy

_ESTIMATES: tuple[Quantity, ...] = ("n", "estimate", "lower", "upper", "normalized")
_COUNTS: tuple[Quantity, ...] = ("n_both", "expected_both")


def zi_corr_pairs(
    X: Any,
    Y: Any = None,
    *,
    top: int | None = None,
    fdr: float | None = None,
    counts: bool = False,
    method: AnyMethod = "arends",
    strata: Any = None,
    exposure: Any = None,
    sample_weight: Any = None,
    nan_policy: NanPolicy = "omit",
    min_periods: int = 2,
    n_jobs: int | None = None,
    progress: bool = False,
    max_result_bytes: float = MAX_RESULT_BYTES,
) -> pd.DataFrame:
    """List pairs of columns with all their statistics, strongest evidence first.

    With `top` or `fdr` only candidates are kept in memory. The rows and their order are the same
    as if the whole table had been cut.

    Parameters
    ----------
    X : table of shape (n_rows, n_x)
        Without Y, each unordered pair of X's columns is listed once.
    Y : table of shape (n_rows, n_y), optional
        List each column of X with each column of Y instead.
    top : int, optional
        Keep at most this many pairs. Without `fdr`, their q-values are then upper bounds, since
        the p-values further down are not kept.
    fdr : float, optional
        Keep the Benjamini-Hochberg discoveries at this false discovery rate. Their q-values are
        exact.
    counts : bool, default=False
        Append the columns n_both and expected_both, which show the evidence in rows.
    method, strata, exposure, sample_weight : optional
        As in `zi_corr_matrix`. Weights that are not whole numbers give no p-values: `fdr` is then
        refused, and pairs are ordered by the size of the weighted classical Spearman correlation.
    nan_policy, min_periods, n_jobs, progress, max_result_bytes : optional
        As in `zi_corr_matrix`.

    Returns
    -------
    DataFrame
        The columns are x, y, n, rho, lower, upper, normalized, pvalue and qvalue; with
        ``method="kendall"``, rho is named tau. x and y hold labels, or positions if there are
        none. The order stays right where p underflows to 0, and ties go by position. A pair with a
        constant column or too few rows has p NaN, comes last and is not counted among the tests.

    Examples
    --------
    >>> import zidep
    >>> df = zidep.datasets.load_rand_hie()
    >>> zidep.zi_corr_pairs(df, top=2)[["x", "y", "rho", "upper"]].round(3)
                   x                    y    rho  upper
    0  doctor_visits  outpatient_spending  0.858  0.971
    1     admissions   inpatient_spending  0.242  0.242
    """
    options = Options(
        method=method,
        strata=strata,
        exposure=exposure,
        sample_weight=sample_weight,
        nan_policy=nan_policy,
        min_periods=min_periods,
        n_jobs=n_jobs,
        progress=progress,
        max_result_bytes=max_result_bytes,
    )
    check_flag("counts", counts)
    operands = open_operands(X, Y, options)
    comparison, pairs = search(operands, options, top, fdr, counts)
    pairs["x"] = comparison.x.names.to_flat_index().take(pairs["x"].to_numpy())
    pairs["y"] = comparison.y.names.to_flat_index().take(pairs["y"].to_numpy())
    return pairs.rename(columns={"estimate": MEASURES[options.settings.method].symbol})


def search(
    operands: Operands, options: Options, top: int | None, fdr: float | None, counts: bool = False
) -> tuple[Comparison, pd.DataFrame]:
    """Test all pairs, and estimate those that stay. The table has positions in x and y."""
    if top is not None:
        check_count("top", top)
    check_fdr(fdr)
    most_bytes = options.max_result_bytes
    if fdr is None:  # How many pairs pass `fdr` shows only on the way.
        n_listed = operands.n_pairs if top is None else min(operands.n_pairs, top)
        check_result_size(f"A table of {n_listed:,} pairs", n_listed * PAIR_BYTES, most_bytes)
    comparison = compare(operands, options, needs_pvalues=fdr is not None)

    orders = operands.x_order, operands.y_order
    found = strongest_pairs(comparison, *orders, top=top, fdr=fdr, max_result_bytes=most_bytes)
    extra = _COUNTS if counts else ()
    columns = found._asdict() | listed_pairs(comparison, found.x, found.y, *_ESTIMATES, *extra)
    names = ["x", "y", *_ESTIMATES, "pvalue", "qvalue", *extra]
    return comparison, pd.DataFrame({name: columns[name] for name in names}, copy=False)
