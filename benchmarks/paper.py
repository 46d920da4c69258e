"""The paper's tables beside ours: python -m benchmarks.paper"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.report import print_table
from tests.samples import printed
from zidep import simulation

REPETITIONS = 1000
SCENARIO = ["x_mean", "y_mean", "x_inflation", "y_inflation", "alpha", "n"]
# Bounds on the standard deviations of one sample's estimated bound and bootstrap standard error.
BOUND_SD, BOOTSTRAP_SD = 0.08, 0.008


def beside_printed(ours: pd.DataFrame, name: str) -> pd.DataFrame:
    for short, long in (
        ("x_mean", "x_distribution"),
        ("y_mean", "y_distribution"),
        ("alpha", "copula"),
    ):
        ours[short] = pd.to_numeric(ours[long].str.extract(r"([\d.]+)", expand=False))
    theirs = printed(name)
    keys = [key for key in (*SCENARIO, "method") if key in theirs]
    return theirs.merge(ours, on=keys, suffixes=("_paper", ""), validate="one_to_one")


def compare(title: str, table: pd.DataFrame, errors: dict[str, object], digits: int) -> None:
    """Print ours (theirs), in bold if they differ by more than rounding and 3.5 standard errors."""
    keys = [key for key in (*SCENARIO, "method") if key in table and table[key].nunique() > 1]
    differs = {
        name: (table[name] - table[f"{name}_paper"]).abs()
        > 0.5 / 10**digits + 3.5 * np.sqrt(2) * error
        for name, error in errors.items()
    }

    def rows() -> Iterator[list[object]]:
        for i, row in table.iterrows():
            marked = {name: "**" * bool(differs[name][i]) for name in errors}
            if row["n"] == 150 or any(marked.values()):
                yield [*row[keys]] + [
                    f"{mark}{row[name]:.3f} ({row[f'{name}_paper']:.{digits}f}){mark}"
                    for name, mark in marked.items()
                ]

    print_table(title, [*keys, *errors], rows())
    print(f"\n{np.sum(list(differs.values()))} of {len(table) * len(errors)} cells differ.")


def main() -> None:
    root = np.sqrt(REPETITIONS)
    table = beside_printed(simulation.estimator_table(random_state=0), "s1")
    table = table.rename(columns={"mse_100": "mse_100_paper"}).assign(mse_100=100 * table["mse"])
    errors = {"true_rho": 0, "mean": table["sd"] / root}
    errors |= {
        "mse_100": table["mse_100"] * np.sqrt(2) / root,
        "sd": table["sd"] / np.sqrt(2) / root,
    }
    compare("Table S.1", table, errors, 2)

    table = beside_printed(simulation.bootstrap_table(random_state=0), "s2")
    errors = {"sd_monte_carlo": table["sd_monte_carlo"] / np.sqrt(2) / root}
    compare("Table S.2", table, errors | {"sd_bootstrap": BOOTSTRAP_SD / np.sqrt(150)}, 3)

    table = beside_printed(simulation.bounds_table(random_state=0), "s3")
    errors = dict.fromkeys(["true_lower", "true_upper"], 0)
    compare(
        "Table S.3", table, errors | dict.fromkeys(["mean_lower", "mean_upper"], BOUND_SD / root), 2
    )


if __name__ == "__main__":
    main()
