"""Time and memory beside the peers: python -m benchmarks.speed [data folder]"""

import sys
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
from scipy import sparse, stats
from sklearn.feature_selection import chi2, f_classif, f_regression

import zidep
from benchmarks import data
from benchmarks.data import as_amounts, log_normalized
from benchmarks.report import (
    Row,
    best_times,
    in_new_process,
    peak_of,
    print_setup,
    print_table,
    race,
)

matrix = partial(zidep.zi_corr_matrix, n_jobs=-1)


def ranks_then_corrcoef(X: np.ndarray) -> np.ndarray:
    return np.corrcoef(stats.rankdata(X, axis=0), rowvar=False)


def one_pair() -> Iterator[Row]:
    pair = data.counts((10**7, 2), 0.8)
    frame = pl.DataFrame(pair, schema=["x", "y"])
    peers = {
        "SciPy": partial(stats.spearmanr, *pair.T),
        "Polars": partial(frame.select, pl.corr("x", "y", method="spearman")),
    }
    yield from race("10^7 rows, 80% zeros", partial(zidep.ZISpearman().fit, pair), peers)
    peers = {"SciPy": partial(stats.kendalltau, *pair.T)}
    yield from race("The same, Kendall's tau", partial(zidep.ZIKendall().fit, pair), peers)
    fit = partial(zidep.ZISpearman().fit, pair[: 10**6])
    peers = {"one SciPy call": partial(stats.spearmanr, *pair[: 10**6].T)}
    yield from race("10^6 rows, and 1,000 resamples", lambda: fit().bootstrap(), peers)
    strata = np.random.default_rng(0).permutation(10**6) // 5
    yield from race("10^6 rows in 200,000 strata", partial(fit, strata=strata), peers)


def matrices(genes: sparse.csr_array, common: np.ndarray) -> Iterator[Row]:
    wide, tall = data.counts((2700, 2000), 0.1), data.counts((10**6, 50), 0.8)
    recipe = "`rankdata` + `corrcoef`"
    for work, X, names in (
        (f"{genes.shape[1]:,} genes, sparse", genes, ["SciPy", recipe]),
        (f"{common.shape[1]:,} genes, dense", common, ["pandas", recipe]),
        ("2,700 x 2,000 amounts, 10% zeros", as_amounts(wide), ["SciPy"]),
        ("10^6 x 50 counts, 80% zeros", tall, ["SciPy"]),
        ("10^6 x 50 amounts, 80% zeros", as_amounts(tall), ["SciPy"]),
    ):
        dense = X.toarray() if sparse.issparse(X) else X
        peers = {
            "SciPy": partial(stats.spearmanr, dense),
            "pandas": partial(pd.DataFrame(dense, copy=False).corr, "spearman"),
            recipe: partial(ranks_then_corrcoef, dense),
        }
        yield from race(work, partial(matrix, X), {name: peers[name] for name in names})
        plugin = partial(matrix, X, method="plugin")
        yield from race('The same, "plugin"', plugin, {recipe: peers[recipe]})
    few = pd.DataFrame(common[:, :200])
    peers = {"pandas": partial(few.corr, "kendall")}
    yield from race("200 genes, Kendall's tau", partial(matrix, few, method="kendall"), peers)


def screening() -> Iterator[Row]:
    X, y = data.sparse_features(40_000, 10_000, 0.02), data.counts((40_000,), 0.5)
    score, select = zidep.zi_spearman_score, zidep.ZISpearmanSelector().fit
    peers = {"`f_regression`": partial(f_regression, X, y)}
    yield from race("Score 40,000 x 10,000 sparse counts", partial(score, X, y), peers)
    yield from race("The same, selector", partial(select, X, y), peers)
    classes = np.random.default_rng(0).integers(20, size=40_000)
    peers = {"`f_classif`": partial(f_classif, X, classes)}
    yield from race("The score of 20 classes", partial(score, X, classes, target="classes"), peers)


def amounts(folder: Path | None) -> Iterator[Row]:
    pair = as_amounts(data.counts((10**7, 2), 0.8))
    frame = pl.DataFrame(pair, schema=["x", "y"])
    peers = {"Polars": partial(frame.select, pl.corr("x", "y", method="spearman"))}
    yield from race("One pair of 10^7 rows", partial(zidep.ZISpearman().fit, pair), peers)

    def score_cost(work: str, X: sparse.csr_array, cost: np.ndarray) -> Iterator[Row]:
        peers = {"`f_regression`": partial(f_regression, X, cost)}
        return race(work, partial(zidep.zi_spearman_score, X, cost), peers)

    X, cost, classes = data.tfidf(folder, 100_000)
    yield from score_cost("TF-IDF of 100,000 x 5,000, for a cost", X, cost)
    yield from score_cost("The same, float32", X.astype(np.float32), cost)
    wide_indices = X.copy()
    wide_indices.indices, wide_indices.indptr = X.indices.astype("i8"), X.indptr.astype("i8")
    yield from score_cost("The same, 64-bit indices", wide_indices, cost)
    yield from score_cost("The same, ten times the rows", *data.tfidf(folder, 10**6)[:2])
    own = partial(zidep.zi_spearman_score, X, classes, target="classes")
    yield from race("The same, for classes", own, {"`chi2`": partial(chi2, X, classes)})
    forward = partial(zidep.ZISpearmanSelector(k=50, strategy="forward").fit, X, cost)
    peers = {"`f_regression`": partial(f_regression, X, cost)}
    yield from race("Forward selection of 50", forward, peers)


