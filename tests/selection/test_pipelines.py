"""The selector among scikit-learn's vectorizers, scalers and ensembles."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import sparse
from sklearn.ensemble import VotingClassifier
from sklearn.feature_extraction.text import CountVectorizer, HashingVectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils import get_tags

from tests.samples import counts
from zidep import DataWarning, ZISpearmanSelector, zi_corr_pairs, zi_spearman_score

rng = np.random.default_rng(0)
TOPIC = np.arange(300) % 3
NAMES = np.array(["cars", "food", "sport"])[TOPIC]
MARKED = np.c_[rng.poisson(0.1 + 2.0 * (TOPIC[:, np.newaxis] == [0, 1, 2])), counts(300, 30)]
WORDS = np.array([f"word{k}" for k in range(33)])
TEXTS = [" ".join(WORDS.repeat(row)) for row in MARKED]


def test_an_ensemble_that_numbers_the_classes_gets_a_warning():
    def vote(**options):
        model = make_pipeline(ZISpearmanSelector(k=3, **options), LogisticRegression())
        return VotingClassifier([("one", model)]).fit(MARKED, NAMES).estimators_[0][0]

    with pytest.warns(DataWarning, match="behaves like classes.*target='classes'"):
        assert not vote().get_support()[1]
    assert vote(target="classes").get_support()[:3].all()
    assert not vote(target="ordered").get_support()[1]
    with pytest.warns(DataWarning, match="behaves like classes"):
        zi_spearman_score(sparse.csr_array(MARKED), TOPIC)


@pytest.mark.parametrize("seed", range(10))
def test_an_ordinary_count_gets_none(seed, recwarn):
    rng = np.random.default_rng(seed)
    y = rng.poisson(np.exp(rng.normal(size=2000) - seed / 5))
    only_in_the_tail = rng.poisson(0.02 + 2.0 * (y >= np.quantile(y, 0.97)))
    rare_noise = rng.random((2000, 500)) < 0.001
    for features in (rare_noise, np.c_[rare_noise, only_in_the_tail, rng.poisson(0.02 * y**2)]):
        ZISpearmanSelector(k=2).fit(features, y)
    assert len(recwarn) == 0


def test_a_class_without_any_feature_gets_a_warning():
    data = np.c_[MARKED, rng.poisson(0.1 + 4.0 * (TOPIC[:, np.newaxis] == [0, 0, 0]))]
    with pytest.warns(DataWarning, match=r"2 of the 3 classes.*\['food', 'sport'\].*'forward'"):
        ZISpearmanSelector(k=3).fit(data, NAMES)
    for options in (
        {"k": 2},
        {"k": 6},
        {"k": 3, "per_class": True},
        {"k": 3, "strategy": "forward"},
    ):
        fit = ZISpearmanSelector(**options).fit(data, NAMES)
    assert sorted(fit.summary().query("kept").best_class) == ["cars", "food", "sport"]


def test_a_scaled_column_is_read_by_its_ranks():
    data, y = np.c_[MARKED[:, 1:], MARKED[:, 0] - 0.7], MARKED[:, 0] + TOPIC % 2
    with pytest.raises(ValueError, match=r"signed=True.*ZISpearmanSelector"):
        ZISpearmanSelector().fit(data, y)
    selector = ZISpearmanSelector(k=1, signed=True, target="ordered").fit(data, y)
    wanted = zi_corr_pairs(data, y, signed=True).sort_values("x")
    assert_allclose([selector.rho_, selector.pvalues_], [wanted.rho, wanted.pvalue])
    assert_array_equal(selector.transform(data), data[:, -1:])
    assert not get_tags(selector).input_tags.positive_only


@pytest.mark.parametrize("options", [{"strategy": "forward"}, {"max_redundancy": 0.5}], ids=str)
def test_hashed_words_are_ranked_a_few_at_a_time(shrink_batches, options):
    hashed = HashingVectorizer(n_features=256, norm=None).transform(TEXTS)
    selector = ZISpearmanSelector(k=3, signed=True, **options)
    wanted = selector.fit(hashed.toarray(), NAMES).summary()
    shrink_batches(1000)
    assert_frame_equal(selector.fit(hashed, NAMES).summary(), wanted)
    assert sorted(wanted.query("kept").best_class) == ["cars", "food", "sport"]
    assert sparse.issparse(selector.transform(hashed))


def test_the_summaries_take_a_vectorizers_names():
    words, selector = make_pipeline(CountVectorizer(), ZISpearmanSelector(k=3)).fit(TEXTS, NAMES)
    names = words.get_feature_names_out()
    assert selector.summary(names).query("kept").index.tolist() == ["word0", "word1", "word2"]
    assert selector.class_summary(names).loc["food"].index[0] == "word1"
    with pytest.raises(ValueError, match="input_features should have length"):
        selector.summary(names[1:])


def test_progress_shows_the_picks(capsys):
    ZISpearmanSelector(k=3, strategy="forward", progress=True).fit(MARKED, NAMES)
    assert "picking: 100%" in capsys.readouterr().err
