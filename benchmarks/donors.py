"""Ways to pass donors: python -m benchmarks.donors [data folder]"""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import zidep
from benchmarks import data
from benchmarks.report import Row, print_setup, print_table

RUNS = 3
# Donors, and the cells of each.
SIZES = ((80, 15), (24, 50), (12, 100), (6, 200), (3, 400), (12, 400), (6, 1000))


def n_discoveries(X: Any, **options: Any) -> str:
    return f"{len(zidep.zi_corr_pairs(X, fdr=0.05, n_jobs=-1, **options)):,}"


def simulated() -> Iterator[Row]:
    """Each gene has its own mean in each donor. The 180 true pairs are weaker in larger studies."""
    for n_donors, n_cells in SIZES:
        donor, runs = np.arange(n_donors).repeat(n_cells), []
        for seed in range(RUNS):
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
        means = np.reshape(runs, (RUNS, 2, 2)).mean(axis=0)
        yield f"{n_donors} of {n_cells:,}", *(f"{true:.0f} / {false:.0f}" for true, false in means)


def cell_types(folder: Path) -> Iterator[Row]:
    cortex = dict(np.load(folder / "cortex.npz"))
    for cell_type in np.unique(cortex["cell_type"]):
        is_in = cortex["cell_type"] == cell_type
        X, donor, depth = (cortex[key][is_in] for key in ("counts", "donor", "depth"))
        found = [
            n_discoveries(X, exposure=depth, **{each: donor}) for each in ("strata", "covariates")
        ]
        yield cell_type, f"{len(X) / len(np.unique(donor)):.0f}", *found


def questions(folder: Path) -> Iterator[Row]:
    for name, (X, options) in data.donor_studies(folder).items():
        donor, depth, strata = options["by"], options["exposure"], options["strata"]
        yield (
            name,
            n_discoveries(X, exposure=depth),
            n_discoveries(X, exposure=depth, groups=donor),
            n_discoveries(X, exposure=depth, strata=[donor, strata]),
            f"{len(zidep.zi_corr_meta(X, fdr=0.05, **options)):,}",
        )


def between_donors(folder: Path) -> Iterator[Row]:
    """Find the pairs whose rho in one condition of the microglia shrinks most within donors."""
    cortex = np.load(folder / "cortex.npz")
    cells = pd.DataFrame(cortex["counts"][:, :200], columns=cortex["genes"][:200])
    cells = cells.assign(**{key: cortex[key] for key in ("donor", "depth", "condition")})
    cells = cells[cortex["cell_type"] == "Microglia"]
    pooled = cells.zi.corr_diff(by="condition", exposure="depth", groups="donor")
    first = cells[cells["condition"] == min(cells["condition"])].drop(columns="condition")
    both = pooled.merge(first.zi.corr_meta(by="donor", exposure="depth"), on=["x", "y"])
    both["gap"] = both["rho_a"] - both["rho"]
    for pair in both.nlargest(3, "gap").itertuples():
        yield f"{pair.x}, {pair.y}", f"{pair.rho_a:.2f}", f"{pair.rho:.2f}"


def main() -> None:
    folder = data.folder_argument(__doc__)
    warnings.simplefilter("ignore", zidep.DataWarning)
    print_setup("numpy", "scipy")
    ways = ("The donor as `strata`", "As `covariates`")
    print_table("True / false, with the depth", ("Donors and their cells", *ways), simulated())
    if folder:
        header = ("Cell type", "Cells per donor", *ways)
        print_table("Pairs in the cortex", header, cell_types(folder))
        header = ("Study", "Donors ignored", "`groups`", "`strata`", "`zi_corr_meta`")
        print_table("Pairs among 400 genes", header, questions(folder))
        header = ("Pair", "`rho_a` with `groups`", "Within donors")
        print_table("Differences between donors' means", header, between_donors(folder))


if __name__ == "__main__":
    main()
