"""Brings two crystals into one cell, whatever frames, origins and cells their files have."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import scipy

from atomistic.constants.crystal import Crystal
from atomistic.constants.deferred import then
from atomistic.constants.force_constants import ForceConstants
from atomistic.structures.connectivity import locate, reduced_vectors
from junction.errors import InputError
from junction.numerics.arrays import Array, largest
from junction.runtime.extras import optional

_MISPLACED = 0.3  # Å, between an atom and its site in the other crystal
_STRETCH = 0.15  # by how much the lattices may differ along the normal
_NOBLE_GASES = np.array([2, 10, 18, 36, 54, 86, 118])


class MismatchError(InputError):
    """Two crystals have no common cell."""


@dataclass(frozen=True)
class Alignment:
    """The right crystal on the sites of the left, and by how many degrees it was turned."""

    left: Crystal
    right: Crystal
    angle: float


def aligned(
    left: Crystal, right: Crystal, normal: Array, mismatch: float, as_written: bool
) -> Alignment:
    """Match the smallest cells if they do, and otherwise those given. ``normal`` is Cartesian."""
    given = [(left, right)]
    if not as_written and (small := (left.smallest(), right.smallest())) != given[0]:
        alike = len(small[0].atoms) == len(small[1].atoms) or len(left.atoms) != len(right.atoms)
        given.insert(0 if alike else 1, small)
    refusals = []
    for one, other in given:
        try:
            one, other = one.in_one_piece()[0], other.in_one_piece()[0]
            if len(one.atoms) < len(other.atoms):
                one = next(_tilings(one, other, mismatch), one)
            return _best_alignment(one, other, normal, mismatch, as_written)
        except MismatchError as refusal:
            refusals.append(refusal)
    raise refusals[0]


def _best_alignment(
    left: Crystal, right: Crystal, normal: Array, mismatch: float, as_written: bool
) -> Alignment:
    """Like atoms go onto like atoms. Then the files' own frame counts, and then like springs."""
    ours = _periodic_vectors(left)
    if len(left.atoms) % len(right.atoms) or len(left.axes) != len(right.axes):
        raise MismatchError(
            f"The crystals do not match: their cells have {len(left.atoms)} and "
            f"{len(right.atoms)} atoms, and repeat in {len(left.axes)} and {len(right.axes)} "
            "directions. Interface.between joins any two structures."
        )
    in_plane = np.linalg.pinv(ours).T @ scipy.linalg.null_space(
        np.vstack([normal, scipy.linalg.null_space(ours).T])
    )
    alignments, misfits, nearest = [], [], np.inf
    for theirs in _similar_vectors(right, left, mismatch):
        misfit, overall = (
            largest(np.linalg.svd(theirs.T @ part, compute_uv=False) - 1)
            for part in (in_plane, np.linalg.pinv(ours).T @ scipy.linalg.orth(ours.T))
        )
        misfits.append((round(overall, 6), misfit))
        if misfit > mismatch or overall > max(_STRETCH, mismatch):
            continue
        tiled = _in_supercell(right, theirs)
        across = scipy.linalg.null_space(ours)
        same_frame = (
            largest(np.linalg.svd((theirs - ours).T @ in_plane)[1]) <= mismatch
            and largest((theirs - ours) @ np.linalg.pinv(ours)) <= max(_STRETCH, mismatch)
            and largest(np.linalg.pinv(ours) @ theirs @ across) < 1e-3  # a tilted sheet or wire
        )
        for rotation in _rotations(tiled, theirs, left, ours, same_frame):
            # Along the vectors that repeat the atoms are stretched, and across them only turned.
            stretch = rotation + np.linalg.pinv(theirs) @ (ours - theirs @ rotation)
            for site, distance in _site_maps(left.atoms, tiled.atoms.positions @ stretch):
                nearest = min(nearest, distance)
                if distance < _MISPLACED and np.unique(site).size == site.size:
                    rank = () if as_written else _unlike(left.atoms[site], tiled.atoms)
                    # About its own axis a wire fits at any angle, so there the frame says nothing.
                    turned = len(ours) > 1 and not np.array_equal(rotation, np.eye(3))
                    alignments.append(((*rank, turned), (tiled, site, rotation, stretch)))
    if not alignments:
        raise _refusal(left, right, mismatch, misfits, nearest)
    best = min(rank for rank, _ in alignments)
    options = (
        Alignment(left, _moved(left, *choice), _angle(choice[2]))
        for rank, choice in alignments
        if rank == best
    )
    return next(options) if as_written else min(options, key=_difference)


