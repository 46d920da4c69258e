"""Speed beside earlier releases: python -m benchmarks.releases [data folder]

It needs a git clone. Each version runs in a process of its own, and the two take turns.
"""

import io
import pickle
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import zidep
from benchmarks import data
from benchmarks.report import Row, print_setup, print_table

ROOT = Path(__file__).parents[1]
VERSIONS = {"0.6": "b6ca7dc", "0.1": "4a46142"}
# The versions take turns for so many rounds, or until the older one has used so many seconds.
ROUNDS, BUDGET = 9, 15
# For each line that names a file with a call, this times that call.
TIMER = """
import pickle, sys, time, warnings, zidep
warnings.simplefilter("ignore")
for line in sys.stdin:
    with open(line.strip(), "rb") as file:
        function, tables, options = pickle.load(file)
    start = time.perf_counter()
    getattr(zidep, function)(*tables, **options)
    print(time.perf_counter() - start, flush=True)
"""


class Call(NamedTuple):
    function: str
    tables: tuple[Any, ...]
    options: dict[str, Any]


def start_timer(checkout: Path) -> subprocess.Popen:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", TIMER], cwd=checkout, text=True, **pipes)


def seconds(timer: subprocess.Popen, folder: Path, call: Call, n_jobs: int = -1) -> float:
    file = folder / "call.pickle"
    file.write_bytes(pickle.dumps((call.function, call.tables, call.options | {"n_jobs": n_jobs})))
    print(file, file=timer.stdin, flush=True)
    return float(timer.stdout.readline())


def races(version: str, work: dict[str, Call]) -> Iterator[Row]:
    archive = subprocess.check_output(["git", "archive", VERSIONS[version], "zidep"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        with start_timer(ROOT) as ours, start_timer(folder) as theirs:
            for title, call in work.items():
                for timer in (ours, theirs):
                    seconds(timer, folder, call)
                own, alone, other = [], [], []
                while len(own) < 3 or (len(own) < ROUNDS and sum(other) < BUDGET):
                    own.append(seconds(ours, folder, call))
                    alone.append(seconds(ours, folder, call, n_jobs=1))
                    if sum(other) < BUDGET:
                        other.append(seconds(theirs, folder, call))
                now, one_thread, before = map(np.median, (own, alone, other))
                times = f"{now:.2g} s", f"{before:.3g} s"
                yield title, *times, f"**{before / now:.3g}x**", f"{one_thread / now:.2f}x"


def adjusted_work(folder: Path | None) -> dict[str, Call]:
    genes = data.single_cell(folder)
    common = genes[:, data.cells_per_gene(genes) >= 270]
    cells = data.depth_and_covariate(folder)
    panel = zidep.datasets.load_rand_hie(full=True)
    people = {"covariates": panel[["age", "female", "year"]], "strata": panel["site"]}
    intervals = {"confidence_level": 0.95, "n_resamples": 200, "random_state": 0}
    return {
        f"Top 1,000 pairs of {common.shape[1]:,} genes": Call(
            "zi_corr_pairs", (common,), cells | {"top": 1000}
        ),
        f"One gene against {genes.shape[1]:,}": Call(
            "zi_corr_pairs", (genes, common[:, [0]]), cells | {"top": 20}
        ),
        '"normalized" for 300 genes': Call(
            "zi_corr_matrix", (common[:, ::7][:, :300],), cells | {"statistic": "normalized"}
        ),
        "200 resamples of one RAND pair": Call(
            "zi_corr_pairs", (panel[["doctor_visits", "admissions"]],), people | intervals
        ),
    }


def work_on_counts(folder: Path | None) -> dict[str, Call]:
    genes = data.single_cell(folder)
    common, depth = data.commonest(folder, 2112)
    features, target = data.sparse_features(40_000, 10_000, 0.02), data.counts((40_000, 1), 0.5)
    by = np.arange(len(common)) % 6
    return {
        "RAND, every pair": Call("zi_corr_pairs", (zidep.datasets.load_rand_hie(),), {}),
        "The matrix of all genes": Call("zi_corr_matrix", (genes,), {}),
        "Their top 1,000, with the depth": Call(
            "zi_corr_pairs", (genes,), {"top": 1000, "exposure": depth}
        ),
        '2,112 genes, dense, "plugin"': Call("zi_corr_matrix", (common,), {"method": "plugin"}),
        "10^6 x 50 counts": Call("zi_corr_matrix", (data.counts((10**6, 50), 0.8),), {}),
        "10,000 features and a target": Call("zi_corr_pairs", (features, target), {"top": 50}),
        "Differences": Call("zi_corr_diff", (common,), {"by": by % 2, "fdr": 0.05}),
        "Replicates": Call("zi_corr_meta", (common,), {"by": by, "top": 1000}),
        "Rates": Call("zi_corr_matrix", (common,), {"statistic": "rate", "exposure": depth}),
    }


def main() -> None:
    folder = data.folder_argument(__doc__)
    print_setup("numpy", "numba")
    header = ("Work", "Now", "Before", "Speed-up", "Two threads against one")
    adjusted = races("0.6", adjusted_work(folder))
    print_table("With covariates, beside version 0.6", header, adjusted)
    shapes = data.hard_shapes(data.single_cell(folder))
    plain = {title: Call("zi_corr_matrix", (X,), {}) for title, X in shapes.items()}
    print_table("Counts, beside version 0.6", header, races("0.6", work_on_counts(folder)))
    for version in VERSIONS:
        print_table(f"Beside version {version}", header, races(version, plain))


if __name__ == "__main__":
    main()
