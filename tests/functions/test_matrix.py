import functools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

from tests import naive
from tests.samples import ALL_METHODS, COUNTS, METHODS, STATISTICS, awkward, counts, related
from zidep import ZISpearman, ZISpearmanSelector, zi_corr_matrix, zi_corr_pairs
from zidep._core.measures.methods import MEASURES, Measure
from zidep._core.tables.decomposition import Decomposition
from zidep._pairwise import plan
from zidep._pairwise.compiled import blocks

KINDS = {
    "counts": {},
    "amounts": {"amounts": True},
    "missing counts": {"missing": True},
    "missing amounts": {"amounts": True, "missing": True},
}
# Strata of 1, 2, 3 and more rows, dealt out over the 80 rows.
STRATA = np.random.default_rng(0).permutation(np.repeat(range(6), [1, 2, 3, 9, 25, 40]))
ROWS = {
    "plain": (None, None),
    "strata": (STRATA, None),
    "weighted strata": (STRATA, np.arange(80) % 3),
}
same = functools.partial(assert_allclose, rtol=0, atol=1e-12)


@functools.cache
def expected(method, kind, rows):
    X = awkward(**KINDS[kind])
    matrices = {name: np.empty((14, 14)) for name in (*STATISTICS, *COUNTS)}
    for i, j in zip(*np.triu_indices(14), strict=True):
        for name, value in naive.statistics(X[:, i], X[:, j], method, *ROWS[rows]).items():
            matrices[name][i, j] = matrices[name][j, i] = value
    return matrices


@pytest.mark.parametrize("rows", ROWS)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", ALL_METHODS)
@pytest.mark.slow
def test_every_cell_matches_the_naive_definition(path, method, kind, rows):
    X, (strata, weights) = awkward(**KINDS[kind]), ROWS[rows]
    for statistic, wanted in expected(method, kind, rows).items():
        options = {"statistic": statistic, "method": method}
        options |= {"strata": strata, "sample_weight": weights}
        found = zi_corr_matrix(X, **options)
        same(found, wanted, err_msg=statistic)
        assert_array_equal(found, found.T)
        same(zi_corr_matrix(sparse.csr_array(X), **options), wanted)
        same(zi_corr_matrix(X[:, 3:], sparse.csc_array(X[:, :8]), **options), wanted[3:, :8])


