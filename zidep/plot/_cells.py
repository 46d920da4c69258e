"""What a heatmap shows: which columns, in which order, and which of their cells."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist, squareform

from zidep._core.measures.methods import MEASURES
from zidep._core.testing.significance import pvalue_from_log
from zidep._functions.matrix import adjust_in_place, quantity_of
from zidep._functions.notes import Notes
from zidep._functions.optional import CORRELATIONS, matrix_of, values_of
from zidep._input import Operands, Overlap
from zidep._pairwise import Comparison, listed_pairs, matrices
from zidep._typing import Array, Statistic
from zidep.plot._order import NamedOrder

# A matrix up to this size shows its numbers, and keeps the columns that have no discovery.
MOST_WRITTEN = 12
_MOST_FINELY_ORDERED = 500
# The widest bound is looked for among so many of the strongest pairs.
_MOST_BOUNDED = 2000


@dataclass(frozen=True)
class Cells:
    """A matrix with its labels. It `is_square` if both sides are the same columns.

    A cell `is_self` if it has one column on both sides, and `is_blank` if it is left out, for
    the reason `blank_means`.
    `similarity` is what clustering goes by, and `titles` say what was chosen.
    """

    values: Array
    x_names: pd.Index
    y_names: pd.Index
    is_square: bool
    is_self: Array
    is_blank: Array
    similarity: Array | None
    notes: Notes
    titles: list[str] = field(default_factory=list)
    widest_bound: float = 0.0
    blank_means: str = "could be chance"

    @property
    def is_test(self) -> bool:
        return self.notes.get("statistic") in ("pvalue", "qvalue")

    def take(self, rows: Array, columns: Array) -> "Cells":
        part = np.ix_(rows, columns)
        return replace(
            self,
            values=self.values[part],
            x_names=self.x_names[rows],
            y_names=self.y_names[columns],
            is_self=self.is_self[part],
            is_blank=self.is_blank[part],
            similarity=None if self.similarity is None else self.similarity[part],
        )


def cells_of_data(
    comparison: Comparison,
    operands: Operands,
    statistic: Statistic,
    *,
    fdr: float | None,
    top: int | None,
    named: NamedOrder | None,
    clusters: bool,
) -> Cells:
    """Test all pairs once if that decides what is shown, and then measure only what is."""
    overlap = operands.overlap
    is_self, is_distinct, is_square = overlap.is_self(), overlap.is_pair(), overlap.is_square
    rows, columns = map(np.arange, is_self.shape)
    if named is not None:
        rows, columns = named.positions(comparison.x.names, comparison.y.names)
    known: dict[str, Array] = {}
    if fdr is not None or top is not None or statistic in ("pvalue", "qvalue"):
        known = _test(comparison, overlap)

    is_blank = np.zeros(is_self.shape, dtype=bool)
    is_shown = ~is_blank
    chosen, titles = is_distinct, []
    if fdr is not None:
        # A pair without a test is neither.
        is_blank, is_shown = known["qvalue"] > fdr, (known["qvalue"] <= fdr) | is_self
        chosen = is_distinct & is_shown
        titles.append(f"{chosen.sum():,} of {is_distinct.sum():,} pairs pass fdr={fdr:g}")
    if (len(rows), len(columns)) != is_self.shape:
        is_named = np.zeros_like(chosen)
        is_named[np.ix_(rows, columns)] = True
        chosen = chosen & is_named
        if fdr is not None:
            titles.append(f"{chosen.sum():,} of them are among the named columns")
    if top is not None and chosen.any():
        chosen = least(known["key"], chosen, top)
        has_row, has_column = taking_part(chosen, is_square)
        rows, columns = rows[np.isin(rows, has_row)], columns[np.isin(columns, has_column)]
        titles.append(f"The columns of the {chosen.sum():,} pairs with the strongest evidence")
    elif fdr is not None and named is None and chosen.any() and max(is_self.shape) > MOST_WRITTEN:
        rows, columns = taking_part(chosen, is_square)
        n_dropped = len(is_self) - len(rows)
        n_dropped += 0 if is_square else is_self.shape[1] - len(columns)
        if n_dropped == 1:
            titles.append("1 column without such a pair is left out")
        elif n_dropped:
            titles.append(f"{n_dropped:,} columns without such a pair are left out")

    part = np.ix_(rows, columns)
    is_self, is_blank, is_shown = is_self[part], is_blank[part], is_shown[part]
    if statistic in known:
        values = known[statistic][part]
    else:
        values = _measure(comparison, rows, columns, is_shown, quantity_of(statistic))
    values = np.where(is_shown, values, np.nan)
    if statistic in ("normalized", *CORRELATIONS):
        values[is_self] = np.sign(values[is_self])

    widest_bound = 0.0
    if statistic == "rho":
        i, j = np.nonzero(least(-np.abs(values), ~is_self, _MOST_BOUNDED))
        upper = listed_pairs(comparison, rows[i], columns[j], "upper")["upper"]
        widest_bound = float(upper.max(initial=0))
    symbol = MEASURES[comparison.settings.method].symbol
    return Cells(
        values=values,
        x_names=comparison.x.names[rows],
        y_names=comparison.y.names[columns],
        is_square=is_square,
        is_self=is_self,
        is_blank=is_blank,
        similarity=_measure(comparison, rows, columns, is_shown, "classical") if clusters else None,
        notes=Notes(rows=operands.describe(comparison.rows), statistic=statistic, symbol=symbol),
        titles=titles,
        widest_bound=widest_bound,
    )


def clustered(cells: Cells) -> Cells:
    """Order the rows and the columns. A pair that is not shown counts as unrelated."""
    assert cells.similarity is not None
    similarity = np.nan_to_num(cells.similarity)
    if not cells.is_square:
        return cells.take(_leaves(pdist(similarity)), _leaves(pdist(similarity.T)))
    order = _leaves(squareform(max(similarity.max(), 1) - similarity, checks=False))
    # Columns without any pair to show go last, which gathers the rest in one corner.
    shows_nothing = (np.isnan(cells.values) | cells.is_self)[order].all(axis=1)
    order = order[np.argsort(shows_nothing, kind="stable")]
    return cells.take(order, order)


def sorted_partners(cells: Cells) -> Cells:
    """Put one column's partners in the order of their values, the highest or the clearest first."""
    if min(cells.values.shape) > 1:
        return cells
    order = np.argsort((cells.values if cells.is_test else -cells.values).ravel(), kind="stable")
    only = np.arange(1)
    return cells.take(only, order) if len(cells.values) == 1 else cells.take(order, only)


