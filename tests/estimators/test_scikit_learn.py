import inspect
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.linear_model import PoissonRegressor
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils import estimator_checks

from tests.samples import counts, related
from zidep import ZIKendall, ZISpearman, ZISpearmanSelector


class AnyWidth:
    """Narrows the checks' data to two columns, so that they reach the real `fit`."""

    def fit(self, X, y=None, sample_weight=None):
        return self._narrowed(super().fit, X, sample_weight)

    def partial_fit(self, X, y=None, sample_weight=None):
        return self._narrowed(super().partial_fit, X, sample_weight)

    def _narrowed(self, fit, X, sample_weight):
        if sparse.issparse(X):
            X = X.tocsr()
        elif not isinstance(X, pd.DataFrame):
            X = np.asarray(X)
        if X.ndim != 2 or X.shape[1] == 0:
            return fit(X, None, sample_weight)
        return fit(getattr(X, "iloc", X)[:, [0, X.shape[1] - 1]], None, sample_weight)


class WideSpearman(AnyWidth, ZISpearman):
    pass


class WideKendall(AnyWidth, ZIKendall):
    pass


NEED_ANY_WIDTH = {
    "check_n_features_in_after_fitting": "It fits four columns, and a pair has exactly two.",
}


@pytest.mark.filterwarnings("ignore:No features were selected")
@estimator_checks.parametrize_with_checks(
    [
        WideSpearman(),
        WideSpearman(method="plugin"),
        WideKendall(),
        ZISpearmanSelector(),
        ZISpearmanSelector(k=2, fdr=0.5),
        ZISpearmanSelector(k=3, per_class=True),
        ZISpearmanSelector(k=2, strategy="forward", signed=True),
        ZISpearmanSelector(k="all", target="classes", max_redundancy=0.9, method="kendall"),
    ],
    expected_failed_checks=lambda estimator: (
        NEED_ANY_WIDTH if isinstance(estimator, AnyWidth) else {}
    ),
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize(
    "check",
    [
        "check_dataframe_column_names_consistency",
        "check_get_feature_names_out_error",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_set_output_transform_polars",
        "check_global_output_transform_pandas",
    ],
)
def test_selector_names_and_output_checks(check):
    getattr(estimator_checks, check)("ZISpearmanSelector", ZISpearmanSelector(k=2))


def test_estimator_clones_pickles_and_ends_a_pipeline():
    X = related(100, 2, seed=4)
    pipeline = make_pipeline(FunctionTransformer(np.log1p), ZISpearman(method="plugin")).fit(X)
    direct = clone(pipeline[-1]).fit(X)
    assert pickle.loads(pickle.dumps(pipeline))[-1].summary().equals(direct.summary())


@pytest.mark.parametrize(("library", "output"), [(pd, "pandas"), (pl, "polars")])
def test_selector_keeps_frames_and_their_dtypes(library, output):
    y = counts(200, 1)[:, 0]
    columns = {"a": y.astype("int16"), "noise": counts(200, 1, seed=1)[:, 0], "b": y.astype("f4")}
    frame = library.DataFrame(columns)
    kept = ZISpearmanSelector(k=2).set_output(transform=output).fit_transform(frame, y)
    assert isinstance(kept, library.DataFrame)
    assert kept.equals(frame[["a", "b"]])
    assert list(kept.dtypes) == list(frame[["a", "b"]].dtypes)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array, sparse.csc_matrix])
def test_selector_keeps_sparsity_and_dtype(container):
    X = related(100, 6).astype(np.int16)
    selector = ZISpearmanSelector(k=2)
    kept = selector.fit_transform(container(X), X[:, 0])
    assert (sparse.issparse(kept), kept.dtype) == (container is not np.asarray, np.int16)
    assert_array_equal(sparse.csr_array(kept).toarray(), X[:, selector.get_support()])


def test_selector_keeps_a_mask():
    X = np.ma.masked_equal([[1, 0], [-9, 0], [0, 0], [3, 0]], -9)
    assert ZISpearmanSelector().fit_transform(X, [1, 0, 0, 2]).tolist() == [[1], [None], [0], [3]]


def test_selector_in_a_column_transformer(rand):
    y = rand.pop("admissions")
    transformer = ColumnTransformer([("zi", ZISpearmanSelector(k=1), list(rand.columns[1:]))])
    assert transformer.fit(rand, y).get_feature_names_out().tolist() == ["zi__inpatient_spending"]


def test_grid_search_gives_the_same_in_worker_processes():
    X = related(300, 1601)
    model = make_pipeline(ZISpearmanSelector(n_jobs=2), StandardScaler(), PoissonRegressor())
    grid = {"zispearmanselector__k": [2, 10]}
    here, there = (
        GridSearchCV(model, grid, cv=2, n_jobs=n_jobs, error_score="raise").fit(X[:, 1:], X[:, 0])
        for n_jobs in (None, 2)
    )
    assert here.cv_results_["mean_test_score"] == pytest.approx(
        there.cv_results_["mean_test_score"]
    )


def test_grid_search_routes_strata_and_exposure():
    X, rows = related(300, 9), {"strata": np.arange(300) % 2, "exposure": 1 + np.arange(300) % 5}
    with config_context(enable_metadata_routing=True):
        selector = ZISpearmanSelector().set_fit_request(strata=True, exposure=True)
        model, grid = make_pipeline(selector, PoissonRegressor()), {"zispearmanselector__k": [2, 4]}
        search = GridSearchCV(model, grid, cv=2, error_score="raise").fit(X[:, 1:], X[:, 0], **rows)
    direct = ZISpearmanSelector().fit(X[:, 1:], X[:, 0], **rows)
    assert_array_equal(search.best_estimator_[0].scores_, direct.scores_)


def test_groups_for_the_splitter_pass_the_selector_by():
    X, groups = related(300, 9), np.arange(300) // 5
    model = make_pipeline(ZISpearmanSelector(k=1), PoissonRegressor())
    wanted = cross_val_score(model, X[:, 1:], X[:, 0], cv=GroupKFold(2), groups=groups)
    with config_context(enable_metadata_routing=True):
        routed = {"cv": GroupKFold(2), "params": {"groups": groups}, "error_score": "raise"}
        assert_array_equal(cross_val_score(model, X[:, 1:], X[:, 0], **routed), wanted)


@pytest.mark.parametrize("estimator", [ZISpearman(), ZIKendall(), ZISpearmanSelector()], ids=str)
def test_no_metadata_since_the_first_release_is_requested(estimator):
    for method in ("fit", "partial_fit"):
        if hasattr(estimator, method):
            later = set(inspect.signature(getattr(estimator, method)).parameters) - {"X", "y"}
            wanted = dict.fromkeys(later, False) | {"sample_weight": None}
            assert getattr(estimator.get_metadata_routing(), method).requests == wanted


def test_selector_after_a_scaler_says_so():
    X = pd.DataFrame(counts(30, 2), columns=["a", "b"])
    pipeline = make_pipeline(StandardScaler().set_output(transform="pandas"), ZISpearmanSelector())
    with pytest.raises(ValueError, match=r"column 'a'.*before any scaler"):
        pipeline.fit(X, X["a"])
