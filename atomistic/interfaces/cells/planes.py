"""The plane of an interface: a cell with two vectors in it, and between which atoms it lies."""

from typing import Any

import numpy as np

from atomistic.constants.crystal import Crystal
from atomistic.structures.connectivity import reduced_vectors
from junction.errors import InputError
from junction.numerics.arrays import Array, largest
from junction.runtime import checks
from junction.runtime.extras import optional

_COPLANAR = 0.25  # Å; atoms closer than this along the normal form one plane
_LAYERED = 0.15  # a gap with less than this share of the strongest coupling parts two layers


def normal_of(atoms: Any, axis: object, name: str = "axis") -> Array:
    """Return the reciprocal vector of Miller indices, or of the vector that crosses a plane."""
    indices = checks.array(name, axis)
    if indices.ndim == 0:
        indices = np.eye(3)[checks.index(name, indices, 3, "the lattice vectors")]
    if (
        indices.shape != (3,)
        or not indices.any()
        or (indices != indices.round()).any()
        or largest(indices) > 20
    ):
        raise InputError(
            f"{name} is {axis!r}; give {'0, 1 or 2, or ' * (name == 'axis')}three whole Miller "
            "indices up to 20."
        )
    return np.linalg.solve(atoms.cell.complete(), indices)


def whole_indices(indices: Array, tolerance: float = 1e-5, most: int = 10_000) -> Array:
    """Return the smallest whole numbers in the proportions of these fractions.

    They come from the first multiple below ``most`` that is within ``tolerance``, or the closest.
    """
    multiples = np.arange(1, most)[:, None] * indices
    misses = np.abs(multiples - multiples.round()).max(axis=1)
    whole = multiples[misses.clip(tolerance).argmin()].round().astype(int)
    return np.asarray(whole // np.gcd.reduce(whole))


def plane_cell(atoms: Any, axes: list[int], normal: Array) -> tuple[Array, int]:
    """Return lattice vectors of which two lie in the plane, and the number of the third."""
    lattice = np.array(atoms.cell.complete())
    heights = lattice @ normal * np.isin(range(3), axes)
    if largest(heights) < 1e-6:
        raise InputError(
            f"No force constant joins the cells across this plane; choose axis from {axes}."
        )
    # In a cell smaller than the one that was given, the indices are fractions.
    heights, basis = whole_indices(heights), np.eye(3, dtype=int)
    if np.abs(heights).sum() == heights.sum() == 1:
        return lattice, int(heights.argmax())
    # Euclid's algorithm leaves one vector of height 1 above the plane, and two within it.
    while np.count_nonzero(heights) > 1:
        low, high = sorted(np.flatnonzero(heights), key=lambda n: abs(heights[n]))[:2]
        basis[high] -= heights[high] // heights[low] * basis[low]
        heights[high] %= heights[low]
    order = np.argsort(heights == 0, kind="stable")
    lattice = np.roll(basis[order] * [[heights.sum()], [1], [1]] @ lattice, -1, axis=0)
    if len(axes) == 3:
        reduce = optional("ase.geometry", "atoms").minkowski_reduce
        lattice[:2] = reduce(lattice, [True, True, False])[0][:2]
    flat = lattice[:2][~basis[order[1:]][:, ~np.isin(range(3), axes)].any(axis=1)]
    lattice[2] -= np.linalg.lstsq(flat.T, lattice[2])[0].round() @ flat
    return np.roll(lattice, 1, axis=0), 0


def oriented(crystals: list[Crystal], normal: Array) -> tuple[list[Crystal], int]:
    """Return crystals of one cell in a short cell of the plane, and the vector that crosses it."""
    lattice, plane = plane_cell(crystals[0].atoms, crystals[0].axes, normal)
    if len(crystals[0].axes) == 3:
        lattice = reduced_vectors(lattice, np.arange(3) != plane)
    if np.allclose(lattice, crystals[0].atoms.cell.complete(), atol=1e-8):
        return crystals, plane
    atoms = crystals[0].atoms
    steps = (lattice @ np.linalg.inv(atoms.cell.complete())).round().astype(int)
    periodic = steps[:, crystals[0].axes].any(axis=1)
    cells = np.floor(atoms.positions @ np.linalg.inv(lattice) + 1e-4) * periodic
    placed = []
    for crystal in crystals:
        rotated = crystal.atoms.copy()
        rotated.cell, rotated.pbc = steps @ np.array(atoms.cell), np.abs(steps) @ atoms.pbc > 0
        rotated.positions -= cells @ lattice
        placed.append(crystal.placed(rotated))
    return placed, plane


def ranked_gaps(crystals: list[Crystal], plane: int) -> tuple[Array, Array, Array]:
    """Return the gaps between atomic planes and their widths in Å, and the atoms' heights in cells.

    The gaps are ranked by the force constants that cross them, the strongest first; but a layered
    crystal is first cut between its layers. Among equals, heavier atoms end the left side.
    """
    atoms = crystals[0].atoms
    lattice = np.array(atoms.cell.complete())
    periodic = lattice[crystals[0].axes]
    dual = np.linalg.pinv(periodic)[:, crystals[0].axes.index(plane)]
    heights, spacing = atoms.positions @ dual, 1 / np.linalg.norm(dual)
    levels = np.sort(heights % 1)
    gaps = np.diff(levels, append=levels[0] + 1)
    wide = gaps >= min(_COPLANAR / spacing, gaps.max() / 2)
    cuts, gaps = (levels + gaps / 2)[wide], gaps[wide]

    couplings = np.zeros(cuts.size)
    for crystal in crystals:
        constants = crystal.constants
        starts = heights[constants.sites[:, 0]] - cuts[:, None]
        crossings = np.abs(np.floor(starts + constants.vectors[:, 0] @ dual) - np.floor(starts))
        couplings += crossings @ np.linalg.norm(constants.values, axis=(1, 2))
    couplings /= couplings.max()
    layered = couplings.min() < _LAYERED
    best = couplings.min() if layered else 1.0

    def rank(number: int) -> tuple[Any, ...]:
        depths = (cuts[number] - heights) % 1
        last = [crystal.atoms[depths < depths.min() + _COPLANAR / spacing] for crystal in crystals]
        ends = [(-plane.get_masses().sum().round(6), -plane.numbers.sum()) for plane in last]
        distance = abs(couplings[number] - best)
        moved = np.ptp(np.floor(heights - cuts[number])) > 0
        return distance * (distance > 0.02 * best), ends, round(distance, 3), moved

    order = sorted(range(cuts.size), key=rank)
    return cuts[order], gaps[order] * spacing, heights


def terminated(crystals: list[Crystal], plane: int, choice: int) -> tuple[list[Crystal], str]:
    """Return the crystals with cells that end at the gap of that rank, and its description.

    The first two decide the ranks, and any others are films.
    """
    (cuts, gaps, heights), atoms = ranked_gaps(crystals[:2], plane), crystals[0].atoms
    number = checks.index("termination", choice, cuts.size, "the gaps between atomic planes")
    cells = np.floor(heights - cuts[number])
    last = atoms[int(((cuts[number] - heights) % 1).argmin())].symbol
    description = (
        f"The plane lies in a gap of {gaps[number]:.3g} Å, after {last} on the left: "
        f"termination {choice} of 0 to {cuts.size - 1}."
    )
    if np.ptp(cells):
        moved = [crystal.atoms.copy() for crystal in crystals]
        for copy in moved:
            copy.positions -= np.outer(cells, atoms.cell.complete()[plane])
        crystals = [
            crystal.placed(shifted) for crystal, shifted in zip(crystals, moved, strict=True)
        ]
    return crystals, description if cuts.size > 1 else ""
