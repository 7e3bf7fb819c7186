"""Seeds, thread limits and progress bars."""

import signal
import threading
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from .checks import check_int
from .pickling import pickle_scipy_as_itself

T = TypeVar("T")

MOST_JOBS = 1024
_DELAY_SECONDS, _TICK_SECONDS = 2.0, 1.0  # before progress is shown, and between its updates

pickle_scipy_as_itself()


def check_seed(random_state: int | np.random.RandomState | None) -> int | None:
    """Return a `random_state` as an integer or None."""
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    return None if random_state is None else check_int("random_state", random_state, 0)


def derive_seed(root: int | None, *purpose: str | int) -> int:
    """Return the seed for one purpose. Without a root it comes from NumPy's global state, as in DoubleML."""
    if root is None:
        return int(np.random.randint(2**31))
    words = [zlib.crc32(part.encode()) if isinstance(part, str) else part for part in purpose]
    return int(np.random.SeedSequence([root, *words]).generate_state(1)[0] >> 1)


@cache
def _thread_pools() -> ThreadpoolController:
    """Return the controller of the numerical libraries' threads."""
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """Return a context that holds numerical libraries to one thread, so that sums add up alike in every process."""
    return _thread_pools().limit(limits=1)


def progress(items: Iterable[T], total: int | None, label: str | None) -> Iterable[T]:
    """Return the `items`, which show a bar on a terminal if the work has a `label` and lasts."""
    return (
        items
        if label is None
        else tqdm(items, total=total, desc=label, disable=None, delay=_DELAY_SECONDS, leave=False)
    )


@contextmanager
def _ticking(bar: tqdm) -> Iterator[tqdm]:
    """Keep the clock of a progress `bar` running while the work goes on, and close the bar after it."""
    done = threading.Event()

    def tick() -> None:
        while not done.wait(_TICK_SECONDS):
            bar.update(0)

    clock = threading.Thread(target=tick, daemon=True)
    with bar:
        clock.start()
        try:
            yield bar
        finally:
            done.set()
            clock.join()


def working(label: str) -> AbstractContextManager[object]:
    """Return a context that shows on a terminal what is being done and for how long, once it has lasted."""
    layout = "{desc} ({elapsed})"
    return _ticking(tqdm(desc=label, bar_format=layout, disable=None, delay=_DELAY_SECONDS, miniters=0, leave=False))


@contextmanager
def stages(total: int) -> Iterator[Callable[[str], None]]:
    """Show on a terminal which of so many stages has begun. Yield the function that begins one."""
    layout = "{desc} (step {n} of {total}, {elapsed})"
    with _ticking(tqdm(total=total, desc="Starting", bar_format=layout, disable=None, miniters=0, leave=False)) as bar:

        def begin(name: str) -> None:
            bar.set_description_str(name, refresh=False)
            bar.update()
            bar.refresh()

        yield begin


@contextmanager
def interruptible() -> Iterator[None]:
    """Make Ctrl-C stop the work even if a learner swallows it, as scikit-learn's neural networks do."""
    previous, received = signal.getsignal(signal.SIGINT), []
    if previous is not signal.default_int_handler or threading.current_thread() is not threading.main_thread():
        yield
        return

    def note(number: int, frame: Any) -> None:
        received.append(number)
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if received:
        raise KeyboardInterrupt


def run_alone(function: Callable[..., T], *arguments: object) -> T:
    """Return what a `function` gives for some `arguments`, with numerical libraries held to one thread."""
    with one_thread():
        return function(*arguments)


def parallel_map(
    function: Callable[..., T], tasks: list[tuple[Any, ...]], n_jobs: int | None, label: str | None
) -> Iterator[T]:
    """Yield results in the tasks' order, each computed on one thread.

    A `label` shows the progress on a terminal.
    """
    results: Iterable[T]
    if n_jobs is None or n_jobs == 1:
        results = (run_alone(function, *task) for task in tasks)
    else:
        results = Parallel(n_jobs, return_as="generator")(delayed(run_alone)(function, *task) for task in tasks)
    return iter(progress(results, len(tasks), label))


def check_jobs(name: str, n_jobs: Any) -> int | None:
    """Return the argument `name` as a number of workers or None, or refuse it."""
    if n_jobs is not None and check_int(name, n_jobs, -MOST_JOBS, MOST_JOBS) == 0:
        raise ValueError(f"{name} must be a number of workers, or -1 for all cores; got 0.")
    return None if n_jobs is None else int(n_jobs)
