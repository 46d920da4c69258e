"""Adjusting for covariates: python -m benchmarks.covariates [data folder]"""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from joblib import Parallel, delayed
from scipy import sparse, special, stats

import zidep
from benchmarks import data
from benchmarks.report import Row, best_times, discoveries, peak_of, print_setup, print_table

N_COLUMNS, N_SETS, RUNS = 300, 10, 40
REPETITIONS = 300
KINDS = ("curves", "interactions", "hurdles")

pvalues = partial(zidep.zi_corr_matrix, statistic="pvalue", n_jobs=-1)


def main_effects(Z: pd.DataFrame) -> np.ndarray:
    return stats.zscore(pd.get_dummies(Z, drop_first=True).to_numpy(float))


def partial_spearman(X: np.ndarray, Z: pd.DataFrame) -> np.ndarray:
    """Return the p-values of rank correlations, once the covariates' ranks are regressed out."""
    design = sm.add_constant(stats.rankdata(main_effects(Z), axis=0))
    ranks = stats.rankdata(X, axis=0)
    residuals = ranks - design @ np.linalg.lstsq(design, ranks, rcond=None)[0]
    half = (len(X) - design.shape[1] - 1) / 2
    with np.errstate(invalid="ignore", divide="ignore"):
        return 2 * stats.beta.cdf((1 - np.abs(np.corrcoef(residuals.T))) / 2, half, half)


def effects(Z: pd.DataFrame, kind: str, n_columns: int, rng: np.random.Generator) -> np.ndarray:
    """Return a linear predictor for each column. All columns share a part of it."""
    linear = stats.zscore(stats.rankdata(main_effects(Z), axis=0))
    age, income, school, _, female = linear.T[:5]
    parts = [*linear.T, age**2, np.abs(income), np.sin(2 * school)]
    if kind == "interactions":
        parts += [age * female, income * school, age * income]
    slopes = rng.normal(0, 0.12, (len(parts), 1)) + rng.normal(0, 0.15, (len(parts), n_columns))
    return stats.zscore(np.column_stack(parts)) @ slopes


def columns(Z: pd.DataFrame, kind: str, noise: np.ndarray, seed: int) -> np.ndarray:
    """Return counts with 30 to 98% zeros. Given the covariates, only `noise` links them."""
    rng, n_columns = np.random.default_rng(seed), noise.shape[1]
    zeros = rng.uniform(0.3, 0.98, n_columns)
    level = effects(Z, kind, n_columns, rng) + noise
    cut = np.array([np.quantile(own, share) for own, share in zip(level.T, zeros, strict=True)])
    if kind == "hurdles":  # Other effects set the sizes than the zeros.
        sizes = rng.poisson(np.exp(effects(Z, kind, n_columns, rng) + 0.5 * noise))
        return (level > cut) * (1 + sizes)
    return np.ceil(np.expm1(np.maximum(level - cut, 0)) * 2)


def size_and_power() -> Iterator[Row]:
    pairs = np.triu_indices(N_COLUMNS, 1)
    for n_rows in (400, 4000):
        for kind in KINDS:
            runs: dict[str, list[list[float]]] = {}
            for seed in range(RUNS):
                Z = data.people(n_rows, seed)
                noise, true = data.planted_sets(n_rows, N_COLUMNS, N_SETS, 0.5, seed)
                X = columns(Z, kind, noise, seed)
                for name, matrix in {
                    "No adjustment": pvalues(X),
                    "Partial Spearman": partial_spearman(X, Z),
                    "`covariates`": pvalues(X, covariates=Z),
                }.items():
                    p = matrix[pairs]
                    found = discoveries(p)
                    sizes = [np.mean(p[~true] <= level) / level for level in (0.05, 0.001)]
                    runs.setdefault(name, []).append(
                        [*sizes, *(np.sum(found & k) for k in (true, ~true))]
                    )
            for name, results in runs.items():
                at_5, at_01, n_true, n_false = np.mean(results, axis=0)
                counts = f"{n_true:,.0f}", f"{n_false:,.0f}"
                yield f"{n_rows:,}", kind, name, f"{at_5:.2f}", f"{at_01:.2f}", *counts


