"""Timing, and printing results as Markdown."""

import os
import platform
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

Row = tuple[object, ...]
Call = Callable[[], Any]


def discoveries(pvalues: np.ndarray, fdr: float = 0.05) -> np.ndarray:
    """Return the mask of Benjamini-Hochberg discoveries. NaN is no test."""
    tested = ~np.isnan(pvalues)
    found = np.zeros_like(tested)
    found[tested] = stats.false_discovery_control(np.minimum(pvalues[tested], 1)) <= fdr
    return found


def best_times(*calls: Callable[[], Any], rounds: int = 5, budget: float = 20) -> list[float]:
    """Return each call's best time. The calls take turns, so a busy moment hits them all alike.

    A call that has used up its `budget` in seconds sits out the remaining rounds.
    """
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(rounds):
        for call, own in zip(calls, times, strict=True):
            if sum(own) < budget:
                time.sleep(0.3)  # BLAS's threads spin for a while after a call.
                start = time.perf_counter()
                call()
                own.append(time.perf_counter() - start)
    return [min(own) for own in times]


def race(work: str, ours: Call, peers: dict[str, Call]) -> Iterator[Row]:
    ours()
    own, *others = best_times(ours, *peers.values())
    for peer, other in zip(peers, others, strict=True):
        yield work, f"{own:.2g} s", f"{peer}: {other:.2g} s", f"**{other / own:.3g}x**"


def in_new_process(code: str, **environment: str) -> list[float]:
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, check=True
    )
    return [float(word) for word in done.stdout.split()]


def peak_of(setup: str, call: str) -> tuple[str, str]:
    return peaks_of(setup, call)[:2]


def peaks_of(setup: str, call: str) -> tuple[str, str, str]:
    """Return a call's time in a new process, and its peak memory after and before. Linux only."""
    # Unlike getrusage, this peak is not inherited from the parent process.
    seconds, *kilobytes = in_new_process(f"""
import time, numpy as np, scipy.sparse, zidep
from benchmarks import data
def memory(field):
    return open('/proc/self/status').read().split(field + ':')[1].split()[0]
{setup}
before, start = memory('VmRSS'), time.perf_counter()
{call}
print(time.perf_counter() - start, memory('VmHWM'), before)
""")
    time_taken = f"{seconds:,.0f} s" if seconds >= 100 else f"{seconds:.3g} s"
    peak, before = (f"{each * 1024 / 1e9:.2f} GB" for each in kilobytes)
    return time_taken, peak, before


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def print_setup(*packages: str) -> None:
    cpu_info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpu_info.read_text()) if cpu_info.exists() else None
    processor = model[1] if model else platform.processor()
    versions = ", ".join(f"{name} {version(name)}" for name in packages)
    print(f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {versions}")
