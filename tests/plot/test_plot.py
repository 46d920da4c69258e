import itertools
import sys

import matplotlib.pyplot as plt
import matplotlib.style
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.samples import STATISTICS, awkward, counts, related, with_covariates
from zidep import DataWarning, ZISpearman, ZISpearmanSelector, plot, zi_corr_matrix
from zidep._pairwise import quantities

pytestmark = pytest.mark.usefixtures("close_figures")

PICTURES = {
    "bounds": lambda df, **options: df.zi.plot_bounds(**options),
    "heatmap": lambda df, **options: df.zi.plot_heatmap(**options),
    "joint table": lambda df, **options: df.zi.plot_joint_table(*df.columns[:2], **options),
}


def names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def cells(ax):
    return ax.images[0].get_array().filled(np.nan)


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
    assert ax.get_title()[:16] == "The 3 of 7 pairs"


def test_the_scales_of_bounds(rand):
    pair = rand[["mental_health_visits", "admissions"]]
    row = pair.zi.spearman().iloc[0]
    auto, full, stretched = (plot.bounds(pair, scale=s) for s in ("auto", "full", "normalized"))
    assert_allclose(auto.get_xlim(), row[["lower", "upper"]].tolist(), atol=0.003)
    assert full.get_xlim() == stretched.get_xlim() == (-1, 1)
    assert stretched.containers[1][0].get_width() == 2
    assert_allclose(stretched.lines[0].get_xdata(), row["normalized"])


def test_bounds_prints_significant_digits_and_greys_out_chance(rand):
    mental = rand.zi.plot_bounds("mental_health_visits", "mental_health_spending").texts[0]
    assert (mental.get_text(), mental.get_color()) == ("0.0757  (99.9% of bound)", "black")
    ax = plot.bounds(np.eye(1000, 2))
    assert ax.texts[0].get_text() == "-3e-6  (could be chance)"
    assert "could be chance" in [text.get_text() for text in ax.get_legend().texts]


def test_bounds_shows_the_bootstrap_interval(rand):
    pair = rand[["doctor_visits", "admissions"]]
    ax = plot.bounds(pair, confidence_level=0.9, random_state=0)
    interval = (
        ZISpearman().fit(pair).bootstrap(confidence_level=0.9, random_state=0).confidence_interval
    )
    assert_allclose(ax.collections[0].get_segments()[0][:, 0], interval)


def test_bounds_marks_undefined_pairs():
    ax = plot.bounds(awkward(missing=True)[:, 1:4], confidence_level=0.9)
    assert [text.get_text() for text in ax.texts] == ["no value"] * 3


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


@pytest.mark.parametrize("n_columns", [6, 40, 140, 300])
def test_a_heatmap_names_every_row_or_none(n_columns):
    ax = pd.DataFrame(related(50, n_columns)).add_prefix("gene ").zi.plot_heatmap()
    ax.figure.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert len(boxes) == (n_columns if n_columns <= 150 else 0)
    assert ("too many columns to name" in ax.get_xlabel()) == (n_columns > 150)
    assert not any(one.overlaps(other) for one, other in itertools.pairwise(boxes))


def test_the_heatmap_blanks_the_pairs_that_do_not_pass():
    df = pd.DataFrame(related(60, 9))
    blank = df.zi.plot_heatmap(statistic="normalized", fdr=0.05).images[0].get_array().mask
    assert_array_equal(blank, df.zi.corr(statistic="qvalue") > 0.05)
    assert 0 < blank.sum() < 72


def test_clustering_brings_related_columns_together():
    rng = np.random.default_rng(0)
    X = rng.poisson(np.tile(rng.lognormal(0, 1, (200, 3)), 4))
    labels = plot.heatmap(X, order="cluster").get_yticklabels()
    families = [int(label.get_text()) % 3 for label in labels]
    assert np.count_nonzero(np.diff(families)) == 2


