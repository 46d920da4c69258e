"""The optional columns of a table of pairs. The functions and the pictures all read this table."""

from collections.abc import Callable
from typing import NamedTuple, cast

from zidep._functions.intervals import check_intervals, table_of_intervals
from zidep._input import CheckedTable, Rows
from zidep._options import Settings, TableOptions
from zidep._pairwise import Comparison, Quantity, listed_pairs, matrices
from zidep._rates import check_rows, rate_matrix, rates_of_pairs
from zidep._scoring.latent import check_latent
from zidep._typing import Array

PairColumns = dict[str, Array]


def _matrix_from_tiles(comparison: Comparison, name: str) -> Array:
    (matrix,) = matrices(comparison, cast(Quantity, name)).values()
    return matrix


class OptionalColumns(NamedTuple):
    """What one option of `zi_corr_pairs` appends. Each column takes eight bytes a pair.

    `labels` has each column's name, and its label in a picture. `of_pairs` computes them for a
    table's pairs x and y, `as_matrix` computes one for all pairs, and `check` refuses what cannot
    be done for so many pairs. A correlation runs from -1 to 1 and has an interval. That comes from
    the bootstrap if the column `is_from_tiles`, and otherwise from `of_pairs`.
    """

    labels: dict[str, str]
    of_pairs: Callable[[Comparison, PairColumns, TableOptions], PairColumns]
    as_matrix: Callable[[Comparison, str], Array] = _matrix_from_tiles
    check: Callable[[Rows, int], None] = lambda rows, n_pairs: None
    is_correlation: bool = False
    is_from_tiles: bool = True


def _counts(comparison: Comparison, table: PairColumns, listing: TableOptions) -> PairColumns:
    return cast(
        PairColumns, listed_pairs(comparison, table["x"], table["y"], "n_both", "expected_both")
    )


def _latent(comparison: Comparison, table: PairColumns, listing: TableOptions) -> PairColumns:
    check_latent(comparison)
    return cast(PairColumns, listed_pairs(comparison, table["x"], table["y"], "latent"))


def _latent_matrix(comparison: Comparison, name: str) -> Array:
    check_latent(comparison)
    return _matrix_from_tiles(comparison, name)


def _rate(comparison: Comparison, table: PairColumns, listing: TableOptions) -> PairColumns:
    pairs = table["x"], table["y"]
    found = rates_of_pairs(*_question(comparison), pairs, listing.confidence_level)
    return dict(zip(["rate", "rate_low", "rate_high"], found, strict=False))


def _question(comparison: Comparison) -> tuple[CheckedTable, CheckedTable | None, Rows, Settings]:
    y = None if comparison.is_symmetric else comparison.y
    return comparison.x, y, comparison.rows, comparison.settings


def _intervals(comparison: Comparison, table: PairColumns, listing: TableOptions) -> PairColumns:
    asked = [name for name in CORRELATIONS if OPTION_OF[name] in listing.asked]
    resampled = tuple(name for name in asked if is_from_tiles(name))
    return table_of_intervals(comparison, table, listing, resampled)


OPTIONAL = {
    "counts": OptionalColumns(
        {"n_both": "rows with both positive", "expected_both": "expected rows with both positive"},
        _counts,
    ),
    "latent": OptionalColumns(
        {"latent": "latent correlation"}, _latent, _latent_matrix, is_correlation=True
    ),
    "rate": OptionalColumns(
        {"rate": "correlation of hidden rates"},
        _rate,
        lambda comparison, name: rate_matrix(*_question(comparison)),
        lambda rows, n_pairs: check_rows(rows),
        is_correlation=True,
        is_from_tiles=False,
    ),
    "confidence_level": OptionalColumns({}, _intervals, check=check_intervals),
}
# The option that appends each column, and the columns' labels.
OPTION_OF = {name: option for option, entry in OPTIONAL.items() for name in entry.labels}
LABELS = {name: OPTIONAL[option].labels[name] for name, option in OPTION_OF.items()}
CORRELATIONS = [name for name, option in OPTION_OF.items() if OPTIONAL[option].is_correlation]


def appended_names(listing: TableOptions) -> list[str]:
    """Name the optional columns of a table, in their order."""
    names = [name for name, option in OPTION_OF.items() if option in listing.asked]
    if listing.confidence_level is not None:
        for name in ["estimate", "normalized", *(name for name in names if name in CORRELATIONS)]:
            names += [f"{name}_low", f"{name}_high"]
    return names


def matrix_of(comparison: Comparison, name: str) -> Array:
    """Return an optional column, or any quantity of the tiles, for all pairs."""
    as_matrix = OPTIONAL[OPTION_OF[name]].as_matrix if name in OPTION_OF else _matrix_from_tiles
    return as_matrix(comparison, name)


def values_of(comparison: Comparison, name: str, x: Array, y: Array) -> Array:
    """Return the same for the pairs `x[k]`, `y[k]`."""
    if name in OPTION_OF:
        of_pairs = OPTIONAL[OPTION_OF[name]].of_pairs
        return of_pairs(comparison, {"x": x, "y": y}, TableOptions())[name]
    (values,) = listed_pairs(comparison, x, y, cast(Quantity, name)).values()
    return values


def is_from_tiles(name: str) -> bool:
    return name not in OPTION_OF or OPTIONAL[OPTION_OF[name]].is_from_tiles
