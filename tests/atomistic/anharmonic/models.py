"""Crystals whose third order is known in closed form."""

import numpy as np
from ase import Atoms

import phonoflux as pf
from atomistic.structures.connectivity import pairs_within


def on_bonds(atoms, cubic, reach):
    """Return the constants of cubic·x³/6 on the stretch x of every bond within the reach."""
    links = pairs_within(atoms, reach)[0]
    far = atoms.positions[links[:, 1]] + links[:, 2:] @ atoms.cell[:] - atoms.positions[links[:, 0]]
    unit, near = far / np.linalg.norm(far, axis=1, keepdims=True), 0 * far
    cube = cubic * np.einsum("ni,nj,nk->nijk", unit, unit, unit)
    ends = [np.stack(own, 1) for own in ((near, near), (near, far), (far, near), (far, far))]
    return pf.ForceConstants.from_vectors(
        atoms,
        np.tile(links[:, 0], 4),
        np.concatenate(ends),
        np.concatenate([-cube, cube, cube, -cube]),
    )


def lattice(dimensions, cubic=-12.0, mass=20.0, spacing=2.5):
    """A simple cubic lattice with springs of 4 eV/Å² along each bond, and 1.5 across it."""
    axes = np.arange(3) < dimensions
    atoms = Atoms("Ne", masses=[mass], cell=np.where(axes, spacing, 15.0), pbc=True)
    blocks = {(0, 0, 0): np.zeros((3, 3))}
    for step in np.vstack([np.eye(3, dtype=int)[axes], -np.eye(3, dtype=int)[axes]]):
        blocks[tuple(step)] = -np.diag(1.5 + 2.5 * step**2)
        blocks[0, 0, 0] -= blocks[tuple(step)]
    return pf.Crystal(atoms, blocks).with_third_order(on_bonds(atoms, cubic, 1.1 * spacing))
