"""What each fast kernel gains, and the plan's choice: python -m benchmarks.plan [data folder]"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from scipy import sparse

import zidep
from benchmarks import data
from benchmarks.report import Row, best_times, print_setup, print_table
from zidep._pairwise import costs, plan

Patch = tuple[Any, str, Any]


def ruled_out(name: str) -> Patch:
    cost = getattr(costs, name)
    return costs, name, lambda *arguments, **keywords: 1e9 * cost(*arguments, **keywords)


# Each part is taken away in turn, and the plan makes the best of the rest.
WITHOUT: dict[str, list[Patch]] = {
    "products": [(plan, "_combinations", lambda *_: [(False, True)])],
    "tables": [ruled_out("tables_cost")],
    "by_row": [ruled_out("index_cost")],
    "the lookup": [ruled_out("lookup_cost")],
    "the counted tile": [(plan, "counts_cells", lambda *_: False)],
}


def run(call: Callable[[], Any], patches: list[Patch]) -> None:
    with ExitStack() as stack:
        for patch in patches:
            stack.enter_context(mock.patch.object(*patch))
        stack.enter_context(mock.patch.object(plan, "n_calls", return_value=1))
        call()


def jobs(genes: sparse.csr_array) -> Iterator[tuple[str, Callable[[], Any]]]:
    matrix = partial(zidep.zi_corr_matrix, n_jobs=-1)
    common = genes[:, data.cells_per_gene(genes) >= 270].toarray()
    every, few = f"{genes.shape[1]:,} genes", f"{common.shape[1]:,} genes"
    for name, X in ({every: genes, few: common} | data.hard_shapes(genes)).items():
        yield name, partial(matrix, X)
    amounts = data.as_amounts(common)
    yield f'{few} as amounts, "plugin"', partial(matrix, amounts, method="plugin")
    yield f"{every}, `exposure`", partial(matrix, genes, exposure=genes.sum(axis=1))
    yield f"{every}, top 1,000", partial(zidep.zi_corr_pairs, genes, top=1000, n_jobs=-1)
    features = data.sparse_features(40_000, 10_000, 0.05)
    target = np.random.default_rng(0).poisson(1, 40_000)
    yield "Score 40,000 x 10,000 sparse counts", partial(zidep.zi_spearman_score, features, target)


def races(genes: sparse.csr_array) -> Iterator[Row]:
    for name, call in jobs(genes):
        calls = [partial(run, call, patches) for patches in ([], *WITHOUT.values())]
        for compiling in calls:
            compiling()
        planned, *others = best_times(*calls, rounds=4, budget=4)
        yield name, f"{planned:.2g} s", *(f"{time / planned:.2f}" for time in others)


def main() -> None:
    genes = data.single_cell(data.folder_argument(__doc__))
    print_setup("numpy", "numba")
    header = ("Work", "Planned", *(f"Without {name}" for name in WITHOUT))
    print_table("Times as multiples of the planned one", header, races(genes))


if __name__ == "__main__":
    main()
