"""Heatmaps of the columns that the user names."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose
from scipy import sparse

from tests.samples import related
from zidep import plot, zi_corr_diff, zi_corr_meta, zi_corr_pairs

pytestmark = pytest.mark.usefixtures("close_figures")

X = pd.DataFrame(related(120, 30)).add_prefix("g")
ORDER = [f"g{k}" for k in (9, 2, 17, 4, 21, 0, 13, 5, 28, 7, 11, 19, 23, 3)]
MODULES = pd.Series({"g9": "late", "g2": "early", "g4": "late", "g0": None, "g7": "early"})
SOURCES = {"data": X, "matrix": X.zi.corr(), "table": zi_corr_pairs(X)}
any_source = pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)


def drawn(ax):
    rows, columns = ([t.get_text() for t in a.get_ticklabels()] for a in (ax.yaxis, ax.xaxis))
    return pd.DataFrame(ax.images[0].get_array().filled(np.nan), rows, columns)


def without_diagonal(frame):
    return frame.mask(np.eye(len(frame), dtype=bool))


def texts(ax):
    return {text.get_text() for text in ax.figure.findobj(Text)}


@any_source
@pytest.mark.parametrize("order", [ORDER, list(X)[::-1]], ids=["some", "all"])
def test_the_named_columns_are_drawn_in_their_order(source, order):
    found = drawn(plot.heatmap(source, order=order))
    assert list(found.index) == list(found.columns) == order
    assert_allclose(without_diagonal(found), without_diagonal(X.zi.corr().loc[order, order]))


@pytest.mark.parametrize("container", [tuple, np.array, pd.Index, pl.Series, iter])
def test_names_in_any_container(container):
    assert list(drawn(X.zi.plot_heatmap(order=container(ORDER)))) == ORDER


def test_columns_without_names_go_by_position():
    assert list(drawn(plot.heatmap(sparse.csr_array(X), order=[5, 1]))) == ["5", "1"]


@pytest.mark.parametrize("source", [X, SOURCES["table"]], ids=["data", "table"])
def test_naming_columns_does_not_change_the_discoveries(source):
    passes = X.zi.corr(statistic="qvalue").loc[ORDER, ORDER] <= 0.05
    assert not passes.equals(X[ORDER].zi.corr(statistic="qvalue") <= 0.05)
    found = drawn(plot.heatmap(source, order=ORDER, fdr=0.05))
    assert without_diagonal(found).notna().equals(passes)


def test_the_title_counts_all_discoveries_and_the_named_ones():
    pairs = zi_corr_pairs(X, fdr=0.05)
    n_named = (pairs["x"].isin(ORDER) & pairs["y"].isin(ORDER)).sum()
    title = plot.heatmap(X, order=ORDER, fdr=0.05).get_title()
    assert title.startswith(f"{len(pairs)} of 435 pairs pass fdr=0.05\n{n_named} of them")


@pytest.mark.parametrize("source", [X, SOURCES["table"]], ids=["data", "table"])
def test_top_chooses_among_the_named_columns(source):
    best = set(zi_corr_pairs(X[ORDER], top=2)[["x", "y"]].to_numpy().ravel())
    assert list(drawn(plot.heatmap(source, order=ORDER, top=2))) == [n for n in ORDER if n in best]


@any_source
@pytest.mark.parametrize("triangle", [False, True])
def test_modules_are_blocks_with_names(source, triangle):
    ax = plot.heatmap(source, order=MODULES, triangle=triangle)
    assert list(drawn(ax)) == ["g9", "g4", "g2", "g7"]
    assert {"early", "late"} <= texts(ax)
    spans = [(min(line.get_xdata()), max(line.get_xdata())) for line in ax.lines]
    assert spans == [(-0.5, 1.5), (1.5, 3.5)]


def test_categories_order_the_modules():
    assert list(drawn(plot.heatmap(X, order=MODULES.astype("category")))) == [
        "g2",
        "g7",
        "g9",
        "g4",
    ]
    assert list(drawn(plot.heatmap(X, order={"g3": 1, "g1": 0, "g2": 1}))) == ["g3", "g2", "g1"]


def test_two_sides():
    ax = X.zi.plot_heatmap(["g1", "g5"], order=MODULES, fdr=0.5)
    assert (list(drawn(ax).index), list(drawn(ax))) == (["g1", "g5"], ["g9", "g4", "g2", "g7"])
    assert {"early", "late"} <= texts(ax)


def test_a_column_without_a_listed_pair_is_blank():
    table = zi_corr_pairs(X, top=1)
    found = drawn(plot.heatmap(table, order=["other", table["y"][0], table["x"][0]]))
    assert found["other"].isna().all()
    assert found.iloc[1, 2] == table["rho"][0]


@any_source
def test_vmax_sets_the_colours(source):
    ax = plot.heatmap(source, vmax=0.1)
    assert ax.images[0].get_clim() == (-0.1, 0.1)
    assert "rho, darkest from 0.1" in texts(ax)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"order": ["g1", "G2"]}, KeyError, "Near 'G2'.*g2"),
        ({"order": ["g1", "g1"]}, ValueError, "'g1' more than once"),
        ({"order": []}, ValueError, "names no column"),
        ({"order": "g1"}, ValueError, "'cluster', a list of names"),
        ({"order": {"g1", "g2"}}, ValueError, "sorted"),
        ({"order": pd.Series(ORDER)}, ValueError, "tolist"),
        ({"vmax": 0}, ValueError, "vmax"),
    ],
)
def test_bad_options(options, error, words):
    with pytest.raises(error, match=words):
        plot.heatmap(X, **options)


def test_modules_may_be_lists_of_names_and_the_figure_can_be_pickled():
    frame = pd.DataFrame(related(200, 4), columns=list("abcd"))
    ax = plot.heatmap(frame, order={"T cells": ["d", "a"], "B cells": ["c", "b"]})
    assert [label.get_text() for label in ax.get_yticklabels()] == list("dacb")
    pickle.loads(pickle.dumps(ax.figure)).draw_without_rendering()


def test_a_table_of_differences_is_drawn():
    table = zi_corr_diff(related(200, 4), by=np.arange(200) % 2)
    ax = plot.heatmap(table)
    order = [int(label.get_text()) for label in ax.get_yticklabels()]
    cells = ax.images[0].get_array()[table["x"].map(order.index), table["y"].map(order.index)]
    assert cells.tolist() == pytest.approx(table["difference"].tolist())


def test_names_on_a_shared_axis_are_no_mathematics():
    figure, (_, right) = plt.subplots(1, 2, sharey=True)
    frame = pd.DataFrame(related(200, 3)).add_suffix("_$")
    plot.forest(zi_corr_meta(frame, by=np.arange(200) % 4), ax=right)
    figure.draw_without_rendering()
    assert "_$" in figure.axes[0].get_yticklabels()[0].get_text().replace("\\", "")
