import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import sparse, stats
from sklearn.feature_selection import SelectFdr, SelectFwe, SelectKBest, SelectPercentile

from tests import naive
from tests.samples import METHODS, awkward, counts, related
from zidep import DataWarning, ZISpearman, ZISpearmanSelector, zi_spearman_score

ESTIMATES = ["rho", "lower", "upper", "normalized"]


@pytest.fixture
def planted():
    """Features 0 to 3 go with the target, two of them negatively; the last one is constant."""
    rng = np.random.default_rng(0)
    cause, X = rng.standard_normal(400), counts(400, 40, zeros=0.8)
    X[:, :4] = rng.poisson(np.exp(np.outer(cause, [1, -1, 0.8, -0.8]) - 1))
    X[:, -1] = 0
    return X, rng.poisson(np.exp(cause))


def report(X, y, weights=None, **options):
    return ZISpearmanSelector(**options).fit(X, y, sample_weight=weights).summary()


@pytest.mark.parametrize(
    "selector",
    [
        SelectKBest(zi_spearman_score, k=4),
        SelectPercentile(zi_spearman_score, percentile=10),
        SelectFdr(zi_spearman_score, alpha=0.001),
        SelectFwe(zi_spearman_score, alpha=0.001),
        ZISpearmanSelector(k=4),
        ZISpearmanSelector(fdr=0.001),
        ZISpearmanSelector(k=30, fdr=0.001, rank_by="normalized"),
    ],
    ids=lambda selector: type(selector).__name__,
)
def test_planted_features_of_both_signs_are_found(path, planted, selector):
    X, y = planted
    assert selector.fit(sparse.csr_array(X), y).get_support(indices=True).tolist() == [0, 1, 2, 3]


def test_the_score_is_the_evidence(path, planted):
    X, y = planted
    scores, pvalues = zi_spearman_score(X, y)
    assert_allclose(pvalues[:-1], [naive.pvalue(x, y) for x in X.T[:-1]], rtol=1e-9)
    assert_allclose(scores, -np.log10(pvalues), atol=1e-12)
    assert (scores[-1], pvalues[-1]) == (0, 1)


def test_scores_stay_finite_and_ordered_where_p_underflows(path):
    y, noise = counts(20_000, 2).T
    X = np.column_stack([np.where(np.arange(20_000) % k == 0, noise, y) for k in (2, 4, 9)])
    scores, pvalues = zi_spearman_score(X, y)
    assert 324 < scores[0] < scores[1] < scores[2] < np.inf
    assert not pvalues.any()
    assert_allclose(zi_spearman_score(X, -y)[0], scores)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("weights", [None, np.arange(80) % 4, np.arange(80) % 4 * 0.3], ids=type)
@pytest.mark.parametrize("amounts", [False, True])
def test_the_summary_matches_the_estimator(path, method, weights, amounts):
    X, y = np.delete(awkward(missing=True, amounts=amounts), [3, 5], axis=1), awkward()[:, 2]
    y[::9] = np.nan
    found = report(X, y, weights, method=method)
    fits = [ZISpearman(method=method).fit(np.column_stack([x, y]), None, weights) for x in X.T]
    wanted = pd.DataFrame([fit.summary() for fit in fits])
    assert_allclose(found[ESTIMATES], wanted[ESTIMATES], rtol=0, atol=1e-12)
    tested = wanted.pvalue.notna().to_numpy()
    assert_allclose(found.pvalue[tested], wanted.pvalue[tested])
    if tested.any():
        assert_allclose(found.qvalue[tested], stats.false_discovery_control(wanted.pvalue[tested]))


@pytest.mark.parametrize(("rank_by", "column"), [("rho", "rho"), ("normalized", "normalized")])
def test_ranking_by_size(planted, rank_by, column):
    found = report(*planted, k=7, rank_by=rank_by)
    assert set(found.index[found.kept]) == set(found[column].abs().nlargest(7).index)


def test_the_default_keeps_n_over_log_n():
    X = related(100, 60)
    assert report(X, X[:, 0]).kept.sum() == 21
    assert report(X, X[:, 0], np.full(100, 2)).kept.sum() == 37


@pytest.mark.parametrize("options", [{"k": 99}, {"fdr": 1}, {"k": 99, "rank_by": "rho"}])
def test_a_constant_feature_is_never_kept(path, planted, options):
    X, y = planted
    assert_array_equal(report(X[:, ::-1], y, **options).kept, np.arange(40) > 0)


