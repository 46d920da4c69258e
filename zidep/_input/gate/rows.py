"""The verdict on the rows: were they normalized, do some lack an exposure, are some missing?

It rests on rows that are spread over the whole table, so no part of the table decides alone.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import lsqr

from zidep._batches import CACHED_VALUES, batch_values, batches
from zidep._input.gate.recovery import FEWEST_ROWS
from zidep._input.gate.units import units_by_multiples, units_by_ratios, units_by_totals
from zidep._input.rows.record import Rows
from zidep._input.values.columns import CheckedTable, Columns, as_sparse
from zidep._input.values.labels import cross
from zidep._input.values.source import Source
from zidep._typing import Array
from zidep._warnings import warn

# A first look takes between so many rows, and a closer one up to so many.
_FEWEST_SAMPLED, _MOST_SAMPLED, _CLOSER_LOOK = 256, 1024, 100_000
_RATIO_COLUMNS = 8
# Rows are normalized if this share of them has units of their own, of which there are so many.
_LEAST_NORMALIZED, _MANY_UNITS = 0.05, 10
# All-zero rows are missing if so many are expected, and under this share of those are there.
_FEWEST_EXPECTED, _MOST_PRESENT = 20, 0.05


def judge_rows(
    sources: Sequence[Source], tables: Sequence[CheckedTable], rows: Rows, *, needs_counts: bool
) -> None:
    """Take X, or X and Y. A call that `needs_counts` is not content with their order."""
    places, samples = _sample(tables, rows, _n_sampled(tables))
    for source, table, sample in zip(sources, tables, samples, strict=True):
        if warn_if_logged(source, table):
            break
        if _are_normalized(sample, rows.take(places), needs_counts):
            _warn_of_normalized(source, needs_counts)
            break
    _check_all_zero_rows(tables, rows, places, samples)
    _check_exposure(tables[0], rows)


def judge_features(
    source: Source, features: CheckedTable, target: CheckedTable | None, rows: Rows
) -> None:
    """A model takes its features as they are, so normalized ones, such as TF-IDF, are no fault."""
    warn_if_logged(source, features)
    _check_exposure(features, rows)
    if target is not None:
        tables = [features, target]
        _check_all_zero_rows(tables, rows, *_sample(tables, rows, _n_sampled(tables)))


def warn_if_logged(source: Source, table: CheckedTable) -> bool:
    # The record of log1p outlives the logarithms when counts are put back in their place.
    is_logged = source.was_logged and not table.are_whole
    if is_logged:
        warn(
            f"{source.name} is not raw counts: its {table.n_columns:,} columns come from an "
            "AnnData that records log1p in uns. Such normalized counts look associated through "
            f"each cell's depth. {_pass_raw_counts(source)}"
        )
    return is_logged


def count_unexposed_with_events(table: CheckedTable, rows: Rows) -> int:
    """Count the rows that have a positive value, although their exposure is 0."""
    if rows.exposure is None or rows.exposure.all():
        return 0
    unexposed = rows.pick(np.arange(table.n_rows))[rows.exposure == 0]
    count = 0
    for part in batches(len(unexposed), table.n_stored / table.n_rows, 4 * batch_values()):
        entries = table.take_rows(unexposed[part]).load().entries()
        count += len(np.unique(entries.row[entries.data > 0]))
    return count


def _check_exposure(table: CheckedTable, rows: Rows) -> None:
    if count := count_unexposed_with_events(table, rows):
        warn(
            f"exposure is 0 in {count:,} rows that have events. Durations that were saved as whole "
            "years look like this. Such rows differ in their true exposure, so pairs can look "
            "associated through it. Pass the exposure before it was rounded, or NaN where it is "
            "unknown. A result with the rate correlation leaves out every row whose exposure is 0."
        )


def _n_sampled(tables: Sequence[CheckedTable]) -> int:
    """It goes by the shape alone, which is the same in every container."""
    n_columns = sum(table.n_columns for table in tables)
    return int(np.clip(CACHED_VALUES // n_columns, _FEWEST_SAMPLED, _MOST_SAMPLED))


def _sample(tables: Sequence[CheckedTable], rows: Rows, count: int) -> tuple[Array, list[Columns]]:
    """Return the places of some of the `rows`, and their values. Even steps could hit a cycle."""
    n_rows = tables[0].n_rows if rows.kept is None else len(rows.kept)
    places = np.arange(min(n_rows, count))
    if n_rows > count:
        offsets = np.random.default_rng(0).random(count)
        places = np.unique(((places + offsets) * (n_rows / count)).astype(np.intp))
    chosen = places if rows.kept is None else rows.kept[places]
    return places, [table.take_rows(chosen).load() for table in tables]


def _are_normalized(sample: Columns, rows: Rows, needs_counts: bool) -> bool:
    if sample.n_columns < 2 or sample.n_rows < 2 * FEWEST_ROWS or sample.originals:
        return False
    are_whole = sample.are_whole
    if are_whole and sample.n_columns == 2:
        return False
    values = as_sparse(sample.values, "csr").astype(float)
    values.data[~(values.data > 0)] = 0
    values.eliminate_zeros()

    found = [units_by_multiples(values)]
    if not are_whole:
        # Small counts are in the columns that are about half full.
        filled = np.bincount(values.indices, minlength=sample.n_columns) / sample.n_rows
        chosen = np.abs(filled - 0.55).argsort(kind="stable")[:_RATIO_COLUMNS]
        found += [units_by_ratios(values[:, chosen].toarray()), units_by_totals(values)]
    return any(_units_matter(units, rows, needs_counts) for units in found)


def _units_matter(units: Array, rows: Rows, needs_counts: bool) -> bool:
    """One unit for all rows changes no rank. Nor do units harm ranks at a like depth."""
    shown = np.flatnonzero(~np.isnan(units))
    _, n_of_each = np.unique(units[shown], return_counts=True)
    n_unusual = len(shown) - n_of_each.max(initial=0)
    if n_unusual < max(_LEAST_NORMALIZED * len(units), FEWEST_ROWS):
        return False
    if needs_counts:
        return True
    depths = [each.values for each in rows.covariates if each.kind == "number"]
    depths += [] if rows.exposure is None else [rows.exposure]
    is_adjusted = any(_follow_the_depth(units[shown], depth[shown]) for depth in depths)
    return len(n_of_each) > _MANY_UNITS and not is_adjusted


def _follow_the_depth(units: Array, depth: Array) -> bool:
    """Units fall as the depth rises. Some are multiples, but the rest show the very divisor."""
    ranks = pd.DataFrame({"unit": units, "depth": depth}).rank()
    products = np.sort(units * depth)
    n_tied = products.searchsorted(products * 1.002) - np.arange(len(products))
    is_divisor = n_tied[products > 0].max(initial=0) > len(units) / 5
    return bool(np.ptp(depth) > 0 and (is_divisor or ranks.corr().to_numpy()[0, 1] < -0.5))


def _warn_of_normalized(source: Source, needs_counts: bool) -> None:
    harm = "Such values look associated through that depth."
    way_out = " If you have no counts, keep these values, and pass the number of reads as exposure."
    if needs_counts:
        harm = "A change in the depth, or its noise, then passes for one in the association."
        way_out = ""
    warn(
        "The values look like normalized counts, such as percentages, counts per million or their "
        f"logarithms: each row has a unit of its own, which follows its depth. {harm} "
        f"{_pass_raw_counts(source)}{way_out}"
    )


def _pass_raw_counts(source: Source) -> str:
    layers = " or ".join(f"layer={layer!r}" for layer in source.layers[:4])
    where = f", as with {layers}," if layers else ","
    return f"Pass the raw counts{where} and the depth as exposure."


def _check_all_zero_rows(
    tables: Sequence[CheckedTable], rows: Rows, places: Array, samples: list[Columns]
) -> None:
    """Two columns that are never both zero may simply be opposed, so it takes three."""
    if sum(table.n_columns for table in tables) < 3:
        return
    n_rows = tables[0].n_rows if rows.kept is None else len(rows.kept)
    present, expected = _count_all_zero_rows(_is_filled(samples), rows.take(places))
    gain = min(n_rows, _CLOSER_LOOK) / len(places)
    if present > _MOST_PRESENT * expected or gain * expected < _FEWEST_EXPECTED / 2:
        return

    # Some rows are expected to be all zeros, so a row has few values.
    places, samples = _sample(tables, rows, _CLOSER_LOOK)
    is_filled = _is_filled(samples)
    present, expected = _count_all_zero_rows(is_filled, rows.take(places))
    if present > _MOST_PRESENT * expected or expected < _FEWEST_EXPECTED or _has_dummies(is_filled):
        return
    scale = n_rows / len(places)
    warn(
        "The rows that are all zeros seem to be missing: the columns' shares of zeros predict "
        f"{expected * scale:,.0f}, and there are {present * scale:,.0f}. "
        "That happens when a long table of events is pivoted, and it makes unrelated columns look "
        "negatively associated. Add the rows without any event, as with "
        ".reindex(all_ids, fill_value=0)."
    )


def _is_filled(samples: list[Columns]) -> sparse.csr_array:
    """Mark the values that are not zero. A missing one is not known to be."""
    parts = [as_sparse(sample.values, "csr") for sample in samples]
    joined = sparse.csr_array(sparse.hstack(parts, format="csr")) if len(parts) > 1 else parts[0]
    return sparse.csr_array((np.ones(joined.nnz), joined.indices, joined.indptr), joined.shape)


def _count_all_zero_rows(is_filled: sparse.csr_array, rows: Rows) -> tuple[float, float]:
    """Return their number, and n times the product of the shares of zeros, within strata."""
    n_rows = is_filled.shape[0]
    copies = np.ones(n_rows) if rows.copies is None else rows.copies
    present = copies[np.diff(is_filled.indptr) == 0].sum()

    labels = [each for each in (rows.strata, rows.replicates, rows.condition) if each is not None]
    stratum = cross(labels).codes if labels else np.zeros(n_rows, np.intp)
    sizes = np.bincount(stratum, copies)
    filled = sparse.coo_array(sparse.csr_array((copies, (stratum, np.arange(n_rows)))) @ is_filled)
    with np.errstate(divide="ignore"):
        logs = np.log1p(-np.minimum(filled.data / sizes[filled.row], 1))
    return present, float(sizes @ np.exp(np.bincount(filled.row, logs, len(sizes))))


def _has_dummies(is_filled: sparse.csr_array) -> bool:
    """The dummies of one category add up to 1 in every row, whatever other columns there are."""
    ones = np.ones(is_filled.shape[0])
    coefficients = lsqr(is_filled, ones, atol=1e-9, btol=1e-9, iter_lim=300)[0]
    return bool(np.abs(is_filled @ coefficients - ones).max() < 0.01)
