"""The operations of a space group that a set of force constants obeys."""

from dataclasses import dataclass

import numpy as np

from atomistic.calculators.displacements import SpaceGroup
from atomistic.constants.force_constants import ForceConstants
from atomistic.structures.connectivity import locate
from junction.numerics.arrays import Array, largest


@dataclass(frozen=True, eq=False)
class Operation:
    """It takes atom a in the cell R to atom ``sites[a]`` in the cell ``R @ lattice + cells[a]``.

    Row vectors are multiplied by ``rotation``.
    """

    rotation: Array
    lattice: Array
    sites: Array
    cells: Array

    def moved(self, constants: ForceConstants) -> ForceConstants:
        return constants.rotated(self.rotation).mapped(constants.atoms, self.sites, self.rotation)


def obeyed(constants: ForceConstants, slack: float = 1e-4) -> list[Operation]:
    """Return the operations that keep the atoms, their masses and their constants."""
    atoms, group = constants.atoms, SpaceGroup.of(constants.atoms)
    cell, operations = np.array(atoms.cell.complete()), []
    for rotation, shift in zip(group.rotations, group.shifts, strict=True):
        sites, cells, misses = locate(atoms, atoms.positions @ rotation + shift)
        if largest(misses) > 1e-2 or largest(atoms.get_masses()[sites] - atoms.get_masses()) > 1e-9:
            continue
        operation = Operation(
            rotation, (cell @ rotation @ np.linalg.inv(cell)).round().astype(int), sites, cells
        )
        gaps = constants.merged(operation.moved(constants).scaled(-1)).values
        operations += [operation] * (largest(gaps) <= slack * largest(constants.values))
    return operations
