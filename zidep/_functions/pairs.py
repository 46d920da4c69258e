"""`zi_corr_pairs`: a table of pairs, strongest evidence first."""

import numpy as np
import pandas as pd

from zidep._checks import as_generator, check_result_size, reseed
from zidep._core.measures import MEASURES
from zidep._functions.intervals import (
    check_number_of_intervals,
    check_rows_for_intervals,
    groups_warning,
    table_of_intervals,
)
from zidep._functions.notes import Notes, attach
from zidep._input import Operands, Rows, open_operands
from zidep._options import MAX_RESULT_BYTES, Options, TableOptions
from zidep._pairwise import (
    ESTIMATES,
    PAIR_BYTES,
    Comparison,
    Quantity,
    listed_pairs,
    strongest_pairs,
)
from zidep._scoring import check_latent, compare
from zidep._scoring.resampling import Resampler, coordinates_error
from zidep._typing import AnyMethod, Names, NanPolicy, RowsLike, Seed, TableLike

_ESTIMATES: tuple[Quantity, ...] = ("n", *ESTIMATES)


def zi_corr_pairs(
    X: TableLike,
    Y: TableLike | Names = None,
    *,
    top: int | None = None,
    fdr: float | None = None,
    counts: bool = False,
    latent: bool = False,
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
    confidence_level : float, optional
        Append rho_low, rho_high, normalized_low and normalized_high, and with `latent` also
        latent_low and latent_high. They are `ZISpearman.bootstrap`'s intervals for the listed
        pairs, of which there may be 10,000, or 1,000 with covariates. An interval is NaN if too
        few rows have both values positive. Those of pairs picked for their evidence lean high. They
        are refused with `coordinates`.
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
    listing = TableOptions(top, fdr, counts, latent, confidence_level, n_resamples, random_state)
    _, pairs = list_pairs(open_operands(X, Y, options), options, listing)
    return pairs


def list_pairs(
    operands: Operands, options: Options, listing: TableOptions
) -> tuple[Comparison, pd.DataFrame]:
    """Test all pairs, and estimate those that stay."""
    top, fdr, most_bytes = listing.top, listing.fdr, options.max_result_bytes
    resampler = _resampler(listing, options)
    n_pairs = operands.overlap.n_pairs
    # How many pairs pass `fdr` shows only on the way.
    n_listed = 0 if fdr is not None else min(n_pairs, top or n_pairs)
    if resampler is not None:  # Before the values are read, take the higher limit.
        check_number_of_intervals(n_listed, Rows())
    check_result_size(f"A table of {n_listed:,} pairs", n_listed * PAIR_BYTES, most_bytes)

    comparison = compare(operands, options, needs_pvalues=fdr is not None)
    if resampler is not None:
        check_rows_for_intervals(comparison.rows)
        check_number_of_intervals(n_listed, comparison.rows)
    found = strongest_pairs(
        comparison, operands.overlap, top=top, fdr=fdr, max_result_bytes=most_bytes
    )
    if resampler is not None:
        check_number_of_intervals(len(found.x), comparison.rows)
    extra: list[Quantity] = []
    if listing.counts:
        extra += ["n_both", "expected_both"]
    if listing.latent:
        check_latent(comparison)
        extra += ["latent"]
    measured = found._asdict() | listed_pairs(comparison, found.x, found.y, *_ESTIMATES, *extra)
    columns = {name: measured[name] for name in ("x", "y", *_ESTIMATES, "pvalue", "qvalue", *extra)}
    if resampler is not None:
        defined = ~np.isnan(columns["normalized"])
        columns |= table_of_intervals(
            comparison, found.x, found.y, defined, resampler, listing.latent
        )
    table = _with_labels(pd.DataFrame(columns, copy=False), comparison)
    notes = Notes(rows=operands.describe(comparison.rows), is_symmetric=operands.overlap.is_square)
    if listing.confidence_level is not None:
        notes["confidence_level"] = float(listing.confidence_level)
        notes["has_few_groups"] = groups_warning(comparison.rows) is not None
    return comparison, attach(table, notes)


def _with_labels(pairs: pd.DataFrame, comparison: Comparison) -> pd.DataFrame:
    """Name the columns in x and y, and call the estimate rho or tau."""
    pairs["x"] = comparison.x.names.to_flat_index().take(pairs["x"].to_numpy())
    pairs["y"] = comparison.y.names.to_flat_index().take(pairs["y"].to_numpy())
    symbol = MEASURES[comparison.settings.method].symbol
    pairs.columns = [name.replace("estimate", symbol) for name in pairs.columns]
    return pairs


def _resampler(listing: TableOptions, options: Options) -> Resampler | None:
    if listing.confidence_level is None:
        return None
    if options.rows.coordinates is not None:
        raise coordinates_error()
    rng = as_generator(listing.random_state)
    method = options.settings.method
    resampler = Resampler(method, listing.n_resamples, listing.confidence_level, rng)
    reseed(rng)  # The resampler has a copy of it.
    return resampler
