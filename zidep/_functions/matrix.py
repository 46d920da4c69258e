"""`zi_corr_matrix`: one statistic for every pair of columns."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Unpack, overload

import numpy as np
import pandas as pd

from zidep._checks import check_choice, check_result_size
from zidep._core.measures.methods import MEASURES
from zidep._core.testing.significance import qvalues
from zidep._functions.keywords import MatrixKeywords
from zidep._functions.notes import Notes, attach
from zidep._functions.optional import is_from_tiles, matrix_of
from zidep._input import Operands, Overlap, open_by_columns
from zidep._options import MAX_RESULT_BYTES, Options
from zidep._pairwise import Comparison, RankComparison
from zidep._scoring import compare
from zidep._typing import AnyMethod, Array, Names, NanPolicy, RowsLike, Statistic, TableLike


@overload
def zi_corr_matrix(  # type: ignore[overload-overlap]
    X: pd.DataFrame | pd.Series, Y: TableLike | Names = None, **options: Unpack[MatrixKeywords]
) -> pd.DataFrame: ...


@overload
def zi_corr_matrix(  # type: ignore[overload-overlap]
    X: TableLike, Y: pd.DataFrame | pd.Series, **options: Unpack[MatrixKeywords]
) -> pd.DataFrame: ...


@overload
def zi_corr_matrix(
    X: Array | list[Any], Y: Array | list[Any] | None = None, **options: Unpack[MatrixKeywords]
) -> Array: ...


@overload
def zi_corr_matrix(
    X: TableLike, Y: TableLike | Names = None, **options: Unpack[MatrixKeywords]
) -> pd.DataFrame | Array: ...


def zi_corr_matrix(
    X: TableLike,
    Y: TableLike | Names = None,
    *,
    statistic: Statistic = "rho",
    method: AnyMethod = "arends",
    strata: RowsLike = None,
    exposure: RowsLike = None,
    covariates: RowsLike = None,
    groups: RowsLike = None,
    coordinates: RowsLike = None,
    sample_weight: RowsLike = None,
    layer: str | None = None,
    signed: bool = False,
    nan_policy: NanPolicy = "omit",
    min_periods: int = 2,
    n_jobs: int | None = None,
    progress: bool | None = None,
    max_result_bytes: float = MAX_RESULT_BYTES,
) -> pd.DataFrame | Array:
    """Compute one statistic for every pair of columns.

    Each cell is what `ZISpearman` gives for that pair. The diagonal is no exception: rho of a
    column with itself is below 1 if the column has zeros.

    Parameters
    ----------
    X : table of shape (n_rows, n_x)
        Non-negative counts or amounts: an array, a SciPy sparse matrix, a pandas or Polars frame,
        an Arrow table or an AnnData. A vector counts as one column.
    Y : table of shape (n_rows, n_y), name or list of names, optional
        Pair X's columns with these instead of with each other. Names set those columns of X, or of
        an AnnData's ``obs``, against all the others. Arguments with row labels, the vectors below
        among them, are aligned on those.
    statistic : str, default="rho"
        - "rho": the estimate, which is tau for ``method="kendall"``.
        - "lower", "upper": the method's own bounds.
        - "normalized": the estimate as a share of the bound on its side.
        - "latent": the correlation of a Gaussian copula, as in the polychoric correlation. It
          is the same for every method. It can be compared between pairs, unless the counts are
          noisy readings of a hidden rate, as those of genes and taxa are.
        - "rate": the correlation of the logarithms of those hidden rates, if each count is Poisson
          given its rate. It is the same for rare and for common counts, at any depth and for every
          method. It needs raw counts, and is NaN for a column that varies no more than counting
          noise would.
        - "pvalue", "qvalue": the test of independence, alone and adjusted for all pairs as in
          `zi_corr_pairs`. Without Y, "qvalue" is NaN on the diagonal.
        - "n": the pair's complete rows.
        - "n_both", "expected_both": the rows where both values are positive, as observed and as
          expected under independence within the strata, or given the covariates.
    method : {"arends", "plugin", "spearman", "kendall"}, default="arends"
        See `ZISpearman` for the first three, and `ZIKendall`.
    strata : vector or table of labels, optional
        Compare a row only with rows of the same label, such as its batch or region. Several
        columns of labels are crossed. If X is a frame, this may name its columns, which
        then leave the comparison. For an AnnData it may name columns of ``obs``.
    exposure : vector, optional
        Each row's depth, duration or area. A row is compared only with rows of nearly the same
        exposure. It may name a column, as `strata` may.
    covariates : vector or table, optional
        Score each row against what its own covariates predict, by a model for each column.
        They may be numbers of any sign, dates, booleans, text or categoricals, or names as for
        `strata`, with at most 1,000 labels in all. A date removes a trend and the seasons. Any
        strata and exposure then go into the model too. "arends" and "plugin" give the same value,
        and "kendall" is refused.
    groups : vector or table of labels, optional
        Rows that belong together, such as one person's years. The estimates stay as they are, and
        p-values allow for the groups. Several groupings may be nested or crossed. It may name
        columns, as `strata` may.
    coordinates : vector or table, optional
        Each row's time or place: one column of dates or durations, or one to three of numbers in
        one unit. The estimates stay as they are, and p-values allow for near rows being alike.
        It may name columns, as `strata` may, or an entry of an AnnData's ``obsm``.
    sample_weight : vector, optional
        An integer weight of 3 stands for three rows of the same group. Other weights give estimates
        and bounds but no p-values, and the three counts then ignore them. It may name a column.
    layer : str, optional
        The layer of an AnnData to read, in place of its ``X``.
    signed : bool, default=False
        Read a column with negative values by its ranks, without any zeros, instead of refusing it.
        It is not for log-ratios or other normalized counts, which invent associations.
    nan_policy : {"omit", "raise"}, default="omit"
        With "omit", each pair uses its own complete rows. A row that lacks a label, an exposure, a
        covariate or a coordinate is left out.
    min_periods : int, default=2
        With fewer complete rows, every statistic but the three counts is NaN.
    n_jobs : int, optional
        The number of threads. None means 1, unless `joblib.parallel_config` says otherwise, and
        -1 means all cores. The result does not depend on it.
    progress : bool, optional
        Show a progress bar for each stage, and say when a kernel is compiled. By default the bars
        appear once a call has taken five seconds, in a terminal or a notebook only.
    max_result_bytes : int, default=16 GiB
        A larger result is refused before any work is done.

    Returns
    -------
    DataFrame or ndarray of shape (n_x, n_y)
        A labelled pandas frame if X or Y has labels. Without Y, n_y is n_x.

    See Also
    --------
    zi_corr_pairs : All statistics, a row for each pair, without holding the matrix.
    ZISpearman : One pair, with the components of its rho.

    References
    ----------
    Arends, Lyu, Mesfioui, Perrone and Trufin, "Spearman's rho for zero-inflated count data:
    formulation and attainable bounds", https://arxiv.org/abs/2503.13148v3.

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
    options = Options.of_call(locals())
    with open_by_columns(X, Y, options) as operands:
        return _labelled_matrix(operands, options, statistic)


