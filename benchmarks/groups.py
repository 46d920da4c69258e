"""Repeated measures and compositions: python -m benchmarks.groups [data folder]"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import sparse, stats

import zidep
from benchmarks import data
from benchmarks.report import Row, best_times, discoveries, print_setup, print_table

N_COLUMNS, N_SETS = 300, 10
REPETITIONS = 2000
LEVELS = (0.05, 0.001)

pvalues = partial(zidep.zi_corr_matrix, statistic="pvalue", n_jobs=-1)


def dealt_out(column: np.ndarray, group: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Shuffle whole groups among those of one size. The rows come group by group."""
    sizes, dealt = np.bincount(group)[group], column.copy()
    for size in np.unique(sizes):
        dealt[sizes == size] = rng.permutation(column[sizes == size].reshape(-1, size)).ravel()
    return dealt


def real_panels(folder: Path | None) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    panel = zidep.datasets.load_rand_hie(full=True)
    frames = {"RAND, by person": (panel, "person", zidep.datasets.load_rand_hie().columns)}
    if folder:
        motor = pd.read_csv(folder / "fremotor1freq0304a.csv.gz")
        salamanders = pd.read_csv(folder / "salamanders.csv")
        frames["Motor claims, by policy"] = motor, "IDpol", motor.columns[2:]
        frames["Salamanders, by site"] = salamanders, "site", salamanders.columns[3:]
    panels = {}
    for name, (frame, label, counts) in frames.items():
        frame = frame.sort_values(label, kind="stable")
        panels[name] = frame[counts].to_numpy(), pd.factorize(frame[label])[0]
    return panels


def sizes(p: np.ndarray) -> list[str]:
    return [f"{np.mean(p[~np.isnan(p)] <= level) / level:.2f}" for level in LEVELS]


def size_on_real_panels(folder: Path | None) -> Iterator[Row]:
    rng, pairs = np.random.default_rng(0), np.triu_indices(600, 1)
    for name, (X, group) in real_panels(folder).items():
        X = np.column_stack([dealt_out(X[:, k % X.shape[1]], group, rng) for k in range(600)])
        # Dealing keeps what the groups of one size have in common, so sizes are the strata.
        strata = np.bincount(group)[group]
        without, grouped = (pvalues(X, strata=strata, groups=g)[pairs] for g in (None, group))
        yield name, *sizes(without), *sizes(grouped)


def unequal_groups(count: int, rng: np.random.Generator) -> np.ndarray:
    return np.arange(count).repeat(np.ceil(rng.lognormal(2.5, 0.8, count)).astype(int))


