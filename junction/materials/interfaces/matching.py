"""Brings two crystals into one cell, with the interface spanned by two of its vectors."""

import math

import numpy as np
import scipy

from junction.errors import InputError
from junction.materials.crystal import Crystal
from junction.materials.lattice import blocks_of_pairs, pairs_of_blocks
from junction.numerics.arrays import Array, largest
from junction.runtime import checks
from junction.runtime.extras import optional


def oriented(crystal: Crystal, axis: object) -> tuple[Crystal, int]:
    """Return the crystal and its vector that crosses the plane, from that or Miller indices."""
    indices = checks.array("axis", axis)
    if indices.ndim == 0:
        return crystal, checks.index("axis", indices, 3, "the lattice vectors")
    if (
        indices.shape != (3,)
        or not indices.any()
        or (indices != indices.round()).any()
        or largest(indices) > 20
    ):
        raise InputError(
            f"axis is {axis!r}; give 0, 1 or 2, or three whole Miller indices up to 20."
        )
    heights, basis = indices.astype(int) // np.gcd.reduce(indices.astype(int)), np.eye(3, dtype=int)
    if np.abs(heights).sum() == heights.sum() == 1:
        return crystal, int(heights.argmax())
    # Euclid's algorithm leaves one vector of height 1 above the plane, and two within it.
    while np.count_nonzero(heights) > 1:
        low, high = sorted(np.flatnonzero(heights), key=lambda n: abs(heights[n]))[:2]
        basis[high] -= heights[high] // heights[low] * basis[low]
        heights[high] %= heights[low]
    order = np.argsort(heights == 0, kind="stable")
    lattice = basis[order] * [[heights.sum()], [1], [1]] @ np.array(crystal.atoms.cell.complete())
    lattice = np.roll(lattice, -1, axis=0)
    lattice[:2] = optional("ase.geometry", "atoms").minkowski_reduce(lattice, [True, True, False])[
        0
    ][:2]
    lattice[2] -= np.linalg.lstsq(lattice[:2].T, lattice[2])[0].round() @ lattice[:2]
    return crystal.in_cell(np.roll(lattice, 1, axis=0)), 0


def aligned(right: Crystal, left: Crystal, mismatch: float, miller: Array) -> Crystal:
    """Return the right crystal on the sites of the left, or refuse with the size of the misfit."""
    if len(right.atoms) != len(left.atoms):
        raise InputError(
            f"The crystals do not match: their cells have {len(left.atoms)} and "
            f"{len(right.atoms)} atoms. Use primitive() or repeated() to give them one cell, or "
            "Interface.from_structure."
        )
    ours, theirs = (np.array(crystal.atoms.cell.complete()) for crystal in (left, right))
    # Programs choose the vectors of one lattice differently.
    steps = (ours @ np.linalg.inv(theirs)).round()
    theirs = steps @ theirs if round(abs(np.linalg.det(steps))) == 1 else theirs
    stretch = np.linalg.solve(theirs, ours)
    normal = np.linalg.solve(ours, miller)
    plane = scipy.linalg.null_space(normal[None])
    in_plane = np.linalg.lstsq(ours.T, plane)[0]
    coupled = np.isin(range(3), left.axes)
    misfit = largest(np.linalg.svd(np.where(coupled[:, None], theirs - ours, 0).T @ in_plane)[1])
    overall = largest(
        np.linalg.svd(np.linalg.solve(ours, np.where(coupled[:, None], theirs - ours, 0)))[1]
    )
    if misfit > mismatch or overall > max(0.15, mismatch):
        raise InputError(
            f"The crystals do not match: their lattices differ by {misfit:.1%} in the plane, and "
            f"by {overall:.1%} in all, where mismatch={mismatch:g} is allowed. Compute both in "
            "one cell, raise mismatch to ignore the strain, or use Interface.from_structure."
        )
    sites, places = (
        left.atoms.positions,
        right.atoms.positions @ np.where(coupled[:, None] | coupled, stretch, np.eye(3)),
    )
    nearest = math.inf
    for shift in [np.zeros(3), *(sites[0] - places)]:
        apart = (places[:, None] + shift - sites) @ np.linalg.inv(ours)
        distances = np.linalg.norm((apart - apart.round()) @ ours, axis=2)
        site, nearest = distances.argmin(axis=1), min(nearest, float(distances.min(axis=1).max()))
        if distances.min(axis=1).max() < 0.3 and np.unique(site).size == site.size:
            atoms = right.atoms[np.argsort(site)]
            atoms.cell, atoms.positions = left.atoms.cell, sites
            first, vectors, constants = pairs_of_blocks(right.atoms, right.blocks)
            vectors = vectors @ np.where(coupled[:, None] | coupled, stretch, np.eye(3))
            return Crystal(atoms, blocks_of_pairs(atoms, site[first], vectors, constants, 0.65))
    raise InputError(
        f"The crystals do not match: their atoms stand up to {nearest:.2g} Å apart in the cell. "
        "Use Interface.from_structure with a relaxed interface."
    )