def _test(comparison: Comparison, overlap: Overlap) -> dict[str, Array]:
    """Return the p- and q-values, and a key that is least for the strongest evidence."""
    if not comparison.rows.has_pvalues:
        key = -np.abs(matrices(comparison, "classical")["classical"])
        return {"key": key, "pvalue": key * np.nan, "qvalue": key * np.nan}
    log_p = matrices(comparison, "log_pvalue")["log_pvalue"]
    pvalue = pvalue_from_log(log_p)
    qvalue = pvalue.copy()
    adjust_in_place(qvalue, overlap)
    return {"key": log_p, "pvalue": pvalue, "qvalue": qvalue}


def least(keys: Array, among: Array, count: int) -> Array:
    """Return the mask of the cells with the least keys. Ties go by position."""
    cells = np.flatnonzero(among & ~np.isnan(keys))
    if len(cells) > count:
        candidates = keys.ravel()[cells]
        near = np.flatnonzero(candidates <= np.partition(candidates, count - 1)[count - 1])
        cells = cells[near[candidates[near].argsort(kind="stable")[:count]]]
    mask = np.zeros(keys.size, dtype=bool)
    mask[cells] = True
    return mask.reshape(keys.shape)


def taking_part(pairs: Array, is_square: bool) -> tuple[Array, Array]:
    """Return the rows and the columns that have one of these pairs, or all if none has."""
    if not pairs.any():
        return np.arange(len(pairs)), np.arange(pairs.shape[1])
    if is_square:
        pairs = pairs | pairs.T
    return np.flatnonzero(pairs.any(axis=1)), np.flatnonzero(pairs.any(axis=0))


def _measure(
    comparison: Comparison, rows: Array, columns: Array, wanted: Array, name: str
) -> Array:
    """Return a quantity for some rows and columns, and NaN in the cells that are not wanted."""
    if wanted.shape == (comparison.x.n_columns, comparison.y.n_columns) and wanted.all():
        return matrix_of(comparison, name)[np.ix_(rows, columns)]
    i, j = np.nonzero(wanted)
    found = np.full(wanted.shape, np.nan)
    found[i, j] = values_of(comparison, name, rows[i], columns[j])
    return found


def _leaves(distances: Array) -> Array:
    if len(distances) == 0:
        return np.arange(1)
    finely = len(distances) <= _MOST_FINELY_ORDERED**2 / 2
    return hierarchy.leaves_list(hierarchy.linkage(distances, "average", optimal_ordering=finely))
