"""Check that the bands of exposure, or the models of the covariates, have done their job."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from zidep._core.testing.autocovariance import Scores
from zidep._core.testing.cycles import shared_cycle
from zidep._core.testing.extent import DAY, WEEK, YEAR
from zidep._covariates.fitted import FittedColumn
from zidep._input import CheckedTable, Columns, Rows, could_be_labels
from zidep._options import Settings
from zidep._pairwise.assemble import matrices
from zidep._pairwise.comparison import Comparison, ModelComparison, RankComparison
from zidep._pairwise.tiling import BlockedColumns
from zidep._typing import Array
from zidep._warnings import list_some, warn

_BEYOND_CHANCE = 4.5
_MOST_JUDGED, _MOST_EXACT = 24, 2**20
_CYCLE_NAMES = {YEAR: "yearly", WEEK: "weekly", DAY: "daily"}


def warn_of_shared_cycle(comparison: Comparison) -> None:
    structure, rows = comparison.rows.structure, comparison.sorted_rows
    if structure is None or not structure.are_dates or rows.dependence is None:
        return
    assert structure.places is not None
    days = np.zeros(comparison.x.n_rows)
    days[comparison.rows.pick(np.arange(len(days)))] = structure.places[:, 0]

    judged = _some_pairs(comparison)
    if cycle := shared_cycle(*judged, days[rows.order], rows.masses, rows.dependence):
        warn(
            f"The columns share a {_CYCLE_NAMES[cycle.period]} cycle, which coordinates alone "
            "cannot allow for. Pairs can look associated through it, so their p-values are too "
            "small. Pass the date in covariates too, which removes the cycle."
        )


def warn_of_unlike_cycles(comparison: ModelComparison) -> None:
    """Warn if the labels of the strata or of a covariate have cycles that the models lack."""
    covariates, rows = comparison.rows.covariates, comparison.sorted_rows
    dates = [covariate for covariate in covariates if covariate.kind == "date"]
    labellings = [each for each in covariates if each.is_labels and np.ptp(each.values) > 0]
    if not (dates and labellings and rows.has_pvalues):
        return
    judged = _some_pairs(comparison)
    for date, labels in itertools.product(dates, labellings):
        cycle = shared_cycle(*judged, date.values, rows.masses, rows.dependence, labels.values)
        if cycle is None:
            continue
        where, advice = f"labels of {labels.name}", "Pass it as strata, which get their own cycles."
        if labels.kind == "strata":
            where = "strata"
            advice = (
                "They are too small or too many to get their own. Pass fewer, larger strata whose "
                "cycles are alike, such as regions, and the present ones as covariates."
            )
        warn(
            f"The {_CYCLE_NAMES[cycle.period]} cycle differs between the {where}. Pairs can look "
            f"associated through it, so their p-values are too small. {advice}"
        )
        return


def _some_pairs(comparison: Comparison) -> tuple[Scores, Scores, Array]:
    """Return the scores of a few columns on each side, and the mask of their pairs."""

    def some_scores(side: BlockedColumns) -> Scores:
        return comparison.row_scores(side, side.columns.spread_by_density(_MOST_JUDGED))

    x = some_scores(comparison.x_side)
    y = x if comparison.is_symmetric else some_scores(comparison.y_side)
    is_pair = np.ones((len(x.n), len(y.n)), dtype=bool)
    return x, y, np.triu(is_pair, 1) if comparison.is_symmetric else is_pair


def warn_of_drift(z: pd.Series) -> None:
    """Warn if both columns of some pair still follow the exposure inside its bands.

    That shifts the pair's z by about z_x z_y / sqrt(n), where each z is against the exposure.
    """
    if len(z) < 2:
        return
    if (z < 0).mean() > 0.5:
        cause = (
            "They fall as the exposure rises, which happens when values have already been divided "
            "by it. Pass the raw counts."
        )
    else:
        cause = (
            "This happens with large, regular counts; see the manual on comparing like with like."
        )
    warn(
        f"{len(z):,} columns still follow the exposure inside its bands: {list_some(z.index)}. "
        "Pairs among them can look associated through the exposure alone, so their p-values are "
        f"too small. {cause}"
    )


def drifting_on_both_sides(comparison: Comparison) -> pd.Series:
    def find(side: BlockedColumns) -> pd.Series:
        rows = comparison.rows
        if not rows.has_frequency_weights:
            return drifting(side.columns, rows, comparison.settings)
        # This encodes the side once, for the comparison too.
        return _beyond_chance(comparison.on_same_rows(_exposure_of(rows, side.columns), side))

    return _on_both_sides(comparison, find)


def drifting(columns: CheckedTable, rows: Rows, settings: Settings) -> pd.Series:
    """Return the z of each column that follows the exposure, the largest first."""
    if not rows.has_frequency_weights:  # Such weights allow no test.
        rows = replace(rows, weights=None, has_frequency_weights=True)
    return _beyond_chance(RankComparison(_exposure_of(rows, columns), columns, rows, settings))


def _exposure_of(rows: Rows, columns: CheckedTable) -> Columns:
    """For very many rows, 16 bits of its logarithm tell as much, and are far cheaper to sort."""
    assert rows.exposure is not None
    values = rows.exposure
    if len(values) > _MOST_EXACT and values.any():
        logs = np.log(np.maximum(values, values.min(where=values > 0, initial=np.inf)))
        steps = (logs - logs.min()) * ((2**16 - 2) / max(np.ptp(logs), 1e-300))
        values = np.where(values > 0, steps + 1, 0).astype(np.uint16)
    exposure = np.zeros((columns.n_rows, 1), values.dtype)
    exposure[slice(None) if rows.kept is None else rows.kept, 0] = values
    return Columns(exposure)


def _beyond_chance(against_exposure: Comparison) -> pd.Series:
    found = matrices(against_exposure, "z", "n")
    (z,), (n,) = found["z"], found["n"]
    drifts = np.abs(z) > np.maximum(_BEYOND_CHANCE, n**0.25)
    by_name = pd.Series(z, against_exposure.y.names.to_flat_index())[drifts]
    return by_name.sort_values(key=np.abs, ascending=False, kind="stable")


def warn_of_failed_fits(comparison: ModelComparison) -> None:
    names = []
    for side in dict.fromkeys([comparison.x_side, comparison.y_side]):
        converged = _of_each_fit(comparison, side, lambda column: column.model.converged)
        names += converged.index[~converged].tolist()
    if names := list(dict.fromkeys(names)):
        warn(
            f"The models of {len(names):,} columns did not converge: {list_some(names)}. Their "
            "pairs may not be fully adjusted. Use fewer covariates, or pool rare labels."
        )


def warn_of_misfit(comparison: ModelComparison) -> None:
    def misfitting(side: BlockedColumns) -> pd.Series:
        is_misfit = _of_each_fit(comparison, side, lambda column: column.is_misfit)
        return is_misfit[is_misfit]

    misfit = _on_both_sides(comparison, misfitting)
    if len(misfit) < 2:
        return
    cause = (
        "This happens with large, regular counts, and with sudden steps in a covariate's effect; "
        "see the manual on comparing like with like."
    )
    numbered = [
        covariate.name for covariate in comparison.rows.covariates if could_be_labels(covariate)
    ]
    if numbered:
        cause += (
            f" The few whole values of {' and of '.join(numbered)} are read as a quantity. If they "
            "number batches or regions, make them a categorical, as with .astype('category')."
        )
    warn(
        f"{len(misfit):,} columns still follow the covariates in a way that their models miss: "
        f"{list_some(misfit.index)}. Pairs among them can look associated through that alone, "
        f"so their p-values are too small. {cause}"
    )


def _of_each_fit(
    comparison: ModelComparison, side: BlockedColumns, describe: Callable[[FittedColumn], bool]
) -> pd.Series:
    values = [describe(column) for column in comparison.models(side)]
    return pd.Series(values, side.columns.names.to_flat_index())


def _on_both_sides(
    comparison: Comparison, find: Callable[[BlockedColumns], pd.Series]
) -> pd.Series:
    """Return the columns found, unless one side has none, so that no pair has two of them."""
    found = find(comparison.x_side)
    if found.empty or comparison.is_symmetric:
        return found
    others = find(comparison.y_side)
    return others if others.empty else pd.concat([found, others])
