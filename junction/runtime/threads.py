"""Threads: those of BLAS, and our own over independent pieces of work."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from contextvars import copy_context
from functools import cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (SciPy's BLAS must be loaded before the controller looks)
from threadpoolctl import ThreadpoolController

from junction.runtime.cores import cores


def single_threaded_blas() -> AbstractContextManager[object]:
    """Keep BLAS on one thread: small matrices gain nothing from more, and callers have theirs."""
    if getattr(_inside, "busy", False):  # the setting is the process's, and is already made
        return nullcontext()
    limit: AbstractContextManager[object] = _controller().limit(limits=1, user_api="blas")
    return limit


def blas_threads_for(coordinates: int) -> AbstractContextManager[object]:
    """Leave BLAS its threads only for a center that is large enough to gain from them."""
    if coordinates < 150:
        return single_threaded_blas()
    blas = _controller().select(user_api="blas")
    crowded = any(library["num_threads"] > usable_threads() for library in blas.info())
    return blas.limit(limits=usable_threads()) if crowded else nullcontext()


@cache
def _controller() -> Any:
    return ThreadpoolController()


Item = TypeVar("Item")
Value = TypeVar("Value")
_inside = threading.local()


def usable_threads() -> int:
    """Return ``cores``, or 1 in a thread that shares them with others already."""
    return 1 if getattr(_inside, "busy", False) else cores()


class ThreadTeam:
    """The calling thread and ``threads`` − 1 helpers; all sharing of work goes through one.

    The helpers keep the caller's context, and start no threads of their own. Leaving the block
    ends unfinished work at its next ``stop_if_cancelled``.
    """

    def __init__(self, threads: int) -> None:
        self.helpers, self._cancelled = threads - 1, threading.Event()
        self._pool = ThreadPoolExecutor(max(1, self.helpers), initializer=self._join)

    def _join(self) -> None:
        _inside.busy, _inside.cancelled = True, self._cancelled

    def __enter__(self) -> "ThreadTeam":
        return self

    def __exit__(self, *_: object) -> None:
        self._cancelled.set()
        self._pool.shutdown(cancel_futures=True)

    def submit(self, function: Callable[..., Value], *arguments: Any) -> "Future[Value]":
        return self._pool.submit(copy_context().run, function, *arguments)

    def start(
        self, function: Callable[[Item], Value], items: Sequence[Item], left_to_caller: int = 0
    ) -> Callable[[], list[Value]]:
        """Let the helpers begin on the items; return a function that joins in and gives the values.

        Whoever is free takes the next item, and nobody waits for a helper that has not begun.
        """
        waiting, answers = deque(enumerate(items)), dict[int, Value]()

        def work() -> None:
            while True:
                try:
                    number, item = waiting.popleft()
                except IndexError:
                    return
                answers[number] = function(item)

        def finish() -> list[Value]:
            work()
            for helper in running:
                if not helper.cancel():
                    helper.result()
            return [answers[number] for number in range(len(items))]

        running = [self.submit(work) for _ in range(min(self.helpers, len(items) - left_to_caller))]
        return finish

    def map(self, function: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
        return self.start(function, items, 1)()


def in_threads(
    function: Callable[[Item], Value],
    items: Iterable[Item],
    threads: int | None = None,
    ahead: int = 2,
) -> Iterator[Value]:
    """Yield ``map`` as it is computed on all cores, each at most ``ahead`` items ahead."""
    items = list(items)
    if (threads := min(threads or usable_threads(), len(items))) < 2:
        yield from map(function, items)
        return
    with single_threaded_blas(), ThreadTeam(threads + 1) as team:
        running: deque[Future[Value]] = deque()
        for item in items:
            running.append(team.submit(function, item))
            if len(running) > ahead * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def stop_if_cancelled() -> None:
    if hasattr(_inside, "cancelled") and _inside.cancelled.is_set():
        raise CancelledError
