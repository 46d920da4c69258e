"""Matrices beside those of an earlier commit: python -m benchmarks.releases [data folder]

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
from typing import Any

import numpy as np

from benchmarks import data
from benchmarks.report import Row, print_setup, print_table

ROOT = Path(__file__).parents[1]
FIRST_RELEASE = "4a46142"
ROUNDS = 15
# For each line that names a file of arguments, this times one call.
TIMER = """
import pickle, sys, time, zidep
for line in sys.stdin:
    with open(line.strip(), "rb") as file:
        X, options = pickle.load(file)
    start = time.perf_counter()
    zidep.zi_corr_matrix(X, n_jobs=-1, **options)
    print(time.perf_counter() - start, flush=True)
"""


def start_timer(checkout: Path) -> subprocess.Popen:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", TIMER], cwd=checkout, text=True, **pipes)


def seconds(timer: subprocess.Popen, file: Path) -> float:
    print(file, file=timer.stdin, flush=True)
    return float(timer.stdout.readline())


def races(commit: str, work: dict[str, tuple[Any, dict[str, Any]]]) -> Iterator[Row]:
    archive = subprocess.check_output(["git", "archive", commit, "zidep"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        file = folder / "arguments.pickle"
        with start_timer(ROOT) as ours, start_timer(folder) as theirs:
            for title, arguments in work.items():
                file.write_bytes(pickle.dumps(arguments))
                rounds = [[seconds(ours, file), seconds(theirs, file)] for _ in range(1 + ROUNDS)]
                own, other = np.transpose(rounds[1:])  # The first round compiles.
                times = (f"{np.median(times):.2g} s" for times in (own, other))
                yield title, *times, f"**{np.median(other / own):.2f}x**"


def main() -> None:
    genes = data.single_cell(data.folder_argument(__doc__))
    work = {title: (X, {}) for title, X in data.hard_shapes(genes).items()}
    print_setup("numpy", "numba")
    header = ("Work", "Now", "Version 0.1", "Speed-up")
    print_table("Beside the first release", header, races(FIRST_RELEASE, work))


if __name__ == "__main__":
    main()
