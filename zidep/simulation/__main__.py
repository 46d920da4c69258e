"""Print Tables S.1, S.2 and S.3 of Arends et al. from a new simulation."""

import argparse
from typing import Any

import pandas as pd

from zidep.simulation import bootstrap_table, bounds_table, estimator_table

_SHORT_NAMES = {
    "x_distribution": "F",
    "y_distribution": "G",
    "x_inflation": "p1",
    "y_inflation": "p2",
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m zidep.simulation", description=__doc__)
    parser.add_argument("--repetitions", type=int, default=1000, help="samples in each scenario")
    parser.add_argument("--bootstraps", type=int, default=150, help="samples to bootstrap for S.2")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if args.repetitions < 2 or args.bootstraps < 1 or args.seed < 0:
        parser.error("--repetitions must be at least 2, --bootstraps 1 and --seed 0")
    options: dict[str, Any] = {"n_repetitions": args.repetitions, "random_state": args.seed}

    print("Table S.1: the two estimators (mse* is 100 times the mean squared error)", flush=True)
    _show(_side_by_side(estimator_table(**options, progress=True)))
    print("Table S.2: the standard deviation of the estimator", flush=True)
    _show(bootstrap_table(**options, n_bootstraps=args.bootstraps, progress=True))
    print("Table S.3: the true and the mean estimated bounds", flush=True)
    _show(bounds_table(**options, progress=True))


def _side_by_side(table: pd.DataFrame) -> pd.DataFrame:
    table = table.assign(mse=100 * table["mse"]).rename(columns={"mse": "mse*"})
    arends, plugin = (part.drop(columns="method") for _, part in table.groupby("method"))
    return arends.merge(plugin, on=list(arends.columns[:-3]), suffixes=(" arends", " plugin"))


def _show(table: pd.DataFrame) -> None:
    alpha = table["copula"].str.extract(r"alpha=([\d.]+)", expand=False)
    table = table.assign(copula=alpha).rename(columns=_SHORT_NAMES | {"copula": "alpha"})
    print(table.round(3).to_string(index=False), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
