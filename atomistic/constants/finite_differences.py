"""Force constants from an ASE calculator, by central differences that suit its noise."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from atomistic.calculators.displacements import Displacements
from atomistic.calculators.evaluation import as_calculated
from atomistic.calculators.force_calls import ForceCalls
from atomistic.constants.force_constants import ForceConstants
from atomistic.structures.connectivity import pairs_within, shortest_vectors
from atomistic.structures.reading import read_structure
from junction.errors import InputError, ValidityWarning, warn
from junction.numerics.arrays import Array, largest, spread_indices
from junction.numerics.matrices.sparse import Matrix, dense, is_sparse
from junction.reading.quantities import quantity
from junction.runtime import checks
from junction.runtime.progress import track


class _Smallest(float):
    """The default of ``displacement``, which grows with the noise of the forces."""


DISPLACEMENT = _Smallest(1e-4)
"""In Å, for exact forces. A noise of 1e-5 eV/Å raises it to 0.01."""

_EXACT = 1e-9  # eV/Å; potentials in double precision stay below this
_LARGEST_STEP = 0.06  # Å; it changes a stiff bond's constant by about 1%
_FEW = 150  # atoms; up to here each is displaced by itself
_MOST_SYMMETRIC = 8000  # atoms; beyond that the search for the space group takes too long
_NEGLIGIBLE = 1e-5  # of the largest force constant: what an atom may feel from beyond the reach
_SIGNIFICANT = 50.0  # χ² of a block's nine entries; noise exceeds it once in ten million


@dataclass(frozen=True)
class Noise:
    """The standard deviation of a force in eV/Å, and the displacement that was used, in Å."""

    force: float = 0.0
    displacement: float = DISPLACEMENT

    @property
    def constant(self) -> float:
        """The standard deviation of a force constant, in eV/Å²."""
        return self.force / self.displacement / math.sqrt(2)

    @property
    def report(self) -> tuple[str, ...]:
        line = (
            f"The forces have a noise of {self.force:.1e} eV/Å. With displacements of "
            f"{self.displacement:.2g} Å, that is {self.constant:.1e} eV/Å² in each force "
            "constant; those beyond the reach of any that stands out from it were dropped."
        )
        return (line,) if self.force else ()


def finite_difference_hessian(
    atoms: Any,
    calculator: Any,
    displacement: float | None = DISPLACEMENT,
    cutoff: float | None = None,
) -> Array:
    """Return the Hessian of ASE ``Atoms`` by central differences, in eV/Å².

    By default the ``displacement`` (Å) follows the noise of the forces, which is measured first.
    In a large structure, atoms that are over twice the ``cutoff`` (Å) apart are displaced together.
    By default that reach is measured too, and in any case it is checked.

    Parameters
    ----------
    atoms
        ASE ``Atoms``.
    calculator
        An ASE calculator, or ``ForceCalls``.
    displacement
        The step of the finite differences, in Å. By default it follows the noise of the forces.
    cutoff
        How far the force constants reach, in Å. By default it is measured.
    """
    return dense(hessian_and_noise(read_structure(atoms), calculator, displacement, cutoff)[0])


def hessian_and_noise(
    atoms: Any,
    calculator: Any,
    displacement: float | None,
    cutoff: float | None = None,
    moving: Array | None = None,
) -> tuple[Matrix, Noise]:
    """Return a dense or a sparse Hessian: the calculator's own, or else by finite differences.

    With ``moving``, it is that among those atoms, and no others are displaced.
    """
    count, automatic = len(atoms), displacement is None or displacement is DISPLACEMENT
    plain = calculator.calculator if isinstance(calculator, ForceCalls) else calculator
    if automatic and "hessian" in getattr(plain, "implemented_properties", ()):
        hessian = plain.get_property("hessian", as_calculated(atoms, plain))
        hessian = hessian if is_sparse(hessian) else np.reshape(hessian, (3 * count, -1))
        hessian = checks.square_matrix("The calculator's Hessian", hessian, sparse=True)
        if moving is not None:
            kept = np.isin(range(count), moving).repeat(3)
            hessian = hessian[kept][:, kept]
        return hessian, Noise()
    forces = _Forces(atoms, calculator, displacement)
    if moving is not None:
        rows = forces.responses(moving.tolist())[:, :, moving]
        return rows.reshape(3 * moving.size, -1), forces.noise
    if cutoff is None and count <= _FEW:
        return forces.responses(range(count)).reshape(3 * count, -1), forces.noise
    reach = forces.reach() if cutoff is None else checks.positive("cutoff", cutoff)
    while True:
        matrix = _within(forces, reach)
        # Any coupling that is missing or misplaced shows in the forces of a random displacement.
        trial = np.random.default_rng(1).choice([-1.0, 1.0], (count, 3)) / 2
        missed = largest(forces.response([trial]).ravel() - matrix @ trial.ravel())
        terms = np.diff(matrix.indptr).max()
        allowed = (_NEGLIGIBLE + 200 * forces.noise.displacement**2) * largest(matrix.data)
        if missed < allowed + 10 * forces.noise.constant * math.sqrt(terms) or terms == 3 * count:
            return matrix, forces.noise
        if cutoff is not None:
            raise InputError(
                f"cutoff is {cutoff:g} Å, but a force constant of about {missed:.2g} eV/Å² reaches "
                "further; raise it, or leave it out."
            )
        reach *= 1.3


def _within(forces: "_Forces", reach: float) -> Matrix:
    """Displace together the atoms that are over twice the ``reach`` apart."""
    count, links = len(forces.atoms), pairs_within(forces.atoms, reach)[0]
    near = scipy.sparse.csr_array((np.ones(len(links)), tuple(links[:, :2].T)), (count, count))
    near = near + scipy.sparse.eye_array(count)
    clashes, colours = (near @ near).tocsr(), np.full(count, -1)
    for atom in range(count):
        taken = colours[clashes.indices[clashes.indptr[atom] : clashes.indptr[atom + 1]]]
        colours[atom] = np.argmin(np.bincount(taken + 1, minlength=taken.size + 2)[1:] > 0)
    (rows, columns), values = near.nonzero(), np.zeros((near.nnz, 3, 3))
    for colour in track(range(colours.max() + 1), "force constants"):
        of_colour = colours[rows] == colour
        values[of_colour] = forces.of_groups([np.flatnonzero(colours == colour)])[0][
            :, columns[of_colour]
        ].swapaxes(0, 1)
    values[np.abs(values) < 1e-11 * largest(values)] = 0.0  # rounding is no bond
    forces.drop_noise(rows, columns, values)
    return ForceConstants(
        forces.atoms, np.column_stack([rows, columns]), np.zeros((rows.size, 1, 3), int), values
    ).sparse_cut(np.arange(count), np.arange(count))


def force_responses(
    atoms: Any,
    calculator: Any,
    displaced: int,
    displacement: float | None,
    reach: float | None = None,
) -> tuple[Array, Noise]:
    """Return −dF/du for each of the first ``displaced`` atoms, shape (displaced, 3, atoms, 3)."""
    forces = _Forces(atoms, calculator, displacement)
    return forces.responses(range(displaced), reach), forces.noise


class _Forces:
    """A calculator on displaced copies of some atoms, with the noise that it has shown."""

    def __init__(self, atoms: Any, calculator: Any, displacement: float | None) -> None:
        # A plain calculator is displaced in full, which keeps the fingerprints of stored runs.
        wrapped = isinstance(calculator, ForceCalls)
        self._calls = calculator if wrapped else ForceCalls(calculator, symmetry=False)
        if automatic := displacement is None or displacement is DISPLACEMENT:
            displacement = DISPLACEMENT
        step = checks.positive(
            "displacement", quantity("displacement", displacement, "length", True)
        )
        if step > _LARGEST_STEP:
            warn(
                f"displacement is {step:g} Å, over which forces are far from linear, so the force "
                "constants will be off. Leave it out, or give about 0.01.",
                ValidityWarning,
            )
        self.atoms = atoms
        # The fourth difference of a smooth force over so short a line is below rounding. The points
        # are shuffled, so that a calculator which starts from its last state cannot lag smoothly.
        # They lie on one side of the equilibrium, about which printed digits would cancel.
        line = 1e-4 * np.random.default_rng(0).uniform(-1, 1, (len(atoms), 3))
        start = np.zeros_like(line)
        start[0, 0] = step  # so the probe leaves a neighbour list, and its rounding, alone
        points = ((0, 1), (3, -4), (1, -4), (4, 1), (2, 6))
        with self._calls.one_run():
            forces = self.at([start + x * line for x, _ in points])
        fourth = sum(weight * force for (_, weight), force in zip(points, forces, strict=True))
        scatter = float(np.sqrt(np.mean(np.square(fourth)) / 70))
        if automatic and scatter > _EXACT:  # noise falls as 1/step, the anharmonic error as step²
            step = float(f"{min(0.01 * (scatter / 1e-5) ** (1 / 3), 0.03):.2g}")
        self.noise = Noise(scatter * (scatter > _EXACT), step)

    def at(self, shifts: Iterable[Array], label: str = "") -> Array:
        structures = []
        for shift in shifts:
            structures.append(self.atoms.copy())
            structures[-1].positions = self.atoms.positions + shift
        return np.array(
            [answer["forces"] for answer in self._calls.results(structures, label=label)]
        )

    def response(self, patterns: Iterable[Array], label: str = "") -> Array:
        """Return −dF/dx, where the atoms move by x times each pattern."""
        step = self.noise.displacement
        forces = self.at((sign * step * pattern for pattern in patterns for sign in (1, -1)), label)
        return np.asarray(0.0 - forces[::2] / (2 * step) + forces[1::2] / (2 * step))

    def of_groups(self, groups: Sequence[Any], label: str = "") -> Array:
        """Return that for groups of atoms that move along x, y and z, as (groups, 3, atoms, 3)."""
        chosen = (np.isin(np.arange(len(self.atoms)), group) for group in groups)
        changes = self.response(
            (np.outer(members, axis) for members in chosen for axis in np.eye(3)), label
        )
        return changes.reshape(len(groups), 3, -1, 3)

    def responses(self, displaced: Sequence[int], reach: float | None = None) -> Array:
        """Return that for each of some atoms, without what is rounding or noise."""
        if self._calls.symmetry and len(self.atoms) < _MOST_SYMMETRIC:
            plan, step = (
                Displacements(self.atoms, np.array(displaced), reach),
                self.noise.displacement,
            )
            rest, *moved = self.at(
                [0 * plan.patterns[0], *(step * plan.patterns)], "force constants"
            )
            displaced_rows = plan.responses((rest - np.array(moved)) / step)
        else:
            displaced_rows = self.of_groups(displaced, "force constants")
        displaced_rows[np.abs(displaced_rows) < 1e-11 * largest(displaced_rows)] = (
            0.0  # rounding is no bond
        )
        rows, columns = np.meshgrid(displaced, range(len(self.atoms)), indexing="ij")
        self.drop_noise(rows, columns, displaced_rows.swapaxes(1, 2))
        self._require_forces(np.array(displaced), displaced_rows)
        return displaced_rows

    def _require_forces(self, displaced: Array, responses: Array) -> None:
        """Some potentials give an element that they lack no force at all."""
        symbols = np.array(self.atoms.get_chemical_symbols())[displaced]
        felt = np.abs(responses).max(axis=(1, 2, 3)) > 1e-7
        if not (numb := set(symbols) - set(symbols[felt])):
            return
        links, distances = pairs_within(self.atoms, 4.0)
        bonded = (links[:, 0] != links[:, 1]) & np.isin(links[:, 0], displaced[~felt])
        if bonded.any():
            raise InputError(
                f"The calculator gives no force on {' and '.join(sorted(numb))}, though another "
                f"atom is {distances[bonded].min():.3g} Å away; check that it knows this element, "
                "and its cutoff."
            )

    def reach(self) -> float:
        """Return how far the force constants of a few atoms reach, in Å."""
        kinds = np.unique(self.atoms.numbers, return_index=True)[1]
        sampled = np.union1d(kinds, spread_indices(len(self.atoms), 4))
        sizes = np.abs(self.responses(sampled.tolist())).max(axis=(1, 3))
        rows, columns = np.nonzero(sizes > _NEGLIGIBLE / 30 * sizes.max())
        return 1.05 * largest(self._distances(sampled[rows], columns)) + 0.05

    def _distances(self, rows: Array, columns: Array) -> Array:
        apart = (self.atoms.positions[rows] - self.atoms.positions[columns]).reshape(-1, 3)
        return np.reshape(np.linalg.norm(shortest_vectors(self.atoms, apart), axis=1), rows.shape)

    def drop_noise(self, rows: Array, columns: Array, blocks: Array) -> None:
        """Noise would couple every pair of atoms, and break the sum rule by its sum over all."""
        if not (noise := self.noise).force:
            return
        # The noise is known from a few samples only, hence the margin.
        significant = (blocks**2).sum(axis=(-2, -1)) > _SIGNIFICANT * (1.3 * noise.constant) ** 2
        distances = self._distances(rows, columns)
        blocks[distances > distances[significant].max(initial=0.0) + 0.01] = 0.0
        if noise.constant > 2e-3 * largest(blocks):
            warn(
                f"{noise.report[0]} That is much beside the largest, {largest(blocks):.3g} eV/Å², "
                "and spoils the long waves. Converge the forces, or raise displacement.",
                ValidityWarning,
            )
