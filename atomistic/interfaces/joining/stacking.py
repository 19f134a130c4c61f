"""Two half crystals in one cell: where they may meet, and how their atoms relax."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from atomistic.calculators.force_calls import ForceCalls
from atomistic.constants.crystal import Crystal
from atomistic.interfaces.joining.bulks import VACUUM
from atomistic.interfaces.joining.relaxation import relaxed
from atomistic.structures.connectivity import locate, pairs_within
from junction.numerics.arrays import Array, largest

_SPACING = 0.45  # Å between the lateral shifts that are tried


@dataclass(frozen=True, eq=False)
class Half:
    """A crystal below z = 0 (``sign`` −1) or above it, filling the common ``lattice``.

    The crystal's cell ends at the termination. ``cells`` of it belong to the center, and two layers
    of the lead follow.
    """

    crystal: Crystal
    sign: int
    lattice: Array
    cells: int
    energy: float
    """Of the bulk, for each atom."""
    load: float = 0.0
    """The pressure times the area, in eV/Å."""

    @property
    def layer_cells(self) -> int:
        """The number of cells in a layer of the lead."""
        return self.crystal.layer_thickness(2)

    @property
    def in_a_cell(self) -> int:
        """The number of atoms in one cell's height of the common lattice. They come first."""
        return len(self._built[0]) // (self.cells + 2 * self.layer_cells)

    @property
    def top(self) -> Array:
        """From the lowest atom of a cell to its highest."""
        below, above = (replace(self, sign=sign).cell.positions[0] for sign in (1, -1))
        return np.asarray(below - above)

    @cached_property
    def cell(self) -> Any:
        """The crystal's atoms, with the outermost at the origin. A sheet stays in its plane."""
        atoms = self.crystal.atoms.copy()
        outermost = atoms.positions[(self.sign * atoms.positions[:, 2]).argmin()]
        atoms.positions -= outermost * [1, len(self.lattice) - 1, 1]
        return atoms

    @cached_property
    def _built(self) -> tuple[Any, Array]:
        common, thickness = self.cell, self.layer_cells
        flat, dual = common.cell[: len(self.lattice)], np.linalg.pinv(self.lattice)
        count = round(
            math.sqrt(np.linalg.det(self.lattice @ self.lattice.T) / np.linalg.det(flat @ flat.T))
        )
        trials = np.indices([count] * len(flat)).reshape(len(flat), -1).T @ flat
        copies = trials[
            np.unique((count * trials @ dual).round() % count, axis=0, return_index=True)[1]
        ]
        depths = np.arange(self.cells + 2 * thickness)
        atoms = common[np.tile(np.arange(len(common)), depths.size * count)]
        depth = depths.repeat(count * len(common))
        atoms.positions += np.outer(self.sign * depth, common.cell[2]) + np.tile(
            copies.repeat(len(common), axis=0), (depths.size, 1)
        )
        parts = np.searchsorted([self.cells, self.cells + thickness], depth, "right")
        # Each second layer stays a copy of the first.
        homes = np.floor(atoms.positions @ dual + 1e-6)
        homes[parts == 2] = (
            homes[parts == 1] + (self.sign * thickness * common.cell[2] @ dual).round()
        )
        atoms.positions -= homes @ self.lattice
        return atoms, parts

    @property
    def atoms(self) -> Any:
        return self._built[0]

    @property
    def parts(self) -> Array:
        """0 for the atoms of the center, 1 for the first layer and 2 for the second."""
        return self._built[1]

    @cached_property
    def bond(self) -> float:
        """The shortest distance across the gap at which the crystal was cut."""
        links, distances = pairs_within(self.crystal.atoms, 7.0)
        return float(distances[links[:, 4] != 0].min())

    def boxed(self, atoms: Any) -> Any:
        """Return atoms in the common cell, with vacuum along z."""
        cell = np.diag([0.0, *(np.ceil(np.ptp(atoms.positions, axis=0)[1:] / 4) * 4 + VACUUM)])
        cell[: len(self.lattice)] = self.lattice
        boxed = atoms.copy()
        boxed.cell, boxed.pbc = cell, True
        return boxed

    def near(self, depth: float) -> Array:
        return np.asarray((self.parts == 0) & (np.abs(self.atoms.positions[:, 2]) < depth))


