"""Real data, made null or thinned: python -m benchmarks.real_data data-folder"""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import zidep
from benchmarks import data, peers
from benchmarks.report import Row, discoveries, print_setup, print_table

N_SPLITS = 20


def n_pairs(function: Any, X: Any, **options: Any) -> int:
    return len(function(X, fdr=0.05, n_jobs=-1, **options))


def split_rows(folder: Path) -> Iterator[Row]:
    """The rows are split at random, so every difference is false."""
    genes, depth = data.commonest(folder, 400)
    gut = pd.read_csv(folder / "amgut1_filt.csv.gz", index_col=0).to_numpy()
    motor = pd.read_csv(folder / "fremotor1freq0304a.csv.gz").iloc[:, 2:].to_numpy()

    def split(X: Any, share: float, rng: np.random.Generator) -> data.Case:
        return X, {"by": rng.random(len(X)) < share}

    for name, draw in {
        "400 genes, one half at half the depth": partial(data.halves, genes, depth, 0.5),
        "Gut taxa, a fifth against the rest": partial(split, gut, 0.2),
        "RAND, halves": partial(split, zidep.datasets.load_rand_hie().to_numpy(), 0.5),
        "Motor claims, a tenth against the rest": partial(split, motor, 0.1),
    }.items():
        runs = []
        for seed in range(N_SPLITS):
            X, options = draw(np.random.default_rng(seed))
            by_fisher = discoveries(peers.fisher(X, **options)).sum()
            runs.append([n_pairs(zidep.zi_corr_diff, X, **options), by_fisher])
        yield name, *(f"{mean:,.1f}" for mean in np.mean(runs, axis=0))


def split_donors(folder: Path) -> Iterator[Row]:
    """Whole donors get random labels, so every discovery is false."""
    studies = data.donor_studies(folder).items()
    for (name, (X, options)), sizes in zip(studies, [(22, 8), (8, 6)], strict=True):
        labels, donor = np.unique(options["by"], return_inverse=True)
        for size in sizes:
            runs = []
            for seed in range(N_SPLITS):
                place = np.random.default_rng(seed).permutation(len(labels))[donor]
                kept = place < size
                own, label, counts = place[kept], place[kept] % 2, X[kept, :200]
                depth = options["exposure"][kept]
                pooled = zidep.zi_corr_diff(counts, by=label, groups=own, exposure=depth, n_jobs=-1)
                within = zidep.zi_corr_meta(counts, by=own, moderator=label, exposure=depth)
                tables = pooled.dropna(), within.dropna()
                runs.append([[(t.qvalue <= 0.05).any(), (t.pvalue <= 0.05).mean()] for t in tables])
            cells = (f"{N_SPLITS * some:.0f}; {share:.1%}" for some, share in np.mean(runs, axis=0))
            yield name, f"{size // 2} against {size // 2}", *cells


def questions(folder: Path) -> Iterator[Row]:
    for name, (X, options) in data.donor_studies(folder).items():
        donor, depth, strata = options["by"], options["exposure"], options["strata"]
        pairs = partial(n_pairs, zidep.zi_corr_pairs, X, exposure=depth)
        found = [pairs(), pairs(groups=donor), pairs(strata=[donor, strata])]
        found.append(n_pairs(zidep.zi_corr_meta, X, **options))
        yield name, *(f"{count:,}" for count in found)


def flu(folder: Path) -> Iterator[Row]:
    """Shuffling each district's winters, which run from July to July, makes every pair false."""
    rng, cases = np.random.default_rng(0), pd.read_csv(folder / "flu.csv.gz", parse_dates=["week"])
    week = cases.pop("week")
    winters = np.roll(cases.to_numpy(), -26, axis=0).T.reshape(-1, 8, 52)
    dealt = np.roll(np.column_stack([rng.permutation(own).ravel() for own in winters]), 26, axis=0)
    ways = [(None, None), (week, None), (None, week), (week, week)]
    for name, X in (("With shuffled winters", dealt), ("As it was", cases)):
        found = (n_pairs(zidep.zi_corr_pairs, X, covariates=a, coordinates=b) for a, b in ways)
        yield name, *(f"{count:,}" for count in found)


def real_tables(folder: Path) -> Iterator[tuple[str, np.ndarray, np.ndarray, float]]:
    """Yield each table with its depths, and the share of its counts that thinning keeps."""
    genes = data.single_cell(folder)
    yield "PBMC", genes[:, data.cells_per_gene(genes) >= 270].toarray(), genes.sum(axis=1), 0.1
    kang = np.load(folder / "kang.npz")["counts"]
    yield "Kang", kang, kang.sum(axis=1), 0.1
    gut = pd.read_csv(folder / "amgut1_filt.csv.gz", index_col=0).to_numpy()
    yield "The gut survey", gut, gut.sum(axis=1), 0.01
    spots = np.load(folder / "her2st.npz")
    first = spots["patient"] == spots["patient"][0]
    yield "One tumour", spots["counts"][first], spots["depth"][first], 0.25


def thinning(folder: Path) -> Iterator[Row]:
    """Follow the strongest 5% of the pairs among the 100 columns that vary most beyond noise."""
    for name, counts, depth, share in real_tables(folder):
        expected = np.outer(depth, counts.sum(axis=0) / depth.sum())
        spread = np.mean(np.minimum((counts - expected) ** 2 / expected, 20), axis=0)
        counts = counts[:, np.argsort(-spread)[:100]].astype(int)
        pairs = zidep.zi_corr_pairs(counts, exposure=depth).query("rho > 0")[:248]
        thinned = np.random.default_rng(0).binomial(counts, share)
        latent, rate = np.empty((2, 2, len(pairs)))
        for k, table in enumerate((counts, thinned)):
            matrix = partial(zidep.zi_corr_matrix, table, exposure=depth)
            latent[k] = matrix(statistic="latent")[pairs.x, pairs.y]
            rate[k] = matrix(statistic="rate")[pairs.x, pairs.y]
        has_value = ~np.isnan(rate).any(axis=0)
        means = (each[:, has_value].mean(axis=1) for each in (latent, rate))
        figures = (f"{before:.2f}; {after:.2f}" for before, after in means)
        yield name, f"{share:.0%}", *figures, f"{has_value.mean():.0%}"


def main() -> None:
    folder = data.folder_argument(__doc__)
    if folder is None:
        raise SystemExit(__doc__)
    warnings.simplefilter("ignore", zidep.DataWarning)
    print_setup("numpy", "scipy")
    print_table("Mean false differences", ("Split", "zidep", "Fisher's z"), split_rows(folder))
    header = ("Study", "Donors", "`zi_corr_diff` with `groups`", "A moderator")
    print_table("Splits with a discovery; p-values below 0.05", header, split_donors(folder))
    header = ("Study", "Donors ignored", "`groups`", "`strata`", "`zi_corr_meta`")
    print_table("Pairs among 400 genes", header, questions(folder))
    header = ("Flu", "Neither", "`covariates`", "`coordinates`", "Both")
    print_table("Pairs of districts, with the date as", header, flu(folder))
    header = ("Data", "Counts kept", "Latent", "Rate", "Pairs with a rate")
    print_table("Before and after thinning", header, thinning(folder))


if __name__ == "__main__":
    main()
