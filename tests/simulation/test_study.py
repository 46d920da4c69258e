"""A reduced, seeded study against the printed tables."""

import runpy
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

from tests import naive
from tests.samples import printed
from zidep import simulation
from zidep.population import FrechetCopula, GaussianCopula, ZeroInflated, sample


@pytest.mark.slow
def test_table_s1():
    copulas = [FrechetCopula(0.2), FrechetCopula(0.8)]
    ours = simulation.estimator_table(copulas=copulas, sample_sizes=[150], random_state=0)
    paper = printed("s1").query("n == 150").reset_index()
    # The paper's rounding, and 3.5 standard errors of the difference of two studies.
    margin = 3.5 * np.sqrt(2 / 1000)
    assert (abs(ours["mean"] - paper["mean"]) <= 0.005 + margin * ours.sd).all()
    assert (abs(ours.sd - paper.sd) <= 0.005 + margin * ours.sd / np.sqrt(2)).all()
    assert_allclose(100 * ours.mse, paper.mse_100, rtol=margin * np.sqrt(2), atol=0.005)


@pytest.mark.slow
def test_table_s2():
    ours = simulation.bootstrap_table(n_resamples=200, random_state=0)
    assert_allclose(ours.sd_bootstrap, printed("s2").sd_bootstrap, rtol=0, atol=0.003)
    assert_allclose(ours.sd_monte_carlo, printed("s2").sd_monte_carlo, rtol=3.5 / np.sqrt(1000))


def test_table_s3_but_for_two_cells():
    ours, paper = simulation.bounds_table(n_repetitions=400, random_state=0), printed("s3")
    columns = ["mean_lower", "mean_upper"]
    differs = (abs(ours[columns] - paper[columns]) > 0.02).any(axis=1)
    assert paper[differs].iloc[:, :4].values.tolist() == [[2, 8, 0.8, 0.8], [8, 8, 0.8, 0.5]]
    assert_allclose(ours[differs][columns], [[-0.11, 0.42], [-0.30, 0.48]], atol=0.01)


@pytest.mark.parametrize("distribution", [stats.nbinom(2, 0.3), stats.gamma(2)])
def test_other_margins_match_the_naive_estimates(distribution):
    F, copula = ZeroInflated(distribution, 0.4), GaussianCopula(-0.5)
    options = {"margins": [(F, F)], "copulas": [copula], "sample_sizes": [40], "n_repetitions": 6}
    runs = simulation.estimates(**options, random_state=1)
    samples = sample(F, F, copula, 240, random_state=1).reshape(6, 40, 2)
    assert_allclose(runs.rho, [rho(*X.T) for X in samples for rho in (naive.arends, naive.plugin)])
    assert_frame_equal(runs, simulation.estimates(**options, random_state=1))


def test_the_command_prints_three_tables_with_progress(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["simulation", "--repetitions", "3", "--bootstraps", "1"])
    runpy.run_module("zidep.simulation", run_name="__main__")
    out, err = capsys.readouterr()
    assert [part.count("\npoisson") for part in out.split("Table S.")[1:]] == [90, 18, 18]
    assert "90 of 90" in err
