"""`zi_corr_diff`: the pairs whose association differs between two conditions."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd

from zidep._checks import check_table_size
from zidep._differences import Design, strongest_differences
from zidep._functions.notes import Notes, labelled_table
from zidep._functions.refusals import naming_ways_out
from zidep._input import (
    Columns,
    Rows,
    in_two_conditions,
    open_operands,
    rank_signed_columns,
    with_bands,
)
from zidep._options import MAX_RESULT_BYTES, Options, TableOptions
from zidep._pairwise import RankComparison, listed_pairs
from zidep._scoring.resampling import listed_columns
from zidep._typing import Array, Names, NanPolicy, RowsLike, TableLike

_N_COLUMNS = 11


@naming_ways_out
def zi_corr_diff(
    X: TableLike,
    Y: TableLike | Names = None,
    *,
    by: RowsLike,
    conditions: Collection[object] | None = None,
    top: int | None = None,
    fdr: float | None = None,
    confidence_level: float | None = None,
    strata: RowsLike = None,
    exposure: RowsLike = None,
    groups: RowsLike = None,
    sample_weight: RowsLike = None,
    layer: str | None = None,
    signed: bool = False,
    nan_policy: NanPolicy = "omit",
    n_jobs: int | None = None,
    progress: bool | None = None,
    max_result_bytes: float = MAX_RESULT_BYTES,
) -> pd.DataFrame:
    """List the pairs whose association differs between two conditions, strongest evidence first.

    Rho depends on the shares of zeros, so a column that is merely commoner in one condition seems
    to change all its associations. This test first makes each column equally common in both. A
    difference counts only if it shows both with and without that matching.

    Differences between donors' means count as association here, even with `groups`. To ask whether
    an association *within* donors differs, use `zi_corr_meta` with the condition as `moderator`.

    Parameters
    ----------
    X, Y : table
        As in `zi_corr_pairs`, but no compared column may have missing values.
    by : vector or name
        Each row's condition, or the name of a column of X or of an AnnData's ``obs``.
    conditions : pair of labels, optional
        The conditions (a, b). Rows of any other are left out. By default `by` must have two
        labels, which are taken in sorted order, or in that of a categorical.
    top : int, optional
        Keep at most this many pairs. Without `fdr`, their q-values are then upper bounds.
    fdr : float, optional
        Keep the Benjamini-Hochberg discoveries at this false discovery rate.
    confidence_level : float, optional
        Append difference_low and difference_high, an interval for the difference. It spans those
        with and without matching. With `groups` it is about new donors, and rests on the pair's own
        variance between them.
    strata : vector or table of labels, optional
        Compare the conditions only within a stratum, such as a cell type. One with fewer than two
        rows of either condition is left out.
    exposure : vector, optional
        Each row's depth, duration or area. It may be larger throughout one condition, as when that
        was read more deeply. Values that are tied across the conditions, such as months, are taken
        for durations, and are compared as they are.
    groups : vector of labels, optional
        Rows that belong together, such as a donor's cells. Without it, the result is about these
        rows and not about new donors. Each condition needs at least two groups. With four in each,
        or three that are alike, 100 pairs or more lend each other their variances. A p-value then
        depends on the table's other pairs.
    sample_weight : vector, optional
        Integers. A weight of 3 stands for three rows.
    layer, signed : optional
        As in `zi_corr_matrix`. A signed column cannot be thinned, so it is compared as it is.
    nan_policy : {"omit", "raise"}, default="omit"
        Whether a row that lacks its condition, stratum, exposure or group is left out or refused.
    n_jobs, progress, max_result_bytes : optional
        As in `zi_corr_matrix`.

    Returns
    -------
    DataFrame
        The columns x and y name the pair. rho_a and rho_b are what ``method="plugin"`` gives in
        each condition alone. matched_a and matched_b are rho once each column is equally common in
        both, and difference is matched_b - matched_a. Then come pvalue, qvalue, and the compared
        rows n_a and n_b. A pair with a column that is constant in one condition has p NaN, comes
        last and is not counted among the tests.

    See Also
    --------
    zi_corr_pairs : The associations within one set of rows.
    zi_corr_meta : Whether an association within donors changes with a property of theirs.
    zidep.plot.differences : Draw this table.

    References
    ----------
    Arends, Lyu, Mesfioui, Perrone and Trufin, "Spearman's rho for zero-inflated count data:
    formulation and attainable bounds", https://arxiv.org/abs/2503.13148v3.

    Agresti and Caffo, "Simple and effective confidence intervals for proportions and differences of
    proportions result from adding two successes and two failures", The American Statistician 54
    (2000), for the interval of rare columns.

    Ignatiadis and Sen, "Empirical partially Bayes multiple testing and compound chi-squared
    decisions", https://arxiv.org/abs/2303.02887, for the prior that is learnt from the pairs.

    Examples
    --------
    >>> import zidep
    >>> people = zidep.datasets.load_rand_hie(full=True).query("year == 1")
    >>> care = people[["doctor_visits", "other_visits"]]
    >>> found = zidep.zi_corr_diff(care, by=people["age"] >= 18)
    >>> found[["rho_a", "rho_b", "matched_a", "matched_b", "pvalue"]].round(2)
       rho_a  rho_b  matched_a  matched_b  pvalue
    0   0.06   0.12       0.06       0.07     0.3
    """
    options = Options.of_call(locals())
    listing = TableOptions.of_call(locals())
    with _advising_to_stack(X, Y):
        if by is None:
            raise ValueError("by must give each row's condition, or name a column; got None.")
        operands = open_operands(X, Y, options)
    n_columns = _N_COLUMNS if confidence_level is None else _N_COLUMNS + 2
    check_table_size(listing.n_listed(operands.overlap.n_pairs), n_columns, max_result_bytes)
    with _advising_to_stack(X, Y):
        rows, is_swapped = in_two_conditions(operands.read_rows(options), conditions)
        tables = [table.load() for table in operands.read_tables(rows, options, needs_counts=True)]
    if signed:
        tables = [rank_signed_columns(table, rows) for table in tables]
    x, y = tables[0], None if operands.y is None else tables[1]
    design = Design.of(rows, x.n_rows)
    found, matched = strongest_differences(x, y, operands.overlap, design, options, listing)
    check_table_size(len(found["x"]), n_columns, max_result_bytes)

    # The conditions are swapped only here, so that swapping them changes no digit.
    a, b = (1, 0) if is_swapped else (0, 1)
    i, j = found["x"], found["y"]
    table = {
        "x": i,
        "y": j,
        "rho_a": _rho_alone(x, i, y or x, j, _rows_of(rows, a), options),
        "rho_b": _rho_alone(x, i, y or x, j, _rows_of(rows, b), options),
        "matched_a": matched[a],
        "matched_b": matched[b],
        "difference": matched[b] - matched[a],
        "pvalue": found["pvalue"],
        "qvalue": found["qvalue"],
        "n_a": np.full(len(i), design.n[a], np.int64),
        "n_b": np.full(len(i), design.n[b], np.int64),
    }
    if confidence_level is not None:
        table |= {end: found[end] for end in ("difference_low", "difference_high")}
    assert rows.condition is not None
    labels = rows.condition.values
    names = [str(label) for label in labels[[a, b]].tolist()]
    if labels.name is not None:
        names = [f"{labels.name} = {name}" for name in names]
    return labelled_table(table, operands, Notes(rows=operands.describe(rows), conditions=names))


@contextmanager
def _advising_to_stack(X: TableLike, Y: TableLike | Names) -> Iterator[None]:
    """Two tables of about one width that cannot be read are probably one for each condition."""
    try:
        yield
    except (KeyError, ValueError) as error:
        shapes: list[tuple[int, ...]] = [getattr(table, "shape", ()) for table in (X, Y)]
        widths = [shape[1] for shape in shapes if len(shape) == 2]
        if len(widths) == 2 and 3 * min(widths) >= 2 * max(widths):
            error.args = (
                f"{error.args[0]} If X and Y hold one condition each, stack them into one table, "
                "as with pd.concat([X, Y], ignore_index=True), and give each row's condition as "
                "by. Y is for other columns of the same rows.",
            )
        raise


def _rows_of(rows: Rows, condition: int) -> Rows:
    """Return one condition's rows, as if they had been passed alone."""
    assert rows.condition is not None
    return with_bands(replace(rows, structure=None).where(rows.condition.codes == condition))


def _rho_alone(x: Columns, i: Array, y: Columns, j: Array, rows: Rows, options: Options) -> Array:
    if len(i) == 0:
        return np.zeros(0)
    (x_listed, i), (y_listed, j) = listed_columns(x, i), listed_columns(y, j)
    comparison = RankComparison(
        x_listed, y_listed, rows, options.settings._replace(method="plugin")
    )
    return listed_pairs(comparison, i, j, "estimate")["estimate"]
