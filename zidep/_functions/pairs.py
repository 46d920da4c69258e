"""`zi_corr_pairs`: a table of pairs, strongest evidence first."""

from __future__ import annotations

import pandas as pd

from zidep._checks import check_table_size
from zidep._core.measures.methods import MEASURES
from zidep._functions.intervals import groups_warning
from zidep._functions.notes import Notes, labelled_table
from zidep._functions.optional import OPTIONAL, appended_names
from zidep._input import Operands, Rows, open_by_columns
from zidep._options import MAX_RESULT_BYTES, Options, TableOptions
from zidep._pairwise import ESTIMATES, Comparison, listed_pairs, strongest_pairs
from zidep._scoring import compare
from zidep._typing import AnyMethod, Names, NanPolicy, RowsLike, Seed, TableLike

_COLUMNS = ["x", "y", "n", *ESTIMATES, "pvalue", "qvalue"]


def zi_corr_pairs(
    X: TableLike,
    Y: TableLike | Names = None,
    *,
    top: int | None = None,
    fdr: float | None = None,
    counts: bool = False,
    latent: bool = False,
    rate: bool = False,
    confidence_level: float | None = None,
    n_resamples: int = 1000,
    random_state: Seed = None,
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
) -> pd.DataFrame:
    """List pairs of columns with all their statistics, strongest evidence first.

    With `top` or `fdr` only candidates are kept in memory. The rows and their order are the same
    as if the whole table had been cut.

    Parameters
    ----------
    X : table of shape (n_rows, n_x)
        Without Y, each unordered pair of X's columns is listed once.
    Y : table of shape (n_rows, n_y), name or list of names, optional
        List each column of X with each column of Y instead. Names set those columns of X, or of an
        AnnData's ``obs``, against all the others.
    top : int, optional
        Keep at most this many pairs. Without `fdr`, their q-values are then upper bounds, since
        the p-values further down are not kept.
    fdr : float, optional
        Keep the Benjamini-Hochberg discoveries at this false discovery rate. Their q-values are
        exact.
    counts : bool, default=False
        Append the columns n_both and expected_both, which show the evidence in rows.
    latent : bool, default=False
        Append the latent correlation, as described in `zi_corr_matrix`.
    rate : bool, default=False
        Append the correlation of the hidden rates behind the counts, as described there too. Only
        the columns of the listed pairs are fitted.
    confidence_level : float, optional
        Append rho_low, rho_high, normalized_low and normalized_high, and with `latent` also
        latent_low and latent_high. They are `ZISpearman.bootstrap`'s intervals for the listed
        pairs, of which there may be 10,000, or 1,000 with covariates. An interval is NaN if too
        few rows have both values positive. Those of pairs picked for their evidence lean high. They
        are refused with `coordinates`. With `rate`, rate_low and rate_high follow, from a normal
        approximation that allows for `groups`.
    n_resamples : int, default=1000
        The number of bootstrap resamples.
    random_state : int, Generator or RandomState, optional
        The seed of the resamples. Every pair gets the same random numbers.
    method, strata, exposure, covariates, groups, coordinates, sample_weight : optional
        As in `zi_corr_matrix`. Weights that are not whole numbers give no p-values: `fdr` is then
        refused, and pairs are ordered by the size of the weighted classical Spearman correlation.
    layer, signed, nan_policy, min_periods, n_jobs, progress, max_result_bytes : optional
        As in `zi_corr_matrix`.

    Returns
    -------
    DataFrame
        The columns are x, y, n, rho, lower, upper, normalized, pvalue and qvalue; with
        ``method="kendall"``, rho is named tau. x and y hold labels, or positions if there are
        none. The order stays right where p underflows to 0, and ties go by position. A pair with a
        constant column or too few rows has p NaN, comes last and is not counted among the tests.

    See Also
    --------
    zi_corr_matrix : One statistic as a matrix. It describes the shared options.
    zidep.plot.bounds : Draw this table.

    References
    ----------
    Arends, Lyu, Mesfioui, Perrone and Trufin, "Spearman's rho for zero-inflated count data:
    formulation and attainable bounds", https://arxiv.org/abs/2503.13148v3.

    Examples
    --------
    >>> import zidep
    >>> df = zidep.datasets.load_rand_hie()
    >>> zidep.zi_corr_pairs(df, top=2)[["x", "y", "rho", "upper"]].round(3)
                   x                    y    rho  upper
    0  doctor_visits  outpatient_spending  0.858  0.971
    1     admissions   inpatient_spending  0.242  0.242
    """
    options = Options.of_call(locals())
    listing = TableOptions.of_call(locals(), counts=counts, latent=latent, rate=rate)
    with open_by_columns(X, Y, options) as operands:
        _, pairs = list_pairs(operands, options, listing)
    return pairs


def list_pairs(
    operands: Operands, options: Options, listing: TableOptions
) -> tuple[Comparison, pd.DataFrame]:
    """Test all pairs, and estimate those that stay."""
    names, asked = _COLUMNS + appended_names(listing), [OPTIONAL[name] for name in listing.asked]
    n_listed = listing.n_listed(operands.overlap.n_pairs)
    check_table_size(n_listed, len(names), options.max_result_bytes)
    for optional in asked:  # What even plain rows do not allow is refused before any are read.
        optional.check(Rows(), n_listed)
    x, y, rows = operands.read(
        options, needs_pvalues=listing.fdr is not None, for_rates="rate" in listing.asked
    )
    for optional in asked:
        optional.check(rows, n_listed)

    comparison = compare(x, y, rows, options.settings, operands)
    table = strongest_pairs(comparison, operands.overlap, listing, options.max_result_bytes)
    check_table_size(len(table["x"]), len(names), options.max_result_bytes)
    for optional in asked:
        optional.check(rows, len(table["x"]))
    table.update(listed_pairs(comparison, table["x"], table["y"], "n", *ESTIMATES).items())
    for optional in asked:
        table |= optional.of_pairs(comparison, table, listing)

    notes = Notes(rows=operands.describe(rows), is_symmetric=operands.overlap.is_square)
    if listing.confidence_level is not None:
        notes["confidence_level"] = float(listing.confidence_level)
        notes["has_few_groups"] = groups_warning(rows) is not None
    symbol = MEASURES[comparison.settings.method].symbol
    columns = {name.replace("estimate", symbol): table[name] for name in names}
    return comparison, labelled_table(columns, operands, notes)
