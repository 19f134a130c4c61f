"""Force constants of a unit cell from those of a supercell."""

import math
from itertools import product
from typing import Any

import numpy as np

from atomistic.constants.force_constants import CellBlocks, ForceConstants
from atomistic.structures.cells import primitive_lattice, smaller_cell
from atomistic.structures.kinds import kinds_of
from junction.errors import InputError
from junction.numerics.arrays import Array, largest
from junction.runtime.extras import optional


def blocks_of_supercell(
    atoms: Any, large: Any, origins: Array, rows: Array, equally_far: float = 1e-3
) -> tuple[CellBlocks, float]:
    """``rows[a, j]`` joins atom a, standing at ``origins[a]``, to atom j of the supercell.

    Each goes to the nearest periodic images of j in equal shares, as in phonopy; distances within
    ``equally_far`` (Å) count as the same. The second value is ``Crystal.unresolved``.
    """
    if rows.shape != (len(atoms), len(large), 3, 3) or not np.isfinite(rows).all():
        raise InputError(
            f"The force constants have shape {rows.shape} or hold NaN, but the cell has "
            f"{len(atoms)} atoms and the supercell {len(large)}; give those of this structure."
        )
    pairs, shared, strongest, gamma_only = [], 0.0, 0.0, False
    for a, (origin, row) in enumerate(zip(origins, rows, strict=True)):
        sizes = np.abs(row).max(axis=(1, 2))
        j = np.flatnonzero(sizes > 1e-10 * largest(rows))
        which, vectors, shares = _nearest_images(large, large.positions[j] - origin, equally_far)
        pairs.append((np.full(which.size, a), vectors, row[j[which]] / shares[which, None, None]))
        distances = np.linalg.norm(vectors[shares.cumsum() - shares], axis=1)
        others = distances > 0.1
        shared = max(shared, largest((sizes[j] / shares)[shares > 1]))
        strongest = max(strongest, largest((sizes[j] / shares)[others]))
        nearest = others & (distances < distances[others].min(initial=np.inf) + 0.01)
        gamma_only |= len(large) == len(atoms) and bool((shares[nearest] > 1).any())
    if strongest < 1e-7:
        raise InputError(
            "No force constant joins two atoms: in this supercell every atom moves with all its "
            "neighbours. Use a larger supercell."
        )
    first, vectors, constants = map(np.concatenate, zip(*pairs, strict=True))
    in_cell = ForceConstants.from_vectors(atoms, first, vectors, constants)
    return in_cell.blocks, math.inf if gamma_only else shared / strongest


def triplets_of_supercell(
    large: Any, homes: Array, rows: Array, equally_far: float = 1e-3
) -> ForceConstants:
    """``rows[n, j, k]`` joins the supercell's atoms ``homes[n]``, j and k, at third order.

    Both j and k go to their images nearest to the first atom, as in phono3py. The result is on a
    smallest cell, so the homes must hold each atom of one.
    """
    for kinds in (kinds_of(large), None):  # a program may have taken opposite spins for copies
        small, owner = smaller_cell(large, primitive_lattice(large, 1e-3, kinds))
        if (copies := np.bincount(owner[homes], minlength=len(small))).all():
            break
    if not copies.all() or rows.shape[:3] != (len(homes), len(large), len(large)):
        raise InputError(
            f"The third-order constants have shape {rows.shape}, which does not fit a supercell "
            f"of {len(large)} atoms, with {len(small)} in its primitive cell."
        )
    parts = []
    for home, row in zip(homes, rows, strict=True):
        which, vectors, shares = _nearest_images(
            large, large.positions - large.positions[home], equally_far
        )
        present = np.abs(row).max(axis=(2, 3, 4)) > 1e-10 * largest(rows)
        ends = np.argwhere(present[np.ix_(which, which)])
        weights = 1 / (shares[which[ends]].prod(axis=1) * copies[owner[home]])
        values = row[tuple(which[ends].T)] * weights[:, None, None, None]
        first = np.full(len(ends), owner[home])
        parts.append(ForceConstants.from_vectors(small, first, vectors[ends], values))
    return parts[0].merged(*parts[1:])


def _nearest_images(large: Any, apart: Array, equally_far: float) -> tuple[Array, Array, Array]:
    """Return which vector each nearest image stands for, those images, and their counts."""
    reduced = np.array(
        optional("ase.geometry", "atoms").minkowski_reduce(large.cell.complete(), large.pbc)[0]
    )
    images = np.array(list(product(*(range(-2, 3) if p else [0] for p in large.pbc)))) @ reduced
    inside = apart - (apart @ np.linalg.inv(reduced)).round() * large.pbc @ reduced
    lengths = np.linalg.norm(candidates := inside[:, None] + images, axis=2)
    shortest = lengths < lengths.min(axis=1, keepdims=True, initial=np.inf) + equally_far
    return np.nonzero(shortest)[0], candidates[shortest], shortest.sum(axis=1)
