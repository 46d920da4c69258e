"""Atlases in a file: python -m benchmarks.atlas. It needs anndata, and 2 GB of disk."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
from scipy import sparse

from benchmarks.report import Row, peak_of, print_setup, print_table

# Cells, genes, the share of counts that are not zero, and donors.
ATLASES = ((1_000_000, 2000, 0.1, 100), (100_000, 13_714, 0.06, 20))
CELLS_AT_A_TIME = 5000
OPENINGS = {
    "backed": "anndata.read_h5ad({!r}, backed='r')",
    "lazy": "anndata.experimental.read_lazy({!r})",
}


def write_atlas(path: Path, n_cells: int, n_genes: int, filled: float, n_donors: int) -> None:
    """The donors' cells are scattered through the file, which is the worst order."""
    rng = np.random.default_rng(0)
    depth = rng.lognormal(-0.08, 0.4, n_cells)
    donor = pd.Categorical(rng.integers(n_donors, size=n_cells))
    obs = pd.DataFrame({"donor": donor, "depth": depth}, np.arange(n_cells).astype(str))
    anndata.AnnData(obs=obs, var=pd.DataFrame(index=np.arange(n_genes).astype(str))).write_h5ad(
        path
    )
    with h5py.File(path, "a") as file:
        for start in range(0, n_cells, CELLS_AT_A_TIME):
            chance = filled * depth[start : start + CELLS_AT_A_TIME, np.newaxis]
            cells = sparse.csr_matrix(rng.random((len(chance), n_genes), "f4") < chance, dtype="f4")
            cells.data += rng.poisson(0.5, cells.nnz)
            if start == 0:
                anndata.io.write_elem(file, "X", cells)
            else:
                anndata.io.sparse_dataset(file["X"]).append(cells)


def atlases() -> Iterator[Row]:
    for n_cells, n_genes, filled, n_donors in ATLASES:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "atlas.h5ad")
            write_atlas(path, n_cells, n_genes, filled, n_donors)
            name = f"{n_cells:,} cells by {n_genes:,} genes, {filled:.0%} filled, {n_donors} donors"
            for how, more in (("backed", ""), ("backed", "exposure='depth'"), ("lazy", "")):
                setup = f"import anndata\ncells = {OPENINGS[how].format(str(path))}"
                call = f"zidep.zi_corr_meta(cells, by='donor', top=1000, n_jobs=-1, {more})"
                yield name, how + (", with the depth" if more else ""), *peak_of(setup, call)


def main() -> None:
    print_setup("numpy", "scipy", "anndata")
    print_table("The top 1,000 pairs", ("Atlas", "File", "Time", "Peak"), atlases())


if __name__ == "__main__":
    main()
