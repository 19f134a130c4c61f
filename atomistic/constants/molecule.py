"""A molecule: a finite group of atoms with its force constants."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import scipy

from atomistic.calculators.force_calls import KeptCalculator
from atomistic.constants.findings import require_symmetric
from atomistic.constants.finite_differences import DISPLACEMENT, hessian_and_noise
from atomistic.constants.force_constants import ForceConstants
from atomistic.constants.hessians import atom_list, hessian_of
from atomistic.constants.source import Source, in_unit, weighed
from atomistic.structures.connectivity import isolated
from atomistic.structures.reading import read_structure, read_with_constraints
from junction import upward
from junction.anharmonic import Anharmonic
from junction.errors import InputError, ValidityWarning, warn
from junction.numerics.arrays import Array, largest
from junction.numerics.matrices.sparse import dense
from junction.runtime.limits import require_center_fits
from junction.starts import Kick
from junction.system import Junction

if TYPE_CHECKING:
    from atomistic.cutting.contacts import Contact


@dataclass(frozen=True, eq=False)
class Molecule:
    """A finite group of atoms and its force constants.

    Attributes
    ----------
    atoms
        ASE ``Atoms``, with the masses.
    hessian : (3n, 3n)
        In eV/Å², symmetrised but otherwise as it was computed.
    free
        Whether rigid translations and rotations cost no energy, and are projected out. They do
        cost energy if other atoms were held still.
    source
        The files that were read, and what was assumed.
    """

    atoms: Any
    hessian: Array = field(repr=False)
    free: bool = True
    source: Source = field(default=Source(), repr=False)

    def __post_init__(self) -> None:
        atoms = read_structure(self.atoms)
        source, given = self.source, self.hessian
        if hasattr(given, "get_forces"):
            given, noise = hessian_and_noise(atoms, given, DISPLACEMENT)
            source = replace(source, noise=noise, calculator=KeptCalculator(self.hessian))
        require_center_fits(3 * len(atoms))
        matrix = dense(hessian_of(atoms, given, None))
        if atoms.pbc.any():  # rotations need it in one piece
            atoms = isolated(atoms) or atoms
        if np.isnan(matrix).any():
            raise InputError("Some atoms have no force constants; displace them all.")
        require_symmetric(largest(matrix - matrix.T), largest(matrix))
        asymmetry, matrix = (
            max(source.asymmetry, largest(matrix - matrix.T)),
            (matrix + matrix.T) / 2,
        )
        vars(self).update(atoms=atoms, hessian=matrix, source=replace(source, asymmetry=asymmetry))

    @classmethod
    def from_calculator(
        cls,
        structure: Any,
        calculator: Any,
        displacement: float | None = DISPLACEMENT,
        fixed: Sequence[int] | None = None,
    ) -> "Molecule":
        """Displace every atom under an ASE calculator. Relax the structure first.

        By default the ``displacement`` (Å) follows the noise of the forces; see ``source.noise``.

        Parameters
        ----------
        structure
            ASE ``Atoms``, or a file that ASE reads.
        calculator
            An ASE calculator, or ``ForceCalls``.
        displacement
            The step of the finite differences, in Å. By default it follows the noise of the forces.
        fixed
            Atoms that are held still, such as a substrate. They are left out of the molecule.
        """
        atoms = read_with_constraints(structure).copy()
        if fixed is None and atoms.constraints:
            warn(
                "The structure's constraints are ignored, and the molecule is taken to be free. "
                "That is wrong if they bear a force. Name the atoms to hold with fixed=, or "
                "give fixed=[].",
                ValidityWarning,
            )
        atoms.set_constraint()
        if fixed is not None and np.size(fixed):
            moving = np.setdiff1d(range(len(atoms)), atom_list("fixed", fixed, len(atoms)))
            if not moving.size:
                raise InputError("fixed names every atom; leave some free to move.")
            hessian, noise = hessian_and_noise(atoms, calculator, displacement, moving=moving)
            return cls(atoms[moving], dense(hessian), False, Source(noise=noise))
        hessian, noise = hessian_and_noise(atoms, calculator, displacement)
        return cls(
            atoms, dense(hessian), source=Source(noise=noise, calculator=KeptCalculator(calculator))
        )

    @cached_property
    def constants(self) -> ForceConstants:
        """The ``hessian`` as blocks."""
        return ForceConstants.from_matrix(self.atoms, self.hessian)

    def with_masses(self, masses: object) -> "Molecule":
        """Return a copy with one mass for all, one for each atom, or some by element.

        Parameters
        ----------
        masses
            In u: one for all atoms, one for each, or a mapping for some elements.
        """
        return replace(self, atoms=weighed(self.atoms, masses))

    def frequencies(self, unit: str = "cm-1") -> Array:
        """Return all 3n frequencies in rising order. Rigid modes are 0, imaginary ones negative.

        Parameters
        ----------
        unit
            "THz", "meV", "cm-1" or "rad/fs".
        """
        inner = (
            scipy.linalg.null_space(self.rigid_modes.T) if self.free else np.eye(len(self.hessian))
        )
        squares = np.linalg.eigvalsh(inner.T @ self.weighted @ inner)
        return np.sort(np.append(in_unit(squares, unit), np.zeros(self.rigid_modes.shape[1])))

    @cached_property
    def weighted(self) -> Array:
        """The mass-weighted Hessian, before the projection."""
        root = np.sqrt(np.repeat(self.atoms.get_masses(), 3))
        matrix: Array = self.hessian / np.outer(root, root)
        return matrix

    @cached_property
    def rigid_modes(self) -> Array:
        """Translations and rotations as mass-weighted, orthonormal columns."""
        arms, root = (
            self.atoms.positions - self.atoms.get_center_of_mass(),
            np.sqrt(self.atoms.get_masses()),
        )
        motions = [
            *(np.tile(axis, (len(arms), 1)) for axis in np.eye(3)),
            *(np.cross(axis, arms) for axis in np.eye(3)),
        ]
        weighted = np.column_stack([(root[:, None] * motion).ravel() for motion in motions])
        modes: Array = scipy.linalg.orth(weighted, 1e-3)
        if self.free and modes.shape[1] == 6:
            # A linear molecule that is left slightly bent seems to have a third rotation. That
            # motion is a bend, and is told by being as stiff as one.
            turns = np.linalg.svd(weighted[:, 3:], full_matrices=False)
            axial, off_axis = turns[0][:, -1], np.cross(turns[2][-1], arms)
            inner = scipy.linalg.null_space(modes.T)
            softest = np.abs(np.linalg.eigvalsh(inner.T @ self.weighted @ inner)).min()
            distance = np.linalg.norm(off_axis, axis=1).max()
            if distance < 0.2 and abs(axial @ self.weighted @ axial) > softest / 4:
                warn(
                    f"The molecule is taken to be linear: its atoms lie within {distance:.2g} Å "
                    "of a line, and turning about that line is as stiff as a bend.",
                    ValidityWarning,
                )
                modes = scipy.linalg.orth(np.hstack([weighted[:, :3], turns[0][:, :2]]))
        return modes if self.free else modes[:, :0]

    def junction(
        self,
        contacts: Sequence["Contact"],
        temperature: float | str | None = None,
        pinning: float | str | None = None,
        name: str | None = None,
        start: str = "uncoupled",
        kick: Kick | None = None,
        anharmonic: Sequence[Anharmonic] | str = (),
    ) -> Junction:
        """Return the junction, in physical units, with one lead for each contact.

        Parameters
        ----------
        contacts
            One ``Contact`` for each bath.
        temperature
            That of the molecule before t = 0, in K. By default it is the contacts' mean.
        pinning
            A frequency ν, in rad/fs or like "0.5 THz", whose square is added to every mass-weighted
            diagonal entry. By default it only lifts a slightly imaginary mode.
        name
            Shown in tables and plots.
        start
            "uncoupled", "equilibrium" or "steady": the state before t = 0.
        kick
            Kinetic energy added at t = 0, by coordinate, atom or mode, like ``{0: 0.5}``.
        anharmonic
            A list of ``Anharmonic`` terms, or "bonds" for terms on the stretch of each near bond.
        """
        return cast(
            Junction,
            upward.call(
                "Molecule.junction",
                self,
                contacts,
                pinning,
                anharmonic,
                temperature=temperature,
                name=name,
                start=start,
                kick=kick,
            ),
        )
