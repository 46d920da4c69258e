"""One pair's joint table beside what independence would give, with the zeros set apart."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from zidep._checks import check_count
from zidep._core.tables.joint import Axis
from zidep._input import open_operands
from zidep._options import Options
from zidep._scoring import Sample
from zidep._typing import Array, Names, NanPolicy, RowsLike, TableLike
from zidep.plot._canvas import PLAIN, axes, name_ticks, pyplot, set_title, write_cell
from zidep.plot._text import significant, spell_labels, spell_values

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The space between the zeros and the positive values, in cells.
_GAP = 0.3
# With fewer rows than this in an average cell, a table looks like noise.
_ROWS_PER_CELL, _FEWEST_BINS, _MOST_BINS = 10, 3, 10


def joint_table(
    X: TableLike,
    Y: TableLike | Names = None,
    *,
    max_bins: int | None = None,
    strata: RowsLike = None,
    exposure: RowsLike = None,
    sample_weight: RowsLike = None,
    layer: str | None = None,
    signed: bool = False,
    nan_policy: NanPolicy = "omit",
    ax: Axes | None = None,
) -> Axes:
    """Draw how many rows have each pair of values, and in brackets how many chance would give.

    Red cells have more rows than expected, and blue ones fewer. One row is added to both numbers
    before they are divided, so that a single stray row does not colour a cell deeply.

    Parameters
    ----------
    X, Y : table
        A table of two columns, or one column each. The first goes along the horizontal axis.
    max_bins : int, optional
        A column with more positive values than this has them grouped into ranges. If left out, it
        follows the number of rows that have a positive value, from 3 to 10.
    strata, exposure, sample_weight, layer, signed, nan_policy : optional
        As in `zi_corr_matrix`. The expected rows are added up over the strata.
    ax : matplotlib Axes, optional
        Where to draw; a new figure if left out.

    Returns
    -------
    Axes
        The matplotlib Axes that were drawn on.

    Examples
    --------
    >>> import zidep
    >>> df = zidep.datasets.load_rand_hie()
    >>> zidep.plot.joint_table(df["doctor_visits"], df["admissions"]).get_ylabel()
    'admissions'
    """
    colours = pyplot().get_cmap("RdBu_r").with_extremes(bad="white")
    if max_bins is not None:
        check_count("max_bins", max_bins)
    options = Options.of_call(locals())
    operands = open_operands(X, Y, options)
    if operands.overlap.shape != ((2, 2) if operands.y is None else (1, 1)):
        width = operands.overlap.shape[0] if operands.y is None else sum(operands.overlap.shape)
        raise ValueError(f"A joint table is of exactly two columns; got {width}.")
    x, y, rows = operands.read(options)
    y = x if y is None else y
    last = y.n_columns - 1
    sample = Sample.of(x.load(), 0, y.load(), last, rows)
    if sample.n_rows.sum() == 0:
        raise ValueError(f"Columns {x.names[0]!r} and {y.names[last]!r} have no complete row.")
    table = sample.table
    if not sample.has_frequency_weights:  # Such weights have no unit of their own.
        table = table.with_mass(table.mass / table.mass.sum() * sample.n_rows.sum())
    if max_bins is None:
        has_positive = (table.x.rank > 0) | (table.y.rank > 0)
        side = np.sqrt(table.mass[has_positive].sum() / _ROWS_PER_CELL)
        max_bins = int(np.clip(side - 1, _FEWEST_BINS, _MOST_BINS))
    x_bins, x_labels = _bin(table.x, table.mass, max_bins, x.categories.get(0))
    y_bins, y_labels = _bin(table.y, table.mass, max_bins, y.categories.get(last))

    def add_up(mass: Array, first: Array, second: Array, shape: tuple[int, int]) -> Array:
        return sparse.coo_array((mass, (first, second)), shape).toarray()

    owner, n_strata = table.strata.owner, table.strata.count
    observed = add_up(table.mass, y_bins, x_bins, (len(y_labels), len(x_labels)))
    y_shares = add_up(table.mass / table.total[owner], y_bins, owner, (len(y_labels), n_strata))
    expected = y_shares @ add_up(table.mass, owner, x_bins, (n_strata, len(x_labels)))

    ax = axes(ax, (max(3.2 + 0.62 * len(x_labels), 6.5), max(2.4 + 0.45 * len(y_labels), 4.6)))
    _draw_cells(ax, observed, expected, colours)
    slanted: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    style = slanted if max(map(len, x_labels)) > 5 else {}
    name_ticks(ax.xaxis, _place(len(x_labels))[1], x_labels, **style)
    name_ticks(ax.yaxis, _place(len(y_labels))[1], y_labels)
    if not x_labels[0]:  # A signed column has no zeros to set apart.
        ax.set_xlim(left=1 + _GAP)
    if not y_labels[0]:
        ax.set_ylim(bottom=1 + _GAP)
    x_name, y_name = spell_labels([x.names[0], y.names[last]])
    ax.set_xlabel(x_name, **PLAIN)
    ax.set_ylabel(y_name, **PLAIN)
    within = "" if rows.strata is None else " within each stratum"
    title = f"Rows observed (and expected under independence{within})"
    set_title(ax, [title, operands.describe(rows)])
    return ax


def _draw_cells(ax: Axes, observed: Array, expected: Array, colours: Any) -> None:
    (y_edges, y_centres), (x_edges, x_centres) = map(_place, observed.shape)
    doublings = np.log2((observed + 1) / (expected + 1))
    limit = int(max(np.ceil(np.abs(doublings).max()), 2))
    with_gap = np.insert(np.insert(doublings, 1, np.nan, axis=0), 1, np.nan, axis=1)
    mesh = ax.pcolormesh(x_edges, y_edges, with_gap, cmap=colours, vmin=-limit, vmax=limit)
    for i, j in np.argwhere(expected > 0):
        colour = np.array(mesh.to_rgba(doublings[i, j]))
        write_cell(ax, x_centres[j], y_centres[i] + 0.17, significant(observed[i, j], 3), colour)
        text = f"({significant(expected[i, j], 2)})"
        write_cell(ax, x_centres[j], y_centres[i] - 0.2, text, colour, size=7)
    for draw_line in (ax.axvline, ax.axhline):
        draw_line(1 + _GAP / 2, color="#666666", linewidth=0.8)
    ticks = range(-limit, limit + 1, 1 if limit <= 4 else limit)
    bar = ax.figure.colorbar(mesh, ax=ax, label="(observed + 1) / (expected + 1)")
    bar.set_ticks(ticks, labels=[f"1/{2**-k}" if k < 0 else f"{2**k}" for k in ticks])


def _bin(
    axis: Axis, mass: Array, max_bins: int, categories: list[str] | None
) -> tuple[Array, list[str]]:
    """Return each cell's bin and each bin's label. Bin 0 holds the zeros alone."""
    # A signed column's values may be negative, and its zero is the lower of two values, or none.
    is_zero = axis.rank == 0
    positives, ranks = np.unique(axis.values[axis.level][~is_zero], return_inverse=True)
    codes = np.zeros(len(mass), np.intp)
    codes[~is_zero] = ranks + 1
    values = np.append(axis.values[:1], positives)
    counts = np.bincount(codes, mass)
    left = np.flatnonzero(counts[1:]) + 1
    bins = np.zeros(len(counts), dtype=np.intp)
    ends = [values[0], values[0]]
    for remaining in range(max_bins, 0, -1):
        if len(left) == 0:
            break
        # Each bin takes an even share of the rows that are left, in whole values.
        reached = counts[left].cumsum()
        size = 1 if len(left) <= remaining else reached.searchsorted(reached[-1] / remaining) + 1
        bins[left[:size]] = len(ends) // 2
        ends += values[left[[0, size - 1]]].tolist()
        left = left[size:]
    texts = spell_values(ends) if categories is None else [categories[int(end)] for end in ends]
    ranges = zip(texts[::2], texts[1::2], strict=True)
    labels = [low if low == high else f"{low} to {high}" for low, high in ranges]
    if values[0] != 0 and not is_zero.any():
        labels[0] = ""
    return bins[codes], labels


def _place(n_bins: int) -> tuple[Array, Array]:
    """Return the edges of the cells, with a narrow one for the gap, and the centres of the bins."""
    edges = np.append([0, 1], np.arange(1, n_bins + 1) + _GAP)
    return edges, np.delete(edges[:-1] + 0.5, 1)
