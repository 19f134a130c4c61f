"""The calls of a calculator: each kept as it finishes, and spread over cores or a cluster."""

import hashlib
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from atomistic.calculators.evaluation import (
    Results,
    _evaluated,
)
from atomistic.structures.kinds import kinds_of
from junction.errors import InputError, choice
from junction.numerics.arrays import Array, largest
from junction.reading.archives import ArrayStore
from junction.runtime import checks
from junction.runtime.executors import Executor
from junction.runtime.files import Location
from junction.runtime.progress import track

STORE_VERSION = 1
_REMEMBERED = 5000  # atoms; the forces on more are not held in memory


class ForceCalls:
    """An ASE calculator whose calls are costly. It is taken wherever a calculator is.

    Parameters
    ----------
    calculator
        An ASE calculator, or ``ForceCalls``.
    store
        A folder that gets one file for each finished call, so that a killed run resumes. It may be
        shared between calculators: one extra call for each set of elements tells them apart.
    workers, client, scheduler
        Local processes or Dask, as in ``sweep``. By default all calls are made in this process.
    symmetry
        Displace only what the space group leaves independent. Turn it off if the calculator has
        less symmetry than the atoms, as in an external field.

    Attributes
    ----------
    made, reused
        How many calls were made, and how many were read from the store.
    """

    def __init__(
        self,
        calculator: Any,
        *,
        store: Location | None = None,
        workers: int | None = None,
        client: Any = None,
        scheduler: str | None = None,
        symmetry: bool = True,
    ) -> None:
        if not hasattr(calculator, "get_forces") or isinstance(calculator, type):
            raise InputError(
                f"calculator is {calculator!r}; give an ASE calculator, such as EMT()."
            )
        self.calculator, self.symmetry = calculator, checks.flag("symmetry", symmetry)
        alone = workers is None and client is None and scheduler is None
        self._executor = Executor(1 if alone else workers, client, scheduler)
        self._store = ArrayStore(store, STORE_VERSION)
        self._memory: dict[str, Results] = {}
        self._identities: dict[frozenset[int], str] = {}
        self.made = self.reused = 0

    @classmethod
    def of(cls, calculator: Any, **options: Any) -> "ForceCalls":
        """Wrap a calculator, unless that is done.

        :meta private:
        """
        for name in options:
            choice("argument", name, ["store", "workers", "client", "scheduler", "symmetry"])
        if not isinstance(calculator, cls):
            return cls(calculator, **options)
        if any(value is not None for value in options.values()):
            raise InputError(f"Give {' and '.join(options)} to the ForceCalls, not beside it.")
        return calculator

    def get_forces(self, atoms: Any) -> Array:
        """Return the forces on some atoms in eV/Å, shape (atoms, 3).

        Parameters
        ----------
        atoms
            ASE ``Atoms``.
        """
        return self.results([atoms])[0]["forces"]

    def results(self, structures: Sequence[Any], *wanted: str, label: str = "") -> list[Results]:
        """Return each structure's ``forces``, and its ``energy`` or ``stress`` if wanted.

        :meta private:
        """
        keys = [_digest(own, *wanted, self._identity(own)) for own in structures]
        found = {key: own for key in keys if (own := self._memory.get(key) or self._stored(key))}
        tasks = {
            keys.index(key): own
            for key, own in zip(keys, structures, strict=True)
            if key not in found
        }
        shared = self._executor.remote or min(self._executor.workers, len(tasks)) > 1
        finished = self._executor.run(partial(_evaluated, self.calculator, wanted, shared), tasks)
        for number, results in track(finished, label, len(tasks)) if label else finished:
            if isinstance(results, Exception):
                raise results
            found[keys[number]], self.made = results, self.made + 1
            self._store.write(keys[number], results)
        self._memory |= {key: own for key, own in found.items() if len(own["forces"]) < _REMEMBERED}
        return [found[key] for key in keys]

    def _identity(self, atoms: Any) -> str:
        """No attribute says what a calculator computes, so it is known by its forces."""
        elements = frozenset(atoms.numbers.tolist())
        if self._store.folder and elements not in self._identities:
            probe = atoms.copy()
            probe.positions += np.random.default_rng(0).uniform(-0.1, 0.1, (len(atoms), 3))
            name = _digest(probe)
            probe.positions += np.random.default_rng().uniform(0, 1e-6, 3)  # past its own cache
            ((_, own),) = self._executor.run(
                partial(_evaluated, self.calculator, (), False), {0: probe}
            )
            if isinstance(own, Exception):
                raise own
            self.made, number, allowed = self.made + 1, 0, 1e-4 * largest(own["forces"]) + 1e-12
            while (known := self._store.read(f"{name}-{number}")) and largest(
                known["forces"] - own["forces"]
            ) > allowed:
                number += 1
            if not known:
                self._store.write(f"{name}-{number}", known := own)
            self._identities[elements] = hashlib.sha256(known["forces"].tobytes()).hexdigest()
        return self._identities.get(elements, "")

    def _stored(self, key: str) -> Results:
        found = self._store.read(key)
        self.reused += bool(found)
        return found


class KeptCalculator:
    """Holds a calculator for anharmonic constants. Many cannot be pickled, so a copy is empty."""

    def __init__(self, calculator: Any = None) -> None:
        self._calculator = calculator

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()

    def calls(self, work: str) -> ForceCalls:
        if self._calculator is None:
            raise InputError(
                f"{work} needs a calculator or third-order constants. A file of harmonic ones has "
                "neither, and a pickled object has lost its calculator."
            )
        return ForceCalls.of(self._calculator)


def _digest(atoms: Any, *words: str) -> str:
    digest = hashlib.sha256(" ".join(words).encode())
    for values in (atoms.positions, atoms.cell[:], atoms.pbc, kinds_of(atoms)):
        digest.update((np.round(np.array(values, float), 11) + 0.0).astype("<f8").tobytes())
    return digest.hexdigest()[:32]
