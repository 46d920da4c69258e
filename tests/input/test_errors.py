"""Errors name the column and the cause, and show a value."""

import datetime
import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal
from scipy import sparse

from zidep import ZISpearman, ZISpearmanSelector, zi_corr_matrix, zi_corr_pairs, zi_spearman_score

ENTRY_POINTS = {
    "estimator": lambda X: ZISpearman().fit(X),
    "chunk": lambda X: ZISpearman().partial_fit(X),
    "matrix": zi_corr_matrix,
    "second argument": lambda X: zi_corr_matrix([0, 1, 2], X),
    "pairs": zi_corr_pairs,
    "score": lambda X: zi_spearman_score(X, [0, 1, 2]),
    "selector": lambda X: ZISpearmanSelector().fit(X, [0, 1, 2]),
}
DAY = datetime.datetime(2020, 5, 17)


@pytest.fixture(params=ENTRY_POINTS)
def entry(request):
    return ENTRY_POINTS[request.param]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([np.nan, -1, 2], r"negative value -1\.0 in row 1.*-999 often stand for missing"),
        (pd.array([None, -999, 2], "Int64"), "negative value -999"),
        (["0", "-3", "2"], "negative value '-3'"),
        ([0, np.inf, 2], "infinite value: inf"),
        ([0, -np.inf, np.nan], "infinite value: -inf"),
        ([0, 1 + 2j, 2], r"complex value \(1\+2j\)"),
        ([DAY] * 3, "dates.*2020-05-17"),
        (pd.date_range(DAY, periods=3, tz="UTC"), "dates.*2020-05-17"),
        (pd.period_range(DAY, periods=3), "dates.*2020-05-17"),
        (pd.Categorical([DAY] * 3), "dates.*2020-05-17"),
        (pd.to_timedelta([1, 2, 3], "D"), "dates or times"),
        (["1", "5+", "2"], r"not a plain number: '5\+' in row 1"),
        (["1", "1,5", "2"], "'1,5'.*decimal=','"),
        (["1", "1_0", "2"], "'1_0'"),
        (pd.Categorical(["low", "high", "low"]), "'low'"),
        ([[1], [2], [3]], r"type list: \[1\]"),
    ],
)
def test_bad_values(entry, values, message):
    with pytest.raises(ValueError, match=f"olumn 'claims'.*{message}"):
        entry(pd.DataFrame({"fine": [0, 1, 2], "claims": values}))


@pytest.mark.parametrize("container", [np.array, list, sparse.csr_array, sparse.csc_array])
def test_without_labels_the_column_is_its_position(entry, container):
    with pytest.raises(ValueError, match=r"column 1 .*-4\.0 in row 2"):
        entry(container([[0, 1], [np.nan, 0], [3, -4.0]]))


@pytest.mark.parametrize("library", [pl.DataFrame, pa.table])
@pytest.mark.parametrize(
    ("values", "cause"), [([None, -1, 2], "negative"), ([DAY] * 3, "dates"), (list("1x2"), "'x'")]
)
def test_columnar_frames(entry, library, values, cause):
    with pytest.raises(ValueError, match=f"olumn 'claims'.*{cause}"):
        entry(library({"fine": [0, 1, 2], "claims": values}))


@pytest.mark.parametrize(
    ("X", "cause"),
    [
        (np.zeros((0, 2)), "no rows"),
        (pd.DataFrame({"a": [], "b": []}), "no rows"),
        (np.zeros((3, 0)), "no columns"),
        ([[1, 2], [1], [1, 2]], r"unequal lengths: \[1, 2\]"),
        (np.zeros((3, 2, 2)), "table with rows and columns"),
        ({"a": [1, 2, 3]}, "got dict"),
        (np.zeros((3, 2), "M8[ns]"), "dates"),
        (np.ma.masked_array(np.zeros((3, 2), "M8[ns]")), "dates"),
    ],
)
def test_bad_tables(entry, X, cause):
    with pytest.raises(ValueError, match=cause):
        entry(X)


def test_no_complete_row():
    with pytest.raises(ValueError, match="'a' and 'b' have no rows"):
        ZISpearman().fit(pd.DataFrame({"a": [1, None], "b": [None, 1]}))


