"""`zi_corr_matrix`: one statistic for every pair of columns."""

from typing import Any

import numpy as np
import pandas as pd

from zidep._checks import check_choice, check_result_size
from zidep._core.significance import qvalues
from zidep._input import Operands, open_operands
from zidep._options import MAX_RESULT_BYTES, Options
from zidep._pairwise import Comparison, compare, matrices
from zidep._typing import AnyMethod, Array, NanPolicy, Statistic

# What the engine measures for the statistics that it does not know by name.
_QUANTITIES = {"rho": "estimate", "qvalue": "pvalue"}


def zi_corr_matrix(
    X: Any,
    Y: Any = None,
    *,
    statistic: Statistic = "rho",
    method: AnyMethod = "arends",
    strata: Any = None,
    exposure: Any = None,
    sample_weight: Any = None,
    nan_policy: NanPolicy = "omit",
    min_periods: int = 2,
    n_jobs: int | None = None,
    progress: bool = False,
    max_result_bytes: float = MAX_RESULT_BYTES,
) -> Any:
    """Compute one statistic for every pair of columns.

    Each cell is what `ZISpearman` gives for that pair. The diagonal is no exception: rho of a
    column with itself is below 1 if the column has zeros.

    Parameters
    ----------
    X : table of shape (n_rows, n_x)
        Non-negative counts or amounts: an array, a SciPy sparse matrix, a pandas or Polars frame,
        an Arrow table or an AnnData. A vector counts as one column.
    Y : table of shape (n_rows, n_y), optional
        Pair X's columns with these instead of with each other. pandas arguments, the vectors
        below among them, are aligned on their index.
    statistic : str, default="rho"
        - "rho": the estimate, which is tau for ``method="kendall"``.
        - "lower", "upper": the method's own bounds.
        - "normalized": the estimate as a share of the bound on its side.
        - "pvalue", "qvalue": the test of independence, alone and adjusted for all pairs as in
          `zi_corr_pairs`. Without Y, "qvalue" is NaN on the diagonal.
        - "n": the pair's complete rows.
        - "n_both", "expected_both": the rows where both values are positive, as observed and as
          expected under independence within the strata.
    method : {"arends", "plugin", "spearman", "kendall"}, default="arends"
        See `ZISpearman` for the first three, and `ZIKendall`.
    strata : vector or table of labels, optional
        Compare a row only with rows of the same label, such as its batch or region. Several
        columns of labels are crossed. If X is a pandas frame, this may name its columns, which
        then leave the comparison. For an AnnData it may name columns of ``obs``.
    exposure : vector, optional
        Each row's depth, duration or area. A row is compared only with rows of nearly the same
        exposure. It may name a column, as `strata` may.
    sample_weight : vector, optional
        Whole numbers count repeated rows. Other weights give estimates and bounds but no
        p-values, and the three counts then ignore them. It may name a column, as `strata` may.
    nan_policy : {"omit", "raise"}, default="omit"
        With "omit", each pair uses its own complete rows. A missing label or exposure
        counts as a missing value.
    min_periods : int, default=2
        With fewer complete rows, every statistic but the three counts is NaN.
    n_jobs : int, optional
        The number of threads. None means 1, unless `joblib.parallel_config` says otherwise, and
        -1 means all cores. The result does not depend on it.
    progress : bool, default=False
        Show a progress bar. It needs tqdm.
    max_result_bytes : int, default=16 GiB
        A larger result is refused before any work is done.

    Returns
    -------
    DataFrame or ndarray of shape (n_x, n_y)
        A labelled pandas frame if X or Y has labels. Without Y, n_y is n_x.

    See Also
    --------
    zi_corr_pairs : All statistics, a row for each pair, without holding the matrix.

    Examples
    --------
    >>> import zidep
    >>> df = zidep.datasets.load_rand_hie()[["doctor_visits", "admissions"]]
    >>> zidep.zi_corr_matrix(df).round(3)
                   doctor_visits  admissions
    doctor_visits          0.971       0.114
    admissions             0.114       0.245
    """
    check_choice("statistic", statistic, Statistic)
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
    operands = open_operands(X, Y, options)
    check_matrix_size(operands, options)
    comparison = compare(operands, options)
    matrix = compute_matrices(comparison, statistic)[statistic]
    x, y = comparison.x, comparison.y
    if x.labels is None and y.labels is None:
        return matrix
    return pd.DataFrame(matrix, index=x.names.copy(), columns=y.names.copy(), copy=False)


def check_matrix_size(operands: Operands, options: Options) -> None:
    n_x, n_y = operands.shape
    check_result_size(f"A matrix of {n_x:,} by {n_y:,}", 8 * n_x * n_y, options.max_result_bytes)


def compute_matrices(comparison: Comparison, *statistics: str) -> dict[str, Array]:
    """Give several statistics, or quantities of the engine, from one pass over the pairs."""
    quantities: list[Any] = [_QUANTITIES.get(name, name) for name in statistics]
    found = matrices(comparison, *dict.fromkeys(quantities))
    results = {name: found[quantity] for name, quantity in zip(statistics, quantities, strict=True)}
    if "normalized" in results and comparison.is_symmetric:
        matrix = results["normalized"]
        np.fill_diagonal(matrix, np.sign(matrix.diagonal()))  # Rounding would miss 1.
    if "qvalue" in results:
        pvalues = found["pvalue"].copy() if "pvalue" in results else found["pvalue"]
        results["qvalue"] = _as_qvalues(pvalues, comparison.is_symmetric)
    return results


def _as_qvalues(matrix: Array, is_symmetric: bool) -> Array:
    """Adjust a matrix of p-values. A symmetric one is overwritten, and counts each pair once."""
    if not is_symmetric:
        return qvalues(matrix.ravel()).reshape(matrix.shape)
    above = ~np.tri(len(matrix), dtype=bool)
    adjusted = qvalues(matrix[above])
    matrix[above] = adjusted
    matrix.T[above] = adjusted
    np.fill_diagonal(matrix, np.nan)
    return matrix
