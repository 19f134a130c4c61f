"""A periodic crystal: a unit cell with its force constants."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from atomistic.calculators.force_calls import ForceCalls
from atomistic.constants.deferred import Deferred, then
from atomistic.constants.dipoles import Dipoles
from atomistic.constants.finite_differences import DISPLACEMENT, force_responses
from atomistic.constants.force_constants import ForceConstants
from atomistic.constants.lattice import blocks_of_supercell
from atomistic.constants.source import Source, in_unit, weighed
from atomistic.constants.sum_rule import without_drift
from atomistic.constants.third_order import fitted_to_calculator, on_cell
from atomistic.structures.cells import primitive_lattice, smaller_cell
from atomistic.structures.connectivity import in_one_piece, neighbours
from atomistic.structures.reading import read_structure
from junction import upward
from junction.anharmonic import Anharmonic
from junction.errors import InputError, ValidityWarning, collected_warnings, warn
from junction.numerics.arrays import Array, adjoint, largest
from junction.runtime import checks
from junction.runtime.files import Location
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
    source
        The files that were read, and what was assumed.
    cubic
        What ``third_order`` is made from.
    """

    atoms: Any
    blocks: Mapping[tuple[int, ...], Array] = field(repr=False)
    unresolved: float = field(default=0.0, repr=False)
    dipoles: Dipoles | None = field(default=None, repr=False)
    source: Source = field(default=Source(), repr=False)
    cubic: Deferred | None = field(default=None, repr=False)

    @classmethod
    def from_phonopy(cls, source: Any = None, **files: Location | ArrayLike | None) -> "Crystal":
        """Read phonopy's files, in the units of their calculator.

        Parameters
        ----------
        source
            A ``phonopy_params.yaml``, compressed or not, or a ``Phonopy`` object.
        **files
            ``force_sets`` or ``force_constants``, as text or HDF5. In place of a source, give
            ``unitcell`` and ``supercell``, and perhaps ``primitive`` and ``calculator``.
            ``symprec`` goes to phonopy. ``born`` is a file of Born charges, or False for none; by
            default they are the source's, or those in a ``BORN`` beside the files.
        """
        crystal = upward.call("Crystal.from_phonopy", source, files)[0]
        return cls(crystal.atoms, crystal.blocks, crystal.unresolved, crystal.dipoles)

    @classmethod
    def from_calculator(
        cls,
        structure: Any,
        calculator: Any,
        supercell: Sequence[int],
        displacement: float | None = DISPLACEMENT,
        *,
        order: int = 2,
        cutoff: float | None = None,
        **where: Any,
    ) -> "Crystal":
        """Displace the atoms of a unit cell in a ``supercell``, under an ASE calculator.

        Parameters
        ----------
        structure
            The unit cell, as ASE ``Atoms`` or a file.
        calculator
            An ASE calculator, or ``ForceCalls``.
        supercell
            How often the cell is repeated along each of its three vectors.
        displacement
            The step of the finite differences, in Å. By default it follows the noise of the forces.
        order
            2, or 3 to fit third-order constants too.
        cutoff
            For third order: the longest side of a triplet of atoms, in Å. By default it is as far
            as the harmonic constants exceed 0.3% of the strongest.
        **where
            Keywords such as ``store`` and ``workers``, which make ``ForceCalls`` of the calculator.
        """
        atoms, counts = (
            read_structure(structure).copy(),
            np.array(whole_numbers("supercell", supercell, 3)),
        )
        if order not in (2, 3) or (order == 2 and cutoff is not None):
            raise InputError(f"order is {order!r}; give 2, or 3 and perhaps its cutoff.")
        cutoff = None if cutoff is None else checks.positive("cutoff", cutoff)
        spanned = atoms.cell.lengths() > 0
        if (counts[~spanned] > 1).any():
            raise InputError(
                f"supercell is {supercell!r}, but the cell has no vector along some of these "
                "directions; give 1 there."
            )
        atoms.pbc = spanned & (atoms.pbc | (counts > 1))
        large = atoms.repeat(counts)
        calculator = ForceCalls.of(calculator, **where) if where else calculator
        rows, noise = force_responses(large, calculator, len(atoms), displacement)
        blocks, edge = blocks_of_supercell(atoms, large, atoms.positions, rows.swapaxes(1, 2))
        if noise.force:
            blocks = without_drift(blocks.constants, noise.constant).blocks
        crystal = cls(atoms, blocks, edge, source=Source(noise=noise))
        if order == 2:
            return crystal
        spans, sizes = crystal.constants.spans, crystal.constants.sizes
        cutoff = cutoff or spans[sizes > 3e-3 * sizes[spans > 0].max()].max() + 0.05
        fitted = fitted_to_calculator(large, ForceCalls.of(calculator), noise, cutoff)
        return crystal.with_third_order(fitted)

    @property
    def third_order(self) -> ForceConstants | None:
        """The third-order force constants in eV/Å³, if there are any. A file's are read now."""
        return None if self.cubic is None else replace(self.cubic.value, atoms=self.atoms)

    def with_third_order(self, constants: ForceConstants) -> "Crystal":
        """Return a copy with third-order ``constants``, of any cell of this crystal.

        Parameters
        ----------
        constants
            ``ForceConstants`` of third order, in eV/Å³.
        """
        if not isinstance(constants, ForceConstants) or constants.order != 3:
            raise InputError(f"constants is {constants!r}; give ForceConstants of third order.")
        return replace(self, cubic=Deferred.known(on_cell(constants, self.atoms)))

    def required_third_order(self, work: str) -> ForceConstants:
        """Return ``third_order``, or refuse the ``work`` that needs it.

        :meta private:
        """
        if (constants := self.third_order) is None:
            raise InputError(
                f"{work} needs third-order force constants, and this crystal has none. Give "
                "third_order= to read_force_constants, or order=3 to from_calculator."
            )
        return constants

    def gruneisen(self, q: ArrayLike = (0, 0, 0)) -> Array:
        """Return the Grüneisen parameters −d ln ω/d ln V at ``q``, in the order of ``frequencies``.

        V is the area of a sheet, and the length of a wire. Degenerate modes share their mean, and
        a mode of zero frequency has 0.

        Parameters
        ----------
        q
            Wave vectors of shape (..., 3), in reduced coordinates of ``atoms.cell``.

        Returns
        -------
        ndarray
            Shape (..., 3n), for n atoms in the cell.
        """
        return cast(Array, upward.call("Crystal.gruneisen", self, self._waves(q)))

    def linewidths(
        self,
        q: ArrayLike,
        temperature: float | str,
        mesh: Sequence[int] = (11, 11, 11),
        smearing: float | None = None,
    ) -> Array:
        """Return the half widths in THz from three-phonon scattering, like ``frequencies``.

        They are phono3py's ``gamma``, and the lifetime is 1/(4π gamma).

        Parameters
        ----------
        q
            Any wave vectors of shape (..., 3), in reduced coordinates.
        temperature
            In K.
        mesh
            Of the partners' wave vectors, centred on Γ. The result converges slowly with it.
        smearing
            The σ of a Gaussian, in THz. By default the mesh is summed by linear tetrahedra.

        Returns
        -------
        ndarray
            Shape (..., 3n), for n atoms in the cell.
        """
        self._require_dispersion()
        return cast(
            Array,
            upward.call(
                "Crystal.linewidths",
                self,
                self._waves(q),
                temperature,
                whole_numbers("mesh", mesh, 3),
                smearing,
            ),
        )

    @cached_property
    def constants(self) -> ForceConstants:
        """The harmonic force constants, of which ``blocks`` is the dense view."""
        return ForceConstants.from_blocks(self.atoms, self.blocks)

    @property
    def gamma_only(self) -> bool:
        """Whether the force constants say nothing about any other wave vector."""
        return math.isinf(self.unresolved)

    @property
    def hessian(self) -> Array:
        """The force constants at Γ in eV/Å², shape (3n, 3n)."""
        return self.constants.at(np.zeros(3)).real

    def frequencies(self, q: ArrayLike = (0, 0, 0), unit: str = "THz") -> Array:
        """Return the rising frequencies at wave vectors of shape (..., 3); imaginary ones negative.

        Parameters
        ----------
        q
            Wave vectors of shape (..., 3), in reduced coordinates of ``atoms.cell``.
        unit
            "THz", "meV", "cm-1" or "rad/fs".

        Returns
        -------
        ndarray
            Shape (..., 3n), for n atoms in the cell.
        """
        waves = self._waves(q)
        squares = [np.linalg.eigvalsh(self.dynamical_matrix(wave)) for wave in waves.reshape(-1, 3)]
        return in_unit(np.reshape(squares, (*waves.shape[:-1], 3 * len(self.atoms))), unit)

    def dynamical_matrix(self, q: Array) -> Array:
        """Return the mass-weighted Σ_R Φ(R) exp(2πi q·R) at one reduced ``q``, in eV/(Å² u).

        Parameters
        ----------
        q
            Three reduced coordinates.
        """
        root, polar = np.sqrt(np.repeat(self.atoms.get_masses(), 3)), self.dipoles
        matrix = polar.constants.at(q) + polar.at(q) if polar else self.constants.at(q)
        return np.asarray((matrix + adjoint(matrix)) / (2 * np.outer(root, root)))

    def _waves(self, q: ArrayLike) -> Array:
        waves = checks.array("q", q)
        if waves.shape[-1:] != (3,):
            raise InputError(f"q has shape {waves.shape}; give three reduced coordinates.")
        if self.gamma_only and largest(waves - waves.round()) > 1e-9:
            self.require_resolved()
        return waves

    def with_masses(self, masses: object) -> "Crystal":
        """Return a copy with one mass for all, one for each atom, or some by element.

        Parameters
        ----------
        masses
            In u: one for all atoms, one for each, or a mapping for some elements.
        """
        return replace(self, atoms=weighed(self.atoms, masses))

    def primitive(self, symprec: float = 1e-3) -> "Crystal":
        """Return the crystal in a smallest cell; atoms within ``symprec`` (Å) count as copies.

        Parameters
        ----------
        symprec
            Atoms within this distance in Å count as copies of one another.
        """
        moments = self.atoms.get_initial_magnetic_moments().round(1)
        symprec = checks.positive("symprec", symprec)
        return self.in_cell(primitive_lattice(self.atoms, symprec, moments))

    def repeated(self, counts: Sequence[int]) -> "Crystal":
        """Return the same crystal, described by a cell of that many of its own.

        Parameters
        ----------
        counts
            Three whole numbers.
        """
        return self.placed(self.atoms.repeat(whole_numbers("counts", counts, 3)))

    def placed(self, atoms: Any) -> "Crystal":
        """Return the crystal on other images of its atoms, in its own cell or in a larger one.

        :meta private:
        """
        if atoms is self.atoms:
            return self
        blocks, cubic = (
            self.constants.placed(atoms).blocks,
            then(self.cubic, ForceConstants.placed, atoms),
        )
        polar = self.dipoles and self.dipoles.moved(atoms, self.dipoles.constants.placed(atoms))
        return replace(self, atoms=atoms, blocks=blocks, dipoles=polar, cubic=cubic)

    def in_one_piece(self) -> tuple["Crystal", Array]:
        """Return the crystal with no bond across a vacuum, and along which vectors it repeats."""
        links = np.vstack([self.constants.links, neighbours(self.atoms)])
        atoms, repeating = in_one_piece(self.atoms, links)
        return self.placed(atoms), repeating

    def smallest(self, kinds: Array | None = None) -> "Crystal":
        """Return ``primitive()`` if the force constants repeat like the atoms, or else itself.

        :meta private:
        """
        with collected_warnings():
            small = self.in_cell(primitive_lattice(self.atoms, 1e-3, kinds))
        allowed = max(1e-3, 30 * self.source.noise.constant / largest(self.constants.values))
        return small if self._spread(small.constants) < allowed else self

    def _spread(self, mean: ForceConstants) -> float:
        """Return by how much the copies of a smaller cell differ from their ``mean``."""
        before, after = (
            np.sum(tensor.values**2) / len(tensor.atoms) for tensor in (self.constants, mean)
        )
        return math.sqrt(max(0.0, 1 - after / before))

    def in_cell(self, lattice: Array) -> "Crystal":
        """Return the crystal in a cell that tiles its own, with the mean of the force constants.

        :meta private:
        """
        if np.allclose(lattice, self.atoms.cell, atol=1e-8):
            return self
        small, owner = smaller_cell(self.atoms, lattice)
        reduced, polar = self.constants.mapped(small, owner), self.dipoles
        if (spread := self._spread(reduced)) > 0.02:
            warn(
                f"The force constants differ by {spread:.0%} between copies of the smaller cell, "
                "and were averaged; check that the atoms are in the order of the calculation.",
                ValidityWarning,
            )
        polar = polar and polar.moved(small, polar.constants.mapped(small, owner))
        cubic = then(self.cubic, ForceConstants.mapped, small, owner)
        return replace(self, atoms=small, blocks=reduced.blocks, dipoles=polar, cubic=cubic)

    def require_resolved(self) -> None:
        """Refuse a cell that gives Γ only. Warn of what else limits its leads."""
        self._require_dispersion()
        if self.dipoles is not None:
            warn(
                "A lead has force constants of finite range, so the dipoles act only within the "
                "supercell, and there is no LO–TO splitting at Γ.",
                ValidityWarning,
            )

    def _require_dispersion(self) -> None:
        if self.gamma_only:
            raise InputError(
                "These force constants hold Γ only: their cell is so small that an atom's "
                "nearest neighbours are images of one another, so they give no dispersion and no "
                "lead. Compute them in a larger supercell."
            )
        if self.unresolved > 0.25:
            warn(
                f"Force constants of up to {self.unresolved:.0%} of the largest reach the edge of "
                "the supercell, so the dispersion is rough between the supercell's own wave "
                "vectors. Use a larger one.",
                ValidityWarning,
            )

    @cached_property
    def axes(self) -> list[int]:
        """The lattice vectors along which force constants join the cells."""
        whole, repeating = in_one_piece(self.atoms, self.constants.links)
        steps = np.array(whole.cell.complete()) @ np.linalg.inv(self.atoms.cell.complete())
        return np.flatnonzero(steps[repeating].round().any(axis=0)).tolist()

    def layer_thickness(self, axis: int = 0) -> int:
        """Return how many cells along ``axis`` the force constants reach: a lead's layer.

        Parameters
        ----------
        axis
            A lattice vector: 0, 1 or 2.
        """
        axis = checks.index("axis", axis, 3, "the lattice vectors")
        thickness = int(largest(self.constants.links[:, 2 + axis]))
        if axis not in self.axes:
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
        anharmonic: Sequence[Anharmonic] | str = (),
    ) -> Junction:
        """Return ``cells`` cells of the crystal between two semi-infinite halves of it.

        Parameters
        ----------
        t_left
            The temperature of the left lead, in K in physical units.
        t_right
            That of the right lead.
        axis
            The lattice vector along which heat flows: 0, 1 or 2.
        cells
            The length of the center in cells. By default it is one principal layer.
        transverse
            The period in cells along the other two vectors.
        t_center
            That of the center before t = 0. By default it is the leads' mean.
        masses
            In u, in place of those of the center's atoms.
        sum_rule
            Whether to enforce the acoustic sum rule.
        pinning
            A frequency ν, in rad/fs or like "0.5 THz", whose square is added to every mass-weighted
            diagonal entry. By default it only lifts a slightly imaginary mode.
        anharmonic
            A list of ``Anharmonic`` terms, or "bonds" for terms on the stretch of each near bond.
        """
        return cast(
            Junction,
            upward.call(
                "Crystal.junction",
                self,
                (t_left, t_right),
                axis,
                cells,
                transverse,
                masses,
                anharmonic,
                temperature=t_center,
                sum_rule=sum_rule,
                pinning=pinning,
            ),
        )


def whole_numbers(name: str, values: object, length: int) -> list[int]:
    numbers = checks.array(name, values)
    if numbers.shape != (length,):
        raise InputError(f"{name} is {values!r}; give {length} whole numbers.")
    return [checks.integer(name, number, minimum=1) for number in numbers]
