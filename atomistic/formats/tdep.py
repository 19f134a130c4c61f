"""TDEP's ``outfile.forceconstant`` and ``outfile.forceconstant_thirdorder``, in eV and Å."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from atomistic.constants.crystal import Crystal
from atomistic.constants.findings import WORST_ASYMMETRY
from atomistic.constants.force_constants import ForceConstants
from atomistic.formats.base import Format, Job, Material
from atomistic.structures.reading import read_structure
from junction.errors import InputError
from junction.numerics.arrays import largest
from junction.reading.program_output import Output


def _listed(output: Output, cell: Path, order: int) -> tuple[ForceConstants, int]:
    """Return the constants, and the line that follows them. A line may end in a remark."""
    atoms, index = read_structure(cell, "vasp"), 0

    def take(lines: int, count: int) -> list[float]:
        nonlocal index
        index += lines
        return [
            value
            for n in range(index - lines, index)
            for value in output.values(n, count, " ".join(output.line(n).split()[:count]))
        ]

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
    if re.match(r"\s*[1-9]", "".join(output.lines[end : end + 1])):
        raise output.error(
            end,
            "the file is of a polar material, and holds only the part without the dipoles, which "
            "phonoflux cannot add in TDEP's way; extract the constants without --polar",
        )
    if constants.asymmetry() > WORST_ASYMMETRY * largest(constants.values):
        raise output.error(0, "the force constants are far from symmetric; the file is damaged")
    job.assume_standard_masses()
    return Crystal(constants.atoms, constants.blocks)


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
