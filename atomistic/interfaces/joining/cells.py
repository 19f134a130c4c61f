"""Common cells of two lattices in a plane, after Zur and McGill, J. Appl. Phys. 55, 378 (1984)."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import groupby, product

import numpy as np

from atomistic.interfaces.joining.bulks import Bulk
from junction.numerics.arrays import Array

LARGEST_CELL = (0.0, 100.0, 400.0)
"""In Å for sheets, and in Å² for solids."""

_CHANGES = np.array(
    [m for m in product((-1, 0, 1), repeat=4) if m[0] * m[3] - m[1] * m[2] == 1]
).reshape(-1, 2, 2)


@dataclass(frozen=True, eq=False)
class CommonCell:
    """``multiples[side] @ bulk.flat @ deformations[side]`` is the same ``lattice`` for both sides.

    ``strains`` are each side's principal strains, and ``twist`` is the least angle in degrees
    between their shortest lattice vectors.
    """

    multiples: Array = field(repr=False)
    deformations: Array = field(repr=False)
    lattice: Array
    strains: Array
    twist: float

    @property
    def size(self) -> float:
        return float(abs(np.linalg.det(self.lattice)))

    @property
    def counts(self) -> Array:
        """How many of each side's own cells it holds."""
        return np.asarray(np.abs(np.linalg.det(self.multiples)).round(), int)

    @property
    def strain(self) -> float:
        return float(np.abs(self.strains).max())

    def deformation(self, side: int) -> Array:
        """Return it for three dimensions. A sheet that is reversed is turned about the normal."""
        in_plane, matrix = self.deformations[side], np.eye(3)
        matrix[:2, :2] = (
            in_plane if len(in_plane) == 2 else np.diag([in_plane[0, 0], np.sign(in_plane[0, 0])])
        )
        return matrix


@dataclass(frozen=True, eq=False)
class _Frame:
    """A common cell, in place of a bulk that a film has to fit."""

    flat: Array

    @property
    def dimensions(self) -> int:
        return len(self.flat)

    def point_group(self) -> Array:
        return np.eye(2, dtype=int)[None]


def fitting_cells(lattice: Array, film: Bulk, strain: float) -> list[CommonCell]:
    """Return the least strained ways in which a film fills a lattice, which stays as it is."""
    return next(common_cells(_Frame(lattice), film, strain, 0.0, most=1), [])


def twists_of(cell: CommonCell, left: Bulk, right: Bulk) -> Array:
    """Return all angles in degrees by which the right side counts as turned against the left."""
    turns = [np.angle(np.trace(m) + 1j * (m[0, 1] - m[1, 0]), deg=True) for m in cell.deformations]
    signs = [np.linalg.det(bulk.point_group()) for bulk in (left, right)]
    count = np.lcm(*((sign > 0).sum() for sign in signs))
    mirrored = [1, -1][: 1 + all((sign < 0).any() for sign in signs)]
    angles = np.outer(mirrored, turns[1] - turns[0]) + np.arange(count) * 360 / count
    return np.asarray(angles.ravel() % 360)


