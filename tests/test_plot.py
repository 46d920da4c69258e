import itertools
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.samples import STATISTICS, awkward, related
from zidep import ZISpearman, plot

pytestmark = pytest.mark.usefixtures("close_figures")

PICTURES = {
    "bounds": lambda df, **options: df.zi.plot_bounds(**options),
    "heatmap": lambda df, **options: df.zi.plot_heatmap(**options),
    "joint table": lambda df, **options: df.zi.plot_joint_table(*df.columns[:2], **options),
}


@pytest.mark.parametrize("picture", PICTURES)
def test_it_draws_on_the_given_axes_with_plain_labels(picture):
    df = pd.DataFrame(related(50, 2, seed=4), columns=["cost $ per $", r"$\broken{$"])
    _, ax = plt.subplots()
    assert PICTURES[picture](df, ax=ax) is ax
    ax.figure.canvas.draw()
    labels = [text for text in ax.findobj(plt.Text) if "cost $ per $" in text.get_text()]
    assert labels
    assert not any(text.get_parse_math() for text in labels)


@pytest.mark.parametrize("picture", PICTURES)
def test_without_matplotlib_it_says_what_to_install(monkeypatch, rand, picture):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        PICTURES[picture](rand)


def test_bounds_shows_the_table_of_pairs(rand):
    ax, pairs = rand.zi.plot_bounds("admissions", top=3), rand.zi.spearman("admissions", top=3)
    bars = [(bar.get_x(), bar.get_x() + bar.get_width()) for bar in ax.containers[1]]
    assert_allclose(bars, pairs[["lower", "upper"]])
    assert_allclose(ax.lines[0].get_xdata(), pairs.rho)
    assert (ax.get_xlim(), ax.get_title()[:16]) == ((-1, 1), "The 3 of 7 pairs")


def test_bounds_shows_the_bootstrap_interval(rand):
    pair = rand[["doctor_visits", "admissions"]]
    ax = plot.bounds(pair, confidence_level=0.9, random_state=0)
    interval = (
        ZISpearman().fit(pair).bootstrap(confidence_level=0.9, random_state=0).confidence_interval
    )
    assert_allclose(ax.collections[0].get_segments()[0][:, 0], interval)


def test_bounds_marks_undefined_pairs():
    ax = plot.bounds(awkward(missing=True)[:, 1:4], confidence_level=0.9)
    assert [text.get_text() for text in ax.texts] == ["undefined"] * 3


@pytest.mark.parametrize("statistic", STATISTICS)
def test_the_heatmap_is_centred_on_zero(statistic):
    df = pd.DataFrame(awkward(missing=True)[:, :6])
    image, matrix = (
        df.zi.plot_heatmap(statistic=statistic).images[0],
        df.zi.corr(statistic=statistic),
    )
    assert image.norm(0) == 0.5
    wanted = -np.log10(matrix) if statistic == "pvalue" else matrix
    assert_allclose(image.get_array().filled(np.nan), wanted)


@pytest.mark.parametrize("n_columns", [6, 40, 300])
def test_heatmap_labels_do_not_overlap(n_columns):
    ax = pd.DataFrame(related(50, n_columns)).add_prefix("gene ").zi.plot_heatmap()
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert len(boxes) >= 6
    assert not any(one.overlaps(other) for one, other in itertools.pairwise(boxes))


def test_the_joint_table_counts_rows_and_sets_zero_apart():
    ax = plot.joint_table([[0, 0], [0, 0], [0, 5], [2, 5], [3, 0], [np.nan, 1]])
    assert_array_equal(
        ax.collections[0].get_array().filled(0).reshape(3, 4), [[2, 0, 0, 1], [0] * 4, [1, 0, 1, 0]]
    )
    assert [label.get_text() for label in ax.get_xticklabels()] == ["0", "2", "3"]


def test_the_joint_table_groups_many_values(rand):
    ax = rand.zi.plot_joint_table("doctor_visits", "drug_spending", max_bins=5)
    assert (len(ax.get_yticks()), ax.collections[0].get_array().sum()) == (6, 5638)


def test_errors(rand):
    with pytest.raises(ValueError, match="exactly two columns; got 8"):
        plot.joint_table(rand)
    with pytest.raises(ValueError, match="no pair to draw"):
        plot.bounds(rand["admissions"])