@pytest.mark.parametrize("order", [None, "cluster"])
def test_a_heatmap_shows_only_the_columns_with_a_discovery(order):
    X = counts(200, 20)
    X[:, 15] += X[:, 3]
    ax = plot.heatmap(X, fdr=1e-6, order=order)
    assert set(names(ax)) == {"3", "15"}
    assert "18 columns without" in ax.get_title()
    assert ax.get_xlabel() == "Grey: a column with itself."


@pytest.mark.parametrize("picture", PICTURES)
def test_no_grid_strikes_through_the_numbers(picture, rand):
    with plt.style.context("ggplot"):
        ax = PICTURES[picture](rand)
    assert not any(line.get_visible() for line in ax.get_xgridlines() + ax.get_ygridlines())


def test_distinct_things_keep_distinct_labels():
    names = [f"{'long ' * 9}{middle}{' name' * 9}" for middle in ("2020", "2021")]
    df = pd.DataFrame([[10.01, 0], [10.02, 1], [10.03, 2]], columns=names)
    ax = plot.joint_table(df)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["0", "10.01", "10.02", "10.03"]
    assert ("2020" in ax.get_xlabel(), "2021" in ax.get_ylabel()) == (True, True)


def test_the_joint_table_shows_observed_and_expected_rows():
    ax = plot.joint_table([[0, 0], [0, 0], [0, 5], [2, 5], [3, 0], [np.nan, 1]])
    observed, expected = np.array([[2, 0, 1], [1, 1, 0]]), np.outer([3, 2], [3, 1, 1]) / 5
    written = [float(text.get_text().strip("()")) for text in ax.texts]
    assert_allclose(written, np.dstack([observed, expected]).ravel())
    assert_allclose(
        ax.collections[0].get_array().compressed(), np.log2((observed + 1) / (expected + 1)).ravel()
    )
    assert [label.get_text() for label in ax.get_xticklabels()] == ["0", "2", "3"]


def test_the_joint_table_groups_many_values(rand):
    ax = rand.zi.plot_joint_table("doctor_visits", "drug_spending", max_bins=5)
    rows = sum(int(text.get_text().replace(",", "")) for text in ax.texts[::2])
    assert (len(ax.get_yticks()), rows) == (6, 5638)


def test_errors(rand):
    with pytest.raises(ValueError, match="exactly two columns; got 8"):
        plot.joint_table(rand)
    with pytest.raises(ValueError, match="no pair to draw"):
        plot.bounds(rand["admissions"])


X, Z = with_covariates(400, 14)


