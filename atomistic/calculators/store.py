"""A folder of finished calls, which serves each calculator only its own.

No attribute says all that a calculator computes. So it is known by its declared parameters, and by
its answer to a probe: a run's first structure of each set of elements, with its atoms rattled.
"""

import hashlib
import json
import secrets
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from atomistic.calculators.evaluation import Results, flaw_of
from atomistic.calculators.keys import further_traits, standard_key, structure_key
from atomistic.structures.reading import unconstrained
from junction.errors import warn
from junction.numerics.arrays import Array, largest
from junction.reading.archives import ArrayStore
from junction.runtime.files import Location

STORE_VERSION = 2
_PROBE = "calculator"
_FAINT = 1e-6  # eV/Å; a probe with less force says nothing of its calculator
_ALIKE = 1e-4  # of the probe's largest force
_NOISY = 0.05  # of the same: no noise excuses a larger difference

Call = Callable[[Any, Sequence[str]], Results]


@dataclass(frozen=True)
class _Identity:
    """The name that marks one calculator's files, and why each other one's are not its own."""

    name: str
    others: Mapping[str, str]
    in_format_1: str = ""


class CallStore:
    """The stored calls of one calculator, which declares these ``parameters``.

    ``call`` computes a probe. A call's file is named ``<structure>-<calculator>.npz``, so it shows
    when a structure was computed before by another one.
    """

    def __init__(
        self, folder: Location, parameters: Mapping[str, str], call: Call, shares_folders: bool
    ) -> None:
        self._files, self._parameters, self._call = (
            ArrayStore(folder, STORE_VERSION),
            dict(parameters),
            call,
        )
        self._shares_folders = shares_folders
        self._identities: dict[frozenset[int], _Identity] = {}
        self._owners: dict[str, set[str]] = defaultdict(set)
        for key in self._files:
            start, _, owner = key.partition("-")
            self._owners[start].add(owner)
        self._told: set[str] = set()

    def read(self, key: str, atoms: Any, wanted: Sequence[str]) -> Results:
        """Return the results for the structure of this ``key``, or none if there are none."""
        if (identity := self._identity(atoms, wanted)) is None:
            return {}
        names = [f"{key}-{identity.name}"]
        if identity.in_format_1 and not further_traits(atoms):
            names.append(standard_key(atoms, *wanted, identity.in_format_1))
        for name in filter(self._files.__contains__, names):
            results = self._files.read(name)
            if results.keys() == {"forces", *wanted} and not flaw_of(results, len(atoms)):
                return results
            self._tell("some of their files are damaged, or hold arrays of the wrong shape")
        for other in sorted(self._owners.get(key, set()) - {identity.name}):
            self._tell(identity.others.get(other, "the record of their calculator is lost"))
        return {}

    def write(self, key: str, atoms: Any, results: Results) -> None:
        if identity := self._identities.get(_elements(atoms)):
            self._files.write(f"{key}-{identity.name}", results)

    def forget_probes(self) -> None:
        self._identities.clear()

    def _tell(self, reason: str) -> None:
        if reason not in self._told:
            self._told.add(reason)
            warn(f"Force calls in {self._files.folder} are not used: {reason}. They are made anew.")

    def _identity(self, atoms: Any, wanted: Sequence[str]) -> _Identity | None:
        if _elements(atoms) not in self._identities:
            probe = _rattled(_with_like_neighbours(atoms))
            answer = self._answer(probe, wanted)
            if largest(answer["forces"]) < _FAINT:
                self._tell(
                    f"{atoms.get_chemical_formula()} feels no force by which to know the calculator"
                )
                return None
            again = cache(partial(self._answer, probe, wanted))
            name, others = self._recognised(structure_key(probe), answer, again)
            former = self._in_format_1(atoms, answer, again)
            self._identities[_elements(atoms)] = _Identity(name, others, former)
        return self._identities[_elements(atoms)]

    def _answer(self, probe: Any, wanted: Sequence[str]) -> Results:
        shifted = probe.copy()
        shifted.positions += np.random.default_rng().uniform(0, 1e-6, 3)  # past its own cache
        return self._call(shifted, wanted)

    def _recognised(
        self, probe: str, answer: Results, again: Callable[[], Results]
    ) -> tuple[str, dict[str, str]]:
        """Return this calculator's name in the store, and how the others there differ from it."""
        reasons = {}
        for name in sorted(self._owners[_PROBE]):
            if record := self._files.read(f"{_PROBE}-{name}"):
                parameters = json.loads(str(record.pop("parameters")))
                if changed := _changes(parameters, self._parameters):
                    reasons[name] = f"their calculator had {changed}"
                elif str(record.pop("probe")) != probe:
                    reasons[name] = "their calculator was recognised on another first structure"
                else:
                    reasons[name] = _disagreement(record, answer, again)
        if not (name := next((name for name, reason in reasons.items() if not reason), "")):
            name, parameters = secrets.token_hex(8), json.dumps(self._parameters)
            self._owners[_PROBE].add(name)
            self._files.write(
                f"{_PROBE}-{name}", {**answer, "probe": probe, "parameters": parameters}
            )
        return name, reasons

    def _in_format_1(self, atoms: Any, answer: Results, again: Callable[[], Results]) -> str:
        """Return the calculator's name in the files of format 1, if those can be trusted."""
        probe, reason = standard_key(_rattled(atoms)), ""
        for number in sorted(self._owners.get(probe, ())):
            record = self._files.read(f"{probe}-{number}")
            if _with_like_neighbours(atoms) is not atoms:
                reason = "format 1 could not tell calculators apart in a cell of so few atoms"
            elif further_traits(atoms):
                reason = "format 1 did not note atoms.info and further arrays"
            elif self._shares_folders:
                reason = "in format 1, parallel calls of a wrapped program shared one folder"
            elif record and not (reason := _disagreement(record, answer, again)):
                return hashlib.sha256(record["forces"].tobytes()).hexdigest()
        if reason:
            self._tell(reason)
        return ""


