"""Threads: those of BLAS, and our own over independent pieces of work."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from contextvars import copy_context
from functools import cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (SciPy's BLAS must be loaded before the controller looks)
from threadpoolctl import ThreadpoolController


def single_threaded_blas() -> AbstractContextManager[object]:
    """Keep BLAS on one thread: small matrices gain nothing from more, and callers have theirs."""
    if getattr(_inside, "busy", False):  # the setting is the process's, and is already made
        return nullcontext()
    limit: AbstractContextManager[object] = _controller().limit(limits=1, user_api="blas")
    return limit


def blas_threads_for(coordinates: int) -> AbstractContextManager[object]:
    """Leave BLAS its threads only for a center that is large enough to gain from them."""
    return single_threaded_blas() if coordinates < 150 else nullcontext()


@cache
def _controller() -> Any:
    return ThreadpoolController()


Item = TypeVar("Item")
Value = TypeVar("Value")
_inside = threading.local()


def usable_threads() -> int:
    """Return the cores of this process, or fewer if NUMBA_NUM_THREADS or OMP_NUM_THREADS say so."""
    if getattr(_inside, "busy", False):
        return 1
    count = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    settings = (os.environ.get(name, "") for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"))
    return min([count, *(int(text) for text in settings if text.isdecimal() and int(text))])


def in_threads(
    function: Callable[[Item], Value],
    items: Iterable[Item],
    threads: int | None = None,
    ahead: int = 2,
) -> Iterator[Value]:
    """Do ``map`` on all cores, each up to ``ahead`` items, for work that is mostly LAPACK's."""
    items = list(items)
    if (threads := min(threads or usable_threads(), len(items))) < 2:
        yield from map(function, items)
        return

    def work(item: Item) -> Value:
        _inside.busy = True
        return function(item)

    with single_threaded_blas(), ThreadPoolExecutor(threads) as pool:
        running: deque[Any] = deque()
        try:
            for item in items:
                running.append(pool.submit(copy_context().run, work, item))
                if len(running) > ahead * threads:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)