@pytest.mark.parametrize("picture", PICTURES)
def test_every_picture_says_what_was_adjusted_for(picture):
    assert PICTURES[picture](X.iloc[:, :3]).get_title().endswith("unadjusted; 400 rows")
    title = PICTURES[picture](
        X.iloc[:, :3].join(Z.iloc[:, 1:]), strata=["cover", "region"]
    ).get_title()
    assert title.endswith("within cover and region; 400 rows")
    assert ("within each stratum" in title) == (picture == "joint table")
    if picture != "joint table":
        title = PICTURES[picture](X.iloc[:, :3], covariates=Z, groups=X.index // 2).get_title()
        assert "adjusted for age, cover and region; grouped by" in title


def test_a_long_caption_breaks_between_its_clauses():
    person = pd.Series(X.index // 2, name="the holder of the policy")
    ax = plot.bounds(X.iloc[:, :2], covariates=Z, groups=person)
    assert ax.get_title().splitlines()[-2:] == [
        "adjusted for age, cover and region; grouped by the holder of the policy;",
        "400 rows",
    ]


@pytest.mark.parametrize("fdr", [None, 0.05])
@pytest.mark.parametrize("statistic", ["rho", "latent"])
def test_top_keeps_the_columns_of_the_strongest_pairs(statistic, fdr):
    ax = X.zi.plot_heatmap(statistic=statistic, top=3, fdr=fdr, strata=Z["region"])
    kept = X.columns[X.columns.isin(X.zi.spearman(top=3, strata=Z["region"])[["x", "y"]].stack())]
    assert names(ax) == kept.tolist()
    wanted, q = (X.zi.corr(statistic=name, strata=Z["region"]) for name in (statistic, "qvalue"))
    assert_allclose(cells(ax), wanted.mask(q > (fdr or 1)).loc[kept, kept])


def test_the_heatmap_tests_its_pairs_once(monkeypatch):
    calls, log_pvalue = [], quantities.log_pvalue
    monkeypatch.setattr(quantities, "log_pvalue", lambda *a: calls.append(1) or log_pvalue(*a))
    X.zi.plot_heatmap(statistic="pvalue", fdr=0.05, order="cluster")
    assert len(calls) == 1


def test_the_heatmap_chooses_columns_as_the_table_does():
    assert_allclose(
        cells(X.zi.plot_heatmap(["c1", "c2"])), X.zi.corr().drop(columns=["c1", "c2"])[1:3]
    )
    x, y = ["c3", "c1", "c9"], ["c1", "c3", "c12"]
    drawn = pd.DataFrame(cells(X.zi.plot_heatmap(x, y, statistic="qvalue")), x, y)
    for row in X.zi.spearman(x, y).itertuples():
        assert 10 ** -drawn.loc[row.x, row.y] == pytest.approx(row.qvalue)
    assert drawn.loc["c3", "c1"] == pytest.approx(drawn.loc["c1", "c3"])


def test_a_triangle_in_other_colours():
    ax = X.zi.plot_heatmap(triangle=True, cmap="PuOr")
    assert_array_equal(np.isnan(cells(ax)), ~np.tri(14, dtype=bool))
    assert ax.images[0].get_cmap().name == "PuOr"
    with pytest.raises(ValueError, match="same columns on both sides"):
        X.zi.plot_heatmap("c0", triangle=True)


def test_a_matrix_is_drawn_as_it_stands():
    ours, theirs = X.zi.corr(statistic="latent", strata=Z["region"]), X.corr() - 0.5
    for matrix in (ours, ours.iloc[:3, 5:], theirs, theirs.to_numpy(), X.zi.corr(statistic="n")):
        assert_array_equal(cells(plot.heatmap(matrix)), matrix)
    assert plot.heatmap(ours).get_title() == "within region; 400 rows"
    assert len(names(plot.heatmap(theirs, top=1, order="cluster"))) == 2
    with pytest.raises(ValueError, match="as it stands, so fdr cannot apply"):
        plot.heatmap(ours, fdr=0.05)


def test_a_filtered_table_is_drawn_as_it_stands():
    table = X.iloc[:, :5].zi.kendall(confidence_level=0.9, n_resamples=20, strata=Z["region"])
    chosen = table[table["x"] == "c1"][::-1]
    ax = plot.bounds(chosen)
    assert_allclose(ax.lines[0].get_xdata(), chosen["tau"])
    assert_allclose(
        np.array(ax.collections[0].get_segments())[..., 0], chosen[["tau_low", "tau_high"]]
    )
    assert (ax.get_xlabel(), ax.get_title()) == ("Kendall's tau", "within region; 400 rows")
    with pytest.raises(ValueError, match="as it stands, so strata cannot apply"):
        plot.bounds(chosen, strata=Z["region"])


def test_weak_real_pairs_are_visible_and_luck_gets_no_share():
    cells = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0], [0, 0, 1]]
    options = {"sample_weight": [60_000, 3000, 3000, 230, 3]}
    ax = plot.bounds(cells, **options)
    assert ax.lines[0].get_xdata()[0] > 0.5 * np.ptp(ax.get_xlim())
    assert ["of bound" in text.get_text() for text in ax.texts] == [True, False, False]
    marks = plot.bounds(cells, scale="normalized", **options).lines[0].get_xdata()
    assert np.isnan(marks).tolist() == [False, True, True]


