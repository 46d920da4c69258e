"""Differences between two conditions: python -m benchmarks.differences [data folder]"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

import zidep
from benchmarks import data
from benchmarks.report import Row, best_times, discoveries, peak_of, print_setup, print_table

N_COLUMNS, RUNS, DONOR_SPLITS = 200, 5, 20
# Ten sets of ten columns are related. The first four are so in the second condition only.
SET_OF = np.where(np.arange(N_COLUMNS) < 100, np.arange(N_COLUMNS) // 10, -1)
DIFFERS = (np.equal.outer(SET_OF, SET_OF) & (SET_OF >= 0) & (SET_OF < 4))[
    np.triu_indices(N_COLUMNS, 1)
]

# The counts, and the options of zi_corr_diff.
Case = tuple[np.ndarray, dict[str, Any]]


def hidden_levels(
    rng: np.random.Generator, n: int, is_second: bool, strength: Any = 0.5
) -> np.ndarray:
    is_related = (0 if is_second else 4) <= SET_OF
    share = np.where(is_related, np.broadcast_to(strength, 10)[SET_OF], 0)
    common = rng.standard_normal((n, 10))[:, SET_OF]
    return np.sqrt(share) * common + np.sqrt(1 - share) * rng.standard_normal((n, N_COLUMNS))


def as_values(
    rng: np.random.Generator, kind: str, levels: np.ndarray, means: np.ndarray
) -> np.ndarray:
    if kind == "readings":
        return rng.poisson(means * np.exp(levels - 0.5))
    if kind == "steps":  # Geometric counts.
        return np.floor(special.log_ndtr(-levels) / np.log(means / (1 + means)))
    positive_quantile = (1 - special.ndtr(-levels) * (1 + means) / means).clip(0, 1 - 1e-12)
    if kind == "inflated":
        return stats.poisson(2).cdf(np.arange(30)).searchsorted(positive_quantile)
    return np.exp(5 + special.ndtri(positive_quantile)).round()


def simulated(
    rng: np.random.Generator,
    kind: str,
    sizes: tuple[int, int] = (1500, 1500),
    shift: float = 0,
    depth: float = 0,
    log_means: tuple[float, float] = (-2, 1.5),
) -> Case:
    """In the second condition, each column's log mean moves with the standard deviation `shift`."""
    first = rng.uniform(*log_means, N_COLUMNS)
    by = np.repeat([0, 1], sizes)
    exposure = np.exp(depth * (rng.standard_normal(len(by)) - by))
    means = exposure[:, np.newaxis] * np.exp([first, rng.normal(first, shift)])[by]
    levels = np.vstack([hidden_levels(rng, n, bool(k)) for k, n in enumerate(sizes)])
    return as_values(rng, kind, levels, means), {"by": by, "exposure": exposure if depth else None}


def donors(rng: np.random.Generator, samples: list[tuple[int, int]], n_rows: int) -> Case:
    """Take each sample's donor and condition. Donors differ in their means and their strengths."""
    donor, by = np.transpose(samples)
    log_means = rng.uniform(-2, 1.5, N_COLUMNS) + rng.normal(0, 0.2, (donor.max() + 1, N_COLUMNS))
    strength = rng.uniform(0.3, 0.7, (donor.max() + 1, 10))
    parts = [
        as_values(
            rng, "readings", hidden_levels(rng, n_rows, bool(c), strength[d]), np.exp(log_means[d])
        )
        for d, c in samples
    ]
    return np.vstack(parts), {"by": by.repeat(n_rows), "groups": donor.repeat(n_rows)}


def small_strata(rng: np.random.Generator, size: int) -> Case:
    """Each stratum has a level of its own, and `size` rows in each condition."""
    by, stratum = np.arange(6000) // 3000, np.arange(6000) % 3000 // size
    levels = np.vstack([hidden_levels(rng, 3000, is_second) for is_second in (False, True)])
    log_means = rng.uniform(-2, 1.5, N_COLUMNS) + rng.normal(0, 0.7, (3000, 1))[stratum]
    return as_values(rng, "steps", levels, np.exp(log_means)), {"by": by, "strata": stratum}


def in_both(n_donors: int) -> list[tuple[int, int]]:
    return [(donor, condition) for donor in range(n_donors) for condition in (0, 1)]


