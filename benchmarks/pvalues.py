"""Power and rejection rates of the test: python -m benchmarks.pvalues [data folder]"""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import special, stats

import zidep
from benchmarks import data
from benchmarks.report import Row, discoveries, print_setup, print_table
from tests.core.test_pvalues import table_pvalues

LEVELS = (0.05, 0.001, 1e-5)


def power() -> Iterator[Row]:
    """Cut 1,500 presence columns from normals, of which 50 sets of ten are correlated."""
    settings = [(1000, 0.99, 0.7), (1000, 0.98, 0.6), (1000, 0.95, 0.45), (200, 0.9, 0.6)]
    for n, zeros, correlation in [*settings, (50, 0.7, 0.75)]:
        normal, true = data.planted_sets(n, 1500, 50, correlation)
        X, (i, j) = 1.0 * (normal > special.ndtri(zeros)), np.triu_indices(1500, 1)
        cases = np.array([(X.T @ X)[i, j], X.sum(axis=0)[i], X.sum(axis=0)[j]])
        (both, *margins), case = np.unique(cases, axis=1, return_inverse=True)
        law = stats.hypergeom(n, *margins)
        exact = np.minimum(2 * np.minimum(law.sf(both - 1), law.cdf(both)), 1)
        exact = np.where(np.all(margins, axis=0), exact, np.nan)[case.ravel()]
        found = [discoveries(p) for p in (zidep.zi_corr_matrix(X, statistic="pvalue")[i, j], exact)]
        counts = (f"{np.sum(hit & kind):,}" for hit in found for kind in (true, ~true))
        yield f"{n:,}", f"{zeros:.0%}", correlation, *counts


def size() -> Iterator[Row]:
    mixed = 1 - np.geomspace(0.002, 1, 2500)
    for n, zeros in itertools.product(
        (20, 50, 200, 1000, 10_000), (0, 0.5, 0.8, 0.99, 0.998, mixed)
    ):
        X = data.counts((n, 2500), zeros)
        X = X[:, np.ptp(X, axis=0) > 0]
        pairs = np.triu_indices(X.shape[1], 1)
        ours = zidep.zi_corr_matrix(X, statistic="pvalue", n_jobs=-1)[pairs]
        both = ours, stats.spearmanr(X).pvalue[pairs]
        rates = (f"{np.mean(p <= level) / level:.2f}" for level in LEVELS for p in both)
        found = (f"{discoveries(p).sum():,}" for p in both)
        yield f"{n:,}", "mixed" if zeros is mixed else f"{zeros:.1%}", *rates, *found


def random_margin(n: int, rng: np.random.Generator) -> np.ndarray:
    """Return the rows at two to four values. The commonest may be at any place among them."""
    n_others = rng.integers(1, 4)
    others = rng.integers(1, min((40, 12, 4)[n_others - 1], n // (n_others + 1)) + 1, n_others)
    return np.insert(others, rng.integers(n_others + 1) * (rng.random() < 0.7), n - others.sum())


def exact_law(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """List every table with these margins, and give each statistic's p-value and its chance."""
    tables = np.zeros((1, 0, len(y)), int)
    for rows in np.delete(x, x.argmax()):
        ways = np.indices([rows + 1] * (len(y) - 1)).reshape(len(y) - 1, -1).T
        ways = np.column_stack([ways, rows - ways.sum(axis=1)])
        ways = ways[((ways >= 0) & (ways <= y)).all(axis=1)]
        old, new = np.indices((len(tables), len(ways))).reshape(2, -1)
        tables = np.concatenate([tables[old], ways[new, np.newaxis]], axis=1)
        tables = tables[(tables.sum(axis=1) <= y).all(axis=1)]
    tables = np.insert(tables, x.argmax(), y - tables.sum(axis=1), axis=1)
    chances = special.softmax(-special.gammaln(tables + 1).sum(axis=(1, 2)))
    u, v = (2 * margin.cumsum() - margin for margin in (x, y))
    _, example, statistic = np.unique(tables @ v @ u, return_index=True, return_inverse=True)
    return table_pvalues(tables[example]), np.bincount(statistic, chances)


def exact_sizes(n_margins: int = 5000) -> Iterator[Row]:
    rng, levels, worst = np.random.default_rng(0), np.array([0.05, *10.0 ** -np.arange(2, 9)]), []
    for n in np.geomspace(10, 10_000, n_margins).astype(int):
        pvalues, chances = exact_law(random_margin(n, rng), random_margin(n, rng))
        worst.append(((pvalues <= levels[:, np.newaxis]) @ chances / levels).max())
    yield f"{n_margins:,}", f"{np.mean(np.array(worst) > 1.1):.2%}", f"{max(worst):.2f}"


def beside_permutation() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    kinds = {f"1 + Poisson({mean})": 1 + rng.poisson(mean, (60, 200, 2)) for mean in (0.5, 1, 2, 5)}
    for kind, X in (kinds | {"amounts": rng.random((60, 200, 2))}).items():
        fits = [zidep.ZISpearman().fit(pair) for pair in X]
        gaps = [fit.pvalue_ - fit.permutation_test(10**5, random_state=rng).pvalue for fit in fits]
        pvalues = [fit.pvalue_ for fit in fits]
        yield kind, f"{min(pvalues):.3f} to {max(pvalues):.3f}", f"{np.abs(gaps).max():.3f}"


def main() -> None:
    folder = data.folder_argument(__doc__)
    print_setup("numpy", "scipy")
    header = ("Rows", "Zeros", "r", "zidep true", "zidep false", "Exact true", "Exact false")
    print_table("Discoveries at a false discovery rate of 5%", header, power())
    if folder:
        print(f"\nTree species: {len(data.trees(folder).zi.spearman(fdr=0.05))} pairs")
    header = ("Pairs of margins", "Above 1.1 times the level", "Worst")
    print_table("Exact rejection rates at levels from 0.05 to 1e-8", header, exact_sizes())
    header = ("Values", "P-values", "Largest gap")
    print_table("200 rows without zeros, beside permutation_test", header, beside_permutation())
    kinds = [f"{who} {what}" for what in (*LEVELS, "found") for who in ("zidep", "SciPy")]
    print_table("Rejection rate, as a multiple of the level", ("Rows", "Zeros", *kinds), size())


if __name__ == "__main__":
    main()
