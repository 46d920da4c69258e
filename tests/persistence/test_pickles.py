"""Estimators pickled by any release open whole. Add a file for each format; never rewrite one."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal, assert_series_equal
from sklearn.base import clone

from tests.samples import DATA
from zidep import ZIKendall, ZISpearman, ZISpearmanSelector, datasets
from zidep._persistence.fitted import FORMAT_VERSION

PAIR = ["doctor_visits", "drug_spending"]
# One stored fit has the exposure 0 for everyone under 20.
pytestmark = pytest.mark.filterwarnings("ignore:exposure is 0")


def fit_all():
    """Give the estimators that the stored files hold. Each format has more of them."""
    rows = datasets.load_rand_hie()[:300]
    X, y = rows.drop(columns="admissions"), rows["admissions"]
    panel = datasets.load_rand_hie(full=True)[::40]
    dates = np.datetime64("1975-01-01") + 3 * np.arange(len(panel))
    hours = pd.date_range("2021-03-20", periods=len(panel), freq="h", tz="Europe/Berlin")
    classes = ZISpearmanSelector(k=2, target="classes", max_redundancy=0.5)
    return (
        ZISpearman().fit(rows[PAIR]),
        ZISpearmanSelector(k=2).fit(X, y),
        ZIKendall().fit(panel[PAIR], strata=panel[["site", "female"]]),
        ZISpearman().fit(panel[PAIR], exposure=panel["age"] // 20, groups=panel["person"] // 100),
        classes.fit(panel[X.columns], panel["site"]),
        ZISpearman().fit(panel[PAIR], covariates=panel[["age", "female"]], strata=panel["site"]),
        ZISpearmanSelector(k=2, per_class=True).fit(panel[X.columns], panel["site"]),
        ZISpearman().fit(panel[PAIR], groups=panel[["person", "year"]], strata=panel["female"]),
        ZIKendall().fit(panel[PAIR], coordinates=dates, strata=panel["female"]),
        ZISpearman().fit(panel[PAIR], covariates=dates, coordinates=dates, groups=panel["site"]),
        ZISpearmanSelector(k=2).fit(panel[X.columns], panel["admissions"], coordinates=dates),
        ZISpearmanSelector(k=3, strategy="forward").fit(X, y),
        ZISpearman().fit(panel[PAIR], covariates=hours),
        ZISpearman().fit(panel[PAIR], covariates=dates, strata=panel["female"]),
    )


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_stored_estimators_still_work(rand, version):
    stored = pickle.loads((DATA / f"fitted_v{version}.pickle").read_bytes())
    assert len(stored) == {1: 2, 2: 5, 3: 7, 4: 11, 5: 13, 6: 14}[version]
    # A fit keeps the p-values that it was stored with, and format 1 had another approximation.
    changed = ["pvalue", "qvalue", "score"] if version == 1 else []
    for old, fresh in zip(stored, fit_all(), strict=False):
        assert clone(old).get_params() == fresh.get_params()
        if isinstance(old, ZISpearmanSelector):
            assert list(old.summary()) == list(fresh.summary())
            assert_frame_equal(*(fit.summary().drop(columns=changed) for fit in (old, fresh)))
            assert_array_equal(old.ranking_, fresh.ranking_)
            picks = (
                fresh.pick_summary() if version >= 6 else fresh.pick_summary().assign(gain=np.nan)
            )
            picks = picks.drop(columns=changed[:1])
            assert_frame_equal(old.pick_summary().drop(columns=changed[:1]), picks)
            X = rand.drop(columns="admissions")
            assert_allclose(old.transform(X), fresh.transform(X))
            continue
        had_no_pvalue = version < 3 and old._groups is not None
        stale = ["pvalue"] if had_no_pvalue else changed[:1]
        if version < 4 and old._modelled is not None:
            # Its rows were pooled on another grid. Both are within 1% of the definition.
            stale = ["lower", "upper", "normalized", "sharp_lower", "sharp_upper"]
            assert_allclose(*(fit.summary()[stale] for fit in (old, fresh)), rtol=0.01)
            assert np.log(old.pvalue_) == pytest.approx(np.log(fresh.pvalue_), rel=1e-3)
            stale.append("pvalue")
        assert_series_equal(*(fit.summary().drop(stale) for fit in (old, fresh)))
        assert old.latent_correlation_ == pytest.approx(fresh.latent_correlation_)
        for bands in (True, False):
            summaries = old.strata_summary(bands), fresh.strata_summary(bands)
            assert_frame_equal(*summaries, check_index_type=False)
        if old._related is not None and old._related[3] is not None:
            with pytest.raises(ValueError, match="coordinates"):
                old.bootstrap()
            continue
        assert_allclose(*(fit.bootstrap(50, random_state=0).standard_error for fit in (old, fresh)))
    assert_series_equal(
        *(fit.partial_fit(rand[PAIR]).summary() for fit in (stored[0], fit_all()[0]))
    )


def test_only_new_selectors_have_a_class_summary():
    old, new = (pickle.loads((DATA / f"fitted_v{k}.pickle").read_bytes())[4] for k in (2, 3))
    assert_frame_equal(new.class_summary(), fit_all()[4].class_summary(), check_index_type=False)
    with pytest.raises(ValueError, match=r"earlier release.*Fit again"):
        old.class_summary()


def test_pickles_name_no_private_module():
    modules = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            modules.add(module)
            return super().find_class(module, name)

    fits = fit_all()
    results = fits[0].bootstrap(9), fits[0].permutation_test(9)
    Recorder(io.BytesIO(pickle.dumps((fits, results)))).load()
    assert {module for module in modules if not module.startswith("numpy")} == {"zidep"}


@pytest.mark.parametrize("rank_by", ["evidence", "rho"])
def test_the_order_of_the_classes_turns_is_recovered(rank_by):
    first = datasets.load_rand_hie(full=True).query("year == 1")
    fit = ZISpearmanSelector(k=8, per_class=True, rank_by=rank_by)
    fit.fit(first[datasets.load_rand_hie().columns], first["site"] % 3)
    state = {name: value for name, value in vars(fit).items() if name != "ranking_"}
    old = ZISpearmanSelector()
    old.__setstate__(state | {"_format_version": 4})
    assert_array_equal(old.ranking_, fit.ranking_)
