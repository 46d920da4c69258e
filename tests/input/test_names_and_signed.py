"""Columns that are given by name, and columns with negative values."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse

from tests.samples import related
from zidep import ZISpearmanSelector, zi_corr_matrix, zi_corr_pairs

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
