"""Runs the points of a sweep in this process, on the local cores, or on Dask distributed."""

import importlib
import operator
import os
import signal
import threading
import time
import warnings
from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any, cast

import loky
import psutil
import xarray as xr

from comparison.sweeps.points import Point, evaluate, failure
from junction.errors import InputError, PhonofluxWarning
from junction.runtime import checks
from junction.runtime.extras import optional

Finished = Iterator[tuple[int, xr.Dataset]]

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


def cores() -> int:
    """Return how many cores this process may use."""
    return int(loky.cpu_count())


def local_pool(workers: int) -> Any:
    """Return an executor of one-core processes. They linger for a few seconds, to be reused."""
    limits = {name: value for name, value in os.environ.items() if name.startswith("PHONOFLUX")}
    return loky.get_reusable_executor(
        workers, initializer=_START_WORKER, initargs=(os.getpid(),), env=_ONE_THREAD | limits
    )


def run_points(
    points: Mapping[int, Point], workers: int | None, client: Any, scheduler: str | None
) -> Finished:
    """Yield the number and the dataset of each point as soon as it is finished."""
    if (workers is not None) + (client is not None) + (scheduler is not None) > 1:
        raise InputError("Give only one of workers, client and scheduler.")
    count = cores() if workers is None else checks.integer("workers", workers, minimum=1)
    if not points:
        return iter(())
    if scheduler is not None:
        return _on_scheduler(points, scheduler)
    if client is not None:
        return _on_client(points, client)
    if min(count, len(points)) == 1:
        return ((number, evaluate(point)) for number, point in points.items())
    return _on_cores(points, min(count, len(points)))


def _on_cores(points: Mapping[int, Point], workers: int) -> Finished:
    """When a worker dies, the points in flight are tried alone, so that only the culprit fails."""
    waiting = deque(points)
    while waiting:
        pool = local_pool(workers)
        running: dict[Future[xr.Dataset], int] = {}
        try:
            while waiting or running:
                while waiting and len(running) < 2 * workers - 1:
                    future = pool.submit(evaluate, points[waiting[0]])
                    running[future] = waiting.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    dataset = future.result()
                    yield running.pop(future), dataset
        except BrokenExecutor:
            for number in running.values():
                if workers > 1:
                    yield from _on_cores({number: points[number]}, 1)
                else:
                    yield number, failure(RuntimeError("its process died, perhaps out of memory"))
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


def _on_scheduler(points: Mapping[int, Point], address: str) -> Finished:
    distributed = optional("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}); check the address."
        ) from None
    with client:
        yield from _on_client(points, client)


def _on_client(points: Mapping[int, Point], client: Any) -> Finished:
    """The scheduler runs the points of a lost worker again; results are stored by the caller."""
    distributed = optional("distributed", "dask")
    if not client.nthreads():
        warnings.warn(
            "The Dask scheduler has no workers yet; the sweep waits for one.",
            PhonofluxWarning,
            stacklevel=2,
        )
    numbers = {
        client.submit(_AfterImport(evaluate), _AfterImport(point), pure=False): number
        for number, point in points.items()
    }
    try:
        for future in distributed.as_completed(numbers, loop=client.loop):
            try:
                dataset = future.result()
            except Exception as error:  # such as a point that kills every worker it meets
                dataset = failure(error)
            yield numbers.pop(future), dataset
            future.release()
    finally:
        if numbers:
            client.cancel(list(numbers))