@pytest.mark.parametrize("rows", ["plain", "strata"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("route", ["lookup", "index", "fast", "fast, in short chunks"])
def test_each_kernel_matches_the_naive_definition(use_kernels, monkeypatch, route, kind, rows):
    use_kernels(route.partition(",")[0])
    if "short" in route:
        monkeypatch.setattr(plan, "_PRODUCTS_CHUNK_ROWS", 7)
        monkeypatch.setattr(plan, "TABLES_BUFFER_BYTES", 2**12)
        monkeypatch.setattr(plan, "n_calls", lambda cost: 3)
    X, strata = awkward(**KINDS[kind]), ROWS[rows][0]
    for method in METHODS:
        wanted = expected(method, kind, rows)
        for statistic in ("rho", "n", "pvalue"):
            options = {"statistic": statistic, "method": method, "strata": strata}
            same(zi_corr_matrix(X, **options), wanted[statistic])
            same(zi_corr_matrix(X[:, :9], X[:, 2:], **options), wanted[statistic][:9, 2:])


@pytest.mark.parametrize("rows", ROWS)
@pytest.mark.parametrize("decimals", [2, 15], ids=["a few ties", "no ties"])
@pytest.mark.parametrize("missing", [False, True])
def test_amounts_one_pair_at_a_time(use_kernels, missing, rows, decimals):
    X = awkward(missing=missing) * np.random.default_rng(0).uniform(0.5, 1.5, (80, 14))
    X, (strata, weights) = X.round(decimals), ROWS[rows]
    wanted = [[naive.statistics(x, y, "arends", *ROWS[rows])["rho"] for y in X.T] for x in X.T]
    for way in ("lookup", "index"):
        use_kernels(way)
        same(zi_corr_matrix(X, strata=strata, sample_weight=weights), wanted, err_msg=way)


@pytest.mark.parametrize("rows", ROWS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_index_gives_tau_and_the_counts(use_kernels, kind, rows):
    use_kernels("index")
    X, (strata, weights) = awkward(**KINDS[kind]), ROWS[rows]
    options = {"method": "kendall", "strata": strata, "sample_weight": weights}
    for name in ("rho", *COUNTS):
        same(zi_corr_matrix(X, statistic=name, **options), expected("kendall", kind, rows)[name])


@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize("n_bytes", [2**16, 2**22], ids=["several chunks", "one chunk"])
def test_the_tables_hold_long_levels_and_many_levels(use_kernels, monkeypatch, missing, n_bytes):
    use_kernels("fast")
    monkeypatch.setattr(plan, "TABLES_BUFFER_BYTES", n_bytes)
    monkeypatch.setattr(plan, "_CALL_CELLS", 2**14)
    # Against itself, a column fills one cell with all of a level's rows.
    rng, depths = np.random.default_rng(0), [1, 2, 2, 15, 16, 16, 17, 32, 33, 256, 257]
    X = np.column_stack([rng.permutation(1100) % (depth + 1) for depth in 2 * depths]) * 1.0
    X[:, 0] = np.arange(1100) > 0
    if missing:
        X[:, 1::2][rng.random((1100, 11)) < 0.05] = np.nan
    found = zi_corr_matrix(X)
    for i, j in zip(*np.triu_indices(22), strict=True):
        same(found[[i, j], [j, i]], ZISpearman().fit(X[:, [i, j]]).rho_)


@pytest.mark.parametrize("method", ALL_METHODS)
@pytest.mark.parametrize("lowest", [0, 1.5])
def test_a_targets_tables_counted_by_row(compiled, monkeypatch, shrink_batches, method, lowest):
    shrink_batches(300)
    monkeypatch.delattr(blocks, "make_blocks")  # No other path can run.
    X = np.minimum(awkward(400), 9)
    target = np.minimum(X[:, 0], 2) + lowest
    wanted = pd.DataFrame([naive.statistics(target, x, method) for x in X.T])
    for name, values in wanted.items():
        same(zi_corr_matrix(target, sparse.csr_array(X), statistic=name, method=method)[0], values)


@pytest.mark.parametrize("method", ALL_METHODS)
def test_other_weights_give_estimates_and_count_rows(path, method):
    X, (strata, weights) = awkward(missing=True), ROWS["weighted strata"]
    wanted, kept = expected(method, "missing counts", "weighted strata"), weights > 0
    options = {"method": method, "strata": strata, "sample_weight": 0.37 * weights}
    for statistic in ("rho", "lower", "upper", "normalized"):
        same(zi_corr_matrix(X, statistic=statistic, **options), wanted[statistic])
    assert np.isnan(zi_corr_matrix(X, statistic="pvalue", **options)).all()
    for statistic in COUNTS:
        unweighted = zi_corr_matrix(X[kept], statistic=statistic, strata=strata[kept])
        same(zi_corr_matrix(X, statistic=statistic, **options), unweighted)


@pytest.mark.parametrize("against", [False, True])
def test_qvalues_are_those_of_the_pair_table(path, against):
    X = awkward(missing=True)
    sides = (X[:, :5], X[:, 5:]) if against else (X,)
    matrix = zi_corr_matrix(*sides, statistic="qvalue", strata=STRATA)
    table = zi_corr_pairs(*sides, strata=STRATA)
    same(matrix[table.x, table.y], table.qvalue)
    if not against:
        assert np.isnan(matrix.diagonal()).all()
        assert_array_equal(matrix, matrix.T)


@pytest.mark.parametrize("method", ALL_METHODS)
def test_the_normalized_diagonal_is_exactly_one(path, method):
    X = related(70, 20) * np.arange(1, 21)
    assert (zi_corr_matrix(X, statistic="normalized", method=method).diagonal() == 1).all()


def test_spearman_is_another_name_for_the_default(rand):
    assert rand.zi.corr(method="spearman").equals(rand.zi.corr())
    assert ZISpearman(method="spearman").fit(rand.iloc[:, :2]).summary().name == "arends"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "X",
    [
        related(400, 900),
        related(400, 300) * np.random.default_rng(0).random((400, 300)),
        counts(30_000, 70),
        counts(3000, 70, zeros=0.999),
        np.where(counts(2000, 90, zeros=0.05, seed=1) == 0, np.nan, 9 * related(2000, 90) // 2),
    ],
    ids=["wide", "amounts", "tall", "nearly empty", "missing"],
)
def test_large_inputs_match_the_estimator(X, method):
    matrices = {name: zi_corr_matrix(X, statistic=name, method=method) for name in STATISTICS}
    for i, j in np.random.default_rng(0).integers(X.shape[1], size=(25, 2)):
        fitted = ZISpearman(method=method).fit(X[:, [i, j]]).summary()
        same([matrices[name][i, j] for name in STATISTICS], fitted[list(STATISTICS)])


@pytest.mark.parametrize("amounts", [False, True])
@pytest.mark.filterwarnings("ignore:The rows that are all zeros")
def test_three_million_rows_overflow_nothing(compiled, amounts):
    n = 3_000_000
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


def test_the_products_hold_the_largest_lifts_and_sums(use_kernels):
    use_kernels("fast")
    rows = np.arange(2**20)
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


def test_a_new_measure_is_not_mistaken_for_rho_on_a_wide_table(monkeypatch):
    def share_both_positive(table):
        return Decomposition(table).p_ab[1, 1]

    measure = Measure("share", "A share", share_both_positive, MEASURES["plugin"].bounds)
    monkeypatch.setitem(MEASURES, "plugin", measure)
    X = counts(50, 60)
    assert_allclose(zi_corr_matrix(X, method="plugin"), (X > 0).T @ (1.0 * (X > 0)) / 50)
    with pytest.raises(ValueError, match="A share cannot be adjusted for covariates"):
        zi_corr_matrix(X, method="plugin", covariates=np.arange(50))
