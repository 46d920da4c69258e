"""Every form of the same data gives the same result, at every entry point and on both paths."""

import pickle
import tracemalloc
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from tests.samples import related
from zidep import ZISpearman, ZISpearmanSelector, zi_corr_matrix, zi_corr_pairs, zi_spearman_score

CLEAN = np.minimum(related(40, 2, seed=4), 9)
GAPS = np.arange(80).reshape(40, 2) % 7 == 0
NAMES = ["a", "b"]


def results(X):
    y = np.arange(np.shape(X)[0]) % 3
    selector = ZISpearmanSelector(k=1).fit(X, y)
    parts = [
        ZISpearman().fit(X).summary(),
        zi_corr_matrix(X),
        zi_corr_matrix(y, X, method="plugin"),
        zi_corr_pairs(X).iloc[:, 2:],
        zi_spearman_score(X, y),
        selector.summary(),
    ]
    if isinstance(X, pd.DataFrame):
        parts[1] = X.zi.corr()
    return np.concatenate([np.asarray(part, dtype=float).ravel() for part in parts])


def assert_same(X, clean=CLEAN):
    # A frame's pickle also holds what its dtypes have cached.
    snapshot = pd.DataFrame.to_csv if isinstance(X, pd.DataFrame) else pickle.dumps
    before = snapshot(X)
    found = results(X)
    assert snapshot(X) == before
    assert_allclose(found, results(np.array(clean)), rtol=0, atol=1e-12)


def frame(dtype, values=CLEAN):
    return pd.DataFrame(values, columns=NAMES).astype(dtype)


def objects(convert, missing=None, gaps=False):
    cells = np.vectorize(convert, otypes=[object])(CLEAN.astype(object))
    cells[GAPS & gaps] = missing
    return cells


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("dtype", "bBhHiIqQefdg")
def test_numpy_dtypes(path, dtype, order):
    X = CLEAN.astype(np.dtype(dtype).newbyteorder(order))
    assert_same(X)
    top = np.iinfo(dtype).max if X.dtype.kind in "iu" else 2000
    assert_same(np.where(X > 0, np.array(top - 9, dtype) + X, X).astype(X.dtype))


