"""The correlation of hidden rates: python -m benchmarks.rates [data folder]"""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import sparse, stats

import zidep
from benchmarks import data
from benchmarks.report import Row, best_times, peak_of, print_setup, print_table

MEANS, TRUE, N_RUNS = (0.3, 2, 20), 0.6, 200


def draw(mean: float, depth: np.ndarray, seed: int, design: str = "") -> np.ndarray:
    """Two Poisson columns, whose rates have a Gaussian copula."""
    rng = np.random.default_rng(seed)
    r = {"r = -0.6": -TRUE, "r = 0, three unusual cells": 0}.get(design, TRUE)
    normal = rng.multivariate_normal([0, 0], [[1, r], [r, 1]], len(depth))
    sigma = 2 if design == "r = 0.6, twice the spread" else 1
    rates = np.exp(sigma * normal - sigma**2 / 2)
    if design == "r = 0.6, gamma rates":
        rates = stats.gamma.ppf(stats.norm.cdf(normal), 0.58) / 0.58
    means = mean * rates * (depth / depth.mean())[:, np.newaxis]
    counts = rng.poisson(means)
    if design == "r = 0, three unusual cells":
        counts[:3] = 100 * (1 + mean)
    if design == "r = 0.6, a fifth set to zero":
        counts *= rng.random(counts.shape) > 0.2
    if design == "r = 0.6, in clumps of about 3":
        clumps = rng.poisson(means / 3)
        counts = clumps + rng.poisson(2 * clumps)
    return counts


