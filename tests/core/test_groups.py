"""P-values and intervals that allow for groups, and size factors."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy import sparse, stats

from tests import naive
from tests.samples import counts, in_groups, related
from zidep import (
    DataWarning,
    ZIKendall,
    ZISpearman,
    ZISpearmanSelector,
    size_factors,
    zi_corr_matrix,
    zi_corr_pairs,
)

X, GROUPS = in_groups()
N = len(X)
STRATA = {"none": np.zeros(N, int), "crossed": np.arange(N) % 3, "nested": GROUPS % 15}
STRATA["more strata than groups"] = np.arange(N) // 3


def pvalues(data=X, **rows):
    return zi_corr_matrix(data, statistic="pvalue", **rows)


@pytest.mark.filterwarnings("ignore:Rows are alone")
@pytest.mark.parametrize("strata", STRATA.values(), ids=STRATA)
@pytest.mark.parametrize(
    ("missing", "weights"),
    [(False, None), (True, np.arange(N) % 3)],
    ids=["plain", "gaps and weights"],
)
def test_every_entry_point_agrees(path, strata, missing, weights):
    data = np.where(missing & (counts(N, 8, zeros=0.15) == 0), np.nan, X)
    data[:, 0], data[:, 7] = X[:, 0], 2
    rows = {"groups": GROUPS, "strata": strata, "sample_weight": weights}
    matrix = pvalues(sparse.csr_array(data), **rows)
    wanted = [ZIKendall().fit(data[:, [1, j]], **rows).pvalue_ for j in range(8)]
    assert_allclose(matrix[1], wanted, rtol=1e-9)
    whole = zi_corr_pairs(data, **rows)
    assert_allclose(whole.pvalue, matrix[whole.x, whole.y], rtol=1e-9)
    assert_frame_equal(zi_corr_pairs(data, top=4, **rows).iloc[:, :-1], whole.iloc[:4, :-1])
    selector = ZISpearmanSelector().fit(data[:, 1:7], data[:, 0], **rows)
    assert_allclose(selector.pvalues_, matrix[0, 1:7], rtol=1e-9)


def test_the_estimates_stay_and_the_false_discoveries_go():
    rng, groups = np.random.default_rng(0), np.arange(600) // 24
    data = rng.poisson(rng.lognormal(0, 1, (25, 100))[groups])
    without, grouped = (zi_corr_pairs(data, groups=g, latent=True) for g in (None, groups))
    assert ((without.qvalue <= 0.05).sum() > 100, (grouped.qvalue <= 0.05).sum()) == (True, 0)
    assert np.mean(grouped.pvalue <= 0.05) < 0.06
    estimates = (
        t.drop(columns=["pvalue", "qvalue"]).set_index(["x", "y"]) for t in (without, grouped)
    )
    assert_frame_equal(*estimates, check_like=True)


@pytest.mark.parametrize("name", ["strata", "covariates"])
def test_a_design_that_uses_up_half_of_the_groups_keeps_its_level(name):
    rng, groups = np.random.default_rng(0), np.arange(600) // 15
    data = rng.poisson(2 * rng.lognormal(0, 1, (40, 50))[groups])
    p = pvalues(data, groups=groups, **{name: pd.Categorical(groups // 2)}).__array__()
    assert 0.02 < np.mean(p[np.triu_indices(50, 1)] <= 0.05) < 0.065


def test_copies_in_a_group_add_no_evidence_and_weights_are_such_copies():
    data, rows = related(200, 4, seed=3), np.arange(200)
    copied = pvalues(data.repeat(5, axis=0), groups=rows.repeat(5))
    assert_allclose(
        stats.norm.isf(copied / 2), stats.norm.isf(pvalues(data) / 2), rtol=0.03, atol=0.02
    )
    assert_allclose(pvalues(data, groups=rows, sample_weight=np.full(200, 5)), copied)


def test_groups_of_one_row_or_of_whole_strata_change_nothing(path):
    assert_allclose(pvalues(groups=np.arange(N)), pvalues())
    assert_allclose(pvalues(groups=GROUPS % 9, strata=GROUPS % 9), pvalues(strata=GROUPS % 9))


def test_one_group_gives_no_pvalue(path):
    rows = {"groups": np.zeros(N)}
    for call in (
        lambda: pvalues(**rows),
        lambda: zi_corr_pairs(X, top=3, **rows).qvalue,
        lambda: ZISpearman().fit(X[:, :2], **rows).pvalue_,
        lambda: ZISpearmanSelector().fit(X, X[:, 0], **rows).pvalues_,
    ):
        with pytest.warns(DataWarning, match="groups has one label"):
            assert np.isnan(call()).all()


def test_groups_may_be_a_name_and_each_stratum_allows_for_them():
    frame = pd.DataFrame(X[:, :2]).assign(person=GROUPS, half=np.arange(N) % 2)
    fit = ZISpearman().fit(X[:, :2], groups=GROUPS, strata=frame["half"])
    assert frame.zi.spearman(groups="person", strata="half").pvalue[0] == pytest.approx(fit.pvalue_)
    alone = [ZISpearman().fit(X[k::2, :2], groups=GROUPS[k::2]).pvalue_ for k in (0, 1)]
    assert_allclose(fit.strata_summary()["pvalue"], alone)


class TestFewUnits:
    def test_the_interval_holds_the_jackknifes(self):
        x, y = X.T[:2]
        result = ZISpearman(method="plugin").fit(X[:, :2], groups=GROUPS).bootstrap(random_state=0)
        left_out = np.array([naive.plugin(x[g != GROUPS], y[g != GROUPS]) for g in range(40)])
        centre = 40 * naive.plugin(x, y) - 39 * left_out.mean()
        reach = stats.t.isf(0.025, 39) * np.sqrt(39 * left_out.var())
        low, high = result.confidence_interval
        assert centre - 1.25 * reach < low <= centre - reach
        assert centre + reach <= high < centre + 1.25 * reach

    @pytest.mark.filterwarnings("ignore::zidep.DataWarning")
    @pytest.mark.slow
    def test_fifteen_unequal_groups_are_covered(self):
        rng, hits = np.random.default_rng(0), []
        for _ in range(300):
            groups = np.arange(15).repeat(np.ceil(rng.lognormal(2.5, 0.8, 15)).astype(int))
            data = rng.poisson(rng.lognormal(0, 1, (15, 2))[groups])
            result = ZISpearman().fit(data, groups=groups).bootstrap(100, random_state=rng)
            intervals = result.confidence_interval, result.normalized_interval
            hits.append([low <= 0 <= high for low, high in intervals])
        assert (np.mean(hits, axis=0) >= 0.93).all()

    def test_it_warns_with_the_effective_number(self):
        fit, data = ZISpearman().fit, related(300, 2, seed=4)
        fit(data, groups=np.arange(300) // 10).bootstrap(9)
        with pytest.warns(DataWarning, match="101 groups, whose effective number is 2"):
            fit(data, groups=np.minimum(np.arange(300), 100)).bootstrap(9)


@pytest.mark.filterwarnings("ignore:Size factors from 9 columns")
class TestSizeFactors:
    DATA = np.where(counts(30, 9, zeros=0.1, seed=1) == 0, np.nan, 100 * counts(30, 9))
    WANTED = np.exp(np.nanmean(np.log(DATA + 0.5), axis=1))

    @pytest.mark.parametrize(
        "container",
        [np.asarray, np.ma.masked_invalid, sparse.csr_array, sparse.coo_matrix, pl.DataFrame],
    )
    def test_it_is_each_rows_geometric_mean(self, container):
        data = self.DATA.copy()
        assert_allclose(size_factors(container(data)), self.WANTED)
        assert_allclose(data, self.DATA)

    def test_labels_and_empty_rows(self):
        frame = pd.DataFrame(self.DATA, index=range(30, 0, -1))
        assert_series_equal(
            size_factors(frame), pd.Series(self.WANTED, frame.index, name="size factor")
        )
        assert_allclose(size_factors([[0, 0], [np.nan, np.nan], [255, 255]]), [0.5, np.nan, 255.5])

    def test_proportions_are_refused_but_estimated_counts_are_not(self):
        shares = (1 + counts(30, 9)) / (1 + counts(30, 9)).sum(axis=1, keepdims=True)
        for data in (shares, shares[:, :4], (100 * shares).round(1), 1e6 * shares):
            with pytest.raises(ValueError, match=r"proportions.*raw counts"):
                size_factors(data)
        assert size_factors(10.3 * counts(30, 9)).shape == (30,)

    def test_it_undoes_a_bloom(self):
        rng = np.random.default_rng(0)
        amounts = np.column_stack([rng.lognormal(0, 1, (200, 40)), rng.lognormal(4, 1.3, 200)])
        data = rng.multinomial(3000, amounts / amounts.sum(axis=1, keepdims=True))
        assert len(zi_corr_pairs(data[:, :40], exposure=data.sum(axis=1), fdr=0.05)) > 500
        assert zi_corr_pairs(data[:, :40], exposure=size_factors(data), fdr=0.01).empty