readings, steps = partial(simulated, kind="readings"), partial(simulated, kind="steps")
DESIGNS: dict[str, Callable[[np.random.Generator], Case]] = {
    "Readings, equal means": readings,
    "Readings, other means": partial(readings, shift=1),
    "The same, at unequal depths": partial(readings, shift=1, depth=0.5),
    "Readings, other means, 10,000 rows each": partial(readings, shift=1, sizes=(10_000, 10_000)),
    "Copula, equal means": steps,
    "Copula, other means, 10,000 rows each": partial(steps, shift=1, sizes=(10_000, 10_000)),
    "The same, 300 and 3,000 rows": partial(steps, shift=1, sizes=(300, 3000)),
    "The same, 50 and 5,000 rows": partial(steps, shift=1, sizes=(50, 5000)),
    "Very rare, 1,000 and 8,000 rows": partial(
        steps, shift=1, sizes=(1000, 8000), log_means=(-5, -2)
    ),
    "Zero-inflated, other means, 5,000 rows each": partial(
        simulated, kind="inflated", shift=1, sizes=(5000, 5000)
    ),
    "The same, amounts": partial(simulated, kind="amounts", shift=1, sizes=(5000, 5000)),
    "1,500 strata of 2 and 2 rows": partial(small_strata, size=2),
    "600 strata of 5 and 5 rows": partial(small_strata, size=5),
    "20 donors of 500 rows": partial(donors, samples=[(d, d % 2) for d in range(20)], n_rows=500),
    "3 donors against 17": partial(
        donors, samples=[(d, int(d > 2)) for d in range(20)], n_rows=500
    ),
    "12 donors in both conditions": partial(donors, samples=in_both(12), n_rows=500),
    "8 donors in both conditions": partial(donors, samples=in_both(8), n_rows=300),
    "4 donors in both conditions": partial(donors, samples=in_both(4), n_rows=600),
    "6 donors against 6": partial(donors, samples=[(d, d % 2) for d in range(12)], n_rows=500),
    "3 donors against 3": partial(donors, samples=[(d, d % 2) for d in range(6)], n_rows=1000),
}


def pvalues(X: Any, **options: Any) -> np.ndarray:
    """Return the p-values in the order of the upper triangle."""
    with warnings.catch_warnings(action="ignore"):
        table = zidep.zi_corr_diff(np.asarray(X), n_jobs=-1, **options)
    return table.sort_values(["x", "y"])["pvalue"].to_numpy()


def fisher(X: Any, by: Any, exposure: Any = None, **_: Any) -> np.ndarray:
    """Fisher's z on Spearman's coefficients, with the variance 1.06 / (n - 3) that those have."""
    X = np.asarray(X) if exposure is None else X / exposure[:, np.newaxis]
    pairs, z, variance = np.triu_indices(X.shape[1], 1), [], 0.0
    with np.errstate(all="ignore"):
        for label in np.unique(by):
            ranks = stats.rankdata(X[by == label], axis=0)
            z.append(np.arctanh(np.corrcoef(ranks.T)[pairs]))
            variance += 1.06 / (len(ranks) - 3)
        return 2 * special.ndtr(-np.abs(z[1] - z[0]) / np.sqrt(variance))


def rates(p: np.ndarray) -> list[float]:
    return [np.mean(p[~np.isnan(p)] <= level) / level for level in (0.05, 0.001)]


def designs() -> Iterator[Row]:
    for name, design in DESIGNS.items():
        runs = []
        for seed in range(RUNS):
            X, options = design(np.random.default_rng(seed))
            p = pvalues(X, **options)
            found = [discoveries(each) for each in (fisher(X, **options), p)]
            counts = [np.sum(each & kind) for each in found for kind in (DIFFERS, ~DIFFERS)]
            runs.append([*counts, *rates(p[~DIFFERS])])
        means = np.mean(runs, axis=0)
        found_by = ("{:,.0f} / {:,.0f}".format(*means[k : k + 2]) for k in (0, 2))
        yield name, *found_by, *(f"{rate:.2f}" for rate in means[4:])


def halves(genes: np.ndarray, depth: np.ndarray, kept: Any, rng: np.random.Generator) -> Case:
    """Split the cells at random, and keep each count of the second half with the chance `kept`."""
    by = rng.permutation(len(genes)) % 2
    thinned = np.where(by[:, np.newaxis], rng.binomial(genes, kept), genes)
    others = depth - genes.sum(axis=1)
    others = np.where(by, rng.binomial(others, np.mean(kept)), others)
    return thinned, {"by": by, "exposure": thinned.sum(axis=1) + others}


