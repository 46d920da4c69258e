"""A progress bar for each stage of a long call. It says when a kernel is being compiled."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any


@contextmanager
def progress_bar(
    show: bool, stage: str, total: int | None = None, unit: str = ""
) -> Iterator[Callable[..., Any]]:
    """Give the function that counts finished steps. A stage without steps shows only its time."""
    if not show:
        yield lambda n_steps=1: None
        return
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError(
            "progress=True needs tqdm. Install it, or install zidep with its 'progress' extra."
        ) from error
    if total is None:
        bar = tqdm(desc=f"zidep, {stage}", bar_format="{desc} [{elapsed}{postfix}]", leave=False)
    else:
        bar = tqdm(desc=f"zidep, {stage}", total=total, unit=unit)
    with bar, _show_compiling(bar):
        yield bar.update


def _show_compiling(bar: Any) -> AbstractContextManager[Any]:
    if "numba" not in sys.modules:
        return nullcontext()
    from zidep._compat.numba import while_compiling

    return while_compiling(
        on_start=lambda: bar.set_postfix_str("compiling, which is needed only once"),
        on_end=lambda: bar.set_postfix_str(""),
    )