@dataclass(frozen=True, eq=False)
class Stacking:
    """The right half stands at ``shift``. ``moves`` are what relaxing has added to all atoms."""

    halves: tuple[Half, Half]
    shift: Array
    labels: tuple[int, int, int]
    """The orientation, and the two terminations."""
    moves: Array | float = 0.0
    species: Array | None = field(default=None, kw_only=True)
    """If they are mixed: the atom whose element and mass each one has."""

    @property
    def between(self) -> Any:
        """The atoms between the two halves."""
        return self.halves[0].atoms[:0]

    @cached_property
    def _start(self) -> Any:
        left, right = self.halves[0].atoms, self.halves[1].atoms.copy()
        right.positions += self.shift
        atoms = left + self.between + right
        if self.species is not None:
            atoms, places = atoms[self.species], atoms.positions
            atoms.positions = places
        return self.halves[0].boxed(atoms)

    @property
    def relaxed_shift(self) -> Array:
        """Where the right half stands, as its far atoms tell."""
        moves = np.broadcast_to(self.moves, (len(self._start), 3))
        return np.asarray(self.shift + moves[-1] - moves[len(self.halves[0].atoms) - 1])

    def contacts(self) -> list["Stacking"]:
        """Return it with its ``sides`` parted at each kind of plane."""
        return [self]

    def tiled(self, cells: list[int]) -> "Stacking":
        """Return it in a wider cell."""
        lattice = self.halves[0].lattice * np.array(cells)[:, None]
        left, right = (
            replace(half, lattice=lattice, load=half.load * math.prod(cells))
            for half in self.halves
        )
        wide = replace(self, halves=(left, right), moves=0.0)
        moves = np.asarray(self.moves)[locate(self._start, wide.atoms.positions)[0]]
        return replace(wide, moves=moves)

    def _filled(self, left: Array, right: Array, value: Any) -> Array:
        """Join the halves' values, with one more for each atom between them."""
        return np.concatenate([left, np.full((len(self.between), *left.shape[1:]), value), right])

    @cached_property
    def atoms(self) -> Any:
        atoms = self._start.copy()
        atoms.positions += self.moves
        return atoms

    @property
    def sides(self) -> Array:
        return np.repeat([0, 1], [len(half.atoms) for half in self.halves])

    @property
    def parts(self) -> Array:
        return self._filled(self.halves[0].parts, self.halves[1].parts, 0)

    def near(self, depth: float) -> Array:
        return self._filled(self.halves[0].near(depth), self.halves[1].near(depth), True)

    def _contacts(self, radius: float) -> tuple[Array, Array]:
        """Return the vectors across the plane that are shorter than ``radius``, and their kinds."""
        left, right = (
            half.atoms[np.abs(half.atoms.positions[:, 2]) < radius] for half in self.halves
        )
        lattice = self.halves[0].lattice
        reach = np.ceil(
            radius * np.linalg.norm(dual := np.linalg.pinv(lattice), axis=0) + 0.5
        ).astype(int)
        images = (np.indices(2 * reach + 1).reshape(reach.size, -1).T - reach) @ lattice
        apart = right.positions + self.shift - left.positions[:, None]
        apart = (apart - (apart @ dual).round() @ lattice)[:, :, None] + images
        a, b, _ = near = np.nonzero(np.linalg.norm(apart, axis=3) < radius)
        return apart[near], left.numbers[a] + 0.618 * right.numbers[b]

    def nearest_pair(self, radius: float | None = None) -> tuple[tuple[str, str], float]:
        """Return the elements of the two atoms that are closest across the plane, and how close."""
        radius = radius or 7.0 + float(self.shift[2])
        links, distances = pairs_within(self.atoms, radius)
        across = np.flatnonzero(self.sides[links[:, 0]] < self.sides[links[:, 1]])
        nearest = across[distances[across].argmin()]
        left, right = (self.atoms[int(atom)].symbol for atom in links[nearest, :2])
        return (left, right), float(distances[nearest])

    def has_bulk_bonds(self) -> bool:
        """Whether the closest two atoms across the plane are a pair that a bulk bonds too."""
        facing = sorted(self.nearest_pair()[0])
        for atoms in (half.crystal.atoms for half in self.halves):
            links, distances = pairs_within(atoms, 7.0)
            symbols = np.array(atoms.get_chemical_symbols())[
                links[distances < 1.2 * distances.min(), :2]
            ]
            if facing in symbols.tolist():
                return True
        return False

    def continuity(self) -> float:
        """Count the atoms that lie on the other side's lattice, the more the nearer the plane."""
        total = 0.0
        for half, other, sign in ((*self.halves, -1), (*self.halves[::-1], 1)):
            on_lattice = locate(other.cell, half.atoms.positions + sign * self.shift)[2] < 0.35
            total += np.exp(-np.abs(half.atoms.positions[on_lattice, 2]) / 2).sum()
        return round(float(total), 3)

    def touching(self) -> "Stacking":
        """Return it with the gap at which the nearest atoms are one bond apart."""
        bond = (self.halves[0].bond + self.halves[1].bond) / 2
        apart = replace(self, shift=self.shift * [1, 1, 0])._contacts(bond)[0]
        gaps = np.sqrt((bond**2 - (apart[:, :2] ** 2).sum(axis=1)).clip(0)) - apart[:, 2]
        return replace(self, shift=np.append(self.shift[:2], gaps.max(initial=0.3)))

    def signature(self) -> Array:
        """Return numbers that stackings share only if they are copies of one another."""
        apart, kinds = self._contacts(7.5)
        distances = np.linalg.norm(apart, axis=1)
        return np.asarray(
            np.cos(np.outer([0, 1.3, 2.9, 6.1], distances) + kinds) @ (1 - distances / 7.5) ** 3
        )

    def interface_energy(self, calls: ForceCalls) -> float:
        """Return the energy above that of the bulks. Each far face counts half a cleavage."""
        joined, *alone = calls.results(
            [self.atoms, *(half.boxed(half.atoms) for half in self.halves)], "energy"
        )
        bulks = sum(half.energy * len(half.atoms) for half in self.halves)
        energy = float(joined["energy"] - (sum(answer["energy"] for answer in alone) + bulks) / 2)
        if not self.load:
            return energy
        gap = self.relaxed_shift[2]
        gaps = [half.cell.cell[2, 2] - half.top[2] for half in self.halves]
        return energy + self.load * float(gap - np.mean(gaps))

    @property
    def load(self) -> float:
        """What presses the halves together. A bare sheet has nothing behind it that could."""
        return min((half.load for half in self.halves), key=abs)

    def relaxed(self, calls: ForceCalls, depth: float, sliding: Array, fmax: float) -> "Stacking":
        """Relax the atoms within ``depth``. The rest of the right half moves along ``sliding``."""
        near, right = self.near(depth), self.sides == 1
        # Half of the slide is each side's, so that an exchange of the sides changes nothing.
        rigid, weight = (right - 0.5) * ~near, 2 / math.sqrt(len(near)) * sliding

        def moved(values: Array) -> Stacking:
            moves = self.moves + np.outer(rigid, weight * values[-1])
            moves[near] += values[:-1]
            return replace(self, moves=moves)

        def forces(values: Array) -> Array:
            forces = calls.results([moved(values).atoms], "energy")[0]["forces"]
            return np.vstack([forces[near], weight * (rigid @ forces - [0, 0, self.load])])

        return moved(relaxed(forces, np.zeros((near.sum() + 1, 3)), fmax, "The interface"))

    def deepened(self, depth: float) -> "Stacking":
        """Return it with a center that reaches this deep, and its atoms where they have moved."""
        left, right = (
            replace(half, cells=max(half.cells, math.ceil(depth / half.crystal.atoms.cell[2, 2])))
            for half in self.halves
        )
        before = np.split(np.asarray(self.moves), [len(self.halves[0].atoms)])
        moves = [
            np.pad(answer, [(0, len(half.atoms) - len(answer)), (0, 0)], "edge")
            for answer, half in zip(before, (left, right), strict=True)
        ]
        return replace(self, halves=(left, right), moves=np.vstack(moves))

    def residual_forces(self, calls: ForceCalls, depth: float) -> tuple[float, float]:
        """Return the largest on a relaxed atom, and what the interface puts on one that is held."""
        joined, *alone = calls.results(
            [self.atoms, *(half.boxed(half.atoms) for half in self.halves)], "energy"
        )
        far = (self.parts > 0)[:, None] * self._filled(alone[0]["forces"], alone[1]["forces"], 0.0)
        forces = joined["forces"] - far  # which the outer faces exert
        sizes, near = np.linalg.norm(forces, axis=1), self.near(depth)
        return largest(sizes[near]), largest(sizes[~near & (self.parts < 2)])


