"""A periodic crystal, and the junction that it forms along one of its axes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from junction.errors import InputError, ValidityWarning, warn
from junction.materials.dipoles import Dipoles
from junction.materials.hessians import DISPLACEMENT, force_responses, read_structure
from junction.materials.lattice import (
    CellBlocks,
    blocks_of_pairs,
    blocks_of_supercell,
    matrix_at,
    pairs_of_blocks,
    primitive_lattice,
    smaller_cell,
)
from junction.materials.layers import Layers
from junction.materials.partition import atomistic_junction
from junction.materials.phonopy_files import load_phonopy
from junction.materials.source import Source, in_unit, weighed
from junction.numerics.arrays import Array, adjoint, largest
from junction.reading.quantities import quantities
from junction.runtime import checks
from junction.runtime.files import Location
from junction.runtime.limits import require_center_fits
from junction.system import Junction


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
    unresolved
        The largest force constant at the edge of the supercell, relative to the largest between
        two atoms; infinite if there was no supercell, and the cell is too small to stand for one.
    dipoles
        Of a polar crystal. ``frequencies`` has their whole range, and ``blocks`` that of the
        supercell.
    """

    atoms: Any
    blocks: CellBlocks = field(repr=False)
    unresolved: float = field(default=0.0, repr=False)
    dipoles: Dipoles | None = field(default=None, repr=False)
    source: Source = field(default=Source(), repr=False)

    @classmethod
    def from_phonopy(cls, source: Any = None, **files: Location | ArrayLike | None) -> "Crystal":
        """Read phonopy's files, in the units of their calculator.

        ``source`` is a ``phonopy_params.yaml`` (compressed or not), or a ``Phonopy`` object. The
        keywords are ``force_sets``, ``force_constants`` (text or HDF5, full or compact), and in
        place of a source ``unitcell``, ``supercell``, ``primitive`` and ``calculator``.
        ``symprec`` goes to phonopy.
        """
        atoms, large, origins, rows, _ = load_phonopy(source, files)
        return cls(atoms, *blocks_of_supercell(atoms, large, origins, rows))

    @classmethod
    def from_calculator(
        cls,
        structure: Any,
        calculator: Any,
        supercell: Sequence[int],
        displacement: float = DISPLACEMENT,
    ) -> "Crystal":
        """Displace the atoms of a unit cell in a ``supercell``, under an ASE calculator."""
        atoms, counts = (
            read_structure(structure).copy(),
            np.array(whole_numbers("supercell", supercell, 3)),
        )
        spanned = atoms.cell.lengths() > 0
        if (counts[~spanned] > 1).any():
            raise InputError(
                f"supercell is {supercell!r}, but the cell has no vector along some of these "
                "directions; give 1 there."
            )
        atoms.pbc = spanned & (atoms.pbc | (counts > 1))
        large = atoms.repeat(counts)
        groups = [[atom] for atom in range(len(atoms))]
        rows = force_responses(large, calculator, groups, displacement).swapaxes(1, 2)
        return cls(atoms, *blocks_of_supercell(atoms, large, large.positions[: len(atoms)], rows))

    @property
    def gamma_only(self) -> bool:
        """Whether the force constants say nothing about any other wave vector."""
        return math.isinf(self.unresolved)

    @property
    def hessian(self) -> Array:
        """The force constants at Γ in eV/Å², shape (3n, 3n)."""
        return matrix_at(self.blocks, np.zeros(3)).real

    def frequencies(self, q: ArrayLike = (0, 0, 0), unit: str = "THz") -> Array:
        """Return the rising frequencies at wave vectors of shape (..., 3); imaginary ones negative.

        ``q`` is in reduced coordinates of ``atoms.cell``.
        """
        waves = checks.array("q", q)
        if waves.shape[-1:] != (3,):
            raise InputError(f"q has shape {waves.shape}; give three reduced coordinates.")
        if self.gamma_only and largest(waves - waves.round()) > 1e-9:
            self.require_resolved()
        root, polar = np.sqrt(np.repeat(self.atoms.get_masses(), 3)), self.dipoles
        squares = []
        for wave in waves.reshape(-1, 3):
            matrix = (
                matrix_at(polar.short_range, wave) + polar.at(wave)
                if polar
                else matrix_at(self.blocks, wave)
            )
            squares.append(
                np.linalg.eigvalsh((matrix + adjoint(matrix)) / (2 * np.outer(root, root)))
            )
        return in_unit(np.reshape(squares, (*waves.shape[:-1], root.size)), unit)

    def with_masses(self, masses: object) -> "Crystal":
        """Return a copy with one mass for all, one for each atom, or some by element."""
        return replace(self, atoms=weighed(self.atoms, masses))

    def primitive(self, symprec: float = 1e-3) -> "Crystal":
        """Return the crystal in a smallest cell; atoms within ``symprec`` (Å) count as copies."""
        return self.in_cell(primitive_lattice(self.atoms, checks.positive("symprec", symprec)))

    def repeated(self, counts: Sequence[int]) -> "Crystal":
        """Return the same crystal, described by a cell of that many of its own."""
        large = self.atoms.repeat(whole_numbers("counts", counts, 3))
        first, vectors, constants = pairs_of_blocks(self.atoms, self.blocks)
        copies = len(large) // len(self.atoms)
        first = (first + len(self.atoms) * np.arange(copies)[:, None]).ravel()
        blocks = blocks_of_pairs(
            large, first, np.tile(vectors, (copies, 1)), np.tile(constants, (copies, 1, 1))
        )
        return replace(self, atoms=large, blocks=blocks, dipoles=None)

    def in_cell(self, lattice: Array) -> "Crystal":
        """Return the crystal in a cell that tiles its own, with the mean of the force constants."""
        if np.allclose(lattice, self.atoms.cell, atol=1e-8):
            return self
        small, owner = smaller_cell(self.atoms, lattice)

        def reduced(blocks: CellBlocks) -> CellBlocks:
            first, vectors, constants = pairs_of_blocks(self.atoms, blocks)
            return blocks_of_pairs(
                small, owner[first], vectors, constants * len(small) / owner.size, 0.1
            )

        blocks, polar = reduced(self.blocks), self.dipoles
        before, after = (
            sum(float(np.sum(b**2)) for b in own.values()) for own in (self.blocks, blocks)
        )
        if (spread := math.sqrt(max(0.0, 1 - after * owner.size / len(small) / before))) > 0.02:
            warn(
                f"The force constants differ by {spread:.0%} between copies of the smaller cell, "
                "and were averaged; check that the atoms are in the order of the calculation.",
                ValidityWarning,
            )
        if polar is not None:
            charges = polar.charges[np.unique(owner, return_index=True)[1]]
            grid = tuple(max(points, 2) for points in polar.grid)
            polar = replace(
                polar,
                atoms=small,
                short_range=reduced(polar.short_range),
                charges=charges,
                grid=grid,
            )
        return replace(self, atoms=small, blocks=blocks, dipoles=polar)

    def require_resolved(self) -> None:
        """Refuse a cell that gives Γ only. Warn of what else limits its leads."""
        if self.gamma_only:
            raise InputError(
                "These force constants hold Γ only: their cell is so small that an atom's "
                "nearest neighbours are images of one another, so they give no dispersion and no "
                "lead. Compute them in a larger supercell."
            )
        remarks = []
        if self.unresolved > 0.25:
            remarks.append(
                f"Force constants of up to {self.unresolved:.0%} of the largest reach the edge of "
                "the supercell, so the dispersion is rough between the supercell's own wave "
                "vectors. Use a larger one."
            )
        if self.dipoles is not None:
            remarks.append(
                "A lead has force constants of finite range, so the dipoles act only within the "
                "supercell, and there is no LO–TO splitting at Γ."
            )
        for remark in remarks:
            warn(remark, ValidityWarning)

    @property
    def axes(self) -> list[int]:
        """The lattice vectors along which force constants join the cells."""
        return [axis for axis in range(3) if any(cell[axis] for cell in self.blocks)]

    def layer_thickness(self, axis: int = 0) -> int:
        """Return how many cells along ``axis`` the force constants reach: a lead's layer."""
        axis = checks.index("axis", axis, 3, "the lattice vectors")
        thickness = max(abs(cell[axis]) for cell in self.blocks)
        if not thickness:
            raise InputError(
                f"No force constant joins the cells along axis {axis}; choose from {self.axes}."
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
        pinning: float | str | None = None,
    ) -> Junction:
        """Return ``cells`` cells of the crystal between two semi-infinite halves of it.

        Heat flows along the lattice vector ``axis``. The other two directions are periodic, with
        a period of ``transverse`` cells. The center is one layer long by default, and ``masses``
        replaces those of its atoms. ``pinning`` is as in ``atomistic_junction``.
        """
        self.require_resolved()
        thickness = self.layer_thickness(axis)
        length = thickness if cells is None else checks.integer("cells", cells, minimum=thickness)
        shape = whole_numbers("transverse", transverse, 2)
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
        junction = atomistic_junction(
            atoms, matrix, center, leads, t_center, weights, sum_rule, pinning=pinning
        )
        # Sections must be parallel to the periodic directions, also in an oblique cell.
        assert junction.structure is not None
        normal = np.linalg.inv(atoms.cell.complete())[:, int(axis)]
        report = (*self.source.assumed, *junction.structure.report)
        return junction.replace(
            structure=replace(
                junction.structure, axis=normal, report=report, periodic_across=len(self.axes) > 1
            )
        )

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
        atoms = self.atoms[np.tile(np.arange(len(self.atoms)), len(cells))]
        shifts = np.array(cells) @ np.array(self.atoms.cell.complete())
        atoms.positions = (shifts[:, None] + self.atoms.positions).reshape(-1, 3)
        atoms.cell, atoms.pbc = self.atoms.cell, False
        return atoms, matrix.reshape(len(cells) * size, -1)


def whole_numbers(name: str, values: object, length: int) -> list[int]:
    numbers = checks.array(name, values)
    if numbers.shape != (length,):
        raise InputError(f"{name} is {values!r}; give {length} whole numbers.")
    return [checks.integer(name, number, minimum=1) for number in numbers]
