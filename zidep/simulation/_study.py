"""What is measured in each scenario."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import get_args

import numpy as np
import pandas as pd

from zidep._checks import check_choice, check_count
from zidep._core.measures.bounds import relaxed_bounds
from zidep._core.measures.methods import MEASURES
from zidep._core.measures.spearman import rho_from_components
from zidep._core.resampling.bootstrap import resampled_masses
from zidep._core.resampling.units import independent_units
from zidep._core.tables.decomposition import Decomposition
from zidep._core.tables.joint import JointTable, stacks
from zidep._typing import Array, Method, Seed
from zidep.population import Copula, FrechetCopula, attainable_bounds, spearman_rho
from zidep.simulation._scenarios import (
    BOUNDS_MARGINS,
    COPULAS,
    MARGINS,
    Margins,
    Scenario,
    run_grid,
)

_SAMPLE_SIZES = (100, 150, 250, 500, 1000)
# Table S.3 does not state its alpha; 0.5 reproduces it.
_BOUNDS_COPULAS = (FrechetCopula(0.5),)


def estimates(
    *,
    margins: Margins = MARGINS,
    copulas: Sequence[Copula] = COPULAS,
    sample_sizes: Sequence[int] = _SAMPLE_SIZES,
    n_repetitions: int = 1000,
    random_state: Seed = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Return both estimates in every repetition, the data of the paper's box plots and QQ plots.

    Parameters
    ----------
    margins : sequence of pairs of ZeroInflated
        The margins. Every combination with a copula and a sample size is one scenario.
    copulas : sequence of Copula
        The copulas.
    sample_sizes : sequence of int
        The numbers of rows.
    n_repetitions : int, default=1000
        The number of samples in each scenario.
    random_state : int, Generator or RandomState, optional
        The seed of the random numbers.
    progress : bool, default=False
        Count the finished scenarios on standard error.

    Returns
    -------
    DataFrame
        The columns of the scenario, and then repetition, method, true_rho and rho.

    References
    ----------
    Arends, Lyu, Mesfioui, Perrone and Trufin, "Spearman's rho for zero-inflated count data:
    formulation and attainable bounds", https://arxiv.org/abs/2503.13148v3.
    """

    def measure(scenario: Scenario) -> pd.DataFrame:
        return _estimates(scenario, n_repetitions)

    return run_grid(measure, margins, copulas, sample_sizes, random_state, progress)


