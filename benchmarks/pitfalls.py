"""Inputs that invent associations: python -m benchmarks.pitfalls [data folder]"""

import warnings
from collections.abc import Iterator
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
from sklearn.decomposition import PCA
from sklearn.linear_model import PoissonRegressor
from sklearn.neighbors import NearestNeighbors

import zidep
from benchmarks import data
from benchmarks.donors import n_discoveries
from benchmarks.report import Row, print_setup, print_table


def classes_of_age() -> Iterator[Row]:
    """Thirty kinds of claim rise with age, and are otherwise independent."""
    for n_rows in (5000, 50_000, 500_000):
        rng = np.random.default_rng(0)
        age = rng.uniform(18, 90, n_rows)
        X = rng.poisson(0.3 * np.exp(0.03 * (age - 54))[:, np.newaxis], (n_rows, 30))
        found = (n_discoveries(X, strata=pd.qcut(age, count)) for count in (3, 5, 10, 20))
        yield f"{n_rows:,}", *found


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


def spread_of_depth() -> Iterator[Row]:
    """Fifty independent genes have depths that are twice as spread in the second condition."""
    rng, by = np.random.default_rng(0), np.arange(4000) % 2
    depth = rng.lognormal(0, 0.3 + 0.3 * by)
    X = rng.poisson(depth[:, np.newaxis] * rng.gamma(2, 0.5, (4000, 50)))
    found = (zidep.zi_corr_diff(X, by=by, exposure=own, fdr=0.05) for own in (None, depth))
    yield "Twice as spread in one condition", *(f"{len(table):,}" for table in found)


def fitted_means() -> Iterator[Row]:
    """Take two kinds of care in RAND, and independent Poisson counts with their fitted means."""
    people = zidep.datasets.load_rand_hie(full=True).query("year == 1")
    factors = pd.get_dummies(people[["age", "female", "site"]], columns=["site"])
    real = people[["other_visits", "admissions"]]
    model = PoissonRegressor(alpha=1e-6, solver="newton-cholesky")
    means = real.apply(lambda counts: model.fit(factors, counts).predict(factors))
    independent = pd.DataFrame(np.random.default_rng(0).poisson(means), real.index, real.columns)
    for name, X in (("As observed", real), ("Independent, given the means", independent)):
        tables = (
            zidep.zi_corr_pairs(X, covariates=means.add_prefix("mean_")),
            zidep.zi_corr_pairs(X / means),
            zidep.zi_corr_pairs((X - means) / np.sqrt(means), signed=True),
        )
        yield name, *(f"{table.rho[0]:.3f} (p = {table.pvalue[0]:.1g})" for table in tables)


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
    header = ("Depth", "Without `exposure`", "With it")
    print_table("False differences of 1,225", header, spread_of_depth())
    header = ("Counts", "The means as `covariates`", "Actual over expected", "Pearson residuals")
    print_table("Rho with fitted means", header, fitted_means())
    if folder:
        header = ("Its hubs", "Genes", "Edges", "Without ten nuclei", "Nuclei")
        print_table("Modules of the microglia", header, unusual_rows(folder))


if __name__ == "__main__":
    main()
