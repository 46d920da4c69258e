"""The options of one many-pairs computation."""

from dataclasses import dataclass

import numpy as np

from zidep._options import check_count, check_flag, check_n_jobs, check_range


@dataclass(frozen=True)
class Job:
    """Checked options. `method` is a name among the `MEASURES`."""

    method: str = "arends"
    min_periods: int = 2
    n_jobs: int | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        check_count("min_periods", self.min_periods, minimum=0)
        check_n_jobs(self.n_jobs)
        check_flag("progress", self.progress)


def check_result_size(what: str, n_bytes: int, max_result_bytes: float) -> None:
    check_range("max_result_bytes", max_result_bytes, 0, np.inf)
    if n_bytes > max_result_bytes:
        raise ValueError(
            f"{what} would take {_spell(n_bytes)}, more than max_result_bytes allows "
            f"({_spell(max_result_bytes)}). Use zi_corr_pairs(top=...) to keep only the strongest "
            "pairs, or raise the limit."
        )


def _spell(n_bytes: float) -> str:
    for unit, size in (("TiB", 2**40), ("GiB", 2**30), ("MiB", 2**20), ("KiB", 2**10)):
        if n_bytes >= size:
            return f"{n_bytes / size:,.1f} {unit}"
    return f"{n_bytes:.0f} bytes"