def panel_counts(level: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rng.poisson(np.exp(level + rng.uniform(-2.5, 0.5, level.shape[1])))


def simulated_panels() -> Iterator[Row]:
    """Each column has a level for each group and one for each row. Planted sets share both."""
    rng, pairs = np.random.default_rng(0), np.triu_indices(N_COLUMNS, 1)
    donors = np.arange(600) // 24
    designs: dict[str, tuple[np.ndarray, dict[str, Any]]] = {
        "25 groups of 24 rows": (donors, {}),
        "40 groups of very unequal sizes": (unequal_groups(40, rng), {}),
        "400 groups of 1 to 4 rows": (np.arange(400).repeat(rng.integers(1, 5, 400)), {}),
        "25 groups, 20% missing": (donors, {}),
        "25 groups, two or three in a stratum": (donors, {"strata": donors % 12}),
        "25 groups, with three covariates of the groups": (
            donors,
            {"covariates": rng.standard_normal((25, 3))[donors]},
        ),
    }
    for name, (group, options) in designs.items():
        of_group, true = data.planted_sets(group.max() + 1, N_COLUMNS, N_SETS, 0.7, seed=2)
        of_row, _ = data.planted_sets(len(group), N_COLUMNS, N_SETS, 0.7, seed=3)
        X = panel_counts(0.8 * of_group[group] + 0.8 * of_row, rng)
        if "missing" in name:
            X = np.where(rng.random(X.shape) < 0.2, np.nan, X)
        with warnings.catch_warnings(action="ignore"):
            without, grouped = (pvalues(X, groups=g, **options)[pairs] for g in (None, group))
        first_rows = pvalues(X[np.unique(group, return_index=True)[1]])[pairs]
        found = map(discoveries, (without, first_rows, grouped))
        counts = (f"{np.sum(own & true):,} / {np.sum(own & ~true):,}" for own in found)
        yield name, *counts, *sizes(grouped[~true])


def drifting_rows() -> Iterator[Row]:
    """Independent columns, whose level in each of 25 groups wanders over 24 times."""
    rng, pairs = np.random.default_rng(0), np.triu_indices(N_COLUMNS, 1)
    group, time = np.divmod(np.arange(600), 24)
    for memory in (0.5, 0.9):
        covariance = memory ** np.abs(np.subtract.outer(range(24), range(24)))
        paths = rng.multivariate_normal(np.zeros(24), covariance, (N_COLUMNS, 25))
        X = panel_counts(paths.reshape(N_COLUMNS, -1).T, rng)
        yield f"Neighbouring times correlate by {memory}", *sizes(pvalues(X, groups=group)[pairs])
    level = 0.8 * rng.standard_normal((25, N_COLUMNS))[group]
    X = panel_counts(level + np.outer(time / 24, rng.standard_normal(N_COLUMNS)), rng)
    yield "Each column has a trend", *sizes(pvalues(X, groups=group)[pairs])
    yield "The same, time as a covariate", *sizes(pvalues(X, groups=group, covariates=time)[pairs])


def uneven_designs() -> Iterator[Row]:
    """Independent columns, where the groups or the missing values are far from even."""
    rng = np.random.default_rng(0)
    person = np.r_[np.arange(20).repeat(20), 20:2020]
    X = panel_counts(rng.standard_normal((2020, N_COLUMNS))[person], rng).astype(float)
    X[400:, :150] = np.nan
    p = pvalues(X[:, :150], X[:, 150:], groups=person)
    yield "Half of the columns exist only for the 20 of 2,020 people who came back", *sizes(p)

    group = np.r_[np.zeros(200, int), np.arange(1, 61).repeat(15)]
    level = rng.standard_normal((61, N_COLUMNS))[group]
    level[:200] = rng.standard_normal((200, N_COLUMNS))
    p = pvalues(panel_counts(level, rng), groups=group)[np.triu_indices(N_COLUMNS, 1)]
    yield '60 groups of 15 rows, and 200 unrelated rows labelled "unknown"', *sizes(p)


def cost(genes: sparse.csr_array) -> Iterator[Row]:
    common = genes[:, data.cells_per_gene(genes) >= 270]
    for X, options in ((genes, {"top": 1000}), (common, {"fdr": 0.05})):
        search = partial(zidep.zi_corr_pairs, X, n_jobs=-1, **options)
        for size in (3, 100):
            grouped = partial(search, groups=np.arange(X.shape[0]) // size)
            grouped()
            own, other = best_times(grouped, search)
            yield f"{X.shape[1]:,} genes, {options}, groups of {size}", f"{own / other:.2f}x"


Draw = Callable[[np.random.Generator], tuple[np.ndarray, dict[str, np.ndarray]]]


def in_unequal_groups(count: int, correlation: float, rng: np.random.Generator) -> Any:
    group = unequal_groups(count, rng)
    level = rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], count)
    return rng.poisson(0.7 * np.exp(level[group])), {"groups": group}


def shuffled_within(X: np.ndarray, site: np.ndarray, rng: np.random.Generator) -> Any:
    pair = X[:, rng.choice(X.shape[1], 2, replace=False)]
    return rng.permuted(pair.reshape(-1, 4, 2), axis=1).reshape(-1, 2), {"strata": site}


def dealt_by_site(X: np.ndarray, site: np.ndarray, rng: np.random.Generator) -> Any:
    pair = X[:, rng.choice(X.shape[1], 2, replace=False)]
    return np.column_stack([dealt_out(own, site, rng) for own in pair.T]), {"groups": site}


