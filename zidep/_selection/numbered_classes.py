"""Tell classes that are numbered 0, 1, 2 from a count. Only the features can.

Take a sample of the rows, and the ten features whose ranks differ most between the target's values,
far beyond chance. The values look like classes if a trend in their ranks explains under 65% of that
sum of squares, and one of the features clearly departs from every monotone curve.
"""

import numpy as np
from scipy import sparse, special
from sklearn.isotonic import isotonic_regression

from zidep._core.tables.joint import sparse_scores
from zidep._input import Columns, Rows
from zidep._typing import Array
from zidep._warnings import warn

# A value of y with fewer rows says too little, and a y with more values is no set of classes.
_FEWEST_ROWS, _MOST_CLASSES = 10, 100
# A sample of the rows is enough: this many, or as many as hold that many values.
_SAMPLED_ROWS, _SAMPLED_VALUES = 1000, 2**17
_N_FEATURES, _MOST_TREND = 10, 0.65
# The chance that any of the features looks clearly different, or clearly bent, by luck.
_BY_CHANCE = 1e-3


def warn_if_classes(features: Columns, target: Array, rows: Rows) -> None:
    """Warn if the features that differ most between y's values do not rise or fall with them."""
    sampled = rows.pick(np.arange(len(target)))
    n_rows = max(_SAMPLED_ROWS, _SAMPLED_VALUES * len(target) // max(features.n_stored, 1))
    if len(sampled) > n_rows:
        sampled = np.sort(np.random.default_rng(0).choice(sampled, n_rows, replace=False))
    _, label, sizes = np.unique(target[sampled], return_inverse=True, return_counts=True)
    is_common = sizes >= _FEWEST_ROWS
    if is_common.sum() < 3 or len(sizes) > _MOST_CLASSES:
        return
    sampled, label = sampled[is_common[label]], (is_common.cumsum() - 1)[label[is_common[label]]]
    sizes = sizes[is_common]

    cells = features.entries(sampled)
    if cells.nnz == 0:
        return
    sums, squares = _sums_of_scores(cells, label, sizes)
    # A value's own squares keep one stray row in a small class from counting as evidence.
    variances = np.maximum(squares, np.outer(squares.sum(axis=1), sizes / sizes.sum())) + 1e-300
    limit = special.chdtri(len(sizes) - 1, _BY_CHANCE / len(sums))
    clear = np.flatnonzero((sums**2 / variances).sum(axis=1) > limit)
    between = (sums[clear] ** 2 / sizes).sum(axis=1)
    best = between.argsort()[-_N_FEATURES:]
    sums, variances = sums[clear[best]], variances[clear[best]]

    ranks = 2 * sizes.cumsum() - sizes - sizes.sum()
    trend = (sums @ ranks) ** 2 / (sizes @ ranks**2.0)
    if trend.sum() >= _MOST_TREND * between[best].sum():
        return
    # A steep rise at one end is no trend either, but a count can have that.
    bends = [_bend(*feature, sizes) for feature in zip(sums, variances, strict=True)]
    if max(bends) > special.chdtri(len(sizes) - 1, _BY_CHANCE / _N_FEATURES):
        warn(
            "The target y holds whole numbers and is read as ordered, but it behaves like classes: "
            "the features that differ most between its values do not rise or fall with them. A "
            "feature that marks a class in the middle would be missed. If they are classes, pass "
            "target='classes'. VotingClassifier, StackingClassifier and cross_val_predict turn "
            "text classes into such numbers, and a Polars Enum counts as them. If y is a quantity, "
            "pass target='ordered'."
        )


def _sums_of_scores(cells: sparse.coo_array, label: Array, sizes: Array) -> tuple[Array, Array]:
    """Add up the scores and their squares, by feature and label. A missing value counts as 0."""
    cells.data = np.nan_to_num(cells.data)
    scores, zero_scores = sparse_scores(cells, np.ones(len(label)), None)
    is_used = np.bincount(cells.col) > 0
    feature, n_features = (is_used.cumsum() - 1)[cells.col], int(is_used.sum())
    cell = feature * len(sizes) + label[cells.row]

    def add_up(of_entries: Array, of_zeros: Array) -> Array:
        beyond_zero = np.bincount(cell, of_entries - of_zeros, n_features * len(sizes))
        of_feature = np.zeros(n_features)
        of_feature[feature] = of_zeros
        return beyond_zero.reshape(-1, len(sizes)) + np.outer(of_feature, sizes)

    return add_up(scores, zero_scores), add_up(scores**2, zero_scores**2)


def _bend(sums: Array, variances: Array, sizes: Array) -> float:
    """Return the chi-square of the mean scores around the nearest monotone curve."""
    means, precision = sums / sizes, sizes**2 / variances
    curves = [
        isotonic_regression(means, sample_weight=precision, increasing=way) for way in (True, False)
    ]
    return min(float(precision @ (means - curve) ** 2) for curve in curves)
