"""Work on many transverse waves: on all cores or on Dask, each wave stored as it is finished."""

import hashlib
import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from atomistic.interfaces.slab import Slab
from junction.numerics.arrays import Array, largest
from junction.numerics.quadrature.zone import ZoneMean, zone_mean
from junction.reading.archives import ArrayStore
from junction.runtime.executors import Executor, Finished
from junction.runtime.files import Location
from junction.runtime.progress import track
from junction.runtime.threads import single_threaded_blas

_MOST_WAVES = 4000
STORE_VERSION = 2
"""Stands in each file of a store. Files without one are of version 1, and still hold: the key of a
transient in the pair form has its planes, so it never finds one in the paper's form."""
Task = tuple[Any, ...]


class WaveRunner:
    """Runs ``function((wave, *settings))``, which returns named arrays, once for each wave."""

    def __init__(
        self,
        slab: Slab,
        memory: dict[str, dict[str, Array]],
        workers: int | None = None,
        client: Any = None,
        scheduler: str | None = None,
        store: Location | None = None,
    ) -> None:
        self.slab, self._memory = slab, memory
        self._executor = Executor(workers, client, scheduler)
        self.store = ArrayStore(store, STORE_VERSION)
        self._written: set[str] = set()
        self.computed = self.reused = 0
        # After freeing a block this large, glibc keeps a wave's memory for the next one. Faulting
        # it in anew would take a sixth of the time.
        np.empty(2**23, np.uint8)

    def run(
        self,
        function: Callable[[Task], dict[str, Array]],
        waves: Array,
        settings: Task,
        threads: bool = True,
    ) -> list[dict[str, Array]]:
        common = json.dumps(
            [self.slab.fingerprint, function.__name__, *settings], default=np.ndarray.tolist
        )
        keys = [
            hashlib.sha256(f"{common} {wave}".encode()).hexdigest()[:32] for wave in waves.tolist()
        ]
        missing = [number for number, key in enumerate(keys) if not self._recall(key)]
        missing.sort(key=lambda number: largest(waves[number]))  # the slowest first
        for chunk in np.array_split(missing, len(missing) // 500 + 1):  # their blocks take memory
            with single_threaded_blas():  # once woken, its threads spin on the workers' cores
                tasks = {n: (self.slab.at(waves[n]), *settings) for n in chunk.tolist()}
                self._keep(
                    self._executor.run(function, tasks, threads),
                    keys,
                    "transverse waves",
                    len(tasks),
                )
        return [self._memory[key] for key in keys]

    def stored(
        self, function: Callable[[Any], dict[str, Array]], tasks: Mapping[str, Any], label: str
    ) -> list[dict[str, Array]]:
        """Run tasks that have their own keys and threads: in turn, or each on a worker of Dask."""
        keys = list(tasks)
        missing = {n: tasks[key] for n, key in enumerate(keys) if not self._recall(key)}
        executor = self._executor if self._executor.remote else Executor(1)
        self._keep(executor.run(function, missing), keys, label, len(missing))
        return [self._memory[key] for key in keys]

    @property
    def is_fresh(self) -> bool:
        """Whether no wave has been computed yet."""
        return not self._memory

    @staticmethod
    def key(*settings: Any) -> str:
        return hashlib.sha256(json.dumps(settings).encode()).hexdigest()[:32]

    @property
    def threads(self) -> int | None:
        """Those that a task may use; None on a cluster, whose workers know their own."""
        return None if self._executor.remote else self._executor.workers

    def _keep(self, finished: Finished, keys: list[str], label: str, total: int) -> None:
        for number, answer in track(finished, label, total):
            if isinstance(answer, Exception):
                raise answer
            self._memory[keys[number]] = answer
            self.computed += 1
            self._write(keys[number])

    def mean(
        self, function: Callable[[Array], tuple[Array, Array]], scale: Callable[[Array], Array]
    ) -> ZoneMean:
        with single_threaded_blas():
            return zone_mean(
                function, self.slab.metric, self.slab.symmetries, scale, _MOST_WAVES, self.slab.cuts
            )

    def _recall(self, key: str) -> bool:
        if key in self._memory:
            self._write(key)
        elif arrays := self.store.read(key):
            self._memory[key] = arrays
            self._written.add(key)
            self.reused += 1
        return key in self._memory

    def _write(self, key: str) -> None:
        if key not in self._written:
            self.store.write(key, self._memory[key])
            self._written.add(key)


def sampled_wave(task: Task) -> dict[str, Array]:
    wave, *settings = task
    return dict(vars(wave.sampled(*settings)))


def transmitted_wave(task: Task) -> dict[str, Array]:
    wave, frequencies = task
    return {"values": wave.transmission(frequencies)}


def counted_wave(task: Task) -> dict[str, Array]:
    wave, bounds = task
    return {"values": wave.mode_counts(bounds)}
