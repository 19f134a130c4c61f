"""The output of LAMMPS's ``dynamical_matrix``. It is mass-weighted, and names no units or atoms."""

import re
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from junction.errors import InputError, choice
from junction.materials.formats.base import (
    Format,
    Job,
    Material,
    head,
    nearest_elements,
    unweighted,
)
from junction.materials.hessians import read_structure
from junction.materials.source import in_unit, weighed
from junction.reading.program_output import Output
from junction.reading.quantities import quantities
from junction.runtime import checks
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
    "*.xyz",
)


def _atoms(job: Job) -> Any:
    """ASE takes every atom of a data file without masses for hydrogen, so that is caught here."""
    if job.structure is None:
        job.structure = job.beside(*_STRUCTURES)
    path = Path(job.structure) if isinstance(job.structure, str | PathLike) else None
    text = head(job.using(path)) if path else ""
    dump = text.startswith("ITEM:")
    if path is None or not (dump or re.search(r"^\s*\d+\s+atom types", text, re.MULTILINE)):
        return job.atoms()
    atoms, job.structure = read_structure(path, "lammps-dump-text" if dump else "lammps-data"), None
    atoms.pbc = True
    if re.search(
        r"^ITEM: ATOMS.*\b(element|mass)\b" if dump else r"^\s*Masses\b", text, re.MULTILINE
    ):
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
        0,
        len(output.lines),
        size**2,
        f"the matrix of {len(atoms)} atoms",
        lambda line: line.partition("#")[0],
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