def common_cells(
    left: Bulk | _Frame, right: Bulk, strain: float, share: float | None, most: int = 10_000
) -> Iterator[list[CommonCell]]:
    """Yield the cells within ``strain``, the smallest first, each in all its distinct orientations.

    The left side takes the ``share`` of the mismatch. By default that is half, but of two sheets
    the narrower is stretched, because a sheet buckles under any compression. A cell holds at
    ``most`` so many of the left one's.
    """
    flats, dimensions = (left.flat, right.flat), left.dimensions
    sizes, groups = (
        [abs(np.linalg.det(flat)) for flat in flats],
        (left.point_group(), right.point_group()),
    )
    mismatch = (1 + strain) ** 2 / (1 - strain) ** 0.2  # a bound, to pass over most pairs
    counts = [range(1, max(2, int(LARGEST_CELL[dimensions] / size) + 1)) for size in sizes]
    pairs = [
        (m, n)
        for m, n in product(counts[0][:most], counts[1])
        if abs(np.log(m * sizes[0] / n / sizes[1])) < dimensions * np.log(mismatch) + 1e-4
    ]
    for pair in sorted(pairs, key=lambda cell: round(float(np.dot(cell, sizes)), 3)):
        ours, theirs = (
            _reduced(_superlattices(n, dimensions), flat)
            for n, flat in zip(pair, flats, strict=True)
        )
        changes = _CHANGES if dimensions == 2 else np.array([[[1]], [[-1]]])
        theirs = (changes[:, None] @ theirs).reshape(-1, dimensions, dimensions)
        ratios = np.linalg.norm(ours @ flats[0], axis=2)[:, None] / np.linalg.norm(
            theirs @ flats[1], axis=2
        )
        a, b = np.nonzero(np.abs(np.log(ratios)).max(axis=2) < np.log(mismatch) + 1e-4)
        maps = np.linalg.solve(ours[a] @ flats[0], theirs[b] @ flats[1])
        squares, axes = np.linalg.eigh(maps @ maps.mT)
        shares = share if share is not None else 0.5 if dimensions == 2 else 1.0 * (squares > 1)
        stretches = np.stack([squares ** (shares / 2), squares ** ((shares - 1) / 2)], axis=1)
        by_shape: dict[tuple[int, ...], CommonCell] = {}
        for n in np.flatnonzero(np.abs(stretches - 1).max(axis=(1, 2)) <= strain + 1e-5):
            multiples = np.array([ours[a[n]], theirs[b[n]]])
            if (key := _orientation(multiples, groups)) in by_shape:
                continue
            lattice = multiples[0] @ flats[0] @ (axes[n] * stretches[n, 0]) @ axes[n].T
            deformations = np.linalg.solve(multiples @ flats, [lattice, lattice])
            by_shape[key] = CommonCell(
                multiples, deformations, lattice, stretches[n] - 1, _twist(flats, deformations)
            )
        for _, alike in groupby(sorted(by_shape.values(), key=_rank), _rank):
            yield list(alike)


def _rank(cell: CommonCell) -> tuple[float, ...]:
    return round(cell.strain, 4), round(cell.twist, 1)


@cache
def _superlattices(count: int, dimensions: int) -> Array:
    """Return the Hermite normal forms of this determinant."""
    if dimensions == 1:
        return np.array([[[count]]])
    divisors = [n for n in range(1, count + 1) if not count % n]
    return np.array([[[count // d, b], [0, d]] for d in divisors for b in range(d)])


def _reduced(multiples: Array, flat: Array) -> Array:
    """Gauss's reduction of many right-handed lattices at once."""
    multiples = multiples.copy()
    while len(flat) == 2:
        a, b = (multiples @ flat).swapaxes(0, 1)
        steps = ((a * b).sum(axis=1) / (a * a).sum(axis=1)).round().astype(int)
        multiples[:, 1] -= steps[:, None] * multiples[:, 0]
        longer = np.linalg.norm(a, axis=1) > np.linalg.norm(multiples[:, 1] @ flat, axis=1) + 1e-6
        if not longer.any():
            break
        multiples[longer] = [[0, 1], [-1, 0]] @ multiples[longer]
    return multiples


def _orientation(multiples: Array, groups: tuple[Array, Array]) -> tuple[int, ...]:
    """Return a key that all matches share which are turned or mirrored copies of one another."""
    size = len(multiples[0])
    left, right = (
        one @ group[:, :size, :size] for one, group in zip(multiples, groups, strict=True)
    )
    proper = np.outer(*map(np.linalg.det, groups)).round() == 1
    # The map from one lattice to the other is free of the basis.
    maps = (np.linalg.inv(left)[:, None] @ right)[proper] * abs(np.linalg.det(multiples[0]))
    return tuple(min(maps.round().astype(int).reshape(len(maps), -1).tolist()))


def _twist(flats: tuple[Array, Array], deformations: Array) -> float:
    if len(flats[0]) == 1:
        return 0.0
    angles = []
    for flat, matrix in zip(flats, deformations, strict=True):
        rows = np.array([[1, 0], [0, 1], [1, 1], [1, -1]]) @ flat
        lengths, (u, _, v) = np.linalg.norm(rows, axis=1), np.linalg.svd(matrix)
        angles.append(np.angle(rows[lengths < 1.001 * lengths.min()] @ u @ v @ [1, 1j], deg=True))
    return float(np.abs((angles[0][:, None] - angles[1] + 90) % 180 - 90).min())
