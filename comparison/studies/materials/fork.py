"""A graphene junction with three arms, relaxed under Tersoff's potential through matscipy."""

from typing import Any

import numpy as np
import scipy

from atomistic.calculators.by_name import listed_calculator
from junction.errors import AccuracyError
from junction.numerics.arrays import Array, largest
from junction.numerics.matrices.sparse import with_diagonal
from junction.runtime import checks
from junction.runtime.extras import optional

_BOND = 1.4605 * 1.01  # Å: Tersoff's, stretched by 1%, which keeps the bare edges from buckling
_ANGLES = np.radians([180, 60, -60])
_HELD = 3.0  # Å at the end of each arm


def graphene_fork(width: float = 25.0, length: float = 110.0, pore: float = 0.4) -> Any:
    """Return ASE ``Atoms``: three zigzag ribbons that meet at 120°, with their calculator.

    The arms are ``width`` Å wide and ``length`` Å long, and ``atoms.info["directions"]`` has their
    directions. The last one has a pore that takes the share ``pore`` of its width. The sheet is
    stretched by 1%, and relaxed with the ends of the arms held.

    Parameters
    ----------
    width
        Of each arm, in Å.
    length
        Of each arm, in Å.
    pore
        The share of the last arm's width that its pore takes.
    """
    width, length = checks.positive("width", width), checks.positive("length", length)
    directions = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES), np.zeros(3)]).round(12)
    lattice = np.sqrt(3) * _BOND * directions[1:]
    whole = length + 2 * width  # what feels the held ends is cut off afterwards
    reach = int(whole / _BOND) + 2
    hexagons = np.indices((2 * reach,) * 2).reshape(2, -1).T @ lattice - reach * lattice.sum(axis=0)
    sites = np.vstack([hexagons + sign * np.array([0, _BOND, 0]) for sign in (1, -1)])

    along, across = sites @ directions.T, np.abs(sites @ np.cross([0, 0, 1], directions).T)
    kept = ((along > -1) & (along < whole) & (across < width / 2)).any(axis=1)
    middle = hexagons[np.linalg.norm(hexagons - width * directions[2], axis=1).argmin()]
    kept &= np.linalg.norm(sites - middle, axis=1) >= checks.non_negative("pore", pore) * width / 2
    sites = _without_dangling(sites[kept])

    atoms = optional("ase", "atoms").Atoms(f"C{len(sites)}", sites, info={"directions": directions})
    atoms.center(vacuum=5.0, about=0.0)
    atoms.positions, atoms.calc = sites, listed_calculator("tersoff")
    outward = (sites @ directions.T).max(axis=1)
    _relax_in_plane(atoms, outward < whole - _HELD)
    del atoms[outward > length]
    return atoms


def _without_dangling(sites: Array) -> Array:
    neighbours = scipy.spatial.KDTree(sites).query_ball_point(
        sites, 1.1 * _BOND, return_length=True
    )
    return sites if neighbours.min() > 2 else _without_dangling(sites[neighbours > 2])


def _relax_in_plane(atoms: Any, free: Array) -> None:
    """Newton's method takes a few steps at any size, where a gradient method takes hundreds."""
    moving, before = np.flatnonzero(np.outer(free, [1, 1, 0])), 0.0
    for _ in range(60):
        forces = atoms.get_forces().ravel()[moving]
        if largest(forces) < 1e-8:
            return
        if largest(forces) > 0.8 * before:  # a Hessian costs as much as a hundred forces
            hessian = scipy.sparse.csc_array(atoms.calc.get_property("hessian", atoms))
            factors = scipy.sparse.linalg.splu(
                with_diagonal(hessian[moving][:, moving], 1e-9 + 0.0 * moving)
            )
        steps, before = np.zeros(atoms.positions.size), largest(forces)
        steps[moving] = factors.solve(forces)
        if largest(steps) > _BOND:
            break
        atoms.positions += steps.reshape(-1, 3)
    raise AccuracyError("The sheet did not relax; make the pore smaller, or the arms wider.")
