"""What no structure may have, whichever file or script it comes from."""

from typing import Any

import numpy as np

from atomistic.structures.connectivity import pairs_within
from junction.errors import InputError

CLOSEST = 0.45
"""No two atoms are nearer than this, in Å. The shortest bond, that of H₂, has 0.74."""


def require_sensible(atoms: Any, name: object) -> None:
    """Refuse a structure without atoms, with NaN, with a flat cell, or with atoms that overlap."""
    if not len(atoms):
        raise InputError(f"{name} has no atoms.")
    for what, values in (("position", atoms.positions), ("cell vector", atoms.cell[:])):
        if not (np.abs(values) < 1e6).all():
            raise InputError(f"{name} has a {what} that is NaN or out of all range; it is damaged.")
    if not ((atoms.get_masses() > 0) & (atoms.get_masses() < np.inf)).all():
        raise InputError(f"{name} has a mass that is NaN or that no atom has; it is damaged.")
    vectors = atoms.cell[:][atoms.cell.lengths() > 0]
    if np.linalg.svd(vectors, compute_uv=False).min(initial=1.0) < 1e-3:
        raise InputError(f"The cell of {name} is flat; check its vectors and their unit.")
    if flaw := overlap_in(atoms):
        raise InputError(f"{name} has {flaw}; remove one of them, or check the unit of length.")


def overlap_in(atoms: Any) -> str:
    """Describe the closest two atoms if they overlap, across the cell's faces too."""
    links, distances = pairs_within(atoms, CLOSEST)
    if not distances.size:
        return ""
    first, second = sorted(links[distances.argmin(), :2].tolist())
    return (
        f"two atoms that overlap: {atoms[first].symbol} ({first}) and {atoms[second].symbol} "
        f"({second}) are {distances.min():.2g} Å apart"
    )
