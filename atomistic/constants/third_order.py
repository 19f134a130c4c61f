"""Third-order constants of a crystal from forces, fitted by symfc."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from atomistic.calculators.displacements import SpaceGroup
from atomistic.calculators.force_calls import ForceCalls
from atomistic.constants.finite_differences import Noise
from atomistic.constants.force_constants import ForceConstants
from atomistic.constants.lattice import triplets_of_supercell
from atomistic.structures.cells import call_spglib
from atomistic.structures.connectivity import locate, reduced_vectors, require_neighbours
from atomistic.structures.kinds import has_directed_traits, kinds_of
from junction.errors import InputError, ValidityWarning, warn
from junction.numerics.arrays import Array, largest
from junction.runtime.extras import optional
from junction.runtime.limits import Cost

_OVERSAMPLING = 8  # forces for each unknown
_POOR_FIT = 0.1


Displaced = tuple[int, Array, Array]
"""An atom, its displacement, and the forces on all atoms."""


def fitted_to_forces(
    large: Any, displacements: Array, forces: Array, symprec: float, cutoff: float | None = None
) -> ForceConstants:
    """Fit second and third order together to the forces in a supercell, and return the third.

    Without a ``cutoff``, the triplets reach as far as the forces determine them.
    """
    # Each operation of the space group spares its share of the 27 N³/3! unknowns.
    roughly = 4.5 * len(large) ** 3 / len(SpaceGroup.of(large).rotations)
    hopeless = cutoff is None and roughly > 3 * forces.size
    fit = None if hopeless else _basis(large, cutoff, symprec, [2, 3])
    if cutoff is None and (fit is None or _unknowns(fit) > forces.size):
        fit, cutoff = _furthest_basis(large, symprec, forces.size)
        warn(
            f"The forces of {len(forces)} supercells do not determine all third-order constants, "
            f"so those within {cutoff:.3g} Å were fitted. Give third_order_cutoff= to choose.",
            ValidityWarning,
        )
    assert fit is not None
    if _unknowns(fit) > forces.size:
        raise InputError(
            f"{forces.size:,} forces cannot determine the {_unknowns(fit):,} constants within "
            f"{cutoff:.3g} Å; compute more supercells, or lower third_order_cutoff."
        )
    fit.displacements, fit.forces = displacements, forces
    fit.solve(orders=[2, 3])
    return triplets_of_supercell(large, fit.p2s_map, fit.force_constants[3], symprec)


def _furthest_basis(large: Any, symprec: float, equations: int) -> tuple[Any, float]:
    """Return the basis of the longest cutoff that leaves two forces for each unknown."""
    distances = large.get_all_distances(mic=True) + np.diag([np.inf] * len(large))
    shells = np.unique(distances[distances >= distances.min(axis=1).max() - 1e-6])[:-1]
    cutoffs = shells[np.diff(shells, append=np.inf) > 0.04] + 0.02
    chosen = _basis(large, cutoffs[0], symprec, [2, 3]), float(cutoffs[0])
    for cutoff in cutoffs[1:].tolist():
        if 2 * _unknowns(fit := _basis(large, cutoff, symprec, [2, 3])) > equations:
            break
        chosen = fit, cutoff
    return chosen


def _unknowns(fit: Any) -> int:
    return sum(int(basis.blocked_basis_set.shape[1]) for basis in fit.basis_set.values())


def of_displaced_pairs(
    large: Any, pairs: list[tuple[Displaced, list[Displaced]]], cutoff: float | None, symprec: float
) -> ForceConstants:
    """Take the change of the Hessian with each first displacement, from the second ones.

    A pair that was not displaced gives zero. If that is because of a ``cutoff``, the other two
    pairs of its triplets stand in for it.
    """
    group, size, solved = SpaceGroup.of(large, max(symprec, 1e-4)), len(large), {}
    for atom in {first[0] for first, _ in pairs}:
        site, moves, hessians = np.flatnonzero(group.orbit(atom) == atom), [], []
        for (_, shift, forces), seconds in (pair for pair in pairs if pair[0][0] == atom):
            images = shift @ group.rotations[site]
            felt = [(other, step, forces - of_first) for other, step, of_first in seconds]
            hessian = _hessian(
                group, site[np.abs(images - shift).max(axis=1) < 1e-3 * largest(shift)], felt
            )
            moves += list(np.column_stack([images, np.ones(len(site))]))
            hessians += [_moved(group, n, hessian) for n in site.tolist()]
        if np.linalg.matrix_rank(moves, 1e-5) < 4:
            raise InputError(f"The displacements of atom {atom + 1} do not reach all directions.")
        solved[atom] = np.tensordot(np.linalg.pinv(moves)[:3], hessians, 1)
    fit = _basis(large, None, symprec, [3])
    basis, homes, rows = fit.basis_set[3], np.array(fit.p2s_map), []
    for home in homes:
        equivalents = [(a, n) for a in solved for n in np.flatnonzero(group.orbit(a) == home)[:1]]
        if not equivalents:
            raise InputError(f"No atom like number {home + 1} was displaced.")
        atom, operation = equivalents[0]
        moved = [_moved(group, operation, displacement) for displacement in solved[atom]]
        rows.append(np.tensordot(group.rotations[operation].T, moved, 1).transpose(1, 3, 0, 2, 4))
    tensor = np.array(rows)
    if cutoff is not None:
        near = (large.get_all_distances(mic=True) < cutoff).astype(int)
        known = near[homes, :, None] + near[homes, None] + near
        tensor *= (3 / known.clip(1))[..., None, None, None]
    # The projection onto the tensors that have every symmetry and the sum rule.
    compression, vectors = basis.compact_compression_matrix, basis.blocked_basis_set
    projected = compression @ (vectors @ (vectors.T @ (tensor.ravel() @ compression)))
    copies = size / len(homes)
    return triplets_of_supercell(large, homes, copies * projected.reshape(tensor.shape), symprec)


def _hessian(group: SpaceGroup, operations: Array, displaced: list[Displaced]) -> Array:
    """Return (atoms, 3, atoms, 3) from the losses of force, and their images under a subgroup."""
    size = len(group.atoms)
    hessian, squares = np.zeros((size, 3, size, 3)), np.zeros((size, 3, 3))
    atoms, shifts, losses = map(np.array, zip(*displaced, strict=True))
    for n in operations:
        images, turned = group.images(n)[atoms], shifts @ group.rotations[n]
        np.add.at(squares, images, turned[:, :, None] * turned[:, None])
        np.add.at(hessian, images, turned[:, :, None, None] * group.moved(n, losses)[:, None])
    return np.asarray(np.einsum("aij,ajbk->aibk", np.linalg.pinv(squares, 1e-8), hessian))


def _moved(group: SpaceGroup, operation: int, hessian: Array) -> Array:
    return group.moved(operation, group.moved(operation, hessian).transpose(2, 3, 0, 1)).transpose(
        2, 3, 0, 1
    )


def fitted_to_calculator(
    large: Any, calls: ForceCalls, noise: Noise, cutoff: float
) -> ForceConstants:
    """Displace all atoms of a supercell at random, and fit the even part of the forces."""
    widths = np.linalg.norm(reduced_vectors(np.array(large.cell.complete()), large.pbc), axis=1)
    if (width := widths[large.pbc].min(initial=np.inf)) < 2 * cutoff:
        warn(
            f"The supercell repeats after {width:.3g} Å, which is less than twice the third-order "
            f"cutoff of {cutoff:.3g} Å, so the furthest triplets mix with their images. Use a "
            "larger one.",
            ValidityWarning,
        )
    fit = _basis(large, cutoff, 1e-4, [3])
    count = max(2, math.ceil(_OVERSAMPLING * _unknowns(fit) / (3 * len(large))))
    fit.displacements = shifts = random_shifts(count, len(large), noise)
    fit.forces = forces = even_forces(large, calls, shifts)
    rows = fit.solve(orders=[3]).force_constants[3]
    homes = np.array(fit.p2s_map)
    fitted = -np.einsum("abcijk,nbj,nck->nai", rows, shifts, shifts, optimize=True) / 2
    warn_if_poor(forces[:, homes], fitted, cutoff)
    return triplets_of_supercell(large, homes, rows)


def step_for(noise: Noise) -> float:
    """Return the displacement in Å at which second differences of the forces are best."""
    return float(np.clip(0.03 * (noise.force / 1e-5) ** 0.25, 0.003, 0.06))


def random_shifts(count: int, atoms: int, noise: Noise) -> Array:
    return step_for(noise) * np.random.default_rng(2).uniform(-1, 1, (count, atoms, 3))


def forces_at(atoms: Any, calls: ForceCalls, shifts: Array) -> Array:
    """Return the forces for each of the ``shifts``, shape (..., atoms, 3)."""
    structures = [atoms.copy() for _ in range(shifts.size // (3 * len(atoms)))]
    for displaced, shift in zip(structures, shifts.reshape(len(structures), -1, 3), strict=True):
        displaced.positions += shift
    answers = calls.results(structures, label="anharmonic constants")
    return np.reshape([answer["forces"] for answer in answers], shifts.shape)


def even_forces(atoms: Any, calls: ForceCalls, shifts: Array) -> Array:
    """Return −½ Ψuu: the mean of opposite displacements has no harmonic or quartic part."""
    both = forces_at(atoms, calls, np.stack([shifts, -shifts], axis=1))
    return np.asarray(both.mean(axis=1) - forces_at(atoms, calls, 0 * shifts[0]))


def warn_if_poor(forces: Array, fitted: Array, cutoff: float) -> None:
    if (missed := np.linalg.norm(forces - fitted) / (np.linalg.norm(forces) + 1e-12)) > _POOR_FIT:
        warn(
            f"Third-order constants within {cutoff:.3g} Å miss {missed:.0%} of the anharmonic "
            "forces; raise cutoff, or converge the forces.",
            ValidityWarning,
        )


def on_cell(constants: ForceConstants, atoms: Any) -> ForceConstants:
    """Return a crystal's constants in another of its cells, which must have the same frame."""
    larger, smaller = sorted((constants.atoms, atoms), key=len, reverse=True)
    sites, _, misses = locate(smaller, larger.positions)
    steps = larger.cell[:] @ np.linalg.inv(smaller.cell.complete())
    if (
        largest(misses) > 0.1
        or largest(steps - steps.round()) > 0.01
        or (smaller.numbers[sites] != larger.numbers).any()
    ):
        raise InputError(
            "The third-order constants are of another structure than the harmonic ones, or of "
            "another frame or origin; give the files of one cell."
        )
    if smaller is atoms:
        stretch = np.linalg.solve(larger.cell, steps.round() @ atoms.cell[:])
        return constants.mapped(atoms, sites, stretch)
    return constants.placed(atoms)


