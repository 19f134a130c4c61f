"""The long-range force constants of a polar crystal, as an Ewald sum in reciprocal space."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy import constants
from scipy.linalg import block_diag

from atomistic.constants.force_constants import ForceConstants
from atomistic.constants.lattice import blocks_of_supercell
from atomistic.structures.connectivity import locate
from junction.numerics.arrays import Array
from junction.runtime.extras import optional

_COULOMB = constants.e / (4 * np.pi * constants.epsilon_0 * constants.angstrom)  # eV Å
_LAST_EXPONENT = 14.0
SOLID = (2, 2, 2)
"""The ``grid`` that leaves no direction out of the sum."""


@dataclass(frozen=True, eq=False)
class Dipoles:
    """What must be added to ``short_range`` at each wave vector, in the way of Quantum ESPRESSO.

    Attributes
    ----------
    charges : (n, 3, 3)
        Born charges, with the direction of the field first.
    ewald
        The square of the wave number at which the sum is cut off smoothly, in 1/Å².
    grid
        The supercell of the calculation; a direction with 1 is left out of the sum.
    """

    atoms: Any
    short_range: Mapping[tuple[int, ...], Array]
    charges: Array
    dielectric: Array
    ewald: float
    grid: tuple[int, ...]

    @cached_property
    def constants(self) -> ForceConstants:
        """``short_range``."""
        return ForceConstants.from_blocks(self.atoms, self.short_range)

    def at(self, wave: Array) -> Array:
        """Return the dipoles' part in eV/Å², shape (3n, 3n); at Γ without the LO–TO splitting."""
        return np.asarray(self._sum(wave - np.round(wave)) - self._self_terms)

    @cached_property
    def _self_terms(self) -> Array:
        count = len(self.atoms)
        return np.asarray(
            block_diag(*self._sum(np.zeros(3)).real.reshape(count, 3, count, 3).sum(axis=2))
        )

    def in_supercell(self, multiple: Array, equally_far: float = 1e-3) -> ForceConstants:
        """Return the dipoles' part as it shows in the supercell ``multiple @ atoms.cell``."""
        atoms, count = self.atoms, len(self.atoms)
        cells = (_points_within(multiple) @ multiple).round()
        waves = _points_within(multiple.T)
        phases = np.exp(-2j * np.pi * cells @ waves.T) / len(cells)
        rows = np.tensordot(phases, [self.at(wave) for wave in waves], 1).real
        rows = rows.reshape(-1, count, 3, count, 3).transpose(1, 0, 3, 2, 4)
        large = optional("ase", "atoms").Atoms(
            positions=((cells @ atoms.cell[:])[:, None] + atoms.positions).reshape(-1, 3),
            cell=multiple @ atoms.cell[:],
            pbc=True,
        )
        rows = rows.reshape(count, -1, 3, 3)
        return blocks_of_supercell(atoms, large, atoms.positions, rows, equally_far)[0].constants

    def moved(self, atoms: Any, short_range: ForceConstants) -> "Dipoles":
        """Return the dipoles in another cell of the crystal, on which ``short_range`` stands."""
        same = np.allclose(atoms.cell, self.atoms.cell)
        return replace(
            self,
            atoms=atoms,
            short_range=short_range.blocks,
            charges=self.charges[locate(self.atoms, atoms.positions)[0]],
            grid=self.grid if same else SOLID,
        )

    def _sum(self, wave: Array) -> Array:
        reciprocal = 2 * np.pi * np.array(self.atoms.cell.reciprocal())
        weakest = np.linalg.eigvalsh(self.dielectric + self.dielectric.T)[0] / 2
        longest = math.sqrt(4 * _LAST_EXPONENT * self.ewald / weakest)
        reach = longest * self.atoms.cell.lengths() / (2 * np.pi)
        spans = [
            range(-int(n) - 1, int(n) + 2) if points > 1 else [0]
            for n, points in zip(reach, self.grid, strict=True)
        ]
        vectors = (np.array(list(product(*spans))) + wave) @ reciprocal
        screened = np.einsum("gi,ij,gj->g", vectors, self.dielectric, vectors)
        kept = (screened > 1e-14) & (screened < 4 * self.ewald * _LAST_EXPONENT)
        vectors, screened = vectors[kept], screened[kept]
        fields = (
            np.einsum("gi,aij->gaj", vectors, self.charges)
            * np.exp(1j * vectors @ self.atoms.positions.T)[..., None]
        )
        fields = fields.reshape(len(vectors), 3 * len(self.atoms))
        weights = (
            4
            * np.pi
            * _COULOMB
            / self.atoms.get_volume()
            * np.exp(-screened / (4 * self.ewald))
            / screened
        )
        matrix: Array = (fields.T * weights) @ fields.conj()
        return matrix


def _points_within(multiple: Array) -> Array:
    """Return the lattice points in a supercell, in its own reduced coordinates."""
    ase = optional("ase", "atoms")
    point = ase.Atoms("H", cell=np.eye(3), pbc=True)
    return np.asarray(
        optional("ase.build", "atoms").make_supercell(point, multiple).get_scaled_positions()
    )
