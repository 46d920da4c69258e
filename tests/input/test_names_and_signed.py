"""The calls that analysts type first: names, signed columns, markers and pooled bands."""

import inspect

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse, stats

import zidep
from tests.samples import STATISTICS, counts, related
from zidep import ZISpearman, ZISpearmanSelector, zi_corr_matrix, zi_corr_pairs
from zidep._functions import keywords as _keywords

DF = pd.DataFrame(related(60, 4, seed=4), columns=list("abcd"))


class TestNames:
    @pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
    @pytest.mark.parametrize("names", ["b", ["d", "b"], pd.Index(["b"]), np.array(["b", "c"])])
    def test_they_go_against_all_the_others(self, library, names):
        chosen = np.ravel(names).tolist()
        others = DF.drop(columns=chosen)
        assert_frame_equal(zi_corr_pairs(library(DF), names), zi_corr_pairs(others, DF[chosen]))
        assert_frame_equal(zi_corr_matrix(library(DF), names), zi_corr_matrix(others, DF[chosen]))

    def test_corrwith_takes_one(self):
        assert DF.zi.corrwith("b").equals(DF.drop(columns="b").zi.corrwith(DF["b"]))
        with pytest.raises(ValueError, match="one column"):
            DF.zi.corrwith(["a", "b"])

    def test_a_list_of_values_is_no_list_of_names(self):
        square = pd.DataFrame(related(4, 4, seed=4))
        for frame, values in ((square, [2, 0, 1, 3]), (square.rename(columns=str), list("2013"))):
            assert_allclose(zi_corr_matrix(frame, values), zi_corr_matrix(frame, np.int_(values)))
        assert zi_corr_matrix(square, [2]).shape == (3, 1)

    def test_errors(self):
        with pytest.raises(KeyError, match=r"'B'.*\['b'\]"):
            zi_corr_pairs(DF, ["a", "B"])
        with pytest.raises(ValueError, match="'a' describes the rows"):
            zi_corr_pairs(DF, "a", strata="a")
        with pytest.raises(ValueError, match="layer='counts' names a layer of an AnnData"):
            DF.zi.corr(layer="counts")


class TestSigned:
    WARMTH = np.random.default_rng(0).integers(-5, 6, 60) + DF["a"]

    @pytest.mark.parametrize(
        "container", [np.asarray, sparse.csr_array, lambda X: X.astype(object)]
    )
    def test_only_columns_with_negative_values_are_ranked(self, path, container):
        two = np.where(DF["b"] > 0, 7, -7)
        gaps = np.where(DF["c"] > 1, np.nan, self.WARMTH)
        data = np.column_stack([self.WARMTH, DF, two, gaps])
        ranked = np.column_stack([self.WARMTH + 9, DF, two > 0, gaps + 9])
        found = zi_corr_pairs(container(data), signed=True, counts=True)
        assert_frame_equal(found, zi_corr_pairs(ranked, counts=True))

    def test_it_is_how_the_selector_reads_a_target(self):
        summary = ZISpearmanSelector().fit(DF, self.WARMTH).summary()
        assert_allclose(DF.zi.corrwith(self.WARMTH, signed=True), summary["rho"])

    def test_integers_beyond_floats_keep_their_order_and_their_zeros(self):
        data = np.array([[-(2**60) - 1, 0], [-(2**60), 0], [0, 2**60], [5, 2**60 + 1]])
        wanted = zi_corr_pairs([[1, 0], [2, 0], [3, 1], [4, 2]], counts=True)
        assert_frame_equal(zi_corr_pairs(data, signed=True, counts=True), wanted)

    def test_the_refusal_names_the_option(self):
        with pytest.raises(ValueError, match="signed=True"):
            zi_corr_pairs(DF, self.WARMTH)


