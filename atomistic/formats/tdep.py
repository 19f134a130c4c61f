"""TDEP's ``outfile.forceconstant`` and ``outfile.forceconstant_thirdorder``, in eV and Å."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from atomistic.constants.crystal import Crystal
from atomistic.constants.findings import WORST_ASYMMETRY
from atomistic.constants.force_constants import ForceConstants
from atomistic.formats.base import Format, Job, Material
from atomistic.formats.born import Born
from atomistic.structures.connectivity import reduced_vectors
from atomistic.structures.reading import read_structure
from junction.errors import InputError
from junction.numerics.arrays import Array, largest
from junction.reading.program_output import Output
from junction.units import BOHR

_LEAST_WIDTH = 10.0  # Å, of the supercell within which a lead has the dipoles


def _listed(output: Output, cell: Path, order: int) -> tuple[ForceConstants, int]:
    """Return the constants, and the line that follows them."""
    atoms, index = read_structure(cell, "vasp"), 0

    def take(lines: int, count: int) -> list[float]:
        nonlocal index
        index += lines
        return [value for n in range(index - lines, index) for value in _leading(output, n, count)]

    if take(2, 1)[0] != len(atoms):
        raise output.error(0, f"{cell.name} has {len(atoms)} atoms; give the cell of this run")
    sites, cells, values, named = [], [], [], 3 if order == 3 else 1
    for atom in range(len(atoms)):
        for _ in range(output.count(index, str(take(1, 1)[0]))):
            sites.append([atom + 1, *take(named, 1)][-order:])
            if not set(sites[-1]) <= set(range(1, len(atoms) + 1)):
                raise output.error(index - 1, "the cell has no such atom")
            cells.append([0, 0, 0, *take(named, 3)][-3 * order :])
            values.append(take(3 ** (order - 1), 3))
    steps = np.reshape(cells, (-1, order, 3)).round().astype(int)
    # TDEP brings the atoms into the cell before it counts lattice vectors.
    atoms.set_scaled_positions(np.round(atoms.get_scaled_positions(False), 9) % 1)
    blocks = np.reshape(values, (-1, *[3] * order))
    return ForceConstants(
        atoms, np.array(sites, int) - 1, steps[:, 1:] - steps[:, :1], blocks
    ).merged(), index


def _read(job: Job) -> Material:
    cell = job.given_file("*") or job.companion("infile.ucposcar", "outfile.ucposcar", "*ucposcar*")
    if cell is None:
        raise InputError(f"{job.path} needs TDEP's infile.ucposcar; give it as structure=.")
    output = Output(job.path)
    constants, end = _listed(output, cell, 2)
    if constants.asymmetry() > WORST_ASYMMETRY * largest(constants.values):
        raise output.error(0, "the force constants are far from symmetric; the file is damaged")
    job.assume_standard_masses()
    crystal = Crystal(constants.atoms, constants.blocks)
    if not re.match(r"\s*[1-9]", "".join(output.lines[end : end + 1])):
        return crystal
    whole = _with_dipoles(crystal, output, end)
    return whole if job.takes_own_charges() else replace(whole, dipoles=None)


def _with_dipoles(crystal: Crystal, output: Output, start: int) -> Crystal:
    """A polar file lacks the dipoles' sum over waves, and gives its Ewald parameter in 1/bohr."""

    def rows(first: int, count: int, width: int) -> Array:
        lines = range(first, first + count)
        return np.array([_leading(output, index, width) for index in lines])

    if _leading(output, start, 1) != [3]:
        raise output.error(
            start, "TDEP has withdrawn this kind of polar correction; extract the constants again"
        )
    free, size = int(_leading(output, start + 5, 1)[0]), 9 * len(crystal.atoms)
    # Before the charges stand their free components, and the matrix that spreads those.
    charges = rows(start + 6 + free + size, size // 3, 3).reshape(-1, 3, 3)
    born = Born(charges, rows(start + 1, 3, 3), output.path)
    cell = np.array(crystal.atoms.cell)
    short = reduced_vectors(cell, np.ones(3, bool))
    width = max(2 * largest(crystal.constants.spans) + 0.1, _LEAST_WIDTH)
    supercell = short * np.ceil(width / np.linalg.norm(short, axis=1))[:, None]
    multiple = (supercell @ np.linalg.inv(cell)).round().astype(int)
    return born.added(crystal, (_leading(output, start + 4, 1)[0] / BOHR) ** 2, multiple)


def _leading(output: Output, index: int, count: int) -> list[float]:
    """Return the first numbers of a line, which may end in a remark."""
    return output.values(index, count, " ".join(output.line(index).split()[:count]))


def read_third_order(path: Path, cell: Any) -> ForceConstants:
    """``cell`` is the file of the unit cell."""
    return _listed(Output(path), cell, 3)[0]


FORMAT = Format(
    "tdep",
    _read,
    lambda name, text: (
        "How many atoms per unit cell" in text[:200] or name.endswith("file.forceconstant")
    ),
)
