"""Time and memory beside the peers: python -m benchmarks.speed [cells_by_genes.npz]"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
from scipy import sparse, stats
from sklearn.feature_selection import f_regression

import zidep
from benchmarks import data
from benchmarks.report import best_times, print_setup, print_table

Row = tuple[str, ...]
Call = Callable[[], Any]

matrix = partial(zidep.zi_corr_matrix, n_jobs=-1)


def ranks_then_corrcoef(X: np.ndarray) -> np.ndarray:
    return np.corrcoef(stats.rankdata(X, axis=0), rowvar=False)


def race(work: str, ours: Call, peers: dict[str, tuple[Call, float | None]]) -> Iterator[Row]:
    """Compare with peers, each given with the speed-up that zidep aims for."""
    ours()
    own, *others = best_times(ours, *(call for call, _ in peers.values()))
    for (peer, (_, aim)), other in zip(peers.items(), others, strict=True):
        target = "" if aim is None else f"{aim:.2g}x"
        yield work, f"{own:.3g} s", peer, f"{other:.3g} s", f"**{other / own:.3g}x**", target


def against_peers(genes: sparse.csr_array, common: np.ndarray) -> Iterator[Row]:
    pair = data.counts((10**7, 2), 0.8)
    frame = pl.DataFrame(pair, schema=["x", "y"])
    yield from race(
        "One pair, 10^7 rows, 80% zeros",
        partial(zidep.ZISpearman().fit, pair),
        {
            "SciPy": (partial(stats.spearmanr, *pair.T), 20),
            "Polars": (partial(frame.select, pl.corr("x", "y", method="spearman")), None),
        },
    )
    million = pair[: 10**6]
    yield from race(
        "Fit and 1,000 resamples of 10^6 rows",
        lambda: zidep.ZISpearman().fit(million).bootstrap(random_state=0),
        {"one SciPy call": (partial(stats.spearmanr, *million.T), 1)},
    )
    tall = data.counts((10**6, 50), 0.8)
    scipy = {"SciPy": (partial(stats.spearmanr, tall), 8.0)}
    yield from race("10^6 rows x 50, 80% zeros", partial(matrix, tall), scipy)

    for X, aim in ((common, 2), (genes[:, :6000], 8), (genes, 8)):
        dense = X.toarray() if sparse.issparse(X) else X
        work = f"{X.shape[1]:,} genes, {'sparse' if sparse.issparse(X) else 'dense'}"
        peers: dict[str, Any] = {"SciPy": (partial(stats.spearmanr, dense), aim)}
        if X is common:
            peers["pandas"] = (partial(pd.DataFrame(dense).corr, "spearman"), None)
        yield from race(work, partial(matrix, X), peers)
        recipe = {"`rankdata` + `corrcoef`": (partial(ranks_then_corrcoef, dense), 1.5)}
        yield from race(f'{work}, "plugin"', partial(matrix, X, method="plugin"), recipe)

    X, y = data.sparse_features(40_000, 10_000, 0.02), data.counts((40_000,), 0.5)
    peer = {"`f_regression`": (partial(f_regression, X, y), 1 / 3)}
    yield from race(
        "Score 40,000 x 10,000 CSR, 2% positive", partial(zidep.zi_spearman_score, X, y), peer
    )
    yield from race("The same, selector", partial(zidep.ZISpearmanSelector().fit, X, y), peer)
    X = X * 1.0
    X.data *= np.random.default_rng(0).random(X.nnz)
    peer = {"`f_regression`": (partial(f_regression, X, y), None)}
    yield from race("The score, continuous positives", partial(zidep.zi_spearman_score, X, y), peer)

    amounts = tall * np.random.default_rng(0).random(tall.shape)
    for work, X in (
        ("10^6 rows x 50, continuous positives", amounts),
        ("2,700 rows x 2,000, only 10% zeros", data.counts((2700, 2000), 0.1)),
    ):
        scipy = {"SciPy": (partial(stats.spearmanr, X), None)}
        yield from race(work, partial(matrix, X), scipy)
        yield from race('The same, "plugin"', partial(matrix, X, method="plugin"), scipy)


def against_itself(genes: sparse.csr_array, common: np.ndarray) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    missing = np.where(rng.random(common.shape) < 0.05, np.nan, common)
    amounts = common * rng.uniform(0.5, 1.5, common.shape)
    tall, few = data.counts((10**6, 50), 0.8), f"{common.shape[1]:,} genes"
    every = f"{genes.shape[1]:,} genes"
    some = genes[:, np.sort(rng.choice(genes.shape[1], int(genes.shape[1] / 10**0.5), False))]
    on = partial(partial, matrix)
    top = partial(zidep.zi_corr_pairs, genes, top=1000, n_jobs=-1)
    for work, call, base, baseline, limit in (
        (f"{few}, 5% missing", on(missing), "complete counts", on(common), 4),
        (f"{few}, continuous positives", on(amounts), "complete counts", on(common), 4),
        (f'{few}, "normalized"', on(common, statistic="normalized"), '"rho"', on(common), 2),
        (f'{every}, "normalized"', on(genes, statistic="normalized"), '"rho"', on(genes), 2),
        (f"Top 1,000 pairs of {every}", top, "the whole matrix", on(genes), 1.5),
        ("10^6 rows x 50", on(tall), "a tenth of the rows", on(tall[: 10**5]), 12),
        (every, on(genes), "a tenth of the pairs", on(some), 12),
    ):
        call()
        own, other = best_times(call, baseline)
        yield work, f"{own:.3g} s", base, f"{other:.3g} s", f"**{own / other:.1f}x**", f"{limit}x"


def in_new_process(code: str, **environment: str) -> float:
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, check=True
    )
    return float(done.stdout)


def memory(genes: sparse.csr_array, folder: Path) -> Iterator[Row]:
    sparse.save_npz(folder / "genes.npz", genes)
    sparse.save_npz(folder / "features.npz", data.sparse_features(40_000, 10_000, 0.02), False)
    result, dense = 8 * genes.shape[1] ** 2, 8 * 40_000 * 10_000
    for work, file, call, size, of in (
        ("The whole matrix", "genes", "zidep.zi_corr_matrix(X, n_jobs=-1)", result, "result"),
        (
            "Top 1,000 pairs",
            "genes",
            "zidep.zi_corr_pairs(X, top=1000, n_jobs=-1)",
            result,
            "matrix",
        ),
        ("SciPy's matrix", "genes", "scipy.stats.spearmanr(X.toarray())", result, "result"),
        (
            "Score 40,000 x 10,000",
            "features",
            "zidep.zi_spearman_score(X, X[:, [0]])",
            dense,
            "dense X",
        ),
    ):
        # Unlike getrusage, this peak is not inherited from the parent process.
        peak = 1024 * in_new_process(
            f"import scipy.sparse, zidep; X = scipy.sparse.load_npz(r'{folder / file}.npz')\n"
            f"{call}\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
        )
        yield work, f"{peak / 1e9:.2f} GB", f"{peak / size:.2f}x the {of}"


def start_up(folder: Path) -> Iterator[Row]:
    setup = (
        "import time, numpy as np, zidep; from benchmarks.data import counts\n"
        "X = counts((300, 200), 0.9); start = time.perf_counter()\n"
    )
    first = "zidep.zi_corr_matrix(X)"
    most = "zidep.zi_corr_pairs(np.where(X == 3, np.nan, X * np.arange(300.5, 600)[:, None]))"
    rest = "for X in (X, counts((20000, 60), 0.2), counts((300, 200), 0)): zidep.zi_corr_matrix(X)"
    for work, code, cache in (
        ("First wide matrix, compiling", first, "one"),
        ("The same in a new process, cached", first, "one"),
        ("First table of pairs of amounts with missing values, compiling", most, "most"),
        ("Compiling the kernels that this leaves", rest, "most"),
    ):
        timed = f"{setup}{code}\nprint(time.perf_counter() - start)"
        yield work, f"{in_new_process(timed, NUMBA_CACHE_DIR=str(folder / cache)):.1f} s"


def ctrl_c(n_jobs: int) -> tuple[str, str]:
    code = f"""