class TestMarkers:
    """Five classes with four markers each. Those of the first two are much the clearest."""

    CLASSES = np.array(list("vwxyz"))[np.arange(500) % 5]
    OWNER = np.arange(30) // 4
    X = np.random.default_rng(0).poisson(
        np.where((np.arange(500) % 5)[:, np.newaxis] == OWNER, np.where(OWNER < 2, 6, 1.5), 0.5)
    )

    def owners(self, X=X, **options):
        summary = ZISpearmanSelector(**options).fit(X, self.CLASSES).summary().query("kept")
        assert (summary["rho"] > 0).all()
        return "".join(summary["best_class"])

    def test_the_classes_take_turns(self, path):
        assert self.owners(k=8) == "vvvvwwww"
        assert self.owners(k=10, per_class=True) == "vvwwxxyyzz"
        assert self.owners(k=7, per_class=True, rank_by="rho") == "vvwwxyz"
        assert self.owners(fdr=0.001, per_class=True) == "vvvvwwwwxxxxyyyyzzzz"

    def test_a_class_whose_pick_is_redundant_picks_again(self):
        twice = self.X.repeat(2, axis=1)
        selector = ZISpearmanSelector(k=10, per_class=True, max_redundancy=0.9)
        kept = selector.fit(twice, self.CLASSES).get_support(indices=True) // 2
        alone = ZISpearmanSelector(k=10, per_class=True).fit(self.X, self.CLASSES)
        assert kept.tolist() == alone.get_support(indices=True).tolist()

    @pytest.mark.parametrize("per_class", [False, True])
    @pytest.mark.parametrize("name", ["strata", "exposure", "covariates", "groups"])
    def test_the_class_summary_has_each_class_against_the_rest(self, per_class, name):
        rows = {name: 1 + np.arange(500) // 7 % 40}
        selector = ZISpearmanSelector(per_class=per_class).fit(self.X[:, ::4], self.CLASSES, **rows)
        table = selector.class_summary()
        assert table.columns.tolist() == ["rho", "normalized", "pvalue", "qvalue"]
        assert table.groupby("class").head(1).index.tolist() == list(
            zip("vwxyz", range(5), strict=True)
        )
        wanted = zi_corr_pairs(self.X[:, ::4], self.CLASSES == "x", **rows).set_index("x")
        columns = table.columns[:3]
        assert_allclose(
            table.loc["x"].sort_index()[columns], wanted.sort_index()[columns], atol=1e-9
        )
        assert_allclose(table["qvalue"], stats.false_discovery_control(table["pvalue"]))

    def test_numbers_and_two_labels_are_classes_too(self):
        selector = ZISpearmanSelector(k=2, per_class=True).fit(self.X, np.arange(500) % 5 == 0)
        assert sorted(selector.summary().query("kept")["best_class"]) == [False, True]
        with pytest.raises(ValueError, match="per_class=True reads the target as classes"):
            ZISpearmanSelector(per_class=True, target="ordered").fit(self.X, self.CLASSES)
        with pytest.raises(ValueError, match="target='classes'"):
            ZISpearmanSelector().fit(self.X, self.X[:, 0]).class_summary()


@pytest.mark.parametrize("groups", [None, np.arange(400) // 4], ids=["rows", "groups"])
def test_the_bands_of_each_stratum_can_be_pooled(groups):
    X, sex, years = counts(400, 2), np.array(["f", "m"] * 200), 1 + np.arange(400) % 5
    fit = ZISpearman().fit(X, strata=sex, exposure=years, groups=groups)
    pooled = fit.strata_summary(bands=False)
    assert (len(fit.strata_summary()), pooled.index.tolist()) == (10, ["f", "m"])
    men = ZISpearman().fit(
        X[1::2], strata=years[1::2], groups=None if groups is None else groups[1::2]
    )
    assert_allclose(pooled.loc["m", list(STATISTICS)], men.summary()[list(STATISTICS)])
    fit.fit(X, exposure=years, groups=groups)
    assert_allclose(fit.strata_summary(bands=False).iloc[0], fit.summary()[:6])
    fit.fit(X, strata=pd.Series(pd.cut(years, 2), name="exposure"), groups=groups)
    assert len(fit.strata_summary(bands=False)) == 2


@pytest.mark.parametrize(
    ("function", "keywords"),
    [
        (zi_corr_matrix, _keywords.MatrixKeywords),
        (zi_corr_pairs, _keywords.PairsKeywords),
        (zidep.plot.bounds, _keywords.BoundsKeywords),
        (zidep.plot.heatmap, _keywords.HeatmapKeywords),
        (zidep.plot.joint_table, _keywords.JointTableKeywords),
    ],
)
def test_the_accessor_knows_each_functions_options(function, keywords):
    assert set(inspect.signature(function).parameters) - {"X", "Y"} == set(keywords.__annotations__)


@pytest.mark.parametrize("method", ["corr", "spearman", "kendall", "plot_bounds", "plot_heatmap"])
def test_an_unknown_option_names_the_users_call(method):
    with pytest.raises(TypeError, match=rf"df.zi.{method}\(\) got .* 'stratum'.*'strata'"):
        getattr(DF.zi, method)(stratum="a")
