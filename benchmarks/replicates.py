"""Associations that repeat: python -m benchmarks.replicates [data folder]"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special, stats

import zidep
from benchmarks import data
from benchmarks.report import Row, best_times, discoveries, print_setup, print_table

N_COLUMNS, RUNS = 200, 5
# Ten sets of ten columns. The first four are related in every donor.
SET_OF = np.where(np.arange(N_COLUMNS) < 100, np.arange(N_COLUMNS) // 10, -1)
REPEATS = (np.equal.outer(SET_OF, SET_OF) & (SET_OF >= 0) & (SET_OF < 4))[
    np.triu_indices(N_COLUMNS, 1)
]

# The counts, and the options of zi_corr_meta.
Case = tuple[np.ndarray, dict[str, Any]]


def study(
    rng: np.random.Generator, n_donors: int, n_rows: int = 400, own_signs: bool = False
) -> Case:
    """The last six sets are related in one donor alone, or in each with signs of its own."""
    log_means, parts = rng.uniform(-2, 1.5, N_COLUMNS), []
    sizes = np.maximum(rng.lognormal(np.log(n_rows) - 0.18, 0.6, n_donors), 20).astype(int)
    for donor, n in enumerate(sizes):
        others = 0.95 * (SET_OF % n_donors == donor)
        if own_signs:
            others = np.tanh(rng.normal(0, 0.5, N_COLUMNS))
        shared = np.sqrt(rng.uniform(0.2, 0.5, 10))[SET_OF]
        loading = np.where(SET_OF < 4, shared, others) * (SET_OF >= 0)
        levels = loading * rng.standard_normal((n, 10))[:, SET_OF]
        levels += np.sqrt(1 - loading**2) * rng.standard_normal((n, N_COLUMNS))
        parts.append(rng.poisson(np.exp(rng.normal(log_means, 0.3) + levels - 0.5)))
    return np.vstack(parts), {"by": np.arange(n_donors).repeat(sizes)}


STUDIES = {
    **{
        f"One donor carries other pairs; {n} donors": partial(study, n_donors=n) for n in (3, 6, 12)
    },
    **{
        f"Other pairs change sign; {n} donors": partial(study, n_donors=n, own_signs=True)
        for n in (3, 6, 12)
    },
    "The same, 6 donors of 4,000 rows": partial(study, n_donors=6, n_rows=4000, own_signs=True),
}


def in_order(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values(["x", "y"], ignore_index=True)


def meta(X: Any, **options: Any) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore"):
        return in_order(zidep.zi_corr_meta(X, **options))


def loop_over_donors(X: Any, by: np.ndarray) -> np.ndarray:
    """The peer: Spearman's coefficients of each donor, and a t test of their mean."""
    pairs = np.triu_indices(X.shape[1], 1)
    count, total, squares = np.zeros((3, len(pairs[0])))
    with np.errstate(all="ignore"):
        for donor in np.unique(by):
            rows = X[np.flatnonzero(by == donor)]
            ranks = stats.rankdata(rows.toarray() if sparse.issparse(rows) else rows, axis=0)
            rho = np.corrcoef(ranks, rowvar=False)[pairs]
            count += ~np.isnan(rho)
            rho = np.nan_to_num(rho, copy=False)
            total += rho
            squares += rho * rho
        t = total / np.sqrt(count * (squares - total**2 / count) / (count - 1))
        return 2 * special.stdtr(count - 1, -np.abs(t))


def studies() -> Iterator[Row]:
    for name, design in STUDIES.items():
        runs = []
        for seed in range(RUNS):
            X, options = design(np.random.default_rng(seed))
            pooled = in_order(zidep.zi_corr_pairs(X, strata=options["by"]))["pvalue"].to_numpy()
            each = pooled, loop_over_donors(X, **options), meta(X, **options)["pvalue"].to_numpy()
            runs.append(
                [[np.sum(discoveries(p) & kind) for kind in (REPEATS, ~REPEATS)] for p in each]
            )
        yield name, *("{:,.0f} / {:,.0f}".format(*found) for found in np.mean(runs, axis=0))


