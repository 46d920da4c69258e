"""One pair's joint table, with the zeros set apart."""

from typing import TYPE_CHECKING, Any

import numpy as np

from zidep._core.table import encode
from zidep._input import Columns, open_operands
from zidep._options import check_count
from zidep._typing import Array, NanPolicy
from zidep.plot._canvas import PLAIN, axes, pyplot, spell, write_cell

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The space between the zeros and the positive values, in cells.
_GAP = 0.3


def joint_table(
    X: Any,
    Y: Any = None,
    *,
    max_bins: int = 10,
    nan_policy: NanPolicy = "omit",
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw how many rows have each pair of values, with the zero row and column set apart.

    Parameters
    ----------
    X, Y
        A table of two columns, or one column each. The first goes along the horizontal axis.
    max_bins : int, default=10
        A column with more positive values than this has them grouped into ranges.
    nan_policy : {"omit", "raise"}, default="omit"
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> import zidep
    >>> df = zidep.datasets.load_rand_hie()
    >>> zidep.plot.joint_table(df["doctor_visits"], df["admissions"]).get_ylabel()
    'admissions'
    """
    colours = pyplot().get_cmap("Blues").with_extremes(bad="white")
    check_count("max_bins", max_bins)
    operands = open_operands(X, Y)
    if operands.shape != ((2, 2) if operands.y is None else (1, 1)):
        width = operands.shape[0] if operands.y is None else sum(operands.shape)
        raise ValueError(f"A joint table is of exactly two columns; got {width}.")
    x, y = operands.read(nan_policy)
    last = y.n_columns - 1
    complete = ~(np.isnan(x.column(0)) | np.isnan(y.column(last)))
    if not complete.any():
        raise ValueError(f"Columns {x.names[0]!r} and {y.names[last]!r} have no complete row.")
    x_bins, x_labels = _bin(x.take_rows(complete), 0, max_bins)
    y_bins, y_labels = _bin(y.take_rows(complete), last, max_bins)
    counts = np.zeros((len(y_labels), len(x_labels)), dtype=np.int64)
    np.add.at(counts, (y_bins, x_bins), 1)

    ax = axes(ax, (3 + 0.5 * len(x_labels), 2 + 0.4 * len(y_labels)))
    (x_edges, x_centres), (y_edges, y_centres) = _place(len(x_labels)), _place(len(y_labels))
    with_gap = np.insert(np.insert(counts, 1, 0, axis=0), 1, 0, axis=1)
    scale: dict[str, Any] = {
        "cmap": colours,
        "norm": "log",
        "vmin": 1,
        "vmax": max(counts.max(), 10),
    }
    mesh = ax.pcolormesh(x_edges, y_edges, np.ma.masked_equal(with_gap, 0), **scale)
    for i, j in np.argwhere(counts):
        colour = np.array(mesh.to_rgba(counts[i, j]))
        write_cell(ax, x_centres[j], y_centres[i], f"{counts[i, j]:,}", colour)
    for draw_line in (ax.axvline, ax.axhline):
        draw_line(1 + _GAP / 2, color="#666666", linewidth=0.8)

    slanted: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(x_centres, x_labels, **(slanted if max(map(len, x_labels)) > 4 else {}), **PLAIN)
    ax.set_yticks(y_centres, y_labels, **PLAIN)
    ax.set_xlabel(spell(x.names[0]), **PLAIN)
    ax.set_ylabel(spell(y.names[last]), **PLAIN)
    ax.figure.colorbar(mesh, ax=ax, label="rows")
    return ax


def _bin(columns: Columns, position: int, max_bins: int) -> tuple[Array, list[str]]:
    """Give each row's bin and each bin's label. Bin 0 holds the zeros alone."""
    values, codes = encode(columns.column(position))
    counts = np.bincount(codes.astype(np.intp))
    left = np.flatnonzero(counts[1:]) + 1
    bins, labels = np.zeros(len(counts), dtype=np.intp), ["0"]
    for remaining in range(max_bins, 0, -1):
        if len(left) == 0:
            break
        # Each bin takes an even share of the rows that are left, in whole values.
        reached = counts[left].cumsum()
        size = 1 if len(left) <= remaining else reached.searchsorted(reached[-1] / remaining) + 1
        bins[left[:size]] = len(labels)
        low, high = map(_number, columns.exact_values(position, values[left[[0, size - 1]]]))
        labels.append(low if size == 1 else f"{low} to {high}")
        left = left[size:]
    return bins[codes], labels


def _number(value: Any) -> str:
    return f"{float(value):,.0f}" if 100 <= value < 1e9 else f"{float(value):.3g}"


def _place(n_bins: int) -> tuple[Array, Array]:
    """Give the edges of the cells, with a narrow one for the gap, and the centres of the bins."""
    edges = np.append([0, 1], np.arange(1, n_bins + 1) + _GAP)
    return edges, np.delete(edges[:-1] + 0.5, 1)