def test_ties_go_to_the_earlier_feature(path, planted):
    X, y = planted
    assert_array_equal(report(X[:, [9] + [0] * 20], y, k=3).kept, np.isin(range(21), [1, 2, 3]))


def test_other_weights_rank_without_pvalues(path, planted):
    X, y = planted
    found = report(X, y, np.full(400, 0.1), k=4)
    assert found.kept[:4].all()
    assert found[["pvalue", "qvalue"]].isna().all(axis=None)
    assert found.score[1] == pytest.approx(-stats.spearmanr(X[:, 1], y).statistic)
    with pytest.raises(ValueError, match="whole numbers"):
        report(X, y, np.full(400, 0.1), fdr=0.05)


def test_rows_go_by_position(planted):
    X, y = planted
    backwards = pd.Series(y, index=range(399, -1, -1))
    with pytest.warns(DataWarning, match="different orders"):
        found = report(pd.DataFrame(X), backwards)
    assert_frame_equal(found, report(X, y))


@pytest.mark.parametrize(
    "labels",
    [["a", "a", "b"], ["a", 1, 2.5], pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)])],
)
def test_awkward_labels_survive(planted, labels):
    X, y = planted
    frame = pd.DataFrame(X[:, [9, 0, 8]], columns=labels)
    selector = ZISpearmanSelector(k=1).fit(frame, y)
    assert selector.summary().index.tolist() == list(labels)
    assert_array_equal(selector.transform(frame), X[:, [0]])


class TestTargets:
    @pytest.mark.parametrize(
        "labels",
        [
            (False, True),
            (1, 2),
            (-1, 1),
            ("no", "yes"),
            (b"a", b"b"),
            (datetime.date(2020, 1, 1), datetime.date(2021, 1, 1)),
        ],
    )
    @pytest.mark.parametrize(
        "container", [list, np.array, pd.Series, pd.Categorical, pl.Series, pa.array]
    )
    def test_two_labels_of_any_type(self, planted, labels, container):
        X, y = planted
        classes = (y > 0).astype(int)
        assert_frame_equal(report(X, container([labels[c] for c in classes])), report(X, classes))

    @pytest.mark.parametrize("library", ["pandas", "polars", "arrow"])
    def test_ordered_categories(self, planted, library):
        X, y = planted
        order, codes = ["none", "mild", "bad"], np.minimum(y, 2)
        target = pd.Series(pd.Categorical.from_codes(codes, order, ordered=True))
        if library != "pandas":
            target = (
                pa.array(target)
                if library == "arrow"
                else pl.Series(list(target), dtype=pl.Enum(order))
            )
        assert_frame_equal(report(X, target), report(X, codes))

    def test_negative_values_are_ranked_without_zeros(self, planted):
        X, y = planted
        assert_frame_equal(report(X, y - 2.5), report(X, y + 1))
        assert_frame_equal(report(X, y - 2**60), report(X, y + 1))

    def test_a_missing_label_is_no_class(self, planted):
        X, y = planted
        labels = pd.Series(np.where(y > 0, "yes", "no")).mask(np.arange(400) < 50)
        assert_frame_equal(report(X, labels, k=5), report(X[50:], y[50:] > 0, k=5))

    @pytest.mark.parametrize(
        ("y", "cause"),
        [
            (["a", "b", "c"], "too many to be classes"),
            ([0, 1, np.inf], "y has an infinite"),
            ([1j, 0, 0], "complex"),
            ([np.nan] * 3, "missing"),
            ([0, 1], "unequal lengths: 3 and 2"),
            (np.eye(3), "one column"),
        ],
    )
    def test_bad_targets(self, y, cause):
        for screen in (zi_spearman_score, ZISpearmanSelector().fit):
            with pytest.raises(ValueError, match=cause):
                screen(counts(3, 2), y)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"k": 0}, "k must"), ({"fdr": 5}, "fdr must"), ({"rank_by": "p"}, "'evidence', 'rho'")],
)
def test_a_wrong_option_leaves_the_selector_unfitted(planted, options, cause):
    selector = ZISpearmanSelector(**options)
    with pytest.raises(ValueError, match=cause):
        selector.fit(*planted)
    assert vars(selector) == vars(ZISpearmanSelector(**options))
