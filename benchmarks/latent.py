"""The latent correlation: python -m benchmarks.latent [data folder]"""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from scipy import optimize, special, stats

import zidep
from benchmarks import data
from benchmarks.report import Row, best_times, print_setup, print_table

N_ROWS, TRUE, REPETITIONS = 2000, 0.5, 1000
ZEROS = ((0.1, 0.1), (0.7, 0.7), (0.95, 0.95), (0.3, 0.97))
NODES, WEIGHTS = np.polynomial.legendre.leggauss(24)


def draw(zeros: tuple[float, float], seed: int, struck: float = 0) -> np.ndarray:
    """Cut two normal variables into counts. A share of the values may be `struck` out at random."""
    rng = np.random.default_rng(seed)
    quantiles = special.ndtr(rng.multivariate_normal([0, 0], [[1, TRUE], [TRUE, 1]], N_ROWS))
    beyond = np.maximum(quantiles - zeros, 0) / (1 - np.array(zeros))
    return (1 + stats.poisson(2).ppf(beyond)) * (rng.random((N_ROWS, 2)) >= struck)


def polychoric(X: np.ndarray) -> float:
    """Maximize the likelihood of the joint table, with the thresholds that its margins give."""
    table = stats.contingency.crosstab(*X.T).count
    h, k = (special.ndtri(np.append(0, table.sum(axis).cumsum()) / len(X)) for axis in (1, 0))
    h, k = np.meshgrid(h.clip(-9, 9), k.clip(-9, 9), indexing="ij")

    def loss(r: float) -> float:
        # The bivariate normal distribution grows with its correlation at the rate of its density.
        t = (r * (NODES + 1) / 2)[:, np.newaxis, np.newaxis]
        density = np.exp((2 * t * h * k - h**2 - k**2) / (2 - 2 * t**2)) / np.sqrt(1 - t**2)
        joint = (
            special.ndtr(h) * special.ndtr(k) + np.tensordot(WEIGHTS, density, 1) * r / 4 / np.pi
        )
        return -np.sum(table * np.log(np.maximum(np.diff(np.diff(joint, axis=0)), 1e-300)))

    return optimize.minimize_scalar(loss, bounds=(-0.95, 0.95), method="bounded").x


def one_sample(zeros: tuple[float, float], seed: int, struck: float) -> list[float]:
    X = draw(zeros, seed, struck)
    options = {"latent": True, "confidence_level": 0.95, "random_state": seed}
    with warnings.catch_warnings(action="ignore"):
        row = zidep.zi_corr_pairs(X, **options).iloc[0]
    return [row.normalized, row.latent, polychoric(X), row.latent_low, row.latent_high]


def accuracy() -> Iterator[Row]:
    for zeros, struck in [*((zeros, 0) for zeros in ZEROS), (ZEROS[0], 0.5)]:
        jobs = (delayed(one_sample)(zeros, seed, struck) for seed in range(REPETITIONS))
        normalized, latent, peer, low, high = np.transpose(Parallel(n_jobs=-1)(jobs))
        errors = (f"{np.sqrt(np.mean((r - TRUE) ** 2)):.3f}" for r in (latent, peer))
        covered = ((low <= TRUE) & (high >= TRUE))[~np.isnan(low)]
        name = f"{zeros[0]:.0%}, {zeros[1]:.0%}" + (", and half struck out" if struck else "")
        means = f"{normalized.mean():.2f}", f"{latent.mean():.3f}"
        yield name, *means, *errors, f"{covered.mean():.1%}"


def main() -> None:
    genes = data.single_cell(data.folder_argument(__doc__))
    print_setup("numpy", "scipy")
    common = genes[:, data.cells_per_gene(genes) >= 270]
    latent, pvalues = (
        partial(zidep.zi_corr_matrix, common, statistic=name, n_jobs=-1)
        for name in ("latent", "pvalue")
    )
    latent()
    own, other = best_times(latent, pvalues)
    row = f"{common.shape[1]:,} genes", f"{own:.2g} s", f"{other:.2g} s", f"{own / other:.1f}x"
    print_table("Time", ("Matrix", "Latent", "P-values", "Ratio"), [row])
    header = ("Zeros", "Normalized", "Latent", "Its error", "Polychoric error", "Intervals cover")
    print_table(f"A true correlation of {TRUE}", header, accuracy())


if __name__ == "__main__":
    main()
