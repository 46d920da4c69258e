"""The ways in which amounts are sorted once, and multiplied as a matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

from zidep import zi_corr_matrix
from zidep._core.numerics.counting import sort_with_order
from zidep._pairwise import costs
from zidep._pairwise.compiled.entries import Unsorted, sort_entries

rng = np.random.default_rng(0)


def nearly_equal(shape):
    """These differ only in the last bits, which the sort gives over to their places."""
    return rng.choice([1, 2.5, 7], shape) * (1 + rng.integers(40, size=shape) * 2.0**-52)


def plugin(X):
    scores = (2 * stats.rankdata(X, axis=0) - 1) / len(X) - 1
    return 3 * scores.T @ scores / len(X)


def test_the_order_is_that_of_the_values():
    values = np.r_[nearly_equal(70_000), rng.lognormal(size=70_000)]
    order, rising = sort_with_order(values)
    assert_array_equal(rising, np.sort(values))
    assert_array_equal(values[order], rising)
    assert len(set(order)) == len(values)


def test_the_radix_sort_is_a_stable_sort_of_each_column():
    columns = [
        np.zeros(0),
        *(rng.lognormal(size=n) for n in (1, 16, 17, 34, 20_000)),
        nearly_equal(5000),
        np.full(100, 0.3),
        rng.choice([0, 5e-324, 1, 1.7e308], 300),
        rng.permutation(2.0 ** np.arange(-1000, 1000).repeat(17)),
        1 + 2.0 ** -np.arange(53).repeat(17),  # Each split parts only a few from the rest.
        np.zeros(0),
    ]
    starts = np.cumsum([0, *map(len, columns)])
    rows = np.concatenate([np.arange(len(own), dtype=np.uint32) for own in columns])
    entries = sort_entries(Unsorted(starts, rows, np.concatenate(columns)), None)
    expected = np.concatenate([own.argsort(kind="stable") for own in columns])
    assert_array_equal(entries.rows, expected)


@pytest.mark.parametrize("index_type", [np.int32, np.int64])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("matrix_cost", [0, 1e15], ids=["matrix product", "kernels"])
def test_plugin_is_the_product_of_the_ranks(compiled, monkeypatch, matrix_cost, dtype, index_type):
    monkeypatch.setattr(costs, "matrix_cost", lambda *_: matrix_cost)
    X = np.c_[rng.lognormal(size=(900, 8)), nearly_equal((900, 2))].astype(dtype)
    X *= rng.random(X.shape) < 0.8
    stored = sparse.csr_array(X)
    stored.indices, stored.indptr = (a.astype(index_type) for a in (stored.indices, stored.indptr))
    assert_allclose(zi_corr_matrix(stored, method="plugin"), plugin(X), atol=1e-12)
    assert_allclose(zi_corr_matrix(X[:, :3], X, method="plugin"), plugin(X)[:3], atol=1e-12)