def _refusal(
    left: Crystal,
    right: Crystal,
    mismatch: float,
    misfits: list[tuple[float, float]],
    nearest: float,
) -> MismatchError:
    if np.isfinite(nearest):
        cause = f"their atoms stand up to {nearest:.2g} Å apart in the cell"
    elif misfits:
        overall, misfit = min(misfits)
        cause = (
            f"their lattices differ by {misfit:.1%} in the plane, and by {overall:.1%} in all, "
            f"where mismatch={mismatch:g} is allowed; raise it to ignore the strain"
        )
    else:
        cause = (
            f"their cells have {len(left.atoms)} and {len(right.atoms)} atoms, and no rotation "
            "takes one lattice onto the other"
        )
    return MismatchError(
        f"The crystals do not match: {cause}. Interface.between joins any two structures."
    )


def _periodic_vectors(crystal: Crystal) -> Array:
    periodic = np.isin(range(3), crystal.axes)
    return reduced_vectors(np.array(crystal.atoms.cell.complete()), periodic)[periodic]


def _similar_vectors(crystal: Crystal, model: Crystal, mismatch: float) -> Array:
    """Return the sets of lattice vectors that give about the cell of the model."""
    lattice, wanted = _periodic_vectors(crystal), _periodic_vectors(model)
    copies, lengths = len(model.atoms) / len(crystal.atoms), np.linalg.norm(wanted, axis=1)
    slack = max(2 * _STRETCH if copies == 1 else 0.03, mismatch)
    reach = (1 + slack) * lengths.max() * np.linalg.norm(np.linalg.pinv(lattice), axis=0)
    points = np.array(list(product(*(range(-int(n), int(n) + 1) for n in reach)))) @ lattice
    sets = np.zeros((1, 0, 3))
    for number, length in enumerate(lengths):
        shell = points[np.abs(np.linalg.norm(points, axis=1) / length - 1) <= slack]
        gaps = sets @ shell.T - (wanted[:number] @ wanted[number])[:, None]
        old, new = np.nonzero((np.abs(gaps) <= 2 * slack * length * lengths[:number, None]).all(1))
        sets = np.concatenate([sets[old], shell[new, None]], axis=1)
    sets = sets[np.isclose(np.abs(np.linalg.det(sets @ np.linalg.pinv(lattice))), copies)]
    if len(lattice) == 3:  # a mirror image is another crystal
        sets = sets[np.linalg.det(sets) * np.linalg.det(wanted) > 0]
    return np.asarray(sets[np.argsort(((sets - wanted) ** 2).sum(axis=(1, 2)), kind="stable")])


def _tilings(small: Crystal, large: Crystal, mismatch: float) -> Iterator[Crystal]:
    if len(small.axes) == len(large.axes):
        yield from (
            _in_supercell(small, vectors) for vectors in _similar_vectors(small, large, mismatch)
        )


def _in_supercell(crystal: Crystal, vectors: Array) -> Crystal:
    """Return the crystal in a cell with these periodic vectors; as it is, if that is no larger."""
    lattice = np.array(crystal.atoms.cell.complete())
    steps = np.eye(3)
    steps[crystal.axes] = (vectors @ np.linalg.inv(lattice)).round()
    if round(abs(np.linalg.det(steps))) == 1:
        return crystal
    steps[crystal.axes[0]] *= np.sign(np.linalg.det(steps))
    return crystal.placed(optional("ase.build", "atoms").make_supercell(crystal.atoms, steps))