def _elements(atoms: Any) -> frozenset[int]:
    return frozenset(atoms.numbers.tolist())


def _with_like_neighbours(atoms: Any) -> Any:
    """An atom feels no force from its own images, so each element needs two in the cell."""
    lengths = np.where(atoms.pbc & (atoms.cell.lengths() > 0), atoms.cell.lengths(), np.inf)
    if min(Counter(atoms.numbers.tolist()).values()) > 1 or lengths.min() > 6.0:
        return atoms
    return unconstrained(atoms).repeat(1 + np.eye(3, dtype=int)[lengths.argmin()])


def _rattled(atoms: Any) -> Any:
    probe = atoms.copy()
    probe.positions += np.random.default_rng(0).uniform(-0.1, 0.1, (len(atoms), 3))
    return probe


def _changes(stored: Mapping[str, str], present: Mapping[str, str]) -> str:
    names = sorted(name for name in {*stored, *present} if stored.get(name) != present.get(name))
    return " and ".join(
        f"{name} = {stored.get(name, 'nothing')[:40]} for {present.get(name, 'nothing')[:40]}"
        for name in names[:3]
    )


def _disagreement(stored: Results, answer: Results, again: Callable[[], Results]) -> str:
    """Say how two answers differ, unless that is within rounding or the calculator's noise."""
    count, scale = len(answer["forces"]), largest(answer["forces"])
    if flaw_of(stored, count):
        return "the record of their calculator is damaged"

    def distance(other: Results, name: str) -> float:
        difference: Array = other[name] - answer[name]
        return largest(difference) / (count if name == "energy" else 1)

    for name in sorted(stored.keys() & answer.keys(), key="forces".__ne__):
        apart = distance(stored, name)
        # One repeat may understate the noise, hence the margin.
        if apart > _ALIKE * scale and (
            apart > _NOISY * scale
            or apart > 8 * max(distance(again(), "forces"), distance(again(), name))
        ):
            return (
                f"their calculator's {name} on a test structure differed by {apart:.2g}, where "
                f"the largest force is {scale:.2g} eV/Å"
            )
    return ""
