"""The layout of the pictures that have a row for each pair."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from zidep._checks import check_count
from zidep._typing import Array
from zidep.plot._canvas import CHANCE_FDR, FADED, PLAIN, axes, ink, name_ticks, pyplot, set_title
from zidep.plot._results import chosen_pairs
from zidep.plot._text import spell_pairs

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def first_pairs(
    table: pd.DataFrame, top: int | None, function: str, columns: list[str]
) -> tuple[pd.DataFrame, Array, str]:
    """Check a function's result. Return its first rows, which could be chance, and a title."""
    pyplot()
    if top is not None:
        check_count("top", top)
    if not isinstance(table, pd.DataFrame) or not set(columns) <= set(table.columns):
        raise ValueError(
            f"table must be a result of {function}, with the columns {columns}. To draw data, "
            f"pass zidep.{function}(X, by=...)."
        )
    pairs, title = chosen_pairs(table, None, top)
    return pairs, ~(pairs["qvalue"] <= CHANCE_FDR).to_numpy(), title


class PairRows:
    """Axes with a row for each pair, from the top down. Draw on `ax`, and then `finish`."""

    def __init__(self, pairs: pd.DataFrame, ax: "Axes | None", width: float = 7.5) -> None:
        self._labels = spell_pairs(pairs["x"], pairs["y"])
        self.ax = axes(ax, (width + 0.07 * max(map(len, self._labels)), 1.8 + 0.3 * len(pairs)))

    def finish(
        self,
        texts: list[str],
        is_chance: Array,
        xlabel: str,
        legend: Collection[tuple[str, Any]],
        titles: list[str],
        texts_at: float = 1.02,
    ) -> "Axes":
        """Name each row's pair on the left, and write its text on the right, faded if by chance."""
        ax = self.ax
        frame_rows(ax, len(texts))
        style = {"va": "center", "fontsize": 9, "transform": ax.get_yaxis_transform(), **PLAIN}
        for row, text in enumerate(texts):
            ax.text(texts_at, row, text, color=ink(FADED if is_chance[row] else 1), **style)
        name_ticks(ax.yaxis, np.arange(len(texts)), self._labels, fontsize=9)
        ax.set_xlabel(xlabel)
        _legend_above(ax, legend)
        set_title(ax, titles, pad=24)
        return ax


def frame_rows(ax: "Axes", n_rows: int) -> None:
    ax.axvline(0, color=ink(FADED), linewidth=0.7, zorder=1.5)
    ax.set_ylim(n_rows - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    ax.spines[["left", "top", "right"]].set_visible(False)


def _legend_above(ax: "Axes", entries: Collection[tuple[str, Any]]) -> None:
    """Take each entry's label and what it stands for."""
    handles, blanks = [handle for _, handle in entries], [""] * len(entries)
    above: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderaxespad": 0}
    legend = ax.legend(
        handles, blanks, ncols=5, frameon=False, fontsize=9, columnspacing=1, **above
    )
    # Passed at once, a label that starts with an underscore would be dropped.
    for text, (label, _) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=label, **PLAIN)
