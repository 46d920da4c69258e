"""A progress bar for each stage of a long call. It says when a kernel is being compiled."""

import math
import multiprocessing
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from importlib.util import find_spec
from typing import Any

# Seconds that a call may take before it shows a bar unasked, and between two looks at the clock.
DELAY, _TICK = 5.0, 0.5


class Progress:
    """One call's bars. `show` is the option `progress`."""

    def __init__(self, show: bool | None) -> None:
        self._stays = bool(show)
        delay = 0 if show else math.inf
        if show is None and _is_watched():
            delay = DELAY
        self._show_from = time.monotonic() + delay

    @contextmanager
    def stage(
        self, name: str, total: int | None = None, unit: str = ""
    ) -> Iterator[Callable[..., Any]]:
        """Give the function that counts finished steps. Without steps, only the time is shown."""
        if self._show_from == math.inf:
            yield lambda n_steps=1: None
            return
        options: dict[str, Any] = {"total": total, "unit": unit, "leave": self._stays}
        if total is None:
            options = {"bar_format": "{desc} [{elapsed}{postfix}]", "leave": False}
        delay = max(self._show_from - time.monotonic(), 0)
        bar = _kind_of_bar()(desc=f"zidep, {name}", delay=delay, miniters=0, smoothing=0, **options)
        with bar, _ticking(bar), _show_compiling(bar):
            yield bar.update


def _is_watched() -> bool:
    """Say whether a person sees what this thread prints: in a terminal or in a notebook."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or multiprocessing.parent_process() is not None:
        return False
    if _is_notebook():
        return True
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # There is no stream, or it is closed.
        return False


def _is_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _kind_of_bar() -> Any:
    # Without widgets, tqdm.auto warns in a notebook.
    if _is_notebook() and find_spec("ipywidgets") is not None:
        from tqdm.auto import tqdm
    else:
        from tqdm import tqdm
    return tqdm


@contextmanager
def _ticking(bar: Any) -> Iterator[None]:
    """tqdm draws only when it is told of a step, and one step or one compile can take long."""
    is_over = threading.Event()

    def tick() -> None:
        while not is_over.wait(_TICK):
            bar.update(0)

    clock = threading.Thread(target=tick, daemon=True)
    clock.start()
    try:
        yield
    finally:
        is_over.set()
        clock.join()


def _show_compiling(bar: Any) -> AbstractContextManager[Any]:
    if "numba" not in sys.modules:
        return nullcontext()
    from zidep._compat.numba import while_compiling

    is_shown = not getattr(bar, "delay", 0)
    return while_compiling(
        on_start=lambda: bar.set_postfix_str("compiling, which is needed only once", is_shown),
        on_end=lambda: bar.set_postfix_str("", is_shown),
    )