def covers(draw: Draw, truths: tuple[float, float], seed: int) -> list[bool]:
    X, rows = draw(np.random.default_rng(seed))
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = zidep.ZISpearman(method="plugin").fit(X, **rows).bootstrap(500, random_state=seed)
    intervals = result.confidence_interval, result.normalized_interval
    hits = [low <= true <= high for (low, high), true in zip(intervals, truths, strict=True)]
    return [*hits, any("groups" in str(warning.message) for warning in caught)]


def coverage(folder: Path | None) -> Iterator[Row]:
    X, _ = in_unequal_groups(200_000, 0.7, np.random.default_rng(0))
    fit = zidep.ZISpearman(method="plugin").fit(X)
    linked = fit.rho_, fit.rho_normalized_
    designs = {
        "15 unequal groups, independent columns": (partial(in_unequal_groups, 15, 0), (0, 0))
    }
    for count in (15, 40, 80, 250):
        name = f"{count} unequal groups, linked by their means"
        designs[name] = partial(in_unequal_groups, count, 0.7), linked
    if folder:
        sites = real_panels(folder)["Salamanders, by site"]
        designs["23 salamander sites as strata"] = partial(shuffled_within, *sites), (0, 0)
        designs["The same sites as groups"] = partial(dealt_by_site, *sites), (0, 0)
    for name, (draw, truths) in designs.items():
        runs = Parallel(n_jobs=-1)(delayed(covers)(draw, truths, k) for k in range(REPETITIONS))
        yield name, *(f"{share:.1%}" for share in np.mean(runs, axis=0))


def compositions(folder: Path | None) -> Iterator[Row]:
    """Sequence 127 taxa and one that blooms, to depths that do not depend on the bloom."""
    rng, pairs = np.random.default_rng(0), np.triu_indices(127, 1)
    for n_sets in (0, 4):
        normal, true = data.planted_sets(289, 127, n_sets, 0.6)
        taxa = np.exp(normal + rng.normal(0, 1.2, 127))
        amounts = np.column_stack([taxa, taxa.sum(axis=1).mean() * rng.lognormal(-1.5, 1.3, 289)])
        depth = rng.lognormal(7.5, 0.5, 289).astype(int)
        X = rng.multinomial(depth, amounts / amounts.sum(axis=1, keepdims=True))
        logs = np.log(X + 0.5)
        counts = []
        for matrix in (
            pvalues(X, exposure=depth),
            stats.spearmanr(logs - logs.mean(axis=1, keepdims=True)).pvalue,
            pvalues(X, exposure=zidep.size_factors(X)),
        ):
            found = discoveries(matrix[pairs])
            counts.append(f"{np.sum(found & true):,} / {np.sum(found & ~true):,}")
        yield f"A bloom, {true.sum()} true pairs", *counts
    if folder:
        gut = pd.read_csv(folder / "amgut1_filt.csv.gz", index_col=0)
        by_depth, by_size = (
            len(zidep.zi_corr_pairs(gut, exposure=exposure, fdr=0.05))
            for exposure in (gut.sum(axis=1), zidep.size_factors(gut))
        )
        yield "127 real gut taxa, all discoveries", f"{by_depth:,}", "", f"{by_size:,}"


def main() -> None:
    folder = data.folder_argument(__doc__)
    print_setup("numpy", "scipy")
    header = ("Panel", "Without: 0.05", "0.001", "`groups`: 0.05", "0.001")
    print_table(
        "Rejection rates on real panels, shuffled by group", header, size_on_real_panels(folder)
    )
    header = ("Design", "Without", "One row of each", "`groups`", "Rate at 0.05", "At 0.001")
    print_table("Simulated panels, true / false", header, simulated_panels())
    print_table("Rows that drift", ("Design", "Rate at 0.05", "At 0.001"), drifting_rows())
    print_table("Uneven designs", ("Design", "Rate at 0.05", "At 0.001"), uneven_designs())
    print_table("Cost", ("Search", "Against no groups"), cost(data.single_cell(folder)))
    print_table("95% intervals cover", ("Design", "Rho", "Normalized", "Warns"), coverage(folder))
    header = ("Data", "Depth", "Spearman on log-ratios", "Size factors")
    print_table("Compositions, true / false", header, compositions(folder))


if __name__ == "__main__":
    main()
