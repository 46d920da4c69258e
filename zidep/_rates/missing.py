"""Pairs whose columns lack different rows. Each column is fitted again on the pair's own rows."""

import numpy as np
import pandas as pd
from scipy import sparse

from zidep._batches import batch_values
from zidep._rates.columns import ColumnRates, fit_columns, in_pieces
from zidep._rates.pairs import correlate
from zidep._rates.profiles import Profiles
from zidep._typing import Array

# Refitted columns of one side that are held at a time.
_MOST_COLUMNS = 1024


def correlate_on_complete_rows(
    x: ColumnRates,
    y: ColumnRates,
    i: Array,
    j: Array,
    profiles: Profiles,
    confidence_level: float | None,
    min_periods: int,
) -> Array:
    """Return what `correlate` does. A column is fitted once for all partners with the same gaps."""
    x_counts, y_counts = sparse.csr_array(x.counts), sparse.csr_array(y.counts)
    (x_gaps, x_pattern), (y_gaps, y_pattern) = _gaps(x_counts), _gaps(y_counts)
    found = np.full((1 if confidence_level is None else 3, len(i)), np.nan)
    waiting = [np.arange(len(i))]
    while waiting:
        pairs = waiting.pop()
        a, b = i[pairs], j[pairs]
        x_first, u = _distinct(a, y_pattern[b])
        y_first, v = _distinct(b, x_pattern[a])
        x_stored = np.diff(x_counts.indptr)[a[x_first]] + np.diff(y_gaps.indptr)[b[x_first]]
        y_stored = np.diff(y_counts.indptr)[b[y_first]] + np.diff(x_gaps.indptr)[a[y_first]]
        place, stored = (u, x_stored) if len(x_first) > len(y_first) else (v, y_stored)
        n_stored = max(x_stored.sum(), y_stored.sum())
        if len(stored) > _MOST_COLUMNS or (n_stored > batch_values() and len(stored) > 1):
            is_early = place < len(stored) // 2
            waiting += [pairs[is_early], pairs[~is_early]]
            continue

        x_fit = _fit(x_counts[a[x_first]] + y_gaps[b[x_first]], profiles)
        y_fit = _fit(y_counts[b[y_first]] + x_gaps[a[y_first]], profiles)
        has_answer = x_fit.varies[u] & y_fit.varies[v] & (x_fit.n[u] >= min_periods)
        if has_answer.any():
            found[:, pairs[has_answer]] = correlate(
                x_fit, y_fit, u[has_answer], v[has_answer], profiles, confidence_level
            )
    return found


def _gaps(counts: sparse.csr_array) -> tuple[sparse.csr_array, Array]:
    """Return the missing values alone, and a number for each column's pattern of them."""
    gaps = counts * 0
    gaps.eliminate_zeros()
    patterns = [rows.tobytes() for rows in np.split(gaps.indices, gaps.indptr[1:-1])]
    return gaps, pd.factorize(np.array(patterns, dtype=object))[0]


def _distinct(column: Array, pattern: Array) -> tuple[Array, Array]:
    """Return a pair for each distinct column and pattern, and every pair's place among those."""
    keys = column * (pattern.max() + 1) + pattern
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def _fit(counts: sparse.csr_array, profiles: Profiles) -> ColumnRates:
    pieces = in_pieces(np.diff(counts.indptr), profiles)
    return ColumnRates.joined([fit_columns(counts[piece], profiles) for piece in pieces])
