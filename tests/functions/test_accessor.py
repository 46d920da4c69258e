import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

from tests.samples import related
from zidep import zi_corr_matrix, zi_corr_pairs


@pytest.fixture
def df():
    return pd.DataFrame(related(60, 4, seed=4), columns=list("abcd"))


def test_it_forwards_options(df):
    options = {"method": "plugin", "min_periods": 3}
    assert_frame_equal(
        df.zi.corr(statistic="upper", **options), zi_corr_matrix(df, statistic="upper", **options)
    )
    assert_frame_equal(df.zi.spearman(top=2, **options), zi_corr_pairs(df, top=2, **options))
    assert_series_equal(df.zi.corrwith(df.b, **options), df.zi.corr(**options).b.rename(None))


@pytest.mark.parametrize(
    ("x", "y", "pairs"),
    [
        ("b", None, "ba bc bd"),
        (None, "b", "ab cb db"),
        ("d", "a", "da"),
        (["a", "c"], None, "ab ad cb cd"),
        (["c", "a", "b"], ["b", "a", "d"], "ab ad bd ca cb cd"),
        ("a", "a", ""),
    ],
)
def test_choosing_columns_lists_each_pair_once(path, df, x, y, pairs):
    table = df.zi.spearman(x, y)
    assert sorted(a + b for a, b in zip(table.x, table.y, strict=True)) == pairs.split()
    matrix = df.zi.corr()
    assert table.rho.tolist() == pytest.approx(
        [matrix.loc[a, b] for a, b in table[["x", "y"]].values]
    )


def test_an_unknown_label_lists_the_near_ones(rand):
    with pytest.raises(KeyError, match=r"'doctor_visit'.*'doctor_visits'"):
        rand.zi.spearman("doctor_visit")


def test_numeric_only_leaves_out_what_is_no_number(df):
    mixed = df.assign(b=df.b.astype(str), name="5+", day=pd.Timestamp("2020-01-01"), z=1j)
    with pytest.raises(ValueError, match=r"'name'.*numeric_only=True"):
        mixed.zi.corr()
    assert_frame_equal(mixed.zi.corr(numeric_only=True), df.zi.corr())
    assert_frame_equal(mixed.zi.spearman("a", numeric_only=True), df.zi.spearman("a"))
    assert_series_equal(mixed.zi.corrwith(df.a, numeric_only=True), df.zi.corrwith(df.a))
    assert_frame_equal(mixed.zi.spearman("a", "b"), df.zi.spearman("a", "b"))
    with pytest.raises(ValueError, match="'name'"):
        mixed[["name"]].zi.corr(numeric_only=True)
    with pytest.raises(ValueError, match="negative"):
        mixed.assign(a=-1).zi.corr(numeric_only=True)


def test_it_keeps_no_state(df):
    accessor = df.zi
    accessor.corr()
    df["a"] = df["b"]
    assert accessor.corr().loc["a", "b"] == accessor.corr().loc["b", "b"]


def test_corrwith_takes_one_column(df):
    assert_series_equal(df.zi.corrwith(df.a.to_numpy()), df.zi.corrwith(df.a))
    with pytest.raises(ValueError, match="one column"):
        df.zi.corrwith(df)


@pytest.mark.parametrize(
    "labels",
    [
        pd.Index(["a", "a", "b", "b"]),
        pd.Index([3, 1.5, "x", None], dtype=object),
        pd.date_range("2020", periods=4),
        pd.MultiIndex.from_product([["u", "v"], [1, 2]], names=["kind", "year"]),
    ],
)
def test_labels_survive(path, df, labels):
    frame = df.set_axis(labels, axis=1)
    matrix = frame.zi.corr()
    assert matrix.index.identical(frame.columns)
    assert matrix.columns.identical(frame.columns)
    assert np.array_equal(matrix, df.zi.corr())
    assert frame.zi.corrwith(df.a).index.identical(frame.columns)
    positions = zi_corr_pairs(df.to_numpy())
    assert frame.zi.spearman().y.tolist() == [labels[j] for j in positions.y]
    assert set(frame.zi.spearman(labels[0]).x) == {labels[0]}


class TestAlignment:
    @pytest.mark.filterwarnings("ignore:Rows are left out")
    def test_two_pandas_arguments_meet_on_their_index(self, path, df):
        other = df.sample(40, random_state=0)
        shared = df.loc[other.index]
        assert_frame_equal(zi_corr_matrix(df, other), zi_corr_matrix(shared, shared))
        assert_frame_equal(zi_corr_pairs(df, other.b), zi_corr_pairs(shared, shared.b))
        assert_series_equal(df.zi.corrwith(other.b), shared.zi.corrwith(shared.b))

    def test_equal_indexes_may_have_duplicates(self, df):
        twins = df.set_axis([0, 1] * 30)
        assert_series_equal(twins.zi.corrwith(twins.a), df.zi.corrwith(df.a))

    @pytest.mark.parametrize(
        ("index", "cause"), [(range(100, 160), "share no label"), ([0, 1] * 30, "duplicate labels")]
    )
    def test_indexes_that_cannot_meet(self, df, index, cause):
        with pytest.raises(ValueError, match=cause):
            df.zi.corrwith(df.a.set_axis(index))


@pytest.mark.parametrize(("x", "cause"), [([], "at least one column"), (list("abcd"), "No other")])
def test_a_choice_that_leaves_a_side_empty(df, x, cause):
    with pytest.raises(ValueError, match=cause):
        df.zi.spearman(x)
