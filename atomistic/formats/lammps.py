"""The output of LAMMPS's ``dynamical_matrix``. It is mass-weighted, and names no units or atoms."""

import math
import re
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from atomistic.constants.source import in_unit, weighed
from atomistic.formats.base import (
    Format,
    Job,
    Material,
    head,
    nearest_elements,
    unweighted,
)
from atomistic.structures.reading import read_structure
from junction.errors import InputError, choice
from junction.numerics.arrays import Array
from junction.reading.program_output import Output
from junction.reading.quantities import quantities
from junction.runtime import checks
from junction.runtime.extras import optional
from junction.units import HESSIAN_UNITS, PHYSICAL

_UNITS = {
    "eskm": (PHYSICAL.time / 1000) ** 2,
    "metal": 1.0,
    "real": HESSIAN_UNITS["kcal/mol/angstrom^2"],
}
_STRUCTURES = (
    "config",
    "replicated_atoms.xyz",
    "data.*",
    "*.data",
    "*.lmp",
    "*.lammps",
    "poscar",
    "dump.*",
    "*.dump",
    "*.lammpstrj",
    "*.xyz",
)


def _column(output: Output, rows: range, identity: int, column: int) -> list[str]:
    """Return the words of a column in the order of the atoms' IDs, which is that of the matrix."""
    table = []
    for index in rows:
        words = output.line(index).split()
        if len(words) <= max(identity, column):
            raise output.error(index, "an atom belongs here; the file is cut or damaged")
        table.append((output.values(index, 1, words[identity])[0], words[column]))
    return [word for _, word in sorted(table)]


def _by_type(output: Output, title: str) -> dict[str, tuple[int, str]]:
    """Return a section of two columns: for each type, the index of its line and its entry."""
    entries = {}
    for start in output.find_all(rf"^\s*{title}\b")[-1:]:
        for index in range(start + 2, len(output.lines)):
            if len(words := output.lines[index].partition("#")[0].split()) != 2:
                break
            entries[words[0]] = index, words[1]
    return entries


def _mend_labels(output: Output, atoms: Any) -> None:
    """ASE sorts the positions by ID, but not the types if they are given by their labels."""
    labels = _by_type(output, "Atom Type Labels")
    types = {label: output.count(index, kind) for kind, (index, label) in labels.items()}
    first = output.find(r"^\s*Atoms\b", "a list of atoms") + 2 if types else 0
    words = output.line(first).partition("#")[0].split()
    if not (columns := [n for n, word in enumerate(words) if word in types]):
        return
    named = _column(output, range(first, first + len(atoms)), 0, columns[0])
    if not set(named) <= types.keys():
        raise output.error(first, "an atom in this list has a type without a label")
    atoms.arrays["type"] = np.array([types[label] for label in named])
    weights = {
        output.count(index, kind): output.values(index, 1, mass)[0]
        for kind, (index, mass) in _by_type(output, "Masses").items()
    }
    if weights:
        masses = [weights.get(types[label], 0.0) for label in named]
        atoms.set_masses(checks.masses(f"The masses in {output.path}", masses, len(atoms)))
        known = optional("ase.data", "atoms").atomic_numbers
        guesses = nearest_elements(atoms.get_masses())
        atoms.numbers = [known.get(*pair) for pair in zip(named, guesses, strict=True)]


def _masses_of_dump(job: Job, output: Output, atoms: Any) -> bool:
    """Set the masses, and return whether the dump tells them. ASE rounds them to an element's."""
    start = output.find(r"^ITEM: ATOMS", "a list of atoms")
    names, rows = output.lines[start].split()[2:], range(start + 1, start + 1 + len(atoms))
    if "id" not in names:
        job.assumed.append("The dump has no column id; its atoms were taken to be in that order.")
    if "mass" in names:
        column = names.index("mass")
        words = (
            _column(output, rows, names.index("id"), column)
            if "id" in names
            else [output.lines[n].split()[column] for n in rows]
        )
        masses: Array = np.array(output.values(start, len(atoms), " ".join(words)))
        atoms.set_masses(checks.masses(f"The masses in {output.path}", masses, len(atoms)))
        if "element" not in names or _unnamed(atoms):
            atoms.numbers = nearest_elements(masses)
        return True
    if "element" not in names or (_unnamed(atoms) and len(set(atoms.arrays.get("type", []))) > 1):
        return False
    job.assume_standard_masses()
    return True


