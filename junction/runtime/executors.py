"""Runs tasks in this process, on the local cores, or on Dask distributed."""

import importlib
import multiprocessing
import operator
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any, cast

import psutil

from junction.errors import InputError, warn
from junction.runtime import checks
from junction.runtime.cores import cores
from junction.runtime.extras import optional
from junction.runtime.progress import track
from junction.runtime.threads import in_threads
from junction.version import VERSION

Finished = Iterator[tuple[int, Any]]
"""The number of each task, and its value or the error that ended its process."""

# Each worker has one core, so nothing in it should start threads or processes.
_ONE_THREAD = dict.fromkeys(
    (
        "NUMBA_NUM_THREADS",
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "LOKY_MAX_CPU_COUNT",
    ),
    "1",
)


class _AfterImport:
    """Unpickles as ``value``, after ``import phonoflux``.

    Without that, a worker would take a user's comparison.py or junction.py for our package.
    """

    def __init__(self, value: object = None) -> None:
        self.value = value

    def __reduce__(self) -> tuple[Any, ...]:
        if self.value is None:
            return importlib.import_module, ("phonoflux",)
        return operator.getitem, ((_AfterImport(), self.value), 1)

    def __call__(self, *arguments: Any) -> Any:
        return cast(Any, self.value)(*arguments)


def local_pool(workers: int) -> Any:
    """Return an executor of one-core processes. They linger for a few seconds, to be reused."""
    import loky  # it takes as long to import as a small run takes

    limits = {name: value for name, value in os.environ.items() if name.startswith("PHONOFLUX")}
    return loky.get_reusable_executor(
        workers,
        context="loky",
        initializer=_START_WORKER,
        initargs=(os.getpid(),),
        env=_ONE_THREAD | limits,
    )


class Executor:
    """Where tasks run: on local ``workers``, on a Dask ``client``, or at a Dask ``scheduler``."""

    def __init__(
        self, workers: int | None = None, client: Any = None, scheduler: str | None = None
    ) -> None:
        if (workers is not None) + (client is not None) + (scheduler is not None) > 1:
            raise InputError("Give only one of workers, client and scheduler.")
        self._threads = None if workers is None else checks.integer("workers", workers, minimum=1)
        self._client, self._scheduler = client, scheduler
        self.remote = client is not None or scheduler is not None

    @property
    def workers(self) -> int:
        return self._threads or cores()

    def map(
        self, function: Callable[[Any], Any], tasks: Sequence[Any], label: str = ""
    ) -> list[Any]:
        """Return the values in order, from threads or from Dask; a ``label`` shows progress."""
        finished = self.run(function, dict(enumerate(tasks)), threads=True)
        answers = dict(track(finished, label, len(tasks)) if label else finished)
        for error in (value for value in answers.values() if isinstance(value, Exception)):
            raise error
        return [answers[number] for number in range(len(tasks))]

    def run(
        self, function: Callable[[Any], Any], tasks: Mapping[int, Any], threads: bool = False
    ) -> Finished:
        """Yield ``function(task)`` for each task as soon as it is finished.

        With ``threads``, local workers are threads: they start at once, but share the GIL.
        """
        if not tasks:
            return iter(())
        if self._scheduler is not None:
            return _on_scheduler(function, tasks, self._scheduler)
        if self._client is not None:
            return _on_client(function, tasks, self._client)
        if threads:
            return zip(tasks, in_threads(function, tasks.values(), self._threads, 16), strict=True)
        # A worker of multiprocessing may not start processes, nor may a script that it imports.
        process = multiprocessing.current_process()
        if (
            min(self.workers, len(tasks)) == 1
            or process.daemon
            or getattr(process, "_inheriting", False)
        ):
            return ((number, function(task)) for number, task in tasks.items())
        return _on_cores(function, tasks, min(self.workers, len(tasks)))


def _on_cores(function: Callable[[Any], Any], tasks: Mapping[int, Any], workers: int) -> Finished:
    """When a worker dies, the tasks in flight are tried alone, so that only the culprit fails."""
    waiting = deque(tasks)
    while waiting:
        pool = local_pool(workers)
        running: dict[Future[Any], int] = {}
        try:
            while waiting or running:
                while waiting and len(running) < 2 * workers - 1:
                    future = pool.submit(function, tasks[waiting[0]])
                    running[future] = waiting.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    value = future.result()
                    yield running.pop(future), value
        except BrokenExecutor:
            for number in running.values():
                if workers > 1:
                    yield from _on_cores(function, {number: tasks[number]}, 1)
                else:
                    yield number, RuntimeError("its process died, perhaps out of memory")
        except BaseException:
            pool.shutdown(kill_workers=True)
            raise


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent if os.name == "posix" else psutil.pid_exists(parent):
            time.sleep(0.3)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


_START_WORKER = _AfterImport(_start_worker)


def _on_scheduler(
    function: Callable[[Any], Any], tasks: Mapping[int, Any], address: str
) -> Finished:
    distributed = optional("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}); check the address."
        ) from None
    with client:
        yield from _on_client(function, tasks, client)


def _on_client(function: Callable[[Any], Any], tasks: Mapping[int, Any], client: Any) -> Finished:
    """The scheduler runs the tasks of a lost worker again; results are stored by the caller."""
    distributed = optional("distributed", "dask")
    if not client.nthreads():
        warn("The Dask scheduler has no workers yet; the work waits for one.")
    versions = client.run(operator.attrgetter("__version__"), _AfterImport(), on_error="return")
    for address, version in versions.items():
        _require_version(VERSION, "none" if isinstance(version, Exception) else version, address)
    numbers = {
        client.submit(
            _AfterImport(_with_same_version),
            VERSION,
            _AfterImport(function),
            _AfterImport(task),
            pure=False,
        ): number
        for number, task in tasks.items()
    }
    try:
        for future in distributed.as_completed(numbers, loop=client.loop):
            try:
                value = future.result()
            except Exception as error:  # such as a task that kills every worker it meets
                value = error
            yield numbers.pop(future), value
            future.release()
    finally:
        if numbers:
            client.cancel(list(numbers))


def _with_same_version(version: str, function: Callable[[Any], Any], task: Any) -> Any:
    """A worker may join after the first check."""
    _require_version(version, VERSION, "that took this task")
    return function(task)


def _require_version(client: str, worker: str, address: str) -> None:
    if client != worker:
        raise InputError(
            f"The Dask worker {address} has version {worker} of phonoflux, but this process has "
            f"{client}; install the same version on every worker."
        )
