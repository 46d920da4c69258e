"""Draw a table of differences: a line for each pair, from one condition's rho to the other's."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from zidep._checks import check_count
from zidep._functions.notes import attached_notes
from zidep._typing import Array
from zidep.plot._canvas import (
    CHANCE_FDR,
    FADED,
    axes,
    ink,
    label_rows,
    legend_above,
    pyplot,
    set_title,
)
from zidep.plot._results import chosen_pairs
from zidep.plot._text import significant, spell_pairs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = ["x", "y", "matched_a", "matched_b", "qvalue"]
# From the Okabe-Ito palette. The two conditions differ in shape too.
_STYLES = (("#0072B2", "o"), ("#D55E00", "D"))


def differences(table: pd.DataFrame, *, top: int | None = 20, ax: "Axes | None" = None) -> "Axes":
    """Draw a line for each pair, from its matched rho in one condition to that in the other.

    Pairs that could be chance, at a false discovery rate of 5%, are grey.

    Parameters
    ----------
    table : DataFrame
        The result of `zi_corr_diff`, or some of its rows. They are drawn in their order.
    top : int or None, default=20
        The most pairs to draw. The title says if some were cut.
    ax : matplotlib Axes, optional
        Where to draw; a new figure if left out.

    Returns
    -------
    Axes
        The matplotlib Axes that were drawn on.

    See Also
    --------
    zidep.zi_corr_diff : The numbers in this picture.

    Examples
    --------
    >>> import zidep
    >>> people = zidep.datasets.load_rand_hie(full=True).query("year == 1")
    >>> counts = ["doctor_visits", "other_visits", "admissions"]
    >>> ax = zidep.plot.differences(people.zi.corr_diff(counts, counts, by="female"))
    >>> [text.get_text() for text in ax.get_legend().get_texts()][:2]
    ['female = 0', 'female = 1']
    """
    pyplot()
    if top is not None:
        check_count("top", top)
    if not isinstance(table, pd.DataFrame) or not set(_COLUMNS) <= set(table.columns):
        raise ValueError(
            f"table must be a result of zi_corr_diff, with the columns {_COLUMNS}. To draw data, "
            "pass zidep.zi_corr_diff(X, by=...)."
        )
    pairs, title = chosen_pairs(table, None, top)
    notes, labels = attached_notes(table), spell_pairs(pairs["x"], pairs["y"])
    ax = axes(ax, (7 + 0.07 * max(map(len, labels)), 1.8 + 0.3 * len(pairs)))

    rows, ends = np.arange(len(pairs)), pairs[["matched_a", "matched_b"]].to_numpy(float).T
    is_real = (pairs["qvalue"] <= CHANCE_FDR).to_numpy()
    grey = ink(0.3)
    ax.hlines(
        rows,
        ends[0],
        ends[1],
        colors=[ink(0.8) if real else grey for real in is_real],
        linewidth=1.5,
    )
    legend = _draw_ends(ax, ends, is_real, notes.get("conditions", ["a", "b"]), grey)

    ax.axvline(0, color=ink(FADED), linewidth=0.7, zorder=0)
    ax.set_ylim(len(pairs) - 0.5, -0.5)
    texts = list(map(_describe, ends[1] - ends[0], pairs["qvalue"]))
    label_rows(ax, labels, texts, ~is_real)
    ax.set_xlabel("Spearman's rho, once each column is equally common in both conditions")
    legend_above(ax, legend)
    set_title(ax, [title, notes.get("rows", "")], pad=24)
    return ax


def _draw_ends(
    ax: "Axes", ends: Array, is_real: Array, conditions: list[str], grey: Any
) -> list[tuple[str, Any]]:
    """Mark each condition's rho, and return the entries of the legend."""
    from matplotlib.lines import Line2D

    rows, legend = np.arange(len(is_real)), []
    for name, rho, (colour, marker) in zip(conditions, ends, _STYLES, strict=True):
        colours = [colour if real else grey for real in is_real]
        ax.scatter(rho, rows, s=32, color=colours, marker=marker, zorder=3)
        shown = colour if is_real.any() else grey
        legend.append((name, Line2D([], [], color=shown, marker=marker, linestyle="")))
    if not is_real.all():
        legend.append(("could be chance", Line2D([], [], color=grey, linewidth=3)))
    return legend


def _describe(difference: float, qvalue: float) -> str:
    if np.isnan(qvalue):
        return "no test"
    sign = "+" if difference > 0 else ""
    return f"{sign}{significant(difference, 2)}  (q = {significant(qvalue, 1)})"
