"""Running independent tasks in order, on threads, an executor or Dask, with progress and Ctrl-C."""

import numbers
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache, partial
from importlib import import_module
from typing import Any, TypeVar

from pyfishidx.core.errors import InputError
from pyfishidx.core.types import Workers

T = TypeVar("T")
R = TypeVar("R")

_AHEAD = 64  # tasks in flight, which bounds the memory that finished ones hold
_thread = threading.local()


@cache
def _thread_pools() -> Any:
    import_module("scipy.linalg")  # its own LAPACK must be loaded to be found
    return import_module("threadpoolctl").ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Keep LAPACK on one thread. Idle ones spin and slow the rest, and the answer would depend on the cores."""
    return _thread_pools().limit(limits=1, user_api="blas")


def stop_if_interrupted() -> None:
    """End a long task on a worker thread, which Ctrl-C does not reach by itself."""
    if (stop := getattr(_thread, "stop", None)) is not None and stop.is_set():
        raise CancelledError


@contextmanager
def progress(label: str, total: int | None = None) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each step. It draws a bar on a terminal, and obeys Ctrl-C on a thread."""
    bar = None
    if sys.stderr is not None and sys.stderr.isatty() and threading.current_thread() is threading.main_thread():
        from tqdm import tqdm

        bar = tqdm(desc=label, total=total, delay=1, leave=False)

    def step() -> None:
        stop_if_interrupted()
        if bar is not None:
            bar.update()

    try:
        yield step
    finally:
        if bar is not None:
            bar.close()


def run_tasks(function: Callable[[T], R], tasks: Sequence[T], workers: Workers, label: str) -> Iterator[R]:
    """Yield `function(task)` for each task, in order.

    For processes and Dask, both must pickle. Give each task its own `generator(seed, number)`, and split the
    work in a way that does not depend on `workers`; then the answer does not either.
    """
    with ExitStack() as stack:
        step = stack.enter_context(progress(label, len(tasks)))
        submit = _submitter(workers, stack)
        pending: deque[Any] = deque()
        try:
            for task in tasks:
                if submit is None:
                    yield function(task)
                    step()
                    continue
                pending.append(submit(function, task))
                if len(pending) > _AHEAD:
                    yield pending.popleft().result()
                    step()
            while pending:
                yield pending.popleft().result()
                step()
        finally:
            for future in pending:
                future.cancel()


def _submitter(workers: Workers, stack: ExitStack) -> Callable[..., Any] | None:
    if workers is None:
        return None
    if isinstance(workers, numbers.Real) and workers in range(1, 1025):
        if workers == 1:
            return None
        # Threads, because NumPy releases the lock and processes cannot be started safely from inside R.
        stop = threading.Event()
        pool = ThreadPoolExecutor(int(float(workers)), initializer=setattr, initargs=(_thread, "stop", stop))
        stack.enter_context(pool)
        stack.callback(stop.set)
        return pool.submit
    if isinstance(workers, str) and ":" in workers:
        workers = stack.enter_context(_connect(workers))
    if hasattr(workers, "scheduler_info"):
        return partial(workers.submit, pure=False)
    if hasattr(workers, "submit"):
        return workers.submit
    raise InputError(
        "workers must be a count from 1 to 1024, a concurrent.futures executor, a Dask client or a Dask "
        f"scheduler's address with its port, not {workers!r:.60}."
    )


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler's address needs Dask: pip install distributed.") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address!r}: {error}") from None
