"""The output of LAMMPS's ``dynamical_matrix``. It is mass-weighted, and names no units or atoms."""

import math
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from atomistic.constants.source import in_unit, weighed
from atomistic.formats.base import Format, Job, Material, head, unweighted
from atomistic.structures.kinds import nearest_elements
from atomistic.structures.lammps import identify_elements, lammps_format
from atomistic.structures.reading import atoms_in_file
from junction.errors import InputError, choice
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
    "dump.*",
    "*.dump",
    "*.lammpstrj",
    "*.xyz",
)


def _atoms(job: Job) -> Any:
    """ASE takes every atom of a data file without masses for hydrogen, so that is caught here."""
    if job.structure is None:
        job.structure = job.companion(*_STRUCTURES)
    path = Path(job.structure) if isinstance(job.structure, str | PathLike) else None
    text = head(job.using(path)) if path else ""
    if path is None or not lammps_format(text):
        atoms = job.atoms()
        if path is not None and not atoms.cell.any():
            job.assumed.append(
                f"{path.name} has no cell, so its atoms were taken for a molecule. If the run was "
                "periodic, give a data or dump file as structure=."
            )
        return atoms
    atoms, job.structure = atoms_in_file(path), None
    if identify_elements(path, atoms, job.assumed):
        if "masses" not in atoms.arrays:
            job.assume_standard_masses()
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