def commonest(folder: Path | None, count: int) -> tuple[np.ndarray, np.ndarray]:
    genes = data.single_cell(folder)
    chosen = np.argsort(-data.cells_per_gene(genes), kind="stable")[:count]
    return genes[:, chosen].toarray().astype(int), genes.sum(axis=1).astype(int)


def real_splits(folder: Path) -> Iterator[Row]:
    """The rows are split at random, so every discovery is false."""
    many, depth = commonest(folder, 2000)
    genes = many[:, :400]
    rand = zidep.datasets.load_rand_hie()
    motor = pd.read_csv(folder / "fremotor1freq0304a.csv.gz").iloc[:, 2:]
    gut = pd.read_csv(folder / "amgut1_filt.csv.gz", index_col=0).to_numpy()

    def split(X: Any, share: float, rng: np.random.Generator, **options: Any) -> Case:
        return X, {"by": rng.random(len(X)) < share, **options}

    cases: dict[str, tuple[int, Callable[[np.random.Generator], Case]]] = {
        "The 400 commonest PBMC genes, one half at half the depth": (
            3,
            partial(halves, genes, depth, 0.5),
        ),
        "The same, each gene thinned by its own share": (
            3,
            lambda rng: halves(genes, depth, rng.uniform(0.2, 1, 400), rng),
        ),
        "Every fifth of the 2,000 commonest, one half at half the depth": (
            3,
            partial(halves, many[:, ::5], depth, 0.5),
        ),
        "Gut survey, halves": (20, partial(split, gut, 0.5, exposure=gut.sum(axis=1))),
        "Gut survey, a fifth against the rest": (20, partial(split, gut, 0.2)),
        "RAND, halves": (500, partial(split, rand, 0.5)),
        "RAND, a twentieth against the rest": (500, partial(split, rand, 0.05)),
        "Motor claims, halves": (300, partial(split, motor, 0.5)),
        "Motor claims, a tenth against the rest": (300, partial(split, motor, 0.1)),
    }
    for name, (n_runs, case) in cases.items():
        runs = [case(np.random.default_rng(seed)) for seed in range(n_runs)]
        cells = []
        for test in (fisher, pvalues):
            each = [test(X, **options) for X, options in runs]
            n_found = np.mean([discoveries(p).sum() for p in each])
            cells += [f"{n_found:,.2f}", *(f"{rate:.2f}" for rate in rates(np.concatenate(each)))]
        yield name, n_runs, *cells


def donor_splits(folder: Path) -> Iterator[Row]:
    """Whole donors get random labels, so every discovery is false."""
    for (name, (X, options)), sizes in zip(
        data.donor_studies(folder).items(), [(22, 8, 6), (8, 6, 4)], strict=True
    ):
        labels, donor = np.unique(options["by"], return_inverse=True)
        for size in sizes:
            each = []
            for seed in range(DONOR_SPLITS):
                place = np.random.default_rng(seed).permutation(len(labels))[donor]
                rows = {"by": place % 2, "groups": donor, "exposure": options["exposure"]}
                rows = {key: values[place < size] for key, values in rows.items()}
                each.append(pvalues(X[place < size, :200], **rows))
            n_found = np.array([discoveries(p).sum() for p in each])
            cells = (f"{rate:.1f}" for rate in rates(np.concatenate(each)))
            split = f"{size // 2} against {size // 2}"
            yield name, split, np.count_nonzero(n_found), n_found.max(), *cells


def coverage() -> Iterator[Row]:
    """The truth is each pair's mean difference over all runs, which share their columns' means."""
    log_means = np.random.default_rng(0).uniform(-2, 1.5, (2, N_COLUMNS))

    def run(rng: np.random.Generator, samples: Any, n_rows: int, spread: float) -> pd.DataFrame:
        donor, by = np.transpose(samples).repeat(n_rows, axis=1)
        strength = 0.5 + rng.uniform(-spread, spread, (donor.max() + 1, 10))
        levels = np.vstack([hidden_levels(rng, n_rows, bool(c), strength[d]) for d, c in samples])
        X = as_values(rng, "readings", levels, np.exp(log_means[by]))[:, :40]
        groups = donor if spread else None
        table = zidep.zi_corr_diff(X, by=by, groups=groups, confidence_level=0.95)
        return table.sort_values(["x", "y"]).query("x // 10 == y // 10")

    for name, *design in (
        ("100 rows each", in_both(1), 100, 0),
        ("1,500 rows each", in_both(1), 1500, 0),
        ("3 donors against 3", [(d, d % 2) for d in range(6)], 1000, 0.3),
        ("10 donors against 10", [(d, d % 2) for d in range(20)], 300, 0.3),
        ("8 donors in both conditions", in_both(8), 300, 0.3),
    ):
        runs = [run(np.random.default_rng(seed), *design) for seed in range(100)]
        columns = ["difference_low", "difference", "difference_high"]
        low, found, high = np.array([table[columns] for table in runs]).T
        truth = np.nanmean(found, axis=1, keepdims=True)
        yield name, f"{np.mean(((low <= truth) & (truth <= high))[~np.isnan(low)]):.3f}"


