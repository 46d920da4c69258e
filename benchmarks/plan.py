"""The plan's choice of kernels beside every other: python -m benchmarks.plan [data folder]"""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from scipy import sparse

import zidep
from benchmarks import data
from benchmarks.report import Row, best_times, print_setup, print_table
from zidep._pairwise import costs

# A way is forced by making the others too dear. Pairs that the fast kernels cannot take are left
# to the plan.
DEAR = 1e9
WAYS = {
    "fast kernels": ("lookup_cost", "index_cost"),
    "lookup": ("products_cost", "tables_cost", "index_cost"),
    "index": ("products_cost", "tables_cost", "lookup_cost"),
}


def matrix(X: Any, options: dict[str, Any], dear: tuple[str, ...] = ()) -> None:
    def raised(cost: Any) -> Any:
        return lambda *arguments, **keywords: DEAR * cost(*arguments, **keywords)

    with ExitStack() as patches:
        for name in dear:
            patches.enter_context(mock.patch.object(costs, name, raised(getattr(costs, name))))
        patches.enter_context(mock.patch("zidep._pairwise.plan.n_calls", return_value=1))
        zidep.zi_corr_matrix(X, n_jobs=-1, **options)


def shapes(genes: sparse.csr_array) -> Iterator[tuple[str, Any, dict[str, Any]]]:
    common = genes[:, data.cells_per_gene(genes) >= 270].toarray()
    wide, tall = data.counts((2700, 2000), 0.1), data.counts((10**6, 50), 0.8)
    every, few = f"{genes.shape[1]:,} genes", f"{common.shape[1]:,} genes"
    tables = {
        every: genes,
        few: common,
        f"{few} as amounts": data.as_amounts(common),
        "2,700 x 2,000 counts, 10% zeros": wide,
        "10^6 x 50 counts, 80% zeros": tall,
        "10^6 x 50 amounts, 80% zeros": data.as_amounts(tall),
    }
    for name, X in (tables | data.hard_shapes(genes)).items():
        yield name, X, {}
        yield 'The same, "plugin"', X, {"method": "plugin"}
    missing = np.random.default_rng(0).random(common.shape) < 0.05
    yield f"{few}, 5% missing", np.where(missing, np.nan, common), {}
    yield f"{every}, `exposure`", genes, {"exposure": genes.sum(axis=1)}
    yield "200 genes, Kendall's tau", common[:, :200], {"method": "kendall"}


def races(genes: sparse.csr_array) -> Iterator[Row]:
    for name, X, options in shapes(genes):
        matrix(X, options)
        calls = [partial(matrix, X, options, dear) for dear in ((), *WAYS.values())]
        planned, *forced = best_times(*calls, rounds=4, budget=4)
        seconds = (f"{time:.2g} s" for time in (planned, *forced))
        yield name, *seconds, f"**{planned / min(forced):.2f}**"


def main() -> None:
    genes = data.single_cell(data.folder_argument(__doc__))
    print_setup("numpy", "numba")
    print_table("The plan", ("Work", "Planned", *WAYS, "Against the best"), races(genes))


if __name__ == "__main__":
    main()
