"""Draw a table of differences: a line for each pair, from one condition's rho to the other's."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from zidep._functions.notes import attached_notes
from zidep._typing import Array
from zidep.plot._canvas import (
    ink,
)
from zidep.plot._rows import PairRows, first_pairs
from zidep.plot._text import describe_change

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
    pairs, is_chance, title = first_pairs(table, top, "zi_corr_diff", _COLUMNS)
    notes, layout = attached_notes(table), PairRows(pairs, ax, width=7)

    a, b = ends = pairs[["matched_a", "matched_b"]].to_numpy(float).T
    grey = ink(0.3)
    colours = [grey if could_be else ink(0.8) for could_be in is_chance]
    layout.ax.hlines(np.arange(len(pairs)), a, b, colors=colours, linewidth=1.5)
    legend = _draw_ends(layout.ax, ends, ~is_chance, notes.get("conditions", ["a", "b"]), grey)

    texts = list(map(describe_change, b - a, pairs["qvalue"]))
    xlabel = "Spearman's rho, once each column is equally common in both conditions"
    return layout.finish(texts, is_chance, xlabel, legend, [title, notes.get("rows", "")])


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
