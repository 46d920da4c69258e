"""`zi_corr_matrix`: one statistic for every pair of columns."""

from typing import Any

import pandas as pd

from zidep._input import open_operands
from zidep._options import MAX_RESULT_BYTES, check_choice
from zidep._pairwise import Job, check_result_size, compute_matrices
from zidep._typing import Method, NanPolicy, Statistic


def zi_corr_matrix(
    X: Any,
    Y: Any = None,
    *,
    statistic: Statistic = "rho",
    method: Method = "arends",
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
        or an Arrow table. A vector counts as one column.
    Y : table of shape (n_rows, n_y), optional
        Pair X's columns with these instead of with each other. Two pandas arguments are aligned
        on their index.
    statistic : {"rho", "normalized", "lower", "upper", "pvalue", "n"}, default="rho"
        "lower" and "upper" are the method's own bounds, and "n" counts a pair's complete rows.
    method : {"arends", "plugin"}, default="arends"
        See `ZISpearman`.
    nan_policy : {"omit", "raise"}, default="omit"
        With "omit", each pair uses its own complete rows.
    min_periods : int, default=2
        With fewer complete rows, every statistic but "n" is NaN.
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
    job = Job(method, min_periods, n_jobs, progress)
    operands = open_operands(X, Y)
    n_x, n_y = operands.shape
    check_result_size(f"A matrix of {n_x:,} by {n_y:,}", 8 * n_x * n_y, max_result_bytes)
    x, y = operands.read(nan_policy)
    (matrix,) = compute_matrices(x, y, job, statistic)
    if x.labels is None and y.labels is None:
        return matrix
    return pd.DataFrame(matrix, index=x.names.copy(), columns=y.names.copy(), copy=False)