def _basis(large: Any, cutoff: float | None, symprec: float, orders: list[int]) -> Any:
    """Return symfc's fit, with the symmetry that the atoms and their magnetic moments have."""
    Cost(0.0, 20.0 * len(large) ** 3).require(
        f"Third order in a supercell of {len(large):,} atoms", "Use a smaller supercell."
    )
    require_neighbours("The third-order cutoff", cutoff, large)
    boxed, kinds, operations = large.copy(), kinds_of(large), None
    boxed.center(vacuum=10.0, axis=np.flatnonzero(~large.pbc).tolist())
    if has_directed_traits(large):
        group = call_spglib("get_symmetry", boxed.cell[:], boxed.positions, kinds, symprec)
        unturned = (group["rotations"] == np.eye(3)).all(axis=(1, 2))
        operations = {name: group[name][unturned] for name in ("rotations", "translations")}
    cell = optional("symfc.utils.utils", "atoms").SymfcAtoms(
        numbers=np.unique(kinds, axis=0, return_inverse=True)[1].ravel() + 1,
        scaled_positions=boxed.get_scaled_positions(),
        cell=boxed.cell[:],
    )
    cutoffs = None if cutoff is None else {3: cutoff}
    fit = optional("symfc", "atoms").Symfc(
        cell, spacegroup_operations=operations, cutoff=cutoffs, symprec=symprec
    )
    with suppress(AssertionError, ValueError):  # how symfc meets an empty basis
        if fit.compute_basis_set(orders=orders).basis_set[3].blocked_basis_set.shape[1]:
            return fit
    raise InputError(
        f"In this supercell of {len(large)} atoms, symmetry leaves no third-order constant: the "
        "neighbours on both sides of an atom are images of one another. Use a larger supercell."
    )
