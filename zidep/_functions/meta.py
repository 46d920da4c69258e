"""`zi_corr_meta`: the pairs whose association repeats from one replicate to the next."""

from __future__ import annotations

import numpy as np
import pandas as pd

from zidep._checks import check_flag, check_range
from zidep._functions.notes import ModeratorNotes, Notes, labelled_table
from zidep._functions.refusals import naming_ways_out
from zidep._input import Moderator, open_by_rows
from zidep._options import MAX_RESULT_BYTES, Options, TableOptions
from zidep._replicates import ReplicateDesign, check_memory, strongest_repeats
from zidep._typing import Names, RowsLike, TableLike

_COLUMNS = ["x", "y", "rho", "rho_low", "rho_high", "n_agree", "n_replicates", "pvalue", "qvalue"]
_CHANGE = ["change", "change_low", "change_high"]


@naming_ways_out
def zi_corr_meta(
    X: TableLike,
    Y: TableLike | Names = None,
    *,
    by: RowsLike,
    moderator: RowsLike = None,
    groups: RowsLike = None,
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
    """List the pairs whose association repeats across donors, or changes with a property of them.

    Each replicate, such as a donor, site or year, is analysed alone. The test asks whether a new
    replicate would show the association on average, so a pair that one donor carries does not pass.
    With a `moderator`, it asks whether the association changes with that.

    With 100 pairs or more, the pairs lend each other their variances, so a p-value depends on the
    other columns.

    Parameters
    ----------
    X, Y : table
        As in `zi_corr_pairs`. A replicate sits a pair out if a column is missing throughout it, or
        is constant there although it is common elsewhere. Values that are missing in only a part of
        a replicate are refused.
    by : vector, table or names
        Each row's replicate. It may name columns of X or of an AnnData's ``obs``. Several columns
        are crossed.
    moderator : vector or name, optional
        A property of each replicate: two labels, ordered labels, a number or a date. Labels are
        taken in sorted order, or in that of a categorical, and ordered ones are equally far apart.
        A change in the columns' means, depths or overdispersion does not count as a change.
    groups : vector of labels or name, optional
        Replicates that belong together, such as one patient's slides, or one donor's samples before
        and after a treatment. The answer is then about new groups.
    top : int, optional
        Keep at most this many pairs. Without `fdr`, their q-values are then upper bounds.
    fdr : float, optional
        Keep the Benjamini-Hochberg discoveries at this false discovery rate.
    each : bool, default=False
        Append each replicate's own rho, in a column named ``rho_<label>``. The labels of several
        columns of `by` are joined with "_".
    confidence_level : float, default=0.95
        The level of the intervals.
    strata : vector or table of labels, optional
        Within a replicate, compare a row only with rows of the same label, such as its cell type.
        With a moderator, each stratum is compared only with the same stratum of other replicates.
    exposure, covariates : vector or table, optional
        As in `zi_corr_matrix`, but removed by least squares in each stratum of each replicate. A
        stratum then needs 30 rows, and three for each fitted column, or its rows are left out.
    sample_weight : vector, optional
        Integers. A weight of 3 stands for three rows.
    layer, signed, n_jobs, progress : optional
        As in `zi_corr_matrix`.
    max_result_bytes : int, default=16 GiB
        The call is refused before any work is done if its pairs would need more. That is 20 bytes
        for each pair, listed or not, or 60 with a moderator, and also the table and the tiles.

    Returns
    -------
    DataFrame
        The columns x and y name the pair. rho is the mean of the replicates' rho, weighted by the
        roots of their rows, and rho_low and rho_high are its interval. n_replicates count in that
        mean, and n_agree of those have its sign. pvalue and qvalue are for a mean of zero, and the
        strongest evidence comes first. A pair that too few replicates can compare has p NaN, comes
        last and is not counted among the tests.

        A moderator appends change, change_low and change_high. They say how much higher rho is at
        its second label or highest value than at its first or lowest, with each column equally
        common throughout. pvalue and qvalue are then for a change of zero.

    See Also
    --------
    zi_corr_pairs : The associations among these rows, with no claim about new replicates.
    zidep.plot.forest : Draw this table.

    References
    ----------
    Ignatiadis and Sen, "Empirical partially Bayes multiple testing and compound chi-squared
    decisions", https://arxiv.org/abs/2303.02887, for the prior that is learnt from the pairs.

    Arends, Lyu, Mesfioui, Perrone and Trufin, "Spearman's rho for zero-inflated count data:
    formulation and attainable bounds", https://arxiv.org/abs/2503.13148v3.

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
    check_flag("each", each)
    check_range("confidence_level", confidence_level, 0, 1, ends="()")
    listing = TableOptions(top=top, fdr=fdr, confidence_level=confidence_level)
    if by is None:
        raise ValueError("by must give each row's replicate, or name a column; got None.")

    with open_by_rows(X, Y, options) as operands:
        rows, overlap = operands.read_rows(options, has_replicates=True), operands.overlap
        design = ReplicateDesign.of(rows, overlap.n_pairs)
        names = _COLUMNS if moderator is None else _COLUMNS + _CHANGE
        own_names = _names_of_each(design, names) if each else []
        n_columns = len(names) + len(own_names)
        check_memory(overlap, design, options, listing, n_columns)
        tables = operands.read_tables(rows, options, needs_counts=moderator is not None)
        found, used = strongest_repeats(tables, overlap, design, options, listing, each, n_columns)

    table = {name: found.get(name, np.zeros(0, int if name[0] == "n" else float)) for name in names}
    table.update(zip(own_names, found.get("each", ()), strict=True))
    notes = Notes(
        rows=f"{operands.describe(rows, used.sum())} in {np.count_nonzero(used):,} replicates",
        is_symmetric=overlap.is_square,
        confidence_level=float(confidence_level),
        replicates=own_names,
    )
    if design.moderator is not None:
        notes["moderator"] = _describe(design.moderator)
    return labelled_table(table, operands, notes)


def _names_of_each(design: ReplicateDesign, others: list[str]) -> list[str]:
    assert design.rows.replicates is not None
    if design.rows.replicates.values.nlevels == 1:
        names = [f"rho_{label}" for label in design.labels]
    else:
        names = ["_".join(["rho", *map(str, label)]) for label in design.rows.replicates.values]
    every = pd.Index(others + names)
    if every.has_duplicates:
        raise ValueError(
            f"each=True would give two columns the name {every[every.duplicated()][0]!r}. Rename "
            "that replicate in by."
        )
    return names


def _describe(moderator: Moderator) -> ModeratorNotes:
    labels = moderator.labels.values
    is_of_days = isinstance(labels, pd.DatetimeIndex) and labels.is_normalized
    texts = pd.DatetimeIndex(labels).date if is_of_days else labels.tolist()
    places = np.zeros(len(labels))
    places[moderator.labels.codes] = moderator.values
    order = places.argsort()
    return ModeratorNotes(
        name="moderator" if labels.name is None else str(labels.name),
        labels=[f"{texts[k]:.6g}" if isinstance(texts[k], float) else str(texts[k]) for k in order],
        places=places[order].tolist(),
        of_replicates=moderator.values.tolist(),
    )