def against_itself(genes: sparse.csr_array, common: np.ndarray) -> Iterator[Row]:
    missing = np.where(np.random.default_rng(0).random(common.shape) < 0.05, np.nan, common)
    few, every = f"{common.shape[1]:,} genes", f"{genes.shape[1]:,} genes"
    on, top = partial(partial, matrix), partial(partial, zidep.zi_corr_pairs, top=1000, n_jobs=-1)
    plugin, depth = on(genes, method="plugin"), genes.sum(axis=1)
    atlas = data.resampled(genes, 108_000)
    wide, y = data.sparse_features(10_000, 100_000, 0.005), data.counts((10_000,), 0.5)
    select = [
        partial(zidep.ZISpearmanSelector(k=100, max_redundancy=most).fit, wide, y)
        for most in (0.9, None)
    ]
    for work, call, base, baseline in (
        (f"{few}, 5% missing", on(missing), "complete", on(common)),
        (f"{few} as amounts", on(as_amounts(common)), "as counts", on(common)),
        (f"{every}, log-normalized", on(log_normalized(genes)), "as counts", on(genes)),
        (f'{every}, "normalized"', on(genes, statistic="normalized"), '"rho"', on(genes)),
        (f'{every}, "pvalue"', on(genes, statistic="pvalue"), '"rho"', on(genes)),
        (f"{every}, `exposure`", on(genes, exposure=depth), "without", on(genes)),
        ('The same, "plugin"', partial(plugin, exposure=depth), "without", plugin),
        (f"Top 1,000 pairs of {every}", top(genes), "the matrix", on(genes)),
        (
            "The same, 108,000 cells, `exposure`",
            top(atlas, exposure=atlas.sum(axis=1)),
            "without",
            top(atlas),
        ),
        ("100 of 100,000 features, `max_redundancy`", select[0], "without", select[1]),
    ):
        own, other = best_times(call, baseline)
        yield work, f"{own:.2g} s", base, f"{other:.2g} s", f"**{own / other:.1f}x**"


def memory(genes: sparse.csr_array, folder: Path) -> Iterator[Row]:
    sparse.save_npz(folder / "genes.npz", genes)
    sparse.save_npz(folder / "features.npz", data.sparse_features(10_000, 100_000, 0.005), False)
    top = "zidep.zi_corr_pairs(X, top=1000, n_jobs=-1)"
    select = "zidep.ZISpearmanSelector(k=100).fit(X, X[:, [0]])"
    for work, file, cells, call in (
        ("SciPy's matrix of the genes", "genes", 0, "scipy.stats.spearmanr(X.toarray())"),
        ("zidep's matrix", "genes", 0, "zidep.zi_corr_matrix(X, n_jobs=-1)"),
        ("Top 1,000 pairs", "genes", 0, top),
        ("The same, 108,000 cells", "genes", 108_000, top),
        ("100 of 100,000 features", "features", 0, select),
    ):
        setup = f"X = scipy.sparse.load_npz(r'{folder / file}.npz')"
        if cells:
            setup += f"\nX = data.resampled(X, {cells})"
        yield work, *peak_of(setup, call)


def start_up(folder: Path) -> Iterator[Row]:
    setup = (
        "import time, numpy as np, zidep; from benchmarks.data import counts\n"
        "X = counts((300, 200), 0.9); start = time.perf_counter()\n"
    )
    first = "zidep.zi_corr_matrix(X)"
    most = "zidep.zi_corr_pairs(np.where(X == 3, np.nan, X * np.arange(300.5, 600)[:, None]))"
    for work, code, cache in (
        ("First wide matrix, compiling", first, "one"),
        ("The same in a new process, cached", first, "one"),
        ("First table of pairs of amounts with missing values, compiling", most, "most"),
    ):
        timed = f"{setup}{code}\nprint(time.perf_counter() - start)"
        yield work, f"{in_new_process(timed, NUMBA_CACHE_DIR=str(folder / cache))[0]:.1f} s"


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
    return f"From Ctrl-C to the prompt, `n_jobs={n_jobs}`", f"{in_new_process(code)[0]:.3f} s"


def main() -> None:
    source = data.folder_argument(__doc__)
    genes = data.single_cell(source)
    common = genes[:, data.cells_per_gene(genes) >= 270].toarray()

    # Copies of a cell tie in depth and in every gene, which the check of the bands notices.
    warnings.filterwarnings("ignore", ".*still follow the exposure")
    # One race is on log-normalized genes.
    warnings.filterwarnings("ignore", "The values look like normalized counts")
    print_setup("numpy", "scipy", "pandas", "polars", "scikit-learn", "numba")
    header = ("Work", "zidep", "Peer", "Speed-up")
    print_table("One pair", header, one_pair())
    print_table("All pairs", header, matrices(genes, common))
    print_table("Screening", header, screening())
    print_table("Amounts", header, amounts(source))
    header = ("Work", "Time", "Compared with", "Its time", "Ratio")
    print_table("What options cost", header, against_itself(genes, common))
    with tempfile.TemporaryDirectory() as folder:
        rows = [*start_up(Path(folder)), *map(ctrl_c, (1, -1))]
        print_table("Starting and stopping", ("Work", "Time"), rows)
        if sys.platform == "linux":
            print_table("Memory", ("Work", "Time", "Peak"), memory(genes, Path(folder)))


if __name__ == "__main__":
    main()