def planted_genes(genes: sparse.csr_array) -> Iterator[Row]:
    """The simulated genes of benchmarks.adjustment, which may also follow a second covariate."""
    pairs = np.triu_indices(1200, 1)
    second = np.random.default_rng(2).standard_normal(genes.shape[0])
    for effect in (0, 0.3):
        for cells, X, depth, true in data.planted_genes(genes, effect * second):
            counts = []
            for matrix in (
                pvalues(X),
                partial_spearman(X, pd.DataFrame({"depth": depth, "second": second})),
                pvalues(X, exposure=depth),
                pvalues(X, exposure=depth, covariates=second),
            ):
                found = discoveries(matrix[pairs])
                counts.append(f"{np.sum(found & true):,} / {np.sum(found & ~true):,}")
            yield f"in {cells} cells or more", effect, *counts


def steps() -> Iterator[Row]:
    """Independent kinds of claim, whose rates jump at some ages of the driver and of the car."""
    pairs = np.triu_indices(60, 1)
    for n_rows in (10_000, 60_000, 176_000):
        rng = np.random.default_rng(0)
        Z = pd.DataFrame(rng.uniform([18, 0], [85, 25], (n_rows, 2)), columns=["driver", "car"])
        jumps = np.column_stack([Z["driver"] < 26, Z["driver"] > 70, Z["car"] < 2, Z["car"] > 12])
        X = rng.poisson(
            0.15 * np.exp(jumps @ rng.normal([[1], [0.6], [0.8], [-0.8]], 0.2, (4, 60)))
        )
        rates = []
        for options in ({"covariates": Z}, {"covariates": Z // 1}, {"strata": Z // 1}):
            with warnings.catch_warnings(record=True, action="always") as caught:
                p = pvalues(X, **options)[pairs]
            rates.append(f"{np.mean(p <= 0.05) / 0.05:.1f}" + ", with a warning" * bool(caught))
        yield f"{n_rows:,}", *rates


def waves() -> Iterator[Row]:
    """X is measured in waves 1 and 2, and Y in 2 and 3. The reference is a fit on wave 2."""
    wave = np.repeat([1, 2, 3], 1000)
    for name, rate, ratio, older, gaps in (
        ("Counts are three times as high", 1, 3, 0, 0),
        ("Counts are 15% higher", 1, 1.15, 0, 0),
        ("Rare counts are twice as high", 0.02, 2, 0, 0),
        ("Three times as high, and people are older", 1, 3, 1.5, 0),
        ("Three times as high, and 5% more are missing at random", 1, 3, 0, 0.05),
    ):
        rng, shared = np.random.default_rng(0), wave == 2
        age = rng.standard_normal(len(wave)) + older * shared
        means = rate * np.exp(0.2 * age) * np.where(shared, ratio, 1)
        X, Y = rng.poisson(means[:, np.newaxis], (2, len(wave), 40)).astype(float)
        X[rng.random(X.shape) < gaps] = Y[rng.random(Y.shape) < gaps] = np.nan
        X[wave == 3] = Y[wave == 1] = np.nan
        (seconds,) = best_times(partial(pvalues, X, Y, covariates=age), rounds=1)
        p = pvalues(X, Y, covariates=age)
        rho, wanted = (
            zidep.zi_corr_matrix(X[rows], Y[rows], covariates=age[rows])
            for rows in (wave > 0, shared)
        )
        error = np.abs(rho - wanted).max()
        yield name, f"{np.mean(p <= 0.05) / 0.05:.2f}", f"{error:.4f}", f"{seconds:.2g} s"


def draw_pair(n_rows: int, zeros: float, seed: int) -> tuple[np.ndarray, pd.DataFrame]:
    rng, Z = np.random.default_rng(seed), data.people(n_rows, seed)[["age", "income", "region"]]
    age, income = (Z["age"] - 54) / 21, np.log(Z["income"])
    eta = np.column_stack(
        [0.7 * age + 0.4 * income + 0.2 * age**2, 0.5 * age - 0.4 * (Z["region"] == "N")]
    )
    normal = rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], n_rows)
    level = eta + special.logit(special.ndtr(normal)) - special.logit(zeros)
    return np.ceil(np.maximum(level, 0)), Z