def estimator_table(
    *,
    margins: Margins = MARGINS,
    copulas: Sequence[Copula] = COPULAS,
    sample_sizes: Sequence[int] = _SAMPLE_SIZES,
    n_repetitions: int = 1000,
    random_state: Seed = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Reproduce Table S.1: how close each estimator comes to the true rho.

    Parameters
    ----------
    margins : sequence of pairs of ZeroInflated
        The margins. Every combination with a copula and a sample size is one scenario.
    copulas : sequence of Copula
        The copulas.
    sample_sizes : sequence of int
        The numbers of rows.
    n_repetitions : int, default=1000
        The number of samples in each scenario.
    random_state : int, Generator or RandomState, optional
        The seed of the random numbers.
    progress : bool, default=False
        Count the finished scenarios on standard error.

    Returns
    -------
    DataFrame
        The columns of the scenario, and then method, true_rho, mean, mse and sd. The paper prints
        100 * mse.

    References
    ----------
    Arends, Lyu, Mesfioui, Perrone and Trufin, "Spearman's rho for zero-inflated count data:
    formulation and attainable bounds", https://arxiv.org/abs/2503.13148v3.

    Examples
    --------
    >>> from zidep import simulation
    >>> table = simulation.estimator_table(sample_sizes=[150], n_repetitions=20, random_state=0)
    >>> table.columns[-5:].tolist()
    ['method', 'true_rho', 'mean', 'mse', 'sd']
    """

    def measure(scenario: Scenario) -> pd.DataFrame:
        runs = _estimates(scenario, n_repetitions)
        runs["squared_error"] = (runs["rho"] - runs["true_rho"]) ** 2
        return runs.groupby(["method", "true_rho"], as_index=False).agg(
            mean=("rho", "mean"), mse=("squared_error", "mean"), sd=("rho", "std")
        )

    return run_grid(measure, margins, copulas, sample_sizes, random_state, progress)


def bootstrap_table(
    *,
    margins: Margins = MARGINS,
    copulas: Sequence[Copula] = COPULAS,
    sample_sizes: Sequence[int] = (150,),
    n_repetitions: int = 1000,
    n_bootstraps: int = 150,
    n_resamples: int = 1000,
    method: Method = "arends",
    random_state: Seed = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Reproduce Table S.2: the bootstrap's standard error beside the real one.

    Parameters
    ----------
    margins : sequence of pairs of ZeroInflated
        The margins. Every combination with a copula and a sample size is one scenario.
    copulas : sequence of Copula
        The copulas.
    sample_sizes : sequence of int
        The numbers of rows.
    n_repetitions : int, default=1000
        The number of samples in each scenario.
    n_bootstraps : int, default=150
        The number of samples that are bootstrapped.
    n_resamples : int, default=1000
        The resamples of each of those.
    method : {"arends", "plugin"}, default="arends"
        The estimator.
    random_state : int, Generator or RandomState, optional
        The seed of the random numbers.
    progress : bool, default=False
        Count the finished scenarios on standard error.

    Returns
    -------
    DataFrame
        The columns of the scenario, and then sd_monte_carlo over the repetitions, and the mean
        sd_bootstrap.

    References
    ----------
    Arends, Lyu, Mesfioui, Perrone and Trufin, "Spearman's rho for zero-inflated count data:
    formulation and attainable bounds", https://arxiv.org/abs/2503.13148v3.
    """
    check_count("n_repetitions", n_repetitions, minimum=2)
    check_count("n_bootstraps", n_bootstraps)
    check_count("n_resamples", n_resamples, minimum=2)
    check_choice("method", method, Method)

    def measure(scenario: Scenario) -> pd.DataFrame:
        real = _rhos(_samples(scenario, n_repetitions), method).std(ddof=1)
        errors = []
        for table in scenario.tables(n_bootstraps):
            masses = resampled_masses(independent_units(table, None), n_resamples, scenario.rng)
            draws = map(table.with_mass, masses)
            errors.append(_rhos(draws, method).std(ddof=1))
        return pd.DataFrame({"sd_monte_carlo": [real], "sd_bootstrap": [np.mean(errors)]})

    return run_grid(measure, margins, copulas, sample_sizes, random_state, progress)


def bounds_table(
    *,
    margins: Margins | None = None,
    copulas: Sequence[Copula] = _BOUNDS_COPULAS,
    sample_sizes: Sequence[int] = (150,),
    n_repetitions: int = 1000,
    random_state: Seed = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Reproduce Table S.3: the mean of the estimated, relaxed bounds beside the true ones.

    Parameters
    ----------
    margins : sequence of pairs of ZeroInflated, optional
        The margins, by default the table's six. Every combination with a copula and a sample size
        is one scenario.
    copulas : sequence of Copula
        The copulas.
    sample_sizes : sequence of int
        The numbers of rows.
    n_repetitions : int, default=1000
        The number of samples in each scenario.
    random_state : int, Generator or RandomState, optional
        The seed of the random numbers.
    progress : bool, default=False
        Count the finished scenarios on standard error.

    Returns
    -------
    DataFrame
        The columns of the scenario, and then true_lower, true_upper, mean_lower and mean_upper.

    References
    ----------
    Arends, Lyu, Mesfioui, Perrone and Trufin, "Spearman's rho for zero-inflated count data:
    formulation and attainable bounds", https://arxiv.org/abs/2503.13148v3.
    """
    check_count("n_repetitions", n_repetitions, minimum=2)

    def measure(scenario: Scenario) -> pd.DataFrame:
        tables = _samples(scenario, n_repetitions)
        bounds = np.hstack([relaxed_bounds(table.x_margin, table.y_margin) for table in tables])
        row = [*attainable_bounds(scenario.F, scenario.G), *bounds.mean(axis=1)]
        return pd.DataFrame([row], columns=["true_lower", "true_upper", "mean_lower", "mean_upper"])

    margins = BOUNDS_MARGINS if margins is None else margins
    return run_grid(measure, margins, copulas, sample_sizes, random_state, progress)


def _estimates(scenario: Scenario, n_repetitions: int) -> pd.DataFrame:
    check_count("n_repetitions", n_repetitions, minimum=2)
    methods = get_args(Method)
    rho = []
    for batch in _samples(scenario, n_repetitions):
        # As in the paper, both estimators are put together from Theorem 1.
        parts = Decomposition(batch)
        each = [rho_from_components(parts, classical=method == "arends") for method in methods]
        rho.append(np.column_stack(each))
    return pd.DataFrame(
        {
            "repetition": np.arange(n_repetitions).repeat(len(methods)),
            "method": methods * n_repetitions,
            "true_rho": spearman_rho(scenario.F, scenario.G, scenario.copula),
            "rho": np.concatenate(rho).ravel(),
        }
    )


def _samples(scenario: Scenario, n_repetitions: int) -> Iterable[JointTable]:
    """Draw samples, many at a time as the strata of one table."""
    return (table for table, _ in stacks(scenario.tables(n_repetitions)))


def _rhos(tables: Iterable[JointTable], method: Method) -> Array:
    return np.concatenate([MEASURES[method].estimate(table).ravel() for table in tables])
