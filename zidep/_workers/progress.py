"""A progress bar for each stage of a long call. It says when a kernel is being compiled."""

import math
import multiprocessing
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from importlib.util import find_spec
from typing import Any

# Seconds that a call may take before it shows a bar unasked, and between two looks at the clock.
DELAY, _TICK = 5.0, 0.5


class Progress:
    """One call's bars. `show` is the option `progress`."""

    def __init__(self, show: bool | None) -> None:
        self._stays = bool(show)
        delay = math.inf
        if show and sys.stderr is not None:
            delay = 0
        elif show is None and _is_interactive():
            delay = DELAY
        self._show_from = time.monotonic() + delay

    @contextmanager
    def stage(
        self, name: str, total: int | None = None, unit: str = ""
    ) -> Iterator[Callable[..., Any]]:
        """Return the function that counts the steps. Without a unit, it shows the time alone."""
        if self._show_from == math.inf:
            yield lambda n_steps=1: None
            return

        options: dict[str, Any] = {"total": total, "unit": unit, "leave": self._stays}
        if not unit:
            options = {"bar_format": "{desc} [{elapsed}{postfix}]", "leave": False}
        bar = _LateBar(self._show_from, desc=f"zidep, {name}", **options)
        with closing(bar), _ticking(bar), _show_compiling(bar):
            bar.advance(0)
            yield bar.advance

    def track(
        self, results: Iterable[Any], name: str, total: int | None, unit: str
    ) -> Iterator[Any]:
        """Yield the results, each as one step of a stage."""
        with self.stage(name, total, unit) as advance:
            for result in results:
                yield result
                advance()


class _LateBar:
    """Counts steps, and builds tqdm's bar only once that is due. A notebook keeps every widget."""

    def __init__(self, show_from: float, **options: Any) -> None:
        self._show_from = show_from
        self._options = options
        self._n_steps = 0
        self._note = ""
        self._bar: Any = None
        self._lock = threading.Lock()

    def advance(self, n_steps: int = 1) -> None:
        with self._lock:
            self._n_steps += n_steps
            if self._bar is not None:
                self._bar.update(n_steps)
            elif time.monotonic() >= self._show_from:
                so_far = {"initial": self._n_steps, "postfix": self._note}
                self._bar = _kind_of_bar()(miniters=0, smoothing=0, **so_far, **self._options)

    def note(self, text: str) -> None:
        with self._lock:
            self._note = text
            if self._bar is not None:
                self._bar.set_postfix_str(text)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _is_interactive() -> bool:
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
    # Not tqdm.auto: it changes the filters of warnings, while Numba does so in another thread.
    if _is_notebook() and find_spec("ipywidgets") is not None:
        from tqdm.notebook import tqdm
    else:
        from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # The monitor is a thread that would outlive the call.

    # tqdm's own lock is one of multiprocessing, and making it fixes the start method.
    Bar.set_lock(threading.RLock())
    return Bar


@contextmanager
def _ticking(bar: _LateBar) -> Iterator[None]:
    """tqdm draws only when it is told of a step, and one step or one compile can take long."""
    is_over = threading.Event()

    def tick() -> None:
        while not is_over.wait(_TICK):
            bar.advance(0)

    clock = threading.Thread(target=tick, daemon=True)
    clock.start()
    try:
        yield
    finally:
        is_over.set()
        clock.join()


def _show_compiling(bar: _LateBar) -> AbstractContextManager[Any]:
    if "numba" not in sys.modules:
        return nullcontext()
    from zidep._compat.numba import while_compiling

    return while_compiling(
        on_start=lambda: bar.note("compiling, which is needed only once"),
        on_end=lambda: bar.note(""),
    )
