"""The calls of a calculator: each kept as it finishes, and spread over cores or a cluster."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from atomistic.calculators.copies import Snapshot, parts_of, works_on_files
from atomistic.calculators.evaluation import Results, evaluated
from atomistic.calculators.keys import declared_parameters, structure_key
from atomistic.calculators.store import CallStore
from atomistic.structures.kinds import telling_arrays
from junction.errors import InputError, choice, warn
from junction.numerics.arrays import Array
from junction.runtime import checks
from junction.runtime.executors import Executor
from junction.runtime.files import Location, writable_folder
from junction.runtime.progress import track

_REMEMBERED = 5000  # atoms; the forces on more are not held in memory


class ForceCalls:
    """An ASE calculator whose calls are costly. It is taken wherever a calculator is.

    Parameters
    ----------
    calculator
        An ASE calculator, or ``ForceCalls``.
    store
        A folder that gets one file for each finished call, so that a killed run resumes. It may be
        shared between calculators: their parameters, and one extra call for each set of elements
        in a run, tell them apart. A warning says when stored calls are not used, and why.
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

    _runs, _named = 0, frozenset[str]()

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
        self._folder = None if store is None else writable_folder(store).absolute()
        self._parameters: dict[str, str] | None = None
        self._memory: dict[str, Results] = {}
        self._store: CallStore | None = None
        self._snapshot: Snapshot | None = None
        self.made = self.reused = 0

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_parameters": None, "_store": None, "_snapshot": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        folder = getattr(state["_store"], "folder", None)  # where 737b19e kept it
        vars(self).update({"_folder": folder, **state, "_parameters": None})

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
        if self._parameters != (parameters := declared_parameters(self.calculator)):
            self._start(parameters)
        if self.symmetry and structures and (names := telling_arrays(structures[0])) - self._named:
            self._named |= names
            warn(
                f"The arrays {', '.join(sorted(names))} tell like atoms apart, which lowers the "
                "symmetry and costs calls. If the calculator does not read them, delete them from "
                "atoms.arrays."
            )
        try:
            return self._results(structures, wanted, label)
        finally:  # some calculators fill in their parameters as they run
            self._parameters = declared_parameters(self.calculator)

    @contextmanager
    def one_run(self) -> Iterator[None]:
        """Begin with a new probe, unless a run is under way: one structure may not feel a term.

        :meta private:
        """
        if self._store and not self._runs:
            self._store.forget_probes()
        self._runs += 1
        try:
            yield
        finally:
            self._runs -= 1

    def _start(self, parameters: dict[str, str]) -> None:
        """Forget what was found before, since the calculator is new or has been changed."""
        self._memory, self._snapshot, self._store = {}, self._pickled(), None
        if self._folder is not None:
            wraps_program = any(map(works_on_files, parts_of(self.calculator)[1:]))
            self._store = CallStore(self._folder, parameters, self._probed, wraps_program)

    def _pickled(self) -> Snapshot | None:
        if not self._executor.remote and self._executor.workers == 1:
            return None
        try:
            return Snapshot(self.calculator)
        except Exception as error:  # whatever a stranger's object holds may refuse
            complaint = (
                f"The calculator cannot be copied to other processes ({error!r}). One that opens "
                "a handle as it runs must be given before its first call."
            )
        if self._executor.remote:
            raise InputError(complaint)
        warn(f"{complaint} All calls are made in this process.")
        return None

    def _results(
        self, structures: Sequence[Any], wanted: Sequence[str], label: str
    ) -> list[Results]:
        keys = [structure_key(atoms, *wanted) for atoms in structures]
        known, tasks = {}, {}
        for key, number in {key: number for number, key in enumerate(keys)}.items():
            if key in self._memory:
                known[key] = self._memory[key]
            elif self._store and (stored := self._store.read(key, structures[number], wanted)):
                known[key], self.reused = stored, self.reused + 1
            else:
                tasks[number] = structures[number]
        finished = self._computed(tasks, wanted)
        for number, results in track(finished, label, len(tasks)) if label else finished:
            known[keys[number]] = results
            if self._store:
                self._store.write(keys[number], structures[number], results)
        self._memory |= {key: one for key, one in known.items() if len(one["forces"]) < _REMEMBERED}
        return [known[key] for key in keys]

    def _computed(
        self, tasks: Mapping[int, Any], wanted: Sequence[str]
    ) -> Iterator[tuple[int, Results]]:
        if self._snapshot is None:
            finished = Executor(1).run(partial(evaluated, self.calculator, wanted), tasks)
        else:
            finished = self._executor.run(partial(self._snapshot.evaluated, wanted), tasks)
        for number, results in finished:
            if isinstance(results, Exception):
                raise results
            self.made += 1
            yield number, results

    def _probed(self, atoms: Any, wanted: Sequence[str]) -> Results:
        return dict(self._computed({0: atoms}, wanted))[0]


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