def _unnamed(atoms: Any) -> bool:
    """Without dump_modify element, LAMMPS calls every atom C."""
    return set(atoms.symbols) == {"C"}


def _atoms(job: Job) -> Any:
    """ASE takes every atom of a data file without masses for hydrogen, so that is caught here."""
    if job.structure is None:
        job.structure = job.companion(*_STRUCTURES)
    path = Path(job.structure) if isinstance(job.structure, str | PathLike) else None
    text = head(job.using(path)) if path else ""
    dump = text.startswith("ITEM:")
    if path is None or not (dump or re.search(r"^\s*\d+\s+atom types", text, re.MULTILINE)):
        atoms = job.atoms()
        if path is not None and not atoms.cell.any():
            job.assumed.append(
                f"{path.name} has no cell, so its atoms were taken for a molecule. If the run was "
                "periodic, give a data or dump file as structure=."
            )
        return atoms
    atoms, job.structure = read_structure(path, "lammps-dump-text" if dump else "lammps-data"), None
    output = Output(path)
    if not dump:
        _mend_labels(output, atoms)
    if not (dump and output.find_all(r"^ITEM: BOX BOUNDS.* [pfsm]{2}\b")):
        atoms.pbc = True  # only a dump names its boundaries
    if _masses_of_dump(job, output, atoms) if dump else output.find_all(r"^\s*Masses\b"):
        return atoms
    if job.masses is None:
        raise InputError(
            f"{path} has no masses, and so no elements; give masses=, one for each type or each "
            "atom."
        )
    types, masses = (
        atoms.arrays.get("type", atoms.numbers),
        quantities("masses", job.masses, "mass", True),
    )
    job.masses = checks.masses(
        "masses", masses[types - 1] if masses.shape == (types.max(),) else masses, len(atoms)
    )
    atoms.numbers = nearest_elements(job.masses)
    job.assumed.append("The elements were guessed from the masses.")
    return atoms


def _read(job: Job) -> Material:
    output = Output(job.path)
    atoms = _atoms(job)
    if job.masses is not None:  # they are those of the run, which its matrix was divided by
        atoms, job.masses = weighed(atoms, job.masses), None
    size = 3 * len(atoms)
    numbers = output.numbers(
        0, len(output.lines), None, "the matrix", lambda line: line.partition("#")[0]
    )
    if numbers.size != size**2:
        held = math.isqrt(numbers.size // 9)
        raise output.error(
            len(output.lines),
            f"the matrix is that of {held} atoms, but the structure has {len(atoms)}; run "
            "dynamical_matrix on the group all, or give the structure of that run"
            if 0 < 9 * held**2 == numbers.size
            else f"the matrix of {len(atoms)} atoms ends here with {numbers.size} numbers, where "
            f"{size**2} belong; the file is cut or damaged",
        )
    job.units = choice("LAMMPS units", job.options.get("units", "eskm"), _UNITS)
    weighted = numbers.reshape(size, size) * _UNITS[job.units]
    if "units" not in job.options:
        if in_unit(np.abs(weighted).sum(axis=1).max(), "THz") < 3:
            raise InputError(
                f"{job.path} names no units, and is too small for 'eskm'; give units='metal' or "
                "'real' for the style 'regular', or 'eskm'."
            )
        job.assumed.append(
            "The file names no units; the style 'eskm' was assumed. If not, give units='metal' "
            "or 'real'."
        )
    job.units += ", mass-weighted"
    matrix = unweighted(weighted, atoms.get_masses())
    return job.from_matrix(atoms, matrix, output, lambda row: row * len(output.lines) // size)


FORMAT = Format(
    "lammps", _read, lambda name, _: name in ("dyn.form", "dynmat.dat"), ("units",), ("eskm",)
)