def test_doubtful_intervals_do_not_look_like_sound_ones():
    frame = X[["c0", "c1"]].assign(rare=X.index < 3)
    options = {"confidence_level": 0.9, "n_resamples": 20}
    with pytest.warns(DataWarning, match="NaN for 2 of 3"):
        ax = frame.zi.plot_bounds(**options)
    assert len(ax.collections[0].get_segments()) == 1
    assert ["too few rows" in text.get_text() for text in ax.texts] == [False, True, True]
    with pytest.warns(DataWarning, match="10 groups"):
        few = frame.zi.plot_bounds("c0", "c1", groups=X.index // 40, **options)
    assert few.collections[0].get_linestyle() != ax.collections[0].get_linestyle()


def test_the_joint_tables_bins_follow_the_rows_and_keep_signed_values(rand):
    pair = rand[["outpatient_spending", "drug_spending"]]
    assert [len(plot.joint_table(pair[:n]).get_yticks()) for n in (70, 500, 5000)] == [4, 6, 11]
    ax = plot.joint_table([[0, -2], [1, 0], [1, 3]], signed=True)
    assert names(ax) == ["", "-2", "0", "3"]


def test_a_heatmap_in_a_subfigure_without_room_for_names():
    ax = plt.figure(figsize=(4, 2)).subfigures(1, 2)[0].subplots()
    assert names(plot.heatmap(counts(50, 40), ax=ax)) == []


def label(ax):
    return ax.images[0].colorbar.ax.get_ylabel()


class TestResults:
    LATENT = X.zi.corr(statistic="latent", strata=Z["region"])

    @pytest.mark.parametrize("statistic", ["rho", "latent", "n_both"])
    def test_a_table_of_pairs_leaves_the_unlisted_blank(self, statistic):
        table = X.zi.kendall(top=6, latent=True, counts=True, strata=Z["region"])
        ax = plot.heatmap(table, statistic=statistic)
        drawn = pd.DataFrame(cells(ax), names(ax), names(ax))
        for row in table.rename(columns={"tau": "rho"}).itertuples():
            assert drawn.loc[row.x, row.y] == drawn.loc[row.y, row.x] == getattr(row, statistic)
        assert drawn.count().sum() == 12
        assert ax.get_title() == "6 listed pairs\nwithin region; 400 rows"
        assert "Blank: not listed." in ax.get_xlabel()
        cut = plot.heatmap(table, top=2, fdr=0.5, order="cluster", triangle=True)
        assert (np.count_nonzero(~np.isnan(cells(cut))), label(cut)) == (2, "tau")

    def test_tables_that_cannot_be_drawn(self):
        table = X.zi.spearman(top=3)
        for call, message in (
            (lambda: plot.heatmap(table, statistic="latent"), "latent=True"),
            (lambda: plot.bounds(table, scale="latent"), "latent=True"),
            (lambda: plot.heatmap(pd.concat([table, table])), "more than once"),
            (lambda: plot.heatmap(table, strata=Z["region"]), "strata cannot apply"),
            (lambda: plot.heatmap(table[:0]), "no row left"),
        ):
            with pytest.raises(ValueError, match=message):
                call()

    def test_other_matrices_are_drawn_as_they_stand(self):
        summary = ZISpearmanSelector(target="classes").fit(X, Z["region"]).class_summary()
        square = pd.DataFrame([[1, 1.1, 0], [0.2, 1, 0], [0, 0, 1]], list("abc"), list("abc"))
        unstacked = [summary[name].unstack(0) for name in ("normalized", "qvalue")]
        for matrix in (*unstacked, unstacked[0].to_numpy(), square, 2 * np.corrcoef(X.T)):
            assert_array_equal(cells(plot.heatmap(matrix)), matrix)

    def test_data_stay_data(self):
        square, shares = counts(9, 9), counts(30, 4) / 100
        coordinates = X.iloc[:, :3].set_axis(["x", "y", "n"], axis=1)
        for data in (square, pd.DataFrame(square), 1.5 * square, shares, coordinates):
            assert "rows" in plot.heatmap(data).get_title()
        assert "30 rows" in plot.heatmap(shares - 0.015, signed=True).get_title()

    def test_a_title_lasts_as_long_as_its_values(self):
        own, other = self.LATENT, X[:200].zi.corr(statistic="latent")
        for same in (own.iloc[::-1, 3:], own.mask(own < 0.2), own.rename(str.upper), own["c0"]):
            ax = plot.heatmap(same)
            assert (ax.get_title(), label(ax)) == ("within region; 400 rows", "latent correlation")
        for changed in (own - other, (own + other) / 2, own**2):
            ax = plot.heatmap(changed)
            assert (ax.get_title(), label(ax)) == ("", "")
        table = X.zi.spearman(top=3, latent=True)
        assert plot.bounds(table.assign(latent=table.latent / 2), scale="latent").get_title() == ""

    @pytest.mark.parametrize(
        "draw",
        [
            lambda: plot.heatmap(X, "c0", top=13),
            lambda: X.zi.plot_heatmap("c0", top=13),
            lambda: plot.heatmap(X.zi.spearman("c0")),
        ],
    )
    def test_one_columns_partners_come_sorted_with_their_numbers(self, draw):
        ax, wanted = draw(), X.zi.corrwith("c0").sort_values(ascending=False)
        assert_allclose(cells(ax).ravel(), wanted)
        assert_allclose([float(text.get_text()) for text in ax.texts], wanted, rtol=0.05)


def test_a_pair_without_a_test_is_not_said_to_be_chance():
    frame = X[["c0", "c1"]].assign(constant=0)
    ax = frame.zi.plot_heatmap(fdr=0.05)
    assert ax.get_xlabel() == "Grey: a column with itself, or no value."
    assert not any("chance" in text.get_text() for text in frame.zi.plot_bounds().findobj(plt.Text))


def test_the_latent_scale_shows_the_interval():
    options = {"confidence_level": 0.9, "n_resamples": 50, "random_state": 0, "top": 2}
    table = X.zi.spearman(latent=True, **options)
    for ax in (X.zi.plot_bounds(scale="latent", **options), plot.bounds(table, scale="latent")):
        assert_allclose(ax.lines[0].get_xdata(), table["latent"])
        ends = np.array(ax.collections[0].get_segments())[..., 0]
        assert_allclose(ends, table[["latent_low", "latent_high"]])
        assert (ax.get_xlim(), ax.get_xlabel()) == ((-1, 1), "Latent correlation")
        assert len(ax.patches) == 0  # A forest plot has no bars.
        assert f"to {table.latent_high[0]:.2f}" in ax.texts[0].get_text()


def test_a_bootstrap_prints_its_latent_interval():
    result = ZISpearman().fit(X[["c0", "c1"]]).bootstrap(20)
    assert f"latent_interval={result.latent_interval!r})" in repr(result)


@pytest.mark.parametrize("draw", [plot.bounds, plot.heatmap, plot.joint_table])
def test_a_picture_survives_tight_layout(draw):
    figure = draw(X.iloc[:, :2]).figure
    figure.tight_layout()
    figure.canvas.draw()
    assert figure.bbox.padded(1).contains(
        *figure.get_tightbbox().transformed(figure.dpi_scale_trans).max
    )


def test_text_follows_a_dark_style():
    with matplotlib.style.context("dark_background"):
        ax = plot.bounds(X.iloc[:, :6])
    assert min(np.mean(matplotlib.colors.to_rgb(text.get_color())) for text in ax.texts) > 0.5


def test_bounds_refuses_a_matrix_of_results():
    for matrix in (X.zi.corr(), X.zi.corr(statistic="n"), X.corr()):
        with pytest.raises(ValueError, match=r"matrix of results.*Pass the data.*If X is data"):
            plot.bounds(matrix)


def test_data_with_the_attrs_of_a_result_are_refused():
    matrix = X.zi.corr()
    data = X * matrix.iloc[0].abs()
    data.attrs = matrix.attrs  # As pandas 3 does by itself.
    with pytest.raises(ValueError, match=r"unclear whether X is data or a result.*X.attrs = {}"):
        plot.heatmap(data)
    data.attrs = {}
    assert "400 rows" in plot.heatmap(data).get_title()
    percent = 100 * zi_corr_matrix(X.iloc[:, :2], X.iloc[:, 2:5])
    assert_array_equal(cells(plot.heatmap(percent)), percent)
