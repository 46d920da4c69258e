"""Draw a heatmap's modules as blocks, with their names."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from zidep._typing import Array
from zidep.plot._canvas import PLAIN, ink
from zidep.plot._text import spell_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FONT = 8
# A secondary axis would otherwise hold a lambda, which cannot be pickled.
_SAME: Any = np.asarray, np.asarray
# The width of a letter and the height of a line, in units of the font's size.
_LETTER, _LINE = 0.6, 1.1


def draw_modules(
    ax: "Axes", of_rows: pd.Index | None, of_columns: pd.Index | None, is_square: bool, half: bool
) -> float:
    """Return the room that the rows' modules take on the right, as a share of the Axes' width."""
    box, to_points = ax.get_window_extent(), 72 / ax.figure.dpi
    width, height = box.width * to_points, box.height * to_points
    style: dict[str, Any] = {"color": ink(), "linewidth": 0.9}
    if of_columns is not None and not is_square:
        for edge in _edges(of_columns)[1:-1]:
            ax.axvline(edge - 0.5, **style)
        top = ax.secondary_xaxis("top", functions=_SAME)
        top.set_xticks(*_ticks(of_columns, width), rotation=90, fontsize=_FONT, **PLAIN)
        top.tick_params(length=0)
    if of_rows is None:
        return 0.0

    edges = _edges(of_rows) - 0.5
    if is_square:
        n_corners = 3 if half else 5
        for a, b in itertools.pairwise(edges):
            ax.plot([a, a, b, b, a][:n_corners], [a, b, b, a, a][:n_corners], **style)
    else:
        for edge in edges[1:-1]:
            ax.axhline(edge, **style)
    places, names = _ticks(of_rows, height)
    if half:
        for place, name in zip(places, names, strict=True):
            ax.text(place + 1, place - 0.5, name, fontsize=_FONT, va="center", **PLAIN)
    else:
        right = ax.secondary_yaxis("right", functions=_SAME)
        right.set_yticks(places, names, fontsize=_FONT, **PLAIN)
        right.tick_params(length=0)
    return min(_LETTER * _FONT * max(map(len, names)) / width, 0.4)


def _edges(modules: pd.Index) -> Array:
    """Return where each module starts, and where the last one ends."""
    codes = pd.factorize(modules)[0]
    return np.flatnonzero(np.diff(codes, prepend=-1, append=-1))


def _ticks(modules: pd.Index, points: float) -> tuple[list[float], list[str]]:
    """Return the blocks' middles and names, without a name that would run into the one before."""
    edges, gap = _edges(modules), _LINE * _FONT * len(modules) / points
    middles = (edges[:-1] + edges[1:] - 1) / 2
    places: list[float] = []
    names = []
    for middle, name in zip(middles, spell_labels(modules[edges[:-1]]), strict=True):
        if not places or middle - places[-1] >= gap:
            places.append(middle)
            names.append(name)
    return places, names