def _rotations(
    right: Crystal, theirs: Array, left: Crystal, ours: Array, same_frame: bool
) -> Iterator[Array]:
    """Yield the rotations of row vectors that take ``theirs`` to ``ours``. A wire has many."""
    if same_frame:
        yield np.eye(3)
    rotation = scipy.spatial.transform.Rotation
    if len(ours) > 1 and not same_frame:
        yield rotation.align_vectors(ours, theirs)[0].as_matrix().T
    if len(ours) == 1:
        for start, end in product(_spokes(right, theirs[0])[:1], _spokes(left, ours[0])):
            turn = rotation.align_vectors([ours[0], end], [theirs[0], start], [np.inf, 1])[0]
            yield turn.as_matrix().T


def _spokes(wire: Crystal, axis: Array) -> Array:
    """Return directions across a wire: to its outer atoms, or else that of its softest motion."""
    across = scipy.linalg.null_space(axis[None])
    arms = (wire.atoms.positions - wire.atoms.positions.mean(axis=0)) @ across
    radii = np.linalg.norm(arms, axis=1)
    if radii.max() > 0.05:
        order = np.argsort(-radii, kind="stable")
        return np.asarray(arms[order[radii[order] > radii.max() - 0.1]] @ across.T)
    count = len(wire.atoms)
    onsite = np.einsum("aiaj->ij", wire.blocks[0, 0, 0].reshape(count, 3, count, 3))
    return np.outer([1, -1], across @ np.linalg.eigh(across.T @ onsite @ across)[1][:, 0])


def _site_maps(sites: Any, places: Array) -> Iterator[tuple[Array, float]]:
    """Yield the site of each place and the worst distance: unshifted, and for each other origin."""
    shifts = np.vstack([np.zeros(3), sites.positions[0] - places])
    matches, _, distances = locate(sites, places + shifts[:, None])
    yield from zip(matches, distances.max(axis=1), strict=True)


def _unlike(ours: Any, theirs: Any) -> tuple[float, ...]:
    """Count the sites of different elements, of anions on cations, and of different masses."""
    lacking = [
        np.minimum(_NOBLE_GASES[np.searchsorted(_NOBLE_GASES, sites.numbers)] - sites.numbers, 7)
        for sites in (ours, theirs)
    ]
    masses = np.log(ours.get_masses() / theirs.get_masses())
    return (
        np.sum(ours.numbers != theirs.numbers),
        np.sum((lacking[0] - lacking[1]) ** 2),
        round(masses @ masses, 6),
    )


def _moved(left: Crystal, right: Crystal, site: Array, rotation: Array, stretch: Array) -> Crystal:
    atoms = right.atoms[np.argsort(site)]
    atoms.cell, atoms.pbc, atoms.positions = left.atoms.cell, left.atoms.pbc, left.atoms.positions
    blocks = right.constants.rotated(rotation).mapped(atoms, site, stretch, 2.2 * _MISPLACED).blocks
    turned = then(right.cubic, ForceConstants.rotated, rotation)
    cubic = then(turned, ForceConstants.mapped, atoms, site, stretch, 2.2 * _MISPLACED)
    return replace(right, atoms=atoms, blocks=blocks, dipoles=None, cubic=cubic)


def _difference(alignment: Alignment) -> float:
    """How much the force constants differ at some wave."""
    crystals = alignment.left, alignment.right
    ours, theirs = (crystal.constants.at(np.array([0.137, 0.291, 0.413])) for crystal in crystals)
    return round(float(np.linalg.norm(ours - theirs) / np.linalg.norm(ours)), 9)


def _angle(rotation: Array) -> float:
    return float(np.degrees(np.arccos(np.clip((np.trace(rotation) - 1) / 2, -1, 1))))
