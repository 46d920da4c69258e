"""Strata, exposure and groups: python -m benchmarks.adjustment [data folder]"""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import sparse, stats

import zidep
from benchmarks import data
from benchmarks.covariates import partial_spearman
from benchmarks.pvalues import LEVELS
from benchmarks.report import Row, discoveries, print_setup, print_table

REPETITIONS = 2000
DESIGNS = ("3 strata of 200 rows", "150 strata of 4 rows", "exposure", "150 groups of 4 rows")


def planted_genes(genes: sparse.csr_array) -> Iterator[Row]:
    pairs = np.triu_indices(1200, 1)
    found: dict[str, list[str]] = {}
    for _, X, depth, true in data.planted_genes(genes):
        for name, pvalues in {
            "zidep with `exposure`": zidep.zi_corr_matrix(X, statistic="pvalue", exposure=depth),
            "zidep without": zidep.zi_corr_matrix(X, statistic="pvalue"),
            "Log-normalized Spearman": stats.spearmanr(np.log1p(1e4 * X.T / depth).T).pvalue,
            "Partial Spearman": partial_spearman(X, pd.DataFrame({"depth": depth})),
        }.items():
            hit = discoveries(pvalues[pairs])
            found.setdefault(name, []).extend(f"{np.sum(hit & k):,}" for k in (true, ~true))
    return ((name, *counts) for name, counts in found.items())


def size() -> Iterator[Row]:
    """Test independent columns whose means all follow the stratum."""
    rng, pairs = np.random.default_rng(0), np.triu_indices(1500, 1)
    for rows in (2, 5, 50):
        strata = np.arange(500) // rows
        X = rng.poisson(np.outer(rng.lognormal(size=500)[strata], np.geomspace(0.02, 5, 1500)))
        pvalues = zidep.zi_corr_matrix(X, statistic="pvalue", strata=strata, n_jobs=-1)[pairs]
        pvalues = pvalues[~np.isnan(pvalues)]
        yield rows, *(f"{np.mean(pvalues <= level) / level:.2f}" for level in LEVELS)


def draw(design: str, correlation: float, seed: int) -> tuple[np.ndarray, dict[str, Any]]:
    rng = np.random.default_rng(seed)
    noise = rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], 600)
    if design == "exposure":
        years = rng.lognormal(0, 0.7, 600)
        return rng.poisson(0.4 * years[:, np.newaxis] * np.exp(noise)), {"exposure": years}
    label = np.arange(600) // (200 if design.startswith("3 ") else 4)
    if "groups" in design:
        return rng.poisson(0.6 * np.exp(noise[label])), {"groups": label}
    level = np.array([-0.7, 0, 0.7]) if design.startswith("3 ") else rng.normal(0, 0.7, 150)
    return rng.poisson(0.4 * np.exp(level[label, np.newaxis] + noise)), {"strata": label}


def resample(design: str, seed: int) -> list[float]:
    X, rows = draw(design, 0.5, seed)
    fit = zidep.ZISpearman().fit(X, **rows)
    result = fit.bootstrap(500, random_state=seed)
    X, rows = draw(design, 0, REPETITIONS + seed)
    test = zidep.ZISpearman().fit(X, **rows).permutation_test(199, random_state=seed)
    return [fit.rho_, *result.confidence_interval, test.pvalue]


def coverage() -> Iterator[Row]:
    for design in DESIGNS:
        runs = Parallel(n_jobs=-1)(delayed(resample)(design, seed) for seed in range(REPETITIONS))
        rho, low, high, pvalue = np.array(runs).T
        covered = (low <= rho.mean()) & (rho.mean() <= high)
        yield design, f"{covered.mean():.1%}", f"{np.mean(pvalue <= 0.05):.1%}"


def real_data(folder: Path, genes: sparse.csr_array) -> Iterator[Row]:
    mites = pd.read_csv(folder / "mite.csv", keep_default_na=False)
    common = genes[:, data.cells_per_gene(genes) >= 270]
    for name, X, rows in (
        (
            "35 mites, within shrub and topography",
            mites.iloc[:, 7:],
            {"strata": mites[["Shrub", "Topo"]]},
        ),
        (f"{common.shape[1]:,} genes, at their depths", common, {"exposure": genes.sum(axis=1)}),
    ):
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = [len(zidep.zi_corr_pairs(X, fdr=0.05, **options)) for options in ({}, rows)]
        yield name, *(f"{count:,}" for count in found), "yes" if caught else "no"


def normalized_counts() -> Iterator[Row]:
    """Count the false pairs among independent sparse columns, in one library or in two."""
    rng = np.random.default_rng(0)
    depths = rng.lognormal(0, 0.7, (2, 1000))
    first, second = (rng.poisson(np.outer(own, rng.lognormal(-1, 1, 100))) for own in depths)
    logs = np.log(first + 0.5)
    both, ratios = (
        np.hstack([first[:, :50], second[:, :50]]),
        logs - logs.mean(axis=1, keepdims=True),
    )
    for name, X, options in (
        ("Log-ratios, with `signed=True`", ratios, {"signed": True}),
        ("Counts divided by the depth", first / depths[0, :, np.newaxis], {}),
        ("The raw counts, with `exposure`", first, {"exposure": depths[0]}),
        ("Two libraries, with their sum as `exposure`", both, {"exposure": depths.sum(axis=0)}),
        ("Two libraries, with both depths as `covariates`", both, {"covariates": depths.T}),
    ):
        yield name, f"{len(zidep.zi_corr_pairs(X, fdr=0.05, **options)):,}"


def halves(folder: Path) -> Iterator[Row]:
    """Compare the discoveries in two random halves of one survey."""
    gut = pd.read_csv(folder / "amgut1_filt.csv.gz", index_col=0)
    shares = []
    for seed in range(20):
        shuffled = gut.sample(frac=1, random_state=seed)
        tables = (
            own.zi.spearman(exposure=zidep.size_factors(own), fdr=0.05)
            for own in (shuffled[::2], shuffled[1::2])
        )
        first, second = (set(zip(own["x"], own["y"], strict=True)) for own in tables)
        shares.append(2 * len(first & second) / (len(first) + len(second)))
    yield "Two halves of the gut survey", f"{np.mean(shares):.0%}"


def main() -> None:
    folder = data.folder_argument(__doc__)
    genes = data.single_cell(folder)
    print_setup("numpy", "scipy")
    header = ("Method", "Common: true", "Common: false", "All: true", "All: false")
    print_table("Discoveries at a false discovery rate of 5%", header, planted_genes(genes))
    if folder:
        print_table(
            "Real data", ("Data", "Unadjusted", "Adjusted", "Warns"), real_data(folder, genes)
        )
    print_table(
        "Rejection rate, as a multiple of the level",
        ("Rows in a stratum", *map(str, LEVELS)),
        size(),
    )
    print_table("Resampling", ("Design", "95% intervals cover", "5% tests reject"), coverage())
    print_table("Normalized counts", ("Input", "False pairs of 4,950"), normalized_counts())
    if folder:
        print_table("Two lists of pairs", ("Data", "Found in the other too"), halves(folder))


if __name__ == "__main__":
    main()