def lateral_shifts(halves: tuple[Half, Half]) -> Array:
    """Return a grid over the shifts that no lattice vector of either side makes equal."""
    lattice, size = halves[0].lattice, len(halves[0].lattice)
    generators = np.vstack([half.crystal.atoms.cell[:size] for half in halves])
    points = (np.indices([25] * len(generators)).reshape(len(generators), -1).T - 12) @ generators
    points = points[np.linalg.norm(points, axis=1) > 1e-3]
    points = points[np.argsort(np.linalg.norm(points, axis=1).round(4), kind="stable")]
    basis = [points[0], *points[np.abs(np.cross(points, points[0])[:, 2]) > 1e-3][:1]][
        : len(lattice)
    ]
    counts = [
        min(
            (
                n
                for n in (1, 2, 3, 6, 12)
                if np.linalg.norm(vector) < (1.6 if n == 6 else 1) * n * _SPACING
            ),
            default=12,
        )
        for vector in basis
    ]
    return np.asarray(np.indices(counts).reshape(size, -1).T / counts @ basis)


def continuation(halves: tuple[Half, Half]) -> tuple[Array, bool] | None:
    """Return the shift at which the right half continues the left lattice, if there is one.

    The second value says whether the two are even the same crystal, but for the masses.
    """
    left, right = (half.cell for half in halves)
    size = len(halves[0].lattice)
    steps = right.cell[:size] @ np.linalg.pinv(left.cell[:size])
    if (
        len(left) != len(right)
        or not all(half.cells for half in halves)  # a sheet
        or largest(steps - steps.round()) > 1e-3
        or round(abs(np.linalg.det(steps))) != 1
    ):
        return None
    if abs(math.log(ratio := left.cell[2, 2] / right.cell[2, 2])) > 0.2:
        return None
    following = left.positions + left.cell[2]
    places = halves[1].atoms.positions * [1, 1, ratio]
    for shift in following[following[:, 2] < following[:, 2].min() + 0.3] * [1, size - 1, 1]:
        matches, _, misses = locate(left, places + shift)
        if misses.max() < 0.35:
            alike = (left.numbers[matches] == halves[1].atoms.numbers).all()
            return shift, bool(alike and misses.max() < 0.02 and abs(ratio - 1) < 1e-3)
    return None
