"""The options that the accessor forwards."""

import inspect

import pandas as pd
import pytest

import zidep
from tests.samples import related
from zidep import zi_corr_matrix, zi_corr_pairs
from zidep._functions import keywords as _keywords

DF = pd.DataFrame(related(60, 4, seed=4), columns=list("abcd"))


@pytest.mark.parametrize(
    ("function", "keywords"),
    [
        (zi_corr_matrix, _keywords.MatrixKeywords),
        (zi_corr_pairs, _keywords.PairsKeywords),
        (zidep.zi_corr_meta, _keywords.MetaKeywords),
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