def resample(n_rows: int, zeros: float, seed: int) -> list[float]:
    X, Z = draw_pair(n_rows, zeros, seed)
    options = {"latent": True, "confidence_level": 0.95, "n_resamples": 200, "random_state": seed}
    with warnings.catch_warnings(action="ignore"):
        row = zidep.zi_corr_pairs(X, covariates=Z, **options).iloc[0]
    return [
        row[name + end] for name in ("rho", "normalized", "latent") for end in ("_low", "_high")
    ]


def coverage() -> Iterator[Row]:
    for n_rows, zeros in ((400, 0.5), (1000, 0.85)):
        X, Z = draw_pair(500_000, zeros, REPETITIONS)
        fit = zidep.ZISpearman().fit(X, covariates=Z)
        truths = np.array([fit.rho_, fit.rho_normalized_, 0.4])
        runs = Parallel(n_jobs=-1)(delayed(resample)(n_rows, zeros, k) for k in range(REPETITIONS))
        low, high = np.array(runs)[:, ::2], np.array(runs)[:, 1::2]
        covered = ((low <= truths) & (truths <= high)).mean(axis=0)
        yield f"{n_rows:,}", f"{np.mean(X == 0):.0%}", *(f"{share:.1%}" for share in covered)


def speed() -> Iterator[Row]:
    Z = data.people(4000, 0)
    X = columns(Z, "curves", np.random.default_rng(0).standard_normal((4000, 100)), 0)
    design = sm.add_constant(main_effects(Z))

    def glms() -> None:
        for column in X.T:
            sm.GLM(column, design, family=sm.families.Poisson()).fit()

    one_thread = partial(pvalues, X, covariates=Z, n_jobs=1)
    peer, *own = best_times(glms, one_thread, partial(one_thread, n_jobs=-1))
    for n_jobs, seconds in zip((1, -1), own, strict=True):
        work = f"P-values of 100 columns, `n_jobs={n_jobs}`"
        yield work, f"{seconds:.2g} s", f"{peer:.2g} s", f"**{peer / seconds:.2f}x**"


def memory(folder: Path | None) -> Iterator[Row]:
    call = "zidep.zi_corr_pairs(X, top=1000, n_jobs=-1, **cells)"
    for n_cells in (5000, 10_000):
        setup = f"""
from pathlib import PosixPath
X, cells = data.single_cell({folder!r}), data.depth_and_covariate({folder!r})
rows = np.random.default_rng(0).integers(X.shape[0], size={n_cells})
X, cells = X[rows], {{name: values[rows] for name, values in cells.items()}}
"""
        yield f"Top 1,000 pairs of all genes, {n_cells:,} cells", *peak_of(setup, call)
    for n_rows in (250_000, 10**6):
        setup = f"Z = data.people({n_rows}, 0)\nX = data.counts(({n_rows}, 2), 0.8)"
        call = "zidep.ZISpearman().fit(X, covariates=Z)"
        yield f"One pair of {n_rows:,} rows, 8 covariates", *peak_of(setup, call)
    yield "The same, amounts", *peak_of(f"{setup}\nX = data.as_amounts(X)", call)


def main() -> None:
    folder = data.folder_argument(__doc__)
    genes = data.single_cell(folder)
    print_setup("numpy", "scipy", "statsmodels")
    header = ("Rows", "Effects", "Method", "Rate at 0.05", "At 0.001", "True", "False")
    print_table("Simulated columns", header, size_and_power())
    header = ("Genes", "Effect", "No adjustment", "Partial Spearman", "`exposure`", "With both")
    print_table("Simulated genes, true / false", header, planted_genes(genes))
    header = ("Rows", "`covariates`, exact ages", "`covariates`, whole years", "`strata`")
    print_table("Jumps: rejection rates at 0.05", header, steps())
    header = ("In the shared wave", "Rate at 0.05", "Rho off by at most", "Time")
    print_table("Columns from different waves", header, waves())
    print_table("Speed", ("Work", "zidep", "Poisson GLMs", "Speed-up"), speed())
    print_table("Memory", ("Work", "Time", "Peak"), memory(folder))
    print_table("95% intervals cover", ("Rows", "Zeros", "Rho", "Normalized", "Latent"), coverage())


if __name__ == "__main__":
    main()
