import itertools
import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_series_equal
from sklearn.exceptions import NotFittedError

from tests import naive
from tests.samples import DATA, METHODS, awkward, counts, related
from zidep import ZISpearman
from zidep._core.measures.spearman import rho_from_components
from zidep._core.tables.decomposition import Decomposition
from zidep._core.tables.joint import encode, tabulate

CASES = json.loads((DATA / "cases.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["case"])
def test_worked_cases(case):
    X = np.column_stack([case["x"], case["y"]])
    arends, plugin = (ZISpearman(method=method).fit(X) for method in METHODS)
    for found, name in [
        (arends.rho_, "rho_arends"),
        (plugin.rho_, "rho_plugin"),
        (arends.bounds_, "relaxed_bounds"),
        (arends.sharp_bounds_, "sharp_bounds"),
        (plugin.bounds_, "sharp_bounds"),
        (arends.p_ab_, "p_ab"),
        (arends.p_star_, "p_star"),
        (arends.p_dagger_, "p_dagger"),
        (plugin.rho_s_ab_, "rho_s_ab_plugin"),
    ]:
        assert_allclose(found, np.array(case[name], dtype=float), rtol=0, atol=1e-12, err_msg=name)
    assert_allclose(arends.rho_s_ab_.flat[:3], plugin.rho_s_ab_.flat[:3])
    assert_allclose(arends.p_zero_, (X == 0).mean(axis=0))


@pytest.mark.parametrize(
    ("x", "y", "expected"),
    [
        ("doctor_visits", "admissions", (0.1136097904, -0.1863065657, 0.2450582628)),
        ("doctor_visits", "drug_spending", (0.6317896138, -0.8722311494, 0.8997494212)),
    ],
)
def test_rand_values(rand, x, y, expected):
    fit = ZISpearman().fit(rand[[x, y]])
    assert_allclose((fit.rho_, *fit.bounds_), expected, rtol=0, atol=1e-10)
    assert (fit.n_samples_, list(fit.feature_names_in_)) == (5638, [x, y])


def test_a_small_rho_can_be_almost_perfect(rand):
    fit = ZISpearman().fit(rand[["mental_health_visits", "mental_health_spending"]])
    assert_allclose((fit.rho_, fit.bounds_.upper), (0.0756818451, 0.0756871892), rtol=0, atol=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_rho_follows_from_the_summary_by_theorem_1(method):
    s = ZISpearman(method=method).fit(related(300, 2, seed=4)).summary()
    rho = (
        s.p_11 * (1 - s.p_zero_x) * (1 - s.p_zero_y) * s.rho_s_star
        + 3 * s.p_11 * s.p_10 * (1 - 2 * s.p_star_x - s.p_dagger_x)
        + 3 * s.p_11 * s.p_01 * (1 - 2 * s.p_star_y - s.p_dagger_y)
        + 3 * (s.p_00 * s.p_11 - s.p_01 * s.p_10)
    )
    assert s.rho == pytest.approx(rho, abs=1e-14)


@pytest.mark.parametrize("constant", [0, 4])
def test_a_constant_column_has_no_range(constant):
    fit = ZISpearman().fit([[constant, value] for value in (0, 1, 2, 5)])
    assert (fit.rho_, fit.bounds_, fit.sharp_bounds_) == (0, (0, 0), (0, 0))
    assert np.isnan([fit.rho_normalized_, fit.pvalue_]).all()


@pytest.mark.parametrize("width", [1, 3])
def test_another_width_points_to_the_matrix(width):
    with pytest.raises(ValueError, match="zi_corr_matrix"):
        ZISpearman().fit(counts(10, width))


@pytest.mark.parametrize("n_rows", [2**17 + 1, 300_001])
def test_long_columns_are_counted_right(n_rows):
    X = np.minimum(related(n_rows, 2, seed=1), 7)
    assert ZISpearman().fit(X).rho_ == pytest.approx(naive.arends(*X.T), abs=1e-13)


def test_many_distinct_values_need_no_square_table():
    X = counts(50_000, 2) * np.random.default_rng(0).random((50_000, 2))
    tracemalloc.start()
    rho = ZISpearman().fit(X).rho_
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert rho == pytest.approx(naive.arends(*X.T), abs=1e-13)
    assert peak < 20 * X.nbytes


@pytest.mark.parametrize("scale", [0.37, 1e-300, 1e300])
def test_other_weights_give_the_estimate_but_no_inference(scale):
    X, weights = related(60, 2, seed=4), np.arange(60) % 4
    whole = ZISpearman().fit(X, sample_weight=weights)
    scaled = ZISpearman().fit(X, sample_weight=weights * scale)
    assert_allclose(*(fit.summary().drop(["n", "pvalue"]) for fit in (scaled, whole)), atol=1e-12)
    assert (whole.n_samples_, scaled.n_samples_) == (90, 45)
    assert np.isnan(scaled.pvalue_)
    for resample in (scaled.bootstrap, scaled.permutation_test):
        with pytest.raises(ValueError, match="whole numbers"):
            resample()


def test_a_failed_fit_leaves_nothing_behind():
    estimator = ZISpearman()
    with pytest.raises(ValueError, match="negative"):
        estimator.fit(pd.DataFrame({"a": [1, 2], "b": [0, 1]}), sample_weight=[1, -1])
    assert vars(estimator) == vars(ZISpearman())
    with pytest.raises(NotFittedError):
        estimator.summary()


def test_a_refit_forgets_the_old_names(rand):
    assert not hasattr(ZISpearman().fit(rand.iloc[:, :2]).fit(counts(9, 2)), "feature_names_in_")


class TestPartialFit:
    @pytest.mark.parametrize("method", METHODS)
    @pytest.mark.parametrize("second", ["admissions", "drug_spending"])
    def test_chunks_of_a_file_give_exactly_one_fit(self, rand, tmp_path, method, second):
        frame = rand[["doctor_visits", second]].astype({"doctor_visits": "Int64"})
        frame.iloc[:500, 0] = frame.iloc[1000:1510, 0] = pd.NA
        frame.to_csv(tmp_path / "rows.csv", index=False)
        streamed = ZISpearman(method=method)
        with pd.read_csv(tmp_path / "rows.csv", chunksize=500) as chunks:
            for chunk in chunks:
                streamed.partial_fit(chunk)
        whole = ZISpearman(method=method).fit(frame)
        assert_series_equal(streamed.summary(), whole.summary(), check_exact=True)
        errors = [fit.bootstrap(20, random_state=0).standard_error for fit in (streamed, whole)]
        assert errors[0] == errors[1]

    def test_the_state_does_not_grow_with_the_rows(self):
        X = counts(1000, 2)
        fit = ZISpearman().fit(X)
        size = len(fit._cells[2])
        for _ in range(5):
            fit.partial_fit(X)
        assert (len(fit._cells[2]), fit.n_samples_) == (size, 6000)

    def test_large_integers_keep_their_order_across_chunks(self):
        fit = ZISpearman().fit([[2**53 + 1, 3], [0, 0]]).partial_fit([[2.0**53, 2], [0.5, 1]])
        assert_series_equal(fit.summary(), ZISpearman().fit([[i, i] for i in range(4)]).summary())

    def test_one_chunk_of_other_weights_ends_inference(self):
        fit = ZISpearman().fit(counts(30, 2), sample_weight=np.full(30, 0.5))
        fit.partial_fit(counts(30, 2))
        assert np.isnan(fit.pvalue_)
        assert fit.n_samples_ == 60

    @pytest.mark.parametrize(
        ("chunk", "cause"),
        [
            (pd.DataFrame({"a": [1], "b": [-1]}), "negative"),
            (pd.DataFrame({"b": [1], "a": [1]}), "names should match"),
            ([[1, 2, 3]], "3 features"),
        ],
    )
    def test_a_rejected_chunk_changes_nothing(self, chunk, cause):
        frame = pd.DataFrame(counts(40, 2), columns=["a", "b"])
        fit = ZISpearman().partial_fit(frame[:20])
        with pytest.raises(ValueError, match=cause):
            fit.partial_fit(chunk)
        fit.partial_fit(frame[20:].to_numpy())
        assert_series_equal(fit.summary(), ZISpearman().fit(frame).summary(), check_exact=True)
        assert list(fit.feature_names_in_) == ["a", "b"]


@pytest.mark.parametrize("method", METHODS)
def test_theorem_1_adds_up_to_the_definition(method):
    for x, y in itertools.combinations(awkward().T, 2):
        parts = Decomposition(tabulate(encode(x), encode(y)))
        (rho,) = rho_from_components(parts, classical=method == "arends")
        assert rho == pytest.approx(getattr(naive, method)(x, y), abs=1e-12)