FORMS = {
    "fortran": lambda: np.asfortranarray(CLEAN),
    "strided": lambda: np.repeat(CLEAN * 300, 2, axis=1)[:, ::2],
    "reversed": lambda: CLEAN[::-1].copy()[::-1],
    "read-only": lambda: np.broadcast_to(CLEAN.astype(np.uint8), CLEAN.shape),
    "lists": CLEAN.tolist,
    "tuples": lambda: tuple(map(tuple, CLEAN)),
    "numpy text": lambda: CLEAN.astype(str),
    "numpy bytes": lambda: CLEAN.astype(bytes),
    "tiny": lambda: CLEAN * 1e-300,
    "huge": lambda: CLEAN * 1e300,
    "negative zero": lambda: np.where(CLEAN == 0, -0.0, CLEAN / 2),
    "objects": lambda: objects(int),
    "beyond float": lambda: objects(lambda value: value and 10**400 + value),
    "decimals": lambda: frame(object, objects(lambda value: Decimal(value) / 10)),
    "fine decimals": lambda: frame(
        object, objects(lambda value: value and Decimal(f"1.{value:025}"))
    ),
    "fractions": lambda: objects(lambda value: Fraction(value, 3)),
    "text": lambda: frame(str),
    "padded text": lambda: frame("string", objects(lambda value: f" +{value}.0e0 ")),
    "arrow text": lambda: frame(str).astype("string[pyarrow]"),
    "nullable": lambda: frame({"a": "UInt8", "b": "Float32"}),
    "arrow-backed": lambda: frame({"a": "int16[pyarrow]", "b": "double[pyarrow]"}),
    "categorical": lambda: frame(pd.CategoricalDtype([*range(9, -1, -1), "unused"])),
    "sparse and plain": lambda: frame({"a": pd.SparseDtype(int, 0), "b": "Int64"}),
    "sparse fills": lambda: frame(
        {"a": pd.SparseDtype(int, 1), "b": pd.SparseDtype(float, np.nan)}
    ),
    "polars": lambda: pl.DataFrame(CLEAN, schema={"a": pl.UInt8, "b": pl.Float32}),
    "polars decimal and text": lambda: pl.DataFrame(CLEAN, NAMES).cast(
        {"a": pl.Decimal(9, 2), "b": pl.String}
    ),
    "arrow": lambda: pa.concat_tables(
        [pa.table(list(half.T), NAMES) for half in np.split(CLEAN, 2)]
    ),
    "arrow dictionary": lambda: pa.record_batch(
        [pa.array(c).dictionary_encode() for c in CLEAN.T], NAMES
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_clean_data(path, form):
    assert_same(FORMS[form]())


@pytest.mark.parametrize(
    "convert", [np.asarray, sparse.csr_array, pl.DataFrame, lambda X: frame("boolean", X)]
)
def test_booleans(path, convert):
    assert_same(convert(CLEAN > 0), np.minimum(CLEAN, 1))


def test_memory_mapped(path, tmp_path):
    np.save(tmp_path / "X.npy", CLEAN * 0.5)
    assert_same(np.load(tmp_path / "X.npy", mmap_mode="r"))


@pytest.mark.parametrize("library", [pl.DataFrame, pa.table])
def test_columnar_frames_keep_their_names(library):
    table = library(dict(zip(NAMES, CLEAN.T, strict=True)))
    assert zi_corr_matrix(table).columns.tolist() == NAMES
    assert ZISpearman().fit(table).feature_names_in_.tolist() == NAMES
    assert zi_corr_pairs(table).iloc[0, :2].tolist() == NAMES


class TestSparse:
    @pytest.mark.parametrize("kind", ["array", "matrix"])
    @pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia", "dok", "lil"])
    def test_every_format(self, path, layout, kind):
        assert_same(getattr(sparse, f"{layout}_{kind}")(CLEAN))

    @pytest.mark.parametrize("layout", ["csr", "csc", "coo"])
    def test_stored_zeros_duplicates_and_unsorted_indices(self, path, layout):
        values = (CLEAN * 28).astype(np.uint8)
        values = values.T if layout == "csc" else values
        height, width = values.shape
        # Every cell is stored twice, zero or not, and the sums pass 255.
        data, minor = (
            np.tile(values[:, ::-1], 2).ravel(),
            np.tile(np.arange(width)[::-1], 2 * height),
        )
        starts = 2 * width * np.arange(height + 1)
        major = np.arange(height).repeat(2 * width)
        parts = (data, (major, minor)) if layout == "coo" else (data, minor, starts)
        assert_same(getattr(sparse, f"{layout}_array")(parts, shape=CLEAN.shape))

    def test_duplicates_add_up(self, path):
        column = sparse.csc_array(([0.0, 1, 2], [0, 1, 1], [0, 3]), shape=(3, 1))
        assert_array_equal(zi_corr_matrix(column, [0, 5, 1]), zi_corr_matrix([0, 3, 0], [0, 5, 1]))


MISSING = {
    "masked": lambda: np.ma.masked_array(np.where(GAPS, -999, CLEAN), GAPS),
    "masked rows": lambda: list(np.ma.masked_array(CLEAN, GAPS)),
    "masked text": lambda: np.ma.masked_array(np.where(GAPS, "?", CLEAN.astype(str)), GAPS),
    "none": lambda: objects(int, None, True).tolist(),
    "na": lambda: frame(object, objects(int, pd.NA, True)),
    "blank": lambda: objects(str, " ", True),
    "decimal nan": lambda: objects(Decimal, Decimal("NaN"), True),
    "nullable": lambda: frame({"a": "Int64", "b": "int8[pyarrow]"}, objects(int, None, True)),
    "text": lambda: frame("string", objects(str, None, True)),
    "categorical": lambda: frame("category", objects(int, None, True)),
    "sparse column": lambda: frame(pd.SparseDtype(float), np.where(GAPS, np.nan, CLEAN)),
    "sparse": lambda: sparse.coo_array(np.where(GAPS, np.nan, CLEAN)),
    "polars": lambda: pl.DataFrame(objects(int, None, True).tolist(), NAMES, orient="row"),
    "arrow": lambda: pa.table(objects(int, None, True).T.tolist(), NAMES),
}


@pytest.mark.parametrize("form", MISSING)
def test_missing_values_are_never_zeros(path, form):
    assert_same(MISSING[form](), np.where(GAPS, np.nan, CLEAN))
    for entry in (zi_corr_matrix, zi_corr_pairs, lambda X, **kw: ZISpearman(**kw).fit(X)):
        with pytest.raises(ValueError, match=r"Column ('a'|0) has a missing value"):
            entry(MISSING[form](), nan_policy="raise")


def test_a_pair_uses_its_complete_rows(path):
    X = np.array([[0, 0, 1, 2, np.nan], [0, 1, 0, 2, 5]]).T
    assert_allclose(zi_corr_pairs(X), zi_corr_pairs(X[:4]))
    assert ZISpearman().fit(X).summary().equals(ZISpearman().fit(X[:4]).summary())


BIG, OTHER = [2**53, 2**53 + 1, 0, None], [1.0, 2.0, 0.0, 3.0]
LARGE = {
    "array": lambda: np.array([BIG[:3], [1, 2, 0]]).T,
    "sparse": lambda: sparse.csr_array(np.array([BIG[:3], [1, 2, 0]]).T),
    "lists": lambda: list(zip(BIG[:3], OTHER, strict=False)),
    "frame": lambda: pd.DataFrame({"a": BIG[:3], "b": OTHER[:3]}),
    "sparse column": lambda: pd.DataFrame({"a": pd.arrays.SparseArray(BIG[:3]), "b": OTHER[:3]}),
    "masked": lambda: np.ma.masked_equal(np.array([[*BIG[:3], -1], [1, 2, 0, 3]]).T, -1),
    "nullable": lambda: pd.DataFrame({"a": pd.array(BIG, "Int64"), "b": OTHER}),
    "arrow-backed": lambda: pd.DataFrame({"a": pd.array(BIG, "uint64[pyarrow]"), "b": OTHER}),
    "categorical": lambda: pd.DataFrame(
        {"a": pd.Categorical.from_codes([0, 1, 2, -1], BIG[:3]), "b": OTHER}
    ),
    "text": lambda: pd.DataFrame({"a": [*map(str, BIG[:3]), None], "b": OTHER}),
    "polars": lambda: pl.DataFrame({"a": BIG, "b": OTHER}),
    "arrow": lambda: pa.table({"a": BIG, "b": OTHER}),
}


@pytest.mark.parametrize("form", LARGE)
def test_order_is_never_lost_to_a_cast(path, form):
    X = LARGE[form]()
    assert_same(X, [[1, 1], [2, 2], [0, 0], [np.nan, 3]][: np.shape(X)[0]])
    assert ZISpearman().fit(X).rho_normalized_ == pytest.approx(1)


def test_one_huge_count_costs_no_memory(path):
    X = CLEAN.copy()
    X[0, 0] = 10**12
    assert_same(X, np.minimum(X, 10))
    tracemalloc.start()
    results(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20