def test_unequal_lengths():
    with pytest.raises(ValueError, match="unequal lengths: 3 and 4"):
        zi_corr_matrix(np.eye(3), np.eye(4))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "pearson"}, "method must be one of 'arends', 'plugin', .*got 'pearson'"),
        ({"nan_policy": "propagate"}, "'omit', 'raise'"),
        ({"statistic": "p"}, "'rho', 'normalized', 'lower', 'upper', 'pvalue', 'n'"),
        ({"min_periods": 1.5}, "min_periods"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"progress": "yes"}, "progress"),
        ({"max_result_bytes": "1GB"}, "max_result_bytes"),
        ({"top": 0}, "top"),
        ({"fdr": 0}, r"fdr must be a number in \(0, 1\]"),
    ],
)
def test_wrong_options(options, message):
    with pytest.raises(ValueError, match=message):
        (zi_corr_pairs if {"top", "fdr"} & set(options) else zi_corr_matrix)(np.eye(2), **options)
    if {"method", "nan_policy"} & set(options):
        with pytest.raises(ValueError, match=message):
            ZISpearman(**options).fit(np.eye(2))


@pytest.mark.parametrize("estimator", [ZISpearman(), ZISpearmanSelector()], ids=repr)
@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        ([1, -2, 1], "negative weight: -2"),
        ([1, np.nan, 1], "NaN in row 1"),
        ([1, np.inf, 1], "infinite"),
        ([1e308] * 3, "finite sum"),
        ([0, 0, 0], "zero in every row"),
        ([1, 1], "unequal lengths"),
    ],
)
def test_bad_weights(estimator, weights, cause):
    with pytest.raises(ValueError, match=f"sample_weight.*{cause}"):
        estimator.fit(np.eye(3)[:, :2], [0, 1, 2], sample_weight=weights)


class TestSpreadsheets:
    CLEAN = "visits,cost\n0,0.0\n1,2.5\n0,1.5\n3,7.25\n"
    EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

    def corr(self, text, **options):
        return pd.read_csv(io.BytesIO(text.encode()), **options).zi.corr()

    @pytest.mark.parametrize(
        ("text", "options"),
        [
            ("\ufeff" + CLEAN, {}),
            (CLEAN.replace("\n1", "\n,\n\n1") + ",\n", {}),
            (CLEAN + ",\n", {"dtype": str, "keep_default_na": False}),
            (EUROPEAN, {"sep": ";", "decimal": ","}),
        ],
    )
    def test_harmless_forms(self, text, options):
        assert_frame_equal(self.corr(text, **options), self.corr(self.CLEAN))

    @pytest.mark.parametrize(
        ("text", "options", "advice"),
        [
            (CLEAN.replace(",", ";"), {}, "sep=';'"),
            (CLEAN.replace(",", "\t"), {}, r"sep='\\t'"),
            (EUROPEAN, {}, "sep=';' and decimal=','"),
            (EUROPEAN, {"sep": ";"}, "decimal=','"),
            ("Report 2020,\n" + CLEAN, {}, "skiprows"),
            ("Report 2020\n" + CLEAN, {}, "skiprows"),
            ("Report 2020\n" + CLEAN.replace(",", ";"), {}, "sep=';'"),
            (",a,b\n1333.11,0,7\n1008.12,2,0\n", {}, "index_col=0"),
        ],
    )
    def test_misread_files_lead_to_the_cause(self, text, options, advice):
        with pytest.raises(ValueError, match=advice):
            self.corr(text, **options)
        with pytest.raises(ValueError, match=advice):
            ZISpearman().fit(pd.read_csv(io.StringIO(text), **options).iloc[:, :2])

    def test_numeric_only_drops_saved_row_labels(self):
        frame = pd.read_csv(io.StringIO(",a,b\n1333.11,0,7\n1008.12,2,0\n"))
        assert frame.zi.corr(numeric_only=True).columns.tolist() == ["a", "b"]


def test_a_name_inside_an_unsplit_header_points_to_the_separator():
    with pytest.raises(KeyError, match="sep=';'"):
        pd.DataFrame({"site;a;b": ["p;0;1", "q;2;0"]}).zi.spearman(groups="site")


@pytest.mark.parametrize("option", ["exposure", "covariates", "groups", "coordinates"])
def test_partial_fit_says_what_to_use_instead(option):
    with pytest.raises(ValueError, match=f"cannot take {option}.*Call fit on all rows"):
        ZISpearman().partial_fit([[0, 1], [1, 0]], **{option: [1, 2]})
