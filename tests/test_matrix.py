import functools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

from tests import naive
from tests.samples import METHODS, STATISTICS, awkward, counts, related
from zidep import ZISpearman, ZISpearmanSelector, zi_corr_matrix, zi_corr_pairs
from zidep._pairwise import compiled as tile_code
from zidep._pairwise.kernels import products, ranks

KINDS = [{}, {"amounts": True}, {"missing": True}, {"amounts": True, "missing": True}]
PRODUCTS = {"dense product": "dense", "half dense product": "half dense"}
same = functools.partial(assert_allclose, rtol=0, atol=1e-12)


@functools.cache
def expected(method, **kind):
    X = awkward(**kind)
    cells = [[naive.statistics(x, y, method) for y in X.T] for x in X.T]
    return {name: np.array([[cell[name] for cell in row] for row in cells]) for name in STATISTICS}


@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("statistic", STATISTICS)
def test_every_cell_matches_the_naive_definition(path, statistic, method, kind):
    X, wanted = awkward(**kind), expected(method, **kind)[statistic]
    options = {"statistic": statistic, "method": method}
    found = zi_corr_matrix(X, **options)
    same(found, wanted)
    assert_array_equal(found, found.T)
    same(zi_corr_matrix(sparse.csr_array(X), **options), wanted)
    same(zi_corr_matrix(X[:, 3:], sparse.csc_array(X[:, :8]), **options), wanted[3:, :8])


@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize(
    "route", ["tables", *PRODUCTS, "sparse product", "ranks", "levels", "short calls"]
)
def test_each_kernel_matches_the_naive_definition(compiled, monkeypatch, route, kind):
    work = tile_code._TileWork
    monkeypatch.setattr(work, "_suits_tables", lambda _: route == "tables")
    monkeypatch.setattr(work, "_suits_ranks", lambda _: route == "ranks")
    monkeypatch.setattr(tile_code, "cheapest_product", lambda *_: PRODUCTS.get(route, "sparse"))
    monkeypatch.setattr(tile_code, "_CALL_STEPS", 1 if route != "levels" else 10**8)
    X, wanted = awkward(**kind), expected("arends", **kind)["rho"]
    same(zi_corr_matrix(X), wanted)
    same(zi_corr_matrix(X[:, :9], X[:, 2:]), wanted[:9, 2:])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "X",
    [
        related(400, 900),
        related(400, 300) * np.random.default_rng(0).random((400, 300)),
        counts(30_000, 70),
        counts(3000, 70, zeros=0.999),
    ],
    ids=["wide", "amounts", "tall", "nearly empty"],
)
def test_large_inputs_match_the_estimator(X, method):
    matrices = {name: zi_corr_matrix(X, statistic=name, method=method) for name in STATISTICS}
    for i, j in np.random.default_rng(0).integers(X.shape[1], size=(25, 2)):
        fitted = ZISpearman(method=method).fit(X[:, [i, j]]).summary()
        same([matrices[name][i, j] for name in STATISTICS], fitted[list(STATISTICS)])


@pytest.mark.parametrize("amounts", [False, True])
def test_three_million_rows_overflow_nothing(compiled, amounts):
    n = 3_000_000
    assert n > ranks.MAX_ROWS
    x = np.arange(n) if amounts else np.arange(n) * 4 // n
    X = np.column_stack([x, x, x[::-1]])
    fit = ZISpearman(method="plugin").fit(X[:, :2])
    masses = np.bincount(x) / n
    assert fit.rho_ == pytest.approx(1 - (masses**3).sum(), abs=1e-12)
    for method in METHODS:
        found = zi_corr_pairs(X, method=method).set_index(["x", "y"]).loc[(0, 2)]
        wanted = ZISpearman(method=method).fit(X[:, ::2]).summary()
        same(found[list(STATISTICS)], wanted[list(STATISTICS)])
        assert wanted.rho < -0.9


def test_the_narrow_product_holds_the_largest_lifts_and_sums(compiled, monkeypatch):
    monkeypatch.setattr(tile_code._TileWork, "_suits_tables", lambda _: False)
    monkeypatch.setattr(tile_code, "cheapest_product", lambda *_: "half dense")
    rows = np.arange(products.MAX_NARROW_ROWS)
    X = np.column_stack([rows + 1, rows > 0, rows == rows[-1], rows[::-1]])
    scores = (2 * stats.rankdata(X, axis=0) - len(X) - 1) / len(X)
    same(zi_corr_matrix(X, method="plugin"), 3 * scores.T @ scores / len(X))


def test_min_periods_blanks_all_but_n(path):
    X = np.array([[0, 0, 1, 2, np.nan], [0, 1, 0, 2, 5]]).T
    for statistic in set(STATISTICS) - {"n"}:
        blank = np.isnan(zi_corr_matrix(X, statistic=statistic, min_periods=5))
        assert_array_equal(blank, [[True, True], [True, False]])
    assert_array_equal(zi_corr_matrix(X, statistic="n", min_periods=5), [[4, 4], [4, 5]])


@pytest.mark.parametrize("statistic", STATISTICS)
def test_a_constant_or_empty_column_changes_no_other_cell(path, statistic):
    X = related(50, 6)
    padded = np.column_stack([X, np.zeros(50), np.full(50, 2), np.full(50, np.nan)])
    same(
        zi_corr_matrix(padded, statistic=statistic)[:6, :6], zi_corr_matrix(X, statistic=statistic)
    )


@pytest.mark.parametrize("X", [[[0.0]], np.zeros((4, 3)), np.full((4, 3), np.nan)], ids=str)
@pytest.mark.parametrize("statistic", STATISTICS)
def test_type_and_shape_do_not_depend_on_the_values(path, statistic, X):
    for data in (X, sparse.csr_array(X)):
        found = zi_corr_matrix(data, statistic=statistic)
        assert (type(found), found.shape) == (np.ndarray, (len(X[0]),) * 2)
        assert found.dtype == (np.int64 if statistic == "n" else np.float64)


def test_one_labelled_side_gives_a_frame(rand):
    found = zi_corr_matrix(rand.to_numpy()[:, :2], rand["admissions"])
    assert (found.index.tolist(), found.columns.tolist()) == ([0, 1], ["admissions"])


def test_a_result_that_is_too_large_is_refused_before_the_values_are_read():
    X = sparse.csr_array(([-1], ([0], [0])), shape=(5, 100_000))
    with pytest.raises(ValueError, match=r"74\.5 GiB.*zi_corr_pairs\(top=\.\.\.\)"):
        zi_corr_matrix(X)
    with pytest.raises(ValueError, match=r"4,999,950,000 pairs.*max_result_bytes"):
        zi_corr_pairs(X)
    assert zi_corr_matrix(counts(5, 3), counts(5, 2), max_result_bytes=48).shape == (3, 2)


@pytest.mark.parametrize("container", ["scipy", "pandas"])
def test_sparse_input_is_never_dense_as_a_whole(container):
    rng, shape = np.random.default_rng(0), (100_000, 300)
    places = tuple(rng.integers(size, size=30_000) for size in shape)
    X = sparse.csr_array((rng.integers(1, 5, 30_000), places), shape=shape)
    y = X[:, [0]].toarray().ravel()
    if container == "pandas":
        X = pd.DataFrame.sparse.from_spmatrix(X)
    for run in (lambda: zi_corr_matrix(X), lambda: ZISpearmanSelector().fit(X, y)):
        run()
        tracemalloc.start()
        run()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < shape[0] * shape[1] / 2  # Half a byte for each cell.
