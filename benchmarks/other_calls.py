"""Time of differences, replicates, rates and models: python -m benchmarks.other_calls [folder]"""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import stats

import zidep
from benchmarks import data, peers
from benchmarks.report import Row, discoveries, print_setup, print_table, race


def differences(folder: Path | None) -> Iterator[Row]:
    genes, depth = data.commonest(folder, 2112)
    for name, kept in (("Differences among 2,112 genes", 1.0), ("The same, at two depths", 0.5)):
        X, options = data.halves(genes, depth, kept, np.random.default_rng(0))
        peer = {"Fisher's z": lambda X=X, o=options: discoveries(peers.fisher(X, **o))}
        yield from race(name, partial(zidep.zi_corr_diff, X, fdr=0.05, n_jobs=-1, **options), peer)


def replicates(folder: Path | None) -> Iterator[Row]:
    cases = {}
    if folder:
        cortex = np.load(folder / "cortex.npz")
        cases["23 real donors, 1,200 genes"] = cortex["counts"], cortex["donor"]
    for n_cells in (2000, 20_000):
        name = f"8 donors of {n_cells:,} cells, 2,000 genes"
        cases[name] = data.sparse_features(8 * n_cells, 2000, 0.1), np.arange(8 * n_cells) % 8
    for name, (X, by) in cases.items():
        peer = {"A loop": lambda X=X, by=by: discoveries(peers.loop_over_donors(X, by))}
        whole = partial(zidep.zi_corr_meta, X, by=by, n_jobs=-1)
        yield from race(f"{name}, top 1,000", partial(whole, top=1000), peer)
        yield from race("The same, the whole table", whole, peer)


def rates(folder: Path | None) -> Iterator[Row]:
    genes, depth = data.commonest(folder, 2112)
    own = partial(zidep.zi_corr_matrix, genes, exposure=depth, statistic="rate", n_jobs=-1)
    peer = {"CS-CORE in NumPy": partial(peers.cs_core, genes, depth)}
    yield from race("Rate correlations of 2,112 genes", own, peer)


def covariates() -> Iterator[Row]:
    """The peer fits only the main effects, and tests no pair."""
    rng, people = np.random.default_rng(0), data.people(4000, 0)
    design = sm.add_constant(stats.zscore(pd.get_dummies(people, drop_first=True).to_numpy(float)))
    X = rng.poisson(np.exp(design @ rng.normal(0, 0.2, (design.shape[1], 100)) - 1))

    def glms() -> None:
        for column in X.T:
            sm.GLM(column, design, family=sm.families.Poisson()).fit()

    own = partial(zidep.zi_corr_matrix, X, covariates=people, statistic="pvalue", n_jobs=-1)
    yield from race("100 columns, 4,000 rows, 8 covariates", own, {"Poisson GLMs": glms})


def coordinates() -> Iterator[Row]:
    for n_rows in (10_000, 100_000):
        X = data.sparse_features(n_rows, 2000, 0.05)
        search = partial(zidep.zi_corr_pairs, X, top=100, n_jobs=-1)
        on_map = partial(search, coordinates=np.random.default_rng(0).random((n_rows, 2)))
        work = f"2,000 columns at {n_rows:,} places"
        yield from race(work, on_map, {"zidep without `coordinates`": search})


def main() -> None:
    folder = data.folder_argument(__doc__)
    warnings.simplefilter("ignore", zidep.DataWarning)
    print_setup("numpy", "scipy")
    rows = [*differences(folder), *replicates(folder), *rates(folder), *covariates()]
    print_table("Other calls", ("Work", "zidep", "Peer", "Speed-up"), [*rows, *coordinates()])


if __name__ == "__main__":
    main()