import os, signal, threading, time, zidep
from benchmarks.data import counts
X = counts((2000, 30_000), 0.5)
zidep.zi_corr_pairs(X[:, :999], top=1)
signal.signal(signal.SIGINT, signal.default_int_handler)
sent = time.perf_counter() + 5
threading.Timer(5, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    zidep.zi_corr_pairs(X, top=1, n_jobs={n_jobs})
except KeyboardInterrupt:
    print(time.perf_counter() - sent, flush=True)
"""
    return f"From Ctrl-C to the prompt, `n_jobs={n_jobs}`", f"{in_new_process(code):.3f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", type=Path, help="simulated if left out")
    genes = data.single_cell(parser.parse_args().file)
    common = genes[:, data.cells_per_gene(genes) >= 270].toarray()

    print_setup("numpy", "scipy", "pandas", "polars", "scikit-learn", "numba")
    header = ("Work", "zidep", "Peer", "Peer's time", "Speed-up", "Aim")
    print_table("Against peers", header, against_peers(genes, common))
    header = ("Work", "Time", "Compared with", "Its time", "Ratio", "Limit")
    print_table("Against itself", header, against_itself(genes, common))
    with tempfile.TemporaryDirectory() as folder:
        if sys.platform == "linux":
            print_table(
                "Peak memory", ("Work", "Whole process", "Ratio"), memory(genes, Path(folder))
            )
        print_table(
            "Starting and stopping",
            ("Work", "Time"),
            [*start_up(Path(folder)), *map(ctrl_c, (1, -1))],
        )


if __name__ == "__main__":
    main()