def interferon(folder: Path) -> Iterator[Row]:
    cells = np.load(folder / "kang.npz")
    counts = cells["counts"]
    X = counts[:, np.argsort(-(counts > 0).sum(axis=0), kind="stable")[:400]]
    options = {"by": cells["group_id"], "exposure": counts.sum(axis=1)}
    yield "Fisher's z", f"{discoveries(fisher(X, **options)).sum():,}"
    yield "zidep", f"{discoveries(pvalues(X, **options)).sum():,}"
    within = pvalues(X, strata=cells["cluster_id"], **options)
    yield "zidep, within cell types", f"{discoveries(within).sum():,}"


def speed(folder: Path | None) -> Iterator[Row]:
    genes, depth = commonest(folder, 2112)
    for name, kept in (("Random halves", 1.0), ("One half at half the depth", 0.5)):
        X, options = halves(genes, depth, kept, np.random.default_rng(0))
        own = partial(zidep.zi_corr_diff, X, fdr=0.05, **options)
        peer, *times = best_times(
            lambda X=X, o=options: discoveries(fisher(X, **o)), own, partial(own, n_jobs=-1)
        )
        yield name, f"{peer:.2g} s", *(f"{time:.2g} s, {time / peer:.1f} times" for time in times)


def growth(folder: Path | None) -> Iterator[Row]:
    for n_rows, n_columns in ((200_000, 100), (50_000, 600)):
        times = []
        for n in (n_rows, 10 * n_rows):
            X, by = data.sparse_features(n, n_columns, 0.02), np.arange(n) % 2
            times += best_times(partial(zidep.zi_corr_diff, X, by=by, fdr=0.05), rounds=2)
        name = f"{n_columns} sparse columns, {n_rows:,} rows and ten times as many"
        yield name, *(f"{time:.2g} s" for time in times), f"{times[1] / times[0]:.1f}"
    if folder:
        cortex = np.load(folder / "cortex.npz")
        whole = partial(zidep.zi_corr_diff, cortex["counts"], by=cortex["condition"])
        times = best_times(whole, partial(whole, groups=cortex["donor"]), rounds=1)
        name = "The whole table of 1,200 genes, without and with 23 donors as groups"
        yield name, *(f"{time:.2g} s" for time in times), f"{times[1] / times[0]:.1f}"


def memory(folder: Path | None) -> Iterator[Row]:
    setup = f"""
from pathlib import PosixPath
X = data.single_cell({folder!r})
by = np.arange(X.shape[0]) % 2
"""
    call = "zidep.zi_corr_diff(X, by=by, exposure=X.sum(axis=1), top=1000, n_jobs=-1)"
    yield "Top 1,000 of all genes", *peak_of(setup, call)


def main() -> None:
    folder = data.folder_argument(__doc__)
    print_setup("numpy", "scipy")
    header = ("Cells", "Fisher's z", "zidep", "With `n_jobs=-1`")
    print_table("The discoveries among 2,112 genes", header, speed(folder))
    print_table("Growth", ("Work", "First", "Second", "Ratio"), growth(folder))
    print_table("Memory", ("Work", "Time", "Peak"), memory(folder))
    header = ("Design", "Fisher's z", "zidep", "Its rate at 0.05", "At 0.001")
    print_table("Simulated columns, true / false", header, designs())
    print_table("True differences", ("Design", "Coverage of 95% intervals"), coverage())
    if folder:
        header = ("Study", "Donors", "Splits with a discovery", "The most", "At 0.05", "At 0.001")
        print_table(f"{DONOR_SPLITS} random splits of whole donors", header, donor_splits(folder))
        header = (
            "Data",
            "Splits",
            *(
                f"{test}: {what}"
                for test in ("Fisher", "zidep")
                for what in ("found", "at 0.05", "at 0.001")
            ),
        )
        print_table("Random splits", header, real_splits(folder))
        print_table("Interferon", ("Test", "Discoveries"), interferon(folder))


if __name__ == "__main__":
    main()
