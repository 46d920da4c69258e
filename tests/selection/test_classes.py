"""Screening against classes, and without redundant features."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import sparse, stats

from tests import naive
from tests.samples import counts, related
from zidep import ZISpearmanSelector, zi_spearman_score

NAMES = np.array(["B", "T", "NK", "mono"])
CLASSES = np.random.default_rng(0).choice(4, 200, p=[0.4, 0.3, 0.2, 0.1])


def with_markers():
    """Feature k is a marker of class k, and the last four are noise."""
    X = counts(200, 8, zeros=0.8).astype(float)
    X[np.arange(200), CLASSES] += np.random.default_rng(1).poisson(2, 200)
    return X


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("adjusted", [False, True])
def test_each_class_is_tested_against_the_rest(path, container, adjusted):
    X = with_markers()
    X[::11, 1] = np.nan
    strata, weights = (np.arange(200) % 2, np.arange(200) % 3) if adjusted else (None, None)
    selector = ZISpearmanSelector(fdr=0.001).fit(
        container(X), NAMES[CLASSES], weights, strata=strata
    )
    for x, (_, row) in zip(X.T, selector.summary().iterrows(), strict=True):
        each = [
            naive.statistics(x, 1.0 * (k == CLASSES), "arends", strata, weights) for k in range(4)
        ]
        best = np.argmin([found["pvalue"] for found in each])
        assert row["best_class"] == NAMES[best]
        assert_allclose(row["pvalue"], min(4 * each[best]["pvalue"], 1), rtol=1e-8)
        for name in ("rho", "lower", "upper"):
            assert_allclose(row[name], each[best][name], atol=1e-13)
    assert selector.get_support()[:4].all()


@pytest.mark.filterwarnings("ignore:The target y holds whole numbers")
def test_names_and_order_of_classes_do_not_matter():
    X = with_markers()
    wanted = zi_spearman_score(X, NAMES[CLASSES])
    for y in (CLASSES, np.array([2, 0, 3, 1])[CLASSES], pd.Categorical(CLASSES, ordered=True)):
        assert_array_equal(zi_spearman_score(X, y, target="classes"), wanted)
    assert not np.allclose(zi_spearman_score(X, CLASSES), wanted)


def test_two_classes_are_one_test():
    X, y = with_markers(), CLASSES > 0
    assert_allclose(zi_spearman_score(X, y, target="classes"), zi_spearman_score(X, y))


def test_a_categorical_of_digits_gets_a_warning():
    X, clusters = with_markers(), pd.Series(CLASSES.astype(str), dtype="category")
    with pytest.warns(UserWarning, match="target='classes'"):
        scores = zi_spearman_score(X, clusters)
    assert_array_equal(scores, zi_spearman_score(X, clusters, target="ordered"))


def test_a_class_of_one_row_does_no_harm():
    y = NAMES[CLASSES].astype(object)
    y[0] = "doublet"
    summary = ZISpearmanSelector(fdr=0.001).fit(with_markers(), y).summary()
    assert summary["best_class"][summary["kept"]].tolist() == NAMES.tolist()


def test_blank_text_is_no_class():
    X, y = with_markers(), np.where(CLASSES > 1, "yes", "no")
    y[:10] = " "
    assert_allclose(zi_spearman_score(X, y), zi_spearman_score(X[10:], y[10:]))


def test_targets_that_cannot_be_read_that_way():
    with pytest.raises(ValueError, match="200 distinct labels in 200 rows"):
        zi_spearman_score(with_markers(), [f"cell {k}" for k in range(200)])
    with pytest.raises(ValueError, match="4 unordered labels"):
        zi_spearman_score(with_markers(), NAMES[CLASSES], target="ordered")


def greedy(likeness, ranking, k, most):
    kept, displaced_by = [], {}
    for feature in ranking:
        if len(kept) == k:
            break
        if kept and likeness[feature, kept].max() > most:
            displaced_by[feature] = kept[likeness[feature, kept].argmax()]
        else:
            kept.append(feature)
    return kept, displaced_by


@pytest.mark.parametrize("n_strata", [1, 3])
def test_redundant_features_are_skipped_as_the_definition_says(path, n_strata):
    X, strata = related(300, 41), np.arange(300) % n_strata
    selector = ZISpearmanSelector(k=9, max_redundancy=0.3)
    summary = selector.fit(sparse.csr_array(X[:, 1:]), X[:, 0], strata=strata).summary()
    scores = np.vstack([stats.rankdata(X[strata == s, 1:], axis=0) for s in range(n_strata)])
    ranking = np.argsort(-selector.scores_)
    kept, displaced_by = greedy(np.abs(np.corrcoef(scores.T)), ranking, 9, 0.3)
    assert selector.get_support(indices=True).tolist() == sorted(kept)
    assert summary["displaced_by"].dropna().to_dict() == displaced_by != {}


def test_copies_do_not_fill_k_and_column_order_does_not_matter():
    frame = pd.DataFrame(related(300, 12)).add_prefix("f")
    y = frame.pop("f0")
    copies = pd.concat([frame, *((y * k).rename(f"copy {k}") for k in range(1, 11))], axis=1)
    summary = ZISpearmanSelector(k=5, max_redundancy=0.9).fit(copies, y).summary()
    assert summary["kept"].sum() == 5
    assert summary["displaced_by"].dropna().tolist() == ["copy 1"] * 9
    forward, backward = (
        ZISpearmanSelector(k=5, max_redundancy=0.3).fit(X, y).summary().sort_index()
        for X in (frame, frame.iloc[:, ::-1])
    )
    assert_frame_equal(forward, backward)


def test_a_rare_feature_at_its_bound_is_not_redundant():
    common = np.arange(200)
    X = np.column_stack([common, common > 194])
    assert ZISpearmanSelector(k="all", max_redundancy=0.9).fit(X, common).get_support().all()
