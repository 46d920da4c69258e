"""Estimators pickled by any release open whole. Add a file for each format; never rewrite one."""

import io
import pickle

import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal

from tests.samples import DATA
from zidep import ZISpearman, ZISpearmanSelector, datasets
from zidep._fitted import FORMAT_VERSION

PAIR = ["doctor_visits", "drug_spending"]


def fit_both():
    """Give the estimators that each stored file holds."""
    rows = datasets.load_rand_hie()[:300]
    selector = ZISpearmanSelector(k=2).fit(rows.drop(columns="admissions"), rows["admissions"])
    return ZISpearman().fit(rows[PAIR]), selector


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_stored_estimators_still_work(rand, version):
    stored, stored_selector = pickle.loads((DATA / f"fitted_v{version}.pickle").read_bytes())
    fresh, fresh_selector = fit_both()
    assert_series_equal(stored.summary(), fresh.summary())
    assert_allclose(*(fit.bootstrap(50, random_state=0).standard_error for fit in (stored, fresh)))
    assert_series_equal(*(fit.partial_fit(rand[PAIR]).summary() for fit in (stored, fresh)))
    assert_frame_equal(stored_selector.summary(), fresh_selector.summary())
    X = rand.drop(columns="admissions")
    assert_allclose(stored_selector.transform(X), fresh_selector.transform(X))


def test_pickles_name_no_private_module():
    modules = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            modules.add(module)
            return super().find_class(module, name)

    estimator, selector = fit_both()
    results = estimator.bootstrap(9), estimator.permutation_test(9)
    Recorder(io.BytesIO(pickle.dumps((estimator, selector, results)))).load()
    assert {module for module in modules if not module.startswith("numpy")} == {"zidep"}
