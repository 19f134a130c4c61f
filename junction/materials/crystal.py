"""A periodic crystal, and the junction that it forms along one of its axes."""

import dataclasses
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from junction.errors import InputError
from junction.materials.hessians import DISPLACEMENT, force_responses, read_structure
from junction.materials.partition import Layers, atomistic_junction
from junction.materials.phonopy_files import load_phonopy
from junction.numerics.arrays import Array, largest
from junction.reading.quantities import quantities
from junction.runtime import checks
from junction.runtime.extras import optional
from junction.runtime.files import Location
from junction.runtime.limits import require_center_fits
from junction.system import Junction

_EQUALLY_FAR = 1e-5  # Å


@dataclass(frozen=True, eq=False)
class Crystal:
    """A unit cell and its force constants to every other cell.

    Attributes
    ----------
    atoms
        The unit cell, as ASE ``Atoms``.
    blocks
        For each lattice vector, as three whole numbers: the force constants in eV/Å² from the
        cell at the origin (rows) to that cell.
    """

    atoms: Any
    blocks: dict[tuple[int, ...], Array] = field(repr=False)

    @classmethod
    def from_phonopy(cls, source: Any = None, **files: Location | ArrayLike | None) -> "Crystal":
        """Read phonopy's files, in the units of their calculator.

        ``source`` is a ``phonopy_params.yaml`` (compressed or not), or a ``Phonopy`` object. The
        keywords are ``force_sets``, ``force_constants`` (text or HDF5, full or compact), and in
        place of a source ``unitcell``, ``supercell``, ``primitive`` and ``calculator``.
        """
        return cls._from_supercell(*load_phonopy(source, files))

    @classmethod
    def from_calculator(
        cls,
        structure: Any,
        calculator: Any,
        supercell: Sequence[int],
        displacement: float = DISPLACEMENT,
    ) -> "Crystal":
        """Displace the atoms of a unit cell in a ``supercell``, under an ASE calculator."""
        atoms = read_structure(structure)
        large = atoms.repeat(_counts("supercell", supercell, 3))
        groups = [[atom] for atom in range(len(atoms))]
        rows = force_responses(large, calculator, groups, displacement).swapaxes(1, 2)
        return cls._from_supercell(atoms, large, large.positions[: len(atoms)], rows)

    @classmethod
    def _from_supercell(cls, atoms: Any, large: Any, origins: Array, rows: Array) -> "Crystal":
        """``rows[a, j]`` joins atom a, standing at ``origins[a]``, to atom j of the supercell.

        Each goes to the nearest periodic images of j in equal shares, as in phonopy.
        """
        geometry = optional("ase.geometry", "atoms")
        lattice = np.array(atoms.cell.complete())
        reduced = geometry.minkowski_reduce(large.cell.complete(), large.pbc)[0]
        images = np.array(list(product(*([-1, 0, 1] if p else [0] for p in large.pbc)))) @ reduced
        count = len(atoms)
        blocks: dict[tuple[int, ...], Array] = defaultdict(lambda: np.zeros((count, 3, count, 3)))
        for a, (origin, row) in enumerate(zip(origins, rows, strict=True)):
            nearest = geometry.find_mic(large.positions - origin, large.cell, large.pbc)[0]
            for j in np.flatnonzero(np.abs(row).max(axis=(1, 2)) > 1e-10 * largest(rows)):
                candidates = nearest[j] + images
                lengths = np.linalg.norm(candidates, axis=1)
                shortest = candidates[lengths < lengths.min() + _EQUALLY_FAR]
                for vector in shortest:
                    cells = np.linalg.solve(
                        lattice.T, (atoms.positions[a] + vector - atoms.positions).T
                    ).T
                    b = np.abs(cells - cells.round()).sum(axis=1).argmin()
                    blocks[tuple(map(int, cells[b].round()))][a, :, b] += row[j] / len(shortest)
        return cls(
            atoms.copy(), {cell: block.reshape(3 * count, -1) for cell, block in blocks.items()}
        )

    def layer_thickness(self, axis: int = 0) -> int:
        """Return how many cells along ``axis`` the force constants reach: a lead's layer."""
        axis = checks.index("axis", axis, 3, "the lattice vectors")
        thickness = max(abs(cell[axis]) for cell in self.blocks)
        if not thickness:
            raise InputError(
                f"No force constant joins the cells along axis {axis}; choose another."
            )
        return thickness

    def junction(
        self,
        t_left: float,
        t_right: float,
        axis: int = 0,
        cells: int | None = None,
        transverse: Sequence[int] = (1, 1),
        t_center: float | None = None,
        masses: ArrayLike | None = None,
        sum_rule: bool = False,
    ) -> Junction:
        """Return ``cells`` cells of the crystal between two semi-infinite halves of it.

        Heat flows along the lattice vector ``axis``. The other two directions are periodic, with
        a period of ``transverse`` cells. The center is one layer long by default, and ``masses``
        replaces those of its atoms.
        """
        thickness = self.layer_thickness(axis)
        length = thickness if cells is None else checks.integer("cells", cells, minimum=thickness)
        shape = _counts("transverse", transverse, 2)
        per_cell = len(self.atoms) * shape[0] * shape[1]
        require_center_fits(3 * per_cell * (length + 4 * thickness))
        shape.insert(int(axis), length + 4 * thickness)
        atoms, matrix = self._slab(int(axis), shape)

        bounds = per_cell * np.cumsum([0, thickness, thickness, length, thickness, thickness])
        outer_left, left, center, right, outer_right = map(range, bounds[:-1], bounds[1:])
        weights = atoms.get_masses()
        if masses is not None:
            weights[center] = checks.masses(
                "masses", quantities("masses", masses, "mass", True), len(center)
            )
        leads = [
            Layers(left, outer_left, t_left, "left"),
            Layers(right, outer_right, t_right, "right"),
        ]
        junction = atomistic_junction(atoms, matrix, center, leads, t_center, weights, sum_rule)
        # Sections must be parallel to the periodic directions, also in an oblique cell.
        assert junction.structure is not None
        normal = np.linalg.inv(atoms.cell.complete())[:, int(axis)]
        return junction.replace(structure=dataclasses.replace(junction.structure, axis=normal))

    def _slab(self, axis: int, shape: list[int]) -> tuple[Any, Array]:
        """Return the atoms and Hessian of a block of cells that is open along ``axis``."""
        cells = sorted(product(*map(range, shape)), key=lambda cell: cell[axis])
        position = {cell: number for number, cell in enumerate(cells)}
        size = 3 * len(self.atoms)
        matrix = np.zeros((len(cells), size, len(cells), size))
        for cell, (offset, block) in product(cells, self.blocks.items()):
            other = np.add(cell, offset)
            if 0 <= other[axis] < shape[axis]:
                matrix[position[cell], :, position[tuple(other % shape)]] += block
        atoms = self.atoms.repeat((len(cells), 1, 1))
        shifts = np.array(cells) @ np.array(self.atoms.cell.complete())
        atoms.positions = (shifts[:, None] + self.atoms.positions).reshape(-1, 3)
        atoms.cell, atoms.pbc = self.atoms.cell, False
        return atoms, matrix.reshape(len(cells) * size, -1)


def _counts(name: str, values: object, length: int) -> list[int]:
    numbers = checks.array(name, values)
    if numbers.shape != (length,):
        raise InputError(f"{name} is {values!r}; give {length} whole numbers.")
    return [checks.integer(name, number, minimum=1) for number in numbers]
