"""Inputs that invent associations: python -m benchmarks.pitfalls [data folder]"""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from sklearn.decomposition import PCA
from sklearn.neighbors import NearestNeighbors

import zidep
from benchmarks import data
from benchmarks.report import Row, print_setup, print_table


def n_discoveries(X: Any, **options: Any) -> str:
    return f"{len(zidep.zi_corr_pairs(X, fdr=0.05, n_jobs=-1, **options)):,}"


def pvalues(X: Any, **options: Any) -> np.ndarray:
    matrix = zidep.zi_corr_matrix(X, statistic="pvalue", n_jobs=-1, **options)
    return matrix[np.triu_indices(len(matrix), 1)]


def classes_of_age() -> Iterator[Row]:
    """Thirty kinds of claim rise with age, and are otherwise independent."""
    for n_rows in (5000, 50_000, 500_000):
        rng = np.random.default_rng(0)
        age = rng.uniform(18, 90, n_rows)
        X = rng.poisson(0.3 * np.exp(0.03 * (age - 54))[:, np.newaxis], (n_rows, 30))
        found = (n_discoveries(X, strata=pd.qcut(age, count)) for count in (3, 5, 10, 20))
        yield f"{n_rows:,}", *found


def jumps() -> Iterator[Row]:
    """Independent kinds of claim, whose rates jump at some ages of the driver and of the car."""
    for n_rows in (10_000, 60_000, 176_000):
        rng = np.random.default_rng(0)
        Z = pd.DataFrame(rng.uniform([18, 0], [85, 25], (n_rows, 2)), columns=["driver", "car"])
        steps = np.column_stack([Z["driver"] < 26, Z["driver"] > 70, Z["car"] < 2, Z["car"] > 12])
        X = rng.poisson(
            0.15 * np.exp(steps @ rng.normal([[1], [0.6], [0.8], [-0.8]], 0.2, (4, 60)))
        )
        rates = []
        for options in ({"covariates": Z}, {"covariates": Z // 1}, {"strata": Z // 1}):
            with warnings.catch_warnings(record=True, action="always") as caught:
                p = pvalues(X, **options)
            rates.append(f"{np.mean(p <= 0.05):.0%}" + ", with a warning" * bool(caught))
        yield f"{n_rows:,}", *rates


def small_donors() -> Iterator[Row]:
    """Each gene has its own mean in each donor. The 180 true pairs are weaker in larger studies."""
    for n_donors, n_cells in ((80, 15), (12, 100), (12, 400)):
        donor, runs = np.arange(n_donors).repeat(n_cells), []
        for seed in range(3):
            rng = np.random.default_rng(seed)
            strength = 14 / np.sqrt(len(donor))
            normal, is_true = data.planted_sets(len(donor), 200, 4, strength, seed + 100)
            log_means = rng.normal(rng.uniform(-2, 1.5, 200), 0.3, (n_donors, 200))[donor]
            depth = rng.lognormal(0, 0.6, len(donor))
            X = rng.poisson(depth[:, np.newaxis] * np.exp(log_means + normal - 0.5))
            for option in ("strata", "covariates"):
                table = zidep.zi_corr_pairs(X, exposure=depth, **{option: pd.Categorical(donor)})
                passes = table.sort_values(["x", "y"])["qvalue"].to_numpy() <= 0.05
                runs.append([np.sum(passes & is_true), np.sum(passes & ~is_true)])
        means = np.reshape(runs, (3, 2, 2)).mean(axis=0)
        yield f"{n_donors} of {n_cells:,}", *(f"{true:.0f} / {false:.0f}" for true, false in means)


def decay(places: np.ndarray, width: float) -> np.ndarray:
    places = places.reshape(len(places), -1)
    return np.exp(-np.linalg.norm(places[:, np.newaxis] - places, axis=2) / width)


def panels() -> Iterator[Row]:
    """Independent columns with a lasting pattern on the map, one in time, and one in both."""
    for n_sites, n_dates in ((200, 5), (100, 12), (50, 24), (35, 35), (30, 60), (10, 120)):
        site, step = np.divmod(np.arange(n_sites * n_dates), n_dates)
        date = np.datetime64("2020-01-05") + 7 * step
        rates = []
        for seed in range(3):
            rng = np.random.default_rng(seed)
            xy = rng.random((n_sites, 2))[site]
            in_space, in_time = decay(xy, 0.2), decay(step * 1.0, 8)
            covariance = (in_space + in_time + in_space * in_time) / 3
            root = np.linalg.cholesky(covariance + 1e-8 * np.eye(len(site)))
            X = rng.poisson(np.exp(root @ rng.standard_normal((len(site), 60)) - 0.5))
            ways = {"coordinates": xy, "groups": date}, {"coordinates": date, "groups": site}
            ways += ({"coordinates": date, "strata": site},)
            rates.append([np.mean(pvalues(X, **way) <= 0.05) for way in ways])
        yield n_sites, n_dates, *(f"{rate:.0%}" for rate in np.mean(rates, axis=0))


def smoothed_cells() -> Iterator[Row]:
    """Fifty independent genes are added up over neighbouring cells."""
    rng = np.random.default_rng(0)
    depth = rng.lognormal(0, 0.4, 3000)
    X = rng.poisson(depth[:, np.newaxis] * rng.gamma(2, 0.5, (3000, 50)))
    places = PCA(10, random_state=0).fit_transform(np.log1p(X / depth[:, np.newaxis]))
    near = NearestNeighbors(n_neighbors=25).fit(places).kneighbors(places, return_distance=False)
    sums, depths = X[near].sum(axis=1), depth[near].sum(axis=1)
    yield "The raw counts", n_discoveries(X, exposure=depth)
    yield "500 metacells of 25 neighbours each", n_discoveries(sums[:500], exposure=depths[:500])
    yield "Each cell as the mean of 25 neighbours", n_discoveries(sums / 25, exposure=depths)


def unusual_rows(folder: Path) -> Iterator[Row]:
    """Drop the ten microglia in which a module's genes stand out most, and count its edges."""
    cortex = np.load(folder / "cortex.npz")
    is_in = cortex["cell_type"] == "Microglia"
    genes = pd.DataFrame(cortex["counts"][is_in], columns=cortex["genes"])
    depth, donor = pd.Series(cortex["depth"][is_in]), pd.Series(cortex["donor"][is_in])

    def network(rows: pd.Index) -> nx.Graph:
        pairs = zidep.zi_corr_pairs(
            genes.loc[rows], exposure=depth[rows], covariates=donor[rows], fdr=0.05, n_jobs=-1
        )
        return nx.from_pandas_edgelist(pairs.query("rho > 0"), "x", "y")

    graph = network(genes.index)
    modules = nx.community.louvain_communities(graph, seed=0)
    for module in sorted(modules, key=len, reverse=True)[:4]:
        share = genes[sorted(module)].sum(axis=1) / depth
        without = network(genes.index.drop(share.nlargest(10).index))
        hubs = pd.Series(dict(graph.degree(sorted(module)))).nlargest(3).index
        edges = (each.subgraph(module).number_of_edges() for each in (graph, without))
        yield ", ".join(hubs), len(module), *edges, f"{len(genes):,}"


def main() -> None:
    folder = data.folder_argument(__doc__)
    warnings.simplefilter("ignore", zidep.DataWarning)
    print_setup("numpy", "scipy")
    header = ("Rows", "3 classes", "5", "10", "20")
    print_table("False pairs of 435, with classes of age as strata", header, classes_of_age())
    print_table("Smoothed cells", ("Input", "False pairs of 1,225"), smoothed_cells())
    header = ("Rows", "`covariates`", "The same, whole years", "`strata`, whole years")
    print_table("P-values below 0.05, if effects jump", header, jumps())
    header = ("Donors and their cells", "The donor as `strata`", "As `covariates`")
    print_table("True / false, with the depth", header, small_donors())
    ways = ("Places, date as `groups`", "Dates, site as `groups`", "Dates, site as `strata`")
    print_table("P-values below 0.05, by the `coordinates`", ("Sites", "Dates", *ways), panels())
    if folder:
        header = ("Its hubs", "Genes", "Edges", "Without ten nuclei", "Nuclei")
        print_table("Modules of the microglia", header, unusual_rows(folder))


if __name__ == "__main__":
    main()
