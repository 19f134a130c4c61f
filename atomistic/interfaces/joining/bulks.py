"""One side's crystal: relaxed, turned to the plane, strained, and with its force constants."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from atomistic.calculators.force_calls import ForceCalls
from atomistic.constants.crystal import Crystal
from atomistic.interfaces.cells.planes import normal_of, plane_cell, whole_indices
from atomistic.interfaces.joining.relaxation import relaxed
from atomistic.structures.cells import call_spglib, primitive_lattice, smaller_cell
from atomistic.structures.connectivity import in_one_piece, neighbours, reduced_vectors
from atomistic.structures.kinds import kinds_of
from atomistic.structures.reading import read_structure
from junction.errors import AccuracyError, InputError, ValidityWarning, warn
from junction.numerics.arrays import Array, largest

VACUUM = 16.0  # Å
_GIGAPASCAL = 1 / 160.2176634  # in eV/Å³
_NOTABLE_RELAXATION = 0.02  # of a length; a good potential or functional misses it by less
_TAIL = 0.01  # the share of Σ|Φ|(r·n)² that may be cut off; sound speeds change by under half of it
_WIDTHS = (12.0, 16.5)  # Å, of the supercells that are tried in turn


@dataclass(frozen=True, eq=False)
class Bulk:
    """A primitive cell whose third vector crosses the plane; ``dimensions`` others repeat in it."""

    atoms: Any
    dimensions: int
    plane: str = ""
    """In the conventional cell."""
    relaxed_by: float = 0.0
    """The largest relative change of a length when the given cell relaxed."""
    pressure: float = 0.0
    """In eV/Å³."""

    @classmethod
    def of(
        cls,
        side: str,
        structure: Any,
        miller: Array,
        calls: ForceCalls,
        fmax: float,
        pressure: float = 0.0,
    ) -> "Bulk":
        """The indices refer to the cell as it is given, and ``pressure`` is in GPa."""
        atoms = read_structure(structure).copy()
        atoms.set_masses(atoms.get_masses())
        normal = normal_of(atoms, miller, "miller")
        atoms, repeating = (
            in_one_piece(atoms, neighbours(atoms)) if atoms.pbc.any() else (atoms, atoms.pbc)
        )
        if repeating.sum() < 2:
            raise InputError(
                f"The {side} structure repeats in {repeating.sum()} directions; give a crystal or "
                "a sheet with its cell. For a wire or a molecule, use atomistic_junction."
            )
        cell = np.array(atoms.cell.complete())
        if not repeating.all():
            sideways = np.cross(*cell[repeating])
            sideways /= np.linalg.norm(sideways)
            cell[~repeating] = sideways * (np.ptp(atoms.positions @ sideways) + VACUUM)
            normal -= normal @ sideways * sideways
            if largest(normal) < 1e-6:
                raise InputError(
                    f"The {side} structure is a sheet, and miller names its own plane. Two sheets "
                    "meet along a line, like (1, 0, 0). A sheet in the plane needs a solid on each "
                    "side, since it has no waves that carry heat away from it; give it in layers."
                )
        atoms.cell, atoms.pbc = cell, repeating
        atoms = smaller_cell(atoms, primitive_lattice(atoms, 1e-3, kinds_of(atoms)))[0]
        lattice, plane = plane_cell(atoms, np.flatnonzero(repeating).tolist(), normal)
        flat = sorted(
            np.delete(lattice, plane, axis=0),
            key=np.linalg.norm if repeating.all() else lambda v: abs(v @ sideways),
        )
        lattice = np.array([*flat, lattice[plane] * np.sign(lattice[plane] @ normal)])
        lattice[1] *= np.sign(np.linalg.det(lattice))
        atoms.cell, atoms.pbc = lattice, True
        turned = cls(
            atoms, int(repeating.sum()) - 1, _conventional(atoms, normal) * bool(repeating.all())
        )
        given = turned._upright()
        bulk = given.relaxed(calls, fmax, side)
        changes = np.linalg.svd(np.linalg.solve(given.atoms.cell, bulk.atoms.cell))[1] - 1
        bulk = replace(bulk, relaxed_by=float(changes[np.abs(changes).argmax()]))
        if pressure and bulk.dimensions == 1:
            raise InputError(f"pressure is for solids, but the {side} structure is a sheet.")
        if pressure:
            bulk = replace(bulk, pressure=pressure * _GIGAPASCAL).relaxed(calls, fmax, side)
        return bulk._upright()

    @classmethod
    def of_sheet(cls, atoms: Any, calls: ForceCalls, fmax: float) -> "Bulk | None":
        """Return a sheet as it lies in the plane, with vacuum above; None if it is no sheet."""
        if not atoms.pbc.any():
            return None
        atoms, repeating = in_one_piece(atoms.copy(), neighbours(atoms))
        if repeating.sum() != 2:
            return None
        atoms.set_masses(atoms.get_masses())
        flat = np.array(atoms.cell)[repeating]
        normal = np.cross(*flat) / np.linalg.norm(np.cross(*flat))
        atoms.cell = np.vstack([flat, normal * (np.ptp(atoms.positions @ normal) + VACUUM)])
        atoms.pbc = [True, True, False]
        atoms = smaller_cell(atoms, primitive_lattice(atoms, 1e-3, kinds_of(atoms)))[0]
        atoms = in_one_piece(atoms, neighbours(atoms))[0]
        atoms.pbc = True
        return cls(atoms, 2)._upright().relaxed(calls, fmax, "sheet's")._upright()

    @property
    def height(self) -> float:
        """That of one cell along the flow."""
        return float(self.atoms.cell[2, 2])

    def notes(self, side: str) -> list[str]:
        """Return a line, and warn, if it has changed much as it relaxed."""
        if abs(self.relaxed_by) <= _NOTABLE_RELAXATION:
            return []
        line = f"Relaxing the {side} bulk changed its lengths by up to {self.relaxed_by:+.1%}."
        warn(
            f"{line} The result is that of the relaxed crystal. To keep a strain, build the cell "
            "yourself, and use Interface.from_structure.",
            ValidityWarning,
        )
        return [line]

    @property
    def is_polar(self) -> bool:
        """Whether its two faces differ: no operation of its point group reverses the normal."""
        return not (self._rotations()[:, 2] == [0, 0, -1]).all(axis=1).any()

    def reversed(self) -> "Bulk":
        """Return it turned over, so that its other face meets the interface."""
        atoms, half_turn = self.atoms.copy(), np.diag([1.0, -1.0, -1.0])
        atoms.cell, atoms.positions = (
            half_turn @ atoms.cell[:] @ half_turn,
            atoms.positions @ half_turn,
        )
        return replace(self, atoms=atoms)._upright()

    def _upright(self) -> "Bulk":
        """Turn the first vector onto x, and the normal onto z."""
        atoms, cell = self.atoms.copy(), np.array(self.atoms.cell)
        cell = reduced_vectors(cell, np.array([True, self.dimensions == 2, False]))
        cell[1] *= np.sign(np.linalg.det(cell))
        flat = cell[: self.dimensions]
        cell[2] -= (cell[2] @ np.linalg.pinv(flat)).round() @ flat
        frame, triangle = np.linalg.qr(cell.T)
        frame *= np.sign(triangle.diagonal())
        atoms.cell, atoms.positions = cell @ frame, atoms.positions @ frame
        if self.dimensions == 1:
            atoms.positions[:, 1] -= atoms.positions[:, 1].mean()
        return replace(self, atoms=atoms)

    @property
    def flat(self) -> Array:
        """The lattice within the plane, shape (dimensions, dimensions)."""
        return np.array(self.atoms.cell[: self.dimensions, : self.dimensions])

    def deformed(self, matrix: Array) -> "Bulk":
        """Multiply all row vectors by a matrix."""
        atoms = self.atoms.copy()
        atoms.cell, atoms.positions = atoms.cell[:] @ matrix, atoms.positions @ matrix
        return replace(self, atoms=atoms)

    def relaxed(self, calls: ForceCalls, fmax: float, side: str, held: bool = False) -> "Bulk":
        """Relax the atoms and the cell, of which the vectors in the plane may be ``held``."""
        within, length = np.diag([1.0, self.dimensions - 1, 1.0]), 2 * math.sqrt(len(self.atoms))

        def allowed(matrix: Array) -> Array:
            strain = np.diag([0.0, 0.0, 1.0]) @ matrix if held else within @ (matrix + matrix.T) / 2
            return np.asarray(strain @ within / length)

        def moved(values: Array) -> tuple[Bulk, Array]:
            atoms, matrix = self.atoms.copy(), np.eye(3) + allowed(values[-3:])
            atoms.positions = values[:-3]
            if largest(matrix - np.eye(3)) > 0.3:
                raise AccuracyError(
                    f"The {side} crystal changes by over 30% as it relaxes; check its structure "
                    "and its units, and that the calculator holds it together."
                )
            return replace(self, atoms=atoms).deformed(matrix), matrix

        def forces(values: Array) -> Array:
            strained, matrix = moved(values)
            (answer,) = calls.results([strained.atoms], "energy", "stress")
            stress = answer["stress"] + self.pressure * np.eye(3)
            virial = np.linalg.solve(matrix.T, stress) * strained.atoms.get_volume()
            return np.vstack([answer["forces"] @ matrix.T, -allowed(virial)])

        start = np.vstack([self.atoms.positions, np.zeros((3, 3))])
        return moved(relaxed(forces, start, fmax, f"The {side} crystal"))[0]

    def point_group(self) -> Array:
        """Return the operations that keep the normal, as they act on rows of whole numbers."""
        rotations = self._rotations()
        return np.unique(rotations[(rotations[:, 2] == [0, 0, 1]).all(axis=1), :2, :2].mT, axis=0)

    def _rotations(self) -> Array:
        kinds = np.column_stack([kinds_of(self.atoms), self.atoms.get_masses()])
        group = call_spglib("get_symmetry", self.atoms.cell[:], self.atoms.positions, kinds, 1e-3)
        return np.asarray(group["rotations"])

    def crystal(
        self, calls: ForceCalls, displacement: float | None, reach: float | None
    ) -> Crystal:
        """Return the force constants, from a supercell that holds the ``reach``, or their own."""
        atoms, repeating = self.atoms.copy(), np.array([True, self.dimensions == 2, True])
        atoms.cell = reduced_vectors(np.array(atoms.cell), repeating)
        for width in _WIDTHS if reach is None else [2 * reach + 0.5]:
            counts = np.where(repeating, np.ceil(width / atoms.cell.lengths()), 1)
            crystal = Crystal.from_calculator(atoms, calls, counts.tolist(), displacement)
            if needed_reach(crystal) < width / 2:
                break
        return crystal.placed(self.atoms)


def _tails(crystal: Crystal) -> tuple[Array, Array]:
    """Return the rising distances of all pairs, and the share of Σ|Φ|(r·n)² from each one on.

    It is the largest share for n along the normal or a principal axis. In graphite the strong
    bonds within the sheets would otherwise hide the weak ones that join them.
    """
    vectors = crystal.constants.vectors[:, 0]
    order = np.argsort(distances := np.linalg.norm(vectors, axis=1))
    vectors, sizes = vectors[order], np.linalg.norm(crystal.constants.values, axis=(1, 2))[order]
    axes = np.column_stack([np.linalg.eigh((sizes * vectors.T) @ vectors)[1], [0, 0, 1]])
    tails = (sizes[:, None] * (vectors @ axes) ** 2)[::-1].cumsum(axis=0)[::-1]
    tails = tails[:, tails[0] > 1e-6 * tails[0].max()]  # a flat sheet has nothing across it
    return distances[order], (tails / tails[0]).max(axis=1)


def needed_reach(crystal: Crystal) -> float:
    distances, tails = _tails(crystal)
    return float(distances[tails > _TAIL].max())


def cut_at(crystal: Crystal, reach: float, side: str) -> Crystal:
    """Return the crystal without the force constants beyond the ``reach``."""
    constants = crystal.constants.symmetrised()
    cut = replace(crystal, blocks=constants.selected(constants.spans < reach).blocks)
    if 2 not in crystal.axes:
        raise InputError(
            f"The calculator gives no force between the layers of the {side} crystal, so no heat "
            "crosses them. Add a van der Waals term, or choose another plane."
        )
    if 2 not in cut.axes:
        raise InputError(
            f"reach is {reach:.3g} Å, which cuts every bond between the layers of the {side} "
            f"crystal; give {needed_reach(crystal) + 0.05:.2f} or more, or leave it out."
        )
    return cut


def share_beyond(crystal: Crystal, reach: float) -> float:
    distances, tails = _tails(crystal)
    return largest(tails[distances > reach])


def common_reach(crystals: list[Crystal]) -> float:
    """Return a cut-off that both need, well between two shells of neighbours."""
    least = min(max(map(needed_reach, crystals)), _WIDTHS[-1] / 2 - 0.5)
    shells = np.sort(np.concatenate([_tails(crystal)[0] for crystal in crystals]))
    trials = least + np.linspace(0.05, 0.5, 19)
    return float(
        trials[np.abs(trials[:, None] - shells).min(axis=1).clip(max=0.2).round(3).argmax()]
    )


def _conventional(atoms: Any, normal: Array) -> str:
    """Name the family of the plane by its usual member, which has few and late minus signs."""
    cell, scaled, kinds = call_spglib(
        "standardize_cell", atoms.cell[:], atoms.positions, atoms.numbers, False, True, 1e-3
    )
    indices = cell @ normal
    whole = whole_indices(indices / largest(indices), 5e-3, 100)  # a relaxed cell is not exact
    rotations = call_spglib("get_symmetry", cell, scaled @ cell, kinds, 1e-3)["rotations"]
    family = np.vstack([whole @ rotations, -whole @ rotations]).astype(int).tolist()
    usual = max(family, key=lambda plane: (sum(index >= 0 for index in plane), plane))
    return "{" + " ".join(map(str, usual)) + "}"
