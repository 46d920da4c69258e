import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

from tests.samples import METHODS, STATISTICS, awkward, counts, related
from zidep import zi_corr_matrix, zi_corr_pairs

COLUMNS = ["x", "y", "n", "rho", "lower", "upper", "normalized", "pvalue", "qvalue"]


@pytest.fixture
def X():
    """Columns with missing values, untestable pairs and exact ties."""
    return np.column_stack([awkward(missing=True), awkward(seed=1), awkward(seed=1)[:, :3]])


@pytest.mark.parametrize("method", METHODS)
def test_the_whole_table_holds_the_matrices_upper_triangle(path, X, method):
    table = zi_corr_pairs(X, method=method)
    assert table.columns.tolist() == COLUMNS
    assert sorted(zip(table.x, table.y, strict=True)) == list(
        zip(*np.triu_indices(31, 1), strict=True)
    )
    for name in STATISTICS:
        matrix = zi_corr_matrix(X, statistic=name, method=method)
        assert_allclose(table[name], matrix[table.x, table.y], atol=1e-14)


def test_untested_pairs_come_last_and_are_not_counted(path, X):
    table = zi_corr_pairs(X)
    n_tests = table.pvalue.count()
    assert 0 < n_tests < len(table)
    assert table.pvalue[:n_tests].is_monotonic_increasing
    assert table.qvalue[n_tests:].isna().all()
    assert_allclose(table.qvalue[:n_tests], stats.false_discovery_control(table.pvalue[:n_tests]))


@pytest.mark.parametrize("against", [False, True])
@pytest.mark.parametrize("top", [1, 2, 7, 30, 120, 290, 400, 10_000])
def test_top_is_a_cut_of_the_whole_table(path, X, top, against):
    sides = (X[:, :12], X[:, 9:]) if against else (X,)
    whole, found = zi_corr_pairs(*sides)[:top], zi_corr_pairs(*sides, top=top, n_jobs=2)
    assert_frame_equal(found[COLUMNS[:-1]], whole[COLUMNS[:-1]], check_exact=True)
    assert not (found.qvalue < whole.qvalue * (1 - 1e-12)).any()


@pytest.mark.parametrize("top", [None, 5])
@pytest.mark.parametrize("fdr", [1e-300, 0.001, 0.05, 0.6, 1])
def test_fdr_is_a_cut_with_exact_qvalues(path, X, fdr, top):
    whole = zi_corr_pairs(X)
    found = zi_corr_pairs(X, fdr=fdr, top=top)
    assert_frame_equal(found, whole[whole.qvalue <= fdr][:top], rtol=1e-12, atol=0)


def test_cuts_of_a_wide_table():
    X = related(150, 900)
    whole = zi_corr_pairs(X, min_periods=100)
    assert_frame_equal(zi_corr_pairs(X, top=500)[COLUMNS[:-1]], whole[:500][COLUMNS[:-1]])
    assert_frame_equal(zi_corr_pairs(X, fdr=0.01), whole[whole.qvalue <= 0.01], rtol=1e-12, atol=0)


def test_the_order_stays_right_where_p_underflows(path):
    y, noise = counts(20_000, 2).T
    X = np.column_stack([np.where(np.arange(20_000) % k == 0, noise, y) for k in (2, 9, 4)])
    table = zi_corr_pairs(X, y, top=2)
    assert (table.x.tolist(), table.pvalue.tolist()) == ([1, 2], [0, 0])


def test_one_column_has_no_pairs(path):
    table = zi_corr_pairs(counts(10, 1), top=3)
    assert (len(table), table.columns.tolist()) == (0, COLUMNS)


def test_candidates_beyond_the_limit_are_refused():
    with pytest.raises(ValueError, match="max_result_bytes"):
        zi_corr_pairs(related(300, 20), fdr=0.5, max_result_bytes=100)


def test_independent_sparse_columns_give_no_discoveries():
    assert zi_corr_pairs(counts(1000, 2500, zeros=0.99), fdr=0.05).empty


@pytest.mark.parametrize(
    "options",
    [{}, {"counts": True}, {"latent": True, "confidence_level": 0.9, "n_resamples": 9}],
    ids=["plain", "counts", "intervals"],
)
@pytest.mark.parametrize("fdr", [None, 1])
def test_the_limit_on_bytes_counts_every_column(rand, options, fdr):
    data = rand[["doctor_visits", "other_visits", "drug_spending"]]
    n_bytes = 8 * zi_corr_pairs(data, **options).size
    assert len(zi_corr_pairs(data, fdr=fdr, max_result_bytes=n_bytes, **options)) == 3
    with pytest.raises(ValueError, match="more than max_result_bytes allows"):
        zi_corr_pairs(data, fdr=fdr, max_result_bytes=n_bytes - 1, **options)
