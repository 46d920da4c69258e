"""`zi_corr_meta`: the pairs whose association repeats from one replicate to the next."""

from __future__ import annotations

import numpy as np
import pandas as pd

from zidep._checks import check_flag, check_range, check_table_size
from zidep._functions.notes import Notes, labelled_table
from zidep._functions.refusals import naming_ways_out
from zidep._input import Rows, open_operands
from zidep._options import MAX_RESULT_BYTES, Options, TableOptions
from zidep._replicates import (
    Replicates,
    check_replicates,
    check_sums_size,
    estimate_pairs,
    strongest_repeats,
)
from zidep._typing import Names, RowsLike, TableLike

_COLUMNS = ["x", "y", "rho", "rho_low", "rho_high", "n_agree", "n_replicates", "pvalue", "qvalue"]


@naming_ways_out
def zi_corr_meta(
    X: TableLike,
    Y: TableLike | Names = None,
    *,
    by: RowsLike,
    top: int | None = None,
    fdr: float | None = None,
    each: bool = False,
    confidence_level: float = 0.95,
    strata: RowsLike = None,
    exposure: RowsLike = None,
    covariates: RowsLike = None,
    sample_weight: RowsLike = None,
    layer: str | None = None,
    signed: bool = False,
    n_jobs: int | None = None,
    progress: bool | None = None,
    max_result_bytes: float = MAX_RESULT_BYTES,
) -> pd.DataFrame:
    """List the pairs whose association repeats across donors, sites or studies.

    Each replicate is analysed alone, and the test asks whether a new replicate would show the
    association on average. A pair that one donor carries does not pass. With 100 pairs or more, the
    pairs lend each other their variances, so a p-value depends a little on the other columns.

    Parameters
    ----------
    X, Y : table
        As in `zi_corr_pairs`. A backed or lazy AnnData is read a few replicates at a time. A column
        that is missing or constant throughout a replicate sits that replicate out. Values that are
        missing in only a part of one are refused.
    by : vector or name
        Each row's replicate, or the name of a column of X or of an AnnData's ``obs``.
    top : int, optional
        Keep at most this many pairs. Without `fdr`, their q-values are then upper bounds.
    fdr : float, optional
        Keep the Benjamini-Hochberg discoveries at this false discovery rate.
    each : bool, default=False
        Append each replicate's own rho, in a column named ``rho_<label>``.
    confidence_level : float, default=0.95
        The level of the interval for the mean rho.
    strata : vector or table of labels, optional
        Within a replicate, compare a row only with rows of the same label, such as its cell type.
    exposure, covariates : vector or table, optional
        As in `zi_corr_matrix`, but removed by least squares in each stratum of each replicate. A
        stratum then needs 30 rows, and three for each fitted column, or its rows are left out.
    sample_weight : vector, optional
        Integers. A weight of 3 stands for three rows.
    layer, signed, n_jobs, progress : optional
        As in `zi_corr_matrix`.
    max_result_bytes : int, default=16 GiB
        A larger result is refused before any work is done, and so are larger sums over the
        replicates. Those take 29 bytes for each pair, listed or not.

    Returns
    -------
    DataFrame
        The columns x and y name the pair. rho is the mean of the replicates' rho, weighted by the
        roots of their rows, and rho_low and rho_high are its interval. n_replicates could compare
        the pair, and n_agree of those have the sign of rho. pvalue and qvalue are for a mean of
        zero, and the strongest evidence comes first. A pair with fewer than two replicates has p
        NaN, comes last and is not counted among the tests.

    See Also
    --------
    zi_corr_pairs : The associations among these rows, with no claim about new replicates.
    zidep.plot.forest : Draw this table.

    Examples
    --------
    >>> import zidep
    >>> people = zidep.datasets.load_rand_hie(full=True).query("year == 1")
    >>> found = zidep.zi_corr_meta(people[["doctor_visits", "other_visits"]], by=people["site"])
    >>> found[["rho", "rho_low", "rho_high", "n_agree", "n_replicates"]].round(2)
        rho  rho_low  rho_high  n_agree  n_replicates
    0  0.09     0.05      0.13        6             6
    """
    options = Options.of_call(locals())
    listing = TableOptions(top=top, fdr=fdr)
    check_flag("each", each)
    check_range("confidence_level", confidence_level, 0, 1, ends="()")
    if by is None:
        raise ValueError("by must give each row's replicate, or name a column; got None.")
    operands = open_operands(X, Y, options, stays_on_disk=True)
    check_sums_size(operands.overlap, max_result_bytes)
    rows = operands.read_rows(options)
    check_replicates(rows)
    own_names = _names_of_each(rows) if each else []
    n_columns = len(_COLUMNS) + len(own_names)
    check_table_size(listing.n_listed(operands.overlap.n_pairs), n_columns, max_result_bytes)

    replicates = Replicates(operands, rows, options)
    found, used = strongest_repeats(replicates, operands.overlap, listing)
    check_table_size(len(found["x"]), n_columns, max_result_bytes)
    estimates, own = estimate_pairs(replicates, found["x"], found["y"], confidence_level, each)

    table = {name: (found | estimates)[name] for name in _COLUMNS}
    table.update(zip(own_names, own, strict=True))
    notes = Notes(
        rows=f"{operands.describe(rows, used.sum())} in {np.count_nonzero(used):,} replicates",
        is_symmetric=operands.overlap.is_square,
        confidence_level=float(confidence_level),
    )
    return labelled_table(table, operands, notes)


def _names_of_each(rows: Rows) -> list[str]:
    assert rows.condition is not None
    names = [f"rho_{label}" for label in rows.condition.values.tolist()]
    every = pd.Index(_COLUMNS + names)
    if every.has_duplicates:
        raise ValueError(
            f"each=True would give two columns the name {every[every.duplicated()][0]!r}. Rename "
            "that replicate in by."
        )
    return names
