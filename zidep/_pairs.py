"""`zi_corr_pairs`: a table of pairs, strongest evidence first."""

from typing import Any

import pandas as pd

from zidep._input import open_operands
from zidep._options import MAX_RESULT_BYTES
from zidep._pairwise import Job, search_pairs
from zidep._typing import Method, NanPolicy


def zi_corr_pairs(
    X: Any,
    Y: Any = None,
    *,
    top: int | None = None,
    fdr: float | None = None,
    method: Method = "arends",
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
    method, nan_policy, min_periods, n_jobs, progress, max_result_bytes
        As in `zi_corr_matrix`.

    Returns
    -------
    DataFrame
        The columns are x, y, n, rho, lower, upper, normalized, pvalue and qvalue. x and y hold
        labels, or positions if there are none. The order stays right where p underflows to 0, and
        ties go by position. A pair with a constant column or too few rows has p NaN, comes last
        and is not counted among the tests.

    Examples
    --------
    >>> import zidep
    >>> df = zidep.datasets.load_rand_hie()
    >>> zidep.zi_corr_pairs(df, top=2)[["x", "y", "rho", "upper"]].round(3)
                   x                    y    rho  upper
    0  doctor_visits  outpatient_spending  0.858  0.971
    1  doctor_visits        drug_spending  0.632  0.900
    """
    job = Job(method, min_periods, n_jobs, progress)
    x, y, pairs = search_pairs(
        open_operands(X, Y), job, nan_policy, top=top, fdr=fdr, max_result_bytes=max_result_bytes
    )
    pairs["x"] = x.names.to_flat_index().take(pairs["x"])
    pairs["y"] = y.names.to_flat_index().take(pairs["y"])
    return pd.DataFrame(pairs, copy=False)
