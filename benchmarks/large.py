"""Tables larger than memory: python -m benchmarks.large [part ...]

The parts are claims, cluster, replicates and atlas. It needs Linux, anndata, 16 GB of memory and
30 GB of disk. The atlas takes an hour.
"""

import os
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

import zidep
from benchmarks.report import Row, peaks_of, print_setup, print_table

CELLS_AT_A_TIME = 5000
OPENINGS = {
    "in memory": "anndata.read_h5ad({!r})",
    "backed": "anndata.read_h5ad({!r}, backed='r')",
    "lazy": "anndata.experimental.read_lazy({!r})",
}
FRAMES = {
    "pandas, in memory": "import pandas; X = pandas.read_pickle({!r} + '.pickle')",
    "Parquet, PyArrow": "import pyarrow.dataset; X = pyarrow.dataset.dataset({!r})",
    "Parquet, Polars": "import polars; X = polars.scan_parquet({!r})",
    "Parquet, DuckDB": (
        "import duckdb; duckdb.sql('set enable_progress_bar = false')\n"
        "X = duckdb.read_parquet({!r} + '/*.parquet')"
    ),
    "Parquet, Dask": "import dask.dataframe; X = dask.dataframe.read_parquet({!r})",
}


def write_atlas(path: Path, n_cells: int, n_genes: int, filled: float, n_donors: int) -> None:
    """The donors' cells are scattered through the file, which is the worst order."""
    import anndata
    import h5py

    rng = np.random.default_rng(0)
    depth = rng.lognormal(-0.08, 0.4, n_cells)
    donor = rng.integers(n_donors, size=n_cells)
    obs = {"donor": pd.Categorical(donor), "depth": depth, "batch": donor % 4, "ill": donor % 2}
    obs["type"] = rng.integers(5, size=n_cells)
    genes = pd.DataFrame(index=np.arange(n_genes).astype(str))
    anndata.AnnData(obs=pd.DataFrame(obs, np.arange(n_cells).astype(str)), var=genes).write_h5ad(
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


def on_atlas(path: Path, how: str, call: str) -> tuple[str, ...]:
    return peaks_of(f"import anndata\ncells = {OPENINGS[how].format(str(path))}", call)


def atlas(folder: Path) -> Iterator[Row]:
    call = "zidep.zi_corr_pairs(cells, exposure='depth', strata='batch', top=1000, n_jobs=-1)"
    for n_cells in (100_000, 300_000, 1_000_000):
        write_atlas(path := folder / "atlas.h5ad", n_cells, 13_714, 0.06, 20)
        for how in ("in memory", "backed"):
            yield f"{n_cells:,} cells by 13,714 genes, {how}", *on_atlas(path, how, call)


def replicates(folder: Path) -> Iterator[Row]:
    write_atlas(path := folder / "atlas.h5ad", 1_000_000, 2000, 0.1, 100)
    for how, options in (
        ("backed", ""),
        ("backed", "exposure='depth'"),
        ("backed", "moderator='ill'"),
        ("backed", "moderator='ill', strata='type'"),
        ("lazy", ""),
    ):
        call = f"zidep.zi_corr_meta(cells, by='donor', top=1000, n_jobs=-1, {options})"
        yield (
            f"1,000,000 cells of 100 donors by 2,000 genes, {how} {options}",
            *on_atlas(path, how, call),
        )


def policies(n_rows: int) -> pd.DataFrame:
    """Return the numbers and the costs of 15 kinds of claim, with durations and regions."""
    rng = np.random.default_rng(0)
    columns: dict[str, Any] = {"years": rng.uniform(0.1, 1, n_rows)}
    columns["region"] = pd.Categorical.from_codes(
        rng.integers(20, size=n_rows), list("ABCDEFGHIJKLMNOPQRST")
    )
    for kind in range(15):
        columns[f"claims {kind}"] = rng.poisson(0.2 * columns["years"]).astype(np.int8)
        columns[f"cost {kind}"] = rng.gamma(columns[f"claims {kind}"], 1000.0)
    return pd.DataFrame(columns, copy=False)


def claims(folder: Path) -> Iterator[Row]:
    frame, path = policies(10**7), folder / "policies"
    path.mkdir()
    for part in range(10):
        frame[part * 10**6 : (part + 1) * 10**6].to_parquet(path / f"{part}.parquet", index=False)
    frame.to_pickle(f"{path}.pickle")
    zidep.zi_corr_pairs(frame[:20_000], strata="region", exposure="years")  # This compiles.
    del frame
    call = "zidep.zi_corr_pairs(X, strata='region', exposure='years', n_jobs=-1)"
    for name, setup in FRAMES.items():
        yield f"10,000,000 policies by 30 columns, {name}", *peaks_of(setup.format(str(path)), call)


def run_on_cluster(loses_a_worker: bool) -> None:
    """Take 2.4 GB of counts on two worker processes. Two of the columns are the same."""
    import dask.array as da
    import joblib
    from distributed import Client, LocalCluster

    X = da.random.default_rng(0).poisson(0.2, (10**6, 300), chunks=(20_000, 300))
    X = X[:, [0, *range(299)]]
    address = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **address) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        has_lost = threading.Event()

        def kill_during_the_tiles() -> None:
            while not any(str(key).startswith("run_tile") for key in list(cluster.scheduler.tasks)):
                time.sleep(0.01)
            os.kill(cluster.workers[0].pid, signal.SIGKILL)
            has_lost.set()

        if loses_a_worker:
            threading.Thread(target=kill_during_the_tiles, daemon=True).start()
        found = zidep.zi_corr_pairs(X, fdr=0.001)
    assert found[["x", "y"]].to_numpy().tolist() == [[0, 1]]
    assert has_lost.is_set() == loses_a_worker


def cluster(folder: Path) -> Iterator[Row]:
    for loses, note in ((False, ""), (True, ", of which one is killed")):
        peaks = peaks_of("from benchmarks.large import run_on_cluster", f"run_on_cluster({loses})")
        yield f"The client of a Dask array of 2.4 GB on two workers{note}", *peaks


def main() -> None:
    print_setup("numpy", "scipy", "pandas")
    for part in (claims, cluster, replicates, atlas):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            with tempfile.TemporaryDirectory() as folder:
                header = "Table", "Time", "Peak", "Of that, before the call"
                print_table(part.__name__.capitalize(), header, part(Path(folder)))


if __name__ == "__main__":
    main()
