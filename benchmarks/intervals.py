"""Coverage of the intervals: python -m benchmarks.intervals"""

import itertools
import warnings
from collections.abc import Iterator

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

import zidep
from benchmarks.report import Row, print_setup, print_table
from zidep.population import (
    FrechetCopula,
    GaussianCopula,
    ZeroInflated,
    attainable_bounds,
    sample,
    spearman_rho,
)

REPETITIONS = 2000


def hits(F: ZeroInflated, G: ZeroInflated, copula: object, n: int, seed: int) -> np.ndarray:
    """Give, for each sample, its rows with both positive and whether each interval covered."""
    rng, true = np.random.default_rng(seed), spearman_rho(F, G, copula)
    true_share = true / attainable_bounds(F, G).upper
    true_classical = classical_limit(F, G, true)
    results = []
    for X in sample(F, G, copula, REPETITIONS * n, random_state=rng).reshape(-1, n, 2):
        with warnings.catch_warnings(action="ignore"):
            plugin, arends = (
                zidep.ZISpearman(method=method).fit(X).bootstrap(random_state=rng)
                for method in ("plugin", "arends")
            )
            classical = np.arctanh(np.clip(stats.spearmanr(*X.T).statistic, -0.999999, 0.999999))
        fisher = np.tanh(classical + np.array([-1.96, 1.96]) / np.sqrt(n - 3))
        checks = [(plugin.confidence_interval, true), (arends.confidence_interval, true)]
        checks += [(plugin.normalized_interval, true_share), (fisher, true_classical)]
        results.append([X.all(axis=1).sum(), *(low <= aim <= high for (low, high), aim in checks)])
    return np.array(results)


def classical_limit(F: ZeroInflated, G: ZeroInflated, rho: float) -> float:
    """Return what SciPy's statistic tends to, so that its interval is judged on its own terms."""
    masses = (np.diff(margin.cdf(np.arange(-1, 200))) for margin in (F, G))
    return rho / np.sqrt(np.prod([1 - (mass**3).sum() for mass in masses]))


def coverage(scenarios: list[tuple]) -> Iterator[Row]:
    jobs = (
        delayed(hits)(*(ZeroInflated(stats.poisson(mean), p) for mean in means), copula, n, seed)
        for seed, (means, p, copula, n) in enumerate(scenarios)
    )
    results = Parallel(n_jobs=-1, return_as="generator")(jobs)
    for (means, p, copula, n), result in zip(scenarios, results, strict=True):
        both, *covered = result.mean(axis=0)
        name = (
            type(copula).__name__.removesuffix("Copula") + f" {next(iter(vars(copula).values()))}"
        )
        shares = (f"{100 * share:.1f}" for share in covered)
        yield f"{means[0]}, {means[1]}", p, name, f"{n:,}", f"{both:.1f}", *shares


def main() -> None:
    print_setup("numpy", "scipy")
    header = ("Means", "Inflation", "Copula", "Rows", "Both positive")
    header += ("plugin", "arends", "normalized", "Fisher z")
    frechet = [FrechetCopula(alpha) for alpha in (0.2, 0.5, 0.8)]
    paper = list(itertools.product(((2, 2), (2, 8), (8, 8)), (0.2, 0.8), frechet, [150]))
    print_table("Coverage in the paper's scenarios, %", header, coverage(paper))
    rare = [((2, 2), 0.95, frechet[0], n) for n in (150, 250, 350, 500)]
    rare += [((2, 2), 0.95, frechet[2], n) for n in (50, 100, 150)]
    rare += [((2, 2), 0.9, GaussianCopula(0.3), n) for n in (100, 200, 300)]
    print_table("Coverage with few rows where both are positive, %", header, coverage(rare))


if __name__ == "__main__":
    main()