def unrelated(
    rng: np.random.Generator,
    sizes: list[int],
    log_means: tuple[float, float] = (-2, 1.5),
    mates: int = 1,
    depth: float = 0,
    covariates: float = 0,
) -> Case:
    """Independent columns. So many neighbouring rows share a level, and all follow the options."""
    by = np.arange(len(sizes)).repeat(sizes)
    n, options = len(by), {"by": by}
    levels = rng.standard_normal((n // mates + 1, N_COLUMNS))[np.arange(n) // mates] - 0.5
    levels += rng.normal(rng.uniform(*log_means, N_COLUMNS), 0.3, (len(sizes), N_COLUMNS))[by]
    if depth:
        options["exposure"] = rng.lognormal(0, depth, n)
        levels += np.log(options["exposure"])[:, np.newaxis]
    if covariates:
        age, is_female = rng.uniform(-1.7, 1.7, n), rng.random(n) < 0.5
        options["covariates"] = np.column_stack([age, is_female])
        effects = np.column_stack([age, np.abs(age), is_female])
        levels += effects @ rng.normal(covariates, covariates / 2, (3, N_COLUMNS))
    return rng.poisson(np.exp(levels)), options


NULLS: dict[str, Callable[[np.random.Generator], Case]] = {
    "8 replicates of 400 rows": partial(unrelated, sizes=[400] * 8),
    "The same, very rare columns": partial(unrelated, sizes=[400] * 8, log_means=(-6, -3)),
    "60 of 100 rows, very rare columns": partial(unrelated, sizes=[100] * 60, log_means=(-6, -3)),
    "One of 5,000 rows and seven of 40": partial(unrelated, sizes=[5000] + [40] * 7),
    "500 of 8 rows": partial(unrelated, sizes=[8] * 500),
    "400 of 30 rows, with an exposure": partial(unrelated, sizes=[30] * 400, depth=0.7),
    "8 of 400 rows, related in twenties": partial(unrelated, sizes=[400] * 8, mates=20),
    "4 of 400 rows, related in twenties": partial(unrelated, sizes=[400] * 4, mates=20),
    "20 of 500 rows, with covariates": partial(unrelated, sizes=[500] * 20, covariates=0.5),
    "The same, and an exposure": partial(unrelated, sizes=[500] * 20, covariates=0.5, depth=0.7),
    "30 of 2,000 rows, with both": partial(unrelated, sizes=[2000] * 30, covariates=0.5, depth=0.7),
    "200 of 60 rows, with both": partial(unrelated, sizes=[60] * 200, covariates=0.5, depth=0.7),
}


def rates(p: Any) -> list[str]:
    p = np.asarray(p)
    return [f"{np.mean(p[~np.isnan(p)] <= level) / level:.2f}" for level in (0.05, 0.001)]


def levels() -> Iterator[Row]:
    for name, design in NULLS.items():
        runs = (design(np.random.default_rng(seed)) for seed in range(RUNS))
        table = pd.concat([meta(X, **options) for X, options in runs]).dropna()
        covers = np.mean((table["rho_low"] <= 0) & (table["rho_high"] >= 0))
        yield name, *rates(table["pvalue"]), f"{covers:.3f}"


def coverage() -> Iterator[Row]:
    """Each donor has a strength of its own, and the truth is the mean over very many donors."""

    def donors(rng: np.random.Generator, sizes: list[int]) -> pd.DataFrame:
        by = np.arange(len(sizes)).repeat(sizes)
        strength = rng.uniform(0.1, 0.7, (len(sizes), 40))[by]
        common = np.sqrt(strength) * rng.standard_normal((len(by), 40))
        own = np.sqrt(1 - strength) * rng.standard_normal((2, len(by), 40))
        X, Y = rng.poisson(np.exp(np.linspace(-2, 1.5, 40) + common + own))
        return meta(X, Y=Y, by=by).query("x == y")

    rng = np.random.default_rng(0)
    truth = donors(rng, [300] * 1000)["rho"]
    for name, sizes in {
        "3 of 400 rows": [400] * 3,
        "8 of 400 rows": [400] * 8,
        "8 of 100 to 3,200 rows": [100, 100, 200, 200, 400, 800, 1600, 3200],
        "One of 5,000 rows and seven of 100": [5000] + [100] * 7,
        "30 of 200 rows": [200] * 30,
    }.items():
        tables = [donors(rng, sizes) for _ in range(50)]
        yield name, f"{np.mean([truth.between(t['rho_low'], t['rho_high']) for t in tables]):.3f}"


def real_studies(folder: Path) -> Iterator[Row]:
    for name, (X, options) in data.donor_studies(folder).items():
        by, rng = options["by"], np.random.default_rng(0)
        within = {"exposure": options["exposure"], "strata": [by, options["strata"]]}
        with warnings.catch_warnings(action="ignore"):
            pooled = in_order(zidep.zi_corr_pairs(X, **within))["qvalue"] <= 0.05
        n_repeating = np.sum(meta(X, **options)["qvalue"] <= 0.05)

        # Turning a gene upside down in random donors leaves no association that repeats.
        donors, donor = np.unique(by, return_inverse=True)
        signs = rng.choice([-1, 1], (3, len(donors), X.shape[1]))
        turned = [meta(X * each[donor], signed=True, **options)["pvalue"] for each in signs]

        # Find pairs in half of the donors, and look at their signs in the others.
        def half(
            is_in: np.ndarray, X: Any = X, options: Any = options, **more: Any
        ) -> pd.DataFrame:
            return meta(X[is_in], **{key: value[is_in] for key, value in options.items()}, **more)

        found, held_out = half(donor % 2 == 0), half(donor % 2 == 1, each=True).iloc[:, 9:]
        agrees = np.sign(held_out).eq(np.sign(found["rho"]), axis=0).where(held_out.notna())
        share = np.nanmean(agrees[found["qvalue"] <= 0.05].to_numpy(float))
        yield (
            name,
            f"{pooled.sum():,}",
            f"{n_repeating:,}",
            *rates(np.concatenate(turned)),
            f"{share:.2f}",
        )


def speed(folder: Path | None) -> Iterator[Row]:
    cases = {}
    if folder:
        cortex = np.load(folder / "cortex.npz")
        cases["23 donors of about 270 nuclei, 1,200 genes"] = cortex["counts"], cortex["donor"]
    for n_cells in (2000, 20_000):
        name = f"8 donors of {n_cells:,} cells, 2,000 genes, 10% filled"
        cases[name] = data.sparse_features(8 * n_cells, 2000, 0.1), np.arange(8 * n_cells) % 8
    for name, (X, by) in cases.items():
        own = partial(zidep.zi_corr_meta, X, by=by, top=1000)
        own()
        peer, *times = best_times(
            lambda X=X, by=by: discoveries(loop_over_donors(X, by)),
            own,
            partial(own, n_jobs=-1),
            partial(own, top=None),
            rounds=3,
        )
        yield name, f"{peer:.2g} s", *(f"{peer / time:.1f}" for time in times)


def main() -> None:
    folder = data.folder_argument(__doc__)
    print_setup("numpy", "scipy")
    header = ("Donors", "The loop", "zidep, top 1,000", "With `n_jobs=-1`", "The whole table")
    print_table("Times as fast as a loop of rankdata and corrcoef", header, speed(folder))
    header = ("Design", "`strata`", "A plain t test", "`zi_corr_meta`")
    print_table("Simulated studies, true / false", header, studies())
    header = ("Design", "Times the level 0.05", "0.001", "95% intervals that hold 0")
    print_table("Independent columns", header, levels())
    print_table("Related columns", ("Replicates", "Coverage of 95% intervals"), coverage())
    if folder:
        header = ("Study", "`strata`", "`zi_corr_meta`", "Turned: 0.05", "0.001", "Same sign")
        print_table("Real studies", header, real_studies(folder))


if __name__ == "__main__":
    main()