def moments(counts: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """The weighted moments of CS-CORE (Su et al. 2023), written with NumPy."""
    s = depth[:, np.newaxis]
    mean = counts.sum(axis=0) / s.sum()
    variance = mean**2
    for _ in range(5):
        weights = 1 / (s * mean + s**2 * variance)
        mean = (weights * s * counts).sum(axis=0) / (weights * s**2).sum(axis=0)
        residuals = counts - s * mean
        excess = (weights**2 * s**2 * (residuals**2 - s * mean)).sum(axis=0)
        own = excess / (weights**2 * s**4).sum(axis=0)
        variance = mean**2 * np.median(np.maximum(own, 0) / mean**2)
    weighted = weights * s * residuals
    covariance = weighted.T @ weighted / ((weights * s**2).T @ (weights * s**2))
    scale = np.sqrt(np.where(own > 0, own, np.nan))
    return np.clip(covariance / np.outer(scale, scale), -1, 1)


def one_run(mean: float, depth: np.ndarray, seed: int, design: str) -> list[float]:
    counts = draw(mean, depth, seed, design)
    options = {"latent": True, "rate": True, "confidence_level": 0.95, "n_resamples": 2}
    with warnings.catch_warnings(action="ignore"):
        row = zidep.zi_corr_pairs(counts, exposure=depth, **options).iloc[0]
    return [row.latent, moments(counts, depth)[0, 1], row.rate, row.rate_low, row.rate_high]


def accuracy(depth: np.ndarray) -> Iterator[Row]:
    designs = ["r = 0.6", "r = -0.6", "r = 0.6, twice the spread", "r = 0.6, gamma rates"]
    designs += ["r = 0, three unusual cells", "r = 0.6, a fifth set to zero"]
    for design in [*designs, "r = 0.6, in clumps of about 3"]:
        truth = float(design.split(",")[0].removeprefix("r = "))
        jobs = (delayed(one_run)(m, depth, seed, design) for m in MEANS for seed in range(N_RUNS))
        runs = np.reshape(Parallel(n_jobs=-1)(jobs), (len(MEANS), N_RUNS, -1))
        *estimates, low, high = np.transpose(runs, (2, 0, 1))
        covers = np.where(np.isnan(low), np.nan, (low <= truth) & (truth <= high))
        figures = (np.nanmean(each, axis=1) for each in (*estimates, covers))
        yield design, *("; ".join(f"{value:.2f}" for value in each) for each in figures)


def small_strata() -> Iterator[Row]:
    depth = np.ones(120_000)
    for mean in MEANS:
        counts = draw(mean, depth, 0)
        strata = (np.arange(len(depth)) // size for size in (4, 10, 15, 20, 30, 100))
        found = (zidep.zi_corr_matrix(counts, strata=each, statistic="rate") for each in strata)
        yield mean, *(f"{each[0, 1]:.2f}" for each in found)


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


def hidden_risks(folder: Path) -> Iterator[Row]:
    motor = pd.read_csv(folder / "fremotor1freq0304a.csv.gz")
    panel = zidep.datasets.load_rand_hie(full=True)
    visits = ["doctor_visits", "other_visits", "mental_health_visits", "admissions"]
    factors = {"covariates": panel[["age", "female"]], "strata": panel["site"]}
    for name, counts, options in (
        ("Motor claims", motor.iloc[:, 2:], {"groups": motor["IDpol"]}),
        ("The same, summed by policy", motor.drop(columns="Year").groupby("IDpol").sum(), {}),
        ("RAND", panel[visits], {"groups": panel["person"], **factors}),
    ):
        asked = {"latent": True, "rate": True, "confidence_level": 0.95, "n_resamples": 20}
        table = zidep.zi_corr_pairs(counts, random_state=0, **asked, **options)
        for pair in table.dropna(subset="rate").itertuples():
            rate = f"{pair.rate:.2f} ({pair.rate_low:.2f} to {pair.rate_high:.2f})"
            yield name, f"{pair.x}, {pair.y}", f"{pair.rho:.3f}", f"{pair.latent:.2f}", rate
        if n_without := table["rate"].isna().sum():
            yield name, f"{n_without} of {len(table)} pairs", "", "", "NaN"


def times(genes: sparse.csr_array) -> Iterator[Row]:
    common, depth = genes[:, data.cells_per_gene(genes) >= 270], genes.sum(axis=1)
    rate, latent = (
        partial(zidep.zi_corr_matrix, common, exposure=depth, statistic=name, n_jobs=-1)
        for name in ("rate", "latent")
    )
    latent()
    peer = partial(moments, common.toarray(), depth)
    own, *others = best_times(rate, latent, peer)
    for name, other in zip(("The latent correlation", "CS-CORE in NumPy"), others, strict=True):
        yield (
            f"{common.shape[1]:,} genes",
            f"{own:.2g} s",
            name,
            f"{other:.2g} s",
            f"{own / other:.2f}x",
        )


def large(folder: Path | None) -> Iterator[Row]:
    source = f"data.single_cell({f'data.Path({str(folder)!r})' if folder else None})"
    for n_cells in (10_800, 108_000):
        setup = f"X = data.resampled({source}, {n_cells}); depth = X.sum(axis=1)"
        call = "zidep.zi_corr_pairs(X, exposure=depth, top=1000, n_jobs=-1, rate={})"
        yield (
            f"{n_cells:,}",
            *peak_of(setup, call.format(False)),
            *peak_of(setup, call.format(True)),
        )


def main() -> None:
    folder = data.folder_argument(__doc__)
    genes = data.single_cell(folder)
    warnings.simplefilter("ignore", zidep.DataWarning)
    print_setup("numpy", "scipy")
    header = ("Design", "Latent", "CS-CORE", "Rate", "Its intervals cover")
    print_table(f"Mean counts of {MEANS}", header, accuracy(genes.sum(axis=1)))
    header = ("Mean count", "4 rows", "10", "15", "20", "30", "100")
    print_table("Small strata, with a true 0.6", header, small_strata())
    if folder:
        header = ("Data", "Counts kept", "Latent", "Rate", "Pairs with a rate")
        print_table("Before and after thinning", header, thinning(folder))
        header = ("Data", "Pair", "Rho", "Latent", "Rate")
        print_table("Claims and visits", header, hidden_risks(folder))
    print_table("Time", ("Matrix", "Rate", "Peer", "Its time", "Ratio"), times(genes))
    header = ("Cells", "Time", "Peak", "With rates", "Peak")
    print_table("The top 1,000 pairs of all genes", header, large(folder))


if __name__ == "__main__":
    main()