def _labelled_matrix(
    operands: Operands, options: Options, statistic: Statistic
) -> pd.DataFrame | Array:
    check_matrix_size(operands, options)
    x, y, rows = operands.read(options, for_rates=statistic == "rate")
    if statistic not in ("pvalue", "qvalue"):  # Only a test needs the related rows.
        rows = replace(rows, structure=None)
    if is_from_tiles(statistic):
        comparison = compare(x, y, rows, options.settings, operands)
    else:  # It needs none of the ranks or models that `compare` prepares and checks.
        comparison = RankComparison(x, y, rows, options.settings)
    matrix = _compute_matrix(comparison, operands.overlap, statistic)
    x, y = comparison.x, comparison.y
    if x.labels is None and y.labels is None:
        return matrix
    frame = pd.DataFrame(matrix, index=x.names.copy(), columns=y.names.copy(), copy=False)
    symbol = MEASURES[comparison.settings.method].symbol
    return attach(
        frame, Notes(rows=operands.describe(comparison.rows), statistic=statistic, symbol=symbol)
    )


def check_matrix_size(operands: Operands, options: Options) -> None:
    n_x, n_y = operands.overlap.shape
    check_result_size(f"A matrix of {n_x:,} by {n_y:,}", 8 * n_x * n_y, options.max_result_bytes)


def quantity_of(statistic: Statistic) -> str:
    """Say what the engine has to measure for a statistic."""
    if statistic == "rho":
        return "estimate"
    return "pvalue" if statistic == "qvalue" else statistic


def adjust_in_place(pvalues: Array, overlap: Overlap) -> None:
    """Turn a matrix of p-values into q-values. A pair with two cells is one test."""
    is_pair = overlap.is_pair()
    pvalues[is_pair] = qvalues(pvalues[is_pair])
    pvalues[overlap.x, overlap.y] = np.nan
    overlap.mirror(pvalues)


def _compute_matrix(comparison: Comparison, overlap: Overlap, statistic: Statistic) -> Array:
    matrix = matrix_of(comparison, quantity_of(statistic))
    if statistic == "normalized" and comparison.is_symmetric:
        np.fill_diagonal(matrix, np.sign(matrix.diagonal()))  # Rounding would miss 1.
    if statistic == "qvalue":
        adjust_in_place(matrix, overlap)
    return matrix
